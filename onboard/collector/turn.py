"""One poll and what has been heard of its answer, placed in the stream that the buoy was asked to send."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from firmware_bridge.radio.codec import Offer, Piece, Poll, Report, Slice
from onboard.collector.claims import count_fits
from onboard.collector.download import Want
from onboard.collector.throughput import Pace, Timing

REPORT_BYTES = 48  # typical, as is a Challenge's

_SHORTEST_FRAME_BYTES = 16
_LONGER = 1.15  # than expected: a turn that is given up too soon is polled over
_SURELY = 3.5  # a log-likelihood ratio


class Mark(NamedTuple):
    """The end of a piece, with running totals of the pieces' bytes on the wire."""

    sent_bytes: float
    whole_bytes: int  # in frames that arrived whole
    heard_bytes: int  # everything, whole or not
    time_s: float


class Frames(NamedTuple):
    sent: int
    heard: int


class _Span(NamedTuple):
    """Bytes that follow one another both in a file's offsets and on the air."""

    handle: int
    start: int
    length: int
    block_bytes: int = 0  # while `length` is only a guess at what a block of this size packs to


def _spans(want: Want) -> list[_Span]:
    if want.ratio == 1:
        return [_Span(want.handle, want.offset, want.length)]
    end = want.offset + want.length
    blocks = ((start, min(want.block_bytes, end - start)) for start in range(want.offset, end, want.block_bytes))
    return [
        _Span(want.handle, start, min(math.ceil(_LONGER * want.ratio * size), size), size) for start, size in blocks
    ]


def _likelihood(whole: float, frames: float) -> float:
    return sum(count * math.log(count / frames) for count in (whole, frames - whole) if count > 0)


@dataclass(eq=False)
class Turn:
    buoy_id: int
    poll: Poll
    pace: Pace
    poll_bytes: int
    overhead_bytes: int  # of each piece
    sent_s: float
    wants: tuple[Want, ...] = ()  # the poll's, in the order in which they are answered
    rivals: tuple[int, ...] = ()  # the buoys that were waiting for a turn; none for a greeting
    open_ended: bool = False  # a listing of unknown length may come
    ended: bool = False
    reported: bool = False
    clean_start: bool = True  # no other turn's frames came after the poll, which may have had to wait for them
    fruitful: bool = False
    heard_bytes: int = 0
    heard_frames: int = 0
    framed_bytes: int = 0  # in those frames
    heard_s: float = -math.inf
    burst_bytes: int = 0  # heard since the latest silence
    counted_s: float = 0.0  # how much of it is in the buoy's air time
    booked_bytes: int = 0  # against the buoy's duty cycle
    booked_frames: Frames = Frames(0, 0)  # noqa: RUF009  # in the buoy's contact
    marks: list[Mark] = field(default_factory=list)
    _timed: list[Mark] = field(default_factory=list)  # those of full frames, which end where a packet does
    _spans: list[_Span] = field(init=False)
    _wanted_bytes: int = field(init=False)
    _pieces: int = 0  # more than the marks, if a lost listing has left some with no place
    _last_span: tuple[int, int] | None = None  # the handle and start of the one in which the latest piece lies
    _reached_bytes: float = 0.0  # how far through the wants the latest piece ends

    def __post_init__(self) -> None:
        self._lay_out([span for want in self.wants for span in _spans(want)])

    def _lay_out(self, spans: list[_Span]) -> None:
        self._spans = spans
        self._wanted_bytes = sum(self._on_wire(span.length) for span in spans)

    @property
    def frame_bytes(self) -> int:
        return self.poll.piece_bytes + self.overhead_bytes

    @property
    def wanted_bytes(self) -> float:
        """The pieces asked for, on the wire."""
        return min(self._wanted_bytes, self.pace.budget_bytes)

    @property
    def expected_bytes(self) -> float:
        """What may still come after the latest piece, the report included."""
        if self.marks:
            return max(self.wanted_bytes - self._reached_bytes, 0.0) + REPORT_BYTES
        asked = self.pace.budget_bytes if self.open_ended else self.wanted_bytes
        return max(asked - self.heard_bytes, 0.0) + REPORT_BYTES

    @property
    def damaged(self) -> bool:
        """Whether much of what came made no frame. Whole packets lost from frames that fit them leave no such trace."""
        return self.heard_bytes - self.framed_bytes > max(self.heard_bytes / 10, self.frame_bytes)

    def explains(self, report: Report, report_bytes: int) -> bool:
        """Whether the buoy's count of what it sent fits the poll, and what was heard."""
        heard_frames, heard_bytes = self.heard_frames - 1, self.framed_bytes - report_bytes
        asked_frames = (
            1.1 * self.wanted_bytes / self.frame_bytes + len(self._spans) + self.poll.list_count * self.open_ended
        )
        most_frames = min(
            asked_frames + 1, heard_frames + max(report.sent_bytes - heard_bytes, 0) / _SHORTEST_FRAME_BYTES
        )
        return report.sent_bytes <= self.poll.budget_bytes and count_fits(report.sent_frames, heard_frames, most_frames)

    def listed(self, offers: Iterable[Offer]) -> None:
        """Files that were asked for unseen now have sizes."""
        sizes = {offer.handle: offer.size_bytes for offer in offers}
        self._lay_out([s._replace(length=min(s.length, sizes.get(s.handle, s.length))) for s in self._spans])

    def mark(self, piece: Piece | Slice, wire_bytes: int, now_s: float) -> Frames:
        """Returns the frames since the piece before, this one included, where the two offsets tell that for sure."""
        before, self._pieces = 0.0, self._pieces + 1
        for place, (handle, start, length, block_bytes) in enumerate(self._spans):
            if handle == piece.handle and start <= piece.offset < start + block_bytes:
                length = (isinstance(piece, Slice) and piece.packed_bytes) or block_bytes
                self._lay_out([*self._spans[:place], _Span(handle, start, length), *self._spans[place + 1 :]])
            if handle == piece.handle and start <= piece.offset < start + length:
                stretch = self._on_wire(length) / length
                lost = before + (piece.offset - start) * stretch - self._reached_bytes
                if -1 < lost < self.poll.budget_bytes - self._reached_bytes:
                    self._reached_bytes += lost + len(piece.data) * stretch
                    sent, whole, _, _ = self.marks[-1] if self.marks else (0.0, 0, 0, 0.0)
                    self.marks.append(Mark(sent + lost + wire_bytes, whole + wire_bytes, self.heard_bytes, now_s))
                    self._timed += self.marks[-1:] if wire_bytes >= self.frame_bytes - 8 else []
                    follows = self._last_span == (handle, start)
                    self._last_span = handle, start
                    return Frames(follows * (1 + round(lost / self.frame_bytes)), int(follows))
                break
            before += self._on_wire(length)
        return Frames(0, 0)

    def timing(self, resolution_s: float) -> Timing | None:
        if len(self._timed) < 2:
            return None
        first, last = self._timed[0], self._timed[-1]
        return Timing(
            from_bytes=first.sent_bytes,
            to_bytes=last.sent_bytes,
            span_s=last.time_s - first.time_s,
            error_s=resolution_s + 0.01 * (last.time_s - first.time_s),
        )

    def overflow(self) -> float | None:
        """The part of what was written that the modem carried, if its buffer seems to have filled.

        The air loses whole packets, early and late alike. A full buffer spares the start of a turn, and then takes a
        bite out of nearly every frame.
        """
        if not self.marks or len(self.marks) < self._pieces or not self.clean_start:
            return None
        last, size = self.marks[-1], self.frame_bytes
        sent = last.sent_bytes + self.expected_bytes - REPORT_BYTES
        alike = _likelihood(last.whole_bytes / size, sent / size)

        def change(mark: Mark) -> float:
            head = _likelihood(mark.whole_bytes / size, mark.sent_bytes / size)
            return head + _likelihood((last.whole_bytes - mark.whole_bytes) / size, (sent - mark.sent_bytes) / size)

        onset = max(self.marks, key=change)
        tail_sent, tail_heard = sent - onset.sent_bytes, self.heard_bytes - onset.heard_bytes
        tail_whole = last.whole_bytes - onset.whole_bytes
        spared = onset.whole_bytes >= max(0.75 * onset.sent_bytes, 2 * size)
        bitten = tail_whole < 0.5 * tail_sent and tail_heard - tail_whole >= max(0.4 * tail_heard, 1.5 * size)
        if not (spared and bitten) or change(onset) - alike < _SURELY:
            return None
        return min(tail_heard / tail_sent / min(onset.heard_bytes / onset.sent_bytes, 1.0), 1.0)

    def _on_wire(self, length: int) -> int:
        return length + math.ceil(length / self.poll.piece_bytes) * self.overhead_bytes
