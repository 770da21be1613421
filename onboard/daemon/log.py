"""Writing the flight log from a thread of its own, so that a slow or full disk never delays a setpoint."""

import contextlib
import os
import shutil
import threading
import time
from collections import deque
from pathlib import Path

from mission_core.errors import BadInput
from mission_core.formats.atomic import write_atomically
from mission_core.formats.flight_log import (
    LOGS_FOLDER,
    MISSION_NAME,
    RECORDS_NAME,
    TELEMETRY_NAME,
    Record,
    encode_record,
    flight_folders,
)

_MOST_PENDING_BYTES = 4 << 20
_KEPT_FREE_BYTES = 32 << 20  # telemetry leaves the last of the disk to the buoys' data
_SYNC_EVERY_S = 5.0
_CLOSE_PATIENCE_S = 5.0
_OWN_FILES = (TELEMETRY_NAME, RECORDS_NAME, MISSION_NAME)


def next_flight_folder(store: Path) -> Path:
    folders = flight_folders(store)
    return store / LOGS_FOLDER / f"flight-{int(folders[-1].name[7:]) + 1 if folders else 1:04d}"


def delete_log(folder: Path) -> None:
    """Touches only the files that the daemon itself writes there."""
    with contextlib.suppress(OSError):
        for name in _OWN_FILES:
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def prune_logs(store: Path, keep_bytes: int, current: Path) -> None:
    """Delete the oldest flights' logs until the rest fit."""
    total = 0
    for folder in reversed(flight_folders(store)):
        if folder == current or folder.is_symlink():
            continue
        for name in _OWN_FILES:
            with contextlib.suppress(OSError):
                total += (folder / name).stat().st_size
        if total > keep_bytes:
            delete_log(folder)


class _Appender:
    """A file that has no gaps: what cannot be written is kept for later, and when too much is, the file ends there."""

    def __init__(self, path: Path, limit_bytes: int, opening: bytes = b"") -> None:
        self.path = path
        self.ended = False
        self._limit_bytes = limit_bytes
        self._opening = opening
        self._queue: deque[bytes] = deque()
        self._added = self._written = 0  # each counted by one thread alone
        self._descriptor: int | None = None

    def add(self, data: bytes) -> None:
        self.ended = self.ended or self._added - self._written > _MOST_PENDING_BYTES
        if not self.ended:
            self._added += len(data)
            self._queue.append(data)

    def write_out(self) -> None:
        if self._descriptor is None:
            self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        size = os.fstat(self._descriptor).st_size
        if size and self._opening and not self._written:  # the run before may have been cut off inside a line
            self._queue.appendleft(self._opening)
        self._opening = b""
        data = b"".join([self._queue.popleft() for _ in range(len(self._queue))])
        if size + len(data) > self._limit_bytes:
            self.ended = True
            self._limit_bytes = 0
            return
        try:
            while data:
                count = os.write(self._descriptor, data)
                self._written, data = self._written + count, data[count:]
        finally:
            if data:
                self._queue.appendleft(data)

    def sync(self) -> None:
        if self._descriptor is not None:
            os.fsync(self._descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(self._descriptor)


def _ends_inside_a_line(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read(1) != b"\n"
    except OSError:
        return False


class FlightLog:
    """Each of this flight's two logs may take a quarter of `limit_bytes`, and older flights the other half."""

    def __init__(self, folder: Path, mission_data: bytes, limit_bytes: int) -> None:
        self.folder = folder
        self.trouble: str | None = None
        self._mission_data = mission_data
        self._limit_bytes = limit_bytes
        opening = b"\n" if _ends_inside_a_line(folder / RECORDS_NAME) else b""
        self._records = _Appender(folder / RECORDS_NAME, limit_bytes // 4, opening)
        self._telemetry = _Appender(folder / TELEMETRY_NAME, limit_bytes // 4)
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="flight log", daemon=True)
        self._thread.start()

    def record(self, record: Record) -> None:
        self._records.add(encode_record(record))
        self._wake.set()

    def telemetry(self, entry: bytes) -> None:
        self._telemetry.add(entry)

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(_CLOSE_PATIENCE_S)

    def _run(self) -> None:
        prune_logs(self.folder.parent.parent, self._limit_bytes // 2, self.folder)
        synced_at, closing = time.monotonic(), False
        while not closing:
            self._wake.wait(1.0)
            self._wake.clear()
            closing = self._closing
            sync = closing or abs(time.monotonic() - synced_at) > _SYNC_EVERY_S
            synced_at = time.monotonic() if sync else synced_at
            self.trouble = self._write_out(sync)
            if self.trouble and not closing:
                time.sleep(0.2)
        self._records.close()
        self._telemetry.close()

    def _write_out(self, sync: bool) -> str | None:
        trouble = None
        for step in (self._copy_mission, self._records.write_out, self._write_telemetry):
            try:
                step()
            except (OSError, BadInput) as error:
                trouble = trouble or getattr(error, "strerror", None) or str(error)
        for file in (self._records, self._telemetry):
            if file.ended:
                trouble = trouble or f"{file.path.name} is full"
            with contextlib.suppress(OSError):
                if sync:
                    file.sync()
        return trouble

    def _copy_mission(self) -> None:
        if self._mission_data:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self.folder / MISSION_NAME, self._mission_data)
            self._mission_data = b""

    def _write_telemetry(self) -> None:
        if shutil.disk_usage(self.folder).free < _KEPT_FREE_BYTES:
            self._telemetry.ended = True
        self._telemetry.write_out()
