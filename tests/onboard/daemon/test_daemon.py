import itertools
import math

import pytest
from msgspec.structs import replace
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.ardupilot.upload import UPLOADED_TEXT
from mission_core.errors import FellShort
from mission_core.formats.flight_log import MISSION_NAME, TELEMETRY_NAME, End, Slot, flight_folders
from mission_core.formats.mission_file import decode_mission, encode_mission
from mission_core.mission.waypoints import flight_plan
from mission_core.models.wind import Wind
from onboard.replay import replay
from tests.firmware_bridge.ardupilot.rig import STEERING, name_of
from tests.support import small_mission

HOUSEKEEPING = {"HEARTBEAT", "TIMESYNC", "STATUSTEXT", "SET_MESSAGE_INTERVAL", "REQUEST_MESSAGE", "PARAM_REQUEST_READ"}
HOUSEKEEPING |= {"FILE_TRANSFER_PROTOCOL", "MISSION_REQUEST_LIST", "MISSION_REQUEST_INT", "MISSION_ACK"}
HOUSEKEEPING |= {"MISSION_WRITE_PARTIAL_LIST", "MISSION_ITEM_INT", "DO_FENCE_ENABLE", "TUNNEL"}


@pytest.mark.parametrize("steer", ["auto", "guided"])
def test_a_whole_flight_is_flown_told_and_logged(launching, steer):
    rig = launching
    outcome = rig.fly(steer=steer)
    assert (outcome.complete, outcome.stopped, outcome.missed_slots) == (True, False, 0)
    assert abs(rig.vehicle.plane.position_m) < 300
    assert {name_of(message) for _, message in rig.sent} <= STEERING | HOUSEKEEPING, "it never arms, for one"
    assert {(m.get_srcSystem(), m.get_srcComponent()) for m in rig.commands()} == {(1, 191)}
    assert bool(rig.commands("SET_ATTITUDE_TARGET")) == (steer == "guided")
    assert (rig.texts()[0], rig.texts()[-1]) == ("buoyhawk: ready: small", "buoyhawk: done, all data collected")
    assert any("collecting" in text for text in rig.texts())

    (folder,) = flight_folders(rig.store)
    assert (folder / MISSION_NAME).read_bytes() == rig.data
    assert replay(folder) == (outcome.slots, 0, None, False)
    assert rig.records(End)[0].buoys[1].received_bytes == outcome.received_bytes == 1_000_000
    tlog = mavutil.mavlink_connection(str(folder / TELEMETRY_NAME))
    reports = list(iter(lambda: tlog.recv_match(type="GLOBAL_POSITION_INT"), None))
    assert len(reports) > 9 * outcome.slots
    assert all(report._timestamp == pytest.approx(1.8e9 + report.time_boot_ms / 1000, abs=0.01) for report in reports)


def test_the_wind_changes_the_setpoints(make_rig, tmp_path):
    def mean_setpoint_outbound(from_deg):
        rig = make_rig()
        rig.store = tmp_path / str(from_deg)
        rig.vehicle.air = type(rig.vehicle.air)(Wind(speed_mps=9, from_deg=from_deg), 50, 0)
        rig.upload()
        rig.at(10, rig.launch)
        rig.fly(until_s=60)
        return [slot.decision.airspeed_mps for slot in rig.records(Slot)[-25:]], rig.commands("DO_CHANGE_SPEED")

    (head, sent_head), (tail, sent_tail) = mean_setpoint_outbound(90), mean_setpoint_outbound(270)
    assert max(abs(one - other) for one, other in zip(head, tail, strict=True)) > 1
    assert [message.param2 for message in sent_head] != [message.param2 for message in sent_tail]


def test_it_waits_on_the_ground_without_arming_or_logging(loaded):
    assert loaded.fly(until_s=70).flight is None
    assert not loaded.vehicle.armed
    assert [(m.param1, m.param2) for m in loaded.commands()] == [(0, 1)], "only the rewind, which resets the laps"
    assert flight_folders(loaded.store) == []
    assert loaded.texts().count("buoyhawk: ready: small") == 3


@pytest.mark.parametrize("announced", [True, False])
def test_a_mission_uploaded_while_it_waits_is_the_one_flown(loaded, announced):
    data = encode_mission(small_mission(altitude_m=80.0))

    def upload_from_elsewhere():
        loaded.vehicle.load(flight_plan(decode_mission(data)).items)
        loaded.node._files._files[b"/mission.bhm"] = bytearray(data)
        if announced:
            loaded.inject(mav.MAVLink_statustext_message(6, UPLOADED_TEXT.encode()), 1, 192)

    loaded.at(10, upload_from_elsewhere)
    loaded.at(13, loaded.launch)
    loaded.fly(until_s=20)
    assert (flight_folders(loaded.store)[0] / MISSION_NAME).read_bytes() == data


def test_it_stands_down_when_the_waypoints_change_in_the_air(launching):
    items = launching.vehicle.mission.items
    launching.at(40, lambda: items.__setitem__(slice(3, None), [replace(i, altitude_m=90.0) for i in items[3:]]))
    launching.fly(until_s=70)
    assert launching.commands(until_s=40, since_s=11)
    assert launching.commands(since_s=46) == []
    assert launching.states()[-1].mode == "MISSION_CHANGED"


def test_an_arming_without_a_launch_leaves_it_waiting_for_the_real_one(loaded):
    loaded.at(8, loaded.vehicle.arm)
    loaded.at(12, loaded.vehicle.disarm)
    loaded.at(20, loaded.launch)
    loaded.fly(until_s=45)
    assert loaded.states()[-1].altitude_m > 20
    assert len(flight_folders(loaded.store)) == 1


def test_an_autopilot_with_no_sd_card_flies_a_local_file(rig, tmp_path):
    rig.uplink = lambda message: message.get_type() != "FILE_TRANSFER_PROTOCOL"
    with pytest.raises(FellShort, match="use --no-file"):
        rig.upload()
    rig.upload(with_file=False)
    (tmp_path / "m.bhm").write_bytes(rig.data)
    assert rig.check(mission=tmp_path / "m.bhm").problems == []
    rig.at(rig.now + 5, rig.launch)
    rig.fly(until_s=rig.now + 20, mission=tmp_path / "m.bhm")
    assert rig.commands("DO_CHANGE_SPEED")


def test_rates_that_a_ground_station_overwrites_are_asked_for_again(launching):
    intervals_s = launching.node.channels[1].intervals_s
    launching.at(30, lambda: intervals_s.update(dict.fromkeys(intervals_s, 1.0)))
    launching.at(40, intervals_s.clear)
    launching.fly(until_s=55, steer="guided")
    assert len(launching.commands("SET_ATTITUDE_TARGET", 36, 39)) >= 28
    assert len(launching.commands("SET_ATTITUDE_TARGET", 50, 53)) >= 28


def test_slots_keep_to_the_autopilots_clock_through_packet_loss(launching):
    launching.loss = 0.2
    outcome = launching.fly(until_s=90)
    times_s = [state.time_s for state in launching.states() if state.armed]
    assert outcome.slots + outcome.missed_slots == pytest.approx(times_s[-1] - times_s[0] + 2, abs=1)
    assert outcome.missed_slots <= 8
    assert all(later > earlier for earlier, later in itertools.pairwise(times_s))
    assert math.isclose(times_s[-1], 90, abs_tol=3)


def test_a_ping_is_answered_after_what_came_before_it(launching):
    launching.at(40, lambda: launching.inject(mav.MAVLink_ping_message(7, 9, 0, 0), 254, 25))
    launching.fly(until_s=41, steer="guided")
    names = [name_of(message) for at, message in launching.sent if at >= 40]
    assert [(m.seq, m.target_system, m.target_component) for m in launching.commands("PING")] == [(9, 254, 25)]
    assert names.index("SET_ATTITUDE_TARGET") < names.index("PING")


def test_a_new_route_is_solved_written_flown_and_replayed(launching):
    rig, spare = launching, flight_plan(launching.mission).spare
    rig.radio._left[1] *= 2
    assert rig.fly().complete
    slots = rig.records(Slot)
    serials = [slot.observation.route.serial for slot in slots if slot.observation.route]
    assert serials == sorted(set(serials)) != []
    assert (
        sum(slot.observation.written is True for slot in slots) == sum(bool(slot.decision.write) for slot in slots) > 0
    )
    assert any(state.item in block for state in rig.states() for block in spare)
    assert replay(flight_folders(rig.store)[0]).mismatches == 0
