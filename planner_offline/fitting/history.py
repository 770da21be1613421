"""What a store's flights, taken together, say of each buoy."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mission_core.errors import BadInput
from mission_core.formats.flight_log import MISSION_NAME, RECORDS_NAME
from mission_core.formats.mission_file import read_mission
from mission_core.mission.mission import Job
from planner_offline.fitting.hearing import Heard, read_hearing
from planner_offline.readers.globe import LatLon, distance_m

MOST_FLIGHTS = 8  # two months of weekly flights: long enough to average, short enough to follow the seasons
SAME_SITE_M = 100e3  # further off, a buoy with the same address is of another fleet
_LEAST_SPAN_S = 3600.0  # between flights, for a growth rate to mean anything
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Call:
    """One flight's call on one buoy."""

    flight: Path
    job: Job
    heard: Heard

    @property
    def place(self) -> LatLon:
        return self.job.origin.to_geodetic(*self.heard.position_m)


def read_calls(flights: Sequence[Path], site: LatLon) -> dict[int, list[Call]]:
    """Each buoy's calls on the latest flights at this site that heard any, oldest first."""
    calls: dict[int, list[Call]] = {}
    used = 0
    for flight in reversed(flights):
        if used == MOST_FLIGHTS:
            break
        if not (flight / RECORDS_NAME).is_file():
            continue
        try:
            job = read_mission(flight / MISSION_NAME).job
            is_here = distance_m(site, (job.origin.lat, job.origin.lon)) <= SAME_SITE_M
            hearing = read_hearing(flight, job) if is_here else {}
        except (BadInput, OSError) as error:
            _log.warning("%s is passed over: %s", flight.name, error)
            continue
        used += bool(hearing)
        for buoy_id, heard in hearing.items():
            calls.setdefault(buoy_id, []).insert(0, Call(flight, job, heard))
    return calls


def gain(calls: Sequence[Call]) -> tuple[int, float]:
    """What a buoy held at each call, less what the call before had left; and the seconds between those calls."""
    new_bytes, span_s = 0, 0.0
    for before, after in itertools.pairwise(call.heard for call in calls):
        if before.left_bytes is None or after.left_bytes is None or not (before.time and after.time):
            continue
        if after.time > before.time:
            new_bytes += max(after.received_bytes + after.left_bytes - before.left_bytes, 0)
            span_s += (after.time - before.time).total_seconds()
    return new_bytes, span_s


def growth_bytes_per_s(calls: Sequence[Call]) -> float | None:
    new_bytes, span_s = gain(calls)
    return new_bytes / span_s if span_s >= _LEAST_SPAN_S else None
