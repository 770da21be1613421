"""The aircraft's view of one buoy's files: what it offers, what is still wanted, and what to acknowledge."""

import itertools
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator

from firmware_bridge.radio import names
from firmware_bridge.radio.codec import MAX_LIST, Challenge, Listing, Piece, Poll, Report
from onboard.collector.claims import UNBACKED, AnnouncedBacklog
from onboard.store.incoming import Custody, Incoming
from onboard.store.ranges import Ranges
from onboard.store.store import Store

Want = tuple[int, int, int]  # handle, offset, length

_OPEN_FILES = 128
_TRIES = 3  # of one offer that never matches its hash
_MAX_REFUSED = 10_000
_EARLY_PIECES = 256
_UNSEEN_FILES, _MOST_UNSEEN_FILES = 3, 8
_SET_ASIDE = (Custody.BLOCKED, Custody.SKIPPED)


class Peer:
    def __init__(self, buoy_id: int, store: Store, tell: Callable[[str], None]) -> None:
        self.buoy_id = buoy_id
        self.session = b""
        self.counter = 0
        self.received_bytes = self.list_from = 0
        self._store = store
        self._tell = tell
        self._files: dict[int, Incoming] = {}
        self._early: deque[Piece] = deque(maxlen=_EARLY_PIECES)  # for files that the store is not yet ready for
        self._refused = self._refused_bytes = 0
        self._mismatches: Counter[bytes] = Counter()
        self._challenge: Challenge | None = None
        self._backlog = AnnouncedBacklog()
        self._reported_counter = self._skipped_files = 0

    @property
    def can_pace(self) -> bool:
        return self._challenge is not None and self._challenge.first_handle is not None

    @property
    def complete(self) -> bool:
        return self._backlog.complete

    @property
    def _open_files(self) -> int:
        return sum(file.stage not in _SET_ASIDE for file in self._files.values())

    @property
    def list_count(self) -> int:
        return max(0, min(_OPEN_FILES - self._open_files, 8 * _OPEN_FILES - len(self._files)))

    @property
    def unlisted(self) -> bool:
        """Whether it may hold files that we have not been told of, and have room for."""
        return self.list_count > 0 and self._backlog.unlisted(len(self._files) + self._refused)

    @property
    def has_wants(self) -> bool:
        return any(
            file.stage is Custody.RECEIVING and file.held_bytes < file.offer.size_bytes for file in self._files.values()
        )

    @property
    def has_verdicts(self) -> bool:
        return any(file.stage in (Custody.STORED, Custody.MISMATCHED) for file in self._files.values())

    @property
    def at_the_disk(self) -> bool:
        """Whether our own disk is about to give us more to say, and we have nothing to fetch meanwhile."""
        return not self.has_wants and any(
            file.stage in (Custody.PREPARING, Custody.RECEIVING, Custody.VERIFIED) for file in self._files.values()
        )

    @property
    def stalled(self) -> str:
        """Why nothing more can be had, when all that the buoy still holds has been turned down."""
        if self.complete or self.unlisted or any(file.stage is not Custody.SKIPPED for file in self._files.values()):
            return ""
        for file in self._files.values():
            return f"{names.shown(file.offer.name)} {file.problem}"
        return "its remaining files are unsafe or damaged" if self._refused else UNBACKED

    @property
    def remaining_bytes(self) -> int | None:
        """A skipped file counts only once nothing else is left: until then this is what a visit still has to carry."""
        if self.complete:
            return 0
        files, stalled = self._files.values(), bool(self.stalled)
        if not (self._reported_counter or self._files or self.can_pace):
            return None
        listed_bytes = sum(file.offer.size_bytes for file in files) + self._refused_bytes * stalled
        backlog = self._backlog.size_bytes(listed_bytes, len(files) + self._refused)
        settled = (f.offer.size_bytes if f.stage is Custody.SKIPPED and not stalled else f.held_bytes for f in files)
        return max(backlog - sum(settled), 1)  # never zero before the last acknowledgement, which still needs a grant

    def handles(self, stage: Custody, most: int = MAX_LIST) -> tuple[int, ...]:
        return tuple(itertools.islice((h for h, file in self._files.items() if file.stage is stage), most))

    def wants(self, in_doubt: Iterable[Want] = ()) -> Iterator[Want]:
        """The missing ranges, earliest first. Those `in_doubt`, which may yet be on their way, come last."""
        doubted: dict[int, Ranges] = {}
        for handle, start, length in in_doubt:
            doubted.setdefault(handle, Ranges()).add(start, start + length)
        later = []
        for handle, file in self._files.items():
            for start, end in file.missing():
                clear = doubted[handle].gaps(start, end) if handle in doubted else [(start, end)]
                yield from ((handle, low, high - low) for low, high in clear)
                later += [(handle, low, high - low) for low, high in Ranges(clear).gaps(start, end)]
        yield from later

    def first_wants(self, size_bytes: int) -> tuple[Want, ...]:
        """The starts of files that have not been listed yet, which saves a turn. Not where a transfer would resume."""
        greeting = self._challenge
        if greeting is None or self.list_from or self._early or self._store.holds_parts(self.buoy_id):
            return ()
        first, count = greeting.first_handle or 0, _UNSEEN_FILES
        if self.can_pace:
            count = math.ceil(size_bytes * greeting.backlog_files / max(greeting.backlog_bytes, 1)) + 1
            count = min(count, greeting.backlog_files, _MOST_UNSEEN_FILES, (1 << 62) - first)
        return tuple((handle, 0, size_bytes) for handle in range(first, first + count))

    def challenged(self, challenge: Challenge) -> None:
        if challenge.session != self.session:  # the buoy has restarted, and its handles mean other files
            if self.session:
                self._tell(f"buoy {self.buoy_id} restarted")
            for handle in list(self._files):
                self._close(handle)
            self._early.clear()
            self.session = challenge.session
            self.counter = 0
            self.list_from = 0
            self._refused = 0
            self._backlog = AnnouncedBacklog()
            self._reported_counter = self._refused_bytes = 0
        self._backlog.greeted(challenge.backlog_bytes)
        self._challenge, self.counter = challenge, max(self.counter, challenge.counter)

    def listed(self, listing: Listing) -> None:
        if listing.first > self.list_from:  # the frame before it was lost
            return
        by_name = {file.offer.name: handle for handle, file in self._files.items()}
        for offer in listing.offers[: self.list_count]:
            if offer.handle < self.list_from:
                continue
            self.list_from = min(offer.handle + 1, 1 << 62)
            self._backlog.offered()
            self._close(by_name.get(offer.name, -1))
            if names.is_safe(offer.name) and self._mismatches[offer.name] < _TRIES:
                self._files[offer.handle] = self._store.begin(self.buoy_id, offer)
                by_name[offer.name] = offer.handle
            else:
                self._refused += 1
                self._refused_bytes += offer.size_bytes
                if self._refused <= 3:
                    cause = "bad hash" if names.is_safe(offer.name) else "unsafe name"
                    self._tell(f"buoy {self.buoy_id}: {cause}: {names.shown(offer.name)}")

    def received(self, piece: Piece) -> None:
        file = self._files.get(piece.handle)
        if file and file.stage is not Custody.PREPARING:
            self.received_bytes += self._store.write(file, piece.offset, piece.data)
        elif file or piece.handle >= self.list_from:
            self._early.append(piece)

    def catch_up(self) -> bool:
        """Store the pieces that came before their file was ready. True if there were any."""
        before = self.received_bytes
        for _ in range(len(self._early)):
            self.received(self._early.popleft())
        return self.received_bytes > before

    def reported(self, report: Report, poll: Poll, now_s: float, *, lost_frames: bool) -> None:
        """A report shows that the buoy has acted on `poll`, acknowledgements included."""
        if poll.counter <= self._reported_counter:
            return
        self._reported_counter = poll.counter
        for handle in poll.mismatched:
            if (file := self._files.get(handle)) and len(self._mismatches) < _MAX_REFUSED:
                self._mismatches[file.offer.name] += 1
        for handle in (*poll.stored, *poll.mismatched, *report.gone):
            self._close(handle)
        if report.skipped_files and not self._skipped_files:
            self._tell(f"buoy {self.buoy_id} cannot send {report.skipped_files} of its files")
        self._skipped_files = max(self._skipped_files, report.skipped_files)
        was_complete = self.complete
        listed_none = poll.list_count > 0 and self.list_from == poll.list_from
        self._backlog.reported(
            report.backlog_bytes, report.backlog_files, self._open_files, now_s,
            listed_none=listed_none, lost_frames=lost_frames,
        )  # fmt: skip
        if self.complete and not was_complete:
            for handle in list(self._files):
                self._close(handle)
            self._early.clear()
            if not report.skipped_files:  # one that it cannot read today may be resumed another day
                self._store.tidy(self.buoy_id)

    def _close(self, handle: int) -> None:
        if file := self._files.pop(handle, None):
            self._store.drop(file)
