"""Visits corrected by what a path through them really brings on the link's curve.

The convex program knows only discs and times in them. A visit that can spare some air time first gets shorter, and then
turns further out on the shoulder. One that lacks some does the reverse.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mission_core.models.link import TOUCH_S
from mission_core.tour.instance import Stop, Tour, TourInstance

_OUT_PER_M, _IN_PER_M = 0.6, 0.8  # of the metres flown in the air time concerned, by which a turning point moves


class Depths(NamedTuple):
    """Level distances from a buoy."""

    ring_m: float  # within which it sends at the full rate
    widest_m: float  # at which a visit may turn


def _shortened(stop: Stop, depths: Depths, seconds: float, cruise_mps: float) -> Stop:
    talk_s = max(stop.talk_s - seconds, TOUCH_S)
    out_m = _OUT_PER_M * cruise_mps * (seconds - stop.talk_s + talk_s)
    return stop._replace(talk_s=talk_s, reach_m=max(min(stop.reach_m + out_m, depths.widest_m), stop.reach_m))


def _lengthened(stop: Stop, depths: Depths, seconds: float, cruise_mps: float) -> Stop:
    in_m = min(_IN_PER_M * cruise_mps * seconds, max(stop.reach_m - depths.ring_m, 0.0))
    return stop._replace(reach_m=stop.reach_m - in_m, talk_s=stop.talk_s + seconds - in_m / _IN_PER_M / cruise_mps)


def corrected(
    instance: TourInstance, tour: Tour, depths: Mapping[int, Depths], over_s: Mapping[int, float]
) -> TourInstance | None:
    """`over_s` has, by stop, what a path along this tour brings beyond the need. None if nothing would change."""
    stops, cruise_mps = list(instance.stops), instance.airframe.endurance_mps
    for visit, i in enumerate(tour.order):
        stop, ends, seconds = stops[i], slice(2 * visit + 1, 2 * visit + 3), float(over_s.get(i, 0.0))
        if seconds > 0:
            stops[i] = _shortened(stop, depths[i], seconds, cruise_mps)
        elif seconds < 0:  # a visit that had room or time to spare must first use that up
            enters_s, leaves_s = tour.times_s[ends].tolist()
            centre_m = np.add(stop.centre_m, np.multiply(stop.drift_mps, enters_s))
            reach_m = min(stop.reach_m, max(math.dist(tour.points_m[ends].mean(0), centre_m), depths[i].ring_m))
            talk_s = stop.talk_s if stop.reach_m > depths[i].ring_m + 1 else max(stop.talk_s, leaves_s - enters_s)
            stops[i] = _lengthened(stop._replace(reach_m=reach_m, talk_s=talk_s), depths[i], -seconds, cruise_mps)
    return None if tuple(stops) == instance.stops else replace(instance, stops=tuple(stops))
