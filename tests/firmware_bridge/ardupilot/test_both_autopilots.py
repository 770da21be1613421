"""Faults of the aircraft's set-up and of its link, over real sockets, on the built-in autopilot and on ArduPlane."""

import dataclasses
import json
import math
import subprocess
import sys
import threading
from contextlib import closing, contextmanager

import pytest
from msgspec.structs import replace
from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.ardupilot.arduplane import ArduPlane
from firmware_bridge.ardupilot.modes import mode_name
from firmware_bridge.ardupilot.preflight.check import run_check
from firmware_bridge.ardupilot.steering import send_mode
from firmware_bridge.ardupilot.upload import read_uploaded_file, upload
from firmware_bridge.autopilot import Address, Installation
from firmware_bridge.mavlink import link as link_module
from firmware_bridge.mavlink.dialect import is_armed
from firmware_bridge.mavlink.exchange import gather, run_command
from firmware_bridge.mavlink.framing import Splitter
from firmware_bridge.mavlink.item_transfer import WAYPOINTS, read_items
from firmware_bridge.mavlink.link import Link
from firmware_bridge.mavlink.ports import open_port
from hil.autopilots import setup as bench
from hil.autopilots.autopilot import running_autopilot, started
from hil.autopilots.relay import Relay
from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import decode_mission, encode_mission
from mission_core.mission.mission import Item
from mission_core.mission.waypoints import flight_plan
from onboard.daemon.life import run_daemon
from onboard.daemon.setup import Settings
from tests.buoyhawk.test_workstation import AS_ON_WINDOWS
from tests.firmware_bridge.ardupilot.rig import decoded
from tests.support import ARDUPLANE, needs_arduplane, small_job, small_mission

KINDS = ["builtin", pytest.param(ARDUPLANE, marks=[needs_arduplane, pytest.mark.arduplane], id="arduplane")]
DATA, OTHER = (encode_mission(small_mission(altitude_m=height_m)) for height_m in (100.0, 80.0))
MISSION = decode_mission(DATA)


def send(address, data=DATA, on_waypoint=lambda done: None):
    stages = {"sending the waypoints": lambda done, total: on_waypoint(done)}
    return upload(data, "m.bhm", address, lambda name: stages.get(name, lambda done, total: None))


class Aircraft:
    def __init__(self, running):
        self.running, self.address = running, Address(running.url, timeout_s=60, system=1)

    def station(self):
        return Link(Address(self.running.ground_url, timeout_s=60, system=1), 25)

    def set(self, **values):
        """Returns what they were."""
        with self.station() as link:

            def answers(ask):
                kinds = [mav.MAVLINK_MSG_ID_PARAM_VALUE]
                return gather(link, values, ask, kinds, lambda message: message.param_id, doing="setting")

            before = answers(lambda name: link.mav.param_request_read_send(1, 1, name.encode(), -1))
            answers(lambda name: link.mav.param_set_send(1, 1, name.encode(), values[name], 9))
            until_s = self.running.time_s + 1
            while self.running.time_s < until_s:
                link.pause(0.02)
        return {name: message.param_value for name, message in before.items()}

    def problems(self):
        return {
            each.subject: each.actual for each in run_check(Installation(address=self.address), lambda _: None).problems
        }

    def held(self):
        with Link(self.address, 77) as link:
            return read_items(link, WAYPOINTS), read_uploaded_file(link)


@contextmanager
def aircraft(kind, folder, **parameters):
    job = MISSION.job
    options = {"speedup": 10, "folder": folder, "mission": MISSION, "parameters": parameters}
    with running_autopilot(kind, job.origin, job.home_m, (0, 5), **options) as running:
        yield Aircraft(running)


@pytest.fixture(scope="module", params=KINDS)
def shared(request, tmp_path_factory):
    with aircraft(request.param, tmp_path_factory.mktemp("autopilot")) as plane:
        send(plane.address)
        yield plane


def test_wrong_values_are_refused_and_right_ones_are_go(shared):
    assert shared.problems() == {}
    before = shared.set(BATT_CAPACITY=47620, ARSPD_USE=2, FS_LONG_ACTN=4, FENCE_ACTION=7, BATT_FS_CRT_ACT=3)
    found = shared.problems()
    shared.set(**before)
    assert found == {
        "BATT_CAPACITY": "47620",
        "ARSPD_USE": "2",
        "FS_LONG_ACTN": "4",
        "FENCE_ACTION": "7",
        "BATT_FS_CRT_ACT": "3",
    }


@pytest.mark.parametrize("kind", KINDS)
def test_a_flat_pack_on_a_monitor_that_only_reads_volts(kind, tmp_path):
    with aircraft(kind, tmp_path, BATT_MONITOR=3, BATT_LOW_VOLT=0, SIM_BATT_VOLTAGE=9.6) as plane:
        if kind == "builtin":  # whose flattest is 9.8 V
            plane.running.board.autopilot.vehicle.pack.charge = 0
        send(plane.address)
        found = plane.problems()
    assert found.keys() == {"BATT_LOW_VOLT", "battery voltage"}
    assert found["battery voltage"].endswith("V, about 0% on 3 cells")


@pytest.mark.parametrize("kind", KINDS)
def test_a_quadplane_that_would_ditch_hover_or_fly_as_a_copter(kind, tmp_path):
    quadplane = {"Q_ENABLE": 1, "Q_GUIDED_MODE": 0, "Q_RTL_MODE": 1, "Q_OPTIONS": 0, "Q_ASSIST_SPEED": 0}
    with aircraft(kind, tmp_path, **quadplane) as plane:
        send(plane.address)
        assert plane.problems() == {}
        plane.set(BATT_FS_LOW_ACT=4, Q_GUIDED_MODE=1, Q_ENABLE=2)
        assert plane.problems() == {"BATT_FS_LOW_ACT": "4", "Q_GUIDED_MODE": "1", "Q_ENABLE": "2"}


@contextmanager
def listening_to_fly(plane, store):
    """Yields a function that waits for a status text from the daemon, and returns all since the last."""
    stop, settings = threading.Event(), Settings(address=plane.address, radio="loop://", store=store)
    daemon = threading.Thread(target=run_daemon, args=(settings, stop, ArduPlane))
    with plane.station() as station:

        def until(words):
            texts = []
            while not any(text.startswith(words) for text in texts):
                assert daemon.is_alive()
                heard = station.receive(0.05, (), [mav.MAVLINK_MSG_ID_STATUSTEXT])
                texts += [each.text for each in heard if each.get_srcComponent() != 1]
            return texts

        daemon.start()
        try:
            yield until
        finally:
            stop.set()
            daemon.join()


def test_fly_is_not_ready_while_check_says_no_go(shared, tmp_path):
    before = shared.set(ARSPD_USE=2)
    (problem,) = run_check(Installation(address=shared.address), lambda _: None).problems
    with listening_to_fly(shared, tmp_path) as until:
        said = "".join(until("buoyhawk: warning"))
        assert "buoyhawk: ready" not in said
        assert f"buoyhawk: problem: {problem}buoyhawk: warning" in said, "a long text arrives whole"
        shared.set(**before)
        until("buoyhawk: ready: small")


@needs_arduplane
@pytest.mark.arduplane
@pytest.mark.parametrize("by", ["nothing", "upload", "fly"])
def test_a_new_fence_type_is_put_into_effect_on_arduplane(by, tmp_path):
    with aircraft(ARDUPLANE, tmp_path, FENCE_TYPE=1, FENCE_RADIUS=250) as plane:
        send(plane.address)
        if by == "fly":
            with listening_to_fly(plane, tmp_path / "store") as until:
                until("buoyhawk: problem: FENCE_TYPE")
                plane.set(FENCE_TYPE=11)
                until("buoyhawk: problem: FENCE_RADIUS")
        else:
            plane.set(FENCE_TYPE=11)
        if by == "upload":
            send(plane.address)
        with plane.station() as link:
            while not is_armed(link.heartbeat):
                send_mode(link, "AUTO")
                link.send_command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1)
                link.pause(0.2)
            away_m = 0
            while away_m < 500 and mode_name(link.heartbeat) == "AUTO":
                for report in link.receive(0.05, [mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT]):
                    away_m = math.hypot(*MISSION.job.origin.to_local(report.lat / 1e7, report.lon / 1e7))
    assert away_m >= 500 if by == "nothing" else 220 < away_m < 320


def test_a_fence_that_is_switched_off_is_no_go_and_an_upload_leaves_it_off(shared):
    with shared.station() as link:
        run_command(link, mav.MAV_CMD_DO_FENCE_ENABLE, 0, doing="switching")
        send(shared.address)
        found = shared.problems()
        run_command(link, mav.MAV_CMD_DO_FENCE_ENABLE, 1, doing="switching")
    assert found == {"fence switch": "off"}


@contextmanager
def neighbour(plane, kind):
    """Another vehicle, as system 2, whose heartbeats the autopilot forwards."""
    stop, beat = threading.Event(), mav.MAVLink_heartbeat_message(kind, mav.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 3, 3)

    def run():
        with closing(open_port(plane.running.ground_url, 0)) as port:
            while not stop.wait(0.04):
                port.write(beat.pack(mav.MAVLink(None, 2, 1)))
                port.read(0)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_a_ships_beacon_is_never_chosen_and_a_second_plane_is_an_error(shared):
    anyone = Address(shared.address.url, timeout_s=60)
    with neighbour(shared, mav.MAV_TYPE_SURFACE_BOAT), Link(anyone, 77) as link:
        assert link.target == (1, 1)
    with neighbour(shared, mav.MAV_TYPE_FIXED_WING):
        with pytest.raises(BadInput, match="expected one plane, found systems 1 and 2; choose yours with --system"):
            send(anyone)
        for system in (1, 2):
            with Link(Address(anyone.url, timeout_s=60, system=system), 77) as link:
                assert link.target == (system, 1)


class Rewriter:
    """Stands between a command and the autopilot, and makes it seem another."""

    def __init__(self, monkeypatch, down=lambda message: None, up=lambda message: None):
        self._down, self._up, self._splitter = down, up, Splitter()
        monkeypatch.setattr(link_module, "open_port", self._open)

    def _open(self, url, baud):
        self._port = open_port(url, baud)
        return self

    @staticmethod
    def _through(change, frame):
        message = decoded(frame)
        packing = change(message)
        sender = mav.MAVLink(None, message.get_srcSystem(), message.get_srcComponent())
        return frame if packing is None else message.pack(sender, **packing)

    def read(self, timeout_s):
        return b"".join(
            self._through(self._down, frame.data) for frame in self._splitter.feed(self._port.read(timeout_s))
        )

    def write(self, data):
        self._port.write(self._through(self._up, data))

    def close(self):
        self._port.close()


def test_firmware_that_cannot_rename_a_file_takes_an_upload(shared, monkeypatch):
    def as_4_3(message):
        if message.get_type() == "AUTOPILOT_VERSION":
            message.flight_sw_version = 0x040307FF
            return {}

    def no_rename(message):
        if message.get_type() == "FILE_TRANSFER_PROTOCOL" and message.payload[3] == 13:
            message.payload[3] = 99
            return {}

    Rewriter(monkeypatch, as_4_3, no_rename)
    for data in (OTHER, DATA):
        send(shared.address, data)
        assert shared.held()[1] == data


def test_a_board_that_is_too_small_is_named_with_its_size_and_keeps_its_mission(shared):
    kept = (Item(16, lat=24.401, lon=118.2, altitude_m=50),) * 900
    large = small_mission(airframe=replace(small_job().airframe, mission_items=2000), landing_items=kept)
    before = shared.held()
    with pytest.raises(FellShort, match=r"autopilot holds (\d+); set mission_items = \1 .* old mission is untouched"):
        send(shared.address, encode_mission(large))
    after = shared.held()
    assert (after[0][1:], after[1]) == (before[0][1:], before[1])


@pytest.mark.parametrize("kind", KINDS)
def test_a_port_that_speaks_mavlink_1_is_named(kind, tmp_path, monkeypatch):
    if kind == "builtin":
        Rewriter(monkeypatch, down=lambda message: {"force_mavlink1": True} if message.id < 256 else None)
    with (
        aircraft(kind, tmp_path, SERIAL1_PROTOCOL=1) as plane,
        pytest.raises(BadInput, match="set SERIALn_PROTOCOL to 2"),
    ):
        send(Address(plane.address.url, timeout_s=2))


@pytest.mark.parametrize("kind", KINDS)
def test_an_upload_just_after_boot_waits_for_the_autopilot(kind, tmp_path):
    setup, stop = dataclasses.replace(bench.Setup.of(MISSION), storage_delay_s=4.0), threading.Event()
    with started(kind, setup, tmp_path) as autopilot, closing(Relay(autopilot)) as board:
        board.speedup = 2

        def run():
            while not stop.is_set():
                board.advance()

        thread = threading.Thread(target=run)
        thread.start()
        try:
            sent = send(Address(board.companion.url, timeout_s=60, system=1))
        finally:
            stop.set()
            thread.join()
    assert sent.waypoints == len(flight_plan(MISSION).items)


@pytest.mark.parametrize("kind", KINDS)
def test_arming_during_a_slow_upload(kind, tmp_path):
    with aircraft(kind, tmp_path) as plane:
        send(plane.address)
        with listening_to_fly(plane, tmp_path / "store") as until, plane.station() as pilot:
            until("buoyhawk: ready")

            def arm_halfway(done):
                while done > 12 and not is_armed(pilot.heartbeat):
                    pilot.send_command(mav.MAV_CMD_DO_SET_MODE, 1, 10)
                    pilot.send_command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1, 2989)
                    pilot.pause(0.05)

            with pytest.raises(FellShort, match="armed during the upload, and now holds only a take-off and a return"):
                send(Address(plane.running.ground_url, timeout_s=60, system=1), OTHER, arm_halfway)
            said = [text for text in until("buoyhawk: problem: waypoints") if text.startswith("buoyhawk")]
            assert not any(text.startswith("buoyhawk: ready") for text in said)
            while mode_name(pilot.heartbeat) != "RTL":
                pilot.pause(0.05)
        assert [item.command for item in plane.held()[0]] == [16, 22, 20]


def test_upload_and_check_need_nothing_of_linux_and_fly_says_that_it_does(tmp_path):
    (tmp_path / "m.bhm").write_bytes(DATA)
    with aircraft("builtin", tmp_path) as plane:
        link = ["--connect", plane.address.url, "--system", "1", "--timeout", "60"]
        computer = ["--radio", "COM4", "--store", "store"]
        lines = [
            [[0], "upload", "m.bhm", *link],
            [[0, 1], "check", *link, *computer],
            [[0], "check", *link],
            [[2], "fly", *link, *computer],
        ]
        command = [sys.executable, "-c", AS_ON_WINDOWS, json.dumps(lines)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert "`fly` needs Linux" in result.stderr
