"""The bench's ground station, a DroneKit client: it downloads the mission, arms, and records the flight."""

import logging
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import dronekit
from pymavlink import mavutil

from hil.autopilots.attached import SIMULATION_IDS
from mission_core.errors import FellShort
from mission_core.formats.tlog import encode_entry

_PATIENCE_S = 120.0


def _speak_mavlink_2() -> None:
    """pymavlink chooses by an environment variable, which the bench's children must not inherit."""
    before = os.environ.get("MAVLINK20")
    os.environ["MAVLINK20"] = "1"
    mavutil.set_dialect("ardupilotmega")
    if before is None:
        del os.environ["MAVLINK20"]


def _in_background(work: Callable[[], Any]) -> Future[Any]:
    """DroneKit's calls block, and the autopilot answers only while the bench's own thread runs it."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(FellShort(f"the bench's ground station failed: {error}"))

    threading.Thread(target=run, name="ground station", daemon=True).start()
    return future


class GroundStation:
    """Its log is stamped by the autopilot's clock, so that it plays back at the speed of flight."""

    def __init__(self, url: str, log: Path, boot_unix_s: float | None = None) -> None:
        _speak_mavlink_2()
        for name in ("autopilot", "dronekit"):  # the flight's texts are in the log
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self._log = log.open("xb")
        self._writing = threading.Lock()
        self._boot_unix_s = boot_unix_s  # None for a flight that is flown now
        self._simulated: set[int] = set()
        self._vehicle: Any = None
        self.time_s = 0.0  # the autopilot's, as far as the log has got
        self.connected = _in_background(lambda: self._connect(url))

    def _connect(self, url: str) -> None:
        self._vehicle = dronekit.connect(url, _initialize=False)
        self._vehicle.add_message_listener("*", self._record)
        self._vehicle.initialize(rate=None, heartbeat_timeout=0)

    def _record(self, vehicle: Any, name: str, message: Any) -> None:
        if message.get_msgId() in SIMULATION_IDS:
            self._simulated.add(message.get_srcSystem())
        elif name == "GLOBAL_POSITION_INT":
            self.time_s = message.time_boot_ms / 1000
            self._boot_unix_s = self._boot_unix_s or time.time() - self.time_s
        with self._writing:
            if self._boot_unix_s and name != "BAD_DATA" and not self._log.closed:
                stamp_us = round((self._boot_unix_s + self.time_s) * 1e6)
                self._log.write(encode_entry(stamp_us, bytes(message.get_msgbuf())))

    def download_mission(self) -> Future[list[int]]:
        """The command of each item after home."""

        def download() -> list[int]:
            self._vehicle.commands.download()
            self._vehicle.commands.wait_ready(timeout=_PATIENCE_S)
            return [item.command for item in self._vehicle.commands]

        return _in_background(download)

    def launch(self, mode: str) -> None:
        """Ask for the mode, or once in it, to arm. The caller repeats this until the autopilot is ready."""
        if not self._simulated:
            raise FellShort("the autopilot does not report itself as a simulation, and the bench arms nothing else")
        if self._vehicle.mode.name != mode:
            self._vehicle.mode = dronekit.VehicleMode(mode)
        else:
            self._vehicle.armed = True

    def close(self) -> None:
        if self._vehicle is not None:
            closing = threading.Thread(target=self._vehicle.close, daemon=True)  # it can wait for ever on its queue
            closing.start()
            closing.join(2)
        with self._writing:
            self._log.close()
