"""Failsafes, rally points, a moving home and rewritten items. Where the autopilots disagree, ArduPlane is right."""

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from mission_core.mission.mission import Item
from tests.hil.client import ORIGIN, RTL, connected, item_at, on_both_autopilots

pytestmark = on_both_autopilots
FAR_EAST = item_at(8000, 0)


@pytest.fixture
def plane(autopilot, tmp_path):
    with connected(autopilot, tmp_path) as client:
        client.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT, 5e5)
        client.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_BATTERY_STATUS, 5e5)
        yield client


def set_parameters(plane, **values):
    for name, value in values.items():
        plane.board.set_parameter(name, value)
    plane.wait(0.2)


def target_m(plane):
    plane.wait(1.5)
    target = plane.latest["POSITION_TARGET_GLOBAL_INT"]
    return ORIGIN.to_local(target.lat_int / 1e7, target.lon_int / 1e7)


def is_unhealthy(plane, sensor):
    status = plane.answer("SYS_STATUS")
    return bool(status.onboard_control_sensors_present & ~status.onboard_control_sensors_health & sensor)


def steer_to(plane, point_m):
    assert plane.command(mav.MAV_CMD_DO_REPOSITION, -1, 1, at=point_m) == mav.MAV_RESULT_ACCEPTED
    plane.wait_until(lambda: plane.mode == "GUIDED", 3)


def test_spare_items_are_rewritten_in_flight_and_then_flown(plane):
    plane.take_off(FAR_EAST, RTL, RTL, RTL)
    plane.mav.mission_write_partial_list_send(1, 1, 4, 4)
    assert plane.answer("MISSION_REQUEST", "MISSION_ACK").seq == 4
    plane.send_item(4, item_at(0, 3000))
    assert plane.answer("MISSION_ACK").type == mav.MAV_MISSION_ACCEPTED
    assert target_m(plane) == pytest.approx((8000, 0), abs=2) and plane.read_item(5).command == RTL.command
    plane.mav.mission_set_current_send(1, 1, 4)
    assert target_m(plane) == pytest.approx((0, 3000), abs=2)
    plane.mav.mission_write_partial_list_send(1, 1, 5, 9)
    assert plane.answer("MISSION_REQUEST", "MISSION_ACK").type == mav.MAV_MISSION_ERROR


def test_a_return_follows_home_and_prefers_a_rally_point(plane):
    plane.take_off(FAR_EAST)
    plane.set_mode("RTL")
    plane.command(mav.MAV_CMD_DO_SET_HOME, at=(-500, 300))
    assert target_m(plane) == pytest.approx((-500, 300), abs=2)
    home = plane.latest["HOME_POSITION"]
    assert ORIGIN.to_local(home.latitude / 1e7, home.longitude / 1e7) == pytest.approx((-500, 300), abs=2)
    plane.set_mode("AUTO")
    plane.board.store_rally_points([ORIGIN.to_geodetic(0, -3000), ORIGIN.to_geodetic(0, 2000)], 100)
    plane.wait(1)
    plane.set_mode("RTL")
    assert target_m(plane) == pytest.approx((0, 2000), abs=2)


def test_a_short_rc_failsafe_restores_guided_where_the_aircraft_is(plane):
    plane.take_off(FAR_EAST)
    steer_to(plane, (5000, 0))
    set_parameters(plane, FS_SHORT_ACTN=1, SIM_RC_FAIL=1)
    assert 0.5 < plane.wait_until(lambda: plane.mode == "CIRCLE", 3) < 2.2
    assert plane.latest["HEARTBEAT"].system_status == mav.MAV_STATE_CRITICAL
    set_parameters(plane, SIM_RC_FAIL=0)
    plane.wait_until(lambda: plane.mode == "GUIDED", 3)
    assert target_m(plane)[0] < 1000


def test_a_long_rc_failsafe_can_undo_a_battery_return(plane):
    plane.take_off(FAR_EAST)
    set_parameters(plane, FS_LONG_ACTN=4, BATT_LOW_VOLT=12.59)
    assert 9 < plane.wait_until(lambda: plane.mode == "RTL", 15) < 12
    assert is_unhealthy(plane, mav.MAV_SYS_STATUS_SENSOR_BATTERY)
    assert plane.answer("BATTERY_STATUS").charge_state == mav.MAV_BATTERY_CHARGE_STATE_LOW
    set_parameters(plane, SIM_RC_FAIL=1)
    assert 5 < plane.wait_until(lambda: plane.mode == "AUTO", 10) < 8
    assert is_unhealthy(plane, mav.MAV_SYS_STATUS_SENSOR_RC_RECEIVER)
    set_parameters(plane, SIM_RC_FAIL=0)
    assert set(plane.wait(15, lambda: plane.mode)) == {"AUTO"}


def test_a_breach_can_leave_it_in_guided_where_a_forced_bank_wins(plane):
    plane.take_off(FAR_EAST)
    steer_to(plane, (5000, 0))
    set_parameters(plane, FENCE_ACTION=6, FENCE_RADIUS=600)
    plane.wait(45, lambda: plane.send_bank(0))
    assert plane.mode == "GUIDED" and plane.distance_m() > 800 and is_unhealthy(plane, mav.MAV_SYS_STATUS_GEOFENCE)
    plane.wait_until(lambda: plane.distance_m() < 300, 90)


def fence_shows_on(plane):
    return bool(plane.answer("SYS_STATUS").onboard_control_sensors_enabled & mav.MAV_SYS_STATUS_GEOFENCE)


def test_a_new_fence_type_shows_as_on_and_holds_nothing_until_the_fence_is_switched_on(autopilot, tmp_path):
    with connected(autopilot, tmp_path, FENCE_TYPE=1, FENCE_RADIUS=300) as plane:
        set_parameters(plane, FENCE_TYPE=3)
        plane.take_off(FAR_EAST)
        plane.wait_until(lambda: plane.distance_m() > 500, 60)
        assert plane.mode == "AUTO" and fence_shows_on(plane)
        plane.command(mav.MAV_CMD_DO_FENCE_ENABLE, 0)
        plane.wait(1)
        assert not fence_shows_on(plane)
        plane.mav.param_request_read_send(1, 1, b"FENCE_ENABLE", -1)
        assert plane.answer("PARAM_VALUE", where=lambda each: each.param_id == "FENCE_ENABLE").param_value == 1
        plane.command(mav.MAV_CMD_DO_FENCE_ENABLE, 1, 7)
        plane.wait_until(lambda: plane.mode == "RTL", 3)


def test_a_return_flies_at_the_rally_points_own_height(plane):
    plane.take_off(FAR_EAST)
    plane.board.store_rally_points([ORIGIN.to_geodetic(0, 300)], 20)
    plane.wait(1)
    plane.set_mode("RTL")
    plane.wait(45)
    assert plane.altitude_m == pytest.approx(20, abs=4)


def test_a_second_battery_that_only_warns_raises_the_same_flags(autopilot, tmp_path):
    with connected(autopilot, tmp_path, BATT2_MONITOR=4, BATT2_VOLT_PIN=13, BATT2_CURR_PIN=12) as plane:
        plane.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_BATTERY_STATUS, 1e6)
        plane.take_off(FAR_EAST)
        set_parameters(plane, BATT2_LOW_VOLT=13)
        plane.wait(13)
        states = {(report := plane.answer("BATTERY_STATUS")).id: report.charge_state for _ in range(4)}
        assert states == {0: mav.MAV_BATTERY_CHARGE_STATE_OK, 1: mav.MAV_BATTERY_CHARGE_STATE_LOW}
        assert is_unhealthy(plane, mav.MAV_SYS_STATUS_SENSOR_BATTERY)
        assert (plane.mode, plane.latest["HEARTBEAT"].system_status) == ("AUTO", mav.MAV_STATE_CRITICAL)


def test_setting_item_0_clears_the_count_of_a_jump(plane):
    plane.take_off(item_at(300, 0), item_at(300, 300), Item(mav.MAV_CMD_DO_JUMP, (2, 1, 0, 0)), FAR_EAST)
    plane.wait_until(lambda: plane.item == 5, 200)
    assert plane.command(mav.MAV_CMD_DO_SET_MISSION_CURRENT, 0) == mav.MAV_RESULT_ACCEPTED
    plane.wait_until(lambda: plane.item == 3, 100)
    plane.wait_until(lambda: plane.item != 3, 100)
    assert plane.item == 2
