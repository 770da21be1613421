"""The one energy budget: the charge that a route needs, margins included.

`plan`, `check`, the daemon and the report all ask it. A route is affordable if the aircraft could turn for home at any
point p of it, and land on its reserve:

    need = max over p of  (1 + z r) R(p) + H(p) + turn + landing + z sqrt((k H(p))^2 + W(p)^2)

R is the energy of the route up to p, and H that of the way home from there. W is what one standard deviation of
headwind adds to that way and to the landing. r is `route_std`, and z and k are below.

H and W are summed along the way, each part in the wind of its own place and time. They are those of the worst of
several fields: the likeliest, the wind at p blowing everywhere, and the caller's others, such as a front come early.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job, Mission
from mission_core.mission.overheads import arrival_j, departure_j, landing_start_m, way_j
from mission_core.mission.retiming import retimed
from mission_core.models.airframe import Airframe
from mission_core.models.forecast_timing import ForecastTiming
from mission_core.models.passage import passage
from mission_core.models.quantities import Point
from mission_core.models.wind import Uniform, WindField, varies, wind_at

# Each uncertainty is one standard deviation.
SIGMAS = 2.0  # z: a margin is used up about one time in forty
PATH_STD = 0.015  # of a route's energy, for the power model's error and the turns onto new routes
RATE_STD = 0.035  # of the link's goodput, which many buoys in range at once lower
VISIT_STD_S = 1.5  # of each visit's air time, for lost greetings and acknowledgements
WAY_STD = 0.03  # k: of the way home's, for the power model's error and a path less straight than its legs
WIND_SPREAD = 0.04  # of the wind's speed: how the wind on the way differs from the one measured here
FORECAST_STD = 0.05  # of what a field says that the wind will change by, on the way
UNEXPLAINED_STD = 1 / 3  # of a ground speed that nothing explains, which is seen late and on one heading only
MEASURED_WIND_STD_MPS = 0.2  # of the daemon's estimate, a minute after the climb
GAUGE_ERROR = 0.02  # of a full charge: the gauge is rounded to whole percents, at launch and now
CHARGE_DOUBT = 0.03  # what the daemon holds back in all, as the voltage of a tired pack is much like a sound one's

# Doubt alone makes the way costly, but not impossible: just after launch it is wider than any real error.
_MOST_HEADWIND = 0.6  # of the airspeed that the wind leaves in hand
_MOST_LANDING_HEADWIND = 0.2  # the same at the landing's speed, where it adds a quarter
_TURNS, _TURNS_BY_A_FENCE = 0.6, 1.2  # circles, for turning about and lining up; a fence may forbid the short turn
_MOST_RUNS = 6
_FIRST_READINGS_S = 45.0  # of the wind, that the daemon has before it is far from home
_SHORTEST_CIRCLE_S = 25.0  # a real aircraft takes this long over a circle, whatever its limits say


class Conditions(NamedTuple):
    """What the way home is priced in."""

    airframe: Airframe  # with the limits in force
    wind: WindField  # the likeliest
    wind_std_mps: float  # of the mean where the way begins, on each axis
    route_std: float  # r
    goal_m: Point  # the landing's first point, or where the autopilot's return ends
    goal_mps: Point = (0.0, 0.0)  # a ship steams on until the turn for home, and after it counts as more wind
    onward_m: Point | None = None  # where the autopilot goes on to from there, outside the fence
    landing_mps: float | None = None  # the autopilot's own cruise, where it is known
    unexplained_mps: float = 0.0  # ground speed that the setpoints and the wind do not explain; it counts as headwind
    other_winds: tuple[WindField, ...] = ()  # that it may be instead


class TurningPoint(NamedTuple):
    """A point of a route at which the aircraft might have to turn for home."""

    spent_j: float
    after_s: float
    position_m: Point

    def later(self, spent_j: float, after_s: float) -> "TurningPoint":
        return TurningPoint(self.spent_j + spent_j, self.after_s + after_s, self.position_m)


class Need(NamedTuple):
    """The terms of the budget, with the aircraft turning for home at one point."""

    home_j: float = 0.0
    home_margin_j: float = 0.0
    turn_j: float = 0.0
    landing_j: float = 0.0
    home_s: float = 0.0
    route_j: float = 0.0
    route_margin_j: float = 0.0

    @property
    def least_j(self) -> float:
        """Without the route's margin, which is there to be used up in flight."""
        return self.route_j + self.home_j + self.home_margin_j + self.turn_j + self.landing_j

    @property
    def total_j(self) -> float:
        return self.least_j + self.route_margin_j


class Budget:
    def __init__(self, job: Job, airspace: Airspace) -> None:
        self._job = job
        self._airspace = airspace
        airframe, speed_mps = job.airframe, job.airframe.endurance_mps
        circle_s = max(math.tau * speed_mps / airframe.accel_max_mps2, _SHORTEST_CIRCLE_S)
        self._turn_j = (_TURNS_BY_A_FENCE if job.fence else _TURNS) * circle_s * airframe.power_w(speed_mps)

    def need(self, points: Iterable[TurningPoint], conditions: Conditions) -> Need:
        """At the worst of these points."""
        needs = (need for point in points for need in self._needs_at(point, conditions))
        return max(needs, key=lambda need: need.total_j)

    def _needs_at(self, point: TurningPoint, conditions: Conditions) -> Iterator[Need]:
        goal = complex(*conditions.goal_m) + point.after_s * complex(*conditions.goal_mps)
        goal_m = goal.real, goal.imag
        way = self._airspace.way(point.position_m, goal_m)
        ends = [point.position_m, goal_m] if way is None else way.tolist()
        corners = np.array([complex(*end) for end in (*ends, conditions.onward_m or goal_m)])
        here = complex(conditions.wind.at(complex(*point.position_m), point.after_s))
        for field in (conditions.wind, *[Uniform(here)] * varies(conditions.wind), *conditions.other_winds):
            yield self._need_in(field, corners, point, conditions)

    def _need_in(self, field: WindField, corners: Any, point: TurningPoint, conditions: Conditions) -> Need:
        airframe, unexplained_mps = conditions.airframe, conditions.unexplained_mps
        _, legs, winds = passage(airframe, corners, field, point.after_s)
        over_the_goal = winds - complex(*conditions.goal_mps)
        in_hand_mps = np.maximum(airframe.airspeed_max_mps - abs(over_the_goal) - unexplained_mps, 0.0)
        headwind_mps = np.minimum(_headwind_mps(winds, winds[0], conditions), _MOST_HEADWIND * in_hand_mps)
        course = legs / np.maximum(abs(legs), 1e-9)
        airspeed_mps, legs_j = airframe.best_legs(legs, over_the_goal - unexplained_mps * course)
        doubted_j = airframe.best_legs(legs, over_the_goal - (headwind_mps + unexplained_mps) * course)[1]
        home_j, home_s = float(legs_j.sum()), float((legs_j / airframe.power_w(airspeed_mps)).sum())
        landing_j, doubted_landing_j = self._landing_j(complex(winds[-1]), complex(winds[0]), conditions)
        wind_j = float(doubted_j.sum()) - home_j + doubted_landing_j - landing_j
        margin_j = math.hypot(SIGMAS * WAY_STD * home_j, wind_j) if home_j + landing_j < math.inf else math.inf
        route_margin_j = SIGMAS * conditions.route_std * point.spent_j
        return Need(home_j, margin_j, self._turn_j, landing_j, home_s, point.spent_j, route_margin_j)

    def _landing_j(self, wind: complex, measured: complex, conditions: Conditions) -> tuple[float, float]:
        """As expected, and in more wind: the operator's is flown slowly and mostly upwind, where that costs much."""
        job, east, north = self._job, wind.real, wind.imag
        if not job.landing_items:
            return (arrival_j(job, (east, north)),) * 2
        wind_mps, speed_mps = max(abs(wind), 1e-9), conditions.landing_mps or job.airframe.endurance_mps
        headwind_mps = float(_headwind_mps(wind, measured, conditions)) + conditions.unexplained_mps
        stronger = 1 + min(headwind_mps, _MOST_LANDING_HEADWIND * max(speed_mps - wind_mps, 0.0)) / wind_mps
        expected_j, doubted_j = (arrival_j(job, (east * times, north * times), speed_mps) for times in (1, stronger))
        return expected_j, max(expected_j, doubted_j)


def _headwind_mps(winds: Any, measured: complex, conditions: Conditions) -> Any:
    stds_mps = conditions.wind_std_mps, WIND_SPREAD * abs(winds), FORECAST_STD * abs(winds - measured)
    return SIGMAS * np.sqrt(sum(std_mps**2 for std_mps in stds_mps))


def route_std(mission: Mission) -> float:
    """How far off a flight's energy may be, as a part of the plan's. The plan's prices say what air time costs."""
    job, prices = mission.job, np.array(mission.pricing.joules_per_mbit)
    bytes_j = float(prices @ [buoy.data_mbit for buoy in job.buoys])
    second_w = float(prices.sum()) * job.radio.modem_rate_bps / 1e6 * bool(job.radio.contact_s)
    energy_j = max(mission.energy_j, bytes_j, 1.0)
    visited = (buoy for buoy in job.buoys if buoy.data_mbit and buoy.id not in mission.pricing.left_out)
    waits_std_s = math.hypot(*(buoy.wait_s for buoy in visited)) / math.sqrt(3)  # each is uniform, from zero
    waits_j = waits_std_s * job.airframe.power_w(job.airframe.endurance_mps)
    visits = min(VISIT_STD_S * second_w / energy_j, RATE_STD)
    return math.hypot(PATH_STD, RATE_STD * bytes_j / energy_j, visits, waits_j / energy_j)


def turning_points(mission: Mission, field: WindField, goal_m: Point) -> Iterator[TurningPoint]:
    """Where a path's need may be greatest: where each visit ends, and each segment's end and farthest knot."""
    job, before_j, before_s = mission.job, 0.0, 0.0
    for segment in mission.segments:
        track = segment.track
        spans_s, joules = np.diff(track.t_s), track.interval_energy_j(job.airframe)
        # In a field, repeated laps are priced in runs, each in the wind of its own time.
        runs = np.array_split(np.arange(segment.laps), min(segment.laps, _MOST_RUNS) if varies(field) else 1)
        for laps in map(len, runs):
            if varies(field):
                spans_s, joules = retimed(track, job.wind.velocity_mps, job.airframe, field.later(before_s))[:2]
            before_j += laps * float(joules.sum())
            before_s += laps * float(spans_s.sum())
        spent_j, after_s = (np.append(0.0, each.cumsum()) - each.sum() for each in (joules, spans_s))
        serving = track.share[:, track.share.any(0)] > 0
        farthest = int(np.hypot(*(track.position_m - goal_m).T).argmax())
        for knot in sorted({*(len(serving) - serving[::-1].argmax(0)).tolist(), farthest, len(serving)}):
            east, north = track.position_m[knot].tolist()
            yield TurningPoint(before_j + float(spent_j[knot]), before_s + float(after_s[knot]), (east, north))


class PlannedNeed(NamedTuple):
    """A mission's, from the ground to the ground."""

    departure_j: float
    gauge_j: float
    flight: Need

    @property
    def total_j(self) -> float:
        return self.departure_j + self.gauge_j + self.flight.total_j


def gauge_margin_j(job: Job) -> float:
    return CHARGE_DOUBT * 3600 * (job.airframe.battery_wh or 0.0)


def planned_conditions(job: Job, route_std: float, late_s: float = 0.0) -> Conditions:
    """As the daemon will have them after the climb, if the wind then is as forecast."""
    field, others = job.wind_field.later(late_s), []
    if varies(field):
        timing, home = ForecastTiming(field), complex(*job.home_m)
        timing.update(home, _FIRST_READINGS_S, field.at(home, _FIRST_READINGS_S), _FIRST_READINGS_S)
        others.append(field.later(timing.early_s))
    goal_m = job.home_m if any(job.home_mps) else landing_start_m(job)
    return Conditions(
        job.airframe, field, MEASURED_WIND_STD_MPS, route_std, goal_m, job.home_mps, other_winds=tuple(others)
    )


def planned_need(mission: Mission, late_s: float = 0.0) -> PlannedNeed:
    """For a launch so long after the planned one."""
    job = mission.job
    conditions = planned_conditions(job, route_std(mission), late_s)
    outward_j = way_j(job, job.home_m, mission.segments[0].track.position_m[0])
    points = turning_points(mission, conditions.wind, conditions.goal_m)
    budget = Budget(job, Airspace(job.fence))
    flight = budget.need((point.later(outward_j, 0.0) for point in points), conditions)
    return PlannedNeed(departure_j(job, wind_at(conditions.wind, job.home_m, 0.0)), gauge_margin_j(job), flight)


def needed_j(mission: Mission) -> float:
    """What the battery must hold above its reserve."""
    return planned_need(mission).total_j


def smallest_battery_wh(job: Job, needed_j: float) -> float:
    """The least that meets a need which was worked out for the job's own battery."""
    return (needed_j - gauge_margin_j(job)) / 3600 / max(1 - job.airframe.reserve_fraction - CHARGE_DOUBT, 1e-3)
