"""Questions and answers over a link that loses both, timed by the round trip that it measures."""

import time
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from firmware_bridge.mavlink.dialect import Message, mav
from firmware_bridge.mavlink.link import Link
from mission_core.errors import FellShort

Key = TypeVar("Key", bound=Hashable)

# At 20% loss each way, ten tries leave a question unanswered once in 27,000.
_TRIES_FOR_WHAT_MAY_BE_ABSENT = 10
_CHECK_THE_LINK = "check the link, and try again"


def retry_after_s(link: Link, tries: int) -> float:
    return min((2 * link.round_trip_s + 0.02) * 1.25 ** (tries - 1), 2.0)


def note_round_trip(link: Link, seconds: float, tries: int) -> None:
    """An answer to a repeated question may be to either copy, so it only hints that the link is slower than thought."""
    link.round_trip_s += 0.3 * (seconds - link.round_trip_s) if tries == 1 else 0.1 * min(link.round_trip_s, 1.0)


def no_answer(link: Link, doing: str, hint: str = _CHECK_THE_LINK) -> FellShort:
    if link.vehicle_signs and link.address.signing_key is None:
        hint = "it signs its messages, so give --signing-key"
    return FellShort(f"{link.address.url}: the autopilot did not answer while {doing}; {hint}")


@dataclass
class _Question:
    sent_at: float = 0.0
    tries: int = 0


def gather(
    link: Link,
    keys: Iterable[Key],
    send: Callable[[Key], None],
    kinds: Collection[int],
    key_of: Callable[[Message], Hashable],
    *,
    doing: str | None,
    hint: str = _CHECK_THE_LINK,
    window: int = 1,
    on_answer: Callable[[int], None] = lambda count: None,
) -> dict[Key, Message]:
    """Ask for each key, `window` at a time, until a message of one of `kinds` answers it.

    Silence raises FellShort, naming `doing`. With `doing` None it is an answer too, and that key is left out.
    """
    waiting = deque(keys)
    answers = {}
    answered_at = time.monotonic()
    asked: dict[Key, _Question] = {}
    while waiting or asked:
        while waiting and len(asked) < window:
            asked[waiting.popleft()] = _Question()
        now = time.monotonic()
        if doing is not None and now - answered_at > link.address.timeout_s:
            raise no_answer(link, doing, hint)
        for key, question in list(asked.items()):
            if question.tries and abs(now - question.sent_at) < retry_after_s(link, question.tries):
                continue
            if doing is None and question.tries == _TRIES_FOR_WHAT_MAY_BE_ABSENT:
                del asked[key]
                continue
            question.sent_at = now
            question.tries += 1
            send(key)
        for message in link.receive(0.01, kinds):
            answered = key_of(message)
            for key in [key for key in asked if key == answered]:
                question, answered_at = asked.pop(key), time.monotonic()
                note_round_trip(link, answered_at - question.sent_at, question.tries)
                answers[key] = message
                on_answer(len(answers))
    return answers


def run_command(link: Link, command: int, *params: float, doing: str) -> int:
    """Send a command that is safe to repeat, and return its MAV_RESULT."""
    answers = gather(
        link,
        [command],
        lambda _: link.send_command(command, *params),
        [mav.MAVLINK_MSG_ID_COMMAND_ACK],
        lambda ack: ack.command,
        doing=doing,
    )
    return int(answers[command].result)


def request_messages(link: Link, message_ids: Collection[int]) -> dict[int, Message]:
    """One of each of these messages, leaving out those that the autopilot does not send."""
    return gather(
        link,
        message_ids,
        lambda message_id: link.send_command(mav.MAV_CMD_REQUEST_MESSAGE, message_id),
        message_ids,
        lambda message: message.get_msgId(),
        doing=None,
        window=8,
    )
