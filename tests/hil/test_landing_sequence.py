"""ArduPlane's failsafes do nothing once its landing sequence has begun, so the way home must lie before it."""

import dataclasses
import math

import pytest

from hil.procedure.testbed import Cue
from hil.world.world import World
from mission_core.mission.mission import Item
from mission_core.mission.waypoints import flight_plan
from tests.hil.client import item_at
from tests.hil.test_getting_home import Trip, endless, everywhere, mission_to
from tests.support import ARDUPLANE, needs_arduplane, small_mission

APPROACH_M = 300, 900
LANDING = (
    Item(189),
    item_at(*APPROACH_M, altitude_m=70),
    item_at(0, 500, altitude_m=35),
    item_at(0, 1, 21, altitude_m=0),
)
FAILURES = {"rc": {"SIM_RC_FAIL": 1}, "fence": {"FENCE_RADIUS": 1000}}


def ending_at_sea():
    mission = small_mission(laps=1, out_m=1800, landing_items=LANDING)
    return dataclasses.replace(mission, segments=mission.segments[:3])


def on_the_way_home(failure, failed_at_m):
    def script(bed):
        ending = flight_plan(bed.mission).return_items
        while bed.record.track[-1].item not in ending:
            yield
        yield from bed.wait(5)
        failed_at_m.append(bed.record.track[-1].position_m)
        for name, value in FAILURES[failure].items():
            bed.set_parameter(name, value)

    return Cue(failure, 20, script)


def kill(bed):
    bed.daemon_may_start = False
    bed.kill_daemon()
    yield


@everywhere
@pytest.mark.parametrize(("daemon", "failure"), [("dead", "rc"), ("dead", "fence"), ("turning back", "fence")])
def test_a_failsafe_on_the_way_to_the_landing_brings_it_straight_home(where, tmp_path, daemon, failure):
    failed_at_m = []
    if daemon == "dead":
        mission, world, cause = ending_at_sea(), None, Cue("kill", 10, kill)
    else:
        mission = mission_to(2500.0, landing_items=LANDING)
        world, cause = endless(mission), ("low-battery", 90)
    trip = Trip(where, tmp_path, mission, "auto", world, [cause, on_the_way_home(failure, failed_at_m)])
    assert math.dist(failed_at_m[0], APPROACH_M) > 1000, trip.story
    after = trip.record.track[[sample.position_m for sample in trip.record.track].index(failed_at_m[0]) :]
    first_near = next(s for s in after if min(math.hypot(*s.position_m), math.dist(s.position_m, APPROACH_M)) < 200)
    assert math.hypot(*first_near.position_m) < 200 and first_near.mode == "RTL", trip.story


@everywhere
@pytest.mark.parametrize("steer", ["auto", "guided"])
def test_the_landing_sequence_begins_only_near_its_first_place_and_is_flown_to_the_ground(where, tmp_path, steer):
    mission = mission_to(1500.0, landing_items=LANDING)
    world, plan = World.of(mission.job), flight_plan(mission)
    fuller = dataclasses.replace(world, buoys=(dataclasses.replace(world.buoys[0], data_mbit=0.9),))
    trip = Trip(where, tmp_path, mission, steer, fuller)
    assert steer == "guided" or any(sample.item >= plan.spare[0].start for sample in trip.record.track), trip.story
    sequence = range(plan.items.index(next(item for item in plan.items if item.command == 189)), plan.return_items.stop)
    first = next(sample for sample in trip.record.track if sample.mode == "AUTO" and sample.item in sequence)
    assert math.dist(first.position_m, APPROACH_M) < 270, trip.story
    assert min(math.dist(sample.position_m, APPROACH_M) for sample in trip.record.track) < 60, trip.story
    assert trip.record.track[-1].altitude_m < 2 and trip.result.safe, trip.story


@needs_arduplane
@pytest.mark.arduplane
def test_a_quadplane_arms_with_a_bare_vertical_landing_and_has_room_to_stop(tmp_path):
    own = {"takeoff_items": (Item(84, altitude_m=20),), "landing_items": (item_at(-100, 300, 85, altitude_m=0),)}
    mission = small_mission(laps=1, altitude_m=40.0, **own)
    mission = dataclasses.replace(mission, segments=mission.segments[:3])
    world = dataclasses.replace(World.of(mission.job), model="quadplane")
    trip = Trip(ARDUPLANE, tmp_path, mission, "auto", world, [Cue("kill", 10, kill)])
    last = trip.record.track[-1]
    assert last.altitude_m < 2 and math.dist(last.position_m, (-100, 300)) < 10, trip.story
    assert min(sample.position_m[0] for sample in trip.record.track) > -130, trip.story
