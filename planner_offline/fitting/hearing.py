"""What one flight's log says of each buoy: its backlog, where it was, and the rate and range at which it was heard.

The daemon's closing beliefs are used where the log has them. All else comes from the slot records, so a log that was
cut short, or that is of version 1, serves too. While the aircraft's own place is not known, only the bytes count.
"""

import math
import mmap
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from mission_core.errors import BadInput
from mission_core.formats.flight_log import RECORDS_NAME, TELEMETRY_NAME, Belief, End, Slot, Start, read_records
from mission_core.formats.observation import BuoyProgress, Contact, Fix, Observation
from mission_core.formats.tlog import read_entries
from mission_core.mission.mission import Buoy, Job
from mission_core.models.quantities import Array, Point
from planner_offline.fitting.health import locating_outages
from planner_offline.fitting.locating import Located, locate
from planner_offline.readers.outages import Outage, during, left_out
from planner_offline.readers.times import utc_time
from planner_offline.readers.tracks import motion_of

_SYSTEM_TIME = 2
_EARLIEST_UNIX_S, _LATEST_UNIX_S = 1.5e9, 4e9  # with no GPS fix, an autopilot's date is 1970, or nonsense
_MOST = 1e7  # no measured time, distance or speed comes near; a damaged one may
_LEAST_SERVING_S = 3.0
_GREETING_TRIES = 3  # which look like silence in version 1, as they bring no file bytes
_GPS_SPREAD_M = 10.0
_AIRBORNE_M = 5.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Heard:
    """One buoy that answered on one flight. Places are in that flight's frame, and what it cannot tell is None."""

    time: datetime | None  # by the autopilot's GPS, when it last answered
    received_bytes: int
    left_bytes: int | None
    position_m: Point  # then
    expected_m: Point  # where the mission put it then
    spread_m: float  # how far off that may well be
    # gps; radio, from where it answered and did not; plan, when nothing contradicts that; or None, when it answered
    # only while the aircraft's own place was not known
    located_by: str | None
    drift_mps: Point | None
    rate_bps: float | None  # of file bytes, within range
    range_m: float | None  # slant, at which it stopped answering
    farthest_m: float | None  # slant, from which it did answer
    answered_from_m: Array  # the aircraft's positions
    left_out: tuple[str, ...] = ()  # polls made while those were not known


@dataclass
class _Tally:
    """One buoy's running totals. The log's own begin again with each run of the daemon."""

    progress: BuoyProgress = field(default_factory=BuoyProgress)
    contact: Contact = field(default_factory=Contact)
    received_bytes: int = 0
    left_bytes: int | None = None
    last_answer_s: float | None = None
    belief: Belief | None = None  # as of the last answer
    tries: list[tuple[float, ...]] = field(default_factory=list)
    fixes: list[Fix] = field(default_factory=list)

    def count(self, progress: BuoyProgress) -> int:
        """Returns the new bytes."""
        progress = progress.on_the_air()
        before = self.progress if progress.airtime_s >= self.progress.airtime_s else BuoyProgress()
        new_bytes = max(progress.received_bytes - before.received_bytes, 0)
        self.progress, self.received_bytes = progress, self.received_bytes + new_bytes
        if progress.complete or progress.remaining_bytes is not None:
            self.left_bytes = 0 if progress.complete else max(progress.remaining_bytes or 0, 0)
        return new_bytes

    def believe(self, belief: Belief, time_s: float) -> None:
        since_s = 0.0 if self.last_answer_s is None else min(max(time_s - self.last_answer_s, 0), _MOST)
        if _is_sound(then := replace(belief, position_m=_extrapolated(belief.position_m, belief.drift_mps, -since_s))):
            self.belief = then

    def observe(self, seen: Observation, buoy_id: int) -> None:
        """A try is the aircraft's place and height, whether it was answered, its bytes, their air time, and when."""
        progress, contact = self.progress, self.contact
        new_bytes = self.count(seen.buoys.get(buoy_id, progress))
        self.contact = seen.contacts.get(buoy_id, contact)
        answered = new_bytes > 0 or (progress.remaining_bytes is None and self.progress.remaining_bytes is not None)
        if self.contact.polls or self.contact.answers:
            answered = answered or self.contact.answers > contact.answers
            tried, serving_s = self.contact.polls > contact.polls, self.contact.serving_s - contact.serving_s
        else:  # version 1 has only air time, which counts if the buoy had data for all of it
            airtime_s = self.progress.airtime_s - progress.airtime_s
            tried = airtime_s > 0 and self.left_bytes != 0
            serving_s = airtime_s * bool(progress.remaining_bytes)
            if answered and self.last_answer_s is None:
                del self.tries[-_GREETING_TRIES:]
        vehicle = seen.vehicle
        if not all(
            abs(value) < _MOST for value in (*vehicle.position_m, vehicle.altitude_m, vehicle.time_s, serving_s)
        ):
            return
        if answered:
            self.last_answer_s = vehicle.time_s
        if answered or (tried and seen.radio_ok and seen.disk_ok):
            place_m = (*vehicle.position_m, vehicle.altitude_m)
            self.tries.append((*place_m, answered, new_bytes, max(serving_s, 0), vehicle.time_s))
        fix = self.contact.fix
        if fix and fix != contact.fix and abs(fix.lat) <= 90 and abs(fix.lon) <= 180 and abs(fix.time_s) < _MOST:
            self.fixes.append(fix)


def read_boot_unix_s(telemetry: Path) -> float | None:
    """By the autopilot's GPS. The log's own stamps fall back on the Pi's clock, which may be years out."""
    try:
        with telemetry.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            for entry in read_entries(data, {_SYSTEM_TIME}):
                clock = entry.message() if entry.component == 1 else None
                if clock and _EARLIEST_UNIX_S < clock.time_unix_usec / 1e6 < _LATEST_UNIX_S:
                    return float(clock.time_unix_usec / 1e6 - clock.time_boot_ms / 1e3)
    except (OSError, ValueError):  # absent or empty
        pass
    return None


def _extrapolated(place_m: Point, drift_mps: Point, seconds: float) -> Point:
    return place_m[0] + seconds * drift_mps[0], place_m[1] + seconds * drift_mps[1]


def _is_sound(belief: Belief) -> bool:
    sizes = (belief.spread_m, belief.range_m or 0, (belief.rate_bps or 0) / 1e3)
    return all(abs(value) < _MOST for value in belief.position_m) and all(0 <= size < _MOST for size in sizes)


def _tally(records: Path) -> tuple[dict[int, _Tally], float]:
    """Each buoy's tally, and the time of take-off."""
    tallies: dict[int, _Tally] = defaultdict(_Tally)
    takeoff_s = math.inf
    try:
        for record in read_records(records):
            if isinstance(record, Start):
                for tally in tallies.values():
                    tally.progress = BuoyProgress()
                    tally.contact = Contact()
            elif isinstance(record, Slot):
                if (vehicle := record.observation.vehicle).armed and vehicle.altitude_m > _AIRBORNE_M:
                    takeoff_s = min(takeoff_s, max(vehicle.time_s, 0))
                for buoy_id in {*record.observation.buoys, *record.observation.contacts}:
                    tallies[buoy_id].observe(record.observation, buoy_id)
            elif isinstance(record, End):
                for buoy_id, belief in record.beliefs.items():
                    tallies[buoy_id].believe(belief, record.time_s)
                for buoy_id, progress in record.buoys.items():
                    tallies[buoy_id].count(progress)
    except BadInput:
        if not tallies:  # damage part-way keeps what came before it
            raise
    return tallies, takeoff_s


def _whereabouts(
    buoy: Buoy, expected_m: Point, tally: _Tally, tries: Array, job: Job
) -> tuple[Located, str, Point | None]:
    """The range around the best place known, how that place is known, and the drift if a receiver shows one."""
    belief = tally.belief
    if tally.fixes and (belief is None or belief.by_gps):  # or radio contact has belied them
        last = tally.fixes[-1]
        track = sorted((fix.time_s, (fix.lat, fix.lon)) for fix in tally.fixes)
        spread_m = max(_GPS_SPREAD_M, belief.spread_m if belief else 0.0)
        located = locate(tries, job.origin.to_local(last.lat, last.lon), spread_m, may_have_moved=False)
        return located, "gps", motion_of(track).drift_mps
    if belief:
        return locate(tries, belief.position_m, belief.spread_m, may_have_moved=False), "radio", None
    located = locate(tries, expected_m, buoy.watch_radius_m, may_have_moved=True)
    return located, "plan" if located.centre_m == expected_m else "radio", None


def _heard(
    buoy: Buoy, tally: _Tally, job: Job, takeoff_s: float, boot_unix_s: float | None, outages: list[Outage]
) -> Heard:
    timed = np.array(sorted(tally.tries, key=lambda each: each[-1]), float).reshape(-1, 7)
    timed[:, 2] += job.elevation_m - job.water_m
    is_lost = during(outages, timed[:, -1])
    tries = timed[~is_lost, :-1]
    if is_lost.any():  # the daemon may have learnt from them
        tally.belief = None
    is_located = tally.fixes or tries[:, 3].any() or not is_lost.any()
    flown_s = max((tally.last_answer_s or 0) - takeoff_s, 0)
    expected_m = _extrapolated((buoy.east_m, buoy.north_m), buoy.drift_mps, flown_s)
    located, located_by, drift_mps = _whereabouts(buoy, expected_m, tally, tries[:, :4], job)
    *_, new_bytes, serving_s = tries[located.within].sum(axis=0)
    rate_bps = float(8 * new_bytes / serving_s) if new_bytes and serving_s >= _LEAST_SERVING_S else None
    range_m = (tally.belief and tally.belief.range_m) or located.range_m
    is_dated = boot_unix_s is not None and tally.last_answer_s is not None
    return Heard(
        time=utc_time((boot_unix_s or 0) + (tally.last_answer_s or 0)) if is_dated else None,
        received_bytes=tally.received_bytes,
        left_bytes=tally.left_bytes,
        position_m=located.centre_m,
        expected_m=expected_m,
        spread_m=located.spread_m,
        located_by=located_by if is_located else None,
        drift_mps=drift_mps,
        rate_bps=rate_bps,
        range_m=range_m,
        farthest_m=located.farthest_m,
        answered_from_m=tries[tries[:, 3] > 0, :2],
        left_out=tuple(left_out(outages, timed[:, -1], job.slot_s)),
    )


def read_hearing(flight: Path, job: Job) -> dict[int, Heard]:
    """For each buoy of the job that answered in this flight's folder."""
    tallies, takeoff_s = _tally(flight / RECORDS_NAME)
    answered = {
        i: tally for i, tally in tallies.items() if tally.last_answer_s is not None or tally.left_bytes is not None
    }
    boot_unix_s = read_boot_unix_s(flight / TELEMETRY_NAME) if answered else None
    outages = locating_outages(flight) if answered else []
    return {
        buoy.id: _heard(buoy, answered[buoy.id], job, takeoff_s, boot_unix_s, outages)
        for buoy in job.buoys
        if buoy.id in answered
    }
