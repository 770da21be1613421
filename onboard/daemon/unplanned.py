"""Guarding the battery of an aircraft that was launched without a mission of ours.

There is no power model then, so the way home is priced at the drain that the gauge has shown.
"""

import math

from firmware_bridge.autopilot import Autopilot, Urgency
from mission_core.formats.observation import VehicleLimits, VehicleState
from onboard.daemon.announcer import Announcer
from onboard.safety import thresholds as limit


class UnplannedGuard:
    """It acts once, so a pilot can overrule it."""

    def __init__(self, autopilot: Autopilot, announcer: Announcer) -> None:
        self._autopilot = autopilot
        self._announcer = announcer
        self._first: tuple[float, float] | None = None  # time and charge, on leaving home
        self._low_since_s: float | None = None
        self._acted = False

    def watch(self, state: VehicleState | None, limits: VehicleLimits | None) -> None:
        if self._acted or state is None or limits is None or state.home_m is None:
            return
        away_m = math.dist(state.position_m, state.home_m)
        if away_m <= limit.UNPLANNED_NEAR_HOME_M:
            return
        if self._gauge_is_low(state, limits, away_m) or self._volts_are_low(state, limits):
            self._acted = self._autopilot.send_home()
            if self._acted:
                self._announcer.print(text := "battery low, with no mission of ours: returning")
                self._announcer.send(text, Urgency.WARNING)

    def _gauge_is_low(self, state: VehicleState, limits: VehicleLimits, away_m: float) -> bool:
        if state.battery_fraction is None:
            return False
        since_s, charge = self._first = self._first or (state.time_s, state.battery_fraction)
        drain_per_s = (charge - state.battery_fraction) / max(state.time_s - since_s, limit.UNPLANNED_DRAIN_S)
        headway_mps = (limits.cruise_mps or limits.airspeed_min_mps) - math.hypot(*(state.wind_mps or (0.0, 0.0)))
        home_s = away_m / max(headway_mps, limit.UNPLANNED_HEADWAY_MPS)
        return state.battery_fraction <= limit.UNPLANNED_RESERVE + limit.UNPLANNED_MARGIN * drain_per_s * home_s

    def _volts_are_low(self, state: VehicleState, limits: VehicleLimits) -> bool:
        floor_volts = max(limit.UNPLANNED_LOW_VOLTS * (limits.full_volts or 0.0), limits.low_volts or 0.0)
        if state.battery_volts is None or state.battery_volts > floor_volts:
            self._low_since_s = None
        elif self._low_since_s is None:
            self._low_since_s = state.time_s
        return self._low_since_s is not None and state.time_s - self._low_since_s >= limit.UNPLANNED_LOW_S
