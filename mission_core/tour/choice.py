"""Which stops to keep when the budget cannot serve them all."""

from collections.abc import Sequence

import numpy as np

from mission_core.models.quantities import Array
from mission_core.tour.instance import Tour
from mission_core.tour.orders import Orders

_TRUSTED = 0.7  # the part of a gap to the budget that is closed on estimates alone, before the program is run again
_HOPE = 0.3  # an estimated detour may be this much too long, for the visits next to it will move too


class Choice:
    def __init__(self, orders: Orders, budget_j: float, worth: Array) -> None:
        self.orders = orders
        self.sketch = orders.sketch
        self.budget_j = budget_j
        self.worth = worth

    def rank(self, tour: Tour) -> tuple[float, float]:
        """Lower is better."""
        return -round(float(self.worth[list(tour.order)].sum()), 9), tour.energy_j

    def shed(self, tour: Tour) -> Tour:
        """Without the visits that bring least for their energy, until the rest fit."""
        talk_s = [stop.talk_s for stop in self.orders.instance.stops]
        while tour.energy_j > self.budget_j and tour.order:
            order = list(tour.order)
            points = self.sketch.middles(tour)
            over_j = tour.energy_j - self.budget_j
            talk_j, saved_j = tour.talk_price_w * talk_s, 0.0
            while order and saved_j < _TRUSTED * over_j:
                first, last, joules = self.sketch.poorest_run(
                    points, talk_j[order], self.worth[order], over_j - saved_j
                )
                order[first:last], points = [], np.delete(points, slice(first + 1, last + 1))
                saved_j += joules
            tour = self.orders.solve(self.sketch.untangled(order, points)[0]) or self.orders.straight_home()
        return tour

    def filled(self, tour: Tour, wanted: Sequence[int], most: int | None = None, tries: int = 2) -> Tour:
        """With the stops that bring most for their detours, up to `most` in all, until `tries` of them do not fit."""
        left, batch = [k for k in wanted if k not in tour.order], len(wanted)
        while left and tries and (room := (most or len(self.worth)) - len(tour.order)) > 0:
            spare_j = self.budget_j - tour.energy_j
            order = self.sketch.gathered(tour, left, self.worth, _TRUSTED * spare_j, min(batch, room))
            if len(order) == len(tour.order):
                order = self.sketch.gathered(tour, left, self.worth, spare_j / (1 - _HOPE), 1)
            if not (added := set(order) - set(tour.order)):
                break
            if (other := self.orders.solve(order)) and other.energy_j <= self.budget_j:
                tour = other
            elif len(added) > 1:
                batch = len(added) // 2
                continue
            else:
                tries -= 1
            left = [k for k in left if k not in added]
        return tour

    def exchanged(self, tour: Tour, wanted: Sequence[int], effort: int) -> Tour:
        """With one stop exchanged for a better, if one of the `effort` most promising fits."""
        if not tour.order or not (left := [k for k in wanted if k not in tour.order]):
            return tour
        order, points = list(tour.order), self.sketch.middles(tour)
        detour_j = self.sketch.detours(left, points[:-1], points[1:])[0].min(1)[:, None]
        adds_j, gains = detour_j - self.sketch.savings_j(tour), self.worth[left][:, None] - self.worth[order]
        hopeful = (gains > 1e-9) & (adds_j - _HOPE * detour_j <= self.budget_j - tour.energy_j)
        ranks = np.where(hopeful, gains / np.maximum(adds_j, 1.0), 0.0)
        for flat in np.argsort(-ranks, axis=None, kind="stable")[: min(hopeful.sum(), effort)].tolist():
            new, old = divmod(flat, len(order))
            rest = order[:old] + order[old + 1 :]
            other = self.orders.solve(self.sketch.with_stops(rest, np.delete(points, old + 1), [left[new]]))
            if other and other.energy_j <= self.budget_j:
                return other
        return tour

    def polished(self, tour: Tour, wanted: Sequence[int], effort: int) -> Tour:
        """Reordered, filled and exchanged, for about `effort` runs of the program."""
        until, before = len(self.orders.solved) + effort, None
        while tour is not before and (spare := until - len(self.orders.solved)) > 0:
            before = tour
            tour = self.exchanged(self.filled(self.orders.improved(tour, spare // 3), wanted), wanted, spare // 3)
        return tour

    def around(self, seed: int, wanted: Sequence[int]) -> Tour:
        """Built up from one stop; the way home alone if that one does not fit."""
        alone = self.orders.solve([seed])
        return self.filled(alone, wanted) if alone and alone.energy_j <= self.budget_j else self.orders.straight_home()
