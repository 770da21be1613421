"""Ground paths as polylines: circles, eights, and Dubins paths that run from one circle to the next."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mission_core.models.quantities import Array
from planner_offline.methods.problem import Problem

_STEP_RAD = 0.1
_NEARLY_NO_TURN_RAD = 0.7  # a Dubins path that would wrap all but this much of a turn circle only touches it


def heading(angle_rad: float | Array) -> Array:
    return np.stack([np.cos(angle_rad), np.sin(angle_rad)], axis=-1)


def angle_of(vector: Array) -> float:
    return math.atan2(vector[1], vector[0])


def turned(points_m: Array, angle_rad: float) -> Array:
    return points_m @ np.array([heading(angle_rad), heading(angle_rad + math.pi / 2)])


def arc(centre_m: Array, radius_m: float, course_rad: float, sweep_rad: float) -> Array:
    """From where the circle runs on `course_rad`. A positive radius turns left."""
    courses = course_rad + math.copysign(1, radius_m) * np.linspace(0, sweep_rad, 2 + int(sweep_rad / _STEP_RAD))
    return centre_m + radius_m * heading(courses - math.pi / 2)


def eight(half_length_m: float, axis_rad: float, sense: float) -> Array:
    """Closed, and begun at its crossing, which is the origin."""
    t = np.linspace(0, 2 * math.pi, 81)
    return turned(half_length_m * np.column_stack([np.sin(t), 0.44 * sense * np.sin(2 * t)]), axis_rad)


def begun_on_course(lap_m: Array, course_rad: float, near_m: Array, reach_m: float) -> Array:
    """The same closed lap, begun where it best runs on a course and lies near a point."""
    steps = np.diff(lap_m, axis=0)
    aligned = steps @ heading(course_rad) / np.maximum(np.linalg.norm(steps, axis=1), 1e-9)
    first = int((aligned - np.linalg.norm(lap_m[:-1] - near_m, axis=1) / reach_m).argmax())
    return np.vstack([lap_m[first:-1], lap_m[: first + 1]])


@dataclass(frozen=True, eq=False)
class TurnCircle:
    """A circle that a path goes round, leftwards if the radius is positive; with no radius, a point on the path."""

    centre_m: Array
    radius_m: float = 0.0


@dataclass(frozen=True, eq=False)
class Wrap:
    """How a Dubins path meets a turn circle: the course on which it arrives, and how far round it goes."""

    turn_circle: TurnCircle
    course_rad: float
    sweep_rad: float

    def points_m(self, turns: int = 0) -> Array:
        centre_m, radius_m = self.turn_circle.centre_m, self.turn_circle.radius_m
        return arc(centre_m, radius_m, self.course_rad, self.sweep_rad + 2 * math.pi * turns)

    def ring_m(self) -> Array:
        """Once round, from where the Dubins path arrives."""
        return arc(self.turn_circle.centre_m, self.turn_circle.radius_m, self.course_rad, 2 * math.pi)


def turn_rad(before_m: Array, at_m: Array, after_m: Array) -> float:
    """The change of course at a corner, positive to the left."""
    return math.remainder(angle_of(after_m - at_m) - angle_of(at_m - before_m), 2 * math.pi)


def dubins_path(turn_circles: list[TurnCircle], closed: bool) -> list[Wrap]:
    """The shortest path round the circles in order. One too near the last to be crossed to turns the same way as it."""
    turn_circles, count = list(turn_circles), len(turn_circles)
    for i in range(1, count):
        last, this = turn_circles[i - 1], turn_circles[i]
        if last.radius_m * this.radius_m < 0 and math.dist(last.centre_m, this.centre_m) < abs(
            last.radius_m - this.radius_m
        ):
            turn_circles[i] = replace(this, radius_m=-this.radius_m)
    courses = []
    for this, following in zip(turn_circles, [*turn_circles[1:], turn_circles[0]], strict=True):
        offset = following.centre_m - this.centre_m
        slant = (following.radius_m - this.radius_m) / max(math.hypot(*offset), 1e-9)
        courses.append(angle_of(offset) - math.asin(min(max(slant, -1), 1)))
    if not closed:
        courses[-1] = courses[max(count - 2, 0)]
    wraps = []
    for i, turn_circle in enumerate(turn_circles):
        arrives = courses[i - 1] if closed or i else courses[0]
        sweep = math.copysign(1, turn_circle.radius_m) * (courses[i] - arrives) % (2 * math.pi)
        wraps.append(
            Wrap(
                turn_circle, arrives, sweep if turn_circle.radius_m and sweep < 2 * math.pi - _NEARLY_NO_TURN_RAD else 0
            )
        )
    return wraps


def way_corners_m(problem: Problem, start_m: Array, end_m: Array) -> Array:
    """Where the way between two points bends around the keep-outs."""
    way = problem.airspace.way(start_m, end_m) if problem.job.fence else None
    return np.empty((0, 2)) if way is None else way[1:-1]


def joined(problem: Problem, parts: list[Array]) -> Array:
    """One polyline through all the parts, which goes round whatever lies between one and the next."""
    points = [parts[0]]
    for part in parts[1:]:
        points += [way_corners_m(problem, points[-1][-1], part[0]), part]
    return np.vstack(points)


def neighbours_m(problem: Problem, places_m: Array, closed: bool) -> tuple[Array, Array]:
    """For each place of a tour, the point from which the way arrives, and the point for which it leaves."""
    before, after = np.roll(places_m, 1, axis=0), np.roll(places_m, -1, axis=0)
    for i in range(len(places_m) - (not closed)):
        following = (i + 1) % len(places_m)
        if len(corners := way_corners_m(problem, places_m[i], places_m[following])):
            after[i], before[following] = corners[0], corners[-1]
    return before, after


def wraps_around(problem: Problem, turn_circles: list[TurnCircle], closed: bool) -> list[Wrap]:
    """`dubins_path`, with the corners of the ways round the keep-outs taken into account."""
    everything: list[TurnCircle] = []
    own = []
    for i, turn_circle in enumerate(turn_circles):
        own.append(len(everything))
        everything.append(turn_circle)
        if closed or i + 1 < len(turn_circles):
            everything += map(
                TurnCircle,
                way_corners_m(problem, turn_circle.centre_m, turn_circles[(i + 1) % len(turn_circles)].centre_m),
            )
    wraps = dubins_path(everything, closed)
    return [wraps[i] for i in own]
