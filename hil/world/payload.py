"""The files that the buoys hold before a bench flight, and which of them are in the store after it."""

import hashlib
import math
import os
import random
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from firmware_bridge.buoy.outbox import DELIVERED
from firmware_bridge.radio import names
from hil.world.world import TrueBuoy, World
from mission_core.errors import BadInput
from mission_core.mission.mission import Job
from onboard.store import sums, tails
from onboard.store.source import digest_of

_TAGS = re.compile(r"(~([0-9a-f]{8}|from\d+|\d+))+(?=(\.[^./]*)?$)")
_TAIL = re.compile(r"~from(\d+)[^/]*$")
_FILE_BYTES = 32 << 20
_SHARES = (0.1, 0.3, 0.6)  # of a buoy's volume, so that some files are whole while another is part-way


class Content(NamedTuple):
    size_bytes: int
    sha256: bytes


Listing = dict[str, Content]  # by path within a folder


def _files(folder: Path) -> Iterator[Path]:
    """The plain files under a folder, but for those that its buoy has delivered."""
    for parent, folders, files in os.walk(folder, followlinks=True):
        if parent == str(folder) and DELIVERED in folders:
            folders.remove(DELIVERED)
        if os.path.islink(parent) and any(map(Path(parent).samefile, Path(parent).absolute().parents)):
            raise BadInput(f"{parent}: a link leads back to a folder above it; remove the link")
        yield from (path for name in files if (path := Path(parent, name)).is_file())


def file_names(folder: Path) -> list[str]:
    return sorted(str(path.relative_to(folder)) for path in _files(folder))


def holds_files(outbox: Path) -> bool:
    return any(_files(outbox))


def content_of(path: Path, from_byte: int = 0) -> Content:
    with path.open("rb") as file:
        size_bytes = os.fstat(file.fileno()).st_size - file.seek(from_byte)
        return Content(size_bytes, hashlib.file_digest(file, "sha256").digest())


def listing(folder: Path) -> Listing:
    return {name: content_of(folder / name) for name in file_names(folder)}


def ever_held(outbox: Path) -> Listing:
    return {f"{DELIVERED}/{name}": content for name, content in listing(outbox / DELIVERED).items()} | listing(outbox)


def own_name(name: str) -> str:
    """As the logger gave it. A buoy and a store each add a tag to a name that is used again."""
    return _TAGS.sub("", name.removeprefix(f"{DELIVERED}/"))


def stored_listing(store: Path, buoy_id: int, outbox: Path) -> Listing:
    """A file that is the end of a log stands for the whole of it, if the store has had the beginning."""
    found = listing(store / str(buoy_id))
    if not (ends := {name: int(tag[1]) for name in found if (tag := _TAIL.search(name))}):
        return found
    had = {digest for digests in sums.read(store).values() for digest in digests}
    had |= {tail.log_sha256 for each in tails.read(store).values() for tail in each}
    for log, whole in ever_held(outbox).items():
        for name, base_bytes in ends.items():
            is_its_end = own_name(log) == own_name(name) and base_bytes + found[name].size_bytes == whole.size_bytes
            if is_its_end and content_of(outbox / log, base_bytes) == found[name]:
                found[name] = whole if digest_of(outbox / log, base_bytes) in had else found[name]
    return found


def check_payload(payload: Path, job: Job) -> list[str]:
    """Raises BadInput for a payload that cannot be meant for this job; gives warnings about one that can."""
    ids = [str(buoy.id) for buoy in job.buoys]
    layout = f"--payload needs a folder of files for each buoy, named by its id: {', '.join(ids[:8])}"
    if not payload.is_dir():
        raise BadInput(f"{payload}: not a folder; {layout}")
    if not any((payload / name).is_dir() for name in ids):
        raise BadInput(f"{payload}: no buoy's folder is here; {layout}")
    strays = sorted(path.name for path in payload.iterdir() if path.name not in ids and not path.name.startswith("."))
    warnings = [f"{payload / name}: left out, as it is no buoy's folder" for name in strays]
    return warnings + [
        f"{payload / name}: no such folder, so that buoy is empty" for name in ids if not (payload / name).is_dir()
    ]


def volume_bytes(buoys: Iterable[TrueBuoy], payload: Path | None) -> int:
    if payload is None:
        return sum(buoy.data_bytes for buoy in buoys)
    folders = [payload / str(buoy.id) for buoy in buoys]
    return sum((each / name).stat().st_size for each in folders for name in file_names(each))


def _write_random(outbox: Path, total_bytes: int, rng: random.Random) -> None:
    shares = _SHARES * math.ceil(total_bytes / _FILE_BYTES)
    sizes = [int(total_bytes * share / sum(shares)) for share in shares[1:]]
    for number, size in enumerate([total_bytes - sum(sizes), *sizes] if total_bytes else [], start=1):
        (outbox / f"record-{number:03}.bin").write_bytes(rng.randbytes(size))


def new_files(source: Path, outbox: Path) -> list[str]:
    """Those of a payload that this buoy has never held."""
    held = {(own_name(name), content) for name, content in ever_held(outbox).items()}
    return [name for name, content in listing(source).items() if (own_name(name), content) not in held]


def _copy_in(source: Path, outbox: Path) -> None:
    """A log that has grown replaces its own beginning. Nothing else is replaced."""
    for name in new_files(source, outbox):
        target = names.place(outbox, os.fsencode(name))
        was = content_of(target) if target.is_file() else None
        has_grown = was and digest_of(source / name, was.size_bytes) == was.sha256
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, target if has_grown else names.vacant(target))


def fill_outboxes(folder: Path, world: World, payload: Path | None, seed: int) -> None:
    """Copies of the payload; or for each buoy that has no outbox yet, random files of its true volume."""
    for buoy in world.buoys:
        outbox = folder / str(buoy.id)
        is_new = not outbox.exists()
        outbox.mkdir(parents=True, exist_ok=True)
        if payload:
            _copy_in(payload / outbox.name, outbox)
        elif is_new:
            _write_random(outbox, buoy.data_bytes, random.Random(f"{seed}/{buoy.id}"))


@dataclass(frozen=True)
class Delivery:
    bytes_held: int  # by the buoys, at first
    bytes_verified: int
    unfinished: list[int]
    wrong_files: list[str]  # named in the store, and not what the buoy held under that name


def compare(held: dict[int, Listing], found: dict[int, Listing], before: Mapping[int, Listing] = {}) -> Delivery:
    """`before` is what the store had at take-off.

    A file that a buoy had let go of by then, and that has since left the store, is ashore and no longer counts.
    """
    bytes_held = 0
    bytes_verified = 0
    unfinished = []
    wrong_files = []
    for buoy_id, files in held.items():
        stored = {(own_name(name), content) for name, content in found[buoy_id].items()}
        sound = {(own_name(name), content) for name, content in (*files.items(), *before.get(buoy_id, {}).items())}
        is_stored = {name: (own_name(name), content) in stored for name, content in files.items()}
        due = [name for name in files if is_stored[name] or not name.startswith(f"{DELIVERED}/")]
        bytes_held += sum(files[name].size_bytes for name in due)
        bytes_verified += sum(files[name].size_bytes for name in due if is_stored[name])
        unfinished += [buoy_id] * (not all(is_stored[name] for name in due))
        wrong_files += [
            f"{buoy_id}/{name}" for name, content in found[buoy_id].items() if (own_name(name), content) not in sound
        ]
    return Delivery(bytes_held, bytes_verified, unfinished, wrong_files)


def sound_in_store(store: Path, buoy_id: int) -> Listing:
    """The files that still have the hashes with which they were stored."""
    recorded = sums.read(store)
    files = listing(store / str(buoy_id)).items()
    return {name: file for name, file in files if file.sha256 in recorded.get(os.fsencode(f"{buoy_id}/{name}"), ())}
