"""The time on the air. The poller is given one of these clocks."""

from typing import NamedTuple, Protocol

_LONGEST_LEAD_S = 1.0


class Now(NamedTuple):
    clock_s: float  # the autopilot's
    real_s: float  # the host's


class AirClock(Protocol):
    time_s: float  # at the latest reading
    resolution_s: float
    is_continuous: bool  # it runs while the host works or sleeps

    def read(self, now: Now) -> float: ...


class HostClock:
    """The host's, which is fine-grained and never stops. It keeps up with the autopilot's, in which grants are made."""

    resolution_s = 0.02
    is_continuous = True

    def __init__(self) -> None:
        self.time_s = 0.0
        self._last: Now | None = None
        self._lead_s = 0.0

    def read(self, now: Now) -> float:
        last, self._last = self._last or now, now
        real_s, stepped_s = max(now.real_s - last.real_s, 0.0), max(now.clock_s - last.clock_s, 0.0)
        self._lead_s += real_s - stepped_s
        self.time_s += real_s + max(-self._lead_s, 0.0)
        if stepped_s:
            self._lead_s = min(max(self._lead_s, 0.0), _LONGEST_LEAD_S)
        return self.time_s


class AutopilotClock:
    """The autopilot's alone, which moves at each position report."""

    resolution_s = 0.1
    is_continuous = False

    def __init__(self) -> None:
        self.time_s = 0.0
        self._last_s: float | None = None

    def read(self, now: Now) -> float:
        if self._last_s is not None:
            self.time_s += max(now.clock_s - self._last_s, 0.0)
        self._last_s = now.clock_s
        return self.time_s
