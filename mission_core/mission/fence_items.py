"""A fence as the items that the autopilot stores, and back."""

from collections.abc import Sequence

from mission_core.errors import FellShort
from mission_core.geo.airspace import Circle, Fence, Polygon, Zone
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Item, Job
from mission_core.models.quantities import Point

_CORNER = {True: 5001, False: 5002}  # MAV_CMD, by whether the aircraft stays inside
_CIRCLE = {True: 5003, False: 5004}
MOST_CORNERS = 255  # of one polygon

_USUAL_ITEMS, _SMALL_BOARD_ITEMS, _SMALL_BOARD_MISSION = 84, 50, 308
_BESIDES = 1.75  # items' worth: the store's header and end, and a return point that the operator may add


def zones_of(fence: Fence) -> list[tuple[Zone, bool]]:
    """Each zone, and whether the aircraft stays inside it."""
    return [*((zone, True) for zone in fence.keep_in), *((zone, False) for zone in fence.keep_out)]


def open_ring(zone: Polygon) -> list[Point]:
    """Autopilots and ground stations close a polygon themselves."""
    corners = list(zone.corners_m)
    return corners[:-1] if len(corners) > 3 and corners[0] == corners[-1] else corners


def fence_size(fence: Fence) -> float:
    """In items of eight bytes, as ArduPlane stores it: a circle takes 13, and a polygon two besides its corners."""
    sizes = (13 / 8 if isinstance(zone, Circle) else len(open_ring(zone)) + 2 / 8 for zone, _ in zones_of(fence))
    return _BESIDES + sum(sizes)


def fence_room(job: Job) -> int:
    """The items that the autopilot's fence holds. A board with a small mission store has a small one of these too."""
    is_small = job.airframe.mission_items <= _SMALL_BOARD_MISSION and job.ground.closes_airspace
    return job.fence_items or (_SMALL_BOARD_ITEMS if is_small else _USUAL_ITEMS)


def fits_the_board(job: Job) -> bool:
    corners = (len(open_ring(zone)) for zone, _ in zones_of(job.fence) if isinstance(zone, Polygon))
    return fence_size(job.fence) <= fence_room(job) and max(corners, default=0) <= MOST_CORNERS


def _zone_items(zone: Zone, origin: Origin, *, keep_in: bool) -> list[Item]:
    if isinstance(zone, Circle):
        command = _CIRCLE[keep_in]
        size = zone.radius_m
        points = [(zone.east_m, zone.north_m)]
    else:
        points = open_ring(zone)
        if len(points) > MOST_CORNERS:
            raise FellShort(f"a fence polygon has {len(points)} corners, and ArduPlane takes {MOST_CORNERS}; thin it")
        command, size = _CORNER[keep_in], len(points)
    return [Item(command, (size, 0, 0, 0), *origin.to_geodetic(*point), frame=0) for point in points]


def fence_items(job: Job) -> list[Item]:
    return [item for zone, keep_in in zones_of(job.fence) for item in _zone_items(zone, job.origin, keep_in=keep_in)]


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
