"""Settings that look safe and are not: before launch, and in flight."""

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.ardupilot.preflight.survey import parameter_names
from mission_core.mission.mission import Item
from tests.firmware_bridge.ardupilot.rig import Hand
from tests.firmware_bridge.ardupilot.test_check import alter, problems
from tests.support import small_mission

LANDING = (Item(189), Item(16, lat=24.4025, lon=118.1985, altitude_m=50), Item(21, lat=24.4, lon=118.2))
SECOND = {"BATT2_MONITOR": 4}
AS_4_7 = {"SYSID_MYGCS": None, "MAV_GCS_SYSID": 255, "MAV_GCS_SYSID_HI": 0}


def change(rig, changes):
    """None takes a parameter away."""
    values = rig.vehicle.parameters
    values.update(changes)
    for name in [name for name, value in values.items() if value is None]:
        del values[name]


def warnings(rig):
    return [each.subject for each in rig.check(radio="loop://", store=rig.store, has_fleet_key=True).warnings]


@pytest.mark.parametrize(
    ("changes", "wrong"),
    [
        ({**SECOND, "BATT2_FS_LOW_ACT": 3, "BATT2_FS_CRT_ACT": 5}, ["BATT2_FS_LOW_ACT", "BATT2_FS_CRT_ACT"]),
        ({**SECOND, "BATT2_FS_CRT_ACT": 1}, []),
        ({"BATT2_FS_LOW_ACT": 3}, []),
        ({"BATT7_MONITOR": 11, "BATT7_FS_LOW_ACT": 0, "BATT7_FS_CRT_ACT": 3}, ["BATT7_FS_CRT_ACT"]),
        ({"Q_ENABLE": None, "BATT_FS_LOW_ACT": 4, "BATT_FS_CRT_ACT": 6}, ["BATT_FS_LOW_ACT", "BATT_FS_CRT_ACT"]),
        ({"BATT_MONITOR": 30}, []),
        ({"ARSPD_OPTIONS": 3}, ["ARSPD_OPTIONS"]),
        ({"ARSPD_OPTIONS": 10, "ARSPD_WIND_GATE": 0}, ["ARSPD_WIND_GATE", "ARSPD_OPTIONS"]),
        ({"ARSPD_OPTIONS": 3, "ARSPD_WIND_GATE": None}, []),
        ({"FENCE_ACTION": 6, "FENCE_RET_ALT": 5}, ["FENCE_RET_ALT"]),
        ({"FENCE_ACTION": 6}, []),
        ({"FENCE_TYPE": 14, "FENCE_ALT_MIN": 60, "RTL_ALTITUDE": 50}, ["FENCE_ALT_MIN"]),
        ({**AS_4_7, "MAV_GCS_SYSID": 0, "MAV_GCS_SYSID_HI": 9}, ["MAV_GCS_SYSID_HI"]),
        ({**AS_4_7, "MAV_GCS_SYSID": 250, "MAV_GCS_SYSID_HI": 255, "GUIDED_TIMEOUT": 3}, []),
        ({**AS_4_7, "GUIDED_TIMEOUT": 10}, ["GUIDED_TIMEOUT"]),
        ({**AS_4_7, "GUIDED_TIMEOUT": 0}, ["GUIDED_TIMEOUT"]),
        ({**AS_4_7, "FENCE_TYPE": 7, "FENCE_ALT_MAX_TP": 1}, []),
        ({**AS_4_7, "FENCE_TYPE": 7, "FENCE_ALT_MAX_TP": 0}, ["FENCE_ALT_MAX"]),
        ({**AS_4_7, "FENCE_TYPE": 14, "FENCE_ALT_MIN": 320, "FENCE_ALT_MIN_TP": 0}, []),
        ({**AS_4_7, "FENCE_TYPE": 7, "FENCE_ALT_MAX_TP": 3}, ["FENCE_ALT_MAX_TP"]),
    ],
)
def test_settings_at_a_home_300_m_above_the_sea(loaded, changes, wrong):
    alter(loaded, mav.MAVLINK_MSG_ID_HOME_POSITION, altitude=300_000)
    change(loaded, changes)
    assert list(problems(loaded, steer="guided")) == wrong
    asked = {message.param_id for message in loaded.commands("PARAM_REQUEST_READ")} & loaded.vehicle.parameters.keys()
    assert asked - {"MAV_GCS_SYSID"} <= set(parameter_names())


@pytest.mark.parametrize(
    ("changes", "warned"),
    [
        ({"FS_SHORT_ACTN": 1, "FS_LONG_ACTN": 0}, ["FS_SHORT_ACTN"]),
        ({"FS_SHORT_ACTN": 1}, []),
        ({**SECOND, "BATT2_CAPACITY": 9000}, ["battery BATT2"]),
        ({"ARSPD_WIND_MAX": 4, "AHRS_EKF_TYPE": 2}, ["AHRS_EKF_TYPE", "ARSPD_WIND_MAX"]),
    ],
)
def test_settings_that_may_not_do_what_was_meant(loaded, changes, warned):
    change(loaded, changes)
    assert warnings(loaded) == warned


def test_a_motors_pack_on_the_second_monitor_is_no_go(loaded):
    change(loaded, {**SECOND, "BATT_CAPACITY": 1000, "BATT_LOW_MAH": 100, "BATT2_CAPACITY": 4800})
    assert problems(loaded)["BATT_CAPACITY"].why.endswith("put the motor's pack on the first monitor")


def test_no_return_may_begin_the_landing_sequence_at_sea(make_rig):
    rig = make_rig(small_mission(landing_items=LANDING))
    rig.upload()
    found = {}
    for value in range(5):
        change(rig, {"RTL_AUTOLAND": value})
        found[value] = list(problems(rig))
    assert found == {0: ["RTL_AUTOLAND"], 1: [], 2: ["RTL_AUTOLAND"], 3: [], 4: []}
    change(rig, {"BATT_FS_CRT_ACT": 2})
    assert warnings(rig) == ["BATT_FS_CRT_ACT"]


@pytest.mark.parametrize(
    ("frame", "height_m", "is_go"),
    [(3, 3, False), (3, 60, True), (3, 250, False), (0, 303, False), (0, 360, True), (10, 3, False), (10, 60, True)],
)
def test_a_rally_points_own_height(loaded, frame, height_m, is_go):
    alter(loaded, mav.MAVLINK_MSG_ID_HOME_POSITION, altitude=300_000)
    change(loaded, {"FENCE_TYPE": 7})
    loaded.set_rally((24.401, 118.2), frame=frame, height_m=height_m)
    assert list(problems(loaded)) == ["rally point 1"] * (not is_go)


@pytest.mark.parametrize(
    ("report", "actual"),
    [({"flags": 167}, "no position"), ({"compass_variance": 1.4}, "compass variance 1.4")],
)
def test_an_ekf_that_is_not_ready_is_no_go_unless_it_has_no_compass_to_align_by(loaded, report, actual):
    alter(loaded, mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT, **report)
    assert {name: each.actual for name, each in problems(loaded).items()} == {"EKF": actual}
    change(loaded, {"COMPASS_USE": 0})
    assert warnings(loaded) == ["EKF"]


def test_the_daemon_is_ready_once_the_ekf_has_settled(loaded):
    alter(loaded, mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT, flags=167)
    loaded.at(8, lambda: alter(loaded, mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT, flags=831))
    loaded.fly(until_s=15)
    assert [text for text in loaded.texts() if "ready" in text][-2:] == [
        "buoyhawk: not ready: 1 problem",
        "buoyhawk: ready: small",
    ]


@pytest.mark.parametrize(("auto", "wrong"), [(0, ["fence switch"]), (1, []), (3, [])])
def test_a_fence_that_is_switched_off_is_no_go_unless_the_launch_turns_it_on(make_rig, auto, wrong):
    rig = make_rig(parameters={"FENCE_AUTOENABLE": auto})
    rig.vehicle.fence.switch(False)
    rig.upload()
    assert list(problems(rig)) == wrong
    rig.fly(until_s=rig.now + 5)
    assert rig.commands("DO_FENCE_ENABLE") == [] and not rig.vehicle.fence.enforced


def test_a_take_off_that_turns_the_fence_off_is_no_go(make_rig):
    rig = make_rig(small_mission(takeoff_items=(Item(22, altitude_m=30), Item(mav.MAV_CMD_DO_FENCE_ENABLE))))
    rig.upload()
    assert list(problems(rig)) == ["take-off"]


@pytest.mark.parametrize("by", ["nothing", "upload", "fly"])
def test_a_new_fence_type_is_put_into_effect(make_rig, by):
    rig = make_rig(parameters={"FENCE_TYPE": 1, "FENCE_RADIUS": 250})
    rig.upload()
    rig.at(rig.now + 3, lambda: rig.from_ground(mav.MAVLink_param_set_message(1, 1, b"FENCE_TYPE", 11, 9)))
    rig.fly(until_s=rig.now + 5) if by == "fly" else rig.run(5)
    if by == "upload":
        rig.upload()
    assert not rig.vehicle.fence.enforced & 8, "a floor would be breached on the ground"
    rig.launch()
    rig.run(35)
    assert rig.vehicle.mode == ("AUTO" if by == "nothing" else "RTL")


def said(rig):
    return [text.removeprefix("buoyhawk: ") for text in rig.texts() if "fence is" in text or "unsafe" in text]


def test_what_is_turned_off_in_flight_is_said_once_and_left_off(launching):
    rig = launching
    rig.at(30, lambda: rig.vehicle.fence.switch(False))
    rig.at(36, lambda: rig.vehicle.fence.switch(True))
    rig.at(38, lambda: change(rig, {"FS_LONG_ACTN": 2}))  # with no announcement
    rig.at(55, lambda: rig.from_ground(mav.MAVLink_param_set_message(1, 1, b"FENCE_TYPE", 2, 9)))
    rig.fly(until_s=60)
    assert said(rig) == [
        "the fence is off",
        "the fence is on again",
        "unsafe setting: FS_LONG_ACTN is 2, not 0 (carry on) or 1 (RTL)",
        "unsafe setting: FENCE_TYPE is 2, not 6",
    ]
    assert rig.commands({"DO_FENCE_ENABLE", "PARAM_SET"}, since_s=10) == []


def test_a_fence_that_comes_on_after_the_take_off_raises_no_alarm(make_rig):
    rig = make_rig(parameters={"FENCE_ENABLE": 0, "FENCE_AUTOENABLE": 1})
    rig.upload()
    rig.at(10, rig.launch)
    rig.fly(until_s=40)
    assert said(rig) == [] and rig.vehicle.fence.enforced


def test_a_daemon_restarted_in_the_air_learns_the_settings_before_it_judges_them(make_rig):
    rig = make_rig(small_mission(laps=9), {"FENCE_ENABLE": 0, "FENCE_AUTOENABLE": 3, "BATT_FS_LOW_ACT": 4})
    rig.upload()
    change(rig, {"MIN_GROUNDSPEED": 0})
    hand = Hand(rig)
    for _ in range(50):
        hand.decide()
    assert hand.told == ["unsafe setting: MIN_GROUNDSPEED is 0, not above 0"]


@pytest.mark.parametrize("action", [0, 1])
def test_a_second_battery_ends_the_sortie_only_if_its_failsafe_acts(hand, action):
    change(hand.rig, {**SECOND, "BATT2_LOW_VOLT": 13, "BATT2_FS_LOW_ACT": action})
    for _ in range(32):
        hand.decide()
    last = hand.news[-1].vehicle
    assert hand.rig.vehicle.failsafes.second_battery
    assert (last.battery_failsafe, last.rc_lost, last.mode) == (bool(action), False, "RTL" if action else "AUTO")


def test_the_motors_failsafe_and_a_short_rc_failsafe_are_seen_through_a_second_batterys_warning(hand):
    change(hand.rig, {**SECOND, "BATT2_LOW_VOLT": 13, "FS_SHORT_ACTN": 1})
    hand.wait(12)
    hand.decide(set_mode="GUIDED", park_m=(10, 20))
    for failed in (1, 0):
        change(hand.rig, {"SIM_RC_FAIL": failed})
        hand.wait(2)
        hand.decide()
    hand.wait(3)
    assert hand.helm.state().mode == "GUIDED" and abs(hand.rig.vehicle.leg.end_m - (10 + 20j)) < 1
    assert not hand.helm.state().battery_failsafe
    change(hand.rig, {"BATT_LOW_MAH": 1e6})
    hand.wait(3)
    assert hand.helm.state().battery_failsafe
