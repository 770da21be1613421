"""A buoy's answer to one poll: which frames, how they lie in the modem's packets, and when each packet is written.

It holds one frame at a time, and reads the file as it goes.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator

from msgspec.structs import replace

from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import Challenge, Listing, Message, Offer, Piece, Poll, Position, Report

_REPORT_BYTES = 64  # kept free at the end of every turn
_GONE_BYTES = 9
_OFFER_BYTES = 56  # the most that an offer takes besides its name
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

    @property
    def finished(self) -> bool:
        return self._ended and not self._unwritten

    def greet(self, challenge: Challenge) -> None:
        self._messages = iter([self._fitted(challenge)])

    def serve(self, outbox: Outbox, session_bytes: int, position: Callable[[float], Position | None]) -> None:
        report = self._report(outbox, session_bytes, position)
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
        self.file_bytes += len(message.data) if isinstance(message, Piece) else 0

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
        return int(room / _STUFFING) - codec.piece_overhead_bytes(self._key)

    def _frame_room(self) -> int:
        """The size of a frame that ends where a packet does, so that a lost packet takes no neighbour with it."""
        packet_bytes = self.poll.packet_bytes
        left, least = -self._made_bytes % packet_bytes, codec.piece_overhead_bytes(self._key)
        if left < least and left < packet_bytes / 4 and self._payload_room() > left:
            self._put(bytes(left))  # zeros between frames mean nothing
        room = self.poll.frame_packets * packet_bytes - self._made_bytes % packet_bytes
        while room < least:
            room += packet_bytes
        return min(room, codec.MAX_PIECE_BYTES)

    def _listings(self, outbox: Outbox) -> Iterator[Message]:
        first = self.poll.list_from
        unlisted = (offer for offer in outbox.offers.values() if offer.handle >= first)
        waiting = deque(itertools.islice(unlisted, self.poll.list_count))
        while waiting:
            batch: list[Offer] = []
            frame_bytes = self._frame_room() if self.poll.packet_bytes else self.poll.piece_bytes
            size, room = 0, self._payload_room()
            while waiting and len(batch) < codec.MAX_LIST:
                size += _OFFER_BYTES + len(waiting[0].name)
                longer = Listing(first, (*batch, waiting[0]))
                if size > room or (batch and codec.size_bytes(longer, self._key) > frame_bytes):
                    break
                batch.append(waiting.popleft())
            if not batch:
                return
            yield Listing(first, tuple(batch))
            first = batch[-1].handle + 1

    def _pieces(self, outbox: Outbox) -> Iterator[Message]:
        for handle, offset, length in self.poll.wants:
            offer = outbox.offers.get(handle)
            end = min(offset + length, offer.size_bytes) if offer else offset + length
            while offset < end:
                piece_bytes = self.poll.piece_bytes
                if self.poll.packet_bytes:
                    piece_bytes = max(codec.piece_room_bytes(self._frame_room(), handle, offset, self._key), 1)
                whole, room = min(end - offset, piece_bytes), self._payload_room()
                if room < min(whole, _SMALLEST_PIECE_BYTES):
                    return
                data = outbox.read(handle, offset, min(whole, room))
                if not data:
                    if data is None and handle not in self._gone:
                        self._gone.append(handle)
                    break
                yield Piece(handle, offset, data)
                if room < whole:
                    return
                offset += len(data)

    def _report(
        self, outbox: Outbox, session_bytes: int, position: Callable[[float], Position | None]
    ) -> Iterator[Message]:
        busy_us = min(round(self._busy_s * 1e6), 1000 * self.poll.window_ms)
        sent, gone = self._made_bytes, tuple(self._gone)
        report = Report(sent, self._made_frames, busy_us, *outbox.backlog(), gone, session_bytes + sent)
        yield self._fitted(replace(report, position=position(self._now_s)))

    def _fitted(self, message: Challenge | Report) -> Message:
        """Without its position, if the budget has no room for that."""
        if self._made_bytes + codec.size_bytes(message, self._key) <= self.poll.budget_bytes:
            return message
        return replace(message, position=None)
