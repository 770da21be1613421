"""Writes the conformance vectors: the polls below, with what the Python agent answers.

Run from the checkout: python -m tests.firmware_bridge.buoy.make_vectors
Released buoys are held to the file, so only add cases, and read the `means` of each new step against docs/radio.md.
"""

import json
import random
import tempfile
import zlib
from pathlib import Path

import msgspec

from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import Knock, NextVisit, Parcel, Poll
from tests.firmware_bridge.buoy.vectors import VECTORS, PythonBuoy, begin, key_of, prepare
from tests.firmware_bridge.radio.rig import KEY, logger_csv, noise

ID, SESSION, LATER_SESSION = 513, bytes([200, 16, 128, 3, 255, 0, 77, 64]), b"session2"
FILES = {"empty": b"", "one": b"\0", "a.bin": noise(300, 1), "b.bin": noise(1500, 2)}
HOUR_S, DAY_S = 3600, 86400


def _hex(files):
    return {str(name): data.hex() for name, data in files.items()}


def _told(message):
    if isinstance(message, codec.Slice | codec.Piece):
        return f"{type(message).__name__}({message.handle}, {message.offset}, {len(message.data)} bytes)"
    if isinstance(message, codec.Listing):
        offers = [(o.handle, o.size_bytes, o.name.decode(), o.base and o.base.size_bytes) for o in message.offers]
        return f"Listing({message.first}, {offers})"
    return type(message).__name__ + json.dumps(msgspec.to_builtins(message))


class Script:
    def __init__(self, name, files=FILES, key=KEY, **settings):
        usual = {"has_inbox": False, "battery_mv": None, "position": None, "schedule": None, "utc_s": None}
        self.case = {"name": name, "id": ID, "key": key and key.hex(), "session": SESSION.hex()} | usual | settings
        self.case |= {"files": _hex(files), "steps": []}
        self.key, self.session, self.t_ms, self.count = key, SESSION, 0, 0
        self._random = random.Random(name)

    def step(self, after_s=1, **fields):
        self.t_ms += round(1000 * after_s)
        self.case["steps"].append({"t_ms": self.t_ms, **fields})

    def frame(self, message, buoy_id=ID, **key):
        return codec.encode(message, buoy_id, 0x1FE + self.count, key.get("key", self.key))

    def message(self, **fields):
        self.count += 1
        usual = {"session": self.session, "counter": self.count, "window_ms": 30_000, "budget_bytes": 8000}
        return Poll(**{"nonce": self._random.randbytes(8), "bytes_per_s": 5000} | usual | fields)

    def hear(self, data, after_s=1, **checks):
        self.step(after_s, hear=data.hex(), **checks)
        return data

    def poll(self, after_s=1, **fields):
        return self.hear(self.frame(self.message(**fields)), after_s)

    def greet(self, after_s=1, budget_bytes=96):
        return self.poll(after_s, session=b"", counter=0, window_ms=300, budget_bytes=budget_bytes)

    def restart(self):
        self.session = LATER_SESSION
        self.step(10, restart=self.session.hex())

    def put(self, files):
        self.step(200, put=_hex(files))
        self.t_ms += 10_000

    def listens(self, *times_s):
        for time_s in times_s:
            self.step(time_s - self.t_ms / 1000, listens=None)

    def answered(self):
        with tempfile.TemporaryDirectory() as folder:
            buoy = begin(self.case, PythonBuoy, Path(folder))
            for step in self.case["steps"]:
                prepare(step, buoy, Path(folder))
                if "hear" in step and "inflates" not in step:
                    self._answer(step, buoy)
                if "listens" in step:
                    step["listens"] = buoy.listens(step["t_ms"])
        return self.case

    def _answer(self, step, buoy):
        writes = buoy.answer(heard := bytes.fromhex(step["hear"]), step["t_ms"])
        step["say"] = (said := b"".join(data for _, data in writes)).hex()
        if writes and writes[-1][0] > step["t_ms"] + 1:
            step["first_ms"] = round(writes[0][0])
            step["last_ms"] = step["t_ms"] + int(0.95 * (writes[-1][0] - step["t_ms"]))
        asked = [message for frame in codec.Deframer().feed(heard) if (message := frame.unverified())]
        nonce = asked[-1].nonce if asked else b""
        messages = [frame.open(key_of(self.case), nonce) for frame in codec.Deframer().feed(said)]
        step["means"] = "; ".join(map(_told, messages)) or "silence"


def visit(name, key, **asked):
    script = Script(name, key=key, battery_mv=12_640, position=[637_250_000, -86_200_000])
    script.greet()
    script.poll(list_count=8, wants=((0, 0, 400), (1, 0, 400), (2, 0, 400)), **asked)
    script.poll(list_from=4, list_count=8, stored=(0, 1, 2), wants=((3, 0, 700), (3, 1400, 9999)), **asked)
    script.poll(wants=((2, 0, 10), (3, 700, 700), (9, 0, 10)), piece_bytes=16384, **asked)
    script.poll(stored=(3, 3, 77))
    script.greet(700)
    return script


def scripts():
    yield visit("a keyed visit in pieces", KEY)
    yield visit("an open visit in pieces", None)
    yield visit("a keyed visit in slices", KEY, slices=True)
    yield visit("an open visit in slices", None, slices=True)

    yield (script := Script("an empty outbox", {}))
    script.greet()
    script.poll(list_count=8)

    yield (script := Script("paced frames end where packets do"))
    for packet_bytes, frame_packets in ((58, 1), (58, 3), (240, 1), (252, 2), (252, 8)):
        paced = {"packet_bytes": packet_bytes, "frame_packets": frame_packets, "bytes_per_s": 1000, "slices": True}
        script.poll(40, list_count=4, wants=((2, 0, 300), (3, 100, 1000)), **paced)

    yield (script := Script("budgets", position=[1, -1], battery_mv=3300))
    for budget_bytes in (66, 50, 20):
        script.greet(budget_bytes=budget_bytes)
    for budget_bytes in (700, 120, 40, 0):
        script.poll(budget_bytes=budget_bytes, wants=((3, 0, 1500),), slices=True)

    yield (script := Script("strangers, replays and noise get nothing"))
    script.hear(script.frame(script.message(), key=None))
    script.hear(script.frame(script.message(), key=bytes(32)))
    script.hear(script.frame(script.message(), ID + 1))
    script.hear(script.greet())
    script.hear(script.poll(wants=((1, 0, 1),)))
    script.poll(counter=1, stored=(1,))
    script.hear(script.frame(script.message())[:-2] + b"\1\0")
    script.hear(noise(900) + script.frame(script.message(list_count=1)))
    script.poll(window_ms=30_001)
    script.poll(wants=((2**35, 2**35, 2**35),) * 20)
    script.poll(session=b"another!")

    yield (script := Script("a restart keeps what was stored, and ends the session"))
    old = script.poll(stored=(2,))
    script.put({})
    script.restart()
    script.hear(old)
    script.poll(list_count=8)

    yield (script := Script("a file that fails its hash is offered again", {"a.bin": noise(300)}))
    script.poll(mismatched=(0,))
    script.put({})
    script.poll(list_count=8, wants=((0, 0, 9),))

    for name, grown in (("has a base", noise(2000) + b"tail"), ("that begins otherwise has none", noise(2004, 1))):
        yield (script := Script(f"a longer log {name}", {"log.bin": noise(2000)}))
        script.poll(stored=(0,))
        script.put({"log.bin": grown})
        script.restart()
        script.greet()
        script.poll(list_count=8, wants=((0, 2000, 4),), slices=True)

    files = {"log.csv": logger_csv(4096) + noise(2048) + logger_csv(700), "noise": noise(2500)}
    for name, paced in (("unpaced", {}), ("paced", {"packet_bytes": 240})):
        yield (script := Script(f"packed blocks, {name}", files))
        poll = script.message(slices=True, packed_wants=((0, 0, 2500), (1, 0, 8192)), budget_bytes=12_000, **paced)
        script.hear(script.frame(poll), inflates=_hex({0: files["noise"], 1: files["log.csv"]}))

    data, other = noise(400), b"every = 600\n"
    parts = [Parcel(b"parcel-1", 0, data[:200]), Parcel(b"parcel-1", 200, data[200:], b"plan.txt", zlib.crc32(data))]
    yield (script := Script("a parcel arrives whole and once", {}, has_inbox=True))
    script.greet()
    for part in (1, 0, 0):
        script.poll(parcel=parts[part])
    script.step(inbox={})
    script.restart()
    for part in (1, 0, 1):
        script.poll(parcel=parts[part])
    script.step(inbox=_hex({"plan.txt": data}), taken=True)
    script.poll(parcel=parts[1])
    script.restart()
    script.poll(parcel=parts[0])
    script.step(inbox={})
    for parcel_id, content in ((b"parcel-2", b""), (b"parcel-3", other)):
        script.poll(parcel=Parcel(parcel_id, 0, content, b"plan.txt", zlib.crc32(content)))
        script.step(inbox=_hex({"plan.txt": content}))

    yield (script := Script("bad parcels", {}, has_inbox=True))
    for name in (b"../up", b".hidden", b"", b"n" * 65):
        script.poll(parcel=Parcel(b"parcel-1", 0, other, name, zlib.crc32(other)))
    script.poll(parcel=Parcel(b"parcel-1", 4090, other))
    script.poll(parcel=Parcel(b"parcel-1", 0, other, b"a.txt", 1))
    script.step(inbox={})

    for name, settings in (("key", {"key": None, "has_inbox": True}), ("inbox", {})):
        yield (script := Script(f"no parcel with no {name}", {}, **settings))
        script.greet()
        script.poll(parcel=Parcel(b"parcel-1", 0, other, b"a.txt", zlib.crc32(other)))
        script.step(inbox={})

    yield (script := Script("knocks", {}))
    script.hear(script.frame(Knock(b"nonce-01", 0), ID + 1))
    for place in range(18):
        script.hear(script.frame(Knock(bytes([place]) * 8, 1000), key=bytes(32) if place % 2 else None), 2)
    script.hear(script.frame(Knock(b"nonce-02", 30_000)))
    script.hear(script.frame(Knock(b"nonce-03", 0), key=None), 600)

    every = {"wake_every_s": 120, "listen_s": 2, "awake": []}
    yield (script := Script("a sleeping radio", {}, schedule=every))
    script.listens(19, 21, 119, 121, 123, 240.5)
    script.hear(script.frame(script.message(), ID + 1), 0.5)
    script.listens(260, 262, 360.5)
    script.hear(script.frame(script.message(), key=bytes(32)), 0.5)
    script.listens(363, 480.5)
    script.poll(0.5, visit=NextVisit(DAY_S, HOUR_S))
    script.listens(502, 601, 603, *(481 + DAY_S + s for s in (-12, -6, 1800, HOUR_S + 6, HOUR_S + 12)))

    windows = {"wake_every_s": 0, "listen_s": 0, "awake": [[9 * HOUR_S, 10 * HOUR_S], [23 * HOUR_S, HOUR_S]]}
    yield (script := Script("daily windows, until it is forgotten", {}, schedule=windows, utc_s=1_800_000_000))
    script.listens(121, *(hours * HOUR_S + 61 for hours in (1, 2, 14, 15, 16, 17, 25)))
    script.listens(6 * DAY_S + 1, 7 * DAY_S + 121, 7 * DAY_S + 123)

    yield (script := Script("daily windows, until a visit is missed", {}, schedule=windows, utc_s=1_800_000_000))
    script.poll(visit=NextVisit(600, 60))
    script.listens(121, 630, 700, 721, 723)

    yield (script := Script("daily windows with no clock", {}, schedule=windows | {"wake_every_s": 60, "listen_s": 4}))
    script.listens(59, 63, 65, 5 * HOUR_S + 1)


if __name__ == "__main__":
    answered = [script.answered() for script in list(scripts())]
    VECTORS.write_text(json.dumps({"version": 1, "cases": answered}, indent=1) + "\n")
