"""Choosing the points of a track that become waypoints."""

import math
from typing import NamedTuple

import numpy as np

from mission_core.geo.airspace import Airspace
from mission_core.mission.track import Track
from mission_core.models.quantities import Array

_SAMPLE_S = 0.25
_SHORTEST_SAMPLES, _LONGEST_SAMPLES = 4, 480
_MARGIN_GIVEN_M = 1.0  # of the fence margin, to a chord that cuts inside a curve
# ArduPlane steers for a point on its leg 0.75 x NAVL1_PERIOD / pi seconds ahead. If it takes the next waypoint just as
# that point reaches this one, the point never jumps, and the bank does not pulse. This suits NAVL1_PERIOD 10.
ACCEPT_EARLY_S = 2.4


class Detail(NamedTuple):
    """The most that the path may turn, and stray from the chord, between two waypoints."""

    turn_deg: float
    sag_m: float


class Thinned(NamedTuple):
    times_s: Array  # the first is where the path begins, and is no waypoint
    points_m: Array
    accept_m: Array  # for each but the first


def _sag_m(points_m: Array) -> float:
    chord, offsets = points_m[-1] - points_m[0], points_m - points_m[0]
    along = np.clip(offsets @ chord / max(chord @ chord, 1e-9), 0, 1)
    return float(np.linalg.norm(offsets - along[:, None] * chord, axis=1).max())


def thin(
    track: Track, wind_mps: Array, detail: Detail, airspace: Airspace, from_s: float = 0.0, most: float = math.inf
) -> Thinned:
    """Waypoints from a time to the end, or the first `most` of them; closer together by a fence."""
    until_s = min(track.duration_s, from_s + most * _LONGEST_SAMPLES * _SAMPLE_S)
    count = max(2, round((until_s - from_s) / _SAMPLE_S))
    times = np.linspace(from_s, until_s, count + 1)
    points, air = track.at(times)
    heading = np.unwrap(np.arctan2(air[:, 1], air[:, 0]))
    turned_deg = np.degrees(np.abs(np.diff(heading, prepend=heading[0]))).cumsum()
    chosen = [0]
    while (start := chosen[-1]) < count and len(chosen) <= most:
        end = min(start + _SHORTEST_SAMPLES, count)
        furthest = int(np.searchsorted(turned_deg, turned_deg[start] + detail.turn_deg))
        furthest = min(furthest, start + _LONGEST_SAMPLES, count)
        while end < furthest:
            middle = (end + furthest + 1) // 2
            end, furthest = (
                (middle, furthest) if _sag_m(points[start : middle + 1]) <= detail.sag_m else (end, middle - 1)
            )
        if count - end < _SHORTEST_SAMPLES // 2:
            end = count
        if airspace.fence:
            kept_m = min(airspace.clearance_m(points[start : end + 1]).min(), airspace.fence.margin_m) - _MARGIN_GIVEN_M
            while end > start + 1 and not airspace.is_clear(points[[start, end]], kept_m):
                end = start + max(1, (end - start) * 3 // 4)
        chosen.append(end)
    ground_speed = np.linalg.norm(track.ground_at(times[chosen[1:]], wind_mps), axis=1)
    return Thinned(times[chosen], points[chosen], np.clip((ground_speed * ACCEPT_EARLY_S).round(), 1, 255))
