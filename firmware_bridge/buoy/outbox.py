"""A buoy's outbox: which files are on offer, and moving them aside once the aircraft holds them."""

import hashlib
import heapq
import io
import logging
import math
import os
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.buoy.delivered import Delivered
from firmware_bridge.buoy.files import DELIVERED as DELIVERED
from firmware_bridge.buoy.files import STEP_BYTES, Version, open_plain, version_of, walk
from firmware_bridge.radio import blocks, names
from firmware_bridge.radio.codec import BASE_HASH_BYTES, MAX_FILE_BYTES, Base, Limits, Offer
from mission_core.errors import BadInput

SURVEY_S = 5.0
RESTLESS_S = 60.0  # a file that never stops changing is offered as it stands after this long
VISIT_S = 120.0  # an aircraft that has been silent for this long has left
LIMITS = Limits(block_bytes=8192)

_STEP_FILES = 200
_REHASH_BYTES_PER_S = 200_000  # keeps a large, growing log from draining the buoy's battery
_TRIES = 3  # in one visit, for a file that is rewritten while it is sent
_SAMPLED_BLOCKS = 16
_WORTH_PACKING, _WORTH_PACKING_BYTES = 0.05, 16  # saved

log = logging.getLogger(__name__)


@dataclass
class _File:
    seen: Version
    settled_s: float  # when it was last read whole, or first seen
    read: Version | None = None  # what was hashed
    offer: Offer | None = None
    hashing: Iterator[bool] | None = None
    unreadable: bool = False
    deliveries: int = 0  # during this visit
    doubts: int = 0  # during this visit


def _packed_percent(source: io.FileIO, start: int, end: int, block_bytes: int) -> int:
    """By blocks spread evenly over the range."""
    if not block_bytes:
        return 100
    firsts = range(start - start % block_bytes, end, block_bytes)
    plain_bytes = packed_bytes = 0
    for first in firsts[:: len(firsts) // _SAMPLED_BLOCKS + 1]:
        block = os.pread(source.fileno(), min(block_bytes, end - first), first)
        plain_bytes += len(block)
        packed_bytes += len(blocks.pack(block) or block)
    if plain_bytes - packed_bytes < max(_WORTH_PACKING * plain_bytes, _WORTH_PACKING_BYTES):
        return 100
    return math.ceil(100 * packed_bytes / plain_bytes)


class Outbox:
    """It may be killed at any moment.

    With `keep_free_bytes`, the oldest delivered files are deleted whenever the disk has less than that free.
    """

    def __init__(self, root: Path, keep_free_bytes: int = 0, limits: Limits = LIMITS) -> None:
        if not root.is_dir():
            raise BadInput(f"{root}: the outbox is not a folder; create it, and put the files to send in it")
        if not os.access(root, os.R_OK | os.W_OK | os.X_OK):
            raise BadInput(f"{root}: this user cannot read the outbox and move delivered files within it")
        self.root = root
        self.limits = limits
        self.offers: dict[int, Offer] = {}  # in order of handle
        self._delivered = Delivered(root, keep_free_bytes)
        self._files: dict[bytes, _File] = {}
        self._to_hash: dict[bytes, int] = {}
        self._smallest_first: list[tuple[int, bytes]] = []  # a heap of those, and of some that no longer are
        self._skipped: set[bytes] = set()
        self._packed = (-1, -1, b"")  # the latest block, by handle and offset
        self._offered_bytes = self._next_handle = 0
        self._polled_s = self._due_s = self._now_s = -math.inf
        self._surveyed = False
        self._surveying: Iterator[bool] = iter(())
        self._checking: Iterator[bool] | None = None

    def backlog(self) -> tuple[int, int, int]:
        """Bytes and files still to deliver, and files that cannot be. An unread outbox is not an empty one."""
        files = len(self.offers) + len(self._to_hash) + (not self._surveyed)
        return self._offered_bytes + sum(self._to_hash.values()), files, len(self._skipped)

    def air_bytes(self) -> int:
        """What the backlog is expected to take, packed and without what was stored before."""
        new = (
            (offer.size_bytes - (offer.base.size_bytes if offer.base else 0), offer) for offer in self.offers.values()
        )
        return sum(-(-size * offer.packed_percent // 100) for size, offer in new) + sum(self._to_hash.values())

    def polled(self, now_s: float) -> None:
        if now_s - self._polled_s > VISIT_S:
            for file in self._files.values():
                file.deliveries = file.doubts = 0
        self._polled_s = now_s

    def tend(self, now_s: float) -> bool:
        """Do a few milliseconds of looking and hashing. True while there is more to do."""
        self._now_s = now_s
        if next(self._surveying, False):
            return True
        if now_s >= self._due_s:
            self._surveying = self._survey()
            return True
        if self._hash_a_little():
            return True
        if self._checking and not next(self._checking, False):
            self._checking = None
        return self._checking is not None

    def read(self, handle: int, offset: int, length: int) -> bytes | None:
        """Part of a file on offer; None, and it is withdrawn, if it is no longer the file that was hashed."""
        offer = self.offers.get(handle)
        if offer is None:
            return None
        file, length = self._files[offer.name], max(0, min(length, offer.size_bytes - offset))
        try:
            with open_plain(self._path(offer.name)) as source:
                data = os.pread(source.fileno(), length, offset)
                if file.read and len(data) == length and Version.of(os.fstat(source.fileno())).may_extend(file.read):
                    return data
        except OSError as error:
            log.warning("%s: %s", names.shown(offer.name), error.strerror)
        self.doubt(handle)
        return None

    def read_packed(self, handle: int, offset: int) -> bytes | None:
        """The block that begins at `offset`; empty if it does not shrink, and None as for `read`."""
        if self._packed[:2] != (handle, offset) or handle not in self.offers:
            if (block := self.read(handle, offset, self.limits.block_bytes)) is None:
                return None
            self._packed = (handle, offset, blocks.pack(block))
        return self._packed[2]

    def doubt(self, handle: int) -> None:
        """Withdraw a file, and hash it again if it is still there."""
        if offer := self.offers.get(handle):
            file = self._files[offer.name]
            self._withdraw(file)
            file.read = None
            file.doubts += 1
            if file.doubts < _TRIES:
                self._queue(offer.name, offer.size_bytes)
            else:
                self._skip(offer.name)

    def release(self, handles: Iterable[int]) -> None:
        """The aircraft has synced these offers. Only a file that still is what was offered leaves the outbox."""
        stored = []
        for offer in filter(None, map(self.offers.get, handles)):
            file, present = self._files[offer.name], version_of(self._path(offer.name))
            self._withdraw(file)
            file.deliveries += 1
            log.info("delivered %s (%d bytes)", names.shown(offer.name), offer.size_bytes)
            stored.append((offer, present if present == file.read else None))
            # Once more while the aircraft is here; a log that keeps growing must let it go.
            if present and present != file.read and file.deliveries == 1:
                self._queue(offer.name, present.size_bytes)
        for name in self._delivered.add(stored):
            del self._files[name]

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

    def _queue(self, name: bytes, size_bytes: int) -> None:
        self._to_hash[name] = size_bytes
        heapq.heappush(self._smallest_first, (size_bytes, name))

    def _survey(self) -> Iterator[bool]:
        yield from self._delivered.survey()
        found, skipped = set(), set()
        for count, (name, status) in enumerate(walk(self.root), start=1):
            if status and stat.S_ISREG(status.st_mode) and status.st_size <= MAX_FILE_BYTES and names.is_safe(name):
                found.add(name)
                self._note(name, Version.of(status))
                if self._files[name].unreadable or (self._visited and self._files[name].doubts >= _TRIES):
                    skipped.add(name)
            else:
                skipped.add(name)
            if count % _STEP_FILES == 0:
                yield True
        for name in self._files.keys() - found:
            self._withdraw(self._files.pop(name))
            self._to_hash.pop(name, None)
        self._surveyed = True
        for name in skipped:
            self._skip(name)
        self._skipped = skipped
        self._checking = self._checking or self._delivered.check(visited=self._visited)
        self._due_s = self._now_s + max(SURVEY_S, len(found) / 200)

    def _note(self, name: bytes, version: Version) -> None:
        """Decide whether a file is ready to be hashed. One that is still being written is left to finish."""
        known = self._files.get(name)
        file = known or self._files.setdefault(name, _File(version, self._now_s))
        still = file.seen == version and (known is not None or not self._surveyed)
        file.seen = version
        if version == file.read or name in self._to_hash:
            return
        if self._visited and (file.offer or file.deliveries or file.doubts >= _TRIES):
            if file.offer and file.read and not version.may_extend(file.read):
                self.doubt(file.offer.handle)
            return
        waited_s = self._now_s - file.settled_s
        if file.read and waited_s < version.size_bytes / _REHASH_BYTES_PER_S:
            return
        if still or waited_s >= RESTLESS_S:
            self._withdraw(file)
            self._queue(name, version.size_bytes)

    def _hash_a_little(self) -> bool:
        """A large file's turn ends whenever a smaller one comes. False if there is nothing to do."""
        queue = self._smallest_first
        while queue and self._to_hash.get(queue[0][1]) != queue[0][0]:
            heapq.heappop(queue)
        if not queue or len(self.offers) >= self.limits.open_files:
            return False
        name = queue[0][1]
        file = self._files[name]
        file.hashing = file.hashing or self._hash(name)
        try:
            if next(file.hashing, False):
                return True
            file.unreadable = False
            self._skipped.discard(name)
        except FileNotFoundError:
            del self._files[name]
        except OSError:
            file.unreadable = True
            self._skip(name)
        file.hashing = None
        del self._to_hash[name]
        return True

    def _hash(self, name: bytes) -> Iterator[bool]:
        file, before = self._files[name], self._delivered.latest(name)
        file.read = None
        whole, tail = hashlib.sha256(), None
        with open_plain(self._path(name)) as source:
            version = Version.of(os.fstat(source.fileno()))
            size_bytes = version.size_bytes
            base_bytes = before.version.size_bytes if before and before.version.size_bytes < size_bytes else 0
            for end in (base_bytes, size_bytes):
                while (left := end - source.tell()) and (block := source.read(min(left, STEP_BYTES))):
                    whole.update(block)
                    if tail:
                        tail.update(block)
                    yield True
                if before and end == base_bytes and whole.digest() == before.sha256:
                    tail = hashlib.sha256()
            if left or size_bytes > MAX_FILE_BYTES:
                return
            percent = _packed_percent(source, base_bytes if tail else 0, size_bytes, self.limits.block_bytes)
        base = Base(base_bytes, before.sha256[:BASE_HASH_BYTES], tail.digest()) if before and tail else None
        file.read = version
        file.settled_s = self._now_s
        file.offer = Offer(self._next_handle, size_bytes, whole.digest(), name, percent, base)
        self.offers[self._next_handle] = file.offer
        self._next_handle += 1
        self._offered_bytes += size_bytes
