"""Flights in worlds that the plan did not know: a few of each benchmark, and `simulate`."""

import math

import pytest

from benchmarks.random_sorties import knowing, random_job, random_world
from benchmarks.soak import Case, in_process, judge, soak_mission
from benchmarks.worlds import job_against_its_plan, world_against_the_truth
from hil.simulation.flight import fly_in_process
from hil.world.world_file import read_world
from mission_core.formats.mission_file import read_mission, write_mission
from planner_offline.plan import plan
from planner_offline.scenario.read import read_scenario
from tests.support import ROOT, buoyhawk, buoyhawk_json

WORLDS = ROOT / "examples" / "worlds"
SMALL = {"buoys": (3, 4), "out_m": 3000, "talk_s": 60}


@pytest.fixture(scope="module")
def cove(tmp_path_factory):
    path = tmp_path_factory.mktemp("cove") / "cove.bhm"
    write_mission(plan(read_scenario(WORLDS / "cove.toml")), path)
    return path


@pytest.mark.parametrize(("steer", "seed"), [("auto", 3), ("auto", 5), ("guided", 6)])
def test_the_last_bytes_of_a_buoy_that_is_faint_from_home_are_not_left_to_chance(steer, seed):
    mission = plan(random_job(3, buoys=(2, 4), out_m=6000, talk_s=120))
    assert 1 < math.hypot(*mission.job.buoys_m[0]) / mission.job.link.range_m < 1.1
    assert fly_in_process(mission, None, steer, seed).complete


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_random_job_is_collected_on_its_planned_energy(seed):
    planned_kj, flown = job_against_its_plan(seed, **SMALL)
    assert flown.complete and flown.safe and flown.energy_kj < 1.15 * planned_kj


@pytest.mark.parametrize("seed", [0, 1])
def test_a_random_world_costs_little_more_than_if_it_had_been_known(seed):
    believed, knowing, _ = world_against_the_truth(seed, **SMALL)
    assert believed.complete and believed.safe and believed.energy_kj < 1.25 * knowing.energy_kj


def test_a_few_flights_of_the_soak():
    mission = soak_mission(1)
    for seed in range(4):
        case = Case.of(seed, mission, real=False)
        result = judge(case, in_process(mission, case, seed), real=False, beyond_saving=False)
        assert result.back and not result.failures, case


def test_the_real_daemon_on_packet_modems_agrees_with_the_plan_and_with_simulate(cove, tmp_path):
    world = WORLDS / "as_planned.world.toml"
    real = buoyhawk_json("hil", cove, "--world", world, "--out", tmp_path / "out")
    quick = buoyhawk_json("simulate", cove, "--world", world, "--runs", 1, "--trace", tmp_path / "track.csv")
    assert real["bytes_verified"] == 700_000 and 0.8 < real["energy_kj"] / real["planned_energy_kj"] < 1.1
    assert quick["completed"] == quick["safe"] == 1
    assert quick["energy_kj"]["mean"] == pytest.approx(real["energy_kj"], rel=0.1)
    assert quick["battery_fraction"] == pytest.approx(real["battery_fraction"], abs=0.02)
    assert len((tmp_path / "track.csv").read_text().splitlines()) == pytest.approx(quick["duration_s"]["mean"], abs=40)


def test_a_world_out_of_the_radios_reach_is_not_called_complete(cove, tmp_path):
    (tmp_path / "deaf.toml").write_text("[modem]\nrange_m = 50")
    mission = read_mission(cove)
    outcome = fly_in_process(mission, read_world(tmp_path / "deaf.toml", mission.job), time_limit_s=300)
    assert not outcome.complete and sum(outcome.left_bytes.values()) == 700_000


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--fault", "clock-step@5", "--runs", 1], "needs the real daemon"),
        (["--fault", "gremlins@5"], "no such fault"),
        (["--world", "absent.toml"], "absent.toml"),
        (["--controller", "paper", "--steer", "auto"], "has no autopilot"),
    ],
)
def test_simulate_names_what_it_cannot_do(cove, flags, words):
    result = buoyhawk("simulate", cove, *flags)
    assert result.returncode == 2 and words in result.stderr


def test_the_last_bytes_of_a_buoy_just_out_of_range_of_home_are_gone_back_for():
    """The route reaches home with 224 bytes still on a buoy that is 2,040 m away, and whose radio carries 1,935 m."""
    job = random_job(128, buoys=(3, 8), out_m=6000, talk_s=200)
    world = random_world(job, 128)
    flight = fly_in_process(plan(knowing(job, world)), world, "auto", 128)
    assert flight.complete and flight.safe, flight.problems
