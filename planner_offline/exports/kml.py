"""KML 2.2, for Google Earth and chart plotters."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from mission_core.mission.mission import Mission
from planner_offline.exports.features import Feature, features
from planner_offline.exports.geometry import LonLat

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

# Each kind's folder, line colour and fill colour. KML's colours are alpha, blue, green, red.
_LOOKS = {
    "leg": ("Path", "ffe0a030", "00000000"),
    "lap": ("Path", "ffffe060", "00000000"),
    "buoy": ("Buoys", "ff20d0ff", "00000000"),
    "home": ("Home", "ff60d060", "00000000"),
    "keep_in": ("Fence", "ff60d060", "00000000"),
    "keep_out": ("Fence", "ff3030e0", "503030e0"),
    "area": ("Area", "ffc44084", "26c44084"),
    "return_path": ("Return paths", "ff2090f0", "00000000"),
}


def _add(parent: Element, tag: str, text: object) -> None:
    SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", str(text))


def _add_style(document: Element, kind: str, line: str, fill: str) -> None:
    style = SubElement(document, "Style", id=kind)
    _add(SubElement(style, "IconStyle"), "color", line)
    pen = SubElement(style, "LineStyle")
    _add(pen, "color", line)
    _add(pen, "width", 3)
    _add(SubElement(style, "PolyStyle"), "color", fill)
    # The default balloon shows the name as HTML. This one shows only the description, which holds nobody's text.
    _add(SubElement(style, "BalloonStyle"), "text", "$[description]")


def _add_shape(parent: Element, feature: Feature, part: list[LonLat]) -> None:
    shape = SubElement(parent, feature.shape)
    if feature.shape == "LineString":
        _add(shape, "altitudeMode", "absolute")
    elif feature.shape == "Polygon":
        shape = SubElement(SubElement(shape, "outerBoundaryIs"), "LinearRing")
    _add(shape, "coordinates", " ".join(f"{lon:.7f},{lat:.7f},{feature.above_sea_m:g}" for lon, lat in part))


def kml_file(mission: Mission) -> bytes:
    return as_kml(mission.job.name, features(mission))


def as_kml(name: str, shown: list[Feature]) -> bytes:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "name", name)
    for kind, (_, line, fill) in _LOOKS.items():
        _add_style(document, kind, line, fill)
    folders: dict[str, Element] = {}
    for feature in shown:
        title = _LOOKS[feature.kind][0]
        if title not in folders:
            folders[title] = SubElement(document, "Folder")
            _add(folders[title], "name", title)
        mark = SubElement(folders[title], "Placemark")
        _add(mark, "name", feature.name)
        _add(mark, "description", ", ".join(f"{key} {value}" for key, value in feature.figures.items()))
        _add(mark, "styleUrl", f"#{feature.kind}")
        extended = SubElement(mark, "ExtendedData")
        for key, value in {"kind": feature.kind, **feature.figures}.items():
            _add(SubElement(extended, "Data", name=key), "value", value)
        holder = mark if len(feature.parts) == 1 else SubElement(mark, "MultiGeometry")
        for part in feature.parts:
            _add_shape(holder, feature, part)
    ElementTree.indent(root)
    text: bytes = ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)
    return text + b"\n"
