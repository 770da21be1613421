"""The one budget: its terms, and that what `plan` accepts is flown whole."""

import math

import numpy as np
import pytest

from benchmarks.budget import on_the_smallest_battery, with_battery
from benchmarks.random_sorties import random_job
from hil.simulation.flight import fly_in_process
from mission_core.geo.airspace import Airspace
from mission_core.mission.budget import Budget, Conditions, TurningPoint, planned_need, route_std
from mission_core.mission.mission import Buoy
from mission_core.models.wind import Forecast, Uniform, WindGrid
from planner_offline.plan import OverBattery, plan
from planner_offline.summary import described, summary
from tests.onboard.rig import modem_mission
from tests.support import small_job, small_mission

JOB = small_job()
CALM = Conditions(JOB.airframe, Uniform(0j), 0.0, 0.03, (0.0, 0.0))
OUT = TurningPoint(10e3, 100.0, (4000.0, 0.0))


def need(points, conditions=CALM):
    return Budget(JOB, Airspace(JOB.fence)).need(points, conditions)


def leg_j(headwind_mps):
    return JOB.airframe.best_leg((4000, 0), (-headwind_mps, 0))[1]


def test_independent_margins_add_in_quadrature():
    found = need([OUT], CALM._replace(wind_std_mps=1.0))
    assert (found.home_j, found.route_margin_j) == pytest.approx((leg_j(0), 0.06 * 10e3))
    assert found.home_margin_j == pytest.approx(math.hypot(0.06 * leg_j(0), leg_j(2) - leg_j(0)))


def test_the_need_is_that_of_the_worst_point_and_not_of_the_last():
    at_home = TurningPoint(10e3 + leg_j(0), 300.0, (0.0, 0.0))
    assert need([OUT, at_home]) == need([OUT])


def test_the_way_home_is_priced_in_the_wind_of_its_own_place_and_time():
    winds = np.zeros((2, 1, 2, 2))
    winds[1, 0, 0, 0] = 10.0  # from 1,000 s on, it blows out to sea as far as 2 km
    front = CALM._replace(wind=Forecast(WindGrid.of([1999.0, 2001.0], [0.0], [999.0, 1000.0], winds)))
    early, late = (need([OUT._replace(after_s=after_s)], front) for after_s in (100, 1000))
    assert (early.home_j, late.home_j) == pytest.approx((leg_j(0), (leg_j(0) + leg_j(10)) / 2))


def test_no_lull_is_counted_on_that_has_not_been_measured():
    winds = np.zeros((1, 1, 2, 2))
    winds[0, 0, 1, 0] = 10.0
    lee = CALM._replace(wind=Forecast(WindGrid.of([1999.0, 2001.0], [0.0], [0.0], winds)))
    assert need([OUT], lee).home_j == pytest.approx(leg_j(10))


def test_the_worst_of_the_winds_that_it_may_be_counts():
    assert need([OUT], CALM._replace(other_winds=(Uniform(-5 + 0j), Uniform(8 + 0j)))).home_j == pytest.approx(leg_j(8))


def test_a_wind_that_bars_the_way_home_needs_more_than_any_battery():
    assert need([OUT], CALM._replace(wind=Uniform(30 + 0j))).total_j == math.inf


def test_every_lap_is_counted():
    two, five = small_mission(laps=2), small_mission(laps=5)
    assert planned_need(five).total_j - planned_need(two).total_j > five.energy_j - two.energy_j


def test_a_job_that_waits_on_its_radio_is_less_certain_than_one_that_does_not():
    brief, slow = (modem_mission((Buoy(1, 4000.0, 0.0, mbit),)) for mbit in (0.1, 30.0))
    assert 1.5 * route_std(brief) < route_std(slow)


@pytest.mark.parametrize("seed", range(4))
def test_the_smallest_battery_that_is_accepted_brings_everything_home(seed):
    mission = on_the_smallest_battery(random_job(seed, buoys=(2, 4), out_m=6000, talk_s=120))
    flight = fly_in_process(mission, None, ("auto", "guided")[seed % 2], seed)
    assert flight.problems == [] and flight.battery_fraction >= 0.2


def test_plan_refuses_just_under_that_battery_and_prints_the_margins():
    job = on_the_smallest_battery(random_job(1, buoys=(2, 2), out_m=3000, talk_s=60)).job
    fields = summary(plan(with_battery(job, 1.002 * job.airframe.battery_wh)))
    assert fields["battery_needed_wh"] < fields["battery_required_wh"] <= fields["battery_usable_wh"]
    assert f"{fields['battery_margins_wh']['gauge']:.1f} for the gauge" in described(fields)
    with pytest.raises(OverBattery, match="too little"):
        plan(with_battery(job, 0.995 * job.airframe.battery_wh))
