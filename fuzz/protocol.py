"""Both ends of the radio protocol, against a peer that holds the fleet key and may say anything.

The input is a script of message bodies, each of which is given a valid header, tag and checksum.
"""

import hashlib
import math
import tempfile
import zlib
from pathlib import Path

import msgspec
from msgspec.structs import replace

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.inbox import Inbox
from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.radio import blocks, codec
from firmware_bridge.radio.codec import Challenge, Listing, Offer, Piece, Poll, Report
from fuzz import decoder
from fuzz.decoder import KEY, sealed
from mission_core.formats.observation import Grant
from mission_core.models.link import Modem
from onboard.collector.clock import Now
from onboard.collector.poller import Poller
from onboard.store import outgoing
from onboard.store.store import Store

SESSION, SEPARATOR = b"session1", b"\xc1\xc1"
OUTBOX = {"a": b"first file" * 40, "b": b""}
_MODEM = Modem(air_rate_bps=9600, range_m=1000)
_MEMORY_DISK = "/dev/shm" if Path("/dev/shm").is_dir() else None  # syncs would otherwise take all the time


def script(*messages: codec.Message) -> bytes:
    return SEPARATOR.join(map(decoder.line, messages))


def seeds() -> list[bytes]:
    offers = (Offer(0, 4, hashlib.sha256(b"data").digest(), b"d/a.b"), Offer(1, 0, hashlib.sha256().digest(), b"e"))
    polls = [
        Poll(b"nonce-01", b"", 0, 100, 100, 5000),
        Poll(b"nonce-02", SESSION, 1, 900, 4000, 5000, 100, 0, 9, (), (), ((1, 0, 400), (7, 5, 5))),
        Poll(b"nonce-03", SESSION, 2, 900, 4000, 5000, 100, 2, 9, (0,), (1,), ((2, 300, 400),)),
        Poll(b"nonce-04", SESSION, 3, 900, 4000, 5000, 100, 0, 9, (), (), ((1, 0, 400),), 58, 2, 100),
    ]
    answers: list[codec.Message] = [
        Challenge(SESSION, 0), Listing(0, offers), Report(90, 1, 900, 4, 2, 0, ()), Piece(0, 2, b"ta"),
        Piece(0, 0, b"da"), Report(900, 2, 90000, 4, 1, 1, (1,)), Report(0, 0, 0, 0, 0, 0, ()),
    ]  # fmt: skip
    paced = Challenge(SESSION, 0, 0, 4, 2, 0, codec.Position(1, 2, 3))
    parcel = codec.Parcel(b"parcel-1", 0, b"data", b"plan", zlib.crc32(b"data"))
    polls += [
        replace(polls[-1], counter=4, slices=True, wants=(), packed_wants=((1, 3, 400),), visit=codec.NextVisit(9, 9)),
        Poll(b"nonce-05", SESSION, 5, 900, 100, 5000, parcel=parcel),
    ]
    text, packed = OUTBOX["a"], blocks.pack(OUTBOX["a"])
    log = Offer(0, len(text), hashlib.sha256(text).digest(), b"a", 10, codec.Base(4, bytes(8), bytes(32)))
    packing: list[codec.Message] = [
        replace(paced, limits=codec.Limits(512, 64, 128, 192, 2), battery_mv=3300, air_bytes=2),
        Report(0, 0, 0, 400, 1, 0, (), 50, None, codec.Receipt(codec.ParcelState.UNFINISHED, 2)),
        Listing(0, (log,)),
        *(codec.Slice(0, at, packed[at : at + 9], len(packed)) for at in range(0, len(packed), 9)),
    ]
    reported = Report(9, 1, 9, 4, 1, 1, (), 500)
    return [script(*polls), script(*answers), script(paced, *answers[1:], reported), script(*packing)]


def _buoy(polls: list[bytes], folder: Path) -> None:
    """It stays within every budget, and destroys no file."""
    inbox, folder = Inbox(folder / "inbox"), folder / "outbox"
    folder.mkdir()
    for name, content in OUTBOX.items():
        (folder / name).write_bytes(content)
    agent = Agent(1, Outbox(folder), KEY, inbox=inbox)
    agent._session = SESSION
    for second, line in enumerate(polls):
        while agent.outbox.tend(second):
            pass
        agent.hear(frame := sealed(line, 0, b""), second)
        sent = 0
        while agent.due_s < math.inf and (answer := agent.next_frame(max(second + sent / 1e4, agent.due_s))):
            sent += len(answer)
        if sent:
            poll = codec.Deframer().feed(frame)[0].open(KEY)
            assert isinstance(poll, Poll) and sent <= poll.budget_bytes
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != "ledger"]
    assert {path.name: path.read_bytes() for path in files} == OUTBOX


def _aircraft(answers: list[bytes], folder: Path) -> None:
    """It names only files that match an announced hash, only in the buoy's folder, and goes on sending valid polls."""
    store = Store(folder / "up" / "store", lambda _: None)
    outgoing.queue(store.root, 1, "plan", b"data")
    modem = (None, _MODEM, replace(_MODEM, duty_cycle=0.01))[len(answers) % 3]
    poller = Poller(store, [1], lambda _: None, baud=57600, key=KEY, modem=modem)
    turn, nonce = 0, b""
    try:
        for second, line in enumerate([*answers, b"\0"]):
            now = Now(second, second)
            poller.grant([Grant(1, 1.0, 1e5)], now)
            while poller.tend(now):
                pass
            if asked := poller.next_poll(now):
                (frame,) = codec.Deframer().feed(codec.wrap(asked[1]))
                poll = frame.open(KEY)
                assert isinstance(poll, Poll)
                turn, nonce = frame.turn, poll.nonce
            wire = sealed(line, turn, nonce)
            poller.hear(codec.Deframer().feed(wire), len(wire), now)
            msgspec.msgpack.encode((poller.progress(1), poller.contact(1)))
    finally:
        store.close()
    for path in folder.rglob("*"):
        if path.is_file() and not str(path).startswith(f"{store.root}/."):
            assert path.is_relative_to(store.root / "1")
            assert hashlib.sha256(path.read_bytes()).digest() in b"".join(answers)


def check(data: bytes) -> None:
    lines = [line for line in data.split(SEPARATOR) if line]
    for end, to_buoy in ((_buoy, True), (_aircraft, False)):
        if own := [line for line in lines if (line[0] & 7 == 0) == to_buoy]:
            with tempfile.TemporaryDirectory(dir=_MEMORY_DISK) as folder:
                end(own, Path(folder))
