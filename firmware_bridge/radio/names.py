"""File names as they cross the radio: relative paths, as bytes, that cannot leave their folder."""

import os
import re
from collections.abc import Container
from pathlib import Path

MAX_NAME_BYTES = 1024
_MAX_PART_BYTES = 255
_MAX_DEPTH = 32
_FORBIDDEN = b"\0" if os.name == "posix" else b"\0\\:"


def is_safe(name: bytes) -> bool:
    parts = name.split(b"/")
    return (
        len(name) <= MAX_NAME_BYTES
        and len(parts) <= _MAX_DEPTH
        and not any(byte in name for byte in _FORBIDDEN)
        and all(part not in (b"", b".", b"..") and len(part) <= _MAX_PART_BYTES for part in parts)
    )


def fits_an_inbox(name: bytes) -> bool:
    """A parcel's name is one that a microcontroller's card can take."""
    return re.fullmatch(rb"[\w-][\w.-]{0,63}", name) is not None


def shown(name: bytes) -> str:
    """For a log or a status text, where a control character could forge a line."""
    return "".join(letter if letter.isprintable() else "?" for letter in name.decode(errors="replace"))


def tagged(path: Path, tag: str) -> Path:
    """`log.csv` as `log~TAG.csv`, with the stem cut where the name would grow too long."""
    suffix = path.suffix if len(os.fsencode(path.suffix)) <= 16 else ""
    stem, ending = path.name.removesuffix(suffix), f"~{tag}{suffix}"
    while len(os.fsencode(stem + ending)) > _MAX_PART_BYTES:
        stem = stem[:-1]
    return path.with_name(stem + ending)


def place(root: Path, name: bytes) -> Path:
    """Where `name` belongs under `root`, stepping round any file or link that stands where it needs a folder."""
    *folders, last = os.fsdecode(name).split("/")
    for folder in folders:
        root, count = root / folder, 1
        wanted = root
        while root.is_symlink() or (root.exists() and not root.is_dir()):
            count += 1
            root = tagged(wanted, str(count))
    return root / last


def vacant(path: Path, taken: Container[Path] = ()) -> Path:
    """`path`, or its first numbered form that names nothing, and is not `taken`."""
    free, count = path, 1
    while free in taken or os.path.lexists(free):
        count += 1
        free = tagged(path, str(count))
    return free
