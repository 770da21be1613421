"""The hash that each file had when it was stored, in the format of `sha256sum`, so that a decayed card is noticed."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

SUMS = ".sha256sums"
PARTIAL = ".partial"

_LINE = re.compile(rb"(\\?)([0-9a-f]{64})  (.+)", re.DOTALL)
_ESCAPES = {b"\\": b"\\\\", b"\n": b"\\n", b"\r": b"\\r"}
_ESCAPED = {escaped: plain for plain, escaped in _ESCAPES.items()}


def stored_name(root: Path, path: Path) -> bytes:
    return os.fsencode(path.relative_to(root).as_posix())


def _line(name: bytes, digest: bytes) -> bytes:
    escaped = re.sub(rb"[\\\n\r]", lambda found: _ESCAPES[found[0]], name)
    return b"\\" * (escaped != name) + digest.hex().encode() + b"  " + escaped + b"\n"


def append_lines(path: Path, lines: bytes) -> None:
    """Synced. A line that a power cut left unfinished spoils no other."""
    with path.open("a+b") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        opening = b"" if file.read(1) in (b"", b"\n") else b"\n"
        file.write(opening + lines)
        file.flush()
        os.fsync(file.fileno())


def record(root: Path, files: Iterable[tuple[bytes, bytes]]) -> None:
    """Add names with their hashes. Do so before a file takes its name, or it could be held to an older one's hash."""
    append_lines(root / SUMS, b"".join(_line(name, digest) for name, digest in files))


def parse(text: bytes) -> dict[bytes, set[bytes]]:
    """Every hash that each name has had: a name that was freed may be used again."""
    recorded: dict[bytes, set[bytes]] = {}
    for line in text.split(b"\n")[:-1]:
        if found := _LINE.fullmatch(line.removesuffix(b"\r")):
            name = re.sub(rb"\\[\\nr]", lambda escape: _ESCAPED[escape[0]], found[3]) if found[1] else found[3]
            recorded.setdefault(name, set()).add(bytes.fromhex(found[2].decode()))
    return recorded


def read(root: Path) -> dict[bytes, set[bytes]]:
    """Empty for a store of the first release, which kept none."""
    try:
        return parse((root / SUMS).read_bytes())
    except FileNotFoundError:
        return {}
