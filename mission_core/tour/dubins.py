"""A Dubins path: arcs and straights, with one turn circle at each corner of a polyline."""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mission_core.tour.lead_in import Lead
from mission_core.tour.turns import as_pairs, unit
from mission_core.tour.waypoints import FIRM, Fitted, Fitter, Waypoint, without_straights

_SLIGHT_RAD = 0.4
_ASTRAY_RAD = 1.5  # a Dubins path that wraps this much more than its waypoint turns has crossed itself
_HELPERS = np.outer([0.6, 1.2, 2.1, 3.2], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()  # in radii


class TurnCircle(NamedTuple):
    centre: complex
    radius_m: float  # positive to the left
    mark: float
    turn_rad: float = math.pi  # about what the Dubins path should wrap, laps apart
    laps: int = 0
    waypoint: int | None = None  # the waypoint to drop if the path no longer touches it


class Arc(NamedTuple):
    """An arc, or with no curvature a straight."""

    start: complex
    course_rad: float
    curvature: float
    length_m: float
    mark: float  # NaN on a straight
    is_lap: bool = False


def _tangent(one: TurnCircle, other: TurnCircle) -> tuple[float, float] | None:
    """The course and length of the straight from one turn circle to the next."""
    offset, step = other.centre - one.centre, other.radius_m - one.radius_m
    if abs(offset) < abs(step):
        return None
    length = math.sqrt(abs(offset) ** 2 - step**2)
    return cmath.phase(offset) - math.atan2(step, length), length


def _wrap(turn_circle: TurnCircle, course_in: float, course_out: float) -> float:
    wrap = math.copysign(1, turn_circle.radius_m) * (course_out - course_in) % math.tau
    return 0.0 if wrap > math.tau - 1e-7 else wrap


def _length_m(turn_circles: list[TurnCircle], first_rad: float | None, last_rad: float | None = None) -> float:
    """Of a Dubins path that comes to the first turn circle, and leaves the last, on these courses."""
    total, course = 0.0, first_rad
    for one, other in pairwise(turn_circles):
        if (tangent := _tangent(one, other)) is None:
            return math.inf
        total += tangent[1] + (0 if course is None else abs(one.radius_m) * _wrap(one, course, tangent[0]))
        course = tangent[0]
    if course is not None and last_rad is not None:
        total += abs(turn_circles[-1].radius_m) * _wrap(turn_circles[-1], course, last_rad)
    return total


def _touching(one: TurnCircle, other: TurnCircle, radius_m: float) -> list[complex]:
    """The centres of the circles that all but touch both turn circles from outside."""
    near = abs(one.radius_m) + radius_m + 1
    far = abs(other.radius_m) + radius_m + 1
    offset = other.centre - one.centre
    along = (abs(offset) ** 2 + near**2 - far**2) / max(2 * abs(offset), 1e-9)
    aside = math.sqrt(max(near**2 - along**2, 0))
    return [one.centre + unit(offset) * complex(along, side * aside) for side in (1, -1) if aside]


def _through(at: complex, middle: complex, bend: float, radius_m: float, mark: float, waypoint: int) -> TurnCircle:
    radius_m = math.copysign(radius_m, bend)
    return TurnCircle(at + 1j * middle * radius_m, radius_m, mark, abs(bend), waypoint=waypoint)


class DubinsPath:
    def __init__(self, fitter: Fitter) -> None:
        self.fitter = fitter
        self.turns = fitter.turns
        self.start_side = 0  # 1 or -1 to force the first turn left or right
        self.marks: set[float] = set()  # of the waypoints that the last Dubins path was run round
        self._last_rad = None if fitter.end_course is None else cmath.phase(fitter.end_course)
        self._first_rad: float | None = None
        self._lead: Lead | None = None

    def _ends(self, turn_circles: list[TurnCircle], fitted: Fitted) -> None:
        """Give each end that has a course the turn, left or right, that makes the Dubins path shorter."""
        lead = self._lead
        first_rad = self._first_rad
        last_rad = self._last_rad

        def beside(waypoint: Waypoint, course_rad: float, radius_m: float) -> list[TurnCircle]:
            return [
                TurnCircle(waypoint.at + 1j * cmath.rect(r, course_rad), r, waypoint.mark)
                for r in (radius_m, -radius_m)
            ]

        if first_rad is not None:
            is_set = lead and (lead.laps or abs(lead.second_rad) > 1)
            sides = beside(fitted.waypoints[0], first_rad, lead.radius_m if lead and is_set else fitted.radii_m[0])
            side = lead.second_rad if lead and is_set else 0 if lead else self.start_side
            first = (
                sides[side < 0] if side else min(sides, key=lambda each: _length_m([each, turn_circles[1]], first_rad))
            )
            turn_rad = abs(lead.second_rad if lead else fitted.bends[0])
            turn_circles[0] = first._replace(turn_rad=turn_rad, laps=lead.laps if lead else 0)
        if last_rad is not None:
            sides = beside(fitted.waypoints[-1], last_rad, fitted.radii_m[-1])
            into_rad = first_rad if len(turn_circles) == 2 else None
            last = min(sides, key=lambda each: _length_m([turn_circles[-2], each], into_rad, last_rad))
            turn_circles[-1] = last._replace(turn_rad=abs(fitted.bends[-1]))

    def _settle(self, turn_circles: list[TurnCircle], fitted: Fitted) -> None:
        """Face each circle to the path as it really comes and goes, which bulges beyond the polyline."""
        waypoints = fitted.waypoints
        for k in range(1, len(waypoints) - 1):
            point = TurnCircle(waypoints[k].at, 0.0, 0.0)
            into, out = _tangent(turn_circles[k - 1], point), _tangent(point, turn_circles[k + 1])
            if waypoints[k].radius_m or into is None or out is None:
                continue
            bend = fitted.bends[k] + math.remainder(out[0] - into[0] - fitted.bends[k], math.tau)
            serves_a_stay = waypoints[k - 1].lingers or waypoints[k + 1].lingers
            if bend * fitted.bends[k] > 0 or waypoints[k].grip or serves_a_stay:
                turn_circles[k] = _through(
                    waypoints[k].at, cmath.rect(1, into[0] + bend / 2), bend, fitted.radii_m[k], waypoints[k].mark, k
                )

    def _turn_circles(self, fitted: Fitted) -> list[TurnCircle]:
        waypoints, bends, radii = fitted
        turn_circles = [TurnCircle(waypoint.at, 0.0, waypoint.mark) for waypoint in waypoints]
        self._ends(turn_circles, fitted)
        for k, waypoint in enumerate(waypoints[1:-1], start=1):
            if waypoint.radius_m:
                before = turn_circles[k - 1]
                overlaps = before.radius_m and abs(waypoint.at - before.centre) < radii[k] + abs(before.radius_m)
                radius_m = math.copysign(radii[k], before.radius_m if overlaps else bends[k])
                turn_circles[k] = TurnCircle(waypoint.at, radius_m, waypoint.mark, abs(bends[k]), waypoint.laps)
            else:
                middle = unit(waypoints[k + 1].at - waypoint.at) * cmath.rect(1, -bends[k] / 2)
                turn_circles[k] = _through(waypoint.at, middle, bends[k], radii[k], waypoint.mark, k)
        self._settle(turn_circles, fitted)
        self._ends(turn_circles, fitted)
        return turn_circles

    def _helper(
        self, one: TurnCircle, other: TurnCircle, course_rad: float | None, following: list[TurnCircle]
    ) -> TurnCircle:
        """A turn between two turn circles that overlap so that no straight joins them."""
        turns = self.turns.near(one.centre, one.mark)
        radius = turns.radius_m(self.fitter.slowest_mps(one.centre, turns), turns.hardest_mps2)
        widest = max(abs(one.radius_m), abs(other.radius_m), radius)
        centres = np.append((one.centre + other.centre) / 2 + widest * _HELPERS, _touching(one, other, radius))
        airspace = self.fitter.instance.airspace
        cramped = np.maximum(radius + airspace.fence.margin_m + 2 - airspace.clearance_m(as_pairs(centres)), 0)
        onward = _tangent(other, following[0]) if following else None
        last_rad = onward[0] if onward else None if following else self._last_rad
        options = [
            (_length_m([one, helper, other], course_rad, last_rad) + 100 * short_m, helper)
            for centre, short_m in zip(centres.tolist(), cramped.tolist(), strict=True)
            for helper in (TurnCircle(centre, side * radius, (one.mark + other.mark) / 2) for side in (1, -1))
        ]
        return min(options, key=lambda option: option[0])[1]

    def _run(self, turn_circles: list[TurnCircle]) -> tuple[list[Arc], list[int], list[int]]:
        """The path's arcs; the waypoints whose circles it would miss; and those too near a neighbour."""
        course, k = self._first_rad, 0
        pieces: list[Arc] = []
        lifted: list[int] = []
        cramped: list[int] = []
        while k < len(turn_circles) - (self._last_rad is None):
            one, other = turn_circles[k], turn_circles[min(k + 1, len(turn_circles) - 1)]
            if (tangent := (self._last_rad or 0.0, 0.0) if one is other else _tangent(one, other)) is None:
                lesser = min((one, other), key=lambda turn_circle: (turn_circle.waypoint is None, turn_circle.turn_rad))
                cramped += [] if lesser.waypoint is None else [lesser.waypoint]
                turn_circles.insert(k + 1, self._helper(one, other, course, turn_circles[k + 2 : k + 3]))
                continue
            if one.radius_m and course is not None:
                wrap = _wrap(one, course, tangent[0])
                laps = one.laps
                radius = one.radius_m
                if wrap > one.turn_rad + (_ASTRAY_RAD if one.waypoint is not None else max(4.4 - one.turn_rad / 2, 1)):
                    if one.waypoint is not None and not (lifted and lifted[-1] == one.waypoint - 1):
                        lifted.append(one.waypoint)
                    elif k == 0 and other.waypoint is not None and not laps:
                        cramped.append(other.waypoint)
                    elif one is other and turn_circles[k - 1].waypoint is not None:
                        cramped.append(turn_circles[k - 1].waypoint or 0)
                    laps = max(laps - 1, 0)
                start = one.centre - 1j * radius * cmath.rect(1, course)
                pieces += [Arc(start, course, 1 / radius, math.tau * abs(radius), one.mark, True)] * laps
                pieces.append(Arc(start, course, 1 / radius, wrap * abs(radius), one.mark))
            course, k = tangent[0], k + 1
            start = one.centre - 1j * one.radius_m * cmath.rect(1, course)
            pieces.append(Arc(start, course, 0.0, tangent[1], math.nan))
        return pieces, lifted, cramped

    def _led_in(self, start: Waypoint, lead: Lead, course_rad: float) -> tuple[list[Arc], Waypoint]:
        """The lead's first turn and its straight, and the waypoint at which they end."""
        radius_m, self._first_rad = math.copysign(lead.radius_m, lead.first_rad), course_rad + lead.first_rad
        turned = start.at + 1j * (cmath.rect(radius_m, course_rad) - cmath.rect(radius_m, self._first_rad))
        turn = Arc(start.at, course_rad, 1 / radius_m, radius_m * lead.first_rad, start.mark)
        straight = Arc(turned, self._first_rad, 0.0, lead.straight_m, math.nan)
        return [turn, straight], start._replace(at=turned + cmath.rect(lead.straight_m, self._first_rad))

    def round(self, waypoints: list[Waypoint], lead: Lead | None) -> list[Arc]:
        """From the first waypoint to the last, on the instance's courses at its ends if it has them."""
        course, led = self.fitter.start_course, list[Arc]()
        self._lead = lead
        self._first_rad = None if course is None else cmath.phase(course)
        if lead and self._first_rad is not None:
            led, start = self._led_in(waypoints[0], lead, self._first_rad)
            waypoints, course = [start, *waypoints[1:]], cmath.rect(1, self._first_rad)
        waypoints = without_straights(waypoints)
        while True:
            fitted = self.fitter.fitted(waypoints, course)
            pieces, lifted, cramped = self._run(self._turn_circles(fitted))
            waypoints = list(fitted.waypoints)
            # A slight turn gives way. A real one is first made as tight as it can be, with its neighbours.
            real = {k for k in cramped if waypoints[k].grip or abs(fitted.bends[k]) > _SLIGHT_RAD}
            real |= {k for k in lifted if waypoints[k].grip == FIRM}
            if tightened := {j for k in real for j in (k - 1, k, k + 1) if not waypoints[j].tight}:
                waypoints = [
                    waypoint._replace(tight=True) if k in tightened else waypoint
                    for k, waypoint in enumerate(waypoints)
                ]
            elif dropped := {k for k in lifted or cramped if waypoints[k].grip < FIRM}:
                waypoints = [waypoint for k, waypoint in enumerate(waypoints) if k not in dropped]
            else:
                break
        self.marks, pieces = {waypoint.mark for waypoint in waypoints}, led + pieces
        if sum(piece.length_m for piece in pieces) > 1:
            return pieces
        radius_m = self.turns.radius_m(self.fitter.slowest_mps(waypoints[0].at), self.turns.hardest_mps2)
        return [Arc(waypoints[0].at, self._first_rad or 0.0, 1 / radius_m, math.tau * radius_m, waypoints[-1].mark / 2)]
