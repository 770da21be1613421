"""The part of each ring that the fence leaves, as walls that a convex program can take."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from mission_core.models.quantities import Array
from mission_core.tour.instance import Stop, TourInstance
from mission_core.tour.turns import Turns

_SPARE_M = 4.0  # beyond the margin, for the bulge of a turn
_WALL_INSET_M = 6.0  # lets a few straight walls stand in for a curved edge
_MOST_WALLS = 12
_BEHIND_M = 1e7


class Room:
    def __init__(self, instance: TourInstance) -> None:
        self.instance = instance
        self.airspace = instance.airspace
        self.margin_m = instance.airspace.fence.margin_m

    def _inner(self, room_m: float) -> Any:
        """The airspace that can be reached from the start, and has this much to spare on every side."""
        start = shapely.Point(self.instance.start_m)
        parts = shapely.get_parts(self.airspace.allowed.buffer(-self.margin_m - _SPARE_M, quad_segs=4))
        part = min(parts, key=start.distance, default=shapely.Polygon())
        return part.buffer(-room_m, quad_segs=4) if room_m else part

    @cached_property
    def open(self) -> Any:
        area = self._inner(0.0)
        shapely.prepare(area)
        return area

    @cached_property
    def _roomy(self) -> Any:
        return self._inner(Turns(self.instance).tightest_m)

    def holds(self, ends_m: Array) -> bool:
        """Whether a visit's chord is open. One that stays by the start is, for the aircraft is there already."""
        if np.linalg.norm(ends_m - self.instance.start_m, axis=1).max() < 1:
            return True
        return bool(self.open.covers(shapely.MultiPoint(ends_m).convex_hull))

    def corners(self, start_m: Array, end_m: Array) -> Array | None:
        """Where the shortest way between two points turns; None if there is no way."""
        way = self.airspace.way(start_m, end_m)
        if way is None and not self.open.is_empty and self.airspace.clearance_m(start_m)[0] <= 0:
            back_in = shapely.shortest_line(self.open, shapely.Point(start_m)).coords[0]
            way = self.airspace.way(back_in, end_m)
            return None if way is None else way[:-1]
        return None if way is None else way[1:-1]

    def anchor(self, stop: Stop, near_m: Any, time_s: float = 0.0) -> Array | None:
        """A point of the ring near `near_m`, with room to turn if any has; None if the fence leaves none."""
        centre = shapely.Point(np.add(stop.centre_m, np.multiply(stop.drift_mps, time_s)))
        for area, part in ((self._roomy, 0.9), (self.open, 0.99)):
            if not (left := area.intersection(centre.buffer(part * stop.reach_m, quad_segs=8))).is_empty:
                if area is self.open:
                    return np.array(shapely.maximum_inscribed_circle(left, 1.0).coords[0])
                return np.array(shapely.shortest_line(left, shapely.Point(near_m)).coords[0])
        return None

    def walls(self, stop: Stop, near_m: Any, time_s: float) -> Array | None:
        """Rows (east, north, limit) such that the ring's points with `(east, north) . point <= limit` are all open."""
        if (anchor := self.anchor(stop, near_m, time_s)) is None:
            return None
        centre = shapely.Point(np.add(stop.centre_m, np.multiply(stop.drift_mps, time_s)))
        swept_m = 1.01 * stop.reach_m + math.hypot(*stop.drift_mps) * (stop.talk_s + 0.2 * time_s)
        closed, rows = centre.buffer(swept_m, quad_segs=8).difference(self.open), list[tuple[float, ...]]()
        while not closed.is_empty and len(rows) < _MOST_WALLS:
            offset = np.array(shapely.shortest_line(closed, shapely.Point(anchor)).coords[0]) - anchor
            if (distance := math.hypot(*offset)) < 1e-6:
                break
            normal = offset / distance
            foot = anchor + normal * max(distance - _WALL_INSET_M, distance / 2)
            rows.append((*normal, normal @ foot))
            side, back = _BEHIND_M * np.array([-normal[1], normal[0]]), _BEHIND_M * normal
            closed = closed.intersection(
                shapely.Polygon([foot + side, foot - side, foot - side - back, foot + side - back])
            )
        return np.array(rows).reshape(-1, 3)
