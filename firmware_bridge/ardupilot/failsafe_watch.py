"""Telling the operator, in flight, when the fence or a failsafe that the checks required has been turned off."""

import math
from collections import deque

from firmware_bridge.ardupilot.parameters import Parameter, ask_for, parameter_of
from firmware_bridge.ardupilot.preflight.failsafes import check_failsafes
from firmware_bridge.ardupilot.preflight.settings import Settings
from firmware_bridge.ardupilot.preflight.survey import failsafe_names
from firmware_bridge.mavlink.dialect import Message, mav
from firmware_bridge.mavlink.link import Link

_ASK_EVERY_S, _ASKED_AT_ONCE = 0.5, 2
_ROUNDS_TO_LEARN = 3  # after a restart; a name that is then unanswered is taken to be absent
_FENCE_OFF_S = 2.0  # FENCE_AUTOENABLE switches it on as the take-off ends
_WATCHED = frozenset(failsafe_names())


class FailsafeWatch:
    """`parameters` are those at launch, or empty. It changes nothing: the operator may have a reason."""

    def __init__(self, link: Link, steer: str, parameters: dict[str, Parameter]) -> None:
        self._link = link
        self._steer = steer
        self._settings = Settings(system=link.target[0], parameters=dict(parameters))
        self._rounds_to_wait = 0 if parameters else _ROUNDS_TO_LEARN + 1
        self._told = self._findings() if parameters else {}
        self._is_judged = True
        self._fence_types = self._settings.bits("FENCE_TYPE")
        self._fence_is_on = True
        self._fence_on_s = math.inf
        self._told_fence_off = False
        self._to_ask: deque[str] = deque()
        self._asked_s = -math.inf

    def take(self, message: Message) -> None:
        kind = message.get_msgId()
        if kind == mav.MAVLINK_MSG_ID_SYS_STATUS:
            self._fence_is_on = bool(message.onboard_control_sensors_enabled & mav.MAV_SYS_STATUS_GEOFENCE)
        elif kind == mav.MAVLINK_MSG_ID_PARAM_VALUE and math.isfinite(message.param_value):
            parameter, known = parameter_of(message), self._settings.parameters
            if parameter.name in _WATCHED and parameter != known.get(parameter.name):
                known[parameter.name], self._is_judged = parameter, False

    def step(self, time_s: float, *, needs_fence: bool) -> list[str]:
        """What there is to say. A take-off or a landing may have no fence by design."""
        if time_s - self._asked_s >= _ASK_EVERY_S:  # the announcement of a change may be lost
            self._asked_s = time_s
            if not self._to_ask:
                self._to_ask.extend(failsafe_names(self._settings.parameters))
                self._rounds_to_wait = max(self._rounds_to_wait - 1, 0)
            for _ in range(min(_ASKED_AT_ONCE, len(self._to_ask))):
                ask_for(self._link, self._to_ask.popleft())
        return [*self._fence_news(time_s, needs_fence), *self._settings_news()]

    def _fence_news(self, time_s: float, needs_fence: bool) -> list[str]:
        self._fence_on_s = time_s if self._fence_is_on or not needs_fence else min(self._fence_on_s, time_s)
        if self._told_fence_off and self._fence_is_on:
            self._told_fence_off = False
            return ["the fence is on again"]
        if not self._told_fence_off and time_s - self._fence_on_s > _FENCE_OFF_S:
            self._told_fence_off = True
            return ["the fence is off"]
        return []

    def _findings(self) -> dict[str, str]:
        found, known = check_failsafes(self._settings, self._steer), self._settings.parameters
        return {each.subject: f"{each.actual}, not {each.expected}" for each in found if each.subject in known}

    def _settings_news(self) -> list[str]:
        if self._is_judged or self._rounds_to_wait:
            return []
        found, kinds = self._findings(), self._settings.bits("FENCE_TYPE")
        self._fence_types |= kinds
        if kinds != self._fence_types:
            found["FENCE_TYPE"] = f"{kinds}, not {self._fence_types}"
        told = self._told
        self._told = found
        self._is_judged = True
        return [f"unsafe setting: {name} is {text}" for name, text in found.items() if told.get(name) != text]
