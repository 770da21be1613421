"""One of the built-in autopilot's MAVLink ports: its parser, its output, its signing and its message rates."""

from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

_UNSIGNED_ANYWHERE = (mav.MAVLINK_MSG_ID_RADIO_STATUS, mav.MAVLINK_MSG_ID_RADIO)


class MavlinkPort:
    def __init__(self, number: int, intervals_s: dict[int, float]) -> None:
        self.number = number
        self.intervals_s = dict(intervals_s)  # by message id
        self.due_s: dict[int, float] = {}
        self.heard: set[tuple[int, int]] = set()  # the systems and components behind this port
        self.mav: Any = mav.MAVLink(self, 1, mav.MAV_COMP_ID_AUTOPILOT1)
        self.mav.robust_parsing = True
        self._output = bytearray()

    def write(self, data: bytes) -> None:
        self._output += data

    def take_output(self) -> bytes:
        data, self._output = bytes(self._output), bytearray()
        return data

    def parse(self, data: bytes) -> list[Any]:
        return [message for message in self.mav.parse_buffer(data) or () if message.get_msgId() >= 0]

    def sign(self, key: bytes | None, timestamp: int) -> None:
        """Port 0 stands for USB, which signs what it sends but takes anything."""
        signing = self.mav.signing
        signing.secret_key = key
        signing.sign_outgoing = key is not None
        signing.link_id = self.number
        signing.timestamp = timestamp
        signing.allow_unsigned_callback = lambda _, message_id: self.number == 0 or message_id in _UNSIGNED_ANYWHERE
