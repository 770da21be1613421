"""When a flight is inside each ring, and which of that time each stop is given."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mission_core.models.quantities import Array
from mission_core.tour.instance import Stop
from mission_core.tour.turns import chord_parts

Window = tuple[float, float]
_OVERDUE_S = 8.0


class Service(NamedTuple):
    windows: list[Window]
    short_s: float
    spare_s: float  # in its ring about when it is due, and given to no stop
    miss_m: float  # by which the flight passes outside its ring


def _within(t_s: Array, offsets: Any, radius_m: float) -> list[Window]:
    """When a polyline is within a radius of zero."""
    first, last = chord_parts(offsets, radius_m)
    k = (last > first).nonzero()[0]
    spans_s = t_s[k + 1] - t_s[k]
    opens, closes = t_s[k] + first[k] * spans_s, t_s[k] + last[k] * spans_s
    gaps = (opens[1:] > closes[:-1] + 1e-6).nonzero()[0]
    return list(zip([*opens[:1], *opens[gaps + 1]], [*closes[gaps], *closes[-1:]], strict=True))


def _without(windows: list[Window], holes: list[Window]) -> list[Window]:
    for shut, opened in holes:
        if any(a < opened and shut < b for a, b in windows):
            parts = (part for a, b in windows for part in ((a, min(b, shut)), (max(a, opened), b)))
            windows = [(a, b) for a, b in parts if b > a + 1e-6]
    return windows


def _first(windows: list[Window], need_s: float) -> list[Window]:
    taken = []
    for opens, closes in windows:
        if need_s > 1e-9:
            taken.append((opens, min(closes, opens + need_s)))
        need_s -= closes - opens
    return taken


def _total_s(windows: list[Window]) -> float:
    return sum(closes - opens for opens, closes in windows)


def _miss_m(stop: Stop, t_s: Array, offsets: Any, due: Window) -> float:
    line = np.interp(np.linspace(due[0] - _OVERDUE_S, due[1] + _OVERDUE_S, 200), t_s, offsets)
    return max(float(abs(line).min()) - stop.reach_m, 0.0)


def serve(
    stops: Sequence[Stop], needs_s: list[float], due: list[Window], t_s: Array, at: Any, inset_m: float
) -> list[Service]:
    """Each stop in turn takes the first free time of the pass on which it is due, and then any that is left over."""
    offsets = [at - complex(*stop.centre_m) - complex(*stop.drift_mps) * t_s for stop in stops]
    heard = []
    on_time = []
    given = []
    taken = list[Window]()
    for stop, offset, need_s, (first_s, last_s) in zip(stops, offsets, needs_s, due, strict=True):
        passes = _within(t_s, offset, stop.reach_m - min(inset_m, 0.2 * stop.reach_m))
        nulls = _within(t_s, offset, stop.null_m + inset_m) if stop.null_m and stop.talk_s else []
        heard.append(_without(passes, nulls))
        on_time.append(
            _without([(a, b) for a, b in passes if a <= last_s + _OVERDUE_S and b >= first_s - _OVERDUE_S], nulls)
        )
        timely = [(a, min(b, last_s + _OVERDUE_S)) for a, b in on_time[-1] if a < last_s + _OVERDUE_S]
        given.append(_first(_without(timely, taken) if stop.talk_s else heard[-1], need_s))
        taken += given[-1] if stop.talk_s else []
    for k, stop in enumerate(stops):
        for windows in (on_time[k], heard[k]) if stop.talk_s else ():
            if (short_s := needs_s[k] - _total_s(given[k])) > 1e-9:
                more = _first(_without(windows, taken), short_s)
                given[k], taken = sorted(given[k] + more), taken + more
    return [
        Service(
            windows,
            max(need_s - _total_s(windows) - 1e-6, 0.0),
            _total_s(_without([(max(a, first_s - _OVERDUE_S), min(b, last_s + _OVERDUE_S)) for a, b in near], taken)),
            0.0 if near else _miss_m(stop, t_s, offset, (first_s, last_s)),
        )
        for stop, offset, need_s, windows, near, (first_s, last_s) in zip(
            stops, offsets, needs_s, given, on_time, due, strict=True
        )
    ]
