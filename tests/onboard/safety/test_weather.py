"""Flights in winds that change from place to place, and with time."""

import dataclasses

import pytest
from msgspec.structs import replace

from hil.simulation.flight import fly_in_process
from hil.world.weather import Front
from hil.world.world import World
from mission_core.formats.observation import Observation
from mission_core.mission.mission import Buoy, Route
from onboard.estimate.estimate import Estimate
from planner_offline.plan import plan, plan_most
from tests.onboard.rig import MODEM, world_of
from tests.onboard.safety.test_budget import OUT
from tests.support import small_job
from tests.weather import NOON_S, forecast_job, offshore_front


def job_to(*buoys, battery_wh):
    job = small_job(radio=MODEM, buoys=buoys, route=Route((0.0, 0.0), (0.0, 0.0)))
    return replace(job, airframe=replace(job.airframe, battery_wh=battery_wh))


def flown(mission, truth, front, steer):
    """In `truth`'s one wind, with this front."""
    world = dataclasses.replace(World.of(truth), fronts=(front,))
    return fly_in_process(mission, world, steer)


@pytest.mark.parametrize("steer", ["auto", "guided"])
def test_a_gale_that_was_crossed_on_the_way_out_is_remembered(steer):
    mission = plan(job_to(Buoy(1, 0.0, 4200.0, 5.0), battery_wh=60.0))
    inshore = Front(through_m=(0, 2600), toward_deg=0, width_m=800, speed_mps=19, from_deg=180)
    flight = fly_in_process(mission, world_of(mission, backlog=40, fronts=(inshore,)), steer)
    assert flight.safe and 0.2 <= flight.battery_fraction < 0.4


@pytest.mark.parametrize(("early_s", "least"), [(-200, 0.2), (0, 0.2), (200, 0.2), (500, 0.1)])
def test_a_forecast_front_is_allowed_for_though_it_comes_early_and_strong(early_s, least):
    job = job_to(Buoy(1, 0.0, 4000.0, 1.0), Buoy(2, 800.0, 6000.0, 3.0), battery_wh=42.0)
    mission = plan_most(forecast_job(job, offshore_front(700), scale=0.9))
    truth = replace(job, buoys=tuple(replace(buoy, data_mbit=buoy.data_mbit * buoy.id**4) for buoy in job.buoys))
    flight = flown(mission, truth, offshore_front(700 - early_s), "auto")
    assert flight.home and flight.battery_fraction >= least and 1 not in flight.unfinished


def test_a_plan_goes_out_in_the_lee_and_back_with_the_jet():
    job = job_to(*(Buoy(k, 3000.0 * k - 6000, 3000.0, 0.4) for k in (1, 2, 3)), battery_wh=100.0)
    orders = []
    for from_deg in (90, 270):
        jet = Front(through_m=(0, 1500), toward_deg=180, width_m=800, speed_mps=15, from_deg=from_deg)
        mission = plan(forecast_job(job, jet))
        orders.append((mission.unrolled().share > 0).argmax(0).argsort().tolist())
        flight = flown(mission, job, jet, "guided")
        assert flight.problems == [] and flight.energy_kj == pytest.approx(mission.energy_j / 1e3, rel=0.1)
    assert orders == [[2, 1, 0], [0, 1, 2]]


@pytest.mark.parametrize(("late_s", "north_mps", "told"), [(0, 0, False), (900, 14, False), (-9e7, 0, True)])
def test_the_forecast_is_read_at_the_real_time_of_the_launch(late_s, north_mps, told):
    job = forecast_job(job_to(Buoy(1, 0.0, 4000.0, 1.0), battery_wh=42.0), offshore_front(0))
    estimate = Estimate(job, None, NOON_S + late_s - OUT.time_s)
    events = estimate.fly(Observation(vehicle=replace(OUT, position_m=(0, -8000)), buoys={}), 1.0)
    inshore, offshore = (estimate.winds[0].at(place, 0.0).imag for place in (4000j, -8000j))
    assert inshore - offshore + 14 == pytest.approx(north_mps, abs=0.5)
    assert any("outside the forecast" in event for event in events) == told
