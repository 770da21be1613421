"""A stretch of a new route, as the items of one spare block. Like the uploaded mission, each block ends at home."""

from typing import NamedTuple

import numpy as np

from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Item, Job
from mission_core.mission.thinning import Detail, Thinned, thin
from mission_core.mission.track import Track
from mission_core.mission.waypoints import DO_JUMP, FOR_EVER, NAV_RETURN_TO_LAUNCH, Mark, waypoint, with_top_of_climb
from mission_core.models.quantities import Point

_DETAIL = Detail(turn_deg=25, sag_m=6)  # few items, as a board that keeps them in flash cannot erase it while armed
_FEWEST_WAYPOINTS = 4


class Block(NamedTuple):
    first: int
    items: tuple[Item, ...]
    positions_m: dict[int, Point]
    marks: dict[int, Mark]
    until_s: float  # of the route; past that, the block turns for home


def stretch_of(track: Track, wind_mps: Point, airspace: Airspace, from_s: float, block_items: int) -> Thinned:
    """The most of a route, from a time on, that a block of this size could hold."""
    return thin(track, np.array(wind_mps), _DETAIL, airspace, from_s, most=block_items - 2)


def block_of(
    job: Job, airspace: Airspace, thinned: Thinned, home_m: Point, room: range, landing: int | None
) -> Block | None:
    """As much of the stretch as leaves room for the way home from there. None if there is no such way.

    It ends in a jump to the item `landing`, if one is given, and else in RTL.
    """
    thinned = with_top_of_climb(job, thinned)
    whole = len(thinned.accept_m)
    for count in range(whole, min(whole, _FEWEST_WAYPOINTS) - 1, -1):
        way = airspace.way(thinned.points_m[count], home_m)
        if way is not None and count + len(way) <= len(room):
            break
    else:
        return None
    points_m = np.vstack([thinned.points_m[1 : count + 1], way[1:]])
    lats, lons = (degrees.tolist() for degrees in job.origin.all_to_geodetic(*points_m.T))
    points = [(east, north) for east, north in points_m.tolist()]
    accept_m = [*thinned.accept_m[:count].tolist(), *[0.0] * (len(way) - 1)]
    ending = Item(NAV_RETURN_TO_LAUNCH)
    if landing is not None:  # which begins by flying to that place itself
        # The autopilot keeps a jump's count by its item's number, whatever is later written there.
        points, ending = points[:-1], Item(DO_JUMP, (float(landing), FOR_EVER, 0.0, 0.0))
    items = (*(waypoint(job, *each) for each in zip(lats, lons, accept_m[: len(points)], strict=False)), ending)
    times_s = thinned.times_s.tolist()
    marks = {room[i]: Mark(0, times_s[i], times_s[i + 1]) for i in range(count)}
    return Block(room.start, items, dict(zip(room, points, strict=False)), marks, times_s[count])
