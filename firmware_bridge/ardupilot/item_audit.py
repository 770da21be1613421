"""Noticing that the autopilot's items have been replaced. It announces that only to the station that did it."""

import math
from collections.abc import Sequence

from firmware_bridge.ardupilot.stored_items import item_difference
from firmware_bridge.mavlink.dialect import Message, mav
from firmware_bridge.mavlink.item_transfer import WAYPOINTS, ask_for_count, ask_for_item, item_of
from firmware_bridge.mavlink.link import Link
from mission_core.mission.mission import Item

_EVERY_S = 0.5
_IN_A_HURRY = 8  # items at a time
_COUNT_EVERY = 4  # steps


class ItemAudit:
    """Reads a list back a few items at a time, round and round. An item given as None may be anything."""

    def __init__(self, link: Link, kind: int, items: Sequence[Item | None], *, hurried: bool = False) -> None:
        self.items = list(items)
        self.difference: str | None = None
        self.denials = 0  # while anybody uploads, the autopilot refuses to be read
        self._link = link
        self._kind = kind
        self._hurried = hurried
        self._first = 1 if kind == WAYPOINTS else 0  # waypoint 0 is home
        self._next = self._steps = self._suspect = 0
        self._asked_s = -math.inf

    def step(self, time_s: float) -> None:
        if self.difference is not None or abs(time_s - self._asked_s) < _EVERY_S:
            return
        self._asked_s, self._steps = time_s, self._steps + 1
        known = [number for number in range(self._first, len(self.items)) if self.items[number] is not None]
        if self._steps % _COUNT_EVERY == 0 or not known:
            ask_for_count(self._link, self._kind)
        for _ in range(min(_IN_A_HURRY if self._hurried or self._suspect > 0 else 1, len(known))):
            ask_for_item(self._link, self._kind, known[self._next % len(known)])
            self._next, self._suspect = self._next + 1, self._suspect - 1

    def take(self, message: Message) -> None:
        if getattr(message, "mission_type", None) != self._kind or self.difference is not None:
            return
        kind = message.get_msgId()
        if kind == mav.MAVLINK_MSG_ID_MISSION_ACK and message.type == mav.MAV_MISSION_DENIED:
            self.denials, self._suspect = self.denials + 1, len(self.items)
        elif kind == mav.MAVLINK_MSG_ID_MISSION_COUNT and message.count != len(self.items):
            self.difference = f"expected {len(self.items)} items, found {message.count}"
        elif kind == mav.MAVLINK_MSG_ID_MISSION_ITEM_INT and self._first <= message.seq < len(self.items):
            expected = self.items[message.seq]
            difference = expected and item_difference(expected, item_of(message))
            self.difference = f"item {message.seq}: {difference}" if difference else None
