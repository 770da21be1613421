"""Keeping inside the fence when the aircraft is off the planned path, which was checked on the ground."""

import math

import numpy as np
import shapely

from mission_core.airspace import Airspace
from mission_core.models import Point
from onboard.course import wrap
from onboard.envelope import Envelope

_TURNS = np.linspace(-1, 1, 9)  # of the sharpest
_USABLE = 0.9  # a real aircraft takes a moment to roll in
_STEPS = np.linspace(0, 1, 17)[1:]
_HORIZON_RAD = 0.75 * math.pi
_ROLL_IN_S = 1.0
_PARKED_RADIUS_M = 100.0


class FenceGuard:
    def __init__(self, airspace: Airspace) -> None:
        self._airspace = airspace
        # Half the margin is for steering errors, and the guard defends the other half.
        self._margin_m = airspace.fence.margin_m / 2
        self._inner = airspace.allowed.buffer(-self._margin_m) if airspace.fence else None
        shapely.prepare(self._inner)

    def needed(self, offset_m: float, course_error_rad: float) -> bool:
        return self._inner is not None and (abs(offset_m) > self._margin_m or abs(course_error_rad) > 0.5)

    def safe_turns(
        self, position_m: Point, air_mps: Point, wind_mps: Point, limits: Envelope, wanted_mps2: float, error_rad: float
    ) -> tuple[float, float] | None:
        """The range of steady turns nearest the wanted one that stays inside; None when they all do."""
        speed, heading = max(math.hypot(*air_mps), 1.0), math.atan2(air_mps[1], air_mps[0])
        turns = _TURNS * limits.accel_max_mps2
        horizon_s = _HORIZON_RAD * speed / limits.accel_max_mps2 + _ROLL_IN_S
        step_s = horizon_s / len(_STEPS)
        turning_s = np.maximum(horizon_s * _STEPS - step_s / 2 - _ROLL_IN_S, 0)
        headings = heading + np.outer(_USABLE * turns / speed, turning_s)
        east = position_m[0] + ((speed * np.cos(headings) + wind_mps[0]) * step_s).cumsum(1)
        north = position_m[1] + ((speed * np.sin(headings) + wind_mps[1]) * step_s).cumsum(1)
        safe = shapely.contains_xy(self._inner, east, north).all(1)
        if safe.all():
            return None
        if not safe.any():
            clearance = self._airspace.clearance_m(np.column_stack([east.ravel(), north.ravel()])).reshape(east.shape)
            best = int((clearance.min(1) + 0.1 * clearance.mean(1)).argmax())
            return turns[best], turns[best]
        toward = -1 if error_rad > 0 else 0
        if abs(error_rad) > math.pi / 2 and not safe[toward] and safe[-1 - toward]:
            return turns[-1 - toward], turns[-1 - toward]  # there is no room to turn about on that side
        low = high = int(np.where(safe, np.abs(turns - wanted_mps2), math.inf).argmin())
        while low > 0 and safe[low - 1]:
            low -= 1
        while high < len(safe) - 1 and safe[high + 1]:
            high += 1
        return turns[low], turns[high]

    def can_turn_to(self, position_m: Point, ground_mps: Point, goal_m: Point, radius_m: float) -> bool:
        """Whether the autopilot, sent to a point, stays inside while it turns the short way and flies there."""
        if self._inner is None:
            return True
        course = math.atan2(ground_mps[1], ground_mps[0])
        east, north = position_m[0] + _ROLL_IN_S * ground_mps[0], position_m[1] + _ROLL_IN_S * ground_mps[1]
        points, step_rad = [position_m, (east, north)], math.pi / 12
        error = wrap(math.atan2(goal_m[1] - north, goal_m[0] - east) - course)
        side = math.copysign(step_rad, error)
        while abs(error) > step_rad and len(points) < 26:
            east += radius_m * step_rad * math.cos(course + side / 2)
            north += radius_m * step_rad * math.sin(course + side / 2)
            course += side
            points.append((east, north))
            error = wrap(math.atan2(goal_m[1] - north, goal_m[0] - east) - course)
        kept_m = min(self._margin_m, 0.9 * float(self._airspace.clearance_m([position_m, goal_m]).min()))
        return self._airspace.is_clear([*points, goal_m], kept_m)

    def park(
        self, position_m: Point, ground_mps: Point, parked_m: Point | None, home_m: Point, radius_m: float
    ) -> Point:
        """Where a silent daemon should leave the aircraft heading: home, or a safe point on the way there."""
        if self._inner is None:
            return home_m
        coasted_m = position_m[0] + 3 * ground_mps[0], position_m[1] + 3 * ground_mps[1]  # a bank command lasts 3 s
        if self._airspace.sees(home_m, np.array([position_m, coasted_m])).all():
            return home_m
        if parked_m is not None and self._airspace.sees(parked_m, np.array([position_m, coasted_m])).all():
            return parked_m
        way = self._airspace.way(position_m, home_m)
        for near_m in (*(() if way is None else way[1:2]), coasted_m):
            spot = self._airspace.room_for(near_m, _PARKED_RADIUS_M)
            if spot is not None and self.can_turn_to(position_m, ground_mps, spot, radius_m):
                return spot
        return parked_m or home_m
