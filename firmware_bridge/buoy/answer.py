"""A buoy's answer to one poll: which frames, how they lie in the modem's packets, and when each packet is written.

It holds one frame at a time, and reads the file as it goes.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Generator, Iterator

from msgspec.structs import replace

from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import (
    Challenge,
    Listing,
    Message,
    Offer,
    Piece,
    Poll,
    Position,
    Receipt,
    Report,
    Slice,
)

_REPORT_BYTES = 64  # kept free at the end of every turn
_GONE_BYTES = 9
_OFFER_BYTES = 56  # the most that an offer takes besides its name
_BASE_BYTES = 56
_SMALLEST_PIECE_BYTES = 16
_LEAST_WRITE_BYTES = 200  # shorter writes would make short packets, and so confirm too small a guess at their size
_STUFFING = 255 / 254
_PACE_MARGIN = 0.95  # the link may slow down while the last frame is on the air


class Answer:
    def __init__(self, poll: Poll, now_s: float, buoy_id: int, number: int, key: bytes | None) -> None:
        self.poll = poll
        self.due_s = now_s
        self.closes_s = now_s + poll.window_ms / 1000
        self.file_bytes = 0
        self._address = (buoy_id, number)
        self._key = key
        self._messages: Iterator[Message] = iter(())
        self._unwritten = bytearray()
        self._began_s: float | None = None
        self._now_s = self._paced_s = now_s
        self._made_bytes = self._made_frames = 0
        self._gone: list[int] = []
        self._ended = False
        self._overhead_bytes = codec.SLICE_OVERHEAD_BYTES if poll.slices else codec.piece_overhead_bytes(key)
        self._longest_bytes = codec.MAX_FRAME_BYTES

    @property
    def finished(self) -> bool:
        return self._ended and not self._unwritten

    def greet(self, challenge: Challenge) -> None:
        challenge = challenge if self._fits(challenge) else replace(challenge, position=None)
        if not self._fits(challenge):
            challenge = replace(challenge, limits=None, battery_mv=None, air_bytes=None)
        self._messages = iter([challenge])

    def serve(
        self, outbox: Outbox, session_bytes: int, position: Callable[[float], Position | None], receipt: Receipt | None
    ) -> None:
        self._longest_bytes = outbox.limits.frame_bytes
        report = self._report(outbox, session_bytes, position, receipt)
        self._messages = itertools.chain(self._listings(outbox), self._pieces(outbox), report)

    def take(self, now_s: float) -> bytes:
        """The next bytes to write; none once the turn is over."""
        self._now_s, packet_bytes = now_s, self.poll.packet_bytes
        write_bytes = packet_bytes and packet_bytes * math.ceil(_LEAST_WRITE_BYTES / packet_bytes)
        if now_s >= self.closes_s:
            return b""
        while len(self._unwritten) < max(write_bytes, 1) and not self._ended:
            self._make_frame()
        data = bytes(self._unwritten[: write_bytes or None])
        del self._unwritten[: len(data)]
        if packet_bytes:
            # A late write may be made up for, by one packet: the modem has had that long to empty.
            packet_s = len(data) / self.poll.bytes_per_s
            lead_s = self.poll.lead_bytes / self.poll.bytes_per_s
            self._paced_s = max(self._paced_s, now_s - packet_s) + packet_s
            self.due_s = self._paced_s - lead_s
        return data

    def _make_frame(self) -> None:
        message = next(self._messages, None)
        frame = codec.encode(message, *self._address, self._key, self.poll.nonce) if message else b""
        if not frame or self._made_bytes + len(frame) > self.poll.budget_bytes:
            self._ended = True
            return
        if self._began_s is None:
            self._began_s = self._paced_s = self._now_s
        self._put(frame)
        self._made_frames += 1
        self._ended = isinstance(message, Challenge | Report)
        self.file_bytes += len(message.data) if isinstance(message, Piece | Slice) else 0

    def _put(self, data: bytes) -> None:
        self._unwritten += data
        self._made_bytes += len(data)

    @property
    def _busy_s(self) -> float:
        return 0.0 if self._began_s is None else self._now_s - self._began_s

    def _payload_room(self) -> int:
        """What still fits before the report, by the budget and by the pace at which the radio is taking bytes."""
        pace: float = self.poll.bytes_per_s
        if self._made_bytes and not self.poll.packet_bytes:
            pace = self._made_bytes / max(self._busy_s, 1e-9)
        in_time = (self.closes_s - self._now_s) * pace * _PACE_MARGIN - len(self._unwritten)
        room = min(self.poll.budget_bytes - self._made_bytes, in_time) - _REPORT_BYTES - _GONE_BYTES * len(self._gone)
        return int(room / _STUFFING) - self._overhead_bytes

    def _frame_room(self) -> int:
        """The size of a frame that ends where a packet does, so that a lost packet takes no neighbour with it."""
        packet_bytes = self.poll.packet_bytes
        left, least = -self._made_bytes % packet_bytes, self._overhead_bytes
        if left < least and left < packet_bytes / 4 and self._payload_room() > left:
            self._put(bytes(left))  # zeros between frames mean nothing
        room = self.poll.frame_packets * packet_bytes - self._made_bytes % packet_bytes
        while room < least:
            room += packet_bytes
        return min(room, codec.MAX_PIECE_BYTES, self._longest_bytes)

    def _listings(self, outbox: Outbox) -> Iterator[Message]:
        first = self.poll.list_from
        unlisted = (offer for offer in outbox.offers.values() if offer.handle >= first)
        waiting = deque(itertools.islice(unlisted, self.poll.list_count))
        while waiting:
            batch: list[Offer] = []
            frame_bytes = (
                self._frame_room() if self.poll.packet_bytes else min(self.poll.piece_bytes, self._longest_bytes)
            )
            size, room = 0, self._payload_room()
            while waiting and len(batch) < codec.MAX_LIST:
                size += _OFFER_BYTES + len(waiting[0].name) + (_BASE_BYTES if waiting[0].base else 0)
                longer = Listing(first, (*batch, waiting[0]))
                if size > room or (batch and codec.size_bytes(longer, self._key) > frame_bytes):
                    break
                batch.append(waiting.popleft())
            if not batch:
                return
            yield Listing(first, tuple(batch))
            first = batch[-1].handle + 1

    def _pieces(self, outbox: Outbox) -> Iterator[Message]:
        wants = [(want, False) for want in self.poll.wants] + [(want, True) for want in self.poll.packed_wants]
        for (handle, start, length), packed in wants:
            offer = outbox.offers.get(handle)
            end = min(start + length, offer.size_bytes) if offer else start + length
            if packed and self.poll.slices and offer and offer.packed_percent < 100:
                fitted = yield from self._blocks(outbox, handle, start, end)
            else:
                fitted = yield from self._plain(outbox, handle, start, end)
            if not fitted:
                return

    def _plain(self, outbox: Outbox, handle: int, start: int, end: int) -> Generator[Message, None, bool]:
        """False once the turn has no room left."""
        kind = Slice if self.poll.slices else Piece
        while start < end:
            size, last = self._next_size(kind(handle, start, b""), end - start)
            if not size:
                return False
            data = outbox.read(handle, start, size)
            if not data:
                self._note_gone(handle)
                break
            yield kind(handle, start, data)
            if last:
                return False
            start += size
        return True

    def _blocks(self, outbox: Outbox, handle: int, start: int, end: int) -> Generator[Message, None, bool]:
        """Each block's packed form lies at the block's own offset."""
        block_bytes = outbox.limits.block_bytes
        for first in range(start - start % block_bytes, end, block_bytes):
            at, packed = max(start, first), outbox.read_packed(handle, first)
            if packed is None:
                self._note_gone(handle)
                break
            if not packed and not (yield from self._plain(outbox, handle, at, min(end, first + block_bytes))):
                return False
            while at < (stop := min(end, first + len(packed))):
                size, last = self._next_size(Slice(handle, at, b"", len(packed)), stop - at)
                if size:
                    yield Slice(handle, at, packed[at - first : at - first + size], len(packed))
                if last:
                    return False
                at += size
        return True

    def _next_size(self, empty: Piece | Slice, wanted_bytes: int) -> tuple[int, bool]:
        """How much data the next frame takes, and whether the turn's end has cut it short."""
        if self.poll.packet_bytes:
            most = max(codec.room_bytes(self._frame_room(), empty, self._key), 1)
        else:
            most = min(self.poll.piece_bytes, codec.room_bytes(self._longest_bytes, empty, self._key))
        whole, room = min(wanted_bytes, most), self._payload_room()
        return 0 if room < min(whole, _SMALLEST_PIECE_BYTES) else min(whole, room), room < whole

    def _note_gone(self, handle: int) -> None:
        if handle not in self._gone and len(self._gone) < codec.MAX_LIST:
            self._gone.append(handle)

    def _report(
        self, outbox: Outbox, session_bytes: int, position: Callable[[float], Position | None], receipt: Receipt | None
    ) -> Iterator[Message]:
        busy_us = 0 if self.poll.slices else min(round(self._busy_s * 1e6), 1000 * self.poll.window_ms)
        sent, gone, where = self._made_bytes, tuple(self._gone), position(self._now_s)
        report = Report(sent, self._made_frames, busy_us, *outbox.backlog(), gone, session_bytes + sent, where, receipt)
        yield report if self._fits(report) else replace(report, position=None)

    def _fits(self, message: Challenge | Report) -> bool:
        return self._made_bytes + codec.size_bytes(message, self._key) <= self.poll.budget_bytes
