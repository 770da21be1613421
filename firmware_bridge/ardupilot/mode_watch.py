"""Whose aircraft it is: the mode changes that we did not order, and the ones that we should not have."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from firmware_bridge.ardupilot.modes import AUTO, CIRCLE, GUIDED, GUIDED_BY_OTHERS
from mission_core.models.quantities import Point

_HEARTBEAT_DELAY_S = 0.3  # the heartbeat that announces a mode follows the command that set it by less than this
_SAME_TARGET_M = 20.0
_STRAY_TARGETS = 3
_GIVE_BACK_EVERY_S, _GIVE_BACK_TRIES = 0.5, 4


@dataclass
class _Order:
    mode: str
    sent_at: float
    earlier: frozenset[str]  # modes that we ordered before this one, and may yet hear of
    closes_s: float = math.inf
    overruled_by: str | None = None


class ModeWatch:
    def __init__(self, mode: str, park_m: Point | None = None) -> None:
        self.mode = mode  # of the latest heartbeat
        self._missed: str | None = None
        self._order: _Order | None = None
        self._owed: str | None = None
        self._owed_tries = 0
        self._owed_sent_s = -math.inf
        self._parks_m = deque([park_m] if park_m else [], maxlen=16)
        self._strays = _STRAY_TARGETS - 1 if park_m else 0  # after a restart, no target of ours is on its way
        self._interrupted = False  # a failsafe has taken the aircraft out of our GUIDED
        self._restored = False  # and given it back, with a target of the autopilot's own that is yet to be heard

    def ordered(self, mode: str, sent_at: float) -> None:
        earlier = self._order.earlier | {self._order.mode} if self._order else frozenset()
        self._order = _Order(mode, sent_at, earlier)

    def parked(self, park_m: Point) -> None:
        if park_m not in self._parks_m:
            self._parks_m.append(park_m)

    def settle(self, time_s: float, has_passed: Callable[[float], bool]) -> None:
        """Forget an order once it can no longer be on its way."""
        if self._order is None:
            return
        if time_s > self._order.closes_s:
            self._order = None
        elif self._order.closes_s == math.inf and has_passed(self._order.sent_at):
            self._order.closes_s = time_s + _HEARTBEAT_DELAY_S

    def heard(self, mode: str, *, in_failsafe: bool = False) -> bool:
        """True when the autopilot has restored our GUIDED after a failsafe, and its target must be parked again."""
        if mode == self.mode:
            return False
        was_ours = self.mode == GUIDED and bool(self._parks_m) and self._strays < _STRAY_TARGETS
        self._restored = self._interrupted and mode == GUIDED and not in_failsafe
        self._interrupted = was_ours and in_failsafe
        self._changed_to(mode, passing=in_failsafe and mode == CIRCLE)
        return self._restored

    def _changed_to(self, mode: str, *, passing: bool) -> None:
        before, order = self.mode, self._order
        self.mode = mode
        self._owed = None
        self._strays = 0
        if order is not None and mode == order.mode:
            # If someone chose a mode while our command was on its way, we have just taken the aircraft from them.
            self._owed = order.overruled_by
            self._owed_tries = 0
            self._order = None if order.overruled_by else order
            return
        if order is not None and mode in order.earlier:
            return
        if order is not None and not passing:  # a failsafe's CIRCLE that we had selected would never end
            order.overruled_by = mode
        if before in (AUTO, GUIDED) and self._missed is None:
            self._missed = mode

    def heard_target(self, target_m: Point) -> None:
        if self._restored:
            self._restored = False
            self.parked(target_m)
        elif self.watches_target:
            ours = any(math.dist(target_m, park_m) < _SAME_TARGET_M for park_m in self._parks_m)
            self._strays = 0 if ours else self._strays + 1

    @property
    def watches_target(self) -> bool:
        return self.mode == GUIDED and bool(self._parks_m) and self._order is None and self._strays < _STRAY_TARGETS

    def to_give_back(self, time_s: float) -> str | None:
        """The mode to restore now, if our command crossed someone else's."""
        if (
            self._owed is None
            or self._owed_tries >= _GIVE_BACK_TRIES
            or time_s - self._owed_sent_s < _GIVE_BACK_EVERY_S
        ):
            return None
        self._owed_tries += 1
        self._owed_sent_s = time_s
        return self._owed

    @property
    def reported(self) -> str:
        """The mode for the next decision, which must hear of a takeover even if it was over between two slots."""
        return self._missed or self._owed or (GUIDED_BY_OTHERS if self._strays >= _STRAY_TARGETS else self.mode)

    def decided(self) -> None:
        self._missed = None
