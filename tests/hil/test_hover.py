"""A quadplane's hover on the built-in autopilot."""

import dataclasses

import pytest
from msgspec.structs import replace

from hil.simulation.flight import fly_in_process
from hil.world.world import World
from mission_core.mission.overheads import climb_j, hover_of
from tests.support import small_mission


def test_the_pack_pays_for_both_hovers_and_the_climb():
    airframe = replace(small_mission().job.airframe, vtol=True, battery_wh=100.0)
    mission = small_mission(airframe=airframe)
    world, hover = World.of(mission.job), hover_of(mission.job)
    plane = fly_in_process(mission, dataclasses.replace(world, model="plane"))
    quadplane = fly_in_process(mission, world)
    extra_j = hover.power_w * (hover.takeoff_s + hover.landing_s)
    drawn_j = 1e3 * plane.energy_kj + climb_j(airframe, mission.job.altitude_m)
    assert (1 - plane.battery_fraction) * 360e3 == pytest.approx(drawn_j, rel=0.03)
    assert (plane.battery_fraction - quadplane.battery_fraction) * 360e3 == pytest.approx(extra_j, rel=0.03)
    assert quadplane.energy_kj == pytest.approx(plane.energy_kj, rel=0.01)  # as the plan's figure, it has no hover
