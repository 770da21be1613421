"""A tour as the visits, fence corners and airspeeds that shape a track. Point i of the tour has mark i."""

from itertools import pairwise
from typing import Any

import numpy as np

from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.lead_in import LeadIn
from mission_core.tour.turns import as_complex
from mission_core.tour.visit import Visit, common_disc
from mission_core.tour.waypoints import Fitter, Waypoint

_WITHIN_M = 0.5
_MOST_AT_ONCE = 12
_NEAR_RADII = 3.0  # a ring this many turns away is come to on whatever course is wanted


class Layout:
    def __init__(self, instance: TourInstance, tour: Tour, fitter: Fitter) -> None:
        self.instance = instance
        self.tour = tour
        self.turns = fitter.turns
        self.stops = [instance.stops[k] for k in tour.order]
        self._points = as_complex(tour.points_m)
        self._times_s = tour.times_s.copy()
        self._corners = [as_complex(way) for way in tour.corners_m] or [np.empty(0)] * (len(tour.order) + 1)
        if self.stops:
            self._draw_to(0, 1)
            self._draw_to(-1, -2)
        self.places = self._groups()  # for each visit, which of the tour's stops it serves
        self.visits = [self._visit(places) for places in self.places]
        if self.visits:
            self.visits[0].lead_in = self._lead_in(fitter, self.visits[0])
        self.corners: list[Waypoint] = []
        self.legs: list[tuple[float, float]] = []  # the mark at which each straight begins, and its airspeed
        for gap in [*(places[0] for places in self.places), len(self.stops)]:
            way = [self._points[2 * gap], *self._corners[gap], self._points[2 * gap + 1]]
            along_m = np.append(0, np.cumsum(abs(np.diff(way)) + 1e-3))
            marks = (2 * gap + along_m / along_m[-1]).tolist()
            speeds = [self._cruise_mps(*leg, 2 * gap + 0.5) for leg in pairwise(way)]
            self.legs += zip(marks, speeds, strict=False)
            self.corners += (Waypoint(complex(way[k]), marks[k], speeds[k]) for k in range(1, len(way) - 1))

    def _lead_in(self, fitter: Fitter, visit: Visit) -> LeadIn | None:
        turn_m = self.turns.radius_m(self.turns.top_mps, self.turns.hardest_mps2)
        if (
            fitter.start_course is None
            or len(self._corners[0])
            or abs(visit.enter - self._points[0]) > _NEAR_RADII * turn_m
        ):
            return None
        ahead = [*self._corners[visit.marks[1] // 2][:1], *self._points[visit.marks[1] + 1 :]]
        target = next((point for point in ahead if abs(point - visit.leave) > turn_m), ahead[-1])
        return LeadIn(
            fitter,
            visit.rings,
            visit.null_m * (len(visit.rings) == 1),
            target,
            self._cruise_mps(visit.leave, target, visit.marks[1]),
        )

    def _rings(self, places: range, i: int) -> tuple[Any, Any]:
        """The centres of these stops when the tour is at its point i, and their reaches."""
        stops = [self.stops[place] for place in places]
        centres = [complex(*stop.centre_m) + complex(*stop.drift_mps) * self._times_s[i] for stop in stops]
        return np.array(centres), np.array([stop.reach_m for stop in stops])

    def _holds(self, places: range, i: int) -> bool:
        centres, reach_m = self._rings(places, i)
        return bool((abs(self._points[i] - centres) <= reach_m + _WITHIN_M).all())

    def _draw_to(self, end: int, own: int) -> None:
        """A visit whose ring holds an end of the instance may as well reach to it."""
        place = 0 if end == 0 else len(self.stops) - 1
        if not len(self._corners[end]) and self._holds(range(place, place + 1), end):
            self._points[own], self._times_s[own] = self._points[end], self._times_s[end]

    def _lingering_s(self, first: int, last: int) -> float:
        """The air time of these stops, beyond what the straight way between their ends takes."""
        chord = self._points[2 * last + 2] - self._points[2 * first + 1]
        turns = self.turns.near(self._points[2 * first + 1], 2 * first + 1)
        return sum(stop.talk_s for stop in self.stops[first : last + 1]) - turns.leg_s(chord, turns.dwell_mps)

    def _are_one(self, first: int, last: int) -> bool:
        """Whether a run of stops has time to burn, and a part of all their rings in which to burn it together."""
        places = range(first, last + 1)
        if any(len(self._corners[gap]) for gap in places[1:]) or self._lingering_s(first, last) <= 0:
            return False
        if any(self.stops[place].is_band for place in places):
            return False
        if not (self._holds(places, 2 * first + 1) and self._holds(places, 2 * last + 2)):
            return False
        return all(
            common_disc(*self._rings(places, i))[1] > 1.3 * self.turns.tightest_m for i in (2 * first + 1, 2 * last + 2)
        )

    def _groups(self) -> list[range]:
        groups, first = [], 0
        while first < len(self.stops):
            furthest = first
            while furthest + 1 < min(len(self.stops), first + _MOST_AT_ONCE):
                if not self._holds(range(furthest + 1, furthest + 2), 2 * first + 1):
                    break
                furthest += 1
            last = next((k for k in range(furthest, first, -1) if self._are_one(first, k)), first)
            groups.append(range(first, last + 1))
            first = last + 1
        return groups

    def _cruise_mps(self, start: complex, end: complex, mark: float) -> float:
        turns = self.turns.near((start + end) / 2, mark)
        offset = end - start if abs(end - start) > 1 else 1j * (turns.wind or 1)
        airspeed = self.instance.airframe.best_leg((offset.real, offset.imag), turns.instance.wind_mps)[0]
        return max(airspeed, turns.slow_mps)

    def _visit(self, places: range) -> Visit:
        points = self._points
        i = 2 * places[0] + 1
        j = 2 * places[-1] + 2
        stops = [self.stops[place] for place in places]
        turns = self.turns.near((points[i] + points[j]) / 2, (i + j) / 2)
        visit = Visit(self.instance, turns, stops, points[[i, j]], self._times_s[[i, j]], (i, j))
        if abs(points[j] - points[i]) > turns.tightest_m:
            visit.passing_mps = self._cruise_mps(points[i], points[j], (i + j) / 2)
        else:
            visit.passing_mps = min(self._cruise_mps(points[k], points[k + 1], k + 0.5) for k in (i - 1, j))
            visit.passing_mps = max(visit.passing_mps, turns.slow_mps)
        return visit
