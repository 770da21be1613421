"""The conformance vectors, and how any agent is held to them. `make_vectors.py` writes the file.

A case gives a buoy's settings and outbox, then steps in order of time `t_ms`. Bytes are in hexadecimal. A step has:

    put       files that the logger writes whole into the outbox; the agent then has 10 s to look at them
    restart   the session with which it starts again, its files as it left them
    hear      bytes from the radio. `say` is all that it must write in answer, and `first_ms` and `last_ms` when
              its first write must come and the earliest that its last may. `means` is only for the reader.
    inflates  with `hear`, in place of `say`: the file, by handle, that the answer's Slices must make up, some packed
    inbox     every file that its inbox must hold; `taken` then has the logger remove them
    listens   whether its radio must be on

An agent under test has `LIMITS`, and numbers its handles from 0 in order of size and name.
"""

import json
import math
import zlib
from pathlib import Path
from typing import Any, Protocol

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.inbox import Inbox
from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.buoy.sleep import Schedule, Sleeper
from firmware_bridge.radio import codec
from tests.support import FIXTURES

VECTORS = FIXTURES / "formats" / "radio_vectors.json"
LIMITS = codec.Limits(block_bytes=2048, inbox_bytes=4096, frame_bytes=512, poll_bytes=344, open_files=16)


class Buoy(Protocol):
    """Made from a case, an outbox and an inbox. It has not yet started."""

    def start(self, session: bytes, t_ms: int) -> None:
        """With the case's `id`, `key`, `has_inbox`, `battery_mv`, `schedule`, and `position` and `utc_s` at 0 ms."""

    def settle(self, t_ms: int) -> None:
        """Do all the work that is due on the outbox."""

    def answer(self, heard: bytes, t_ms: int) -> list[tuple[float, bytes]]:
        """Each write and its time, until it has no more to say. Time moves only when it asks to wait."""

    def listens(self, t_ms: int) -> bool: ...


class PythonBuoy:
    def __init__(self, case: dict[str, Any], outbox: Path, inbox: Path) -> None:
        self.case, self.outbox, self.inbox = case, outbox, inbox

    def start(self, session: bytes, t_ms: int) -> None:
        case, sleeper = self.case, None
        if schedule := case["schedule"]:
            windows = tuple(map(tuple, schedule["awake"]))
            sleeper = Sleeper(Schedule(schedule["wake_every_s"], schedule["listen_s"], windows), t_ms / 1000)
            sleeper.utc_offset_s = case["utc_s"]
        inbox = Inbox(self.inbox, LIMITS.inbox_bytes) if case["has_inbox"] else None
        self.agent = Agent(case["id"], Outbox(self.outbox, limits=LIMITS), key_of(case), inbox=inbox, sleeper=sleeper)
        self.agent._session = session
        self.agent.battery_mv = case["battery_mv"]
        if case["position"]:
            self.agent.locate(case["position"][0] / 1e7, case["position"][1] / 1e7, 0.0)

    def settle(self, t_ms: int) -> None:
        while self.agent.outbox.tend(t_ms / 1000):
            pass

    def answer(self, heard: bytes, t_ms: int) -> list[tuple[float, bytes]]:
        writes, now_s = [], t_ms / 1000
        self.agent.hear(heard, now_s)
        while self.agent.due_s < math.inf:
            now_s = max(now_s, self.agent.due_s)
            if data := self.agent.next_frame(now_s):
                writes.append((1000 * now_s, data))
        return writes

    def listens(self, t_ms: int) -> bool:
        return self.agent.is_awake(t_ms / 1000)


def cases() -> list[dict[str, Any]]:
    return json.loads(VECTORS.read_text())["cases"]


def key_of(case: dict[str, Any]) -> bytes | None:
    return case["key"] and bytes.fromhex(case["key"])


def _put(folder: Path, files: dict[str, str]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(bytes.fromhex(data))


def begin(case: dict[str, Any], kind: Any, folder: Path) -> Buoy:
    for name in ("outbox", "inbox"):
        (folder / name).mkdir()
    _put(folder / "outbox", case["files"])
    buoy: Buoy = kind(case, folder / "outbox", folder / "inbox")
    buoy.start(bytes.fromhex(case["session"]), 0)
    buoy.settle(0)
    return buoy


def prepare(step: dict[str, Any], buoy: Buoy, folder: Path) -> None:
    """What a step does to the buoy before anything is asked of it."""
    if "restart" in step:
        buoy.start(bytes.fromhex(step["restart"]), step["t_ms"])
        buoy.settle(step["t_ms"])
    if "put" in step:
        buoy.settle(step["t_ms"])
        _put(folder / "outbox", step["put"])
        for later_ms in (5000, 10_000):
            buoy.settle(step["t_ms"] + later_ms)


def _inflated(said: bytes, heard: bytes, key: bytes | None) -> dict[str, str]:
    """Read with nothing of the aircraft's but the codec."""
    poll = codec.Deframer().feed(heard)[0].open(key)
    *slices, report = frames = codec.Deframer().feed(said)
    assert report.kind is codec.Report and all(frame.wire_bytes <= LIMITS.frame_bytes for frame in frames)
    assert len(said) <= poll.budget_bytes
    files: dict[int, bytes] = {}
    block, any_packed = b"", False
    for frame in slices:
        handle, offset, data, packed_bytes = frame.open(key, poll.nonce)
        assert offset == len(files.setdefault(handle, b"")) + len(block)
        block += data
        if len(block) == packed_bytes:
            assert (
                offset + len(data) - packed_bytes == len(files[handle]) and not len(files[handle]) % LIMITS.block_bytes
            )
            block, any_packed = zlib.decompress(block, -15), True
            assert packed_bytes < len(block) <= LIMITS.block_bytes
        elif packed_bytes:
            continue
        files[handle] += block
        block = b""
    assert any_packed and not block
    return {str(handle): data.hex() for handle, data in files.items()}


def hold(case: dict[str, Any], kind: Any, folder: Path) -> None:
    """Raises AssertionError at the first step in which a `kind` of Buoy departs from the case."""
    buoy = begin(case, kind, folder)
    for number, step in enumerate(case["steps"]):
        where = f"step {number}: {step.get('means', '')}"
        prepare(step, buoy, folder)
        if "hear" in step:
            writes = buoy.answer(heard := bytes.fromhex(step["hear"]), step["t_ms"])
            said = b"".join(data for _, data in writes)
            if "inflates" in step:
                assert _inflated(said, heard, key_of(case)) == step["inflates"], where
            else:
                assert said.hex() == step["say"], where
            if "first_ms" in step:
                assert abs(writes[0][0] - step["first_ms"]) <= 1 and writes[-1][0] >= step["last_ms"], where
        if "inbox" in step:
            files = [path for path in (folder / "inbox").iterdir() if not path.name.startswith(".")]
            assert {path.name: path.read_bytes().hex() for path in files} == step["inbox"], where
            for path in files if step.get("taken") else ():
                path.unlink()
        if "listens" in step:
            assert buoy.listens(step["t_ms"]) == step["listens"], where
