"""Fences from QGroundControl, Mission Planner, MAVProxy, GeoJSON and KML files, and published airspace."""

import itertools
import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import shapely

from mission_core.errors import BadInput
from planner_offline.readers.airspace_json import is_published, published_zones
from planner_offline.readers.angles import parse_angle
from planner_offline.readers.features import (
    Corner,
    Feature,
    features_of_json,
    is_map,
    json_entries,
    plain_values,
    read_features,
)
from planner_offline.readers.globe import LatLon, distance_m
from planner_offline.readers.missions import (
    MAX_ITEMS,
    is_waypoint_file,
    split_numbers,
    waypoint_entries,
)
from planner_offline.readers.openair import is_openair, read_openair
from planner_offline.readers.positions import point_position
from planner_offline.readers.senses import declared_sense, names_a_keep_out, radius_of, sense_of, stated_sense
from planner_offline.readers.text import check_rows, is_json, parse_json, quoted, read_text
from planner_offline.readers.zones import MAX_RADIUS_M, GeoZone

_RETURN_POINT, _POLYGON_IN, _POLYGON_OUT, _CIRCLE_IN, _CIRCLE_OUT = range(5000, 5005)
_CLOSING_SHARE = 0.05  # of a path's length, between its ends
_ROUTE = re.compile(r"(?i)\b(lap|leg|route|track|transect|course)s?\b")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class GeoFence:
    zones: tuple[GeoZone, ...]
    return_point: LatLon | None = None


def _zone(path: Path, place: str, keep_in: bool, points: Sequence[Any], radius_m: Any = None, crs: str = "") -> GeoZone:
    try:
        points = [point_position(point[0], point[1], crs) or point for point in points] if crs else points
        corners = tuple((parse_angle(str(p[0]), "latitude"), parse_angle(str(p[1]), "longitude")) for p in points)
        radius = None if radius_m is None else float(radius_m)
    except ValueError as error:
        raise BadInput(f"{path}, {place}: {error}") from None
    if radius is not None and not 0 < radius <= MAX_RADIUS_M:
        raise BadInput(f"{path}, {place}: the radius, {quoted(radius_m)}, must be from 0 to 2,000 km")
    return GeoZone(place, keep_in, corners, radius)


def _plan_zones(document: Any, path: Path) -> list[GeoZone]:
    try:
        fence = document.get("geoFence", document)
        zones = [_zone(path, "polygon", True, fence["polygon"])] if fence.get("polygon") else []  # version 1
        for number, entry in enumerate(fence.get("polygons", ()), start=1):
            zones.append(_zone(path, f"polygon {number}", bool(entry["inclusion"]), entry["polygon"]))
        for number, entry in enumerate(fence.get("circles", ()), start=1):
            centre, radius = entry["circle"]["center"], str(entry["circle"]["radius"])
            zones.append(_zone(path, f"circle {number}", bool(entry["inclusion"]), [centre], radius))
    except (TypeError, KeyError, IndexError, AttributeError, OverflowError):
        raise BadInput(f"{path}: geoFence is not as QGroundControl writes it") from None
    return zones


def _closed(line: list[Corner], feature: Feature, path: Path) -> bool:
    """Whether a path ends where it began, as nearly as a hand with a mouse does."""
    points = _zone(path, feature.label, True, line, crs=feature.crs).points
    length_m = sum(itertools.starmap(distance_m, itertools.pairwise(points)))
    return len(set(points)) > 2 and distance_m(points[0], points[-1]) <= _CLOSING_SHARE * length_m


def outlines(feature: Feature, path: Path) -> list[list[list[Corner]]]:
    """Its polygons and closed paths, each an outline and then its holes."""
    return feature.polygons + [[line] for line in feature.lines if _closed(line, feature, path)]


def _feature_zones(feature: Feature, path: Path, all_out: bool, has_area: bool, asks: bool) -> Iterator[GeoZone]:
    """`has_area` says that the file has a polygon to stay inside, so that a loop with no label is not the fence."""
    where = f"{path}, {feature.label}"
    try:
        sense, radius_m = sense_of(feature, path.stem), radius_of(feature) if feature.points else None
    except ValueError as error:
        raise BadInput(f"{where}: {error}") from None
    shapes, keep_in = outlines(feature, path), not all_out and sense.keep_in is not False
    is_meant = all_out or sense.keep_in is not None
    if len(shapes) < len(feature.polygons) + len(feature.lines):
        if is_meant:
            raise BadInput(f"{where}: is an open path, and a zone needs an outline; end it where it begins")
        _log.warning("%s: an open path, so not a zone", where)
    elif feature.lines and not (is_meant or sense.hint) and (has_area or _ROUTE.search(feature.label)):
        _log.warning("%s: taken for a route, not a zone; if it is one, add keep-in or keep-out to its name", where)
        shapes = feature.polygons
    if radius_m is None and not shapes and not feature.lines:
        if not keep_in:
            fix = (
                "a pin; add a radius to its name, as in 'Mast, radius 100 m',"
                if feature.points
                else "no shape; draw it,"
            )
            raise BadInput(f"{where}: is to be kept out of, but is {fix} or delete it")
        _log.warning("%s: %s, so not a zone", where, "a pin with no radius" if feature.points else "has no shape")
    if (shapes or radius_m is not None) and (doubt := sense.hint or sense.foreign) and not is_meant:
        question = (
            f"{where}: {doubt}, so it may be a zone to avoid; add keep-in or keep-out to its name, "
            "or give the whole file as --keep-out, or under [[keep_out]] in a scenario"
        )
        if asks or sense.hint:
            raise BadInput(question)
        _log.warning("%s. Until then, the flight stays inside it", question)
    for rings in shapes:
        for ring, points in enumerate(rings if keep_in else rings[:1]):
            yield _zone(
                path, feature.label + f", hole {ring}" * bool(ring), keep_in and not ring, points, crs=feature.crs
            )
    if radius_m is not None:
        yield from (_zone(path, feature.label, keep_in, [point], radius_m, feature.crs) for point in feature.points)


def _item_fence(text: str, path: Path) -> GeoFence:
    entries = waypoint_entries(text, path)
    zones = []
    return_point = None
    i = 0
    while i < len(entries):
        entry, count = entries[i], 1
        place = f"item {entry.number}"
        if entry.command in (_POLYGON_IN, _POLYGON_OUT):
            count = max(int(entry.values[0]), 1)
            corners = [
                e.position for e in entries[i : i + count] if e.command == entry.command and e.values[0] == count
            ]
            if len(corners) != count:
                raise BadInput(
                    f"{path}, {place}: begins a polygon of {entry.values[0]:g} corners, but {len(corners)} follow"
                )
            zones.append(_zone(path, place, entry.command == _POLYGON_IN, corners))
        elif entry.command in (_CIRCLE_IN, _CIRCLE_OUT):
            zones.append(_zone(path, place, entry.command == _CIRCLE_IN, [entry.position], entry.values[0]))
        elif entry.command == _RETURN_POINT:
            return_point = _zone(path, place, True, [entry.position]).points[0]
        i += count
    return GeoFence(tuple(zones), return_point)


def _point_lines(text: str) -> Iterator[tuple[int, str]]:
    lines = ((number, line.partition("#")[0].strip(",; \t")) for number, line in enumerate(text.split("\n"), start=1))
    return ((number, line) for number, line in lines if line)


def is_point_list(text: str) -> bool:
    try:
        return len([split_numbers(line)[1] for _, line in _point_lines(text[:2000].rpartition("\n")[0])]) > 1
    except (ValueError, IndexError):
        return False


def _point_fence(text: str, path: Path) -> GeoFence:
    """A `.fen` begins with its return point, and a `.poly` does not; the repeated corner tells which this is."""
    check_rows(text.count("\n"), MAX_ITEMS, path)
    points: list[LatLon] = []
    for number, line in _point_lines(text):
        try:
            lat, lon = split_numbers(line)
        except ValueError:
            raise BadInput(f"{path}, line {number}: {quoted(line)} is not a latitude and a longitude") from None
        points += _zone(path, f"line {number}", True, [(lat, lon)]).points
    has_return = len(points) > 4 and points[-1] == points[1] != points[0]
    if len(points) > 3 and not has_return and points[-1] != points[0] and path.suffix.lower() != ".poly":
        flat = [(lat, math.remainder(lon - points[0][1], 360)) for lat, lon in points]
        if has_return := shapely.contains_xy(shapely.Polygon(flat[1:]), *flat[0]):
            _log.warning(
                "%s: the first point is taken as the return point; if it is a corner, repeat it at the end", path
            )
    zones = (GeoZone("the polygon", True, tuple(points[int(has_return) :])),) if points else ()
    return GeoFence(zones, points[0] if has_return else None)


def is_plan(text: str) -> bool:
    return is_json(text) and bool(re.search(r'"(geoFence|groundStation|fileType)"', text))


def _is_keep_in(entry: dict[str, Any]) -> bool:
    try:
        return bool(declared_sense(plain_values(entry.get("properties") or {})))
    except ValueError:
        return False


def published_entries(document: Any, path: Path) -> dict[int, Any]:
    """By their numbers. An operator who may fly only inside such a zone can declare it a keep-in."""
    entries = enumerate(json_entries(document, path), start=1)
    return {number: entry for number, entry in entries if is_published(entry) and not _is_keep_in(entry)}


def _map_fence(text: str, path: Path, all_out: bool, asks: bool) -> GeoFence:
    document = parse_json(text, path) if is_json(text) else None
    published = {} if document is None else published_entries(document, path)
    features = list(read_features(text, path) if document is None else features_of_json(document, path, published))
    has_area = any(feature.polygons and stated_sense(feature) is not False for feature in features)
    zones = [zone for each in features for zone in _feature_zones(each, path, all_out, has_area, asks)]
    try:
        return GeoFence((*zones, *(zone for n, entry in published.items() for zone in published_zones(entry, n))))
    except ValueError as error:
        raise BadInput(f"{path}, {error}") from None


def read_fence(path: Path | str, all_out: bool = False, asks: bool = True) -> GeoFence:
    """The zones of a file, which may be none. With `all_out`, each is a keep-out whatever the file calls it.

    A shape that only looks as if another body drew it is refused, or without `asks` is a keep-in with a warning.
    """
    path = Path(path)
    text = read_text(path)
    if is_plan(text):
        fence = GeoFence(tuple(_plan_zones(parse_json(text, path), path)))
    elif is_map(text):
        fence = _map_fence(text, path, all_out, asks)
    elif is_openair(text):
        fence = GeoFence(tuple(read_openair(text, path)))
    elif is_waypoint_file(text):
        fence = _item_fence(text, path)
    else:
        fence = _point_fence(text, path)
        if not all_out and names_a_keep_out(path.stem):
            raise BadInput(
                f"{path}: a list of corners is a zone to stay inside, but this one's name says otherwise; "
                "rename it, or give it as --keep-out, or under [[keep_out]] in a scenario"
            )
    return replace(fence, zones=tuple(replace(zone, keep_in=zone.keep_in and not all_out) for zone in fence.zones))
