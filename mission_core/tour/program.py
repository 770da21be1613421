"""The cheapest tour in a given order: the convex program, kept inside the fence and charged for its first turn."""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mission_core.models.passage import passage
from mission_core.models.quantities import Array
from mission_core.models.wind import varies
from mission_core.tour.chain import Chain, Disc, solve_chain
from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.room import Room
from mission_core.tour.turns import Turns, as_complex

_FENCE_ROUNDS = 6
_WIND_ROUNDS, _SAME_WIND_MPS = 3, 0.5  # on average over the time
_NO_CORNERS = np.empty((0, 2))


def first_turn(instance: TourInstance, points_m: Array, times_s: Array) -> tuple[float, float]:
    """The seconds and joules that it takes to come round from the present heading to the tour's.

    Time inside a ring in which the tour would linger anyway is free.
    """
    if instance.start_air_mps is None:
        return 0.0, 0.0
    turns, air = Turns(instance), complex(*instance.start_air_mps)
    through_air = as_complex(points_m - instance.start_m) - turns.wind * times_s
    airspeed = max(abs(air), turns.slow_mps)
    radius_m = airspeed**2 / turns.gentle_mps2
    away = np.flatnonzero(abs(through_air) > radius_m)
    k = away[0] if len(away) else -1
    angle = abs(cmath.phase(through_air[k] * air.conjugate())) if abs(through_air[k]) > 1 else 0.0
    lingering_s = max(times_s[k] - abs(through_air[k]) / turns.dwell_mps, 0.0)
    lost_s = max(radius_m * (angle - math.sin(angle)) / airspeed - lingering_s, 0.0)
    level_w, banked_w = (float(instance.airframe.power_w(airspeed, accel)) for accel in (0.0, turns.gentle_mps2))
    return lost_s, lost_s * level_w + radius_m * angle / airspeed * (banked_w - level_w)


def _along(instance: TourInstance, points: Any, talks_s: Array) -> tuple[Any, Array]:
    """Each leg's mean wind over the time that it takes, and its joules in the field."""
    parts = passage(instance.airframe, points, instance.wind, 0.0, talks_s)
    seconds, joules = parts.seconds_and_joules(instance.airframe)
    weights = (seconds + 1e-9) / np.bincount(parts.leg, seconds + 1e-9)[parts.leg]
    winds = np.add.reduceat(weights * parts.winds, np.searchsorted(parts.leg, np.arange(len(talks_s))))
    return winds, np.bincount(parts.leg, joules).astype(float)


def _in_the_wind(instance: TourInstance, nodes: list[Disc], guess: Any) -> Chain | None:
    """The program needs one wind for each leg. In a field it takes those of the legs between the guessed points.

    Its energy is then corrected to the field's along the legs that it chose. If their winds are far from those that it
    was given, it is solved again.
    """
    if not varies(instance.wind):
        return solve_chain(instance, nodes, instance.wind.at(guess[1:], 0.0))
    talks_s = np.array([node.after_s for node in nodes[1:]])
    winds = _along(instance, guess, talks_s)[0]
    for _ in range(_WIND_ROUNDS):
        if (chain := solve_chain(instance, nodes, winds)) is None:
            return None
        given, points = winds, as_complex(chain.points_m)
        winds, joules = _along(instance, points, talks_s)
        more_j = float(joules.sum()) - float(instance.airframe.best_legs(np.diff(points), given)[1].sum())
        found = chain._replace(energy_j=chain.energy_j + more_j)
        if abs(winds - given) @ np.diff(chain.times_s) < _SAME_WIND_MPS * chain.times_s[-1]:
            break
    return found if math.isfinite(found.energy_j) else None


class TourProgram:
    """Solves one instance in any number of orders, and remembers what it has learnt of the fence."""

    def __init__(self, instance: TourInstance) -> None:
        self.instance = instance
        self.room = Room(instance)
        self._last_ends: dict[int, Any] = {}  # of each stop's visit, in whatever order

    def _solve(
        self, order: Sequence[int], walls: dict[int, Array], corners: list[Array]
    ) -> tuple[Chain, list[int]] | None:
        """The chain, and which of its nodes are the tour's own points rather than corners."""
        instance = self.instance
        nodes = [Disc(self.instance.start_m)]
        own = [0]
        for k, before in zip(order, corners, strict=False):
            stop = instance.stops[k]
            nodes += map(Disc, before)
            own += len(nodes), len(nodes) + 1
            nodes += (Disc(stop.centre_m, stop.reach_m, stop.drift_mps, s, walls.get(k)) for s in (0.0, stop.talk_s))
        nodes += *map(Disc, corners[-1]), Disc(instance.end_m, 0.0, instance.end_mps)
        guess = as_complex([node.centre_m for node in nodes])
        for k, first in zip(order, own[1::2], strict=True):
            guess[first : first + 2] = self._last_ends.get(k, guess[first])
        if (chain := _in_the_wind(instance, nodes, guess)) is None:
            return None
        self._last_ends.update(zip(order, as_complex(chain.points_m[own[1:]]).reshape(-1, 2), strict=True))
        return chain, [*own, len(nodes) - 1]

    def _wall_in(self, order: Sequence[int], points_m: Array, times_s: Array, walls: dict[int, Array]) -> bool | None:
        """Give walls to the visits that stray. Whether there were any; None if a ring has no room at all."""
        added = False
        for place, k in enumerate(order):
            ends = points_m[2 * place + 1 : 2 * place + 3]
            if k not in walls and not self.room.holds(ends):
                found = self.room.walls(self.instance.stops[k], ends.mean(0), times_s[2 * place + 1])
                if found is None:
                    return None
                walls[k], added = found, True
        return added

    def _ways(self, points_m: Array) -> list[Array] | None:
        ways = [self.room.corners(start, end) for start, end in zip(points_m[::2], points_m[1::2], strict=True)]
        found = [way for way in ways if way is not None]
        return found if len(found) == len(ways) else None

    def _within_fence(self, order: Sequence[int]) -> tuple[Chain, list[int], list[Array]] | None:
        walls: dict[int, Array] = {}
        corners, best = [_NO_CORNERS] * (len(order) + 1), None
        for _ in range(_FENCE_ROUNDS):
            if (solved := self._solve(order, walls, corners)) is None:
                return best
            chain, own = solved
            if not self.instance.airspace.fence:
                return chain, own, corners
            if (added := self._wall_in(order, chain.points_m[own], chain.times_s[own], walls)) is None:
                return best
            if added:
                continue
            if (ways := self._ways(chain.points_m[own])) is None:
                return best
            if all(np.array_equal(way, was) for way, was in zip(ways, corners, strict=True)):
                return chain, own, corners
            best, corners = self._through(chain, own, ways), ways
        return best

    def _through(self, chain: Chain, own: list[int], ways: list[Array]) -> tuple[Chain, list[int], list[Array]]:
        """A tour that is clear of the fence though its corners have not settled: these points, by these ways."""
        points, times = chain.points_m[own], chain.times_s[own]
        ends = zip(points[::2], ways, points[1::2], strict=True)
        longer_m = sum(sum(math.dist(*leg) for leg in pairwise([start, *way, end])) for start, way, end in ends)
        longer_m += np.linalg.norm(points[2::2] - points[1:-1:2], axis=1).sum()
        scale = max(longer_m / max(np.linalg.norm(np.diff(chain.points_m, axis=0), axis=1).sum(), 1.0), 1.0)
        stretched = Chain(points, times * scale, chain.energy_j * scale, chain.price_w[own], 0.0)
        return stretched, list(range(len(own))), ways

    def solve(self, order: Sequence[int]) -> Tour | None:
        if (solved := self._within_fence(order)) is None:
            return None
        chain, own, corners = solved
        turn_s, turn_j = first_turn(self.instance, chain.points_m, chain.times_s)
        price_w = np.zeros(len(self.instance.stops))
        price_w[list(order)] = chain.price_w[own[2::2]]
        return Tour(
            order=tuple(int(k) for k in order),
            left=tuple(sorted(set(range(len(price_w))) - set(order))),
            points_m=chain.points_m[own],
            times_s=np.append(0.0, chain.times_s[own[1:]] + turn_s),
            energy_j=chain.energy_j + turn_j,
            talk_price_w=price_w,
            corners_m=tuple(corners),
        )


def solve_order(instance: TourInstance, order: Sequence[int]) -> Tour | None:
    """The tour of these stops in this order, whatever the budget. None if the wind or the fence forbids it."""
    return TourProgram(instance).solve(order)
