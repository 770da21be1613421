"""A grid Bayes filter over one buoy's position and its radio's range.

A silence means a buoy that is further off, or a radio that carries less far, and only further flying tells which, so
the two are estimated jointly. Positions are complex offsets from where the buoy is expected.

    posterior(range, position) ~ prior(range) * prior(position) * p(fix | position) * product of p(contact | both)

The fix is the position that the buoy reports. A receiver's errors last, so only its latest fix counts, and once.
"""

import math
from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from mission_core.models.link import Radio, arriving
from mission_core.models.quantities import Array

_NEAR_CELLS, _FAR_CELLS, _MOST_FAR_CELLS = 24, 200, 800
_FINE_RANGES = 5.0  # a grid that is wider than this gets more cells, so that a search misses none between them
_NEAR = slice(1, 1 + _NEAR_CELLS)  # cell 0 follows the fix
_MOORING_STD_M = 40.0  # beyond the watch circle that the scenario gives
MOVED = 0.1  # the chance that it is outside that circle
_STILL_MOORED = 0.1  # is enough: contact from one side fits a nearer buoy with a shorter range just as well
_CELL_RADIUS = 0.07  # of the grid's
_GROSS_ERROR = 0.01  # the chance that a fix is wrong by far more than its standard deviation
_GROSS_LEAST, _GROSS_SPAN = 1 / 8, 100.0  # such errors are log-uniform: from this part of the grid's radius, over this
CLEAR_AIR = 0.93  # of the packets arrive at best, so that losses in a swell are not all taken for range
_OUTLIER = 1e-3
_RATE_LOG_STD = 0.25
_FLOOR = 1e-18  # of the best likelihood, so that no position or range is ever ruled out for good
_COARSENESS = 0.08  # of its distance from where it was expected: the cells there are no closer together
_REMEMBERED = 120
_LIKELIEST = 800


class Measurement(Protocol):
    def likelihood(self, level_m: Array, ranges_m: Array) -> Array:
        """Shaped (ranges, distances). `ranges_m` is a column."""


class PacketCounts(NamedTuple):
    """On a modem. A poll is answered if two packets arrive; a frame needs one."""

    height_m: float
    null_m: float
    answered: int
    unanswered: int
    frames: int
    lost_frames: int
    clear_air: float = CLEAR_AIR

    def likelihood(self, level_m: Array, ranges_m: Array) -> Array:
        arrives = arriving(level_m * level_m + self.height_m**2, ranges_m)
        # The null's edge is too uncertain to learn from: it may explain a silence, but an answer says nothing of it.
        nulled = arrives * np.where(level_m < 1.3 * self.null_m, 0.5, 1.0)
        both = arrives * arrives
        # An answer carries the poll's number and a checksum, so even an unlikely one is likelier from nearer by.
        chance = both + _OUTLIER * arrives if self.answered else np.ones_like(both)
        if self.unanswered:
            chance *= 1 - (self.clear_air * nulled) ** 2
        for _ in range(self.frames):  # the counts are small, and a power of the whole grid is slow
            chance *= _OUTLIER + arrives
        for _ in range(self.lost_frames):
            chance *= 1 - self.clear_air * nulled
        return chance


class Throughput(NamedTuple):
    """On a Shannon link, whose range scales every distance. The error of the rate's logarithm is Student's t."""

    height_m: float
    radio: Radio
    stated_range_m: float
    rate_bps: float

    def likelihood(self, level_m: Array, ranges_m: Array) -> Array:
        slant_squared_m2 = (level_m * level_m + self.height_m**2) * (self.stated_range_m / ranges_m) ** 2
        innovation = np.log(self.radio.file_rate_bps(slant_squared_m2) / self.rate_bps) / _RATE_LOG_STD
        tail = 1 + innovation * innovation / 3
        return np.asarray(1 / (tail * tail))


class Location(NamedTuple):
    """The likeliest of three modes: at its fix, on its mooring, or elsewhere."""

    position: complex
    mode_std_m: float  # if that mode is the right one
    std_m: float  # at a fix, this also counts the chance that the fix is wrong
    at_fix: bool
    on_mooring: bool = False


class Hypotheses(NamedTuple):
    """The likeliest pairs of a position and a range, the likeliest first."""

    positions: np.ndarray
    ranges_m: Array
    weights: Array


def _sunflower(count: int) -> tuple[Array, np.ndarray]:
    """Radii and directions that spread points evenly over the unit disc."""
    rank = np.arange(count)
    return np.sqrt((rank + 0.5) / count), np.exp(2.39996323j * rank)


class GridFilter:
    def __init__(self, ranges_m: Array, watch_m: float, search_m: float, usual_range_m: float = math.inf) -> None:
        self._ranges_m = ranges_m[:, None]
        self._near_m = watch_m + 2 * _MOORING_STD_M
        self._radius_m = max(search_m, 3 * self._near_m)
        wide = self._radius_m / (_FINE_RANGES * usual_range_m)
        near, near_way = _sunflower(_NEAR_CELLS)
        far, far_way = _sunflower(int(_FAR_CELLS * np.clip(wide**2, 1, _MOST_FAR_CELLS / _FAR_CELLS)))
        far_m = np.sqrt(self._near_m**2 + far**2 * (self._radius_m**2 - self._near_m**2))
        self.cells = np.concatenate([[0], self._near_m * near * near_way, far_m * far_way])
        moved = MOVED / far_m / (1 / far_m).sum()  # any distance is as likely as any other
        self._prior = np.concatenate([[0.0], np.full(_NEAR_CELLS, (1 - MOVED) / _NEAR_CELLS), moved])
        self._given_fix = self._prior
        self._fix_std_m: float | None = None
        self._likelihood = np.ones((len(ranges_m), len(self.cells)))
        self.scale = 1.0  # what a likelihood of one has become, as they are kept from underflowing
        self._history: deque[tuple[complex, Measurement]] = deque(maxlen=_REMEMBERED)

    def update(self, aircraft: complex, measurement: Measurement) -> None:
        self._history.append((aircraft, measurement))
        self._likelihood *= measurement.likelihood(np.abs(self.cells - aircraft), self._ranges_m)
        most = float(self._likelihood.max())
        self._likelihood *= 1 / most
        self.scale = min(self.scale / most, 1e100)
        self._likelihood += _FLOOR

    def take_fix(self, fix: complex, std_m: float, plausibility: float = 1.0) -> None:
        """Its error is normal, with a heavy tail. `plausibility` is the prior of its velocity, over the likeliest's."""
        if self._fix_std_m is None or abs(fix - self.cells[0]) > 3 * _MOORING_STD_M:
            self._replay(fix)
        self.cells[0] = fix
        self._fix_std_m = std_m
        squared_m2 = np.abs(self.cells - fix) ** 2
        own_m2 = (_CELL_RADIUS * self._radius_m) ** 2  # the normal part within this belongs to the fix's own cell
        sound, twice_variance = (1 - _GROSS_ERROR) * plausibility, 2 * std_m**2
        least_m2 = (_GROSS_LEAST * self._radius_m) ** 2
        density = _GROSS_ERROR / (math.tau * math.log(_GROSS_SPAN)) / (squared_m2 + least_m2)
        if own_m2 < 20 * twice_variance:
            density += sound / (math.pi * twice_variance) * np.exp(-squared_m2 / twice_variance) * (squared_m2 > own_m2)
        weights = self._prior * density
        weights[0] = self._prior_density(abs(fix)) * sound * -math.expm1(-own_m2 / twice_variance)
        self._given_fix = weights / weights.sum()

    def _prior_density(self, off_m: float) -> float:
        """For each square metre. It goes on beyond the grid, as a buoy with a receiver may be found there."""
        if off_m < self._near_m:
            return (1 - MOVED) / (math.pi * self._near_m**2)
        return MOVED / (math.tau * off_m * (self._radius_m - self._near_m)) * min(self._radius_m / off_m, 1.0) ** 3

    def _replay(self, fix: complex) -> None:
        """A cell in a new place gets its likelihood from the remembered measurements, relative to the best cell's."""
        row, column = np.unravel_index(self._likelihood[:, 1:].argmax(), self._likelihood[:, 1:].shape)
        pair = np.array([fix, self.cells[1 + column]])
        log_odds = np.zeros(len(self._ranges_m))
        for aircraft, measurement in self._history:
            chance = measurement.likelihood(np.abs(pair - aircraft), self._ranges_m)
            log_odds += np.log(chance[:, 0] / chance[row, 1])
        self._likelihood[:, 0] = self._likelihood[row, 1 + column] * np.exp(np.clip(log_odds, -50, 10))

    @property
    def by_range(self) -> Array:
        """The likelihood of each range, wherever the buoy is."""
        return self._likelihood @ self._given_fix

    def near_by_range(self) -> Array:
        """The same, if it is where it is expected."""
        return self._likelihood[:, _NEAR].sum(1)

    def posterior(self, range_prior: Array) -> Array:
        """The probability of each of `cells`."""
        weights = (range_prior @ self._likelihood) * self._given_fix
        return np.asarray(weights / weights.sum())

    def hypotheses(self, range_prior: Array) -> Hypotheses:
        """Each weight is a prior probability, times that of the measurements so far."""
        weights = range_prior[:, None] / range_prior.sum() * self._likelihood * self._given_fix / self.scale
        rows, columns = np.unravel_index(np.argsort(-weights, axis=None)[:_LIKELIEST], weights.shape)
        return Hypotheses(self.cells[columns], self._ranges_m[rows, 0], weights[rows, columns])

    def locate(self, range_prior: Array) -> Location:
        weights = self.posterior(range_prior)
        if self._fix_std_m is not None and weights[0] > 0.5:
            variance_m2 = weights @ np.abs(self.cells - self.cells[0]) ** 2 + self._fix_std_m**2
            return Location(complex(self.cells[0]), self._fix_std_m, math.sqrt(variance_m2), True)
        moored = weights[_NEAR].sum() > _STILL_MOORED
        mode = _NEAR if moored else slice(None)
        weights, cells = weights[mode] / weights[mode].sum(), self.cells[mode]
        mean = complex(weights @ cells)
        coarse_m = 0.0 if moored else _COARSENESS * abs(mean)
        std_m = math.sqrt(weights @ np.abs(cells - mean) ** 2 + coarse_m**2)
        return Location(mean, std_m, std_m, False, bool(moored))
