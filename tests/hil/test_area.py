"""The area, held against the true track."""

import dataclasses

import pytest
from msgspec.structs import replace

from hil.simulation.flight import fly_in_process
from hil.world.world import World
from hil.world.world_file import read_world
from mission_core.geo.airspace import Airspace, Fence
from planner_offline.area import area_for
from planner_offline.plan import plan
from planner_offline.scenario.read import read_scenario
from tests.support import ROOT

WORLDS = ROOT / "examples" / "worlds"


@pytest.fixture(scope="module")
def cove():
    return plan(replace(read_scenario(WORLDS / "cove.toml"), area_margin_m=0.0))


@pytest.fixture(scope="module")
def tight(cove):
    """No buoy is searched for, so the area is little more than the path."""
    job = replace(cove.job, buoys=tuple(replace(buoy, search_m=0.0) for buoy in cove.job.buoys))
    mission = dataclasses.replace(cove, job=job)
    return dataclasses.replace(mission, area=area_for(mission, 0.0))


def clearance_m(mission, flight):
    airspace = Airspace(Fence(keep_in=(mission.area.outline,)))
    return airspace.clearance_m([sample.position_m for sample in flight.record.track]).min()


@pytest.mark.parametrize("steer", ["auto", "guided"])
def test_a_buoy_that_drifts_out_is_not_followed(tight, steer):
    world = World.of(tight.job)
    first, second, third = world.buoys
    leaving = dataclasses.replace(second, drift_mps=(0.0, 4.0), gps=True, data_mbit=15.0)
    world = dataclasses.replace(world, buoys=(first, leaving, third))
    kept = fly_in_process(tight, world, steer)
    assert kept.safe and kept.unfinished == [2] and clearance_m(tight, kept) > 0
    if steer == "auto":
        assert clearance_m(tight, fly_in_process(dataclasses.replace(tight, area=None), world)) < -100


def test_a_search_stays_inside(tight, cove):
    mission = dataclasses.replace(cove, area=tight.area)
    world = World.of(mission.job)
    gone = dataclasses.replace(world.buoys[1], north_m=9000.0)
    flight = fly_in_process(mission, dataclasses.replace(world, buoys=(world.buoys[0], gone, world.buoys[2])))
    assert any("searching for buoy 2" in text for _, text in flight.events)
    assert flight.safe and clearance_m(mission, flight) > 0


@pytest.mark.parametrize("steer", ["auto", "guided"])
def test_a_ship_that_sails_out_is_still_reached(tight, steer):
    flight = fly_in_process(tight, dataclasses.replace(World.of(tight.job), home_mps=(0.0, -6.0)), steer)
    assert flight.problems == [] and flight.home and clearance_m(tight, flight) < -500


@pytest.mark.parametrize("world", ["dragged", "adrift"])
def test_a_buoy_within_its_stated_search_is_still_found(cove, world):
    flight = fly_in_process(cove, read_world(WORLDS / f"{world}.world.toml", cove.job))
    assert flight.problems == [] and clearance_m(cove, flight) > 0
