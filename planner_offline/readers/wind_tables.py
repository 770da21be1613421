"""Wind in columns: NDBC, Open-Meteo, ERDDAP and CO-OPS tables, and any other that heads its speed and direction."""

import functools
import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mission_core.errors import BadInput
from mission_core.models.quantities import Array
from planner_offline.readers.headings import parse_heading, word_set
from planner_offline.readers.position_columns import find_position_columns
from planner_offline.readers.tables import Row, Table, cell, with_units
from planner_offline.readers.text import check_rows, listed, quoted
from planner_offline.readers.time_columns import find_time_columns
from planner_offline.readers.times import BadTime, is_time_like, time_s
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
    "speed": r"wind_?(?:speed|spd|velocity)|wspd|t?ws",
    "direction": r"wind_?(?:from_?)?(?:direction|dir|bearing)(?:_from)?|wdir|wd|twd",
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
_NDBC = re.compile(r"(?i)\b(YY|YYYY)\W+MM\W+DD\W+hh(mm)?\b")
_NDBC_NAMES = {"DIR": "WDIR", "SPD": "WSPD (m/s)", "WSPD": "WSPD (m/s)", "GSP": "GST (m/s)", "GST": "GST (m/s)"}
_log = logging.getLogger(__name__)

_Key = tuple[str, float, str]  # what it is, its height or 0, and its model


class Block(NamedTuple):
    """The rows under one header; a file may hold several."""

    header: list[str]
    rows: list[Row]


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


def _variables(header: list[str], first: Sequence[str] = ()) -> dict[_Key, tuple[int, str]]:
    """The column and unit of each. CO-OPS heads both its degrees and its compass points "Direction"."""
    names = header
    if any(name.lower().startswith("gust") for name in header):  # or a bare Speed could be a current's
        names = [re.sub(r"(?i)^(?=(speed|direction|dir)\b)", "wind_", name) for name in header]
    found: dict[_Key, tuple[int, str]] = {}
    for column in sorted(range(len(names)), key=lambda i: header.index(header[i]) + cell(first, i)[:1].isalpha() / 2):
        if variable := _variable(names[column]):
            found.setdefault(variable[0], (column, variable[1]))
    return found


def _levels(header: list[str]) -> list[tuple[float, str]]:
    variables = _variables(header)
    pairs = (("speed", "direction"), ("speed", "toward"), ("east", "north"))
    whole = (key[1:] for key in variables for one, other in pairs if key[0] == one and (other, *key[1:]) in variables)
    return list(dict.fromkeys(whole))


def _is_ndbc(header: list[str]) -> bool:
    return bool(_NDBC.search(" ".join(name.partition("(")[0] for name in header)))


def is_wind_header(cells: list[str]) -> bool:
    return bool((_variables(cells) or _is_ndbc(cells)) and find_time_columns(cells))


def _times_s(block: Block, offset_s: float | None, path: Path) -> Array:
    clock = find_time_columns(block.header)
    try:
        return np.array(clock.times_s([clock.text(cells) for _, cells in block.rows], path, offset_s))
    except BadTime as error:
        raise BadInput(f"{path}, row {block.rows[error.index][0]}: {error}") from None


def _numbers(block: Block, column: int, path: Path) -> Array:
    values, heading = np.full(len(block.rows), np.nan), block.header[column]
    for i, (number, cells) in enumerate(block.rows):
        try:
            values[i] = reading(text := cell(cells, column))
        except ValueError:
            if "dir" not in heading.lower() or (bearing := compass_deg(text)) is None:
                raise BadInput(f"{path}, row {number}: {heading} is {quoted(text)}, not a number") from None
            values[i] = bearing
    return values


def _level(block: Block, level: tuple[float, str], unit: str | None, path: Path) -> tuple[Array, Array] | None:
    """The velocities and gust excesses at one height of one model, unless it has no readings."""
    variables = {key[0]: found for key, found in _variables(block.header, block.rows[0][1]).items() if key[1:] == level}
    numbers = functools.cache(lambda what: _numbers(block, variables[what][0], path))

    def speeds(what: str) -> Array:
        column, stated = variables[what]
        if (to_mps := mps_per(stated) or mps_per(unit or "")) is None:
            heading = quoted(block.header[column])
            raise BadInput(f"{path}: {heading} has no known unit; give it with --unit, or `unit` in a scenario")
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
    blocks: Sequence[Block], path: Path, unit: str | None, *, forecast: bool, offset_s: float | None = None
) -> WindSeries:
    """A forecast is its first block with wind in it. Observations are all of theirs, as files joined end to end."""
    if not (blocks := [block for block in blocks if block.rows and _levels(block.header)][: 1 if forecast else None]):
        advice = "; ask Open-Meteo for hourly=wind_speed_10m,wind_direction_10m" * forecast
        raise BadInput(f"{path}: no wind speed with its direction{advice}")
    levels = list(dict.fromkeys(level for block in blocks for level in _levels(block.header)))
    unstated_m = FORECAST_HEIGHT_M if forecast else UNSTATED_HEIGHT_M
    heights = sorted({height or unstated_m for height, _ in levels})
    models = list(dict.fromkeys(model for _, model in levels))
    ends = np.cumsum([len(block.rows) for block in blocks])
    check_rows(ends[-1] * max(len(levels) / 4, len(models) * len(heights) / 8), MAX_ROWS, path)
    velocity = np.full((len(models), ends[-1], len(heights), 2), np.nan)
    excess = np.full(velocity.shape[:2], np.nan)
    for block, end in zip(blocks, ends, strict=True):
        for height, model in _levels(block.header):
            if found := _level(block, (height, model), unit, path):
                part = models.index(model), slice(end - len(block.rows), end)
                velocity[part][:, heights.index(height or unstated_m)] = found[0]
                excess[part] = np.where(np.isnan(excess[part]), found[1], excess[part])
    header = blocks[0].header
    if len(models) > 1:
        _log.warning(
            "%s: holds %d models; they are averaged, and their spread counts as uncertainty", path, len(models)
        )
    if unpaired := [header[column] for key, (column, _) in _variables(header).items() if key[1:] not in levels]:
        _log.warning("%s: not used, with no speed and direction at that height: %s", path, listed(unpaired, ", "))
    if any("dominant" in heading.lower() for heading in header):
        _log.warning("%s: has only daily figures; an hourly forecast is much better", path)
    return WindSeries(
        "forecast" if forecast else "observations",
        np.tile(np.concatenate([_times_s(block, offset_s, path) for block in blocks]), len(models)),
        tuple(heights),
        velocity.reshape(-1, len(heights), 2),
        excess.ravel(),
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
    return ["_".join(parse_heading(name).words) for name in header]


def _blocks(table: Table) -> list[Block]:
    """A header may come again further down, and a row of units may follow each."""
    blocks, clock = [Block(table.header, [])], find_time_columns(table.header)
    for number, cells in table.rows:
        header, rows = blocks[-1]
        names = cells[table.spaced and cells[0] == "#" :]
        if not rows and any(map(mps_per, cells)) and not is_time_like(clock.text(cells)):
            blocks[-1] = Block(with_units(header, names), [])
        elif not any(map(is_time_like, cells[:3])) and (found := find_time_columns(names)):
            blocks.append(Block(names, []))
            clock = found
        else:
            rows.append((number, cells))
    return blocks


def _sound(block: Block, path: Path) -> Block:
    """Without its rows that have no time. NDBC's come by satellite, so a garbled one of those is skipped as well."""
    is_ndbc, clock = _is_ndbc(block.header), find_time_columns(block.header)
    header = [_NDBC_NAMES.get(name.upper(), name) for name in block.header] if is_ndbc else block.header
    if is_ndbc and not _levels(header):
        raise BadInput(f"{path}: an NDBC file without WDIR and WSPD; take the standard meteorological or cwind file")
    columns = {key[0]: column for key, (column, _) in _variables(header).items()}

    def is_sound(cells: list[str]) -> bool:
        if not is_ndbc:
            return is_time_like(clock.text(cells))
        try:
            time_s(clock.text(cells))
            for column in columns.values():
                reading(cell(cells, column))
        except (ValueError, ArithmeticError):
            return False
        return len(cells) > columns.get("speed", 0) + 1 or len(cells) >= len(header) - 1  # or its speed may be cut

    rows, skipped = [], []
    for number, cells in block.rows:
        if not is_sound(cells):
            skipped.append(str(number))
        elif len(cells) > len(header) and not is_ndbc:
            raise BadInput(f"{path}, row {number}: has more cells than there are headings")
        else:
            rows.append((number, cells))
    if skipped:
        _log.warning("%s: skipped rows with no time, or garbled: %s", path, listed(skipped, ", "))
    return Block(header, rows)


def _position_columns(header: list[str]) -> list[int]:
    columns = find_position_columns(header)
    return [options[0].parts[0] for options in (columns.latitudes, columns.longitudes) if options]


def _by_station(header: list[str], rows: list[Row]) -> dict[str, list[Row]]:
    """Stations are told apart by name; the cells of a grid, which share their times, by position."""
    names, clock = _keys(header), find_time_columns(header)
    keys = [names.index(name) for name in _STATIONS if name in names][:1]
    where = _position_columns(header)
    if where and not keys and 2 * len({clock.text(cells) for _, cells in rows}) <= len(rows):
        keys = where
    stations: dict[str, list[Row]] = {}
    for row in rows:
        stations.setdefault(" ".join(cell(row[1], key) for key in keys), []).append(row)
    return stations


def _preamble(table: Table) -> list[dict[str, str]]:
    """Open-Meteo's row for each place, by heading."""
    for i, (_, cells) in enumerate(table.above):
        names = _keys(cells)
        if "utc_offset_seconds" in names:
            return [{name: cell(row, k) for k, name in enumerate(names)} for _, row in table.above[i + 1 :]]
    return []


def series_from_table(table: Table, path: Path, choice: Choice, *, forecast: bool = False) -> list[WindSeries]:
    """It is also a forecast if it has Open-Meteo's preamble or its headings; anything else was measured."""
    sound = (_sound(block, path) for block in _blocks(table))
    grouped = [(header, _by_station(header, rows)) for header, rows in sound]
    preamble = _preamble(table)
    described = {row.get("location_id", ""): row for row in preamble}
    stations: dict[str, list[str]] = {}
    for header, by_station in grouped:
        where = _position_columns(header)
        for name, rows in by_station.items():
            stated = [described.get(name, {}).get(axis, "") for axis in ("latitude", "longitude")]
            stations.setdefault(name, [cell(rows[-1][1], i) for i in where] or stated)
    forecast |= bool(preamble) or any(re.match(r"(?i)wind[_\s]?speed[_\s]\d+m", name) for name in table.header)
    found = []
    for name, place in choice.places(stations or {"": []}, path, forecast=forecast).items():
        blocks = [Block(header, by_station.get(name, [])) for header, by_station in grouped]
        blocks.sort(key=lambda block: (any("dominant" in heading for heading in block.header), -len(block.rows)))
        offset = described.get(name, preamble[0] if preamble else {}).get("utc_offset_seconds", "")
        series = series_of(blocks, path, choice.unit, forecast=forecast, offset_s=stated_offset_s(offset, path))
        found.append(replace(series, place=place))
    return found
