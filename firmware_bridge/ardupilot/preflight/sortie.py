"""Whether this aircraft, as it stands, can fly this mission."""

import math
from collections.abc import Iterator

import numpy as np

from firmware_bridge.ardupilot.limits import rally_points
from firmware_bridge.ardupilot.preflight.failsafes import BY_THE_LANDING_SEQUENCE, battery_actions
from firmware_bridge.ardupilot.preflight.fence import check_heights
from firmware_bridge.ardupilot.preflight.land import check_land
from firmware_bridge.ardupilot.preflight.settings import HOME_CIRCLE, ZONES
from firmware_bridge.ardupilot.preflight.survey import Survey
from firmware_bridge.ardupilot.stored_items import fence_difference, fixed_items, list_difference
from firmware_bridge.autopilot import Finding
from firmware_bridge.mavlink.dialect import mav
from mission_core.errors import FellShort
from mission_core.formats.mission_file import MAGIC
from mission_core.geo.airspace import Airspace
from mission_core.mission.fence_items import fence_of
from mission_core.mission.mission import Mission
from mission_core.mission.waypoints import DO_RETURN_PATH_START, flight_plan
from mission_core.models.atmosphere import true_per_equivalent
from mission_core.models.quantities import GRAVITY_MPS2, Point

UPLOAD_AGAIN = "run `buoyhawk upload`"
_FROM_THIS_RELEASE = f"{UPLOAD_AGAIN}, with the same release of buoyhawk as on the aircraft"
_FROM_AN_OLD_RELEASE = (
    "an earlier buoyhawk uploaded them; upgrade it on the workstation, and upload the same mission file again"
)

_THEN_REBOOT = "change it, then reboot the autopilot, upload again or let `fly` put it into effect"
_SPEED_SLACK = 0.02  # limits copied from the autopilot are equivalent airspeeds, and the daemon clamps the difference
_BANK_TO_SPARE_DEG = 5.0
_LEAST_HEADWAY_MPS = 3.0
_NEAR_HOME_M, _FAR_FROM_HOME_M = 100.0, 300.0
_UNDER_WAY_MPS, _SHIPS_RUN_M = 1.0, 2000.0  # a ship moves on between the plan and the launch


def _mismatch(subject: str, difference: str, why: str) -> Finding:
    where, _, rest = difference.partition("expected ")
    expected, _, actual = rest.partition(", found ")
    return Finding(f"{subject}, {where.removesuffix(': ')}" if where else subject, expected, actual, why)


def waypoint_difference(survey: Survey, mission: Mission) -> str | None:
    try:
        return list_difference(fixed_items(flight_plan(mission)), survey.waypoints, first=1)
    except FellShort as error:
        return str(error)


def _held(survey: Survey, mission: Mission) -> Iterator[Finding]:
    if difference := waypoint_difference(survey, mission):
        is_old = int.from_bytes((survey.mission_file or b"")[len(MAGIC) :][:2], "little") == 1
        yield _mismatch("waypoints", difference, _FROM_AN_OLD_RELEASE if is_old else _FROM_THIS_RELEASE)
    if difference := fence_difference(mission.job, survey.fence):
        yield _mismatch("fence", difference, UPLOAD_AGAIN)


def _limits(survey: Survey, mission: Mission) -> Iterator[Finding]:
    tracks, value = [segment.track for segment in mission.segments], survey.value
    air = np.vstack([track.dense()[1].reshape(-1, 2) for track in tracks])
    accel = np.vstack([np.repeat(track.accel_mps2, track.dense()[1].shape[1], axis=0) for track in tracks])
    true_mps = np.linalg.norm(air, axis=1)
    home_amsl_m = survey.home.altitude / 1000 if survey.home else 0.0
    speeds = true_mps / true_per_equivalent(home_amsl_m + mission.job.altitude_m)
    slowest, fastest = speeds.min(), speeds.max()
    why = "the autopilot refuses speeds outside its limits; plan again with the aircraft's own limits"
    holds = value("AIRSPEED_MIN") <= slowest * (1 + _SPEED_SLACK)
    yield from survey.require("AIRSPEED_MIN", holds, f"at most {slowest:.1f}, the plan's slowest", why)
    holds = value("AIRSPEED_MAX") >= fastest * (1 - _SPEED_SLACK / 4)
    yield from survey.require("AIRSPEED_MAX", holds, f"at least {fastest:.1f}, the plan's fastest", why)

    turn_mps2 = np.abs(air[:, 0] * accel[:, 1] - air[:, 1] * accel[:, 0]) / np.maximum(true_mps, 0.1)
    bank_deg = math.degrees(math.atan(turn_mps2.max() / GRAVITY_MPS2))
    yield from survey.require(
        "ROLL_LIMIT_DEG",
        value("ROLL_LIMIT_DEG") >= bank_deg + _BANK_TO_SPARE_DEG,
        f"at least {bank_deg + _BANK_TO_SPARE_DEG:.0f}",
        f"the plan banks to {bank_deg:.0f} degrees, and gusts need more",
        blocks=not value("ROLL_LIMIT_DEG") >= bank_deg - 0.5,
    )

    ground_mps = mission.slowest_ground_mps
    expected, why = f"at most {ground_mps:.1f}, the plan's slowest", "it will fly faster than planned into the wind"
    yield from survey.require("MIN_GROUNDSPEED", not value("MIN_GROUNDSPEED") > ground_mps, expected, why, blocks=False)
    least_mps = abs(mission.winds).max() + _LEAST_HEADWAY_MPS
    holds, why = not value("AIRSPEED_CRUISE") < least_mps, "RTL flies at this speed, and may have the wind against it"
    yield from survey.require("AIRSPEED_CRUISE", holds, f"at least {least_mps:.1f}", why, blocks=False)
    holds, why = not 0 < value("ARSPD_WIND_MAX") < least_mps, "this wind would pass for a failed airspeed sensor"
    yield from survey.require("ARSPD_WIND_MAX", holds, f"0, or at least {least_mps:.1f}", why, blocks=False)


def _home_m(survey: Survey, mission: Mission) -> Point | None:
    home = survey.home
    if home is None or not (home.latitude or home.longitude) or abs(home.latitude) > 90e7:
        return None
    return mission.job.origin.to_local(home.latitude / 1e7, home.longitude / 1e7)


def _home(survey: Survey, mission: Mission) -> Iterator[Finding]:
    lat, lon = mission.job.origin.to_geodetic(*mission.job.home_m)
    expected = f"within {_NEAR_HOME_M:.0f} m of {lat:.6f}, {lon:.6f}"
    if _home_m(survey, mission) is None:
        yield Finding("home position", expected, "not set", "the autopilot sets it once it has a GPS fix")
        return
    found = survey.home.latitude / 1e7, survey.home.longitude / 1e7
    # Not in the local frame, where the far side of the Earth lies near the origin.
    across = (math.radians(found[1] - lon) + math.pi) % math.tau - math.pi
    away_m = 6.371e6 * math.hypot(math.radians(found[0] - lat), across * math.cos(math.radians(lat)))
    if away_m > _NEAR_HOME_M:
        actual, why = f"{found[0]:.6f}, {found[1]:.6f}, {away_m:.0f} m away", "plan again from the real launch point"
        under_way = survey.gps is not None and _UNDER_WAY_MPS < survey.gps.vel / 100 < 600
        yield Finding(
            "home position", expected, actual, why, away_m > (_SHIPS_RUN_M if under_way else _FAR_FROM_HOME_M)
        )


def _fence(survey: Survey, mission: Mission) -> Iterator[Finding]:
    job = mission.job
    value = survey.value
    polylines_m = flight_plan(mission).polylines_m
    kinds = survey.bits("FENCE_TYPE")
    zones = fence_of(survey.fence if kinds & ZONES else (), job.origin)
    if job.fence and not kinds & ZONES:
        why = f"without bit 2 the zones are not enforced; {_THEN_REBOOT}"
        yield from survey.require("FENCE_TYPE", False, f"{kinds | ZONES}", why)
    elif not (kinds & HOME_CIRCLE or zones.keep_in or job.fence.keep_in):
        expected = f"{kinds | HOME_CIRCLE} with a FENCE_RADIUS, or a fence around the flight"
        why = f"nothing bounds how far the aircraft can go; {_THEN_REBOOT}"
        yield from survey.require("FENCE_TYPE", False, expected, why, blocks=not (zones or job.fence))
    # The mission's own fence is compared item by item; any other is the operator's, or left from an earlier mission.
    if zones and not job.fence and not all(map(Airspace(zones).is_clear, polylines_m)):
        why = "change it from a ground station, or plan again with it in the scenario"
        yield Finding("the autopilot's fence", "the whole flight inside it", "the flight crosses it", why)
    why = "the flight would breach the fence"
    if kinds & HOME_CIRCLE:
        home_m = _home_m(survey, mission) or job.home_m
        reach_m = max(float(np.linalg.norm(line - home_m, axis=1).max()) for line in polylines_m) + job.fence.margin_m
        yield from survey.require("FENCE_RADIUS", value("FENCE_RADIUS") >= reach_m, f"at least {reach_m:.0f}", why)
    yield from check_heights(survey, job)
    switches = [item.params[0] for item in job.takeoff_items if item.command == mav.MAV_CMD_DO_FENCE_ENABLE]
    if [each for each in switches if each in (0, 1)][-1:] == [0]:
        why = "the whole flight would have no fence; delete that item, and plan again"
        yield Finding("take-off", "the fence left on", "DO_FENCE_ENABLE 0", why)


def _rally(survey: Survey, mission: Mission) -> Iterator[Finding]:
    home_m = _home_m(survey, mission) or mission.job.home_m
    for number, point_m in enumerate(rally_points(survey.rally, mission.job.origin), start=1):
        if Airspace(mission.job.fence).clearance_m(point_m)[0] <= 0:
            why = "a return may go there; move or delete it"
            yield Finding(f"rally point {number}", "one inside the fence and clear of keep-outs", "one outside", why)
        elif (away_m := math.dist(point_m, home_m)) > _FAR_FROM_HOME_M:
            why = "RTL may go there and not home, and the daemon will count on that; delete it if it is left over"
            yield Finding(f"rally point {number}", "one near home", f"one {away_m:.0f} m away", why, blocks=False)


def _landing(survey: Survey, mission: Mission) -> Iterator[Finding]:
    first = next((item for item in mission.job.landing_items if item.command <= mav.MAV_CMD_NAV_LAST), None)
    if first is not None and first.command == mav.MAV_CMD_NAV_LAND and not survey.bits("Q_ENABLE"):
        why = "the final glide would begin wherever the aircraft turns for home; add an approach point, and plan again"
        yield Finding("landing", "an approach before NAV_LAND", "none", why)
    commands = {item.command for item in flight_plan(mission).items}
    from_afar = "begins the landing sequence out at sea, which turns the fence and the link failsafes off"
    landings = {1: "home, then land", 3: "only to go around", 4: "by the return path"}
    landings = {4: landings[4]} if mission.return_paths and survey.value("RTL_AUTOLAND") == 0 else landings
    if mav.MAV_CMD_DO_LAND_START in commands:
        why = f"the mission has a DO_LAND_START item, so 0 will not arm, and 2 {from_afar}"
        yield from survey.allow("RTL_AUTOLAND", landings, why)
        for name in battery_actions(survey):
            holds = survey.value(name) not in BY_THE_LANDING_SEQUENCE
            yield from survey.require(name, holds, "1 (RTL)", f"this action {from_afar}", blocks=False)
    elif DO_RETURN_PATH_START in commands:
        yield from survey.allow("RTL_AUTOLAND", landings, "with a DO_RETURN_PATH_START item, 0 will not arm")


def _quadplane(survey: Survey, mission: Mission) -> Iterator[Finding]:
    if not survey.bits("Q_ENABLE"):
        return
    airframe = mission.job.airframe
    if airframe.hover_power_w is None:
        why = "the energy of its take-off and landing is a guess"
        yield Finding("quadplane", "airframe.hover_power_w in the scenario", "none", why, blocks=False)
    holds = not survey.value("Q_ASSIST_SPEED") > airframe.airspeed_min_mps
    why = "below that speed the lift motors run, which no plan counts; raise airframe.airspeed_min_mps"
    yield from survey.require("Q_ASSIST_SPEED", holds, f"at most {airframe.airspeed_min_mps:g}", why, blocks=False)


def check_sortie(survey: Survey, mission: Mission) -> Iterator[Finding]:
    for check in (_held, _limits, _home, _fence, _rally, _landing, _quadplane, check_land):
        yield from check(survey, mission)
