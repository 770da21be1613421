"""The battery's faults that its gauge does not show, flown until the charge turns the aircraft back."""

import pytest

from hil.procedure.faults import drag, pack_part_used, pack_tired
from hil.procedure.testbed import Cue
from tests.hil.test_getting_home import Trip, endless, everywhere, mission_to


@everywhere
@pytest.mark.parametrize("fault", [pack_tired, pack_part_used, drag])
def test_a_pack_that_gives_less_than_planned_brings_the_aircraft_home(where, tmp_path, fault):
    mission = mission_to(2000.0, battery_wh=30.0)
    trip = Trip(where, tmp_path, mission, "guided", endless(mission), [Cue(fault.__name__, 0, fault)])
    trip.is_home_with_its_reserve()
    assert not trip.result.complete, trip.story
