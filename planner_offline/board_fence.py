"""A fence with few enough corners for the autopilot's store.

It lies wholly inside the job's own, and around the flight and its ways home. The daemon keeps to it too, so that the
two never disagree about where the aircraft may be.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import shapely
from msgspec.structs import replace

from mission_core.geo.airspace import Airspace, Circle, Fence, Polygon, Zone
from mission_core.mission.fence_items import MOST_CORNERS, fence_size
from mission_core.mission.mission import Job
from mission_core.models.quantities import Array
from planner_offline.land import zone_of

_SPARE_M = 2.0  # beyond the margin
_NEAR_M = 150.0  # airspace further than this from the flight is worth less, by the square of its distance
_LONGEST_REACH = 4.0  # of the edge that two lengthened ones replace
# Channels narrower than twice the first are closed, but for what lies within the second of the flight.
_CLOSINGS_M = ((150.0, 500.0), (500.0, 300.0), (1500.0, 150.0), (1e4, 50.0), (1e4, 1.0))


@dataclass(eq=False)
class _Corner:
    """Of a ring that has the airspace on its left."""

    at: complex
    ring: int
    before: "_Corner" = None  # type: ignore[assignment]
    after: "_Corner" = None  # type: ignore[assignment]
    changes: int = 0  # to it or its neighbours

    def walk(self) -> Iterator["_Corner"]:
        corner = self
        while True:
            yield corner
            if (corner := corner.after) is self:
                return


def _cross(one: complex, other: complex) -> float:
    return (one.conjugate() * other).imag


def _pairs(points: Any) -> Array:
    return np.array(points, complex).view(float).reshape(-1, 2)


def _cuts(corner: _Corner) -> Iterator[tuple[complex | None, list[complex]]]:
    """Each way to save a corner here that only gives airspace up: the new corner, if any, and the triangle lost.

    A corner that points outward is cut off. Or the edge after it gives way to its two neighbours, lengthened.
    """
    a, b, c, d = corner.before.at, corner.at, corner.after.at, corner.after.after.at
    if _cross(b - a, c - b) >= 0:
        yield None, [a, b, c]
    if abs(turn := _cross(b - a, d - c)) > 1e-9:
        first, second = _cross(c - a, d - c) / turn, _cross(b - a, d - a) / turn
        meeting = a + first * (b - a)
        is_near = abs(meeting - b) < _LONGEST_REACH * abs(c - b)
        if first > 1e-6 and second > 1e-6 and is_near and _cross(c - b, meeting - b) >= 0:
            yield meeting, [b, c, meeting]


class _Simplifier:
    """Takes corners out one at a time, each time giving up the airspace that is worth least."""

    def __init__(self, area: Any, needed: Any, wanted: Any) -> None:
        self._needed = needed
        self._wanted = wanted
        self._queue: list[tuple[Any, ...]] = []
        self._turns = count()
        self._rings: dict[int, _Corner] = {}  # ring 0 is the outer one
        self._sizes: dict[int, int] = {}
        for number, ring in enumerate(shapely.get_rings(shapely.orient_polygons(area))):
            corners = [_Corner(complex(*point), number) for point in ring.coords[:-1]]
            for before, after in zip(corners, corners[1:] + corners[:1], strict=True):
                before.after = after
                after.before = before
            self._rings[number] = corners[0]
            self._sizes[number] = len(corners)
        self._offer([corner for first in self._rings.values() for corner in first.walk()])

    def _offer(self, corners: list[_Corner]) -> None:
        cuts = [(corner, *cut) for corner in corners for cut in _cuts(corner)]
        lost = shapely.polygons(_pairs([triangle for _, _, triangle in cuts]).reshape(-1, 3, 2))
        costs = shapely.area(lost) / (_NEAR_M + shapely.distance(self._wanted, lost)) ** 2
        for (corner, meeting, _), cost, is_needed in zip(cuts, costs, self._needed.intersects(lost), strict=True):
            if not is_needed:
                heapq.heappush(self._queue, (cost, next(self._turns), corner, corner.changes, meeting))

    def _cut(self, corner: _Corner, meeting: complex | None) -> None:
        before, after = corner.before, corner.after
        points = [after.at if meeting is None else meeting, *(each.at for each in after.walk())][:-1]
        del points[1]
        ring = shapely.linearrings(_pairs(points))
        if not ring.is_simple or ring.is_ccw != (corner.ring == 0):
            return
        after.at = points[0]
        before.after = after
        after.before = before
        self._rings[corner.ring] = after
        self._sizes[corner.ring] -= 1
        touched = list(dict.fromkeys([before.before, before, after, after.after]))
        for each in (corner, *touched):
            each.changes += 1
        self._offer(touched)
        if corner.ring == 0:
            self._drop_holes_outside(shapely.Polygon(ring))

    def _drop_holes_outside(self, outer: Any) -> None:
        holes = list(self._rings)[1:]
        is_inside = shapely.contains_xy(outer, _pairs([self._rings[number].at for number in holes]))
        for number, is_kept in zip(holes, is_inside, strict=True):
            if not is_kept and outer.disjoint(shapely.Polygon(self._ring(number))):
                del self._rings[number], self._sizes[number]

    def _ring(self, number: int) -> Any:
        return shapely.linearrings(_pairs([corner.at for corner in self._rings[number].walk()]))

    def _fits(self, items: float) -> bool:
        return sum(self._sizes.values()) + len(self._sizes) / 4 <= items and max(self._sizes.values()) <= MOST_CORNERS

    def fitted(self, items: float) -> list[Polygon] | None:
        """The outer ring and then the holes; None if they cannot be made so few."""
        while self._queue and not self._fits(items):
            _, _, corner, changes, meeting = heapq.heappop(self._queue)
            if changes == corner.changes and self._sizes.get(corner.ring, 0) > 3:
                self._cut(corner, meeting)
        return [zone_of(self._ring(number)) for number in self._rings] if self._fits(items) else None


def _part_at(area: Any, point_m: Any) -> Any:
    parts = [part for part in shapely.get_parts(area) if part.area > 0]
    return min(parts, key=shapely.Point(point_m).distance)


def _touches(area: Any, zone: Zone) -> bool:
    return not isinstance(zone, Circle) or area.dwithin(shapely.Point(zone.east_m, zone.north_m), zone.radius_m)


def _of_kind(fence: Fence, kind: type) -> Fence:
    keep_in, keep_out = (tuple(z for z in zones if isinstance(z, kind)) for zones in (fence.keep_in, fence.keep_out))
    return replace(fence, keep_in=keep_in, keep_out=keep_out)


def _ever_less(whole: Any, needed: Any) -> Iterator[Any]:
    """Parts of the airspace with ever fewer islands in them, to begin from."""
    yield whole
    for closing_m, kept_m in _CLOSINGS_M:
        wide = whole.buffer(-closing_m, quad_segs=2).buffer(closing_m, quad_segs=2)
        yield whole.intersection(wide.union(needed.buffer(kept_m, quad_segs=2)))
        yield whole.intersection(needed.oriented_envelope.buffer(kept_m, join_style="mitre"))


def fitted_fence(job: Job, flown_m: list[Array], items: int) -> Fence | None:
    """One of no more than so many items that keeps its margin from these polylines; None if none is found."""
    flown = shapely.simplify(shapely.multilinestrings(list(map(shapely.LineString, flown_m))), 0.5)
    needed = shapely.union_all(shapely.buffer(shapely.get_parts(flown), job.fence.margin_m + _SPARE_M, quad_segs=4))
    wanted = shapely.union_all([flown.simplify(30), *shapely.shortest_line(flown, shapely.points(job.buoys_m))])
    shapely.prepare([needed, wanted])
    circles = _of_kind(job.fence, Circle)
    around = needed.envelope.buffer(max(5000, math.sqrt(needed.envelope.area)), join_style="mitre")
    whole = _part_at(Airspace(_of_kind(job.fence, Polygon)).allowed.intersection(around), job.home_m)
    for area in (_part_at(each, job.home_m) for each in _ever_less(whole, needed)):
        near = tuple(zone for zone in circles.keep_out if _touches(area, zone))
        left = items - fence_size(replace(circles, keep_out=near))
        if 3 * len(area.interiors) < left and (rings := _Simplifier(area, needed, wanted).fitted(left)):
            return replace(job.fence, keep_in=(*circles.keep_in, rings[0]), keep_out=(*near, *rings[1:]))
    return None
