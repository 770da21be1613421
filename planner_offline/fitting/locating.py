"""A buoy's place and its radio's range from a flight's polls, by the same grid filter as in flight."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mission_core.models.grid_filter import GridFilter, PacketCounts
from mission_core.models.quantities import Array, Point

_RANGES = np.geomspace(0.25, 3, 100)  # of the farthest answer
_LEAST_TRIES = 5  # on each side of the range, before it counts as measured
_WIDEST_EDGE = 1.25  # the first silence beyond it, over the last answer
_NULL_HEIGHTS = 2.0  # silence this near may be a whip's null
_MOST_TRIES = 400  # polls close together share one fade, so more say no more


@dataclass(frozen=True, eq=False)
class Located:
    centre_m: Point
    spread_m: float
    range_m: float | None  # slant; None unless there was silence beyond it
    farthest_m: float | None
    within: NDArray[np.bool]  # for each try


def _slant_m(tries: Array, centre_m: Point) -> Array:
    return np.sqrt(((tries[:, :2] - centre_m) ** 2).sum(axis=1) + tries[:, 2] ** 2)


def _filtered(tries: Array, centre_m: Point, spread_m: float) -> tuple[GridFilter, Array]:
    farthest_m = float(_slant_m(tries[tries[:, 3] > 0], centre_m).max())
    grid = GridFilter(farthest_m * _RANGES, spread_m, farthest_m)
    for east, north, height_m, answered in tries[:: len(tries) // _MOST_TRIES + 1].tolist():
        # An answer is any one frame of a turn, so it is weighed as a frame.
        counts = PacketCounts(height_m, _NULL_HEIGHTS * height_m, 0, 0, int(answered > 0), int(answered == 0))
        grid.update(complex(east, north) - complex(*centre_m), counts)
    return grid, farthest_m * _RANGES


def locate(tries: Array, centre_m: Point, spread_m: float, may_have_moved: bool) -> Located:
    """Each try is a row: east, north, height, and whether it was answered."""
    answered = tries[:, 3] > 0
    if not answered.any():
        return Located(centre_m, spread_m, None, None, answered)
    grid, ranges_m = _filtered(tries, centre_m, spread_m)
    weights = grid.near_by_range()
    if may_have_moved and not (found := grid.locate(np.ones(len(ranges_m)))).on_mooring:
        centre_m = centre_m[0] + found.position.real, centre_m[1] + found.position.imag
        spread_m = found.std_m
        weights = grid.by_range
    range_m = float(np.average(ranges_m, weights=weights))
    slant_m = _slant_m(tries, centre_m)
    within = slant_m <= max(slant_m[answered & (slant_m <= range_m)], default=range_m)
    silent_m = slant_m[~within & ~answered]
    is_seen = min(len(silent_m), (within & answered).sum()) >= _LEAST_TRIES
    is_seen = is_seen and silent_m.min() <= _WIDEST_EDGE * slant_m[answered].max()
    return Located(centre_m, spread_m, range_m if is_seen else None, float(slant_m[answered].max()), within)
