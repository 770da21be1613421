"""The real `buoyhawk fly`, run as its own process, and the PING by which the bench keeps in step with it."""

import json
import math
import os
import resource
import signal
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from firmware_bridge.mavlink.dialect import mav
from firmware_bridge.mavlink.framing import WireMessage
from hil.autopilots.relay import BENCH_ID, Relay, decode
from hil.bench.child import Child

# Only Linux shows that a process is computing. Elsewhere the bench runs slowly enough for a route to be solved.
FASTEST = math.inf if sys.platform == "linux" else 8.0

_LOOK_EVERY_S = 0.5  # of the flight
_PATIENCE_S, _NAP_S = 0.3, 2e-4  # real seconds: any longer, and the daemon would take the silence for a lost link
_ANSWER_S = 20.0  # real seconds: long enough for any busy machine


def buoyhawk_command(*words: object) -> list[object]:
    return [sys.executable, "-P", "-m", "buoyhawk", *words]


class Daemon:
    def __init__(
        self, arguments: Sequence[object], log: Path, environment: Mapping[str, str], *, breakable: bool = False
    ) -> None:
        program = [sys.executable, "-P", "-m", "hil.bench.saboteur"] if breakable else buoyhawk_command()
        self._command = [*program, "fly", *arguments, "--json"]
        self._log = log
        self._environment = environment
        self._disk_full = False
        self._idle_s = -math.inf
        self.child: Child | None = None
        self.killed = False  # by the bench

    @property
    def running(self) -> bool:
        return self.child is not None and self.child.poll() is None

    @property
    def ready(self) -> bool:
        return self.child is not None and "\nready" in "\n" + self.child.output

    @property
    def objections(self) -> list[str]:
        """Why it is not ready."""
        lines = self.child.output.splitlines() if self.child else []
        return list(dict.fromkeys(line for line in lines if line.startswith("not ready")))

    def let_solve(self, flight_s: float) -> None:
        """Hold the flight while a route is being solved on another thread."""
        if flight_s - self._idle_s < _LOOK_EVERY_S:
            return
        deadline = time.monotonic() + _PATIENCE_S
        while self.is_busy(on_the_disk_too=False):
            if time.monotonic() > deadline:
                return
            time.sleep(_NAP_S)
        self._idle_s = flight_s

    def is_busy(self, *, on_the_disk_too: bool = True) -> bool:
        """Whether any of its threads is computing."""
        states = (b"R", b"D") if on_the_disk_too else (b"R",)
        try:
            folder = f"/proc/{self.child and self.child.pid}/task"
            for thread in os.listdir(folder):
                with open(f"{folder}/{thread}/stat", "rb", buffering=0) as stat:
                    if stat.read(100).rpartition(b")")[2][1:2] in states:
                        return True
        except OSError:
            pass
        return False

    @property
    def result(self) -> dict[str, Any]:
        """The JSON that its last run ended with, if it did."""
        lines = [line for line in self.child.output.splitlines() if line.startswith("{")] if self.child else []
        return dict(json.loads(lines[-1])) if lines and lines[-1].endswith("}") else {}

    def start(self) -> None:
        self.kill()
        self.child = Child(self._command, self._log, environment=self._environment)
        self.killed = False
        if self._disk_full:
            self.fill_disk()

    def kill(self) -> None:
        if self.child:
            self.killed |= self.running
            self.child.kill()

    def break_decisions(self) -> None:
        if self.child and self.running:
            os.kill(self.child.pid, signal.SIGUSR1)

    def fill_disk(self) -> None:
        """From now on, no write to any file succeeds in this process or its successors."""
        self._disk_full = True
        if self.child and self.running and sys.platform == "linux":
            resource.prlimit(self.child.pid, resource.RLIMIT_FSIZE, (0, 0))


class Lockstep:
    """Holds the autopilot after each position report until the daemon has acted on it.

    The daemon answers a PING once it has dealt with everything before it. Until it first does, as while it starts or
    after a cut link, the bench cannot wait for it, and `in_step` is false.
    """

    def __init__(self, board: Relay, signing_key: bytes | None) -> None:
        self._board = board
        self._encoder: Any = mav.MAVLink(None, *BENCH_ID)
        signing = self._encoder.signing
        signing.secret_key = signing_key
        signing.sign_outgoing = signing_key is not None
        self._asked = self._answered = 0
        self._reported = False
        self.in_step = False
        board.said_to_companion.append(self._see_report)
        board.said_by_companion.append(self._see_answer)

    def _see_report(self, frame: WireMessage) -> None:
        if frame.message_id == mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT:
            self._reported = True
            if frame.signed:
                signing = self._encoder.signing
                signing.timestamp = max(signing.timestamp, int.from_bytes(frame.data[-12:-6], "little"))

    def _see_answer(self, frame: WireMessage) -> None:
        if frame.message_id == mav.MAVLINK_MSG_ID_PING:
            self._answered = decode(frame).seq
            self.in_step |= self._answered == self._asked

    def wait(self) -> None:
        port = self._board.companion
        if port.is_cut or not port.connected:
            self.in_step = False
        elif self._reported:
            self._reported, self._asked = False, self._asked + 1
            port.say(mav.MAVLink_ping_message(0, self._asked, 0, 0).pack(self._encoder))
            deadline = time.monotonic() + _ANSWER_S
            while self.in_step and self._answered != self._asked:
                self._board.serve(0.05)
                self.in_step = port.connected and time.monotonic() < deadline
