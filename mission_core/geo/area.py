"""The area that a flight keeps to while it works. Unlike the fence, it never bars the way home."""

from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Any

import msgspec
import shapely
from msgspec import Meta, Struct

from mission_core.geo.airspace import Corner, Fence, Polygon
from mission_core.models.quantities import Point

_SPARE_M = 5.0  # beyond the fence's margin, round a place that the area is stretched to


def _zone(shape: Any) -> Polygon:
    return Polygon(tuple(map(tuple, shapely.get_coordinates(shape.exterior)[:-1].tolist())))


class Area(Struct, frozen=True, dict=True):
    """A convex polygon, so a straight way between two of its points stays in it."""

    corners_m: Annotated[tuple[Corner, ...], Meta(min_length=3, max_length=500)]
    inset_m: Annotated[float, Meta(ge=0, le=1e5)]  # routes keep this far inside, as room to turn for home

    def __post_init__(self) -> None:
        if self._inner.is_empty:
            raise ValueError("the area has no room in it")

    @property
    def outline(self) -> Polygon:
        return Polygon(self.corners_m)

    @cached_property
    def _inner(self) -> Any:
        return shapely.MultiPoint(self.corners_m).convex_hull.buffer(-self.inset_m, join_style="mitre")

    def within(self, fence: Fence, ends_m: Iterable[Point] = ()) -> Fence:
        """The fence with the area as one more zone, stretched to any end of a route that lies outside it.

        A ship may sail out, and a pilot may hand the aircraft back anywhere.
        """
        outside = [end for end in map(shapely.Point, ends_m) if not self._inner.contains(end)]
        around = [end.buffer(fence.margin_m + _SPARE_M, cap_style="square") for end in outside]
        zone = _zone(shapely.GeometryCollection([self._inner, *around]).convex_hull)
        return msgspec.structs.replace(fence, keep_in=(*fence.keep_in, zone))
