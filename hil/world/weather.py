"""The true mean wind over place and time. Places and winds are complex numbers: east + i north."""

import bisect
import cmath
import math
from dataclasses import dataclass

from mission_core.models.quantities import Point
from mission_core.models.wind import WindGrid


def _heading(bearing_deg: float) -> complex:
    return cmath.rect(1.0, math.radians(90 - bearing_deg))


def blowing(speed_mps: float, from_deg: float) -> complex:
    return -speed_mps * _heading(from_deg)


def speed_and_source(wind_mps: complex) -> tuple[float, float]:
    """The speed, and the bearing that it blows from."""
    return abs(wind_mps), (270 - math.degrees(cmath.phase(wind_mps))) % 360


@dataclass(frozen=True, kw_only=True)
class Front:
    """A straight line that travels, with a wind of its own behind it."""

    through_m: Point  # at take-off
    toward_deg: float
    travel_mps: float = 0.0
    width_m: float  # three quarters of the change comes within it
    speed_mps: float
    from_deg: float

    def across(self, ahead_mps: complex, position_m: complex, flown_s: float) -> complex:
        """The wind at a place, given what blows ahead of the front."""
        ahead_m = ((position_m - complex(*self.through_m)) / _heading(self.toward_deg)).real - self.travel_mps * flown_s
        behind = 0.5 - 0.5 * math.tanh(2 * ahead_m / self.width_m)
        return ahead_mps + behind * (blowing(self.speed_mps, self.from_deg) - ahead_mps)


def _either_side(index: float, count: int) -> tuple[tuple[int, float], tuple[int, float]]:
    """The two nearest nodes of an axis, with their weights."""
    index = min(max(index, 0), count - 1)
    return (int(index), 1 - index % 1), (min(int(index) + 1, count - 1), index % 1)


def between_nodes(grid: WindGrid, position_m: complex, after_s: float) -> complex:
    """The wind of a forecast that is right: linear in time, east and north, and held beyond its ends."""
    times_s, offset_m = grid.times_s, position_m - complex(*grid.corner_m)
    later = min(max(bisect.bisect(times_s, after_s), 1), len(times_s) - 1)
    moment = later - (times_s[later] - after_s) / (times_s[later] - times_s[later - 1]) if later else 0
    return sum(
        time_weight * row_weight * column_weight * complex(grid.nodes[time, row, column])
        for time, time_weight in _either_side(moment, len(times_s))
        for row, row_weight in _either_side(offset_m.imag / grid.step_m[1], grid.rows)
        for column, column_weight in _either_side(offset_m.real / grid.step_m[0], grid.columns)
    )


@dataclass(frozen=True)
class ForecastError:
    """How the forecast that the planner is given differs from the truth."""

    late_s: float = 0.0
    scale: float = 1.0
