"""One command on its way: it is repeated until a status answers it."""

import math
import secrets
import time
from typing import NamedTuple

from buoyhawk.console.news import status_in
from firmware_bridge.mavlink.dialect import is_armed
from firmware_bridge.mavlink.link import DAEMON, Link
from firmware_bridge.mavlink.tunnel import TUNNEL, tunnelled
from mission_core.formats.live_status import LiveStatus, encode_telecommand
from mission_core.formats.telecommand import Result, Telecommand, Verb

_REPEAT_S = 0.5
_ANSWER_S = 10.0  # beyond `--timeout`: a status must come first, and the answer a slot or two after the command
_CLOCK_DOUBT_S = 5.0


class Outcome(NamedTuple):
    result: Result | None  # None if no answer came
    text: str

    @property
    def accepted(self) -> bool:
        return self.result is not None and not self.result.is_refusal


class Sending:
    def __init__(self, link: Link, verb: Verb, buoy_id: int | None, at: float) -> None:
        self._link = link
        self._command = Telecommand(secrets.randbits(32), 0.0, verb, buoy_id)
        self._deadline = at + link.address.timeout_s + _ANSWER_S
        self._sent_at = -math.inf

    def step(self, status: LiveStatus | None, age_s: float, at: float) -> Outcome | None:
        """Call it with each status, and now and then with the latest."""
        command = self._command
        for answer in status.acknowledgements if status else ():
            if answer.serial == command.serial:
                return Outcome(answer.result, answer.result.about(command))
        if not is_armed(self._link.heartbeat):
            return Outcome(Result.NOT_FLYING, Result.NOT_FLYING.about(command))
        if at > self._deadline:
            return Outcome(None, f"{command}: {self._why_unanswered(status)}")
        if status and at - self._sent_at >= _REPEAT_S:
            self._sent_at = at
            sent_s = status.time_s + max(age_s - _CLOCK_DOUBT_S, 0.0)
            dated = Telecommand(command.serial, sent_s, command.verb, command.buoy_id)
            self._link.mav.send(tunnelled((self._link.target[0], DAEMON), encode_telecommand(dated)))
        return None

    def _why_unanswered(self, status: LiveStatus | None) -> str:
        if status is None:
            return "not sent, as the daemon sends no status: it has stopped, has no mission of its own, or is too old"
        if self._link.vehicle_signs and self._link.address.signing_key is None:
            return "no answer; the aircraft signs its messages and takes only signed commands, so give --signing-key"
        return "no answer, so it may or may not have arrived; it does no harm to repeat it"


def tell(link: Link, verb: Verb, buoy_id: int | None) -> Outcome:
    """For a caller that has nothing else to do with the link."""
    heard_at = time.monotonic()
    sending = Sending(link, verb, buoy_id, heard_at)
    status = None
    while True:
        messages = link.receive(0.1, (), (TUNNEL,))
        at = time.monotonic()
        heard: list[LiveStatus | None] = [each for message in messages if (each := status_in(message, link.target[0]))]
        if heard:
            status, heard_at = heard[-1], at
        for each in heard or [status]:
            if outcome := sending.step(each, at - heard_at, at):
                return outcome
