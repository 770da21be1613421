"""`buoyhawk-buoy` as a user runs it, on a pseudo-terminal, against the real commands."""

import contextlib
import os
import select
import shutil
import signal
import socket
import subprocess
import threading
import time
import tty

import pytest
from digi.xbee.models.address import XBee16BitAddress, XBee64BitAddress
from digi.xbee.packets.common import ReceivePacket

from firmware_bridge.buoy.position import Tracker
from firmware_bridge.radio import codec, kiss, xbee
from tests.firmware_bridge.radio.rig import KEY, contents, fill, logger_csv, noise
from tests.support import buoyhawk, buoyhawk_json

FILES = {"log.csv": logger_csv(30_000), "a/b/ø raw.bin": noise(9000), "empty": b"", "n" * 255 + "/" + "m" * 255: b"x"}


def eventually(condition):
    end_s = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < end_s
        time.sleep(0.02)
    return result


class Pier:
    """A buoy's folders and key, and a terminal for its radio, whose far end is `radio`."""

    def __init__(self, program, folder, stack):
        self.program, self.folder, self._stack = program, folder, stack
        self.outbox, self.key = fill(folder / "outbox", {}), folder / "fleet.key"
        self.key.write_text(f"\ufeff# the fleet's\r\n{KEY.hex().upper()}\r\n")
        self.radio, self.port = self.terminal()

    def terminal(self):
        ends = os.openpty()
        tty.setraw(ends[1])
        for end in ends:
            self._stack.callback(os.close, end)
        return ends[0], os.ttyname(ends[1])

    def command(self, *flags):
        usual = ["--id", 3, "--outbox", self.outbox, "--radio", self.port, "--key", self.key]
        return list(map(str, [self.program, "buoy", *usual, *flags]))

    def start(self, *flags):
        with open(self.folder / "log", "w") as log:
            process = self._stack.enter_context(subprocess.Popen(self.command(*flags), stderr=log))
        self._stack.callback(process.kill)
        eventually(lambda: "ready: buoy 3" in self.log() or process.poll() is not None)
        assert process.poll() is None, self.log()
        return process

    def log(self):
        return (self.folder / "log").read_text()

    def cable(self):
        """A second port, joined to the radio."""
        other, port = self.terminal()
        stop = threading.Event()

        def carry():
            while not stop.is_set():
                for end in select.select([self.radio, other], [], [], 0.05)[0]:
                    os.write(self.radio + other - end, os.read(end, 4096))

        thread = threading.Thread(target=carry)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(stop.set)
        return port

    def collect(self, radio):
        flags = ["--id", 3, "--key", self.key, "--store", self.folder / "store", "--time-limit", 200]
        return buoyhawk_json("collect", "--radio", radio, "--radio-baud", 921_600, *flags)["buoys"][0]

    def greet(self, encode=bytes, decode=bytes, key=KEY):
        """The Challenge, or None after a second."""
        poll, deframer = codec.Poll(os.urandom(8), b"", 0, 30_000, 200, 5000), codec.Deframer()
        os.write(self.radio, encode(codec.encode(poll, 3, 0, key)))
        while select.select([self.radio], [], [], 1)[0]:
            for frame in deframer.feed(decode(os.read(self.radio, 4096))):
                if challenge := frame.open(key, poll.nonce):
                    return challenge


@pytest.fixture
def pier(program, tmp_path):
    with contextlib.ExitStack() as stack:
        yield Pier(program, tmp_path, stack)


def test_files_go_out_a_parcel_comes_in_and_what_is_appended_while_it_is_down_follows(pier, tmp_path):
    fill(pier.outbox, FILES)
    (pier.outbox / "link").symlink_to(pier.key)
    os.mkfifo(pier.outbox / "pipe")
    fill(tmp_path, {"volts": b"3.1\r\n12,64 V\r\n", "plan.txt": noise(900)})
    inbox, cable = fill(tmp_path / "inbox", {}), pier.cable()
    assert buoyhawk("send", tmp_path / "plan.txt", "--id", 3, "--store", tmp_path / "store").returncode == 0
    with open(pier.outbox / "log.csv", "ab") as logger:
        process = pier.start("--inbox", inbox, "--battery", tmp_path / "volts")
        row = pier.collect(cable)
        assert contents(tmp_path / "store" / "3") == FILES
        assert (row["battery_v"], contents(inbox)) == (12.64, {"plan.txt": noise(900)})
        eventually(lambda: contents(pier.outbox / ".delivered") == FILES)
        process.terminate()
        assert process.wait() == 0
        assert "link: not sent" in pier.log() and "pipe: not sent" in pier.log()
        logger.write(b"one more line\n")
    shutil.copytree(pier.outbox, tmp_path / "card", ignore=shutil.ignore_patterns("link", "pipe"))  # with new inodes
    pier.start("--outbox", tmp_path / "card")
    assert pier.collect(cable)["received_bytes"] == len(b"one more line\n")
    assert FILES["log.csv"] + b"one more line\n" in contents(tmp_path / "store" / "3").values()


def test_an_outbox_of_the_python_agent_is_served_as_it_was_left(pier):
    fill(pier.outbox, {".delivered/old": b"old", ".delivered/new": b"an older one", "new": b"new"})
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        url = f"udp://127.0.0.1:{free.getsockname()[1]}"
    pier.start("--radio", url)
    pier.collect(url)
    assert contents(pier.folder / "store" / "3") == {"new": b"new"}
    eventually(lambda: contents(pier.outbox / ".delivered") == {"old": b"old", "new": b"an older one", "new~2": b"new"})


def test_a_file_that_is_added_later_is_offered(pier):
    pier.start()
    fill(pier.outbox, {"late": b"12345"})
    eventually(lambda: (challenge := pier.greet()) and challenge.backlog_bytes == 5)


def test_kiss(pier):
    fill(pier.outbox, {"a": bytes(0xC0DB)})
    pier.start("--radio", f"kiss:{pier.port}")
    decoder = kiss.Decoder()
    challenge = eventually(lambda: pier.greet(kiss.encode, lambda data: b"".join(a.data for a in decoder.feed(data))))
    assert challenge.backlog_bytes == 0xC0DB


def test_an_xbee_answers_the_aircraft_alone(pier):
    pier.start("--radio", f"xbee:{pier.port}")
    address, said = b"\0\x13\xa2\0\x7e\x11\x22\x33", bytearray()

    def received(data):
        source = XBee64BitAddress(bytearray(address))
        return b"\x7e\0" + ReceivePacket(source, XBee16BitAddress.UNKNOWN_ADDRESS, 0, bytearray(data)).output()

    def sent(data):
        said[:] = data
        return data[17:-1]

    eventually(lambda: pier.greet(received, sent))
    assert said == xbee.encode(bytes(said[17:-1]), address)


def sentence(body):
    checksum = 0
    for byte in body.encode():
        checksum ^= byte
    return f"${body}*{checksum:02X}\r\n".encode()


@pytest.mark.parametrize(
    "text",
    [
        sentence("GNRMC,120000.00,A,6343.50000,N,00837.20001,W,0.0,0.0,010168,,,A"),
        b"noise$GP" + sentence("GPGGA,120000,3352.1234,S,17959.9999,E,2,08,0.9,1.0,M,46.9,M,,"),
        sentence("GPGLL,0000.0100,S,00000.0100,W,120000,A,D"),
        sentence("GPRMC,120000.00,V,6343.5,N,00837.2,E,0.0,0.0,010168,,,A"),
        sentence("GPRMC,120000.00,A,6343.5,N,00837.2,E,0.0,0.0,010168,,,E"),
        sentence("GPRMC,120000.00,A,6343.5,,00837.2,E,0.0,0.0,010168,,,A"),
        sentence("GPRMC,120000.00,A,6343.5,N,00837.2,E,0.0,0.0,010120,,,A"),
        sentence("GPGGA,120000,6343.5,N,00837.2,E,6,08,0.9,1.0,M,46.9,M,,"),
        sentence("GPGLL,9100.0,N,00837.2,E,120000,A,A"),
        sentence("GPGLL,6343.5,N,00837.2,E,120000,A,A").replace(b"43.5", b"43.6"),
    ],
    ids=["RMC", "GGA", "GLL", "void", "estimated", "no hemisphere", "old", "reckoned", "off the Earth", "damaged"],
)
def test_it_believes_the_fixes_that_the_python_agent_does(pier, text):
    fix = Tracker().feed(text, time.time())
    pier.start("--gps", fill(pier.folder, {"nmea": text}) / "nmea")
    position = eventually(pier.greet).position
    expected = (round(fix[0] * 1e7), round(fix[1] * 1e7)) if fix and fix[2] < 600 else None
    assert (position and (position.lat_e7, position.lon_e7)) == expected


def test_a_receivers_port_is_followed_and_a_missing_battery_file_is_only_logged(pier):
    receiver, port = pier.terminal()
    pier.start("--gps", port, "--battery", pier.folder / "none")
    for second, minutes in enumerate((30, 36)):
        os.write(receiver, sentence(f"GPGLL,63{minutes}.0,N,00830.0,E,12000{second},A,A"))
        wanted = 630_000_000 + minutes * 10**7 // 60
        eventually(lambda e7=wanted: (said := pier.greet()) and said.position and said.position.lat_e7 == e7)
    assert pier.log().count("no battery voltage: No such file") == 1


def test_a_wrong_key_is_logged_and_a_lost_radio_is_opened_again(pier):
    link = pier.folder / "radio"
    ends = os.openpty()
    link.symlink_to(os.ttyname(ends[1]))
    process = pier.start("--radio", link)
    link.unlink()
    for end in ends:
        os.close(end)
    eventually(lambda: "radio lost" in pier.log())
    link.symlink_to(pier.port)
    assert eventually(pier.greet).backlog_files == 0
    assert pier.greet(key=KEY[::-1]) is None
    eventually(lambda: "do not have the same fleet key" in pier.log())
    process.send_signal(signal.SIGINT)
    assert process.wait() == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--id 65535", "--id: `65535` is not a whole number from 0 to 65534"),
        ("--id=3x", "is not a whole number"),
        ("--radio-baud 0", "--radio-baud"),
        ("--gps", "--gps needs a value"),
        ("--keep-free-mb 5", "no such option: --keep-free-mb"),
        ("--outbox nowhere", "nowhere: the outbox is not a folder"),
        ("--inbox fleet.key", "the inbox is not a folder"),
        ("--inbox outbox", "is in the outbox"),
        ("--key nowhere", "nowhere: No such file"),
        ("--key short", "short: not a key file"),
        ("--key zeros", "one byte repeated"),
        ("--radio nowhere", "nowhere: cannot open the radio: No such file"),
        ("--radio short", "it is not a serial port"),
        ("--radio loop://", "give a serial port, kiss:PORT"),
        ("--radio udp://127.0.0.1", "write it as udp://HOST:PORT"),
        ("--gps outbox", "--gps needs the receiver's serial port"),
        ("--gps PORT", "is the radio's port"),
        ("--wake-every 120", "--wake-every and --listen go together"),
        ("--wake-every 1 --listen 2", "--listen must not be longer"),
        ("--wake-every nan --listen 2", "not a number of seconds"),
        ("--awake 09:00-09:60", "daily windows in UTC"),
        ("--awake 09:00-09:30,", "daily windows in UTC"),
    ],
)
def test_bad_input_is_named(pier, flags, cause):
    fill(pier.folder, {"short": KEY.hex()[1:].encode(), "zeros": b"0" * 64})
    command = pier.command(*flags.replace("PORT", pier.port).split())
    result = subprocess.run(command, capture_output=True, text=True, cwd=pier.folder, timeout=120)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr and KEY.hex()[1:] not in result.stderr


def test_a_second_agent_is_refused_the_radio_and_the_outbox(pier):
    pier.start("--wake-every", 120, "--listen", 0.5, "--awake", "23:00-01:00, 9:00-24:00")
    for flags, cause in (((), "another program is using it"), (("--radio", pier.terminal()[1]), "another agent")):
        assert cause in subprocess.run(pier.command(*flags), capture_output=True, text=True, timeout=120).stderr
