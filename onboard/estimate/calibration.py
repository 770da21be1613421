"""The pitot's scale error, from the wind triangle in turns.

On a straight leg an error of the airspeed cannot be told from wind. Round a turn the ground velocities g lie on a
circle about the wind w, whose radius is the true airspeed: |g - w| = k v, for readings v and a scale k.
"""

import math
from collections import deque

import numpy as np

from mission_core.models.quantities import Array, Point

_WINDOW_S, _FIT_EVERY_S = 40.0, 5.0
_LEAST_SAMPLES = 6
_LEAST_TURN = 0.25  # of the airspeed: the spread of the ground velocities, which a quarter of a circle gives
_LEAST_NOISE_MPS = 0.4
_CORRELATED_S = 5.0  # gusts last about this long, so the samples within it count as one
_PRIOR_STD, _DRIFT_PER_ROOT_S = 0.1, 0.005
_WORTH_CORRECTING, _SURE_STDS = 0.06, 2.5  # sideslip and climb account for a few percent


def _fit(samples: Array) -> tuple[float, float] | None:
    """The scale and its variance, by Gauss-Newton, from rows of time, ground velocity and reading."""
    ground, read = samples[:, 1:3], samples[:, 3]
    if math.sqrt(ground.var(0).sum()) < _LEAST_TURN * read.mean():
        return None
    unknowns = np.array([0.0, 0.0, 1.0])  # the wind, and the scale
    for _ in range(5):
        air = ground - unknowns[:2]
        speeds = np.maximum(np.hypot(air[:, 0], air[:, 1]), 0.1)
        jacobian, residuals = np.column_stack([air / speeds[:, None], read]), speeds - unknowns[2] * read
        inverse = np.linalg.inv(jacobian.T @ jacobian + 1e-6 * np.identity(3))
        unknowns += inverse @ (jacobian.T @ residuals)
    independent = max(float(samples[-1, 0] - samples[0, 0]) / _CORRELATED_S, 1.0)
    noise = max(float(np.mean(residuals**2)), _LEAST_NOISE_MPS**2) * len(samples) / independent
    return (float(unknowns[2]), noise * float(inverse[2, 2])) if 0.25 < unknowns[2] < 4 else None


class AirspeedCalibration:
    """A Kalman filter on the fits. `scale` is exactly 1 until they clearly show otherwise."""

    def __init__(self) -> None:
        self.scale = 1.0
        self._mean = 1.0
        self._variance = _PRIOR_STD**2
        self._samples: deque[tuple[float, float, float, float]] = deque()
        self._fitted_s: float | None = None

    def update(self, time_s: float, ground_mps: Point, airspeed_mps: float) -> None:
        samples = self._samples
        samples.append((time_s, *ground_mps, airspeed_mps))
        while samples[0][0] < time_s - _WINDOW_S:
            samples.popleft()
        self._fitted_s = time_s if self._fitted_s is None else self._fitted_s
        if time_s - self._fitted_s < _FIT_EVERY_S or len(samples) < _LEAST_SAMPLES:
            return
        self._variance += _DRIFT_PER_ROOT_S**2 * (time_s - self._fitted_s)
        self._fitted_s = time_s
        if (fitted := _fit(np.array(samples))) is None:
            return
        gain = self._variance / (self._variance + fitted[1] * _WINDOW_S / _FIT_EVERY_S)  # the windows overlap
        self._mean += gain * (fitted[0] - self._mean)
        self._variance *= 1 - gain
        error = abs(self._mean - 1)
        if self.scale == 1:
            shown = error > max(_WORTH_CORRECTING, _SURE_STDS * math.sqrt(self._variance))
        else:
            shown = error > _WORTH_CORRECTING / 2
        self.scale = self._mean if shown else 1.0
