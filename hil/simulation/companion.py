"""The daemon's own control loop, on ports that need no socket, thread or disk."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import nullcontext
from unittest.mock import patch

from msgspec.structs import replace

from firmware_bridge.ardupilot.telemetry import Telemetry
from hil.autopilots.builtin.items import Refused
from hil.autopilots.builtin.telemetry import Reports
from hil.autopilots.builtin.vehicle import STEP_S, Vehicle
from hil.autopilots.setup import TAKEOFF_RUN_S
from hil.autopilots.tampering import Tampering
from hil.procedure.faults import raise_on_purpose
from hil.scoring.record import FlightRecord
from hil.simulation.turns import DrawnRadio
from hil.world.pack import FULL_VOLTS
from mission_core.formats.flight_log import Resume, Slot
from mission_core.formats.observation import (
    Decision,
    Grant,
    ItemWrite,
    Observation,
    RouteAnswer,
    VehicleLimits,
    VehicleState,
)
from mission_core.formats.telecommand import Telecommand
from mission_core.mission.mission import Job, Mission
from mission_core.models.quantities import Point
from onboard.control.controller import Controller
from onboard.daemon.loop import ControlLoop
from onboard.daemon.schedule import Schedule
from onboard.director import Director
from onboard.route.request import RouteRequest
from onboard.route.solver import solve

_COMMANDED_MODES = ("AUTO", "GUIDED", "RTL")
_READ_EVERY_S = 1.0


class DirectRoutes:
    """Answers before the next slot, as the daemon's worker does."""

    def __init__(self) -> None:
        self._answer: RouteAnswer | None = None

    def ask(self, request: RouteRequest | None) -> None:
        self._answer = answer_to(request)

    def take_answer(self) -> RouteAnswer | None:
        return self._answer


def answer_to(request: RouteRequest | None) -> RouteAnswer | None:
    return None if request is None else solve(request)


class DirectLink:
    """The autopilot's reports, read by the daemon's own telemetry code without being packed into bytes."""

    def __init__(self, vehicle: Vehicle, tampering: Tampering) -> None:
        self.vehicle = vehicle
        self.telemetry = Telemetry()
        self._tampering = tampering
        self._rest_volts = vehicle.pack.resting_volts
        reports = Reports(vehicle, vehicle.setup.boot_unix_s(TAKEOFF_RUN_S))
        self._fast = (reports.global_position_int, reports.heartbeat, reports.vfr_hud, reports.attitude)
        self._slow = (
            reports.sys_status, reports.battery_status, reports.gps_raw_int, reports.ekf_status_report,
            reports.mission_current, reports.wind, reports.home_position, reports.system_time,
        )  # fmt: skip

    @property
    def limits(self) -> VehicleLimits:
        """What the daemon would make of the parameters, before the flight."""
        parameters = self.vehicle.parameters
        return VehicleLimits(
            airspeed_min_mps=parameters["AIRSPEED_MIN"],
            airspeed_max_mps=parameters["AIRSPEED_MAX"],
            bank_max_deg=parameters["ROLL_LIMIT_DEG"],
            cruise_mps=parameters["AIRSPEED_CRUISE"],
            cruise_throttle_percent=parameters["TRIM_THROTTLE"],
            rally_m=tuple((point.real, point.imag) for point in self.vehicle.rally_m),
            rally_limit_m=1000 * parameters["RALLY_LIMIT_KM"] or None,
            rally_or_home=bool(parameters["RALLY_INCL_HOME"]),
            lands_vertically=parameters["Q_ENABLE"] > 0,
            full_volts=FULL_VOLTS,
            rest_volts=self._rest_volts,
            low_volts=parameters["BATT_LOW_VOLT"] or None,
        )

    def read(self, *, everything: bool) -> VehicleState | None:
        """None with no new position, or with no state to be had."""
        before = self.telemetry.reports
        for build in (*self._fast, *self._slow) if everything else self._fast:
            if (message := self._tampering.message(build())) is not None:
                self.telemetry.feed(message)
        return self.telemetry.state(self.vehicle.setup.origin) if self.telemetry.reports > before else None


class DirectControls:
    """Carries decisions out on the built-in autopilot. It reads only the reports that the loop is about to use."""

    mission_changed = False

    def __init__(self, job: Job, link: DirectLink, schedule: Schedule, record: FlightRecord) -> None:
        self.park_m: Point | None = None
        self.refuses_writes = False
        self.commands: tuple[Telecommand, ...] = ()
        self._job = job
        self._link = link
        self._vehicle = link.vehicle
        self._schedule = schedule
        self._record = record
        self._state: VehicleState | None = None
        self._read_s = self._vehicle.time_s
        self._writes: deque[ItemWrite | bool] = deque()
        self._park_owed = False
        self._limits = self._link.limits

    @property
    def time_s(self) -> float:
        return self._vehicle.time_s

    def poll(self) -> bool:
        everything = self._schedule.slot_is_due(self.time_s) or self.time_s + STEP_S / 2 >= self._read_s + _READ_EVERY_S
        self._read_s = self.time_s if everything else self._read_s
        is_due = everything or self._schedule.bank_is_due(self.time_s)
        state = self._link.read(everything=everything) if is_due else None
        self._state = state or self._state
        return state is not None

    def state(self) -> VehicleState | None:
        return self._state

    def take_events(self) -> list[str]:
        return []

    def add_news(self, observation: Observation) -> Observation:
        before, self._limits = self._limits, self._link.limits
        limits = None if self._limits == before else self._limits
        commands, self.commands = self.commands, ()
        return replace(observation, written=self._write_on(), limits=limits, commands=commands)

    def bank(self, bank_deg: float, state: VehicleState) -> None:
        self._record.banked_s.append(state.time_s)
        self._record.steered_s = state.time_s
        self._vehicle.force_bank(bank_deg)

    def _write_on(self) -> bool | None:
        """Items are stored in one slot, and have been read back by the next."""
        if not self._writes:
            return None
        write, mission = self._writes.popleft(), self._vehicle.mission
        if isinstance(write, bool):
            return write
        taken = not self.refuses_writes and write.first <= len(mission.items) + 1 - len(write.items)
        try:
            for index, item in enumerate(write.items if taken else (), write.first):
                mission.store(index, item)
        except Refused:
            taken = False
        self._writes.appendleft(taken)
        return None

    def carry_out(self, decision: Decision, state: VehicleState) -> None:
        self._link.telemetry.decided()
        if decision.write is not None:
            self._writes.append(decision.write)
        if state.mode not in _COMMANDED_MODES and (state.mode, decision.set_mode) != ("TAKEOFF", "RTL"):
            return
        vehicle, entering = self._vehicle, decision.set_mode == "GUIDED" and state.mode != "GUIDED"
        if any(command is not None for command in (decision.set_mode, decision.go_to_item, decision.airspeed_mps)):
            self._record.steered_s = state.time_s
        if decision.park_m is not None:
            self.park_m = decision.park_m
            self._park_owed = True
        if entering or (self._park_owed and state.mode == "GUIDED"):
            park_m = complex(*(self.park_m or self._job.home_m))
            self._park_owed = not vehicle.reposition(park_m, self._job.altitude_m, change_mode=entering)
        if decision.throttle_percent is not None:
            vehicle.change_throttle(decision.throttle_percent)
        if decision.go_to_item is not None:
            vehicle.go_to_item(decision.go_to_item)
        if decision.set_mode is not None and not entering:
            vehicle.set_mode(decision.set_mode)
        if decision.airspeed_mps is not None:
            lowest, highest = vehicle.parameters["AIRSPEED_MIN"], vehicle.parameters["AIRSPEED_MAX"]
            change = vehicle.change_guided_speed if vehicle.mode == "GUIDED" else vehicle.change_speed
            change(min(max(decision.airspeed_mps / state.true_per_equivalent, lowest), highest))


class DirectRadio:
    """It is read last before a decision and told soon after, so it also times them."""

    def __init__(self, turns: DrawnRadio) -> None:
        self.step_s: list[float] = []
        self._began = 0.0
        self._turns = turns
        self._time_s = 0.0

    def tick(self) -> None:
        """The simulation moves the turns on."""

    def observe(self, vehicle: VehicleState) -> Observation:
        turns, self._time_s = self._turns, vehicle.time_s
        buoys, contacts = turns.take_news()
        self._began = time.perf_counter()
        return Observation(
            vehicle=vehicle, buoys=buoys, contacts=contacts, radio_ok=turns.plugged, disk_ok=turns.disk_ok
        )

    def grant(self, grants: Sequence[Grant]) -> None:
        self.step_s.append(time.perf_counter() - self._began)
        self._turns.grant(grants, self._time_s)

    def take_events(self) -> list[str]:
        return []


class Companion:
    """One run of the daemon, and its flight log."""

    def __init__(
        self,
        mission: Mission,
        steer: str,
        link: DirectLink,
        turns: DrawnRadio,
        record: FlightRecord,
        resume: Resume | None,
    ) -> None:
        schedule = Schedule(mission.job.slot_s, steer)
        self.director = Director(mission, steer, link.limits, resume)
        self.controls = DirectControls(mission.job, link, schedule, record)
        self.radio = DirectRadio(turns)
        self.slots: list[Slot] = []
        self.phase = "waiting"
        self.missed_slots = 0
        self.broken = False
        self._record = record
        self._loop = ControlLoop(schedule, self.controls, self.director, self.radio, DirectRoutes(), self)

    @property
    def done(self) -> bool:
        return self.phase == "done"

    def step(self) -> None:
        with patch.object(Controller, "step", raise_on_purpose) if self.broken else nullcontext():
            self._loop.step()

    def slot(self, observation: Observation, decision: Decision) -> None:
        self.slots.append(Slot(observation=observation, decision=decision))
        self.phase = decision.phase
        self.events(list(decision.events))

    def events(self, texts: list[str]) -> None:
        for text in texts:
            self._record.note(f"daemon: {text}")
