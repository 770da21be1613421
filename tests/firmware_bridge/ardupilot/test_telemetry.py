import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.ardupilot.telemetry import Telemetry
from mission_core.formats.observation import Sensor
from mission_core.geo.frame import Origin

ORIGIN = Origin(24.4, 118.2)
WEST_10 = mav.MAVLink_wind_message(-90, 10, 0)


GPS, PITOT = mav.MAV_SYS_STATUS_SENSOR_GPS, mav.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE


def status(enabled=GPS | PITOT, healthy=GPS | PITOT):
    return mav.MAVLink_sys_status_message(GPS | PITOT, enabled, healthy, 0, 12000, 500, 90, *[0] * 6)


def gps(fix_type=3, height_m=100):
    return mav.MAVLink_gps_raw_int_message(0, fix_type, 0, 0, height_m * 1000, 100, 100, 0, 0, 10)


def ekf(flags=831, position_ratio=0.1, height_ratio=0.1):
    return mav.MAVLink_ekf_status_report_message(flags, 0.1, position_ratio, height_ratio, 0.1, 0)


def flown(
    seconds, wind=WEST_10, airspeed=20.0, height_m=100, roll=0.0, telemetry=None, leave_out=(), *,
    instead=(), noise=0.005, east_m=lambda time_s: 30 * time_s,
):  # fmt: skip
    """Eastward at 30 m/s over the ground."""
    telemetry = telemetry or Telemetry()
    began_ms = round(telemetry.boot_time_s * 1000)
    for step in range(1, seconds * 2 + 1):
        ms, mm = began_ms + 500 * step, height_m * 1000
        lat, lon = (round(1e7 * degrees) for degrees in ORIGIN.to_geodetic(east_m(ms / 1000), 0))
        jitter = noise * (ms % 1000 > 0)
        messages = (
            mav.MAVLink_global_position_int_message(ms, lat, lon, mm, mm, 0, 3000, 0, 9000),
            mav.MAVLink_heartbeat_message(1, 3, 128, 10, 4, 3),
            mav.MAVLink_attitude_message(ms, roll + jitter, 0, math.pi / 2, 0, 0, 0),
            mav.MAVLink_vfr_hud_message(airspeed + jitter, 30, 90, 50, 100, 0),
            mav.MAVLink_mission_current_message(4),
            *(wind, status(), gps(height_m=height_m), ekf(), *instead),
        )
        for kind, message in {message.get_type(): message for message in messages}.items():
            if kind not in leave_out:
                telemetry.feed(message)
    return telemetry


def test_a_state_is_in_the_local_frame_with_true_airspeed():
    state = flown(1, roll=0.5).state(ORIGIN)
    assert (state.position_m, state.ground_mps, state.mode, state.armed, state.item) == (
        pytest.approx((30, 0), abs=0.02),
        (30, 0),
        "AUTO",
        True,
        4,
    )
    assert (state.airspeed_mps, state.heading_deg, state.bank_deg) == pytest.approx((20.096, 90, 28.65), abs=0.01)


def test_wind_is_a_from_bearing():
    assert flown(12).state(ORIGIN).wind_mps == pytest.approx((10, 0))


@pytest.mark.parametrize(
    "telemetry",
    [
        pytest.param(lambda: flown(30, height_m=0), id="on the ground"),
        pytest.param(lambda: flown(5), id="not yet settled"),
        pytest.param(lambda: flown(4, telemetry=flown(20), leave_out=["WIND"]), id="stale"),
        pytest.param(lambda: flown(20, mav.MAVLink_wind_message(90, 10, 0)), id="against the measured speeds"),
        pytest.param(lambda: flown(20, mav.MAVLink_wind_message(math.nan, 10, 0)), id="not a number"),
    ],
)
def test_wind_is_not_trusted(telemetry):
    assert telemetry().state(ORIGIN).wind_mps is None


def test_there_is_no_state_once_the_mode_is_old():
    assert flown(6, telemetry=flown(1), leave_out=["HEARTBEAT"]).state(ORIGIN) is None


@pytest.mark.parametrize(
    ("change", "faults"),
    [
        ({}, []),
        ({"leave_out": ["ATTITUDE"]}, [Sensor.ATTITUDE]),
        ({"leave_out": ["VFR_HUD"]}, [Sensor.AIRSPEED]),
        ({"leave_out": ["GLOBAL_POSITION_INT"]}, [Sensor.POSITION]),
        ({"leave_out": ["MISSION_CURRENT"]}, [Sensor.STATUS]),
        ({"leave_out": ["SYS_STATUS"]}, [Sensor.STATUS]),
        ({"leave_out": ["GPS_RAW_INT", "EKF_STATUS_REPORT"]}, []),
        ({"instead": [gps(1), status(healthy=PITOT)]}, [Sensor.POSITION]),
        ({"instead": [gps(1)]}, []),  # the second receiver is in use
        ({"instead": [status(healthy=PITOT)]}, []),  # a receiver that is slow, with a fix
        ({"instead": [ekf(831 - mav.EKF_POS_HORIZ_ABS)]}, [Sensor.POSITION]),
        ({"instead": [ekf(position_ratio=1.5)]}, [Sensor.POSITION]),
        ({"east_m": lambda time_s: 150}, [Sensor.POSITION]),
        ({"noise": 0}, [Sensor.AIRSPEED, Sensor.ATTITUDE]),
        ({"instead": [gps(height_m=130)]}, []),
        ({"instead": [gps(height_m=60)]}, [Sensor.HEIGHT]),
        ({"instead": [ekf(height_ratio=2)]}, [Sensor.HEIGHT]),
    ],
)
def test_a_sensor_that_has_failed_is_named(change, faults):
    assert list(flown(11, telemetry=flown(5), **change).state(ORIGIN).faults) == faults


@pytest.mark.parametrize(("change", "set_aside"), [({}, False), ({"enabled": GPS}, True), ({"healthy": GPS}, True)])
def test_it_says_when_the_autopilot_flies_without_its_pitot(change, set_aside):
    assert flown(11, telemetry=flown(5), instead=[status(**change)]).state(ORIGIN).on_throttle == set_aside


def test_dead_reckoning_stands_in_for_a_position_that_leaps_until_it_has_stayed_there():
    leapt = {"east_m": lambda time_s: 30 * time_s + 5000}
    telemetry = flown(2, telemetry=flown(5), **leapt)
    assert telemetry.state(ORIGIN).position_m == pytest.approx((210, 0), abs=1)
    state = flown(13, telemetry=telemetry, **leapt).state(ORIGIN)
    assert (state.position_m, state.faults) == (pytest.approx((5600, 0), abs=1), ())


@pytest.mark.parametrize("time_ms", [5000, 3_600_000], ids=["overtaken", "from the future"])
def test_a_lone_report_does_not_move_the_clock(time_ms):
    telemetry = flown(20)
    telemetry.feed(mav.MAVLink_global_position_int_message(time_ms, 1, 1, 0, 0, 0, 0, 0, 0))
    assert (telemetry.time_s, telemetry.state(ORIGIN).position_m) == (20, pytest.approx((600, 0), abs=0.1))


def test_the_attitude_keeps_the_time_until_positions_come_again():
    telemetry = flown(10, telemetry=flown(5), leave_out=["GLOBAL_POSITION_INT"])
    assert telemetry.time_s == 15
    state = flown(1, telemetry=telemetry).state(ORIGIN)
    assert (state.time_s, state.position_m, state.faults) == (16, pytest.approx((480, 0), abs=0.1), ())


def test_after_a_long_outage_the_second_report_is_believed():
    telemetry = flown(20)
    for time_ms in (200_000, 200_100):
        telemetry.feed(mav.MAVLink_global_position_int_message(time_ms, 1, 1, 0, 0, 0, 0, 0, 0))
    assert telemetry.time_s == 200.1


@given(st.floats(width=32), st.floats(width=32), st.floats(width=32), st.floats(width=32))
def test_a_state_holds_only_finite_numbers(airspeed, roll, bearing, speed):
    state = flown(11, mav.MAVLink_wind_message(bearing, speed, 0), airspeed, roll=roll).state(ORIGIN)
    assert math.isfinite(airspeed) or Sensor.AIRSPEED in state.faults
    assert math.isfinite(roll) or Sensor.ATTITUDE in state.faults
    assert all(map(math.isfinite, (state.airspeed_mps, state.bank_deg, *(state.wind_mps or ()))))
