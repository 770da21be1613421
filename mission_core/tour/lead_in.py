"""The first visit of an aircraft that is in or near its ring already, and cannot choose how it arrives.

The way is a turn, a straight, a second turn with perhaps some laps, and the straight to whatever comes next. A grid of
these is measured once, and each round picks the cheapest that is heard for long enough.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mission_core.tour.turns import as_pairs, chord_parts
from mission_core.tour.waypoints import Fitter

_FIRST_TURNS = np.outer([1, -1], [0.12, 0.3, 0.55, 0.9, 1.35, 1.9, 2.6, 3.5]).ravel()
_STRAIGHTS = np.linspace(0, 1, 12) ** 1.7
_FIRST_ARC, _SECOND_ARC = np.linspace(0, 1, 5), np.linspace(0, 1, 11)
_LAPS = np.arange(4)
_MOST_TRIED = 30  # against the fence
_INSET_M = 2.0
_FOR_COMFORT = 3.0  # times the energy that bank really takes


class Lead(NamedTuple):
    """Turns are positive to the left."""

    radius_m: float
    first_rad: float
    straight_m: float
    second_rad: float
    laps: int
    airspeed_mps: float
    heard_m: float  # along it, to where it leaves the ring


def _turn_to(target: Any, at: Any, course: Any, radius_m: Any) -> Any:
    """The angle, of the radius's sign, after which the target is dead ahead; NaN if it lies within the circle."""
    offset = (target - at) / course - 1j * radius_m
    with np.errstate(invalid="ignore"):
        angle = np.angle(offset) + np.arcsin(radius_m / np.maximum(abs(offset), 1e-9))
    return np.sign(radius_m) * ((np.sign(radius_m) * angle + 1e-6) % math.tau)


def _arc(at: Any, course: Any, radius_m: Any, angle: Any) -> Any:
    return at + course * 1j * radius_m * (1 - np.exp(1j * angle))


class LeadIn:
    """The grid's axes are radius, first turn, side of the second turn, and straight."""

    def __init__(
        self, fitter: Fitter, rings: list[tuple[complex, float]], null_m: float, target: complex, cruise_mps: float
    ) -> None:
        self.fitter = fitter
        self.rings = rings
        self.null_m = null_m
        self.target = target
        turns = fitter.turns
        self.start = complex(*fitter.instance.start_m)
        self.course = fitter.start_course or 1
        tight_m = turns.radius_m(fitter.slowest_mps(self.start), turns.hardest_mps2)
        gentle_m = turns.radius_m(max(fitter.start_mps, turns.dwell_mps), turns.gentle_mps2)
        radius = np.array([tight_m, max(gentle_m, 1.3 * tight_m)])[:, None]
        direct = np.nan_to_num(_turn_to(target, self.start, self.course, radius * [1, -1]))
        first = np.hstack([0 * radius, direct, _FIRST_TURNS + 0 * radius])[..., None, None]
        furthest_m = min(abs(centre - self.start) + reach_m for centre, reach_m in rings)
        grid = radius[..., None, None], first, np.array([[1], [-1]]), furthest_m * _STRAIGHTS
        self._radius, self._first, self._side, self._straight = np.broadcast_arrays(*grid)
        path, second, centre = self._paths(self._radius, self._first, self._side, self._straight)
        self._second = np.nan_to_num(second)
        self._is_whole = ~np.isnan(second)
        self._airspeeds = np.linspace(turns.dwell_mps, cruise_mps, 3 if cruise_mps > 1.1 * turns.dwell_mps else 1)
        self._heard_s, self._cost_j = self._measured(path, centre, cruise_mps)
        self._barred = np.zeros(self._cost_j.shape[:-1], bool)

    def _paths(self, radius: Any, first: Any, side: Any, straight: Any) -> tuple[Any, Any, Any]:
        """Each way as a polyline, with the angle and the centre of its second turn."""
        one = _arc(self.start, self.course, np.copysign(radius, first)[..., None], first[..., None] * _FIRST_ARC)
        course = self.course * np.exp(1j * first)
        at = one[..., -1] + course * straight
        second = _turn_to(self.target, at, course, side * radius)
        other = _arc(
            at[..., None], course[..., None], (side * radius)[..., None], np.nan_to_num(second)[..., None] * _SECOND_ARC
        )
        return (
            np.concatenate([one, other, np.full((*at.shape, 1), self.target)], axis=-1),
            second,
            at + 1j * course * side * radius,
        )

    def _heard_parts(self, path: Any) -> tuple[Any, Any]:
        """Of each leg of the polylines: the part that is heard, and the part before it leaves the ring."""
        opens, closes = zip(
            *(chord_parts(path - centre, reach_m - _INSET_M) for centre, reach_m in self.rings), strict=True
        )
        last = np.min(closes, axis=0)
        heard = np.maximum(last - np.max(opens, axis=0), 0)
        if self.null_m:
            shut, opened = chord_parts(path - self.rings[0][0], self.null_m + _INSET_M)
            return heard - np.maximum(opened - shut, 0), last * (heard > 0)
        return heard, last * (heard > 0)

    def _measured(self, path: Any, centre: Any, cruise_mps: float) -> tuple[Any, Any]:
        """Air time and energy, with two more axes in front: the airspeed, and the laps."""
        turns, frame = self.fitter.turns, self.fitter.instance.airframe
        legs = np.diff(path)
        length_m = abs(legs)
        course, (heard, inside) = legs / np.maximum(length_m, 1e-9), self._heard_parts(path)
        beyond_m = length_m[..., -1] * (1 - inside[..., -1])
        length_m[..., -1] -= beyond_m
        heard_m, self._until_m = abs(legs) * heard, length_m.sum(-1)
        beyond_j = frame.power_w(cruise_mps) * beyond_m / turns.ground_mps(course[..., -1], cruise_mps)
        may_lap = abs(abs(centre - self.rings[0][0]) - self._radius) > self.null_m
        for ring, reach_m in self.rings:
            may_lap &= abs(centre - ring) + self._radius < reach_m - _INSET_M
        laps = _LAPS.reshape(-1, 1, 1, 1, 1)
        heard_s, cost_j = [], []
        for airspeed in self._airspeeds.tolist():
            s_per_m, level_w = 1 / turns.ground_mps(course, airspeed), frame.power_w(airspeed)
            lap_s = math.tau * self._radius * turns.lap_s_per_m(airspeed)
            bank_j = (
                _FOR_COMFORT * (frame.power_w(airspeed, airspeed**2 / self._radius) - level_w) * self._radius / airspeed
            )
            joules = level_w * ((length_m * s_per_m).sum(-1) + laps * lap_s) + beyond_j
            joules = joules + bank_j * (abs(self._first) + abs(self._second) + math.tau * laps)
            heard_s.append((heard_m * s_per_m).sum(-1) + laps * lap_s)
            cost_j.append(np.where(self._is_whole & (may_lap | (laps == 0)), joules, math.inf))
        return np.array(heard_s), np.array(cost_j)

    def _is_clear(self, lead: Lead) -> bool:
        airspace = self.fitter.instance.airspace
        if not airspace.fence:
            return True
        radius, first, side, straight = np.array(
            [[lead.radius_m, lead.first_rad, math.copysign(1, lead.second_rad), lead.straight_m]]
        ).T
        path, _, centre = self._paths(radius, first, side, straight)
        margin_m = airspace.fence.margin_m + 0.06 * lead.radius_m  # for the arcs' bulge
        if lead.laps and airspace.clearance_m(as_pairs(centre))[0] < lead.radius_m + margin_m:
            return False
        return airspace.is_clear(as_pairs(path[0, :-1]), margin_m)

    def lasting(self, heard_s: float) -> Lead | None:
        """None if no way of the grid is heard for so long within the fence."""
        cost_j, straight_m = self._cost_j.copy(), np.broadcast_to(self._straight, self._cost_j.shape).copy()
        enough = self._heard_s >= heard_s
        # Between a straight that is too short and the next, one is just long enough.
        between = enough[..., 1:] & ~enough[..., :-1] & (abs(np.diff(self._second)) < 2)
        between &= np.isfinite(cost_j[..., 1:]) & np.isfinite(cost_j[..., :-1])
        before, after = self._heard_s[..., :-1][between], self._heard_s[..., 1:][between]
        for values in (cost_j, straight_m):
            values[..., 1:][between] -= (
                (after - heard_s) / (after - before) * (values[..., 1:][between] - values[..., :-1][between])
            )
        cost_j[~enough | self._barred[..., None]] = math.inf
        for _ in range(_MOST_TRIED):
            best = np.unravel_index(cost_j.argmin(), cost_j.shape)
            if cost_j[best] == math.inf:
                break
            way, laps = best[2:], int(best[1])
            turned = (
                float(self._radius[way]),
                float(self._first[way]),
                float(straight_m[best]),
                float(self._second[way]),
            )
            heard_m = self._until_m[way] + laps * math.tau * turned[0]
            if self._is_clear(lead := Lead(*turned, laps, float(self._airspeeds[best[0]]), float(heard_m))):
                return lead
            self._barred[best[:-1]], cost_j[best[:-1]] = True, math.inf
        return None
