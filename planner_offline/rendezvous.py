"""A flight from a ship under way ends where the ship then is, and that depends on how long the flight takes."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from mission_core.errors import FellShort
from mission_core.mission.mission import Job, Mission

_MET_WITHIN_M = 60.0  # the daemon and the autopilot's return both aim at the ship itself
_ROUNDS = 8
_MOST_GAIN = 5.0  # of a secant step over a plain one; two plans in different orders give a false slope


def meeting_the_ship(job: Job, planned: Callable[[Job], Mission]) -> Mission:
    """Solves duration(end at home + v T) = T by the secant method. Any planning method will do."""
    route, speed_mps = job.route, math.hypot(*job.home_mps)
    if route is None or not speed_mps:
        return planned(job)
    meeting_s = route.duration_s or math.dist(route.start_m, route.end_m) / speed_mps
    before = None
    for _ in range(_ROUNDS):
        mission = planned(replace(job, route=replace(route, end_m=job.home_at(meeting_s))))
        late_s = mission.duration_s - meeting_s
        if abs(late_s) * speed_mps <= _MET_WITHIN_M:
            return mission
        gain = 1.0 if before is None or before[1] == late_s else (meeting_s - before[0]) / (before[1] - late_s)
        before = meeting_s, late_s
        meeting_s = max(meeting_s + min(max(gain, 0.5), _MOST_GAIN) * late_s, 0.0)
    raise FellShort(
        f"no flight meets the ship, which makes {speed_mps:.1f} m/s, in this wind; slow the ship or change its course"
    )
