"""How high the aircraft passes over the ground, on its path and on the autopilot's own straight returns."""

from typing import Any

import numpy as np
import shapely

from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job, Mission
from mission_core.models.quantities import Array, Mask

CLIMB_GRADIENT = 0.1  # after take-off
TAKEOFF_HEIGHT_M = 30.0

_RETURN_GRADIENT = 0.05  # on a spent battery, with the wind behind
_OWN_CELLS = 1.5  # about a launch or a buoy, whose cell may hold the hillside beside it
_ANTENNA_M = 1.0
_RETURN_STEP_M, _MOST_RETURNS = 100.0, 400


def clearance_asked_m(job: Job, from_launch_m: Any) -> Array:
    """It grows from nothing at the take-off and the landing."""
    return np.minimum(CLIMB_GRADIENT * np.asarray(from_launch_m), job.ground.clearance_m)


def along(lines_m: Any, step_m: float) -> Array:
    """Points of these polylines, no further apart than this."""
    lines = [shapely.LineString(line) for line in lines_m if np.ptp(line, axis=0).any()]
    thinned = shapely.simplify(lines, step_m / 8, preserve_topology=False)
    return shapely.get_coordinates(shapely.segmentize(thinned, step_m))


def return_starts_m(mission: Mission) -> Array:
    points_m = along([segment.track.dense()[0].reshape(-1, 2) for segment in mission.segments], _RETURN_STEP_M)
    return points_m[:: len(points_m) // _MOST_RETURNS + 1]


def returns_clear(job: Job, starts_m: Array, goals_m: Any, heights_m: Any) -> Mask:
    """Which straight returns clear the ground. Each begins at the flight's height, and ends at its own above home.

    ArduPlane climbs to that height at once, and descends to it evenly over the whole way.
    """
    goals_m, terrain = np.broadcast_to(goals_m, starts_m.shape), job.ground.terrain
    if terrain is None:
        return shapely.covers(Airspace(job.fence).allowed, shapely.linestrings(np.stack([starts_m, goals_m], axis=1)))
    lengths_m = np.linalg.norm(goals_m - starts_m, axis=1)[:, None]
    part = np.linspace(0, 1, 2 + int(2 * lengths_m.max(initial=0) / terrain.cell_m))
    points_m = starts_m[:, None] + part[:, None] * (goals_m - starts_m)[:, None]
    rise_m = np.reshape(heights_m, (-1, 1)) - job.altitude_m
    risen_m = np.where(rise_m > 0, np.minimum(rise_m, _RETURN_GRADIENT * part * lengths_m), part * rise_m)
    ground_m, from_home_m = terrain.height_m(points_m), np.linalg.norm(points_m - job.home_m, axis=2)
    is_clear = job.elevation_m + job.altitude_m + risen_m - ground_m >= clearance_asked_m(job, from_home_m) - 1e-6
    return (is_clear | (ground_m <= job.water_m) | (from_home_m < _OWN_CELLS * terrain.cell_m)).all(1)


def shadow_m(job: Job, buoy_m: Any, directions: Array, reach_m: float) -> Array:
    """Along each of these unit vectors, the distance from a buoy past which the ground hides the aircraft from it."""
    if (terrain := job.ground.terrain) is None:
        return np.full(len(directions), np.inf)
    out_m = terrain.cell_m * np.arange(_OWN_CELLS, max(reach_m / terrain.cell_m, 2), 0.5)
    above_m = terrain.height_m(buoy_m + out_m[:, None] * directions[:, None]) - job.water_m - _ANTENNA_M
    beyond = np.divide(job.height_m, above_m, out=np.full_like(above_m, np.inf), where=above_m > 0)
    return (out_m * np.maximum(beyond, 1)).min(1)
