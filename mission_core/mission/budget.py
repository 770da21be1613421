"""The one energy budget: the charge that a route needs, margins included.

`plan`, `check`, the daemon and the report all ask it. A route is affordable if the aircraft could turn for home at any
point p of it, and land on its reserve:

    need = max over p of  (1 + z r) R(p) + H(p) + turn + landing + z sqrt((k H(p))^2 + W(p)^2)

R is the energy of the route up to p, and H that of the way home from there. W is what one standard deviation of
headwind adds to that way and to the landing. z, r and k are below.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job, Mission, Segment
from mission_core.mission.overheads import arrival_j, departure_j, landing_start_m, way_j
from mission_core.models.airframe import Airframe
from mission_core.models.quantities import Point

# Each uncertainty is one standard deviation.
SIGMAS = 2.0  # z: a margin is used up about one time in forty
ROUTE_STD = 0.03  # r: of a route's energy, for lost packets and the reroutes that follow them
WAY_STD = 0.04  # k: of the way home's, for the power model's error and a path less straight than its legs
WIND_SPREAD = 0.04  # of the wind's speed: how the wind on the way differs from the one measured here
MEASURED_WIND_STD_MPS = 0.2  # of the daemon's estimate, a minute after the climb
GAUGE_ERROR = 0.02  # of a full charge: the gauge is rounded to whole percents, at launch and now

# Doubt alone makes the way costly, but not impossible: just after launch it is wider than any real error.
_MOST_HEADWIND = 0.6  # of the airspeed that the wind leaves in hand
_MOST_LANDING_HEADWIND = 0.2  # the same at the landing's speed, where it adds a quarter
_TURNS, _TURNS_BY_A_FENCE = 0.6, 1.2  # circles, for turning about and lining up; a fence may forbid the short turn
_SHORTEST_CIRCLE_S = 25.0  # a real aircraft takes this long over a circle, whatever its limits say


class Conditions(NamedTuple):
    """What the way home is priced in."""

    airframe: Airframe  # with the limits in force
    wind_mps: Point
    goal_m: Point  # the landing's first point, or where the autopilot's return ends
    wind_std_mps: float = MEASURED_WIND_STD_MPS
    goal_mps: Point = (0.0, 0.0)  # a ship's motion counts as more wind
    onward_m: Point | None = None  # where the autopilot goes on to from there, outside the fence
    landing_mps: float | None = None  # the autopilot's own cruise, where it is known
    unexplained_mps: float = 0.0  # ground speed that the setpoints and the wind do not explain, beyond noise

    @classmethod
    def forecast(cls, job: Job) -> "Conditions":
        east, north = job.wind.velocity_mps.tolist()
        return cls(job.airframe, (east, north), landing_start_m(job))


class Need(NamedTuple):
    """The terms of the budget, with the aircraft turning for home at one point."""

    home_j: float = 0.0
    home_margin_j: float = 0.0
    turn_j: float = 0.0
    landing_j: float = 0.0
    home_s: float = 0.0
    route_j: float = 0.0

    @property
    def route_margin_j(self) -> float:
        return SIGMAS * ROUTE_STD * self.route_j

    @property
    def least_j(self) -> float:
        """Without the route's margin, which is there to be used up in flight."""
        return self.route_j + self.home_j + self.home_margin_j + self.turn_j + self.landing_j

    @property
    def total_j(self) -> float:
        return self.least_j + self.route_margin_j


class Budget:
    def __init__(self, job: Job, airspace: Airspace) -> None:
        self._job, self._airspace = job, airspace
        airframe, speed_mps = job.airframe, job.airframe.endurance_mps
        circle_s = max(math.tau * speed_mps / airframe.accel_max_mps2, _SHORTEST_CIRCLE_S)
        self._turn_j = (_TURNS_BY_A_FENCE if job.fence else _TURNS) * circle_s * airframe.power_w(speed_mps)

    def need(self, points: Sequence[tuple[float, Point]], conditions: Conditions) -> Need:
        """At the worst of these points, each with the energy of the route up to it."""
        wind = complex(*conditions.wind_mps) - complex(*conditions.goal_mps)
        headwind_mps = SIGMAS * math.hypot(conditions.wind_std_mps, WIND_SPREAD * math.hypot(*conditions.wind_mps))
        headwind_mps = min(headwind_mps, _MOST_HEADWIND * max(conditions.airframe.airspeed_max_mps - abs(wind), 0.0))
        headwind_mps += abs(conditions.unexplained_mps)
        landing_j, doubted_landing_j = self._landing_j(conditions, headwind_mps)
        needs = []
        for route_j, position_m in points:
            legs = self._legs_home(position_m, conditions)
            home_s, home_j = _flown(conditions.airframe, legs, wind, max(-conditions.unexplained_mps, 0.0))
            wind_j = _flown(conditions.airframe, legs, wind, headwind_mps)[1] - home_j + doubted_landing_j - landing_j
            margin_j = math.hypot(SIGMAS * WAY_STD * home_j, wind_j) if home_j + landing_j < math.inf else math.inf
            needs.append(Need(home_j, margin_j, self._turn_j, landing_j, home_s, route_j))
        return max(needs, key=lambda need: need.total_j)

    def _legs_home(self, position_m: Point, conditions: Conditions) -> list[complex]:
        """Round the keep-outs."""
        way = self._airspace.way(position_m, conditions.goal_m)
        corners = [position_m, conditions.goal_m] if way is None else way.tolist()
        corners.append(conditions.onward_m or conditions.goal_m)
        return [complex(*end) - complex(*start) for start, end in pairwise(corners)]

    def _landing_j(self, conditions: Conditions, headwind_mps: float) -> tuple[float, float]:
        """As expected, and in more wind: the operator's is flown slowly and mostly upwind, where that costs much."""
        job, (east, north) = self._job, conditions.wind_mps
        if not job.landing_items:
            return (arrival_j(job, conditions.wind_mps),) * 2
        speed_mps, wind_mps = conditions.landing_mps or job.airframe.endurance_mps, max(math.hypot(east, north), 1e-9)
        stronger = 1 + min(headwind_mps, _MOST_LANDING_HEADWIND * max(speed_mps - wind_mps, 0.0)) / wind_mps
        expected_j, doubted_j = (arrival_j(job, (east * times, north * times), speed_mps) for times in (1, stronger))
        return expected_j, max(expected_j, doubted_j)


def _flown(airframe: Airframe, legs: list[complex], wind: complex, headwind_mps: float) -> tuple[float, float]:
    """The seconds and joules of some legs, with this much more wind against each."""
    seconds = total_j = 0.0
    for leg in legs:
        against = wind - headwind_mps * leg / max(abs(leg), 1e-9)
        airspeed_mps, leg_j = airframe.best_leg((leg.real, leg.imag), (against.real, against.imag))
        seconds += leg_j / airframe.power_w(airspeed_mps)
        total_j += leg_j
    return seconds, total_j


def turning_points(segments: Sequence[Segment], airframe: Airframe, goal_m: Point) -> Iterator[tuple[float, Point]]:
    """Where a path's need may be greatest: where each visit ends, and each segment's end and farthest knot."""
    before_j = 0.0
    for segment in segments:
        track = segment.track
        spent_j = np.append(0.0, track.interval_energy_j(airframe).cumsum())
        serving = track.share[:, track.share.any(0)] > 0
        farthest = int(np.hypot(*(track.position_m - goal_m).T).argmax())
        for knot in sorted({*(len(serving) - serving[::-1].argmax(0)).tolist(), farthest, len(serving)}):
            east, north = track.position_m[knot].tolist()
            yield before_j + (segment.laps - 1) * spent_j[-1] + spent_j[knot], (east, north)
        before_j += segment.laps * spent_j[-1]


class PlannedNeed(NamedTuple):
    """A mission's, from the ground to the ground."""

    departure_j: float
    gauge_j: float
    flight: Need

    @property
    def total_j(self) -> float:
        return self.departure_j + self.gauge_j + self.flight.total_j


def gauge_margin_j(job: Job) -> float:
    return GAUGE_ERROR * 3600 * (job.airframe.battery_wh or 0.0)


def planned_need(mission: Mission) -> PlannedNeed:
    job, conditions = mission.job, Conditions.forecast(mission.job)
    outward_j = way_j(job, job.home_m, mission.segments[0].track.position_m[0])
    points = turning_points(mission.segments, job.airframe, conditions.goal_m)
    budget = Budget(job, Airspace(job.fence))
    flight = budget.need([(outward_j + spent_j, at_m) for spent_j, at_m in points], conditions)
    return PlannedNeed(departure_j(job, conditions.wind_mps), gauge_margin_j(job), flight)


def needed_j(mission: Mission) -> float:
    """What the battery must hold above its reserve."""
    return planned_need(mission).total_j


def smallest_battery_wh(job: Job, needed_j: float) -> float:
    """The least that meets a need which was worked out for the job's own battery."""
    return (needed_j - gauge_margin_j(job)) / 3600 / max(1 - job.airframe.reserve_fraction - GAUGE_ERROR, 1e-3)
