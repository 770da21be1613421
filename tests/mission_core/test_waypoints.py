from dataclasses import replace

import numpy as np
import pytest
import shapely

from mission_core.errors import FellShort
from mission_core.geo.airspace import Airspace, Circle, Fence
from mission_core.mission import waypoints
from mission_core.mission.mission import Item
from mission_core.mission.waypoints import DO_JUMP, NAV_LOITER_TURNS, NAV_RETURN_TO_LAUNCH, NAV_TAKEOFF, flight_plan
from tests.support import small_mission

ISLAND = Fence(keep_out=(Circle(130, 150, 60),))


def flown_from(plan, item):
    """The items that an autopilot with no daemon passes through, until RTL."""
    left, flown = {}, []
    while plan.items[item].command != NAV_RETURN_TO_LAUNCH:
        if plan.items[item].command == DO_JUMP and left.setdefault(item, plan.items[item].params[1]) > 0:
            left[item], item = left[item] - 1, int(plan.items[item].params[0])
        else:
            flown.append(item)
            item += 1
    return flown


def test_a_lap_is_stored_once_and_flown_its_count():
    few, many = flight_plan(small_mission(laps=2)), flight_plan(small_mission(laps=900))
    assert len(few.items) == len(many.items)
    assert many.items[1].command == NAV_TAKEOFF
    assert flown_from(many, 1).count(many.segment_items[1].start) == 900


def test_chords_stay_close_to_the_path():
    mission = small_mission()
    path = shapely.points(mission.unrolled().dense()[0].reshape(-1, 2))
    assert shapely.distance(shapely.MultiLineString(flight_plan(mission).polylines_m[:5]), path).max() < 5


def test_from_every_item_the_aircraft_gets_home_around_the_keep_out():
    mission = small_mission(fence=ISLAND)
    plan, airspace = flight_plan(mission), Airspace(ISLAND)
    assert len(plan.exits) > 1
    for item in plan.positions_m:
        points = [plan.positions_m[i] for i in flown_from(plan, item) if i in plan.positions_m]
        assert airspace.is_clear([*points, mission.job.home_m], 25)


def test_a_path_through_a_keep_out_is_refused():
    with pytest.raises(FellShort, match="keep-out"):
        flight_plan(small_mission(fence=Fence(keep_out=(Circle(200, 0, 50),))))


def test_the_operators_items_stand_around_the_path_with_their_jumps_moved():
    takeoff = (Item(NAV_TAKEOFF, altitude_m=40),)
    landing = (Item(189), Item(16, lat=24.401, lon=118.2, altitude_m=50), Item(DO_JUMP, (1, 2, 0, 0)), Item(21))
    plan = flight_plan(small_mission(takeoff_items=takeoff, landing_items=landing))
    start = plan.exits[0].item + 1
    assert plan.items[1].altitude_m == 40
    assert [item.command for item in plan.items[start : start + 5]] == [189, 16, DO_JUMP, 21, NAV_RETURN_TO_LAUNCH]
    assert plan.items[start + 2].params[:2] == (start + 1, 2)


@pytest.mark.parametrize(
    ("landing", "commands", "height_m"),
    [
        ((Item(189), Item(16, lat=24.41, lon=118.2, altitude_m=50), Item(21)), [16, 189, 16, 21], 50),
        ((Item(189), Item(31, lat=24.41, lon=118.2, altitude_m=50), Item(21)), [16, 189, 31, 21], 100),
        ((Item(85, lat=24.41, lon=118.2),), [16, 178, 85], 100),
        ((Item(16, lat=24.41, lon=118.2, altitude_m=50), Item(189), Item(21)), [16, 189, 21], 50),
    ],
)
def test_a_waypoint_at_the_landings_first_place_comes_before_the_landing_sequence(landing, commands, height_m):
    plan = flight_plan(small_mission(landing_items=landing))
    ending = plan.items[plan.exits[0].item : plan.return_items.stop - 1]
    assert [item.command for item in ending] == commands
    assert (ending[0].lat, ending[0].lon, ending[0].altitude_m) == (24.41, 118.2, height_m)
    assert plan.items[plan.gate_item].lat == 24.41 != plan.items[plan.gate_item + 1].lat


def test_round_laps_beyond_the_autopilots_jumps_become_loiter_items():
    mission = small_mission(laps=3)
    out, lap, *rest = mission.segments
    plan = flight_plan(replace(mission, segments=(out, *[lap] * (waypoints.MAX_JUMPS + 1), *rest)))
    circle = plan.items[plan.segment_items[1].start]
    assert (circle.command, circle.params[0], circle.params[2]) == (NAV_LOITER_TURNS, 3, -150)
    assert np.allclose(plan.positions_m[plan.segment_items[1].start], (400, 150), atol=2)


def test_a_path_too_long_for_the_autopilot_is_refused():
    mission = small_mission()
    with pytest.raises(FellShort, match="650"):
        flight_plan(replace(mission, segments=(mission.segments[2],) * 250))
