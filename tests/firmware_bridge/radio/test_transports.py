"""Files cross each kind of radio, and a name that is none of them is refused with its cause."""

import contextlib
import os
import select
import shutil
import socket
import threading
import tty

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.radio import kiss, xbee
from firmware_bridge.radio.stuffing import stuff, unstuff
from firmware_bridge.radio.transport import open_line
from mission_core.errors import BadInput
from tests.firmware_bridge.radio import direwolf
from tests.firmware_bridge.radio.live import collect, start_agent
from tests.firmware_bridge.radio.rig import contents, noise

FILES = {"a.bin": noise(4000), "n" * 200 + "/" + "m" * 200: b"a name longer than a packet", "\xc0": b"\xc0\xdb~}" * 50}
POINT_TO_MULTIPOINT = 0x40
EVERYONE = bytes(6) + b"\xff\xff"


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


def test_files_cross_udp(tmp_path, stack):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        url = f"udp://127.0.0.1:{probe.getsockname()[1]}"
    files = FILES | {"large": noise(200_000)}
    start_agent(stack, url, 4, tmp_path / "outbox", files)
    collect(url, tmp_path / "store", [4], 2e6)
    assert contents(tmp_path / "store" / "4") == files
    with pytest.raises(BadInput, match="already in use"):
        open_line(url, 57600, buoy=True)


@pytest.mark.skipif(not shutil.which("direwolf"), reason="Dire Wolf is not installed")
def test_files_cross_two_dire_wolf_modems(tmp_path, stack):
    aircraft, buoy = direwolf.start_pair(stack, tmp_path)
    start_agent(stack, f"kiss:{buoy}", 4, tmp_path / "outbox", FILES)
    collect(f"kiss:{aircraft}", tmp_path / "store", [4], direwolf.AIR_BPS)
    assert contents(tmp_path / "store" / "4") == FILES


def api_frame(body):
    return b"\x7e" + len(body).to_bytes(2) + body + bytes([0xFF - sum(body) % 256])


def received(source, data):
    return api_frame(b"\x90" + source + b"\xff\xfe\xc1" + data)


def xbee_network(stack, count):
    """Modules that turn Transmit Requests into Receive Packets, written from the frame tables of Digi's manual."""
    ends, sent, stop = [os.openpty() for _ in range(count)], [], threading.Event()
    addresses = {ours: b"\x00\x13\xa2\x00\x7e\x11\x7d" + bytes([n]) for n, (ours, _) in enumerate(ends)}
    for ours, theirs in ends:
        tty.setraw(theirs)
        stack.callback(os.close, ours)
        stack.callback(os.close, theirs)

    def carry():
        held = dict.fromkeys(addresses, b"")
        while not stop.is_set():
            for end in select.select(list(addresses), [], [], 0.02)[0]:
                held[end] += os.read(end, 4096)
                while len(held[end]) >= (size := int.from_bytes(held[end][1:3]) + 4):
                    frame, held[end] = held[end][:size], held[end][size:]
                    target, data = frame[5:13], frame[17:-1]
                    is_sound = frame == api_frame(b"\x10" + frame[4:-1]) and len(data) <= 256
                    sent.append((is_sound and frame[16] == POINT_TO_MULTIPOINT, target))
                    for other, address in addresses.items():
                        if other != end and target in (address, EVERYONE):
                            os.write(other, api_frame(b"\x8a\x00") + received(addresses[end], data))

    thread = threading.Thread(target=carry)
    thread.start()
    stack.callback(thread.join)
    stack.callback(stop.set)
    return [f"xbee:{os.ttyname(theirs)}" for _, theirs in ends], sent


def test_files_cross_xbees_and_only_greetings_are_broadcast(tmp_path, stack):
    ports, sent = xbee_network(stack, 3)
    for buoy_id in (1, 2):
        start_agent(stack, ports[buoy_id], buoy_id, tmp_path / str(buoy_id), FILES)
    collect(ports[0], tmp_path / "store", [1, 2], 100e3)
    assert contents(tmp_path / "store" / "1") == contents(tmp_path / "store" / "2") == FILES
    targets = [target for _, target in sent]
    assert all(valid for valid, _ in sent) and len(set(targets)) == 4 and targets.count(EVERYONE) < len(targets) / 5


@given(st.lists(st.binary(min_size=15, max_size=240), max_size=4), st.integers(1, 300))
def test_packets_survive_each_framing_however_the_stream_is_cut(packets, step):
    streams = (
        (kiss.Decoder(), b"noise" + b"".join(b"\xc0\x23\x55\xc0" + kiss.encode(packet) for packet in packets)),
        (xbee.Decoder(), b"\x7e\x7e" + b"".join(b"\x7e\0\1" + received(bytes(8), packet) for packet in packets)),
    )
    for decoder, stream in streams:
        cuts = (stream[at : at + step] for at in range(0, len(stream), step))
        assert [arrival.data for cut in cuts for arrival in decoder.feed(cut)] == packets


@pytest.mark.parametrize(
    ("data", "stuffed"),
    [
        (b"", b"\1"),
        (b"\0\x11\0", b"\1\2\x11\1"),
        (b"a" * 254, b"\xff" + b"a" * 254),
        (b"a" * 254 + b"\0", b"\xff" + b"a" * 254 + b"\1\1"),
        (b"a" * 255, b"\xff" + b"a" * 254 + b"\2a"),
    ],
    ids=["empty", "zeros", "full block", "full block then zero", "two blocks"],
)
def test_bytes_are_stuffed_as_the_standard_says(data, stuffed):
    assert stuff(data) == stuffed and unstuff(stuffed) == data
    assert unstuff(stuffed + b"\3a") is None


@pytest.mark.parametrize(
    ("radio", "cause"),
    [
        ("tcp://127.0.0.1:1", "`tcp` is not a kind of radio; give a serial port, udp://"),
        ("lora:/dev/ttyUSB0", "`lora` is not a kind of radio"),
        ("udp://127.0.0.1", "udp://HOST:PORT"),
        ("udp://127.0.0.1:70000", "udp://HOST:PORT"),
        ("udp:5000", "udp://HOST:PORT"),
        ("kiss:", "no port is named"),
        ("xbee:/dev/absent", "No such file"),
    ],
)
def test_a_radio_that_cannot_be_opened_is_named_with_the_cause(radio, cause):
    with pytest.raises(BadInput, match=cause):
        open_line(radio, 57600)
