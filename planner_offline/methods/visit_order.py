"""The order in which to visit places."""

from itertools import permutations
from typing import Any

import numpy as np

from mission_core.models.quantities import Array
from planner_offline.methods.draft import lengths_m
from planner_offline.methods.problem import Problem

_BY_ENUMERATION = 6
_DETOURS_UP_TO = 60  # places; among more, neighbours are near and the straight line is a fair guide
_COURSES = np.linspace(-np.pi, np.pi, 73)
_NO_WAY = 1e3  # times the costliest straight leg


def joules_per_m(problem: Problem, course_rad: Array) -> Array:
    """The energy of a straight leg on each course, at the best airspeed for that course."""
    frame = problem.job.airframe
    table = [frame.best_leg((np.cos(course), np.sin(course)), problem.wind_mps)[1] for course in _COURSES]
    return np.interp(course_rad, _COURSES, np.minimum(table, 1e3 * min(table)))


def leg_airspeed_mps(problem: Problem, course_rad: Array) -> Array:
    """The airspeed that flies each course on the least energy."""
    frame, courses = problem.job.airframe, _COURSES[::6]
    table = [frame.best_leg((np.cos(course), np.sin(course)), problem.wind_mps)[0] for course in courses]
    return np.interp(course_rad, courses, table)


def leg_costs(problem: Problem, places_m: Array, by_energy: bool) -> Array:
    """Joules or metres from each place to each other, around the keep-outs."""
    offsets = places_m[None] - places_m[:, None]
    metres = np.linalg.norm(offsets, axis=2)
    if problem.job.fence and len(places_m) <= _DETOURS_UP_TO:
        blocked = np.array([~problem.airspace.sees(place, places_m) for place in places_m]) & (metres > 0)
        longest = metres.max()
        for i, j in zip(*np.nonzero(np.triu(blocked)), strict=True):
            way = problem.airspace.way(places_m[i], places_m[j])
            metres[i, j] = metres[j, i] = _NO_WAY * longest if way is None else lengths_m(way).sum()
    return metres * joules_per_m(problem, np.arctan2(offsets[..., 1], offsets[..., 0])) if by_energy else metres


def cheapest_order(costs: Array, seed: int = 0) -> list[int]:
    """The order of the inner places on the cheapest way from the first place to the last."""
    count = len(costs) - 2
    if count <= _BY_ENUMERATION:
        ways = np.array([(0, *inner, count + 1) for inner in permutations(range(1, count + 1))])
        return (ways[costs[ways[:, :-1], ways[:, 1:]].sum(1).argmin(), 1:-1] - 1).tolist()

    import pyvrp
    from pyvrp.stop import MaxIterations

    whole: Any = np.rint(costs * 1e6 / max(costs.max(), 1e-9)).astype(np.int64)
    np.fill_diagonal(whole, 0)
    data = pyvrp.ProblemData(
        [pyvrp.Location(0, 0) for _ in costs],
        [pyvrp.Client(place) for place in range(1, count + 1)],
        [pyvrp.Depot(0), pyvrp.Depot(count + 1)],
        [pyvrp.VehicleType(start_depot=0, end_depot=1)],
        [whole],
        [0 * whole],
    )
    best = pyvrp.solve(data, MaxIterations(min(4 * count, 600)), seed, collect_stats=False).best
    return [visit.idx for visit in best.routes()[0] if visit.is_client()]


class Tours:
    """Orders through some places: along the job's route, or round and back to the first place if there is none."""

    def __init__(self, problem: Problem, places_m: Array, *, closed: bool = False, by_energy: bool = True) -> None:
        route = problem.job.route
        if closed or route is None:
            self._fixed, places_m = [0], np.vstack([places_m, places_m[0]])
        else:
            self._fixed, places_m = [], np.vstack([route.start_m, places_m, route.end_m])
        self._costs = leg_costs(problem, places_m, by_energy)

    def _order(self, costs: Array, seed: int) -> list[int]:
        return self._fixed + [place + len(self._fixed) for place in cheapest_order(costs, seed)]

    def best(self) -> list[int]:
        return self._order(self._costs, 0)

    def varied(self, rng: np.random.Generator, spread: float) -> list[int]:
        """The best order once every leg's cost is scaled at random, by about `spread`."""
        return self._order(self._costs * rng.lognormal(0, spread, self._costs.shape), int(rng.integers(1 << 30)))
