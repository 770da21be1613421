"""NDBC text files: standard meteorological and continuous winds, realtime and historical, under every header."""

import logging
import re
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mission_core.errors import BadInput
from planner_offline.readers.tables import HEADER_WITHIN_ROWS, cell
from planner_offline.readers.text import check_rows, listed
from planner_offline.readers.time_columns import TimeColumns, find_time_columns
from planner_offline.readers.times import time_s
from planner_offline.readers.units import mps_per
from planner_offline.readers.wind_series import (
    MAX_ROWS,
    UNSTATED_HEIGHT_M,
    Choice,
    WindSeries,
    gust_excess,
    reading,
    velocities,
)

_HEADER = re.compile(r"^.{0,200}?\b(YY|YYYY)\W{1,9}MM\W{1,9}DD\W{1,9}hh(mm)?\b", re.IGNORECASE | re.MULTILINE)
_log = logging.getLogger(__name__)


@dataclass
class _Layout:
    delimiter: str | None
    width: int
    time: TimeColumns
    direction: int
    speed: int
    gust: int | None
    station: int | None
    position: list[int]
    to_mps: float = 1.0


def is_ndbc(text: str) -> bool:
    return bool(_HEADER.search(text[:20000]))


def _split(line: str, delimiter: str | None) -> list[str]:
    cells = line.split(delimiter)
    return [cell.strip(' "\t') for cell in cells] if delimiter or '"' in line else cells


def _layout(line: str, where: str) -> _Layout:
    delimiter = next((mark for mark in ";,\t" if line.count(mark) > 3), None)
    names = [name.lstrip("#").upper() for name in _split(line.lstrip("# "), delimiter)]

    def column(*options: str) -> int | None:
        return next((names.index(name) for name in options if name in names), None)

    time = find_time_columns(names)
    direction = column("WDIR", "WD", "DIR")
    speed = column("WSPD", "SPD")
    if not time or direction is None or speed is None:
        raise BadInput(f"{where}: an NDBC file without WDIR and WSPD; take the standard meteorological or cwind file")
    position = [names.index(name) for name in ("LAT", "LON") if name in names]
    gust, station = column("GST", "GSP"), column("STN")
    return _Layout(delimiter, len(names), time, direction, speed, gust, station, position)


def _values(cells: list[str], layout: _Layout) -> tuple[float, float, float, float]:
    moment_s = time_s(layout.time.text(cells))
    if len(cells) == layout.speed + 1 < layout.width - 1:
        raise ValueError("cut short, perhaps inside the speed")
    speed = reading(cells[layout.speed])
    gust = reading(cells[layout.gust]) if layout.gust is not None and layout.gust < len(cells) else np.nan
    speed, gust = (value * layout.to_mps if value < 99 else np.nan for value in (speed, gust))
    return moment_s, reading(cells[layout.direction]), speed, gust


def read_ndbc(text: str, path: Path, choice: Choice) -> WindSeries:
    check_rows(text.count("\n") - HEADER_WITHIN_ROWS, MAX_ROWS, path)
    layout = None
    values = array("d")
    unreadable = []
    names = []
    stations: dict[str, list[str]] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.strip()
        if not line[:1].isdigit() and _HEADER.match(line):  # years joined end to end each bring their own
            layout = _layout(line, f"{path}, line {number}")
        elif layout and line.strip(',;"\t '):
            cells = _split(line.lstrip("# "), layout.delimiter)
            if len(cells) > layout.speed and (to_mps := mps_per(cells[layout.speed])):
                layout.to_mps = to_mps
            elif not line.startswith("#"):
                try:
                    name = "" if layout.station is None else cells[layout.station]
                    values.extend(_values(cells, layout))
                    names.append(name)
                    stations.setdefault(name, [cell(cells, column) for column in layout.position])
                except (ValueError, IndexError, ArithmeticError):
                    unreadable.append(str(number))
    chosen = choice.station(stations, path) if len(stations) > 1 else next(iter(stations), "")
    if unreadable:
        _log.warning("%s: skipped unreadable lines: %s", path, listed(unreadable, ", "))
    times_s, from_deg, speed, gust = np.array(values).reshape(-1, 4)[[name == chosen for name in names]].T
    velocity = velocities(speed, from_deg)[:, None]
    excess = gust_excess(speed, gust)
    return WindSeries("observations", times_s, (UNSTATED_HEIGHT_M,), velocity, excess, height_stated=False)
