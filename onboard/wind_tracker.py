"""The mean wind, from the forecast and from readings that may be gusty, slow, missing or wrong."""

import math

from mission_core.models import Point, Wind, wind_velocity

_FORECAST_STD_MPS = 2.0  # at the least: at sea a forecast misses by more than the gusts do
_READING_STD_MPS = 0.5
_DRIFT_MPS_PER_ROOT_S = 0.04
_PLAUSIBLE_MPS = 60.0
_LARGEST_SURPRISE_MPS = 10.0  # so that one wild reading cannot turn the aircraft back


class WindTracker:
    """A Kalman filter on a slowly wandering mean, the same on each axis."""

    def __init__(self, forecast: Wind) -> None:
        self.mean_mps: Point = wind_velocity(forecast.speed_mps, forecast.from_deg)
        self._variance = max(forecast.mean_std_mps, _FORECAST_STD_MPS) ** 2
        # Gusts that last make successive readings count for less.
        lasting = min(forecast.correlation_1s, 0.95)
        self._noise = _READING_STD_MPS**2 + max(forecast.std_mps, 0.7) ** 2 * (1 + lasting) / (1 - lasting)

    @property
    def std_mps(self) -> float:
        return math.sqrt(self._variance)

    def update(self, reading_mps: Point | None, elapsed_s: float) -> None:
        self._variance += _DRIFT_MPS_PER_ROOT_S**2 * elapsed_s
        if reading_mps is None or not math.hypot(*reading_mps) <= _PLAUSIBLE_MPS:
            return
        gain = self._variance / (self._variance + self._noise / min(elapsed_s, 5.0))
        (east, north), (read_east, read_north) = self.mean_mps, reading_mps
        pull = gain * _LARGEST_SURPRISE_MPS / max(math.dist(self.mean_mps, reading_mps), _LARGEST_SURPRISE_MPS)
        self.mean_mps = east + pull * (read_east - east), north + pull * (read_north - north)
        self._variance *= 1 - gain
