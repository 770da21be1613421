"""Wind in columns: Open-Meteo, ERDDAP and CO-OPS tables, and any other that heads its speed and direction."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from mission_core.errors import BadInput
from mission_core.models.quantities import Array
from planner_offline.readers.headings import parse_heading, word_set
from planner_offline.readers.position_columns import find_position_columns
from planner_offline.readers.tables import Row, Table, cell, with_units_row
from planner_offline.readers.text import check_rows, listed, quoted
from planner_offline.readers.time_columns import TimeColumns, find_time_columns
from planner_offline.readers.times import BadTime, is_time_like
from planner_offline.readers.units import compass_deg, mps_per
from planner_offline.readers.wind_series import (
    FORECAST_HEIGHT_M,
    MAX_ROWS,
    UNSTATED_HEIGHT_M,
    Choice,
    WindSeries,
    gust_excess,
    reading,
    velocities,
)

_NAMES = {
    "gust": r"wind_?gusts?(?:_speed)?|wind_speed_of_gust|gusts?(?:_speed)?|w?gst",
    "speed": r"wind_?(?:speed|spd|velocity)|wspd|tws",
    "direction": r"wind_?(?:from_?)?(?:direction|dir)(?:_from)?|wdir|wd|twd",
    "toward": r"wind_to_direction|wind_dir(?:ection)?_to(?:wards?)?",
    "east": r"eastward_wind|wind_?u|u_?wi?nd|wspu|u10",
    "north": r"northward_wind|wind_?v|v_?wi?nd|wspv|v10",
}
# Only after a height is a suffix a model's name; elsewhere it marks a quality flag or the like.
_VARIABLE = re.compile(
    "(?:" + "|".join(f"(?P<{what}>{names})" for what, names in _NAMES.items()) + ")"
    r"(?:_(?P<height>[1-9]\d{0,3})m(?:_(?:max|dominant))?(?P<model>_\w+)?)?"
)
_HEIGHT = re.compile(r"[(\[]\s*(\d+)\s?m\s*[)\]]|(?<![a-z\d])(\d+)[\s_]m(?![a-z/])")
_FILLERS = word_set("at mean avg average true")
_STATIONS = ("location_id", "station", "station_id", "stn", "platform", "platform_code")
_log = logging.getLogger(__name__)

_Key = tuple[str, float, str]  # what it is, its height or 0, and its model


@dataclass(frozen=True)
class Block:
    """One time series; a file may hold several."""

    places: Sequence[str]
    times: Sequence[str]
    columns: Mapping[str, Sequence[str]]  # by heading, with the unit in brackets
    clock: TimeColumns = TimeColumns()  # noqa: RUF009 (it is frozen)


def _variable(heading: str) -> tuple[_Key, str] | None:
    words, unit = parse_heading(_HEIGHT.sub(r" \1\2m ", heading[:200]))
    name = "_".join(word for word in words if word not in _FILLERS)
    match = _VARIABLE.fullmatch(re.sub(r"^(\d+m)_(.*)", r"\2_\1", name))
    if not match or re.match(r"_(\d+h_?pa|min|spread|qc|flag)", match["model"] or ""):
        return None
    what = next(what for what in _NAMES if match[what])
    if what == "direction" and re.search(r"(?i)\bto(wards?)?\b", unit) and "from" not in unit.lower():
        what = "toward"
    return (what, float(match["height"] or 0), match["model"] or ""), unit


def is_wind_heading(heading: str) -> bool:
    return _variable(heading) is not None


def _variables(headings: Iterable[str]) -> dict[_Key, tuple[str, str]]:
    """The heading and unit of each variable."""
    found: dict[_Key, tuple[str, str]] = {}
    for heading in headings:
        if variable := _variable(heading):
            found.setdefault(variable[0], (heading, variable[1]))
    return found


def _levels(headings: Iterable[str]) -> list[tuple[float, str]]:
    variables = _variables(headings)
    pairs = (("speed", "direction"), ("speed", "toward"), ("east", "north"))
    whole = (key[1:] for key in variables for one, other in pairs if key[0] == one and (other, *key[1:]) in variables)
    return list(dict.fromkeys(whole))


def _spelled_out(header: list[str]) -> list[str]:
    """A bare Speed and Direction could be a current's, or the buoy's own. Beside a gust they are the wind's."""
    if not any(name.lower().startswith("gust") for name in header):
        return header
    return [re.sub(r"(?i)^(?=(speed|direction|dir)\b)", "wind_", name) for name in header]


def is_wind_header(cells: list[str]) -> bool:
    return bool(_variables(_spelled_out(cells)) and find_time_columns(cells))


def _times_s(block: Block, offset_s: float | None, path: Path) -> Array:
    try:
        return np.array(block.clock.times_s(block.times, path, offset_s))
    except BadTime as error:
        raise BadInput(f"{path}, {block.places[error.index]}: {error}") from None


def _numbers(block: Block, heading: str, path: Path) -> Array:
    values = np.full(len(block.times), np.nan)
    for i, text in enumerate(block.columns[heading]):
        try:
            values[i] = reading(text)
        except ValueError:
            if "dir" not in heading.lower() or (bearing := compass_deg(text)) is None:
                raise BadInput(f"{path}, {block.places[i]}: {heading} is {quoted(text)}, not a number") from None
            values[i] = bearing
    return values


def _level(block: Block, level: tuple[float, str], unit: str | None, path: Path) -> tuple[Array, Array] | None:
    """The velocities and gust excesses at one height of one model, unless it has no readings."""
    variables = {key[0]: found for key, found in _variables(block.columns).items() if key[1:] == level}

    def numbers(what: str) -> Array:
        return _numbers(block, variables[what][0], path)

    def speeds(what: str) -> Array:
        heading, stated = variables[what]
        if (to_mps := mps_per(stated) or mps_per(unit or "")) is None:
            raise BadInput(f"{path}: {quoted(heading)} has no known unit; give it with --unit, or `unit` in a scenario")
        return numbers(what) * to_mps

    is_polar = "speed" in variables and ("direction" in variables or "toward" in variables)
    if np.isnan(numbers("speed" if is_polar else "east")).all():
        return None  # a height that the model lacks, whose unit reads "undefined"
    if is_polar:
        speed, is_from = speeds("speed"), "direction" in variables
        velocity = velocities(speed, numbers("direction")) if is_from else -velocities(speed, numbers("toward"))
    else:
        east, north = speeds("east"), speeds("north")
        speed = np.hypot(east, north)
        velocity = velocities(speed, np.degrees(np.arctan2(-east, -north)) % 360)
    has_gusts = "gust" in variables and mps_per(variables["gust"][1] or unit or "")
    return velocity, gust_excess(speed, speeds("gust")) if has_gusts else np.full(len(speed), np.nan)


def series_of(
    blocks: Sequence[Block],
    path: Path,
    unit: str | None,
    *,
    forecast: bool,
    offset_s: float | None = None,
    issued: str = "",
) -> WindSeries:
    """From the first block that has a speed with its direction."""
    block = next((block for block in blocks if block.times and _levels(block.columns)), None)
    if block is None:
        advice = "; ask Open-Meteo for hourly=wind_speed_10m,wind_direction_10m" * forecast
        raise BadInput(f"{path}: no wind speed with its direction{advice}")
    levels, unstated_m = _levels(block.columns), FORECAST_HEIGHT_M if forecast else UNSTATED_HEIGHT_M
    heights = sorted({height or unstated_m for height, _ in levels})
    models = list(dict.fromkeys(model for _, model in levels))
    check_rows(len(block.times) * len(levels) // 4, MAX_ROWS, path)
    check_rows(len(block.times) * len(models) * len(heights) // 8, MAX_ROWS, path)
    velocity = np.full((len(models), len(block.times), len(heights), 2), np.nan)
    excess = np.full(velocity.shape[:2], np.nan)
    for height, model in levels:
        if found := _level(block, (height, model), unit, path):
            row = models.index(model)
            velocity[row, :, heights.index(height or unstated_m)] = found[0]
            excess[row] = np.where(np.isnan(excess[row]), found[1], excess[row])
    if len(models) > 1:
        _log.warning(
            "%s: holds %d models; they are averaged, and their spread counts as uncertainty", path, len(models)
        )
    if unpaired := [name for key, (name, _) in _variables(block.columns).items() if key[1:] not in levels]:
        _log.warning("%s: not used, with no speed and direction at that height: %s", path, listed(unpaired, ", "))
    if any("dominant" in heading.lower() for heading in block.columns):
        _log.warning("%s: has only daily figures; an hourly forecast is much better", path)
    return WindSeries(
        "forecast" if forecast else "observations",
        np.tile(_times_s(block, offset_s, path), len(models)),
        tuple(heights),
        velocity.reshape(-1, len(heights), 2),
        excess.ravel(),
        issued_s=float(_times_s(Block(["current"], [issued], {}), offset_s, path)[0]) if issued else None,
        height_stated=forecast or all(height for height, _ in levels),
    )


def stated_offset_s(text: str, path: Path) -> float | None:
    if not text:
        return None
    try:
        if abs(offset := reading(text)) <= 86400:
            return offset
    except ValueError:
        pass
    raise BadInput(f"{path}: utc_offset_seconds is {quoted(text)}, not a time zone's offset")


def _keys(header: list[str]) -> list[str]:
    return ["_".join(name.lower().split()) for name in header]


def _timed_rows(header: list[str], rows: list[Row], path: Path) -> list[Row]:
    clock = find_time_columns(header)
    timed = [is_time_like(clock.text(cells)) for _, cells in rows]
    if not all(timed):
        first = rows[timed.index(False)][0]
        _log.warning("%s: skipped %d rows with no time, the first being row %s", path, timed.count(False), first)
    return list(compress(rows, timed))


def _position_columns(header: list[str]) -> list[int]:
    columns = find_position_columns(header)
    return [options[0].parts[0] for options in (columns.latitudes, columns.longitudes) if options]


def _by_station(header: list[str], rows: list[Row]) -> dict[str, list[Row]]:
    """Stations are told apart by name; the cells of a grid, which share their times, by position."""
    names, clock = _keys(header), find_time_columns(header)
    keys = [names.index(name) for name in _STATIONS if name in names][:1]
    if not keys and 2 * len({clock.text(cells) for _, cells in rows}) <= len(rows):
        keys = _position_columns(header)
    stations: dict[str, list[Row]] = {}
    for row in rows:
        stations.setdefault(" ".join(cell(row[1], key) for key in keys), []).append(row)
    return stations


def _table_block(header: list[str], rows: list[Row], path: Path) -> Block:
    header = _spelled_out(header)
    clock = find_time_columns(header)
    if wide := next((number for number, cells in rows if len(cells) > len(header)), None):
        raise BadInput(f"{path}, row {wide}: has more cells than there are headings")
    first = rows[0][1] if rows else []  # CO-OPS heads both its degrees and its compass points "Direction"
    order = sorted(range(len(header)), key=lambda i: (cell(first, i)[:1].isalpha(), i), reverse=True)
    best = {header[i]: i for i in order}
    wanted = {name: best[name] for name in header if is_wind_heading(name)}
    columns = {name: [cell(cells, i) for _, cells in rows] for name, i in wanted.items()}
    return Block([f"row {number}" for number, _ in rows], [clock.text(cells) for _, cells in rows], columns, clock)


def _preamble(table: Table) -> list[dict[str, str]]:
    """Open-Meteo's row for each place, by heading."""
    for i, (_, cells) in enumerate(table.above):
        names = _keys(cells)
        if "utc_offset_seconds" in names:
            return [{name: cell(row, k) for k, name in enumerate(names)} for _, row in table.above[i + 1 :]]
    return []


def series_from_table(table: Table, path: Path, choice: Choice) -> list[WindSeries]:
    """It is a forecast if it has Open-Meteo's preamble or its headings; anything else was measured."""
    table = with_units_row(table, lambda cells: any(mps_per(text) for text in cells))
    sections: list[tuple[list[str], list[Row]]] = [(table.header, [])]
    for number, cells in table.rows:
        if not any(map(is_time_like, cells[:3])) and find_time_columns(cells):
            sections.append((cells, []))
        else:
            sections[-1][1].append((number, cells))
    grouped = [(header, _by_station(header, _timed_rows(header, rows, path))) for header, rows in sections]
    preamble = _preamble(table)
    described = {row.get("location_id", ""): row for row in preamble}
    stations: dict[str, list[str]] = {}
    for header, by_station in grouped:
        where = _position_columns(header)
        for name, rows in by_station.items():
            stated = [described.get(name, {}).get(axis, "") for axis in ("latitude", "longitude")]
            stations.setdefault(name, [cell(rows[-1][1], i) for i in where] or stated)
    forecast = bool(preamble) or any(re.match(r"(?i)wind[_\s]?speed[_\s]\d+m", name) for name in table.header)
    found = []
    for name, place in choice.places(stations or {"": []}, path, forecast=forecast).items():
        blocks = [_table_block(header, by_station.get(name, []), path) for header, by_station in grouped]
        blocks.sort(key=lambda block: (any("dominant" in heading for heading in block.columns), -len(block.times)))
        offset = described.get(name, preamble[0] if preamble else {}).get("utc_offset_seconds", "")
        series = series_of(blocks, path, choice.unit, forecast=forecast, offset_s=stated_offset_s(offset, path))
        found.append(replace(series, place=place))
    return found
