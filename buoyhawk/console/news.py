"""The MAVLink messages that the console shows, as typed values."""

import math
from typing import NamedTuple

from firmware_bridge.ardupilot.modes import mode_name
from firmware_bridge.mavlink.dialect import Message, is_armed, mav
from firmware_bridge.mavlink.link import DAEMON
from firmware_bridge.mavlink.tunnel import TUNNEL, untunnelled
from mission_core.formats.live_status import LiveStatus, decode_status
from mission_core.geo.frame import Origin
from mission_core.models.quantities import Point

POSITION, HEARTBEAT = mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, mav.MAVLINK_MSG_ID_HEARTBEAT
KINDS = frozenset({POSITION, HEARTBEAT, mav.MAVLINK_MSG_ID_STATUSTEXT, TUNNEL})

_CHUNK_CHARACTERS = 50


class Position(NamedTuple):
    """The autopilot's own report, which goes on without the daemon."""

    time_s: float
    position_m: Point
    course_deg: float
    altitude_m: float


class Mode(NamedTuple):
    name: str
    armed: bool


class Text(NamedTuple):
    from_daemon: bool
    text: str
    is_warning: bool


News = LiveStatus | Position | Mode | Text


def status_in(message: Message, system: int) -> LiveStatus | None:
    from_daemon = (message.get_srcSystem(), message.get_srcComponent()) == (system, DAEMON)
    return decode_status(untunnelled(message)) if from_daemon else None


class Listener:
    """Of one aircraft."""

    def __init__(self, system: int, origin: Origin) -> None:
        self._system = system
        self._origin = origin
        self._begun: dict[bool, tuple[int, int, str]] = {}  # a long text: its id, its latest chunk, and its words

    def news(self, message: Message) -> News | None:
        kind, component = message.get_msgId(), message.get_srcComponent()
        if message.get_srcSystem() != self._system or component not in (mav.MAV_COMP_ID_AUTOPILOT1, DAEMON):
            return None
        if kind == mav.MAVLINK_MSG_ID_STATUSTEXT:
            return self._text(message, from_daemon=component == DAEMON)
        if component == DAEMON:
            return status_in(message, self._system)
        if kind == HEARTBEAT:
            return Mode(mode_name(message), is_armed(message))
        if kind == POSITION and (message.lat or message.lon) and abs(message.lat) <= 90e7:
            position_m = self._origin.to_local(message.lat / 1e7, message.lon / 1e7)
            course_deg = math.degrees(math.atan2(message.vy, message.vx))
            return Position(message.time_boot_ms / 1000, position_m, course_deg, message.relative_alt / 1000)
        return None

    def _text(self, message: Message, *, from_daemon: bool) -> Text | None:
        """Only the last chunk of a long one is short. An ellipsis stands for those that were lost."""
        text_id, chunk, words = self._begun.pop(from_daemon, (0, -1, ""))
        if text_id != message.id or not message.id:
            chunk, words = -1, ""
        words += "…" * (message.chunk_seq != chunk + 1) + message.text
        if message.id and len(message.text) == _CHUNK_CHARACTERS:
            self._begun[from_daemon] = message.id, message.chunk_seq, words
            return None
        return Text(from_daemon, words.removeprefix("buoyhawk: "), message.severity <= mav.MAV_SEVERITY_WARNING)
