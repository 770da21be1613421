"""Mission and fence items as ArduPlane stores them: what it refuses, and what it rounds or forgets."""

import math
import struct
from collections.abc import Sequence

from pymavlink.dialects.v20 import ardupilotmega as mav

from mission_core.geo.airspace import Circle, Fence, Polygon, Zone
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Item

MAX_FENCE_ITEMS = 84

_LOCATED = {16, 17, 18, 19, 21, 22, 30, 31, 84, 85, 92, 94, 179, 188, 189, 191, 195, 201}
_FRAMES = {0: 0, 5: 0, 3: 3, 6: 3, 10: 10, 11: 10}
_VERTICES = (mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION)
_CIRCLES = (mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION)


class Refused(Exception):
    """Carries a MAV_MISSION_RESULT."""


def is_navigation(item: Item) -> bool:
    return item.command <= mav.MAV_CMD_NAV_LAST


def _whole(value: float, most: int = 65535) -> int:
    return int(min(max(value, 0), most))


def _kept_params(command: int, p1: float, p2: float, p3: float, p4: float) -> tuple[float, float, float, float]:
    match command:
        case mav.MAV_CMD_NAV_WAYPOINT:
            return 0, _whole(p2, 255), _whole(p3, 255), 0
        case mav.MAV_CMD_NAV_LOITER_UNLIM:
            return 0, 0, int(p3), 0
        case mav.MAV_CMD_NAV_LOITER_TURNS:
            radius = _whole(abs(p3)) if abs(p3) <= 255 else 10 * _whole(abs(p3) / 10, 255)
            return int(p1 * 256) / 256 if 0 < p1 < 1 else _whole(p1, 255), 0, math.copysign(radius, p3), p4 > 0
        case mav.MAV_CMD_NAV_LOITER_TIME:
            return _whole(p1), 0, -1 if p3 < 0 else 1, p4 > 0
        case mav.MAV_CMD_NAV_LOITER_TO_ALT:
            return 0, int(p2), 0, p4 > 0
        case mav.MAV_CMD_NAV_LAND:
            return _whole(p1), 0, 0, -1 if p4 < 0 else 1
        case mav.MAV_CMD_NAV_TAKEOFF | mav.MAV_CMD_NAV_CONTINUE_AND_CHANGE_ALT:
            return _whole(p1), 0, 0, 0
        case mav.MAV_CMD_NAV_RETURN_TO_LAUNCH | mav.MAV_CMD_DO_LAND_START | mav.MAV_CMD_DO_RETURN_PATH_START:
            return 0, 0, 0, 0
        case mav.MAV_CMD_DO_JUMP:
            return _whole(p1), (int(p2) + 32768) % 65536 - 32768, 0, 0
        case mav.MAV_CMD_DO_CHANGE_SPEED:
            return _whole(p1, 255), p2, p3, 0
    return p1, p2, p3, p4


def _check_position(item: Item) -> None:
    if not abs(item.lat) <= 90:
        raise Refused(mav.MAV_MISSION_INVALID_PARAM5_X)
    if not abs(item.lon) <= 180:
        raise Refused(mav.MAV_MISSION_INVALID_PARAM6_Y)


def stored_mission_item(item: Item) -> Item:
    may_be_nan = {16: (3,), 17: (3,), 18: (3,), 19: (3,), 21: (3,), 22: (3,), 84: (3,), 85: (2, 3)}
    for index, value in enumerate(item.params):
        if math.isinf(value) or (math.isnan(value) and index not in may_be_nan.get(item.command, ())):
            raise Refused(mav.MAV_MISSION_INVALID_PARAM1 + index)
    if item.command not in mav.enums["MAV_CMD"] or item.command == mav.MAV_CMD_NAV_SPLINE_WAYPOINT:
        raise Refused(mav.MAV_MISSION_UNSUPPORTED)
    params = _kept_params(item.command, *item.params)
    if item.command not in _LOCATED:
        return Item(item.command, params, frame=0)
    _check_position(item)
    if not abs(item.altitude_m) < 83000:
        raise Refused(mav.MAV_MISSION_INVALID_PARAM7)
    if item.frame not in _FRAMES and item.frame != mav.MAV_FRAME_MISSION:
        raise Refused(mav.MAV_MISSION_UNSUPPORTED_FRAME)
    centimetres = int(struct.unpack("f", struct.pack("f", item.altitude_m * 100))[0])
    return Item(item.command, params, item.lat, item.lon, centimetres / 100, _FRAMES.get(item.frame, 0))


def stored_fence_item(item: Item) -> Item:
    if item.frame not in _FRAMES:
        raise Refused(mav.MAV_MISSION_UNSUPPORTED_FRAME)
    if item.command not in (*_VERTICES, *_CIRCLES, mav.MAV_CMD_NAV_FENCE_RETURN_POINT):
        raise Refused(mav.MAV_MISSION_UNSUPPORTED)
    if not math.isfinite(item.params[0]):
        raise Refused(mav.MAV_MISSION_INVALID_PARAM1)
    _check_position(item)
    first = _whole(item.params[0], 255) if item.command in _VERTICES else item.params[0]
    return Item(item.command, (first, 0, 0, 0), item.lat, item.lon, frame=0)


def fence_of(items: Sequence[Item], origin: Origin) -> Fence:
    """Raises Refused for a polygon with too few corners, or a circle with no size."""
    zones: dict[int, list[Zone]] = {command: [] for command in (*_VERTICES, *_CIRCLES)}
    index = 0
    while index < len(items):
        item, count = items[index], 1
        if item.command in _VERTICES:
            count = int(item.params[0])
            ring = items[index : index + count]
            if count < 3 or [(each.command, each.params) for each in ring] != [(item.command, item.params)] * count:
                raise Refused(mav.MAV_MISSION_ERROR)
            zones[item.command].append(Polygon(tuple(origin.to_local(each.lat, each.lon) for each in ring)))
        elif item.command in _CIRCLES:
            if item.params[0] <= 0:
                raise Refused(mav.MAV_MISSION_ERROR)
            zones[item.command].append(Circle(*origin.to_local(item.lat, item.lon), item.params[0]))
        index += count
    keep_in, keep_out = ((*zones[polygon], *zones[circle]) for polygon, circle in zip(_VERTICES, _CIRCLES, strict=True))
    return Fence(keep_in=keep_in, keep_out=keep_out)
