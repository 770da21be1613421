"""Points, lines, polygons and tracks, with their properties, from GPX, KML and GeoJSON."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from mission_core.errors import BadInput
from planner_offline.readers.grids import stated_crs
from planner_offline.readers.tables import cell_text, json_nodes
from planner_offline.readers.text import first_character, is_json, parse_json, quoted

Corner = tuple[str, str]  # latitude and longitude, as written


@dataclass(frozen=True)
class Feature:
    place: str
    properties: dict[str, str]
    points: list[Corner] = field(default_factory=list)
    polygons: list[list[list[Corner]]] = field(default_factory=list)  # each an outline, then its holes
    lines: list[list[Corner]] = field(default_factory=list)
    fixes: list[tuple[str, Corner]] = field(default_factory=list)  # a track's, each with its time
    folder: str = ""  # the names of the folders or the layer that it is in, the innermost first, one to a line
    title: str = ""  # the whole document's
    crs: str = ""  # of its corners, unless they are in WGS84

    @property
    def label(self) -> str:
        name = next((value for key, value in self.properties.items() if key.lower() in ("name", "title")), "")
        return f"{self.place} ({quoted(name)[1:-1]})" if name else self.place


def is_map(text: str) -> bool:
    return first_character(text) == "<" or is_json(text)


def read_features(text: str, path: Path) -> Iterator[Feature]:
    return features_of_json(parse_json(text, path), path) if is_json(text) else _xml(text, path)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _below(element: Element, tag: str) -> list[Element]:
    return [child for child in element.iter() if _tag(child) == tag]


def _properties(element: Element) -> dict[str, str]:
    found = {key: value.strip() for key, value in element.attrib.items() if _tag(element) != "placemark"}
    found |= {_tag(child): (child.text or "").strip() for child in element if not len(child)}
    for extras in (child for child in element if _tag(child) in ("extensions", "extendeddata")):
        for child in extras.iter():
            if name := child.get("name"):
                values = _below(child, "value") or [child]
                found[name] = (values[0].text or "").strip()
            elif not len(child) and _tag(child) not in ("value", "displayname"):
                found.setdefault(child.tag.rpartition("}")[2], (child.text or "").strip())
    return found


def _kml_corners(element: Element) -> list[Corner]:
    text = " ".join(" ".join(child.text or "" for child in _below(element, "coordinates")).split())
    tuples = [[*entry.split(","), ""] for entry in re.sub(" ?, ?", ",", text).split()]
    return [(entry[1], entry[0]) for entry in tuples]


def _xml(text: str, path: Path) -> Iterator[Feature]:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip())
    except ParseError as error:
        raise BadInput(f"{path}: not valid XML: {error}") from None
    except DefusedXmlException:
        raise BadInput(f"{path}: declares XML entities, which are not read; save it as plain GPX or KML") from None
    if _tag(root) == "html":
        raise BadInput(f"{path}: a web page, not a data file; download the raw file")
    yield from _kml(root)
    yield from _gpx(root)


def _child_text(element: Element, tag: str) -> str:
    return next(((child.text or "").strip() for child in element if _tag(child) == tag), "")


def _kml_marks(root: Element) -> Iterator[tuple[Element, str, str]]:
    """Each placemark, link and overlay in the file's order, with its folders and its document's name."""
    waiting = [(root, "", "")]
    while waiting:
        element, folder, title = waiting.pop()
        if (tag := _tag(element)) in ("placemark", "networklink", "groundoverlay"):
            yield element, folder, title
            continue
        name = _child_text(element, "name")[:200]
        if tag == "folder" or (tag == "document" and title):
            folder = f"{name}\n{folder}"[:2000]
        waiting += [(child, folder, title or name * (tag == "document")) for child in reversed(element)]


def _kml_fixes(mark: Element, points: list[Corner]) -> list[tuple[str, Corner]]:
    times = [(when.text or "").strip() for when in _below(mark, "when")]
    places = [[*(coord.text or "").split(), "", ""] for coord in _below(mark, "coord")]
    return list(zip(times, [(place[1], place[0]) for place in places] or points[:1], strict=False))


def _kml(root: Element) -> Iterator[Feature]:
    for number, (mark, folder, title) in enumerate(_kml_marks(root), start=1):
        points = [corner for point in _below(mark, "point") for corner in _kml_corners(point)]
        polygons = [[_kml_corners(ring) for ring in _rings(polygon)] for polygon in _below(mark, "polygon")]
        lines = [_kml_corners(line) for line in _below(mark, "linestring")]
        lines += [] if polygons else [[*ring, *ring[:1]] for ring in map(_kml_corners, _below(mark, "linearring"))]
        properties, fixes = _properties(mark), _kml_fixes(mark, points)
        if fixes and not _below(mark, "coord"):  # one pin with its time
            properties.setdefault("time", fixes.pop()[0])
        yield Feature(
            f"{_tag(mark)} {number}", properties, [] if fixes else points, polygons, lines, fixes, folder, title
        )


def _gpx(root: Element) -> Iterator[Feature]:
    """A route's points are places only in a file with no waypoints; beside those, a track is the boat's."""

    def corner(point: Element) -> Corner:
        return point.get("lat", "").strip(), point.get("lon", "").strip()

    waypoints = _below(root, "wpt") or _below(root, "rtept") or _below(root, "station")
    for number, waypoint in enumerate(waypoints, start=1):
        yield Feature(f"waypoint {number}", _properties(waypoint), [corner(waypoint)])
    for number, line in enumerate(_below(root, "rte") + _below(root, "trk"), start=1):
        points = _below(line, f"{_tag(line)}pt")
        fixes = [(time, corner(point)) for point in points if not waypoints and (time := _child_text(point, "time"))]
        properties = {
            key: _child_text(line, key) for key in ("name", "number", "desc", "type") if _child_text(line, key)
        }
        yield Feature(f"line {number}", properties, lines=[[corner(point) for point in points]], fixes=fixes)


def _rings(polygon: Element) -> list[Element]:
    holes = [ring for inner in _below(polygon, "innerboundaryis") for ring in _below(inner, "linearring")]
    return (_below(polygon, "outerboundaryis") or [polygon]) + holes


def _corners(positions: Any) -> list[Corner]:
    if not isinstance(positions, list) or not all(isinstance(position, list) for position in positions):
        raise TypeError
    return [(cell_text(position[1]), cell_text(position[0])) for position in positions if position]


def _add_geometry(feature: Feature, geometry: Any) -> None:
    kind, coordinates = geometry["type"].lower(), geometry.get("coordinates") or []
    if kind in ("point", "multipoint"):
        feature.points.extend(_corners([coordinates] if kind == "point" else coordinates))
    elif kind in ("polygon", "multipolygon"):
        for rings in [coordinates] if kind == "polygon" else coordinates:
            feature.polygons.append([_corners(ring) for ring in rings])
    elif kind in ("linestring", "multilinestring"):
        feature.lines.extend(_corners(line) for line in ([coordinates] if kind == "linestring" else coordinates))
    elif kind == "circle":
        feature.points.extend(_corners([coordinates or geometry["center"]]))
    elif kind != "geometrycollection":
        raise TypeError
    extent = geometry.get("extent") if isinstance(geometry.get("extent"), dict) else geometry
    if "radius" in extent:
        feature.properties.setdefault("radius", cell_text(extent["radius"]))
    for member in geometry.get("geometries", ()):
        _add_geometry(feature, member)


def _word(value: Any) -> str:
    return cell_text(value.get("text") if isinstance(value, dict) else value)


def plain_values(values: dict[str, Any]) -> dict[str, str]:
    """Short lists, such as a drift or some tags, are kept as text."""
    flat = {key: value for key, value in values.items() if not isinstance(value, dict)}
    lists = {key: ", ".join(map(_word, value[:9]))[:200] for key, value in flat.items() if isinstance(value, list)}
    return {key: lists[key] if key in lists else cell_text(value) for key, value in flat.items()}


def is_geojson(document: Any) -> bool:
    keys = set(document) if isinstance(document, dict) else set()
    return bool(keys & {"features", "geometry"} or ("type" in keys and keys & {"coordinates", "geometries"}))


def json_entries(document: Any, path: Path) -> list[Any]:
    """Its features, or whatever else it lists."""
    entries = document
    if is_geojson(document):
        entries = document.get("features", [document])
    elif isinstance(document, dict):  # a service's answer
        shapes = [node for node in json_nodes(document) if isinstance(node, dict) and "geometry" in node]
        lists = [value for value in document.values() if isinstance(value, list)]
        entries = shapes or (lists[0] if len(lists) == 1 else [document])
    if not isinstance(entries, list):
        raise BadInput(f"{path}: not GeoJSON: it has no list of features")
    return entries


def _crs(document: Any, path: Path) -> str:
    stated = str(document.get("crs") or "") if isinstance(document, dict) else ""
    if not stated or re.search("CRS:?84|4326|4258|4269|4283", stated):
        return ""
    if not (crs := stated_crs(stated)):
        raise BadInput(f"{path}: its coordinates are in {quoted(stated)}; export it as WGS84 (EPSG:4326)")
    return crs


def features_of_json(document: Any, path: Path, skipped: Container[int] = ()) -> Iterator[Feature]:
    """`skipped` counts from 1."""
    title, crs = cell_text(document.get("name")) if isinstance(document, dict) else "", _crs(document, path)
    for number, entry in enumerate(json_entries(document, path), start=1):
        if number in skipped:
            continue
        try:
            is_feature = "geometry" in entry or "properties" in entry
            values = {**({"id": entry["id"]} if "id" in entry else {}), **(entry.get("properties") or {})}
            values = values if is_feature else entry
            feature = Feature(f"feature {number}", plain_values(values), title=title, crs=crs)
            if is_feature and entry.get("geometry"):
                _add_geometry(feature, entry["geometry"])
            elif "type" in entry and ("coordinates" in entry or "geometries" in entry):
                _add_geometry(feature, entry)
            times = values.get("coordTimes") or values.get("times")
            if isinstance(times, list) and len(feature.lines) == 1 and len(times) == len(feature.lines[0]):
                feature.fixes.extend(zip(map(cell_text, times), feature.lines[0], strict=True))
        except (TypeError, KeyError, IndexError, AttributeError, RecursionError):
            raise BadInput(f"{path}, feature {number}: not a GeoJSON feature with [lon, lat] coordinates") from None
        yield feature
