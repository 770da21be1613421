"""The built-in autopilot's flight: modes, mission, failsafes and estimates around the plane. Pure, and seeded.

vehicle = Vehicle(Setup.of(mission))
vehicle.load(flight_plan(mission).items)
vehicle.set_mode("AUTO"); vehicle.arm()
while ...:
    vehicle.step()   # STEP_S later
"""

import cmath
import math
from collections.abc import Iterable

from pymavlink.dialects.v20 import ardupilotmega as mav

from hil.autopilots.builtin.failsafes import Failsafes
from hil.autopilots.builtin.fence_switch import FenceSwitch
from hil.autopilots.builtin.guidance import Guidance
from hil.autopilots.builtin.items import stored_mission_item
from hil.autopilots.builtin.legs import CircleLeg, Landing, Leg, StraightLeg, Takeoff, is_past
from hil.autopilots.builtin.plane import (
    STANDARD_GRAVITY_MPS2,
    Plane,
    Weather,
    clip,
    full_wind_height_m,
)
from hil.autopilots.builtin.sensors import HONEST, Sensors
from hil.autopilots.builtin.sequence import Sequence
from hil.autopilots.setup import Setup
from hil.world.pack import SAG_VOLTS, Pack
from mission_core.geo.airspace import Airspace, Fence
from mission_core.mission.meter import Meter
from mission_core.mission.mission import Item
from mission_core.models.atmosphere import true_per_equivalent

STEP_S = 0.1

_FORCED_BANK_S = 3.0
_DISARM_AFTER_LANDING_S = 20.0
_TAKEOFF_MODE_HEIGHT_M = 50.0
_CRUISE_THROTTLE = 50.0
_STALL, _FULL_THROTTLE = 0.75, 1.25  # of the limits: as far as a pitot that lies can drive the true airspeed
_SELF_FLYING = ("AUTO", "GUIDED", "RTL", "LOITER", "TAKEOFF")


class Vehicle:
    """Commands return whether ArduPlane would have accepted them. Commanded speeds are equivalent airspeeds."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.parameters = {**HONEST, **setup.parameters(), "STAT_BOOTCNT": 1.0, "SIM_RC_FAIL": 0.0}
        self.fence = FenceSwitch(self.parameters)
        self.rally_m: list[complex] = []
        self.rally_heights_m: dict[complex, float] = {}
        self.home_m = complex(*setup.home_m)
        self.plane = Plane(self.home_m, cmath.exp(1j * math.radians(90 - setup.heading_deg)))
        self.sensors = Sensors(self.plane, self.parameters, setup.seed)
        self.believed = self.sensors.believed
        self.air = Weather(setup.wind, full_wind_height_m(setup.altitude_m), setup.seed, setup.mean_wind_at)
        self.mission = Sequence()
        self.airspace = Airspace(Fence())
        self.steps = 0
        self.mode = "MANUAL"
        self.mode_reason = ""
        self.armed = False
        self.flying = False
        self.power_w = 0.0
        self.wing_power_w = 0.0  # without a quadplane's rotors
        self.pack = Pack(setup.battery_wh)
        self._meter = Meter(setup.airframe, setup.hover) if setup.hover else None
        self.failsafes = Failsafes(self)
        self.texts: list[str] = []  # for the ground station; whoever sends them empties the list
        self.reached: list[int] = []  # likewise, the items finished
        self.leg: Leg = Leg(self.home_m, 0.0)
        self._guidance = Guidance(self.believed)
        self._track_next_leg = False
        self._speed_mps: float | None = None
        self._guided_speed_mps: float | None = None
        self._forced_bank_deg = 0.0
        self._forced_until_s = 0.0
        self._landed_s: float | None = None
        self._clear_around = 0j, 0.0  # a circle known to be inside the fence

    @property
    def time_s(self) -> float:
        return self.steps * STEP_S

    @property
    def true_per_equivalent(self) -> float:
        return true_per_equivalent(self.setup.elevation_m + self.plane.altitude_m)

    @property
    def battery_fraction(self) -> float:
        """By the gauge."""
        return max(1 - self.pack.counted_mah / max(self.parameters["BATT_CAPACITY"], 1), 0.0)

    @property
    def counts_current(self) -> bool:
        return self.parameters["BATT_MONITOR"] not in (0, 3)

    @property
    def volts(self) -> float:
        airframe = self.setup.airframe
        return self.pack.resting_volts - SAG_VOLTS * min(
            self.pack.draw * self.power_w / airframe.power_w(airframe.endurance_mps), 2.3
        )

    @property
    def on_final_approach(self) -> bool:
        return isinstance(self.leg, Landing)

    @property
    def in_landing_sequence(self) -> bool:
        start = self.mission.first(mav.MAV_CMD_DO_LAND_START) or math.inf
        end = self.mission.first(mav.MAV_CMD_NAV_LAND) or 0
        return self.on_final_approach or (self.mode == "AUTO" and start <= self.mission.current <= end)

    def load(self, items: Iterable[Item]) -> None:
        self.mission.items[:] = [stored_mission_item(item) for item in items]

    def arm(self) -> bool:
        if self.armed:
            return True
        if self.mode == "RTL":
            self.texts.append("Arm: RTL mode not armable")
        elif self.mode == "AUTO" and len(self.mission.items) < 2:
            self.texts.append("Arm: Mode requires mission")
        elif self.failsafes.battery_level()[0]:
            self.texts.append("Arm: Battery 1 low capacity failsafe")
        else:
            self.armed = True
            self._landed_s = None
            self.fence.armed(True)
            self.texts.append("Throttle armed")
        return self.armed

    def disarm(self, force: bool = False) -> bool:
        if self.armed and (force or not self.flying):
            self.armed = False
            self.fence.armed(False)
            self.texts.append("Throttle disarmed")
            if self.mode != "AUTO":
                self.mission.reset()
        return not self.armed

    def set_mode(self, mode: str, reason: str = "") -> None:
        if mode == self.mode:
            return
        self.mode = mode
        self.mode_reason = reason
        self._track_next_leg = False
        self._speed_mps = None
        self._guided_speed_mps = None
        self._forced_until_s = 0.0
        position_m, altitude_m = self.believed.position_m, self.believed.altitude_m
        self.leg = Leg(position_m, altitude_m)
        if mode == "AUTO":
            if 0 < self.mission.current < len(self.mission.items) or self.mission.go_to(0):
                self._begin_item()
            else:
                self._end_mission()
        elif mode == "RTL":
            self._return()
        elif mode == "TAKEOFF" and not self.flying:
            self.leg = Takeoff(position_m, _TAKEOFF_MODE_HEIGHT_M)
        elif mode in (*_SELF_FLYING, "CIRCLE"):
            self.leg = CircleLeg(position_m, altitude_m, self._radius_m())

    def _return(self) -> None:
        here_m = self.believed.position_m
        height_m = self.parameters["RTL_ALTITUDE"]
        parameters = self.parameters
        goal_m = min(self.rally_m, key=lambda point_m: abs(point_m - here_m), default=self.home_m)
        too_far = 0 < 1000 * parameters["RALLY_LIMIT_KM"] < abs(goal_m - here_m)
        if too_far or (parameters["RALLY_INCL_HOME"] and abs(self.home_m - here_m) <= abs(goal_m - here_m)):
            goal_m = self.home_m
        self.circle_at(goal_m, self.rally_heights_m.get(goal_m, self.believed.altitude_m if height_m < 0 else height_m))

    def circle_at(self, point_m: complex, altitude_m: float, radius_m: float = 0.0) -> None:
        self.leg = CircleLeg(point_m, altitude_m, self._radius_m(radius_m))

    def set_home(self, point_m: complex) -> None:
        self.home_m = point_m
        if self.mode == "RTL":
            self._return()

    def set_fence(self, fence: Fence) -> None:
        self.airspace = Airspace(fence)
        self._clear_around = (0j, 0.0)
        self.fence.has_zones = bool(fence)

    def go_to_item(self, index: int, *, direct: bool = True, reset_jumps: bool = False) -> bool:
        """MISSION_SET_CURRENT is `direct`. The command of that name starts the leg from the old target instead."""
        if not 0 <= index < len(self.mission.items) or len(self.mission.items) < 2:
            return False
        if reset_jumps:
            self.mission.reset()
        self._track_next_leg &= not direct
        found = self.mission.go_to(index)
        if self.mode == "AUTO" and found:
            self._begin_item()
        elif self.mode == "AUTO":
            self._end_mission()
        self._track_next_leg &= direct
        return found

    def _within_limits(self, airspeed_mps: float) -> bool:
        return self.parameters["AIRSPEED_MIN"] <= airspeed_mps <= self.parameters["AIRSPEED_MAX"]

    def change_speed(self, airspeed_mps: float) -> bool:
        if self.mode not in ("AUTO", "GUIDED") or not (airspeed_mps == -2 or self._within_limits(airspeed_mps)):
            return False
        self._speed_mps = airspeed_mps if airspeed_mps > 0 else None
        if airspeed_mps > 0:
            self.texts.append(f"Set airspeed {int(airspeed_mps)} m/s")
        return True

    def change_throttle(self, percent: float) -> bool:
        if self.mode not in ("AUTO", "GUIDED") or not 0 < percent <= 100:
            return False
        self.parameters["TRIM_THROTTLE"] = percent
        self.texts.append(f"Set throttle {int(percent)}")
        return True

    def change_guided_speed(self, airspeed_mps: float) -> bool:
        if self.mode != "GUIDED" or not self._within_limits(airspeed_mps):
            return False
        self._guided_speed_mps = airspeed_mps
        return True

    def force_bank(self, bank_deg: float) -> None:
        if self.mode == "GUIDED" and math.isfinite(bank_deg):
            self._forced_bank_deg, self._forced_until_s = bank_deg, self.time_s + _FORCED_BANK_S

    def allows(self, point_m: complex) -> bool:
        kinds = self.fence.enforced
        if kinds & 2 and abs(point_m - self.home_m) > self.parameters["FENCE_RADIUS"]:
            return False
        if kinds & 4 and abs(point_m - self._clear_around[0]) >= self._clear_around[1]:
            self._clear_around = point_m, float(self.airspace.clearance_m((point_m.real, point_m.imag))[0])
        return not (kinds & 4 and self._clear_around[1] < 0)

    def reposition(self, point_m: complex, altitude_m: float, *, change_mode: bool, radius_m: float = 0.0) -> bool:
        if not self.allows(point_m) or not (change_mode or self.mode == "GUIDED"):
            return False
        self.set_mode("GUIDED")
        self.circle_at(point_m, altitude_m, radius_m)
        return True

    def set_battery(self, fraction: float) -> None:
        """Set the gauge. As on ArduPlane, a reset to below the limit triggers nothing."""
        self.pack.counted_mah = (1 - fraction) * self.parameters["BATT_CAPACITY"]
        self.failsafes.battery = self.failsafes.battery_level()[0]

    def _radius_m(self, asked_m: float = 0.0) -> float:
        radius_m = asked_m if abs(asked_m) > 1 else self.parameters["WP_LOITER_RAD"] or 60
        return radius_m * true_per_equivalent(self.setup.elevation_m + self.setup.altitude_m) ** 2

    def _position_m(self, item: Item | None) -> complex | None:
        if item is None or not (item.lat or item.lon):
            return None
        return complex(*self.setup.origin.to_local(item.lat, item.lon))

    def above_home_m(self, altitude_m: float, frame: int) -> float:
        above_sea = frame in (mav.MAV_FRAME_GLOBAL, mav.MAV_FRAME_GLOBAL_INT)
        return altitude_m - self.setup.elevation_m if above_sea and altitude_m else altitude_m

    def _begin_item(self) -> None:
        item = self.mission.items[self.mission.current]
        self.texts.append(f"Mission: {self.mission.current} {mav.enums['MAV_CMD'][item.command].name[12:]}")
        commands, self.mission.pending = self.mission.pending, []
        if item.command == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
            self.set_mode("RTL")
            return
        self.leg = self._leg_of(item)
        self._track_next_leg = True
        for command in commands:
            if command.command == mav.MAV_CMD_DO_CHANGE_SPEED and command.params[0] == 0:
                self.change_speed(command.params[1])

    def _leg_of(self, item: Item) -> Leg:
        here_m, tracked = self.believed.position_m, self._track_next_leg
        end_m, onward_m = self._position_m(item), self._position_m(self.mission.following())
        end_m = here_m if end_m is None else end_m
        start_m = self.leg.end_m if tracked and not is_past(here_m, self.leg.end_m, end_m) else here_m
        asked_m = self.above_home_m(item.altitude_m, item.frame)
        altitude_m = asked_m or self.believed.altitude_m
        p1, p2, p3, p4 = item.params

        def orbit(radius_m: float, turns: float, seconds: float = 0.0, to_height: bool = False) -> CircleLeg:
            approach_m, radius_m = start_m if tracked else None, self._radius_m(radius_m)
            return CircleLeg(end_m, altitude_m, radius_m, approach_m, turns, seconds, to_height, onward_m, p4 > 0)

        match item.command:
            case mav.MAV_CMD_NAV_TAKEOFF | mav.MAV_CMD_NAV_VTOL_TAKEOFF:
                return Takeoff(here_m, asked_m)
            case mav.MAV_CMD_NAV_LAND | mav.MAV_CMD_NAV_VTOL_LAND:
                return Landing(end_m, 0.0, start_m, self.believed.altitude_m)
            case mav.MAV_CMD_NAV_LOITER_UNLIM:
                return orbit(p3, math.inf)
            case mav.MAV_CMD_NAV_LOITER_TURNS:
                return orbit(p3, p1)
            case mav.MAV_CMD_NAV_LOITER_TIME:
                return orbit(p3 * self.parameters["WP_LOITER_RAD"], 0, seconds=p1)
            case mav.MAV_CMD_NAV_LOITER_TO_ALT:
                return orbit(p2, 0, to_height=True)
            case mav.MAV_CMD_NAV_CONTINUE_AND_CHANGE_ALT:
                return Leg(here_m, altitude_m)
        turn = math.pi if onward_m is None else cmath.phase((onward_m - end_m) * (end_m - start_m).conjugate())
        corner = min(abs(turn) / (math.pi / 2), 1)
        from_m = self.leg.altitude_m if tracked else self.believed.altitude_m
        return StraightLeg(end_m, altitude_m, start_m, tracked, p2, self.parameters["WP_RADIUS"], corner, from_m)

    def _end_mission(self) -> None:
        self.mission.reset()
        self.set_mode("RTL")
        self.texts.append("Mission complete, changing mode to RTL")

    def _navigate(self) -> None:
        if self.mode == "AUTO" and self.leg.finished(self.believed, self._guidance):
            self.reached.append(self.mission.current)
            if isinstance(self.leg, Takeoff):
                self.fence.took_off()
            if self.mission.go_to(self.mission.current + 1):
                self._begin_item()
            else:
                self._end_mission()
        elif self.mode == "TAKEOFF" and self.leg.finished(self.believed, self._guidance):
            self.fence.took_off()
            self.leg = CircleLeg(self.believed.position_m, self.leg.altitude_m, self._radius_m())
        elif self.mode == "RTL" and (autoland := self.parameters["RTL_AUTOLAND"]) in (1, 2):
            arrived = abs(self.believed.position_m - self.leg.end_m) < 1.5 * abs(self._radius_m())
            if (autoland == 2 or arrived) and (landing := self.mission.first(mav.MAV_CMD_DO_LAND_START)):
                self.mission.go_to(landing)
                self.set_mode("AUTO")

    def _target_airspeed_mps(self) -> float:
        """The true airspeed that comes of holding the pitot's reading, or with no pitot of the cruise throttle."""
        scale = self.true_per_equivalent
        if not self.parameters["ARSPD_USE"]:
            throttle = min(self.parameters["TRIM_THROTTLE"], self.parameters["THR_MAX"]) / _CRUISE_THROTTLE
            return self.parameters["AIRSPEED_CRUISE"] * scale * math.sqrt(throttle)
        target = self._guided_speed_mps or self._speed_mps or self.parameters["AIRSPEED_CRUISE"]
        if self.parameters["MIN_GROUNDSPEED"] > 0:
            headwind_mps = -(self.sensors.wind_mps / self.plane.heading).real
            target = max(target, (self.parameters["MIN_GROUNDSPEED"] + headwind_mps) / scale)
        lowest, highest = self.parameters["AIRSPEED_MIN"], self.parameters["AIRSPEED_MAX"]
        true_mps = min(max(target, lowest), highest) * scale + self.plane.airspeed_mps - self.sensors.pitot_mps
        throttle = min(self.parameters["THR_MAX"] / 100, 1.0)
        return min(max(true_mps, _STALL * lowest), _FULL_THROTTLE * highest * throttle)

    def _target_bank_deg(self) -> float:
        self._guidance.period_s = max(self.parameters["NAVL1_PERIOD"], 1)
        turn_mps2 = self.leg.turn_mps2(self.believed, self._guidance, STEP_S)
        forced = self.time_s < self._forced_until_s
        bank_deg = self._forced_bank_deg if forced else math.degrees(math.atan(turn_mps2 / STANDARD_GRAVITY_MPS2))
        limit_deg = self.parameters["ROLL_LIMIT_DEG"]
        if self.parameters["STALL_PREVENTION"]:
            stall_mps = self.parameters["AIRSPEED_MIN"] * self.true_per_equivalent
            loaded = min(stall_mps / max(self.plane.airspeed_mps, 0.1), 1) ** 2
            limit_deg = min(limit_deg, max(math.degrees(math.acos(loaded)), 25))
        return clip(bank_deg, limit_deg)

    def _stay_on_ground(self) -> None:
        launching = self.armed and isinstance(self.leg, Takeoff)
        lift_off_mps = max(self.parameters["AIRSPEED_MIN"], 0.8 * self.parameters["AIRSPEED_CRUISE"])
        self.plane.roll_along(STEP_S, lift_off_mps + 1 if launching else 0.0)
        self.flying = launching and self.plane.airspeed_mps >= lift_off_mps
        if self._landed_s is not None and self.time_s - self._landed_s > _DISARM_AFTER_LANDING_S:
            self.disarm()

    def _fly(self) -> None:
        plane = self.plane
        self._navigate()
        powered = self.armed and self.pack.charge > 0
        height_m = self.leg.height_m(self.believed) + plane.altitude_m - self.believed.altitude_m if powered else -100.0
        wind_mps = self.air.step(STEP_S, plane.altitude_m, plane.position_m)
        plane.fly(STEP_S, wind_mps, self._target_bank_deg(), self._target_airspeed_mps(), height_m)
        if plane.altitude_m <= 0:
            self.flying, self._landed_s = False, self.time_s
            self.leg = Landing(plane.position_m, 0.0, plane.position_m, 0.0)
            self.texts.append("Landed")

    def step(self) -> None:
        self.steps += 1
        if not self.flying:
            self._stay_on_ground()
            self.sensors.step(STEP_S, self.true_per_equivalent, flying=False)
            self.power_w = self.wing_power_w = 0.0
            return
        self._fly()
        self.sensors.step(STEP_S, self.true_per_equivalent, flying=self.flying)
        self.wing_power_w = self.setup.airframe.power_w(max(self.plane.airspeed_mps, 1), abs(self.plane.accel_mps2))
        if self._meter:
            plane = self.plane
            motion = (plane.airspeed_mps, abs(plane.accel_mps2), abs(plane.ground_mps), plane.altitude_m)
            self.power_w = self._meter.step(STEP_S, *motion) / STEP_S
        else:
            self.power_w = self.wing_power_w
            self.pack.climb(self.setup.airframe, self.plane.altitude_m)
        self.pack.drain(self.power_w * STEP_S)
        if self.steps % 3 == 0:
            self.failsafes.watch()
