"""The autopilot's messages, gathered into one VehicleState. Every age here is in the autopilot's own time."""

import functools
import math

from firmware_bridge.ardupilot import sensors
from firmware_bridge.ardupilot.alarms import Alarms
from firmware_bridge.ardupilot.modes import mode_name
from firmware_bridge.mavlink.dialect import Message, is_armed, mav
from mission_core.formats.observation import Sensor, VehicleState
from mission_core.geo.frame import Origin
from mission_core.models.atmosphere import true_per_equivalent
from mission_core.models.quantities import Point
from mission_core.models.wind import wind_velocity

POSITION, HOME = mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, mav.MAVLINK_MSG_ID_HOME_POSITION

# How old each report may be. Most carry no time, and are dated by the position report before them.
_MAX_AGE_S = {
    mav.MAVLINK_MSG_ID_HEARTBEAT: 3.0,
    mav.MAVLINK_MSG_ID_ATTITUDE: 3.0,
    mav.MAVLINK_MSG_ID_VFR_HUD: 3.0,
    mav.MAVLINK_MSG_ID_MISSION_CURRENT: 5.0,
    mav.MAVLINK_MSG_ID_WIND: 3.0,
    mav.MAVLINK_MSG_ID_SYS_STATUS: 10.0,
    mav.MAVLINK_MSG_ID_SYSTEM_TIME: math.inf,
    mav.MAVLINK_MSG_ID_GPS_RAW_INT: 3.0,
    mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT: 3.0,
    HOME: math.inf,
}
KINDS = frozenset({POSITION, mav.MAVLINK_MSG_ID_BATTERY_STATUS, *_MAX_AGE_S})

_LEAP_S = 30.0  # a clock that gains more than this at once is believed only when the next report agrees
_POSITION_LOST_S = 2.0  # of attitude reports with no position between them; they then keep the time
_AIRSPEED_NOISE_MPS, _ROLL_NOISE_RAD = 0.002, 1e-6
_WIND_SETTLES_S = 10.0
_WIND_MAX_MPS = 50.0
_WIND_TRIANGLE_MPS = 7.0  # how far ground velocity less wind may be from the measured airspeed


def volts_of(status: Message) -> float | None:
    """From a SYS_STATUS. Without a monitor it holds 0 or 65535, and on USB power alone a volt or two."""
    return status.voltage_battery / 1000 if status is not None and 2500 < status.voltage_battery < 65535 else None


@functools.lru_cache(maxsize=1)
def _local_home_m(home: tuple[int, int, int] | None, origin: Origin) -> Point | None:
    if home is None or not (home[0] or home[1]) or abs(home[0]) > 90e7 or abs(home[1]) > 180e7:
        return None
    east_m, north_m = origin.to_local(home[0] / 1e7, home[1] / 1e7)
    return round(east_m, 1), round(north_m, 1)


class Telemetry:
    def __init__(self) -> None:
        self.time_s = 0.0  # since the autopilot booted; it carries on across a reboot and never runs backwards
        self.boot_time_s = 0.0  # the same, as the autopilot itself counts
        self.reports = 0
        self.home_moves = False  # it has changed in flight, as on a ship
        self._alarms = Alarms()
        self._before_boot_s = 0.0
        self._position: Message = None
        self._latest: dict[int, tuple[float, Message]] = {}
        self._airborne_since_s: float | None = None
        self._leapt_to_s = math.inf
        self._attitude_ms = 0
        self._without_position_s = 0.0
        self._gate = sensors.PositionGate()
        self._pitot = sensors.Stillness(_AIRSPEED_NOISE_MPS)
        self._roll = sensors.Stillness(_ROLL_NOISE_RAD)

    def feed(self, message: Message) -> None:
        kind = message.get_msgId()
        self._alarms.feed(message)
        if kind == HOME and self._airborne_since_s is not None and self.home is not None:
            self.home_moves |= self.home != (message.latitude, message.longitude, message.altitude)
        if kind in _MAX_AGE_S:
            self._latest[kind] = self.time_s, message
        airborne = self._airborne_since_s is not None
        if kind == mav.MAVLINK_MSG_ID_VFR_HUD:
            self._pitot.feed(message.airspeed, self.time_s, airborne=airborne)
        elif kind == mav.MAVLINK_MSG_ID_ATTITUDE:
            self._roll.feed(message.roll, self.time_s, airborne=airborne)
            self._without_position_s += min(max(message.time_boot_ms - self._attitude_ms, 0) / 1000, 1.0)
            self._attitude_ms = message.time_boot_ms
            if airborne and self._position_is_lost:
                self._tick(message, self.boot_time_s)
        elif kind == POSITION and self._tick(message, self._position.time_boot_ms / 1000 if self._position else 0.0):
            self._position = message
            self._without_position_s = 0.0
            self._gate.feed(message, airborne=airborne)
            self._note_airborne()

    @property
    def _position_is_lost(self) -> bool:
        return self._without_position_s > _POSITION_LOST_S

    def _tick(self, report: Message, last_s: float) -> bool:
        """Move the clock on to a report, if it is later than the last of its kind and can be believed."""
        boot_time_s = report.time_boot_ms / 1000
        if boot_time_s <= last_s or not self._is_next(boot_time_s):
            return False
        self.boot_time_s = boot_time_s
        self.time_s = self._before_boot_s + boot_time_s
        self.reports += 1
        return True

    def _is_next(self, boot_time_s: float) -> bool:
        """Not a report that is overtaken, nor a lone one from the future."""
        if self._position is None or boot_time_s - self.boot_time_s <= _LEAP_S:
            return boot_time_s >= self.boot_time_s
        before_s, self._leapt_to_s = self._leapt_to_s, boot_time_s
        return 0 < boot_time_s - before_s <= _LEAP_S

    def decided(self) -> None:
        """An alarm is reported to one decision at least, even if it was over between two."""
        self._alarms.decided()

    def rebooted(self) -> None:
        self._before_boot_s = self.time_s
        self.boot_time_s = 0.0
        self._position = None
        self._latest = {}
        self._airborne_since_s = None

    def recent(self, kind: int) -> Message:
        heard_s, message = self._latest.get(kind, (0.0, None))
        return message if self.time_s - heard_s <= _MAX_AGE_S[kind] else None

    def _last(self, kind: int) -> Message:
        """However old."""
        return self._latest.get(kind, (0.0, None))[1]

    def _note_airborne(self) -> None:
        heartbeat, hud = self.recent(mav.MAVLINK_MSG_ID_HEARTBEAT), self._last(mav.MAVLINK_MSG_ID_VFR_HUD)
        if heartbeat is None or hud is None:
            return
        moving = hud.airspeed > 5 or math.hypot(self._position.vx, self._position.vy) > 1000
        # Launched from a cliff, it may fly well below home.
        if not (is_armed(heartbeat) and moving and abs(self._position.relative_alt) > 3000):
            self._airborne_since_s = None
        elif self._airborne_since_s is None:
            self._airborne_since_s = self.time_s

    @property
    def home(self) -> tuple[int, int, int] | None:
        """Latitude, longitude and altitude, in the autopilot's integers."""
        home = self.recent(HOME)
        return None if home is None else (home.latitude, home.longitude, home.altitude)

    @property
    def boot_unix_s(self) -> float | None:
        """When the autopilot booted, by its GPS."""
        clock = self.recent(mav.MAVLINK_MSG_ID_SYSTEM_TIME)
        return clock.time_unix_usec / 1e6 - clock.time_boot_ms / 1e3 if clock and clock.time_unix_usec else None

    def _wind_mps(self, ground_mps: Point, airspeed_mps: float) -> Point | None:
        """WIND has no validity flag: it is zero on the ground, and takes some seconds of flight to settle."""
        wind = self.recent(mav.MAVLINK_MSG_ID_WIND)
        if wind is None or self._airborne_since_s is None or self.time_s - self._airborne_since_s < _WIND_SETTLES_S:
            return None
        if not (0 <= wind.speed <= _WIND_MAX_MPS and abs(wind.direction) <= 360):
            return None
        velocity = wind_velocity(wind.speed, wind.direction)
        return velocity if abs(math.dist(ground_mps, velocity) - airspeed_mps) <= _WIND_TRIANGLE_MPS else None

    def _faults(self, airspeed_mps: float, roll_rad: float) -> tuple[Sensor, ...]:
        status, gps = self.recent(mav.MAVLINK_MSG_ID_SYS_STATUS), self.recent(mav.MAVLINK_MSG_ID_GPS_RAW_INT)
        ekf = self.recent(mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT)
        no_airspeed = self.recent(mav.MAVLINK_MSG_ID_VFR_HUD) is None or not 0 <= airspeed_mps < math.inf
        no_attitude = self.recent(mav.MAVLINK_MSG_ID_ATTITUDE) is None or not math.isfinite(roll_rad)
        no_position = self._position_is_lost or self._gate.rejecting
        failed = {
            Sensor.POSITION: no_position or sensors.position_has_failed(gps, status, ekf),
            Sensor.AIRSPEED: no_airspeed or self._pitot.stuck,
            Sensor.HEIGHT: sensors.height_has_failed(self._position, gps, ekf),
            Sensor.ATTITUDE: no_attitude or self._roll.stuck,
            Sensor.STATUS: status is None or self.recent(mav.MAVLINK_MSG_ID_MISSION_CURRENT) is None,
        }
        return tuple(sensor for sensor, has_failed in failed.items() if has_failed)

    def state(self, origin: Origin) -> VehicleState | None:
        """None with no position, and while the mode is not known: the aircraft may then be a pilot's.

        Any other report that is old, or not a number, is one of the state's `faults`.
        """
        position, heartbeat = self._position, self.recent(mav.MAVLINK_MSG_ID_HEARTBEAT)
        attitude, hud = self._last(mav.MAVLINK_MSG_ID_ATTITUDE), self._last(mav.MAVLINK_MSG_ID_VFR_HUD)
        current, status = self._last(mav.MAVLINK_MSG_ID_MISSION_CURRENT), self.recent(mav.MAVLINK_MSG_ID_SYS_STATUS)
        if position is None or heartbeat is None or attitude is None or hud is None or current is None:
            return None
        lat, lon = (self._gate.lat_e7, self._gate.lon_e7) if self._gate.rejecting else (position.lat, position.lon)
        if not (lat or lon) or abs(lat) > 90e7 or abs(position.lon) > 180e7:
            return None
        faults = self._faults(hud.airspeed, attitude.roll)
        airspeed_mps, roll_rad, yaw_rad = (
            x if math.isfinite(x) else 0.0 for x in (hud.airspeed, attitude.roll, attitude.yaw)
        )
        ratio, ground_mps = true_per_equivalent(position.alt / 1000), (position.vy / 100, position.vx / 100)
        east_m, north_m = origin.to_local(lat / 1e7, lon / 1e7)
        wind_mps = self._wind_mps(ground_mps, airspeed_mps * ratio)
        percent = -1 if status is None else status.battery_remaining
        # Rounded to below what the sensors resolve, which halves the flight log.
        return VehicleState(
            time_s=round(self.time_s, 3),
            position_m=(round(east_m, 2), round(north_m, 2)),
            altitude_m=position.relative_alt / 1000,
            ground_mps=ground_mps,
            airspeed_mps=round(max(airspeed_mps, 0.0) * ratio, 3),
            heading_deg=round(math.degrees(yaw_rad) % 360, 2),
            bank_deg=round(math.degrees(roll_rad), 2),
            wind_mps=None if wind_mps is None else (round(wind_mps[0], 3), round(wind_mps[1], 3)),
            true_per_equivalent=round(ratio, 5),
            mode=mode_name(heartbeat),
            armed=is_armed(heartbeat),
            item=current.seq,
            battery_fraction=percent / 100 if 0 <= percent <= 100 else None,
            battery_volts=volts_of(status),
            battery_amps=None if status is None or status.current_battery < 0 else status.current_battery / 100,
            home_m=_local_home_m(self.home, origin),
            breach=self._alarms.breach,
            battery_failsafe=self._alarms.battery_failsafe,
            rc_lost=self._alarms.rc_lost,
            faults=faults,
            on_throttle=sensors.airspeed_is_set_aside(status),
        )
