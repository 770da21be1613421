"""Where the ground station will not hear the aircraft: beyond its range, under the horizon, or behind the terrain."""

import math
from typing import NamedTuple

import numpy as np

from buoyhawk.report.planned import Planned
from mission_core.geo.airspace import Circle
from mission_core.mission.mission import Job
from mission_core.models.quantities import Array, Mask
from planner_offline.exports.geometry import outline_m
from planner_offline.land import LAUNCH_AREA_M

ANTENNA_M = 2.0  # above home

_RADIO_EARTH_M = 4 / 3 * 6.371e6  # its radius, as the air bends radio waves
_MOST_MOMENTS = 4000
_MOST_PROFILE_POINTS = 400


class Silence(NamedTuple):
    start_s: float
    end_s: float
    cause: str
    path_m: Array


def _behind_terrain(job: Job, station_m: Array, points_m: Array) -> Mask:
    """Ground of unknown height is taken to hide. That by the station is not, as a cell has only its highest point."""
    if (terrain := job.ground.terrain) is None:
        return np.zeros(len(points_m), bool)
    offsets_m = points_m - station_m
    distance_m = np.hypot(*offsets_m.T)[:, None]
    count = min(math.ceil(distance_m.max() / terrain.cell_m) + 2, _MOST_PROFILE_POINTS)
    part = np.linspace(0, 1, count)
    ground_m = terrain.height_m(station_m[:, None] + part[:, None] * offsets_m[:, None])
    bulge_m = distance_m**2 * part * (1 - part) / (2 * _RADIO_EARTH_M)
    sight_m = job.elevation_m + ANTENNA_M + part * (job.altitude_m - ANTENNA_M)
    counts = (ground_m > job.water_m) & (part * distance_m > LAUNCH_AREA_M)
    return np.asarray((counts & (ground_m + bulge_m > sight_m)).any(1))


def ring_m(range_m: float, job: Job) -> Array:
    """Where the range ends, at the flight's height."""
    east_m, north_m = job.home_m
    return outline_m(Circle(east_m, north_m, math.sqrt(max(range_m**2 - job.altitude_m**2, 1.0))))


def silences(plan: Planned, range_m: float) -> list[Silence]:
    """Along the planned path, for a station at home."""
    job = plan.mission.job
    times_s = np.linspace(0, plan.duration_s, min(math.ceil(plan.duration_s) + 1, _MOST_MOMENTS))
    points_m = plan.motion(times_s)[0]
    station_m = job.home_m + np.outer(times_s, job.home_mps)
    distance_m = np.hypot(*(points_m - station_m).T)
    heights_m = max(job.elevation_m - job.water_m, 0) + ANTENNA_M, job.height_m
    causes = {
        "out of range": np.hypot(distance_m, job.altitude_m) > range_m,
        "under the horizon": distance_m > sum(math.sqrt(2 * _RADIO_EARTH_M * height_m) for height_m in heights_m),
        "behind the terrain": _behind_terrain(job, station_m, points_m),
    }
    is_lost = np.any(list(causes.values()), axis=0)
    found = []
    for first, stop in np.flatnonzero(np.diff(is_lost, prepend=False, append=False)).reshape(-1, 2):
        cause = " and ".join(name for name, holds in causes.items() if holds[first:stop].any())
        last = min(stop, len(times_s) - 1)
        found.append(Silence(float(times_s[first]), float(times_s[last]), cause, points_m[first : last + 1]))
    return found
