"""The collector's thread, the emulated modems and the real `buoy` command, over pseudo-terminals and loopback."""

import contextlib
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
import tty

import pytest

from hil.world.modems import Modems
from mission_core.errors import BadInput
from mission_core.formats.observation import Grant
from onboard.collector.clock import AutopilotClock
from onboard.collector.worker import Collector
from tests.firmware_bridge.radio.rig import KEY, clean_job, contents, fill, noise
from tests.support import buoyhawk

FILES = {"a.bin": noise(400_000), "empty": b"", "sub/é": b"1"}


def until(condition, each_time, limit_s=120):
    deadline = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline
        each_time()


class Bench:
    def __init__(self, folder, stack, payloads):
        self.ids, self.steps, self.store = list(payloads), 0, folder / "store"
        outboxes = {k: fill(folder / str(k), files) for k, files in payloads.items()}
        self.modems = stack.enter_context(Modems(clean_job(payloads, 200e3), outboxes, folder, key=KEY))
        self.collector = Collector(
            self.modems.port, self.store, payloads, clock=lambda: self.steps / 10, key=KEY, air_clock=AutopilotClock()
        )
        stack.callback(self.collector.close)

    def step(self):
        self.modems.advance(self.steps / 10, (0.0, 0.0), 100.0)
        if self.steps % 10 == 0:
            self.collector.grant([Grant(k, 1 / len(self.ids), 200e3) for k in self.ids])
        self.modems.settle(0.05)
        time.sleep(0.001)
        self.steps += 1

    def buoy(self, buoy_id=1):
        return self.collector.status().buoys[buoy_id]


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


def test_collection_outlasts_an_unplugged_radio_noise_and_a_reboot(tmp_path, stack):
    bench = Bench(tmp_path, stack, {1: FILES})
    until(lambda: bench.buoy().received_bytes > 50_000, bench.step)
    bench.modems.unplug()
    until(lambda: not bench.collector.status().radio_ok, bench.step)
    bench.modems.replug()
    bench.modems.set_noise(0.3)
    until(lambda: bench.buoy().received_bytes > 200_000, bench.step)
    bench.modems.reboot_buoy(1)
    until(lambda: bench.buoy().complete, bench.step)
    assert contents(bench.store / "1") == FILES
    assert bench.buoy().received_bytes == 400_001
    assert [event.partition(":")[0] for event in bench.collector.take_events()] == [
        "radio lost", "radio is back", "buoy 1 restarted",
    ]  # fmt: skip
    assert bench.modems.grant_violations == bench.modems.acknowledged_lost(bench.store) == []
    (bench.store / "1" / "a.bin").write_bytes(b"wrong")
    assert bench.modems.acknowledged_lost(bench.store) == ["1/a.bin"]


def test_a_killed_buoy_leaves_the_others_collected(tmp_path, stack):
    bench = Bench(tmp_path, stack, {1: FILES, 2: {"b": noise(50_000)}})
    bench.modems.kill_buoy(1)
    until(lambda: bench.buoy(2).complete and bench.buoy(1).airtime_s > 2, bench.step)
    assert bench.buoy(1).received_bytes == 0 and not bench.buoy(1).complete
    assert 0 < bench.modems.efficiency < 1


def test_under_a_file_size_limit_only_what_fits_is_acknowledged(tmp_path):
    script = """
import contextlib, pathlib, resource, sys
from tests.firmware_bridge.radio.test_ports import FILES, Bench, until
from mission_core.formats.observation import Contact
with contextlib.ExitStack() as stack:
    bench = Bench(pathlib.Path(sys.argv[1]), stack, {1: FILES})
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
    until(lambda: bench.collector.status().contacts.get(1, Contact()).stalled, bench.step)
    print(bench.buoy().complete, bench.collector.take_events())
"""
    result = subprocess.run([sys.executable, "-B", "-c", script, tmp_path], capture_output=True, text=True, check=True)
    assert result.stdout == "False ['buoy 1: a.bin is too large for the disk']\n"
    assert contents(tmp_path / "store" / "1") == {"empty": b"", "sub/é": b"1"}
    assert contents(tmp_path / "1") == {"a.bin": FILES["a.bin"]}


def terminal(stack):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    stack.callback(os.close, ours)
    stack.callback(os.close, theirs)
    return ours, os.ttyname(theirs)


def cable(stack, one, other, bytes_per_s):
    """Joins two descriptors, with deep buffers and no flow control: the buoy cannot tell how slow it is."""
    stop = threading.Event()

    def carry():
        while not stop.is_set():
            for end in select.select([one, other], [], [], 0.05)[0]:
                with contextlib.suppress(OSError):
                    data = os.read(end, 2048)
                    time.sleep(len(data) / bytes_per_s)
                    os.write(other if end == one else one, data)

    os.set_blocking(one, False)
    os.set_blocking(other, False)
    thread = threading.Thread(target=carry)
    thread.start()
    stack.callback(thread.join)
    stack.callback(stop.set)


def start_buoy(stack, *args):
    process = subprocess.Popen([sys.executable, "-m", "buoyhawk", "buoy", *args], stderr=subprocess.PIPE, text=True)
    stack.enter_context(process)
    stack.callback(process.kill)
    assert process.stderr.readline().startswith("ready")
    return process


def test_the_buoy_command_resumes_after_sigkill_and_stops_cleanly_on_sigterm(tmp_path, stack):
    (buoy_end, buoy_port), server = terminal(stack), stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    url = f"socket://127.0.0.1:{server.getsockname()[1]}"
    collector = Collector(url, tmp_path / "store", [7], clock=lambda: 5 * time.monotonic(), key=KEY)
    cable(stack, buoy_end, stack.enter_context(server.accept()[0]).fileno(), 400_000)
    stack.callback(collector.close)
    (tmp_path / "fleet.key").write_text(KEY.hex())
    (tmp_path / "buoy.toml").write_text(f'id = 7\nradio = "{buoy_port}"\noutbox = "out"\nkey = "fleet.key"\n')
    fill(tmp_path / "out", FILES)

    def slot():
        collector.grant([Grant(7, 1.0, 50e3)])
        time.sleep(0.2)

    first = start_buoy(stack, "--config", tmp_path / "buoy.toml")
    until(lambda: collector.status().buoys[7].received_bytes > 1000, slot)
    first.kill()
    first.wait()
    second = start_buoy(stack, "--config", tmp_path / "buoy.toml")
    until(lambda: collector.status().buoys[7].complete, slot)
    assert contents(tmp_path / "store" / "7") == contents(tmp_path / "out" / ".delivered") == FILES
    assert collector.status().buoys[7].received_bytes == 400_001
    second.send_signal(signal.SIGTERM)
    assert second.wait(30) == 0


@pytest.mark.parametrize(
    ("radio", "outbox", "cause"),
    [("absent", ".", "No such file"), ("file", ".", "not a serial port"), ("absent", "file", "not a folder")],
)
def test_the_buoy_command_names_what_is_wrong(tmp_path, radio, outbox, cause):
    (tmp_path / "file").write_text("kept")
    result = buoyhawk("buoy", "--id", 1, "--radio", tmp_path / radio, "--outbox", tmp_path / outbox)
    assert result.returncode == 2 and cause in result.stderr
    assert (tmp_path / "file").read_text() == "kept"


def test_a_port_in_use_is_refused_before_a_store_is_made(tmp_path, stack):
    port = terminal(stack)[1]
    stack.callback(Collector(port, tmp_path / "one", [1], clock=float).close)
    with pytest.raises(BadInput, match="another program is using it"):
        Collector(port, tmp_path / "two", [1], clock=float)
    assert not (tmp_path / "two").exists()
