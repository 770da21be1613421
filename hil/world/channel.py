"""The air for radios that adapt their rate: half duplex, with the Shannon rate and the loss of the true range."""

import math
import random
from dataclasses import dataclass

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.outbox import SURVEY_S
from firmware_bridge.radio import codec
from hil.world.reception import Reception, Whereabouts
from hil.world.world import World
from mission_core.mission.mission import Job
from mission_core.models.quantities import Point

_FADE_PER_KB = 0.01  # the chance of losing a kilobyte at 0 dB; it falls in proportion to the signal
_DEAF_SNR = 10 ** (-25 / 10)


@dataclass
class _Grant:
    buoy_id: int
    closes_s: float
    bytes_left: int


@dataclass
class _Frame:
    """A frame on the air, as the aircraft will hear it."""

    heard: bytes
    start_s: float
    end_s: float
    delivered: int = 0


class ShannonChannel:
    """Has no clock and no I/O. `agents` holds the buoys that are powered; `heard` is what reaches the aircraft's port.

    A sped-up bench multiplies the host's delays, so a poll may start up to `forgiven_s` in the past, in air time that
    nothing else used. The air never carries more than the model's rate allows for the time that has passed.
    """

    def __init__(
        self,
        job: Job,
        key: bytes | None,
        *,
        seed: int = 0,
        turnaround_s: float = 0.01,
        forgiven_s: float = 0.0,
        world: World | None = None,
    ) -> None:
        self.agents: dict[int, Agent] = {}
        self.heard = bytearray()
        self.noise = 0.0  # the fraction of frames lost, damaged or repeated, beyond what range does
        self.grant_violations: list[str] = []
        self.collisions = self.polls = self.file_bytes = 0
        self.capacity_bytes = 0.0  # what the raw link could have carried in the air time that polls took
        self.now_s = self.free_s = self.polled_s = -math.inf
        self._radio = job.radio
        self._key = key
        self._snr_at_1m = 10 ** (job.radio.snr_at_1m_db / 10)
        world = world or World.of(job)
        self._receptions = {buoy.id: Reception(world, buoy, seed) for buoy in world.buoys}
        self._turnaround_s = turnaround_s
        self._forgiven_s = forgiven_s
        self._random = random.Random(seed)
        self._where = Whereabouts(job.home_m, 0.0, 0.0)
        self._deframer = codec.Deframer()
        self._grant: _Grant | None = None
        self._frame: _Frame | None = None
        self._tended_s = -math.inf

    @property
    def busy(self) -> bool:
        return self._grant is not None

    def advance(self, t_s: float, position_m: Point, altitude_m: float, flown_s: float = 0.0) -> None:
        self.now_s = max(t_s, self.now_s)
        self._where = Whereabouts(position_m, altitude_m, flown_s)
        self._carry()
        if self.now_s - self._tended_s >= SURVEY_S:
            self._tended_s = self.now_s
            for agent in self.agents.values():
                self.tend(agent)
            self._check_silence(self.now_s)

    def power_off(self, buoy_id: int) -> None:
        self.agents.pop(buoy_id, None)

    def tend(self, agent: Agent) -> None:
        while agent.outbox.tend(max(self.now_s, 0.0)):
            pass

    def send(self, data: bytes) -> None:
        """Bytes from the aircraft's port."""
        for frame in self._deframer.feed(data):
            if frame.buoy_id in self._receptions and self.now_s > -math.inf:
                self._poll(frame)

    def _range_squared_m2(self, buoy_id: int) -> float:
        level_m, height_m = self._receptions[buoy_id].distances_m(self._where)
        return max(level_m**2 + height_m**2, 1.0)

    def _occupy(self, buoy_id: int, size_bytes: int = 0, seconds: float = 0.0) -> None:
        in_range_m2 = min(self._range_squared_m2(buoy_id), self._snr_at_1m / _DEAF_SNR)
        bytes_per_s = float(self._radio.link_rate_bps(in_range_m2)) / 8
        self.free_s += seconds + size_bytes / bytes_per_s
        self.capacity_bytes += size_bytes + seconds * bytes_per_s

    def _spoil(self, frame: bytes, buoy_id: int) -> tuple[bytes, bool]:
        """The frame as it arrives, and whether it can still be read."""
        snr = self._snr_at_1m / self._range_squared_m2(buoy_id)
        fate = 3 * self._random.random() / self.noise if self.noise else 3.0
        if snr < _DEAF_SNR or fate < 1 or not self._receptions[buoy_id].chance(self._where, self.now_s):
            return b"", False
        if fate < 2 or self._random.random() > math.exp(-_FADE_PER_KB * len(frame) / 1000 / snr):
            damaged = bytearray(frame)
            damaged[self._random.randrange(1, len(frame) - 1)] ^= self._random.randrange(1, 256)
            return bytes(damaged), False
        return frame * 2 if fate < 3 else frame, True

    def _poll(self, frame: codec.Frame) -> None:
        self.polls, self.polled_s = self.polls + 1, self.now_s
        if self._grant:  # a buoy that is sending hears nothing, and the aircraft misses part of its frame
            self.collisions += 1
            if self._frame:
                self._frame.heard = self._frame.heard[: self._frame.delivered]
            return
        wire, poll = codec.wrap(frame.content + frame.tag), frame.open(self._key)
        self.free_s = max(self.free_s, self.now_s - self._forgiven_s)
        self._occupy(frame.buoy_id, len(wire), self._turnaround_s)
        for buoy_id, agent in self.agents.items():
            reception = self._receptions[buoy_id]
            if reception.listens(self.free_s, self._where.flown_s) and (heard := self._spoil(wire, buoy_id)[0]):
                reception.heard(self.free_s)
                agent.hear(heard, self.free_s)
        if isinstance(poll, codec.Poll):
            self._grant = _Grant(frame.buoy_id, self.free_s + poll.window_ms / 1000, poll.budget_bytes)
        self._check_silence(self.free_s)
        self._carry(first=True)

    def _check_silence(self, t_s: float) -> None:
        for buoy_id, agent in self.agents.items():
            if not (self._grant and self._grant.buoy_id == buoy_id) and agent.next_frame(t_s):
                self.grant_violations.append(f"buoy {buoy_id} sent at {t_s:.2f} s with no grant")

    def _carry(self, *, first: bool = False) -> None:
        """Let the buoy that has the air send, frame after frame, up to the present."""
        while grant := self._grant:
            if passing := self._frame:
                part = min(max((self.now_s - passing.start_s) / (passing.end_s - passing.start_s), 0.0), 1.0)
                arrived = max(int(part * len(passing.heard)), passing.delivered)
                self.heard += passing.heard[passing.delivered : arrived]
                passing.delivered = arrived
                if part < 1:
                    return
            self._frame = self._next_frame(grant)
            if self._frame is None:
                self._grant = None
                if first:  # unanswered: the aircraft must wait the window out, so that capacity is spent too
                    free_s = self.free_s
                    self._occupy(grant.buoy_id, seconds=grant.closes_s - free_s)
                    self.free_s = free_s
                self._occupy(grant.buoy_id, seconds=self._turnaround_s)
                if agent := self.agents.get(grant.buoy_id):
                    self.tend(agent)
            first = False

    def _next_frame(self, grant: _Grant) -> _Frame | None:
        agent, start_s = self.agents.get(grant.buoy_id), self.free_s
        if agent is None:
            return None
        before = agent.file_bytes_sent
        frame = agent.next_frame(start_s)
        if frame is None:
            return None
        grant.bytes_left -= len(frame)
        if start_s > grant.closes_s or grant.bytes_left < 0:
            self.grant_violations.append(f"buoy {grant.buoy_id} sent at {start_s:.2f} s, beyond its grant")
        self._occupy(grant.buoy_id, len(frame))
        heard, readable = self._spoil(frame, grant.buoy_id)
        self.file_bytes += (agent.file_bytes_sent - before) * readable
        return _Frame(heard, start_s, max(self.free_s, start_s + 1e-9))
