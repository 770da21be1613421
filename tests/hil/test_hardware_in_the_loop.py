"""An autopilot and a daemon that the bench did not start, and a serial cable to its modems."""

import json
import os
import select
import socket
import subprocess
import sys
import threading
import tty
from contextlib import contextmanager

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from hil.autopilots.autopilot import BUILTIN, running_autopilot
from tests.hil.client import ORIGIN, on_both_autopilots
from tests.hil.sortie import Flight, Sortie, tree
from tests.support import buoyhawk, buoyhawk_json

LITTLE_DATA = {"1/a.bin": 40_000, "2/b.bin": 20_000}


def simulator(sortie, folder, autopilot=BUILTIN, home_m=(0.0, 0.0)):
    mission = None if any(home_m) else sortie.mission
    return running_autopilot(autopilot, ORIGIN, home_m, (0.0, 5.0), speedup=8, folder=folder, mission=mission)


@contextmanager
def null_modem():
    """Two serial ports, wired to each other."""
    (one, one_end), (other, other_end) = os.openpty(), os.openpty()
    tty.setraw(one_end), tty.setraw(other_end)
    stop = threading.Event()

    def carry():
        while not stop.is_set():
            for ready in select.select([one, other], [], [], 0.05)[0]:
                os.write(other if ready == one else one, os.read(ready, 1024))

    (cable := threading.Thread(target=carry, daemon=True)).start()
    try:
        yield os.ttyname(one_end), os.ttyname(other_end)
    finally:
        stop.set()
        cable.join(5)
        for descriptor in (one, one_end, other, other_end):
            os.close(descriptor)


def fly_with_outside_daemon(sortie, bench_flags, daemon_url, store):
    with null_modem() as (bench_radio, daemon_radio):
        line = [sys.executable, "-m", "buoyhawk", *sortie.arguments, "--json", "--radio", bench_radio, *bench_flags]
        with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as bench:
            try:
                assert any("waiting for your daemon" in said for said in bench.stderr)
                assert buoyhawk_json("fly", "--connect", daemon_url, "--radio", daemon_radio, "--store", store)[
                    "complete"
                ]
                summary, said = bench.communicate()
            finally:
                bench.kill()
    return Flight(sortie, bench.returncode, json.loads(summary), said)


@on_both_autopilots
def test_it_attaches_to_a_running_simulator_whose_setup_passes_check(tmp_path, autopilot):
    sortie = Sortie(tmp_path, LITTLE_DATA, laps=1)
    with simulator(sortie, tmp_path, autopilot) as running:
        assert buoyhawk("upload", sortie.mission_file, "--connect", running.url).returncode == 0
        assert buoyhawk_json("check", "--connect", running.url)["go"]
        flight = sortie.fly(connect=running.url)
    flight.collected_everything()
    assert flight.autopilot == "attached" and flight.when("mode RTL") < flight.flight_s


def test_an_outside_daemon_flies_a_running_simulator_and_keeps_its_own_store(tmp_path):
    sortie = Sortie(tmp_path, LITTLE_DATA, laps=1)
    with simulator(sortie, tmp_path) as running:
        flight = fly_with_outside_daemon(sortie, ["--connect", running.ground_url], running.url, tmp_path / "pi")
    assert (flight.code, flight.complete, flight.bytes_verified, flight.home) == (0, True, None, True)
    assert tree(sortie.payload).items() <= tree(tmp_path / "pi").items()


def test_an_outside_daemon_flies_the_benchs_autopilot(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    sortie, flags = Sortie(tmp_path, LITTLE_DATA, laps=1), ["--serve", f"tcpin:127.0.0.1:{port}", "--speedup", "20"]
    fly_with_outside_daemon(sortie, flags, f"tcp:127.0.0.1:{port}", sortie.out / "store").collected_everything()


@pytest.mark.parametrize(
    ("home_m", "hidden", "words"),
    [
        ((0.0, 0.0), {mav.MAVLINK_MSG_ID_SIMSTATE}, "does not report itself as a simulation"),
        ((2000.0, 0.0), set(), "start the simulator at 24.400000,118.200000"),
    ],
)
def test_it_leaves_alone_an_aircraft_that_may_be_real_or_is_elsewhere(tmp_path, home_m, hidden, words):
    sortie = Sortie(tmp_path)
    with simulator(sortie, tmp_path, home_m=home_m) as running:
        running.board.companion.on_the_way = lambda frame: b"" if frame.message_id in hidden else frame.data
        result = buoyhawk(*sortie.arguments, "--connect", running.url)
        vehicle = running.board.autopilot.vehicle
    assert result.returncode == 2 and words in result.stderr
    assert (vehicle.armed, vehicle.mode, vehicle.mission.items) == (False, "MANUAL", [])
    assert not sortie.out.exists()
