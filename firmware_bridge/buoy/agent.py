"""The buoy's end of the protocol: bytes and the time in, bytes out. The caller owns the port and the clock."""

import logging
import math
import secrets
from collections import deque

from firmware_bridge.buoy.answer import Answer
from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import Challenge, Poll, Position

FIX_LIFE_S = 600.0  # a receiver that has been silent for longer no longer says where a drifter is

_REMEMBERED_NONCES = 256

log = logging.getLogger(__name__)


class Agent:
    """Speaks only when polled, and only within the poll's time, byte budget and pace."""

    def __init__(self, buoy_id: int, outbox: Outbox, key: bytes | None = None) -> None:
        self.buoy_id = buoy_id
        self.outbox = outbox
        self.file_bytes_sent = 0
        self.expected_bytes_per_s, self.window_closes_s = 0, -math.inf  # of the latest turn
        self._key = key
        self._session = secrets.token_bytes(codec.NONCE_BYTES)  # new at each start, so no recorded poll is ever obeyed
        self._counter = self._session_bytes = 0
        self._challenged: deque[bytes] = deque(maxlen=_REMEMBERED_NONCES)
        self._deframer = codec.Deframer()
        self._answer: Answer | None = None
        self._fix = (0.0, 0.0, -math.inf)
        self._warned_s = -math.inf

    @property
    def due_s(self) -> float:
        """When `next_frame` next has something to give; infinite between turns."""
        return self._answer.due_s if self._answer else math.inf

    def locate(self, lat: float, lon: float, time_s: float) -> None:
        """The buoy was here at `time_s`."""
        self._fix = (lat, lon, time_s)

    def hear(self, data: bytes, now_s: float) -> bool:
        """`now_s` is the earliest time at which `data` can have arrived. True if it opened a turn."""
        before = self._answer
        for frame in self._deframer.feed(data):
            if frame.kind is not Poll:
                continue
            if frame.buoy_id != self.buoy_id:
                self._answer = None  # the aircraft has moved on
            elif isinstance(poll := frame.open(self._key), Poll):
                self._obey(poll, frame.turn, now_s)
            elif now_s - self._warned_s > 60:
                self._warned_s = now_s
                log.warning("refused a poll: the aircraft and this buoy do not have the same fleet key")
        return self._answer not in (None, before)

    def next_frame(self, now_s: float) -> bytes | None:
        """What to write now, if anything: a frame, or in a paced turn one packet's worth of frames."""
        answer = self._answer
        if answer is None or now_s < answer.due_s:
            return None
        self.expected_bytes_per_s = answer.poll.bytes_per_s
        self.window_closes_s = answer.closes_s
        before = answer.file_bytes
        data = answer.take(now_s)
        self.file_bytes_sent += answer.file_bytes - before
        self._session_bytes += len(data)
        if not data or answer.finished:
            self._answer = None
        return data or None

    def _position(self, now_s: float) -> Position | None:
        lat, lon, time_s = self._fix
        age_s = max(now_s - time_s, 0.0)
        return Position(round(lat * 1e7), round(lon * 1e7), round(age_s)) if age_s <= FIX_LIFE_S else None

    def _obey(self, poll: Poll, number: int, now_s: float) -> None:
        answer = Answer(poll, now_s, self.buoy_id, number, self._key)
        if poll.session != self._session:
            if poll.nonce not in self._challenged:
                self._challenged.append(poll.nonce)
                first, (size_bytes, files, _) = next(iter(self.outbox.offers), 0), self.outbox.backlog()
                news = (first, size_bytes, files, self._session_bytes, self._position(now_s))
                answer.greet(Challenge(self._session, self._counter, *news))
                self._answer = answer
        elif poll.counter > self._counter:
            self._counter = poll.counter
            self.outbox.polled(now_s)
            for handle in poll.stored:
                self.outbox.release(handle)
            for handle in poll.mismatched:
                self.outbox.doubt(handle)
            answer.serve(self.outbox, self._session_bytes, self._position)
            self._answer = answer
