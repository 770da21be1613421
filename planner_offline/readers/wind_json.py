"""Wind as services answer in JSON: Open-Meteo, MET Norway, the US National Weather Service, CO-OPS and ERDDAP."""

import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from mission_core.errors import BadInput
from planner_offline.readers.tables import cell_text, json_table
from planner_offline.readers.text import check_rows, quoted
from planner_offline.readers.times import parse_time
from planner_offline.readers.units import mps_per
from planner_offline.readers.wind_series import MAX_ROWS, Choice, WindSeries
from planner_offline.readers.wind_tables import (
    Block,
    is_wind_header,
    is_wind_heading,
    series_from_table,
    series_of,
    stated_offset_s,
)

_OPEN_METEO_BLOCKS = ("hourly", "minutely_15", "current", "current_weather", "daily")  # the most useful first
_ANSWER_KEYS = (*_OPEN_METEO_BLOCKS, "properties", "features", "timeseries", "periods", "windSpeed", "columnNames")
_NWS_NAMES = {"windSpeed": "wind_speed (m/s)", "windDirection": "wind_direction", "windGust": "wind_gust (m/s)"}
_COOPS_NAMES = {"s": "wind_speed", "d": "wind_direction", "g": "wind_gust"}
_LONGEST_PERIOD_H = 240

_Readings = Sequence[tuple[Any, Mapping[str, Any]]]  # each a time, and its values by heading


def _block(readings: _Readings, path: Path) -> Block:
    check_rows(len(readings), MAX_ROWS, path)
    headings = dict.fromkeys(heading for _, values in readings for heading in values)
    columns = {heading: [cell_text(values.get(heading)) for _, values in readings] for heading in headings}
    times = [cell_text(time) for time, _ in readings]
    return Block([f"the entry for {time[:40]}" for time in times], times, columns)


def _open_meteo_block(document: dict[str, Any], name: str, path: Path) -> Block:
    values = {key: value if isinstance(value, list) else [value] for key, value in document[name].items()}
    units = document.get(f"{name}_units")
    units = units if isinstance(units, dict) else document.get("hourly_units")
    times = values.get("time", [])
    check_rows(len(times), MAX_ROWS, path)
    columns = {}
    for key in filter(is_wind_heading, values):
        if len(values[key]) != len(times):
            raise BadInput(f"{path}: {name}.{key} has {len(values[key])} values for {len(times)} times")
        unit = units.get(key) if isinstance(units, dict) else None
        columns[f"{key} ({unit})" if unit else key] = [cell_text(value) for value in values[key]]
    return Block([f"{name} entry {i + 1}" for i in range(len(times))], [cell_text(time) for time in times], columns)


def _open_meteo(document: Any, path: Path, choice: Choice) -> list[WindSeries]:
    documents = document if isinstance(document, list) and document else [document]
    places = {str(i): [cell_text(d.get("latitude")), cell_text(d.get("longitude"))] for i, d in enumerate(documents)}
    chosen = choice.places(places, path, forecast=True)
    return [replace(_one_place(documents[int(name)], path, choice), place=place) for name, place in chosen.items()]


def _one_place(document: dict[str, Any], path: Path, choice: Choice) -> WindSeries:
    names = [name for name in _OPEN_METEO_BLOCKS if isinstance(document.get(name), dict)]
    blocks = {name: _open_meteo_block(document, name, path) for name in names}
    issued = next((time for name in blocks if name.startswith("current") for time in blocks[name].times), "")
    offset_s = stated_offset_s(str(document.get("utc_offset_seconds", "")), path)
    return series_of(list(blocks.values()), path, choice.unit, forecast=True, offset_s=offset_s, issued=issued)


def _met_norway(properties: dict[str, Any]) -> _Readings:
    units = properties.get("meta", {}).get("units", {})
    return [
        (entry["time"], {f"{key} ({units.get(key, 'm/s')})": details[key] for key in filter(is_wind_heading, details)})
        for entry in properties["timeseries"]
        for details in [entry["data"]["instant"]["details"]]
    ]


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


def _nws_values(entry: dict[str, Any]) -> dict[str, Any]:
    return {heading: _nws_value(key, entry.get(key)) for key, heading in _NWS_NAMES.items()}


def _hours(start: datetime, span_h: float) -> Iterator[datetime]:
    """A period's figures hold for each of its hours, so that any window finds them."""
    return (start + timedelta(hours=hour) for hour in range(min(max(round(span_h), 1), _LONGEST_PERIOD_H)))


def _nws_periods(periods: list[Any], path: Path) -> _Readings:
    check_rows(len(periods) * 12, MAX_ROWS, path)
    readings: list[tuple[Any, Mapping[str, Any]]] = []
    for period in periods:
        start, end = parse_time(period["startTime"]), parse_time(period.get("endTime", period["startTime"]))
        values = _nws_values(period)
        readings += [(hour, values) for hour in _hours(start, (end - start).total_seconds() / 3600)]
    return readings


def _nws_grid(properties: dict[str, Any], path: Path) -> _Readings:
    by_hour: dict[datetime, dict[str, Any]] = {}
    for key, heading in _NWS_NAMES.items():
        layer = properties.get(key, {})
        for entry in layer.get("values", ()):
            start, _, span = entry["validTime"].partition("/")
            span_h = sum(int(count) * (24 if unit == "D" else 1) for count, unit in re.findall(r"(\d+)([DH])", span))
            for hour in _hours(parse_time(start), span_h):
                by_hour.setdefault(hour, {})[heading] = _nws_value(key, entry["value"], layer.get("uom", ""))
            check_rows(len(by_hour), MAX_ROWS, path)
    return list(by_hour.items())


def _service_readings(document: dict[str, Any], path: Path) -> tuple[_Readings, bool] | None:
    """The readings, and whether they are a forecast, unless the document is Open-Meteo's."""
    properties = document.get("properties", document)
    if "timeseries" in properties:
        return _met_norway(properties), True
    if "periods" in properties:
        return _nws_periods(properties["periods"], path), True
    if isinstance(layer := properties.get("windSpeed"), dict) and "values" in layer:
        return _nws_grid(properties, path), True
    if "features" in document or "windSpeed" in properties:
        entries = [feature.get("properties", feature) for feature in document.get("features", [document])]
        return [(entry["timestamp"], _nws_values(entry)) for entry in entries], False
    if isinstance(document.get("data"), list):
        return [
            (e["t"], {heading: e.get(key) for key, heading in _COOPS_NAMES.items()}) for e in document["data"]
        ], False
    return None


def is_wind_json(text: str) -> bool:
    """By the keys that only a weather service uses: some wrap their answer in a GeoJSON feature."""
    if re.search('"(utc_offset_seconds|hourly|hourly_units)"', text[:100_000]):
        return True
    marks = (('"timeseries"', '"wind_speed"'), ('"windSpeed"', '"(periods|validTime|timestamp)"'), ('"dr"', '"g"'))
    return any(all(re.search(rf"{mark}\s*:", text) for mark in pair) for pair in marks)


def _unwrapped(document: Any) -> Any:
    """A service's answer, from inside whatever a client or its cache keeps it in."""
    waiting = deque([document])
    while waiting:
        if isinstance(node := waiting.popleft(), list) and any(map(_is_answer, node)):
            return node if len(node) > 1 else node[0]
        if _is_answer(node):
            return node
        waiting += node.values() if isinstance(node, dict) else node[:1] if isinstance(node, list) else ()
    return document


def _is_answer(node: Any) -> bool:
    if not isinstance(node, dict):
        return False
    is_coops = isinstance(data := node.get("data"), list) and any(isinstance(e, dict) and "t" in e for e in data[:1])
    return is_coops or any(isinstance(node.get(key), dict | list) for key in _ANSWER_KEYS)


def series_from_json(document: Any, path: Path, choice: Choice) -> list[WindSeries]:
    document = _unwrapped(document)
    if (table := json_table(document, path)) and is_wind_header(table.header):
        return series_from_table(table, path, choice)
    try:
        if isinstance(document, dict) and (error := document.get("error") or document.get("detail")):
            raise BadInput(f"{path}: the service answered with an error: {quoted(document.get('reason', error))}")
        if isinstance(document, dict) and (found := _service_readings(document, path)):
            return [series_of([_block(found[0], path)], path, choice.unit, forecast=found[1])]
        return _open_meteo(document, path, choice)
    except (TypeError, KeyError, AttributeError, OverflowError):
        raise BadInput(f"{path}: not wind as Open-Meteo, MET Norway, NWS, CO-OPS or ERDDAP give it") from None
    except ValueError as error:
        raise BadInput(f"{path}: {error}") from None
