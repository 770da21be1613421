"""The control loop, from arming to the end of the flight: read, decide, send, log.

It is given its ports, so `fly` runs it on MAVLink and a serial radio, and `simulate` on the bench's own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from msgspec.structs import replace

from firmware_bridge.autopilot import Controls
from mission_core.formats.observation import Decision, Grant, Observation, RouteAnswer, VehicleState
from onboard.daemon.schedule import Schedule
from onboard.director import Director
from onboard.route.request import RouteRequest

_TAXIING_MPS, _ALOFT_M = 3.0, 3.0  # on a ship it has the speed before it has left


class RadioPort(Protocol):
    def tick(self) -> None: ...

    def observe(self, vehicle: VehicleState) -> Observation: ...

    def grant(self, grants: Sequence[Grant]) -> None: ...

    def take_events(self) -> list[str]: ...


class RoutePort(Protocol):
    def ask(self, request: RouteRequest | None) -> None: ...

    def take_answer(self) -> RouteAnswer | None: ...


class LogPort(Protocol):
    phase: str
    missed_slots: int

    def slot(self, observation: Observation, decision: Decision) -> None: ...

    def events(self, texts: list[str]) -> None: ...


@dataclass
class ControlLoop:
    schedule: Schedule
    controls: Controls
    director: Director
    radio: RadioPort
    routes: RoutePort
    log: LogPort
    left_the_ground: bool = False

    def run(self, before_arming: VehicleState | None) -> None:
        """Returns when the flight is done, or when it is called off before launch."""
        if before_arming is not None:
            self._slot(before_arming)
        while self.step():
            pass

    def step(self) -> bool:
        """False once there is no more to do."""
        controls = self.controls
        schedule = self.schedule
        log = self.log
        has_report = controls.poll()
        self.radio.tick()
        log.events(controls.take_events())
        slot_due = schedule.slot_is_due(controls.time_s)
        bank_due = schedule.bank_is_due(controls.time_s)
        state = controls.state() if has_report and (slot_due or bank_due) else None
        if state is None:
            return True
        if slot_due:
            missed = schedule.begin_slot(controls.time_s)
            log.missed_slots += missed if self.left_the_ground else 0
            self._slot(state)
        if bank_due and (bank_deg := self.director.bank_deg(state)) is not None:
            schedule.banked(controls.time_s)
            controls.bank(bank_deg, state)
        called_off = not state.armed or (controls.mission_changed and not self.left_the_ground)
        return not (log.phase == "done" or (log.phase == "waiting" and called_off))

    def _slot(self, state: VehicleState) -> None:
        observation = replace(self.controls.add_news(self.radio.observe(state)), route=self.routes.take_answer())
        decision = self.director.decide(observation)
        self.controls.carry_out(decision, state)
        self.radio.grant(decision.grants)
        self.log.slot(observation, decision)
        self.log.events(self.radio.take_events())
        self.routes.ask(self.director.route_request())
        self.left_the_ground |= (
            state.armed and math.hypot(*state.ground_mps) > _TAXIING_MPS and abs(state.altitude_m) > _ALOFT_M
        )
