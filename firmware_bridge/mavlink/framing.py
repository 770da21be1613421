"""Bytes in, checked frames out. Decoding is left to the caller, as most of what an autopilot streams is only logged."""

import hashlib
import hmac
import re
from typing import NamedTuple

from firmware_bridge.mavlink.dialect import mav

_MARKER = re.compile(b"[\xfd\xfe]")
_SIGNATURE_BYTES = 13
_NEW_STREAM_WINDOW = 60 * 100_000  # signing timestamps count 10 µs


class WireMessage(NamedTuple):
    system: int
    component: int
    message_id: int
    data: bytes

    @property
    def signed(self) -> bool:
        return self.data[0] == mav.PROTOCOL_MARKER_V2 and bool(self.data[2] & mav.MAVLINK_IFLAG_SIGNED)


class Splitter:
    """After a bad checksum it moves on by one byte, so that noise never swallows the good frame behind it."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[WireMessage]:
        data = self._rest + data
        frames = []
        at = 0
        while (marker := _MARKER.search(data, at)) is not None:
            at = marker.start()
            if len(data) - at < 10:
                break
            if data[at] == mav.PROTOCOL_MARKER_V2:
                header = 10
                flags = data[at + 2]
                source = at + 5
                message_id = int.from_bytes(data[at + 7 : at + 10], "little")
            else:
                header = 6
                flags = 0
                source = at + 3
                message_id = data[at + 5]
            kind = mav.mavlink_map.get(message_id)
            if kind is None or flags > mav.MAVLINK_IFLAG_SIGNED:
                at += 1
                continue
            checksum = at + header + data[at + 1]
            end = checksum + 2 + _SIGNATURE_BYTES * flags
            if end > len(data):
                break
            crc = mav.x25crc(data[at + 1 : checksum] + bytes((kind.crc_extra,))).crc
            if crc == data[checksum] | data[checksum + 1] << 8:
                frames.append(WireMessage(data[source], data[source + 1], message_id, data[at:end]))
                at = end
            else:
                at += 1
        self._rest = data[at:] if marker else b""
        return frames


class Verifier:
    """Checks signatures and refuses replays.

    pymavlink's own check records a stream's timestamp before it looks at the signature, so one forged frame dated in
    the future would lock the real autopilot out.
    """

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._streams: dict[tuple[int, int, int], int] = {}
        self.timestamp = 0  # the latest that was proven

    def accepts(self, frame: WireMessage) -> bool:
        data = frame.data
        if not frame.signed or not hmac.compare_digest(hashlib.sha256(self._key + data[:-6]).digest()[:6], data[-6:]):
            return False
        stream, timestamp = (frame.system, frame.component, data[-13]), int.from_bytes(data[-12:-6], "little")
        if timestamp <= self._streams.get(stream, self.timestamp - _NEW_STREAM_WINDOW):
            return False
        self._streams[stream] = timestamp
        self.timestamp = max(self.timestamp, timestamp)
        return True
