"""What the planner is given of a random coast is that world, as late and as weak as it says."""

import numpy as np
import pytest

from benchmarks.coasts import LAUNCH, fly_coast, random_coast
from benchmarks.downloads import write_informed
from benchmarks.random_sorties import world_text
from hil.world.world_file import read_world
from planner_offline.scenario.read import read_scenario


def test_the_forecast_and_the_terrain_are_the_worlds(tmp_path):
    scenario, world = random_coast(1)
    job = read_scenario(write_informed(scenario, world, LAUNCH, tmp_path))
    for hill in world.hills:
        assert job.ground.terrain.height_m((hill.east_m, hill.north_m)) >= min(0.7 * hill.height_m, job.altitude_m)
    nodes_m = job.buoys_m.round(-3)  # of the forecast's grid
    moments = [(complex(*place_m), after_s) for place_m in nodes_m for after_s in (0, 600, 1200)]
    told = [job.forecast.velocity(*moment) for moment in moments]
    late = [world.wind_mps(place_m, after_s - world.forecast.late_s) for place_m, after_s in moments]
    assert told == pytest.approx(world.forecast.scale * np.array(late), abs=0.15)
    (tmp_path / "world.toml").write_text(world_text(world))
    flown_in = read_world(tmp_path / "world.toml", job)
    assert (flown_in.fronts, flown_in.hills, flown_in.grid) == (world.fronts, world.hills, None)
    assert flown_in.wind_mps(0j, 100) == pytest.approx(world.wind_mps(0j, 100))


def test_a_random_coast_is_flown_home_clear_of_its_hills():
    outcome = fly_coast(1)
    assert outcome.safe and outcome.clearance_m > 40 and not outcome.under_reserve and outcome.collected == 1
