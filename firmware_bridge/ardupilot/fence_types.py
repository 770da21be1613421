"""Putting FENCE_TYPE into effect.

From 4.6, ArduPlane reads it only when the fence is switched on, and no message tells which types it then read.
"""

from firmware_bridge.ardupilot.firmware import LATCHES_FENCE_TYPE, Release
from firmware_bridge.mavlink.dialect import is_armed, mav
from firmware_bridge.mavlink.exchange import no_answer, request_messages, run_command
from firmware_bridge.mavlink.link import Link
from mission_core.errors import FellShort

_ALL_BUT_THE_FLOOR = 7  # which comes on by itself aloft; switched on by a command, it would be breached on the ground
_STATUS = mav.MAVLINK_MSG_ID_SYS_STATUS


def apply_fence_type(link: Link, release: Release | None) -> None:
    """Switch a fence that is on, on again. One that is off stays off, and is read anew when it is switched on."""
    if release is None or release < LATCHES_FENCE_TYPE or is_armed(link.heartbeat):
        return
    status = request_messages(link, [_STATUS]).get(_STATUS)
    if status is None:
        raise no_answer(link, "reporting whether its fence is on")
    if not status.onboard_control_sensors_enabled & mav.MAV_SYS_STATUS_GEOFENCE:
        return
    result = run_command(link, mav.MAV_CMD_DO_FENCE_ENABLE, 1, _ALL_BUT_THE_FLOOR, doing="applying FENCE_TYPE")
    if result not in (mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_FAILED):  # it fails when there is only a floor
        raise FellShort(
            f"{link.address.url}: the autopilot refused DO_FENCE_ENABLE, so FENCE_TYPE may not be in effect"
        )
