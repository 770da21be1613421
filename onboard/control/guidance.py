"""What airspeed costs along a path in the present wind, and the turn that holds it: the slot problem's inputs."""

import math
from typing import NamedTuple

from mission_core.mission.retiming import SLOWEST_GROUND_MPS
from mission_core.models.airframe import Airframe
from mission_core.models.quantities import Point
from onboard.control.course import Reference, Spot, wrap
from onboard.control.envelope import Envelope

_STEEPEST_JOIN_RAD = math.radians(70)
_PROBE_MPS = 0.5
_MOST_RETIMED = 0.3  # of the planned airspeed; the parabola is not to be trusted further
_TURNING_OVER_LEAST = 1.3  # a bank of 45 degrees raises the stall speed by 19%
_USABLE_TURN = 0.88  # of the acceleration limit; the rest corrects errors
_MOST_SLOWED = 0.96  # of the planned ground speed, in a turn that is planned at the limit
_BRAKING_MPS2, _BRAKING_LAG_S = 0.45, 3.0  # a plane slows only by drag
_LOOK_AHEAD_S = (1.5, 4.0, 6.5, 9.0, 12.0, 15.0)
_WAY_MADE_MPS = 2.0  # over the wind's speed


class Gains(NamedTuple):
    course_per_s: float
    offset_per_s: float


def _wind_along_and_left(course_rad: float, wind_mps: Point) -> tuple[float, float]:
    cos, sin = math.cos(course_rad), math.sin(course_rad)
    return wind_mps[0] * cos + wind_mps[1] * sin, wind_mps[1] * cos - wind_mps[0] * sin


def _heading_rad(course_rad: float, airspeed_mps: float, wind_mps: Point) -> float:
    crosswind = _wind_along_and_left(course_rad, wind_mps)[1]
    return course_rad - math.asin(min(max(crosswind / airspeed_mps, -0.98), 0.98))


def _cost_slope(airframe: Airframe, spot: Spot, wind_mps: Point, earning_w: float) -> tuple[float, float]:
    """First and second derivatives in airspeed of the joules per metre of ground, net of the data's worth."""
    tailwind, crosswind = _wind_along_and_left(spot.course_rad, wind_mps)
    centre = max(spot.airspeed_mps, 2 * _PROBE_MPS)
    costs = []
    for airspeed in (centre - _PROBE_MPS, centre, centre + _PROBE_MPS):
        forward = math.sqrt(max(airspeed**2 - crosswind**2, 0.04 * airspeed**2))
        ground = max(forward + tailwind, SLOWEST_GROUND_MPS)
        turn = ground**2 * spot.curvature * airspeed / forward
        costs.append((airframe.power_w(airspeed, turn) - earning_w) / ground)
    slow, middle, fast = costs
    return (fast - slow) / (2 * _PROBE_MPS), (fast - 2 * middle + slow) / _PROBE_MPS**2


class SpeedCost(NamedTuple):
    """Joules per metre of ground, net of the data's worth, as a parabola in the airspeed over the planned one."""

    planned_mps: float
    slope: float
    curvature: float
    slowest_mps: float
    fastest_mps: float


def speed_cost(
    reference: Reference, airframe: Airframe, limits: Envelope, wind_mps: Point, earning_w: tuple[float, float]
) -> SpeedCost:
    """`earning_w` is what a second of air time was worth to the route, and is worth now.

    A route is optimal for its own wind and prices, so whatever slope the local cost has there is balanced by the rest
    of the path. Only the change in that slope counts, and with no change the route's own airspeed is cheapest.
    """
    here, planned_wind = reference.ahead(0.0), reference.planned_wind_mps
    planned_mps, least_curvature = here.airspeed_mps, 6 * airframe.w1 * here.airspeed_mps / here.ground_speed_mps
    if planned_wind is None:
        return SpeedCost(planned_mps, 0.0, 2 * least_curvature, limits.airspeed_min_mps, limits.airspeed_max_mps)
    spots = [reference.ahead(seconds) for seconds in _LOOK_AHEAD_S]
    planned_slope, planned_curvature = _cost_slope(airframe, spots[0], planned_wind, earning_w[0])
    slope, curvature = _cost_slope(airframe, spots[0], wind_mps, earning_w[1])
    fastest_mps = planned_mps + min(
        _MOST_RETIMED * planned_mps, _room_before_turns_mps(spots, planned_mps, limits, wind_mps)
    )
    making_way_mps = min(math.hypot(*wind_mps) + _WAY_MADE_MPS, planned_mps + math.dist(wind_mps, planned_wind))
    slowest_mps = limits.clip_airspeed(max((1 - _MOST_RETIMED) * planned_mps, making_way_mps))
    curvature = max((planned_curvature + curvature) / 2, least_curvature)
    return SpeedCost(
        planned_mps, slope - planned_slope, curvature, slowest_mps, limits.clip_airspeed(max(fastest_mps, slowest_mps))
    )


def turning_about(speed: SpeedCost, airframe: Airframe, limits: Envelope, wind_mps: Point) -> SpeedCost:
    """At a given bank, a turn's time and width shrink with the airspeed, and no speed gains ground until it is over."""
    least_mps = max(_TURNING_OVER_LEAST * limits.airspeed_min_mps, math.hypot(*wind_mps) + 2 * _WAY_MADE_MPS)
    turning_mps = limits.clip_airspeed(max(airframe.endurance_mps, least_mps))
    return SpeedCost(*speed[:3], *(min(each, turning_mps) for each in speed[3:]))


def _room_before_turns_mps(spots: list[Spot], planned_mps: float, limits: Envelope, wind_mps: Point) -> float:
    """How much faster than planned the aircraft may be here, and still slow down for each turn ahead."""
    room_mps = math.inf
    for seconds, spot in zip(_LOOK_AHEAD_S, spots, strict=True):
        if abs(spot.curvature) > 1e-4:
            tailwind, crosswind = _wind_along_and_left(spot.course_rad, wind_mps)
            across = _USABLE_TURN * limits.accel_max_mps2 * math.sqrt(max(1 - (crosswind / spot.airspeed_mps) ** 2, 0))
            ground = max(math.sqrt(across / abs(spot.curvature)), _MOST_SLOWED * spot.ground_speed_mps)
            room_there_mps = math.hypot(max(ground - tailwind, 0.0), crosswind) - spot.airspeed_mps
            # Where the plan itself brakes into the turn, that much less braking is left to shed extra speed.
            shed_mps = _BRAKING_MPS2 * max(seconds - _BRAKING_LAG_S, 0) - max(planned_mps - spot.airspeed_mps, 0)
            room_mps = min(room_mps, room_there_mps + max(shed_mps, 0))
    return room_mps


def offset_m(spot: Spot, position_m: Point) -> float:
    """How far left of the path the aircraft is."""
    east, north = position_m[0] - spot.east_m, position_m[1] - spot.north_m
    return north * math.cos(spot.course_rad) - east * math.sin(spot.course_rad)


class Steer(NamedTuple):
    along_mps2: float  # the plan's own change of airspeed
    turn_mps2: float  # positive to the left
    course_error_rad: float
    own_turn_mps2: float  # the part of it that the path itself makes


def steer(
    reference: Reference,
    position_m: Point,
    ground_mps: Point,
    airspeed_mps: float,
    wind_mps: Point,
    window_s: tuple[float, float],
    gains: Gains,
) -> Steer:
    """The path's own turn over a window of the time ahead, plus a correction that closes the offset."""
    here = reference.ahead(0.0)
    ground_speed = max(math.hypot(*ground_mps), SLOWEST_GROUND_MPS)
    pace = min(ground_speed / here.ground_speed_mps, 3.0)
    first, last = reference.ahead(pace * window_s[0]) if window_s[0] else here, reference.ahead(pace * window_s[1])
    span_s, faster = window_s[1] - window_s[0], airspeed_mps - here.airspeed_mps
    before = _heading_rad(first.course_rad, max(first.airspeed_mps + faster, 1.0), wind_mps)
    after = _heading_rad(last.course_rad, max(last.airspeed_mps + faster, 1.0), wind_mps)

    closing = math.atan(offset_m(here, position_m) * gains.offset_per_s / max(ground_speed, airspeed_mps / 2))
    wanted_rad = here.course_rad - min(max(closing, -_STEEPEST_JOIN_RAD), _STEEPEST_JOIN_RAD)
    heading = math.atan2(ground_mps[1] - wind_mps[1], ground_mps[0] - wind_mps[0])
    error = wrap(_heading_rad(wanted_rad, airspeed_mps, wind_mps) - heading)
    aligned = max(math.cos(closing), 0.0) * max(math.cos(error), 0.0)
    own_mps2 = airspeed_mps * aligned * wrap(after - before) / span_s
    along_mps2 = (last.airspeed_mps - first.airspeed_mps) / span_s
    return Steer(along_mps2, own_mps2 + airspeed_mps * gains.course_per_s * error, error, own_mps2)
