"""What the built-in autopilot does by itself about its battery, its fence, a lost RC link and its return."""

from typing import TYPE_CHECKING

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from mission_core.mission.mission import Item
from mission_core.models.quantities import Array

if TYPE_CHECKING:
    from hil.autopilots.builtin.vehicle import Vehicle

_RC_SILENCE_S = 1.2
_RC = "RC failsafe"
_LEVELS = ((2, "CRT", "critical"), (1, "LOW", "low"))
_NAVIGATING = ("AUTO", "GUIDED", "LOITER")
_SHORT_MODES = {2: "FBWA", 4: "FBWB"}  # by FS_SHORT_ACTN; otherwise CIRCLE
_LONG_MODES = {2: "FBWA", 4: "AUTO"}  # by FS_LONG_ACTN; otherwise RTL
_SHORT_DISABLED, _TERMINATE = 3, 3


class Failsafes:
    """As in the simulator, the parameter SIM_RC_FAIL switches the transmitter off."""

    def __init__(self, vehicle: "Vehicle") -> None:
        self.battery = 0  # 1 low, 2 critical; it never falls by itself
        self.second_battery = 0  # 1 low, by BATT2_LOW_VOLT: as in the simulator, it reads the first one's voltage
        self.second_battery_acted = False
        self.breached = False
        self.breaches = 0
        self.rc = ""  # or "short", or "long"
        self.rc_silent = False
        self._vehicle = vehicle
        self._parameters = vehicle.parameters
        self._volts_good_s = {"LOW": 0.0, "CRT": 0.0}
        self._second_good_s = 0.0
        self._rc_heard_s = self._short_since_s = 0.0
        self._mode_before = ""
        self._searched_for: object = None  # the return whose search for a return path has been made

    @property
    def battery_alarm(self) -> bool:
        return bool(self.battery or self.second_battery)

    def watch(self) -> None:
        self._watch_battery()
        self._watch_second_battery()
        self._watch_fence()
        self._watch_rc()
        self._join_return_path()

    def _join_return_path(self) -> None:
        """With RTL_AUTOLAND 4, any return is in AUTO again at once, flying straight to the nearest leg's end."""
        vehicle = self._vehicle
        if vehicle.mode != "RTL" or self._parameters["RTL_AUTOLAND"] != 4 or vehicle.leg is self._searched_for:
            return
        self._searched_for = vehicle.leg
        here_m = np.array(
            [vehicle.believed.position_m.real, vehicle.believed.position_m.imag, vehicle.believed.altitude_m]
        )

        def offset_m(item: Item) -> Array:
            east_m, north_m = vehicle.setup.origin.to_local(item.lat, item.lon)
            return np.array([east_m, north_m, vehicle.above_home_m(item.altitude_m, item.frame)]) - here_m

        if (index := vehicle.mission.nearest_return_leg(offset_m)) and vehicle.mission.go_to(index):
            vehicle.texts.append("Return path started")
            vehicle.set_mode("AUTO")

    def battery_level(self) -> tuple[int, str, str]:
        vehicle, parameters = self._vehicle, self._parameters
        left_mah, volts = parameters["BATT_CAPACITY"] - vehicle.pack.counted_mah, vehicle.volts
        for name in self._volts_good_s:
            if volts >= parameters[f"BATT_{name}_VOLT"]:
                self._volts_good_s[name] = vehicle.time_s
        for level, name, word in _LEVELS:
            sagged = 0 < parameters["BATT_LOW_TIMER"] < vehicle.time_s - self._volts_good_s[name]
            least_mah = parameters[f"BATT_{name}_MAH"]
            if sagged or (vehicle.counts_current and least_mah > 0 and left_mah < least_mah):
                return level, name, word
        return 0, "", ""

    def _watch_battery(self) -> None:
        vehicle, (level, name, word) = self._vehicle, self.battery_level()
        if level <= self.battery:
            return
        self.battery, action = level, self._parameters[f"BATT_FS_{name}_ACT"]
        vehicle.texts.append(f"Battery 1 is {word} {vehicle.volts:.2f}V used {vehicle.pack.counted_mah:.0f} mAh")
        self._act_on_battery(action)

    def _watch_second_battery(self) -> None:
        vehicle, parameters = self._vehicle, self._parameters
        if not parameters["BATT2_MONITOR"] or vehicle.volts >= parameters["BATT2_LOW_VOLT"]:
            self._second_good_s = vehicle.time_s
        elif not self.second_battery and vehicle.time_s - self._second_good_s > parameters["BATT2_LOW_TIMER"]:
            self.second_battery = 1
            self.second_battery_acted = bool(parameters["BATT2_FS_LOW_ACT"])
            vehicle.texts.append(f"Battery 2 is low {vehicle.volts:.2f}V")
            self._act_on_battery(parameters["BATT2_FS_LOW_ACT"])

    def _act_on_battery(self, action: float) -> None:
        vehicle = self._vehicle
        landing = vehicle.mission.first(mav.MAV_CMD_DO_LAND_START)
        if action == _TERMINATE:
            vehicle.disarm(force=True)
        elif not action or vehicle.on_final_approach:
            return
        elif action == 1 or landing is None:
            vehicle.set_mode("RTL")
        elif not vehicle.in_landing_sequence:
            vehicle.go_to_item(landing)
            vehicle.set_mode("AUTO")

    def _watch_fence(self) -> None:
        vehicle = self._vehicle
        before = self.breached
        action = self._parameters["FENCE_ACTION"]
        self.breached = not vehicle.allows(vehicle.believed.position_m)
        if before and not self.breached:
            vehicle.texts.append("Fence breach cleared")
        elif self.breached and not before:
            self.breaches += 1
            vehicle.texts.append("Polygon fence breached")
            if action in (6, 7):  # a bank that is being forced still wins
                vehicle.set_mode("GUIDED")
                vehicle.circle_at(vehicle.home_m, self._parameters["RTL_ALTITUDE"])
            elif action and not (vehicle.in_landing_sequence and self._parameters["RTL_AUTOLAND"] in (1, 2)):
                vehicle.set_mode("RTL")

    def _watch_rc(self) -> None:
        vehicle, parameters = self._vehicle, self._parameters
        if not (parameters["SIM_RC_FAIL"] and parameters["THR_FAILSAFE"] == 1):
            self._rc_heard_s = vehicle.time_s
        self.rc_silent = vehicle.time_s - self._rc_heard_s > _RC_SILENCE_S
        if not self.rc_silent:
            self._clear_rc()
        elif self.rc == "long" or vehicle.on_final_approach:
            return
        elif not self.rc and parameters["FS_SHORT_ACTN"] != _SHORT_DISABLED:
            self._short()
        elif vehicle.time_s - (self._short_since_s if self.rc else self._rc_heard_s) > parameters["FS_LONG_TIMEOUT"]:
            self._long()

    def _short(self) -> None:
        vehicle, action = self._vehicle, int(self._parameters["FS_SHORT_ACTN"])
        self.rc = "short"
        self._short_since_s = vehicle.time_s
        self._mode_before = vehicle.mode
        carries_on = vehicle.mode in ("CIRCLE", "RTL", "TAKEOFF") or (vehicle.mode in _NAVIGATING and not action)
        if carries_on or vehicle.in_landing_sequence:
            vehicle.texts.append("RC Short Failsafe On")
        else:
            vehicle.set_mode(_SHORT_MODES.get(action, "CIRCLE"), _RC)
            vehicle.texts.append(f"RC Short Failsafe: switched to {vehicle.mode}")

    def _long(self) -> None:
        vehicle, action = self._vehicle, int(self._parameters["FS_LONG_ACTN"])
        self.rc = "long"
        carries_on = (vehicle.mode in ("AUTO", "GUIDED") and not action) or (vehicle.mode == "RTL" and action != 4)
        if not (carries_on or vehicle.in_landing_sequence):
            vehicle.set_mode(_LONG_MODES.get(action, "RTL"), _RC)
        vehicle.texts.append(f"RC Long Failsafe On: {vehicle.mode}")

    def _clear_rc(self) -> None:
        vehicle = self._vehicle
        was = self.rc
        self.rc = ""
        if was == "long":
            vehicle.texts.append("RC Long Failsafe Cleared")
        elif was == "short":
            vehicle.texts.append("Short Failsafe Cleared")
            if vehicle.mode_reason == _RC:
                vehicle.set_mode(self._mode_before)
                vehicle.texts.append(f"Flight mode {vehicle.mode} restored")
