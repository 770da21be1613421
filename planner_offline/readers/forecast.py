"""Any wind file as a field over place and time, and the part of it that a job needs."""

import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from scipy.ndimage import distance_transform_edt

from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from mission_core.models.quantities import Array, Point
from mission_core.models.wind import WindGrid
from planner_offline.readers.globe import LatLon, show_place
from planner_offline.readers.times import show_time, utc_time
from planner_offline.readers.wind_files import grid_format, read_grid, read_series
from planner_offline.readers.wind_places import WindAtPlaces
from planner_offline.readers.wind_series import Bounds, Choice, WindSeries, at_height, sensor_heights_m

MAX_NODES = 10_000_000  # of a cut: places by times

_LONE_TIME_HOLDS_S = 5400.0  # either way: half of a global model's usual step
_LONGEST_GAP_S = 12 * 3600.0  # or twice the file's usual step
_NODES_AT_ONCE = 250_000
_PROBES = 5  # along each side of the job


class WindSource(Protocol):
    @property
    def kind(self) -> Literal["observations", "forecast", "log"]: ...
    @property
    def middle(self) -> LatLon: ...

    times_s: Array  # rising
    heights_m: tuple[float, ...]  # rising
    height_stated: bool
    varies_by_place: bool

    def check_reach(self, lat: Array, lon: Array) -> None:
        """Raises BadInput for a place that it does not cover."""

    def lattice(self, origin: Origin, bounds_m: Bounds) -> tuple[Point, Point]:
        """One node, and the steps east and north, of a grid that keeps its detail."""

    def velocities(self, lat: Array, lon: Array, moments: slice, height_m: float | None) -> Any:
        """East + i north, shaped (times, heights, places). NaN in a gap, and maybe where `height_m` needs none."""

    def gust_excess_mps(self, place: LatLon, moments: slice, lowest_mps: Array) -> Array:
        """The peak gust less the mean speed, given that at the lowest height."""


def _axis(least_m: float, most_m: float, anchor_m: float, step_m: float) -> Array:
    first, last = math.floor((least_m - anchor_m) / step_m), math.ceil((most_m - anchor_m) / step_m)
    return anchor_m + step_m * np.arange(first, min(last, first + MAX_NODES) + 1)


@dataclass(frozen=True, eq=False)
class Forecast:
    path: Path
    source: WindSource
    heights_m: tuple[float, ...]  # the source's, or the operator's word for them
    is_grid: bool

    @property
    def kind(self) -> Literal["observations", "forecast", "log"]:
        return self.source.kind

    @property
    def varies_by_place(self) -> bool:
        return self.source.varies_by_place

    @property
    def first(self) -> datetime:
        return utc_time(self.source.times_s[0] - _LONE_TIME_HOLDS_S * (len(self.source.times_s) == 1))

    @property
    def last(self) -> datetime:
        return utc_time(self.source.times_s[-1] + _LONE_TIME_HOLDS_S * (len(self.source.times_s) == 1))

    def _moments(self, first_s: float, last_s: float) -> slice:
        """From the last time at or before the first, to the first at or after the last."""
        times_s = self.source.times_s
        begin = max(int(times_s.searchsorted(first_s, "right")) - 1, 0)
        return slice(begin, min(max(int(times_s.searchsorted(last_s)), begin) + 1, len(times_s)))

    def _check_times(self, start: datetime, end: datetime) -> None:
        missing = None
        times_s = self.source.times_s[self._moments(start.timestamp(), end.timestamp())]
        if start < self.first:
            missing = start, min(end, self.first)
        elif end > self.last:
            missing = max(start, self.last), end
        elif len(times_s) > 1:
            widest = int(np.diff(times_s).argmax())
            if np.diff(times_s)[widest] > max(_LONGEST_GAP_S, 2 * np.median(np.diff(self.source.times_s))):
                missing = utc_time(times_s[widest]), utc_time(times_s[widest + 1])
        if missing:
            raise BadInput(
                f"{self.path}: has no wind from {show_time(missing[0])} to {show_time(missing[1])}; it covers "
                f"{show_time(self.first)} to {show_time(self.last)}. Fetch a new file, or choose another time"
            )

    def _at_height(self, lat: Array, lon: Array, moments: slice, height_m: float) -> Any:
        """Shaped (times, places)."""
        count, blocks = max(_NODES_AT_ONCE // len(lat), 1), []
        for first in range(moments.start, moments.stop, count):
            levels = self.source.velocities(lat, lon, slice(first, min(first + count, moments.stop)), height_m)
            blocks.append(at_height(np.moveaxis(levels, 1, -1), self.heights_m, height_m))
        return np.concatenate(blocks)

    def _no_wind(self, place: LatLon, time_s: float) -> BadInput:
        return BadInput(
            f"{self.path}: has no wind at {show_place(place)} on {show_time(utc_time(time_s))}; "
            "a wave model has none over land, so take a weather model's"
        )

    def cut(
        self,
        origin: Origin,
        bounds_m: Bounds,
        start: datetime,
        end: datetime,
        height_m: float,
        *,
        margin_m: float = 0.0,
        spare_s: float = 0.0,
    ) -> WindGrid:
        """The wind at one height in the local frame, timed from `start`. `bounds_m` is west, south, east and north.

        Raises BadInput unless the file covers those bounds and times. The margin around the one and the time to
        spare around the other are added as far as the file has them.
        """
        self._check_times(start, end)
        west, south, east, north = bounds_m
        probes_m = np.add.outer(1j * np.linspace(south, north, _PROBES), np.linspace(west, east, _PROBES)).ravel()
        self.source.check_reach(*origin.all_to_geodetic(probes_m.real, probes_m.imag))
        east_m, north_m = np.array([west]), np.array([south])
        if self.varies_by_place:
            anchor_m, step_m = self.source.lattice(origin, bounds_m)
            east_m = _axis(west - margin_m, east + margin_m, anchor_m[0], step_m[0])
            north_m = _axis(south - margin_m, north + margin_m, anchor_m[1], step_m[1])
        moments = self._moments(start.timestamp() - spare_s, end.timestamp() + spare_s)
        times_s = self.source.times_s[moments]
        if len(times_s) * len(north_m) * len(east_m) > MAX_NODES:
            raise BadInput(
                f"{self.path}: the job's part of it has over the limit of {MAX_NODES:,} values; "
                "take a coarser forecast, or fewer hours"
            )
        points_m = np.concatenate([probes_m, np.add.outer(1j * north_m, east_m).ravel()])
        lat, lon = origin.all_to_geodetic(points_m.real, points_m.imag)
        wind = self._at_height(lat, lon, moments, height_m)
        if self.varies_by_place:  # true north leans in the local frame
            wind = wind * np.exp(1j * np.radians((lon - origin.lon + 180) % 360 - 180) * np.sin(np.radians(lat)))

        needed = self._moments(start.timestamp(), end.timestamp())
        in_time = np.isin(times_s, self.source.times_s[needed])
        in_bounds = (np.abs(points_m.real - (west + east) / 2) <= (east - west) / 2 + 1) & (
            np.abs(points_m.imag - (south + north) / 2) <= (north - south) / 2 + 1
        )
        if len(gaps := np.argwhere(np.isnan(wind) & in_time[:, None] & in_bounds)):
            moment, point = gaps[0]
            raise self._no_wind((lat[point], lon[point]), times_s[moment])
        nodes = wind[:, len(probes_m) :].reshape(len(times_s), len(north_m), len(east_m))
        if np.isnan(nodes).all():  # the job lies in a corner of one cell
            nodes[:] = wind[:, len(probes_m) // 2, None, None]
        if np.isnan(nodes).any():
            nearest = distance_transform_edt(np.isnan(nodes), (1e6, 1, 1), return_distances=False, return_indices=True)
            nodes = nodes[tuple(nearest)]
        return WindGrid.of(east_m, north_m, times_s - start.timestamp(), np.stack([nodes.real, nodes.imag], -1))

    def series(self, place: LatLon, first_s: float, last_s: float) -> WindSeries:
        """At one place, with every height, for the times that span these two."""
        lat, lon = np.array(place[:1]), np.array(place[1:])
        self.source.check_reach(lat, lon)
        moments = self._moments(first_s, last_s)
        times_s, wind = self.source.times_s[moments], self.source.velocities(lat, lon, moments, None)[..., 0]
        if np.isnan(wind).all():
            raise self._no_wind(place, times_s[0])
        excess_mps = self.source.gust_excess_mps(place, moments, np.abs(wind[:, 0]))
        velocity_mps = np.where(np.isnan(wind)[..., None], np.nan, np.stack([wind.real, wind.imag], -1)).astype(float)
        stated = self.source.height_stated
        return WindSeries(
            self.kind, times_s, self.heights_m, velocity_mps, excess_mps, height_stated=stated, place=place
        )


def read_forecast(
    path: Path | str,
    *,
    unit: str | None = None,
    location: int | None = None,
    near: LatLon | None = None,
    sensor_height_m: float | None = None,
) -> Forecast:
    """One place's series is a field of one cell, and so is the `location` chosen among several.

    Stations that measure are not a field: of those, the one `near` a place is taken.
    """
    path = Path(path)
    source: WindSource
    if is_grid := grid_format(path) is not None:
        if location is not None:
            raise BadInput(f"{path}: is a grid, with no numbered locations; choose a place with --at LAT,LON")
        source = read_grid(path, unit)
    else:
        source = WindAtPlaces(path, read_series(path, Choice(unit, location, near, every=True)))
    return Forecast(path, source, sensor_heights_m(source.heights_m, sensor_height_m, path), is_grid)
