"""Ground paths to follow: a route's track, or a straight line.

Angles are in radians anticlockwise from east, and curvature is positive to the left. The control step calls these
many times a slot, so they work on floats and lists, which are far quicker than small arrays.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from mission_core.mission.retiming import SLOWEST_GROUND_MPS
from mission_core.mission.track import Track
from mission_core.models.quantities import Array, Point

_NODE_S = 0.25


class Spot(NamedTuple):
    east_m: float
    north_m: float
    course_rad: float
    curvature: float
    airspeed_mps: float
    ground_speed_mps: float


class Reference(Protocol):
    """A path, seen from the aircraft's place on it."""

    @property
    def planned_wind_mps(self) -> Point | None:
        """The wind that its airspeeds were planned for; None when they already suit the present wind."""

    def ahead(self, seconds: float) -> Spot: ...

    def moved(self, position_m: Point, elapsed_s: float) -> "Reference": ...


def wrap(angle_rad: float) -> float:
    return math.remainder(angle_rad, math.tau)


class Course:
    """A track's ground path, indexed by the plan's time."""

    def __init__(self, track: Track, wind_mps: Point, closed: bool) -> None:
        self.closed = closed
        self.wind_mps = wind_mps
        self.duration_s = track.duration_s
        self._last = max(2, math.ceil(self.duration_s / _NODE_S))
        self._step_s = self.duration_s / self._last
        self.times_s = np.linspace(0, self.duration_s, self._last + 1)
        self.points_m, air = track.at(self.times_s)
        self._winds_mps = track.wind_at(self.times_s, wind_mps)
        ground = air + self._winds_mps
        self.ground_speed_mps = np.maximum(np.linalg.norm(ground, axis=1), SLOWEST_GROUND_MPS)
        self.course_rad = np.unwrap(np.arctan2(ground[:, 1], ground[:, 0]))
        curvature = np.gradient(self.course_rad, self._step_s) / self.ground_speed_mps
        columns = [self.points_m, self.course_rad, curvature, np.linalg.norm(air, axis=1), self.ground_speed_mps]
        self._nodes: Array = np.column_stack(columns)

    def at(self, time_s: float) -> Spot:
        """A lap repeats; a leg runs straight on past its ends."""
        inside_s = time_s % self.duration_s if self.closed else min(max(time_s, 0.0), self.duration_s)
        place = inside_s / self._step_s
        i = min(int(place), self._last - 1)
        (x0, y0, c0, k0, v0, g0), (x1, y1, c1, k1, v1, g1) = self._nodes[i : i + 2].tolist()
        u = place - i
        east = x0 + u * (x1 - x0)
        north = y0 + u * (y1 - y0)
        course = c0 + u * (c1 - c0)
        ground = g0 + u * (g1 - g0)
        if self.closed or inside_s == time_s:
            return Spot(east, north, course, k0 + u * (k1 - k0), v0 + u * (v1 - v0), ground)
        beyond_m = (time_s - inside_s) * ground
        east, north = east + beyond_m * math.cos(course), north + beyond_m * math.sin(course)
        return Spot(east, north, course, 0.0, v0 + u * (v1 - v0), ground)

    def wind_at(self, time_s: float) -> Point:
        """That it was drawn for."""
        east, north = self._winds_mps[min(max(round(time_s / self._step_s), 0), self._last)].tolist()
        return east, north

    def abeam(self, position_m: Point, guess_s: float) -> float:
        """The time of the foot of a position, near a guess: the search is local, so a crossing cannot mislead it."""
        for _ in range(2):
            east, north, course, _, _, ground = self.at(guess_s)
            guess_s += ((position_m[0] - east) * math.cos(course) + (position_m[1] - north) * math.sin(course)) / ground
        return guess_s

    def _window(self, from_s: float, to_s: float) -> slice:
        first = min(max(int(from_s / self._step_s), 0), self._last)
        return slice(first, max(first + 1, min(int(to_s / self._step_s) + 2, self._last + 1)))

    def nearest(self, position_m: Point, from_s: float, to_s: float) -> float:
        window = self._window(from_s, to_s)
        offsets = self.points_m[window] - position_m
        return float(self.times_s[window][np.hypot(offsets[:, 0], offsets[:, 1]).argmin()])

    def entry(self, position_m: Point, ground_mps: Point, wind_mps: Point, accel_mps2: float, window_s: Point) -> float:
        """The time of the node that is soonest joined: a turn toward it, a straight line, and a turn onto the path."""
        window = self._window(*window_s)
        wind, air = complex(*wind_mps), complex(*ground_mps) - complex(*wind_mps)
        speed = max(abs(air), abs(wind) + SLOWEST_GROUND_MPS)
        offsets = (self.points_m[window] - position_m) @ np.array([1, 1j])
        directions = np.exp(1j * np.array([np.angle(offsets), self.course_rad[window]]))
        relative = wind / directions
        ground_speed = relative.real + np.sqrt(speed**2 - relative.imag**2)
        toward, along = ground_speed * directions - wind
        turned_rad = np.abs(np.angle(toward * air.conjugate())) + np.abs(np.angle(along / toward))
        # What the wind carries the aircraft off by during the turns has to be flown back.
        turning_s = turned_rad * speed / accel_mps2 * (1 + abs(wind) / (speed - abs(wind)))
        return float(self.times_s[window][(np.abs(offsets) / ground_speed[0] + turning_s).argmin()])


class OnCourse(NamedTuple):
    course: Course
    time_s: float
    following: Course | None = None  # what comes after its end, if not the same again

    @property
    def planned_wind_mps(self) -> Point:
        return self.course.wind_at(self.time_s)

    def ahead(self, seconds: float) -> Spot:
        time_s = self.time_s + seconds
        if self.following is not None and time_s > self.course.duration_s:
            return self.following.at(time_s - self.course.duration_s)
        return self.course.at(time_s)

    def moved(self, position_m: Point, elapsed_s: float) -> "OnCourse":
        course, time_s, following = self
        if following is not None and time_s + elapsed_s > course.duration_s:
            course, time_s, following = following, time_s - course.duration_s, None
        return OnCourse(course, advance(course, time_s, position_m, elapsed_s), following)


def advance(course: Course, time_s: float, position_m: Point, elapsed_s: float) -> float:
    """Progress never runs backwards, nor leaps ahead when the aircraft is far off the path."""
    return min(max(course.abeam(position_m, time_s + elapsed_s), time_s), time_s + 4 * elapsed_s)


class Toward(NamedTuple):
    """Straight to a point, from wherever the aircraft is."""

    position_m: Point
    goal_m: Point
    airspeed_mps: float

    @property
    def planned_wind_mps(self) -> None:
        return None

    def ahead(self, seconds: float) -> Spot:
        bearing = math.atan2(self.goal_m[1] - self.position_m[1], self.goal_m[0] - self.position_m[0])
        return Spot(*self.position_m, bearing, 0.0, self.airspeed_mps, self.airspeed_mps)

    def moved(self, position_m: Point, elapsed_s: float) -> "Toward":
        return self._replace(position_m=position_m)
