"""A mission's path and zones as points: in the local frame, and in longitude and latitude cut at the date line."""

import math
from itertools import pairwise

import numpy as np
import shapely

from mission_core.geo.airspace import Airspace, Fence, Polygon, Zone
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Mission
from mission_core.mission.track import Track
from mission_core.models.quantities import Array

_TOLERANCE_M = 0.2
_LONGEST_EDGE_M = 2000.0  # a straight line in the local frame is a curve in degrees
_CIRCLE_SIDES = 96
_DECIMALS = 7  # about a centimetre

LonLat = tuple[float, float]


def path_m(track: Track) -> Array:
    """A polyline within a fraction of a metre of the curved path."""
    points = np.vstack([track.position_m[0], track.dense()[0].reshape(-1, 2), track.position_m[-1]])
    return shapely.get_coordinates(shapely.LineString(points).simplify(_TOLERANCE_M, preserve_topology=False))


def outline_m(zone: Zone) -> Array:
    """A zone's closed outline."""
    if isinstance(zone, Polygon):
        corners = np.array(zone.corners_m, float)
    else:
        angle = np.arange(_CIRCLE_SIDES) * math.tau / _CIRCLE_SIDES
        corners = (zone.east_m, zone.north_m) + zone.radius_m * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.vstack([corners, corners[0]])


def area_zones(mission: Mission) -> list[Polygon]:
    """What lies inside both the area and the fence. Keep-outs are zones of their own, and are not cut from it."""
    keep_in = (*mission.job.fence.keep_in, *([mission.area.outline] if mission.area else []))
    if not keep_in:
        return []
    inside = Airspace(Fence(keep_in=keep_in)).allowed
    outlines = (shapely.get_coordinates(part.exterior)[:-1] for part in shapely.get_parts(inside) if part.area > 0)
    return [Polygon(tuple(map(tuple, outline.tolist()))) for outline in outlines]


def place(origin: Origin, east_m: float, north_m: float) -> LonLat:
    lat, lon = origin.to_geodetic(east_m, north_m)
    return round(lon, _DECIMALS), round(lat, _DECIMALS)


def _unwrapped(origin: Origin, points_m: Array) -> Array:
    """Longitudes that run on past 180 degrees instead of jumping."""
    line = shapely.LineString(points_m)
    short = shapely.get_coordinates(line.segmentize(_LONGEST_EDGE_M)) if line.length > 0 else points_m
    degrees = np.array([place(origin, east, north) for east, north in short])
    degrees[:, 0] = np.unwrap(degrees[:, 0], period=360)
    return degrees


def _sheet(lon: float) -> int:
    """How many times round the globe an unwrapped longitude has gone."""
    return math.floor((lon + 180) / 360)


def _on_sheet(points: Array | list[Array], sheet: int) -> list[LonLat]:
    return [(round(float(lon) - 360 * sheet, _DECIMALS), round(float(lat), _DECIMALS)) for lon, lat in points]


def lines(origin: Origin, points_m: Array) -> list[list[LonLat]]:
    """A polyline, in as many parts as keep each from crossing the date line."""
    degrees = _unwrapped(origin, points_m)
    parts, part = [], [degrees[0]]
    for before, after in pairwise(degrees):
        left, entered = _sheet(before[0]), _sheet(after[0])
        if left != entered:
            meridian = 360 * max(left, entered) - 180
            crossing = before + (after - before) * (meridian - before[0]) / (after[0] - before[0])
            parts.append(_on_sheet([*part, crossing], left))
            part = [crossing]
        part.append(after)
    parts.append(_on_sheet(part, _sheet(degrees[-1, 0])))
    return [part for part in parts if len(set(part)) > 1] or parts[:1]


def rings(origin: Origin, zone: Zone) -> list[list[LonLat]]:
    """A zone as closed anticlockwise rings, none crossing the date line."""
    degrees = _unwrapped(origin, outline_m(zone))
    area = shapely.make_valid(shapely.Polygon(degrees), method="structure", keep_collapsed=False)
    found = []
    for sheet in range(_sheet(degrees[:, 0].min()), _sheet(degrees[:, 0].max()) + 1):
        piece = area.intersection(shapely.box(360 * sheet - 180, -90, 360 * sheet + 180, 90))
        for part in shapely.get_parts(shapely.orient_polygons(piece)):
            if part.area > 0:
                found.append(_on_sheet(shapely.get_coordinates(part.exterior), sheet))
    return found
