"""The convex program itself: the cheapest straight legs through a chain of discs, each in a steady wind.

A leg of duration t that covers s metres of air costs `w1 s^3 / t^2 + w2 t^2 / s + base t`, which is convex in both.
Asking only that s be at least the straight distance through the air lets a leg burn time, by a bend that costs nothing.
"""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from mission_core.models.quantities import Array
from mission_core.tour.instance import TourInstance

_LENGTH_M = 1000.0  # with the top speed, the unit that keeps the program near one
_MOST_ITERATIONS = 80
_SOLVED = ("Solved", "AlmostSolved")


class Disc(NamedTuple):
    """A point within `reach_m` of a moving centre, at least `after_s` later than the one before."""

    centre_m: Any
    reach_m: float = 0.0
    drift_mps: Any = (0.0, 0.0)
    after_s: float = 0.0
    walls: Array | None = None


class Chain(NamedTuple):
    points_m: Array
    times_s: Array
    energy_j: float
    price_w: Array  # of each node's `after_s`
    floor_j: float  # the dual objective: no chain through these nodes costs less


class _Rows:
    """Rows `constant + sum(value * x[column])`, each of which must lie in its cone."""

    def __init__(self) -> None:
        self.count = 0
        self._entries: list[Array] = []
        self._constants: list[Array] = []

    def add(self, count: int, *rows: tuple[Any, ...]) -> None:
        """`count` cones, each of these rows. A row is a constant, followed by (columns, values) pairs."""
        constants = np.empty((count, len(rows)))
        for place, (constant, *terms) in enumerate(rows):
            constants[:, place] = constant
            at = self.count + place + len(rows) * np.arange(count)
            for columns, values in terms:
                entries = np.empty((3, count))
                entries[0] = at
                entries[1] = columns
                entries[2] = values
                self._entries.append(entries)
        self._constants.append(constants.ravel())
        self.count += constants.size

    def matrices(self, columns: int) -> tuple[Any, Array]:
        entries = np.hstack(self._entries)
        row, column, value = entries[:, entries[2] != 0]
        matrix = sparse.csc_matrix((-value, (row.astype(int), column.astype(int))), shape=(self.count, columns))
        return matrix, np.concatenate(self._constants)


def _settings() -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = _MOST_ITERATIONS
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-7
    return settings


def solve_chain(instance: TourInstance, nodes: list[Disc], winds: Any) -> Chain | None:
    """None if no flight passes through the nodes. The first is reached at time 0. Each leg's wind is complex."""
    frame = instance.airframe
    count = len(nodes)
    legs = len(nodes) - 1
    speed = frame.airspeed_max_mps
    second, origin = _LENGTH_M / speed, np.asarray(instance.start_m, float)
    centre = (np.array([node.centre_m for node in nodes], float) - origin) / _LENGTH_M
    drift = np.array([node.drift_mps for node in nodes], float) / speed
    reach = np.array([node.reach_m for node in nodes]) / _LENGTH_M
    wind, floor_mps = np.array([winds.real, winds.imag]) / speed, instance.floor_in(winds)

    # A point is its centre, plus its drift, plus (east, north), which a fixed node lacks.
    free = np.flatnonzero(reach > 0)
    time = np.arange(count)
    span, air, square, drag, lift = count + np.arange(5 * legs).reshape(5, legs)
    east, north = np.zeros((2, count), int)
    east[free], north[free] = count + 5 * legs + np.arange(2 * len(free)).reshape(2, -1)
    moves = (reach > 0).astype(float)

    rows = _Rows()
    rows.add(1, (0, (time[0], 1)))
    rows.add(legs, (0, (time[1:], 1), (time[:-1], -1), (span, -1)))
    equalities = rows.count
    rows.add(legs, (-np.array([node.after_s for node in nodes[1:]]) / second, (span, 1)))
    rows.add(legs, (0, (span, 1), (air, -1)))
    if floor_mps.max() > 0.999 * frame.endurance_mps:  # otherwise flying slower never pays
        rows.add(legs, (0, (air, 1), (span, -floor_mps / speed)))
    for k, node in enumerate(nodes):
        if node.walls is not None and len(node.walls):
            normal, limit = node.walls[:, :2], (node.walls[:, 2] - node.walls[:, :2] @ origin) / _LENGTH_M
            terms = (east[k], -normal[:, 0]), (north[k], -normal[:, 1]), (time[k], -normal @ drift[k])
            rows.add(len(limit), (limit - normal @ centre[k], *terms))
    inequalities = rows.count - equalities

    def through_air(axis: int, offset: Any) -> tuple[Any, ...]:
        ends = (offset[1:], moves[1:]), (offset[:-1], -moves[:-1])
        drifts = (time[1:], drift[1:, axis]), (time[:-1], -drift[:-1, axis])
        return np.diff(centre[:, axis]), *ends, *drifts, (span, -wind[axis])

    rows.add(len(free), (reach[free],), (0, (east[free], 1)), (0, (north[free], 1)))
    rows.add(legs, (0, (air, 1)), through_air(0, east), through_air(1, north))
    for one, other, root in ((square, span, air), (drag, air, square), (lift, air, span)):  # one * other >= root^2
        rows.add(legs, (0, (one, 1), (other, 1)), (0, (one, 1), (other, -1)), (0, (root, 2)))

    watt = float(frame.power_w(speed))
    cost = np.zeros(count + 5 * legs + 2 * len(free))
    cost[drag] = frame.w1 * speed**3 / watt
    cost[lift] = frame.w2 / speed / watt
    cost[span] = frame.base_power_w / watt
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(inequalities)]
    cones += [clarabel.SecondOrderConeT(3)] * (len(free) + 4 * legs)
    nothing = sparse.csc_matrix((len(cost), len(cost)))
    answer = clarabel.DefaultSolver(nothing, cost, *rows.matrices(len(cost)), cones, _settings()).solve()
    if str(answer.status) not in _SOLVED:
        return None
    x = np.array(answer.x)
    points = centre + drift * x[time, None] + moves[:, None] * np.column_stack([x[east], x[north]])
    times_s = np.maximum.accumulate(np.append(0.0, x[time[1:]])) * second
    price_w = watt * np.append(0.0, np.maximum(answer.z[equalities : equalities + legs], 0))
    joule = watt * second
    return Chain(origin + points * _LENGTH_M, times_s, answer.obj_val * joule, price_w, answer.obj_val_dual * joule)
