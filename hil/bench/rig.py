"""The bench's parts, put together, and the one loop that lets time pass for all of them."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.ardupilot.modes import mode_number
from firmware_bridge.mavlink.dialect import mav
from hil.autopilots.relay import Relay
from hil.bench.battery import AttachedBattery, SitlBattery
from hil.bench.daemon import FASTEST, Daemon, Lockstep
from hil.bench.sitl_wind import SitlWind
from hil.bench.wall_clock import WallClock
from hil.procedure.testbed import DaemonState, Script, Testbed
from hil.scoring.true_flight import TrueFlight
from hil.world.modems import Modems
from hil.world.pack import Pack
from hil.world.payload import holds_files
from mission_core.errors import FellShort
from mission_core.formats.telecommand import Telecommand
from mission_core.mission.mission import Mission
from mission_core.models.quantities import Point

_POLL_WAIT_S = 0.5
_LOOK_EVERY = 5  # samples
_DAEMON_SILENCE_S = 90.0
_AUTOPILOT_SILENCE_S = 30.0


@dataclass(eq=False)
class Rig(Testbed):
    mission: Mission
    board: Relay
    witness: TrueFlight
    modems: Modems
    outboxes: dict[int, Path]
    pack: Pack
    battery: SitlBattery | AttachedBattery | None  # None when the autopilot drains the pack itself
    wind: SitlWind | None  # None when the autopilot finds the wind itself
    lockstep: Lockstep
    daemon: Daemon | None  # None when someone else runs it
    wall_clock: WallClock | None
    speedup: float

    def __post_init__(self) -> None:
        super().__init__(self.mission, self.witness, self.pack, self.modems)
        self.board.companion.on_the_way = self.tampering.frame
        self._slowed = 0
        self._waiting = list(self.outboxes.values())  # those not yet seen empty
        self._sampled_at = self._in_step_at = time.monotonic()

    @contextlib.contextmanager
    def in_real_time(self) -> Iterator[None]:
        self._slowed += 1
        try:
            yield
        finally:
            self._slowed -= 1

    def step(self) -> None:
        before = self.witness.now
        self._keep_pace()
        self.board.advance()
        self.lockstep.wait()
        if self.daemon and self.lockstep.in_step and not self.board.autopilot.keeps_own_time and self.witness.track:
            self.daemon.let_solve(self.witness.flight_s)
        now = self.witness.now
        if now is not None and now is not before:
            self._carry_data(now.time_s, now.position_m, now.altitude_m)
            if self.battery and self.witness.track:
                self.battery.follow(self.witness)
            if self.wind:
                self.wind.follow(self.witness)
            self._sampled_at = time.monotonic()
        elif self.board.autopilot.keeps_own_time and time.monotonic() - self._sampled_at > _AUTOPILOT_SILENCE_S:
            raise FellShort(f"the autopilot has not reported its simulated state for {_AUTOPILOT_SILENCE_S:.0f} s")

    def _carry_data(self, time_s: float, position_m: Point, altitude_m: float) -> None:
        may_wait = self.lockstep.in_step and not self.board.autopilot.keeps_own_time and bool(self.witness.track)
        is_busy = self.daemon.is_busy if self.daemon and may_wait and self.world.modem else None
        self.modems.advance(time_s, position_m, altitude_m, self.witness.flight_s, is_busy)
        if may_wait and self._expects_polls():
            self.modems.settle(_POLL_WAIT_S)

    def _expects_polls(self) -> bool:
        looks = len(self.witness.track) % _LOOK_EVERY == 0
        while looks and self._waiting and not holds_files(self._waiting[-1]):
            self._waiting.pop()
        return bool(self._waiting)

    def _keep_pace(self) -> None:
        """Nothing waits for a daemon that is out of step, so it gets real time, as in the air."""
        daemon = self.daemon
        out_of_step = self.witness.armed and daemon is not None and not self.lockstep.in_step and daemon.running
        fastest = 1.0 if self._slowed or out_of_step else FASTEST
        self.board.speedup = min(self.speedup, fastest)
        if not out_of_step or self.board.companion.is_cut:
            self._in_step_at = time.monotonic()
        elif daemon and time.monotonic() - self._in_step_at > _DAEMON_SILENCE_S:
            daemon.kill()
            self.record.problems.append(f"the daemon did not answer for {_DAEMON_SILENCE_S:.0f} s, and was killed")

    def run_until(self, done: Callable[[], object], timeout_s: float, what: str) -> None:
        """`timeout_s` is real time."""
        deadline = time.monotonic() + timeout_s
        while not done():
            if time.monotonic() > deadline:
                raise FellShort(f"{what} took more than {timeout_s:.0f} s")
            self.step()

    def set_mode(self, mode: str) -> None:
        self.board.command(mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode_number(mode))

    def go_to_item(self, item: int) -> None:
        self.board.tell_autopilot(mav.MAVLink_mission_set_current_message(self.board.autopilot.system, 1, item))

    def set_parameter(self, name: str, value: float) -> None:
        self.board.set_parameter(name, value)

    def tell(self, command: Telecommand) -> None:
        self.board.tell_daemon(command)

    def _set_home(self, point_m: Point) -> None:
        x, y = (round(degrees * 1e7) for degrees in self.job.origin.to_geodetic(*point_m))
        head = self.board.autopilot.system, 1, mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, mav.MAV_CMD_DO_SET_HOME
        self.board.tell_autopilot(mav.MAVLink_command_int_message(*head, 0, 0, 0, 0, 0, 0, x, y, 0))

    @property
    def daemon_state(self) -> DaemonState:
        if self.daemon is None or self.daemon.running:
            return DaemonState.RUNNING
        return DaemonState.FINISHED if self.daemon.result else DaemonState.GONE

    def kill_daemon(self) -> None:
        assert self.daemon
        self.daemon.kill()

    def start_daemon(self) -> Script:
        """However long the host takes to load Python, no simulated time passes."""
        assert self.daemon
        self.daemon.start()
        deadline = time.monotonic() + 60
        while self.daemon.running and not self.board.companion.connected and time.monotonic() < deadline:
            self.board.serve(0.05)
            if self.board.autopilot.keeps_own_time:
                yield

    def cut_link(self, cut: bool) -> None:
        (self.board.companion.cut if cut else self.board.companion.mend)()

    def fill_disk(self) -> None:
        assert self.daemon
        self.daemon.fill_disk()

    def step_wall_clock(self, offset_s: int) -> None:
        assert self.wall_clock
        self.wall_clock.set_offset(offset_s)

    def break_decisions(self) -> None:
        assert self.daemon
        self.daemon.break_decisions()
