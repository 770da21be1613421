"""Choosing, among the laps that a mission carries, the one for the wind that is really blowing."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mission_core.geo.airspace import Airspace
from mission_core.mission.track import Track
from mission_core.models.quantities import Point
from onboard.control.course import wrap
from onboard.estimate.wind import KNOWN_MPS
from onboard.route.itinerary import Itinerary, Stage

_WORTH_CHANGING_MPS = 0.6  # nearer the true wind; the join itself costs energy


class _Choice(NamedTuple):
    miss_mps: float
    wind_mps: Point
    track: Track
    angle_rad: float


def _miss_mps(planned_mps: Point, wind_mps: Point) -> float:
    """Too little wind counts double: a lap that leans on the wind to turn is then too tight."""
    return math.dist(planned_mps, wind_mps) + max(math.hypot(*planned_mps) - math.hypot(*wind_mps), 0.0)


def _rotation(angle_rad: float) -> np.ndarray:
    return np.array([[math.cos(angle_rad), math.sin(angle_rad)], [-math.sin(angle_rad), math.cos(angle_rad)]])


def better_lap(
    route: Itinerary, airspace: Airspace, segment: int, flying: Stage, wind_mps: Point, wind_std_mps: float
) -> Stage | None:
    """A lap for a wind clearly nearer this one than the lap being flown, and inside the fence."""
    to_beat_mps = _miss_mps(flying.course.wind_mps, wind_mps) - _WORTH_CHANGING_MPS - wind_std_mps
    if to_beat_mps <= 0 or wind_std_mps > KNOWN_MPS:
        return None
    own = route.stages[segment]
    served = route.job.buoys_m[own.bits >= 0.02 * own.bits.sum()]
    pivot_m = served[0] if len(served) == 1 else None  # a lap over one buoy serves it as well in any direction
    laps = [
        (own.course.wind_mps, own.track),
        *((lap.wind_mps, lap.track) for lap in route.segments[segment].alternates),
    ]
    choices = []
    for (east, north), track in laps:
        choices.append(_Choice(_miss_mps((east, north), wind_mps), (east, north), track, 0.0))
        if pivot_m is not None and (east or north):
            angle = wrap(math.atan2(wind_mps[1], wind_mps[0]) - math.atan2(north, east))
            turned = tuple((np.array([east, north]) @ _rotation(angle)).tolist())
            choices.append(_Choice(_miss_mps(turned, wind_mps), turned, track, angle))
    for miss_mps, wind, track, angle in sorted(choices, key=lambda choice: choice.miss_mps):
        if miss_mps >= to_beat_mps:
            break
        if track is own.track and not angle:
            return own
        if angle and pivot_m is not None:
            turn = _rotation(angle)
            track = replace(
                track, position_m=(track.position_m - pivot_m) @ turn + pivot_m, air_mps=track.air_mps @ turn
            )
        if airspace.is_clear(track.position_m, 0.9 * route.job.fence.margin_m):
            return Stage(route.job, track, wind, True, route.reach)
    return None
