"""Rewriting spare mission items in flight. Nothing here waits, and every time is the autopilot's."""

import math
from collections.abc import Sequence

from firmware_bridge.ardupilot.item_audit import ItemAudit
from firmware_bridge.ardupilot.stored_items import item_difference
from firmware_bridge.mavlink.dialect import Message, enum_name, mav
from firmware_bridge.mavlink.item_transfer import WAYPOINTS, ItemOffer, ask_for_item, item_of
from firmware_bridge.mavlink.link import Link
from mission_core.formats.observation import ItemWrite

_PATIENCE_S = 12.0  # outlasts an abandoned transfer, which the autopilot drops after 8 s
_RETRY_S = 0.5
_READ_WINDOW = 8


class SpareItems:
    """Keeps the audit's list true: a block is unknown from the start of a write until it has been read back."""

    def __init__(self, link: Link, blocks: Sequence[range], audit: ItemAudit) -> None:
        self._link = link
        self._blocks = blocks
        self._audit = audit
        self._write: ItemWrite | None = None
        self._offer: ItemOffer | None = None
        self._unread: dict[int, float] = {}  # when each was last asked for
        self._began_s = self._time_s = 0.0
        self._answer: bool | None = None
        self._trouble: str | None = None

    @property
    def busy(self) -> bool:
        return self._write is not None

    def begin(self, write: ItemWrite, time_s: float, flying_item: int | None) -> None:
        numbers = range(write.first, write.first + len(write.items))
        block = next((each for each in self._blocks if numbers and numbers[0] in each and numbers[-1] in each), None)
        if block is None:
            self.refuse(f"items {numbers.start} to {numbers.stop - 1} are not spare")
        elif flying_item is not None and flying_item in block:
            self.refuse(f"item {flying_item} is being flown")
        elif not all(math.isfinite(item.lat + item.lon + item.altitude_m) for item in write.items):
            self.refuse("a position is not a number")
        else:
            self._audit.items[numbers.start : numbers.stop] = [None] * len(numbers)
            self._write = write
            self._began_s = time_s
            self._unread = dict.fromkeys(numbers, -math.inf)
            self._offer = ItemOffer(self._link, WAYPOINTS, write.items, first=write.first)
            self.step(time_s)

    def refuse(self, why: str) -> None:
        self._write = None
        self._offer = None
        self._answer = False
        self._trouble = f"new waypoints not written: {why}"

    def step(self, time_s: float) -> None:
        self._time_s = time_s
        if self._write is None:
            return
        if time_s - self._began_s > _PATIENCE_S:
            self.refuse("the autopilot did not answer in time")
        elif self._offer is not None:
            self._offer.send_due(time_s, _RETRY_S)
        else:
            for number, asked_s in list(self._unread.items())[:_READ_WINDOW]:
                if time_s - asked_s >= _RETRY_S:
                    self._unread[number] = time_s
                    ask_for_item(self._link, WAYPOINTS, number)

    def take(self, message: Message) -> None:
        if self._write is None or getattr(message, "mission_type", None) != WAYPOINTS:
            return
        if self._offer is not None:
            self._offer.take(message, self._time_s)
            if self._offer.verdict == mav.MAV_MISSION_ACCEPTED:
                self._offer = None
            elif self._offer.verdict is not None:
                self.refuse(f"the autopilot said {enum_name('MAV_MISSION_RESULT', self._offer.verdict)}")
        elif message.get_msgId() == mav.MAVLINK_MSG_ID_MISSION_ITEM_INT and message.seq in self._unread:
            self._compare(self._write, message)

    def _compare(self, write: ItemWrite, message: Message) -> None:
        del self._unread[message.seq]
        if difference := item_difference(write.items[message.seq - write.first], item_of(message)):
            self.refuse(f"item {message.seq} read back wrong: {difference}")
        elif not self._unread:
            self._audit.items[write.first : write.first + len(write.items)] = write.items
            self._write = None
            self._answer = True

    def take_answer(self) -> bool | None:
        answer, self._answer = self._answer, None
        return answer

    def take_trouble(self) -> str | None:
        trouble, self._trouble = self._trouble, None
        return trouble
