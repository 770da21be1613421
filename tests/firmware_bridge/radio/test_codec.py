import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import Challenge, Deframer, Listing, Offer, Piece, Poll, Position, Report, Slice
from tests.firmware_bridge.radio.rig import KEY
from tests.support import FIXTURES

NONCE = b"nonce-01"
MESSAGES = [
    Poll(NONCE, b"session1", 7, 950, 12000, 12500, 1024, 2, 64, (0,), (1,), ((2, 0, 4096), (3, 512, 100))),
    Challenge(b"session1", 6),
    Listing(2, (Offer(2, 4096, bytes(range(32)), "ü/log.csv".encode()),)),
    Piece(2, 70000, b"\0\0abc\0"),
    Report(11000, 12, 880000, 5000, 2, 0, (3,)),
]
AT = Position(637250000, -86200000, 3)
LONGER = [  # with the fields that the first release's buoys neither send nor read
    Poll(NONCE, b"session1", 7, 25000, 12000, 300, packet_bytes=200, frame_packets=2, lead_bytes=400),
    Challenge(b"session1", 6, 4, 5000, 2, 90, AT),
    Report(11000, 12, 880000, 5000, 2, 0, (3,), 11200, AT),
]


def opened(stream, key, nonce=NONCE):
    return [message for frame in Deframer().feed(stream) if (message := frame.open(key, nonce))]


def wire(key, messages=MESSAGES):
    return b"".join(codec.encode(message, 513, 9, key, NONCE) for message in messages)


@pytest.mark.parametrize(
    ("name", "key", "messages"), [("open", None, MESSAGES), ("keyed", KEY, MESSAGES), ("longer", KEY, LONGER)]
)
def test_version_1_frames_are_still_read_and_written(name, key, messages):
    recorded = (FIXTURES / "formats" / f"radio_v1_{name}.bin").read_bytes()
    assert opened(recorded, key) == messages
    assert wire(key, messages) == recorded


def test_frames_arrive_byte_by_byte():
    deframer = Deframer()
    frames = [frame for byte in wire(KEY) for frame in deframer.feed(bytes([byte]))]
    assert [(f.buoy_id, f.turn, f.open(KEY, NONCE)) for f in frames] == [(513, 9, message) for message in MESSAGES]


@given(st.lists(st.binary(max_size=300), min_size=5, max_size=5))
def test_noise_between_frames_costs_no_frame(noises):
    frames = (codec.encode(message, 1, 2, KEY, NONCE) for message in MESSAGES)
    assert opened(b"".join(junk + frame for junk, frame in zip(noises, frames, strict=True)), KEY) == MESSAGES


@given(st.binary(min_size=1, max_size=2000), st.integers(0, codec.MAX_FILE_BYTES), st.integers(0, 2**32))
def test_any_piece_crosses_within_its_stated_overhead(data, offset, handle):
    frame = codec.encode(Piece(handle, offset, data), 1, 2, KEY, NONCE)
    assert opened(frame, KEY) == [Piece(handle, offset, data)]
    assert len(frame) <= (len(data) + codec.piece_overhead_bytes(KEY)) * 255 / 254


@settings(derandomize=True)
@given(
    st.builds(Slice, st.integers(0, 2**32), st.integers(0, 2**36), st.binary(min_size=1), st.integers(0, 32768)),
    st.sampled_from([None, KEY]),
)
def test_any_slice_crosses_within_its_stated_overhead_and_only_for_its_own_poll(piece, key):
    frame = codec.encode(piece, 1, 2, key, NONCE)
    assert opened(frame, key) == [piece] and not opened(frame, key, b"nonce-02") and not opened(frame, bytes(32))
    assert len(frame) <= (len(piece.data) + codec.SLICE_OVERHEAD_BYTES) * 255 / 254


def test_the_largest_piece_fits_a_frame():
    piece = Piece(1 << 62, codec.MAX_FILE_BYTES, b"\xff" * codec.MAX_PIECE_BYTES)
    assert opened(codec.encode(piece, 1, 2, KEY, NONCE), KEY) == [piece]


@pytest.mark.parametrize("message", [MESSAGES[3], Slice(2, 70000, b"\0\0abc\0", 900)])
def test_no_flipped_bit_and_no_cut_gets_through(message):
    frame = codec.encode(message, 1, 2, None, NONCE)
    for place in range(1, len(frame) - 1):
        assert not opened(frame[:place] + b"\0", None)
        for bit in range(8):
            assert not opened(frame[:place] + bytes([frame[place] ^ 1 << bit]) + frame[place + 1 :], None)


@pytest.mark.parametrize(
    ("sender", "receiver", "nonce"),
    [(KEY, bytes(32), NONCE), (None, KEY, NONCE), (KEY, None, NONCE), (KEY, KEY, b"nonce-02")],
)
def test_only_the_same_key_and_nonce_open_a_frame(sender, receiver, nonce):
    assert opened(wire(sender), receiver, nonce) == []


def test_the_tag_covers_the_address():
    (frame,) = Deframer().feed(codec.encode(MESSAGES[0], 1, 2, KEY))
    assert not opened(codec.wrap(frame.content[:1] + b"\2" + frame.content[2:] + frame.tag), KEY, b"")


@pytest.mark.parametrize(
    "message",
    [
        Listing(0, (Offer(0, codec.MAX_FILE_BYTES + 1, bytes(32), b"a"),)),
        Listing(0, (Offer(0, 1, bytes(32), b"a" * 1025),)),
        Piece(0, -1, b"x"),
        Poll(NONCE, b"", 0, codec.MAX_WINDOW_MS + 1, 100, 100),
        Poll(NONCE, b"", 0, 100, 100, 0),
    ],
)
def test_fields_out_of_bounds_are_refused(message):
    assert not opened(codec.encode(message, 1, 2, None), None)


def test_a_stream_with_no_delimiter_is_not_hoarded():
    deframer = Deframer()
    for _ in range(100):
        assert deframer.feed(b"\1" * 10000) == []
    assert len(deframer._partial) <= codec.MAX_FRAME_BYTES + 1
    assert len(deframer.feed(wire(None))) == len(MESSAGES)
