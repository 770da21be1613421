"""The aircraft's view of one buoy's files: what it offers, what is still wanted, and what to acknowledge."""

import itertools
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator

from firmware_bridge.radio import names
from firmware_bridge.radio.codec import MAX_LIST, Challenge, Limits, Listing, NextVisit, Piece, Poll, Report, Slice
from onboard.collector.claims import UNBACKED, AnnouncedBacklog
from onboard.collector.courier import Courier
from onboard.collector.download import Download, Want
from onboard.store.incoming import Custody
from onboard.store.ranges import Ranges
from onboard.store.store import Store

_OPEN_FILES = 128
_TRIES = 3  # of one offer that never matches its hash
_MAX_REFUSED = 10_000
_EARLY_PIECES = 256
_UNSEEN_FILES, _MOST_UNSEEN_FILES = 3, 8
_SET_ASIDE = (Custody.BLOCKED, Custody.SKIPPED)
_JUDGED = (Custody.STORED, Custody.MISMATCHED)


class Peer:
    def __init__(self, buoy_id: int, store: Store, tell: Callable[[str], None], visit: NextVisit | None) -> None:
        self.buoy_id = buoy_id
        self.session = b""
        self.counter = 0
        self.list_from = 0
        self.courier = Courier(buoy_id, store.root, tell)
        self._file_bytes = self._air_bytes = 0  # received
        self._visit = visit
        self._knows_visit = False
        self._store = store
        self._tell = tell
        self._files: dict[int, Download] = {}
        self._early: deque[Piece | Slice] = deque(maxlen=_EARLY_PIECES)  # for files that the store is not yet ready for
        self._refused = self._refused_bytes = 0
        self._mismatches: Counter[bytes] = Counter()
        self._challenge: Challenge | None = None
        self._backlog = AnnouncedBacklog()
        self._reported_counter = self._skipped_files = 0

    @property
    def can_pace(self) -> bool:
        return self._challenge is not None and self._challenge.first_handle is not None

    @property
    def limits(self) -> Limits | None:
        """None from a buoy that knows no slices, parcels or visits."""
        return self._challenge.limits if self._challenge else None

    @property
    def visit(self) -> NextVisit | None:
        """What it is still to be told."""
        return self._visit if self.limits and not self._knows_visit else None

    @property
    def complete(self) -> bool:
        return self._backlog.complete and not self.courier.busy

    @property
    def received_bytes(self) -> int:
        return self._file_bytes + sum(file.part_bytes for file in self._files.values())

    @property
    def saved_bytes(self) -> int:
        """Of those, what did not cross the air. A parcel's bytes did, and count against it."""
        return self.received_bytes - self._air_bytes - self.courier.sent_bytes

    @property
    def _open_files(self) -> int:
        return sum(file.stage not in _SET_ASIDE for file in self._files.values())

    @property
    def list_count(self) -> int:
        return max(0, min(_OPEN_FILES - self._open_files, 8 * _OPEN_FILES - len(self._files), self._unoffered_room))

    @property
    def _unoffered_room(self) -> int:
        """How many more files the buoy could have on offer, once it has had our verdicts."""
        kept = sum(file.stage not in _JUDGED for file in self._files.values())
        return self.limits.open_files - kept if self.limits else _OPEN_FILES

    @property
    def unlisted(self) -> bool:
        """Whether it may hold files that we have not been told of, and have room for."""
        return self.list_count > 0 and self._backlog.unlisted(len(self._files) + self._refused)

    @property
    def has_wants(self) -> bool:
        return any(file.stage is Custody.RECEIVING and file.missing_bytes for file in self._files.values())

    @property
    def packed_block_bytes(self) -> float:
        """What a block of the next file is expected to pack to; infinite if it is wanted plain."""
        receiving = (file for file in self._files.values() if file.stage is Custody.RECEIVING and file.missing_bytes)
        file = min(receiving, key=lambda file: file.air_bytes, default=None)
        return self.limits.block_bytes * file.ratio if self.limits and file and file.ratio < 1 else math.inf

    @property
    def has_verdicts(self) -> bool:
        return any(file.stage in _JUDGED for file in self._files.values())

    @property
    def at_the_disk(self) -> bool:
        """Whether our own disk is about to give us more to say, and we have nothing to fetch meanwhile."""
        return not self.has_wants and any(
            file.stage in (Custody.PREPARING, Custody.RECEIVING, Custody.VERIFIED) for file in self._files.values()
        )

    @property
    def stalled(self) -> str:
        """Why nothing more can be had, when all that the buoy still holds has been turned down."""
        if self.complete or self.unlisted or self.courier.busy:
            return ""
        if any(file.stage is not Custody.SKIPPED for file in self._files.values()):
            return ""
        for file in self._files.values():
            return f"{names.shown(file.offer.name)} {file.file.problem}"
        return "its remaining files are unsafe or damaged" if self._refused else UNBACKED

    def remaining(self) -> tuple[int, int] | None:
        """In the files, and on the air. A skipped file counts only once nothing else is left: until then this is what
        a visit still has to carry.
        """
        if self.complete:
            return 0, 0
        files, stalled, greeting = self._files.values(), bool(self.stalled), self._challenge
        if not (self._reported_counter or self._files or self.can_pace):
            return None
        refused_bytes = self._refused_bytes * stalled
        listed_bytes = sum(file.offer.size_bytes for file in files) + refused_bytes
        unlisted_bytes = self._backlog.size_bytes(listed_bytes, len(files) + self._refused) - listed_bytes
        ratio = 1.0
        if greeting and greeting.air_bytes is not None:
            ratio = min(greeting.air_bytes / max(greeting.backlog_bytes, 1), 1.0)
        wanted = [file for file in files if stalled or file.stage is not Custody.SKIPPED]
        file_bytes = unlisted_bytes + sum(max(file.missing_bytes - file.part_bytes, 0) for file in wanted)
        air_bytes = round(unlisted_bytes * ratio) + sum(file.air_bytes for file in wanted) + self.courier.left_bytes
        air_bytes -= min(sum(len(piece.data) for piece in self._early), round(unlisted_bytes * ratio))
        # Never zero before the last acknowledgement, which still needs a grant.
        return max(file_bytes + refused_bytes, 1), max(air_bytes + refused_bytes, 1)

    def handles(self, stage: Custody, most: int = MAX_LIST) -> tuple[int, ...]:
        return tuple(itertools.islice((h for h, file in self._files.items() if file.stage is stage), most))

    def wants(self, in_doubt: Iterable[Want] = ()) -> Iterator[Want]:
        """The missing ranges, from the file that is nearest its end, so that no large one holds up the small.

        Those `in_doubt`, which may yet be on their way, come last.
        """
        doubted: dict[int, Ranges] = {}
        for want in in_doubt:
            doubted.setdefault(want.handle, Ranges()).add(want.offset, want.offset + want.length)
        later = []
        for file in sorted(self._files.values(), key=lambda file: file.air_bytes):
            for want in file.wants():
                start, end = want.offset, want.offset + want.length
                clear = doubted[want.handle].gaps(start, end) if want.handle in doubted else [(start, end)]
                yield from (want._replace(offset=low, length=high - low) for low, high in clear)
                later += [want._replace(offset=low, length=high - low) for low, high in Ranges(clear).gaps(start, end)]
        yield from later

    def first_wants(self, size_bytes: int) -> tuple[Want, ...]:
        """The starts of files that have not been listed yet, which saves a turn. Not where a transfer would resume."""
        greeting = self._challenge
        if greeting is None or self.list_from or self._early or self._store.holds_parts(self.buoy_id):
            return ()
        if greeting.air_bytes is not None:  # only the listing tells what to ask for packed, and from where
            return ()
        first, count = greeting.first_handle or 0, _UNSEEN_FILES
        if self.can_pace:
            count = math.ceil(size_bytes * greeting.backlog_files / max(greeting.backlog_bytes, 1)) + 1
            count = min(count, greeting.backlog_files, _MOST_UNSEEN_FILES, (1 << 62) - first, self._unoffered_room)
        return tuple(Want(handle, 0, size_bytes) for handle in range(first, first + count))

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
            self._knows_visit = False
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
                file, block_bytes = (
                    self._store.begin(self.buoy_id, offer),
                    self.limits.block_bytes if self.limits else 0,
                )
                # Should packing be why it failed its hash, the last try is without.
                block_bytes *= self._mismatches[offer.name] < _TRIES - 1
                self._files[offer.handle] = Download(offer, file, self._store, block_bytes)
                by_name[offer.name] = offer.handle
            else:
                self._refused += 1
                self._refused_bytes += offer.size_bytes
                if self._refused <= 3:
                    cause = "bad hash" if names.is_safe(offer.name) else "unsafe name"
                    self._tell(f"buoy {self.buoy_id}: {cause}: {names.shown(offer.name)}")

    def received(self, piece: Piece | Slice) -> None:
        file = self._files.get(piece.handle)
        if file and file.stage is not Custody.PREPARING:
            file_bytes, air_bytes = file.take(piece)
            self._file_bytes += file_bytes
            self._air_bytes += air_bytes
        elif file or piece.handle >= self.list_from:
            self._early.append(piece)

    def catch_up(self) -> bool:
        """Store the pieces that came before their file was ready. True if there were any."""
        before = self._air_bytes
        for _ in range(len(self._early)):
            self.received(self._early.popleft())
        return self._air_bytes > before

    def reported(self, report: Report, poll: Poll, now_s: float, *, lost_frames: bool) -> None:
        """A report shows that the buoy has acted on `poll`, acknowledgements included."""
        if poll.counter <= self._reported_counter:
            return
        self._reported_counter = poll.counter
        self._knows_visit |= poll.visit is not None
        if poll.parcel:
            self.courier.receipted(poll.parcel, report.receipt)
        was_full = self.limits is not None and len(self._files) >= self.limits.open_files
        for handle in poll.mismatched:
            if (file := self._files.get(handle)) and len(self._mismatches) < _MAX_REFUSED:
                self._mismatches[file.offer.name] += 1
        for handle in (*poll.stored, *poll.mismatched, *report.gone):
            self._close(handle)
        if report.skipped_files and not self._skipped_files:
            self._tell(f"buoy {self.buoy_id} cannot send {report.skipped_files} of its files")
        self._skipped_files = max(self._skipped_files, report.skipped_files)
        was_complete = self._backlog.complete
        listed_none = poll.list_count > 0 and self.list_from == poll.list_from and not was_full
        self._backlog.reported(
            report.backlog_bytes, report.backlog_files, self._open_files, now_s,
            listed_none=listed_none, lost_frames=lost_frames,
        )  # fmt: skip
        if self._backlog.complete and not was_complete:
            for handle in list(self._files):
                self._close(handle)
            self._early.clear()
            if not report.skipped_files:  # one that it cannot read today may be resumed another day
                self._store.tidy(self.buoy_id)

    def _close(self, handle: int) -> None:
        if file := self._files.pop(handle, None):
            self._store.drop(file.file)
