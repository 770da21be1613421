"""Carrying out decisions. With spare_items.py these are all the daemon's commands in flight; arming is not one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from firmware_bridge.ardupilot.airspeed import Airspeed
from firmware_bridge.ardupilot.alarms import is_failing, shows_lost_link
from firmware_bridge.ardupilot.limits import LimitWatch
from firmware_bridge.ardupilot.mode_watch import ModeWatch
from firmware_bridge.ardupilot.modes import AUTO, GUIDED, MISSION_CHANGED, RTL, TAKEOFF, mode_name, mode_number
from firmware_bridge.ardupilot.parameters import parameter_of
from firmware_bridge.ardupilot.session import Session
from firmware_bridge.mavlink.dialect import Message, enum_name, mav
from firmware_bridge.mavlink.link import Link
from mission_core.formats.observation import Decision, ModeKind, VehicleState, kind_of
from mission_core.mission.mission import Item, Job
from mission_core.models.quantities import Point

_ROLL_ONLY = 0b11111110


def send_mode(link: Link, mode: str) -> None:
    link.send_command(mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode_number(mode))


class _Handover(NamedTuple):
    """A change to AUTO that waits until the autopilot shows that it would begin at `item`."""

    item: int
    airspeed_mps: float | None
    state: VehicleState


class Steering:
    """`items` is the autopilot's list as far as it is known, and may change."""

    def __init__(
        self, session: Session, job: Job, items: Sequence[Item | None], limits: LimitWatch, park_m: Point | None = None
    ) -> None:
        self.park_m = park_m
        self.modes = ModeWatch(mode_name(session.link.heartbeat), park_m)
        self._session = session
        self._link = session.link
        self._job = job
        self._items = items
        self._limits = limits
        self._airspeed = Airspeed(session.link, limits)
        self._item = 0
        self._jump = -1
        self._jumps = 0
        self._handover: _Handover | None = None
        self._handover_due = False
        self._auto_restarts = False  # MIS_RESTART
        self._park_owed = self._park_refused = False
        self._battery_alarm = False

    def take(self, message: Message) -> str | None:
        """Follow one message from the autopilot. Returns what is worth logging."""
        kind = message.get_msgId()
        if kind == mav.MAVLINK_MSG_ID_HEARTBEAT and mode_name(message) != self.modes.mode:
            in_failsafe = shows_lost_link(message, battery_alarm=self._battery_alarm)
            restored = self.modes.heard(mode_name(message), in_failsafe=in_failsafe)
            self._park_owed = self._park_owed or restored
            self._handover = None
            self._airspeed.erased()
        elif kind == mav.MAVLINK_MSG_ID_SYS_STATUS:
            self._battery_alarm = is_failing(message, mav.MAV_SYS_STATUS_SENSOR_BATTERY)
        elif kind == mav.MAVLINK_MSG_ID_MISSION_CURRENT:
            self._take_item(message.seq)
        elif kind == mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT and self.modes.watches_target:
            if abs(message.lat_int) <= 90e7:
                self.modes.heard_target(self._job.origin.to_local(message.lat_int / 1e7, message.lon_int / 1e7))
        elif kind == mav.MAVLINK_MSG_ID_PARAM_VALUE and parameter_of(message).name == "MIS_RESTART":
            self._auto_restarts = message.param_value != 0
        elif kind == mav.MAVLINK_MSG_ID_COMMAND_ACK:
            return self._take_ack(message)
        return None

    def _take_item(self, number: int) -> None:
        if number != self._item and self.modes.mode == AUTO:
            begun = range(min(self._item + 1, self._start_of_leg(number)), number + 1)
            if any(
                item and item.command == mav.MAV_CMD_DO_CHANGE_SPEED for item in self._items[begun.start : begun.stop]
            ):
                self._airspeed.erased()
        self._item = number
        self._handover_due = self._handover is not None and self._points_at(self._handover.item)

    def _start_of_leg(self, number: int) -> int:
        """The first of the commands that the autopilot runs together with this navigation item."""
        start = min(number, len(self._items))
        while start > 1 and (item := self._items[start - 1]) and item.command > mav.MAV_CMD_NAV_LAST:
            start -= 1
        return start

    def _points_at(self, item: int) -> bool:
        return self._start_of_leg(self._item) <= item <= self._item

    def _take_ack(self, ack: Message) -> str | None:
        refused = ack.result != mav.MAV_RESULT_ACCEPTED
        if ack.command == mav.MAV_CMD_DO_REPOSITION:
            repeated = self._park_refused
            self._park_refused = refused
            self._park_owed = refused
            return f"return point refused: {enum_name('MAV_RESULT', ack.result)}" if refused and not repeated else None
        if refused and ack.command in (mav.MAV_CMD_DO_SET_MODE, mav.MAV_CMD_DO_SET_MISSION_CURRENT):
            return f"{enum_name('MAV_CMD', ack.command)} refused: {enum_name('MAV_RESULT', ack.result)}"
        return self._airspeed.take_ack(ack)

    def follow_up(self, time_s: float) -> str | None:
        """What cannot wait for the next slot. Call it only on fresh telemetry."""
        if self._handover is not None and self._handover_due:
            self._hand_over(self._handover)
        self.modes.settle(time_s, self._session.freshness.has_passed)
        mode = self.modes.to_give_back(time_s)
        if mode is None:
            return None
        send_mode(self._link, mode)
        return f"our mode command crossed {mode}; restoring it"

    def carry_out(self, decision: Decision, state: VehicleState) -> None:
        """`state` is what the decision saw. Nothing is sent unless that was the true mode, and not a pilot's."""
        mode = self.modes.mode
        wanted = decision.set_mode
        self._handover = None
        if state.mode != mode or not (mode in (AUTO, GUIDED) or kind_of(mode) is ModeKind.RETURN):
            if wanted == RTL and mode in (AUTO, GUIDED, TAKEOFF) and state.mode in (mode, MISSION_CHANGED):
                self._order(RTL)
            return
        if decision.park_m is not None and decision.park_m != self.park_m and all(map(math.isfinite, decision.park_m)):
            self.park_m = decision.park_m
            self._park_owed = True
        self._go_to(decision.go_to_item)
        if wanted == GUIDED != mode:  # only together with its target: alone it would circle wherever the daemon died
            self._park(change_mode=True)
            self.modes.ordered(GUIDED, self._session.clock())
        elif self._park_owed and mode == GUIDED:
            self._park(change_mode=False)
        if decision.throttle_percent is not None and mode in (AUTO, GUIDED):
            self._airspeed.set_throttle(decision.throttle_percent, state.time_s)
        if wanted == AUTO != mode:
            item = self._item if decision.go_to_item is None else decision.go_to_item
            self._handover = _Handover(item, decision.airspeed_mps, state)
            self._handover_due = False
            if self._points_at(item):
                self._hand_over(self._handover)
            return
        if wanted not in (None, GUIDED, mode):
            self._order(wanted)
        if decision.airspeed_mps is not None and (wanted or mode) in (AUTO, GUIDED):
            self._airspeed.set(decision.airspeed_mps, state, wanted or mode)

    def _hand_over(self, handover: _Handover) -> None:
        self._handover = None
        self._order(AUTO)
        if self._auto_restarts:  # the autopilot reads these together with the mode, before it steers for the take-off
            for _ in range(2):
                self._link.mav.mission_set_current_send(*self._link.target, handover.item)
        if handover.airspeed_mps is not None:
            self._airspeed.erased()
            self._airspeed.set(handover.airspeed_mps, handover.state, AUTO)

    def bank(self, bank_deg: float, state: VehicleState) -> None:
        """A forced roll expires after 3 s, and the aircraft then flies to the parked target."""
        if state.mode == self.modes.mode == GUIDED and math.isfinite(bank_deg):
            limit_deg = self._limits.limits.bank_max_deg
            half = math.radians(min(max(bank_deg, -limit_deg), limit_deg)) / 2
            attitude = [math.cos(half), math.sin(half), 0.0, 0.0]
            self._link.mav.set_attitude_target_send(
                int(state.time_s * 1000) & 0xFFFFFFFF, *self._link.target, _ROLL_ONLY, attitude, 0, 0, 0, 0
            )

    def _order(self, mode: str) -> None:
        send_mode(self._link, mode)
        self.modes.ordered(mode, self._session.clock())

    def _park(self, *, change_mode: bool) -> None:
        self.park_m = self.park_m or self._job.home_m
        self._park_owed = True
        self.modes.parked(self.park_m)
        x, y = (round(degrees * 1e7) for degrees in self._job.origin.to_geodetic(*self.park_m))
        params = (-1, mav.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE if change_mode else 0, 0, 0)
        frame, command = mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, mav.MAV_CMD_DO_REPOSITION
        self._link.mav.command_int_send(*self._link.target, frame, command, 0, 0, *params, x, y, self._job.altitude_m)

    def _go_to(self, item: int | None) -> None:
        self._jumps = self._jumps + 1 if item == self._jump else 0
        self._jump = -1 if item is None else item
        if item is None:
            return
        # The message flies straight to the item, where the command would first join a line from the old target. But
        # the message is deprecated, so the command follows if the jump has to be asked for again and again.
        if self._jumps % 4 < 3:
            self._link.mav.mission_set_current_send(*self._link.target, item)
        else:
            self._link.send_command(mav.MAV_CMD_DO_SET_MISSION_CURRENT, item)
