"""How long `buoyhawk upload` takes over a telemetry radio, in real time, beside a ground station's usual exchange.

python -m benchmarks.upload [--autopilot ARDUPLANE] [--also ANOTHER_BUOYHAWK]
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
import tty
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks.tables import table
from firmware_bridge.autopilot import Address
from firmware_bridge.mavlink.dialect import mav
from firmware_bridge.mavlink.framing import Splitter
from firmware_bridge.mavlink.link import UPLOADER, Link
from firmware_bridge.mavlink.ports import open_port
from hil.autopilots.autopilot import running_autopilot
from mission_core.formats.mission_file import read_mission
from mission_core.mission.waypoints import flight_plan

_SCENARIO = Path(__file__).parent.parent / "examples" / "scenarios" / "sortie_50.toml"
_BUFFER_BYTES = 2048
_PEER_RETRY_S = 0.5


@contextmanager
def telemetry_radio(url: str, loss: float = 0.05, latency_s: float = 0.08, bytes_per_s: float = 5760) -> Iterator[str]:
    """A serial port that leads to `url`. Both directions share the air. Frames are delayed, and lost whole."""
    far, near = os.openpty()
    tty.setraw(near)
    os.set_blocking(far, False)
    port = open_port(url, 0)
    stop = threading.Event()
    dice = random.Random(1)

    def carry() -> None:
        ways = ((Splitter(), port.write), (Splitter(), lambda data: os.write(far, data)))
        on_air, free_at = deque(), 0.0
        while not stop.is_set():
            down = port.read(0.003)
            up = b""
            now = time.monotonic()
            with suppress(BlockingIOError):
                up = os.read(far, 4096)
            for (splitter, deliver), data in zip(ways, (up, down), strict=True):
                for frame in splitter.feed(data):
                    if (free_at - now) * bytes_per_s < _BUFFER_BYTES:
                        free_at = max(free_at, now) + len(frame.data) / bytes_per_s
                        on_air.extend([(free_at + latency_s, deliver, frame.data)] * (dice.random() > loss))
            while on_air and on_air[0][0] <= now:
                _, deliver, data = on_air.popleft()
                with suppress(BlockingIOError):
                    deliver(data)

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield os.ttyname(near)
    finally:
        stop.set()
        thread.join()
        port.close()
        os.close(far)
        os.close(near)


def one_at_a_time(port: str, path: Path) -> None:
    """What ground stations do: each item when it is asked for. No read-back, and no file."""
    items = flight_plan(read_mission(path)).items
    kinds = (mav.MAVLINK_MSG_ID_MISSION_REQUEST, mav.MAVLINK_MSG_ID_MISSION_ACK)
    with Link(Address(port, system=1), UPLOADER) as link:
        wanted, sent_at = None, 0.0
        while True:
            if time.monotonic() - sent_at > _PEER_RETRY_S:
                sent_at = time.monotonic()
                if wanted is None:
                    link.mav.mission_count_send(*link.target, len(items))
                else:
                    item = items[wanted]
                    place = round(item.lat * 1e7), round(item.lon * 1e7), item.altitude_m
                    link.mav.mission_item_int_send(
                        *link.target, wanted, item.frame, item.command, 0, 1, *item.params, *place
                    )
            for message in link.receive(0.01, kinds):
                if message.get_msgId() == mav.MAVLINK_MSG_ID_MISSION_REQUEST:
                    wanted, sent_at = message.seq, 0.0
                elif message.type != mav.MAV_MISSION_INVALID_SEQUENCE and wanted == len(items) - 1:
                    return


def measure(name: str, command: list[str], autopilot: str, *, peer: bool = False) -> tuple[str, str, str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mission.bhm"
        subprocess.run([*command, "plan", _SCENARIO, "--method", "loiter", "-o", path], check=True, capture_output=True)
        mission = read_mission(path)
        job = mission.job
        with (
            running_autopilot(autopilot, job.origin, job.home_m, (0, 0), speedup=1, folder=Path(folder)) as running,
            telemetry_radio(running.ground_url) as port,
        ):
            began, said = time.monotonic(), f"{len(flight_plan(mission).items)} items, not read back"
            if peer:
                one_at_a_time(port, path)
            else:
                upload = [*command, "upload", path, "--connect", port, "--baud", "57600"]
                result = subprocess.run(upload, capture_output=True, text=True, check=False)
                said = (result.stdout or result.stderr).splitlines()[-1]
            return name, f"{time.monotonic() - began:.0f}", said


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--autopilot", default="builtin")
    parser.add_argument("--also", help="another release's command, to time as well")
    arguments, ours = parser.parse_args(), [sys.executable, "-m", "buoyhawk"]
    with ThreadPoolExecutor() as pool:  # each spends its time waiting
        runs = [
            pool.submit(measure, "buoyhawk upload", ours, arguments.autopilot),
            pool.submit(measure, "one item at a time", ours, arguments.autopilot, peer=True),
        ]
        if arguments.also:
            runs.append(pool.submit(measure, arguments.also, [arguments.also], arguments.autopilot))
        table("at 57,600 baud with 5% loss | seconds | what it did", (run.result() for run in runs))


if __name__ == "__main__":
    main()
