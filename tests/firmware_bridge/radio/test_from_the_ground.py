"""`probe`, `collect` and `send`: their logic on emulated modems, and the commands against `buoy` on a real port."""

import contextlib
import dataclasses
import json
import math
import os
import subprocess
import sys
import tty

import pytest

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.buoy.sleep import Schedule, Sleeper
from firmware_bridge.radio.line import Arrival
from firmware_bridge.radio.transport import Transport
from hil.world.packet_air import Air
from onboard.collector import probe
from tests.firmware_bridge.radio.modem_rig import LORA, SIK, UnpacedAgent
from tests.firmware_bridge.radio.rig import KEY, contents, fill, logger_csv, noise
from tests.hil.test_hardware_in_the_loop import null_modem
from tests.support import buoyhawk, buoyhawk_json

OTHER_KEY = bytes(range(1, 33))


class Pier:
    """A line to agents behind modems that do not listen before they send, in simulated time."""

    def __init__(self, modem, agents):
        self.air = Air(modem, seed=1)
        self._ours, self._theirs = self.air.add_modem(), [(agent, self.air.add_modem()) for agent in agents]
        for number, agent in enumerate(agents):
            agent._session = noise(8, number)
            while agent.outbox.tend(0):
                pass

    def write(self, data, address=None):
        self._ours.write(data)

    def read(self, timeout_s, wake=None):
        end_s = self.air.now_s + timeout_s
        while not (data := self._ours.read()) and self.air.now_s < end_s:
            due_s = min((agent.due_s for agent, _ in self._theirs), default=math.inf)
            self.air.advance(max(min(self.air.next_event_s, due_s, end_s), self.air.now_s + 1e-6))
            for agent, modem in self._theirs:
                if (heard := modem.read()) and agent.is_awake(self.air.now_s):
                    agent.hear(heard, self.air.now_s)
                modem.write(agent.next_frame(self.air.now_s) or b"")
        return [Arrival(data)] if data else []


@pytest.fixture
def probed(tmp_path, monkeypatch):
    nonces = iter(range(10**6))
    monkeypatch.setattr(probe.secrets, "token_bytes", lambda size: noise(size, next(nonces)))

    def run(modem, agents, key=KEY, patience_s=10):
        pier = Pier(modem, agents)
        asking = probe.Probe(Transport(pier), [1], key, lambda: pier.air.now_s)
        asking.run(patience_s)
        return asking.findings[0]

    return run


def agent(folder, key=KEY, **options):
    return Agent(1, Outbox(fill(folder, {"a": noise(300)})), key, **options)


@pytest.mark.parametrize("modem", [SIK, LORA])
@pytest.mark.parametrize(
    ("ours", "theirs", "problem"),
    [(KEY, KEY, ""), (KEY, OTHER_KEY, probe.OTHER_KEY), (None, KEY, probe.NEEDS_KEY), (KEY, None, probe.HAS_NO_KEY)],
)
def test_a_wrong_key_is_named(tmp_path, probed, modem, ours, theirs, problem):
    finding = probed(modem, [agent(tmp_path, theirs)], ours)
    assert (finding.problem, finding.answered, finding.loss) == (problem, not problem, 1.0 if problem else 0.0)


@pytest.mark.parametrize("modem", [SIK, LORA])
def test_two_buoys_with_one_id_are_named_though_their_greetings_collide(tmp_path, probed, modem):
    assert probed(modem, [agent(tmp_path / "a"), agent(tmp_path / "b")]).problem == probe.SHARED_ID


def test_loss_is_measured_and_not_taken_for_a_fault(tmp_path, probed):
    finding = probed(dataclasses.replace(SIK, loss=0.3), [agent(tmp_path)])
    assert (finding.problem, finding.files, finding.backlog_bytes) == ("", 1, 300) and 0.2 < finding.loss < 0.9


def test_a_buoy_of_the_first_release_tells_its_backlog_too(tmp_path, probed):
    finding = probed(SIK, [UnpacedAgent(1, fill(tmp_path, {"a": noise(300)}), KEY)])
    assert (finding.problem, finding.files, finding.backlog_bytes, finding.battery_v) == ("", 1, 300, None)


@pytest.mark.parametrize(("patience_s", "problem"), [(10, probe.SILENT), (130, "")])
def test_a_sleeping_buoy_is_found_by_waiting(tmp_path, probed, patience_s, problem):
    sleepy = agent(tmp_path, sleeper=Sleeper(Schedule(120, 2), -47.3))
    assert probed(LORA, [sleepy], patience_s=patience_s).problem == problem


@contextlib.contextmanager
def buoy_on_a_port(folder, *flags):
    (folder / "key").write_text(KEY.hex())
    with null_modem() as (theirs, ours):
        words = ["buoy", "--id", 7, "--outbox", folder / "outbox", "--radio", theirs, "--key", folder / "key", *flags]
        with subprocess.Popen([sys.executable, "-m", "buoyhawk", *map(str, words)], stderr=subprocess.PIPE) as buoy:
            try:
                assert any(line.startswith(b"ready") for line in buoy.stderr)
                yield ["--radio", ours, "--radio-baud", 460800, "--key", folder / "key"]
            finally:
                buoy.terminate()


def test_a_day_on_the_pier(tmp_path):
    files, store = {"log.csv": logger_csv(40_000), "sub/raw.bin": noise(3000)}, tmp_path / "store"
    fill(tmp_path / "outbox", files)
    fill(tmp_path, {"volts": b"12.64\r\n", "plan.txt": noise(1500)})
    with buoy_on_a_port(tmp_path, "--inbox", tmp_path / "inbox", "--battery", tmp_path / "volts") as radio:
        seen, absent = buoyhawk_json("probe", *radio, "--id", 7, 8, "--time-limit", 0.5, code=1)["buoys"]
        assert (seen["answered"], seen["files"], seen["backlog_bytes"], seen["battery_v"]) == (True, 2, 43_000, 12.64)
        assert seen["air_bytes"] < 20_000 and (absent["id"], absent["answered"], absent["files"]) == (8, False, None)
        assert "greetings lost" in buoyhawk("probe", *radio, "--id=7", "--watch", "--time-limit", 1.5).stdout
        keyless = buoyhawk("collect", *radio[:4], "--id", 7, "--store", store, "--time-limit", 0.5)
        assert keyless.returncode == 1 and "wrong key" in keyless.stdout
        assert buoyhawk("send", tmp_path / "plan.txt", "--id", 7, "--store", store).returncode == 0
        (row,) = buoyhawk_json("collect", *radio, "--id", 7, "--store", store)["buoys"]
    assert (row["received_bytes"], row["battery_v"], row["unsent"]) == (43_000, 12.64, []) and row["air_bytes"] < 20_000
    assert contents(store / "7") == files and (tmp_path / "inbox" / "plan.txt").read_bytes() == noise(1500)


def test_collect_shows_a_bar_on_a_terminal(tmp_path):
    import fcntl
    import struct
    import termios

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    words = ["collect", "--radio", "loop://", "--id", "1", "--store", tmp_path, "--time-limit", "0.3", "--json"]
    result = subprocess.run([sys.executable, "-m", "buoyhawk", *words], stderr=theirs, stdout=subprocess.PIPE)
    assert b"collecting" in os.read(ours, 4096) and json.loads(result.stdout)["complete"] is False
    os.close(ours), os.close(theirs)


@pytest.mark.parametrize(("name", "size", "cause"), [("plan 2.txt", 1, "rename it"), ("plan", 70_000, "65,536 bytes")])
def test_send_refuses_what_no_buoy_would_take(tmp_path, name, size, cause):
    result = buoyhawk("send", fill(tmp_path, {name: bytes(size)}) / name, "--id", 1, "--store", tmp_path / "store")
    assert result.returncode == 2 and cause in result.stderr and not (tmp_path / "store").exists()
