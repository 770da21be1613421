"""The messages that the built-in autopilot streams, or sends on request."""

import math
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.ardupilot.modes import mode_number
from hil.autopilots.builtin.plane import bearing_deg
from hil.autopilots.builtin.vehicle import Vehicle
from hil.scoring.nearby_frame import NearbyFrame
from hil.world.pack import FULL_VOLTS
from mission_core.models.atmosphere import SEA_LEVEL_DENSITY_KGPM3, pressure_hpa, temperature_k

_SENSORS = 304217151  # as ArduPlane reports with an airspeed sensor, one GPS and a battery monitor
_VERSION = 0x040602FF  # the release whose behaviour is followed
_CAPABILITIES = 0xF0E7 | mav.MAV_PROTOCOL_CAPABILITY_COMMAND_INT
_POSITION_ONLY = 65016
_ON_REQUEST = (
    mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
    mav.MAVLINK_MSG_ID_HOME_POSITION,
    mav.MAVLINK_MSG_ID_FENCE_STATUS,
    mav.MAVLINK_MSG_ID_SIM_STATE,
)
_EKF_HEALTHY = 831


class Reports:
    """Each method builds the message of its name."""

    def __init__(self, vehicle: Vehicle, boot_unix_s: float) -> None:
        self._vehicle = vehicle
        self._plane = vehicle.plane
        self._boot_unix_s = boot_unix_s
        self._elevation_m = vehicle.setup.elevation_m
        self._sensors = vehicle.sensors
        self._believed = vehicle.believed
        self._frame, self._true_frame, self._target_frame = (NearbyFrame(vehicle.setup.origin) for _ in range(3))
        # In ArduPlane's order within a burst: the position report closes a set of fresh readings.
        builders = (
            self.heartbeat, self.sys_status, self.battery_status, self.system_time, self.gps_raw_int,
            self.ekf_status_report, self.scaled_pressure, self.mission_current, self.wind, self.vfr_hud, self.attitude,
            self.position_target_global_int, self.global_position_int, self.sim_state, self.simstate,
            self.home_position, self.autopilot_version, self.fence_status,
        )  # fmt: skip
        self.builders: dict[int, Callable[[], Any]] = {
            getattr(mav, f"MAVLINK_MSG_ID_{builder.__name__.upper()}"): builder for builder in builders
        }
        self.default_intervals_s = {number: 1.0 for number in self.builders if number not in _ON_REQUEST}

    @property
    def unix_s(self) -> float:
        return self._boot_unix_s + self._vehicle.time_s

    @property
    def _boot_ms(self) -> int:
        return round(self._vehicle.time_s * 1000) % 2**32

    def _lat_lon_e7(self, *, true: bool = False) -> tuple[int, int]:
        frame, plane = (self._true_frame, self._plane) if true else (self._frame, self._believed)
        lat, lon = frame.to_geodetic(plane.position_m.real, plane.position_m.imag)
        return round(lat * 1e7), round(lon * 1e7)

    def _angles_rad(self) -> tuple[float, float, float]:
        plane = self._plane
        yaw_deg = (bearing_deg(plane.heading) + 180) % 360 - 180
        return math.radians(plane.bank_deg), math.atan2(plane.climb_mps, plane.airspeed_mps), math.radians(yaw_deg)

    def _battery(self) -> tuple[int, int]:
        """Centiamps, and percent left."""
        vehicle = self._vehicle
        if not vehicle.counts_current:
            return -1, -1
        amps = vehicle.pack.gauge_gain * vehicle.pack.draw * vehicle.power_w / FULL_VOLTS
        return min(round(100 * amps), 32767), int(100 * vehicle.battery_fraction)

    def heartbeat(self) -> Any:
        vehicle = self._vehicle
        flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_MANUAL_INPUT_ENABLED
        flags |= mav.MAV_MODE_FLAG_SAFETY_ARMED * vehicle.armed
        if vehicle.mode != "MANUAL":
            flags |= mav.MAV_MODE_FLAG_STABILIZE_ENABLED
        if vehicle.mode in ("AUTO", "GUIDED", "RTL", "LOITER", "TAKEOFF"):
            flags |= mav.MAV_MODE_FLAG_GUIDED_ENABLED
        status = mav.MAV_STATE_ACTIVE if vehicle.flying else mav.MAV_STATE_STANDBY
        if vehicle.failsafes.rc or vehicle.failsafes.battery_alarm:
            status = mav.MAV_STATE_CRITICAL
        kind = mav.MAV_TYPE_FIXED_WING, mav.MAV_AUTOPILOT_ARDUPILOTMEGA
        return mav.MAVLink_heartbeat_message(*kind, flags, mode_number(vehicle.mode), status, 3)

    def sys_status(self) -> Any:
        fence = mav.MAV_SYS_STATUS_GEOFENCE
        present = _SENSORS | fence * bool(self._vehicle.fence.present)
        enabled = _SENSORS | fence * self._vehicle.fence.shows_on
        failsafes, receiver = self._vehicle.failsafes, mav.MAV_SYS_STATUS_SENSOR_RC_RECEIVER
        present, enabled = present | receiver, enabled | receiver
        healthy = (_SENSORS | receiver | fence) & ~(fence * failsafes.breached) & ~(receiver * failsafes.rc_silent)
        healthy &= ~(mav.MAV_SYS_STATUS_SENSOR_BATTERY * failsafes.battery_alarm)
        healthy &= ~(mav.MAV_SYS_STATUS_SENSOR_GPS * (not self._sensors.has_fix))
        if not self._vehicle.parameters["ARSPD_USE"]:
            enabled &= ~mav.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE
        millivolts = round(1000 * self._vehicle.volts)
        return mav.MAVLink_sys_status_message(present, enabled, healthy, 0, millivolts, *self._battery(), *[0] * 6)

    def battery_status(self) -> Any:
        vehicle, (current, percent) = self._vehicle, self._battery()
        used_mah, cells = vehicle.pack.counted_mah, [round(1000 * vehicle.volts), *[65535] * 9]
        used = (round(used_mah), round(used_mah * 3.6 * FULL_VOLTS / 100)) if vehicle.counts_current else (-1, -1)
        number = vehicle.steps // 10 % 2 if vehicle.parameters["BATT2_MONITOR"] else 0  # each in turn
        state = mav.MAV_BATTERY_CHARGE_STATE_OK + (vehicle.failsafes.battery, vehicle.failsafes.second_battery)[number]
        return mav.MAVLink_battery_status_message(number, 0, 0, 32767, cells, current, *used, percent, 0, state)

    def system_time(self) -> Any:
        return mav.MAVLink_system_time_message(round(self.unix_s * 1e6), self._boot_ms)

    def gps_raw_int(self) -> Any:
        plane, kind = self._plane, mav.GPS_FIX_TYPE_3D_FIX if self._sensors.has_fix else mav.GPS_FIX_TYPE_NO_FIX
        fix = (self._boot_ms * 1000, kind, *self._lat_lon_e7(), round((self._elevation_m + plane.altitude_m) * 1000))
        course = round(abs(plane.ground_mps) * 100), int(bearing_deg(plane.ground_mps) * 100)
        return mav.MAVLink_gps_raw_int_message(*fix, 121, 200, *course, 10)

    def ekf_status_report(self) -> Any:
        flags = _EKF_HEALTHY & ~(mav.EKF_POS_HORIZ_ABS * (not self._sensors.is_located))
        position_ratio = 5.0 if self._sensors.rejects_fix else 0.01
        return mav.MAVLink_ekf_status_report_message(flags, 0.01, position_ratio, 0.01, 0.01, 0.0, 0.01)

    def scaled_pressure(self) -> Any:
        altitude_m = self._elevation_m + self._plane.altitude_m
        dynamic_hpa = (
            SEA_LEVEL_DENSITY_KGPM3 / 2 * (self._plane.airspeed_mps / self._vehicle.true_per_equivalent) ** 2 / 100
        )
        centidegrees = round(100 * (temperature_k(altitude_m) - 273.15))
        return mav.MAVLink_scaled_pressure_message(self._boot_ms, pressure_hpa(altitude_m), dynamic_hpa, centidegrees)

    def mission_current(self, item: int | None = None) -> Any:
        mission, running = self._vehicle.mission, self._vehicle.mode == "AUTO"
        state = mav.MISSION_STATE_ACTIVE if running else mav.MISSION_STATE_NOT_STARTED
        total = max(len(mission.items) - 1, 0)
        return mav.MAVLink_mission_current_message(
            mission.current if item is None else item, total, state if total else mav.MISSION_STATE_NO_MISSION, running
        )

    def wind(self) -> Any:
        estimate = self._sensors.wind_mps
        return mav.MAVLink_wind_message(bearing_deg(estimate) - 180, abs(estimate), 0.0)

    def vfr_hud(self) -> Any:
        plane = self._believed
        speeds = self._sensors.noisy_pitot_mps() / self._vehicle.true_per_equivalent, abs(plane.ground_mps)
        throttle = 45 * self._vehicle.flying
        return mav.MAVLink_vfr_hud_message(
            *speeds, int(bearing_deg(plane.heading)), throttle, self._elevation_m + plane.altitude_m, plane.climb_mps
        )

    def attitude(self) -> Any:
        plane, angles = self._plane, self._angles_rad()
        turn_radps = -(plane.accel_mps2 / plane.heading).imag / max(plane.airspeed_mps, 1)
        rates = math.radians(plane.bank_rate_dps), turn_radps * math.sin(angles[0]), turn_radps * math.cos(angles[0])
        roll_rad = math.radians(self._sensors.noisy_bank_deg())
        return mav.MAVLink_attitude_message(self._boot_ms, roll_rad, *angles[1:], *rates)

    def global_position_int(self) -> Any:
        plane, height_mm = self._believed, round(self._believed.altitude_m * 1000)
        velocity = (round(100 * part) for part in (plane.ground_mps.imag, plane.ground_mps.real, -plane.climb_mps))
        heights_mm = round(self._elevation_m * 1000) + height_mm, height_mm
        fields = (*self._lat_lon_e7(), *heights_mm, *velocity, int(bearing_deg(plane.heading) * 100))
        return mav.MAVLink_global_position_int_message(self._boot_ms, *fields)

    def position_target_global_int(self) -> Any:
        leg = self._vehicle.leg
        lat, lon = self._target_frame.to_geodetic(leg.end_m.real, leg.end_m.imag)
        target = (round(lat * 1e7), round(lon * 1e7), self._elevation_m + leg.altitude_m)
        return mav.MAVLink_position_target_global_int_message(self._boot_ms, 0, _POSITION_ONLY, *target, *[0] * 8)

    def simstate(self) -> Any:
        return mav.MAVLink_simstate_message(*self._angles_rad(), 0, 0, 0, 0, 0, 0, *self._lat_lon_e7(true=True))

    def sim_state(self) -> Any:
        plane, (lat_e7, lon_e7) = self._plane, self._lat_lon_e7(true=True)
        place = lat_e7 / 1e7, lon_e7 / 1e7, self._elevation_m + plane.altitude_m, 0, 0
        velocity = plane.ground_mps.imag, plane.ground_mps.real, -plane.climb_mps
        return mav.MAVLink_sim_state_message(1, 0, 0, 0, *self._angles_rad(), *[0] * 6, *place, *velocity)

    def home_position(self) -> Any:
        lat, lon = self._vehicle.setup.origin.to_geodetic(self._vehicle.home_m.real, self._vehicle.home_m.imag)
        place = round(lat * 1e7), round(lon * 1e7), round(self._elevation_m * 1000)
        return mav.MAVLink_home_position_message(*place, 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)

    def autopilot_version(self) -> Any:
        return mav.MAVLink_autopilot_version_message(
            _CAPABILITIES, _VERSION, 0, 0, 0, b"builtin\0", bytes(8), bytes(8), 0, 0, 0
        )

    def fence_status(self) -> Any:
        failsafes = self._vehicle.failsafes
        kind = mav.FENCE_BREACH_BOUNDARY if failsafes.breached else mav.FENCE_BREACH_NONE
        return mav.MAVLink_fence_status_message(failsafes.breached, failsafes.breaches, kind, 0)
