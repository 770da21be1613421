"""The radio decoder, given a raw stream, a fuzzed packet in a valid checksum, and a fuzzed body in a valid tag."""

import struct

from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import Challenge, Knock, Listing, Offer, Piece, Poll, Report, Slice
from firmware_bridge.radio.stuffing import stuff

KEY = bytes(range(32))


def line(message: codec.Message) -> bytes:
    """A message as the fuzzer sees it: a byte for its kind, then its body."""
    return bytes([codec.KINDS.index(type(message))]) + codec._body(message)


def sealed(line: bytes, turn: int = 0, nonce: bytes = b"") -> bytes:
    if codec.KINDS[line[0] & 7] is Slice:
        content = bytes([codec.VERSION << 4 | 8 | line[0] & 7, turn & 0xFF]) + line[1:]
        return b"\0%b\0" % stuff(content + codec._slice_check(KEY, nonce, content))
    content = struct.pack("<BHH", codec.VERSION << 4 | 8 | line[0] & 7, 1, turn) + line[1:]
    return codec.wrap(content + codec._tag(KEY, nonce, content))


def seeds() -> list[bytes]:
    messages: list[codec.Message] = [
        Poll(b"nonce-01", b"session1", 1, 900, 4000, 5000, 100, 0, 9, (1,), (2,), ((3, 0, 400),)),
        Challenge(b"session1", 7),
        Listing(0, (Offer(0, 4, bytes(32), b"d/a.b"),)),
        Piece(0, 2, b"da\0ta"),
        Report(900, 2, 90000, 4, 1, 1, (1,)),
        Slice(3, 8200, b"pac\0ked", 900),
        Knock(b"nonce-01", 500),
    ]
    return [*map(line, messages), b"".join(codec.encode(message, 1, 2, None) for message in messages)]


def check(data: bytes) -> None:
    """Cutting the stream changes nothing, nothing opens without the key, and what opens can be sent again."""
    whole, deframer = codec.Deframer().feed(data), codec.Deframer()
    assert [frame for at in range(0, len(data), 37) for frame in deframer.feed(data[at : at + 37])] == whole
    for frame in whole + codec.Deframer().feed(codec.wrap(data)):
        frame.open(None)
        assert frame.open(KEY) is None
    for frame in codec.Deframer().feed(sealed(data or b"\0")):
        if message := frame.open(KEY):
            assert codec.Deframer().feed(codec.encode(message, 1, 2, KEY))[0].open(KEY) == message
