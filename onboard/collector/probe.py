"""Asking buoys from the ground whether they are there, and finding out why one does not answer."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import Challenge, Echo, Frame, Knock, Poll, Position, Report
from firmware_bridge.radio.transport import Transport

SHARED_ID = "two buoys have this id; give one of them another"
OTHER_KEY = "wrong key: the buoy has another fleet key"
NEEDS_KEY = "wrong key: the buoy has a fleet key; give it with --key"
HAS_NO_KEY = "wrong key: the buoy has no fleet key; give it one, or leave out --key"
GARBLED = "only noise came back: check --radio-baud, and that no two buoys have this id"
SILENT = "no answer: it is off, asleep or out of range, or has another id, or other radio settings"

_GREETINGS = 8  # answered or not, once it has been heard
_KNOCKS = 2
_RECENT = 20  # greetings, over which the loss is reckoned
_FIRST_WAIT_S = 0.9  # so that two fall within a waking of 2 s. A later answer still counts.
_LEAST_WAIT_S, _MOST_WAIT_S = 0.25, 5.0
_FIRST_SPREAD_S = 0.5
_WIDE_KNOCKS, _WIDE_SPREAD_S = (6, 8), 2.5  # which calls, for two slow radios; more would miss a waking
_SPREAD = 4  # round trips, in which two echoes seldom overlap
_BUDGET_BYTES, _WINDOW_MS, _BYTES_PER_S = 96, 1000, 300
_REMEMBERED_CALLS = 16
_NOISE_BYTES = 64


@dataclass
class Finding:
    buoy_id: int
    answered: bool = False
    backlog_bytes: int | None = None
    air_bytes: int | None = None
    files: int | None = None
    battery_v: float | None = None
    position: Position | None = None
    round_trip_s: float | None = None
    fault: str = ""
    greetings: int = 0  # since it first answered
    knocks: int = 0  # since it was first heard
    calls: int = 0
    noise_bytes: int = 0
    challenge: Challenge | None = None
    sessions: list[bytes] = field(default_factory=list)  # as heard, without repeats in a row
    recent: deque["_Call"] = field(default_factory=lambda: deque(maxlen=_RECENT))

    @property
    def loss(self) -> float:
        """The part of recent greetings that was lost on the way out or back."""
        return sum(not call.sessions for call in self.recent) / len(self.recent) if self.recent else 1.0

    @property
    def problem(self) -> str:
        return self.fault or ("" if self.answered else GARBLED if self.noise_bytes >= _NOISE_BYTES else SILENT)

    @property
    def needs_knocks(self) -> bool:
        """A buoy that has said that it knows none gets none."""
        return self.knocks < _KNOCKS and not self.fault and not (self.challenge and not self.challenge.limits)

    @property
    def is_settled(self) -> bool:
        if self.fault:
            return self.answered or self.fault != SHARED_ID or self.calls >= 2 * _GREETINGS
        return self.greetings >= _GREETINGS and self.files is not None and not self.needs_knocks


class _Call(NamedTuple):
    finding: Finding
    message: Poll | Knock
    key: bytes | None
    sent_s: float
    sessions: set[bytes]  # that have answered it


class Probe:
    """It only greets, so it takes no file and changes nothing on a buoy."""

    def __init__(
        self,
        transport: Transport,
        buoy_ids: Iterable[int],
        key: bytes | None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.findings = [Finding(buoy_id) for buoy_id in buoy_ids]
        self._transport = transport
        self._key = key
        self._clock = clock
        self._number = secrets.randbits(16)
        self._calls: dict[int, _Call] = {}

    def run(self, patience_s: float, keep_going: Callable[[], bool] = lambda: True) -> None:
        """Until all is known of each buoy. One that is not heard is called for `patience_s`."""
        end_s = self._clock() + patience_s
        while keep_going():
            is_late = self._clock() >= end_s
            open_ = [f for f in self.findings if not f.is_settled and not (is_late and self._is_hopeless(f))]
            if not open_:
                return
            for finding in open_:
                if keep_going():
                    self.call(finding)

    @staticmethod
    def _is_hopeless(finding: Finding) -> bool:
        return finding.calls >= (4 * _GREETINGS if finding.sessions else 1)

    def call(self, finding: Finding) -> None:
        """One greeting or knock, and the wait for its answer."""
        finding.calls += 1
        nonce, challenge = secrets.token_bytes(codec.NONCE_BYTES), finding.challenge
        poll = Poll(nonce, b"", 0, _WINDOW_MS, _BUDGET_BYTES, _BYTES_PER_S)
        wait_s = min(max(2 * (finding.round_trip_s or _FIRST_WAIT_S / 2), _LEAST_WAIT_S), _MOST_WAIT_S)
        if challenge and finding.files is None:  # the first release tells its backlog only in a report
            finding.challenge = None
            poll = Poll(nonce, challenge.session, challenge.counter + 1, _WINDOW_MS, _BUDGET_BYTES, _BYTES_PER_S)
            self._ask(finding, poll, self._key, wait_s)
        elif finding.sessions and finding.needs_knocks and finding.calls % 2:
            finding.knocks += 1
            spread_s = _SPREAD * wait_s / 2
            self._ask(finding, Knock(nonce, round(1000 * spread_s)), self._key, spread_s + wait_s)
        elif not finding.sessions and finding.calls in _WIDE_KNOCKS:
            self._ask(finding, Knock(nonce, round(1000 * _WIDE_SPREAD_S)), self._key, _WIDE_SPREAD_S + wait_s)
        elif not finding.sessions and finding.calls % 4 == 2:
            self._ask(finding, Knock(nonce, round(1000 * _FIRST_SPREAD_S)), self._key, wait_s)
        elif not finding.sessions and finding.calls % 4 == 0:
            self._ask(finding, poll, None, wait_s)  # an older buoy with no key answers nothing else
        else:
            call = self._ask(finding, poll, self._key, wait_s)
            if finding.answered:
                finding.greetings += 1
                finding.recent.append(call)

    def _ask(self, finding: Finding, message: Poll | Knock, key: bytes | None, wait_s: float) -> _Call:
        self._number = (self._number + 1) & 0xFFFF
        self._calls.pop((self._number - _REMEMBERED_CALLS) & 0xFFFF, None)
        call = self._calls[self._number] = _Call(finding, message, key, self._clock(), set())
        self._transport.send(finding.buoy_id, codec.pack(message, finding.buoy_id, self._number, key), to_all=True)
        end_s = call.sent_s + wait_s
        while (left_s := end_s - self._clock()) > 0:
            frames, heard_bytes = self._transport.receive(left_s)
            finding.noise_bytes += heard_bytes - sum(frame.wire_bytes for frame in frames)
            for frame in frames:
                self._hear(frame)
            if call.sessions and isinstance(message, Poll):  # a second buoy's answer would follow closely
                end_s = min(end_s, self._clock() + (finding.round_trip_s or 0) / 4 + 0.02)
        return call

    def _hear(self, frame: Frame) -> None:
        call = self._calls.get(frame.turn)
        if call is None or frame.buoy_id != call.finding.buoy_id:
            return
        finding, message = call.finding, frame.open(call.key, call.message.nonce)
        if isinstance(echo := frame.unverified(), Echo):
            if message is None:
                finding.fault = finding.fault or (
                    HAS_NO_KEY if not frame.tag else OTHER_KEY if self._key else NEEDS_KEY
                )
            self._note_session(call, echo.session)
        elif isinstance(message, Challenge):
            if call.key != self._key:
                finding.fault = finding.fault or HAS_NO_KEY
            else:
                self._greeted(call, message)
            self._note_session(call, message.session)
        elif isinstance(message, Report) and isinstance(call.message, Poll):
            call.sessions.add(call.message.session)
            finding.backlog_bytes = finding.air_bytes = message.backlog_bytes
            finding.files = message.backlog_files

    def _greeted(self, call: _Call, challenge: Challenge) -> None:
        finding = call.finding
        finding.answered = True
        finding.challenge = challenge
        finding.round_trip_s = self._clock() - call.sent_s
        finding.position = challenge.position
        finding.battery_v = None if challenge.battery_mv is None else challenge.battery_mv / 1000
        if challenge.first_handle is not None:
            finding.backlog_bytes = challenge.backlog_bytes
            finding.air_bytes = challenge.backlog_bytes if challenge.air_bytes is None else challenge.air_bytes
            finding.files = challenge.backlog_files
        if finding.fault != SHARED_ID:  # a key has been put right; or two buoys differ in it, as their sessions show
            finding.fault = ""

    @staticmethod
    def _note_session(call: _Call, session: bytes) -> None:
        """A buoy that restarts has a new session too, but never again the old one."""
        finding = call.finding
        call.sessions.add(session)
        if len(call.sessions) > 1 or (session in finding.sessions and session != finding.sessions[-1]):
            finding.fault = SHARED_ID
        if finding.sessions[-1:] != [session]:
            finding.sessions = [*finding.sessions[-_RECENT:], session]
