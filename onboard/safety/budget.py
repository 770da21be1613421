"""The one return budget: what the way home will take, set against what is left."""

import math
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from mission_core.formats.flight_log import Resume
from mission_core.formats.observation import VehicleLimits
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Mission
from mission_core.mission.overheads import arrival_j, as_vtol, departure_j, hover_of
from mission_core.models.quantities import Point
from onboard.safety import thresholds as limit
from onboard.safety.charge import Charge
from onboard.situation import Situation


class WayHome(NamedTuple):
    seconds: float
    expected_j: float  # to the end of the way, in the wind as it is believed to be
    allowed_j: float  # to the ground, with every margin


class ReturnBudget:
    def __init__(self, mission: Mission, airspace: Airspace, limits: VehicleLimits, resume: Resume | None) -> None:
        self._job = as_vtol(mission.job) if limits.lands_vertically else mission.job
        self._airspace, airframe = airspace, mission.job.airframe
        self.charge = Charge(airframe, resume, hover.takeoff_s if (hover := hover_of(self._job)) else 0.0)
        cruise_w = airframe.power_w(airframe.endurance_mps)
        circle_s = max(math.tau * airframe.endurance_mps / airframe.accel_max_mps2, limit.SHORTEST_CIRCLE_S)
        self._turning_j = (limit.TURNS_BY_A_FENCE if mission.job.fence else limit.TURNS) * circle_s * cruise_w
        transit_s = (
            2 * math.dist(mission.job.home_m, mission.segments[-1].track.position_m[-1]) / airframe.endurance_mps
        )
        self._blind_j = limit.BLIND_PLANS * (mission.energy_j + transit_s * cruise_w) + limit.BLIND_EXTRA_S * cruise_w
        self.way_home = WayHome(0.0, 0.0, 0.0)
        self._priced_s = -math.inf
        self._unexplained_mps = 0.0

    def spend(self, now: Situation, limits: VehicleLimits, turn_mps2: float) -> None:
        """Count a slot of level flight. The first also counts the take-off and the climb."""
        vehicle = now.vehicle
        power_w = self._job.airframe.power_w(max(vehicle.airspeed_mps, now.limits.airspeed_min_mps), turn_mps2)
        spent_j = power_w * now.elapsed_s
        if not self.charge.spent_j:
            self.charge.launched(vehicle)
            spent_j += departure_j(replace(self._job, takeoff_items=()), (0.0, 0.0))
        self.charge.update(vehicle, limits, spent_j, now.elapsed_s)

    def compare_progress(self, now: Situation, airspeed_mps: float) -> None:
        """Set the ground velocity against the airspeed that was asked for, in the wind as it is believed to be.

        Whether the wind is wrong or the aircraft is slow, the way home is priced as if the difference were against it.
        """
        gained_mps = math.dist(now.vehicle.ground_mps, now.wind_mps) - airspeed_mps
        gain = min(now.elapsed_s, self._job.slot_s) / limit.PROGRESS_MEMORY_S
        self._unexplained_mps += gain * (gained_mps - self._unexplained_mps)

    def way_from(self, position_m: Point, now: Situation) -> WayHome:
        """Round the keep-outs, at airspeeds that the autopilot accepts. A ship's motion counts as more wind."""
        airframe, (goal_m, ship_mps, _, onward_m) = now.limits.binding(self._job.airframe), now.destination
        way = self._airspace.way(position_m, goal_m)
        wind = complex(*now.wind_mps) - complex(*ship_mps)
        doubt_mps = limit.WIND_DOUBT_STDS * now.wind_std_mps + limit.WIND_DOUBT_SHARE * math.hypot(*now.wind_mps)
        # Doubt alone makes the way dear, but not impossible: just after launch it is wider than any real error.
        doubt_mps = min(doubt_mps, limit.WIND_DOUBT_MOST * max(airframe.airspeed_max_mps - abs(wind), 0.0))
        doubt_mps += max(abs(self._unexplained_mps) - limit.PROGRESS_NOISE_MPS, 0.0)
        seconds = expected_j = doubted_j = 0.0
        for start, end in pairwise([*((position_m, goal_m) if way is None else way.tolist()), onward_m or goal_m]):
            leg = complex(*end) - complex(*start)
            along = leg / max(abs(leg), 1e-9)
            against = wind - doubt_mps * along
            expected = wind + min(self._unexplained_mps, 0.0) * along
            airspeed, joules = airframe.best_leg((leg.real, leg.imag), (expected.real, expected.imag))
            seconds, expected_j = seconds + joules / airframe.power_w(airspeed), expected_j + joules
            doubted_j += airframe.best_leg((leg.real, leg.imag), (against.real, against.imag))[1]
        allowed_j = limit.HOME_MARGIN * doubted_j + self._turning_j + self._landing_j(now, doubt_mps)
        return WayHome(seconds, expected_j, allowed_j)

    def _landing_j(self, now: Situation, doubt_mps: float) -> float:
        """The operator's is flown slowly and mostly upwind, where a little more wind costs much."""
        if not self._job.landing_items:
            return arrival_j(self._job, now.wind_mps)
        cruise_mps = now.limits.cruise_mps
        (east, north), wind_mps = now.wind_mps, max(math.hypot(*now.wind_mps), 1e-9)
        stronger = 1 + min(doubt_mps, limit.LANDING_DOUBT_MOST * max(cruise_mps - wind_mps, 0.0)) / wind_mps
        return max(arrival_j(self._job, (east * times, north * times), cruise_mps) for times in (1, stronger))

    @property
    def usable_j(self) -> float | None:
        """Above the reserve; None until the size of the pack is known."""
        capacity_j, fraction = self.charge.capacity_j, self.charge.fraction
        if capacity_j is None or fraction is None:
            return None
        return (fraction - self._job.airframe.reserve_fraction) * capacity_j

    def for_route_j(self, last_m: Point, now: Situation, *, to_home: bool) -> float | None:
        """What a route may cost, if it is not to be turned back before its last stop. It ends there, or `to_home`."""
        if (usable_j := self.usable_j) is None:
            return None
        way = self.way_from(last_m, now)
        if not math.isfinite(way.allowed_j):
            return 0.0
        return (usable_j - way.allowed_j) / limit.ROUTE_MARGIN + way.expected_j * to_home

    def price(self, now: Situation) -> None:
        """Bring `way_home` up to date."""
        usable_j, time_s = self.usable_j, now.vehicle.time_s
        ample = usable_j is None or usable_j - self.way_home.allowed_j > limit.AMPLE * (self.charge.capacity_j or 0)
        if not ample or time_s - self._priced_s >= limit.WAY_KEPT_S:
            self.way_home, self._priced_s = self.way_from(now.vehicle.position_m, now), time_s

    def reason_to_return(self, now: Situation) -> str | None:
        self.price(now)
        usable_j = self.usable_j
        if math.hypot(*now.wind_mps) >= now.limits.airspeed_max_mps:
            return "the wind is as fast as the aircraft"
        if usable_j is not None:
            return "battery" if usable_j <= self.way_home.allowed_j else None
        fraction = self.charge.fraction
        if fraction is not None and fraction <= self._job.airframe.reserve_fraction + limit.LEARNT_FROM:
            return "battery at its reserve"
        return "far over the plan, charge unknown" if self.charge.spent_j > self._blind_j else None
