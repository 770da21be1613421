"""Files that wait in the store to be carried to a buoy's inbox, each as `.outgoing/<id>/NUMBER-ID-NAME`."""

import re
import secrets
from pathlib import Path
from typing import NamedTuple

from firmware_bridge.radio import names
from firmware_bridge.radio.codec import NONCE_BYTES
from mission_core.errors import BadInput
from mission_core.formats.atomic import sync_directory, write_atomically

OUTGOING = ".outgoing"
MOST_BYTES = 65536

_NAME = re.compile(r"([0-9]{1,18})-([0-9a-f]{16})-(.+)")


class Outgoing(NamedTuple):
    number: int
    id: bytes  # by which the buoy takes it only once
    name: str
    path: Path


def waiting(root: Path, buoy_id: int) -> list[Outgoing]:
    """In the order in which they were queued."""
    folder = root / OUTGOING / str(buoy_id)
    named = ((_NAME.fullmatch(path.name), path) for path in (folder.iterdir() if folder.is_dir() else ()))
    return sorted(Outgoing(int(found[1]), bytes.fromhex(found[2]), found[3], path) for found, path in named if found)


def check(name: str, size_bytes: int) -> None:
    if not names.fits_an_inbox(name.encode(errors="replace")):
        raise BadInput(
            f"{name}: a buoy takes a name of at most 64 ASCII letters, digits, - _ and inner dots; rename it"
        )
    if size_bytes > MOST_BYTES:
        raise BadInput(f"{name}: a buoy takes at most {MOST_BYTES:,} bytes")


def queue(root: Path, buoy_id: int, name: str, data: bytes) -> None:
    """One of that name that still waits is dropped: the buoy would only put this in its place."""
    check(name, len(data))
    folder, before = root / OUTGOING / str(buoy_id), waiting(root, buoy_id)
    folder.mkdir(parents=True, exist_ok=True)
    number = before[-1].number + 1 if before else 1
    write_atomically(folder / f"{number}-{secrets.token_hex(NONCE_BYTES)}-{name}", data)
    for parent in (folder.parent, root):
        sync_directory(parent)
    for older in before:
        if older.name == name:
            older.path.unlink(missing_ok=True)
