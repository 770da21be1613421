"""A ship under way, by `[route] home_mps`."""

import dataclasses
import math
from functools import cache

import pytest
from msgspec.structs import replace

from hil.simulation.flight import fly_in_process
from hil.world.world import World
from mission_core.errors import BadInput, FellShort
from mission_core.mission.budget import needed_j
from mission_core.mission.mission import Buoy, Route
from mission_core.mission.waypoints import flight_plan
from mission_core.models.link import Modem, Radio
from planner_offline.launch import postponed
from planner_offline.plan import plan
from planner_offline.scenario.read import parse_scenario
from tests.support import ROOT, small_job

RADIO = Radio(
    bandwidth_hz=64000.0, snr_at_1m_db=50.0, max_rate_bps=64000.0, efficiency=0.8,
    modem=Modem(air_rate_bps=64000.0, range_m=800.0, baud=115200.0),
)  # fmt: skip


def job_from(home_mps):
    return small_job(radio=RADIO, buoys=(Buoy(1, 2000.0, 0.0, 0.5),), route=Route((0, 0), (0, 0), home_mps=home_mps))


@cache
def planned(home_mps, method="best"):
    return plan(job_from(home_mps), method)


@pytest.mark.parametrize("method", ["best", "loiter"])
@pytest.mark.parametrize("home_mps", [(-4.0, 0.0), (4.0, 1.0)])
def test_the_path_and_the_autopilots_mission_end_where_the_ship_then_is(home_mps, method):
    mission = planned(home_mps, method)
    ship_m = [speed * mission.duration_s for speed in home_mps]
    assert math.hypot(*ship_m) > 400
    assert math.dist(mission.unrolled().position_m[-1], ship_m) < 61
    assert math.dist(flight_plan(mission).exits[0].position_m, ship_m) < 61


def test_a_ship_that_steams_away_needs_more_battery_and_one_that_follows_less():
    away_j, still_j, following_j = (needed_j(planned((east, 0.0))) for east in (-4.0, 0.0, 4.0))
    assert away_j - 2e3 > still_j > following_j + 2e3  # 400 m of flight


@pytest.mark.parametrize("true_mps", [(-4.0, 0.0), (0.0, 0.0)])
def test_it_comes_back_to_the_ship_whether_or_not_that_keeps_its_course(true_mps):
    mission = planned((-4.0, 0.0))
    result = fly_in_process(mission, dataclasses.replace(World.of(mission.job), home_mps=true_mps), "auto", 0)
    assert result.complete and result.safe and result.home, result.problems


def test_a_later_sortie_begins_further_along():
    later = postponed(replace(job_from((2.0, -1.0)), launch_s=1.8e9), 600.0)
    assert later.home_m == (1200.0, -600.0)


def test_a_ship_that_cannot_be_caught_is_named():
    with pytest.raises(FellShort, match="ship"):
        plan(job_from((0.0, -20.0)))


def test_the_scenario_gives_the_velocity_and_no_end():
    path = ROOT / "examples" / "scenarios" / "five_line.toml"
    text = path.read_text()
    job = parse_scenario(f"{text}\n[route]\nhome_mps = [2, -1]\n", path)
    assert job.home_mps == World.of(job).home_mps == (2.0, -1.0) and job.launch_s
    with pytest.raises(BadInput, match="leave out the end"):
        parse_scenario(f"{text}\n[route]\nhome_mps = [2, -1]\nend_m = [0, 500]\n", path)
