"""Joins an autopilot to its two ports, ground and companion, and lets its time pass a little at a time."""

import select
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.mavlink.framing import Splitter, WireMessage
from firmware_bridge.mavlink.link import DAEMON
from firmware_bridge.mavlink.tunnel import tunnelled
from hil.autopilots.port import ServedPort
from mission_core.formats.live_status import encode_telecommand
from mission_core.formats.telecommand import Telecommand

GROUND, COMPANION = 0, 1

BENCH_ID = 254, mav.MAV_COMP_ID_USER1
_MOST_ARREARS_S = 0.05  # real time lost to a busy machine is not made up in a rush


class SimulatedAutopilot(Protocol):
    keeps_own_time: bool  # it runs whether or not `advance` is called
    system: int  # its MAVLink system id

    def send(self, port: int, data: bytes) -> None: ...

    def advance(self) -> None:
        """Let a tenth of a second pass, or less."""

    def take_output(self) -> tuple[bytes, bytes]:
        """What it has said on each port."""


Tap = Callable[[WireMessage], None]

_codec: Any = mav.MAVLink(None)


def decode(frame: WireMessage) -> Any:
    """The bench passes thousands of frames a second, and decodes only the few that it needs."""
    return _codec.decode(bytearray(frame.data))


class Relay:
    def __init__(self, autopilot: SimulatedAutopilot, companion: ServedPort | None = None) -> None:
        self.autopilot = autopilot
        self.ports = self.ground, self.companion = ServedPort(), companion or ServedPort()
        self.time_s = 0.0  # the autopilot's, since it booted
        self.position_report: Any = None  # its latest
        self.speedup = 1.0
        self.said_to_ground: list[Tap] = []
        self.said_to_companion: list[Tap] = []
        self.said_by_companion: list[Tap] = []
        self._splitters = Splitter(), Splitter()
        self._encoder: Any = mav.MAVLink(None, *BENCH_ID)
        self._due_s = time.monotonic()

    def tell_autopilot(self, message: Any) -> None:
        self.autopilot.send(GROUND, message.pack(self._encoder))
        self._encoder.seq = (self._encoder.seq + 1) % 256

    def tell_daemon(self, command: Telecommand) -> None:
        self.tell_autopilot(tunnelled((self.autopilot.system, DAEMON), encode_telecommand(command)))

    def command(self, command: int, *params: float) -> None:
        padded = (*params, 0, 0, 0, 0, 0, 0, 0)[:7]
        self.tell_autopilot(mav.MAVLink_command_long_message(self.autopilot.system, 1, command, 0, *padded))

    def set_parameter(self, name: str, value: float) -> None:
        kind = mav.MAV_PARAM_TYPE_REAL32
        self.tell_autopilot(mav.MAVLink_param_set_message(self.autopilot.system, 1, name.encode(), value, kind))

    def store_rally_points(self, points: Sequence[tuple[float, float]], altitude_m: float) -> None:
        """By latitude and longitude. The link loses nothing, so each goes ahead of its request."""
        target, kind = (self.autopilot.system, 1), mav.MAV_MISSION_TYPE_RALLY
        self.tell_autopilot(mav.MAVLink_mission_count_message(*target, len(points), kind))
        for number, (lat, lon) in enumerate(points):
            head = (*target, number, mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, mav.MAV_CMD_NAV_RALLY_POINT, 0, 0, 0, 0, 0, 0)
            place = round(lat * 1e7), round(lon * 1e7), altitude_m
            self.tell_autopilot(mav.MAVLink_mission_item_int_message(*head, *place, kind))

    def ask_for(self, message_id: int, rate_hz: float) -> None:
        self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / rate_hz)

    def serve(self, timeout_s: float) -> None:
        """Pass on what clients have sent, waiting up to `timeout_s` for it, while the autopilot's time stands still."""
        readable, _, _ = select.select([*self.ground.streams(), *self.companion.streams()], [], [], max(timeout_s, 0))
        for number, port in enumerate(self.ports) if readable else ():
            frames = port.collect(readable)
            for frame in frames if number == COMPANION else ():
                for tap in self.said_by_companion:
                    tap(frame)
            if data := b"".join(frame.data for frame in frames if frame.message_id != mav.MAVLINK_MSG_ID_PING):
                self.autopilot.send(number, data)
        self._deliver()

    def advance(self) -> None:
        """Let the autopilot run a little, no sooner than `speedup` allows."""
        self.serve(0)
        while not self.autopilot.keeps_own_time and (early_s := self._due_s - time.monotonic()) > 0:
            self.serve(early_s)
        before_s = self.time_s
        self.autopilot.advance()
        self._deliver()
        passed_s = min(max(self.time_s - before_s, 0), 1)
        self._due_s = max(self._due_s, time.monotonic() - _MOST_ARREARS_S) + passed_s / self.speedup

    def _deliver(self) -> None:
        for number, data in enumerate(self.autopilot.take_output()):
            frames = self._splitters[number].feed(data)
            self.ports[number].deliver(frames)
            for frame in frames:
                if number == GROUND and frame.message_id == mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT:
                    self.position_report = decode(frame)
                    self.time_s = self.position_report.time_boot_ms / 1000
                for tap in (self.said_to_ground, self.said_to_companion)[number]:
                    tap(frame)

    def close(self) -> None:
        for port in self.ports:
            port.close()
