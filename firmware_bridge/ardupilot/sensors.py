"""Which sensors cannot be believed: by ArduPlane's own word, by their silence, and against each other.

ArduPlane goes on reporting a position with no GPS, and an airspeed from a sensor that it has stopped using.
"""

import math

from firmware_bridge.mavlink.dialect import Message, mav

_METRES_PER_E7 = 111_320e-7
_GATE_M = 30.0  # between the reported position and the one that the reported velocity leads to
_FOLLOW_S = 3.0  # the two are pulled together this slowly
_GIVE_IN_S = 12.0  # the autopilot steers by its own position, so in the end that is the one to go by
_LONGEST_STEP_S = 5.5
_MOVING_MPS = 1.0
_STILL_S = 3.0
_HEIGHTS_APART_M, _HEIGHTS_APART_SHARE = 25.0, 0.1  # a fix's vertical error, and air that is not the standard one
_REJECTED = 1.0  # the EKF's test ratio, past which it does not use a reading


class PositionGate:
    """Dead reckoning on the reported velocity, which stands in for a position that jumps or stands still."""

    def __init__(self) -> None:
        self.lat_e7 = self.lon_e7 = 0.0
        self.rejecting = False
        self._last: Message = None
        self._accepted_ms = 0

    def feed(self, report: Message, *, airborne: bool) -> None:
        last, self._last = self._last, report
        step_s = math.inf if last is None else (report.time_boot_ms - last.time_boot_ms) / 1000
        if not (airborne and 0 < step_s <= _LONGEST_STEP_S):
            return self._accept(report, 1.0)
        east_per_e7 = _METRES_PER_E7 * max(math.cos(math.radians(self.lat_e7 / 1e7)), 1e-3)
        self.lat_e7 += (last.vx + report.vx) / 200 * step_s / _METRES_PER_E7
        self.lon_e7 += (last.vy + report.vy) / 200 * step_s / east_per_e7
        north_m = (report.lat - self.lat_e7) * _METRES_PER_E7
        east_m = math.remainder(report.lon - self.lon_e7, 360e7) * east_per_e7
        in_gate = math.hypot(east_m, north_m) <= _GATE_M
        if (report.lat, report.lon) == (last.lat, last.lon) and math.hypot(report.vx, report.vy) > 100 * _MOVING_MPS:
            self.rejecting |= not in_gate  # a frozen position is neither followed nor given in to
        elif in_gate:
            self._accept(report, min(step_s / _FOLLOW_S, 1.0))
        elif report.time_boot_ms - self._accepted_ms > 1000 * _GIVE_IN_S:
            self._accept(report, 1.0)
        else:
            self.rejecting = True

    def _accept(self, report: Message, gain: float) -> None:
        self.lat_e7 += gain * (report.lat - self.lat_e7)
        self.lon_e7 += gain * math.remainder(report.lon - self.lon_e7, 360e7)
        self.rejecting = False
        self._accepted_ms = report.time_boot_ms


class Stillness:
    """A working sensor is never quiet: one whose reading keeps within `noise` for seconds on end has stuck."""

    def __init__(self, noise: float) -> None:
        self._noise = noise
        self._reading = math.nan
        self._moved_s = self._read_s = 0.0

    def feed(self, reading: float, time_s: float, *, airborne: bool) -> None:
        self._read_s = time_s
        if not (airborne and abs(reading - self._reading) <= self._noise):
            self._reading = reading
            self._moved_s = time_s

    @property
    def stuck(self) -> bool:
        return self._read_s - self._moved_s >= _STILL_S


def _is_working(status: Message, sensor: int) -> bool:
    return bool(status.onboard_control_sensors_enabled & status.onboard_control_sensors_health & sensor)


def _has_fix(gps: Message) -> bool:
    return gps is not None and gps.fix_type >= mav.GPS_FIX_TYPE_3D_FIX


def position_has_failed(gps: Message, status: Message, ekf: Message) -> bool:
    """GPS_RAW_INT is of the first receiver, and SYS_STATUS of the one in use. Each is None when it is not sent."""
    if ekf is not None and (not ekf.flags & mav.EKF_POS_HORIZ_ABS or ekf.pos_horiz_variance > _REJECTED):
        return True
    if status is None:
        return gps is not None and not _has_fix(gps)
    return not (_has_fix(gps) or _is_working(status, mav.MAV_SYS_STATUS_SENSOR_GPS))


def airspeed_is_set_aside(status: Message) -> bool:
    """The sensor is unhealthy, or the EKF rejects it, or it has been switched off."""
    return status is not None and not _is_working(status, mav.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE)


def height_has_failed(position: Message, gps: Message, ekf: Message) -> bool:
    """The EKF rejects the barometer, or has followed it away from the receiver's height."""
    if ekf is not None and ekf.pos_vert_variance > _REJECTED:
        return True
    allowed_m = _HEIGHTS_APART_M + _HEIGHTS_APART_SHARE * abs(position.relative_alt) / 1000
    return _has_fix(gps) and abs(position.alt - gps.alt) / 1000 > allowed_m
