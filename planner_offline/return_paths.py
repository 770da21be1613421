"""The ways by which the autopilot alone comes home round the land.

With RTL_AUTOLAND 4, a return takes the nearest leg of any return path, and flies straight to the end of that leg.
Paths are added until that is clear of the land from the whole airspace, and no great detour from the flight itself.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from mission_core.geo.airspace import Airspace
from mission_core.mission.ground_clearance import along
from mission_core.mission.mission import ReturnPath
from mission_core.models.quantities import Array, Mask, Point

_FLOWN_STEP_M, _PRICED_STEP_M, _EDGE_STEP_M = 50.0, 400.0, 120.0
_MOST_SAMPLES = 1200  # of each kind
_TIE_M = 15.0  # the autopilot may take any leg that is within this of the nearest
_DETOUR, _DETOUR_M = 1.1, 250.0
_CANDIDATES, _BATCHES = 5, 4
_MOST_SCANNED = 900  # ArduPlane looks at 1,000 items, along all paths together
_AROUND_EACH = 5  # items of those: a path's start, and its end
_FROM_THE_FLIGHT, _FROM_ELSEWHERE, _A_DETOUR = 1e4, 20.0, 1.0  # what a sample counts for, if its return fails


def _length_m(way_m: Any) -> float:
    return sum(math.dist(*leg) for leg in pairwise(way_m))


@dataclass(frozen=True, eq=False)
class _Joins:
    """What a return would do from each sample."""

    leg_m: Array  # how far off the nearest leg is
    blocked_m: Array  # and the nearest whose end is behind land
    home_m: Array  # the length of the return

    @property
    def is_blocked(self) -> Mask:
        return self.blocked_m <= self.leg_m + _TIE_M


class _Returns:
    def __init__(self, airspace: Airspace, points_m: Array) -> None:
        self._allowed = airspace.allowed
        self.points_m = points_m

    def nowhere(self) -> _Joins:
        return _Joins(*np.full((3, len(self.points_m)), math.inf))

    def sees(self, chosen: Any, point_m: Any) -> Mask:
        starts_m = self.points_m[chosen]
        ends_m = np.broadcast_to(np.add(point_m, 1e-3), starts_m.shape)
        return shapely.covers(self._allowed, shapely.linestrings(np.stack([starts_m, ends_m], axis=1)))

    def with_path(self, joins: _Joins, path: ReturnPath, legs: int) -> _Joins:
        """Of its first legs; the others are those of earlier paths."""
        leg_m, blocked_m, home_m = joins.leg_m.copy(), joins.blocked_m.copy(), joins.home_m.copy()
        points = self.points_m @ (1, 1j)
        for k in range(legs):
            start, end = complex(*path[k]), complex(*path[k + 1])
            part = np.clip(((points - start) / (end - start)).real, 0, 1)
            off_m = abs(points - start - part * (end - start))
            near = np.flatnonzero(off_m <= leg_m + _TIE_M)
            hidden = near[~self.sees(near, path[k + 1])]
            blocked_m[hidden] = np.minimum(blocked_m[hidden], off_m[hidden])
            nearest = off_m < leg_m
            leg_m[nearest] = off_m[nearest]
            home_m[nearest] = abs(points[nearest] - end) + _length_m(path[k + 1 :])
        return _Joins(leg_m, blocked_m, home_m)


def _spread(rows: Any, most: int) -> Any:
    return rows[:: len(rows) // most + 1]


def _airspace_samples_m(airspace: Airspace, goal_m: Point) -> Array:
    """Along its edge, where the land hides most, and evenly over the rest."""
    parts = shapely.get_parts(airspace.allowed.buffer(-airspace.fence.margin_m - 1, quad_segs=2))
    area = min(parts, key=shapely.Point(goal_m).distance)
    edge_m = shapely.get_coordinates(area.boundary.segmentize(max(_EDGE_STEP_M, area.length / _MOST_SAMPLES)))
    (west, south, east, north), step_m = area.bounds, max(math.sqrt(area.area / _MOST_SAMPLES), _FLOWN_STEP_M)
    grid = np.meshgrid(np.arange(west, east, step_m), np.arange(south, north, step_m))
    return np.vstack([edge_m, np.stack(grid, axis=2)[shapely.contains_xy(area, *grid)]])


def _flown_samples_m(airspace: Airspace, flown_m: list[Array], step_m: float, most: int) -> Array:
    points_m = _spread(np.unique(along(flown_m, step_m), axis=0), most)
    return points_m[shapely.contains_xy(airspace.allowed, *points_m.T)]


def _new_legs(path: ReturnPath, paths: list[ReturnPath]) -> int:
    tails = {each[k:] for each in paths for k in range(1, len(each))}
    return next((k for k in range(1, len(path)) if path[k:] in tails), len(path) - 1)


def return_paths(airspace: Airspace, flown_m: list[Array], goal_m: Point, items: int) -> tuple[ReturnPath, ...]:
    """In about so many mission items. There are none if straight returns are clear, or none serve all the flight."""
    flown = _flown_samples_m(airspace, flown_m, _FLOWN_STEP_M, 2 * _MOST_SAMPLES)
    priced = _flown_samples_m(airspace, flown_m, _PRICED_STEP_M, _MOST_SAMPLES // 10)
    returns = _Returns(airspace, np.vstack([priced, flown, _airspace_samples_m(airspace, goal_m)]))
    if returns.sees(slice(None), goal_m).all():
        return ()

    def way_from(sample: int) -> ReturnPath | None:
        way = airspace.way(returns.points_m[sample].round(), goal_m)
        is_path = way is not None and math.dist(way[0], way[1]) > 1
        return tuple(map(tuple, way.tolist())) if way is not None and is_path else None

    weights = np.full(len(returns.points_m), _FROM_ELSEWHERE)
    weights[: len(priced) + len(flown)] = _FROM_THE_FLIGHT
    longest_m = np.full(len(weights), math.inf)
    longest_m[: len(priced)] = [
        _DETOUR * _length_m(way) + _DETOUR_M if (way := way_from(k)) else math.inf for k in range(len(priced))
    ]

    def faults(joins: _Joins) -> Array:
        return weights * joins.is_blocked + _A_DETOUR * (joins.home_m > longest_m)

    paths: list[ReturnPath] = []
    joins, tried = returns.nowhere(), np.zeros(len(weights), bool)
    distance_m = np.linalg.norm(returns.points_m - goal_m, axis=1)
    scanned = in_vain = 0
    while (wrong := faults(joins) * ~tried).any():
        worst = np.flatnonzero(wrong >= min(wrong.max(), _FROM_THE_FLIGHT))
        chosen = _spread(worst[np.argsort(-distance_m[worst], kind="stable")], _CANDIDATES)
        options = [(path, _new_legs(path, paths)) for path in filter(None, map(way_from, chosen))]
        options = [(p, legs) for p, legs in options if legs < items and scanned + len(p) < _MOST_SCANNED]
        joined = [returns.with_path(joins, *option) for option in options]
        totals = [faults(each).sum() for each in joined]
        if totals and (min(totals) < faults(joins).sum() or not paths):
            best = int(np.argmin(totals))
            (path, legs), joins = options[best], joined[best]
            paths.append(path)
            items -= legs + 1
            scanned += len(path) + _AROUND_EACH
            in_vain = 0
        else:
            in_vain += 1
            tried[worst if in_vain % _BATCHES == 0 else chosen] = True
    return () if joins.is_blocked[weights == _FROM_THE_FLIGHT].any() else tuple(paths)
