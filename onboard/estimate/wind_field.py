"""The wind at other places and later times: the forecast, retimed and corrected by what was measured where."""

from typing import NamedTuple

import numpy as np

from mission_core.mission.mission import Job
from mission_core.models.forecast_timing import ForecastTiming
from mission_core.models.wind import Corrected, Uniform, WindField, varies

_CELL_M = 250.0  # each keeps its latest measurement
_MOST_CELLS = 200  # past that they are made larger
_SAME_MPS = 1.5  # measurements this close to the present one are its noise


class _Measured(NamedTuple):
    place: complex
    after_s: float  # the launch
    velocity: complex


class WindMap:
    """`late_s` is how long after its planned time the aircraft was launched."""

    def __init__(self, job: Job, late_s: float) -> None:
        self._forecast = job.wind_field.later(late_s)
        self._timing = ForecastTiming(self._forecast)
        self._cell_m = _CELL_M
        self._cells: dict[complex, _Measured] = {}

    def time_by(self, place: complex, after_s: float, reading: complex, elapsed_s: float) -> None:
        """A rough reading will do, as in the climb."""
        if varies(self._forecast):
            self._timing.update(place, after_s, reading, elapsed_s)

    def update(self, place: complex, after_s: float, velocity: complex) -> None:
        self._keep(_Measured(place, after_s, velocity))
        if len(self._cells) > _MOST_CELLS:
            kept, self._cells = sorted(self._cells.values(), key=lambda each: each.after_s), {}
            self._cell_m *= 2
            for each in kept:
                self._keep(each)

    def _keep(self, measured: _Measured) -> None:
        cell = measured.place / self._cell_m
        self._cells[complex(round(cell.real), round(cell.imag))] = measured

    def fields(self, place: complex, after_s: float, velocity: complex) -> tuple[WindField, ...]:
        """From now on, given the wind here: the likeliest, and the others that the way home must allow for.

        With no forecast, nothing tells a change from place to place from a change in time, so both are allowed for.
        """
        if not varies(self._forecast) and all(abs(was - velocity) < _SAME_MPS for _, _, was in self._cells.values()):
            return (Uniform(velocity),)
        elsewhere = (each for each in self._cells.values() if abs(each.place - place) > self._cell_m / 2)
        places, times_s, velocities = map(np.array, zip(*elsewhere, (place, after_s, velocity), strict=True))
        if not varies(self._forecast):
            return Uniform(velocity), Corrected(Uniform(0j), places, velocities)
        likeliest, early = (self._forecast.later(each) for each in (self._timing.likeliest_s, self._timing.early_s))
        residuals = velocities - likeliest.at(places, times_s)
        return tuple(Corrected(field.later(after_s), places, residuals) for field in (likeliest, early))
