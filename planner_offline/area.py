"""Sizing a mission's area from its path, and from how unsure the scenario is of each buoy's place."""

import dataclasses
import math
from typing import Any

import numpy as np
import shapely

from mission_core.geo.airspace import Airspace
from mission_core.geo.area import Area
from mission_core.mission.mission import Mission
from mission_core.mission.overheads import landing_start_m
from mission_core.models.quantities import Array
from planner_offline.exports.geometry import path_m
from planner_offline.land import launch_lines

_SIDES = 24  # at the most: few enough to copy onto a form
_LONGER, _LONGER_S = 2.0, 600.0  # how long a flight may last: times the plan's duration, and this besides
_REACTION_S = 3.0  # from a decision until the aircraft is banked
_ONE_BUOY = 0.02  # of a lap's air time; a buoy with less does not keep the lap from being turned


def _turning_room_m(mission: Mission) -> float:
    """The width of a turn about, begun downwind at the top airspeed."""
    airframe, wind = mission.job.airframe, mission.job.wind
    ground_mps = airframe.airspeed_max_mps + max(float(abs(mission.winds).max()), wind.speed_mps) + wind.mean_std_mps
    return ground_mps * (2 * airframe.airspeed_max_mps / airframe.accel_max_mps2 + _REACTION_S)


def _discs_m(mission: Mission) -> Array:
    """Rows of east, north and radius: all that the flight is meant to be able to reach."""
    job = mission.job
    longest_s = _LONGER * mission.duration_s + _LONGER_S
    times_s = np.add(mission.pricing.launch_window_s or (0.0, 0.0), (0.0, longest_s))
    tracks = [segment.track for segment in mission.segments]
    tracks += [lap.track for segment in mission.segments for lap in segment.alternates]
    airspace, start_m = Airspace(job.fence), mission.segments[0].track.position_m[0]
    ways_m = [airspace.way(end_m, start_m) for end_m in (job.home_m, landing_start_m(job))]
    points_m = np.vstack(
        [
            *map(path_m, tracks),
            *(way for way in ways_m if way is not None),
            shapely.get_coordinates(launch_lines(job)),
            *map(job.home_at, times_s),
        ]
    )
    discs: list[Any] = [np.column_stack([points_m, np.zeros(len(points_m))])]
    for buoy, place_m in zip(job.buoys, job.buoys_m, strict=True):
        search_m = job.link.search_m and (job.link.search_m if buoy.search_m is None else buoy.search_m)
        if buoy.data_mbit:
            radius_m = max(search_m, buoy.watch_radius_m)
            discs += [[*(place_m + time_s * np.array(buoy.drift_mps)), radius_m] for time_s in times_s]
    place_of = dict(zip((buoy.id for buoy in job.buoys), job.buoys_m, strict=True))
    for track in (segment.track for segment in mission.segments if segment.closed):
        shares = track.share.sum(0)
        served = np.flatnonzero(shares > _ONE_BUOY * shares.sum())
        if len(served) == 1:  # such a lap is turned about its buoy to suit the real wind
            pivot_m = place_of[track.buoy_ids[served[0]]]
            discs.append([*pivot_m, np.linalg.norm(track.position_m - pivot_m, axis=1).max()])
    return np.vstack(discs)


def area_for(mission: Mission, margin_m: float) -> Area:
    """The polygon whose sides touch the discs' hull, moved out by the margins and by room to turn."""
    discs, room_m = _discs_m(mission), _turning_room_m(mission)
    normals = np.exp(1j * math.tau * np.arange(_SIDES) / _SIDES)
    limits_m = (discs[:, :2] @ [normals.real, normals.imag] + discs[:, 2:]).max(0)
    # Half the room is for the turns of a route that is not the planned one, and the whole for leaving that route.
    limits_m += margin_m + mission.job.fence.margin_m + 1.5 * room_m
    step_rad = math.tau / _SIDES
    corners = normals * (limits_m + 1j * (np.roll(limits_m, -1) - limits_m * math.cos(step_rad)) / math.sin(step_rad))
    return Area(tuple((round(corner.real), round(corner.imag)) for corner in corners.tolist()), round(room_m))


def with_area(mission: Mission) -> Mission:
    margin_m = mission.job.area_margin_m
    return mission if margin_m is None else dataclasses.replace(mission, area=area_for(mission, margin_m))
