"""What holds a planned flight when the daemon does not: a fence that the autopilot can store, and its return paths."""

import dataclasses

import numpy as np
import shapely
from msgspec.structs import replace

from mission_core.errors import FellShort
from mission_core.geo.airspace import Airspace
from mission_core.mission.fence_items import fence_room, fits_the_board
from mission_core.mission.ground_clearance import along, return_starts_m, returns_clear
from mission_core.mission.mission import Mission
from mission_core.mission.overheads import landing_start_m
from mission_core.mission.waypoints import flight_plan, items_to_spare
from mission_core.models.quantities import Array
from planner_offline.board_fence import fitted_fence
from planner_offline.exports.geometry import path_m
from planner_offline.land import launch_lines
from planner_offline.return_paths import return_paths

_WAYS_HOME, _LEAST_APART_M = 60, 300.0
_MOST_RETURN_ITEMS = 150
_LAUNCH_ROOM_M = 150.0  # for the circle of a return


def flown_m(mission: Mission) -> list[Array]:
    """Every line that the mission's own items may take the aircraft along."""
    return [*(path_m(segment.track) for segment in mission.segments), *flight_plan(mission).polylines_m]


def _kept_open_m(mission: Mission) -> list[Array]:
    """The flight, its launch and its other laps, and the ways home on which its battery was judged."""
    job, lines_m = mission.job, [path_m(segment.track) for segment in mission.segments]
    airspace, launch = Airspace(job.fence), launch_lines(job)
    points_m = along(lines_m, _LEAST_APART_M)
    starts_m = [*points_m[:: len(points_m) // _WAYS_HOME + 1], points_m[-1], job.home_m]
    ways_m = [airspace.way(start_m, landing_start_m(job)) for start_m in starts_m]
    ways_m += [airspace.way(start_m, points_m[0]) for start_m in shapely.get_coordinates(launch)]
    room = launch.buffer(_LAUNCH_ROOM_M, quad_segs=2).boundary
    room = room.intersection(airspace.allowed.intersection(launch.buffer(1e3)).buffer(-2 * job.fence.margin_m))
    parts = [part for part in shapely.get_parts([launch, room]) if part.length > 0]
    return [
        *lines_m,
        *(path_m(lap.track) for segment in mission.segments for lap in segment.alternates),
        *(way for way in ways_m if way is not None and np.ptp(way, axis=0).any()),
        *map(shapely.get_coordinates, parts),
    ]


def with_backstops(mission: Mission) -> Mission:
    """As it is, where that cannot be done: the mission's warnings then say why it cannot be uploaded or flown."""
    job = mission.job
    mission = dataclasses.replace(mission, return_paths=()) if mission.return_paths else mission
    try:
        if not fits_the_board(job) and (fence := fitted_fence(job, _kept_open_m(mission), fence_room(job))):
            fitted = dataclasses.replace(mission, job=replace(job, fence=fence))
            flight_plan(fitted)
            mission = fitted
        if job.ground.closes_airspace and job.ground.has_return_path:
            items = min(items_to_spare(mission), _MOST_RETURN_ITEMS)
            paths = return_paths(Airspace(mission.job.fence), flown_m(mission), landing_start_m(job), items)
            return dataclasses.replace(mission, return_paths=paths)
    except FellShort:
        pass
    return mission


def lacks_backstops(mission: Mission) -> bool:
    """By land, and for want of room on the autopilot, which a shorter sortie may leave."""
    job = mission.job
    if not job.ground.closes_airspace:
        return False
    needs_paths = job.ground.has_return_path and not mission.return_paths
    return not fits_the_board(job) or (
        needs_paths and not returns_clear(job, return_starts_m(mission), job.home_m, job.altitude_m).all()
    )
