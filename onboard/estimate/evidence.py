"""What the link's traffic says of where a buoy is, as measurements for its grid filter."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mission_core.formats.observation import Contact
from mission_core.mission.mission import Job
from mission_core.models.grid_filter import CLEAR_AIR, Measurement, PacketCounts, Throughput
from mission_core.models.link import ModemLink, ShannonLink
from onboard.estimate.backlogs import Backlogs

_WELL_INSIDE = 0.65  # of the range, where distance costs one packet in a hundred: the other losses are the sea's
_SEA_MEMORY_FRAMES, _ROUGHEST = 300, 0.6  # of the packets still arrive; fewer are taken for distance
_ANSWERS_WELL = 0.3  # of recent polls
_WEIGHED_PER_SLOT = 2  # the others' evidence waits a slot, so that the step's time does not grow with their number
_MOST_AT_ONCE = 4
_MOST_FRAMES = 2.0  # that one slot's are worth: more would magnify every error in the curve's shape
_CLEAREST = 0.98
_SAMPLE_S = 1.5  # of air time, over which a rate is taken


class Sample(NamedTuple):
    k: int  # the buoy's index
    aircraft: complex
    measurement: Measurement | None


class Evidence(ABC):
    least_grid_m = 0.0  # the radius of a buoy's filter
    tells_range = False  # in metres, and not only as a scale on every distance

    def __init__(self, job: Job) -> None:
        self._job = job

    @abstractmethod
    def take_fix(self, k: int) -> None:
        """The buoy has reported its position."""

    def take_contact(self, k: int, before: Contact, now: Contact, level_m: float, range_m: float, awake: float) -> None:
        """`awake` is the chance that a poll found its radio listening."""
        return

    @abstractmethod
    def samples(self, aircraft: complex, backlogs: Backlogs | None) -> Iterator[Sample]:
        """Those that are due in this slot."""

    def answers_well(self, k: int) -> bool:
        return True

    def relocated(self, k: int, backlogs: Backlogs) -> None:
        """Its own position is newly believed, or no longer is."""
        return


class PacketEvidence(Evidence):
    """Which polls were answered, and which frames arrived."""

    tells_range = True

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._answering = np.zeros(len(job.buoys))  # the part of recent polls
        # Parts of the counts not yet weighed. They start so that the very first answer counts at once.
        self._pending = [[0.999, 0.0, 0.0, 0.0] for _ in job.buoys]
        self._waiting: dict[int, None] = {}
        self._clear_air = CLEAR_AIR  # the part of the frames that arrive from well inside the range

    def take_fix(self, k: int) -> None:
        self._waiting[k] = None

    def take_contact(self, k: int, before: Contact, now: Contact, level_m: float, range_m: float, awake: float) -> None:
        """Packets close together share one fade, so a slot's polls count as one, and several frames as one."""
        pending, polls, frames = self._pending[k], now.polls - before.polls, now.sent_frames - before.sent_frames
        if polls > 0:
            answered = min(max((now.answers - before.answers) / polls, 0.0), 1.0)
            self._answering[k] += (answered - self._answering[k]) / 4
            pending[0] += answered * (frames <= 0)  # any one of a turn's frames is an answer, so that says little
            pending[1] += (1 - answered) * awake
        if frames > 0:
            heard = min(max((now.heard_frames - before.heard_frames) / frames, 0.0), 1.0)
            weight = min(1 + frames / 8, _MOST_FRAMES)
            pending[2] += weight * heard
            pending[3] += weight * (1 - heard)
            # Waves take packets at any distance. Unlearnt, that would pass for the range's edge, wherever it flew.
            if 2 * self._job.link.ring.null_m < level_m < _WELL_INSIDE * range_m:
                self._clear_air += (heard - self._clear_air) * frames / (frames + _SEA_MEMORY_FRAMES)
        if max(pending) >= 1:
            self._waiting[k] = None

    def samples(self, aircraft: complex, backlogs: Backlogs | None) -> Iterator[Sample]:
        job, clear_air = self._job, min(max(self._clear_air, _ROUGHEST), _CLEAREST)
        for k in list(self._waiting)[:_WEIGHED_PER_SLOT]:
            del self._waiting[k]
            counts = [min(int(part), _MOST_AT_ONCE) for part in self._pending[k]]
            self._pending[k] = [min(part - whole, 1.0) for part, whole in zip(self._pending[k], counts, strict=True)]
            answered, unanswered, frames, lost = counts
            packets = PacketCounts(job.height_m, job.link.ring.null_m, answered, unanswered, frames, lost, clear_air)
            yield Sample(k, aircraft, packets)

    def answers_well(self, k: int) -> bool:
        return bool(self._answering[k] > _ANSWERS_WELL)


@dataclass
class _Carried:
    """Since the last sample."""

    bits: float = 0.0
    airtime_s: float = 0.0
    aircraft: complex = 0j  # its mean place


class RateEvidence(Evidence):
    """A link that adapts its rate is heard from anywhere, so it is the rate that a buoy's own position must fit."""

    least_grid_m = 1500.0

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._carried: dict[int, _Carried] = {}

    def take_fix(self, k: int) -> None:
        self._carried.setdefault(k, _Carried())

    def samples(self, aircraft: complex, backlogs: Backlogs | None) -> Iterator[Sample]:
        job = self._job
        for k, slot in backlogs.carried.items() if backlogs else ():
            if (carried := self._carried.get(k)) is None:
                continue
            carried.bits += slot.bits
            if slot.airtime_s > 0:
                carried.airtime_s += slot.airtime_s
                carried.aircraft += (aircraft - carried.aircraft) * slot.airtime_s / carried.airtime_s
            if slot.emptied:
                yield Sample(k, 0j, None)
            elif carried.airtime_s >= _SAMPLE_S:
                self._carried[k] = _Carried()
                if carried.bits:
                    rate = Throughput(job.height_m, job.radio, job.link.range_m, carried.bits / carried.airtime_s)
                    yield Sample(k, carried.aircraft, rate)

    def relocated(self, k: int, backlogs: Backlogs) -> None:
        backlogs.forget_rate(k)


_KINDS: dict[type, type[Evidence]] = {ModemLink: PacketEvidence, ShannonLink: RateEvidence}


def evidence_for(job: Job) -> Evidence:
    return _KINDS[type(job.link)](job)
