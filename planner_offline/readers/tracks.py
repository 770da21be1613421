"""What a run of fixes says of a buoy's motion, and which of them cannot be believed."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mission_core.geo.frame import Origin
from mission_core.models.quantities import Array, Mask
from planner_offline.readers.globe import LatLon, distance_m, on_sphere_m

FASTEST_DRIFT_MPS = 3.0  # anything faster is on a boat, or a bad fix
_RECENT_S = 3 * 3600  # long enough to average out the receiver's noise, and a quarter of a tide
_OLDEST_S = 3 * 86400  # an earlier fix says nothing of the drift now
_LEAST_SPAN_S = 60
# A buoy that has stayed this near for a day is on a mooring: its last swing would lead the wrong way.
_MOORED_S, _MOORED_M = 86400, 1000.0
_MOST_FIXES = 200

_NOISE_M = 100.0  # of a receiver low on the water
_LEAST_MPS = 0.05
_NULL_ISLAND_M = 100e3  # a track that comes this near may really cross 0, 0
_OUT_OF_TURN_STEPS, _LONG_SILENCE_STEPS = 3, 20
_TIDE_MPS2, _TIDE_MPS, _TIDE_M = 2.5e-4, 0.6, 6000.0  # what a tide may add to a step, at most
_ROUNDS = 4  # the wildest fixes are left out first, as they make their neighbours look wild
_TURNING = 2.5  # speeds: a drift that reverses changes by two of them

Fix = tuple[float, LatLon]


class Motion(NamedTuple):
    drift_mps: tuple[float, float] | None = None
    swing_m: float | None = None  # how far from its latest fix a moored buoy has been
    too_fast: bool = False


def _running_median(values: Array, width: int) -> Array:
    """Along the first axis. Near an end, the window stays whole and is no longer centred."""
    width = min(width, len(values))
    medians = np.median(sliding_window_view(values, width, axis=0), axis=-1)
    return medians[np.clip(np.arange(len(values)) - width // 2, 0, len(medians) - 1)]


def _lengths(vectors: Any) -> Any:
    return np.linalg.norm(vectors, axis=-1)


def _null(places_m: Array) -> Mask:
    away_m = _lengths(places_m - on_sphere_m(0.0, 0.0))
    is_null = away_m < 1.0
    return is_null & (~is_null).any() & (away_m[~is_null] > _NULL_ISLAND_M).all()


def _misdated(times_s: Array, places_m: Array) -> Mask:
    """In the file's order, a fix whose place follows on from its neighbours' and whose time does not."""
    steps_s, steps_m = np.diff(times_s), _lengths(np.diff(places_m, axis=0))
    found = np.zeros(len(times_s), bool)
    if len(times_s) < 4 or not (step_s := np.median(steps_s[steps_s != 0]) if steps_s.any() else 0):
        return found
    if np.mean(steps_s * step_s >= 0) < 0.65:  # the file is in no order, so it tells nothing
        return found
    turns = times_s / step_s
    off = abs(turns - _running_median(turns, 5))
    if not len(sound := np.flatnonzero(off <= _OUT_OF_TURN_STEPS)):
        return found
    near_m = 3 * np.median(steps_m) + _NOISE_M
    is_adrift = _lengths(places_m[sound[-1]] - places_m[sound[0]]) > max(steps_m.sum() / 4, 3 * _NOISE_M)
    for i in np.flatnonzero(off > _OUT_OF_TURN_STEPS):
        after = np.searchsorted(sound, i)
        before, later = sound[:after][-1:], sound[after:][:1]
        is_in_turn = (turns[before] <= turns[i]).all() and (turns[i] <= turns[later]).all()
        # At an end of the file no order is broken. But a drifter that was silent so long would have moved on.
        is_alone = i in (0, len(turns) - 1) and abs(turns[i] - turns[1 if i == 0 else -2]) > _LONG_SILENCE_STEPS
        is_near = _lengths(places_m[[*before, *later]] - places_m[i]).min() <= near_m
        found[i] = is_near and (not is_in_turn or (is_alone and is_adrift))
    return found


def _wild(times_s: Array, places_m: Array) -> Mask:
    """A Hampel filter on what is left of the track, once the running median of its velocity is taken out."""
    order = np.argsort(times_s, kind="stable")
    is_new = np.append(True, np.diff(places_m[order], axis=0).any(axis=1))  # loggers repeat their last fix
    times_s, places_m = times_s[order][is_new], places_m[order][is_new]
    if len(times_s) < 3:
        return np.zeros(len(order), bool)
    steps_s = np.maximum(np.diff(times_s), 1.0)[:, None]
    velocity = np.diff(places_m, axis=0) / steps_s
    usual = _running_median(velocity, 7)
    if len(velocity) == 2 and _lengths(usual[0]) > FASTEST_DRIFT_MPS:  # the median of two is not robust
        usual[:] = min(velocity, key=_lengths)
    left_m = places_m - np.vstack([np.zeros(3), np.cumsum(usual * steps_s, axis=0)])
    scatter_mps = 10 * np.quantile(_lengths(velocity - usual), 0.25, method="lower")
    tide_m = np.minimum(np.minimum(_TIDE_MPS2 * steps_s, _TIDE_MPS) * steps_s, _TIDE_M)[:, 0]
    may_move_m = (_TURNING * _lengths(usual) + scatter_mps + _LEAST_MPS) * steps_s[:, 0] + tide_m
    before_m, after_m = np.append(may_move_m[0], may_move_m), np.append(may_move_m, may_move_m[-1])
    # The ends are judged against fixes up to two steps away, and a long silence may lie between.
    allowed_m = np.minimum(before_m, after_m)
    allowed_m[:2], allowed_m[-2:] = may_move_m[:2].max(), may_move_m[-2:].max()
    excess = _lengths(left_m - _running_median(left_m, 5)) / (_NOISE_M + allowed_m)
    slow_mps = np.quantile(_lengths(velocity), 0.3, method="lower")
    is_leap = _lengths(velocity) > 2 * slow_mps + np.minimum(_TIDE_MPS, 2 * _TIDE_M / steps_s[:, 0])
    excess *= np.append(is_leap, False) | np.append(False, is_leap)
    is_wild = excess > max(1, excess.max() / 3)
    return (is_wild & (2 * is_wild.sum() < len(is_wild)))[np.cumsum(is_new) - 1][np.argsort(order)]


def bad_fixes(fixes: Sequence[Fix]) -> dict[int, str]:
    """Why each is left out, by its index. They are in the file's order."""
    times_s = np.array([time_s for time_s, _ in fixes])
    places_m = on_sphere_m(*np.array([place for _, place in fixes]).T)
    kept, found = np.arange(len(fixes)), dict[int, str]()
    for cause, is_bad in (
        ("at 0°, 0°, which a receiver gives when it has no fix", lambda _, places_m: _null(places_m)),
        ("misdated: its place follows on from the rows beside it, and its time does not", _misdated),
        *[("a wild fix, far off the track", _wild)] * _ROUNDS,
    ):
        bad = is_bad(times_s[kept], places_m[kept])
        found |= dict.fromkeys(kept[bad].tolist(), cause)
        kept = kept[~bad]
        if is_bad is _wild and not bad.any():
            break
    return found


def motion_of(fixes: Sequence[Fix]) -> Motion:
    """The latest fix is last. The drift is the median of those between pairs of fixes, after Theil and Sen."""
    last_s, last = fixes[-1]
    fixes = [fix for fix in fixes if fix[0] >= last_s - _OLDEST_S]
    if last_s - fixes[0][0] >= _MOORED_S and (swing_m := max(distance_m(last, at) for _, at in fixes)) <= _MOORED_M:
        return Motion(swing_m=round(swing_m, 1))
    if not (earlier := [time_s for time_s, _ in fixes if time_s <= last_s - _LEAST_SPAN_S]):
        return Motion()
    recent = [fix for fix in fixes if fix[0] >= min(last_s - _RECENT_S, earlier[-1])]
    if distance_m(last, recent[0][1]) > FASTEST_DRIFT_MPS * (last_s - recent[0][0]):
        return Motion(too_fast=True)
    recent, origin = [*recent[: -1 : len(recent) // _MOST_FIXES + 1], recent[-1]], Origin(*last)
    times_s = np.array([time_s for time_s, _ in recent])
    places_m = np.array([origin.to_local(*at) for _, at in recent])
    later, sooner = np.nonzero(times_s[:, None] - times_s >= np.ptp(times_s) / 3)  # near pairs hold mostly noise
    east, north = np.median((places_m[later] - places_m[sooner]) / (times_s[later] - times_s[sooner])[:, None], axis=0)
    if math.hypot(east, north) > FASTEST_DRIFT_MPS:
        return Motion(too_fast=True)
    return Motion(drift_mps=(round(float(east), 4) + 0.0, round(float(north), 4) + 0.0))
