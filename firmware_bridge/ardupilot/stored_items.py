"""Whether the autopilot holds the items that were sent, given that it packs each one into 15 bytes."""

import math
from collections.abc import Sequence

from firmware_bridge.mavlink.dialect import enum_name, mav
from mission_core.mission.fence_items import fence_items
from mission_core.mission.mission import Item, Job
from mission_core.mission.waypoints import DO_RETURN_PATH_START, FlightPlan

_EXACT, _WHOLE = 0.011, 1.0
# For each command: which parameters survive, and how closely. Of any other, only the command number is compared.
_KEPT: dict[int, dict[int, float]] = {
    mav.MAV_CMD_NAV_WAYPOINT: {1: _WHOLE, 2: _WHOLE},
    mav.MAV_CMD_NAV_LOITER_UNLIM: {2: _WHOLE},
    mav.MAV_CMD_NAV_LOITER_TURNS: {0: _WHOLE, 2: _WHOLE},
    mav.MAV_CMD_NAV_LOITER_TIME: {0: _WHOLE},
    mav.MAV_CMD_NAV_LOITER_TO_ALT: {1: _WHOLE},
    mav.MAV_CMD_NAV_LAND: {0: _WHOLE},
    mav.MAV_CMD_NAV_TAKEOFF: {0: _WHOLE},
    mav.MAV_CMD_DO_JUMP: {0: _WHOLE, 1: _WHOLE},
    mav.MAV_CMD_DO_CHANGE_SPEED: {0: _WHOLE, 1: _EXACT},
    mav.MAV_CMD_DO_SET_SERVO: {0: _WHOLE, 1: _WHOLE},
    mav.MAV_CMD_DO_FENCE_ENABLE: {0: _WHOLE},
    mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION: {0: _WHOLE},
    mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION: {0: _WHOLE},
    mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION: {0: _WHOLE},
    mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION: {0: _WHOLE},
}
_FENCE = range(mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION + 1)
_PLACES = (
    mav.MAV_CMD_NAV_WAYPOINT,
    mav.MAV_CMD_NAV_LOITER_UNLIM,
    mav.MAV_CMD_NAV_LOITER_TURNS,
    mav.MAV_CMD_NAV_LOITER_TIME,
    mav.MAV_CMD_NAV_LOITER_TO_ALT,
    mav.MAV_CMD_NAV_LAND,
    mav.MAV_CMD_NAV_TAKEOFF,
    mav.MAV_CMD_NAV_CONTINUE_AND_CHANGE_ALT,
    mav.MAV_CMD_NAV_VTOL_TAKEOFF,
    mav.MAV_CMD_NAV_VTOL_LAND,
    DO_RETURN_PATH_START,
)
_STORED_FRAME = {
    mav.MAV_FRAME_MISSION: mav.MAV_FRAME_GLOBAL,
    mav.MAV_FRAME_GLOBAL_INT: mav.MAV_FRAME_GLOBAL,
    mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT: mav.MAV_FRAME_GLOBAL_RELATIVE_ALT,
    mav.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT: mav.MAV_FRAME_GLOBAL_TERRAIN_ALT,
}
_POSITION_TOLERANCE_DEG = 5e-7  # 5 cm: rounding to 1e-7, here and in a ground station's text file


def _params_agree(command: int, index: int, sent: float, held: float, tolerance: float) -> bool:
    if math.isnan(sent) or abs(sent - held) < tolerance:
        return True
    if command == mav.MAV_CMD_NAV_LOITER_TURNS and index == 2:  # one byte, which counts tens of metres above 255 m
        return abs(sent) > 255 and sent * held > 0 and 0 <= min(abs(sent), 2550) - abs(held) < 10
    return command in (mav.MAV_CMD_NAV_WAYPOINT, mav.MAV_CMD_NAV_LOITER_TURNS) and sent > held == 255


def item_difference(sent: Item, held: Item) -> str | None:
    """How one item differs from what was sent, as `expected ..., found ...`; None when it does not."""
    name = enum_name("MAV_CMD", sent.command)
    if sent.command != held.command:
        return f"expected {name}, found {enum_name('MAV_CMD', held.command)}"
    for index, tolerance in _KEPT.get(sent.command, {}).items():
        if not _params_agree(sent.command, index, sent.params[index], held.params[index], tolerance):
            return f"expected {name} with param{index + 1} {sent.params[index]:g}, found {held.params[index]:g}"
    if sent.command in _PLACES or sent.command in _FENCE or sent.command == mav.MAV_CMD_NAV_RALLY_POINT:
        apart_deg = max(abs(sent.lat - held.lat), abs((sent.lon - held.lon + 180) % 360 - 180))
        if apart_deg > _POSITION_TOLERANCE_DEG:
            return f"expected {name} at {sent.lat:.7f}, {sent.lon:.7f}, found {held.lat:.7f}, {held.lon:.7f}"
    if sent.command in _PLACES:
        frames = [_STORED_FRAME.get(item.frame, item.frame) for item in (sent, held)]
        if not abs(sent.altitude_m - held.altitude_m) < 0.05 or frames[0] != frames[1]:
            wanted, found = f"{sent.altitude_m:g} m in frame {frames[0]}", f"{held.altitude_m:g} m in frame {frames[1]}"
            return f"expected {name} at {wanted}, found {found}"
    return None


def fixed_items(plan: FlightPlan) -> list[Item | None]:
    """A plan's items, with None for the spare ones: they hold whatever a flight last wrote there."""
    spare = {number for block in plan.spare for number in block}
    return [None if number in spare else item for number, item in enumerate(plan.items)]


def list_difference(sent: Sequence[Item | None], held: Sequence[Item], *, first: int) -> str | None:
    """The first difference between two lists from item `first` on. The autopilot writes its own home as waypoint 0."""
    if len(sent) != len(held):
        return f"expected {len(sent)} items, found {len(held)}"
    for number in range(first, len(sent)):
        if (item := sent[number]) and (difference := item_difference(item, held[number])):
            return f"item {number}: {difference}"
    return None


def fence_difference(job: Job, held: Sequence[Item]) -> str | None:
    """A return point is the operator's to add. A job without a fence leaves the whole fence to them."""
    zones = [item for item in held if item.command != mav.MAV_CMD_NAV_FENCE_RETURN_POINT]
    return list_difference(fence_items(job), zones, first=0) if job.fence else None
