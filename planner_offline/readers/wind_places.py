"""Wind at one place or several, as a field: linear between the places, and beyond them as at the nearest edge."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from mission_core.models.quantities import Array, Point
from planner_offline.readers.globe import LatLon, distance_m, show_place
from planner_offline.readers.wind_series import NO_READINGS, Bounds, WindSeries

_FAR_M = 50_000.0
_NODES_BETWEEN_PLACES = 4
_MOST_NODES = 40  # along a side
_IN_LINE = 1e-3  # width over length
_log = logging.getLogger(__name__)


def _by_time(values: Any, moments: Any, count: int) -> Any:
    """The mean of the readings that share a time, as those of several models do."""
    sums, counts = np.zeros((count, *values.shape[1:]), values.dtype), np.zeros((count, *values.shape[1:]))
    np.add.at(sums, moments, np.nan_to_num(values))
    np.add.at(counts, moments, np.isfinite(values))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _weighted(values: Any, weights: Array) -> Any:
    """Over the last axis, of those that have a value."""
    total = (np.isfinite(values) * weights).sum(-1)
    return np.where(total > 0, (np.nan_to_num(values) * weights).sum(-1) / np.where(total > 0, total, 1), np.nan)


class WindAtPlaces:
    """A `WindSource`. Of several series, each has its place."""

    def __init__(self, path: Path, series: Sequence[WindSeries]) -> None:
        usable = [each for each in series if np.isfinite(each.velocity_mps).any()]
        series = list({each.place: each for each in reversed(usable)}.values())  # a service snaps near places to one
        if not series:
            raise BadInput(f"{path}: {NO_READINGS}")
        self._path = path
        self._places = [each.place or (0.0, 0.0) for each in series]
        self.kind = series[0].kind
        self.height_stated = series[0].height_stated
        self.varies_by_place = len(series) > 1
        self.heights_m = tuple(sorted({height_m for each in series for height_m in each.heights_m}))
        read = [np.isfinite(each.velocity_mps).any(axis=(1, 2)) for each in series]
        self.times_s = np.unique(np.concatenate([each.time_s[rows] for each, rows in zip(series, read, strict=True)]))
        if len(self.times_s) * len(series) > 10 * max(sum(len(each.time_s) for each in series), 10_000):
            raise BadInput(f"{path}: its places have different times; give one forecast for them all")
        self._velocity = np.full((len(self.times_s), len(self.heights_m), len(series)), np.nan, complex)
        self._excess_mps = np.empty((len(self.times_s), len(series)))
        for number, (each, rows) in enumerate(zip(series, read, strict=True)):
            moments, levels = (
                self.times_s.searchsorted(each.time_s[rows]),
                np.searchsorted(self.heights_m, each.heights_m),
            )
            self._velocity[:, levels, number] = _by_time(each.velocity_mps[rows] @ [1, 1j], moments, len(self.times_s))
            self._excess_mps[:, number] = _by_time(each.gust_excess_mps[rows], moments, len(self.times_s))

    @property
    def middle(self) -> LatLon:
        return self._places[len(self._places) // 2]

    def check_reach(self, lat: Array, lon: Array) -> None:
        """A forecast for places says nothing of how far it holds, so this only warns."""
        here = float(np.median(lat)), float(lon[len(lon) // 2])
        away_m = min(distance_m(here, place) for place in self._places)
        if self.varies_by_place and away_m > _FAR_M:
            _log.warning("%s: its nearest place is %.0f km from %s", self._path, away_m / 1e3, show_place(here))

    def _local_m(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """The places and some points, on a map that keeps distances near those points, and has no far side."""
        places, scale = np.array(self._places), np.radians(6_371_000)
        east = scale * math.cos(math.radians(lat[0]))
        return tuple(
            np.column_stack([east * ((x - lon[0] + 180) % 360 - 180), scale * y]) for y, x in (places.T, (lat, lon))
        )  # type: ignore[return-value]

    def lattice(self, origin: Origin, bounds_m: Bounds) -> tuple[Point, Point]:
        west, south, east, north = bounds_m
        places_m, (here_m,) = self._local_m(np.array([origin.lat]), np.array([origin.lon]))
        apart_m = KDTree(places_m).query(places_m, 2)[0][:, 1]
        nearest = int(np.hypot(*(places_m - here_m).T).argmin())
        step_m = max(apart_m.min() / _NODES_BETWEEN_PLACES, max(east - west, north - south) / _MOST_NODES, 1.0)
        return origin.to_local(*self._places[nearest]), (step_m, step_m)

    def _weights(self, lat: Array, lon: Array) -> tuple[Any, Array]:
        """For each point, the places that its wind is made of, and their parts in it."""
        if not self.varies_by_place:
            return np.zeros((len(lat), 1), int), np.ones((len(lat), 1))
        places_m, points_m = self._local_m(lat, lon)
        centre_m = places_m.mean(0)
        places_m, points_m = places_m - centre_m, points_m - centre_m
        _, spreads, axes = np.linalg.svd(places_m, full_matrices=False)
        if spreads[1] < _IN_LINE * spreads[0]:
            order = np.argsort(places_m @ axes[0])
            at = np.interp(points_m @ axes[0], places_m[order] @ axes[0], np.arange(len(order)))
            lower = np.minimum(at.astype(int), len(order) - 2)
            return order[np.column_stack([lower, lower + 1])], np.column_stack([1 - (at - lower), at - lower])
        hull = shapely.MultiPoint(places_m).convex_hull
        within_m = shapely.get_coordinates(shapely.shortest_line(hull, shapely.points(points_m)))[::2] * (1 - 1e-9)
        triangles = Delaunay(places_m)
        found = triangles.find_simplex(within_m, tol=1e-6)
        parts = np.einsum("pij,pj->pi", triangles.transform[found, :2], within_m - triangles.transform[found, 2])
        return triangles.simplices[found], np.column_stack([parts, 1 - parts.sum(1)]).clip(0, 1)

    def velocities(self, lat: Array, lon: Array, moments: slice, height_m: float | None) -> Any:
        places, weights = self._weights(lat, lon)
        return _weighted(self._velocity[moments][..., places], weights)

    def gust_excess_mps(self, place: LatLon, moments: slice, lowest_mps: Array) -> Array:
        places, weights = self._weights(np.array(place[:1]), np.array(place[1:]))
        return _weighted(self._excess_mps[moments][:, places[0]], weights[0])
