"""Proof that telemetry is recent.

A backlog cannot be told from its own timestamps: it reads like a simulation that runs fast. But the link keeps its
order, so whatever arrives after the answer to a probe is newer than that probe. The probes are TIMESYNC requests, whose
answers also carry the autopilot's clock and so reveal a reboot.
"""

import math
import random

_WINDOW_S = 2.5  # of autopilot time
_LEAST_WINDOW_S = 0.2  # of the monotonic clock, however fast a simulation runs
_PROBES_PER_WINDOW = 5
_REMEMBERED = 200


class Freshness:
    """`now` is the monotonic clock and `boot_time_s` the autopilot's, as last reported."""

    def __init__(self) -> None:
        self.answered = False
        self._proven_at = self._probed_at = -math.inf
        self._nonce = random.getrandbits(62)
        self._probes: dict[int, tuple[float, float]] = {}
        self._pace = 1.0  # autopilot seconds in each of ours
        self._pace_from: tuple[float, float] | None = None

    @property
    def window_s(self) -> float:
        return max(_WINDOW_S / self._pace, _LEAST_WINDOW_S)

    def probe(self, now: float, boot_time_s: float) -> int | None:
        """The number to send, when a probe is due."""
        if 0 <= now - self._probed_at < self.window_s / _PROBES_PER_WINDOW:
            return None
        self._probed_at, self._nonce = now, self._nonce + 1
        self._probes[self._nonce] = now, boot_time_s
        self._probes.pop(self._nonce - _REMEMBERED, None)
        return self._nonce

    def answer(self, nonce: int, clock_s: float) -> bool:
        """Take an answer, stamped with the autopilot's clock. True when that clock has started again."""
        if nonce not in self._probes:
            return False
        sent_at, known_s = self._probes[nonce]
        self._probes = {later: probe for later, probe in self._probes.items() if later > nonce}
        self.answered = True
        self._proven_at = sent_at
        if clock_s < known_s - 1:
            self._probes = {}
            self._pace_from = None
            return True
        if self._pace_from is None or sent_at < self._pace_from[0]:
            self._pace_from = sent_at, clock_s
        elif sent_at - self._pace_from[0] >= 0.5:
            measured = (clock_s - self._pace_from[1]) / (sent_at - self._pace_from[0])
            # A probe that was held up on its way reads as a fast clock, so the estimate rises only step by step.
            self._pace = min(max(measured, 1.0), 4 * self._pace)
            self._pace_from = (sent_at, clock_s)
        return False

    def has_passed(self, sent_at: float) -> bool:
        """Whether everything sent up to then has reached the autopilot, or never will."""
        return not self.answered or self._proven_at > sent_at

    def is_fresh(self, now: float) -> bool:
        """Behind a router that drops TIMESYNC there is no proof to be had, and the newest report has to do."""
        return not self.answered or 0 <= now - self._proven_at <= self.window_s
