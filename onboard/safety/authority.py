"""Reading the autopilot's state as the events that say whose aircraft it is."""

import math

from mission_core.formats.observation import ModeKind, Sensor, VehicleState, kind_of
from mission_core.mission.waypoints import FlightPlan
from onboard.safety.thresholds import AIRBORNE_M, AIRBORNE_MPS, ASKING_S, FAILSAFE_LINGERS_S, OPENING_S
from onboard.states import Authority, Event, State


def is_plausible(vehicle: VehicleState) -> bool:
    """False for NaN too: every comparison with it fails."""
    return (
        abs(vehicle.time_s) < 1e9
        and math.hypot(*vehicle.position_m) < 1e7
        and abs(vehicle.altitude_m) < 1e5
        and math.hypot(*vehicle.ground_mps) < 500
        and 0 <= vehicle.airspeed_mps < 500
        and abs(vehicle.bank_deg) <= 360
        and 0.5 < vehicle.true_per_equivalent < 5
    )


class AuthorityMonitor:
    def __init__(self, steer: str, waypoints: FlightPlan, slot_s: float) -> None:
        self._may_guide = steer == "guided"
        self._first_item = waypoints.first_item
        # Past these, a daemon with no memory of the flight cannot know that a person did not choose the mission mode.
        early = [item for item, mark in waypoints.marks.items() if mark.segment == 0 and mark.from_s < OPENING_S]
        self._last_opening_item = max(waypoints.segment_items[0].start + 1, *early[:8])
        self._patience_s = ASKING_S + slot_s
        self._asking_since_s = self._held_s = self._rc_lost_s = -math.inf

    def events(self, state: State, vehicle: VehicleState) -> list[Event]:
        if not vehicle.armed:
            return [Event.DISARMED]
        speed_mps = math.hypot(*vehicle.ground_mps) if Sensor.AIRSPEED in vehicle.faults else vehicle.airspeed_mps
        aloft = vehicle.altitude_m > AIRBORNE_M or Sensor.HEIGHT in vehicle.faults
        if not state.flying and not (aloft and speed_mps > AIRBORNE_MPS):
            return []
        if state.authority is not Authority.ASKING:
            self._asking_since_s = vehicle.time_s
        self._rc_lost_s = vehicle.time_s if vehicle.rc_lost else self._rc_lost_s
        mode = self._mode_event(vehicle)
        if mode is Event.SAW_FAILSAFE:
            self._held_s = vehicle.time_s
        elif mode is Event.SAW_GUIDED and state.authority is Authority.PAUSED and vehicle.rc_lost:
            # The failsafe gives the mode back only when the link returns, so if it stays lost this is a person's.
            lingering = vehicle.time_s - self._held_s <= FAILSAFE_LINGERS_S
            mode = Event.SAW_FAILSAFE if lingering else Event.SAW_OTHER
        events = [Event.AIRBORNE, mode]
        if vehicle.breach and state.begun:
            events.append(Event.BREACH)
        if (
            state.authority is Authority.ASKING
            and vehicle.time_s - self._asking_since_s > self._patience_s
            and mode is not Event.SAW_GUIDED
        ):
            events.append(Event.REFUSED)
        return events

    def _mode_event(self, vehicle: VehicleState) -> Event:
        kind = kind_of(vehicle.mode)
        if kind is ModeKind.STEERED:
            return Event.SAW_GUIDED
        if kind is not ModeKind.MISSION:
            passing = kind is ModeKind.HOLD and vehicle.time_s - self._rc_lost_s <= FAILSAFE_LINGERS_S
            return Event.SAW_FAILSAFE if passing else Event.SAW_OTHER
        if vehicle.item < self._first_item:
            return Event.SAW_TAKEOFF
        opening = self._may_guide and vehicle.item <= self._last_opening_item
        return Event.SAW_OPENING if opening else Event.SAW_MISSION
