"""A hill lies between the aircraft and home, and the autopilot returns by itself."""

import dataclasses
import math

import pytest

from hil.procedure.testbed import Cue
from hil.world.world import World
from mission_core.mission.mission import Item
from mission_core.mission.waypoints import flight_plan
from tests.coasts import ISLAND, island_mission
from tests.hil.client import item_at
from tests.hil.test_getting_home import Trip, everywhere, setting
from tests.hil.test_landing_sequence import kill

LANDING = Item(189), item_at(-300, 600, altitude_m=80), item_at(-500, 0, altitude_m=40), item_at(0, 1, 21, altitude_m=0)
BEHIND_THE_HILL_S = 125


def fly(where, folder, faults, steer="auto", mission=None, autoland=4):
    mission = mission or island_mission()
    world = dataclasses.replace(World.of(mission.job), hills=(ISLAND,), parameters={"RTL_AUTOLAND": autoland})
    return Trip(where, folder, mission, steer, world, faults)


def least_clearance_m(trip):
    over = ((sample, ISLAND.ground_m(sample.position_m)) for sample in trip.record.track)
    return min((sample.altitude_m - ground_m for sample, ground_m in over if ground_m > 0), default=math.inf)


def test_a_straight_return_meets_the_hill(tmp_path):
    faults = [Cue("kill", 20, kill), setting(BEHIND_THE_HILL_S, BATT_LOW_MAH=1e5)]
    trip = fly("in-process", tmp_path, faults, autoland=3)
    assert "met the ground" in trip.story


@everywhere
@pytest.mark.parametrize("at_s", [60, BEHIND_THE_HILL_S, 175])
def test_with_the_daemon_dead_a_failsafe_goes_round_and_ends_in_a_true_return(where, tmp_path, at_s):
    trip = fly(where, tmp_path, [Cue("kill", 20, kill), setting(at_s, BATT_LOW_MAH=1e5)])
    assert trip.after(at_s + 3)[0].item in flight_plan(island_mission()).return_path_items, trip.story
    assert least_clearance_m(trip) > 40 and trip.result.home, trip.story
    assert {sample.mode for sample in trip.record.track[-30:]} == {"RTL"}, trip.story


@everywhere
@pytest.mark.parametrize("steer", ["auto", "guided"])
def test_the_daemon_does_not_undo_a_return_that_is_back_in_the_mission(where, tmp_path, steer):
    trip = fly(where, tmp_path, [setting(BEHIND_THE_HILL_S - 10, SIM_RC_FAIL=1)], steer)
    assert trip.when("returning") < BEHIND_THE_HILL_S + 5, trip.story
    assert least_clearance_m(trip) > 40 and trip.result.home and trip.record.mode == "RTL", trip.story


@everywhere
def test_a_whole_flight_collects_everything_and_never_takes_a_return_path(where, tmp_path):
    trip = fly(where, tmp_path, [])
    assert trip.result.complete and trip.result.safe and trip.record.mode == "RTL", trip.story
    paths = flight_plan(island_mission()).return_path_items
    assert not any(sample.mode == "AUTO" and sample.item in paths[:-1] for sample in trip.record.track), trip.story


@everywhere
def test_a_return_path_leads_into_the_operators_landing_from_its_first_place(where, tmp_path):
    mission = island_mission(LANDING)
    trip = fly(where, tmp_path, [Cue("kill", 20, kill), setting(BEHIND_THE_HILL_S, SIM_RC_FAIL=1)], mission=mission)
    landing = range(flight_plan(mission).exits[0].item, flight_plan(mission).return_items.stop)
    first = next(sample for sample in trip.record.track if sample.item in landing)
    assert math.dist(first.position_m, (-300, 600)) < 270, trip.story
    assert least_clearance_m(trip) > 40 and trip.record.track[-1].altitude_m < 2, trip.story
