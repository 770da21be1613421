"""The daemon's loop with nothing between it and the autopilot: observe, decide, and carry the decision out."""

import time
from collections import deque
from contextlib import nullcontext
from unittest.mock import patch

from firmware_bridge.ardupilot.telemetry import Telemetry
from hil.autopilots.builtin.items import Refused
from hil.autopilots.builtin.telemetry import Reports
from hil.autopilots.builtin.vehicle import STEP_S, Vehicle
from hil.autopilots.tampering import Tampering
from hil.procedure.faults import raise_on_purpose
from hil.scoring.record import FlightRecord
from hil.simulation.turns import DrawnRadio
from mission_core.formats.flight_log import Resume, Slot
from mission_core.formats.observation import Decision, ItemWrite, Observation, RouteAnswer, VehicleState
from mission_core.mission.mission import Mission
from mission_core.models.quantities import Point
from onboard.control.controller import Controller
from onboard.director import Director
from onboard.route.solver import solve

_COMMANDED_MODES = ("AUTO", "GUIDED", "RTL")
_READ_EVERY_S = 1.0


def next_route(director: Director) -> RouteAnswer | None:
    """What the daemon's worker would answer before the next slot."""
    request = director.route_request()
    return None if request is None else solve(request)


class DirectLink:
    """The autopilot's reports, read by the daemon's own telemetry code without being packed into bytes."""

    def __init__(self, vehicle: Vehicle, tampering: Tampering) -> None:
        self.vehicle = vehicle
        self.telemetry = Telemetry()
        self._tampering = tampering
        reports = Reports(vehicle, 0.0)
        self._fast = (reports.global_position_int, reports.heartbeat, reports.vfr_hud, reports.attitude)
        self._slow = (
            reports.sys_status, reports.battery_status, reports.gps_raw_int, reports.ekf_status_report,
            reports.mission_current, reports.wind, reports.home_position,
        )  # fmt: skip

    def read(self, *, everything: bool) -> VehicleState | None:
        """None with no new position, or with no state to be had."""
        before = self.telemetry.reports
        for build in (*self._fast, *self._slow) if everything else self._fast:
            if (message := self._tampering.message(build())) is not None:
                self.telemetry.feed(message)
        return self.telemetry.state(self.vehicle.setup.origin) if self.telemetry.reports > before else None


class Companion:
    """One run of the daemon. `slots` is its flight log, and `step_s` how long each decision took."""

    def __init__(
        self,
        mission: Mission,
        steer: str,
        link: DirectLink,
        turns: DrawnRadio,
        record: FlightRecord,
        resume: Resume | None,
    ) -> None:
        vehicle = link.vehicle
        self.director = Director(mission, steer, vehicle.limits, resume)
        self.slots: list[Slot] = []
        self.step_s: list[float] = []
        self.state: VehicleState | None = None  # the latest that it read
        self.park_m: Point | None = None
        self.done = self.refuses_writes = self.broken = False
        self._job, self._steer = mission.job, steer
        self._vehicle, self._turns, self._record = vehicle, turns, record
        self._link = link
        self._next_slot_s = self._read_s = vehicle.time_s
        self._writes: deque[ItemWrite | bool] = deque()
        self._route: RouteAnswer | None = None
        self._park_owed, self._limits = False, vehicle.limits

    def step(self) -> None:
        time_s = self._vehicle.time_s + STEP_S / 2
        slot_due = time_s >= self._next_slot_s
        everything = slot_due or time_s >= self._read_s + _READ_EVERY_S
        self._read_s = self._vehicle.time_s if everything else self._read_s
        state = self._link.read(everything=everything) if everything or self._steer == "guided" else None
        while self._next_slot_s <= time_s:
            self._next_slot_s += self._job.slot_s
        if state is None:
            return
        self.state = state
        if slot_due:
            self._slot(state)
            self._link.telemetry.decided()
        if self._steer == "guided" and (bank_deg := self.director.bank_deg(state)) is not None:
            self._record.banked_s.append(state.time_s)
            self._record.steered_s = state.time_s
            self._vehicle.force_bank(bank_deg)

    def _slot(self, state: VehicleState) -> None:
        turns = self._turns
        buoys, contacts = turns.take_news()
        limits_before, self._limits = self._limits, self._vehicle.limits
        observation = Observation(
            vehicle=state, buoys=buoys, contacts=contacts, radio_ok=turns.plugged, disk_ok=turns.disk_ok,
            written=self._write_on(), route=self._route, limits=None if self._limits == limits_before else self._limits,
        )  # fmt: skip
        began = time.perf_counter()
        with patch.object(Controller, "step", raise_on_purpose) if self.broken else nullcontext():
            decision = self.director.decide(observation)
        self.step_s.append(time.perf_counter() - began)
        self._route = next_route(self.director)
        self.slots.append(Slot(observation=observation, decision=decision))
        if decision.write is not None:
            self._writes.append(decision.write)
        if state.mode in _COMMANDED_MODES or (state.mode, decision.set_mode) == ("TAKEOFF", "RTL"):
            self._carry_out(decision, state)
        turns.grant(decision.grants, state.time_s)
        for event in decision.events:
            self._record.note(f"daemon: {event}")
        self.done = decision.phase == "done"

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

    def _carry_out(self, decision: Decision, state: VehicleState) -> None:
        vehicle, entering = self._vehicle, decision.set_mode == "GUIDED" and state.mode != "GUIDED"
        if any(command is not None for command in (decision.set_mode, decision.go_to_item, decision.airspeed_mps)):
            self._record.steered_s = state.time_s
        if decision.park_m is not None:
            self.park_m, self._park_owed = decision.park_m, True
        if entering or (self._park_owed and state.mode == "GUIDED"):
            park_m = complex(*(self.park_m or self._job.home_m))
            self._park_owed = not vehicle.reposition(park_m, self._job.altitude_m, change_mode=entering)
        if decision.go_to_item is not None:
            vehicle.go_to_item(decision.go_to_item)
        if decision.set_mode is not None and not entering:
            vehicle.set_mode(decision.set_mode)
        if decision.airspeed_mps is not None:
            lowest, highest = vehicle.parameters["AIRSPEED_MIN"], vehicle.parameters["AIRSPEED_MAX"]
            change = vehicle.change_guided_speed if vehicle.mode == "GUIDED" else vehicle.change_speed
            change(min(max(decision.airspeed_mps / state.true_per_equivalent, lowest), highest))
