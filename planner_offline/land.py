"""Land as airspace: what the flight may not cross becomes zones of the job's fence, which everything else obeys.

High ground is given the room of a turn about, as a failsafe may turn the aircraft towards it at any moment.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from msgspec.structs import replace

from mission_core.geo.airspace import Airspace, Polygon
from mission_core.mission.ground_clearance import CLIMB_GRADIENT, TAKEOFF_HEIGHT_M, clearance_asked_m, shadow_m
from mission_core.mission.mission import Buoy, Item, Job
from mission_core.mission.overheads import place_m
from mission_core.mission.waypoints import landing_entry
from mission_core.models.quantities import GRAVITY_MPS2, Array, Mask
from planner_offline.coast import SHORE_ERROR_M, Box

if TYPE_CHECKING:
    from planner_offline.readers.terrain import Heights

LAUNCH_AREA_M = 300.0  # about home and the operator's take-off and landing, land is flown over

_LEAST_AROUND_M, _AROUND = 5000.0, 0.3  # of the job's own size: room for detours
_PAD_M = 60.0  # about home, open whatever the terrain says: its cells are too coarse to judge a launch
_LEAST_BANK_DEG = 30.0  # of the autopilot's own turns
_NARROWEST_M = 25.0  # of a channel's half width, beyond the margin
_TOLERANCE_M = 25.0
_MOST_CORNERS, _MOST_HOLES = 600, 60
_NEAR_M, _COARSER = 1000.0, 8.0  # further than this from the job, the land's outline is this much rougher
_OVER_TERRAIN_M, _OVER_UNKNOWN_M = 5000.0, 1500.0  # the longest way from the launch to the water
_ABOVE_SEA_FRAMES = (0, 5)
_BEARINGS = np.exp(1j * np.radians(np.arange(0, 360, 3))).view(float).reshape(-1, 2)


def _own_places_m(job: Job, items: tuple[Item, ...]) -> list[tuple[float, float]]:
    return [place for item in items if (place := place_m(job, item))]


def launch_lines(job: Job) -> Any:
    """Where the aircraft is low on purpose: home, the route's end, and the operator's take-off and landing."""
    ends = [job.home_m, *([job.route.end_m] if job.route else ())]
    ways = [job.home_m, *_own_places_m(job, job.takeoff_items)], _own_places_m(job, job.landing_items)
    lines = [shapely.LineString(way) for way in ways if len(set(way)) > 1]
    return shapely.union_all([*shapely.points([*ends, *ways[1]]), *lines])


def is_clear_of_launch(job: Job, points_m: Array) -> Mask:
    """Which points are far enough from the take-off and the landing for the whole ground clearance to be asked."""
    away_m = max(job.ground.clearance_m / CLIMB_GRADIENT, LAUNCH_AREA_M)
    return ~shapely.dwithin(launch_lines(job), shapely.points(points_m), away_m)


def places_m(job: Job) -> Array:
    return np.vstack([shapely.get_coordinates(launch_lines(job)), job.buoys_m])


def box_around(job: Job) -> Box:
    """With room for detours, and for a search around each buoy."""
    low, high = places_m(job).min(0), places_m(job).max(0)
    range_m = min(job.link.useful_m, _LEAST_AROUND_M)
    search_m = max(buoy.watch_radius_m + (buoy.search_m or 2 * range_m) for buoy in job.buoys) + range_m
    around_m = max(_LEAST_AROUND_M, _AROUND * (high - low).max(), search_m)
    (west, south), (east, north) = np.floor(low - around_m).tolist(), np.ceil(high + around_m).tolist()
    return west, south, east, north


def lowest_altitude_m(job: Job) -> float:
    """Above home. The last leg home descends evenly to a landing that begins lower than the flight."""
    if (entry := landing_entry(job)) is None:
        return job.altitude_m
    return min(job.altitude_m, entry.altitude_m - job.elevation_m * (entry.frame in _ABOVE_SEA_FRAMES))


def highest_crossed_m(job: Job) -> float:
    return job.elevation_m + lowest_altitude_m(job) - job.ground.clearance_m


def _turning_room_m(job: Job) -> float:
    frame = job.airframe
    accel_mps2 = max(frame.accel_max_mps2, GRAVITY_MPS2 * math.tan(math.radians(_LEAST_BANK_DEG)))
    speed_mps = min(max(frame.endurance_mps, frame.airspeed_min_mps), frame.airspeed_max_mps)
    return max(2 * speed_mps**2 / accel_mps2, SHORE_ERROR_M)


def area_of(cells: Any, corner_m: tuple[float, float], cell_m: float) -> Any:
    """The true cells of a grid whose rows run from the south, as a shapely geometry."""
    edges = np.diff(cells.astype(np.int8), axis=1, prepend=0, append=0)
    (rows, firsts), lasts = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
    area = shapely.union_all(shapely.box(firsts, rows, lasts, rows + 1)).simplify(0)
    return shapely.transform(area, lambda points: corner_m + cell_m * points)


def _way_to_water(job: Job, water: Any) -> Any:
    """From the launch, by the shortest way, to the nearest water with a buoy in it. A pond by the launch is not it."""
    launch, parts = launch_lines(job), shapely.get_parts(water.buffer(-job.fence.margin_m - _NARROWEST_M, quad_segs=2))
    if not len(parts := parts[~shapely.is_empty(parts)]):
        return launch
    with_buoys = parts[np.unique(shapely.STRtree(parts).nearest(shapely.points(job.buoys_m)))]
    ways = shapely.shortest_line(shapely.get_parts(launch), min(with_buoys, key=launch.distance))
    lengths_m, most_m = shapely.length(ways), _OVER_TERRAIN_M if job.ground.terrain else _OVER_UNKNOWN_M
    return shapely.union_all([launch, *ways[(lengths_m > 0) & (lengths_m < most_m)]])


def _open_air(job: Job, box: Any, closed: Any, tolerance_m: float) -> Any:
    """What can be reached from home, with few corners. It errs towards the closed."""
    narrowest_m = job.fence.margin_m + _NARROWEST_M

    def shrunk(area: Any, by_m: float) -> Any:
        opened = area.buffer(-by_m - narrowest_m, quad_segs=3).buffer(narrowest_m, quad_segs=3)
        return opened.simplify(by_m)

    air, near = box.difference(closed), shapely.MultiPoint(places_m(job)).convex_hull.buffer(_NEAR_M, quad_segs=2)
    fine = shrunk(air.intersection(near.buffer(_NEAR_M, quad_segs=2)), tolerance_m)
    launch = air.intersection(launch_lines(job).buffer(LAUNCH_AREA_M, quad_segs=3))
    rough = shrunk(air, _COARSER * tolerance_m).difference(near)
    parts = shapely.get_parts(shapely.union_all([fine, rough, launch]).simplify(1.0))
    return min(parts, key=shapely.Point(job.home_m).distance, default=shapely.Polygon())


def zone_of(ring: Any) -> Polygon:
    return Polygon(tuple(map(tuple, shapely.get_coordinates(ring)[:-1].round(1).tolist())))


def _with_closed(job: Job, box_m: Box, high: Any, low: Any) -> Job:
    """`high` is never crossed. `low` and the room to turn are, from the launch to the water."""
    box = shapely.box(*box_m)
    avoided = shapely.union_all([high.buffer(_turning_room_m(job), quad_segs=3), low])
    if not avoided.intersects(Airspace(job.fence).allowed.intersection(box)):
        return job
    corridor = _way_to_water(job, box.difference(avoided)).buffer(LAUNCH_AREA_M, quad_segs=3)
    pad = shapely.Point(job.home_m).buffer(_PAD_M, quad_segs=2)
    closed = shapely.union_all([avoided.difference(corridor), high.difference(pad)])
    return _fenced(job, box, closed)


def _fenced(job: Job, box: Any, closed: Any) -> Job:
    tolerance_m = _TOLERANCE_M
    while True:
        air = _open_air(job, box, closed, tolerance_m)
        if shapely.get_num_coordinates(air) <= _MOST_CORNERS and len(air.interiors) <= _MOST_HOLES:
            break
        tolerance_m *= 1.5
    fence = replace(
        job.fence,
        keep_in=(*job.fence.keep_in, zone_of(air.exterior)),
        keep_out=(*job.fence.keep_out, *map(zone_of, air.interiors)),
    )
    return replace(job, fence=fence, ground=replace(job.ground, closes_airspace=True))


def closed_by_coast(job: Job, shore: Any, box_m: Box) -> Job:
    """Any land may be a cliff, but for that under the way from the launch to the water."""
    shore = shore.simplify(_TOLERANCE_M / 2).buffer(_turning_room_m(job), quad_segs=3)
    return _with_closed(job, box_m, shapely.Polygon(), shore)


def closed_by_terrain(job: Job, heights: "Heights", ground_m: Array) -> Job:
    """`ground_m` is infinite where unknown. Near the launch the aircraft is still climbing, and asks less clearance."""
    from_launch_m = np.full(ground_m.shape, np.inf)
    east, north = np.broadcast_arrays(*heights.centres_m())
    launch, climb_m = launch_lines(job), max(job.altitude_m, job.ground.clearance_m) / CLIMB_GRADIENT
    is_near = shapely.contains_xy(launch.buffer(climb_m), east, north) & (ground_m > job.water_m)
    from_launch_m[is_near] = shapely.distance(launch, shapely.points(east[is_near], north[is_near]))
    altitude_m = np.minimum(TAKEOFF_HEIGHT_M + CLIMB_GRADIENT * from_launch_m, lowest_altitude_m(job))
    is_land = ground_m > job.water_m
    is_high = is_land & (ground_m > job.elevation_m + altitude_m - clearance_asked_m(job, from_launch_m))
    high, low = (
        area_of(cells, heights.corner_m, heights.cell_m).simplify(heights.cell_m / 2)
        for cells in (is_high, is_land & job.ground.keeps_over_water)
    )
    (west, south), (rows, columns) = heights.corner_m, ground_m.shape
    return _with_closed(job, (west, south, west + columns * heights.cell_m, south + rows * heights.cell_m), high, low)


def with_sight(job: Job) -> Job:
    """Each buoy with the distance to the nearest place that the aircraft could be, and the ground hides it from."""
    airspace, reach_m = Airspace(job.fence), job.link.useful_m
    out_m, turn_m = np.linspace(0, reach_m, 100), _turning_room_m(job)

    def sighted(buoy: Buoy) -> Buoy:
        place = np.array([buoy.east_m, buoy.north_m])
        is_hidden = out_m > shadow_m(job, place, _BEARINGS, reach_m)[:, None]
        points_m = (place + out_m[:, None] * _BEARINGS[:, None])[is_hidden]
        if not len(points_m := points_m[shapely.contains_xy(airspace.allowed, *points_m.T)]):
            return buoy
        sight_m = float(np.linalg.norm(points_m - place, axis=1).min()) - out_m[1]
        # A visit needs room to circle. If that is partly hidden, the plan's warnings say so.
        least_m = math.dist(airspace.room_for(place, turn_m / 2) or place, place) + turn_m + job.link.ring.null_m
        return replace(buoy, sight_m=float(round(max(sight_m, least_m))))

    return replace(job, buoys=tuple(map(sighted, job.buoys)))
