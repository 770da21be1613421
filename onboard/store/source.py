"""The aircraft's store as something to copy from. It takes no lock, so a running daemon never notices."""

import hashlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from msgspec import Struct

from mission_core.errors import BadInput
from mission_core.formats.flight_log import LOGS_FOLDER, flight_folders
from onboard.store import outgoing, sums, tails
from onboard.store.tails import Tail

BLOCK_BYTES = 1 << 20


class Entry(Struct, frozen=True, array_like=True):
    name: bytes  # within the store, with / between folders
    size_bytes: int
    modified_ns: int
    recorded: tuple[bytes, ...] = ()  # the hashes that the store has noted under this name
    tails: tuple[Tail, ...] = ()  # what it has noted of logs that a file of this name ends

    @property
    def is_log(self) -> bool:
        return self.name.startswith(f"{LOGS_FOLDER}/".encode())


class Source(Protocol):
    """A file that fails raises OSError. A source that is gone altogether raises FellShort."""

    def entries(self) -> list[Entry]:
        """Every collected file, then every flight's log, oldest flight first."""

    def holds(self, file_name: str) -> bool:
        """Whether a file of this name is anywhere inside the store."""

    def digest(self, name: bytes, size_bytes: int) -> bytes:
        """Of the file's first `size_bytes`: a log may be growing."""

    def read(self, name: bytes, offset: int, size_bytes: int) -> bytes: ...

    def free(self, entry: Entry) -> bool:
        """Delete a collected file, unless it is no longer the one that was listed."""

    def queue(self, buoy_id: int, name: str, data: bytes) -> None:
        """Leave a file to be carried to a buoy."""


def digest_of(path: Path, size_bytes: int) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while size_bytes and (block := file.read(min(size_bytes, BLOCK_BYTES))):
            digest.update(block)
            size_bytes -= len(block)
    return digest.digest()


def _refuse(error: OSError) -> None:
    raise error


class FolderSource:
    def __init__(self, root: Path) -> None:
        if not root.is_dir():
            raise BadInput(f"{root}: no such folder; name the aircraft's store, or HOST:PATH to reach it over ssh")
        self._root = root
        self._listed = set[bytes]()
        if not (self._buoy_folders() or (root / LOGS_FOLDER).is_dir() or (root / sums.PARTIAL).is_dir()):
            raise BadInput(f"{root}: not a store; on the aircraft's card it is var/lib/buoyhawk/store")

    def entries(self) -> list[Entry]:
        folders = (*self._buoy_folders(), *flight_folders(self._root))
        paths = [path for folder in folders for path in sorted(self._files(folder))]
        recorded, ended = sums.read(self._root), tails.read(self._root)  # last, as the daemon notes a file first
        entries = []
        for path in paths:
            status, name = path.lstat(), sums.stored_name(self._root, path)
            if stat.S_ISREG(status.st_mode):
                noted = tuple(recorded.get(name, ())), tuple(ended.get(name, ()))
                entries.append(Entry(name, status.st_size, status.st_mtime_ns, *noted))
        self._listed = {entry.name for entry in entries}
        return entries

    def holds(self, file_name: str) -> bool:
        return any(file_name in files for _, _, files in os.walk(self._root))

    def digest(self, name: bytes, size_bytes: int) -> bytes:
        return digest_of(self._path(name), size_bytes)

    def read(self, name: bytes, offset: int, size_bytes: int) -> bytes:
        with self._path(name).open("rb") as file:
            file.seek(offset)
            return file.read(min(size_bytes, BLOCK_BYTES))

    def free(self, entry: Entry) -> bool:
        """Folders stay, since the daemon may be about to name a file in one."""
        path = self._path(entry.name)
        status = path.lstat()
        if entry.is_log or (status.st_size, status.st_mtime_ns) != (entry.size_bytes, entry.modified_ns):
            return False
        path.unlink()
        return True

    def queue(self, buoy_id: int, name: str, data: bytes) -> None:
        outgoing.queue(self._root, buoy_id, name, data)

    def _path(self, name: bytes) -> Path:
        if name not in self._listed:
            raise FileNotFoundError(2, "not a file of this store")
        return self._root / os.fsdecode(name)

    def _buoy_folders(self) -> list[Path]:
        return sorted(path for path in self._root.iterdir() if path.name.isdecimal() and path.is_dir())

    @staticmethod
    def _files(folder: Path) -> Iterator[Path]:
        if not folder.is_symlink():
            for parent, _, files in os.walk(folder, onerror=_refuse):
                yield from (Path(parent, name) for name in files)
