"""What any buoyhawk flight needs of the aircraft, whatever the mission. Each value's effect is ArduPlane 4.6.2's."""

from collections.abc import Iterator

from firmware_bridge.ardupilot.alarms import is_failing
from firmware_bridge.ardupilot.firmware import OLDEST, TESTED
from firmware_bridge.ardupilot.preflight.failsafes import check_failsafes
from firmware_bridge.ardupilot.preflight.fence import check_fence_is_on
from firmware_bridge.ardupilot.preflight.survey import Survey
from firmware_bridge.autopilot import Finding
from firmware_bridge.mavlink.dialect import mav

_MOST_NAVL1_PERIOD_S, _MOST_WP_RADIUS_M = 13, 40
_QRTL_ALWAYS = 3
_ALWAYS_ASSIST, _NO_APPROACH = 1 << 7, 1 << 16  # of Q_OPTIONS
_SENSORS = {
    "gyroscope": mav.MAV_SYS_STATUS_SENSOR_3D_GYRO,
    "accelerometer": mav.MAV_SYS_STATUS_SENSOR_3D_ACCEL,
    "barometer": mav.MAV_SYS_STATUS_SENSOR_ABSOLUTE_PRESSURE,
}
_EKF_NEEDS = {
    "attitude": mav.EKF_ATTITUDE,
    "velocity": mav.EKF_VELOCITY_HORIZ | mav.EKF_VELOCITY_VERT,
    "position": mav.EKF_POS_HORIZ_ABS,
    "height": mav.EKF_POS_VERT_ABS,
}
_GPS_GLITCH = 1 << 15  # of the EKF's flags
_EKF_REJECTS = 1.0  # the "variances" that it reports are innovations, as parts of their gates


def _release(survey: Survey) -> Iterator[Finding]:
    subject, release = "ArduPlane version", survey.release
    if release is None or release < OLDEST:
        yield Finding(subject, f"{OLDEST} or later", str(release or "none reported"), "update the firmware")
    elif release[:2] != TESTED[:2]:
        yield Finding(subject, str(TESTED), str(release), "buoyhawk is tested with no other", blocks=False)


def _has_compass(survey: Survey) -> bool:
    fitted = survey.status and survey.status.onboard_control_sensors_enabled & mav.MAV_SYS_STATUS_SENSOR_3D_MAG
    return bool(fitted) and survey.value("COMPASS_USE") != 0


def _sensors(survey: Survey) -> Iterator[Finding]:
    why = "the wind estimate and every airspeed setpoint rest on the airspeed sensor, with the motor running"
    yield from survey.allow("ARSPD_USE", {1: ""}, why)
    status, airspeed = survey.status, mav.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE
    if status is None or not status.onboard_control_sensors_present & airspeed:
        yield Finding("airspeed sensor", "one fitted", "none", why)
    elif not status.onboard_control_sensors_health & airspeed:
        yield Finding("airspeed sensor", "healthy", "unhealthy", why)
    if survey.gps is None or survey.gps.fix_type < mav.GPS_FIX_TYPE_3D_FIX:
        actual = "none" if survey.gps is None else f"fix type {survey.gps.fix_type}"
        yield Finding("GPS", "a 3D fix", actual, "wait for one under open sky")
    elif status is not None and is_failing(status, mav.MAV_SYS_STATUS_SENSOR_GPS):
        yield Finding("GPS", "healthy", "unhealthy", "its reports come late or seldom; check its wiring and its rate")
    sensors = _SENSORS | ({"compass": mav.MAV_SYS_STATUS_SENSOR_3D_MAG} if _has_compass(survey) else {})
    for name, sensor in sensors.items():
        if status is not None and is_failing(status, sensor):
            yield Finding(name, "healthy", "unhealthy", "check it, calibrate it, and reboot the autopilot")
    if status is not None and is_failing(status, mav.MAV_SYS_STATUS_PREARM_CHECK):
        yield Finding("pre-arm checks", "passing", "failing", "the ground station shows why", blocks=False)


def ekf_faults(survey: Survey) -> list[str]:
    ekf = survey.ekf
    if ekf is None:
        return ["no report"]
    faults = [f"no {name}" for name, flags in _EKF_NEEDS.items() if ekf.flags & flags != flags]
    faults += ["a GPS glitch"] * bool(ekf.flags & _GPS_GLITCH)
    innovations = {
        "velocity": ekf.velocity_variance,
        "position": ekf.pos_horiz_variance,
        "height": ekf.pos_vert_variance,
        "compass": ekf.compass_variance,
    }
    faults += [f"{name} variance {ratio:.1f}" for name, ratio in innovations.items() if not ratio < _EKF_REJECTS]
    return faults or ["unhealthy"] * bool(survey.status and is_failing(survey.status, mav.MAV_SYS_STATUS_AHRS))


def _estimator(survey: Survey) -> Iterator[Finding]:
    if faults := ekf_faults(survey):
        waits = "keep the aircraft still under open sky until it settles"
        why = waits if _has_compass(survey) else "with no compass it aligns only in flight"
        yield Finding("EKF", "healthy", ", ".join(faults), why, blocks=_has_compass(survey))
    why = "only EKF3 tells the autopilot that its airspeed sensor has failed"
    yield from survey.allow("AHRS_EKF_TYPE", {3: ""}, why, blocks=False)


def _limits(survey: Survey) -> Iterator[Finding]:
    value, why = survey.value, "the daemon keeps to the autopilot's limits, and these cannot be flown"
    if not 0 < value("AIRSPEED_MIN") <= value("AIRSPEED_MAX") < 1000:
        actual = f"{value('AIRSPEED_MIN'):g} to {value('AIRSPEED_MAX'):g}"
        yield Finding("airspeed limits", "AIRSPEED_MIN above 0, and AIRSPEED_MAX above that", actual, why)
    yield from survey.require("ROLL_LIMIT_DEG", 0 < value("ROLL_LIMIT_DEG") <= 90, "1 to 90", why)


def _navigation(survey: Survey, steer: str) -> Iterator[Finding]:
    why, blocks = "at ArduPlane's looser settings the aircraft strays 10 m or more from the waypoints", steer == "auto"
    for name, best, most in (("NAVL1_PERIOD", 10, _MOST_NAVL1_PERIOD_S), ("WP_RADIUS", 30, _MOST_WP_RADIUS_M)):
        holds = 0 < survey.value(name) <= most
        yield from survey.require(name, holds, f"about {best}, at most {most}", why, blocks=blocks)
    yield from survey.allow("MIS_RESTART", {0: ""}, "a return to AUTO would start the mission again from its take-off")


def _quadplane(survey: Survey) -> Iterator[Finding]:
    if survey.bits("Q_ENABLE") == 0:  # or a build without it
        return
    yield from survey.allow("Q_ENABLE", {0: "a plane", 1: "a quadplane"}, "2 flies the mission as a copter")
    yield from survey.allow("Q_GUIDED_MODE", {0: ""}, "it would hover at a GUIDED target until the battery is flat")
    returns = {0: "circle", 1: "land on arrival", 2: "approach and land", _QRTL_ALWAYS: "QRTL"}
    yield from survey.allow("Q_RTL_MODE", returns, "no other is known to fly home on the wing")
    options = survey.bits("Q_OPTIONS")
    costly = options & (_ALWAYS_ASSIST | (_NO_APPROACH if survey.value("Q_RTL_MODE") == _QRTL_ALWAYS else 0))
    why = "the lift motors would run all the way (bit 7), or all the way home (bit 16 with Q_RTL_MODE 3)"
    yield from survey.require("Q_OPTIONS", not costly, str(options - costly), why)


def check_aircraft(survey: Survey, steer: str) -> Iterator[Finding]:
    yield from _release(survey)
    yield from _sensors(survey)
    yield from _estimator(survey)
    yield from _limits(survey)
    yield from _navigation(survey, steer)
    yield from check_failsafes(survey, steer)
    yield from check_fence_is_on(survey)
    yield from _quadplane(survey)
