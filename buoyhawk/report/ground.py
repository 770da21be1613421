"""For the map: the terrain as bands of height, and the ways home round it."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely

from buoyhawk.report.axes import round_step
from mission_core.geo.airspace import Airspace
from mission_core.geo.terrain import Terrain
from mission_core.mission.mission import Job, Mission
from mission_core.mission.overheads import landing_start_m
from mission_core.models.quantities import Array
from planner_offline.land import area_of, highest_crossed_m

_MOST_CELLS = 400  # along a side
_MOST_POINTS = 6000  # of one band
_HIGHER_BANDS = 4
_WAYS_HOME = 12


class Band(NamedTuple):
    look: str
    label: str  # empty for one that the legend leaves out
    rings_m: list[Array]


def _rings_m(area: Any, tolerance_m: float) -> list[Array]:
    area = shapely.simplify(area, tolerance_m, preserve_topology=False)
    while shapely.get_num_coordinates(area) > _MOST_POINTS:
        tolerance_m *= 1.5
        area = shapely.simplify(area, tolerance_m, preserve_topology=False)
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(area))]


def terrain_bands(job: Job, terrain: Terrain) -> list[Band]:
    """To be laid one on another: the land, what is too high to cross, what is higher still, and what is unknown."""
    every = math.ceil(max(terrain.rows, terrain.columns) / _MOST_CELLS)
    heights_m, cell_m = terrain.heights_m[::every, ::every], every * terrain.cell_m
    is_known = np.isfinite(heights_m)
    limit_m, top_m = max(highest_crossed_m(job), job.water_m), heights_m[is_known].max(initial=job.water_m)
    step_m = round_step(max(top_m - limit_m, 100) / _HIGHER_BANDS)
    higher_m = np.arange(step_m * (limit_m // step_m + 1), top_m, step_m)
    layers = [
        ("land", "land", is_known & (heights_m > job.water_m)),
        ("high", f"over {limit_m:.0f} m, shaded each {step_m:g} m", is_known & (heights_m > limit_m)),
        *(("higher", "", is_known & (heights_m > each_m)) for each_m in higher_m),
        ("void", "height unknown", ~is_known),
    ]
    return [
        Band(look, label, _rings_m(area_of(cells, terrain.corner_m, cell_m), 0.8 * cell_m))
        for look, label, cells in layers
        if cells.any()
    ]


def ways_home_m(mission: Mission, paths_m: list[Array]) -> list[Array]:
    """Those by which the daemon would turn back, from points spread along the path."""
    airspace, goal_m = Airspace(mission.job.fence), landing_start_m(mission.job)
    along = (np.arange(_WAYS_HOME) + 0.5) / _WAYS_HOME
    starts = shapely.line_interpolate_point(shapely.LineString(np.vstack(paths_m)), along, normalized=True)
    return [way for start_m in shapely.get_coordinates(starts) if (way := airspace.way(start_m, goal_m)) is not None]
