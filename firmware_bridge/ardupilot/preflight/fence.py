"""Whether the fence is on, and whether the flight and the autopilot's own returns keep to safe heights inside it."""

import math
from collections.abc import Iterator

from firmware_bridge.ardupilot.preflight.failsafes import FENCE_HOLDS
from firmware_bridge.ardupilot.preflight.settings import CEILING, FLOOR, LOWEST_RETURN_M, TO_RETURN_POINT
from firmware_bridge.ardupilot.preflight.survey import Survey
from firmware_bridge.autopilot import Finding
from firmware_bridge.mavlink.dialect import mav
from mission_core.mission.mission import Job

_ON_ARMING = 3  # a FENCE_AUTOENABLE; 1 and 2 wait for the end of the take-off
_ABOVE_SEA, _ABOVE_HOME, _ABOVE_ORIGIN = 0, 1, 2  # of FENCE_ALT_MAX_TP and FENCE_ALT_MIN_TP
_SEA_LEVEL_FRAMES = (mav.MAV_FRAME_GLOBAL, mav.MAV_FRAME_GLOBAL_INT)


def check_fence_is_on(survey: Survey) -> Iterator[Finding]:
    """A command or a switch turns it off with no change of FENCE_ENABLE."""
    status, auto = survey.status, survey.value("FENCE_AUTOENABLE")
    comes_on = auto in (1, 2) or (auto == _ON_ARMING and not survey.armed)
    is_set_up = (survey.value("FENCE_ENABLE") == 1 or auto == _ON_ARMING) and survey.value("FENCE_ACTION") != 0
    if status is None or comes_on or not is_set_up:
        return
    if status.onboard_control_sensors_present & ~status.onboard_control_sensors_enabled & mav.MAV_SYS_STATUS_GEOFENCE:
        why = f"{FENCE_HOLDS}; turn it on by its RC switch or from the ground station, or reboot the autopilot"
        yield Finding("fence switch", "on", "off", why)


def _home_amsl_m(survey: Survey) -> float:
    return survey.home.altitude / 1000 if survey.home else 0.0


def _datum_m(survey: Survey, name: str) -> float:
    """What to add to a height above home, to compare it with this limit."""
    return _home_amsl_m(survey) if survey.value(f"{name}_TP") == _ABOVE_SEA else 0.0


def _limits_m(survey: Survey) -> tuple[float, float]:
    """The floor and the ceiling above home, whether or not they are enforced."""
    floor_m, ceiling_m = (survey.value(name) - _datum_m(survey, name) for name in ("FENCE_ALT_MIN", "FENCE_ALT_MAX"))
    return floor_m, ceiling_m


def _flight_heights(survey: Survey, job: Job) -> Iterator[Finding]:
    kinds, why = survey.bits("FENCE_TYPE"), "the flight would breach the fence"
    heights_m = [job.altitude_m, *([survey.value("RTL_ALTITUDE")] if survey.value("RTL_ALTITUDE") >= 0 else ())]
    if kinds & CEILING:
        highest_m = max(heights_m) + _datum_m(survey, "FENCE_ALT_MAX")
        expected = f"above {highest_m:g}, the height of the flight or of RTL"
        yield from survey.require("FENCE_ALT_MAX", survey.value("FENCE_ALT_MAX") > highest_m, expected, why)
    if kinds & FLOOR:
        lowest_m = min(heights_m) + _datum_m(survey, "FENCE_ALT_MIN")
        expected = f"below {lowest_m:g}, the height of the flight or of RTL"
        yield from survey.require("FENCE_ALT_MIN", not survey.value("FENCE_ALT_MIN") >= lowest_m, expected, why)
    datums = {_ABOVE_SEA: "above sea level", _ABOVE_HOME: "above home", _ABOVE_ORIGIN: "above the origin"}
    for kind, name in ((CEILING, "FENCE_ALT_MAX_TP"), (FLOOR, "FENCE_ALT_MIN_TP")):
        if kinds & kind and name in survey.parameters:
            yield from survey.allow(name, datums, "above terrain, a gap in the autopilot's terrain data is a breach")


def rally_heights_m(survey: Survey) -> dict[int, float]:
    """Above home. A height above terrain is taken for that, as the autopilot takes it when it has no terrain data."""
    return {
        number: item.altitude_m - _home_amsl_m(survey) * (item.frame in _SEA_LEVEL_FRAMES)
        for number, item in enumerate(survey.rally, start=1)
        if item.lat or item.lon
    }


def _return_heights_m(survey: Survey) -> Iterator[tuple[str, float]]:
    yield from ((f"rally point {number}", height_m) for number, height_m in rally_heights_m(survey).items())
    if survey.value("FENCE_ACTION") == TO_RETURN_POINT and not survey.bits("FENCE_RET_RALLY"):
        floor_m, ceiling_m = _limits_m(survey)
        if survey.value("FENCE_RET_ALT") > 0:
            yield "FENCE_RET_ALT", survey.value("FENCE_RET_ALT")
        elif floor_m < ceiling_m:
            yield "FENCE_RET_ALT 0 (midway from FENCE_ALT_MIN to FENCE_ALT_MAX)", (floor_m + ceiling_m) / 2


def check_heights(survey: Survey, job: Job) -> Iterator[Finding]:
    yield from _flight_heights(survey, job)
    kinds, (floor_m, ceiling_m) = survey.bits("FENCE_TYPE"), _limits_m(survey)
    least_m = max(LOWEST_RETURN_M, floor_m + 1) if kinds & FLOOR else LOWEST_RETURN_M
    most_m = ceiling_m - 1 if kinds & CEILING else math.inf
    for subject, height_m in _return_heights_m(survey):
        if not least_m <= height_m <= most_m:
            expected = f"{least_m:g} to {most_m:g}" if kinds & CEILING else f"at least {least_m:g}"
            why = "a return flies at this height, whatever RTL_ALTITUDE is"
            yield Finding(subject, f"{expected} m above home", f"{height_m:.0f} m", why)
