"""A buoy's outbox: which files are on offer, and moving them aside once the aircraft holds them."""

import hashlib
import logging
import math
import os
import shutil
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from firmware_bridge.radio import names
from firmware_bridge.radio.codec import MAX_FILE_BYTES, Offer
from mission_core.errors import BadInput

DELIVERED = ".delivered"
SURVEY_S = 5.0
RESTLESS_S = 60.0  # a file that never stops changing is offered as it stands after this long
VISIT_S = 120.0  # an aircraft that has been silent for this long has left

_STEP_BYTES = 1 << 20
_STEP_FILES = 200
_REHASH_BYTES_PER_S = 200_000  # keeps a large, growing log from draining the buoy's battery
_WATCHED_FILES = 1000
_TRIES = 3  # in one visit, for a file that is rewritten while it is sent

log = logging.getLogger(__name__)


class _Version(NamedTuple):
    inode: int
    size_bytes: int
    modified_ns: int

    @classmethod
    def of(cls, status: os.stat_result) -> "_Version":
        return cls(status.st_ino, status.st_size, status.st_mtime_ns)

    def extends(self, older: "_Version") -> bool:
        return self == older or (self.inode == older.inode and self.size_bytes > older.size_bytes)


@dataclass
class _File:
    seen: _Version
    settled_s: float  # when it was last read whole, or first seen
    read: _Version | None = None  # what was hashed
    offer: Offer | None = None
    deliveries: int = 0  # during this visit
    doubts: int = 0  # during this visit


def _version(path: Path) -> _Version | None:
    try:
        return _Version.of(path.lstat())
    except OSError:
        return None


def _open(path: Path) -> int:
    # Should a link or a pipe have taken the file's place, neither follow it nor wait on it.
    return os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)


class Outbox:
    """Holds no state on disk but the files themselves, so it may be killed at any moment.

    With `keep_free_bytes`, the oldest delivered files are deleted whenever the disk has less than that free.
    """

    def __init__(self, root: Path, keep_free_bytes: int = 0) -> None:
        if not root.is_dir():
            raise BadInput(f"{root}: the outbox is not a folder; create it, and put the files to send in it")
        if not os.access(root, os.R_OK | os.W_OK | os.X_OK):
            raise BadInput(f"{root}: this user cannot read the outbox and move delivered files within it")
        self.root = root
        self._keep_free_bytes = keep_free_bytes
        self.offers: dict[int, Offer] = {}  # in order of handle
        self._files: dict[bytes, _File] = {}
        self._to_hash: dict[bytes, int] = {}
        self._skipped: set[bytes] = set()
        self._watched: dict[Path, _Version] = {}
        self._offered_bytes = self._next_handle = 0
        self._polled_s = self._due_s = self._now_s = -math.inf
        self._surveyed = False
        self._chores: Iterator[bool] = iter(())

    def backlog(self) -> tuple[int, int, int]:
        """Bytes and files still to deliver, and files that cannot be. An unread outbox is not an empty one."""
        files = len(self.offers) + len(self._to_hash) + (not self._surveyed)
        return self._offered_bytes + sum(self._to_hash.values()), files, len(self._skipped)

    def polled(self, now_s: float) -> None:
        if now_s - self._polled_s > VISIT_S:
            for file in self._files.values():
                file.deliveries = file.doubts = 0
        self._polled_s = now_s

    def tend(self, now_s: float) -> bool:
        """Do a few milliseconds of looking and hashing. True while there is more to do."""
        self._now_s = now_s
        if next(self._chores, False):
            return True
        if now_s < self._due_s and not self._to_hash:
            return False
        self._chores = self._survey()
        return True

    def read(self, handle: int, offset: int, length: int) -> bytes | None:
        """Part of a file on offer; None, and it is withdrawn, if it is no longer the file that was hashed."""
        offer = self.offers.get(handle)
        if offer is None:
            return None
        file, length = self._files[offer.name], max(0, min(length, offer.size_bytes - offset))
        try:
            with open(_open(self._path(offer.name)), "rb", buffering=0) as source:
                data = os.pread(source.fileno(), length, offset)
                if file.read and len(data) == length and _Version.of(os.fstat(source.fileno())).extends(file.read):
                    return data
        except OSError as error:
            log.warning("%s: %s", names.shown(offer.name), error.strerror)
        self.doubt(handle)
        return None

    def doubt(self, handle: int) -> None:
        """Withdraw a file, and hash it again if it is still there."""
        if offer := self.offers.get(handle):
            file = self._files[offer.name]
            self._withdraw(file)
            file.read = None
            file.doubts += 1
            if file.doubts < _TRIES:
                self._to_hash[offer.name] = offer.size_bytes
            else:
                self._skip(offer.name)

    def release(self, handle: int) -> None:
        """The aircraft has synced this offer. Only a file that still is what was offered leaves the outbox."""
        offer = self.offers.get(handle)
        if offer is None:
            return
        file, path = self._files[offer.name], self._path(offer.name)
        self._withdraw(file)
        file.deliveries += 1
        log.info("delivered %s (%d bytes)", names.shown(offer.name), offer.size_bytes)
        present = _version(path)
        if present is None:
            return
        if present != file.read:
            if file.deliveries == 1:  # once more while the aircraft is here; a log that keeps growing must let it go
                self._to_hash[offer.name] = present.size_bytes
        elif aside := self._move(path, names.place(self.root / DELIVERED, offer.name)):
            del self._files[offer.name]
            self._watch(aside, present)

    def _path(self, name: bytes) -> Path:
        return self.root / os.fsdecode(name)

    @property
    def _visited(self) -> bool:
        return self._now_s - self._polled_s <= VISIT_S

    def _skip(self, name: bytes) -> None:
        if name not in self._skipped:
            self._skipped.add(name)
            log.warning("%s: not sent: it is unreadable, unstable, too large or no plain file", names.shown(name))

    def _withdraw(self, file: _File) -> None:
        if file.offer:
            self._offered_bytes -= self.offers.pop(file.offer.handle).size_bytes
            file.offer = None

    def _move(self, source: Path, target: Path) -> Path | None:
        # Not synced: a move that a power cut undoes only has the file offered, and recognised, again.
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            return source.rename(names.vacant(target))
        except OSError as error:
            log.warning("%s: left where it is: %s", names.shown(bytes(source)), error.strerror)
            return None

    def _watch(self, path: Path, version: _Version) -> None:
        """A program that holds a file open goes on writing to it wherever it is moved."""
        self._watched[path] = version
        if len(self._watched) > _WATCHED_FILES:
            del self._watched[next(iter(self._watched))]

    def _recall_changed(self) -> None:
        for path, version in list(self._watched.items()):
            present = _version(path)
            if present != version:
                del self._watched[path]
                if present:
                    self._move(path, names.place(self.root, bytes(path.relative_to(self.root / DELIVERED))))

    def _walk(self, top: Path) -> Iterator[tuple[bytes, os.stat_result | None]]:
        """Every name under `top` but folders, with None for what cannot be looked at."""
        folders = [b""]
        while folders:
            folder = folders.pop()
            try:
                with os.scandir(bytes(top) + b"/" + folder) as listing:
                    entries = list(listing)
            except OSError:
                yield folder, None
                continue
            for entry in entries:
                try:
                    status = entry.stat(follow_symlinks=False)
                except OSError:
                    continue
                if not stat.S_ISDIR(status.st_mode):
                    yield folder + entry.name, status
                elif folder or entry.name != DELIVERED.encode():
                    folders.append(folder + entry.name + b"/")

    def _survey(self) -> Iterator[bool]:
        if not self._surveyed:
            aside = [(status, name) for name, status in self._walk(self.root / DELIVERED) if status]
            for moved, name in sorted(aside, key=lambda pair: pair[0].st_ctime_ns)[-_WATCHED_FILES:]:
                self._watch(self.root / DELIVERED / os.fsdecode(name), _Version.of(moved))
        self._recall_changed()
        yield from self._prune()
        found, skipped = set(), set()
        for count, (name, status) in enumerate(self._walk(self.root), start=1):
            if status and stat.S_ISREG(status.st_mode) and status.st_size <= MAX_FILE_BYTES and names.is_safe(name):
                found.add(name)
                self._note(name, _Version.of(status))
                if self._visited and self._files[name].doubts >= _TRIES:
                    skipped.add(name)
            else:
                skipped.add(name)
            if count % _STEP_FILES == 0:
                yield True
        for name in self._files.keys() - found:
            self._withdraw(self._files.pop(name))
        self._to_hash = {name: size for name, size in self._to_hash.items() if name in self._files}
        self._surveyed = True
        for name in sorted(self._to_hash, key=lambda name: (self._to_hash[name], name)):
            try:
                yield from self._hash(name)
            except OSError:
                skipped.add(name)
            del self._to_hash[name]
            yield True
        for name in skipped:
            self._skip(name)
        self._skipped = skipped
        self._due_s = self._now_s + max(SURVEY_S, len(found) / 200)

    def _is_short_of_room(self) -> bool:
        try:
            return self._keep_free_bytes > 0 and shutil.disk_usage(self.root).free < self._keep_free_bytes
        except OSError:
            return False

    def _prune(self) -> Iterator[bool]:
        folder = self.root / DELIVERED
        if not self._is_short_of_room() or folder.is_symlink():
            return
        aside = [(status, name) for name, status in self._walk(folder) if status and stat.S_ISREG(status.st_mode)]
        for _, name in sorted(aside, key=lambda pair: (pair[0].st_mtime_ns, pair[1])):
            if not self._is_short_of_room():
                return
            path = folder / os.fsdecode(name)
            try:
                if self._is_as_delivered(path, path.lstat()):
                    path.unlink()
                    self._watched.pop(path, None)
                    log.info("pruned %s to make room", names.shown(name))
            except OSError as error:
                log.debug("%s: not pruned: %s", names.shown(name), error.strerror)
            yield True

    def _is_as_delivered(self, path: Path, status: os.stat_result) -> bool:
        """What was written to a file after its move has not been delivered. A move changes only the inode's time, and
        a write sets both times alike, which tells even for files that are not watched.
        """
        if path in self._watched and self._watched[path] != _Version.of(status):
            return False
        return status.st_mtime_ns != status.st_ctime_ns

    def _note(self, name: bytes, version: _Version) -> None:
        """Decide whether a file is ready to be hashed. One that is still being written is left to finish."""
        known = self._files.get(name)
        file = known or self._files.setdefault(name, _File(version, self._now_s))
        still = file.seen == version and (known is not None or not self._surveyed)
        file.seen = version
        if version == file.read:
            return
        if self._visited and (file.offer or file.deliveries or file.doubts >= _TRIES):
            if file.offer and file.read and not version.extends(file.read):
                self.doubt(file.offer.handle)
            return
        waited_s = self._now_s - file.settled_s
        if file.read and waited_s < version.size_bytes / _REHASH_BYTES_PER_S:
            return
        if still or waited_s >= RESTLESS_S:
            self._withdraw(file)
            self._to_hash[name] = version.size_bytes

    def _hash(self, name: bytes) -> Iterator[bool]:
        file, digest = self._files[name], hashlib.sha256()
        file.read = None
        with open(_open(self._path(name)), "rb", buffering=0) as source:
            version = _Version.of(os.fstat(source.fileno()))
            left = version.size_bytes
            while left and (block := source.read(min(left, _STEP_BYTES))):
                digest.update(block)
                left -= len(block)
                yield True
        if not left and version.size_bytes <= MAX_FILE_BYTES:
            file.read, file.settled_s = version, self._now_s
            file.offer = self.offers[self._next_handle] = Offer(
                self._next_handle, version.size_bytes, digest.digest(), name
            )
            self._next_handle += 1
            self._offered_bytes += version.size_bytes
