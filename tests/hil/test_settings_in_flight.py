"""The real daemon on ArduPlane. tests/firmware_bridge/ardupilot/test_settings.py has the same without it."""

import dataclasses

import pytest

from hil.world.world import World
from tests.hil.test_getting_home import Trip, mission_to, setting
from tests.support import ARDUPLANE, needs_arduplane

pytestmark = [needs_arduplane, pytest.mark.arduplane]


@pytest.mark.parametrize("action", [0, 1])
def test_a_second_battery_ends_the_sortie_only_if_it_acts_and_a_fence_turned_off_is_told(tmp_path, action):
    mission = mission_to(1500.0)
    second = {"BATT2_MONITOR": 4, "BATT2_VOLT_PIN": 13, "BATT2_CURR_PIN": 12, "BATT2_FS_LOW_ACT": action}
    world = dataclasses.replace(World.of(mission.job), parameters=second)
    trip = Trip(ARDUPLANE, tmp_path, mission, "guided", world, [setting(15, BATT2_LOW_VOLT=13, FENCE_ENABLE=0)])
    assert trip.result.home and trip.result.complete == (action == 0), trip.story
    assert trip.when("the autopilot's battery failsafe" if action else "returning: all collected")
    assert max(trip.when("the fence is off"), trip.when("unsafe setting: FENCE_ENABLE is 0")) < 25, trip.story
