"""`plan` and `show`, as an operator runs them."""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import termios

import psutil
import pytest

from mission_core.formats.mission_file import read_mission
from tests.planner_offline.methods.jobs import SCENARIOS
from tests.support import buoyhawk, buoyhawk_json


def scenario(folder, name, old="", new=""):
    text = (SCENARIOS / f"{name}.toml").read_text()
    assert old in text
    (folder / "job.toml").write_text(text.replace(old, new))
    return folder / "job.toml"


def test_show_repeats_what_plan_said(tmp_path):
    fields = buoyhawk_json("plan", SCENARIOS / "chain_200_calm.toml", "-o", tmp_path / "m.bhm")
    assert fields.pop("file") == str(tmp_path / "m.bhm")
    assert fields == buoyhawk_json("show", tmp_path / "m.bhm")
    assert fields["lower_bound_kj"] <= fields["energy_kj"] == pytest.approx(3.464, abs=0.005)
    assert f"{fields['saving_percent']}% against a loiter tour" in buoyhawk("show", tmp_path / "m.bhm").stdout


MODEM_JOB = """
origin = { lat = 40.0, lon = -40.0 }
route = { start_m = [0, 0] }
flight = { altitude_m = 100 }
radio = { air_rate_bps = 64000, range_m = 800 }
wind = { speed_mps = 5, from_deg = 180, std_mps = 0.5 }
buoys = [
    { id = 1, east_m = 3000, north_m = 0, data_mbit = 1 },
    { id = 2, east_m = -3000, north_m = 0, data_mbit = 1, priority = 3 },
    { id = 3, east_m = 0, north_m = 9000, data_mbit = 0 },
]
[airframe]
airspeed_min_mps = 14
airspeed_max_mps = 26
bank_max_deg = 45
cruise_speed_mps = 20
cruise_power_w = 100
battery_wh = 18
"""


@pytest.fixture
def modem_job(tmp_path):
    (tmp_path / "job.toml").write_text(MODEM_JOB)
    return tmp_path / "job.toml"


def test_one_sortie_serves_the_higher_priority_and_names_whom_it_leaves(modem_job, tmp_path):
    fields = buoyhawk_json("plan", modem_job, "-o", tmp_path / "m.bhm", "--one-sortie")
    assert fields["left_out"] == [1]
    assert [buoy["planned_mbit"] >= 1 for buoy in fields["buoys"]] == [False, True, False]
    assert fields["energy_kj"] / 3.6 + 2 < fields["battery_needed_wh"] <= fields["battery_usable_wh"]
    assert 0 <= fields["gap_percent"] < 15
    assert not fields["warnings"]
    assert "left out     buoy 1, with 1 Mbit" in buoyhawk("show", tmp_path / "m.bhm").stdout


def test_a_terminal_gets_a_bar(modem_job, tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "buoyhawk", "plan", modem_job, "-o", tmp_path / "m.bhm", "--split"]
    assert subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, check=False).returncode == 0
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen), os.close(terminal)
    assert "\n" not in shown
    assert "█" * 10 in next(line for line in shown.split("\r") if "planning sortie 2 of 2" in line)


def test_planning_needs_nothing_that_windows_or_macos_lacks(tmp_path):
    script = (
        "import os, signal, sys, runpy\n"
        "del os.fork, os.sched_getaffinity, signal.pthread_sigmask\n"
        "sys.modules.update(dict.fromkeys(['fcntl', 'termios', 'pty', 'tty', 'resource', 'pwd', 'grp']))\n"
        "runpy.run_module('buoyhawk', run_name='__main__')"
    )
    command = [sys.executable, "-c", script, "plan", SCENARIOS / "chain_200_calm.toml", "-o", tmp_path / "m.bhm"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert read_mission(tmp_path / "m.bhm").energy_j == pytest.approx(3464, abs=5)


def test_an_impossible_job_exits_1_and_leaves_the_old_file(tmp_path):
    (tmp_path / "m.bhm").write_bytes(b"yesterday's")
    path = scenario(tmp_path, "orbit_wind10", "speed_mps = 10.0", "speed_mps = 60.0")
    assert "top airspeed" in buoyhawk_json("plan", path, "-o", tmp_path / "m.bhm", code=1)["error"]
    assert (tmp_path / "m.bhm").read_bytes() == b"yesterday's"


@pytest.mark.parametrize("output", ["job.toml", "buoys.csv", ".", "absent/m.bhm"])
def test_a_wrong_output_exits_2_and_overwrites_nothing(tmp_path, output):
    path = scenario(tmp_path, "orbit_wind10")
    (tmp_path / "buoys.csv").write_text("name,lat,lon")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    assert buoyhawk("plan", path, "-o", tmp_path / output).returncode == 2
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_split_writes_the_sorties_that_were_offered(tmp_path):
    path = scenario(tmp_path, "orbit_wind10", "mass_kg = 10.0", "mass_kg = 10.0\nbattery_wh = 34.0")
    offer = buoyhawk_json("plan", path, "-o", tmp_path / "m.bhm", code=1)
    assert offer["battery_short_wh"] > 7
    assert [each.name for each in tmp_path.iterdir()] == ["job.toml"]
    written = buoyhawk_json("plan", path, "-o", tmp_path / "m.bhm", "--split")
    sorties = [read_mission(tmp_path / f"m-{number}.bhm") for number in (1, 2)]
    assert len(written["sorties"]) == len(offer["sorties"]) == 2
    assert sum(sortie.job.buoys[0].data_mbit for sortie in sorties) == pytest.approx(6000)
    assert all(sortie.energy_j <= 17 * 3600 for sortie in sorties)


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_ctrl_c_leaves_no_file_and_no_process(tmp_path, send):
    command = [sys.executable, "-m", "buoyhawk", "plan", SCENARIOS / "sortie_50.toml", "-o", tmp_path / "m.bhm"]

    def as_from_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True, "preexec_fn": as_from_a_terminal}
    with subprocess.Popen(command, **options) as process:
        assert "first guesses" in process.stderr.readline()
        children = psutil.Process(process.pid).children()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0.5)
        send(process.pid, signal.SIGINT)
        errors = process.communicate()[1]
    assert process.returncode != 0
    assert "Traceback" not in errors
    assert not list(tmp_path.iterdir())
    assert not any(child.is_running() for child in children)
