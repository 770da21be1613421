"""The height of the ground around a job, as the mission file carries it."""

import math
import zlib
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from mission_core.geo.airspace import Corner
from mission_core.models.quantities import Array

Elevation = Annotated[float, Meta(ge=-500, le=3e4)]  # above the sea

MOST_CELLS = 2000  # along a side
_UNKNOWN = 255


class Terrain(Struct, frozen=True, kw_only=True, dict=True):
    """Square cells, each with the highest ground in it, rounded up to one of `levels_m`. The first is the water's."""

    corner_m: Corner  # the south-west one
    cell_m: Annotated[float, Meta(ge=1, le=1e4)]
    columns: Annotated[int, Meta(ge=1, le=MOST_CELLS)]
    rows: Annotated[int, Meta(ge=1, le=MOST_CELLS)]
    levels_m: Annotated[tuple[Elevation, ...], Meta(min_length=1, max_length=_UNKNOWN)]
    packed: bytes  # by zlib: each cell's level less that of the cell to its south, in a byte

    def __post_init__(self) -> None:
        inflater = zlib.decompressobj()
        try:
            size = len(inflater.decompress(self.packed, self.rows * self.columns + 1))
        except zlib.error as error:
            raise ValueError(f"the terrain is damaged: {error}") from None
        if size != self.rows * self.columns or not inflater.eof:
            raise ValueError("the terrain's heights do not match its grid")

    @classmethod
    def of(cls, corner_m: Corner, cell_m: float, heights_m: Array, levels_m: Array) -> "Terrain":
        """From rows that run from south to north. Ground above the last level is unknown."""
        cells = np.searchsorted(levels_m, heights_m).astype(np.uint8)
        cells[cells >= len(levels_m)] = _UNKNOWN
        steps = np.diff(cells, axis=0, prepend=np.zeros_like(cells[:1]))
        rows, columns = cells.shape
        packed, levels = zlib.compress(steps.tobytes()), tuple(map(float, levels_m))
        return cls(corner_m=corner_m, cell_m=cell_m, columns=columns, rows=rows, levels_m=levels, packed=packed)

    @cached_property
    def _cells(self) -> Any:
        steps = np.frombuffer(zlib.decompress(self.packed), np.uint8).reshape(self.rows, self.columns)
        return steps.cumsum(0, dtype=np.uint8)

    @property
    def _by_level_m(self) -> Array:
        return np.append(self.levels_m, np.full(_UNKNOWN + 1 - len(self.levels_m), math.inf))

    @property
    def heights_m(self) -> Array:
        """Of every cell, shaped (rows, columns); infinite where unknown."""
        return self._by_level_m[self._cells]

    def height_m(self, points_m: Any) -> Array:
        """Under points shaped (..., 2); infinite in a void and off the grid."""
        index = np.floor((np.asarray(points_m, float) - self.corner_m) / self.cell_m)
        within = np.clip(np.nan_to_num(index), 0, (self.columns - 1, self.rows - 1)).astype(int)
        cells = np.where((index == within).all(-1), self._cells[within[..., 1], within[..., 0]], _UNKNOWN)
        return self._by_level_m[cells]


class Ground(Struct, frozen=True, kw_only=True):
    """What a job asks of the land. The land that this closes is among the zones of the job's fence."""

    terrain: Terrain | None = None  # with none, the coastline stands in, and all land may be too high
    clearance_m: Annotated[float, Meta(ge=0, le=1e4)] = 50.0
    keeps_over_water: bool = False
    closes_airspace: bool = False  # whether any land is near and high enough to
    has_return_path: bool = True  # whether the autopilot can fly one
