"""The orders of one instance that have been tried, and the moves that lead from one to a cheaper."""

from collections.abc import Sequence

import numpy as np

from mission_core.errors import FellShort
from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.program import TourProgram
from mission_core.tour.sketch import Order, Sketch

_BETTER = 1 - 1e-4


class Orders:
    def __init__(self, instance: TourInstance) -> None:
        self.instance = instance
        self.program = TourProgram(instance)
        self.sketch = Sketch(instance)
        self.solved: dict[Order, Tour | None] = {}

    def straight_home(self) -> Tour:
        if not (tour := self.solve(())):
            raise FellShort("no way leads to the end of the route: the wind is too strong, or the fence bars it")
        return tour

    def solve(self, order: Sequence[int]) -> Tour | None:
        if (key := tuple(order)) not in self.solved:
            self.solved[key] = self.program.solve(key)
        return self.solved[key]

    def cheaper(self, tour: Tour, order: Sequence[int]) -> Tour:
        other = self.solve(order)
        return other if other and other.energy_j < _BETTER * tour.energy_j else tour

    def improved(self, tour: Tour, effort: int) -> Tour:
        """By the most promising changes of order, until `effort` more are solved or none is left."""
        until, before = len(self.solved) + effort, None
        while tour is not before:
            before = tour
            for order in self.sketch.neighbours(tour):
                if len(self.solved) >= until or (tour := self.cheaper(tour, order)) is not before:
                    break
        return tour

    def _has_room(self, k: int) -> bool:
        stop = self.instance.stops[k]
        if stop.talk_s and stop.null_m >= stop.reach_m:
            return False
        return not self.instance.airspace.fence or self.program.room.anchor(stop, stop.centre_m) is not None

    def reachable(self) -> list[int]:
        return [k for k in range(len(self.instance.stops)) if self._has_room(k)]

    def first(self, hints: Sequence[Sequence[int]]) -> Tour:
        """A tour of every stop that can be reached: the best of these orders, made whole, and of a fresh one."""
        sketch = self.sketch
        stops = self.reachable()
        orders = []
        start, end = sketch.ends()
        for hint in hints:
            given = [k for k in dict.fromkeys(hint) if k in stops]
            points, added = np.array([start, *sketch.centres[given], end]), [k for k in stops if k not in given]
            orders.append(sketch.with_stops(given, points, added) if added else tuple(given))
        if len(orders) < 2:
            fresh = sketch.with_stops([], np.array([start, end]), stops)
            orders += [fresh, fresh[::-1]]
        tour = None
        for order in orders:
            tour = self.cheaper(tour, order) if tour else self.solve(order)
        if tour:
            return tour
        tour = self.straight_home()
        for k in orders[0]:
            tour = self.solve((*tour.order, k)) or tour
        return tour
