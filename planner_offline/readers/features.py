"""Points and polygons, with their properties, from GPX, KML and GeoJSON."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from mission_core.errors import BadInput
from planner_offline.readers.tables import cell_text
from planner_offline.readers.text import first_character, is_json, parse_json, quoted

Corner = tuple[str, str]  # latitude and longitude, as written


@dataclass(frozen=True)
class Feature:
    place: str
    properties: dict[str, str]
    points: list[Corner] = field(default_factory=list)
    polygons: list[list[list[Corner]]] = field(default_factory=list)  # each an outline, then its holes


def is_map(text: str) -> bool:
    return first_character(text) == "<" or is_json(text)


def read_features(text: str, path: Path) -> Iterator[Feature]:
    return _geojson(parse_json(text, path), path) if is_json(text) else _xml(text, path)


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
    for number, mark in enumerate(_below(root, "placemark"), start=1):
        points = [corner for point in _below(mark, "point") for corner in _kml_corners(point)]
        polygons = [[_kml_corners(ring) for ring in _rings(polygon)] for polygon in _below(mark, "polygon")]
        yield Feature(f"placemark {number}", _properties(mark), points, polygons)
    waypoints = _below(root, "wpt") or _below(root, "rtept") or _below(root, "station")
    for number, waypoint in enumerate(waypoints, start=1):
        point = waypoint.get("lat", "").strip(), waypoint.get("lon", "").strip()
        yield Feature(f"waypoint {number}", _properties(waypoint), [point])


def _rings(polygon: Element) -> list[Element]:
    holes = [ring for inner in _below(polygon, "innerboundaryis") for ring in _below(inner, "linearring")]
    return _below(polygon, "outerboundaryis") + holes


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
    for member in geometry.get("geometries", ()):
        _add_geometry(feature, member)


def _geojson(document: Any, path: Path) -> Iterator[Feature]:
    entries = document
    if isinstance(document, dict):
        if document.get("crs") and not re.search("CRS:?84|4326|4258|4269|4283", str(document["crs"])):
            raise BadInput(f"{path}: its coordinates are in {quoted(document['crs'])}; export it as WGS84 (EPSG:4326)")
        lists = [value for value in document.values() if isinstance(value, list)]
        entries = document.get("features", [document] if "type" in document or len(lists) != 1 else lists[0])
    if not isinstance(entries, list):
        raise BadInput(f"{path}: not GeoJSON: it has no list of features")
    for number, entry in enumerate(entries, start=1):
        try:
            is_feature = "geometry" in entry or "properties" in entry
            values = {**({"id": entry["id"]} if "id" in entry else {}), **(entry.get("properties") or {})}
            values = values if is_feature else entry
            plain = {key: cell_text(value) for key, value in values.items() if not isinstance(value, list | dict)}
            feature = Feature(f"feature {number}", plain)
            if is_feature and entry.get("geometry"):
                _add_geometry(feature, entry["geometry"])
            elif "type" in entry and ("coordinates" in entry or "geometries" in entry):
                _add_geometry(feature, entry)
        except (TypeError, KeyError, IndexError, AttributeError, RecursionError):
            raise BadInput(f"{path}, feature {number}: not a GeoJSON feature with [lon, lat] coordinates") from None
        yield feature
