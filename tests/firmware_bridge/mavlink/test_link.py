import hashlib
import os
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.autopilot import Address
from firmware_bridge.mavlink.exchange import run_command
from firmware_bridge.mavlink.framing import Splitter, Verifier
from firmware_bridge.mavlink.link import CHECKER, Link
from firmware_bridge.mavlink.ports import lasting_name, open_port
from mission_core.errors import BadInput, FellShort
from tests.firmware_bridge.ardupilot.rig import ADDRESS

KEY = hashlib.sha256(b"a passphrase").digest()


def heartbeat(kind=mav.MAV_TYPE_FIXED_WING, autopilot=mav.MAV_AUTOPILOT_ARDUPILOTMEGA):
    return mav.MAVLink_heartbeat_message(kind, autopilot, 0, 0, 3, 3)


def signed(timestamp, key=KEY):
    sender = mav.MAVLink(None, 1, 1)
    sender.signing.secret_key, sender.signing.sign_outgoing, sender.signing.timestamp = key, True, timestamp
    return Splitter().feed(heartbeat().pack(sender))[0]


@given(st.lists(st.tuples(st.binary(max_size=40), st.booleans()), max_size=12), st.integers(1, 50))
def test_every_frame_is_found_between_noise_however_it_is_cut(parts, step):
    sender = mav.MAVLink(None, 1, 1)
    frames = [mav.MAVLink_ping_message(n, n, 1, 1).pack(sender, force_mavlink1=old) for n, (_, old) in enumerate(parts)]
    stream = b"".join(noise + frame for (noise, _), frame in zip(parts, frames, strict=True)) + bytes(300)
    splitter = Splitter()
    found = [frame.data for at in range(0, len(stream), step) for frame in splitter.feed(stream[at : at + step])]
    assert found == frames


def test_a_forged_frame_neither_passes_nor_locks_the_autopilot_out():
    verifier = Verifier(KEY)
    assert verifier.accepts(signed(10**9))
    assert not verifier.accepts(signed(10**9)), "a replay"
    assert not verifier.accepts(signed(10**12, key=bytes(range(32))))
    assert verifier.accepts(signed(10**9 + 1))


def test_other_stations_heartbeats_and_acks_are_not_taken_for_the_autopilots(rig):
    rig.at(0.02, lambda: rig.inject(heartbeat(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID)))
    rig.at(0.02, lambda: rig.inject(heartbeat(mav.MAV_TYPE_GIMBAL), 1, 154))
    with Link(ADDRESS, CHECKER) as link:
        assert link.target == (1, 1)
        rig.inject(mav.MAVLink_command_ack_message(mav.MAV_CMD_DO_CHANGE_SPEED, mav.MAV_RESULT_ACCEPTED), 2, 1)
        rig.inject(mav.MAVLink_command_ack_message(mav.MAV_CMD_DO_CHANGE_SPEED, 0, 0, 0, 255, 190), 1, 1)
        assert run_command(link, mav.MAV_CMD_DO_CHANGE_SPEED, 0, 20, doing="") == mav.MAV_RESULT_FAILED


@pytest.mark.parametrize(
    ("beat", "named"),
    [(heartbeat(autopilot=mav.MAV_AUTOPILOT_PX4), "PX4"), (heartbeat(mav.MAV_TYPE_QUADROTOR), "QUADROTOR")],
)
def test_other_autopilots_and_vehicles_are_refused_by_name(rig, beat, named):
    rig.downlink = lambda frame: False
    rig.when(lambda: rig.sent, lambda: rig.inject(beat, 1, 1))
    with pytest.raises(BadInput, match=f"expected ArduPlane.*, found .*{named}"):
        rig.upload()
    rig.at(rig.now + 1, lambda: rig.inject(beat, 1, 1))
    verdict = rig.check()
    assert named in str(verdict.problems[0])
    assert verdict.unreachable is None


def test_silence_is_named(rig):
    rig.loss = 1
    with pytest.raises(BadInput, match="no heartbeat from an autopilot in 10 s"):
        rig.upload()


def test_signing_takes_its_timestamp_from_a_vehicle_years_ahead_of_this_computer(rig):
    rig.from_ground(mav.MAVLink_setup_signing_message(1, 1, list(KEY), 2**47))
    with pytest.raises(FellShort, match="give --signing-key"):
        rig.upload()
    with pytest.raises(BadInput, match="another key"):
        rig.upload(address=Address("wire", signing_key=bytes(range(32))))
    for _ in range(2):
        assert rig.upload(address=Address("wire", signing_key=KEY)).waypoints == len(rig.vehicle.mission.items)


def test_a_key_for_an_autopilot_that_does_not_sign_is_named(rig):
    with pytest.raises(BadInput, match="does not sign"):
        rig.upload(address=Address("wire", signing_key=KEY))


def test_a_long_text_goes_whole_in_chunks(rig):
    with Link(ADDRESS, CHECKER) as link:
        link.send_text("x" * 100)
    assert [(len(m.text), m.id, m.chunk_seq) for m in rig.commands("STATUSTEXT")] == [(50, 1, 0), (50, 1, 1), (0, 1, 2)]


def test_a_very_long_text_with_accents_is_not_cut(rig):
    with Link(ADDRESS, CHECKER) as link:
        link.send_text("Bahía " * 70)
    assert rig.texts() == ["Bahia " * 70]


def test_the_wrong_system_is_named_with_those_that_are_there(rig):
    with pytest.raises(BadInput, match="as system 7, found ArduPlane as system 1; correct --system"):
        rig.upload(address=Address("wire", system=7))


def test_after_a_restart_the_plane_being_flown_is_chosen_though_another_has_appeared(loaded):
    loaded.launch()
    loaded.at(loaded.now + 0.02, lambda: loaded.inject(heartbeat(), 2, 1))
    with Link(Address("wire"), CHECKER, flying_system=1) as link:
        assert link.target == (1, 1)


@pytest.mark.parametrize(
    "url", ["tcp:127.0.0.1", "ftp:127.0.0.1:21", "udp::1", "tcp:127.0.0.1:x", "udp:127.0.0.1:70000"]
)
def test_a_malformed_address_is_bad_input(url):
    with pytest.raises(BadInput, match=url):
        open_port(url, 57600)


def test_a_usb_port_is_reopened_by_its_lasting_name(tmp_path):
    (tmp_path / "ttyACM0").touch()
    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id" / "usb-Pixhawk").symlink_to("../ttyACM0")
    assert lasting_name(str(tmp_path / "ttyACM0"), tmp_path / "by-id") == str(tmp_path / "by-id" / "usb-Pixhawk")


def test_a_serial_port_that_nobody_drains_never_blocks_and_its_loss_is_an_error():
    far, near = os.openpty()
    port = open_port(os.ttyname(near), 115200)
    with pytest.raises(OSError, match="another program"):
        open_port(os.ttyname(near), 115200)
    for _ in range(2000):
        port.write(bytes(200))
    os.write(far, b"hello")
    assert port.read(10) == b"hello"
    os.close(far)
    with pytest.raises(OSError):
        port.read(10)
    port.close()
    os.close(near)


@pytest.mark.parametrize(("server", "client"), [("udpin", "udpout"), ("tcpin", "tcp")])
def test_sockets_carry_bytes_both_ways(server, client):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        number = spare.getsockname()[1]
    one, other = (open_port(f"{scheme}:127.0.0.1:{number}", 0) for scheme in (server, client))
    other.write(b"ping")
    assert (one.read(10) or one.read(10)) == b"ping"
    one.write(b"pong")
    assert other.read(10) == b"pong"
    one.close()
    other.close()
