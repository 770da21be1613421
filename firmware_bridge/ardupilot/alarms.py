"""The autopilot's failsafes and its fence, as its telemetry shows them.

Any failsafe makes the heartbeat's state CRITICAL, and SYS_STATUS says of which kind. A battery's lasts until a reboot,
and shows there even if it only warns, or is of a pack that does not feed the motor.
"""

from firmware_bridge.ardupilot.modes import CIRCLE, mode_name
from firmware_bridge.ardupilot.parameters import BATTERIES
from firmware_bridge.mavlink.dialect import Message, is_armed, mav

_LEVELS = {
    mav.MAV_BATTERY_CHARGE_STATE_LOW: ("LOW",),
    mav.MAV_BATTERY_CHARGE_STATE_CRITICAL: ("LOW", "CRT"),
    mav.MAV_BATTERY_CHARGE_STATE_EMERGENCY: ("LOW", "CRT"),
}
_OTHER_MONITORS = frozenset(f"{each}_MONITOR" for each in BATTERIES[1:])
_REPORTS_OF_A_SOLE_BATTERY = 3  # each battery reports in turn


def is_failing(status: Message, sensor: int) -> bool:
    """From a SYS_STATUS."""
    return bool(status.onboard_control_sensors_enabled & ~status.onboard_control_sensors_health & sensor)


def shows_lost_link(heartbeat: Message, *, battery_alarm: bool) -> bool:
    """While a battery's alarm keeps the state CRITICAL, only the short failsafe's own mode tells."""
    return heartbeat.system_status == mav.MAV_STATE_CRITICAL and (not battery_alarm or mode_name(heartbeat) == CIRCLE)


class _Batteries:
    """The first feeds the motor, so its failsafe always counts. Another's counts if it is set to act."""

    def __init__(self) -> None:
        self._acts: dict[str, bool] = {}
        self._reports = 0
        self._has_others = False

    @property
    def is_sole(self) -> bool:
        return self._reports >= _REPORTS_OF_A_SOLE_BATTERY and not self._has_others

    def take_parameter(self, name: str, value: float) -> None:
        self._has_others |= name in _OTHER_MONITORS and value > 0
        if name.startswith("BATT") and name.endswith("_ACT"):
            self._acts[name] = value != 0

    def has_acted(self, report: Message) -> bool:
        """From a BATTERY_STATUS. The state is reported until a reboot, so an action that is not yet known can wait."""
        self._reports += 1
        self._has_others |= report.id != 0
        levels = _LEVELS.get(report.charge_state, ()) if report.id < len(BATTERIES) else ()
        return any(report.id == 0 or self._acts.get(f"{BATTERIES[report.id]}_FS_{level}_ACT") for level in levels)


class Alarms:
    def __init__(self) -> None:
        self.battery_failsafe = False  # on this flight
        self._batteries = _Batteries()
        self._heartbeat: Message = None
        self._armed = self._critical = self._battery_alarm = False
        self._outside = self._no_rc = False
        self._was_outside = self._had_no_rc = False  # since the last decision

    @property
    def breach(self) -> bool:
        return self._outside or self._was_outside

    @property
    def rc_lost(self) -> bool:
        unexplained = self._critical and not self.battery_failsafe
        by_state = unexplained and shows_lost_link(self._heartbeat, battery_alarm=self._battery_alarm)
        return self._no_rc or self._had_no_rc or by_state

    def feed(self, message: Message) -> None:
        kind = message.get_msgId()
        if kind == mav.MAVLINK_MSG_ID_HEARTBEAT:
            self._heartbeat = message
            self._armed = is_armed(message)
            self._critical = message.system_status == mav.MAV_STATE_CRITICAL
        elif kind == mav.MAVLINK_MSG_ID_BATTERY_STATUS:
            self.battery_failsafe |= self._batteries.has_acted(message) and self._armed
        elif kind == mav.MAVLINK_MSG_ID_PARAM_VALUE:
            self._batteries.take_parameter(message.param_id, message.param_value)
        elif kind == mav.MAVLINK_MSG_ID_SYS_STATUS:
            self._battery_alarm = is_failing(message, mav.MAV_SYS_STATUS_SENSOR_BATTERY)
            self.battery_failsafe |= self._armed and self._critical and self._battery_alarm and self._batteries.is_sole
            # A fence that only reports is present, but not enabled.
            unhealthy = message.onboard_control_sensors_present & ~message.onboard_control_sensors_health
            self._outside = bool(unhealthy & mav.MAV_SYS_STATUS_GEOFENCE)
            self._no_rc = is_failing(message, mav.MAV_SYS_STATUS_SENSOR_RC_RECEIVER)
            self._was_outside, self._had_no_rc = self._armed and self.breach, self._armed and self.rc_lost

    def decided(self) -> None:
        self._was_outside = self._had_no_rc = False
