"""How an instance's aircraft turns and makes way in its wind. Points and velocities are complex: east + i north."""

import math
from typing import Any

import numpy as np

from mission_core.models.quantities import GRAVITY_MPS2, Array
from mission_core.models.wind import varies
from mission_core.tour.instance import TourInstance

KNOT_TURN_RAD = math.radians(15)  # of heading; between two knots the airspeed sags by the cosine of half of it
ROUND = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
_ABOVE_FLOOR = 1.02  # covers that sag
_ABOVE_WIND = 1.12  # so that the upwind side of a circle still makes way
_HARDEST_PART, _GENTLE_PART = 0.88, 0.5  # of the acceleration limit; the rest is for changes of speed
_GENTLE_MPS2 = 0.3 * GRAVITY_MPS2  # however hard the airframe can turn, harder costs more than it saves
_DAWDLE = 0.85  # of the speed of least power; it costs 4% more
_RAMP_PART, _RAMP_OF_LIMIT = 0.12, 0.85


def as_complex(points: Any) -> Any:
    return np.asarray(points, float) @ np.array([1, 1j])


def as_pairs(points: Any) -> Array:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def unit(offset: complex, otherwise: complex = 1) -> complex:
    return offset / abs(offset) if abs(offset) > 1e-9 else otherwise


def chord_parts(offsets: Any, radius_m: float) -> tuple[Any, Any]:
    """How far along each leg of a polyline it enters and leaves a disc round zero. A miss leaves before it enters."""
    steps = offsets[..., 1:] - offsets[..., :-1]
    squared, starts = np.maximum(steps.real**2 + steps.imag**2, 1e-12), offsets[..., :-1]
    nearest = -(starts.real * steps.real + starts.imag * steps.imag) / squared
    half = np.sqrt(np.maximum(nearest**2 - (starts.real**2 + starts.imag**2 - radius_m**2) / squared, 0))
    return np.maximum(nearest - half, 0), np.minimum(nearest + half, 1)


def ground_speed(course: Any, airspeed_mps: Any, wind: Any) -> Any:
    """The wind triangle, for unit vectors along the ground track."""
    wind = wind * np.conj(course)
    return np.maximum(wind.real + np.sqrt(np.maximum(airspeed_mps**2 - wind.imag**2, 0)), 1e-3)


class Turns:
    """In the wind at the start. `caution`, below 1, scales down every acceleration. `times_s` are those of a tour."""

    def __init__(self, instance: TourInstance, caution: float = 1.0, times_s: Any = (0.0,)) -> None:
        frame = instance.airframe
        self.instance = instance
        self.times_s = times_s
        self._caution = caution
        self._near: dict[tuple[complex, float], Turns] = {}
        self.wind = complex(*instance.wind_mps)
        self.top_mps = frame.airspeed_max_mps
        self.slow_mps = float(self.slow_in(self.wind))
        self.dwell_mps = max(frame.endurance_mps, self.slow_mps)
        self.dawdle_mps = max(_DAWDLE * self.dwell_mps, self.slow_mps)
        room = math.acos(min(instance.floor_mps / self.slow_mps, 1.0))
        self.knot_turn_rad = caution * min(max(1.5 * room, 0.1), KNOT_TURN_RAD)
        self.hardest_mps2 = _HARDEST_PART * frame.accel_max_mps2
        self.least_span_s = 0.05
        if frame.roll_rate_max_dps:  # from full left bank to full right must fit between two knots
            roll = math.radians(frame.roll_rate_max_dps)
            rollable = math.sqrt(roll * GRAVITY_MPS2 * KNOT_TURN_RAD * self.dwell_mps / 2)
            self.hardest_mps2 = min(self.hardest_mps2, rollable)
            self.least_span_s = max(math.atan(self.hardest_mps2 / GRAVITY_MPS2) / roll, self.least_span_s)
        self.hardest_mps2 *= caution
        self.gentle_mps2 = min(_GENTLE_PART * frame.accel_max_mps2, _GENTLE_MPS2, self.hardest_mps2)
        along = _RAMP_OF_LIMIT * (frame.along_track_accel_max_mps2 or math.inf)
        self.ramp_mps2 = caution * min(along, _RAMP_PART * frame.accel_max_mps2, 0.6)
        self.tightest_m = self.radius_m(self.slow_mps, self.hardest_mps2)

    def near(self, place: complex, mark: float) -> "Turns":
        """In the wind of this place, when the tour is at this mark."""
        if varies(self.instance.wind) and (place, mark) not in self._near:
            after_s = float(np.interp(mark, np.arange(len(self.times_s)), self.times_s))
            self._near[place, mark] = Turns(self.instance.near(place, after_s), self._caution)
        return self._near.get((place, mark), self)

    def slow_in(self, winds: Any) -> Any:
        slow_mps = np.maximum(_ABOVE_FLOOR * self.instance.floor_in(winds), _ABOVE_WIND * abs(winds))
        return np.minimum(slow_mps, self.top_mps)

    def radius_m(self, airspeed_mps: float, accel_mps2: float) -> float:
        """Of a circle over the ground that takes no more than this acceleration, even on its downwind side."""
        return (airspeed_mps + abs(self.wind)) ** 2 / accel_mps2

    def ground_mps(self, course: Any, airspeed_mps: Any) -> Any:
        return ground_speed(course, airspeed_mps, self.wind)

    def lap_s_per_m(self, airspeed_mps: float) -> float:
        return float(np.mean(1 / self.ground_mps(ROUND, airspeed_mps)))

    def leg_s(self, offset: Any, airspeed_mps: Any) -> Any:
        return abs(offset) / self.ground_mps(np.exp(1j * np.angle(offset)), airspeed_mps)
