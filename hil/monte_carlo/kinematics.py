"""One flight on the paper's kinematics: constant acceleration within a slot, and each slot's wind known."""

import cmath
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil.simulation.companion import answer_to
from mission_core.formats.observation import BuoyProgress, Observation, RouteAnswer, VehicleLimits, VehicleState
from mission_core.mission.mission import Mission
from mission_core.mission.track import Track
from mission_core.mission.waypoints import flight_plan
from mission_core.models.quantities import GRAVITY_MPS2, Array, Point
from mission_core.models.wind import Wind
from onboard.director import Director

NO_AUTOPILOT_LIMITS = VehicleLimits(airspeed_min_mps=0.0, airspeed_max_mps=400.0, bank_max_deg=85.0)
_ARRIVED_M = 60.0
_GAUSS = (0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18)


@dataclass(frozen=True, eq=False)
class Simulated:
    track: Track
    wind_mps: Array  # at each knot
    infeasible_slots: int
    step_s: Array  # how long the controller took over each slot


def gusting(wind: Wind, slot_s: float, rng: np.random.Generator) -> Iterator[Point]:
    """The wind at each slot's edge, without end. Every controller meets the same wind on the same seed."""
    kept, (east, north) = wind.correlation_1s**slot_s, wind.velocity_mps.tolist()
    gust_east, gust_north = (wind.std_mps * rng.standard_normal(2)).tolist()
    while True:
        for new_east, new_north in (wind.std_mps * math.sqrt(1 - kept**2) * rng.standard_normal((256, 2))).tolist():
            yield east + gust_east, north + gust_north
            gust_east, gust_north = kept * gust_east + new_east, kept * gust_north + new_north


def _between(one: Point, other: Point, part: float) -> Point:
    return one[0] + part * (other[0] - one[0]), one[1] + part * (other[1] - one[1])


class Aircraft:
    """The kinematic aircraft and its buoys, as the daemon sees them."""

    def __init__(self, mission: Mission, winds: Iterator[Point]) -> None:
        self._job = mission.job
        self._winds = winds
        first = mission.segments[0].track
        self.time_s = 0.0
        self.position_m: Point = tuple(first.position_m[0].tolist())
        self.air_mps: Point = tuple(first.air_mps[0].tolist())
        self.wind_mps = next(winds)
        self.bank_deg = 0.0
        self.mode = "AUTO"
        self.item = flight_plan(mission).segment_items[0].start
        self._buoys = {buoy.id: buoy for buoy in self._job.buoys}
        self.left_bits = {buoy.id: 8.0 * math.ceil(buoy.data_mbit * 1e6 / 8) for buoy in self._job.buoys}
        self._progress = dict.fromkeys(self._buoys, BuoyProgress())
        self._changed: dict[int, BuoyProgress] = {}

    @property
    def ground_mps(self) -> Point:
        return self.air_mps[0] + self.wind_mps[0], self.air_mps[1] + self.wind_mps[1]

    def observe(self, route: RouteAnswer | None) -> Observation:
        state = VehicleState(
            time_s=self.time_s, position_m=self.position_m, altitude_m=self._job.altitude_m, ground_mps=self.ground_mps,
            airspeed_mps=math.hypot(*self.air_mps), bank_deg=self.bank_deg, wind_mps=self.wind_mps, mode=self.mode,
            armed=True, item=self.item,
            home_m=self._job.home_at(self.time_s) if any(self._job.home_mps) else None,
        )  # fmt: skip
        changed, self._changed = self._changed, {}
        return Observation(vehicle=state, buoys=changed, route=route)

    def fly(self, air_mps: Point, shares: dict[int, float], part: float = 1.0) -> None:
        """Fly a slot, or this part of one, toward an air velocity."""
        span_s, (east, north), before, air_before = (
            part * self._job.slot_s,
            self.position_m,
            self.ground_mps,
            self.air_mps,
        )
        self.air_mps = _between(self.air_mps, air_mps, part)
        self.wind_mps = _between(self.wind_mps, next(self._winds), part)
        places = []
        for u in (*(u for u, _ in _GAUSS), 1.0):
            mean = _between(before, self.ground_mps, u / 2)
            places.append((east + mean[0] * u * span_s, north + mean[1] * u * span_s))
        self.position_m, self.time_s = places.pop(), self.time_s + span_s
        swing = air_before[0] * self.air_mps[1] - air_before[1] * self.air_mps[0]
        self.bank_deg = -math.degrees(math.atan(swing / (math.hypot(*air_before) * span_s * GRAVITY_MPS2)))
        for buoy_id, share in shares.items():
            self._receive(buoy_id, share * span_s, places)

    def _receive(self, buoy_id: int, airtime_s: float, places_m: list[Point]) -> None:
        buoy, was = self._buoys[buoy_id], self._progress[buoy_id]
        ranges = [self._job.height_m**2 + (x - buoy.east_m) ** 2 + (y - buoy.north_m) ** 2 for x, y in places_m]
        rates = self._job.radio.file_rate_bps(np.array(ranges)).tolist()
        bits = airtime_s * sum(rate * weight for rate, (_, weight) in zip(rates, _GAUSS, strict=True))
        self.left_bits[buoy_id] = left = max(self.left_bits[buoy_id] - bits, 0.0)
        left_bytes = math.ceil(left / 8)
        received = math.ceil(buoy.data_mbit * 1e6 / 8) - left_bytes
        now = BuoyProgress(received, left_bytes, was.airtime_s + airtime_s, not left)
        self._progress[buoy_id] = self._changed[buoy_id] = now

    def is_closing_on(self, point_m: Point) -> bool:
        return ((complex(*point_m) - complex(*self.position_m)) / complex(*self.ground_mps)).real > 0

    def turned_to(self, point_m: Point) -> Point:
        """The air velocity after a slot of turning gently toward a point."""
        air, airframe = complex(*self.air_mps), self._job.airframe
        error_rad = cmath.phase((complex(*point_m) - complex(*self.position_m)) / complex(*self.ground_mps))
        most_rad = airframe.accel_max_mps2 / 2 * self._job.slot_s / abs(air)
        air *= cmath.exp(1j * min(max(error_rad / 2, -most_rad), most_rad))
        return air.real, air.imag

    def slots_to_reach(self, point_m: Point) -> float:
        """How many slots until the point is abeam; infinite if the aircraft is not passing close to it."""
        east, north = point_m[0] - self.position_m[0], point_m[1] - self.position_m[1]
        speed = max(math.hypot(*self.ground_mps), 1e-9)
        ahead_m = (east * self.ground_mps[0] + north * self.ground_mps[1]) / speed
        passing = math.hypot(east, north) < _ARRIVED_M + speed * self._job.slot_s
        return ahead_m / (speed * self._job.slot_s) if passing else math.inf


def fly_adaptive(mission: Mission, winds: Iterator[Point]) -> Simulated:
    """Laps end when the data does; a route is flown to its end, and on from there only while data remains."""
    job, aircraft = mission.job, Aircraft(mission, winds)
    director, ids = Director(mission, "guided", NO_AUTOPILOT_LIMITS), tuple(buoy.id for buoy in job.buoys)
    arrived = job.route is None
    knots: list[tuple[float, ...]] = []
    shares = []
    step_s = []
    route = None
    for _ in range(math.ceil((3 * mission.duration_s + 600) / job.slot_s)):
        observation = aircraft.observe(route)
        began = time.perf_counter()
        decision = director.decide(observation)
        step_s.append(time.perf_counter() - began)
        route = answer_to(director.route_request())
        air_mps = decision.air_velocity_mps
        circling = arrived and bool(decision.grants)
        if air_mps is None and job.route and (circling or (not arrived and aircraft.is_closing_on(job.route.end_m))):
            air_mps = aircraft.turned_to(job.route.end_m)  # the autopilot flies the last stretch, and circles there
        if air_mps is None:
            break
        aircraft.mode = decision.set_mode or aircraft.mode
        aircraft.item = decision.go_to_item or aircraft.item
        share = {grant.buoy_id: grant.seconds / job.slot_s for grant in decision.grants}
        collected, part = not any(aircraft.left_bits.values()), 1.0
        turned_back = director.homebound and not collected and not (job.route and arrived)
        if turned_back and aircraft.slots_to_reach(job.home_at(aircraft.time_s)) <= 1 and knots:
            break
        if job.route and not arrived and director.near_end and (slots := aircraft.slots_to_reach(job.route.end_m)) <= 1:
            arrived, part = True, max(slots, 0.02)
        knots.append((aircraft.time_s, *aircraft.position_m, *aircraft.air_mps, *aircraft.wind_mps))
        shares.append(share)
        aircraft.fly(air_mps, share, part)
        if arrived and not any(aircraft.left_bits.values()):
            break
    table = np.array([*knots, (aircraft.time_s, *aircraft.position_m, *aircraft.air_mps, *aircraft.wind_mps)])
    schedule = np.array([[share.get(buoy_id, 0.0) for buoy_id in ids] for share in shares])
    track = Track(table[:, 0], table[:, 1:3], table[:, 3:5], ids, schedule)
    return Simulated(track, table[:, 5:], director.fallbacks, np.array(step_s))
