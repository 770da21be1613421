"""The ways by which the autopilot alone comes home round the land.

With RTL_AUTOLAND 4, a return takes the nearest leg of any return path, and flies straight to the end of that leg.
Paths are added until that is clear of the land from the whole airspace, and no great detour from the flight itself.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from mission_core.geo.airspace import Airspace
from mission_core.mission.ground_clearance import along
from mission_core.mission.mission import ReturnPath
from mission_core.models.quantities import Array, Mask, Point

_FLOWN_STEP_M, _PRICED_STEP_M, _EDGE_STEP_M = 50.0, 400.0, 120.0
_MOST_SAMPLES = 1200  # of each kind
_TIE_M = 15.0  # the autopilot may take any leg that is within this of the nearest
_SHORT_LEG_M = 800.0  # its end is seen from more of the places that it is nearest to
_DETOUR, _DETOUR_M = 1.1, 250.0
_CANDIDATES, _BATCHES, _MOST_IN_VAIN, _MENDS = 5, 4, 12, 3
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


def _new_legs(path: ReturnPath, paths: tuple[ReturnPath, ...]) -> int:
    tails = {each[k:] for each in paths for k in range(1, len(each))}
    return next((k for k in range(1, len(path)) if path[k:] in tails), len(path) - 1)


class _Network(NamedTuple):
    paths: tuple[ReturnPath, ...]
    joins: _Joins
    items: int


class _Search:
    def __init__(self, airspace: Airspace, flown_m: list[Array], goal_m: Point, items: int) -> None:
        self._airspace = airspace
        self._goal_m = goal_m
        self._items = items
        flown = _flown_samples_m(airspace, flown_m, _FLOWN_STEP_M, 2 * _MOST_SAMPLES)
        priced = _flown_samples_m(airspace, flown_m, _PRICED_STEP_M, _MOST_SAMPLES // 10)
        self.returns = _Returns(airspace, np.vstack([priced, flown, _airspace_samples_m(airspace, goal_m)]))
        self._distance_m = np.linalg.norm(self.returns.points_m - goal_m, axis=1)
        self._is_flown = np.arange(len(self._distance_m)) < len(priced) + len(flown)
        self._longest_m = np.full(len(self._distance_m), math.inf)
        for sample in range(len(priced)):
            if way := self._way_from(sample):
                self._longest_m[sample] = _DETOUR * _length_m(way) + _DETOUR_M

    def _way_from(self, sample: int) -> ReturnPath | None:
        way = self._airspace.way(self.returns.points_m[sample].round(), self._goal_m)
        return None if way is None or math.dist(way[0], way[1]) < 1 else tuple(map(tuple, way.tolist()))

    def _faults(self, network: _Network) -> Array:
        """Of each sample's return."""
        blocked = np.where(self._is_flown, _FROM_THE_FLIGHT, _FROM_ELSEWHERE) * network.joins.is_blocked
        return blocked + _A_DETOUR * (network.joins.home_m > self._longest_m)

    def _score(self, network: _Network) -> float:
        return float(self._faults(network).sum()) if network.paths else math.inf

    def _candidates(self, samples: Any) -> Any:
        """A few of them: the farthest from home, and others ever nearer."""
        return _spread(samples[np.argsort(-self._distance_m[samples], kind="stable")], _CANDIDATES)

    def _extended(self, network: _Network, wrong: Any, leg_m: float = math.inf) -> Iterator[_Network]:
        """By one path, from each of a few of these samples. Its first leg is cut into legs no longer than this."""
        scanned = sum(len(path) + _AROUND_EACH for path in network.paths)
        for sample in self._candidates(wrong):
            if (path := self._way_from(sample)) and scanned + len(path) < _MOST_SCANNED:
                cuts = np.linspace(path[0], path[1], 2 + int(math.dist(*path[:2]) / leg_m))[:-1].round().tolist()
                path = (*map(tuple, cuts), *path[1:])
                legs = _new_legs(path, network.paths)
                if (items := network.items + legs + 1) <= self._items:
                    yield _Network((*network.paths, path), self.returns.with_path(network.joins, path, legs), items)

    def _mended(self, network: _Network) -> _Network:
        """A new leg may draw the flight's returns towards land. More paths draw them back."""
        for _ in range(_MENDS):
            wrong = np.flatnonzero(network.joins.is_blocked & self._is_flown)
            network = min([network, *self._extended(network, wrong)], key=self._score)
        return network

    def best(self) -> tuple[ReturnPath, ...]:
        """Greedily, the gravest faults first. Samples that no path helps are passed over."""
        network, in_vain = _Network((), self.returns.nowhere(), 0), 0
        is_open = np.ones(len(self._distance_m), bool)
        while in_vain < _MOST_IN_VAIN and (faults := self._faults(network) * is_open).any():
            wrong = np.flatnonzero(faults >= min(faults.max(), _FROM_THE_FLIGHT))
            options = list(self._extended(network, wrong))
            better = min(options, key=self._score, default=network)
            if options and self._score(better) >= self._score(network):
                options += self._extended(network, wrong, _SHORT_LEG_M)
                better = min(options, key=self._score)
            if options and self._score(better) >= self._score(network):
                better = self._mended(min(options, key=lambda each: each.joins.is_blocked.sum()))
            if self._score(better) < self._score(network):
                network = better
            else:
                in_vain += 1
                is_open[wrong if in_vain % _BATCHES == 0 else self._candidates(wrong)] = False
        return () if network.joins.is_blocked[self._is_flown].any() else network.paths


def return_paths(airspace: Airspace, flown_m: list[Array], goal_m: Point, items: int) -> tuple[ReturnPath, ...]:
    """In about so many mission items. There are none if straight returns are clear, or none serve all the flight."""
    search = _Search(airspace, flown_m, goal_m, items)
    return () if search.returns.sees(slice(None), goal_m).all() else search.best()
