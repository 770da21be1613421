"""Starts a bench autopilot of either kind, for a bench flight or for a test of something else."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.mavlink.framing import WireMessage
from hil.autopilots.arduplane import ArduPlane, find_binary
from hil.autopilots.builtin.node import Node
from hil.autopilots.relay import Relay, SimulatedAutopilot, decode
from hil.autopilots.setup import Setup
from mission_core.errors import FellShort
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Mission
from mission_core.models.quantities import Point
from mission_core.models.wind import Wind, wind_speed_and_bearing

BUILTIN = "builtin"

_BOOT_LIMIT_S = 300.0
_BOOT_SPEEDUP = 1000.0
_STORAGE_DELAY_S = 1.0


class BuiltIn(Node):
    keeps_own_time, system = False, 1
    send = Node.receive
    advance = Node.step

    def take_output(self) -> tuple[bytes, bytes]:
        return self.channels[0].take_output(), self.channels[1].take_output()


@contextmanager
def started(kind: str, setup: Setup, folder: Path) -> Iterator[SimulatedAutopilot]:
    """`kind` is BUILTIN, or the path of an ArduPlane SITL binary, which keeps its files in `folder`."""
    if kind == BUILTIN:
        yield BuiltIn(replace(setup, storage_delay_s=_STORAGE_DELAY_S), setup.boot_unix_s())
    else:
        with closing(ArduPlane(find_binary(kind), setup, folder)) as autopilot:
            yield autopilot


def boot(board: Relay) -> None:
    """Run an autopilot that the bench started until it knows where it is, and reports that ten times a second."""
    located = False

    def watch(frame: WireMessage) -> None:
        nonlocal located
        if frame.message_id == mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT:
            located = bool(decode(frame).flags & mav.EKF_POS_HORIZ_ABS)

    board.said_to_ground.append(watch)
    board.speedup = _BOOT_SPEEDUP
    while not located or board.time_s < _STORAGE_DELAY_S:
        board.advance()
        if board.time_s > _BOOT_LIMIT_S:
            raise FellShort(f"the autopilot had no position {_BOOT_LIMIT_S:.0f} s after it started")
    board.said_to_ground.remove(watch)
    board.ask_for(mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, 10)


class RunningAutopilot:
    """`url` is the companion computer's port and `ground_url` the ground station's. Each takes many clients."""

    def __init__(self, board: Relay) -> None:
        self.board = board
        self.url = board.companion.url
        self.ground_url = board.ground.url

    @property
    def time_s(self) -> float:
        return self.board.time_s


@contextmanager
def running_autopilot(
    kind: str,
    origin: Origin,
    home_m: Point,
    wind_mps: Point,
    *,
    speedup: float,
    folder: Path,
    mission: Mission | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Iterator[RunningAutopilot]:
    """An autopilot on the ground at `home_m`, running by itself in a steady wind that blows toward `wind_mps`.

    Its limits and battery suit `mission`, if one is given; `parameters` changes any of them.
    """
    speed_mps, from_deg = wind_speed_and_bearing(wind_mps)
    wind = Wind(speed_mps=speed_mps, from_deg=from_deg)
    setup = Setup.of(mission, wind, 0, parameters) if mission else Setup(origin, home_m, wind, changes=parameters or {})
    with ExitStack() as stack:
        board = stack.enter_context(closing(Relay(stack.enter_context(started(kind, setup, folder)))))
        boot(board)
        board.speedup, stop = speedup, threading.Event()

        def run() -> None:
            while not stop.is_set():
                board.advance()

        thread = threading.Thread(target=run, name="autopilot", daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield RunningAutopilot(board)
