"""Wind in JSON, as tables: Open-Meteo, MET Norway, the US National Weather Service, CO-OPS, or any list of readings."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from mission_core.errors import BadInput
from planner_offline.readers.tables import Table, cell_text, json_nodes, json_rows, json_table, table_of
from planner_offline.readers.text import check_rows, quoted
from planner_offline.readers.times import parse_time, time_s
from planner_offline.readers.units import mps_per
from planner_offline.readers.wind_series import MAX_ROWS, Choice, WindSeries
from planner_offline.readers.wind_tables import Block, is_wind_header, series_from_table, series_of, stated_offset_s

_OPEN_METEO_BLOCKS = ("hourly", "minutely_15", "current", "current_weather", "daily")  # the most useful first
_NWS_NAMES = {"windSpeed": "wind_speed (m/s)", "windDirection": "wind_direction", "windGust": "wind_gust (m/s)"}
_COOPS_NAMES = {"t": "time", "s": "wind_speed", "d": "wind_direction", "g": "wind_gust"}
_MET_NORWAY_UNITS = {"wind_speed": "m/s", "wind_speed_of_gust": "m/s"}
_LONGEST_PERIOD_H = 240

_Values = dict[str, Any]  # by heading


def _table(rows: list[_Values], units: _Values, path: Path) -> Table:
    names = list(dict.fromkeys(name for row in rows for name in row))
    check_rows(len(rows) * max(len(names) // 50, 1), MAX_ROWS, path)
    return table_of(names, [units.get(name) for name in names], (map(row.get, names) for row in rows))


def _open_meteo_place(document: _Values, path: Path, unit: str | None) -> WindSeries:
    parts = {name: document[name] for name in _OPEN_METEO_BLOCKS if isinstance(document.get(name), dict)}
    blocks = []
    for name, part in parts.items():
        check_rows(len(times) if isinstance(times := part.get("time"), list) else 1, MAX_ROWS, path)
        rows = json_rows({key: values for key, values in part.items() if re.match("time|wind", key)})
        table = _table(rows, document.get(f"{name}_units") or document.get("hourly_units") or {}, path)
        blocks.append(Block(table.header, list(table.rows)))
    offset_s = stated_offset_s(str(document.get("utc_offset_seconds", "")), path)
    series = series_of(blocks, path, unit, forecast=True, offset_s=offset_s)
    issued = next((cell_text(part.get("time")) for name, part in parts.items() if name.startswith("current")), "")
    return replace(series, issued_s=time_s(issued, offset_s or 0.0)) if issued else series


def _open_meteo(documents: list[_Values], path: Path, choice: Choice) -> list[WindSeries]:
    places = {str(i): [cell_text(d.get("latitude")), cell_text(d.get("longitude"))] for i, d in enumerate(documents)}
    chosen = choice.places(places, path, forecast=True).items()
    return [replace(_open_meteo_place(documents[int(i)], path, choice.unit), place=place) for i, place in chosen]


def _nws_value(key: str, value: Any, unit: str = "") -> Any:
    """A direction as it is, or a speed in m/s. "5 to 10 mph" is taken at its middle."""
    numbers = [value]
    if isinstance(value, dict):
        unit = value.get("unitCode", unit)
        numbers = [value.get(name) for name in (("minValue", "maxValue") if "maxValue" in value else ("value",))]
    elif key != "windDirection" and isinstance(value, str):
        numbers, unit = re.findall(r"\d+\.?\d*", value), re.split(r"\s", value.strip())[-1]
    if not numbers or None in numbers:
        return None
    if key == "windDirection":
        return numbers[0]
    if (to_mps := mps_per(unit)) is None:
        raise ValueError(f"{key} is in an unknown unit, {quoted(unit)}")
    return to_mps * sum(map(float, numbers)) / len(numbers)


def _flat(entry: _Values) -> _Values:
    """Its values at any depth, the outermost of each name."""
    found: _Values = {}
    for key, value in entry.items():
        if key in _NWS_NAMES and isinstance(value, dict | str):
            found[_NWS_NAMES[key]] = _nws_value(key, value)
        elif isinstance(value, dict):
            found = _flat(value) | found
        elif value is not None and not isinstance(value, list):
            found[_COOPS_NAMES.get(key, key) if "t" in entry else key] = value
    return found


def _nws_hours(answer: _Values, path: Path) -> list[_Values]:
    """From a forecast's periods, or from its layer for each quantity. Each hour is a row, so any window finds one."""
    by_hour: dict[datetime, _Values] = {}

    def add(start: datetime, span_h: float, values: _Values) -> None:
        for count in range(min(max(round(span_h), 1), _LONGEST_PERIOD_H)):
            hour = start + timedelta(hours=count)
            by_hour.setdefault(hour, {"time": hour}).update(values)
        check_rows(len(by_hour), MAX_ROWS, path)

    for period in answer.get("periods", ()):
        start, end = parse_time(period["startTime"]), parse_time(period.get("endTime", period["startTime"]))
        add(start, (end - start).total_seconds() / 3600, _flat({key: period.get(key) for key in _NWS_NAMES}))
    for key, heading in _NWS_NAMES.items():
        layer = answer.get(key, {})
        for entry in layer.get("values", ()):
            first, _, span = entry["validTime"].partition("/")
            span_h = sum(int(count) * (24 if unit == "D" else 1) for count, unit in re.findall(r"(\d+)([DH])", span))
            add(parse_time(first), span_h, {heading: _nws_value(key, entry["value"], layer.get("uom", ""))})
    return list(by_hour.values())


def _answer(node: Any, path: Path, choice: Choice) -> list[WindSeries]:
    """The wind in this very object or list, if it has any."""
    entries = [entry for entry in (node if isinstance(node, list) else [node]) if isinstance(entry, dict)]
    if any(isinstance(entry.get(name), dict) for entry in entries for name in _OPEN_METEO_BLOCKS):
        return _open_meteo(entries, path, choice)
    table, forecast = json_table(node, path), False
    if isinstance(node, list):
        table = _table([_flat(entry) for entry in entries], {}, path)
    elif "timeseries" in node:
        units = _MET_NORWAY_UNITS | node.get("meta", {}).get("units", {})
        table, forecast = _table([_flat(entry) for entry in node["timeseries"]], units, path), True
    elif "periods" in node or (isinstance(node.get("windSpeed"), dict) and "values" in node["windSpeed"]):
        table, forecast = _table(_nws_hours(node, path), {}, path), True
    elif not table and is_wind_header(list(node)):
        table = _table([_flat(row) for row in ([node] if "windSpeed" in node else json_rows(node))], {}, path)
    return series_from_table(table, path, choice, forecast=forecast) if table and is_wind_header(table.header) else []


def is_wind_json(text: str) -> bool:
    """By the keys that only a weather service uses: some wrap their answer in a GeoJSON feature."""
    if re.search('"(utc_offset_seconds|hourly|hourly_units)"', text[:100_000]):
        return True
    marks = (('"timeseries"', '"wind_speed"'), ('"windSpeed"', '"(periods|validTime|timestamp)"'), ('"dr"', '"g"'))
    return any(all(re.search(rf"{mark}\s*:", text) for mark in pair) for pair in marks)


def series_from_json(document: Any, path: Path, choice: Choice) -> list[WindSeries]:
    """The outermost, inside whatever a client or its cache keeps it in."""
    try:
        for node in json_nodes(document):
            if found := _answer(node, path, choice):
                return found
    except (TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise BadInput(f"{path}: not wind as Open-Meteo, MET Norway, NWS, CO-OPS or ERDDAP give it") from None
    except ValueError as error:
        raise BadInput(f"{path}: {error}") from None
    if isinstance(document, dict) and (refusal := document.get("error") or document.get("detail")):
        raise BadInput(f"{path}: the service answered with an error: {quoted(document.get('reason', refusal))}")
    raise BadInput(f"{path}: no wind speed with its direction and its time")
