"""What every wind reader returns."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mission_core.errors import BadInput
from mission_core.models.quantities import Array
from planner_offline.readers.globe import LatLon, distance_m
from planner_offline.readers.text import listed

MAX_ROWS = 300_000
MAX_SPEED_MPS = 98.0  # gap markers begin at 99
UNSTATED_HEIGHT_M = 4.0  # the anemometer's on the common 3 m hull; a low guess errs toward more wind aloft
FORECAST_HEIGHT_M = 10.0
SHEAR_EXPONENT = 0.11  # the power law for neutral air over open sea
NO_READINGS = "no row has both a wind speed and a direction; does the station measure wind?"

Bounds = tuple[float, float, float, float]  # west, south, east and north

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class WindSeries:
    """Readings in any order. Gaps are NaN."""

    kind: Literal["observations", "forecast", "log"]
    time_s: Array  # since 1970, UTC
    heights_m: tuple[float, ...]  # rising
    velocity_mps: Array  # (readings, heights, 2): toward east and north
    gust_excess_mps: Array  # the peak gust less the mean speed
    issued_s: float | None = None
    height_stated: bool = True
    place: LatLon | None = None  # where it is one of several


@dataclass(frozen=True)
class Choice:
    """What the operator has said of a file that leaves it open."""

    unit: str | None = None
    location: int | None = None  # among several, counted from 0; or a station's number
    near: LatLon | None = None  # failing that, the one nearest here
    every: bool = False  # all the places of a forecast, unless one is chosen

    def places(self, stations: Mapping[str, Sequence[str]], path: Path, *, forecast: bool) -> dict[str, LatLon | None]:
        if self.every and forecast and self.location is None and len(stations) > 1:
            with contextlib.suppress(ValueError):
                places = {name: (reading(lat), reading(lon)) for name, (lat, lon) in stations.items()}
                if all(abs(lat) <= 90 and abs(lon) <= 360 for lat, lon in places.values()):
                    return dict(places)
        return {self.station(stations, path): None}

    def station(self, stations: Mapping[str, Sequence[str]], path: Path) -> str:
        """One of these, each given with its latitude and longitude as written."""
        names = list(stations)
        if self.location is not None and 0 <= self.location < len(names):
            return names[self.location]
        if str(self.location) in stations:
            return str(self.location)
        if self.location is None and len(names) == 1:
            return names[0]
        if self.location is None and self.near:
            with contextlib.suppress(ValueError):
                places = {name: (reading(lat), reading(lon)) for name, (lat, lon) in stations.items()}
                range_m, name = min(
                    (distance_m(self.near, p), name) for name, p in places.items() if np.isfinite(p).all()
                )
                _log.warning("%s: holds %d locations; taking %s, %.1f km away", path, len(names), name, range_m / 1e3)
                return name
        raise BadInput(
            f"{path}: holds locations 0 to {len(names) - 1} ({listed(names, ', ', 6)}); "
            "choose one with --location, or `location` in a scenario"
        )


def sensor_heights_m(stated_m: tuple[float, ...], sensor_height_m: float | None, path: Path) -> tuple[float, ...]:
    if sensor_height_m and len(stated_m) > 1:
        raise BadInput(f"{path}: states its own heights, so a sensor height cannot be given")
    return (sensor_height_m,) if sensor_height_m else stated_m


def at_height(levels: Any, heights_m: Sequence[float], height_m: float) -> Any:
    """Each wind from the heights that it has: log-linear between two, by the power law beyond the last.

    Winds are east + i north, with their heights along the last axis.
    """
    below, above = np.full((2, *levels.shape[:-1]), complex(np.nan, np.nan))
    below_m, above_m = np.full((2, *levels.shape[:-1]), np.nan)
    for level, level_m in enumerate(heights_m):
        velocity = levels[..., level]
        usable = np.isfinite(velocity)
        if level_m <= height_m:
            below[usable], below_m[usable] = velocity[usable], level_m
        else:
            usable &= np.isnan(above_m)
            above[usable], above_m[usable] = velocity[usable], level_m
    between = below + (above - below) * (np.log(height_m / below_m) / np.log(above_m / below_m))
    nearest, nearest_m = np.where(np.isnan(below), above, below), np.where(np.isnan(below_m), above_m, below_m)
    return np.where(np.isnan(between), nearest * (height_m / nearest_m) ** SHEAR_EXPONENT, between)


def velocities(speed_mps: Array, from_deg: Array) -> Array:
    """NaN for a gap or an impossible reading. A calm counts, though it has no direction."""
    bearing = np.radians(np.where(speed_mps == 0, 0, np.where((from_deg >= 0) & (from_deg <= 360), from_deg, np.nan)))
    speed = np.where((speed_mps >= 0) & (speed_mps <= MAX_SPEED_MPS), speed_mps, np.nan)
    return -speed[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])


def gust_excess(speed_mps: Array, gust_mps: Array) -> Array:
    usable = (speed_mps >= 0) & (gust_mps >= speed_mps) & (gust_mps <= MAX_SPEED_MPS)
    return np.where(usable, gust_mps, np.nan) - np.where(usable, speed_mps, np.nan)


def reading(text: str) -> float:
    """A cell's number, or NaN for a gap. Raises ValueError for anything else."""
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        if text.upper() in ("", "MM", "-", "NA", "N/A", "#N/A", "NULL", "NONE"):
            return float("nan")
        raise
