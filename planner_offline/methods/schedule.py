"""The TDMA schedule of a fixed path, by linear programming."""

from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from mission_core.models.quantities import Array

_BUOYS_PER_INTERVAL = 12
_INTERVALS_PER_BUOY = 24
_SHORTFALL_COST = 1e3  # against a second of air time


@dataclass(frozen=True, eq=False)
class Schedule:
    share: Array  # (intervals, buoys)
    shortfall_bits: Array
    seconds_per_bit: Array  # the dual of each buoy's volume


def _largest(values: Array, count: int, axis: int) -> NDArray[np.bool_]:
    count = min(count, values.shape[axis])
    chosen = np.zeros(values.shape, bool)
    np.put_along_axis(chosen, np.argpartition(-values, count - 1, axis).take(range(count), axis), True, axis)
    return chosen


class _Extras(NamedTuple):
    """Variables besides the air times."""

    gain: Array  # (variables, buoys)
    cost: Array


def _solve(
    gain: Array, usable: NDArray[np.bool_], span: Array, need: Array, time_cost: float, extras: _Extras
) -> tuple[Array, Array, Array]:
    """Air times that fit each interval's span and gain each buoy its need: the shares, the extras, the needs' duals.

    Simplex ends on a vertex, where nearly every interval has one buoy: a short file and few grants.
    """
    (count, buoys) = gain.shape
    (interval, buoy) = np.nonzero(usable)
    (extra, helped) = np.nonzero(extras.gain)
    pairs, others = len(interval), len(extras.cost)
    model = highspy.HighsLp()
    model.num_col_ = pairs + others
    model.num_row_ = count + buoys
    model.col_cost_ = np.r_[np.full(pairs, time_cost), extras.cost]
    model.col_lower_ = np.zeros(pairs + others)
    model.col_upper_ = np.full(pairs + others, np.inf)
    model.row_lower_ = np.r_[np.full(count, -np.inf), need]
    model.row_upper_ = np.r_[span, np.full(buoys, np.inf)]
    model.a_matrix_.start_ = np.r_[2 * np.arange(pairs), 2 * pairs + np.searchsorted(extra, np.arange(others + 1))]
    model.a_matrix_.index_ = np.r_[np.column_stack([interval, count + buoy]).ravel(), count + helped]
    gains = np.column_stack([np.ones(pairs), gain[interval, buoy]])
    model.a_matrix_.value_ = np.r_[gains.ravel(), extras.gain[extra, helped]]

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("presolve", "off")
    solver.passModel(model)
    if solver.run() == highspy.HighsStatus.kError:  # another user of HiGHS in this process has chosen its threads
        solver.setOptionValue("threads", 0)
        solver.run()
    solution = solver.getSolution()
    values, share = np.maximum(solution.col_value, 0), np.zeros((count, buoys))
    share[interval, buoy] = np.minimum(values[:pairs] / span[interval], 1)
    return share, values[pairs:], np.abs(solution.row_dual[count:])


def schedule(rate_bps: Array, span_s: Array, need_bits: Array, spare_bps: Array, hint: Array | None = None) -> Schedule:
    """Collect all that the path allows, in the least air time, which means from as near as possible.

    `rate_bps` is shaped (intervals, buoys), and `span_s` counts every lap. What the path cannot carry is left where
    it would take the least extra time at `spare_bps`. Shares that are positive in `hint` are always considered.
    """
    usable = _largest(rate_bps, _BUOYS_PER_INTERVAL, 1) | _largest(rate_bps, _INTERVALS_PER_BUOY, 0)
    usable = usable if hint is None else usable | (hint > 0)
    unit_s = span_s.mean()
    buoys = len(need_bits)
    missing = _Extras(np.eye(buoys), np.full(buoys, _SHORTFALL_COST))
    share, missing_time, duals = _solve(
        rate_bps / spare_bps, usable, span_s / unit_s, need_bits / spare_bps / unit_s, 1.0, missing
    )
    return Schedule(share, missing_time * unit_s * spare_bps, duals / spare_bps)


def fairest(worth: Array) -> tuple[Array, Array]:
    """The shares that collect the largest part of every volume at once, and each buoy's blame for that part.

    `worth[i, k]` is the part of buoy k's volume that the whole of interval i would collect.
    """
    count, buoys = worth.shape
    # Scaled to the neediest buoy. The cap gives a nearly empty one a share that the solver can tell from zero.
    gain = np.minimum(worth / max(worth.sum(0).min(), 1e-300), 1e3)
    part = _Extras(-np.ones((1, buoys)), np.array([-1.0]))
    share, _, blame = _solve(gain, gain > 0, np.ones(count), np.zeros(buoys), 0.0, part)
    return share / np.maximum(share.sum(1, keepdims=True), 1), blame
