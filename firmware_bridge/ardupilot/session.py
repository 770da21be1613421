"""A running connection to the autopilot: telemetry kept flowing, proven fresh, and picked up again after a reboot."""

import time
from collections.abc import Iterable

from firmware_bridge.ardupilot import telemetry
from firmware_bridge.ardupilot.streams import RATES_HZ, StreamRates
from firmware_bridge.mavlink.dialect import Message, mav
from firmware_bridge.mavlink.freshness import Freshness
from firmware_bridge.mavlink.item_transfer import REQUESTS
from firmware_bridge.mavlink.link import Link
from firmware_bridge.mavlink.tunnel import TUNNEL

_KINDS = frozenset(
    {
        *telemetry.KINDS,
        *RATES_HZ,
        mav.MAVLINK_MSG_ID_TIMESYNC,
        mav.MAVLINK_MSG_ID_COMMAND_ACK,
        mav.MAVLINK_MSG_ID_PARAM_VALUE,
        mav.MAVLINK_MSG_ID_MISSION_ITEM_INT,
        mav.MAVLINK_MSG_ID_MISSION_COUNT,
        mav.MAVLINK_MSG_ID_MISSION_ACK,
        *REQUESTS,
    }
)
_FROM_ANYONE = (mav.MAVLINK_MSG_ID_STATUSTEXT, TUNNEL)
_POLL_S = 0.04
_ONE_WAY_AFTER_S = 10.0
_REPORTS_THAT_PROVE_A_REBOOT = 20


class Session:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.reboots = 0
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget the last flight, and count time as the autopilot does again."""
        self.telemetry = telemetry.Telemetry()
        self.freshness = Freshness()
        self._rates = StreamRates()
        self._position_at = self._asked_at = self._good_at = self.clock()
        self._old_reports = 0
        self.ask_for(RATES_HZ)

    @staticmethod
    def clock() -> float:
        """For judging the link, and nothing else: control time is the autopilot's."""
        return time.monotonic()

    def ask_for(self, kinds: Iterable[int]) -> None:
        for kind in kinds:
            self.link.send_command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, kind, 1e6 / RATES_HZ[kind])

    @property
    def is_fresh(self) -> bool:
        """Whether the newest report is recent, and commands are getting through."""
        now = self.clock()
        return self.freshness.is_fresh(now) and abs(now - self._position_at) <= self.freshness.window_s

    @property
    def is_one_way(self) -> bool:
        """Reports have flowed unproven for longer than a backlog lasts: it is our own messages that are being lost."""
        return self.clock() - self._good_at > _ONE_WAY_AFTER_S

    def poll(self) -> list[Message]:
        """Wait briefly, take in everything that has arrived, and return it."""
        self._keep_alive(self.clock())
        messages = self.link.receive(_POLL_S, _KINDS, _FROM_ANYONE)
        now, reports = self.clock(), self.telemetry.reports
        for message in messages:
            self._take(message)
        if self.is_fresh or abs(now - self._position_at) > self.freshness.window_s:
            self._good_at = now
        if self.telemetry.reports > reports:
            self._position_at = now
            self.ask_for(self._rates.too_slow(self.telemetry.time_s))
        return messages

    def _take(self, message: Message) -> None:
        kind, reports = message.get_msgId(), self.telemetry.reports
        self._rates.count(kind)
        self.telemetry.feed(message)
        if kind == mav.MAVLINK_MSG_ID_TIMESYNC and message.tc1:
            if self.freshness.answer(message.ts1, message.tc1 / 1e9):
                self._rebooted()
        elif kind == telemetry.POSITION and not self.freshness.answered:
            self._old_reports = self._old_reports + 1 if self.telemetry.reports == reports else 0
            if self._old_reports >= _REPORTS_THAT_PROVE_A_REBOOT:
                self._rebooted()

    def _rebooted(self) -> None:
        self.reboots += 1
        self._old_reports = 0
        self._rates = StreamRates()
        self.telemetry.rebooted()
        self.ask_for(RATES_HZ)

    def _keep_alive(self, now: float) -> None:
        nonce = self.freshness.probe(now, self.telemetry.boot_time_s)
        if nonce is not None:
            self.link.mav.timesync_send(0, nonce)
        # Without position reports the autopilot's time stands still, and no rate can be measured.
        if min(abs(now - self._position_at), abs(now - self._asked_at)) > min(self.freshness.window_s, 1.0):
            self._asked_at = now
            self.ask_for([telemetry.POSITION])
