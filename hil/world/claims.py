"""What a faulty buoy says in place of the truth. Its files are sound."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.radio.codec import MAX_BUDGET_BYTES, Challenge, Message, Poll, Report
from mission_core.models.quantities import Point

Receiver = Callable[[Point, float], tuple[Point, float]]  # from the true place and the time flown: a fix and its age


def sound_receiver(place_m: Point, flown_s: float) -> tuple[Point, float]:
    return place_m, 0.0


@dataclass
class Claims:
    """Each function takes the truth, and gives what is said. A fault replaces one."""

    receiver: Receiver | None = None
    backlog: Callable[[int, int], tuple[int, int]] = lambda size_bytes, files: (size_bytes, files)
    sent: Callable[[int], int] = lambda count: count  # frames or bytes

    def said(self, message: Message) -> Message:
        if not isinstance(message, Challenge | Report):
            return message
        size_bytes, files = self.backlog(message.backlog_bytes, message.backlog_files)
        session_bytes = message.session_bytes and self.sent(message.session_bytes)
        message = replace(message, backlog_bytes=size_bytes, backlog_files=files, session_bytes=session_bytes)
        if isinstance(message, Report):
            sent_bytes = min(self.sent(message.sent_bytes), MAX_BUDGET_BYTES)
            return replace(message, sent_bytes=sent_bytes, sent_frames=self.sent(message.sent_frames))
        return message


class FallibleAgent(Agent):
    """The real agent, whose messages pass through `claims` before they are framed."""

    claims = Claims()

    def _obey(self, poll: Poll, number: int, now_s: float) -> None:
        before = self._answer
        super()._obey(poll, number, now_s)
        if self._answer and self._answer is not before:
            self._answer._messages = map(self.claims.said, self._answer._messages)
