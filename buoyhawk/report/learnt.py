"""What a flight showed of each buoy: the figures that a scenario takes from its store."""

import math
from typing import Any, NamedTuple

from buoyhawk.report.sources import Sources
from mission_core.errors import BadInput
from mission_core.mission.mission import Buoy, Job
from planner_offline.fitting.hearing import Heard, read_hearing
from planner_offline.fitting.history import Call, growth_bytes_per_s, read_calls
from planner_offline.readers.times import show_exact_time

_DAY_S = 86400
_SAME_PLACE_M = 50.0
_FIELDS = (
    "backlog_bytes", "growth_bytes_per_day", "heard_time", "lat", "lon", "spread_m", "located_by", "drift_mps",
    "rate_bps", "range_m", "farthest_m",
)  # fmt: skip


class Learnt(NamedTuple):
    heard: Heard
    place: tuple[float, float]
    off_m: float  # from where the mission put it
    growth_bytes_per_day: float | None

    @property
    def has_moved(self) -> bool:
        return self.off_m > max(self.heard.spread_m, _SAME_PLACE_M)


def read_learnt(sources: Sources, job: Job) -> dict[int, Learnt]:
    """For each buoy that answered. Growth needs the store's earlier flights."""
    if sources.records is None:
        return {}
    flight = sources.records.parent
    try:
        hearing = read_hearing(flight, job)
    except BadInput:  # the account names the cause
        return {}
    earlier = read_calls(sources.earlier_flights, (job.origin.lat, job.origin.lon))

    def learnt(buoy: Buoy) -> Learnt:
        call = Call(flight, job, hearing[buoy.id])
        growth = growth_bytes_per_s([*earlier.get(buoy.id, ()), call])
        off_m = math.dist(call.heard.position_m, call.heard.expected_m)
        return Learnt(call.heard, call.place, off_m, growth and growth * _DAY_S)

    return {buoy.id: learnt(buoy) for buoy in job.buoys if buoy.id in hearing}


def learnt_fields(learnt: Learnt | None) -> dict[str, Any]:
    """For `--json`; all null for a buoy that was not heard."""
    if learnt is None:
        return dict.fromkeys(_FIELDS)

    def whole(value: float | None) -> int | None:
        return None if value is None else round(value)

    heard, (lat, lon) = learnt.heard, learnt.place
    place = (round(lat, 7), round(lon, 7), whole(heard.spread_m)) if heard.located_by else (None, None, None)
    values = (
        heard.left_bytes, whole(learnt.growth_bytes_per_day), heard.time and show_exact_time(heard.time),
        *place, heard.located_by, heard.drift_mps,
        whole(heard.rate_bps), whole(heard.range_m), whole(heard.farthest_m),
    )  # fmt: skip
    return dict(zip(_FIELDS, values, strict=True))
