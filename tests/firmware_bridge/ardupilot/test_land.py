"""`upload` and `check` for a mission that goes round a hill."""

import re

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from hil.world.hills import Hill
from mission_core.errors import FellShort
from planner_offline.plan import plan
from planner_offline.summary import warnings as plan_warnings
from tests.coasts import ORIGIN, cones, island_mission, job_on
from tests.firmware_bridge.ardupilot.test_check import alter, problems
from tests.firmware_bridge.ardupilot.test_settings import change
from tests.hil.test_return_paths import LANDING


@pytest.fixture
def rig(make_rig):
    return make_rig(island_mission(), {"RTL_AUTOLAND": 0})


@pytest.mark.parametrize(("found", "left", "was"), [(0, 4, 0), (3, 4, 3), (1, 1, None), (4, 4, None)])
def test_upload_turns_the_return_paths_on_unless_that_would_undo_an_automatic_landing(rig, found, left, was):
    change(rig, {"RTL_AUTOLAND": found})
    assert rig.upload().rtl_autoland_was == was and rig.vehicle.parameters["RTL_AUTOLAND"] == left
    assert list(problems(rig)) == ["RTL_AUTOLAND"] * (left != 4)


def test_an_arduplane_that_has_no_return_paths_is_refused_by_both(loaded):
    alter(loaded, mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION, flight_sw_version=0x040601FF)
    assert list(problems(loaded)) == ["failsafe return"]
    with pytest.raises(FellShort, match=r"4\.6\.1 cannot fly.*return_path = false.*untouched"):
        loaded.upload()


@pytest.mark.parametrize(
    "changes",
    [{"RTL_AUTOLAND": 0}, {"RTL_AUTOLAND": 3}, {"FENCE_ACTION": 6}, {"BATT_FS_LOW_ACT": 2}],
)
def test_a_setting_that_flies_straight_home_is_no_go(make_rig, changes):
    rig = make_rig(island_mission(LANDING), {"RTL_AUTOLAND": 0})
    rig.upload()
    assert not problems(rig)
    change(rig, changes)
    assert list(problems(rig)) == list(changes)


def test_with_no_return_path_rally_points_must_be_seen_from_the_whole_flight(make_rig):
    rig = make_rig(island_mission(flight="return_path = false"))
    assert rig.upload().rtl_autoland_was is None and list(problems(rig)) == ["failsafe return"]
    rig.set_rally(ORIGIN.to_geodetic(3000, 0))
    assert list(problems(rig)) == ["failsafe return"]
    rig.set_rally(ORIGIN.to_geodetic(1500, 1500), ORIGIN.to_geodetic(1500, -1500))
    assert not problems(rig)
    change(rig, {"RALLY_LIMIT_KM": 0.3})
    assert list(problems(rig)) == ["failsafe return"]


def test_a_return_may_clear_the_ground_by_the_height_that_plan_names(make_rig, tmp_path):
    job = job_on(
        tmp_path,
        cones(Hill(1500, 0, 600, 90)),
        buoys=[(3000, 2000), (4500, 0), (3000, -2000)],
        flight="return_path = false",
    )
    mission = plan(job)
    named_m = int(re.search(r"RTL_ALTITUDE (\d+) or rally points", plan_warnings(mission)[0])[1])
    assert 90 + 50 <= named_m <= 170
    rig = make_rig(mission)
    rig.upload()
    for height_m, wrong in ((-1, ["failsafe return"]), (120, ["failsafe return"]), (named_m, [])):
        change(rig, {"RTL_ALTITUDE": height_m})
        assert list(problems(rig)) == wrong


def test_a_return_may_not_descend_onto_ground_that_the_flight_clears(make_rig, tmp_path):
    rig = make_rig(plan(job_on(tmp_path, cones(Hill(1500, 0, 900, 48)), buoys=[(3500, 0)])))
    rig.upload()
    assert not problems(rig)
    change(rig, {"RTL_ALTITUDE": 40})
    assert list(problems(rig)) == ["failsafe return"]


@pytest.mark.parametrize(("found_m", "is_go"), [(-30, False), (-10, True), (60, True)])
def test_a_home_far_lower_than_planned_is_no_go(loaded, found_m, is_go):
    alter(loaded, mav.MAVLINK_MSG_ID_HOME_POSITION, altitude=1000 * found_m)
    assert list(problems(loaded)) == ["home elevation"] * (not is_go)
