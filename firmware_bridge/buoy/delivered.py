"""An outbox's `.delivered` folder, and the ledger of what the aircraft was given.

A program that holds a file open goes on writing to it wherever it is moved, and whether or not the agent is running. So
a file here is held against the ledger, by size, time and hash, which any card keeps. One that differs goes back.
"""

import hashlib
import itertools
import logging
import os
import re
import shutil
import stat
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote_from_bytes, unquote_to_bytes

from firmware_bridge.buoy.files import DELIVERED, STEP_BYTES, Version, move, open_plain, version_of, walk
from firmware_bridge.radio import names
from firmware_bridge.radio.codec import LEAST_BASE_BYTES, Offer
from mission_core.formats.atomic import sync_directory, write_atomically

_MAGIC = b"buoyhawk delivered 1\n"
_LINE = re.compile(rb"(\d{1,20}) (-?\d{1,20}) ([01]) ([0-9a-f]{64}|-) (\S+) (\S*) \.")
_WATCHED_FILES = 1000  # at every survey; the rest at each start, and before they are deleted
_REMEMBERED_NAMES = 10_000
_COPYING_NS = 100_000_000  # that a file copied in may be newer than its folder

log = logging.getLogger(__name__)


class Delivery(NamedTuple):
    name: bytes  # in the outbox
    version: Version
    sha256: bytes  # empty for a file that was here before there was a ledger
    aside: bytes = b""  # its name in this folder; empty if it stayed in the outbox
    checked: bool = False  # read again since it was moved

    def line(self) -> bytes:
        digest, name, aside = self.sha256.hex() or "-", quote_from_bytes(self.name), quote_from_bytes(self.aside)
        size_bytes, modified_ns = self.version
        return f"{size_bytes} {modified_ns} {self.checked:d} {digest} {name} {aside} .\n".encode()

    @classmethod
    def parse(cls, line: bytes) -> "Delivery | None":
        if not (found := _LINE.fullmatch(line)) or not names.is_safe(name := unquote_to_bytes(found[5])):
            return None
        version, digest = Version(int(found[1]), int(found[2])), bytes.fromhex(found[4].decode().strip("-"))
        return cls(name, version, digest, unquote_to_bytes(found[6]), found[3] == b"1")


class Delivered:
    """With `keep_free_bytes`, the oldest files are deleted whenever the disk has less than that free."""

    def __init__(self, outbox: Path, keep_free_bytes: int) -> None:
        self._outbox = outbox
        self._root = outbox / DELIVERED
        self._ledger = self._root / DELIVERED / "ledger"  # where no file of the outbox can be moved to
        self._keep_free_bytes = keep_free_bytes
        self._aside: dict[bytes, Delivery] = {}  # oldest first
        self._latest: dict[bytes, Delivery] = {}
        self._lines = 0  # in the ledger; 0 if it must be written afresh
        self._opened = False
        try:
            for line in self._ledger.read_bytes().split(b"\n"):
                if delivery := Delivery.parse(line):
                    self._remember(delivery)
        except OSError as error:
            log.debug("no ledger: %s", error.strerror)

    def latest(self, name: bytes) -> Delivery | None:
        """What this name held when it was last stored, if that is long enough to be a base."""
        return self._latest.get(name)

    def add(self, stored: Sequence[tuple[Offer, Version | None]]) -> set[bytes]:
        """Record these, then move here each that is given with its present version. Returns the names that moved."""
        deliveries, taken = [], set[Path]()
        for offer, version in stored:
            aside = b""
            if version:
                taken.add(target := names.vacant(names.place(self._root, offer.name), taken))
                aside = bytes(target.relative_to(self._root))
            deliveries.append(Delivery(offer.name, version or Version(offer.size_bytes, 0), offer.sha256, aside))
        self._record(deliveries)
        moved = (d for d in deliveries if d.aside and move(self._outbox / os.fsdecode(d.name), self._path(d.aside)))
        return {delivery.name for delivery in moved}

    def survey(self) -> Iterator[bool]:
        """Send back what has changed in size. `check` sees to the rest."""
        if not self._opened:
            self._opened = True
            self._adopt()
            watched = list(self._aside.values())
        else:
            watched = self._watched()
        for count, delivery in enumerate(watched, start=1):
            present = version_of(self._path(delivery.aside))
            if present is None:
                self._aside.pop(delivery.aside, None)
            elif present.size_bytes != delivery.version.size_bytes:
                self._recall(delivery)
            elif present != delivery.version and delivery.checked:
                self._remember(delivery._replace(checked=False), is_new=False)
            if count % 200 == 0:
                yield True

    def check(self, *, visited: bool) -> Iterator[bool]:
        """Make room, and read again what may have changed. What shows no sign of it waits for the aircraft to leave."""
        yield from self._prune()
        for delivery in self._watched():
            if not delivery.checked and not (visited and version_of(self._path(delivery.aside)) == delivery.version):
                yield from self._is_as_delivered(delivery)

    def _path(self, aside: bytes) -> Path:
        return self._root / os.fsdecode(aside)

    def _watched(self) -> list[Delivery]:
        return list(itertools.islice(reversed(self._aside.values()), _WATCHED_FILES))

    def _files(self) -> list[tuple[bytes, Version]]:
        """Oldest first."""
        plain = [
            (name, Version.of(status)) for name, status in walk(self._root) if status and stat.S_ISREG(status.st_mode)
        ]
        return sorted(plain, key=lambda pair: (pair[1].modified_ns, pair[0]))

    def _adopt(self) -> None:
        """A file that the ledger lacks is taken as delivered, unless it is newer than the last move into its folder."""
        strays = [Delivery(name, version, b"", name) for name, version in self._files() if name not in self._aside]
        folders = {path: version_of(path) for path in {self._path(stray.aside).parent for stray in strays}}
        adopted = []
        for stray in strays:
            folder = folders[self._path(stray.aside).parent]
            if folder and stray.version.modified_ns > folder.modified_ns + _COPYING_NS:
                self._recall(stray)
            else:
                adopted.append(stray)
        self._record(adopted)

    def _remember(self, delivery: Delivery, *, is_new: bool = True) -> None:
        if delivery.aside:
            if is_new:
                self._aside.pop(delivery.aside, None)
            self._aside[delivery.aside] = delivery
        superseded = delivery.checked and delivery.name in self._latest  # a check is no later delivery
        if delivery.sha256 and delivery.version.size_bytes >= LEAST_BASE_BYTES and is_new and not superseded:
            self._latest.pop(delivery.name, None)
            self._latest[delivery.name] = delivery._replace(aside=b"", checked=False)
            if len(self._latest) > _REMEMBERED_NAMES:
                del self._latest[next(iter(self._latest))]

    def _record(self, deliveries: Sequence[Delivery]) -> None:
        """Synced. A disk too full for the ledger must not stop the moves that let room be made."""
        for delivery in deliveries:
            self._remember(delivery)
        if not deliveries:
            return
        live = len(self._aside) + len(self._latest)
        try:
            if 0 < self._lines < 2 * live + _WATCHED_FILES and self._ledger.exists():
                with self._ledger.open("ab") as ledger:
                    ledger.write(b"".join(delivery.line() for delivery in deliveries))
                    ledger.flush()
                    os.fsync(ledger.fileno())
                self._lines += len(deliveries)
            else:
                self._ledger.parent.mkdir(parents=True, exist_ok=True)
                lines = (delivery.line() for delivery in (*self._aside.values(), *self._latest.values()))
                write_atomically(self._ledger, _MAGIC + b"".join(lines))
                sync_directory(self._root)
                self._lines = live + 1
        except OSError as error:
            self._lines = 0
            log.warning("%s: %s", self._ledger, error.strerror)

    def _recall(self, delivery: Delivery) -> None:
        target = names.vacant(names.place(self._outbox, delivery.name))
        if move(self._path(delivery.aside), target):
            self._aside.pop(delivery.aside, None)
            self._remember(delivery._replace(name=bytes(target.relative_to(self._outbox)), aside=b"", checked=False))

    def _is_as_delivered(self, delivery: Delivery) -> Generator[bool, None, bool]:
        """By its hash. If it is not, it goes back to the outbox."""
        path, digest = self._path(delivery.aside), hashlib.sha256()
        try:
            with open_plain(path) as source:
                version = Version.of(os.fstat(source.fileno()))
                while source.tell() < version.size_bytes and (block := source.read(STEP_BYTES)):
                    digest.update(block)
                    yield True
        except OSError:
            return False
        if self._aside.get(delivery.aside) != delivery or version_of(path) != version:
            return False
        if digest.digest() == delivery.sha256 or (not delivery.sha256 and version == delivery.version):
            self._record([delivery._replace(version=version, sha256=digest.digest(), checked=True)])
            return True
        self._recall(delivery)
        return False

    def _is_short_of_room(self) -> bool:
        try:
            return self._keep_free_bytes > 0 and shutil.disk_usage(self._outbox).free < self._keep_free_bytes
        except OSError:
            return False

    def _prune(self) -> Iterator[bool]:
        if not self._is_short_of_room() or self._root.is_symlink():
            return
        self._adopt()
        for aside, _ in self._files():
            if not self._is_short_of_room():
                return
            if (delivery := self._aside.get(aside)) and (yield from self._is_as_delivered(delivery)):
                try:
                    self._path(aside).unlink()
                    del self._aside[aside]
                    log.info("pruned %s to make room", names.shown(aside))
                except OSError as error:
                    log.debug("%s: not pruned: %s", names.shown(aside), error.strerror)
            yield True
