"""The place and velocity of something slow, from position reports: a ship, or a buoy with a receiver."""

import math

from mission_core.models.quantities import Point

_REPORT_STD_M = 6.0  # a receiver's error, or a ship's travel between two reports
_WANDER_MPS_PER_ROOT_S = 0.02
_FASTEST_MPS = 20.0  # a report that implies more is a new place, not a motion
_STILL_MPS = 0.15
_GATE = 3.0  # standard deviations; only the part of an innovation beyond this counts as scatter
_SCATTER_GAIN = 0.1


class Motion:
    """A constant-velocity Kalman filter, the same on each axis."""

    def __init__(self, place_m: Point, velocity_mps: Point, velocity_std_mps: float) -> None:
        self._place = complex(*place_m)
        self._velocity = complex(*velocity_mps)
        self._prior = self._velocity, velocity_std_mps**2
        self._covariance = (0.0, 0.0, 0.0)  # place, place with velocity, velocity
        self._scatter_m2 = 0.0
        self.time_s: float | None = None  # of the latest report

    @property
    def velocity_mps(self) -> Point:
        """What was expected, until the reports clearly show otherwise."""
        shown = abs(self._velocity - self._prior[0]) > max(_STILL_MPS, 1.5 * math.sqrt(self._covariance[2]))
        velocity = self._velocity if shown else self._prior[0]
        return velocity.real, velocity.imag

    @property
    def report_std_m(self) -> float:
        """A sound receiver's, and more while its reports jump about by more than any motion explains."""
        return math.sqrt(_REPORT_STD_M**2 + self._scatter_m2)

    def at(self, time_s: float) -> Point:
        place = self._place + complex(*self.velocity_mps) * (0.0 if self.time_s is None else time_s - self.time_s)
        return place.real, place.imag

    def update(self, place_m: Point, time_s: float) -> None:
        if self.time_s is not None and time_s <= self.time_s:
            return
        step_s = 0.0 if self.time_s is None else time_s - self.time_s
        innovation = complex(*place_m) - (self._place + self._velocity * step_s)
        place, both, velocity = self._covariance
        place, both = place + 2 * both * step_s + velocity * step_s**2, both + velocity * step_s
        if self.time_s is not None:
            unexplained_m2 = max(abs(innovation) ** 2 - 2 * _GATE**2 * (place + _REPORT_STD_M**2), 0.0)
            self._scatter_m2 += _SCATTER_GAIN * (unexplained_m2 - self._scatter_m2)
        if self.time_s is None or abs(innovation) > _FASTEST_MPS * step_s + 5 * _REPORT_STD_M:
            self._place, self._velocity = complex(*place_m), self._prior[0]
            self._covariance = (_REPORT_STD_M**2, 0.0, self._prior[1])
        else:
            velocity += _WANDER_MPS_PER_ROOT_S**2 * step_s
            to_place, to_velocity = (each / (place + _REPORT_STD_M**2) for each in (place, both))
            self._place += self._velocity * step_s + to_place * innovation
            self._velocity += to_velocity * innovation
            self._covariance = ((1 - to_place) * place, (1 - to_place) * both, velocity - to_velocity * both)
        self.time_s = time_s
