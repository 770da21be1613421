import os
from pathlib import Path

import pytest
from msgspec.structs import replace
from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.ardupilot.preflight.computer import (
    check_disk,
    check_radio_opens,
    check_radio_port,
    check_radio_rate,
    check_serial_port,
)
from mission_core.formats.mission_file import encode_mission
from mission_core.geo.airspace import Circle, Fence
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Buoy, Item
from tests.firmware_bridge.ardupilot.rig import name_of
from tests.support import small_job, small_mission

READS = {"HEARTBEAT", "PARAM_REQUEST_READ", "REQUEST_MESSAGE", "FILE_TRANSFER_PROTOCOL"}
READS |= {"MISSION_REQUEST_LIST", "MISSION_REQUEST_INT", "MISSION_ACK"}
WRONG = {
    "ARSPD_USE": 0,
    "AIRSPEED_MIN": 18,
    "AIRSPEED_MAX": 21,
    "ROLL_LIMIT_DEG": 10,
    "NAVL1_PERIOD": 15,
    "WP_RADIUS": 50,
    "MIS_RESTART": 1,
    "MIN_GROUNDSPEED": 0,
    "BATT_MONITOR": 0,
    "BATT_FS_LOW_ACT": 0,
    "BATT_LOW_VOLT": 0,
    "RTL_ALTITUDE": 5,
    "FS_GCS_ENABL": 4,
    "FENCE_ENABLE": 0,
    "FENCE_ACTION": 0,
    "FENCE_RADIUS": 300,
    "FENCE_ALT_MAX": 90,
    "FS_SHORT_ACTN": 2,
    "FS_LONG_ACTN": 2,
    "SYSID_MYGCS": 1,
}


def problems(rig, **options):
    return {finding.subject: finding for finding in rig.check(**options).problems}


def alter(rig, kind, **fields):
    """Change what the autopilot reports in one kind of message."""
    build = rig.node._telemetry.builders[kind]
    rig.node._telemetry.builders[kind] = lambda: (message := build(), vars(message).update(fields))[0]


@pytest.mark.parametrize("loss", [0, 0.2])
def test_the_bench_is_go_and_is_left_as_it_was(loaded, tmp_path, loss):
    loaded.loss = loss
    assert loaded.check(radio="loop://", store=tmp_path / "new", has_fleet_key=True).findings == ()
    assert {name_of(message) for _, message in loaded.sent} <= READS
    assert not (tmp_path / "new").exists()


def test_no_fleet_key_is_a_warning(loaded):
    verdict = loaded.check()
    assert verdict.problems == []
    assert "fleet key" in [warning.subject for warning in verdict.warnings]


def test_every_wrong_parameter_is_listed_at_once_with_both_values(loaded):
    loaded.vehicle.parameters.update(WRONG, FENCE_TYPE=7)
    found = problems(loaded)
    assert {name: found[name].actual for name in WRONG} == {name: str(value) for name, value in WRONG.items()}
    assert str(found["AIRSPEED_MIN"]).startswith("AIRSPEED_MIN: expected at most 14.4, the plan's slowest, found 18;")


def test_loose_navigation_only_warns_when_the_daemon_banks(loaded):
    loaded.vehicle.parameters["NAVL1_PERIOD"] = 17
    assert problems(loaded, steer="guided") == {}


def test_old_and_new_parameter_names_are_read(loaded):
    values = loaded.vehicle.parameters
    for name in ("AIRSPEED_MIN", "AIRSPEED_MAX", "ROLL_LIMIT_DEG", "SYSID_MYGCS"):
        del values[name]
    values.update(ARSPD_FBW_MIN=12, ARSPD_FBW_MAX=28, LIM_ROLL_CD=1000, MAV_GCS_SYSID=1)
    loaded.vehicle.step = lambda: vars(loaded.vehicle).update(steps=loaded.vehicle.steps + 1)  # it flies by the new
    found = {subject: finding.actual for subject, finding in problems(loaded).items()}
    assert found == {"ROLL_LIMIT_DEG": "10 (LIM_ROLL_CD 1000)", "SYSID_MYGCS": "1 (MAV_GCS_SYSID 1)"}


def test_sensors_version_and_battery(loaded):
    alter(loaded, mav.MAVLINK_MSG_ID_SYS_STATUS, onboard_control_sensors_health=0, battery_remaining=22)
    alter(loaded, mav.MAVLINK_MSG_ID_GPS_RAW_INT, fix_type=1)
    alter(loaded, mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION, flight_sw_version=0x030908FF)
    found = {subject: finding.actual for subject, finding in problems(loaded).items()}
    assert found == {
        "airspeed sensor": "unhealthy",
        "battery": "22%",
        "battery monitor": "unhealthy",
        "GPS": "fix type 1",
        **dict.fromkeys(("gyroscope", "accelerometer", "barometer", "compass", "EKF"), "unhealthy"),
        "ArduPlane version": "3.9.8",
    }


@pytest.mark.parametrize(
    ("changes", "steer", "wrong"),
    [
        ({"FS_GCS_ENABL": 3}, "auto", []),
        ({"FS_GCS_ENABL": 3}, "guided", ["FS_GCS_ENABL"]),
        ({"FENCE_ACTION": 8, "FS_SHORT_ACTN": 5}, "auto", ["FENCE_ACTION", "FS_SHORT_ACTN"]),
        ({"BATT_FS_LOW_ACT": 4, "FENCE_ENABLE": 0, "FENCE_AUTOENABLE": 3}, "auto", []),
        ({"BATT_MONITOR": 11, "BATT_LOW_TIMER": 0}, "auto", ["BATT_MONITOR", "BATT_LOW_TIMER"]),
        ({"AIRSPEED_MIN": 0, "ROLL_LIMIT_DEG": 120}, "auto", ["airspeed limits", "ROLL_LIMIT_DEG"]),
        ({"BATT_CAPACITY": 2500}, "auto", ["BATT_CAPACITY"]),
        ({"BATT_LOW_MAH": 0, "BATT_LOW_VOLT": 0}, "auto", ["BATT_LOW_MAH"]),
        ({"BATT_LOW_VOLT": 13.2}, "auto", ["battery voltage"]),
        ({"Q_ENABLE": 1, "Q_GUIDED_MODE": 0, "Q_RTL_MODE": 3, "Q_OPTIONS": 1 << 16}, "auto", ["Q_OPTIONS"]),
        ({"Q_ENABLE": 1, "Q_GUIDED_MODE": 0, "Q_RTL_MODE": 1, "Q_OPTIONS": 1 << 16}, "guided", []),
    ],
)
def test_only_listed_values_are_allowed(loaded, changes, steer, wrong):
    loaded.vehicle.parameters.update(changes)
    assert list(problems(loaded, steer=steer)) == wrong


def test_a_half_empty_pack_that_the_gauge_calls_full(make_rig):
    rig = make_rig(small_mission(laps=14))
    rig.upload()
    assert problems(rig) == {}
    rig.vehicle.pack.charge = 0.45
    assert problems(rig)["battery voltage"].actual == "11.5 V, about 46% on 3 cells"


@pytest.mark.parametrize(("speed_cm_per_s", "wrong"), [(0, ["home position"]), (300, [])])
def test_only_a_ship_under_way_may_have_left_the_planned_home(loaded, speed_cm_per_s, wrong):
    loaded.vehicle.set_home(-700j)
    alter(loaded, mav.MAVLINK_MSG_ID_GPS_RAW_INT, vel=speed_cm_per_s)
    assert list(problems(loaded)) == wrong


def test_an_aircraft_with_no_mission(rig):
    assert list(problems(rig)) == ["mission file on the autopilot"]


def test_a_damaged_uploaded_file(loaded):
    loaded.node._files._files[b"/mission.bhm"][40] ^= 1
    assert "checksum" in problems(loaded)["mission file on the autopilot"].actual


def test_an_edited_waypoint(loaded):
    items = loaded.vehicle.mission.items
    items[7] = replace(items[7], lat=24.5)
    assert problems(loaded)["waypoints, item 7"].actual.startswith("24.5000000")


def test_another_mission_than_the_uploaded_one(loaded, tmp_path):
    other = small_mission(origin=Origin(24.41, 118.2), fence=Fence(keep_out=(Circle(1500, 0, 50),)))
    (tmp_path / "other.bhm").write_bytes(encode_mission(other))
    found = problems(loaded, mission=tmp_path / "other.bhm")
    assert {"mission file on the autopilot", "fence", "home position"} < found.keys()
    assert found["home position"].actual == "24.400000, 118.200000, 1112 m away"


def test_a_fence_left_from_an_earlier_mission_that_the_path_crosses(loaded):
    away = {"origin": Origin(24.41, 118.2), "fence": Fence(keep_in=(Circle(300, 150, 600),))}
    loaded.upload(encode_mission(small_mission(**away)))
    loaded.upload()
    assert list(problems(loaded)) == ["the autopilot's fence"]


def test_an_enabled_fence_that_holds_nothing(loaded):
    loaded.vehicle.parameters["FENCE_TYPE"] = 4
    assert list(problems(loaded)) == ["FENCE_TYPE"]


def test_this_computer_is_checked_even_when_the_aircraft_is_silent(rig, tmp_path):
    rig.loss = 1
    assert list(problems(rig, radio=str(tmp_path / "ttyUSB9"))) == ["autopilot", "radio"]


def test_the_disk(tmp_path):
    (tmp_path / "file").touch()
    assert "not a folder" in next(check_disk(tmp_path / "file" / "store", None)).actual
    huge = small_mission(buoys=(Buoy(1, 400, 150, 8e11),))
    assert next(check_disk(tmp_path, huge)).expected.startswith("100000000050 MB free")


def test_a_plan_faster_than_the_radios_port():
    assert "radio.max_rate_bps = 46080" in next(check_radio_rate("/dev/ttyUSB0", 57600, small_mission())).why
    capped = small_mission(radio=replace(small_job().radio, max_rate_bps=46080))
    assert list(check_radio_rate("/dev/ttyUSB0", 57600, capped)) == []


def test_radio_and_autopilot_on_one_port():
    far, near = os.openpty()
    assert list(check_radio_opens(os.ttyname(near), 57600, "udpin:127.0.0.1:14550")) == []
    assert next(check_radio_port(os.ttyname(near), os.ttyname(near))).expected == "a port of its own"
    os.close(far)
    os.close(near)


def test_what_disturbs_a_pis_serial_port_is_named(tmp_path):
    for name, text in {
        "proc/cmdline": "console=serial0,115200 console=tty1 root=/dev/mmcblk0p2",
        "proc/device-tree/model": "Raspberry Pi 4 Model B\0",
        "proc/412/comm": "ModemManager\n",
        "dev/ttyS0": "",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "dev/serial0").symlink_to("ttyS0")
    found = [(each.expected, each.blocks) for each in check_serial_port(str(tmp_path / "dev/serial0"), tmp_path)]
    assert found == [("no serial console", True), ("the PL011 UART (ttyAMA0)", False), ("no ModemManager", False)]
    assert list(check_serial_port(str(tmp_path / "dev/serial0"), Path(tmp_path / "nothing"))) == []


def test_a_landing_with_no_approach_is_no_go(make_rig):
    rig = make_rig(small_mission(landing_items=(Item(189), Item(21, lat=24.4, lon=118.2))))
    rig.upload()
    assert problems(rig)["landing"].blocks


def test_a_rally_point_in_a_keep_out_is_no_go(make_rig):
    rig = make_rig(small_mission(fence=Fence(keep_out=(Circle(130, 150, 60),))))
    rig.upload()
    rig.set_rally(rig.mission.job.origin.to_geodetic(130, 150))
    assert problems(rig)["rally point 1"].blocks


@pytest.mark.parametrize(("late_s", "blocks"), [(0, None), (-500, False), (-1000, True), (700, True)])
def test_a_launch_outside_the_plans_times_is_refused_by_the_gps_clock(rig, late_s, blocks):
    mission = small_mission(launch_s=1.8e9)
    pricing = replace(mission.pricing, launch_window_s=(-300.0, 600.0))
    rig.upload(encode_mission(type(mission)(mission.job, mission.segments, pricing)))
    alter(rig, mav.MAVLINK_MSG_ID_SYSTEM_TIME, time_unix_usec=round((1.8e9 + late_s) * 1e6))
    found = {finding.subject: finding for finding in rig.check().findings}.get("launch time")
    assert (found and found.blocks) == blocks
    assert found is None or found.expected == "2027-01-15T07:55:00Z to 2027-01-15T08:10:00Z"
