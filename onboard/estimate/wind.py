"""The mean wind, from the forecast and from readings that may be gusty, slow, missing or wrong."""

import math
from collections import deque

from mission_core.formats.observation import VehicleState
from mission_core.mission.mission import Job
from mission_core.models.quantities import Point
from mission_core.models.wind import Wind

KNOWN_MPS = 0.75  # the mean's standard deviation, under which it is acted on
CLIMBING, _ALOFT = 0.25, 0.7  # of the flight height; lower down the wind is another
_FORECAST_STD_MPS = 2.0  # at the least: at sea a forecast misses by more than the gusts do
_READING_STD_MPS = 0.2
_NOISE_PER_JITTER = 1.5  # exact for gusts whose correlation is a half from one reading to the next
_JITTER_MEMORY_S = 8.0
_DRIFT_MPS_PER_ROOT_S = 0.04
_TREND_MEMORY_S, _LEAST_TREND_MPS, _LARGEST_TREND_MPS = 5.0, 1.0, 4.0
_PLAUSIBLE_MPS = 60.0
_LARGEST_INNOVATION_MPS = 10.0  # so that one wild reading cannot turn the aircraft back
_STEADY_MPS, _STEADY_S, _LONGEST_SETTLING_S = 0.6, 10.0, 40.0


def is_aloft(job: Job, vehicle: VehicleState) -> bool:
    return vehicle.altitude_m > _ALOFT * job.altitude_m


def tells_of_the_wind_aloft(job: Job, vehicle: VehicleState, forecast_mps: float) -> bool:
    """Wind grows with height, so in the climb a reading counts only if it shows the forecast to be too weak."""
    is_stronger = vehicle.wind_mps is not None and math.hypot(*vehicle.wind_mps) > forecast_mps + _FORECAST_STD_MPS
    return is_aloft(job, vehicle) or (is_stronger and vehicle.altitude_m > CLIMBING * job.altitude_m)


class Settling:
    """ArduPlane's estimate starts from no wind and trails the climb, by half on a straight leg through shear.

    So readings count once they have stopped creeping. Gusty ones never do, and count some time after the climb.
    """

    def __init__(self) -> None:
        self._recent: deque[tuple[float, Point]] = deque()
        self._counts_from_s = -math.inf

    def usable(self, reading_mps: Point | None, time_s: float, *, aloft: bool) -> Point | None:
        recent = self._recent
        if not aloft:
            self._counts_from_s = time_s + _LONGEST_SETTLING_S
        if reading_mps is None or time_s >= self._counts_from_s:
            recent.clear()
            return reading_mps
        recent.append((time_s, reading_mps))
        while len(recent) > 1 and recent[1][0] <= time_s - _STEADY_S:
            recent.popleft()
        watched = recent[0][0] <= time_s - _STEADY_S
        if aloft and watched and all(math.dist(reading_mps, past) < _STEADY_MPS for _, past in recent):
            self._counts_from_s = time_s
            return reading_mps
        return None


class WindTracker:
    """A Kalman filter on a slowly wandering mean, the same on each axis.

    Readings that jump about are averaged for long. Smooth ones, which the autopilot has averaged already, are followed.
    So are readings that keep to one side of it, as in a front.
    """

    def __init__(self, forecast: Wind, mean_mps: Point) -> None:
        self.mean_mps = mean_mps
        self._variance = max(forecast.mean_std_mps, _FORECAST_STD_MPS) ** 2
        self._trend = 0j  # the mean of the latest innovations
        self._last_mps: Point | None = None
        self._jitter = 2 * max(forecast.std_mps, 0.7) ** 2  # the mean squared step between readings

    @property
    def std_mps(self) -> float:
        return math.sqrt(self._variance)

    def update(self, reading_mps: Point | None, elapsed_s: float) -> None:
        self._variance += _DRIFT_MPS_PER_ROOT_S**2 * elapsed_s
        if reading_mps is None or not math.hypot(*reading_mps) <= _PLAUSIBLE_MPS:
            return
        if self._last_mps is not None:
            step = min(math.dist(reading_mps, self._last_mps), _LARGEST_INNOVATION_MPS) ** 2
            self._jitter += (step - self._jitter) * min(elapsed_s / _JITTER_MEMORY_S, 1.0)
        self._last_mps = reading_mps
        noise = _READING_STD_MPS**2 + _NOISE_PER_JITTER * self._jitter
        innovation = complex(*reading_mps) - complex(*self.mean_mps)
        innovation *= min(_LARGEST_TREND_MPS / max(abs(innovation), 1e-9), 1.0)
        self._trend += (innovation - self._trend) * min(elapsed_s / _TREND_MEMORY_S, 1.0)
        unexpected_mps = abs(self._trend) - max(math.sqrt(noise), _LEAST_TREND_MPS)
        self._variance = max(self._variance, (max(unexpected_mps, 0.0) / 2) ** 2)
        gain = self._variance / (self._variance + noise / min(elapsed_s, 5.0))
        (east, north), (read_east, read_north) = self.mean_mps, reading_mps
        pull = gain * _LARGEST_INNOVATION_MPS / max(math.dist(self.mean_mps, reading_mps), _LARGEST_INNOVATION_MPS)
        self.mean_mps = east + pull * (read_east - east), north + pull * (read_north - north)
        self._variance *= 1 - gain
