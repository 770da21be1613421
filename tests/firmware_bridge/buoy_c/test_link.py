"""The C agent beside the Python one: under the real aircraft on the bench's modems, and given the same odd polls."""

import dataclasses
import math
import random

import msgspec
import pytest

from firmware_bridge.buoy.sleep import Schedule, Sleeper
from firmware_bridge.radio import codec
from tests.firmware_bridge.buoy_c.aircraft import Aircraft
from tests.firmware_bridge.buoy_c.binding import CALL, WRONG_KEY, Buoy, Card
from tests.firmware_bridge.radio.modem_rig import RADIOS, SIK, ModemRig, present_agent
from tests.firmware_bridge.radio.rig import KEY, contents, logger_csv, noise


class OnTheBench:
    """Stands where a rig has a Python agent and its outbox."""

    def __init__(self, library, buoy_id, folder, key):
        self.buoy, self.outbox, self.due_s = Buoy(library, Card(contents(folder)), id=buoy_id, key=key), self, 0.0
        self.buoy.settle(0)

    def tend(self, now_s):
        return False

    def hear(self, data, now_s):
        self.buoy.hear(data, math.floor(1000 * now_s + 1e-6))
        self.due_s = now_s

    def next_frame(self, now_s):
        now_ms = math.floor(1000 * now_s + 1e-6)
        while now_s >= self.due_s:
            action, data = self.buoy.step(now_ms)
            self.due_s = (now_ms + action.wait_ms) / 1000 if action.wait_ms else now_s
            if data:
                return data


def seconds_to_collect(folder, agent, payloads, modem, seed=0):
    rig = ModemRig(folder, payloads, modem, agent=agent, seed=seed)
    rig.finish(5000)
    rig.store.close()
    assert {buoy_id: rig.stored(buoy_id) for buoy_id in payloads} == payloads
    return rig.t_s


@pytest.fixture
def c_agent(library):
    return lambda *arguments: OnTheBench(library, *arguments)


@pytest.mark.parametrize("radio", RADIOS)
def test_it_is_about_as_quick_as_the_python_agent(c_agent, radio, tmp_path):
    modem = RADIOS[radio]
    size = min(int(20 * modem.stream_bytes_per_s), 60_000)
    payloads = {1: {f"day{day}.bin": noise(size, day) for day in range(3)}}
    ours, theirs = (
        seconds_to_collect(tmp_path / f"{k}", agent, payloads, modem)
        for k, agent in enumerate((c_agent, present_agent))
    )
    assert ours < 1.05 * theirs


@pytest.mark.parametrize("radio", ["SiK 64k / 57,600", "E22 2.4k / 9,600", "E32 2.4k / 9,600"])
def test_buoys_share_a_lossy_link(c_agent, radio, tmp_path):
    payloads = {k: {"log.csv": logger_csv(9000 + k), "raw.bin": noise(3000, k), "empty": b""} for k in (1, 2, 3)}
    modem = dataclasses.replace(RADIOS[radio], loss=0.2)
    assert seconds_to_collect(tmp_path, c_agent, payloads, modem) < 36_000 / modem.stream_bytes_per_s * 10


def test_a_loggers_text_takes_well_under_half_the_time(c_agent, tmp_path):
    text_s = seconds_to_collect(tmp_path / "text", c_agent, {1: {"log": logger_csv(200_000)}}, SIK)
    assert text_s < 0.45 * seconds_to_collect(tmp_path / "noise", c_agent, {1: {"log": noise(200_000)}}, SIK)


def odd_messages(count):
    """Sound polls and knocks, each with one element replaced or one byte changed."""
    draw = random.Random(2)
    poll = [b"", b"", 1, 300, 96, 5000, 256, 0, 0, [1], [2], [[0, 0, 9]], 58, 1, 0, True, [[0, 0, 9]], [5, 5]]
    poll.append([b"8 bytes!", 0, b"d", b"a", 0])
    odd = [2**bits + step for bits in (0, 6, 7, 8, 10, 11, 14, 16, 24, 32, 36, 62) for step in (-1, 0, 1)]
    odd += [-1, -200, 2**64 - 1, 14_400, 14_401, 30_000, 30_001, 7_776_000, 7_776_001, None, True, 1.0, "text"]
    odd += [b"", b"8 bytes!", b"nine byte", [], [[]], [0] * 64, [0] * 65, {1: [2]}, msgspec.msgpack.Ext(1, b"four")]
    for _ in range(count):
        kind = draw.choice([codec.Poll] * 9 + [codec.Knock])
        message = msgspec.msgpack.decode(msgspec.msgpack.encode(poll if kind is codec.Poll else [b"", 0]))
        message[0], where = draw.randbytes(8), message
        del message[draw.choice([99, draw.randint(1, 20)]) :]
        while isinstance(inner := draw.choice(where), list) and draw.random() < 0.8:
            where = inner
        at = draw.randint(0, len(where))
        where[at : at + 1] = [draw.choice(odd)] * (draw.random() < 0.8)
        body = bytearray(msgspec.msgpack.encode(message))
        for _ in range(draw.choice([0, 0, 1])):
            at = draw.randrange(len(body))
            body[at : at + draw.randint(0, 1)] = draw.randbytes(draw.randint(0, 1))
        yield codec.wrap(bytes([0x10 | codec.KINDS.index(kind), 1, 0, 0, 0]) + body)


def test_it_takes_exactly_the_messages_that_the_codec_does(library):
    taken = 0
    for frame in odd_messages(6000):
        sound = codec.Deframer().feed(frame)[0].open(None) is not None
        assert (Buoy(library, Card(max_files=1)).hear(frame, 0) == CALL) == sound, frame.hex()
        taken += sound
    assert 1000 < taken < 5000


def test_a_wrong_key_is_told_to_the_logger(library):
    poll = codec.Poll(bytes(8), b"", 0, 300, 96, 5000)
    assert Buoy(library, Card(), key=KEY).hear(codec.encode(poll, 1, 0, KEY[::-1]), 0) == WRONG_KEY


def test_a_replayed_poll_in_mid_answer_cannot_change_what_is_sent(library):
    """Its wants are held in the buffer into which calls are read."""
    data = noise(9000)
    aircraft = Aircraft(library, Card({"a": data})).boot()
    session, buoy = aircraft.greet().session, aircraft.buoy
    for counter, replayed_wants in ((1, 2), (2, 40)):
        wants = tuple((0, 300 * k, 20) for k in range(1, 26))
        poll = codec.Poll(b"nonce-01", session, counter, 30_000, 9000, 9000, wants=wants)
        buoy.hear(codec.encode(poll, 1, 0, KEY), 0)
        said = buoy.step(0)[1]
        buoy.hear(codec.encode(msgspec.structs.replace(poll, wants=((0, 999, 9),) * replayed_wants), 1, 0, KEY), 0)
        *pieces, report = [
            frame.open(KEY, poll.nonce) for frame in codec.Deframer().feed(said + b"".join(buoy.settle(0)[1]))
        ]
        sent = wants if replayed_wants == 2 else wants[:1]
        assert pieces == [codec.Piece(0, offset, data[offset : offset + 20]) for _, offset, _ in sent]
        assert report.sent_frames == len(sent)


@pytest.mark.parametrize("seed", range(12))
def test_a_logger_that_sleeps_as_long_as_it_is_told_listens_when_the_python_agent_does(library, seed):
    draw = random.Random(seed)
    every_s, listen_s = draw.choice([(0, 0), (3600, 5), (7000, 7000), (86_400, 60)])
    windows = [tuple(draw.sample(range(1440), 2)) for _ in range(draw.randint(not every_s, 2))]
    aircraft = Aircraft(
        library, Card(), wake_every_ms=1000 * every_s, listen_ms=1000 * listen_s, windows=windows
    ).boot()
    sleeper = Sleeper(Schedule(every_s, listen_s, tuple((60 * start, 60 * end) for start, end in windows)), 0)
    if seed % 4:
        sleeper.utc_offset_s = draw.randrange(2**31)
        aircraft.buoy.call("set_utc", sleeper.utc_offset_s, aircraft.buoy.clock(0))
    visit = codec.NextVisit(draw.choice([0, 90_000, 90 * 86_400 if every_s else 600]), draw.choice([0, 14_400]))
    aircraft.greet()
    aircraft.poll(visit=visit)
    sleeper.expect(visit, 0)
    now_ms = 0
    while now_ms < 1000 * max(visit.in_s + 86_400, 7.2 * 86_400):
        action, _ = aircraft.buoy.settle(now_ms)
        for at_ms in (now_ms, now_ms + (action.radio_sleep_ms or action.wait_ms) - 1):
            assert sleeper.listens((at_ms + 0.5) / 1000) == (action.radio_sleep_ms == 0), at_ms
        now_ms += action.wait_ms
