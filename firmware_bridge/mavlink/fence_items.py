"""A fence as the items that the autopilot stores, and back."""

from collections.abc import Sequence

from firmware_bridge.mavlink.dialect import mav
from firmware_bridge.mavlink.stored_items import list_difference
from mission_core.airspace import Circle, Fence, Polygon, Zone
from mission_core.errors import FellShort
from mission_core.frame import Origin
from mission_core.mission import Item, Job

_CORNER = {True: mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, False: mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION}
_CIRCLE = {True: mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, False: mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION}
_MOST_CORNERS = 255


def _zone_items(zone: Zone, origin: Origin, *, keep_in: bool) -> list[Item]:
    if isinstance(zone, Circle):
        command, size, points = _CIRCLE[keep_in], zone.radius_m, [(zone.east_m, zone.north_m)]
    else:
        points = list(zone.corners_m)
        if len(points) > 3 and points[0] == points[-1]:
            points.pop()
        if len(points) > _MOST_CORNERS:
            raise FellShort(f"a fence polygon has {len(points)} corners, and ArduPlane takes {_MOST_CORNERS}; thin it")
        command, size = _CORNER[keep_in], len(points)
    return [Item(command, (size, 0, 0, 0), *origin.to_geodetic(*point), 0.0, mav.MAV_FRAME_GLOBAL) for point in points]


def fence_items(job: Job) -> list[Item]:
    zones = [(zone, True) for zone in job.fence.keep_in] + [(zone, False) for zone in job.fence.keep_out]
    return [item for zone, keep_in in zones for item in _zone_items(zone, job.origin, keep_in=keep_in)]


def fence_difference(job: Job, held: Sequence[Item]) -> str | None:
    """A return point is the operator's to add. A job without a fence leaves the whole fence to them."""
    zones = [item for item in held if item.command != mav.MAV_CMD_NAV_FENCE_RETURN_POINT]
    return list_difference(fence_items(job), zones, first=0) if job.fence else None


def fence_of(items: Sequence[Item], origin: Origin) -> Fence:
    zones: dict[bool, list[Zone]] = {True: [], False: []}
    corners = []
    for item in items:
        if item.command in _CIRCLE.values() and item.params[0] > 0:
            zones[item.command == _CIRCLE[True]].append(Circle(*origin.to_local(item.lat, item.lon), item.params[0]))
        elif item.command in _CORNER.values():
            corners.append(origin.to_local(item.lat, item.lon))
            if len(corners) >= max(item.params[0], 3):
                zones[item.command == _CORNER[True]].append(Polygon(tuple(corners)))
                corners = []
    return Fence(keep_in=tuple(zones[True]), keep_out=tuple(zones[False]))
