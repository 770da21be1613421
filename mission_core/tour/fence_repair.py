"""Moving a Dubins path's waypoints until it keeps the fence's margin."""

import math
from typing import Any

import numpy as np
import shapely

from mission_core.models.quantities import Array
from mission_core.tour.dubins import DubinsPath
from mission_core.tour.instance import TourInstance
from mission_core.tour.knots import Knots
from mission_core.tour.turns import as_pairs, unit
from mission_core.tour.waypoints import FIRM, Waypoint

_STEP_M = 8.0
_MOST_IN_VAIN, _MOST_AT_ONCE = 7, 8
_CLEAR_BY_M = 3.0
_ROOM_TO_TURN_M, _REGAINED, _GIVEN_M = 200.0, 0.1, 3.0  # by an end that itself lies within the margin


class FenceRepair:
    def __init__(self, instance: TourInstance, dubins_path: DubinsPath) -> None:
        self.airspace = instance.airspace
        self.dubins_path = dubins_path
        self.tight_start = False
        self._tight: set[float] = set()
        self._shifts: dict[float, complex] = {}
        self._added: list[Waypoint] = []
        self._first_turns: dict[int, float] = {}  # how deep the first turn breaches the margin, to either side
        self._excused_m = 0.0
        self._least_m, self._in_vain = math.inf, 0  # the shallowest that the breaches have been; rounds since
        self._edge = instance.airspace.allowed.boundary
        shapely.prepare(self._edge)

    @property
    def is_stuck(self) -> bool:
        return self._in_vain >= _MOST_IN_VAIN

    def applied(self, waypoints: list[Waypoint]) -> list[Waypoint]:
        """The waypoints in order, with those added and moved so far."""
        return [
            waypoint._replace(at=waypoint.at + self._shifts.get(waypoint.mark, 0), tight=True, slow=True)
            if waypoint.mark in self._tight
            else waypoint
            for waypoint in sorted([*waypoints, *self._added], key=lambda waypoint: waypoint.mark)
        ]

    def _depths(self, knots: Knots) -> tuple[Array, Any, Array]:
        """Points of the Dubins path near an edge: how far along it they are, where, and how deep in the margin."""
        margin_m, ends = self.airspace.fence.margin_m, knots.at[[0, -1]]
        lines = shapely.linestrings(as_pairs(np.column_stack([knots.at[:-1], knots.at[1:]])))
        sag_m = abs(np.diff(knots.air)) * np.diff(knots.t_s) / 8
        near = shapely.dwithin(self._edge, lines, margin_m + sag_m + 1)
        near |= ~shapely.contains_xy(self.airspace.allowed, knots.at.real[1:], knots.at.imag[1:])
        k = np.flatnonzero(near)
        counts = np.ceil(np.diff(knots.along_m)[k] / _STEP_M).astype(int) + 1
        part = (np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)) / np.repeat(counts - 1, counts)
        k = np.repeat(k, counts)
        bend = np.diff(knots.air)[k] * np.diff(knots.t_s)[k] * part * (part - 1) / 2
        at = knots.at[k] + part * np.diff(knots.at)[k] + bend
        asked_m = np.full(len(at), margin_m + 0.3)
        for end, own_m in zip(ends, self.airspace.clearance_m(as_pairs(ends)), strict=True):
            if own_m < margin_m + _GIVEN_M:
                regained_m = _REGAINED * np.maximum(abs(at - end) - _ROOM_TO_TURN_M, 0)
                asked_m = np.minimum(
                    asked_m, np.maximum(own_m - _GIVEN_M + regained_m, min(own_m - _GIVEN_M, 0.5) if own_m < 0 else 0.5)
                )
        along_m = knots.along_m[k] + part * np.diff(knots.along_m)[k]
        return along_m, at, asked_m - self.airspace.clearance_m(as_pairs(at))

    def _mend_first_turn(self, knots: Knots, depth_m: float, until_m: float) -> None:
        """Tighter, then the other way. An aircraft that cannot help breaching the margin takes the lesser breach."""
        if not self.tight_start:
            self.tight_start = True
            return
        side = knots.first_side
        self._first_turns[side] = depth_m
        if self._first_turns.get(-side, 0.0) < depth_m:
            self.dubins_path.start_side = -side
        else:
            self.dubins_path.start_side = side
            self._excused_m = until_m

    def _mend(self, at: complex, mark: float, depth_m: float, waypoints: list[Waypoint]) -> None:
        inward = unit(at - complex(*self.airspace.nearest_edge((at.real, at.imag))))
        inward *= 1 if self.airspace.clearance_m((at.real, at.imag))[0] > 0 else -1
        step = inward * (depth_m + _CLEAR_BY_M)
        before = max((k for k, waypoint in enumerate(waypoints[:-1]) if waypoint.mark <= mark), default=0)
        around = waypoints[max(before - 1, 1) : min(before + 3, len(waypoints) - 1)]
        nearest = min(around, key=lambda waypoint: abs(abs(waypoint.at - at) - waypoint.radius_m), default=None)
        if any(waypoint.mark not in self._tight for waypoint in around) or (before == 0 and not self.tight_start):
            self._tight.update(waypoint.mark for waypoint in around)
            self.tight_start |= before == 0
        elif nearest and abs(abs(nearest.at - at) - nearest.radius_m) < 1.5 * self.dubins_path.turns.tightest_m:
            self._shifts[nearest.mark] = self._shifts.get(nearest.mark, 0) + step
        else:
            self._added.append(
                Waypoint(at + step + inward * _STEP_M, mark, self.dubins_path.turns.dwell_mps, grip=FIRM)
            )

    def is_breached_before(self, knots: Knots, until_m: float) -> bool:
        if not self.airspace.fence:
            return False
        along_m, _, depth_m = self._depths(knots)
        return bool((depth_m[along_m < until_m] > 0).any())

    def mend(self, knots: Knots, waypoints: list[Waypoint]) -> complex | None:
        """Mend each breach of the margin for the next round. Where the deepest was; None if there is none."""
        if not self.airspace.fence:
            return None
        along_m, at, depth_m = self._depths(knots)
        deep = np.flatnonzero(depth_m > 0)
        runs = np.split(deep, np.flatnonzero(np.diff(along_m[deep]) > 5 * _STEP_M) + 1) if len(deep) else []
        deepest = (int(run[depth_m[run].argmax()]) for run in runs)
        breaches: list[int] = []
        for k in sorted((k for k in deepest if along_m[k] > self._excused_m), key=lambda k: -depth_m[k]):
            if all(abs(at[k] - at[other]) > _STEP_M for other in breaches):  # each lap of a circle is the same breach
                breaches.append(k)
        for k in breaches[: _MOST_AT_ONCE + len(waypoints) // 8]:
            if along_m[k] <= knots.first_turn_m:
                self._mend_first_turn(knots, depth_m[k], knots.first_turn_m + _STEP_M)
            else:
                self._mend(complex(at[k]), knots.ruler.mark_at(along_m[k]), depth_m[k], waypoints)
        total_m = float(depth_m[breaches].sum())
        self._in_vain = 0 if total_m <= 0.9 * self._least_m else self._in_vain + 1
        self._least_m = min(self._least_m, total_m) if breaches else math.inf
        return complex(at[breaches[0]]) if breaches else None
