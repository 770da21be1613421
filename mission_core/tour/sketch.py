"""A quick estimate of what a change of order is worth, so that the program is run only on the promising ones.

At one airspeed, a leg's energy is its length in a plane stretched along the wind, plus a term that depends only on its
ends. That term is the same for every order, so orders can be compared by length in the stretched plane.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mission_core.models.quantities import Array
from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.turns import Turns, as_complex, unit

Order = tuple[int, ...]
_COSTLIEST = 30.0  # times the cheapest course: stands in for one that makes no way


class Sketch:
    def __init__(self, instance: TourInstance) -> None:
        self.instance = instance
        self.centres = np.array([complex(*stop.centre_m) for stop in instance.stops], complex)
        instance = instance.near(np.append(self.centres, self.ends()), 0.0)
        turns, frame = Turns(instance), instance.airframe
        self._wind = unit(turns.wind)
        ways = self._wind * np.array([1, -1, 1j])
        down, up, across = (frame.best_leg((way.real, way.imag), instance.wind_mps)[1] for way in ways)
        self._along = min((down + up) / 2, _COSTLIEST * down)
        self._across = min(across, _COSTLIEST * down)
        self.joules_per_m = math.sqrt(self._along * self._across)
        self.reach_m = np.array([stop.reach_m for stop in instance.stops])
        self.talk_j = np.array([stop.talk_s for stop in instance.stops]) * float(frame.power_w(turns.dwell_mps))

    def stretched(self, points: Any) -> Any:
        """In the plane whose distances are joules."""
        local = points * self._wind.conjugate()
        return local.real * self._along + 1j * local.imag * self._across

    def joules(self, offsets: Any) -> Any:
        return abs(self.stretched(offsets))

    def detours(self, stops: Any, starts: Any, ends: Any) -> tuple[Array, Any]:
        """What it adds to each leg to serve each stop on the way, and where: both shaped (stops, legs)."""
        centre = self.centres[stops, None]
        reach_m = self.reach_m[stops, None]
        leg = ends - starts
        length_m = np.maximum(abs(leg), 1e-9)
        local = (centre - starts) * leg.conj() / length_m
        foot = starts + leg * np.clip(local.real / length_m, 0, 1)
        apart_m = np.maximum(abs(foot - centre), 1e-9)
        point = centre + (foot - centre) * np.minimum(reach_m / apart_m, 1)
        half_m = np.sqrt(np.maximum(reach_m**2 - local.imag**2, 0))
        inside_m = np.clip(local.real + half_m, 0, length_m) - np.clip(local.real - half_m, 0, length_m)
        talk_j = np.maximum(self.talk_j[stops, None] - inside_m * self._across, 0)
        return self.joules(point - starts) + self.joules(ends - point) - self.joules(leg) + talk_j, point

    def ends(self) -> list[complex]:
        return [complex(*self.instance.start_m), complex(*self.instance.end_m)]

    def untangled(self, order: Sequence[int], points: Any) -> tuple[list[int], Any]:
        """By 2-opt, with the stops held at `points`, which begin with the start and finish with the end."""
        order, points = list(order), np.array(points)
        while len(order) > 1:
            apart = self.joules(points[:, None] - points)
            legs = apart.diagonal(1)
            gain = np.triu(legs[:, None] + legs - apart[:-1, :-1] - apart[1:, 1:], 2)
            i, j = np.unravel_index(gain.argmax(), gain.shape)
            if gain[i, j] < 1e-3:
                break
            order[i:j], points[i + 1 : j + 1] = order[i:j][::-1], points[j:i:-1].copy()
        return order, points

    def with_stops(self, order: Sequence[int], points: Any, added: Sequence[int]) -> Order:
        """Each added stop where it costs least, the furthest from the tour first."""
        order, left = list(order), list(added)
        while left:
            joules, places = self.detours(left, points[:-1], points[1:])
            k = int((joules.min(1) - self.talk_j[left]).argmax())
            leg = int(joules[k].argmin())
            order.insert(leg, left.pop(k))
            points = np.insert(points, leg + 1, places[k, leg])
        return tuple(self.untangled(order, points)[0])

    @staticmethod
    def middles(tour: Tour) -> Any:
        """The start, the middle of each visit, and the end."""
        points = as_complex(tour.points_m)
        return np.concatenate([points[:1], (points[1:-1:2] + points[2::2]) / 2, points[-1:]])

    def savings_j(self, tour: Tour) -> Array:
        """About what leaving out each visit would save."""
        points, order = self.middles(tour), list(tour.order)
        legs = self.joules(np.diff(points))
        talk_s = np.array([self.instance.stops[k].talk_s for k in order])
        return legs[:-1] + legs[1:] - self.joules(points[2:] - points[:-2]) + tour.talk_price_w[order] * talk_s

    def neighbours(self, tour: Tour) -> Iterator[Order]:
        """The orders one move or one reversal away, the most promising first."""
        order = list(tour.order)
        points = self.middles(tour)
        count = len(tour.order)
        if count < 2:
            return
        moves = self.detours(order, points[:-1], points[1:])[0] - self.savings_j(tour)[:, None]
        own = np.arange(count)
        moves[own, own] = moves[own, own + 1] = math.inf
        apart = self.joules(points[:, None] - points)
        legs = apart.diagonal(1)
        reversals = apart[:-1, :-1] + apart[1:, 1:] - legs[:, None] - legs
        reversals[np.tril_indices(count + 1, 1)] = math.inf
        changes = np.vstack([moves, reversals])
        for flat in np.argsort(changes, axis=None, kind="stable")[: np.isfinite(changes).sum()].tolist():
            i, j = divmod(flat, count + 1)
            if i < count:
                rest = order[:i] + order[i + 1 :]
                yield (*rest[: j - (j > i)], order[i], *rest[j - (j > i) :])
            else:
                yield (*order[: i - count], *order[i - count : j][::-1], *order[j:])

    def poorest_run(self, points: Any, talk_j: Array, worth: Array, over_j: float) -> tuple[int, int, float]:
        """The run of visits that brings least for the energy it takes, up to `over_j`, and that energy.

        A far cluster saves nothing until the last of it goes, so single visits would not do.
        """
        along_j = np.append(0.0, self.joules(np.diff(points)).cumsum())
        talked_j, gathered = np.append(0.0, talk_j.cumsum()), np.append(0.0, worth.cumsum())
        first, last = np.triu_indices(len(worth) + 1, 1)
        saved_j = along_j[last + 1] - along_j[first] - self.joules(points[last + 1] - points[first])
        saved_j += talked_j[last] - talked_j[first] + 1e-3
        k = int(((gathered[last] - gathered[first]) / np.minimum(saved_j, over_j)).argmin())
        return int(first[k]), int(last[k]), float(saved_j[k])

    def gathered(self, tour: Tour, wanted: Sequence[int], worth: Array, spare_j: float, most: int) -> Order:
        """The tour's order, and up to `most` stops more that bring most for their detours and add up to `spare_j`."""
        order = list(tour.order)
        points = self.middles(tour)
        left = list(wanted)
        for _ in range(min(most, len(left))):
            joules, places = self.detours(left, points[:-1], points[1:])
            least_j = np.maximum(joules.min(1), 0.05 * self.talk_j[left] + 1)  # no air time is quite free
            if least_j.min() > spare_j:
                break
            k = int(np.where(least_j <= spare_j, worth[left] / least_j, -1).argmax())
            leg = int(joules[k].argmin())
            order.insert(leg, left.pop(k))
            points, spare_j = np.insert(points, leg + 1, places[k, leg]), spare_j - least_j[k]
        return tuple(self.untangled(order, points)[0])
