"""The note by which a restarted daemon finds its place in the same flight, and the lock that keeps it alone."""

import contextlib
import errno
import fcntl
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from mission_core.errors import BadInput
from mission_core.formats.atomic import write_atomically
from mission_core.formats.flight_log import LOGS_FOLDER, Resume
from mission_core.formats.observation import VehicleLimits
from mission_core.models.quantities import Point

VERSION = 1

_NAME = "resume.json"
_YIELDED_NAME = "resume.yielded.json"  # a full disk can still rename a file
_LONGEST_OUTAGE_S = 900.0  # longer than this, the aircraft could have landed and left again from the very same spot
_CLOSE_PATIENCE_S = 5.0


class Checkpoint(Struct, frozen=True, kw_only=True):
    format: int
    flight: Annotated[str, Meta(pattern=r"^flight-[0-9]{1,18}\Z")]
    mission_sha256: str
    steer: Annotated[str, Meta(pattern=r"^(auto|guided)\Z")]
    boot_count: int | None  # STAT_BOOTCNT
    boot_time_s: float
    boot_unix_s: float
    home: tuple[int, int, int] | None  # set at each arming, so it tells two flights apart; None on a ship
    missed_slots: int
    park_m: Point | None
    done: bool
    pilot: Resume
    system: int | None = None
    limits: VehicleLimits | None = None  # the latest

    def is_of(self, boot_count: int | None, boot_time_s: float, home: tuple[int, int, int] | None) -> bool:
        """Whether an armed aircraft that reports these is still on the flight that left this note."""
        same_boot = None in (boot_count, self.boot_count) or boot_count == self.boot_count
        same_arming = None in (home, self.home) or home == self.home
        return same_boot and same_arming and 0 <= boot_time_s - self.boot_time_s <= _LONGEST_OUTAGE_S


def _read(path: Path) -> Checkpoint | None:
    try:
        with path.open("rb") as file:
            checkpoint = msgspec.json.decode(file.read(1 << 20), type=Checkpoint)
    except (OSError, ValueError, RecursionError):
        return None
    return checkpoint if checkpoint.format == VERSION else None


def read_checkpoint(store: Path) -> Checkpoint | None:
    """A note that is missing, damaged or from another release is no reason not to fly."""
    if checkpoint := _read(store / LOGS_FOLDER / _NAME):
        return checkpoint
    checkpoint = _read(store / LOGS_FOLDER / _YIELDED_NAME)
    return checkpoint and replace(checkpoint, pilot=replace(checkpoint.pilot, steering=False, yielded=True))


def discard_checkpoint(store: Path) -> None:
    for name in (_NAME, _YIELDED_NAME):
        with contextlib.suppress(OSError):
            (store / LOGS_FOLDER / name).unlink()


class CheckpointWriter:
    """Writes the latest note from its own thread, skipping any that the disk was too slow for."""

    def __init__(self, store: Path) -> None:
        self._folder = store / LOGS_FOLDER
        self._latest: Checkpoint | None = None
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="checkpoint", daemon=True)
        self._thread.start()

    def save(self, checkpoint: Checkpoint) -> None:
        self._latest = checkpoint
        self._wake.set()

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(_CLOSE_PATIENCE_S)

    def _run(self) -> None:
        written, closing = None, False
        while not closing:
            self._wake.wait()
            self._wake.clear()
            closing = self._closing
            latest = self._latest
            if latest is None or latest is written:
                continue
            try:
                write_atomically(self._folder / _NAME, msgspec.json.encode(latest))
                written = latest
            except (OSError, BadInput):
                # An old note is better than none, but it must not claim an aircraft that is no longer ours.
                with contextlib.suppress(OSError):
                    if latest.pilot.yielded:
                        (self._folder / _NAME).replace(self._folder / _YIELDED_NAME)


@contextlib.contextmanager
def sole_daemon(store: Path) -> Iterator[None]:
    """The lock is the kernel's, on the folder itself: it needs no disk space, and dies with its process."""
    try:
        (store / LOGS_FOLDER).mkdir(parents=True, exist_ok=True)
        descriptor = os.open(store / LOGS_FOLDER, os.O_RDONLY)
    except OSError as error:
        cause = "it is not a folder" if error.errno in (errno.EEXIST, errno.ENOTDIR) else error.strerror
        raise BadInput(f"{store}: cannot be used as the store: {cause}") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"{store}: another `buoyhawk fly` is using this store; stop it first") from None
        for scratch in (store / LOGS_FOLDER).glob(".buoyhawk-*.tmp"):  # left by a kill in the middle of a write
            with contextlib.suppress(OSError):
                scratch.unlink()
        yield
    finally:
        os.close(descriptor)
