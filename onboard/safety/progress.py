"""The ground speed that the setpoints and the wind's estimate do not explain."""

from mission_core.models.quantities import Point
from mission_core.tour.turns import unit
from onboard.safety import thresholds as limit


class ProgressCheck:
    """A slow aircraft shows one shortfall on every heading, and a wrong wind one vector. Both are averaged."""

    def __init__(self) -> None:
        self._speed_error_mps = 0.0
        self._wind_error = 0j
        self._wind: complex | None = None  # as believed in the slot before

    def update(self, ground_mps: Point, wind_mps: Point, airspeed_mps: float, elapsed_s: float) -> None:
        """`airspeed_mps` is the one that was asked for."""
        ground, wind = complex(*ground_mps), complex(*wind_mps)
        before, self._wind = wind if self._wind is None else self._wind, wind
        # What the wind's estimate has since taken in is no longer unexplained.
        explained_mps = abs(ground - before) - abs(ground - wind)
        self._speed_error_mps = sorted((0.0, self._speed_error_mps - explained_mps, self._speed_error_mps))[1]
        self._wind_error = min(self._wind_error, self._wind_error - (wind - before), key=abs)
        gained_mps, gain = abs(ground - wind) - airspeed_mps, elapsed_s / limit.PROGRESS_MEMORY_S
        self._speed_error_mps += gain * (gained_mps - self._speed_error_mps)
        heading = unit(ground - wind)  # across it, nothing is seen
        self._wind_error += gain * (gained_mps - (self._wind_error / heading).real) * heading

    @property
    def unexplained_mps(self) -> float:
        error_mps = max(abs(self._speed_error_mps), abs(self._wind_error))
        return max(error_mps - limit.PROGRESS_NOISE_MPS, 0.0)
