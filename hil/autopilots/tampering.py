"""Spoils the autopilot's reports on their way to the daemon. The autopilot itself is not deceived."""

import copy
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from msgspec import Struct

from firmware_bridge.mavlink.dialect import mav
from firmware_bridge.mavlink.framing import WireMessage

_JUMP_EVERY_S, _JUMP_S = 25.0, 1.9  # a jump is seen by two slots of a second at most
_RANGES = {"int8_t": (-128, 127), "int16_t": (-32768, 32767), "uint16_t": (0, 65535), "uint32_t": (0, 2**32 - 1)}


class Corruption(Struct, frozen=True, forbid_unknown_fields=True):
    """With nothing but `message`, the message is lost."""

    message: str
    set: dict[str, float] = {}
    freeze: tuple[str, ...] = ()
    add: dict[str, float] = {}
    jump: dict[str, float] = {}  # added for a moment, now and then
    once: dict[str, float] = {}  # added to a single message

    @property
    def loses(self) -> bool:
        return not (self.set or self.freeze or self.add or self.jump or self.once)


class _Active:
    def __init__(self, corruption: Corruption, since_s: float) -> None:
        self._corruption = corruption
        self._since_s = since_s
        self._frozen: dict[str, float] | None = None

    def apply(self, message: Any, time_s: float) -> Any:
        corruption, first = self._corruption, self._frozen is None
        if corruption.loses:
            return None
        if self._frozen is None:
            self._frozen = {name: getattr(message, name) for name in corruption.freeze}
        jumping = (time_s - self._since_s) % _JUMP_EVERY_S < _JUMP_S
        added = corruption.add | (corruption.jump if jumping else {}) | (corruption.once if first else {})
        values = {name: getattr(message, name) + step for name, step in added.items()} | corruption.set | self._frozen
        message = copy.copy(message)
        for name, value in values.items():
            kind = message.fieldtypes[message.fieldnames.index(name)]
            least, most = _RANGES.get(kind, (-(2**31), 2**31 - 1))
            setattr(message, name, value if kind == "float" else min(max(round(value), least), most))
        return message


class Tampering:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._active: dict[int, list[_Active]] = defaultdict(list)

    def begin(self, corruption: Corruption) -> None:
        message_id = getattr(mav, f"MAVLINK_MSG_ID_{corruption.message}")
        self._active[message_id].append(_Active(corruption, self._clock()))

    def message(self, message: Any) -> Any:
        """None if it is lost."""
        for each in self._active.get(message.get_msgId(), ()):
            message = message and each.apply(message, self._clock())
        return message

    def frame(self, frame: WireMessage) -> bytes:
        """A frame that is altered loses its signature."""
        if frame.message_id not in self._active:
            return frame.data
        codec: Any = mav.MAVLink(None, frame.system, frame.component)
        honest = codec.decode(bytearray(frame.data))
        codec.seq = honest.get_seq()
        spoilt = self.message(honest)
        return b"" if spoilt is None else bytes(spoilt.pack(codec))
