"""Where the aircraft may fly: the fence, the keep-outs, and the shortest ways between them."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Annotated, Any, TypeVar

import numpy as np
import shapely
from msgspec import Meta, Struct

from mission_core.models.quantities import Array, Point

Metres = Annotated[float, Meta(ge=-2e6, le=2e6)]
Corner = tuple[Metres, Metres]
_Kept = TypeVar("_Kept")

_HORIZON_M = 5e6  # stands in for the boundary when there is none
_DETOURS, _FEW_CORNERS = (1.15, 1.6), 100  # among more, short ways are looked for first
_MOST_REMEMBERED, _UNTRIED = 1024, -1


class Circle(Struct, frozen=True, tag="circle"):
    east_m: Metres
    north_m: Metres
    radius_m: Annotated[float, Meta(gt=0, le=2e6)]


class Polygon(Struct, frozen=True, tag="polygon"):
    corners_m: Annotated[tuple[Corner, ...], Meta(min_length=3, max_length=1000)]


Zone = Circle | Polygon


class Fence(Struct, frozen=True, kw_only=True):
    """The aircraft stays inside every zone of `keep_in` and outside every zone of `keep_out`, as ArduPlane does."""

    keep_in: Annotated[tuple[Zone, ...], Meta(max_length=200)] = ()
    keep_out: Annotated[tuple[Zone, ...], Meta(max_length=200)] = ()
    margin_m: Annotated[float, Meta(ge=0, le=1e4)] = 30.0

    def __bool__(self) -> bool:
        return bool(self.keep_in or self.keep_out)


def _shape(zone: Zone, *, outside: bool, sides: int) -> Any:
    """A zone as a polygon; a circle's polygon lies wholly outside or inside it, whichever is safe."""
    if isinstance(zone, Polygon):
        return shapely.make_valid(shapely.Polygon(zone.corners_m), method="structure")
    radius = zone.radius_m / math.cos(math.pi / sides) if outside else zone.radius_m
    return shapely.Point(zone.east_m, zone.north_m).buffer(radius, quad_segs=sides // 4)


class _VisibilityGraph:
    """The corners of one fence, and the straight lines between them. A row is worked out when it is first needed.

    It holds only arrays, so every `Airspace` of that fence shares it, on any thread.
    """

    def __init__(self) -> None:
        self.corners: Array | None = None
        self.lengths_m: dict[int, Array] = {}  # from a corner to each other; infinite where it is not seen
        self.sights: dict[bytes, tuple[Array, Any]] = {}
        self.ways: dict[bytes, Array | None] = {}


def _remembered(memory: dict[bytes, _Kept], key: bytes, find: Callable[[], _Kept]) -> _Kept:
    try:
        return memory[key]
    except KeyError:
        if len(memory) >= _MOST_REMEMBERED:
            memory.clear()
        return memory.setdefault(key, find())


@lru_cache(maxsize=8)
def _graph_of(fence: Fence) -> _VisibilityGraph:
    return _VisibilityGraph()


class Airspace:
    def __init__(self, fence: Fence) -> None:
        self.fence = fence
        self.allowed = self._allowed(sides=128)
        self._edge = self.allowed.boundary
        shapely.prepare(self.allowed)
        shapely.prepare(self._edge)
        self._rooms: dict[float, Any] = {}

    def _allowed(self, sides: int) -> Any:
        area = shapely.box(-_HORIZON_M, -_HORIZON_M, _HORIZON_M, _HORIZON_M)
        for zone in self.fence.keep_in:
            area = area.intersection(_shape(zone, outside=False, sides=max(sides, 32)))
        for zone in self.fence.keep_out:
            area = area.difference(_shape(zone, outside=True, sides=sides))
        return area

    def clearance_m(self, points_m: Any) -> Array:
        """Each point's distance to the nearest edge: negative where the aircraft may not be."""
        points = np.asarray(points_m, float).reshape(-1, 2)
        if not self.fence or self.allowed.is_empty:
            return np.full(len(points), -math.inf if self.fence else math.inf)
        distance = shapely.distance(self._edge, shapely.points(points))
        return np.where(shapely.contains_xy(self.allowed, points[:, 0], points[:, 1]), distance, -distance)

    def nearest_edge(self, point_m: Any) -> Point:
        east, north = shapely.shortest_line(self._edge, shapely.Point(point_m)).coords[0]
        return east, north

    def is_clear(self, polyline_m: Any, margin_m: float = 0.0) -> bool:
        """Whether a polyline keeps `margin_m` from every edge, on the allowed side."""
        if not self.fence:
            return True
        line = shapely.LineString(polyline_m)
        if line.length == 0:
            line = shapely.Point(polyline_m[0])
        return bool(self.allowed.covers(line)) and not (margin_m > 0 and self._edge.dwithin(line, margin_m))

    @cached_property
    def _graph(self) -> _VisibilityGraph:
        return _graph_of(self.fence)

    @property
    def corners(self) -> Array:
        if self._graph.corners is None:
            self._graph.corners = self._find_corners()
        return self._graph.corners

    @cached_property
    def _corner_clearance_m(self) -> Array:
        return self.clearance_m(self.corners)

    def _find_corners(self) -> Array:
        """The points at which a shortest way may turn: twice the margin off each obstacle, or once in a narrow gap."""
        coarse, found = self._allowed(sides=12), []
        for widths in (2.0, 1.05):
            inner = coarse.buffer(-(widths * self.fence.margin_m + 1), join_style="mitre", mitre_limit=2.0)
            for ring in shapely.get_rings(shapely.get_parts(shapely.orient_polygons(inner))):
                points = np.asarray(ring.coords)[:-1]
                before, after = points - np.roll(points, 1, 0), np.roll(points, -1, 0) - points
                found.append(points[before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0] < 0])
            if widths == 2.0 and self._same_topology(coarse, inner):
                break
        return np.vstack([np.empty((0, 2)), *found])

    @staticmethod
    def _same_topology(one: Any, other: Any) -> bool:
        return len(shapely.get_rings(shapely.get_parts(one))) == len(shapely.get_rings(shapely.get_parts(other))) and (
            shapely.get_num_geometries(one) == shapely.get_num_geometries(other)
        )

    def sees(self, point_m: Any, targets_m: Array) -> Any:
        """Which straight lines keep the margin, or as much of it as their own ends do."""
        if not self.fence:
            return np.ones(len(targets_m), bool)
        clearance_m = self.clearance_m(np.vstack([point_m, targets_m]))
        return self._sees(point_m, targets_m, np.minimum(clearance_m[1:], clearance_m[0]))

    def _sees(self, point_m: Any, targets_m: Array, clearance_m: Array) -> Any:
        """`clearance_m` is the lesser of each line's two ends'."""
        margin = np.minimum(clearance_m, self.fence.margin_m)
        lines = shapely.linestrings(np.stack([np.broadcast_to(point_m, targets_m.shape), targets_m], axis=1))
        seen = (margin > 0) & ~shapely.intersects(self._edge, lines)  # much the quicker test, and most lines fail it
        seen[seen] = ~shapely.dwithin(self._edge, lines[seen], 0.98 * margin[seen])
        return seen

    def _sight(self, point_m: Array) -> tuple[Array, Any]:
        """A point's clearance, and which corners it is known to see. Most ways begin or end at the same few points."""
        return _remembered(
            self._graph.sights,
            point_m.tobytes(),
            lambda: (self.clearance_m(point_m), np.full(len(self.corners), _UNTRIED, np.int8)),
        )

    def _to_corners_m(self, point_m: Array, chosen: Any) -> Array:
        """Infinite to a corner that is not chosen or not seen."""
        clearance_m, seen = self._sight(point_m)
        if (untried := chosen & (seen == _UNTRIED)).any():
            least_m = np.minimum(self._corner_clearance_m[untried], clearance_m)
            seen[untried] = self._sees(point_m, self.corners[untried], least_m)
        return np.where(chosen & (seen == 1), np.linalg.norm(self.corners - point_m, axis=1), math.inf)

    def _way_within(self, start: Array, goal: Array, longest_m: float) -> Array | None:
        """By A*, among the corners that a way of this length could reach."""
        corners, rows = self.corners, self._graph.lengths_m
        onward_m = np.linalg.norm(corners - goal, axis=1)  # infinite once a corner is settled
        chosen = np.linalg.norm(corners - start, axis=1) + onward_m <= longest_m
        reached_m, before = self._to_corners_m(start, chosen), np.full(len(corners), -1)
        sees_goal = np.isfinite(self._to_corners_m(goal, chosen))
        while sees_goal.any() and (least_m := reached_m + onward_m).min() < longest_m:
            corner = int(least_m.argmin())
            if sees_goal[corner]:
                chain = [corner]
                while before[chain[-1]] >= 0:
                    chain.append(before[chain[-1]])
                return np.vstack([start, corners[chain[::-1]], goal])
            if corner not in rows:
                rows[corner] = self._to_corners_m(corners[corner], np.ones(len(corners), bool))
            through_m = reached_m[corner] + rows[corner]
            shorter = through_m < reached_m - 1e-6
            reached_m[shorter] = through_m[shorter]
            before[shorter] = corner
            onward_m[corner] = math.inf
        return None

    def _find_way(self, start: Array, goal: Array) -> Array | None:
        if self._sees(start, goal[None], np.minimum(self._sight(start)[0], self._sight(goal)[0]))[0]:
            return np.array([start, goal])
        detours = _DETOURS if len(self.corners) > _FEW_CORNERS else ()
        bounds_m = [*(detour * (math.dist(start, goal) + 10 * self.fence.margin_m) for detour in detours), math.inf]
        ways = (self._way_within(start, goal, longest_m) for longest_m in bounds_m)
        return next((way for way in ways if way is not None), None)

    def way(self, start_m: Any, goal_m: Any) -> Array | None:
        """A short polyline from start to goal, both included, that keeps the margin; None if there is none."""
        ends = np.array([start_m, goal_m], float)
        if not self.fence:
            return ends
        way = _remembered(self._graph.ways, ends.tobytes(), lambda: self._find_way(*ends))
        return None if way is None else way.copy()

    def room_for(self, point_m: Any, radius_m: float) -> Point | None:
        """The nearest centre of a circle of this radius that keeps the margin; None if it fits nowhere."""
        needed = radius_m + self.fence.margin_m
        if self.clearance_m(point_m)[0] >= needed:
            return float(point_m[0]), float(point_m[1])
        if needed not in self._rooms:
            self._rooms[needed] = self.allowed.buffer(-needed - 1)
        if self._rooms[needed].is_empty:
            return None
        east, north = shapely.shortest_line(self._rooms[needed], shapely.Point(point_m)).coords[0]
        return east, north
