"""The commands as processes, over real sockets, against both autopilots."""

import hashlib
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from benchmarks.upload import telemetry_radio
from firmware_bridge.ardupilot.modes import mode_name
from firmware_bridge.ardupilot.stored_items import list_difference
from firmware_bridge.autopilot import Address
from firmware_bridge.mavlink.dialect import is_armed
from firmware_bridge.mavlink.item_transfer import WAYPOINTS, read_items, send_items
from firmware_bridge.mavlink.link import Link
from hil.autopilots.autopilot import running_autopilot
from mission_core.formats.flight_log import RECORDS_NAME, End, find_flight, read_records
from mission_core.formats.mission_file import decode_mission, encode_mission, write_mission
from mission_core.geo.airspace import Circle, Fence
from mission_core.mission.mission import Item
from mission_core.mission.waypoints import flight_plan
from tests.support import ARDUPLANE, buoyhawk, buoyhawk_json, needs_arduplane, small_mission

KINDS = ["builtin", pytest.param(ARDUPLANE, marks=[needs_arduplane, pytest.mark.arduplane], id="arduplane")]
MISSION = decode_mission(encode_mission(small_mission(laps=20, fence=Fence(keep_out=(Circle(1200, 600, 50.5),)))))


@contextmanager
def bench(kind, folder, speedup=10):
    write_mission(MISSION, folder / "m.bhm")
    job = MISSION.job
    with running_autopilot(
        kind, job.origin, job.home_m, (0, 5), speedup=speedup, folder=folder, mission=MISSION
    ) as running:
        yield running


def unix_datagrams():
    return socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)


def station(autopilot):
    return Link(Address(autopilot.ground_url, timeout_s=60, system=1), 25)


@pytest.mark.parametrize("kind", KINDS)
def test_a_signed_day_from_upload_to_sigterm(kind, tmp_path):
    key = hashlib.sha256(b"a passphrase").digest()
    (tmp_path / "signing.key").write_text(key.hex())
    with bench(kind, tmp_path) as autopilot, station(autopilot) as ground, unix_datagrams() as systemd:
        while not ground.vehicle_signs:
            ground.mav.setup_signing_send(1, 1, list(key), 2**46)
            ground.pause(0.2)
        config = tmp_path / "aircraft.toml"
        fixed = 'signing-key = "signing.key"\nradio = "loop://"\nstore = "store"\ntimeout = 60\nsystem = 1\n'
        config.write_text(f'{fixed}connect = "{autopilot.url}"\n')
        assert buoyhawk_json("upload", tmp_path / "m.bhm", "--config", config)["fence_items"] == 1
        verdict = buoyhawk_json("check", "--config", config)
        assert (verdict["go"], verdict["problems"]) == (True, [])

        systemd.bind("")
        systemd.settimeout(120)
        service = {"NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode(), "WATCHDOG_USEC": "4000000"}
        command = [sys.executable, "-m", "buoyhawk", "fly", "--config", config, "--steer", "guided", "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=os.environ | service, **pipes) as daemon:
            try:
                assert daemon.stderr.readline().startswith("ready")
                assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
                while not is_armed(ground.heartbeat):
                    ground.send_command(mav.MAV_CMD_DO_SET_MODE, 1, 10)
                    ground.send_command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1)
                    ground.pause(0.2)
                while mode_name(ground.heartbeat) != "GUIDED" and daemon.poll() is None:
                    ground.pause(0.1)
                libraries = " ".join(each.path for each in psutil.Process(daemon.pid).memory_maps())
                assert not any(name in libraries for name in ("cvxpy", "casadi", "matplotlib"))
                daemon.send_signal(signal.SIGTERM)
                assert json.loads(daemon.communicate(timeout=60)[0])["stopped"]
                assert daemon.returncode == 0
            finally:
                daemon.kill()
    assert isinstance(list(read_records(find_flight(tmp_path) / RECORDS_NAME))[-1], End)


@pytest.mark.parametrize("kind", KINDS)
def test_upload_over_a_serial_port_that_loses_a_fifth(kind, tmp_path):
    with bench(kind, tmp_path, speedup=2) as autopilot, telemetry_radio(autopilot.url, 0.2, 0, 1e6) as port:
        assert buoyhawk_json("upload", tmp_path / "m.bhm", "--connect", port, "--timeout", 60, "--system", 1)[
            "verified"
        ]
        with station(autopilot) as link:
            assert list_difference(flight_plan(MISSION).items, read_items(link, WAYPOINTS), first=1) is None


@pytest.mark.parametrize("kind", KINDS)
def test_items_that_are_stored_lossily_still_match(kind, tmp_path):
    place = {"lat": 24.40123456, "lon": 118.20123456, "altitude_m": 87.654}
    items = [
        Item(16),
        Item(22, (12.5, 0, 0, 90), altitude_m=30),
        Item(16, (5, 300, 20.7, float("nan")), **place, frame=6),
        Item(18, (2.5, 0, -123.9, 1), **place),
        Item(18, (0.3, 0, 678, 0), **place, frame=5),
        Item(19, (30.5, 0, -80, 0), **place),
        Item(31, (1, -90.5, 0, 0), **place),
        Item(178, (0, 17.3, -1, 0), frame=2),
        Item(177, (2, -1, 0, 0)),
        Item(189),
        Item(21, (0, 0, 0, 0), **place),
        Item(20, lat=1, lon=2),
    ]
    with bench(kind, tmp_path) as autopilot, station(autopilot) as link:
        send_items(link, WAYPOINTS, items)
        held = read_items(link, WAYPOINTS)
    assert list_difference(items, held, first=1) is None
    items[3] = Item(18, (2.5, 0, 123.9, 1), **place)
    assert list_difference(items, held, first=1) == "item 3: expected NAV_LOITER_TURNS with param3 123.9, found -123"


def test_bad_input_exits_2_naming_the_cause(tmp_path):
    write_mission(MISSION, tmp_path / "m.bhm")
    (tmp_path / "cut.bhm").write_bytes((tmp_path / "m.bhm").read_bytes()[:-1])
    absent = ["--connect", tmp_path / "ttyACM0"]
    assert "cut.bhm: truncated" in buoyhawk_json("upload", tmp_path / "cut.bhm", *absent, code=2)["error"]
    verdict = buoyhawk_json("check", tmp_path / "m.bhm", *absent, code=2)
    assert verdict["go"] is False
    assert "ttyACM0: cannot reach the autopilot: No such file" in verdict["problems"][0]

    result = buoyhawk("fly", *absent, "--radio", "loop://", "--store", tmp_path / "m.bhm")
    assert (result.returncode, result.stderr.split(": ", 2)[2]) == (
        2,
        "cannot be used as the store: it is not a folder\n",
    )
