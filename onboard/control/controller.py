"""From the route and its prices to one slot's airspeed, turn and shares, and to bank commands between slots."""

import math
from typing import NamedTuple

from mission_core.formats.observation import VehicleState
from mission_core.mission.mission import Job
from mission_core.models.quantities import GRAVITY_MPS2, Array, Point
from onboard.control import guidance
from onboard.control.course import Reference
from onboard.control.slot_problem import (
    NO_FENCE,
    SlotData,
    SlotProblem,
    SlotSolution,
    air_velocity_after,
    motion_bounds,
)
from onboard.control.turn_gain import TurnGain
from onboard.route.prices import AirTime
from onboard.safety.fence_guard import FenceGuard
from onboard.situation import Situation

# ArduPlane reaches 63% of a step in airspeed after 2 to 4 s, and of a step in bank after 0.7 s.
_AIRSPEED_LAG_S = 3.0
_BANK_LAG_S = 0.7
_BANK_WINDOW_S = (_BANK_LAG_S - 0.4, _BANK_LAG_S + 0.6)
_BANK_GAINS = guidance.Gains(course_per_s=0.9, offset_per_s=0.25)
# Gusts are left to push the aircraft about in its corridor: chasing them would cost energy.
_SLOT_GAINS = guidance.Gains(course_per_s=0.6, offset_per_s=0.12)
_BANK_LASTS_S = 2.0  # beyond its slot
_SPEED_LASTS_S = 10.0  # the airspeed that a slot ends on is flown for about this long
_SCHEDULE_WEIGHT = 0.25  # a buoy worth a quarter more than the planned one takes half its slot
_TURNING_ABOUT_RAD, _BANKED_DEG = 1.2, 15.0
_SMALLEST_SHARE = 0.02


class Command(NamedTuple):
    share: Array | None
    fallback: bool
    airspeed_mps: float | None = None
    air_velocity_mps: Point | None = None
    turn_mps2: float | None = None  # positive to the left

    def granted(self) -> list[tuple[int, float]]:
        """The buoys whose shares are worth a turn on the air."""
        if self.share is None or not self.share.any():
            return []
        chosen = [(k, part) for k, part in enumerate(self.share.tolist()) if part >= _SMALLEST_SHARE]
        return chosen or [(int(self.share.argmax()), 1.0)]


class _Held(NamedTuple):
    reference: Reference
    now: Situation
    turn_mps2: float  # the slot's
    path_turn_mps2: float  # what the path asked for then, within the bounds
    bounds_mps2: tuple[float, float]


class Controller:
    def __init__(self, job: Job, guard: FenceGuard) -> None:
        self._airframe = job.airframe
        self._slot_s = job.slot_s
        self._guard = guard
        self._problem = SlotProblem(len(job.buoys))
        self._gains = _SLOT_GAINS if self._slot_s <= 1 else guidance.Gains(*(g / self._slot_s for g in _SLOT_GAINS))
        self._last_turn_mps2: float | None = None
        self._held: _Held | None = None
        self.turn_gain = TurnGain()
        self.airspeed_mps: float | None = None  # to which its setpoints should bring the aircraft by the next slot

    def release(self) -> None:
        self._held = self._last_turn_mps2 = self.airspeed_mps = None

    def step(self, reference: Reference | None, now: Situation, air_time: AirTime, *, turning: bool) -> Command:
        """`turning` says that the turn will be flown too, and not only the airspeed."""
        limits = now.limits
        vehicle = now.vehicle
        slot_s = self._slot_s
        worth_j = air_time.worth_w * slot_s
        shares = air_time.planned_share, worth_j, _SCHEDULE_WEIGHT * float(worth_j.max()) or 1.0, *air_time[2:5]
        flyable = vehicle.airspeed_mps > limits.airspeed_min_mps / 2  # else the sensor has failed, or the flight has
        if reference is None or not flyable:
            self.release()
            level = self._problem.solve(SlotData(0, 0, 1, limits.accel_max_mps2, (-1, 1), (-1, 1), NO_FENCE, *shares))
            return Command(level.share, level.fallback or reference is not None)

        air = now.air_mps
        wind = now.wind_mps
        airspeed = vehicle.airspeed_mps
        lead_s = max(_AIRSPEED_LAG_S, slot_s)
        self.turn_gain.update(vehicle, air)
        steady_ground = air[0] + wind[0], air[1] + wind[1]
        path = guidance.steer(reference, vehicle.position_m, steady_ground, airspeed, wind, (0.0, slot_s), self._gains)
        path = path._replace(turn_mps2=_clip(path.turn_mps2, -1.5 * limits.accel_max_mps2, 1.5 * limits.accel_max_mps2))
        speed = guidance.speed_cost(reference, self._airframe, limits, wind, air_time.earning_w)
        if abs(path.course_error_rad) > _TURNING_ABOUT_RAD and abs(vehicle.bank_deg) > _BANKED_DEG:
            speed = guidance.turning_about(speed, self._airframe, limits, wind)

        fence = None
        off_m = guidance.offset_m(reference.ahead(0.0), vehicle.position_m) if reference.planned_wind_mps else math.inf
        if turning and self._guard.needed(off_m, path.course_error_rad):
            fence = self._guard.safe_turns(vehicle.position_m, air, wind, limits, path.turn_mps2, path.course_error_rad)
        if self._last_turn_mps2 is None:
            self._last_turn_mps2 = self.turn_gain.turn_mps2(vehicle.bank_deg)
        turn = motion_bounds(limits, airspeed, self._last_turn_mps2, slot_s)[1]
        # The setpoint goes on from the last one. From the measured airspeed, a pitot's error would add up slot by slot.
        airspeed = self.airspeed_mps or airspeed
        along = motion_bounds(limits, airspeed, self._last_turn_mps2, slot_s)[0]
        slowest, fastest = (_clip(path.along_mps2 + (each - airspeed) / lead_s, *along) for each in speed[3:])
        objective = self._objective(path, speed, airspeed, max(math.hypot(*steady_ground), airspeed / 2), lead_s)
        answer = self._problem.solve(
            SlotData(*objective, limits.accel_max_mps2, (slowest, fastest), turn, fence or NO_FENCE, *shares)
        )
        self._last_turn_mps2 = answer.turn_mps2
        self._held = None
        if turning:
            bounds = _bank_range(answer, limits.accel_max_mps2, fence)
            self._held = _Held(reference, now, answer.turn_mps2, _clip(_clip(path.turn_mps2, *turn), *bounds), bounds)
        setpoint = limits.clip_airspeed(airspeed + answer.along_mps2 * lead_s)
        self.airspeed_mps = airspeed + answer.along_mps2 * slot_s
        return Command(
            answer.share, answer.fallback, setpoint, air_velocity_after(air, answer, slot_s), answer.turn_mps2
        )

    def _objective(
        self, path: guidance.Steer, speed: guidance.SpeedCost, airspeed_mps: float, ground_mps: float, lead_s: float
    ) -> tuple[float, float, float]:
        """The slopes in `along` and `turn`, and their curvature, in joules.

        Acceleration costs induced drag in this slot, beyond what the route has priced in. The airspeed that it leads to
        costs its energy per metre less the data's worth. Missing the turn that closes on the path costs as much as an
        equal error along it.
        """
        induced_j = 2 * self._airframe.w2 / (airspeed_mps * GRAVITY_MPS2**2) * self._slot_s
        metres = _SPEED_LASTS_S * ground_mps
        over_mps = airspeed_mps - path.along_mps2 * lead_s - speed.planned_mps
        straying_j = metres * lead_s**2 * speed.curvature
        along_j = metres * lead_s * (speed.slope + speed.curvature * over_mps) - induced_j * path.along_mps2
        return along_j, -straying_j * path.turn_mps2 - induced_j * path.own_turn_mps2, straying_j + induced_j

    def bank_deg(self, vehicle: VehicleState) -> float | None:
        """The slot's turn, plus the change in what the path asks for since, ahead of the lag in roll."""
        if self._held is None:
            return None
        reference, then, slot_turn_mps2, path_turn_mps2, bounds = self._held
        elapsed_s = vehicle.time_s - then.vehicle.time_s
        if not 0 <= elapsed_s <= self._slot_s + _BANK_LASTS_S:
            return None
        position, airspeed = vehicle.position_m, max(vehicle.airspeed_mps, 1.0)
        here = reference.moved(position, elapsed_s)
        fresh = guidance.steer(here, position, vehicle.ground_mps, airspeed, then.wind_mps, _BANK_WINDOW_S, _BANK_GAINS)
        bank = self.turn_gain.bank_deg(
            _clip(slot_turn_mps2 + _clip(fresh.turn_mps2, *bounds) - path_turn_mps2, *bounds)
        )
        reach, steepest = math.degrees(then.limits.roll_rate_max_rad_s) * _BANK_LAG_S, then.limits.bank_max_deg
        return _clip(_clip(bank, vehicle.bank_deg - reach, vehicle.bank_deg + reach), -steepest, steepest)


def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


def _bank_range(answer: SlotSolution, accel_max_mps2: float, fence: tuple[float, float] | None) -> tuple[float, float]:
    sharpest = math.sqrt(max(accel_max_mps2**2 - answer.along_mps2**2, 0.0))
    lowest, highest = fence or NO_FENCE
    return _clip(lowest, -sharpest, sharpest), _clip(highest, -sharpest, sharpest)
