"""The mission protocol, for waypoints, the fence and rally points."""

import math
import re
import time
from collections.abc import Callable, Sequence

from firmware_bridge.mavlink.dialect import Message, enum_name, mav
from firmware_bridge.mavlink.exchange import gather, no_answer, note_round_trip, retry_after_s
from firmware_bridge.mavlink.link import Link
from mission_core.errors import FellShort
from mission_core.mission.mission import Item

WAYPOINTS, FENCE, RALLY = mav.MAV_MISSION_TYPE_MISSION, mav.MAV_MISSION_TYPE_FENCE, mav.MAV_MISSION_TYPE_RALLY

Progress = Callable[[int, int], None]  # done, of how many

_NOUN = {WAYPOINTS: "the waypoints", FENCE: "the fence", RALLY: "the rally points"}
_ACK = mav.MAVLINK_MSG_ID_MISSION_ACK
REQUESTS = (mav.MAVLINK_MSG_ID_MISSION_REQUEST, mav.MAVLINK_MSG_ID_MISSION_REQUEST_INT)
_TEXT = mav.MAVLINK_MSG_ID_STATUSTEXT
_PASSING = (mav.MAV_MISSION_OPERATION_CANCELLED, mav.MAV_MISSION_DENIED, mav.MAV_MISSION_ERROR)
_ATTEMPTS = 5
_SEND_WINDOW, _READ_WINDOW = 12, 16  # items of 50 bytes; a telemetry radio buffers about 40
_HOLDS_ONLY = re.compile(r"Only (\d+) items")


class NoRoom(FellShort):
    """The autopilot's list is untouched. `capacity` is what it says that it can hold."""

    def __init__(self, message: str, capacity: int | None) -> None:
        super().__init__(message)
        self.capacity = capacity


def unreported(done: int, total: int) -> None:
    """Progress that nobody watches."""


def item_of(message: Message) -> Item:
    params = (message.param1, message.param2, message.param3, message.param4)
    return Item(message.command, params, message.x / 1e7, message.y / 1e7, message.z, message.frame)


def _send_item(link: Link, kind: int, number: int, item: Item) -> None:
    params = (param if math.isnan(param) else max(-3e38, min(param, 3e38)) for param in item.params)
    x, y = round(item.lat * 1e7), round(item.lon * 1e7)
    link.mav.mission_item_int_send(
        *link.target, number, item.frame, item.command, 0, 1, *params, x, y, item.altitude_m, kind
    )


class ItemOffer:
    """One attempt to replace a list or, from item `first` on, a part of it. It never waits.

    The autopilot asks for one item at a time, but takes them in order whether or not it has asked. So several are
    sent ahead, and after a silence all from the one that it last wanted. One lost item wastes all those behind it, so
    on a link that has lost one, each is sent twice.
    """

    def __init__(self, link: Link, kind: int, items: Sequence[Item], first: int | None = None) -> None:
        self.verdict: int | None = None  # a MAV_MISSION_RESULT
        self.wanted: int | None = None  # of `items`
        self.tries = 0  # since it last moved on
        self._link = link
        self._kind = kind
        self._items = items
        self._first = first
        self._next = 0
        self._copies = 1
        self._sent: dict[int | None, tuple[float, int]] = {}  # when each was last sent, and how often; None opens

    def send_due(self, now: float, patience_s: float) -> None:
        overdue = self.wanted in self._sent and abs(now - self._sent[self.wanted][0]) > patience_s
        if overdue or self.tries == 0:
            self.tries += 1
        if self.wanted is None:
            if overdue or not self._sent:
                self._note_sent(None, now)
                self._open()
            return
        self._next, self._copies = (self.wanted, 2) if overdue else (max(self._next, self.wanted), self._copies)
        while self._next < min(self.wanted + _SEND_WINDOW, len(self._items)):
            self._note_sent(self._next, now)
            for _ in range(self._copies):
                _send_item(self._link, self._kind, (self._first or 0) + self._next, self._items[self._next])
            self._next += 1

    def _note_sent(self, number: int | None, now: float) -> None:
        self._sent[number] = now, self._sent.get(number, (0.0, 0))[1] + 1

    def _open(self) -> None:
        link = self._link
        if self._first is None:
            link.mav.mission_count_send(*link.target, len(self._items), self._kind)
        else:
            last = self._first + len(self._items) - 1
            link.mav.mission_write_partial_list_send(*link.target, self._first, last, self._kind)

    def take(self, message: Message, now: float) -> tuple[float, int] | None:
        """When the transfer has moved on, returns how long that took, and how often the item had been sent."""
        if message.mission_type != self._kind or self.verdict is not None:
            return None
        if message.get_msgId() == _ACK:
            self.verdict = self._verdict_of(message.type)
            return None
        number = message.seq - (self._first or 0) if message.get_msgId() in REQUESTS else -1
        if number >= len(self._items) and self._first is None:  # it is still in a transfer before ours
            self.wanted = None
            self._next = 0
        if not 0 <= number < len(self._items) or number == self.wanted:
            return None
        self.wanted = number
        self.tries = 0
        sent_at, tries = self._sent.get(number - 1 if number else None, (now, 0))
        return now - sent_at, tries

    def _verdict_of(self, result: int) -> int | None:
        all_sent = len(self._items) - 1 in self._sent
        if result == mav.MAV_MISSION_ACCEPTED or (result == mav.MAV_MISSION_ERROR and all_sent):
            # ERROR is how it answers a repeated item once its ACK is lost; the read-back will tell.
            return mav.MAV_MISSION_ACCEPTED if all_sent else None
        # It denies a partial write while any transfer is open, even the very one whose opening we have repeated.
        denies_itself = self._first is not None and result == mav.MAV_MISSION_DENIED
        is_stale = self._first is not None and self.wanted is None and result in _PASSING
        return None if result == mav.MAV_MISSION_INVALID_SEQUENCE or denies_itself or is_stale else result


def _attempt(link: Link, kind: int, items: Sequence[Item], progress: Progress, *, only_ask: bool) -> ItemOffer:
    offer = ItemOffer(link, kind, items)
    heard_at = time.monotonic()
    capacity = None
    while offer.verdict is None and not (only_ask and offer.wanted is not None):
        if time.monotonic() - heard_at > link.address.timeout_s:
            raise no_answer(link, f"taking {_NOUN[kind]}")
        offer.send_due(time.monotonic(), retry_after_s(link, max(offer.tries, 1)))
        for message in link.receive(0.01, (_ACK, _TEXT, *REQUESTS)):
            if message.get_msgId() == _TEXT:
                capacity = _capacity_in([message]) or capacity
            elif moved := offer.take(message, time.monotonic()):
                heard_at = time.monotonic()
                if moved[1] == 1 or offer.wanted == 0:
                    note_round_trip(link, *moved)
                progress(offer.wanted or 0, len(items))
    if offer.verdict == mav.MAV_MISSION_NO_SPACE:
        _raise_no_room(link, kind, len(items), capacity)
    return offer


def _capacity_in(texts: Sequence[Message]) -> list[int]:
    return [int(found[1]) for text in texts if (found := _HOLDS_ONLY.match(text.text))]


def _raise_no_room(link: Link, kind: int, count: int, capacity: list[int] | None) -> None:
    """It tells its capacity in a status text, a moment after the refusal."""
    deadline = time.monotonic() + 1.0
    while not capacity and time.monotonic() < deadline:
        capacity = _capacity_in(link.receive(0.05, [_TEXT]))
    room = f"it has no room for {count} items" + (f", only for {capacity[0]}" if capacity else "")
    message = f"{link.address.url}: the autopilot refused {_NOUN[kind]}: NO_SPACE: {room}"
    raise NoRoom(message, capacity[0] if capacity else None)


def _insist(link: Link, kind: int, items: Sequence[Item], progress: Progress, *, only_ask: bool) -> None:
    for _ in range(_ATTEMPTS):
        offer = _attempt(link, kind, items, progress, only_ask=only_ask)
        if offer.verdict is None or offer.verdict == mav.MAV_MISSION_ACCEPTED:
            return
        verdict = offer.verdict
        if verdict not in _PASSING:
            break
        # DENIED means that another station is uploading; the autopilot drops a silent one after 8 s.
        link.pause(2.5 if verdict == mav.MAV_MISSION_DENIED else retry_after_s(link, 2))
    cause = enum_name("MAV_MISSION_RESULT", verdict)
    if verdict == mav.MAV_MISSION_DENIED:
        cause += ": another ground station is uploading"
    elif offer.wanted is not None:
        cause += f" at item {offer.wanted} ({enum_name('MAV_CMD', items[offer.wanted].command)})"
    raise FellShort(f"{link.address.url}: the autopilot refused {_NOUN[kind]}: {cause}")


def ask_for_room(link: Link, kind: int, items: Sequence[Item]) -> None:
    """Raises NoRoom. If there is room a transfer is left open, and the old list is cut to this length."""
    _insist(link, kind, items, unreported, only_ask=True)


def send_items(link: Link, kind: int, items: Sequence[Item], progress: Progress = unreported) -> None:
    """Replace the autopilot's list. Only a matching `read_items` afterwards proves that it holds these."""
    _insist(link, kind, items, progress, only_ask=False)
    progress(len(items), len(items))


def ask_for_item(link: Link, kind: int, number: int) -> None:
    link.mav.mission_request_int_send(*link.target, number, kind)


def ask_for_count(link: Link, kind: int) -> None:
    link.mav.mission_request_list_send(*link.target, kind)


def read_items(link: Link, kind: int, progress: Progress = unreported) -> list[Item]:
    doing = f"reading {_NOUN[kind]}"

    def counts(message: Message) -> int | None:
        """A build without a fence says UNSUPPORTED, which is an empty list; other ACKs are left from an upload."""
        if message.get_msgId() == _ACK and (message.mission_type, message.type) == (kind, mav.MAV_MISSION_DENIED):
            raise FellShort(f"{link.address.url}: another ground station is uploading {_NOUN[kind]}; wait for it")
        is_answer = message.get_msgId() != _ACK or message.type == mav.MAV_MISSION_UNSUPPORTED
        return message.mission_type if is_answer else None

    answer = gather(
        link,
        [kind],
        lambda _: ask_for_count(link, kind),
        (mav.MAVLINK_MSG_ID_MISSION_COUNT, _ACK),
        counts,
        doing=doing,
    )[kind]
    count = getattr(answer, "count", 0)
    answers = gather(
        link,
        range(count),
        lambda number: ask_for_item(link, kind, number),
        [mav.MAVLINK_MSG_ID_MISSION_ITEM_INT],
        lambda message: message.seq if message.mission_type == kind else None,
        doing=doing,
        window=_READ_WINDOW,
        on_answer=lambda done: progress(done, count),
    )
    link.mav.mission_ack_send(*link.target, mav.MAV_MISSION_ACCEPTED, kind)
    return [item_of(answers[number]) for number in range(count)]
