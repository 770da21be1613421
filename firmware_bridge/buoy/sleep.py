"""When a buoy's radio listens. Nothing that the buoy is told, and no fault of its clock, leaves it out of reach."""

import itertools
import math
from dataclasses import dataclass

from firmware_bridge.radio.codec import NextVisit

DAY_S = 86400
STAYS_AWAKE_S = 20.0  # after any poll
FORGOTTEN_S = 7 * DAY_S  # with no poll for so long, its clock may be wrong

_FALLBACK_EVERY_S, _FALLBACK_LISTEN_S = 120.0, 2.0
_DRIFT = 1e-4  # five times that of a watch crystal


@dataclass(frozen=True)
class Schedule:
    """It listens for `listen_s` in every `wake_every_s` (0 for all the time), within its windows if it has any."""

    wake_every_s: float = 0.0
    listen_s: float = 0.0
    awake: tuple[tuple[int, int], ...] = ()  # seconds since midnight UTC; a window may run through midnight

    def is_open(self, utc_s: float) -> bool:
        day_s = utc_s % DAY_S
        within = (start <= day_s < end if start < end else not end <= day_s < start for start, end in self.awake)
        return not self.awake or any(within)

    def without_windows(self) -> "Schedule":
        """For a buoy that cannot trust its clock."""
        if self.awake and not self.wake_every_s:
            return Schedule(_FALLBACK_EVERY_S, _FALLBACK_LISTEN_S)
        return Schedule(self.wake_every_s, self.listen_s)

    @property
    def listening_share(self) -> float:
        """Of a day on which no aircraft comes."""
        edges = sorted({0, DAY_S, *(edge for window in self.awake for edge in window)})
        open_s = sum(end - start for start, end in itertools.pairwise(edges) if self.is_open(start))
        return open_s / DAY_S * (min(self.listen_s / self.wake_every_s, 1.0) if self.wake_every_s else 1.0)

    @property
    def mean_wait_s(self) -> float:
        """For an aircraft that comes within a window, at any moment."""
        return (self.wake_every_s - self.listen_s) ** 2 / (2 * self.wake_every_s) if self.wake_every_s else 0.0


class Sleeper:
    """A schedule in force, on the caller's monotonic clock."""

    def __init__(self, schedule: Schedule, now_s: float) -> None:
        self.schedule = schedule
        self.utc_offset_s: float | None = None  # UTC less that clock, if it is known
        self._started_s = self._polled_s = now_s
        self._visit_s = (math.inf, math.inf)

    def polled(self, now_s: float) -> None:
        self._polled_s = now_s

    def expect(self, visit: NextVisit, now_s: float) -> None:
        drift_s = _DRIFT * visit.in_s
        self._visit_s = (now_s + visit.in_s - drift_s, now_s + visit.in_s + visit.for_s + drift_s)

    def listens(self, now_s: float) -> bool:
        start_s, end_s = self._visit_s
        if now_s - self._polled_s < STAYS_AWAKE_S or start_s <= now_s < end_s:
            return True
        schedule = self.schedule
        missed = self._polled_s < start_s and end_s <= now_s
        if self.utc_offset_s is None or missed or now_s - self._polled_s >= FORGOTTEN_S:
            schedule = schedule.without_windows()
        elif not schedule.is_open(now_s + self.utc_offset_s):
            return False
        return not schedule.wake_every_s or (now_s - self._started_s) % schedule.wake_every_s < schedule.listen_s
