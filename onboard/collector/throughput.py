"""The rate at which bytes really arrive, and how fast and how much a buoy may therefore be asked to write."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from firmware_bridge.radio.codec import MAX_BUDGET_BYTES
from firmware_bridge.radio.line import Carriage
from mission_core.models.link import Modem

_SLOWEST_BYTES_PER_S, _FASTEST_BYTES_PER_S = 20.0, 1e8
_GROWTH = 4.0  # the most that one turn may raise the rate
_AIR_USED = 0.9  # of the air rate, after preambles and gaps, until it is measured
_SMALLEST_BUFFER_BYTES = 300  # that any modem is sure to have
_FIRST_BUFFER_BYTES = 700
_BUFFER_STEP = 1.2
_PORT_LEAD_BYTES = 1024  # waits in the kernel, and keeps a port that is the bottleneck busy
_FIRST_TURN_BYTES, _FIRST_TURN_S = 1500, 0.5
_TRIAL_BYTES = 150  # the least by which a faster turn may fill a buffer
_HARDEST_CUT = 0.8  # on the evidence of damage alone, which heavy losses can mimic
_LONGEST_HOLD = 64
_REMEMBERED_TURNS = 6
_ANOTHER_RATE = 0.95  # below this part of the old rate, the trials that failed there are no reason to wait


class Pace(NamedTuple):
    """How a buoy writes in one turn: at `bytes_per_s`, and up to `lead_bytes` ahead of that."""

    bytes_per_s: float
    budget_bytes: int
    lead_bytes: float = math.inf
    buffer_bound: bool = False  # the budget is all that stops an overflow


@dataclass(frozen=True, kw_only=True)
class Timing:
    """A stretch of one turn's stream, and how long it took to arrive."""

    from_bytes: float
    to_bytes: float
    span_s: float
    error_s: float

    @property
    def sent_bytes(self) -> float:
        return self.to_bytes - self.from_bytes


class Outcome(NamedTuple):
    """What a turn showed of the rate."""

    timing: Timing | None
    full: bool  # it used its budget
    intact: bool  # its end came, with nothing missing but whole packets
    damaged: bool
    overflow: float | None  # the part of what was written that a full buffer let through


def _bounded(bytes_per_s: float) -> float:
    return min(max(bytes_per_s, _SLOWEST_BYTES_PER_S), _FASTEST_BYTES_PER_S)


class _Trials:
    """When to try for more. Each failure doubles the wait."""

    def __init__(self) -> None:
        self._hold = 2
        self._wait = 0

    @property
    def due(self) -> bool:
        return self._wait == 0

    def turn_passed(self) -> None:
        self._wait = max(self._wait - 1, 0)

    def succeeded(self) -> None:
        self._hold = 2

    def failed(self) -> None:
        self._wait, self._hold = self._hold, min(2 * self._hold, _LONGEST_HOLD)


class AdaptiveRate:
    """One buoy's link on a radio that adapts its rate: the model gives the trend with range, and timing the level."""

    port_bytes_per_s = math.inf
    measured = True

    def __init__(self, baud: int) -> None:
        self.bytes_per_s = baud / 10  # until a turn is measured, assume that the port is as slow as it says
        self._forecast: float | None = None

    def forecast(self, link_rate_bps: float) -> None:
        forecast = _bounded(link_rate_bps / 8)
        if self._forecast is None:
            self.bytes_per_s = min(self.bytes_per_s, forecast)
        else:
            self.bytes_per_s = _bounded(self.bytes_per_s * min(forecast / self._forecast, 2.0))
        self._forecast = forecast

    def pace(self, turn_s: float, *, can_pace: bool, resolution_s: float) -> Pace:
        return Pace(self.bytes_per_s, min(int(self.bytes_per_s * turn_s), MAX_BUDGET_BYTES))

    def at_least(self, bytes_per_s: float) -> None:
        """A greeting is too short to time such a radio."""

    def learn(self, pace: Pace, outcome: Outcome) -> None:
        if timing := outcome.timing:
            least = timing.sent_bytes / (timing.span_s + timing.error_s)
            timed = timing.span_s > 3 * timing.error_s
            rate = timing.sent_bytes / timing.span_s if timed else max(self.bytes_per_s, least)
            self.bytes_per_s = _bounded(min(rate, _GROWTH * self.bytes_per_s))

    def starved(self) -> None:
        """A turn's window closed before anything of use was sent, as it does when the link is far slower."""
        self.bytes_per_s = _bounded(self.bytes_per_s / 2)


class ModemRate:
    """A fixed-rate modem, which drops what its buffer cannot hold. One for the radio, since every buoy has the same.

    Bytes that arrive later than they were written have queued, which gives the true rate. Bytes that keep up show only
    that it is no lower, so now and then a turn runs faster, by little more than the smallest buffer would absorb.
    A busy computer makes bytes look late too, and never early, so lateness is held against the best of recent turns.
    """

    def __init__(self, modem: Modem, baud: int, carriage: Carriage) -> None:
        self.port_bytes_per_s = baud / 10 if carriage.serial else math.inf
        self.bytes_per_s = _bounded(min(_AIR_USED * modem.air_rate_bps / 8, self.port_bytes_per_s))
        self.measured = False
        self._believed = _AIR_USED * modem.air_rate_bps / 8
        self._sure_bytes = carriage.buffer_bytes
        self._faster = _Trials()
        self._boldness = 1.0
        self._carried: deque[float] = deque(maxlen=_REMEMBERED_TURNS)  # bytes a second
        self._deeper = _Trials()
        self._strikes = 0
        self._proved_bytes = float(max(carriage.buffer_bytes, _SMALLEST_BUFFER_BYTES))
        self._buffer_bytes = float(max(carriage.buffer_bytes, _FIRST_BUFFER_BYTES))

    @property
    def _port_bound(self) -> bool:
        return self.bytes_per_s >= 0.98 * self.port_bytes_per_s

    def air_s(self, size_bytes: float) -> float:
        """How long a transmitter is on to send so much, rounded against it."""
        return size_bytes / (self._believed if self._port_bound else min(self._believed, self.bytes_per_s))

    def forecast(self, link_rate_bps: float) -> None:
        """A modem's rate does not change with range."""

    def starved(self) -> None:
        """Its buoys write without waiting for the air, so a window never closes early."""

    def pace(self, turn_s: float, *, can_pace: bool, resolution_s: float) -> Pace:
        rate = self.bytes_per_s
        budget = rate * turn_s
        if not self.measured:
            budget = min(budget, max(_FIRST_TURN_BYTES, rate * _FIRST_TURN_S))
        if not can_pace:
            piling = 0.0 if self._port_bound else 1 - rate / self.port_bytes_per_s  # of each byte written
            if piling * budget <= self._buffer_bytes:
                return Pace(rate, int(budget))
            return Pace(rate, int(self._buffer_bytes / piling), buffer_bound=True)
        if self._port_bound:
            return Pace(self.port_bytes_per_s, int(budget), max(self._sure_bytes, _PORT_LEAD_BYTES))
        if self.measured and self._faster.due:
            excess_bytes = self._boldness * min(max(3 * resolution_s * rate, _TRIAL_BYTES), 2 * _TRIAL_BYTES)
            rate = min(rate * (1 + min(excess_bytes / max(budget, 1.0), 0.5)), self.port_bytes_per_s)
        return Pace(rate, int(budget), self._sure_bytes)

    def at_least(self, bytes_per_s: float) -> None:
        if not self.measured:
            self.bytes_per_s = _bounded(min(max(self.bytes_per_s, bytes_per_s), self.port_bytes_per_s))

    def learn(self, pace: Pace, outcome: Outcome) -> None:
        if pace.buffer_bound and outcome.full:
            self._learn_buffer(outcome.intact)
        timing, before = outcome.timing, self.bytes_per_s
        trial, late = pace.bytes_per_s > 1.001 * before, False
        if timing and (timing.span_s > 3 * timing.error_s or outcome.intact):
            self.measured = True
            late = self._learn_from_delay(pace, timing)
            if self.bytes_per_s < _ANOTHER_RATE * before:
                self._faster = _Trials()
        if outcome.overflow is not None and not pace.buffer_bound:
            written = pace.bytes_per_s if pace.lead_bytes < math.inf else self.port_bytes_per_s
            carried = max(0.98 * outcome.overflow * min(written, _GROWTH * before), _HARDEST_CUT * before)
            self.bytes_per_s = _bounded(min(self.bytes_per_s, before, carried))
            self._carried.clear()
        # A clock too coarse to see a full buffer cannot show that damage was the air's doing.
        blind = timing is None or timing.error_s * before > self._proved_bytes
        if outcome.overflow is not None or (trial and (late or (blind and outcome.damaged))):
            self._faster.failed()
            self._boldness = 1.0
        elif not trial:
            self._faster.turn_passed()
        elif timing and outcome.full and timing.to_bytes > 0.6 * pace.budget_bytes:
            self.bytes_per_s = pace.bytes_per_s
            proved = timing.sent_bytes / (timing.span_s + timing.error_s) > before
            self._faster.succeeded()
            self._boldness = min(2 * self._boldness, 64.0) if proved else min(self._boldness + 0.5, 3.0)

    def _written_s(self, pace: Pace, place_bytes: float) -> float:
        return max(place_bytes / self.port_bytes_per_s, (place_bytes - pace.lead_bytes) / pace.bytes_per_s)

    def _learn_from_delay(self, pace: Pace, timing: Timing) -> bool:
        """True if the bytes came later than they were written."""
        rate, through = self.bytes_per_s, min(timing.sent_bytes / max(timing.span_s, 1e-9), self.port_bytes_per_s)
        written_s = self._written_s(pace, timing.to_bytes) - self._written_s(pace, timing.from_bytes)
        self._carried.append(min(through, rate))
        if timing.span_s - written_s <= timing.error_s * 1.2:
            least = timing.sent_bytes / max(timing.span_s + timing.error_s, written_s)  # a late read bunches them up
            self.bytes_per_s = min(max(rate, least), self.port_bytes_per_s)
            return False
        through = max(through, min(max(self._carried), rate))
        weight = min(1 - timing.error_s / timing.span_s * 5 + abs(through / rate - 1), 1.0)
        self.bytes_per_s = _bounded(rate + max(weight, 0.3) * (through - rate))
        return True

    def _learn_buffer(self, intact: bool) -> None:
        """A buoy that cannot pace itself gets longer turns until their ends go missing."""
        self._deeper.turn_passed()
        if intact:
            self._proved_bytes = max(self._proved_bytes, self._buffer_bytes)
            self._strikes = 0
            if self._deeper.due:
                self._buffer_bytes *= _BUFFER_STEP
        elif self._buffer_bytes > self._proved_bytes:
            self._buffer_bytes = max(self._proved_bytes, self._buffer_bytes / _BUFFER_STEP)
            self._deeper.failed()
        else:
            self._strikes += 1
            if self._strikes % 6 == 0:
                self._proved_bytes = self._buffer_bytes = max(self._buffer_bytes / _BUFFER_STEP, _SMALLEST_BUFFER_BYTES)


Throughput = AdaptiveRate | ModemRate
