"""Telemetry logs (`.tlog`): each MAVLink frame follows its time, in eight bytes of microseconds since 1970.

pymavlink's own reader decodes every frame, which is ten times slower, and prints when a log is damaged.
"""

import re
from collections.abc import Collection, Iterator
from mmap import mmap
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mav

_STAMP_BYTES = 8
_V1, _V2 = 0xFE, 0xFD
_MARKER = re.compile(rb"[\xfd\xfe]")
_SIGNATURE_BYTES = 13
_decoder = mav.MAVLink(None)


class Entry(NamedTuple):
    unix_s: float
    system: int
    component: int
    message_id: int
    frame: bytes

    def message(self) -> Any:
        """Decoded by pymavlink, which is the slow part; None when it cannot be."""
        try:
            return _decoder.decode(bytearray(self.frame))
        except mav.MAVError:
            return None

    @property
    def boot_time_s(self) -> float:
        """Of a message that begins with `time_boot_ms`, without decoding it."""
        start = 10 if self.frame[0] == _V2 else 6
        return int.from_bytes(self.frame[start : start + min(self.frame[1], 4)], "little") / 1e3


def encode_entry(unix_us: int, frame: bytes) -> bytes:
    return max(unix_us, 0).to_bytes(_STAMP_BYTES, "big") + frame


def is_tlog(head: bytes) -> bool:
    """From a file's first bytes."""
    return len(head) > 16 and head[0] == 0 and head[_STAMP_BYTES] in (_V1, _V2)


def _is_whole(frame: bytes, checksum_at: int, message_id: int) -> bool:
    crc = mav.x25crc(frame[1:checksum_at] + bytes((mav.mavlink_map[message_id].crc_extra,))).crc
    return bool(crc == frame[checksum_at] | frame[checksum_at + 1] << 8)


def read_entries(data: bytes | mmap, wanted: Collection[int]) -> Iterator[Entry]:
    """The entries with these message ids whose checksums hold. Damage and a cut-off end are passed over."""
    at, size = _STAMP_BYTES, len(data)
    while at + 8 <= size:
        head = data[at : at + 10]
        if head[0] == _V2:
            checksum_at = 10 + head[1]
            source = 5
            message_id = int.from_bytes(head[7:], "little")
            end = at + checksum_at + 2 + _SIGNATURE_BYTES * (head[2] & 1)
        else:
            checksum_at = 6 + head[1]
            source = 3
            message_id = head[5]
            end = at + checksum_at + 2
        if head[0] not in (_V1, _V2) or end > size:
            in_step = False
        elif message_id not in wanted:
            in_step = end + _STAMP_BYTES >= size or data[end + _STAMP_BYTES] in (_V1, _V2)
        elif in_step := _is_whole(frame := data[at:end], checksum_at, message_id):
            unix_s = int.from_bytes(data[at - _STAMP_BYTES : at], "big") / 1e6
            yield Entry(unix_s, head[source], head[source + 1], message_id, frame)
        if in_step:
            at = end + _STAMP_BYTES
        else:
            following = _MARKER.search(data, at + 1)
            at = following.start() if following else size
