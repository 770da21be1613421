"""What a flight takes besides its path: take-off, climb, the operator's kept items, and the landing.

The energy budget and the report count these. They err on the costly side: the operator's own landing is flown on
power throughout, and a VTOL sinks on its rotors from the height at which it arrives.
"""

import cmath
import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Item, Job, Mission
from mission_core.models.airframe import Airframe
from mission_core.models.quantities import GRAVITY_MPS2, Array, Point
from mission_core.models.wind import wind_at

_LOITER_TURNS, _LOITER_TIME, _RETURN, _LAND, _TAKEOFF, _VTOL_TAKEOFF, _VTOL_LAND, _DELAY = (
    18,
    19,
    20,
    21,
    22,
    84,
    85,
    93,
)
_LAST_NAVIGATION, _JUMP, _CHANGE_SPEED, _TAG, _JUMP_TO_TAG = 95, 177, 178, 600, 601
_ABOVE_SEA_FRAMES = (0, 5)
_MOST_STEPS = 5000  # of kept items with their jumps followed

_PROPULSION_EFFICIENCY = 0.5  # from the battery to height and speed
_SINK_MPS = 2.0  # TECS_SINK_MIN
_IDLE = 1 / 3  # of the motor's cruise power: the least that a descent is counted at
_LEAST_GROUND_MPS = 2.0  # MIN_GROUNDSPEED, which speeds the aircraft up
_TAKEOFF_HEIGHT_M = 30.0
_CLIMB_OUT_S = 5.0  # straight ahead, to that height
_CALM_MPS = 2.0  # in less wind, the site decides which way to launch
_TRANSITION_MPS2 = 2.0  # from the hover to flying speed
TYPICAL_HOVER_W_PER_KG = 180.0


class Hover(NamedTuple):
    """A VTOL's time on its rotors, transitions included."""

    power_w: float
    takeoff_s: float
    landing_s: float


class BatteryUse(NamedTuple):
    """What a flight asks of the battery, from the ground to the ground."""

    departure_j: float  # to the start of the path
    path_j: float
    arrival_j: float  # from its end


def place_m(job: Job, item: Item) -> Point | None:
    """Where an item takes the aircraft, if it names a place."""
    is_placed = item.command <= _LAST_NAVIGATION and item.command != _DELAY and (item.lat or item.lon)
    return job.origin.to_local(item.lat, item.lon) if is_placed else None


def landing_start_m(job: Job) -> Point:
    """Where `arrival_j` begins: the first place of the operator's landing, or home."""
    return next(filter(None, (place_m(job, item) for item in job.landing_items)), job.recovery_m)


def wind_at_home(job: Job, after_s: float = 0.0) -> Point:
    return wind_at(job.wind_field, job.home_m, after_s)


def any_hover(items: Iterable[Item]) -> bool:
    return any(item.command in (_VTOL_TAKEOFF, _VTOL_LAND) for item in items)


def hover_power_w(job: Job) -> float | None:
    """None for a plane. A VTOL with no figure given is priced by its mass."""
    frame = job.airframe
    hovers = frame.vtol or any_hover(job.takeoff_items + job.landing_items)
    return frame.hover_power_w or (TYPICAL_HOVER_W_PER_KG * frame.mass_kg if hovers else None)


def as_vtol(job: Job) -> Job:
    """The same job for an aircraft that is known to hover, whether or not the scenario says so."""
    return replace(job, airframe=replace(job.airframe, vtol=True))


def climb_j(airframe: Airframe, rise_m: float) -> float:
    """On the wing, over and above level flight."""
    return max(rise_m, 0.0) * airframe.mass_kg * GRAVITY_MPS2 / _PROPULSION_EFFICIENCY


def _as_flown(items: tuple[Item, ...]) -> Iterator[Item]:
    """The items with their jumps followed. One that repeats until somebody moves it on is taken once."""
    tags = {item.params[0]: index for index, item in enumerate(items) if item.command == _TAG}
    taken, index = [0] * len(items), 0
    for _ in range(_MOST_STEPS):
        if not 0 <= index < len(items):
            return
        item = items[index]
        target, repeats = item.params[:2]
        if item.command in (_JUMP, _JUMP_TO_TAG) and taken[index] < (1 if repeats < 0 else repeats):
            taken[index] += 1
            index = int(target) if item.command == _JUMP else tags.get(target, index + 1)
        else:
            yield item
            index += 1


class _Tally:
    """An aircraft that is moved from item to item, and the energy that it has used."""

    def __init__(self, job: Job, wind_mps: Any, at_m: Point, height_m: float) -> None:
        self.job = job
        self.wind_mps = wind_mps
        self.at_m = at_m
        self.height_m = height_m
        self.joules = 0.0
        self.frame: Airframe = job.airframe
        self.hover_w = hover_power_w(job)
        self.hover_s = 0.0
        self.cruise_mps = min(max(self.frame.endurance_mps, math.hypot(*wind_mps)), self.frame.airspeed_max_mps)
        self.cruise_w = float(self.frame.power_w(self.cruise_mps))
        self.turning_w = float(self.frame.power_w(self.cruise_mps, self.frame.accel_max_mps2))
        self.circle_s = math.tau * self.cruise_mps / self.frame.accel_max_mps2
        landings = (item for item in job.landing_items if item.command in (_LAND, _VTOL_LAND))
        self.ground_m = next((item.altitude_m for item in landings if item.frame in _ABOVE_SEA_FRAMES), 0.0)

    def height_of(self, item: Item) -> float:
        if not item.altitude_m:  # ArduPlane keeps the height that it has
            return self.height_m
        return max(item.altitude_m - self.ground_m * (item.frame in _ABOVE_SEA_FRAMES), 0.0)

    def fly(self, to_m: Point | None, height_m: float) -> None:
        to_m = to_m or self.at_m
        offset, rise_m = (to_m[0] - self.at_m[0], to_m[1] - self.at_m[1]), height_m - self.height_m
        level_j = self.frame.best_leg(offset, self.wind_mps)[1]
        if level_j == math.inf:  # the autopilot speeds up to make way
            level_j = self.job.airframe.best_leg(offset, self.wind_mps)[1]
        self.joules += max(level_j, -rise_m / _SINK_MPS * self.cruise_w)
        self.joules += climb_j(self.frame, rise_m)
        self.at_m = to_m
        self.height_m = height_m

    def hover(self, seconds: float) -> None:
        self.hover_s += seconds
        self.joules += (self.hover_w or 0.0) * seconds

    def take_off(self, height_m: float) -> None:
        """Up to flying speed, and half a circle from into the wind to any course."""
        self.joules += self.frame.mass_kg * self.cruise_mps**2 / 2 / _PROPULSION_EFFICIENCY
        self.joules += self.turning_w * self.circle_s / 2
        if self.hover_w:
            self.hover(height_m / self.frame.hover_climb_mps)
            self.hover(self.frame.airspeed_min_mps / _TRANSITION_MPS2 + self.frame.transition_s)
            self.height_m = height_m
        self.fly(None, height_m)

    def land(self, at_m: Point | None) -> None:
        self.fly(at_m, self.height_m if self.hover_w else 0.0)
        if self.hover_w:
            last_m = min(self.height_m, self.frame.touchdown_m)
            self.hover(self.cruise_mps / self.frame.transition_decel_mps2)
            self.hover((self.height_m - last_m) / self.frame.hover_sink_mps + last_m / self.frame.touchdown_mps)

    def glide(self) -> None:
        """Down to the ground at the least sink, on which the height does a part of the motor's work."""
        sink_s = self.height_m / _SINK_MPS
        idle_w = self.frame.base_power_w + _IDLE * (self.cruise_w - self.frame.base_power_w)
        self.joules += max(self.cruise_w * sink_s - climb_j(self.frame, self.height_m), idle_w * sink_s)
        self.height_m = 0.0

    def hold(self, airspeed_mps: float) -> None:
        speed = min(max(airspeed_mps, self.job.airframe.airspeed_min_mps), self.job.airframe.airspeed_max_mps)
        self.frame = replace(self.frame, airspeed_min_mps=speed, airspeed_max_mps=speed)

    def follow(self, item: Item) -> None:
        first, second, third, _ = item.params
        if item.command == _CHANGE_SPEED and first == 0 and second > 0:
            self.hold(second)
        elif item.command == _DELAY:
            self.joules += max(first, 0.0) * self.turning_w * (self.height_m > 0)
        elif item.command <= _LAST_NAVIGATION:
            self.fly(place_m(self.job, item), self.height_of(item))
        if item.command == _LOITER_TIME:
            self.joules += max(first, 0.0) * self.turning_w
        elif item.command == _LOITER_TURNS:
            self.joules += (
                max(first, 0.0) * max(math.tau * abs(third) / self.cruise_mps, self.circle_s) * self.turning_w
            )


def _departure(job: Job, wind_mps: Any) -> _Tally:
    tally, airborne = _Tally(job, wind_mps, job.home_m, 0.0), False
    for item in _as_flown(job.takeoff_items):
        if item.command in (_TAKEOFF, _VTOL_TAKEOFF) and not airborne:
            tally.take_off(tally.height_of(item))
            tally.fly(place_m(job, item), tally.height_m)
            airborne = True
        else:
            tally.follow(item)
    if not airborne:
        tally.take_off(max(min(_TAKEOFF_HEIGHT_M, job.altitude_m), tally.height_m))
    tally.fly(job.home_m, job.altitude_m)
    return tally


def _arrival(job: Job, wind_mps: Any, cruise_mps: float | None) -> _Tally:
    tally = _Tally(job, wind_mps, landing_start_m(job), job.altitude_m)
    if cruise_mps:
        tally.hold(max(cruise_mps, math.hypot(*wind_mps) + _LEAST_GROUND_MPS))
    for item in _as_flown(job.landing_items):
        if item.command in (_LAND, _VTOL_LAND):
            tally.land(place_m(job, item))
            return tally
        if item.command == _RETURN:
            break
        tally.follow(item)
    tally.fly(job.recovery_m, tally.height_m)
    if not tally.hover_w:
        tally.glide()
    tally.land(None)
    return tally


def departure_j(job: Job, wind_mps: Any) -> float:
    """From the ground, through the operator's take-off, to over home at the job's height."""
    return _departure(job, wind_mps).joules


def turn_after_launch_j(job: Job, way_m: Array) -> float:
    """From a launch into the wind onto this way, which counts from home. Nothing, if the launch's heading is unknown.

    It only tells one way from another: `departure_j` counts the worst turn, as the wind on the day may differ.
    """
    wind = complex(*wind_at_home(job))
    tally = _Tally(job, (wind.real, wind.imag), job.home_m, 0.0)
    radius_m = tally.cruise_mps * tally.circle_s / math.tau
    ahead = [complex(*point) for point in way_m.tolist() if math.hypot(*point) > radius_m]
    if not ahead or abs(wind) < _CALM_MPS or any(place_m(job, item) for item in job.takeoff_items):
        return 0.0
    turn = abs(cmath.phase(-ahead[0] / wind))
    turning_s = (turn - math.sin(turn)) * tally.circle_s / math.tau
    return tally.turning_w * turning_s + tally.cruise_w * _CLIMB_OUT_S * (1 - math.cos(turn))


def arrival_j(job: Job, wind_mps: Any, cruise_mps: float | None = None) -> float:
    """From `landing_start_m` at the job's height to the ground. Infinite if a leg makes no way against the wind.

    The autopilot flies a landing at its own `cruise_mps`. Where that is not known, each leg is flown at its best speed.
    """
    return _arrival(job, wind_mps, cruise_mps).joules


def hover_of(job: Job) -> Hover | None:
    """The hovers that `departure_j` and `arrival_j` count; None for a plane."""
    if (power_w := hover_power_w(job)) is None:
        return None
    wind_mps = wind_at_home(job)
    return Hover(power_w, _departure(job, wind_mps).hover_s, _arrival(job, wind_mps, None).hover_s)


def way_j(job: Job, start_m: Any, goal_m: Any) -> float:
    """Round the keep-outs, in the forecast wind."""
    way = Airspace(job.fence).way(start_m, goal_m) if job.fence and not np.allclose(start_m, goal_m) else None
    corners = np.array([start_m, goal_m]) if way is None else way
    return sum(job.airframe.best_leg(end - start, job.wind.velocity_mps)[1] for start, end in pairwise(corners))


def _around_path(job: Job, first_m: Any, path_j: float, last_m: Any, path_s: float = 0.0) -> BatteryUse:
    cruise_mps = job.airframe.endurance_mps if job.landing_items else None  # the daemon's guess too, if it has no other
    return BatteryUse(
        departure_j(job, wind_at_home(job)) + way_j(job, job.home_m, first_m),
        path_j,
        way_j(job, last_m, landing_start_m(job)) + arrival_j(job, wind_at_home(job, path_s), cruise_mps),
    )


def overheads_j(job: Job, first_m: Any = None, last_m: Any = None) -> float:
    """Take-off, climb, kept items and landing, and the ways to and from a path's ends: by default the route's."""
    first_m = job.home_m if first_m is None else first_m
    last_m = (job.route.end_m if job.route else job.home_m) if last_m is None else last_m
    return sum(_around_path(job, first_m, 0.0, last_m))


def battery_use(mission: Mission) -> BatteryUse:
    first, last = mission.segments[0].track, mission.segments[-1].track
    return _around_path(mission.job, first.position_m[0], mission.energy_j, last.position_m[-1], mission.duration_s)
