"""Published zones in JSON: the drone zones of ED-269 and ED-318, and openAIP's airspaces."""

import re
from collections.abc import Iterator
from typing import Any

from planner_offline.readers.globe import LatLon
from planner_offline.readers.tables import cell_text
from planner_offline.readers.text import tidy
from planner_offline.readers.times import zone_offset_s
from planner_offline.readers.zones import (
    DAY_S,
    MAX_RADIUS_M,
    GeoZone,
    Level,
    Period,
    Published,
    parse_level,
    parse_period,
)

_MARKS = {
    "horizontalProjection", "uomDimensions", "lowerVerticalReference", "upperVerticalReference", "zoneAuthority",
    "limitedApplicability", "icaoClass", "upperCeiling",
}  # fmt: skip
_RESTRICTIONS = re.compile(r"PROHIBITED|REQ_AUTHORI[SZ]ATION|CONDITIONAL|USPACE|NO_RESTRICTION")
_OPENAIP_UNITS, _OPENAIP_DATUMS = {"0": "M", "1": "FT", "6": "FL"}, {"0": "GND", "1": "MSL", "2": "STD"}
_INFORMATION_ONLY = {"NO_RESTRICTION", "FIR", "UIR", "FIS", "10", "11", "27", "33"}  # the numbers are openAIP's
_DAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")  # openAIP counts them from 0
_OTHER_TIMES = ("byNotam", "onDemand", "onRequest", "remarks")  # a remark may say "and on holidays"
_CLOCK = re.compile(r"(\d\d):?(\d\d)(?::?\d\d)?(?:\.\d+)?(.*)")
_CIVIL_TIME_S = 3 * 3600  # at most this far from the sun's, nearly everywhere


def _many(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []


def _values(entry: dict[str, Any]) -> dict[str, Any]:
    """A GeoJSON feature's are its properties. ED-269 and openAIP's API have them at the top."""
    return {key: value for key, value in entry.items() if value != "Feature"} | (entry.get("properties") or {})


def is_published(entry: Any) -> bool:
    if not isinstance(entry, dict) or not isinstance(entry.get("properties") or {}, dict):
        return False
    values, shapes = _values(entry), [shape for shape in _many(entry.get("geometry")) if isinstance(shape, dict)]
    kinds = (cell_text(values.get(key)) for key in ("type", "restriction"))
    return bool(
        _MARKS & values.keys()
        or any(_MARKS & shape.keys() or isinstance(shape.get("layer"), dict) for shape in shapes)
        or any(isinstance(values.get(key), dict) for key in ("lowerLimit", "upperLimit"))
        or any(isinstance(times, dict) for times in _many(values.get("applicability")))
        or ("identifier" in values and any(map(_RESTRICTIONS.fullmatch, kinds)))
    )


def _level(values: dict[str, Any], side: str) -> Level | None:
    limit = next((values[key] for key in (f"{side}Limit", side, f"{side}Ceiling") if key in values), None)
    if isinstance(limit, dict):
        value, unit, datum = (cell_text(limit.get(key)) for key in ("value", "unit", "referenceDatum"))
        unit, datum = _OPENAIP_UNITS.get(unit, unit), _OPENAIP_DATUMS.get(datum, datum)
    else:
        value = cell_text(limit)
        unit = cell_text(values.get("uomDimensions") or values.get("uom") or "M" * ("layer" in values))
        datum = cell_text(values.get(f"{side}VerticalReference") or values.get(f"{side}Reference"))
    return parse_level(f"{value} {unit} {datum}", is_ceiling=side == "upper")


def _weekly_s(hours: dict[str, Any], lon: float) -> list[tuple[float, float]]:
    """Hours with no zone may be in UTC or local. Hours by the sun take that day and its night."""
    days = [cell_text(day).upper()[:3] for day in _many(hours.get("day"))]
    numbers = [_DAYS.index(day) for day in days] if days and set(days) <= set(_DAYS) else list(range(7))
    numbers = [hours["dayOfWeek"]] if hours.get("dayOfWeek") in range(7) else numbers
    clocks = [_CLOCK.fullmatch(cell_text(hours.get(key))) for key in ("startTime", "endTime")]
    by_sun = any(map(hours.get, ("startEvent", "endEvent", "sunrise", "sunset")))
    start_s, end_s, zone_s = 0.0, DAY_S * (1.5 if by_sun else 1.0), None
    if clocks[0] and clocks[1] and not by_sun:
        start_s, end_s = (3600 * int(clock[1]) + 60 * int(clock[2]) for clock in clocks if clock)
        end_s += DAY_S * (end_s <= start_s) + 60
        zone_s = zone_offset_s(clocks[0][3]) if clocks[0][3] == clocks[1][3] else None
    ahead_s = max(240 * lon + _CIVIL_TIME_S, 0) if zone_s is None else zone_s
    behind_s = min(240 * lon - _CIVIL_TIME_S, 0) if zone_s is None else zone_s
    return [(day * DAY_S + start_s - ahead_s, end_s - start_s + ahead_s - behind_s) for day in numbers]


def _periods(values: dict[str, Any], lon: float) -> Iterator[Period]:
    for times in _many(values.get("limitedApplicability") or values.get("applicability")):
        if not isinstance(times, dict) or cell_text(times.get("permanent")).upper() in ("YES", "TRUE"):
            yield Period()
            continue
        hours = _many(times.get("schedule") or times.get("dailyPeriod"))
        weekly_s = tuple(span for each in hours for span in _weekly_s(each, lon))
        yield parse_period(cell_text(times.get("startDateTime")), cell_text(times.get("endDateTime")), weekly_s)
    if {"activeFrom", "activeUntil", "hoursOfOperation"} & values.keys():
        operation = values.get("hoursOfOperation") or {}
        hours = _many(operation.get("operatingHours"))
        at_any_time = any(each.get(key) for each in (values, operation, *hours) for key in _OTHER_TIMES)
        weekly_s = () if at_any_time else tuple(span for each in hours for span in _weekly_s(each, lon))
        yield parse_period(cell_text(values.get("activeFrom")), cell_text(values.get("activeUntil")), weekly_s)


def _place(position: Any) -> LatLon:
    lon, lat = map(float, position[:2] if isinstance(position, list) else ())
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        raise ValueError
    return lat, lon


def _shapes(shape: Any, values: dict[str, Any]) -> Iterator[tuple[tuple[LatLon, ...], float | None, dict[str, Any]]]:
    """Each outline or circle, with what is said of it. A hole is kept out of with the rest."""
    values = values | shape | (shape.get("layer") or {}) | (shape.get("extent") or {})
    kind = cell_text(shape.get("type")).lower()
    if members := _many(shape.get("horizontalProjection") or shape.get("geometries")):
        yield from (found for member in members for found in _shapes(member, values))
    elif kind in ("polygon", "multipolygon"):
        for rings in [shape["coordinates"]] if kind == "polygon" else shape["coordinates"]:
            if len(set(corners := tuple(map(_place, rings[0])))) < 3:
                raise ValueError
            yield corners, None, values
    elif kind in ("circle", "point") and 0 < (radius_m := float(values["radius"])) <= MAX_RADIUS_M:
        yield (_place(shape.get("center") or shape["coordinates"]),), radius_m, values
    else:
        raise ValueError


def _names(values: dict[str, Any]) -> tuple[str, ...]:
    """ED-318 gives a name in each of several languages."""
    names = (each.get("text") if isinstance(each, dict) else each for each in _many(values.get("name")))
    return tuple(filter(None, (tidy(cell_text(name)) for name in (*names, values.get("identifier")))))


def published_zones(entry: dict[str, Any], number: int) -> list[GeoZone]:
    """Raises ValueError with the zone's place in its file."""
    values = _values(entry)
    names = _names(values)
    place = f"zone {number}" + "".join(f" ({name})" for name in names[:1])
    restricts = cell_text(values.get("restriction") or values.get("type")).upper() not in _INFORMATION_ONLY
    zones = []
    try:
        # ED-269 in GeoJSON's clothes keeps its own volumes among the properties.
        for shape in _many(values["geometry"]) or [None]:
            for points, radius_m, said in _shapes(shape, values):
                periods = tuple(_periods(values, (points[0][1] + 180) % 360 - 180))
                published = Published(names, _level(said, "lower"), _level(said, "upper"), periods, restricts)
                zones.append(GeoZone(place, False, points, radius_m, published))
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError):
        raise ValueError(f"{place}: not a polygon or a circle in WGS84, as ED-269, ED-318 or openAIP has it") from None
    return zones
