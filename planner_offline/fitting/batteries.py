"""Which of a log's battery monitors measure the motor."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mission_core.errors import BadInput
from mission_core.models.quantities import Array
from planner_offline.readers.logs import Log, power_channel
from planner_offline.readers.outages import in_wingborne_flight

_BLOCK_S, _STEPS = 4.0, 8
_LEAST_BLOCKS = 5
_FOLLOWS = 0.8  # the correlation between two packs that share the motor
_SMALL = 0.25  # of the motor's draw: avionics, a payload, or lift motors at rest
_SAME = 0.03


@dataclass(frozen=True)
class Battery:
    number: int  # as in BATT2_
    mean_power_w: float | None  # in flight; None without a current sensor
    counted: bool


def _draws_w(log: Log, numbers: list[int]) -> Array:
    """Means over each few seconds of flight, shaped (monitors, blocks)."""
    starts = np.unique(log.channels[power_channel(numbers[0])][:, 0] // _BLOCK_S) * _BLOCK_S
    starts = starts[in_wingborne_flight(log, starts)]
    times = (starts[:, None] + np.arange(_STEPS) * _BLOCK_S / _STEPS).ravel()
    draws = np.array([log.at(power_channel(number), times).reshape(-1, _STEPS).mean(axis=1) for number in numbers])
    return draws[:, np.isfinite(draws).all(axis=0)]


def _has_total(draws: Array) -> bool:
    """Whether one monitor reads the sum of two others or more, as BATT_MONITOR 10 does."""
    rows = range(len(draws))
    return any(
        np.abs(draws[list(parts)].sum(axis=0) - draws[whole]).mean() < _SAME * draws[whole].mean()
        for whole in rows
        for count in range(2, min(len(draws), 5))
        for parts in combinations(set(rows) - {whole}, count)
    )


def _feeding(draws: Array) -> list[bool] | None:
    """The draw that varies most is the motor's, and so are those that vary with it. None if that leaves a doubt."""
    means, (low, high) = draws.mean(axis=1), np.percentile(draws, [10, 90], axis=1)
    motor = int((high - low + 1e-6 * means).argmax())
    with np.errstate(invalid="ignore", divide="ignore"):
        swings = (high - low) / means
        feeds = (np.asarray(np.corrcoef(draws))[motor] > _FOLLOWS) & (swings > swings[motor] / 2)
    feeds[motor] = True
    is_plain = (feeds | (means < _SMALL * means[feeds].sum())).all() and not _has_total(draws[feeds])
    return feeds.tolist() if is_plain else None


def choose_batteries(log: Log, chosen: Collection[int] = ()) -> list[Battery]:
    """Every monitor of the log, and whether it is counted. Raises BadInput where the operator has to choose."""
    numbers = [number for number in log.batteries if power_channel(number) in log.channels]
    if not numbers:
        return []
    if absent := sorted(set(chosen) - set(numbers)):
        raise BadInput(
            f"{log.name}: has no current from battery {absent[0]}; --battery may be {' or '.join(map(str, numbers))}"
        )
    draws = _draws_w(log, numbers)
    if draws.shape[1] < _LEAST_BLOCKS:  # too short for a fit, whichever are counted
        return [Battery(number, None, number in (chosen or numbers)) for number in numbers]
    means = dict(zip(numbers, draws.mean(axis=1).round(1).tolist(), strict=True))
    feeds = [number in (chosen or numbers) for number in numbers] if chosen or len(numbers) == 1 else _feeding(draws)
    if feeds is None:
        drawn = ", ".join(f"battery {number} gives {watts:.0f} W" for number, watts in means.items())
        raise BadInput(
            f"{log.name}: cannot tell which batteries feed the motor: in flight {drawn}; "
            "name each that is to be added up, as in --battery 1 --battery 2"
        )
    counted = dict(zip(numbers, feeds, strict=True))
    return [Battery(number, means.get(number), counted.get(number, False)) for number in log.batteries]


def total_power_w(log: Log, batteries: list[Battery]) -> Array:
    """A channel: the counted batteries' sum, wherever each has a reading."""
    names = [power_channel(battery.number) for battery in batteries if battery.counted]
    time_s, power = log.channels[names[0]].T
    total = power + sum(log.at(name, time_s) for name in names[1:])
    return np.column_stack([time_s, total])[np.isfinite(total)]
