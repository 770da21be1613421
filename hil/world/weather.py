"""The true mean wind over place and time. Places and winds are complex numbers: east + i north."""

import cmath
import math
from dataclasses import dataclass

from mission_core.models.quantities import Point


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


@dataclass(frozen=True)
class ForecastError:
    """How the forecast that the planner is given differs from the truth."""

    late_s: float = 0.0
    scale: float = 1.0
