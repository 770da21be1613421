"""Looking at, opening and moving an outbox's files, with no inode numbers or change times, which FAT does not keep."""

import io
import logging
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from firmware_bridge.radio import names

DELIVERED = ".delivered"
STEP_BYTES = 1 << 20  # read between two looks at the radio

log = logging.getLogger(__name__)


class Version(NamedTuple):
    size_bytes: int
    modified_ns: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Version":
        return cls(status.st_size, status.st_mtime_ns)

    def may_extend(self, older: "Version") -> bool:
        """If a longer file is another one, the aircraft's hash will show it."""
        return self == older or self.size_bytes > older.size_bytes


def version_of(path: Path) -> Version | None:
    try:
        return Version.of(path.lstat())
    except OSError:
        return None


def open_plain(path: Path) -> io.FileIO:
    """Should a link or a pipe have taken the file's place, neither follow it nor wait on it."""
    return io.FileIO(path, opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW | os.O_NONBLOCK))


def move(source: Path, target: Path) -> bool:
    """Not synced: a move that a power cut undoes is only made again."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
    except OSError as error:
        log.warning("%s: left where it is: %s", names.shown(bytes(source)), error.strerror)
        return False
    return True


def walk(top: Path) -> Iterator[tuple[bytes, os.stat_result | None]]:
    """Every name under `top` but folders and its own `.delivered`, with None for what cannot be looked at."""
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
