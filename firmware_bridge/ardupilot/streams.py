"""Keeping telemetry at the rates that the daemon needs; any ground station can overwrite them."""

from collections import Counter

from firmware_bridge.mavlink.dialect import mav

RATES_HZ = {
    mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 10,
    mav.MAVLINK_MSG_ID_ATTITUDE: 10,
    mav.MAVLINK_MSG_ID_VFR_HUD: 10,
    mav.MAVLINK_MSG_ID_HEARTBEAT: 5,  # so that a lost one does not hide a pilot's mode change for a second
    mav.MAVLINK_MSG_ID_MISSION_CURRENT: 5,
    mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT: 5,
    mav.MAVLINK_MSG_ID_WIND: 2,
    mav.MAVLINK_MSG_ID_SYS_STATUS: 5,  # a breach or a failsafe must be known as soon as the mode that it sets
    mav.MAVLINK_MSG_ID_BATTERY_STATUS: 1,
    mav.MAVLINK_MSG_ID_GPS_RAW_INT: 2,
    mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT: 2,
    mav.MAVLINK_MSG_ID_SYSTEM_TIME: 1,
    mav.MAVLINK_MSG_ID_HOME_POSITION: 1,
}

_WINDOW_S = 2.5
_ENOUGH = 0.6
_EAGER_ASKS = 4  # after which a stream that never comes is asked for in every tenth window


class StreamRates:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._shortfalls: Counter[int] = Counter()
        self._since_s: float | None = None

    def count(self, message_id: int) -> None:
        self._counts[message_id] += 1

    def too_slow(self, time_s: float) -> list[int]:
        """The messages to ask for again, judged over windows of autopilot time."""
        if self._since_s is not None and time_s - self._since_s < _WINDOW_S:
            return []
        slow = []
        for kind, rate_hz in RATES_HZ.items() if self._since_s is not None else ():
            if self._counts[kind] >= _ENOUGH * rate_hz * (time_s - (self._since_s or 0.0)):
                self._shortfalls[kind] = 0
                continue
            self._shortfalls[kind] += 1
            if self._shortfalls[kind] <= _EAGER_ASKS or self._shortfalls[kind] % 10 == 0:
                slow.append(kind)
        self._counts.clear()
        self._since_s = time_s
        return slow
