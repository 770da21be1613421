"""Copying a store ashore. A file gets its name only once it is whole, verified and synced, and replaces no other."""

import contextlib
import errno
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
from msgspec.structs import replace

from firmware_bridge.radio import names
from mission_core.errors import BadInput, FellShort
from mission_core.formats.atomic import sync_directory
from mission_core.formats.flight_log import LOGS_FOLDER, RECORDS_NAME, Slot, flight_folders
from onboard.store import sums, tails
from onboard.store.source import BLOCK_BYTES, Entry, Source, digest_of
from onboard.store.tails import Tail

_HEAD_BYTES = 4096
_PLACE = re.compile(rb"[0-9]+/.+|%b/flight-[0-9]{1,18}/.+" % LOGS_FOLDER.encode(), re.DOTALL)
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"\\|?*\x00-\x1f\udc80-\udcff]|[. ]$|^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)).', re.IGNORECASE
)


@dataclass
class Haul:
    files: int = 0  # ashore and verified, logs included
    bytes: int = 0
    copied_files: int = 0  # by this run
    copied_bytes: int = 0
    data_files: int = 0  # of `files`, the buoys'
    data_bytes: int = 0
    new_data_files: int = 0  # of those, copied by this run
    new_data_bytes: int = 0
    flights: int = 0
    freed_files: int = 0
    freed_bytes: int = 0
    renamed: dict[str, str] = field(default_factory=dict)  # the aircraft's name, and the one that it has ashore
    problems: list[str] = field(default_factory=list)
    tails: dict[str, str] = field(default_factory=dict)  # the end of a log whose beginning is not here, and that log
    battery_v: dict[int, float] = field(default_factory=dict)  # each buoy's, when a flight last greeted it


class _WrongHash(OSError):
    pass


def portable(name: bytes) -> bytes:
    """With what Windows or macOS would refuse in a name written as %XX."""
    parts = name.decode("utf-8", "surrogateescape").split("/")
    return "/".join(_NOT_ON_WINDOWS.sub(lambda found: f"%{ord(found[0]) & 255:02X}", part) for part in parts).encode()


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() and not path.is_symlink() else -1


def _sync(path: Path) -> None:
    with path.open("rb" if os.name == "posix" else "r+b") as file:
        os.fsync(file.fileno())


def _battery_volts(records: Path) -> dict[int, float]:
    """Only the lines that have any are parsed. One that a power cut spoiled is passed over."""
    volts: dict[int, float] = {}
    with contextlib.suppress(FileNotFoundError), records.open("rb") as lines:
        for line in (line for line in lines if b'"battery_v"' in line):
            with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
                contacts = msgspec.json.decode(line, type=Slot).observation.contacts
                volts |= {buoy_id: c.battery_v for buoy_id, c in contacts.items() if c.battery_v is not None}
    return volts


class _Copy:
    def __init__(self, source: Source, root: Path, advance: Callable[[int], None]) -> None:
        self.haul = Haul()
        self._source = source
        self._root = root
        self._advance = advance
        self._parts = root / sums.PARTIAL / "ashore"
        self._recorded = sums.read(root)
        self._tails = tails.read(root)
        self._claimed: set[Path] = set()

    def refuse_itself(self) -> None:
        """Paths cannot tell, through a mount or ssh, so a file is put ashore and looked for on the aircraft."""
        self._parts.mkdir(parents=True, exist_ok=True)
        token = self._parts / f"{os.urandom(12).hex()}.token"
        token.touch()
        try:
            if self._source.holds(token.name):
                raise BadInput(f"{self._root} is the aircraft's store itself, or inside it; name another folder")
        finally:
            token.unlink()

    def data_file(self, entry: Entry) -> None:
        with self._noting(entry.name):
            digest = self._source.digest(entry.name, entry.size_bytes)
            decayed = bool(entry.recorded) and digest not in entry.recorded
            ends = [tail for tail in entry.tails if tail.sha256 == digest and _may_end(entry, tail)]
            if ends and (logs := [self._joined(entry, tail) for tail in ends]) and all(logs):
                for log in filter(None, logs):
                    self._settle(entry, log)
                return
            own = self._place(self._root, entry.name)
            own = names.tagged(own, "damaged") if decayed else own
            path = next(path for path in self._names(own, digest) if self._is_free_or_same(path, entry, digest))
            part = None if path.exists() else self._fetch(entry, digest, path)
            if not decayed:
                self._record(path, digest)
            if part:
                part.replace(path)
            self._settle(entry, path)
            if decayed:
                raise OSError(errno.EIO, f"changed since it was collected, and is ashore as {path.name}")
            name = sums.stored_name(self._root, path)
            tails.record(self._root, [(name, tail) for tail in ends if tail not in self._tails.get(name, ())])
            self.haul.tails |= {names.shown(name): names.shown(tail.log_name) for tail in ends}

    def flight(self, folder_name: bytes, entries: dict[bytes, Entry]) -> None:
        """`entries` are by name within the flight's folder. A log that has grown replaces only its own beginning."""
        with self._noting(folder_name):
            folder = self._flight_folder(folder_name, entries)
            self._claimed.add(folder)
            self.haul.flights += 1
            for name, entry in sorted(entries.items(), key=lambda pair: pair[0] != RECORDS_NAME.encode()):
                path = self._place(folder, name)
                if _size(path) < entry.size_bytes:
                    self._fetch(entry, self._source.digest(entry.name, entry.size_bytes), path).replace(path)
                self._settle(entry, path)
            self.haul.battery_v |= _battery_volts(folder / RECORDS_NAME)

    def free(self, entry: Entry) -> None:
        with self._noting(entry.name, "not freed: "):
            if self._source.free(entry):
                self.haul.freed_files += 1
                self.haul.freed_bytes += entry.size_bytes

    def tidy(self) -> None:
        shutil.rmtree(self._parts, ignore_errors=True)

    @contextlib.contextmanager
    def _noting(self, name: bytes, doing: str = "") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise FellShort(f"{self._root}: the disk is full; make room, and run the same command again") from None
            self.haul.problems.append(f"{names.shown(name)}: {doing}{error.strerror or error}")

    def _record(self, path: Path, digest: bytes) -> None:
        if digest not in (noted := self._recorded.setdefault(name := sums.stored_name(self._root, path), set())):
            sums.record(self._root, [(name, digest)])
            noted.add(digest)

    def _find(self, size_bytes: int, digest_start: bytes) -> Path | None:
        """A file ashore that was recorded with this hash, and still has it."""
        for name, digests in self._recorded.items():
            if any(digest.startswith(digest_start) for digest in digests) and _is_in_place(name):
                path = self._root / os.fsdecode(name)
                if _size(path) == size_bytes and digest_of(path, size_bytes).startswith(digest_start):
                    return path
        return None

    def _joined(self, entry: Entry, tail: Tail) -> Path | None:
        """The whole log, made from this tail and its beginning if need be. None if the beginning is not here."""
        size_bytes, own = tail.base_bytes + entry.size_bytes, self._place(self._root, tail.log_name)
        whole = replace(entry, size_bytes=size_bytes)
        path = next(
            path for path in self._names(own, tail.log_sha256) if self._is_free_or_same(path, whole, tail.log_sha256)
        )
        if not path.exists():
            if (base := self._find(tail.base_bytes, tail.base_sha256_start)) is None:
                return None
            try:
                part = self._fetch(entry, tail.log_sha256, path, base)
            except _WrongHash:  # the tail is sound in itself, and is kept as it is
                return None
            self._record(path, tail.log_sha256)
            part.replace(path)
        return path

    def _place(self, folder: Path, name: bytes) -> Path:
        return names.place(folder, name if sys.platform == "linux" else portable(name))

    @staticmethod
    def _names(own: Path, digest: bytes) -> Iterator[Path]:
        yield own
        yield (other := names.tagged(own, digest[:4].hex()))
        yield from (names.tagged(other, str(count)) for count in range(2, sys.maxsize))

    @staticmethod
    def _is_free_or_same(path: Path, entry: Entry, digest: bytes) -> bool:
        size = entry.size_bytes
        return not os.path.lexists(path) or (_size(path) == size and digest_of(path, size) == digest)

    def _flight_folder(self, folder_name: bytes, entries: dict[bytes, Entry]) -> Path:
        """The folder that already holds this flight, or a new last one: a new card numbers its flights from 1 again."""
        records = entries.get(RECORDS_NAME.encode())
        head = self._source.read(records.name, 0, min(records.size_bytes, _HEAD_BYTES)) if records else b""
        folders = [folder for folder in flight_folders(self._root) if folder.is_dir() and any(folder.iterdir())]
        for folder in reversed(folders):
            if folder not in self._claimed and self._is_same_flight(folder, head, entries):
                return folder
        number = max([int(folder_name.rpartition(b"-")[2]), *(int(folder.name[7:]) + 1 for folder in folders[-1:])])
        return self._root / LOGS_FOLDER / f"flight-{number:04d}"

    def _is_same_flight(self, folder: Path, head: bytes, entries: dict[bytes, Entry]) -> bool:
        if (folder / RECORDS_NAME).is_file():
            with (folder / RECORDS_NAME).open("rb") as file:
                if not head.startswith(file.read(len(head))):
                    return False
        shared = [
            (path, entry) for name, entry in entries.items() if os.path.lexists(path := self._place(folder, name))
        ]
        for path, entry in shared:
            size = min(_size(path), entry.size_bytes)
            if size < 0 or digest_of(path, size) != self._source.digest(entry.name, size):
                return False
        return bool(shared)

    def _fetch(self, entry: Entry, digest: bytes, path: Path, base: Path | None = None) -> Path:
        """Goes on from what an earlier run left, or from the shorter log at `path`, and failing that starts afresh.

        Returns a verified copy, to be named `path`. With a `base`, it is that followed by the entry.
        """
        part, start = self._parts / f"{digest.hex()}.part", _size(base) if base else 0
        if path.exists() and not part.exists():
            shutil.copyfile(path, part)
        for _ in range(2):
            if base:
                shutil.copyfile(base, part)
            part.touch()
            with part.open("r+b") as file:
                while (offset := file.seek(0, os.SEEK_END) - start) < entry.size_bytes:
                    block = self._source.read(entry.name, offset, min(entry.size_bytes - offset, BLOCK_BYTES))
                    if not block:
                        raise OSError(errno.EIO, "it was cut short while it was copied")
                    file.write(block)
                    self.haul.copied_bytes += len(block)
                    self._advance(self.haul.bytes + offset + len(block))
            _sync(part)
            if _size(part) == start + entry.size_bytes and digest_of(part, start + entry.size_bytes) == digest:
                path.parent.mkdir(parents=True, exist_ok=True)
                with contextlib.suppress(OSError, OverflowError):
                    os.utime(part, ns=(entry.modified_ns, entry.modified_ns))
                self.haul.copied_files += 1
                if not entry.is_log:
                    self.haul.new_data_files += 1
                    self.haul.new_data_bytes += entry.size_bytes
                return part
            part.unlink()
        raise _WrongHash(errno.EIO, "two copies failed their hash; suspect the card, its reader or this disk")

    def _settle(self, entry: Entry, path: Path) -> None:
        """Synced even if it was here already: the run that named it may have been cut off just then."""
        _sync(path)
        for folder in path.relative_to(self._root).parents:
            sync_directory(self._root / folder)
        self.haul.files += 1
        self.haul.bytes += entry.size_bytes
        if not entry.is_log:
            self.haul.data_files += 1
            self.haul.data_bytes += entry.size_bytes
        self._advance(self.haul.bytes)
        if (name := sums.stored_name(self._root, path)) != entry.name:
            self.haul.renamed[names.shown(entry.name)] = names.shown(name)


def _is_in_place(name: bytes) -> bool:
    parts = name.split(b"/")
    return bool(_PLACE.fullmatch(name)) and b"\0" not in name and not {b"", b".", b".."} & set(parts)


def _may_end(entry: Entry, tail: Tail) -> bool:
    """A tail joins only a log of its own buoy."""
    return _is_in_place(tail.log_name) and tail.log_name.partition(b"/")[0] == entry.name.partition(b"/")[0]


def bring_ashore(source: Source, root: Path, *, free: bool, tell: Callable[[int, int], None] = lambda *_: None) -> Haul:
    """Nothing is freed unless every file is ashore. `tell` is given the bytes done and the bytes in all."""
    if root.exists() and not root.is_dir():
        raise BadInput(f"{root}: not a folder; name a folder to copy the store into")
    entries = source.entries()
    if stray := next((entry for entry in entries if not _is_in_place(entry.name)), None):
        raise BadInput(f"{names.shown(stray.name)}: not a name that a store can hold")
    total_bytes = sum(entry.size_bytes for entry in entries)
    copy = _Copy(source, root, lambda done_bytes: tell(done_bytes, total_bytes))
    copy.refuse_itself()
    sync_directory(root.resolve().parent)
    flights: dict[bytes, dict[bytes, Entry]] = {}
    # A log's tails come after its beginning, and in their own order.
    for entry in sorted(entries, key=lambda entry: max((tail.base_bytes for tail in entry.tails), default=-1)):
        if entry.is_log:
            logs, flight, name = entry.name.split(b"/", 2)
            flights.setdefault(logs + b"/" + flight, {})[name] = entry
        else:
            copy.data_file(entry)
    for folder_name, files in flights.items():
        copy.flight(folder_name, files)
    if not copy.haul.problems:
        copy.tidy()
        for entry in entries if free else ():
            if not entry.is_log:
                copy.free(entry)
    return copy.haul
