"""The airspeed setpoint: converted, clamped, acknowledged, and repeated only when it has to be."""

import math

from firmware_bridge.ardupilot.limits import REQUIRED, LimitWatch
from firmware_bridge.ardupilot.modes import GUIDED
from firmware_bridge.ardupilot.parameters import ask_for
from firmware_bridge.mavlink.dialect import Message, enum_name, mav
from firmware_bridge.mavlink.link import Link
from mission_core.formats.observation import VehicleState

# DO_CHANGE_SPEED prints a line at the ground station each time; GUIDED_CHANGE_SPEED is silent.
_WORTH_SENDING_MPS = {mav.MAV_CMD_DO_CHANGE_SPEED: 0.2, mav.MAV_CMD_GUIDED_CHANGE_SPEED: 0.02}
_CRUISE_WITHIN_MPS = 0.005
_WORTH_PERCENT, _THROTTLE_S = 3, 5.0
_REFRESH_S = 20.0  # an ACK does not say which setpoint it is for, so a late one can hide a loss


class Airspeed:
    def __init__(self, link: Link, watch: LimitWatch) -> None:
        self._link = link
        self._watch = watch
        self._has_guided_command = True
        self._command = 0
        self._sent_mps = math.nan
        self._sent_s = -math.inf
        self._in_force = False
        self._throttle = 0, -math.inf  # the last sent, and when
        self._refusal: int | None = None

    def erased(self) -> None:
        """The autopilot no longer holds it: the mode has changed, or the mission has set a speed of its own."""
        self._command = 0
        self._in_force = False

    def set(self, true_mps: float, state: VehicleState, mode: str) -> None:
        if not math.isfinite(true_mps):
            return
        # Outside its limits the autopilot refuses the command and keeps the old speed.
        limits = self._watch.limits
        speed = min(max(true_mps / state.true_per_equivalent, limits.airspeed_min_mps), limits.airspeed_max_mps)
        guided = mode == GUIDED and self._has_guided_command
        command = mav.MAV_CMD_GUIDED_CHANGE_SPEED if guided else mav.MAV_CMD_DO_CHANGE_SPEED
        # Cruise is what a landing expects to find, so it is sent however small the step.
        to_cruise = abs(speed - (limits.cruise_mps or 0.0)) < _CRUISE_WITHIN_MPS
        worth_mps = 2 * _CRUISE_WITHIN_MPS if to_cruise else _WORTH_SENDING_MPS[command]
        unchanged = command == self._command and abs(speed - self._sent_mps) < worth_mps
        if not (self._in_force and unchanged and state.time_s - self._sent_s < _REFRESH_S):
            self._sent_mps = speed
            self._sent_s = state.time_s
            self._send(command)

    def set_throttle(self, percent: int, time_s: float) -> None:
        """Each prints a line at the ground station, so a small change waits."""
        is_trim = percent == round(self._watch.limits.cruise_throttle_percent or 0)
        if is_trim or abs(percent - self._throttle[0]) >= _WORTH_PERCENT or time_s - self._throttle[1] > _THROTTLE_S:
            self._throttle = percent, time_s
            self._link.send_command(mav.MAV_CMD_DO_CHANGE_SPEED, 0, -1, percent)

    def _send(self, command: int) -> None:
        self._command = command
        self._in_force = False
        if command == mav.MAV_CMD_GUIDED_CHANGE_SPEED:  # acceleration 0 asks for the most
            frame = mav.MAV_FRAME_GLOBAL
            self._link.mav.command_int_send(*self._link.target, frame, command, 0, 0, 0, self._sent_mps, 0, 0, 0, 0, 0)
        else:
            self._link.send_command(command, 0, self._sent_mps, -1)

    def take_ack(self, ack: Message) -> str | None:
        """Returns what is worth logging."""
        if ack.command != self._command:
            return None
        self._in_force = ack.result == mav.MAV_RESULT_ACCEPTED
        if ack.command == mav.MAV_CMD_GUIDED_CHANGE_SPEED and ack.result == mav.MAV_RESULT_UNSUPPORTED:
            self._has_guided_command = False
            return "no GUIDED_CHANGE_SPEED; using DO_CHANGE_SPEED"
        repeated, self._refusal = ack.result == self._refusal, None if self._in_force else ack.result
        if self._in_force or repeated:
            return None
        for name in REQUIRED:  # someone may have narrowed them
            ask_for(self._link, name)
        return f"airspeed {self._sent_mps:.1f} refused: {enum_name('MAV_RESULT', ack.result)}"
