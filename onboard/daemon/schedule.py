"""When a slot is due, and when a bank, by the autopilot's clock."""

import math

_EARLY_S = 0.03  # position reports jitter by one tick of the autopilot's loop
_BANK_EVERY_S = 0.1


class Schedule:
    """Deadlines are absolute, so a late slot does not push back the ones after it."""

    def __init__(self, slot_s: float, steer: str, last_slot_s: float | None = None) -> None:
        self._slot_s = slot_s
        self._next_slot_s = None if last_slot_s is None else last_slot_s + slot_s
        self._banked_s = -math.inf if steer == "guided" else math.inf

    def slot_is_due(self, time_s: float) -> bool:
        return self._next_slot_s is None or time_s >= self._next_slot_s - _EARLY_S

    def begin_slot(self, time_s: float) -> int:
        """Returns how many were missed before it."""
        due_s = time_s if self._next_slot_s is None else self._next_slot_s
        missed = max(0, math.floor((time_s + _EARLY_S - due_s) / self._slot_s))
        self._next_slot_s = due_s + (missed + 1) * self._slot_s
        return missed

    def bank_is_due(self, time_s: float) -> bool:
        return time_s >= self._banked_s + _BANK_EVERY_S - _EARLY_S

    def banked(self, time_s: float) -> None:
        self._banked_s = time_s
