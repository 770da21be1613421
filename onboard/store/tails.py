"""The ends of logs whose beginnings have gone ashore. Each is a plain file of the store; `.tails` says whose end."""

import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote_from_bytes, unquote_to_bytes

from msgspec import Struct

from firmware_bridge.radio import names
from onboard.store.sums import append_lines

TAILS = ".tails"

_LINE = re.compile(rb"1 (\S+) ([0-9a-f]{64}) (\S+) ([0-9a-f]{64}) (\d{1,18}) ([0-9a-f]{16})")


class Tail(Struct, frozen=True, array_like=True):
    sha256: bytes
    log_name: bytes  # within the store
    log_sha256: bytes
    base_bytes: int
    base_sha256_start: bytes


def record(root: Path, tails: Iterable[tuple[bytes, Tail]]) -> None:
    """Each with its own name in the store."""
    lines = [
        f"1 {quote_from_bytes(name)} {tail.sha256.hex()} {quote_from_bytes(tail.log_name)} {tail.log_sha256.hex()} "
        f"{tail.base_bytes} {tail.base_sha256_start.hex()}\n".encode()
        for name, tail in tails
    ]
    if lines:
        append_lines(root / TAILS, b"".join(lines))


def read(root: Path) -> dict[bytes, list[Tail]]:
    """All that each name has been: a name that was freed may be used again."""
    try:
        lines = (root / TAILS).read_bytes().splitlines()
    except FileNotFoundError:
        return {}
    tails: dict[bytes, dict[Tail, None]] = {}
    for found in filter(None, map(_LINE.fullmatch, lines)):
        own, whole, base = (bytes.fromhex(found[group].decode()) for group in (2, 4, 6))
        tail = Tail(own, unquote_to_bytes(found[3]), whole, int(found[5]), base)
        tails.setdefault(unquote_to_bytes(found[1]), {})[tail] = None
    return {name: list(each) for name, each in tails.items()}


def name_of(log_name: bytes, base_bytes: int) -> bytes:
    """`log.csv` as `log~from1000.csv`."""
    folder, slash, last = log_name.rpartition(b"/")
    return folder + slash + bytes(names.tagged(Path(last.decode("utf-8", "surrogateescape")), f"from{base_bytes}"))
