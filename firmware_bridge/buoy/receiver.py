"""`buoy --gps`: a receiver's port, or a file that another program writes its sentences to, read on a thread."""

import logging
import os
import stat
import threading
import time
from collections.abc import Callable
from pathlib import Path

from firmware_bridge.buoy.position import Tracker
from firmware_bridge.radio.port import RadioPort
from mission_core.errors import BadInput

_EVERY_S = 0.5
_TAIL_BYTES = 4096
_CLOCK_SLACK_S = 5.0

log = logging.getLogger(__name__)


class Receiver:
    """A buoy must serve its files with or without a position, so a source that fails is logged and tried again."""

    def __init__(self, source: str, baud: int, locate: Callable[[float, float, float], None]) -> None:
        if Path(source).is_dir():
            raise BadInput(f"{source}: a folder; --gps needs the receiver's serial port, or a file of NMEA sentences")
        self._source = source
        self._baud = baud
        self._locate = locate
        self._tracker = Tracker()
        self._port: RadioPort | None = None
        self._pipe: int | None = None
        self._version: tuple[int, int, int] | None = None
        self._problem: str | None = None
        self._located = False
        self._fruitless_bytes = 0
        self._stop = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._run, name="gps", daemon=True).start()

    def close(self) -> None:
        self._stop.set()

    def look(self) -> None:
        """Read what is new, and pass on any fix in it."""
        try:
            data, written_ago_s = self._read()
            problem = self._port.problem if self._port else None
        except (BadInput, OSError) as error:
            data, written_ago_s = b"", 0.0
            problem = getattr(error, "strerror", None) or str(error).rpartition("the radio: ")[2]
        if problem != self._problem:
            self._problem = problem
            log.warning("%s: %s", self._source, f"no position: {problem}" if problem else "readable again")
        if fix := self._tracker.feed(data, time.time()):
            lat, lon, age_s = fix
            age_s = max(age_s, written_ago_s)
            self._locate(lat, lon, time.monotonic() - age_s)
            if not self._located:
                self._located = True
                log.info("position: %.5f, %.5f, %.0f s old", lat, lon, age_s)
        elif not self._located:
            before, self._fruitless_bytes = self._fruitless_bytes, self._fruitless_bytes + len(data)
            enough_bytes = 2 if self._version else _TAIL_BYTES  # a file is read at once, and a port by the sentence
            if before < enough_bytes <= self._fruitless_bytes:
                log.warning("%s: no valid fix so far; check the view of the sky, and --gps-baud", self._source)

    def _run(self) -> None:
        self.look()
        while not self._stop.wait(_EVERY_S):
            self.look()
        if self._port:
            self._port.close()
        if self._pipe is not None:
            os.close(self._pipe)

    def _read(self) -> tuple[bytes, float]:
        if self._port is None and self._pipe is None:
            status = None if "://" in self._source else os.stat(self._source)
            if status and stat.S_ISREG(status.st_mode):
                return self._read_file(status)
            if status and stat.S_ISFIFO(status.st_mode):
                self._pipe = os.open(self._source, os.O_RDWR | os.O_NONBLOCK)  # as a writer too, it never ends
            else:
                self._port = RadioPort(self._source, self._baud)
        if self._port:
            return self._port.read(0.0), 0.0
        try:
            return os.read(self._pipe or 0, 1 << 16), 0.0
        except BlockingIOError:
            return b"", 0.0

    def _read_file(self, status: os.stat_result) -> tuple[bytes, float]:
        """Its end, whenever it changes: it may be appended to, rewritten or replaced."""
        version = (status.st_ino, status.st_size, status.st_mtime_ns)
        if version == self._version:
            return b"", 0.0
        with open(self._source, "rb") as file:
            file.seek(max(status.st_size - _TAIL_BYTES, 0))
            data = file.read(_TAIL_BYTES)
        first, self._version = self._version is None, version
        ago_s = time.time() - status.st_mtime
        # A file from the clock's future was written before a reboot, nobody knows how long ago.
        return (b"" if first and ago_s < -_CLOCK_SLACK_S else b"\n" + data), max(ago_s, 0.0) if first else 0.0
