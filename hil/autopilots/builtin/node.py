"""The built-in autopilot as MAVLink sees it: bytes in and out on two ports, and a step of time."""

import math
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.ardupilot.modes import mode_number
from hil.autopilots.builtin.ftp import FileServer
from hil.autopilots.builtin.mavlink_port import MavlinkPort
from hil.autopilots.builtin.telemetry import Reports
from hil.autopilots.builtin.transfers import Transfers
from hil.autopilots.builtin.vehicle import STEP_S, Vehicle
from hil.autopilots.setup import Setup

_ACCEPTED, _DENIED, _FAILED = mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_DENIED, mav.MAV_RESULT_FAILED
_SIGNING_EPOCH_S = 1420070400
_FORCE_DISARM = 21196
_FIXED_WING_MODES = "MANUAL CIRCLE STABILIZE TRAINING ACRO FBWA FBWB CRUISE AUTOTUNE AUTO RTL LOITER TAKEOFF GUIDED"
_MODES = {mode_number(name): name for name in _FIXED_WING_MODES.split()}
_MODE_OF_COMMAND = {
    mav.MAV_CMD_MISSION_START: "AUTO",
    mav.MAV_CMD_NAV_LOITER_UNLIM: "LOITER",
    mav.MAV_CMD_NAV_RETURN_TO_LAUNCH: "RTL",
}
_WHOLE_NUMBERS = ("AIRSPEED_MIN", "AIRSPEED_MAX", "BATT_CAPACITY", "WP_RADIUS", "WP_LOITER_RAD")


class Node:
    def __init__(self, setup: Setup, boot_unix_s: float) -> None:
        self.vehicle = Vehicle(setup)
        self._telemetry = Reports(self.vehicle, boot_unix_s)
        self.channels = [MavlinkPort(number, self._telemetry.default_intervals_s) for number in range(2)]
        self._transfers = Transfers(self.vehicle)
        self._files = FileServer()
        self._announced = self._headline()

    def receive(self, port: int, data: bytes) -> None:
        channel = self.channels[port]
        for message in channel.parse(data):
            if self._route(channel, message):
                self._handle(channel, message)
        self._announce()

    def step(self) -> None:
        self.vehicle.step()
        self._transfers.step()
        self._announce()
        now_s, built = self.vehicle.time_s, {}
        for channel in self.channels:
            signing = channel.mav.signing
            signing.timestamp = max(signing.timestamp, round((self._telemetry.unix_s - _SIGNING_EPOCH_S) * 1e5))
            for number, build in self._telemetry.builders.items():
                due_s = channel.due_s.get(number, 0.0)
                if number in channel.intervals_s and now_s + STEP_S / 2 > due_s:
                    channel.due_s[number] = max(due_s, now_s - STEP_S / 2) + channel.intervals_s[number]
                    if number not in built:
                        built[number] = build()
                    channel.mav.send(built[number])

    def _headline(self) -> tuple[tuple[str, bool], int, complex]:
        return (self.vehicle.mode, self.vehicle.armed), self.vehicle.mission.current, self.vehicle.home_m

    def _announce(self) -> None:
        """What ArduPlane sends as it happens."""
        vehicle, (status, item, home_m) = self.vehicle, self._announced
        self._announced = self._headline()
        for channel in self.channels:
            if status != self._announced[0]:
                channel.mav.send(self._telemetry.heartbeat())
            if item != self._announced[1]:
                channel.mav.send(self._telemetry.mission_current())
            if home_m != vehicle.home_m:
                channel.mav.send(self._telemetry.home_position())
            for seq in vehicle.reached:
                channel.mav.mission_item_reached_send(seq)
            for text in vehicle.texts:
                channel.mav.statustext_send(mav.MAV_SEVERITY_INFO, text.encode()[:50])
        vehicle.texts.clear()
        vehicle.reached.clear()

    def _route(self, source: MavlinkPort, message: Any) -> bool:
        """Pass a message to the other port if it may be for someone there; say whether it is for the autopilot."""
        source.heard.add((message.get_srcSystem(), message.get_srcComponent()))
        system, component = getattr(message, "target_system", 0), getattr(message, "target_component", 0)
        if (system, component) == (1, 1):
            return True
        other = self.channels[1 - source.number]
        passed = any(
            system == 0 or (system == its_system and (component in (0, its_component) or system != 1))
            for its_system, its_component in other.heard
        )
        if passed:
            other.write(message.get_msgbuf())
        return system in (0, 1) and (component in (0, 1) or not passed)

    def _handle(self, channel: MavlinkPort, message: Any) -> None:
        vehicle = self.vehicle
        match message.get_type():
            case "SET_ATTITUDE_TARGET":
                if message.type_mask & 0b10000001 != 0b10000001:
                    w, x, y, z = message.q
                    vehicle.force_bank(math.degrees(math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))))
            case "COMMAND_LONG" | "COMMAND_INT":
                result = self._command(channel, message)
                sender = message.get_srcSystem(), message.get_srcComponent()
                channel.mav.command_ack_send(message.command, result, 0, 0, *sender)
            case "SET_MODE":
                channel.mav.command_ack_send(message.id, self._set_mode(message.base_mode, message.custom_mode))
            case "MISSION_SET_CURRENT":
                if vehicle.go_to_item(message.seq):
                    channel.mav.send(self._telemetry.mission_current(message.seq))
            case "PARAM_REQUEST_LIST" | "PARAM_REQUEST_READ" | "PARAM_SET":
                self._parameter(channel, message)
            case "REQUEST_DATA_STREAM":
                for number in self._telemetry.default_intervals_s.keys() - {mav.MAVLINK_MSG_ID_HEARTBEAT}:
                    rate_hz = message.req_message_rate * message.start_stop
                    self._set_interval(channel, number, 1e6 / rate_hz if rate_hz else -1)
            case "FILE_TRANSFER_PROTOCOL":
                self._files.handle(channel, message, vehicle.time_s)
            case "SETUP_SIGNING":
                self._set_up_signing(bytes(message.secret_key), message.initial_timestamp)
            case "TIMESYNC" if message.tc1 == 0:
                channel.mav.timesync_send(round(vehicle.time_s * 1e9), message.ts1)
            case _:
                self._transfers.handle(channel, message)

    def _set_up_signing(self, key: bytes, timestamp: int) -> None:
        if self.vehicle.armed:
            self.vehicle.texts.append("ERROR: Won't setup signing when armed")
            return
        for channel in self.channels:  # ArduPlane starts a minute ahead, against replays across a reboot
            channel.sign(key if any(key) or timestamp else None, timestamp + 6_000_000)

    def _parameter(self, channel: MavlinkPort, message: Any) -> None:
        values = self.vehicle.parameters
        values |= {"MIS_TOTAL": len(self.vehicle.mission.items), "RALLY_TOTAL": len(self.vehicle.rally_m)}
        names = list(values)
        if message.get_type() == "PARAM_REQUEST_LIST":
            wanted = names
        elif getattr(message, "param_index", -1) >= 0:
            wanted = names[message.param_index : message.param_index + 1]
        else:
            wanted = [message.param_id] if message.param_id in values else []
        for name in wanted:
            if message.get_type() == "PARAM_SET" and math.isfinite(message.param_value):
                values[name] = int(message.param_value) if name in _WHOLE_NUMBERS else message.param_value
            kind = mav.MAV_PARAM_TYPE_INT32 if name in _WHOLE_NUMBERS else mav.MAV_PARAM_TYPE_REAL32
            for each in self.channels if message.get_type() == "PARAM_SET" else [channel]:
                each.mav.param_value_send(name.encode(), values[name], kind, len(names), names.index(name))

    def _set_mode(self, flags: int, number: int) -> int:
        name = _MODES.get(number)
        if not flags & mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED:
            return _DENIED
        if name is None:
            return _FAILED
        self.vehicle.set_mode(name)
        return _ACCEPTED

    def _set_interval(self, channel: MavlinkPort, number: int, interval_us: float) -> int:
        if number not in self._telemetry.builders:
            return _DENIED
        interval_s = interval_us / 1e6 or self._telemetry.default_intervals_s.get(number, -1)
        channel.due_s.pop(number, None)
        channel.intervals_s.pop(number, None)
        if interval_s > 0:
            channel.intervals_s[number] = max(interval_s, STEP_S)
        return _ACCEPTED

    def _send_once(self, channel: MavlinkPort, number: int) -> int:
        if number not in self._telemetry.builders:
            return _FAILED
        channel.mav.send(self._telemetry.builders[number]())
        return _ACCEPTED

    def _place(self, message: Any) -> tuple[complex, float] | None:
        if message.get_type() == "COMMAND_INT":
            lat = message.x / 1e7
            lon = message.y / 1e7
            altitude_m = self.vehicle.above_home_m(message.z, message.frame)
        else:
            lat = message.param5
            lon = message.param6
            altitude_m = message.param7
        if not (abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon) and math.isfinite(altitude_m)):
            return None
        return complex(*self.vehicle.setup.origin.to_local(lat, lon)), altitude_m

    def _set_home(self, message: Any) -> int:
        place = (self.vehicle.plane.position_m, 0.0) if message.param1 == 1 else self._place(message)
        if place is None:
            return _DENIED
        self.vehicle.set_home(place[0])
        return _ACCEPTED

    def _reposition(self, message: Any) -> int:
        vehicle, place = self.vehicle, self._place(message)
        if place is None:
            return _DENIED
        point_m, altitude_m = place
        if not vehicle.allows(point_m):
            return _DENIED
        radius_m = message.param3 * (-1 if abs(message.param4) > 0 else 1) if message.param3 > 0 else 0
        moved = vehicle.reposition(point_m, altitude_m, change_mode=bool(int(message.param2) & 1), radius_m=radius_m)
        return _ACCEPTED if moved else _FAILED

    def _command(self, channel: MavlinkPort, message: Any) -> int:
        vehicle = self.vehicle
        first = message.param1
        second = message.param2
        if not (math.isfinite(first) and math.isfinite(second)):
            return _DENIED
        match message.command:
            case mav.MAV_CMD_DO_CHANGE_SPEED:
                done = (first == 0 and vehicle.change_speed(second)) or vehicle.change_throttle(message.param3)
            case mav.MAV_CMD_GUIDED_CHANGE_SPEED if vehicle.mode == "GUIDED":
                return _ACCEPTED if first == 0 and vehicle.change_guided_speed(second) else _DENIED
            case mav.MAV_CMD_GUIDED_CHANGE_SPEED:
                done = False
            case mav.MAV_CMD_DO_REPOSITION:
                return self._reposition(message)
            case mav.MAV_CMD_DO_SET_HOME:
                return self._set_home(message)
            case mav.MAV_CMD_DO_SET_MODE:
                return self._set_mode(int(first), int(second))
            case mav.MAV_CMD_DO_SET_MISSION_CURRENT:
                if not 0 <= first < len(vehicle.mission.items):
                    return _DENIED
                done = vehicle.go_to_item(int(first), direct=False, reset_jumps=second == 1)
                channel.mav.send(self._telemetry.mission_current())
            case mav.MAV_CMD_COMPONENT_ARM_DISARM:
                done = vehicle.arm() if first == 1 else vehicle.disarm(force=second == _FORCE_DISARM)
            case mav.MAV_CMD_SET_MESSAGE_INTERVAL:
                return self._set_interval(channel, int(first), second)
            case mav.MAV_CMD_REQUEST_MESSAGE:
                return self._send_once(channel, int(first))
            case mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES:
                return self._send_once(channel, mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
            case mav.MAV_CMD_GET_HOME_POSITION:
                return self._send_once(channel, mav.MAVLINK_MSG_ID_HOME_POSITION)
            case mav.MAV_CMD_BATTERY_RESET:
                vehicle.set_battery(min(max(second / 100, 0), 1))
                done = True
            case mav.MAV_CMD_DO_FENCE_ENABLE:
                done = first in (0, 1) and vehicle.fence.switch(first == 1, int(second))
            case command if command in _MODE_OF_COMMAND:
                vehicle.set_mode(_MODE_OF_COMMAND[command])
                done = True
            case _:
                return mav.MAV_RESULT_UNSUPPORTED
        return _ACCEPTED if done else _FAILED
