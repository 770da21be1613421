"""What a mission does over land, in figures and warnings: by its terrain, or else by the coastline."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from mission_core.mission.ground_clearance import along, return_starts_m, returns_clear, shadow_m
from mission_core.mission.mission import Job, Mission
from mission_core.models.quantities import Array, Mask
from planner_offline import coast
from planner_offline.checks.feasibility import named
from planner_offline.exports.geometry import path_m
from planner_offline.land import LAUNCH_AREA_M, is_clear_of_launch, launch_lines

_STEP_M = 20.0
_LEAST_CROSSING_M = 50.0
_FURTHEST_LAUNCH_M = 1000.0  # inland, from which the way to the water draws no warning
_HIDDEN = 0.05  # of a buoy's air time
_RETURN_HEIGHTS_M = np.arange(10, 2000, 10)  # above the flight


@dataclass(frozen=True)
class OverLand:
    """Of the path, away from take-off and landing. A figure is None where nothing tells it."""

    length_m: float | None
    clearance_m: float | None
    dangers: list[str]  # the aircraft may meet the ground
    notes: list[str]


def _place(job: Job, point_m: Any) -> str:
    return "{:.4f}, {:.4f}".format(*job.origin.to_geodetic(*point_m))


def _steps(mission: Mission) -> tuple[Array, Array]:
    """Points of the path, and the length of flight that each stands for, with its laps."""
    points, lengths = [], []
    for segment in mission.segments:
        points.append(along([path_m(segment.track)], _STEP_M))
        lengths.append(segment.laps * np.linalg.norm(np.diff(points[-1], axis=0, prepend=points[-1][:1]), axis=1))
    return np.vstack(points), np.concatenate(lengths)


def _crossing(job: Job, points_m: Array, lengths_m: Array, is_dry: Mask) -> str | None:
    if (length_m := lengths_m @ is_dry) < _LEAST_CROSSING_M:
        return None
    return f"the path crosses about {length_m / 1e3:.1f} km of land, first at {_place(job, points_m[is_dry.argmax()])}"


def _by_the_coast(mission: Mission, points_m: Array, lengths_m: Array) -> OverLand:
    """Land counts from as far inside the coastline as that is usually out."""
    job, home = mission.job, shapely.Point(mission.job.home_m)
    box_m = shapely.MultiPoint([*points_m, job.home_m]).envelope.buffer(_FURTHEST_LAUNCH_M).bounds
    if (land := coast.land_m(job.origin, box_m)) is None:
        return OverLand(None, None, [], [])
    ashore_m = min(home.distance(land.boundary), _FURTHEST_LAUNCH_M) if land.contains(home) else 0.0
    launch = shapely.union_all([launch_lines(job).buffer(LAUNCH_AREA_M), home.buffer(1.5 * ashore_m + LAUNCH_AREA_M)])
    inland = land.buffer(-coast.SHORE_ERROR_M).difference(launch)
    shapely.prepare(inland)
    fix = 'give the scenario its terrain, or set flight.over_land = "avoid"'
    is_dry, dangers = shapely.contains_xy(inland, *points_m.T), []
    if crossing := _crossing(job, points_m, lengths_m, is_dry):
        fix = "give the scenario its terrain, or launch nearer the water" if job.ground.keeps_over_water else fix
        dangers.append(f"{crossing}; heights are above home and take no account of terrain, so {fix}")
    elif not job.ground.keeps_over_water:
        starts_m = return_starts_m(mission)
        is_over = inland.intersects(shapely.shortest_line(shapely.points(starts_m), home))
        if is_over.any():
            dangers.append(
                f"the way straight home crosses land from {is_over.mean():.0%} of the path, first from "
                f"{_place(job, starts_m[is_over.argmax()])}; a failsafe would take it, so {fix}"
            )
    return OverLand(float(lengths_m @ is_dry), None, dangers, [])


def _hidden_buoys(mission: Mission) -> Iterator[str]:
    job = mission.job
    for buoy in (buoy for buoy in job.buoys if buoy.sight_m is not None):
        served_s = hidden_s = 0.0
        for segment in (segment for segment in mission.segments if buoy.id in segment.track.buoy_ids):
            track = segment.track
            given_s = segment.laps * track.share[:, track.buoy_ids.index(buoy.id)] * np.diff(track.t_s)
            offsets_m = track.dense()[0][given_s > 0, 8] - (buoy.east_m, buoy.north_m)
            out_m = np.maximum(np.linalg.norm(offsets_m, axis=1), 1.0)
            seen_m = shadow_m(job, (buoy.east_m, buoy.north_m), offsets_m / out_m[:, None], out_m.max(initial=0))
            served_s += given_s.sum()
            hidden_s += given_s[given_s > 0] @ (out_m > seen_m)
        if hidden_s > _HIDDEN * served_s:
            yield (
                f"the ground hides {named(buoy)} for {hidden_s / served_s:.0%} of its air time, so its visit will "
                "take longer than planned; fly higher if you may"
            )


def _by_the_terrain(mission: Mission, points_m: Array, lengths_m: Array) -> OverLand:
    job, terrain = mission.job, mission.job.ground.terrain
    assert terrain
    ground_m = terrain.height_m(points_m)
    is_away = is_clear_of_launch(job, points_m)
    is_dry = is_away & (ground_m > job.water_m)
    clearance_m = job.elevation_m + job.altitude_m - float(ground_m[is_away].max(initial=job.water_m))
    is_known = math.isfinite(clearance_m)
    notes = list(_hidden_buoys(mission))
    if not job.ground.keeps_over_water and (crossing := _crossing(job, points_m, lengths_m, is_dry)):
        notes.append(crossing + f", and at least {clearance_m:.0f} m above it" * is_known)
    return OverLand(float(lengths_m @ is_dry), clearance_m if is_known else None, [], notes)


def _straight_returns(mission: Mission) -> Iterator[str]:
    """Whether the autopilot alone gets home clear of the land that the plan keeps off."""
    job = mission.job
    starts_m = return_starts_m(mission)
    if not (is_clear := returns_clear(job, starts_m, job.home_m, job.altitude_m)).all():
        starts_m = starts_m[~is_clear]
        heights_m = job.altitude_m + _RETURN_HEIGHTS_M if job.ground.terrain else ()
        least_m = next((each for each in heights_m if returns_clear(job, starts_m, job.home_m, each).all()), None)
        why = "none fits in airframe.mission_items" if job.ground.has_return_path else "flight.return_path is false"
        yield (
            f"a failsafe at {_place(job, starts_m[0])} would fly straight home into the land, and there is no return "
            f"path, as {why}; `check` refuses the mission without "
            f"{f'RTL_ALTITUDE {least_m:.0f} or ' if least_m else ''}rally points that keep every return clear"
        )


@lru_cache(maxsize=4)
def over_land(mission: Mission) -> OverLand:
    job = mission.job
    found = (_by_the_terrain if job.ground.terrain else _by_the_coast)(mission, *_steps(mission))
    if job.ground.closes_airspace and not mission.return_paths:
        found.dangers.extend(_straight_returns(mission))
    return found
