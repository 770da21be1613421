"""A buoy's place from a flight's polls, by the same grid filter as in flight, and the range that they show."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mission_core.models.grid_filter import GridFilter, PacketCounts
from mission_core.models.quantities import Array, Point

_RANGES = np.geomspace(0.25, 3, 40)  # of the farthest answer
_LEAST_TRIES = 5  # on each side of the range, before it counts as measured
_WIDEST_EDGE = 1.25  # the first silence beyond it, over the last answer
_NULL_HEIGHTS = 2.5  # silence this near, in heights, may be a whip's null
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


def _telling(tries: Array, centre_m: Point) -> Array:
    return tries[(tries[:, 3] > 0) | (_slant_m(tries, centre_m) > _NULL_HEIGHTS * tries[:, 2])]


def _moved(tries: Array, centre_m: Point, spread_m: float) -> tuple[Point, float] | None:
    """Its place and spread, unless it is most likely on its mooring."""
    farthest_m, centre = float(_slant_m(tries[tries[:, 3] > 0], centre_m).max()), complex(*centre_m)
    grid, tries = GridFilter(farthest_m * _RANGES, spread_m, farthest_m), _telling(tries, centre_m)
    for east, north, height_m, answered in tries[:: len(tries) // _MOST_TRIES + 1].tolist():
        # An answer is any one frame of a turn, so it is weighed as a frame.
        grid.update(complex(east, north) - centre, PacketCounts(height_m, 0.0, 0, 0, answered > 0, answered == 0))
    found = grid.locate(np.ones(len(_RANGES)))
    place = centre + found.position
    return None if found.on_mooring else ((place.real, place.imag), found.std_m)


def _edge_m(tries: Array, centre_m: Point) -> float:
    """The distance that best parts answers from silences."""
    tries = _telling(tries, centre_m)
    order = np.argsort(slant_m := _slant_m(tries, centre_m))
    answered = tries[order, 3] > 0
    misfits = np.cumsum(~answered) - np.cumsum(answered)
    return float(slant_m[order[np.where(answered, misfits, len(tries)).argmin()]])


def locate(tries: Array, centre_m: Point, spread_m: float, may_have_moved: bool) -> Located:
    """Each try is a row: east, north, height, and whether it was answered."""
    answered = tries[:, 3] > 0
    if not answered.any():
        return Located(centre_m, spread_m, None, None, answered)
    if may_have_moved and (moved := _moved(tries, centre_m, spread_m)):
        centre_m, spread_m = moved
    slant_m, edge_m = _slant_m(tries, centre_m), _edge_m(tries, centre_m)
    within = slant_m <= edge_m
    silent_m = slant_m[~within & ~answered]
    is_seen = min(len(silent_m), (within & answered).sum()) >= _LEAST_TRIES and silent_m.min() <= _WIDEST_EDGE * edge_m
    range_m = float(edge_m + silent_m.min()) / 2 if is_seen else None
    return Located(centre_m, spread_m, range_m, float(slant_m[answered].max()), within)
