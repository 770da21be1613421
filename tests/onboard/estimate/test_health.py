"""Which sensors are believed, on states made by hand."""

import cmath
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from mission_core.formats.observation import Sensor, VehicleLimits, VehicleState
from onboard.estimate.calibration import AirspeedCalibration
from onboard.estimate.health import Health
from tests.support import small_job

LIMITS = VehicleLimits(airspeed_min_mps=12, airspeed_max_mps=27, bank_max_deg=45)
NO_FIX = (Sensor.POSITION,)


def state(time_s, faults=(), airspeed_mps=20.0):
    return VehicleState(
        time_s=time_s,
        position_m=(0, 0),
        altitude_m=100,
        ground_mps=(25, 0),
        heading_deg=90,
        airspeed_mps=airspeed_mps,
        faults=faults,
    )


def lost_after(pattern, slot_s=1.0):
    """For each slot of a pattern, in which x is a fault."""
    health, lost = Health(small_job(slot_s=slot_s)), []
    for slot, mark in enumerate(pattern):
        health.update(state(slot * slot_s, NO_FIX * (mark == "x")), LIMITS, slot_s, cruising=True)
        assert (Sensor.POSITION in health.failed) == (mark == "x" or bool(health.lost))
        lost.append(bool(health.lost))
    return lost


@pytest.mark.parametrize("slot_s", [0.2, 1.0, 2.0, 5.0])
def test_two_slots_are_a_glitch_and_fifteen_seconds_a_loss(slot_s):
    assert not any(lost_after("xx........" * 10, slot_s))
    assert lost_after("x" * round(15 / slot_s), slot_s)[-1]


def test_a_fault_that_comes_and_goes_adds_up():
    assert lost_after("xx.." * 4)[-1]


def test_a_lost_sensor_is_believed_again_only_after_a_good_while():
    lost = lost_after("x" * 60 + "." * 20)
    assert lost[70] and not lost[-1]


def test_an_outage_of_our_own_is_no_lasting_fault():
    health = Health(small_job())
    health.update(state(100, NO_FIX), LIMITS, 60.0, cruising=True)
    assert not health.lost


def test_an_airspeed_that_no_wing_flies_on_is_replaced_except_in_a_hover():
    health = Health(small_job())
    health.update(slow := state(0, airspeed_mps=3), LIMITS, 1.0, cruising=False)
    assert health.believed(slow, (5, 0)) is slow
    health.update(slow, LIMITS, 1.0, cruising=True)
    assert health.believed(slow, (5, 0)).airspeed_mps == 20


def calibrated(reads, turn_rad, wind=lambda time_s: 6 + 3j, gust_mps=0.5, seed=0, seconds=150):
    """It flies straight for 40 s, turns for 20, and flies on, at a true 20 m/s."""
    calibration, draws, scales = AirspeedCalibration(), random.Random(seed), []
    for time_s in range(seconds):
        ground = cmath.rect(20, turn_rad * min(max(time_s - 40, 0) / 20, 1)) + wind(time_s)
        calibration.update(time_s, (ground.real, ground.imag), reads * 20 + draws.gauss(0, gust_mps))
        scales.append(calibration.scale)
    return scales


@pytest.mark.parametrize("reads", [0.85, 1.15])
def test_one_turn_about_shows_a_pitots_error(reads):
    scales = calibrated(reads, math.pi)
    assert scales[39] == 1
    assert scales[-1] * reads == pytest.approx(1, abs=0.03)


def test_a_pitot_that_is_far_off_has_failed():
    health = Health(small_job())
    for time_s in range(90):
        ground = cmath.rect(20, time_s / 8)
        health.update(replace(state(time_s, (), 12), ground_mps=(ground.real, ground.imag)), LIMITS, 1.0, cruising=True)
    assert health.lost == (Sensor.AIRSPEED,)


@given(st.floats(-7, 7), st.floats(0, 2), st.integers(0, 1000), st.complex_numbers(max_magnitude=15))
def test_an_honest_pitot_is_left_alone(turn_rad, gust_mps, seed, wind_mps):
    assert set(calibrated(1, turn_rad, lambda time_s: wind_mps, gust_mps, seed)) == {1}


@pytest.mark.parametrize("change_mps", [12, -12, 12j, 8 + 8j])
def test_a_front_on_a_straight_leg_is_not_taken_for_the_pitots_error(change_mps):
    assert set(calibrated(1, 0, lambda time_s: change_mps * min(max(time_s - 60, 0) / 20, 1))) == {1}


def set_aside(headwind_mps, reading_mps, estimate_mps=(0, 0)):
    """The autopilot reports a calm throughout. A headwind sets in over 10 s, and it then stops using the pitot."""
    health, limits = Health(small_job()), replace(LIMITS, cruise_mps=22, cruise_throttle_percent=50)
    for time_s in range(30):
        vehicle = replace(
            state(time_s, airspeed_mps=22 if time_s < 10 else reading_mps),
            ground_mps=(22 - headwind_mps * min(time_s / 10, 1), 0),
            wind_mps=(0, 0),
            on_throttle=time_s >= 10,
        )
        health.update(vehicle, limits, 1.0, cruising=True, setpoint_mps=24)
    return health, health.believed(vehicle, estimate_mps)


def test_a_pitot_that_is_set_aside_in_a_front_still_tells_the_wind():
    health, believed = set_aside(9, 22)
    assert health.lost == () and believed.wind_mps == pytest.approx((-9, 0), abs=1e-9)


@pytest.mark.parametrize("estimate_mps", [(0, 25), (0, -25), (25, 1)])
def test_the_compass_draws_in_an_estimate_that_is_further_off_than_the_airspeed(estimate_mps):
    assert math.dist(set_aside(9, 22, estimate_mps)[1].wind_mps, (-9, 0)) < 22 / 2


@pytest.mark.parametrize(("headwind_mps", "reading_mps"), [(0, 22), (9, 15), (9, 30)])
def test_it_has_failed_if_no_front_explains_that_or_it_does_not_fit_the_throttle(headwind_mps, reading_mps):
    assert set_aside(headwind_mps, reading_mps)[0].lost == (Sensor.AIRSPEED,)
