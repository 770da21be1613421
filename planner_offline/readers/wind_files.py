"""Opens a wind file of any kind, by its content: a grid, a service's answer, a table or a flight's log."""

import logging
import mmap
import re
from io import BufferedReader
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mission_core.errors import BadInput
from planner_offline.readers import logs
from planner_offline.readers.outages import during, find_outages, left_out
from planner_offline.readers.tables import text_tables, workbook_tables
from planner_offline.readers.text import ZIP_MAGIC, check_size, decode, inflated, is_json, parse_json, read_bytes
from planner_offline.readers.wind_json import series_from_json
from planner_offline.readers.wind_series import MAX_ROWS, Choice, WindSeries, velocities
from planner_offline.readers.wind_tables import is_wind_header, series_from_table

if TYPE_CHECKING:
    from planner_offline.readers.wind_grids import GriddedWind

MAX_GRID_BYTES = 4 << 30
MAX_INFLATED_BYTES = 256 << 20  # a compressed grid is held whole in memory

_HEAD_BYTES = 256  # a bulletin's heading may come before the first GRIB message
_SETTLING_S = 30.0  # of an autopilot's wind estimate, after a sensor has misled it
_log = logging.getLogger(__name__)


def _head(path: Path) -> bytes:
    """Nothing for a pipe, which can be read only once, or for what the other readers must explain."""
    if not path.is_file():
        return b""
    with inflated(path) as file:
        return bytes(file.read(_HEAD_BYTES))


def grid_format(path: Path) -> Literal["GRIB", "NetCDF"] | None:
    if re.match(rb"\x89HDF|CDF[\x01\x02\x05]", head := _head(path)):
        return "NetCDF"
    return "GRIB" if re.search(rb"GRIB.{3}[\x01\x02]", head, re.DOTALL) else None


def _grid_bytes(path: Path) -> Any:
    check_size(path, MAX_GRID_BYTES)
    with inflated(path) as file:
        if isinstance(file, BufferedReader):
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return read_bytes(path, MAX_INFLATED_BYTES)


def read_grid(path: Path, unit: str | None) -> "GriddedWind":
    """Each format's library is slow to load, so only its own files load it."""
    if grid_format(path) == "GRIB":
        from planner_offline.readers.grib import read_grib

        return read_grib(_grid_bytes(path), path)
    from planner_offline.readers.netcdf import read_netcdf

    return read_netcdf(_grid_bytes(path), path, unit)


def _from_log(path: Path) -> WindSeries:
    log = logs.read_log(path)
    if "wind_mps" not in log.channels:
        raise BadInput(f"{path}: no WIND messages in it; give a .tlog of an ArduPlane flight")
    time_s, speed = log.channels["wind_mps"].T
    # The estimate is zero before take-off and frozen after landing.
    grounded = (log.at("armed", time_s) == 0) | (log.at("airspeed_mps", time_s) < 5)
    if grounded.all():
        raise BadInput(f"{path}: the aircraft never flew in this log, so it has no wind estimate")
    if (grounded := grounded | (speed == 0)).all():
        raise BadInput(f"{path}: its wind estimate is zero throughout; give a forecast or a station's file instead")
    outages = find_outages(log)
    lost = left_out(outages, np.unique(time_s[~grounded] // 1), 1.0, _SETTLING_S)
    if (grounded := grounded | during(outages, time_s, _SETTLING_S)).all():
        raise BadInput(f"{path}: none of its wind estimate can be trusted; left out {'; '.join(lost)}")
    for text in lost:
        _log.warning("%s: left out %s", path, text)
    velocity = velocities(np.where(grounded, np.nan, speed), log.channels["wind_from_deg"][:, 1])
    heights = log.at("height_m", time_s[~grounded])
    height_m = max(float(np.nanmedian(heights)), 10.0) if np.isfinite(heights).any() else 100.0
    no_gusts = np.full(len(speed), np.nan)
    return WindSeries("log", log.channels["wind_utc_s"][:, 1], (round(height_m, 1),), velocity[:, None], no_gusts)


def has_log_format(path: Path) -> bool:
    return path.suffix.lower() in (".tlog", ".bin") or logs.is_log(_head(path)[:32])


def read_series(path: Path, choice: Choice) -> list[WindSeries]:
    """One, unless the choice is of every place."""
    if has_log_format(path):
        return [_from_log(path)]
    data = read_bytes(path)
    if data.startswith(ZIP_MAGIC):
        tables = iter(workbook_tables(data, path, is_wind_header, MAX_ROWS))
    elif is_json(text := decode(data, path)):
        return series_from_json(parse_json(text, path), path, choice)
    else:
        tables = text_tables(text, path, is_wind_header, MAX_ROWS)
    if table := next(tables, None):
        return series_from_table(table, path, choice)
    raise BadInput(
        f"{path}: no wind in it; give GRIB or NetCDF, a file from NDBC, Open-Meteo, MET Norway, NWS, CO-OPS or "
        "ERDDAP, a .tlog, or a table headed time, wind_speed and wind_direction"
    )
