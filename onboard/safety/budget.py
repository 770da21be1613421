"""The energy budget in flight: what the way home needs, set against what is left."""

import math

from msgspec.structs import replace

from mission_core.formats.flight_log import Resume
from mission_core.formats.observation import VehicleLimits
from mission_core.geo.airspace import Airspace
from mission_core.mission.budget import UNEXPLAINED_STD, Budget, Conditions, Need, TurningPoint, route_std
from mission_core.mission.mission import Mission
from mission_core.mission.overheads import as_vtol, departure_j, hover_of
from onboard.safety import thresholds as limit
from onboard.safety.charge import Charge
from onboard.safety.progress import ProgressCheck
from onboard.situation import Situation


class ReturnBudget:
    def __init__(self, mission: Mission, airspace: Airspace, limits: VehicleLimits, resume: Resume | None) -> None:
        self._job = as_vtol(mission.job) if limits.lands_vertically else mission.job
        self._budget = Budget(self._job, airspace)
        self._route_std = route_std(mission)
        airframe = mission.job.airframe
        self.charge = Charge(airframe, resume, hover.takeoff_s if (hover := hover_of(self._job)) else 0.0)
        cruise_w = airframe.power_w(airframe.endurance_mps)
        transit_s = (
            2 * math.dist(mission.job.home_m, mission.segments[-1].track.position_m[-1]) / airframe.endurance_mps
        )
        self._blind_j = limit.BLIND_PLANS * (mission.energy_j + transit_s * cruise_w) + limit.BLIND_EXTRA_S * cruise_w
        self.way_home = Need()
        self._priced_s = -math.inf
        self._progress = ProgressCheck()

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
        """Whether the wind is wrong or the aircraft slow, the way home is priced with the difference against it."""
        self._progress.update(now.vehicle.ground_mps, now.wind_mps, airspeed_mps, min(now.elapsed_s, self._job.slot_s))

    def conditions(self, now: Situation) -> Conditions:
        return Conditions(
            airframe=now.limits.binding(self._job.airframe),
            wind=now.winds[0],
            wind_std_mps=math.hypot(now.wind_std_mps, UNEXPLAINED_STD * self._progress.unexplained_mps),
            other_winds=now.winds[1:],
            route_std=self._route_std,
            goal_m=now.destination.point_m,
            goal_mps=now.destination.velocity_mps,
            onward_m=now.destination.onward_m,
            landing_mps=now.limits.cruise_mps,
            unexplained_mps=self._progress.unexplained_mps,
        )

    @property
    def usable_j(self) -> float | None:
        """Above the reserve; None until the size of the pack is known."""
        capacity_j, fraction = self.charge.capacity_j, self.charge.fraction
        if capacity_j is None or fraction is None:
            return None
        return (fraction - self._job.airframe.reserve_fraction) * capacity_j

    @property
    def likely_j(self) -> float | None:
        """The same at its likeliest. Routes are chosen by it, as doubt about the pack narrows before they end."""
        usable_j = self.usable_j
        return usable_j and usable_j + self.charge.caution_j

    def need(self, now: Situation, point: TurningPoint) -> Need:
        return self._budget.need([point], self.conditions(now))

    @property
    def failsafe_would_be_late(self) -> bool:
        """Whether the way home takes more than is left when the autopilot's own battery failsafe acts."""
        left = limit.FAILSAFE_AT * self._job.airframe.reserve_fraction
        return self.way_home.least_j > left * (self.charge.capacity_j or math.inf)

    def price(self, now: Situation) -> None:
        """Bring `way_home` up to date."""
        usable_j, time_s = self.usable_j, now.vehicle.time_s
        ample = usable_j is None or usable_j - self.way_home.least_j > limit.AMPLE * (self.charge.capacity_j or 0)
        if not ample or time_s - self._priced_s >= limit.WAY_KEPT_S:
            self.way_home = self.need(now, TurningPoint(0.0, 0.0, now.vehicle.position_m))
            self._priced_s = time_s

    def reason_to_return(self, now: Situation) -> str | None:
        self.price(now)
        usable_j = self.usable_j
        if math.hypot(*now.wind_mps) >= now.limits.airspeed_max_mps:
            return "the wind is as fast as the aircraft"
        if usable_j is not None:
            return "battery" if usable_j <= self.way_home.least_j else None
        fraction = self.charge.fraction
        if fraction is not None and fraction <= self._job.airframe.reserve_fraction + limit.LEARNT_FROM:
            return "battery at its reserve"
        return "far over the plan, charge unknown" if self.charge.spent_j > self._blind_j else None
