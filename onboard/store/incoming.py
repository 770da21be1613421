"""One file on its way into the store: written apart, resumed after a restart, and checked against its hash."""

import enum
import errno
import glob
import hashlib
import os
import shutil
import struct
from collections.abc import Container, Generator, Iterator
from pathlib import Path

from firmware_bridge.radio import names
from firmware_bridge.radio.codec import Offer
from onboard.store.ranges import Ranges

_RESERVE_BYTES = 16 << 20  # left free for the flight log
_FULL_BYTES = 4096  # with less than this to spare, it is the disk that is full and not the file that is large
_JOURNAL_MAGIC = b"buoyhawk held 1\n"
_RANGE = struct.Struct("<QQ")
_STEP_BYTES = 1 << 20
_WORTH_COPYING_BYTES = 1024
_MAX_RANGES = 4096


class Custody(enum.Enum):
    PREPARING = enum.auto()
    RECEIVING = enum.auto()
    VERIFIED = enum.auto()  # whole, but not yet synced under its name
    STORED = enum.auto()
    MISMATCHED = enum.auto()
    BLOCKED = enum.auto()  # the disk is failing or full
    SKIPPED = enum.auto()  # the disk would take other files, but not this one


class NoRoom(OSError):
    """The disk has room, but not for this file."""


def _blocks(path: Path, start: int, end: int) -> Iterator[bytes]:
    """Opens the file for each block, since hundreds of files may be part-way at once."""
    while start < end:
        with path.open("rb", buffering=0) as file:
            block = os.pread(file.fileno(), min(end - start, _STEP_BYTES), start)
        if not block:
            raise OSError(errno.EIO, "a file in the store has been cut short")
        start += len(block)
        yield block


def plain_size(path: Path) -> int:
    return path.stat().st_size if path.is_file() and not path.is_symlink() else -1


def _sync(path: Path) -> None:
    with path.open("rb", buffering=0) as file:
        os.fsync(file.fileno())


class Incoming:
    """Methods raise OSError; the Store, which calls them, turns that into the BLOCKED or SKIPPED stage.

    Bytes found on disk under the same name, from a broken transfer or a shorter version, are taken on trust until the
    hash is known. If it then fails, only those are fetched again.
    """

    def __init__(self, offer: Offer, folder: Path, partial_folder: Path, earlier: Path | None = None) -> None:
        self.offer = offer
        self.earlier = earlier  # a file of the store that this one is said to begin with
        self.folder = folder
        self.stage = Custody.PREPARING
        self.crowded_out = False  # skipped for want of room, which may yet be freed
        self.problem = ""  # why it is skipped
        self.held = Ranges()
        self.path: Path | None = None  # in the store, once it is there
        stem = hashlib.sha256(offer.name).hexdigest()[:32]
        self._part = partial_folder / f"{stem}.part"
        self._journal = partial_folder / f"{stem}.held"
        self._received = Ranges()
        self._unrecorded = Ranges()
        self._steps = self._run()

    @property
    def held_bytes(self) -> int:
        return self.offer.size_bytes if self.path else self.held.total

    def missing(self) -> list[tuple[int, int]]:
        return self.held.gaps(0, self.offer.size_bytes) if self.stage is Custody.RECEIVING else []

    def write(self, offset: int, data: bytes) -> int:
        """Returns how many of the bytes were new."""
        end, before = offset + len(data), self.held.total
        if self.stage is not Custody.RECEIVING or end > self.offer.size_bytes:
            return 0
        gaps = self.held.gaps(offset, end)
        if len(self.held) >= _MAX_RANGES and offset > self.held.prefix:
            return 0
        for low, high in gaps:
            self._put(low, data[low - offset : high - offset])
            self._received.add(low, high)
        return self.held.total - before

    def step(self) -> bool:
        """Do at most a megabyte of disk work. True if there may be more to do at once."""
        return next(self._steps, False)

    def fits(self) -> bool:
        return self._spare_bytes() >= self.offer.size_bytes - self.held.total

    def restart(self) -> None:
        self.stage, self.path, self._steps = Custody.PREPARING, None, self._run()

    def checkpoint(self) -> None:
        """Record what has arrived. The data is synced first, so the journal never claims more than the disk holds."""
        if self._unrecorded:
            self._sync_part()
            with self._journal.open("ab") as journal:
                journal.truncate(whole := journal.tell() // _RANGE.size * _RANGE.size)
                journal.write((b"" if whole else _JOURNAL_MAGIC) + b"".join(_RANGE.pack(*r) for r in self._unrecorded))
            self._unrecorded = Ranges()

    def sync(self) -> None:
        if self.path:
            _sync(self.path)
        else:
            os.truncate(self._part, self.offer.size_bytes)
            self._sync_part()

    def choose_name(self, taken: Container[Path]) -> Path:
        """Its own or, if that is in use, one tagged with its hash."""
        if self.path:
            return self.path
        own, other = self._names()
        own.parent.mkdir(parents=True, exist_ok=True)
        return names.vacant(other, taken) if own in taken or os.path.lexists(own) else own

    def name(self, path: Path) -> None:
        """Move the verified, synced file there."""
        self.path = self.path or self._part.rename(path)
        self._forget()

    def _names(self) -> tuple[Path, Path]:
        own = names.place(self.folder, self.offer.name)
        return own, names.tagged(own, self.offer.sha256[:4].hex())

    def _sync_part(self) -> None:
        try:
            _sync(self._part)
        except OSError:  # Linux reports lost pages once; a second sync would succeed without them
            self._forget()
            raise

    def _forget(self) -> None:
        self.held = Ranges()
        self._received = Ranges()
        self._unrecorded = Ranges()
        self._journal.unlink(missing_ok=True)
        self._part.unlink(missing_ok=True)

    def _spare_bytes(self) -> int:
        return shutil.disk_usage(self._part.parent).free - _RESERVE_BYTES

    def _require_room(self) -> None:
        """For all that is still to come, so that a file which can never be finished takes no room from the others."""
        if not self.fits():
            kind = NoRoom if self._spare_bytes() >= _FULL_BYTES else OSError
            raise kind(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def _put(self, offset: int, data: bytes) -> None:
        self._require_room()  # files that each fitted when they began may not fit together
        descriptor = os.open(self._part, os.O_WRONLY)
        try:
            done = 0
            while done < len(data):
                done += os.pwrite(descriptor, data[done:], offset + done)
        finally:
            os.close(descriptor)
        self.held.add(offset, offset + len(data))
        self._unrecorded.add(offset, offset + len(data))

    def _run(self) -> Iterator[bool]:
        for path in self._names():
            if plain_size(path) == self.offer.size_bytes and (yield from self._matches(path)):
                self.path = path
                self.stage = Custody.VERIFIED
                return
        yield from self._prepare()
        self.stage = Custody.RECEIVING
        while not (yield from self._matches(self._part, arriving=True)):
            if self._received.total == self.offer.size_bytes:
                self._forget()
                self.stage = Custody.MISMATCHED
                return
            self._journal.unlink(missing_ok=True)
            self.held, self._unrecorded = Ranges(self._received), Ranges(self._received)
        self.stage = Custody.VERIFIED

    def _matches(self, path: Path, *, arriving: bool = False) -> Generator[bool, None, bool]:
        """Hashes what is read back from the file, and keeps up with a transfer so that its end brings no wait."""
        digest = hashlib.sha256()
        done = 0
        size = self.offer.size_bytes
        while done < size:
            ready = self.held.prefix if arriving else size
            if ready < min(size, done + _STEP_BYTES):
                yield False
                continue
            for block in _blocks(path, done, ready):
                digest.update(block)
                yield True
            done = ready
        return digest.digest() == self.offer.sha256

    def _prepare(self) -> Iterator[bool]:
        self._part.parent.mkdir(parents=True, exist_ok=True)
        on_disk = min(max(plain_size(self._part), 0), self.offer.size_bytes)
        self.held = Ranges((start, min(end, on_disk)) for start, end in (*self.held, *self._journalled()))
        self._received = Ranges((start, min(end, on_disk)) for start, end in self._received)
        self._require_room()
        if not self.held:  # a journal that has outlived its part would vouch for the holes in the next
            self._journal.unlink(missing_ok=True)
        self._part.touch()
        if not self.held and (earlier := self._earlier_version()):
            for block in _blocks(earlier, 0, earlier.stat().st_size):
                self._put(self.held.prefix, block)
                yield True

    def _journalled(self) -> Iterator[tuple[int, int]]:
        if not self._journal.exists():
            return iter(())
        data = self._journal.read_bytes()
        if not data.startswith(_JOURNAL_MAGIC):
            self._journal.unlink()
            return iter(())
        return _RANGE.iter_unpack(data[len(_JOURNAL_MAGIC) : len(data) // _RANGE.size * _RANGE.size])

    def _earlier_version(self) -> Path | None:
        """The longest shorter file of this name: if this is a log that has grown, only its tail need cross the air."""
        if self.earlier and 0 < plain_size(self.earlier) < self.offer.size_bytes:
            return self.earlier
        own = self._names()[0]
        if not own.exists():
            return None
        versions = [own, *own.parent.glob(f"{glob.escape(own.stem)}~{'[0-9a-f]' * 8}{glob.escape(own.suffix)}")]
        shorter = [path for path in versions if _WORTH_COPYING_BYTES <= plain_size(path) < self.offer.size_bytes]
        return max(shorter, key=plain_size, default=None)
