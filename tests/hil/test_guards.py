"""Bad input, outputs that must not be overwritten, and children that must not outlive the bench."""

import os
import signal
import subprocess
import sys
from functools import partial

import psutil
import pytest

from hil.bench.flight import fly_on_bench
from hil.bench.options import BenchOptions, Fault
from hil.bench.output import claimed_output
from hil.world.world import World
from mission_core.errors import BadInput
from tests.hil.client import on_both_autopilots
from tests.hil.sortie import Sortie, tree
from tests.support import buoyhawk


@pytest.fixture
def sortie(tmp_path):
    return Sortie(tmp_path, {"1/a": 10, "2/b": 10})


def options_for(sortie, **changes):
    return BenchOptions(**{"mission": sortie.mission_file, "out": sortie.out, "payload": sortie.payload, **changes})


def claim(sortie, data=b"mission", **changes):
    return claimed_output(options_for(sortie, **changes), sortie.mission.job, World.of(sortie.mission.job), data, print)


@pytest.mark.parametrize(
    "flag", ["--fault=link-drop", "--fault=link-drop@-1", "--fault=x@nan", "--speedup=0", "--speedup=nan", "--param=A"]
)
def test_a_malformed_flag_is_named(sortie, flag):
    result = buoyhawk(*sortie.arguments, flag)
    assert result.returncode == 2 and flag.partition("=")[0] in result.stderr and not sortie.out.exists()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (lambda folder: {"faults": (Fault("gremlins", 1),)}, "no such fault; choose from .*daemon-restart"),
        (lambda folder: {"autopilot": str(folder / "absent")}, "no such file"),
        (lambda folder: {"autopilot": str(folder / "sortie.bhm")}, "not executable"),
        (lambda folder: {"autopilot": sys.executable}, "did not start as ArduPlane SITL does"),
        (lambda folder: {"mission": folder / "payload/1/a"}, "not a buoyhawk mission file"),
        (lambda folder: {"payload": folder / "absent"}, "not a folder"),
        (lambda folder: {"payload": folder / "payload/1"}, "no buoy's folder is here"),
        (lambda folder: {"out": folder / "payload/1/out"}, "inside the payload"),
        (lambda folder: {"out": folder / "sortie.bhm"}, "is a file"),
        (lambda folder: {"out": folder}, "is not empty"),
        (lambda folder: {"key": folder / "payload/1/a"}, "key"),
        (lambda folder: {"connect": str(folder / "no-port")}, "cannot reach the autopilot"),
        (lambda folder: {"connect": "x", "wind": (5, 0)}, "leave one out"),
        (lambda folder: {"radio": "x"}, "add --serve or --connect"),
        (lambda folder: {"radio": "x", "serve": "tcpin:nowhere"}, "tcpin:HOST:PORT"),
        (lambda folder: {"radio": str(folder / "no-port"), "connect": "x"}, "cannot offer the modems"),
        (lambda folder: {"radio": "x", "connect": "x", "faults": (Fault("daemon-kill", 1),)}, "not the bench's own"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(tmp_path, sortie, changes, words):
    before = tree(tmp_path)
    with pytest.raises(BadInput, match=words):
        fly_on_bench(options_for(sortie, **changes(tmp_path)))
    assert tree(tmp_path) == before and not sortie.out.exists()


def test_a_payload_that_links_to_itself_is_refused(sortie):
    (sortie.payload / "1" / "loop").symlink_to(sortie.payload / "1")
    with pytest.raises(BadInput, match="leads back"), claim(sortie):
        pass


def test_only_an_unfinished_flight_of_the_same_mission_and_payload_is_continued(sortie):
    with claim(sortie) as output:
        output.summary.write_text("first")
        with pytest.raises(BadInput, match="another bench flight"), claim(sortie):
            pass
    with pytest.raises(BadInput, match="another mission"), claim(sortie, b"other"):
        pass
    with claim(sortie) as output:
        output.summary.write_text("second")
    assert (sortie.out / "earlier/1/summary.json").read_text() == "first"
    (sortie.payload / "1/a").write_text("changed")
    with pytest.raises(BadInput, match="another payload"), claim(sortie):
        pass
    for name in ("1/a", "2/b"):
        (sortie.out / "outboxes" / name).unlink()
    with pytest.raises(BadInput, match="a finished flight"), claim(sortie, payload=None):
        pass
    assert output.summary.read_text() == "second"


def test_without_a_payload_the_buoys_hold_their_planned_volumes(sortie):
    with claim(sortie, payload=None) as output:
        held = [tree(outbox) for outbox in output.outboxes(sortie.mission.job).values()]
    assert [sum(map(len, files.values())) for files in held] == [375_000, 375_000] and held[0] != held[1]


@on_both_autopilots
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_child_outlives_the_bench(sortie, autopilot, stop):
    if stop == signal.SIGKILL and sys.platform != "linux":
        pytest.skip("only Linux ends a child with its parent")
    line = [sys.executable, "-m", "buoyhawk", *sortie.arguments, "--speedup", "3", "--autopilot", autopilot]
    as_at_a_terminal = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job would ignore Ctrl-C
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, preexec_fn=as_at_a_terminal) as bench:
        assert any("launching" in said for said in bench.stderr)
        children = psutil.Process(bench.pid).children(recursive=True)
        if autopilot != "builtin" and sys.platform == "linux":
            networks = {os.readlink(f"/proc/{pid}/ns/net") for pid in ("self", *(c.pid for c in children))}
            assert len(networks) == 3  # this test's, the bench's and the simulator's
        bench.send_signal(stop)
        assert "Traceback" not in bench.stderr.read() and bench.wait() != 0
    _, alive = psutil.wait_procs(children, timeout=0 if stop == signal.SIGINT else 3)
    assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    assert not (sortie.out / "summary.json").exists()
