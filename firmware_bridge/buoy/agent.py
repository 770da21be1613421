"""The buoy's end of the protocol: bytes and the time in, bytes out. The caller owns the port and the clock."""

import logging
import math
import secrets
from collections import deque

from msgspec.structs import replace

from firmware_bridge.buoy.answer import Answer
from firmware_bridge.buoy.inbox import REFUSED, Inbox
from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.buoy.sleep import Sleeper
from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import Challenge, Echo, Frame, Knock, Poll, Position

FIX_LIFE_S = 600.0  # a receiver that has been silent for longer no longer says where a drifter is

_REMEMBERED_NONCES = 256
_STRANGERS_KNOCKS, _STRANGERS_SPELL_S = 16, 600.0  # so that no stranger can drain the battery

log = logging.getLogger(__name__)


class Agent:
    """Speaks only when polled, and only within the poll's time, byte budget and pace. With no key it has no inbox."""

    def __init__(
        self,
        buoy_id: int,
        outbox: Outbox,
        key: bytes | None = None,
        *,
        inbox: Inbox | None = None,
        sleeper: Sleeper | None = None,
    ) -> None:
        self.buoy_id = buoy_id
        self.outbox = outbox
        self.sleeper = sleeper
        self.battery_mv: int | None = None
        self.file_bytes_sent = 0  # as they went on the air
        self.expected_bytes_per_s, self.window_closes_s = 0, -math.inf  # of the latest turn
        self._key = key
        self._inbox = inbox if key else None
        self._session = secrets.token_bytes(codec.NONCE_BYTES)  # new at each start, so no recorded poll is ever obeyed
        self._counter = self._session_bytes = 0
        self._challenged: deque[bytes] = deque(maxlen=_REMEMBERED_NONCES)
        self._deframer = codec.Deframer()
        self._answer: Answer | None = None
        self._echo = (math.inf, b"")  # when it is due, and its frame
        self._strangers = (-math.inf, 0)  # since when, and how many knocks
        self._fix = (0.0, 0.0, -math.inf)
        self._warned_s = -math.inf

    @property
    def due_s(self) -> float:
        """When `next_frame` next has something to give; infinite between turns."""
        return self._answer.due_s if self._answer else self._echo[0]

    def is_awake(self, now_s: float) -> bool:
        """Whether its radio should be on."""
        return self.sleeper is None or self.due_s < math.inf or self.sleeper.listens(now_s)

    def locate(self, lat: float, lon: float, time_s: float) -> None:
        """The buoy was here at `time_s`."""
        self._fix = (lat, lon, time_s)

    def hear(self, data: bytes, now_s: float) -> bool:
        """`now_s` is the earliest time at which `data` can have arrived. True if it opened a turn."""
        before = self._answer, self._echo
        for frame in self._deframer.feed(data):
            if frame.kind is Poll and frame.wire_bytes <= self.outbox.limits.poll_bytes:
                self._polled(frame, now_s)
            elif frame.kind is Knock and frame.buoy_id == self.buoy_id and self._answer is None:
                self._knocked(frame, now_s)
        return self.due_s < math.inf and (self._answer, self._echo) != before

    def next_frame(self, now_s: float) -> bytes | None:
        """What to write now, if anything: a frame, or in a paced turn one packet's worth of frames."""
        answer = self._answer
        if answer is None and now_s >= self._echo[0]:
            echo, self._echo = self._echo[1], (math.inf, b"")
            self._session_bytes += len(echo)
            self.window_closes_s = now_s + 1.0
            return echo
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

    def _polled(self, frame: Frame, now_s: float) -> None:
        poll = frame.open(self._key)
        if isinstance(poll, Poll):
            self._echo = (math.inf, b"")
            if self.sleeper:
                self.sleeper.polled(now_s)
        if frame.buoy_id != self.buoy_id:
            self._answer = None  # the aircraft has moved on
        elif isinstance(poll, Poll):
            self._obey(poll, frame.turn, now_s)
        elif now_s - self._warned_s > 60:
            self._warned_s = now_s
            log.warning("refused a poll: the aircraft and this buoy do not have the same fleet key")

    def _knocked(self, frame: Frame, now_s: float) -> None:
        knock = frame.unverified()
        if not isinstance(knock, Knock):
            return
        if frame.open(self._key) is None:
            since_s, count = self._strangers if now_s - self._strangers[0] < _STRANGERS_SPELL_S else (now_s, 0)
            self._strangers = (since_s, count + 1)
            if count >= _STRANGERS_KNOCKS:
                return
        wait_ms = knock.spread_ms * self._session[knock.nonce[0] % codec.NONCE_BYTES] // 256
        echo = codec.encode(Echo(self._session), self.buoy_id, frame.turn, self._key, knock.nonce)
        self._echo = (now_s + wait_ms / 1000, echo)

    def _challenge(self, now_s: float) -> Challenge:
        size_bytes, files, _ = self.outbox.backlog()
        air_bytes = self.outbox.air_bytes()
        return Challenge(
            session=self._session,
            counter=self._counter,
            first_handle=next(iter(self.outbox.offers), 0),
            backlog_bytes=size_bytes,
            backlog_files=files,
            session_bytes=self._session_bytes,
            position=self._position(now_s),
            limits=replace(self.outbox.limits, inbox_bytes=self._inbox.most_bytes if self._inbox else 0),
            battery_mv=self.battery_mv,
            air_bytes=None if air_bytes == size_bytes else air_bytes,
        )

    def _obey(self, poll: Poll, number: int, now_s: float) -> None:
        answer = Answer(poll, now_s, self.buoy_id, number, self._key)
        if poll.session != self._session:
            if poll.nonce not in self._challenged:
                self._challenged.append(poll.nonce)
                answer.greet(self._challenge(now_s))
                self._answer = answer
        elif poll.counter > self._counter:
            self._counter = poll.counter
            self.outbox.polled(now_s)
            self.outbox.release(poll.stored)
            for handle in poll.mismatched:
                self.outbox.doubt(handle)
            if poll.visit and self.sleeper:
                self.sleeper.expect(poll.visit, now_s)
            receipt = None
            if poll.parcel:
                receipt = self._inbox.take(poll.parcel) if self._inbox else REFUSED
            answer.serve(self.outbox, self._session_bytes, self._position, receipt)
            self._answer = answer
