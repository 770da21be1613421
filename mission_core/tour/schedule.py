"""Who sends when on a path that is already drawn, by the link's curve. The plan and the daemon both ask this."""

from typing import Any, NamedTuple

import numpy as np

from mission_core.models.quantities import Array


class Schedule(NamedTuple):
    share: Array  # (intervals, buoys)
    got_bits: Array
    unused_bits: Array  # what the idle time would bring, each interval from the buoy to which it is worth most
    reserve_bits: Array  # and what it would bring of each buoy, if that one alone fell behind


def scheduled(need_bits: Array, planned: Array, rate_bps: Array, spans_s: Array, prices: Any = 1.0) -> Schedule:
    """The planned shares until each buoy is empty, and then the free time for those that are short, best rate first."""
    capacity = rate_bps * spans_s[:, None]
    bits = planned * capacity
    share = planned * np.clip((need_bits - bits.cumsum(0) + bits) / np.maximum(bits, 1e-9), 0, 1) * (capacity > 0)
    free = np.maximum(1 - share.sum(1), 0)
    short_bits = need_bits - (share * capacity).sum(0)
    for k in np.flatnonzero(short_bits > 1e-6 * need_bits):
        heard = np.flatnonzero(capacity[:, k])
        best = heard[np.argsort(-rate_bps[heard, k], kind="stable")]
        bits = free[best] * capacity[best, k]
        taken = free[best] * np.clip((short_bits[k] - bits.cumsum() + bits) / np.maximum(bits, 1e-9), 0, 1)
        share[best, k] += taken
        free[best] -= taken
    loudest = (rate_bps * prices * (need_bits > 0)).argmax(1)
    unused = np.bincount(loudest, free * capacity[np.arange(len(free)), loudest], len(need_bits)).astype(float)
    return Schedule(share, (share * capacity).sum(0), unused, free @ capacity)
