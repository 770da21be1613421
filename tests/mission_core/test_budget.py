"""The one budget: its terms, and that what `plan` accepts is flown whole."""

import math

import pytest

from benchmarks.budget import on_the_smallest_battery, with_battery
from benchmarks.random_sorties import random_job
from hil.simulation.flight import fly_in_process
from mission_core.geo.airspace import Airspace
from mission_core.mission.budget import Budget, Conditions, TurningPoint, planned_need, route_std
from mission_core.mission.mission import Buoy
from mission_core.models.wind import LocalWind
from planner_offline.plan import OverBattery, plan
from planner_offline.summary import described, summary
from tests.onboard.rig import modem_mission
from tests.support import small_job, small_mission

JOB = small_job()
CALM = Conditions(JOB.airframe, LocalWind((0.0, 0.0), 0.0), 0.03, (0.0, 0.0))
OUT = TurningPoint(10e3, 100.0, (4000.0, 0.0))


def need(points, conditions=CALM):
    return Budget(JOB, Airspace(JOB.fence)).need(points, conditions)


def leg_j(headwind_mps):
    return JOB.airframe.best_leg((4000, 0), (-headwind_mps, 0))[1]


def test_independent_margins_add_in_quadrature():
    found = need([OUT], CALM._replace(wind=LocalWind((0.0, 0.0), 1.0)))
    assert (found.home_j, found.route_margin_j) == pytest.approx((leg_j(0), 0.06 * 10e3))
    assert found.home_margin_j == pytest.approx(math.hypot(0.06 * leg_j(0), leg_j(2) - leg_j(0)))


def test_the_need_is_that_of_the_worst_point_and_not_of_the_last():
    at_home = TurningPoint(10e3 + leg_j(0), 300.0, (0.0, 0.0))
    assert need([OUT, at_home]) == need([OUT])


def test_the_way_home_is_priced_in_the_wind_of_its_own_place_and_time():
    class Front:
        def at(self, position_m, after_s):
            return LocalWind((10.0 * (position_m[0] > 1000 and after_s >= 200), 0.0), 0.0)

    early, late = (need([OUT._replace(after_s=after_s)], CALM._replace(wind=Front())) for after_s in (100, 200))
    assert (early.home_j, late.home_j) == pytest.approx((leg_j(0), leg_j(10)))


def test_a_wind_that_bars_the_way_home_needs_more_than_any_battery():
    assert need([OUT], CALM._replace(wind=LocalWind((30.0, 0.0), 0.0))).total_j == math.inf


def test_every_lap_is_counted():
    two, five = small_mission(laps=2), small_mission(laps=5)
    assert planned_need(five).total_j - planned_need(two).total_j > five.energy_j - two.energy_j


def test_a_job_that_waits_on_its_radio_is_less_certain_than_one_that_does_not():
    brief, slow = (modem_mission((Buoy(1, 4000.0, 0.0, mbit),)) for mbit in (0.1, 30.0))
    assert route_std(brief) < 0.03 < route_std(slow)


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
