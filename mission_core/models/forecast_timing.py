"""A grid Bayes filter over how far ahead of its forecast the weather is running.

A forecast's largest error at a front is its timing. Each reading is set against what the forecast gives for its place
at every lead, so a calm at the launch site rules out a front that would already have passed.
"""

import numpy as np

from mission_core.models.wind import WindField

LONGEST_LEAD_S = 1800.0

_LEADS_S = np.linspace(-LONGEST_LEAD_S, LONGEST_LEAD_S, 181)
_LEAD_STD_S, _GROSS_STD_S, _GROSS = 300.0, 900.0, 0.05
_PRIOR = sum(
    part / std_s * np.exp(-0.5 * (_LEADS_S / std_s) ** 2)
    for part, std_s in ((1 - _GROSS, _LEAD_STD_S), (_GROSS, _GROSS_STD_S))
)
_ERROR_MPS, _ERROR_PART = 1.5, 0.12  # of a forecast whose timing is right; the error is Student's t, of 4 degrees
_INDEPENDENT_S = 15.0  # of readings count as one
_MEMORY_S = 1200.0  # the next front has a timing of its own
_EARLY = 0.92  # 1.4 standard deviations, as the budget adds its margin for the wind's strength to this one


class ForecastTiming:
    def __init__(self, forecast: WindField) -> None:
        self._forecast = forecast
        self._log_likelihood = np.zeros(len(_LEADS_S))

    def update(self, place: complex, after_s: float, reading: complex, elapsed_s: float) -> None:
        expected = self._forecast.at(place, after_s + _LEADS_S)
        error_mps = np.hypot(_ERROR_MPS, _ERROR_PART * abs(reading))
        innovation = abs(reading - expected) / error_mps
        self._log_likelihood *= np.exp(-elapsed_s / _MEMORY_S)
        self._log_likelihood -= 3 * np.log1p(innovation**2 / 4) * elapsed_s / _INDEPENDENT_S

    def _quantile_s(self, part: float) -> float:
        weights = _PRIOR * np.exp(self._log_likelihood - self._log_likelihood.max())
        return float(np.interp(part, (weights.cumsum() - weights / 2) / weights.sum(), _LEADS_S))

    @property
    def likeliest_s(self) -> float:
        return self._quantile_s(0.5)

    @property
    def early_s(self) -> float:
        """The lead that the way home allows for."""
        return self._quantile_s(_EARLY)
