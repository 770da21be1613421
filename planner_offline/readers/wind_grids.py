"""Wind on a grid, whatever file it is in: only the cells, heights and times that are asked for are read."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy.ndimage import distance_transform_edt

from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from mission_core.models.quantities import Array, Point
from planner_offline.readers.globe import LatLon, show_place
from planner_offline.readers.meshes import Mesh
from planner_offline.readers.wind_series import MAX_SPEED_MPS, Bounds, gust_excess

MAX_GRID_POINTS = 25_000_000

Quantity = Literal["east", "north", "x", "y", "speed", "from", "toward", "gust"]  # x and y lie along the grid's axes

_PAIRS: tuple[tuple[Quantity, Quantity], ...] = (("east", "north"), ("x", "y"), ("speed", "from"), ("speed", "toward"))
_FILLED_CELLS = 2  # a model with no wind over land lends the sea's to this much of the coast
_VALUES_AT_ONCE = 2_000_000
_ALIGNED = 0.1  # of a cell


@dataclass(frozen=True, eq=False)
class Layer:
    """One quantity at one height."""

    quantity: Quantity
    height_m: float
    times_s: Array  # rising
    read: Callable[[Any, slice, slice], Array]  # by indices of its times, rows and columns: m/s or degrees, or NaN


def _filled(values: Any) -> Any:
    """Each gap that is near a value takes the nearest."""
    for sheet in values:
        if (gaps := np.isnan(sheet)).any() and not gaps.all():
            cells, nearest = distance_transform_edt(gaps, return_indices=True)
            sheet[:] = np.where(cells <= _FILLED_CELLS + 0.5, sheet[tuple(nearest)], np.nan)
    return values


class _Window:
    """The block of a grid that holds some places. Beyond the grid's edge, a place has the edge's values."""

    def __init__(self, mesh: Mesh, lat: Array, lon: Array) -> None:
        rows, columns = mesh.shape
        row, column = np.nan_to_num(mesh.locate(lat, lon))
        self._row = np.clip(row, 0, rows - 1)
        self._rows = slice(
            max(int(self._row.min()) - _FILLED_CELLS, 0), min(int(self._row.max()) + 2 + _FILLED_CELLS, rows)
        )
        self._column = np.clip(column, 0, columns - 1)
        if mesh.wraps:
            self._column = column[0] + (column - column[0] + columns / 2) % columns - columns / 2
        first, end = int(np.floor(self._column.min())) - _FILLED_CELLS, int(self._column.max()) + 2 + _FILLED_CELLS
        if not mesh.wraps:
            first, end = max(first, 0), min(end, columns)
        self._first = first
        seams = [first, *range(first - first % columns + columns, end, columns), end]
        self._columns = [slice(a % columns, a % columns + b - a) for a, b in itertools.pairwise(seams)]
        self.size = max((self._rows.stop - self._rows.start) * (end - first), len(lat))

    def read(self, layer: Layer, times_s: Array) -> Array:
        moments = layer.times_s.searchsorted(times_s)
        return np.concatenate([layer.read(moments, self._rows, columns) for columns in self._columns], axis=2)

    def between_nodes(self, values: Any) -> Any:
        row, column = self._row - self._rows.start, self._column - self._first
        r, c = row.astype(int), column.astype(int)
        values = np.pad(_filled(values), ((0, 0), (0, 1), (0, 1)), mode="edge")
        lower, upper = (values[:, i, c] + (column - c) * (values[:, i, c + 1] - values[:, i, c]) for i in (r, r + 1))
        return lower + (row - r) * (upper - lower)


class GriddedWind:
    """A `WindSource`. Raises BadInput unless two of the layers make a wind."""

    kind: Literal["forecast"] = "forecast"

    def __init__(self, path: Path, mesh: Mesh, layers: Sequence[Layer], *, height_stated: bool = True) -> None:
        self._path = path
        self._mesh = mesh
        named = {(layer.quantity, layer.height_m): layer for layer in reversed(layers)}
        levels = {}
        for height_m, names in itertools.product(sorted({layer.height_m for layer in layers}), _PAIRS):
            if height_m not in levels and all((name, height_m) in named for name in names):
                one, other = (named[name, height_m] for name in names)
                if len(times_s := np.intersect1d(one.times_s, other.times_s)):
                    levels[height_m] = one, other, times_s
        if not levels:
            raise BadInput(
                f"{path}: has no wind near the surface; download both components, at 10 m and 100 m if offered"
            )
        self._pairs = [level[:2] for level in levels.values()]
        self._gusts = next((layer for layer in layers if layer.quantity == "gust"), None)
        self.heights_m = tuple(levels)
        self.height_stated = height_stated
        self.times_s = np.unique(np.concatenate([level[2] for level in levels.values()]))
        self.varies_by_place = mesh.shape != (1, 1)
        self._present = np.column_stack([np.isin(self.times_s, level[2]) for level in levels.values()])

    @property
    def middle(self) -> LatLon:
        return self._mesh.middle

    def check_reach(self, lat: Array, lon: Array) -> None:
        """Each node stands for half a cell around it."""
        rows, columns = self._mesh.shape
        row, column = self._mesh.locate(lat, lon)
        beyond = np.maximum(
            np.abs(row - (rows - 1) / 2) - rows / 2, np.abs(column - (columns - 1) / 2) - columns / 2 - self._mesh.wraps
        )
        if not (beyond <= 0).all():
            worst = np.nan_to_num(beyond, nan=np.inf).argmax()
            corners = " and ".join(show_place(self._mesh.place(*node)) for node in ((0, 0), (rows - 1, columns - 1)))
            raise BadInput(
                f"{self._path}: does not reach {show_place((lat[worst], lon[worst]))}; its grid lies between the "
                f"corners {corners}. Download a wider area"
            )

    def lattice(self, origin: Origin, bounds_m: Bounds) -> tuple[Point, Point]:
        """The grid's own nodes where they line up with east and north, and else twice as many each way."""
        west, south, east, north = bounds_m
        lat, lon = origin.all_to_geodetic(
            np.array([(west + east) / 2, west, east, west, east]),
            np.array([(south + north) / 2, south, south, north, north]),
        )
        row, column = self._mesh.locate(lat, lon)
        last_row, last_column = np.subtract(self._mesh.shape, 1)
        node = round(np.clip(row[0], 0, last_row)), round(np.clip(column[0], 0, last_column))
        by_row, by_column = (sides[0] for sides in self._mesh.cell_sides_m(lat[:1], lon[:1]))
        if min(self._mesh.shape) == 1:  # a line of nodes
            other = self._mesh.place(min(1, last_row), min(1, last_column))
            step_m = abs(complex(*origin.to_local(*other)) - complex(*origin.to_local(*self._mesh.place(0, 0)))) / 2
            return (west, south), (step_m, step_m)
        anchor_m = origin.to_local(*self._mesh.place(*node))
        skew = np.abs([row[2] - row[1], row[4] - row[3], column[3] - column[1], column[4] - column[2]]).max()
        if skew < 2 * _ALIGNED and abs(by_row.real) < _ALIGNED * abs(by_row):
            return anchor_m, (abs(by_column), abs(by_row))
        step_m = min(abs(by_column), abs(by_row)) / 2
        return anchor_m, (step_m, step_m)

    def _wanted(self, moments: slice, height_m: float | None) -> Any:
        """Which heights to read at each time: those next below and above."""
        present = self._present[moments]
        if height_m is None:
            return present
        below, above = (
            present & (np.array(self.heights_m) <= height_m),
            present & (np.array(self.heights_m) >= height_m),
        )
        return (below & (below[:, ::-1].cumsum(1)[:, ::-1] == 1)) | (above & (above.cumsum(1) == 1))

    def velocities(self, lat: Array, lon: Array, moments: slice, height_m: float | None) -> Any:
        window, times_s, wanted = _Window(self._mesh, lat, lon), self.times_s[moments], self._wanted(moments, height_m)
        found = np.full((*wanted.shape, len(lat)), np.nan, np.complex64)
        for level, pair in enumerate(self._pairs):
            for some in _in_blocks(np.flatnonzero(wanted[:, level]), window):
                one, other = (window.read(layer, times_s[some]) for layer in pair)
                found[some, level] = window.between_nodes(_vectors(one, other, pair[1].quantity))
            if pair[0].quantity == "x" and min(self._mesh.shape) > 1:
                y, x = (
                    sign * side / np.abs(side)
                    for sign, side in zip(self._mesh.signs, self._mesh.cell_sides_m(lat, lon), strict=True)
                )
                found[:, level] = found[:, level].real * x + found[:, level].imag * y
        return found

    def gust_excess_mps(self, place: LatLon, moments: slice, lowest_mps: Array) -> Array:
        times_s = self.times_s[moments]
        gusts = np.full(len(times_s), np.nan)
        if self._gusts:
            window = _Window(self._mesh, np.array(place[:1]), np.array(place[1:]))
            for some in _in_blocks(np.flatnonzero(np.isin(times_s, self._gusts.times_s)), window):
                gusts[some] = window.between_nodes(window.read(self._gusts, times_s[some]))[:, 0]
        return gust_excess(lowest_mps, gusts)


def _in_blocks(indices: Any, window: _Window) -> list[Any]:
    count = max(_VALUES_AT_ONCE // window.size, 1)
    return [indices[first : first + count] for first in range(0, len(indices), count)]


def _vectors(one: Array, other: Array, second: Quantity) -> Any:
    """NaN for what no wind can be, as a gap marker that the file does not declare."""
    with np.errstate(all="ignore"):
        if second in ("from", "toward"):
            vectors = np.where((one >= 0) & (np.abs(other) <= 360), one, np.nan) * 1j * np.exp(-1j * np.radians(other))
            vectors *= -1 if second == "from" else 1
        else:
            vectors = one + 1j * other
        return np.where(np.abs(vectors) <= MAX_SPEED_MPS, vectors, np.nan)
