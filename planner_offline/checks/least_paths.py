"""Two proofs of what it costs at least to get round a set of rings: by branching on orders, and by their gaps."""

import heapq
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, csgraph_from_dense, floyd_warshall

from mission_core.geo.airspace import Airspace, Fence
from mission_core.mission.mission import Job
from mission_core.models.quantities import Array
from mission_core.models.wind import Uniform
from mission_core.tour.chain import Disc, solve_chain
from mission_core.tour.instance import Stop, TourInstance
from mission_core.tour.turns import as_complex

COURSES = np.exp(2j * np.pi * np.arange(360) / 360)

_MOST_PLACES = 50  # in the linear program; a path through more is no shorter
_CUT_ROUNDS = 12


def least_touching_j(job: Job, stops: list[Stop], solves: int) -> float:
    """Branch and bound: a path that touches every ring touches any few of them, in one of their orders.

    The cheapest order so far takes in the ring that it misses by most, at each place. After about `solves` runs of the
    convex program, no order of all the rings can be cheaper than the cheapest that is still open.
    """
    wind = complex(*job.wind.velocity_mps)
    instance = TourInstance(
        airframe=job.airframe,
        wind=Uniform(wind),
        airspace=Airspace(Fence()),
        stops=(),
        start_m=job.home_m,
        end_m=job.home_m,
    )
    rings = [Disc(stop.centre_m, stop.reach_m, stop.drift_mps) for stop in stops]
    centres, reach_m = as_complex([stop.centre_m for stop in stops]), np.array([stop.reach_m for stop in stops])
    drifts = as_complex([stop.drift_mps for stop in stops])
    if job.route:
        first, last = Disc(job.route.start_m), Disc(job.route.end_m)
    elif drifts.any():
        return 0.0  # a closed path meets a moving ring at a time that is not known
    else:
        first = last = rings[int((abs(centres - centres.mean()) - reach_m).argmax())]

    def opened(order: tuple[int, ...], above_j: float) -> tuple[float, tuple[int, ...], int]:
        """Its bound, the order, and the ring to take in next: -1 if there is none."""
        nodes = [first, *(rings[k] for k in order), last]
        if (chain := solve_chain(instance, nodes, np.full(len(order) + 1, wind))) is None:
            return above_j, order, -1
        offsets = as_complex(chain.points_m) - centres[:, None] - drifts[:, None] * chain.times_s
        legs = np.diff(offsets)
        part = np.clip(-(offsets[:, :-1] * legs.conj()).real / np.maximum(abs(legs) ** 2, 1e-9), 0, 1)
        miss_m = abs(offsets[:, :-1] + part * legs).min(1) - reach_m
        miss_m[list(order)] = 0
        return max(chain.floor_j, above_j), order, int(miss_m.argmax()) if miss_m.max() > 0.01 else -1

    queue = [opened((), 0.0)]
    while solves > 0 and queue[0][2] >= 0:
        bound_j, order, added = heapq.heappop(queue)
        for place in range(len(order) + 1):
            heapq.heappush(queue, opened((*order[:place], added, *order[place:]), bound_j))
        solves -= len(order) + 1
    return queue[0][0]


Contour = tuple[Any, float]  # how much wider than each stop's ring, and the part of the cost that begins outside it


class Gaps:
    """The flight between rings, if flight within them is free: a salesman's tour, relaxed to a linear program."""

    def __init__(self, job: Job, stops: list[Stop], contours: Sequence[Contour] = ((0.0, 1.0),)) -> None:
        ends = [job.route.start_m, job.route.end_m] if job.route else []
        centres = as_complex([*ends, *(stop.centre_m for stop in stops)])
        reach_m = np.array([*(0.0 for _ in ends), *(stop.reach_m for stop in stops)])
        self._offsets = centres - centres[:, None]
        self._contours = []
        for level_m, part in contours:
            widened_m = reach_m + np.array([*(0.0 for _ in ends), *np.broadcast_to(level_m, len(stops))])
            self._contours.append((widened_m + widened_m[:, None], part))
        self._ends = len(ends)
        apart_m = self._closed(np.maximum(abs(self._offsets) - reach_m - reach_m[:, None], 0))
        self._kept = list(range(max(len(ends), 1)))
        while len(self._kept) < _MOST_PLACES and (nearest_m := apart_m[self._kept].min(0)).max() > 0:
            self._kept.append(int(nearest_m.argmax()))
        self._cuts: list[Any] = []  # sets of places that a tour must leave

    @staticmethod
    def _closed(costs: Array) -> Array:
        """Going by way of other rings."""
        return floyd_warshall(csgraph_from_dense(costs, null_value=math.inf))

    def _costs_j(self, joules_per_m: Array) -> Array:
        """From ring to ring. Any linear cost that is nowhere above the real one bounds it, for a bent path too."""
        costs_j = np.zeros((len(self._contours), *self._offsets.shape))
        for normal in COURSES[::6]:
            along = (COURSES / normal).real
            slope = max(float((joules_per_m[along > 0.01] / along[along > 0.01]).min()), 0.0)
            apart_m = (self._offsets / normal).real
            for each_j, (reaches_m, _) in zip(costs_j, self._contours, strict=True):
                np.maximum(each_j, slope * (apart_m - reaches_m), out=each_j)
        closed_j = sum(part * self._closed(each_j) for each_j, (_, part) in zip(costs_j, self._contours, strict=True))
        return np.asarray(closed_j)[np.ix_(self._kept, self._kept)]

    def least_j(self, joules_per_m: Array) -> float:
        """When a metre on each of COURSES costs this much."""
        from scipy.optimize import linprog  # slow to load, and the Shannon link's bound does without it

        if (count := len(self._kept)) < 2:
            return 0.0
        costs_j, (tail, head) = self._costs_j(joules_per_m), np.nonzero(~np.eye(count, dtype=bool))
        closing = (tail == 1) & (head == 0) & (self._ends > 0)  # from the route's end back to its start
        arcs = np.tile(np.arange(len(tail)), 2)
        degrees = sparse.csr_matrix((np.ones(len(arcs)), (np.append(tail, count + head), arcs)))
        limits, found_j = np.column_stack([closing, np.ones(len(tail))]), 0.0
        for _ in range(_CUT_ROUNDS):
            leaving = np.array([cut[tail] & ~cut[head] for cut in self._cuts], float).reshape(-1, len(tail))
            answer = linprog(
                costs_j[tail, head] * ~closing,
                -sparse.csr_matrix(leaving),
                -np.ones(len(leaving)),
                degrees,
                np.ones(2 * count),
                limits,
            )
            if not answer.success:
                break
            found_j, used = float(answer.fun), answer.x > 1e-6
            parts, labels = connected_components(
                sparse.csr_matrix((answer.x[used], (tail[used], head[used])), (count, count))
            )
            if parts == 1:
                break
            self._cuts += (labels == part for part in range(parts))
        return found_j
