"""The built-in plane against ArduPlane's recorded answers to the same commands."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.autopilots.builtin.plane import Plane, Weather, bearing_deg
from hil.autopilots.builtin.sensors import HONEST, Sensors
from hil.autopilots.builtin.vehicle import Vehicle
from hil.autopilots.setup import Setup
from hil.autopilots.tampering import Tampering
from hil.scoring.nearby_frame import NearbyFrame
from hil.simulation.companion import DirectLink
from mission_core.geo.frame import Origin
from mission_core.mission.overheads import climb_j
from mission_core.mission.waypoints import flight_plan
from mission_core.models.wind import Wind
from tests.support import FIXTURES, small_mission


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def test_steps_of_bank_and_airspeed_follow_the_recording():
    recorded = np.loadtxt(FIXTURES / "bench" / "arduplane_steps.csv", delimiter=",")
    plane = Plane(0j, cmath.exp(1j * math.radians(90 - recorded[0, 4])))
    plane.ground_mps, plane.altitude_m, flown = recorded[0, 3] * plane.heading, 100, []
    for bank_deg, airspeed_mps in recorded[:, :2]:
        plane.fly(0.1, 0j, bank_deg, airspeed_mps, 100)
        flown.append((plane.bank_deg, plane.airspeed_mps, bearing_deg(plane.heading)))
    errors, turning = np.array(flown) - recorded[:, 2:], slice(0, 250)
    assert rms(errors[turning, 0]) < 2
    assert rms(errors[:, 1]) < 0.6
    assert np.abs((errors[turning, 2] + 180) % 360 - 180).max() < 5


def launched(**setup):
    mission = small_mission()
    vehicle = Vehicle(Setup.of(mission, **setup))
    vehicle.load(flight_plan(mission).items)
    vehicle.set_mode("AUTO")
    vehicle.arm()
    return vehicle


def fly(vehicle, seconds):
    link = DirectLink(vehicle, Tampering(lambda: 0.0))
    return [vehicle.step() or link.read(everything=True) for _ in range(10 * seconds)]


def test_the_wind_estimate_finds_the_mean_and_not_the_gusts():
    vehicle = launched(wind=Wind(speed_mps=7, from_deg=180, std_mps=1))
    winds = np.array([vehicle.step() or vehicle.sensors.wind_mps for _ in range(1500)])
    errors = np.column_stack([winds.real, winds.imag]) - (0, 7)
    assert np.hypot(*errors[30]) > 5 and rms(errors[600:]) < 0.5


@pytest.mark.parametrize(("noise", "keeps_pitot"), [(0.1, False), (0.5, True)])
def test_a_front_outruns_the_stock_wind_estimate_and_the_pitot_is_blamed(noise, keeps_pitot):
    """As on ArduPlane 4.6.2, in a headwind that rises from 4 to 19 m/s at 0.4 m/s each second."""
    plane, parameters = Plane(0j, 1 + 0j), {**HONEST, "ARSPD_USE": 1.0, "EK3_WIND_P_NSE": noise}
    sensors = Sensors(plane, parameters, 0)
    in_use = []
    for step in range(5000):
        plane.wind_mps = complex(-min(max(4, 4 + 0.04 * (step - 3000)), 19))
        plane.ground_mps = 26 + plane.wind_mps
        sensors.step(0.1, 1.0, flying=True)
        in_use.append(parameters["ARSPD_USE"])
    assert np.mean(in_use[3500:]) == pytest.approx(1 if keeps_pitot else 0.1, abs=0.04)


@pytest.mark.parametrize(("top_of_climb", "height_m"), [(False, 60), (True, 100)])
def test_a_climb_is_spread_over_the_leg_to_a_far_waypoint_unless_a_near_one_ends_it(top_of_climb, height_m):
    """ArduPlane 4.6.2 took off to 30 m, and was at 60 m after 1,100 m of a leg of 3,000 m to 100 m."""
    vehicle = Vehicle(Setup.of(mission := small_mission(out_m=3000)))
    items = flight_plan(mission).items
    vehicle.load(items if top_of_climb else (*items[:3], *items[4:]))
    vehicle.set_mode("AUTO")
    vehicle.arm()
    while vehicle.plane.position_m.real < 1100:
        vehicle.step()
    assert vehicle.plane.altitude_m == pytest.approx(height_m, abs=8)


def test_gusts_have_the_stated_size_and_memory():
    air = Weather(Wind(speed_mps=0, from_deg=0, std_mps=2, correlation_1s=0.5), 60, seed=1)
    east = np.array([air.step(0.1, 100).real for _ in range(40000)])
    assert east.std() == pytest.approx(2, rel=0.05)
    assert np.corrcoef(east[10:], east[:-10])[0, 1] == pytest.approx(0.5, abs=0.05)


def test_a_seed_gives_one_flight_and_the_battery_follows_the_power_model():
    gusty = Wind(speed_mps=5, from_deg=180, std_mps=1)
    first, again, other = (fly(launched(wind=gusty, seed=seed), 170) for seed in (1, 1, 2))
    assert first == again != other
    drawn_j = small_mission().energy_j + climb_j(small_mission().job.airframe, 100)
    assert 1 - first[-1].battery_fraction == pytest.approx(drawn_j / 3600 / 60, abs=0.02)


@given(st.floats(-80, 80), st.floats(-180, 180), st.lists(st.complex_numbers(max_magnitude=200), max_size=8))
def test_the_nearby_frame_agrees_with_the_exact_one(lat, lon, moves):
    origin = Origin(lat, lon)
    there, back, at = NearbyFrame(origin), NearbyFrame(origin), 5000 + 0j
    for move in moves:
        at += move
        assert origin.to_local(*there.to_geodetic(at.real, at.imag)) == pytest.approx((at.real, at.imag), abs=0.05)
        assert back.to_local(*origin.to_geodetic(at.real, at.imag)) == pytest.approx((at.real, at.imag), abs=0.05)
