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
from planner_offline.readers.forecast import read_forecast
from planner_offline.readers.globe import LatLon
from planner_offline.readers.times import show_time, utc_time
from planner_offline.readers.wind_files import grid_format, read_series
from planner_offline.readers.wind_series import NO_READINGS, Choice, WindSeries, at_height, sensor_heights_m

PEAK_FACTOR = 2.5  # standard deviations by which a reported gust tops the mean
TURBULENCE_INTENSITY = 0.08  # where the file reports no gusts
WINDOW_HOURS = {"observations": 1.0, "forecast": 3.0, "log": 1.0}
# How far even a steady record may be from the wind at the buoys when the aircraft gets there, on each axis.
ALLOWANCE_MPS = {"observations": 1.0, "forecast": 1.5, "log": 1.0}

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
    place: LatLon | None = None  # where a field was read


def _window_s(
    kind: str, time_s: Array, issued_s: float | None, start: datetime | None, end: datetime | None, hours: float | None
) -> tuple[float, float]:
    span_s = 3600 * (hours or WINDOW_HOURS[kind])
    if start:
        return start.timestamp(), end.timestamp() if end else start.timestamp() + span_s
    if end or kind != "forecast":
        last = end.timestamp() if end else time_s.max()
        return last - span_s, last
    issued = issued_s if issued_s and issued_s >= time_s.min() else time_s.min()
    first = time_s[time_s <= issued].max()
    return first, first + span_s


def _with_reading_at(series: WindSeries, time_s: float) -> WindSeries:
    """For a window that falls between two of a field's times."""
    if len(series.time_s) != 2 or not series.time_s[0] < time_s < series.time_s[1]:
        return series
    part = (time_s - series.time_s[0]) / np.ptp(series.time_s)

    def with_one_more(values: Array) -> Array:
        return np.insert(values, 1, values[0] + part * (values[1] - values[0]), axis=0)

    return replace(
        series,
        time_s=np.insert(series.time_s, 1, time_s),
        velocity_mps=with_one_more(series.velocity_mps),
        gust_excess_mps=with_one_more(series.gust_excess_mps),
    )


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
    at: LatLon | None = None,
    launch_time: datetime | None = None,
) -> WindSummary:
    """The vector mean over a window, at `height_m`, or at the lowest sensor if that is None.

    With no window given, it is the last hour of observations or of a log, or three hours of a forecast: from
    `launch_time`, or else its first. Of several places the one `near` is taken, or the wind between them `at` a point.
    A grid is read at either, or else at its middle.
    """
    path = Path(path)
    if (start and end and hours) or (whole_file and (start or end or hours)):
        raise BadInput(f"{path}: give the whole file, or at most two of start, end and hours")
    if start and end and end < start:
        raise BadInput(f"{path}: the window ends at {show_time(end)}, before it starts at {show_time(start)}")
    if at and location is not None:
        raise BadInput(f"{path}: give --at or --location, not both")
    field = read_forecast(path, unit=unit, location=location, near=at) if at or grid_format(path) else None
    if field and not (field.is_grid or field.varies_by_place):
        field = None
    series = None if field else read_series(path, Choice(unit, location, at or near))[0]
    if (series is None or series.kind == "forecast") and launch_time and not (start or end):
        start = launch_time.replace(minute=0, second=0, microsecond=0)
    window_s = covers = None
    if field:
        times_s, place = field.source.times_s, at or near or field.source.middle
        covers = utc_time(times_s[0]), utc_time(times_s[-1])
        window_s = (times_s[0], times_s[-1]) if whole_file else _window_s(field.kind, times_s, None, start, end, hours)
        series = field.series(place, *window_s)
        if not ((series.time_s >= window_s[0]) & (series.time_s <= window_s[1])).any():
            series = _with_reading_at(series, sum(window_s) / 2)
    assert series
    if sensor_height_m:
        series = replace(
            series, heights_m=sensor_heights_m(series.heights_m, sensor_height_m, path), height_stated=True
        )
    filled = np.isfinite(series.velocity_mps[:, :, 0]).any(axis=0)
    if not filled.any():
        raise BadInput(f"{path}: {NO_READINGS}")
    lowest = int(filled.argmax())
    velocity = series.velocity_mps[:, lowest]
    if height_m:
        aloft = at_height(series.velocity_mps @ [1, 1j], series.heights_m, height_m)
        velocity = np.column_stack([aloft.real, aloft.imag])
    used = np.isfinite(velocity[:, 0])
    covers = covers or (utc_time(series.time_s[used].min()), utc_time(series.time_s[used].max()))
    if not whole_file:
        first, last = window_s or _window_s(series.kind, series.time_s[used], series.issued_s, start, end, hours)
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
        place=series.place if field else None,
    )


def warn_if_not_current(summary: WindSummary, path: Path) -> None:
    now = datetime.now(UTC)
    if (days := (now - summary.end).days) >= 1:
        hint = "choose the flight's start time" if summary.covers[1] >= now else "fetch a new file before a real flight"
        _log.warning("%s: this wind is from %s, %d days ago; %s", path, show_time(summary.end), days, hint)
