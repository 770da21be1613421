"""The items that `upload` sends, as Mission Planner, MAVProxy and QGroundControl store them."""

import json
import math
from collections.abc import Sequence
from typing import Any

from mission_core.airspace import Circle, Polygon
from mission_core.errors import FellShort
from mission_core.mission import Item, Job, Mission
from mission_core.models import Point
from mission_core.waypoints import flight_plan

_ARDUPILOT = 3  # MAV_AUTOPILOT
_FIXED_WING = 1  # MAV_TYPE
_POLYGON_COMMAND = {True: 5001, False: 5002}  # by whether the aircraft stays inside
_CIRCLE_COMMAND = {True: 5003, False: 5004}


def _numbered_list(items: Sequence[Item]) -> bytes:
    rows = ["QGC WPL 110"]
    for number, item in enumerate(items):
        numbers = (f"{value:.8f}" for value in (*item.params, item.lat, item.lon, item.altitude_m))
        rows.append("\t".join(map(str, (number, int(number == 0), item.frame, item.command, *numbers, 1))))
    return "\n".join(rows).encode() + b"\n"


def _zones(job: Job) -> list[tuple[Circle | Polygon, bool]]:
    return [*((zone, True) for zone in job.fence.keep_in), *((zone, False) for zone in job.fence.keep_out)]


def _corners(zone: Polygon) -> list[Point]:
    """Ground stations close a polygon themselves."""
    corners = list(zone.corners_m)
    return corners[:-1] if len(corners) > 3 and corners[0] == corners[-1] else corners


def waypoints_file(mission: Mission) -> bytes:
    return _numbered_list(flight_plan(mission).items)


def fence_file(mission: Mission) -> bytes:
    """The fence as a list of items, since a waypoint file has no room for one."""
    job, items = mission.job, []
    if not job.fence:
        raise FellShort("the mission has no fence and no keep-out; add one to its scenario and plan it again")
    for zone, inside in _zones(job):
        if isinstance(zone, Circle):
            command, size, points = _CIRCLE_COMMAND[inside], zone.radius_m, [(zone.east_m, zone.north_m)]
        else:
            points = _corners(zone)
            command, size = _POLYGON_COMMAND[inside], len(points)
        items += [Item(command, (size, 0, 0, 0), *job.origin.to_geodetic(*point), frame=0) for point in points]
    return _numbered_list(items)


def _simple_item(number: int, item: Item) -> dict[str, Any]:
    params = [value if math.isfinite(value) else None for value in item.params]
    return {
        "type": "SimpleItem",
        "doJumpId": number,  # QGroundControl finds a jump's target by this, and item 0, home, is not in its list
        "command": item.command,
        "frame": item.frame,
        "params": [*params, round(item.lat, 8), round(item.lon, 8), item.altitude_m],
        "autoContinue": True,
    }


def _geofence(job: Job) -> dict[str, Any]:
    def lat_lon(east_m: float, north_m: float) -> list[float]:
        return [round(degrees, 8) for degrees in job.origin.to_geodetic(east_m, north_m)]

    circles, polygons = [], []
    for zone, inside in _zones(job):
        common = {"version": 1, "inclusion": inside}
        if isinstance(zone, Circle):
            circles.append(
                {**common, "circle": {"center": lat_lon(zone.east_m, zone.north_m), "radius": zone.radius_m}}
            )
        else:
            polygons.append({**common, "polygon": [lat_lon(*corner) for corner in _corners(zone)]})
    return {"version": 2, "circles": circles, "polygons": polygons}


def plan_file(mission: Mission) -> bytes:
    home, *items = flight_plan(mission).items
    plan = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "buoyhawk",
        "mission": {
            "version": 2,
            "firmwareType": _ARDUPILOT,
            "vehicleType": _FIXED_WING,
            "cruiseSpeed": round(mission.job.airframe.endurance_mps, 1),
            "hoverSpeed": 5,
            "plannedHomePosition": [round(home.lat, 8), round(home.lon, 8), home.altitude_m],
            "items": [_simple_item(number, item) for number, item in enumerate(items, start=1)],
        },
        "geoFence": _geofence(mission.job),
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(plan, indent=2, allow_nan=False).encode() + b"\n"
