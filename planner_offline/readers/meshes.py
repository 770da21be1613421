"""Where a place falls among a forecast grid's rows and columns."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mission_core.geo.frame import Origin
from mission_core.models.quantities import Array
from planner_offline.readers.globe import LatLon

_PROBE_M = 50.0
_NEWTON_STEPS = 6


class Mesh(ABC):
    shape: tuple[int, int]  # rows and columns
    wraps = False  # its columns go round the globe
    signs = (1, 1)  # whether the grid's own y rises with its rows, and its x with its columns

    @abstractmethod
    def locate(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """The fractional row and column, which may lie off the grid."""

    @abstractmethod
    def place(self, row: int, column: int) -> LatLon: ...

    @property
    def middle(self) -> LatLon:
        return self.place(self.shape[0] // 2, self.shape[1] // 2)

    def cell_sides_m(self, lat: Array, lon: Array) -> tuple[Any, Any]:
        """From each place to the next row, and to the next column, as east + i north."""
        north_deg = np.degrees(_PROBE_M / 6_371_000) * np.where(lat > 0, -1, 1)  # away from the pole
        east_deg = np.abs(north_deg) / np.maximum(np.cos(np.radians(lat)), 1e-6)
        here, east, north = np.array(
            [self.locate(lat + up, lon + on) for up, on in ((0, 0), (0, east_deg), (north_deg, 0))]
        )
        if self.wraps:
            east[1] = here[1] + (east[1] - here[1]) % self.shape[1]
        (row_e, column_e), (row_n, column_n) = (east - here) / _PROBE_M, (north - here) / _PROBE_M * np.sign(north_deg)
        with np.errstate(all="ignore"):
            area_m2 = 1 / (column_e * row_n - column_n * row_e)
            return area_m2 * (1j * column_e - column_n), area_m2 * (row_n - 1j * row_e)


def _index(axis: Array, values: Array) -> Array:
    """An axis of one value has no extent, and holds anywhere."""
    if len(axis) == 1:
        return np.zeros_like(values)
    if axis[0] > axis[-1]:
        axis, values = -axis, -values
    lower = np.clip(np.searchsorted(axis, values) - 1, 0, len(axis) - 2)
    return lower + (values - axis[lower]) / (axis[lower + 1] - axis[lower])


class AxesMesh(Mesh):
    """With one axis for its rows and one for its columns: latitude and longitude, or those of a `pyproj.CRS`.

    Raises ValueError for axes that are out of order.
    """

    def __init__(self, y: Array, x: Array, crs: Any = None) -> None:
        self._in_degrees = crs is None or crs.is_geographic
        self._y = y
        self._x = np.unwrap(x, period=360) if self._in_degrees else x
        for axis in (self._y, self._x):
            if not (len(axis) and np.isfinite(axis).all() and abs(np.sign(np.diff(axis)).sum()) == len(axis) - 1):
                raise ValueError("its grid's coordinates have gaps, or are out of order")
        self.shape = len(y), len(x)
        self.signs = 1 if y[-1] >= y[0] else -1, 1 if self._x[-1] >= self._x[0] else -1
        self._projection = None
        if crs is not None and crs.source_crs:
            from pyproj import Transformer

            # A model takes latitudes on its own sphere for true ones, so the datum stays.
            self._projection = Transformer.from_crs(crs.source_crs, crs, always_xy=True)
        step = (self._x[-1] - self._x[0]) / max(len(x) - 1, 1)
        self.wraps = self._in_degrees and not self._projection and abs(len(x) * step - 360) < step / 2
        if self.wraps:
            self._x = np.append(self._x, self._x[0] + 360)

    def locate(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        x, y = self._projection.transform(lon, lat) if self._projection else (lon, lat)
        if self._in_degrees:
            middle = (self._x[0] + self._x[-1]) / 2
            x = middle + (x - middle + 180) % 360 - 180
        return _index(self._y, np.asarray(y, float)), _index(self._x, np.asarray(x, float))

    def place(self, row: int, column: int) -> LatLon:
        x, y = self._x[column], self._y[row]
        lon, lat = self._projection.transform(x, y, direction="INVERSE") if self._projection else (x, y)
        return float(lat), float(lon + 180) % 360 - 180


class CurvedMesh(Mesh):
    """With a latitude and longitude for each node. Raises ValueError if any is missing."""

    def __init__(self, lat: Array, lon: Array) -> None:
        if min(lat.shape) < 2 or not ((np.abs(lat) <= 90).all() and np.isfinite(lon).all()):
            raise ValueError("its grid's coordinates have gaps, or make a single row")
        self._lat = lat
        self._lon = lon
        self.shape = lat.shape[0], lat.shape[1]

    def place(self, row: int, column: int) -> LatLon:
        return float(self._lat[row, column]), float(self._lon[row, column] + 180) % 360 - 180

    def locate(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """By Newton's method on the bilinear map of each cell, from the node nearest the first place."""
        from pymap3d import geodetic2enu

        origin = Origin(float(lat.flat[0]), float(lon.flat[0] + 180) % 360 - 180)

        def local(lat: Array, lon: Array) -> Any:
            east_m, north_m, _ = geodetic2enu(lat, lon, 0.0, origin.lat, origin.lon, 0.0)
            return east_m + 1j * north_m

        stride = max(self.shape) // 200 + 1
        across = ((self._lon[::stride, ::stride] - origin.lon + 180) % 360 - 180) * np.cos(np.radians(origin.lat))
        away_deg = np.hypot(self._lat[::stride, ::stride] - origin.lat, across)
        row, column = (
            np.full(lat.shape, stride * float(i)) for i in np.unravel_index(away_deg.argmin(), away_deg.shape)
        )
        if away_deg.min() > 45:  # where the tangent plane folds back
            return row - np.inf, column - np.inf
        goal = local(lat, lon)
        for _ in range(_NEWTON_STEPS):
            r, c = (
                np.clip(np.nan_to_num(at), 0, n - 2).astype(int)
                for at, n in zip((row, column), self.shape, strict=True)
            )
            corners = np.array([r, r + 1, r, r + 1]), np.array([c, c, c + 1, c + 1])
            first, up, right, last = local(self._lat[corners], self._lon[corners])
            twist = (last - up - right + first) * (
                (row - r >= 0) & (row - r <= 1) & (column - c >= 0) & (column - c <= 1)
            )
            by_row, by_column = up - first + twist * (column - c), right - first + twist * (row - r)
            miss = goal - (first + by_row * (row - r) + (right - first) * (column - c))
            with np.errstate(all="ignore"):
                row = row + (miss / by_column).imag / (by_row / by_column).imag
                column = column + (miss / by_row).imag / (by_column / by_row).imag
        return row, column
