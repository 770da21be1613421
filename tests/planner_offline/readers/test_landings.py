"""What is kept of the operator's mission, and what is said of the rest."""

import pytest

from mission_core.geo.frame import Origin
from mission_core.mission.waypoints import flight_plan
from planner_offline.exports.ground_station import waypoints_file
from planner_offline.readers.missions import read_own_items
from tests.planner_offline.readers.test_station_files import (
    HIGH,
    HOME,
    LAND,
    LAND_START,
    LOW,
    TAKEOFF,
    commands,
    waypoints,
)
from tests.support import FIXTURES, small_mission

ODD = FIXTURES / "odd_files"


def near(north, height_m):
    return 16, 0, 0, -27.1 + north / 1000, 151.1, height_m


def do(command, first=0, second=0):
    return command, first, second, 0, 0, 0


@pytest.mark.parametrize(
    ("name", "landing", "named"),
    [
        ("parachute_recovery", [(16, 90), (16, 60), (208, 0)], ""),
        ("approach_with_rise", [(16, 90), (178, 0), (16, 29), (16, 30), (21, 0)], "the plan replaces item 2"),
        ("landing_two_entries", [(189, 60), (16, 60), (16, 30), (21, 0)], "item 3: begins a landing 7.8 km from"),
        ("landing_with_extras", [(189, 0), (16, 60), (177, 0), (16, 45), (16, 30), (21, 0)], "items 9-12: a fence"),
        ("jump_in_kept_items", [(16, 80), (16, 35), (21, 0)], "item 1: jumps out of the takeoff"),
    ],
)
def test_odd_missions(caplog, name, landing, named):
    own = read_own_items(ODD / f"{name}.waypoints")
    assert (commands(own.takeoff), [(item.command, item.altitude_m) for item in own.landing]) == ([22], landing)
    assert named in caplog.text


def test_an_item_number_follows_its_item_into_the_export_and_back(save, caplog):
    own = read_own_items(ODD / "landing_with_extras.waypoints")
    assert "DO_SET_MISSION_CURRENT (224)" in caplog.text and "item 5: its jump to item 7 is renumbered" in caplog.text
    mission = small_mission(origin=Origin(*own.home), landing_items=own.landing)
    items = flight_plan(mission).items
    jump = items[items.index(own.landing[1]) + 1]
    assert (jump.command, items[int(jump.params[0])]) == (177, own.landing[4])
    assert read_own_items(save("m", waypoints_file(mission))).landing[:-1] == own.landing


@pytest.mark.parametrize(
    ("items", "heights_m"),
    [
        ([near(12, 100), near(9, 40), near(6, 40), near(4, 45), near(2, 20), LAND], [100, 40, 40, 45, 20, 0]),
        ([HIGH, near(9, 40), near(6, 40), LAND], [40, 40, 0]),  # the survey's last point is 11 km off
        ([near(9, 30), near(6, 30), near(3, 30), LAND], [30, 30, 0]),
        ([near(9, 60), do(93, 5), near(3, 30), LAND, (30, 1, 0, 0, 0, 50), near(9, 60)], [60, 0, 30, 0, 50, 60]),
        ([near(3, 60), do(223), do(208, 2), near(0, 60), HIGH], [60, 0, 0, 60]),
        ([LAND_START, HIGH, LAND, LAND_START, near(-8, 50), LAND], [0, 50, 0]),
        ([LAND_START, HIGH, near(3, 30), LAND, LAND_START, near(8, 50), do(177, 4, -1)], [0, 50, 0, 30, 0]),
        ([LAND_START, LOW, LAND, do(177, 1, -1), (5100, 0, 0, -27.1, 151.1, 80)], [0, 30, 0]),
    ],
    ids=["circuit", "far survey", "level", "go-around", "parachute", "two ends", "shared final", "restart"],
)
def test_the_whole_approach_and_recovery_are_kept(save, items, heights_m):
    own = read_own_items(save("m", waypoints(HOME, TAKEOFF, *items)))
    assert [item.altitude_m for item in own.landing] == heights_m


def test_each_command_that_is_dropped_is_named(save, caplog):
    read_own_items(save("m", waypoints(HOME, TAKEOFF, do(208, 1), HIGH, do(183, 9), do(183, 9), HIGH, LOW, LAND)))
    assert "keeps item 1 as the take-off and items 6-8 as the landing; the plan replaces items 2-5" in caplog.text
    assert "item 2: DO_PARACHUTE is left out" in caplog.text and "items 4-5: DO_SET_SERVO is left out" in caplog.text
