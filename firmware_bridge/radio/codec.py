"""The one codec of both ends: messages to frames, and a byte stream to frames. It does no I/O.

Buoys at sea are never upgraded, so a message grows only at its end, where an older reader ignores it.
"""

import enum
import functools
import hashlib
import hmac
import struct
import zlib
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Struct

from firmware_bridge.radio.names import MAX_NAME_BYTES
from firmware_bridge.radio.stuffing import stuff, unstuff

VERSION = 1
NONCE_BYTES = 8
MAX_PIECE_BYTES = 16384
MAX_FRAME_BYTES = MAX_PIECE_BYTES + 512
MAX_FILE_BYTES = 1 << 36
MAX_BUDGET_BYTES = 1 << 24
MAX_WINDOW_MS = 30_000
FIRST_MAX_WINDOW_MS = 10_000  # a buoy of the first release ignores a poll with a longer one
MAX_LIST = 64
MAX_PACKET_BYTES = 2048
MAX_BLOCK_BYTES = 32768
MAX_VISIT_IN_S, MAX_VISIT_FOR_S = 90 * 86400, 4 * 3600
BASE_HASH_BYTES = 8
LEAST_BASE_BYTES = 1024  # a shorter one would save less than it costs to name
SLICE_OVERHEAD_BYTES = 24  # allowed for when a frame is planned; most take half of it

_HEADER = struct.Struct("<BHH")  # version, keyed flag and kind; buoy id; turn
_SLICE_HEADER_BYTES = 2
_KEYED = 0x08
_NOBODY = 0xFFFF  # a Slice names no buoy
_TAG_BYTES = 12
_CRC_BYTES = 4
_DELIMITING_BYTES = 3  # a zero at each end, and the least that stuffing adds

_Count = Annotated[int, Meta(ge=0, le=(1 << 62))]
_Size = Annotated[int, Meta(ge=0, le=MAX_FILE_BYTES)]
_Handles = Annotated[tuple[_Count, ...], Meta(max_length=MAX_LIST)]
_Nonce = Annotated[bytes, Meta(min_length=NONCE_BYTES, max_length=NONCE_BYTES)]
_Sha256 = Annotated[bytes, Meta(min_length=32, max_length=32)]
_Wants = Annotated[tuple[tuple[_Count, _Size, _Size], ...], Meta(max_length=MAX_LIST)]  # handle, offset, length


class Position(Struct, frozen=True, array_like=True):
    """Where a buoy's receiver put it, `age_s` before the message was made."""

    lat_e7: Annotated[int, Meta(ge=-900_000_000, le=900_000_000)]
    lon_e7: Annotated[int, Meta(ge=-1_800_000_000, le=1_800_000_000)]
    age_s: Annotated[int, Meta(ge=0, le=1 << 32)]


class NextVisit(Struct, frozen=True, array_like=True):
    """When a sleeping buoy should listen throughout, counted from the poll."""

    in_s: Annotated[int, Meta(ge=0, le=MAX_VISIT_IN_S)]
    for_s: Annotated[int, Meta(ge=0, le=MAX_VISIT_FOR_S)]


class Parcel(Struct, frozen=True, array_like=True):
    """Part of a file for the buoy's inbox. The last part has the name, and the whole file's CRC."""

    id: _Nonce
    offset: _Size
    data: bytes
    name: bytes | None = None
    crc32: Annotated[int, Meta(ge=0, lt=1 << 32)] = 0


class ParcelState(enum.IntEnum):
    UNFINISHED = 0
    DELIVERED = 1
    REFUSED = 2


class Receipt(Struct, frozen=True, array_like=True):
    state: ParcelState
    held_bytes: _Size


class Limits(Struct, frozen=True, array_like=True):
    """What a buoy can do. One that gives them also knows slices, visits, parcels and knocks."""

    block_bytes: Annotated[int, Meta(ge=0, le=MAX_BLOCK_BYTES)]  # 0 if it does not compress
    inbox_bytes: _Size = 0
    frame_bytes: Annotated[int, Meta(ge=128, le=1 << 32)] = MAX_FRAME_BYTES
    poll_bytes: Annotated[int, Meta(ge=192, le=1 << 32)] = MAX_FRAME_BYTES
    open_files: Annotated[int, Meta(ge=1, le=1 << 32)] = 1024


class Poll(Struct, frozen=True, array_like=True):
    """A grant, what to send in it, and what has been stored."""

    nonce: _Nonce  # every answer's tag covers it
    session: Annotated[bytes, Meta(max_length=NONCE_BYTES)]  # the buoy's; any other asks for a Challenge
    counter: _Count
    window_ms: Annotated[int, Meta(ge=0, le=MAX_WINDOW_MS)]
    budget_bytes: Annotated[int, Meta(ge=0, le=MAX_BUDGET_BYTES)]
    bytes_per_s: Annotated[int, Meta(ge=1, le=1 << 32)]
    piece_bytes: Annotated[int, Meta(ge=1, le=MAX_PIECE_BYTES)] = 256
    list_from: _Count = 0
    list_count: Annotated[int, Meta(ge=0, le=1024)] = 0
    stored: _Handles = ()
    mismatched: _Handles = ()
    wants: _Wants = ()
    packet_bytes: Annotated[int, Meta(ge=0, le=MAX_PACKET_BYTES)] = 0  # if given, write packets at `bytes_per_s`
    frame_packets: Annotated[int, Meta(ge=1, le=MAX_LIST)] = 1  # how many of them a frame may span
    lead_bytes: Annotated[int, Meta(ge=0, le=MAX_BUDGET_BYTES)] = 0  # how far ahead of that pace the port may be
    slices: bool = False  # in place of Pieces
    packed_wants: _Wants = ()
    visit: NextVisit | None = None
    parcel: Parcel | None = None


class Challenge(Struct, frozen=True, array_like=True):
    """What a poll must carry to be obeyed: this session, and a counter above this one."""

    session: _Nonce
    counter: _Count
    first_handle: _Count | None = None  # None from a buoy of the first release, which cannot pace itself
    backlog_bytes: _Count = 0
    backlog_files: _Count = 0
    session_bytes: _Count | None = None  # on the wire since the buoy started, before this frame
    position: Position | None = None
    limits: Limits | None = None
    battery_mv: Annotated[int, Meta(ge=0, le=1 << 32)] | None = None
    air_bytes: _Count | None = None  # the backlog, packed and without its bases, where that differs


class Base(Struct, frozen=True, array_like=True):
    """The beginning of a file that has grown since it was stored."""

    size_bytes: _Size
    sha256_start: Annotated[bytes, Meta(min_length=BASE_HASH_BYTES, max_length=BASE_HASH_BYTES)]
    tail_sha256: _Sha256  # of the rest alone


class Offer(Struct, frozen=True, array_like=True):
    handle: _Count
    size_bytes: _Size
    sha256: _Sha256
    name: Annotated[bytes, Meta(max_length=MAX_NAME_BYTES)]
    packed_percent: Annotated[int, Meta(ge=1, le=100)] = 100  # an estimate
    base: Base | None = None


class Listing(Struct, frozen=True, array_like=True):
    """Every file on offer from handle `first` to the last one given."""

    first: _Count
    offers: Annotated[tuple[Offer, ...], Meta(min_length=1, max_length=MAX_LIST)]


class Piece(Struct, frozen=True, array_like=True):
    handle: _Count
    offset: _Size
    data: Annotated[bytes, Meta(min_length=1, max_length=MAX_PIECE_BYTES)]


class Report(Struct, frozen=True, array_like=True):
    """The last frame of a turn, which hands the air back."""

    sent_bytes: Annotated[int, Meta(ge=0, le=MAX_BUDGET_BYTES)]  # on the wire, before this frame
    sent_frames: Annotated[int, Meta(ge=0, le=MAX_BUDGET_BYTES)]
    busy_us: Annotated[int, Meta(ge=0, le=1000 * MAX_WINDOW_MS)]  # how long the radio took to accept them
    backlog_bytes: _Count
    backlog_files: _Count
    skipped_files: _Count  # in the outbox, but not fit to send
    gone: _Handles  # wanted, but no longer on offer
    session_bytes: _Count | None = None
    position: Position | None = None
    receipt: Receipt | None = None  # for the poll's parcel


class Slice(NamedTuple):
    """A Piece in the shortest frame, which only the poll's nonce can check."""

    handle: int
    offset: int
    data: bytes
    packed_bytes: int = 0  # if the data is packed, the length of its whole block in that form


class Knock(Struct, frozen=True, array_like=True):
    """Asks who has an id. It is answered whatever its key."""

    nonce: _Nonce
    spread_ms: Annotated[int, Meta(ge=0, le=MAX_WINDOW_MS)]


class Echo(Struct, frozen=True, array_like=True):
    session: _Nonce


Message = Poll | Challenge | Listing | Piece | Report | Slice | Knock | Echo
KINDS: tuple[type[Message], ...] = (Poll, Challenge, Listing, Piece, Report, Slice, Knock, Echo)
_DECODERS = {kind: msgspec.msgpack.Decoder(kind) for kind in KINDS if kind is not Slice}


def _tag(key: bytes, nonce: bytes, content: bytes) -> bytes:
    mac = hashlib.blake2b(key=key, digest_size=_TAG_BYTES, person=b"buoyhawk radio", salt=nonce)
    mac.update(content)
    return mac.digest()


def wrap(packet: bytes) -> bytes:
    """Checksum and delimit. The leading zero cuts the frame off from any noise before it."""
    return b"\0%b\0" % stuff(packet + zlib.crc32(packet).to_bytes(_CRC_BYTES, "little"))


@functools.cache
def _defaults(kind: type[Struct]) -> list[Any]:
    return [field.default for field in msgspec.structs.fields(kind)]


def _trimmed(value: Any) -> Any:
    """Defaults at the end are left for the reader to supply: at 2.4 kbit/s each byte is 3 ms."""
    if isinstance(value, Struct):
        values, defaults = list(msgspec.structs.astuple(value)), _defaults(type(value))
        while values[-1] == defaults[len(values) - 1]:
            values.pop()
        return [_trimmed(each) for each in values]
    if isinstance(value, tuple) and value and isinstance(value[0], Struct):
        return [_trimmed(each) for each in value]
    return value


def _leb128(number: int) -> bytes:
    out = bytearray()
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*out, number])


def _read_leb128(data: bytes, at: int, most: int) -> tuple[int, int]:
    """The number and where it ends. Raises ValueError if it is cut short, or above `most`."""
    number = 0
    for place, byte in enumerate(data[at : at + 10]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80 and number <= most:
            return number, at + place + 1
    raise ValueError


def _body(message: Message) -> bytes:
    if not isinstance(message, Slice):
        return msgspec.msgpack.encode(_trimmed(message))
    handle, offset, data, packed_bytes = message
    place = _leb128(2 * handle + (packed_bytes > 0)) + _leb128(offset)
    return place + (_leb128(packed_bytes) if packed_bytes else b"") + data


def _read_slice(content: bytes) -> Slice | None:
    try:
        flagged, at = _read_leb128(content, _SLICE_HEADER_BYTES, (1 << 63) + 1)
        offset, at = _read_leb128(content, at, MAX_FILE_BYTES)
        packed_bytes, at = _read_leb128(content, at, MAX_BLOCK_BYTES) if flagged & 1 else (0, at)
    except ValueError:
        return None
    sound = at < len(content) and bool(packed_bytes) == bool(flagged & 1)
    return Slice(flagged >> 1, offset, content[at:], packed_bytes) if sound else None


def _slice_check(key: bytes | None, nonce: bytes, content: bytes) -> bytes:
    if key:
        return _tag(key, nonce, content)[:_CRC_BYTES]
    return zlib.crc32(content, zlib.crc32(nonce)).to_bytes(_CRC_BYTES, "little")


def _first_byte(message: Message, key: bytes | None) -> int:
    return VERSION << 4 | (_KEYED if key else 0) | KINDS.index(type(message))


def pack(message: Message, buoy_id: int, turn: int, key: bytes | None, nonce: bytes = b"") -> bytes:
    """One packet, for `wrap`. A buoy gives the `nonce` of the poll that it answers."""
    content = _HEADER.pack(_first_byte(message, key), buoy_id, turn) + _body(message)
    return content + _tag(key, nonce, content) if key else content


def encode(message: Message, buoy_id: int, turn: int, key: bytes | None, nonce: bytes = b"") -> bytes:
    """One frame for the wire."""
    if not isinstance(message, Slice):
        return wrap(pack(message, buoy_id, turn, key, nonce))
    content = bytes([_first_byte(message, key), turn & 0xFF]) + _body(message)
    return b"\0%b\0" % stuff(content + _slice_check(key, nonce, content))


def size_bytes(message: Message, key: bytes | None) -> int:
    """On the wire. Above 254 bytes, stuffing may add one in every 254."""
    framing = _SLICE_HEADER_BYTES if isinstance(message, Slice) else _HEADER.size + (_TAG_BYTES if key else 0)
    return _DELIMITING_BYTES + framing + len(_body(message)) + _CRC_BYTES


def piece_overhead_bytes(key: bytes | None) -> int:
    """The most that a Piece's frame adds to its data, byte stuffing aside."""
    return _DELIMITING_BYTES + _HEADER.size + 22 + _CRC_BYTES + (_TAG_BYTES if key else 0)


def room_bytes(frame_bytes: int, empty: Piece | Slice, key: bytes | None) -> int:
    """The most data with which `empty` surely fits a frame of this size. Up to 257 bytes it fills the frame exactly."""
    room = frame_bytes - size_bytes(empty, key) - max(frame_bytes - 4, 0) // 254
    return min(room - (room > 255 and isinstance(empty, Piece)), MAX_PIECE_BYTES)


class Frame(NamedTuple):
    """Nothing in it is to be trusted until `open` returns a message. A Slice has only its turn's low byte."""

    kind: type[Message]
    buoy_id: int
    turn: int
    content: bytes
    tag: bytes
    wire_bytes: int

    def open(self, key: bytes | None, nonce: bytes = b"") -> Message | None:
        """None unless it was made with this key, or both ends have none, and every field is within bounds."""
        if self.kind is Slice:
            tag = _slice_check(key, nonce, self.content)
        else:
            tag = _tag(key, nonce, self.content) if key else b""
        return self.unverified() if hmac.compare_digest(self.tag, tag) else None

    def unverified(self) -> Message | None:
        """What it says, whoever made it."""
        if self.kind is Slice:
            return _read_slice(self.content)
        try:
            message: Message = _DECODERS[self.kind].decode(memoryview(self.content)[_HEADER.size :])
        except (msgspec.DecodeError, RecursionError):
            return None
        return message


def _unwrap(stuffed: bytes) -> Frame | None:
    packet = unstuff(stuffed) or b""
    end = len(packet) - _CRC_BYTES
    if end < _HEADER.size or packet[0] >> 4 != VERSION:
        return None
    kind, wire_bytes = KINDS[packet[0] & 7], len(stuffed) + 2
    if kind is Slice:
        return Frame(kind, _NOBODY, packet[1], packet[:end], packet[end:], wire_bytes)
    first, buoy_id, turn = _HEADER.unpack_from(packet)
    content_end = end - _TAG_BYTES if first & _KEYED else end
    if content_end < _HEADER.size or zlib.crc32(memoryview(packet)[:end]) != int.from_bytes(packet[end:], "little"):
        return None
    return Frame(kind, buoy_id, turn, packet[:content_end], packet[content_end:end], wire_bytes)


class Deframer:
    """Finds frames in a stream, however it is cut up, and never holds more than one frame of it."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Frame]:
        *whole, rest = data.split(b"\0")
        if whole:
            whole[0], self._partial = self._partial + whole[0], b""
        self._partial = (self._partial + rest)[: MAX_FRAME_BYTES + 1]
        return [frame for stuffed in whole if 0 < len(stuffed) <= MAX_FRAME_BYTES and (frame := _unwrap(stuffed))]
