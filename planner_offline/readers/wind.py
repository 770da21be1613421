"""From a file of observations, a forecast or a log to the wind that a plan needs."""

import logging
import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from mission_core.errors import BadInput
from mission_core.models.quantities import Array
from mission_core.models.wind import Wind, wind_speed_and_bearing
from planner_offline.readers import logs, ndbc
from planner_offline.readers.globe import LatLon
from planner_offline.readers.outages import during, find_outages, left_out
from planner_offline.readers.tables import text_tables, workbook_tables
from planner_offline.readers.text import ZIP_MAGIC, decode, is_json, parse_json, read_bytes
from planner_offline.readers.times import show_time, utc_time
from planner_offline.readers.wind_json import series_from_json
from planner_offline.readers.wind_series import MAX_ROWS, Choice, WindSeries, velocities
from planner_offline.readers.wind_tables import is_wind_header, series_from_table

SHEAR_EXPONENT = 0.11  # the power law for neutral air over open sea
PEAK_FACTOR = 2.5  # standard deviations by which a reported gust tops the mean
TURBULENCE_INTENSITY = 0.08  # where the file reports no gusts
WINDOW_HOURS = {"observations": 1.0, "forecast": 3.0, "log": 1.0}
# How far even a steady record may be from the wind at the buoys when the aircraft gets there, on each axis.
ALLOWANCE_MPS = {"observations": 1.0, "forecast": 1.5, "log": 1.0}

_SETTLING_S = 30.0  # of an autopilot's wind estimate, after a sensor has misled it
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WindSummary:
    wind: Wind
    kind: str
    samples: int
    start: datetime
    end: datetime
    height_m: float
    sensor_heights_m: tuple[float, ...]
    sensor_height_stated: bool  # else it is assumed
    scatter_mps: float  # of the readings about their mean, on each axis
    strongest_mps: float
    gusts_measured: bool
    covers: tuple[datetime, datetime]  # the whole file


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
    if path.suffix.lower() in (".tlog", ".bin"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return logs.is_log(file.read(32))


def _read_series(path: Path, choice: Choice) -> WindSeries:
    if has_log_format(path):
        return _from_log(path)
    data = read_bytes(path)
    if data.startswith(ZIP_MAGIC):
        tables = iter(workbook_tables(data, path, is_wind_header, MAX_ROWS))
    elif is_json(text := decode(data, path)):
        return series_from_json(parse_json(text, path), path, choice)
    elif ndbc.is_ndbc(text):
        return ndbc.read_ndbc(text, path, choice)
    else:
        tables = text_tables(text, path, is_wind_header, MAX_ROWS)
    if table := next(tables, None):
        return series_from_table(table, path, choice)
    raise BadInput(
        f"{path}: no wind in it; give a file from NDBC, Open-Meteo, MET Norway, NWS, CO-OPS or ERDDAP, a .tlog, "
        "or a table headed time, wind_speed and wind_direction"
    )


def _at_height(series: WindSeries, height_m: float) -> Array:
    """Each reading from the levels that it has: log-linear between two, by the power law beyond the last."""
    count = len(series.time_s)
    below, above = np.full((count, 2), np.nan), np.full((count, 2), np.nan)
    below_m, above_m = np.full(count, np.nan), np.full(count, np.nan)
    for level, level_m in enumerate(series.heights_m):
        velocity = series.velocity_mps[:, level]
        usable = np.isfinite(velocity[:, 0])
        if level_m <= height_m:
            below[usable], below_m[usable] = velocity[usable], level_m
        else:
            usable &= np.isnan(above_m)
            above[usable], above_m[usable] = velocity[usable], level_m
    between = below + (above - below) * (np.log(height_m / below_m) / np.log(above_m / below_m))[:, None]
    nearest, nearest_m = np.where(np.isnan(below), above, below), np.where(np.isnan(below_m), above_m, below_m)
    return np.where(np.isnan(between), nearest * (height_m / nearest_m)[:, None] ** SHEAR_EXPONENT, between)


def _window_s(
    series: WindSeries, time_s: Array, start: datetime | None, end: datetime | None, hours: float | None
) -> tuple[float, float]:
    span_s = 3600 * (hours or WINDOW_HOURS[series.kind])
    if start:
        return start.timestamp(), end.timestamp() if end else start.timestamp() + span_s
    if end or series.kind != "forecast":
        last = end.timestamp() if end else time_s.max()
        return last - span_s, last
    issued = series.issued_s if series.issued_s and series.issued_s >= time_s.min() else time_s.min()
    first = time_s[time_s <= issued].max()
    return first, first + span_s


def read_wind(
    path: Path | str,
    *,
    height_m: float | None = None,
    whole_file: bool = False,
    start: datetime | None = None,
    end: datetime | None = None,
    hours: float | None = None,
    sensor_height_m: float | None = None,
    unit: str | None = None,
    location: int | None = None,
    near: LatLon | None = None,
    launch_time: datetime | None = None,
) -> WindSummary:
    """The vector mean over a window, at `height_m`, or at the lowest sensor if that is None.

    With no window given, it is the last hour of observations or of a log, or three hours of a forecast: from
    `launch_time`, or else its first.
    """
    path = Path(path)
    if (start and end and hours) or (whole_file and (start or end or hours)):
        raise BadInput(f"{path}: give the whole file, or at most two of start, end and hours")
    if start and end and end < start:
        raise BadInput(f"{path}: the window ends at {show_time(end)}, before it starts at {show_time(start)}")
    series = _read_series(path, Choice(unit, location, near))
    if series.kind == "forecast" and launch_time and not (start or end):
        start = launch_time.replace(minute=0, second=0, microsecond=0)
    if sensor_height_m:
        if len(series.heights_m) > 1:
            raise BadInput(f"{path}: states its own heights, so a sensor height cannot be given")
        series = replace(series, heights_m=(sensor_height_m,), height_stated=True)
    filled = np.isfinite(series.velocity_mps[:, :, 0]).any(axis=0)
    if not filled.any():
        raise BadInput(f"{path}: no row has both a wind speed and a direction; does the station measure wind?")
    lowest = int(filled.argmax())
    velocity = _at_height(series, height_m) if height_m else series.velocity_mps[:, lowest]
    used = np.isfinite(velocity[:, 0])
    covers = utc_time(series.time_s[used].min()), utc_time(series.time_s[used].max())
    if not whole_file:
        first, last = _window_s(series, series.time_s[used], start, end, hours)
        used &= (series.time_s >= first) & (series.time_s <= last)
        if not used.any():
            raise BadInput(
                f"{path}: no wind between {show_time(utc_time(first))} and {show_time(utc_time(last))}; "
                f"the file covers {show_time(covers[0])} to {show_time(covers[1])}"
            )
    velocity = velocity[used]
    time_s = series.time_s[used]
    excess = series.gust_excess_mps[used]
    speed, from_deg = wind_speed_and_bearing(velocity.mean(axis=0))
    speeds, scatter = np.hypot(*velocity.T), math.sqrt(velocity.var(axis=0).mean())
    measured = bool(np.isfinite(excess).any())
    gusts = np.nanmean(excess) / PEAK_FACTOR if measured else TURBULENCE_INTENSITY * speeds.mean()
    wind = Wind(
        speed_mps=round(speed, 3),
        from_deg=round(from_deg, 2) % 360 if speed > 1e-9 else 0.0,
        std_mps=round(float(gusts), 3),
        mean_std_mps=round(min(math.hypot(scatter, ALLOWANCE_MPS[series.kind]), 100), 3),
    )
    heights = tuple(series.heights_m[level] for level in np.flatnonzero(filled))
    return WindSummary(
        wind=wind,
        kind=series.kind,
        samples=len(velocity),
        start=utc_time(time_s.min()),
        end=utc_time(time_s.max()),
        height_m=height_m or heights[0],
        sensor_heights_m=heights,
        sensor_height_stated=series.height_stated,
        scatter_mps=round(scatter, 3),
        strongest_mps=round(float(speeds.max()), 3),
        gusts_measured=measured,
        covers=covers,
    )


def warn_if_not_current(summary: WindSummary, path: Path) -> None:
    now = datetime.now(UTC)
    if (days := (now - summary.end).days) >= 1:
        hint = "choose the flight's start time" if summary.covers[1] >= now else "fetch a new file before a real flight"
        _log.warning("%s: this wind is from %s, %d days ago; %s", path, show_time(summary.end), days, hint)
