"""A grid Bayes filter for the pack's size and charge, from its voltage. docs/battery.md gives the equations.

Each hypothesis is a chemistry, a number of cells, a capacity and a starting charge. The voltmeter's error, the sag,
its settling and the cell's departure from its curve are linear in the voltage's logarithm, so each hypothesis has a
Kalman filter for those four, and all share one covariance.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from mission_core.formats.flight_log import VoltageReading
from mission_core.formats.observation import VehicleLimits
from mission_core.models.airframe import Airframe
from mission_core.models.battery import FULL_CELL_VOLTS, HIGH_VOLTAGE, LITHIUM_ION, LITHIUM_POLYMER, cell_counts
from mission_core.models.quantities import Array, Mask
from onboard.safety import thresholds as limit

_CHEMISTRIES = (LITHIUM_POLYMER, LITHIUM_POLYMER.toward(LITHIUM_ION, 0.2), HIGH_VOLTAGE, LITHIUM_ION)
# Their priors, by the failsafe's voltage.
_LIKELY_POLYMER = (0.7, 0.2, 0.1, 0.002)
_LIKELY_ION = (0.15, 0.05, 0.05, 0.75)
_EITHER = (0.45, 0.15, 0.1, 0.3)
_STARTS = np.linspace(1.0, 0.16, 29)
_OF_LABEL = 1.04 ** np.arange(-32, 7)
_CRUISE_S = np.geomspace(180.0, 36_000.0, 90)  # the capacities that are tried with no label
_FADES_AT = (0.1, 0.2, 0.3, 0.4, 0.5)  # of the label
_FADING_STARTS = 4  # only packs that start nearly full are tried for fading
_SOUND = (0.99, 1.13)  # of the nominal capacity
_ENDLESS_J = 1e15


class PackEstimate(NamedTuple):
    """Each figure is its own cautious quantile. Joules are those of `VoltageReading.used_j`."""

    used_j: float  # when it was made
    usable_j: float  # above the reserve
    likely_j: float  # the median of that
    charge: float
    capacity_j: float | None  # None until the voltage has shown it
    at_most_j: float  # the upper quartile of the capacity
    start_at_most: float  # and of the starting charge


def _quantiles(values: Array, weights: Array, *parts: float) -> list[float]:
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order])
    return [float(values[order[np.searchsorted(below, part * below[-1])]]) for part in parts]


def _mixture(usual: Mask, otherwise: float, shape: Array) -> Array:
    """A prior that spreads `otherwise` by `shape` over the values that are not usual, and the rest over the usual."""
    return np.where(usual, (1 - otherwise) / max(usual.sum(), 1), otherwise * shape / shape[~usual].sum())


def _packs(volts: float, limits: VehicleLimits) -> list[tuple[int, int, float]]:
    """Each number of cells and chemistry, with its prior. The failsafe's voltage tells what the operator has fitted."""
    known = [max(round(limits.full_volts / FULL_CELL_VOLTS), 1)] if limits.full_volts else []
    packs = []
    for cells in known or cell_counts(volts, limits.low_volts, None, at_rest=False)[:4] or [round(volts / 4) or 1]:
        low_volts = (limits.low_volts or 0.0) / cells
        priors = _LIKELY_ION if 0 < low_volts < limit.ION_FAILSAFE_VOLTS else _EITHER
        priors = _LIKELY_POLYMER if low_volts > limit.POLYMER_FAILSAFE_VOLTS else priors
        packs += [(cells, chemistry, prior) for chemistry, prior in enumerate(priors)]
    return packs


class PackFilter:
    def __init__(self, airframe: Airframe, limits: VehicleLimits, volts: float, start: tuple[float, float]) -> None:
        """`start` is the least and the most charge that the gauge and the power model expect at `used_j` 0."""
        self._reserve = airframe.reserve_fraction
        self._label_j = 3600 * (airframe.battery_wh or 0.0)
        self._cruise_w = airframe.power_w(airframe.endurance_mps)
        self._sizes_j = self._label_j * _OF_LABEL if self._label_j else self._cruise_w * _CRUISE_S
        self._packs = _packs(volts, limits)
        step = _STARTS[0] - _STARTS[1]
        expected = np.abs(_STARTS - np.clip(_STARTS, *start)) <= step / 2
        expected[-1] = False
        start_priors = _mixture(expected, limit.PART_USED_PRIOR, _STARTS)
        # Columns: an index into the sizes, the starting charge, the joules after which that size holds, the charge that
        # shows only at rest, and the prior.
        sizes = range(len(self._sizes_j))
        grid = [(size, _STARTS[k], 0.0, 0.0, start_priors[k]) for size, k in product(sizes, range(len(_STARTS)))]
        if self._label_j:
            share = limit.FADING_PRIOR / limit.TIRED_PRIOR / len(_FADES_AT)
            fading = product(np.flatnonzero(_SOUND[0] > _OF_LABEL).tolist(), range(_FADING_STARTS), _FADES_AT)
            grid += [(size, _STARTS[k], at * self._label_j, 0.0, share * start_priors[k]) for size, k, at in fading]
            sound = np.flatnonzero((_SOUND[0] <= _OF_LABEL) & (_SOUND[1] >= _OF_LABEL)).tolist()
            for size, k in product(sound, range(_FADING_STARTS, len(_STARTS))):  # it read as full, and was not
                prior = start_priors[k] if expected[k] else limit.FLATTERING_PRIOR / len(_STARTS)
                grid.append((size, _STARTS[k], 0.0, 1 - _STARTS[k], prior))
        grid.append((len(self._sizes_j), 1.0, 0.0, 0.0, 1.0))  # a voltage that does not fall
        size, self._start, self._fades_j, self._at_rest, prior = np.array(grid).T
        self._size = size.astype(int)
        self._capacity_j = np.append(self._sizes_j, _ENDLESS_J)[self._size]
        self._log_weight = np.log(np.outer([each for _, _, each in self._packs], prior))
        self._lost = np.zeros_like(self._log_weight)  # charge that went in a step
        # The voltmeter's error, the sag, the departure from the curve, and the sag still to build up.
        self._means = np.zeros((4, *self._log_weight.shape))
        self._means[1] = limit.SAG
        self._covariance = np.diag([limit.METER_STD, limit.SAG_STD, limit.CURVE_STD, limit.SETTLING_STD]) ** 2
        self._used_j = 0.0
        self._loaded = False  # it has weighed a reading in flight
        self._outliers = 0

    def _charge(self, used_j: float) -> Array:
        sound_j = np.minimum(self._fades_j, used_j)
        return self._start - sound_j / (self._label_j or 1.0) - (used_j - sound_j) / self._capacity_j - self._lost

    def _innovation(self, reading: VoltageReading) -> Array:
        rows = zip(self._packs, self._charge(reading.used_j) + self._at_rest * (not reading.load), strict=True)
        resting = np.array([cells * _CHEMISTRIES[chemistry].volts_at(charge) for (cells, chemistry, _), charge in rows])
        return np.log(reading.volts / resting) - np.einsum("i,ijk->jk", self._row(reading), self._means)

    def _row(self, reading: VoltageReading) -> Array:
        return np.array([1.0, -reading.load, 1.0, math.exp(-abs(reading.used_j) / self._cruise_w / limit.SETTLING_S)])

    def update(self, reading: VoltageReading) -> None:
        first, self._loaded = not self._loaded, reading.load > 0
        self._predict(reading.used_j)
        row = self._row(reading)
        variance = row @ self._covariance @ row + limit.READING_STD**2
        innovation = self._innovation(reading)
        mean_innovation = np.average(innovation, weights=np.exp(self._log_weight))
        if not first and abs(mean_innovation) > max(limit.VOLTAGE_STEP, 3 * math.sqrt(variance)):
            self._outliers += 1
            if self._outliers >= limit.STEP_READINGS:
                self._take_step(reading, fell=bool(mean_innovation < 0))
            return
        self._outliers = 0
        gain = self._covariance @ row / variance
        self._means += gain[:, None, None] * innovation
        self._covariance -= variance * np.outer(gain, gain)
        self._log_weight -= innovation**2 / (2 * variance)
        self._log_weight -= self._log_weight.max()

    def _predict(self, used_j: float) -> None:
        """The departure from the curve is a Gauss-Markov process in the charge."""
        pack_j = self._label_j or max(2 * used_j, 600 * self._cruise_w)
        moved = abs(used_j - self._used_j) / pack_j
        self._used_j = used_j
        kept = math.exp(-moved / limit.CURVE_SPAN)
        self._means[2] *= kept
        self._covariance[2] *= kept
        self._covariance[:, 2] *= kept
        self._covariance[2, 2] += limit.CURVE_STD**2 * (1 - kept**2)

    def _take_step(self, reading: VoltageReading, *, fell: bool) -> None:
        """A fall that lasts is charge lost. A rise gives back only such a loss, and the rest is the voltmeter's."""
        self._outliers = 0
        charges, ratios = self._charge(reading.used_j), np.exp(self._innovation(reading))
        for lost, (_, index, _), charge, ratio in zip(self._lost, self._packs, charges, ratios, strict=True):
            chemistry = _CHEMISTRIES[index]
            lost[:] = np.maximum(lost + charge - chemistry.charge_at(ratio * chemistry.volts_at(charge)), 0.0)
        if not fell:
            self._means[0] += self._innovation(reading)

    def _size_priors(self, nominal_j: float | None) -> Array:
        if nominal_j is None:
            return np.full(len(self._sizes_j), 1 / len(self._sizes_j))
        ratios = self._sizes_j / nominal_j
        sound = (_SOUND[0] <= ratios) & (ratios <= _SOUND[1])
        return _mixture(sound, limit.TIRED_PRIOR, np.minimum(ratios, 1 / ratios) ** 2)

    def estimate(self, nominal_j: float | None) -> PackEstimate:
        """`nominal_j` is what a sound pack holds: its label, or what its gauge implies."""
        used_j = self._used_j
        low = limit.USABLE_QUANTILE
        weights = np.exp(self._log_weight) * np.append(self._size_priors(nominal_j), limit.DEAF_PRIOR)[self._size]
        rows, columns = np.nonzero(weights > 1e-4 * weights.max())
        weights = weights[rows, columns]
        charge, capacity_j = self._charge(used_j)[rows, columns], self._capacity_j[columns]
        least_j, most_j = _quantiles(capacity_j, weights, low, 1 - low)
        usable_j, likely_j = _quantiles((charge - self._reserve) * capacity_j, weights, low, 0.5)
        likely, rare = _quantiles(charge, weights, low, limit.RARE_QUANTILE)
        least = min(likely, rare + limit.RARE_SHORTFALL)
        known = least_j < _ENDLESS_J and (nominal_j or most_j <= limit.SIZE_KNOWN * least_j)
        return PackEstimate(
            used_j=used_j,
            usable_j=min(usable_j, (least - self._reserve) * least_j),
            likely_j=likely_j,
            charge=least,
            capacity_j=least_j if known else None,
            at_most_j=most_j,
            start_at_most=_quantiles(self._start[columns], weights, 1 - low)[0],
        )
