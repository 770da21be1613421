"""Whether the autopilot's own returns clear the ground: by a return path, by rally points, or by height."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from firmware_bridge.ardupilot.firmware import FLIES_RETURN_PATHS
from firmware_bridge.ardupilot.limits import rally_points
from firmware_bridge.ardupilot.parameters import BY_THE_RETURN_PATH
from firmware_bridge.ardupilot.preflight.failsafes import BY_THE_LANDING_SEQUENCE, battery_actions
from firmware_bridge.ardupilot.preflight.fence import rally_heights_m
from firmware_bridge.ardupilot.preflight.survey import Survey
from firmware_bridge.autopilot import Finding
from firmware_bridge.mavlink.dialect import mav
from mission_core.mission.ground_clearance import return_starts_m, returns_clear
from mission_core.mission.mission import Mission
from mission_core.mission.waypoints import flight_plan
from mission_core.models.quantities import Point

_ELEVATION_ERROR_M = 20.0  # of a GPS and an elevation model together

Goal = tuple[Point, float]  # of a return, and its height above home


def _elevation(survey: Survey, mission: Mission) -> Iterator[Finding]:
    job = mission.job
    if survey.home is None or not (job.ground.terrain or job.elevation_m):
        return
    found_m = survey.home.altitude / 1000
    if abs(found_m - job.elevation_m) > _ELEVATION_ERROR_M:
        is_lower = job.ground.terrain is not None and found_m < job.elevation_m
        what = "clear the ground by less than" if is_lower else "be at another height above the buoys than"
        why = f"the flight would {what} planned; set origin.elevation_m and plan again, or wait for a better GPS fix"
        blocks = is_lower and job.elevation_m - found_m > job.ground.clearance_m / 2
        yield Finding("home elevation", f"{job.elevation_m:.0f} m", f"{found_m:.0f} m", why, blocks)


@lru_cache(maxsize=4)
def _blocked_start_m(
    mission: Mission, home: Goal, rally: tuple[Goal, ...], limit_m: float, or_home: bool, by_path: bool
) -> Point | None:
    """The first place from which a straight return meets the land. A return path ends in one too, from home."""
    starts_m = np.array([mission.job.home_m], float) if by_path else return_starts_m(mission)
    goals_m, heights_m = (np.array(each, float) for each in zip(home, *rally, strict=True))
    off_m = np.linalg.norm(starts_m[:, None] - goals_m, axis=2)
    off_m[:, 1:][off_m[:, 1:] > limit_m] = math.inf
    off_m[:, 0] = off_m[:, 0] if or_home else math.inf
    chosen = off_m.argmin(1)
    is_clear = returns_clear(mission.job, starts_m, goals_m[chosen], heights_m[chosen])
    return None if is_clear.all() else tuple(starts_m[is_clear.argmin()])


def _blocked_from(survey: Survey, mission: Mission, *, by_path: bool) -> str | None:
    job, height_m = mission.job, survey.value("RTL_ALTITUDE")
    home = job.home_m, height_m if height_m >= 0 else job.altitude_m
    rally = tuple(zip(rally_points(survey.rally, job.origin), rally_heights_m(survey).values(), strict=False))
    limit_m = 1000 * survey.value("RALLY_LIMIT_KM") if survey.value("RALLY_LIMIT_KM") > 0 else math.inf
    start_m = _blocked_start_m(mission, home, rally, limit_m, bool(survey.bits("RALLY_INCL_HOME")), by_path)
    return start_m and "{:.4f}, {:.4f}".format(*job.origin.to_geodetic(*start_m))


def _other_ways_home(survey: Survey, mission: Mission) -> Iterator[Finding]:
    """The actions that fly straight somewhere without asking RTL."""
    why = "any other flies a straight line, whatever land is in the way"
    yield from survey.allow("FENCE_ACTION", {1: "RTL"}, why) if survey.value("FENCE_ACTION") > 1 else ()
    if any(item.command == mav.MAV_CMD_DO_LAND_START for item in flight_plan(mission).items):
        for name in battery_actions(survey):
            yield from survey.require(name, survey.value(name) not in BY_THE_LANDING_SEQUENCE, "1 (RTL)", why)
    if survey.bits("Q_ENABLE"):
        yield from survey.allow("Q_RTL_MODE", {0: "circle", 1: "land on arrival"}, why)


def _returns(survey: Survey, mission: Mission) -> Iterator[Finding]:
    job = mission.job
    can_follow = bool(mission.return_paths) and (survey.release is None or survey.release >= FLIES_RETURN_PATHS)
    by_path = can_follow and survey.value("RTL_AUTOLAND") == BY_THE_RETURN_PATH
    blocked = _blocked_from(survey, mission, by_path=by_path)
    if mission.return_paths or _blocked_start_m(mission, (job.home_m, job.altitude_m), (), math.inf, True, False):
        yield from _other_ways_home(survey, mission)
    if can_follow and not by_path and survey.value("RTL_AUTOLAND") != 0:  # 0 will not arm, which is a finding already
        why = f"a failsafe at {blocked} would" if blocked else "a failsafe away from the planned path could"
        why += " fly straight into the land"
        yield from survey.allow("RTL_AUTOLAND", {BY_THE_RETURN_PATH: "by the return path"}, why, blocks=bool(blocked))
    elif blocked and (by_path or not can_follow):
        higher = "raise RTL_ALTITUDE, " * bool(job.ground.terrain)
        paths = f", or fly a return path on ArduPlane {FLIES_RETURN_PATHS} or later" * (not by_path)
        why = f"{higher}place rally points that each part of the flight sees{paths}"
        yield Finding("failsafe return", "one that clears the ground", f"one from {blocked} that does not", why)


def check_land(survey: Survey, mission: Mission) -> Iterator[Finding]:
    yield from _elevation(survey, mission)
    if mission.job.ground.terrain or mission.job.ground.closes_airspace:
        yield from _returns(survey, mission)
