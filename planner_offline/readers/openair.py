"""Airspace in the OpenAir text format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import shapely

from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from planner_offline.readers.angles import parse_position
from planner_offline.readers.globe import LatLon, arc, bearing_and_range
from planner_offline.readers.text import quoted, tidy
from planner_offline.readers.units import metres_per, parse_quantity
from planner_offline.readers.zones import MAX_RADIUS_M, GeoZone, Published, parse_level, parse_period

_RECORD = re.compile(r"(?i)([ADST][A-Z]|V)(?![A-Z])\s*(.*)")
_LABELS = ("AC", "AN", "AY", "AI", "AL", "AH")
_INFORMATION_ONLY = {"FIR", "UIR", "FIS", "ACCSEC"}


@dataclass
class _Airspace:
    line: int
    labels: dict[str, str] = field(default_factory=dict)
    times: list[str] = field(default_factory=list)
    corners: list[LatLon] = field(default_factory=list)
    circles: list[tuple[LatLon, float]] = field(default_factory=list)
    airway: list[LatLon] = field(default_factory=list)
    centre: LatLon | None = None
    clockwise: bool = True
    width_m: float = 0.0

    @property
    def has_shape(self) -> bool:
        return bool(self.corners or self.circles or self.airway)


def is_openair(text: str) -> bool:
    return all(re.search(rf"(?im)^[ \t\"]*{mark}", text[:200_000]) for mark in (r"A[CN]\s", r"D[PCABY]\s*[\d.NS]"))


def _length_m(text: str) -> float:
    if not 0 < (length_m := parse_quantity(text, metres_per, "nm")) <= MAX_RADIUS_M:
        raise ValueError(f"{quoted(text)} is not a distance of up to 1,000 nautical miles")
    return length_m


def _point(text: str) -> LatLon:
    return parse_position(text.strip(" ,"), "latitude")


def _arc(airspace: _Airspace, centre: LatLon, kind: str, value: str) -> list[LatLon]:
    if kind == "DA":
        radius, start, end = value.replace(",", " ").split() if value.count(",") != 2 else value.split(",")
        ends = [(parse_quantity(bearing, lambda _: None), _length_m(radius)) for bearing in (start, end)]
    else:
        one, other = re.split(r"(?i)(?<=[EW])\s*,?\s*(?=\d)", value, maxsplit=1)
        ends = [bearing_and_range(centre, _point(text)) for text in (one, other)]
    (start_deg, start_m), (end_deg, end_m) = ends
    sign = 1 if airspace.clockwise else -1
    return arc(centre, start_deg, sign * (sign * (end_deg - start_deg) % 360 or 360), start_m, end_m)


def _add(airspace: _Airspace, kind: str, value: str) -> None:
    """Raises ValueError. Records that only style or label a map are passed over."""
    if kind in _LABELS:
        is_second_limit = kind in ("AL", "AH") and kind in airspace.labels
        airspace.labels[kind] = "" if is_second_limit else value
    elif kind == "AA":
        airspace.times.append(value)
    elif kind in ("DP", "DY"):
        (airspace.corners if kind == "DP" else airspace.airway).append(_point(value))
    elif kind == "V":
        name, _, setting = (part.strip() for part in value.upper().partition("="))
        airspace.centre = _point(setting) if name == "X" else airspace.centre
        airspace.clockwise = setting not in ("-", "−", "–") if name == "D" else airspace.clockwise
        airspace.width_m = _length_m(setting) if name == "W" else airspace.width_m
    elif kind.startswith("D"):
        if kind not in ("DA", "DB", "DC") or airspace.centre is None:
            raise ValueError("it is not DP or DY, or a DA, DB or DC after its centre, V X=")
        if kind == "DC":
            airspace.circles.append((airspace.centre, _length_m(value)))
        else:
            airspace.corners += _arc(airspace, airspace.centre, kind, value)


def _airspaces(text: str, path: Path) -> Iterator[_Airspace]:
    airspace = _Airspace(1)
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.partition("*")[0].strip('" \t\xa0')
        if not (record := _RECORD.fullmatch(line)):
            if airspace.labels and re.search(r"\d:\d\d[\d:. ]*[NS]", line[:200]):
                raise BadInput(f"{path}, line {number}: {quoted(line)} is not an OpenAir record")
            continue
        kind, value = record[1].upper(), record[2].partition(";")[0].strip()
        if kind in ("AC", "AN", "TO", "TC") and (airspace.has_shape or kind in airspace.labels):
            yield airspace
            airspace = _Airspace(number, centre=airspace.centre)
        if kind in ("TO", "TC"):
            airspace.labels[kind] = "terrain"
        elif kind in _LABELS and not airspace.labels:
            airspace.line = number
        try:
            _add(airspace, kind, value)
        except ValueError as error:
            cause = "it has the wrong number of parts" if "unpack" in str(error) else error
            raise BadInput(f"{path}, line {number}: {quoted(line)} cannot be read as OpenAir: {cause}") from None
    yield airspace


def _corridor(airspace: _Airspace) -> list[LatLon]:
    origin = Origin(*airspace.airway[0])
    line = shapely.LineString([origin.to_local(*point) for point in airspace.airway])
    return [origin.to_geodetic(*corner) for corner in line.buffer(airspace.width_m / 2, quad_segs=4).exterior.coords]


def read_openair(text: str, path: Path) -> Iterator[GeoZone]:
    for airspace in _airspaces(text, path):
        labels = airspace.labels
        if labels and set(labels) <= {"TO", "TC"}:  # a shoreline or a road, drawn for the map
            continue
        name = tidy(labels.get("AN", ""))
        place = f"line {airspace.line}" + f" ({name})" * bool(name)
        is_cut = 0 < len(set(airspace.corners)) < 3 or (
            airspace.airway and not airspace.width_m * len(airspace.airway[1:])
        )
        if is_cut or not airspace.has_shape:
            raise BadInput(f"{path}, {place}: has no whole outline; is the file cut short?")
        published = Published(
            (name, labels.get("AI", "")),
            parse_level(labels.get("AL", ""), is_ceiling=False),
            parse_level(labels.get("AH", ""), is_ceiling=True),
            tuple(parse_period(*times.partition("/")[::2]) for times in airspace.times),
            labels.get("AY", labels.get("AC", "")).upper() not in _INFORMATION_ONLY,
        )
        outlines = (airspace.corners, _corridor(airspace) if airspace.airway else [])
        yield from (GeoZone(place, False, tuple(corners), None, published) for corners in outlines if corners)
        yield from (GeoZone(place, False, (centre,), radius_m, published) for centre, radius_m in airspace.circles)
