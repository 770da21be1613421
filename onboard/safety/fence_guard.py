"""Keeping inside the fence when the aircraft is off the planned path, which was checked on the ground."""

import math
from collections.abc import Iterable

import numpy as np
import shapely

from mission_core.formats.observation import VehicleState
from mission_core.geo.airspace import Airspace
from mission_core.mission.waypoints import Exit
from mission_core.models.quantities import GRAVITY_MPS2, Point
from onboard.control.course import wrap
from onboard.control.envelope import Envelope
from onboard.safety.thresholds import (
    BANK_OUTLIVES_DAEMON_S,
    FENCE_MARGIN_DEFENDED,
    OFF_COURSE_RAD,
    PARKED_RADIUS_M,
    ROLL_IN_S,
    USABLE_TURN,
)

_TURNS = np.linspace(-1, 1, 9)  # of the sharpest
_STEPS = np.linspace(0, 1, 17)[1:]
_HORIZON_RAD = 0.75 * math.pi
_ARC_STEP_RAD, _ASTERN_RAD = math.radians(20), math.radians(145)
_FAN = np.radians([0, 45, -45, 90, -90, 135, -135])


class FenceGuard:
    def __init__(self, airspace: Airspace, slot_s: float) -> None:
        self._unsteered_s = BANK_OUTLIVES_DAEMON_S + slot_s
        self.airspace = airspace
        self._margin_m = airspace.fence.margin_m * FENCE_MARGIN_DEFENDED
        self._inner = airspace.allowed.buffer(-self._margin_m) if airspace.fence else None
        self._about: int | None = None  # the side to turn about on, when there is no room on the nearer one
        self._edge = airspace.allowed.boundary
        shapely.prepare([self._inner, self._edge])

    def needed(self, offset_m: float, course_error_rad: float) -> bool:
        return self._inner is not None and (abs(offset_m) > self._margin_m or abs(course_error_rad) > OFF_COURSE_RAD)

    def safe_turns(
        self, position_m: Point, air_mps: Point, wind_mps: Point, limits: Envelope, wanted_mps2: float, error_rad: float
    ) -> tuple[float, float] | None:
        """The range of steady turns nearest the wanted one that stays inside; None when they all do."""
        speed, heading = max(math.hypot(*air_mps), 1.0), math.atan2(air_mps[1], air_mps[0])
        turns = _TURNS * limits.accel_max_mps2
        horizon_s = _HORIZON_RAD * speed / limits.accel_max_mps2 + ROLL_IN_S
        step_s = horizon_s / len(_STEPS)
        turning_s = np.maximum(horizon_s * _STEPS - step_s / 2 - ROLL_IN_S, 0)
        headings = heading + np.outer(USABLE_TURN * turns / speed, turning_s)
        east = position_m[0] + ((speed * np.cos(headings) + wind_mps[0]) * step_s).cumsum(1)
        north = position_m[1] + ((speed * np.sin(headings) + wind_mps[1]) * step_s).cumsum(1)
        safe = shapely.contains_xy(self._inner, east, north).all(1)
        if abs(error_rad) <= math.pi / 2 or (self._about is not None and not safe[self._about]):
            self._about = None
        toward = -1 if error_rad > 0 else 0
        if self._about is None and abs(error_rad) > math.pi / 2 and not safe[toward] and safe[-1 - toward]:
            self._about = -1 - toward  # and it is kept to, or the aircraft would only slide along the edge
        if self._about is not None:
            return turns[self._about], turns[self._about]
        if safe.all():
            return None
        if not safe.any():
            clearance = self.airspace.clearance_m(np.column_stack([east.ravel(), north.ravel()])).reshape(east.shape)
            best = int((clearance.min(1) + 0.1 * clearance.mean(1)).argmax())
            return turns[best], turns[best]
        low = high = int(np.where(safe, np.abs(turns - wanted_mps2), math.inf).argmin())
        while low > 0 and safe[low - 1]:
            low -= 1
        while high < len(safe) - 1 and safe[high + 1]:
            high += 1
        return turns[low], turns[high]

    def _stays_inside(self, lines_m: list[list[Point]]) -> bool:
        """With half the margin, or with what the lines' own ends have of it."""
        ends_m = self.airspace.clearance_m([lines_m[0][0], lines_m[0][-1]])
        lines = shapely.MultiLineString(lines_m)
        kept_m = min(self._margin_m, 0.9 * float(ends_m.min()))
        return kept_m > 0 and not self._edge.dwithin(lines, kept_m)

    def can_turn_to(self, position_m: Point, ground_mps: Point, goal_m: Point, radius_m: float) -> bool:
        """Whether the autopilot, sent to a point, stays inside while it turns and flies there."""
        if self._inner is None:
            return True
        lead_in, course = _coast(position_m, ground_mps, 0.0, ROLL_IN_S)
        return self._stays_inside(_ways_to(lead_in, course, goal_m, radius_m))

    def best_exit(self, exits: Iterable[Exit], position_m: Point, ground_mps: Point, radius_m: float) -> Exit | None:
        """The shortest of the uploaded ways home that the autopilot can take from here."""
        nearest_first = sorted(exits, key=lambda each: math.dist(position_m, each.position_m) + each.onward_m)
        return next(
            (e for e in nearest_first if self.can_turn_to(position_m, ground_mps, e.position_m, radius_m)), None
        )

    def park(self, vehicle: VehicleState, parked_m: Point | None, home_m: Point, radius_m: float) -> Point:
        """Where a silent daemon should leave the aircraft heading: home, or a safe point on the way there."""
        if self._inner is None:
            return home_m
        position, speed = vehicle.position_m, max(math.hypot(*vehicle.ground_mps), 1.0)
        rate = -GRAVITY_MPS2 * math.tan(math.radians(min(max(vehicle.bank_deg, -60), 60))) / speed
        lead_in, course = _coast(position, vehicle.ground_mps, rate, self._unsteered_s)

        def is_safe(target_m: Point | None) -> bool:
            return target_m is not None and self._stays_inside(_ways_to(lead_in, course, target_m, radius_m))

        if kept_m := next(filter(is_safe, (home_m, parked_m)), None):
            return kept_m
        way = self.airspace.way(lead_in[-1], home_m)
        east, north = lead_in[-1]
        around = [
            (east + 2 * radius_m * math.cos(course + a), north + 2 * radius_m * math.sin(course + a)) for a in _FAN
        ]
        spots = (
            self.airspace.room_for(near, PARKED_RADIUS_M) for near in (*([] if way is None else way[1:2]), *around)
        )
        return next(filter(is_safe, spots), None) or parked_m or home_m


def _coast(position_m: Point, ground_mps: Point, rate_rad_s: float, seconds: float) -> tuple[list[Point], float]:
    """The points passed while a turn is held, and the course at the end."""
    speed = math.hypot(*ground_mps)
    course = math.atan2(ground_mps[1], ground_mps[0])
    step_s = seconds / 3
    points = [position_m]
    for _ in range(3):
        (east, north), middle = points[-1], course + rate_rad_s * step_s / 2
        points.append((east + speed * step_s * math.cos(middle), north + speed * step_s * math.sin(middle)))
        course += rate_rad_s * step_s
    return points, course


def _ways_to(lead_in_m: list[Point], course_rad: float, goal_m: Point, radius_m: float) -> list[list[Point]]:
    """How the autopilot may get to a point: by a wide turn or a tight one, and either way round if it is astern."""

    def error_rad(point_m: Point, course: float) -> float:
        return wrap(math.atan2(goal_m[1] - point_m[1], goal_m[0] - point_m[0]) - course)

    error = error_rad(lead_in_m[-1], course_rad)
    shorter = math.copysign(_ARC_STEP_RAD, error)
    ways = []
    for step_rad in (shorter, -shorter) if abs(error) > _ASTERN_RAD else (shorter,):
        for chord_m in (radius_m * _ARC_STEP_RAD, radius_m * _ARC_STEP_RAD / 2):
            points, course = list(lead_in_m), course_rad
            while abs(error_rad(points[-1], course)) > _ARC_STEP_RAD / 2 and abs(course - course_rad) < 1.5 * math.pi:
                (east, north), middle = points[-1], course + step_rad / 2
                points.append((east + chord_m * math.cos(middle), north + chord_m * math.sin(middle)))
                course += step_rad
            ways.append([*points, goal_m])
    return ways
