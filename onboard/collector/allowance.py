"""The bytes that a duty cycle still allows the aircraft and each buoy, and what they are kept for."""

import math

from onboard.collector.channel import GREETING_BYTES, POLL_BYTES, SHORTEST_TURN_BYTES
from onboard.collector.claims import count_fits
from onboard.collector.clock import AirClock
from onboard.collector.duty import DutyCycle
from onboard.collector.throughput import ModemRate
from onboard.collector.turn import REPORT_BYTES, Turn

_GREETINGS_LAST_S, _GREETINGS_KEEP = 900.0, 0.25  # under a duty cycle they slow down, and leave this part for polls
_LAST_WORDS_BYTES = 6 * REPORT_BYTES  # of a buoy's duty cycle, kept for acknowledgements


class _Allowance:
    """With no modem there is no limit."""

    def __init__(self, duty_cycle: float, modem: ModemRate | None, clock: AirClock) -> None:
        self._duty = DutyCycle(duty_cycle)
        self._modem = modem
        self._clock = clock

    def spend(self, size_bytes: float) -> None:
        self._duty.spend(self._clock.time_s, self._air_s(size_bytes))

    @property
    def _left_bytes(self) -> float:
        return self._duty.left_s(self._clock.time_s) / self._air_s(1) if self._modem else math.inf

    def _air_s(self, size_bytes: float) -> float:
        return self._modem.air_s(size_bytes) if self._modem else 0.0


class AircraftAllowance(_Allowance):
    @property
    def is_limited(self) -> bool:
        return self._duty.allowed_s < math.inf

    @property
    def is_spent(self) -> bool:
        return self._left_bytes < 4 * POLL_BYTES

    @property
    def parcel_bytes(self) -> float:
        """The most that may be sent to one buoy, leaving enough for the polls that fetch its files."""
        return self._left_bytes / 4

    def may_greet(self, since_last_s: float) -> bool:
        if not self.is_limited:
            return True
        spare_s = self._duty.left_s(self._clock.time_s) - _GREETINGS_KEEP * self._duty.allowed_s
        return since_last_s * spare_s >= _GREETINGS_LAST_S * self._air_s(GREETING_BYTES)


class BuoyAllowance(_Allowance):
    """An answer is booked when it is asked for, and settled by the buoy's own count."""

    def __init__(self, duty_cycle: float, modem: ModemRate | None, clock: AirClock) -> None:
        super().__init__(duty_cycle, modem, clock)
        self._booked_bytes = 0  # since its latest report
        self._permitted_bytes = 0  # by the polls since then
        self._session_bytes: int | None = None  # by that report

    @property
    def may_answer(self) -> bool:
        return self._left_bytes >= 2 * REPORT_BYTES

    @property
    def may_fetch(self) -> bool:
        return self._left_bytes >= SHORTEST_TURN_BYTES + _LAST_WORDS_BYTES

    @property
    def may_be_overbooked(self) -> bool:
        """Its own count, when it comes, may be lower."""
        return self._booked_bytes > 0 and self._session_bytes is not None

    @property
    def turn_bytes(self) -> float:
        """Half of what is left, so that the rest can fill this turn's holes and finish its files."""
        return max((self._left_bytes - _LAST_WORDS_BYTES) / 2, SHORTEST_TURN_BYTES)

    def polled(self, turn: Turn) -> None:
        self._permitted_bytes += turn.poll.budget_bytes
        if turn.pace.budget_bytes:  # its answer is on the air whether or not we hear it
            self._book(turn, round(turn.expected_bytes))

    def new_session(self) -> None:
        self._session_bytes = None

    def settle(self, turn: Turn, sent_bytes: int, total: int | None, last_bytes: int, *, is_current: bool) -> None:
        """Put the buoy's own count in place of what was booked: for all turns since its last `total`, if any."""
        sent, booked = sent_bytes + last_bytes, turn.booked_bytes
        if total is not None and is_current:
            if self._session_bytes is not None:
                sent, booked = max(total + last_bytes - self._session_bytes, 0), self._booked_bytes
            self._session_bytes = total + last_bytes
        if count_fits(sent, turn.framed_bytes, max(self._permitted_bytes, turn.poll.budget_bytes)):
            self._book(turn, sent - booked)
        if is_current:
            self._booked_bytes = self._permitted_bytes = 0

    def _book(self, turn: Turn, size_bytes: int) -> None:
        self.spend(size_bytes)
        self._booked_bytes += size_bytes
        turn.booked_bytes += size_bytes
