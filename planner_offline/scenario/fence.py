"""A scenario's fence and keep-outs, in the local frame."""

import logging
from typing import NamedTuple

import shapely
from msgspec.structs import replace

from mission_core.geo.airspace import Airspace, Circle, Fence, Polygon, Zone
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Job
from mission_core.models.quantities import Point
from planner_offline import land
from planner_offline.readers.fences import read_fence
from planner_offline.readers.text import listed, quoted, tidy
from planner_offline.readers.zones import GeoZone
from planner_offline.scenario.airspace import FAR, INACTIVE, Envelope
from planner_offline.scenario.keys import Geodetic
from planner_offline.scenario.places import GEODETIC, LOCAL, local_point, place_of
from planner_offline.scenario.sections import Section

MAX_ZONES = 200
MAX_CORNERS = 1000

_SHAPES = (("radius_m", *LOCAL, *GEODETIC), ("corners_m",), ("corners",), ("file", "permitted"))
_log = logging.getLogger(__name__)


class _Zones(NamedTuple):
    shapes: list[tuple[bool, Zone]]  # each with whether the flight stays inside it
    is_timed: bool = False  # whether any is left out for its hours


def _polygon(points: list[Point], section: Section, key: str, what: str = "") -> Polygon:
    corners = [point for point, before in zip(points, points[-1:] + points[:-1], strict=True) if point != before]
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise section.error(key, f"{what}has {len(corners)} corners, and needs 3 to {MAX_CORNERS:,}")
    if not shapely.Polygon(corners).is_valid:
        raise section.error(key, f"{what}crosses itself or has no area; list the corners in order around the edge")
    return Polygon(tuple(corners))


def _drawn(zone: GeoZone, section: Section, origin: Origin) -> Zone:
    what = f"{section['file']}, {zone.place}: "
    if len(zone.points) > MAX_CORNERS + 1:
        raise section.error("file", f"{what}has {len(zone.points):,} corners, and the limit is {MAX_CORNERS:,}")
    points = [local_point(Geodetic(*point), origin, section, "file", what) for point in zone.points]
    return Circle(*points[0], zone.radius_m) if zone.radius_m else _polygon(points, section, "file", what)


def _published(zones: list[GeoZone], section: Section, envelope: Envelope) -> _Zones:
    """Those that the flight could enter. A way round one that runs out of reach would pass zones that are left out."""
    permitted = {tidy(name).casefold() for name in section.get("permitted", ())}
    names = {zone: {name.casefold() for name in zone.published.names} for zone in zones if zone.published}
    if unknown := permitted.difference(*names.values()):
        raise section.error("permitted", f"{section['file']} has no published zone called {quoted(min(unknown))}")
    whys = {z: "you are permitted in it" if names[z] & permitted else envelope.why_outside(z) for z in zones}
    notes = [f"{zone.place}: not kept out of: {why}" for zone, why in whys.items() if why not in ("", FAR)]
    if notes:
        _log.warning("%s", listed([f"{section['file']}, {note}" for note in notes], most=50))
    parts_m = {zone: envelope.part_m(zone) for zone, why in whys.items() if not why}
    shapes = [(False, shape) for zone in parts_m for shape in envelope.shapes(zone)]
    home = shapely.Point(envelope.job.home_m)
    if round_home := [zone.place for zone, part_m in parts_m.items() if part_m.intersects(home)]:
        advice = "if you may fly there, list its name in `permitted`, beside the file"
        _log.warning("%s: home is inside %s; %s", section["file"], listed(round_home, ", "), advice)
    elif not all(map(envelope.box_m.contains, parts_m.values())):
        shapes.append((True, land.zone_of(envelope.box_m.exterior)))
    return _Zones(shapes, any(why.startswith(INACTIVE) for why in whys.values()))


def _zones(section: Section, envelope: Envelope) -> _Zones | None:
    """None if the table gives no shape."""
    origin, inside = envelope.job.origin, section.name == "fence"
    way = section.one_way(*_SHAPES)
    if way is None:
        return None
    if way == 0:
        return _Zones([(inside, Circle(*place_of(section, origin), section["radius_m"]))])
    if (key := _SHAPES[way][0]) != "file":
        corners = [local_point(point, origin, section, key) for point in section[key]]
        return _Zones([(inside, _polygon(corners, section, key))])
    found = section.read_file(read_fence, all_out=not inside, asks=False).zones
    drawn, published = ([zone for zone in found if bool(zone.published) == wanted] for wanted in (False, True))
    if not found or len(drawn) > 2 * MAX_ZONES:
        raise section.error(
            key, f"{section[key]} has {len(drawn)} fence polygons or circles, and needs 1 to {MAX_ZONES}"
        )
    own = [(zone.keep_in, _drawn(zone, section, origin)) for zone in drawn]
    shapes, is_timed = _published(published, section, envelope)
    return _Zones(own + shapes, is_timed)


def with_airspace(fence: Section | None, keep_outs: list[Section], top: Section, envelope: Envelope) -> Job:
    """The envelope's job with its fence, and the times that this holds for."""
    tables = [(fence and _zones(fence, envelope)) or _Zones([])]
    for section in keep_outs:
        if (found := _zones(section, envelope)) is None:
            raise section.error("", "has no shape; give a position and radius_m, or corners, or a file")
        tables.append(found)
    # A published zone's layers often share their outline.
    zones = list(dict.fromkeys(zone for table in tables for zone in table.shapes))
    keep_in, keep_out = (tuple(zone for inside, zone in zones if inside == wanted) for wanted in (True, False))
    if max(len(keep_in), len(keep_out)) > MAX_ZONES:
        raise top.error("keep_out", f"there are {len(zones)} zones, and the limit is {MAX_ZONES}")
    result = Fence(keep_in=keep_in, keep_out=keep_out, **(fence.given("margin_m") if fence else {}))
    if fence and keep_in and Airspace(result).allowed.is_empty:
        raise fence.error(
            "", "leaves nowhere to fly: the aircraft must be inside every keep-in zone at once, and outside every "
            "keep-out; a file of zones to avoid goes under [[keep_out]]",
        )  # fmt: skip
    is_timed = any(table.is_timed for table in tables)
    return replace(envelope.job, fence=result, zones_inactive_s=envelope.times_s if is_timed else None)
