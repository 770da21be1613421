"""MAVLink frames as raw bytes. The bench passes thousands a second, and decodes only the few that it needs."""

from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

_V1, _V2 = mav.PROTOCOL_MARKER_V1, mav.PROTOCOL_MARKER_V2
_codec: Any = mav.MAVLink(None)


class Splitter:
    """Cuts a byte stream into whole frames, dropping what lies between them."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        data, start, frames = self._rest + data, 0, []
        while len(data) - start >= 3:
            if data[start] not in (_V1, _V2):
                start += 1
                continue
            overhead = 8 if data[start] == _V1 else 12 + 13 * (data[start + 2] & mav.MAVLINK_IFLAG_SIGNED)
            end = start + overhead + data[start + 1]
            if end > len(data):
                break
            frames.append(data[start:end])
            start = end
        self._rest = data[start:]
        return frames


def message_id(frame: bytes) -> int:
    return frame[5] if frame[0] == _V1 else int.from_bytes(frame[7:10], "little")


def decode(frame: bytes) -> Any:
    """The message, or None if it is damaged."""
    try:
        return _codec.decode(bytearray(frame))
    except mav.MAVError:
        return None
