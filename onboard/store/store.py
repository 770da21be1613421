"""The aircraft's store. `store/<id>/` holds whole, verified, synced files and nothing else."""

import contextlib
import errno
import fcntl
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from firmware_bridge.radio import names
from firmware_bridge.radio.codec import BASE_HASH_BYTES, Offer
from mission_core.errors import BadInput
from mission_core.formats.atomic import sync_directory
from onboard.store import sums, tails
from onboard.store.incoming import Custody, Incoming, NoRoom, plain_size
from onboard.store.sums import PARTIAL
from onboard.store.tails import Tail

_TOO_LARGE, _BAD_NAME = "is too large for the disk", "has a name that the disk refuses"
_FAULTS_OF_ONE_FILE = {
    errno.EFBIG: _TOO_LARGE,
    errno.ENAMETOOLONG: _BAD_NAME,
    errno.EILSEQ: _BAD_NAME,
    errno.EINVAL: _BAD_NAME,
}
_NAMED_FILES = 20
_STEPS = 64  # for each call of `work`, so that the port is soon read again


class Store:
    """No disk error leaves this class: the file concerned is set aside, and so is never acknowledged."""

    def __init__(self, root: Path, tell: Callable[[str], None]) -> None:
        self.root = root
        self._tell = tell
        self._open: dict[Incoming, None] = {}
        self._busy: dict[Incoming, None] = {}
        self._problems: set[str] = set()
        self._skipped: set[tuple[Path, bytes]] = set()
        self._failed_last = False
        self._tails: dict[Incoming, Tail] = {}
        self._history: dict[tuple[bytes, bytes], bytes] | None = None
        try:
            (root / PARTIAL).mkdir(parents=True, exist_ok=True)
            sync_directory(root.resolve().parent)
            self._lock = os.open(root / PARTIAL, os.O_RDONLY)
        except OSError as error:
            raise BadInput(f"{root}: cannot be used as the store: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise BadInput(f"{root}: another buoyhawk is collecting into this store") from None

    @property
    def ok(self) -> bool:
        """False from a refusal by the disk until it next takes new bytes."""
        return not self._failed_last

    def begin(self, buoy_id: int, offer: Offer) -> Incoming:
        """Of a log whose beginning was here and has been freed, it takes only the tail."""
        folder, base, earlier, tail = str(buoy_id), offer.base, None, None
        if base and 0 < base.size_bytes < offer.size_bytes and not self._holds(folder, offer.sha256, offer.size_bytes):
            earlier = self._holds(folder, base.sha256_start, base.size_bytes)
            if not earlier and (folder.encode(), base.sha256_start) in self._has_had():
                log_name, name = b"%d/%b" % (buoy_id, offer.name), tails.name_of(offer.name, base.size_bytes)
                tail = Tail(base.tail_sha256, log_name, offer.sha256, base.size_bytes, base.sha256_start)
                offer = Offer(offer.handle, offer.size_bytes - base.size_bytes, base.tail_sha256, name)
        file = Incoming(offer, self.root / folder, self.root / PARTIAL / folder, earlier)
        self._open[file] = self._busy[file] = None
        if tail:
            self._tails[file] = tail
        return file

    def holds_parts(self, buoy_id: int) -> bool:
        """Whether an earlier run left any of this buoy's files part-way."""
        with contextlib.suppress(OSError):
            return any((self.root / PARTIAL / str(buoy_id)).iterdir())
        return False

    def write(self, file: Incoming, offset: int, data: bytes) -> int:
        """Returns how many bytes were new."""
        with self._guard(file):
            if new := file.write(offset, data):
                self._busy[file], self._failed_last = None, False
                return new
        return 0

    def work(self) -> bool:
        """Verify, sync and name files, a little at a time. True while there is more to do."""
        verified = []
        for file in list(self._busy)[:_STEPS]:
            del self._busy[file]
            with self._guard(file):
                # A small file needs one step to be hashed and another to be judged.
                if file.stage not in (Custody.BLOCKED, Custody.SKIPPED) and file.step() and file.step():
                    self._busy[file] = None
                    break
                if file.stage is Custody.VERIFIED:
                    verified.append(file)
        self._commit(verified)
        return bool(self._busy)

    def checkpoint(self) -> None:
        """Make what has arrived survive a power cut, and give another try to files that the disk may now take."""
        for file in self._open:
            with self._guard(file):
                file.checkpoint()
                if file.stage is Custody.SKIPPED and file.crowded_out and file.fits():
                    file.stage = Custody.BLOCKED
            if file.stage is Custody.BLOCKED:
                file.restart()
                self._busy[file] = None

    def drop(self, file: Incoming) -> None:
        """Stop working on a file. What it holds stays on disk, for when the name is offered again."""
        with contextlib.suppress(OSError):
            file.checkpoint()
        self._open.pop(file, None)
        self._busy.pop(file, None)
        self._tails.pop(file, None)

    def tidy(self, buoy_id: int) -> None:
        """The buoy has nothing left, so any part still here is of a file that vanished from it."""
        shutil.rmtree(self.root / PARTIAL / str(buoy_id), ignore_errors=True)

    def close(self) -> None:
        for file in list(self._open):
            self.drop(file)
        os.close(self._lock)

    def _has_had(self) -> dict[tuple[bytes, bytes], bytes]:
        """The latest name of each content, by its buoy's folder and its hash's start. It is read when first needed."""
        if self._history is None:
            self._history = {}
            with contextlib.suppress(OSError):
                ended = [tail for each in tails.read(self.root).values() for tail in each]
                self._note((tail.log_name, tail.log_sha256) for tail in ended)
                self._note((name, digest) for name, digests in sums.read(self.root).items() for digest in digests)
        return self._history

    def _note(self, files: Iterable[tuple[bytes, bytes]]) -> None:
        if self._history is not None:
            self._history |= {(name.partition(b"/")[0], digest[:BASE_HASH_BYTES]): name for name, digest in files}

    def _holds(self, folder: str, digest: bytes, size_bytes: int) -> Path | None:
        with contextlib.suppress(OSError):
            name = self._has_had().get((folder.encode(), digest[:BASE_HASH_BYTES]))
            if name and plain_size(path := self.root / os.fsdecode(name)) == size_bytes:
                return path
        return None

    def _commit(self, files: list[Incoming]) -> None:
        """Sync each file, note its hash, name it, then sync every folder above it once. Only then is it STORED."""
        chosen: dict[Path, Incoming] = {}
        for file in files:
            with self._guard(file):
                file.sync()
                if chosen.setdefault(file.choose_name(chosen), file) is not file:
                    self._busy[file] = None  # two offers have matched one stored file
        if not chosen:
            return
        with self._guard(*chosen.values(), alone=False):
            named = [(sums.stored_name(self.root, path), file) for path, file in chosen.items()]
            ended = [(name, self._tails[file]) for name, file in named if file in self._tails]
            tails.record(self.root, ended)
            sums.record(self.root, digests := [(name, file.offer.sha256) for name, file in named])
            self._note([*((tail.log_name, tail.log_sha256) for _, tail in ended), *digests])
        folders: dict[Path, list[Incoming]] = {}
        for path, file in chosen.items():
            with self._guard(file):
                if file.stage is Custody.VERIFIED:
                    file.name(path)
                    for folder in path.relative_to(self.root).parents:
                        folders.setdefault(self.root / folder, []).append(file)
        for folder, within in folders.items():
            with self._guard(*within, alone=False):
                sync_directory(folder)
        for file in chosen.values():
            if file.stage is Custody.VERIFIED:
                file.stage = Custody.STORED
                self._failed_last = False

    @contextlib.contextmanager
    def _guard(self, *files: Incoming, alone: bool = True) -> Iterator[None]:
        """`alone` says that the work is one file's own, so that a refusal may be of that file only."""
        try:
            yield
        except OSError as error:
            fault = _TOO_LARGE if isinstance(error, NoRoom) else _FAULTS_OF_ONE_FILE.get(error.errno or 0)
            if alone and fault:
                self._skip(files[0], fault, crowded_out=isinstance(error, NoRoom))
                return
            for file in files:
                file.stage = Custody.BLOCKED
            self._failed_last = True
            if (problem := error.strerror or str(error)) not in self._problems:
                self._problems.add(problem)
                self._tell(f"cannot store: {problem}")

    def _skip(self, file: Incoming, problem: str, *, crowded_out: bool) -> None:
        file.stage = Custody.SKIPPED
        file.problem = problem
        file.crowded_out = crowded_out
        if (file.folder, file.offer.name) not in self._skipped and len(self._skipped) < _NAMED_FILES:
            self._skipped.add((file.folder, file.offer.name))
            self._tell(f"buoy {file.folder.name}: {names.shown(file.offer.name)} {problem}")
