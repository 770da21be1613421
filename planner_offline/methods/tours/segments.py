"""A flown tour as a mission's segments, with repeated circles folded into laps."""

from dataclasses import replace

import numpy as np

from mission_core.formats.mission_file import MAX_LAPS
from mission_core.mission.mission import Segment
from mission_core.mission.track import Track

_LONGEST_SPAN_S = 60.0  # over a longer one, a velocity rounded by the file would miss the next knot


def _with_short_spans(track: Track) -> Track:
    spans_s = np.diff(track.t_s)
    counts = np.ceil(spans_s / _LONGEST_SPAN_S).astype(int)
    part = (np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)) / counts.repeat(counts)
    t_s = np.append(track.t_s[:-1].repeat(counts) + part * spans_s.repeat(counts), track.t_s[-1])
    return track.with_knots(t_s, track.buoy_ids, track.share.repeat(counts, axis=0))


def _part(track: Track, first: int, last: int) -> Track:
    part = track.of_knots(np.arange(first, last + 1))
    served = np.flatnonzero(part.share.any(0))
    return replace(part, buoy_ids=tuple(track.buoy_ids[k] for k in served), share=part.share[:, served])


def _laps(track: Track, first: int, period: int) -> int:
    """How many times the `period` intervals from knot `first` are flown in a row."""
    laps = 0
    while laps < MAX_LAPS and (at := first + laps * period) + period < len(track.t_s):
        same = abs(track.position_m[at : at + period + 1] - track.position_m[first : first + period + 1]).max() < 2e-3
        same &= abs(track.air_mps[at : at + period + 1] - track.air_mps[first : first + period + 1]).max() < 1e-4
        if not (same and np.array_equal(track.share[at : at + period], track.share[first : first + period])):
            break
        laps += 1
    return laps


def segments(track: Track, *, closed: bool) -> tuple[Segment, ...]:
    """`closed` says that the track ends where and as it begins."""
    track = _with_short_spans(track)
    keys = [tuple(row) for row in np.rint(np.column_stack([10 * track.position_m, 100 * track.air_mps])).tolist()]
    following, seen = [0] * len(keys), dict[tuple[float, ...], int]()
    for k in reversed(range(len(keys))):
        following[k], seen[keys[k]] = seen.get(keys[k], k), k
    found = []
    done = 0
    k = 0
    while k < len(keys):
        period = following[k] - k
        if period and (laps := _laps(track, k, period)) > 1:
            found += [Segment(_part(track, done, k))] * (k > done)
            found.append(Segment(_part(track, k, k + period), closed=True, laps=laps))
            done = k = k + laps * period
        else:
            k += 1
    if done < len(keys) - 1:
        found.append(Segment(_part(track, done, len(keys) - 1), closed=closed and not found))
    return tuple(found)
