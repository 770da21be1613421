"""Each released agent, from the project's history, serves this collector, and its outbox then serves this agent."""

import contextlib
import subprocess
import sys

import pytest

from firmware_bridge.buoy.outbox import DELIVERED
from tests.firmware_bridge.radio.live import BAUD, collect
from tests.firmware_bridge.radio.rig import KEY, Rig, contents, fill, logger_csv, noise
from tests.hil.test_hardware_in_the_loop import null_modem
from tests.support import ROOT

FILES = {"log.csv": logger_csv(5000), "sub/é.bin": noise(3000), "empty": b""}


@pytest.mark.parametrize("commit", ["07eda42", "fb0cbfb", "fbec808"])
def test_a_released_buoy_is_emptied_and_then_upgraded(tmp_path, commit):
    if commit == "07eda42":
        pytest.importorskip("cobs", reason="the first release needs the cobs package; test_first_release.py replays it")
    packages = ["buoyhawk", "firmware_bridge", "mission_core"]
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit, *packages], capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout has no commit {commit}")
    subprocess.run(["tar", "-x", "-C", fill(tmp_path / "release", {"key": KEY.hex().encode()})], input=archive.stdout)
    outbox = fill(tmp_path / "outbox" / "1", FILES)
    with null_modem() as (theirs, ours), contextlib.ExitStack() as stack:
        words = ["buoy", "--id", 1, "--outbox", outbox, "--radio", theirs, "--radio-baud", BAUD, "--key", "key"]
        command = [sys.executable, "-m", "buoyhawk", *map(str, words)]
        buoy = stack.enter_context(subprocess.Popen(command, cwd=tmp_path / "release", stderr=subprocess.PIPE))
        stack.callback(buoy.terminate)
        assert any(line.startswith(b"ready") for line in buoy.stderr)
        collect(ours, tmp_path / "store", [1], 100e3)
    assert contents(tmp_path / "store" / "1") == contents(outbox / DELIVERED) == FILES
    assert not (outbox / DELIVERED / DELIVERED).exists(), "it was this release's agent that ran"
    rig = Rig(tmp_path, {1: {"new": b"new"}})
    rig.finish()
    assert rig.stored() == FILES | {"new": b"new"} and rig.channel.agents[1].file_bytes_sent == 3
