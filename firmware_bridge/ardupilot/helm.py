"""The autopilot in flight, as the control loop sees it: a state to observe, and decisions to carry out."""

import time
from collections.abc import Callable

from msgspec.structs import replace

from firmware_bridge.ardupilot.failsafe_watch import FailsafeWatch
from firmware_bridge.ardupilot.item_audit import ItemAudit
from firmware_bridge.ardupilot.limits import LimitWatch
from firmware_bridge.ardupilot.modes import AUTO, GUIDED, GUIDED_BY_OTHERS, MISSION_CHANGED
from firmware_bridge.ardupilot.session import Session
from firmware_bridge.ardupilot.spare_items import SpareItems
from firmware_bridge.ardupilot.steering import Steering
from firmware_bridge.ardupilot.stored_items import fixed_items
from firmware_bridge.mavlink.item_transfer import WAYPOINTS
from firmware_bridge.mavlink.tlog_clock import TlogClock
from firmware_bridge.mavlink.tunnel import EVERYONE, tunnelled, untunnelled
from mission_core.formats.live_status import decode_telecommand
from mission_core.formats.observation import Decision, Observation, VehicleLimits, VehicleState
from mission_core.formats.telecommand import Telecommand
from mission_core.mission.mission import Mission
from mission_core.mission.waypoints import flight_plan
from mission_core.models.quantities import Point

_WORTH_TELLING_S = 2.0
_MOST_COMMANDS = 4  # in one slot; the sender of another repeats it
_REPORTS_BEFORE_RESUMING = 4  # time to hear whose GUIDED target it is now


class Helm:
    """`limits` are those that the decisions began with. `park_m` and `boot_unix_s` are from before a restart."""

    def __init__(
        self,
        session: Session,
        mission: Mission,
        limits: VehicleLimits,
        failsafes: FailsafeWatch,
        park_m: Point | None = None,
        boot_unix_s: float | None = None,
    ) -> None:
        link = session.link
        job = mission.job
        plan = flight_plan(mission)
        self._session = session
        self._telemetry = session.telemetry
        self._origin = job.origin
        self._audit = ItemAudit(link, WAYPOINTS, fixed_items(plan))
        self._spares = SpareItems(link, plan.spare, self._audit)
        self._limits = LimitWatch(link, limits, job.origin)
        self._told_limits = limits
        self._steering = Steering(session, job, self._audit.items, self._limits, park_m)
        self._failsafes = failsafes
        self._fenceless_items = {*range(plan.first_item + 1), *range(plan.gate_item + 1, plan.return_items.stop)}
        self._events: list[str] = []
        self._commands: dict[int, Telecommand] = {}
        self._reboots = session.reboots
        self._link_lost = False
        self._good_at = session.clock()
        self.boot_unix_s = boot_unix_s or self._telemetry.boot_unix_s or time.time() - self._telemetry.boot_time_s
        self._tlog_clock = TlogClock(link.target, self.boot_unix_s, self._telemetry.boot_time_s)

    @property
    def time_s(self) -> float:
        return self._telemetry.time_s

    @property
    def is_fresh(self) -> bool:
        """Commands are sent only while this holds."""
        return self._session.is_fresh

    @property
    def park_m(self) -> Point | None:
        return self._steering.park_m

    @property
    def fixed_home(self) -> tuple[int, int, int] | None:
        """In the autopilot's integers; None once it has moved in flight."""
        return None if self._telemetry.home_moves else self._telemetry.home

    @property
    def is_steering(self) -> bool:
        """Whether the GUIDED target is ours."""
        return self.park_m is not None and self._steering.modes.reported != GUIDED_BY_OTHERS

    @property
    def mission_changed(self) -> bool:
        return self._audit.difference is not None

    def log_to(self, sink: Callable[[bytes], None] | None) -> None:
        """Give every frame from now on to `sink`, as a `.tlog` entry."""
        self._session.link.tap = None if sink is None else lambda frame: sink(self._tlog_clock.entry(frame))

    def broadcast(self, status: bytes) -> None:
        self._session.link.mav.send(tunnelled(EVERYONE, status))

    def poll(self) -> bool:
        """Wait briefly for the autopilot. True when it has sent a new position that is worth deciding on."""
        reports = self._telemetry.reports
        for message in self._session.poll():
            if not self._spares.busy:
                self._audit.take(message)
            self._spares.take(message)
            self._limits.take(message)
            self._failsafes.take(message)
            self._note(self._steering.take(message))
            if (data := untunnelled(message)) and message.target_system and len(self._commands) < _MOST_COMMANDS:
                self._take_command(decode_telecommand(data))
        fresh = self.is_fresh
        self._watch_link(fresh)
        self._spares.step(self.time_s)
        self._note(self._spares.take_trouble())
        if self._telemetry.reports == reports or self._telemetry.reports < _REPORTS_BEFORE_RESUMING:
            return False
        if fresh:
            self._note(self._steering.follow_up(self.time_s))
        return fresh or self._session.is_one_way

    def _take_command(self, command: Telecommand | None) -> None:
        if command is not None:
            self._commands[command.serial] = command

    def state(self) -> VehicleState | None:
        state, mode = self._telemetry.state(self._origin), self._steering.modes.reported
        if self.mission_changed and mode in (AUTO, GUIDED):
            mode = MISSION_CHANGED
        return state and replace(state, mode=mode)

    def add_news(self, observation: Observation) -> Observation:
        limits = None if self._limits.limits == self._told_limits else self._limits.limits
        self._told_limits = self._limits.limits
        commands, self._commands = tuple(self._commands.values()), {}
        link = self._session.link  # with a key, it has dropped whatever was not signed
        unchecked = bool(commands) and link.vehicle_signs and link.address.signing_key is None
        return replace(
            observation, written=self._spares.take_answer(), limits=limits, commands=commands, signing_ok=not unchecked
        )

    def carry_out(self, decision: Decision, state: VehicleState) -> None:
        """Call it once for each decision, whether or not anything can be sent."""
        fresh = self.is_fresh and state.armed
        if fresh:
            self._steering.carry_out(decision, state)
        if decision.write is not None:
            if self.mission_changed:
                self._spares.refuse("the mission has changed")
            elif not fresh:
                self._spares.refuse("the autopilot is not hearing us")
            else:
                self._spares.begin(decision.write, self.time_s, state.item if state.mode == AUTO else None)
        self._steering.modes.decided()
        self._telemetry.decided()
        self._limits.step(self.time_s)
        needs_fence = state.armed and state.item not in self._fenceless_items
        self._events += self._failsafes.step(self.time_s, needs_fence=needs_fence)
        if not self._spares.busy:
            self._audit.step(self.time_s)

    def bank(self, bank_deg: float, state: VehicleState) -> None:
        if self.is_fresh:
            self._steering.bank(bank_deg, state)

    def take_events(self) -> list[str]:
        events, self._events = self._events, []
        return events

    def _note(self, event: str | None) -> None:
        if event is not None:
            self._events.append(event)

    def _watch_link(self, fresh: bool) -> None:
        if self._session.reboots != self._reboots:
            self._reboots = self._session.reboots
            self._tlog_clock.rebooted()
            self._note("the autopilot has rebooted")
        now = self._session.clock()
        self._good_at = now if fresh else self._good_at
        if now - self._good_at > _WORTH_TELLING_S and not self._link_lost:
            self._link_lost = True
            self._note("autopilot link lost; not steering")
        elif fresh and self._link_lost:
            self._link_lost = False
            self._note("autopilot link is back")
