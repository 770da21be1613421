"""A job on either link as an instance with one stop for each buoy, to say in milliseconds what a sortie would take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from mission_core.errors import FellShort
from mission_core.mission.mission import Buoy, Job, Mission
from mission_core.tour.instance import Stop, Tour, TourInstance
from mission_core.tour.orders import Orders
from mission_core.tour.turns import Turns
from planner_offline.checks import battery
from planner_offline.checks.risk import tightened
from planner_offline.launch import postponed
from planner_offline.methods.tours.planner import plan_tours
from planner_offline.methods.tours.stops import bare_instance, calls
from planner_offline.summary import store_problem

Planned = Callable[[Job], Mission]

_FIRST_SCALE = 1.1  # of a plan's energy and margins over its tour's energy, until a plan has shown better
_SPARE = 0.995
_SHANNON_REACHES = np.geomspace(1, 60, 40)  # in heights


def _modem_stop(job: Job, instance: TourInstance, buoy: Buoy) -> Stop:
    """A watch circle that takes several calls is one long one."""
    made = [call for _, call in calls(msgspec.structs.replace(job, buoys=(buoy,)), instance)]
    between_m = (len(made) - 1) * max(1.2 * made[0].patch_m, made[0].stop.reach_m)
    talk_s = sum(call.stop.talk_s for call in made) + between_m / Turns(instance).dwell_mps
    return made[-1].stop._replace(centre_m=(buoy.east_m, buoy.north_m), talk_s=talk_s)


def _shannon_stop(job: Job, instance: TourInstance, buoy: Buoy) -> Stop:
    """The ring for which going deeper would save as much air time as it added flight, at the rate at its edge."""
    turns, place = Turns(instance), (buoy.east_m, buoy.north_m)
    barred_m = job.fence.margin_m - instance.airspace.clearance_m(place)[0] + turns.tightest_m
    reach_m = np.maximum(job.height_m * _SHANNON_REACHES / 2, max(barred_m, turns.tightest_m))
    talk_s = buoy.data_mbit * 1e6 / np.maximum(job.radio.file_rate_bps(job.height_m**2 + reach_m**2), 1e-9)
    k = int((talk_s - 2 * np.minimum(reach_m, math.dist(place, job.home_m)) / turns.dwell_mps).argmin())
    return Stop(buoy.id, place, float(reach_m[k]), float(talk_s[k]))


class Estimates:
    """Stop k is `buoys[k]`. Each sortie that is really planned corrects what is expected of the next."""

    def __init__(self, job: Job, planned: Planned = plan_tours) -> None:
        self._planned = planned
        self._begin(job)

    def _begin(self, job: Job) -> None:
        self.job = job
        steady = tightened(job)
        self.buoys = [buoy for buoy in job.buoys if buoy.data_mbit > 0]
        instance, stop = bare_instance(steady), _modem_stop if job.radio.modem else _shannon_stop
        stops = tuple(stop(steady, instance, buoy) for buoy in steady.buoys if buoy.data_mbit > 0)
        self.orders = Orders(replace(instance, stops=stops))
        self._path_j = battery.path_budget_j(job)
        self._scale = _FIRST_SCALE
        self.most = len(self.buoys)  # in one sortie, for the autopilot's store

    @property
    def budget_j(self) -> float:
        """For a tour whose plan is to fit the battery."""
        return math.inf if self._path_j is None else _SPARE * self._path_j / self._scale

    def postpone(self, seconds: float) -> None:
        """The next sortie is launched so much later."""
        scale, most = self._scale, self.most
        self._begin(postponed(msgspec.structs.replace(self.job, buoys=tuple(self.buoys)), seconds))
        self._scale = scale
        self.most = most

    def lighten(self, k: int, mbit: float) -> None:
        """Other sorties have taken all but this much of a buoy's data."""
        instance, buoy = self.orders.instance, self.buoys[k]
        stop = instance.stops[k]._replace(talk_s=instance.stops[k].talk_s * mbit / buoy.data_mbit)
        self.buoys[k] = msgspec.structs.replace(buoy, data_mbit=mbit)
        self.orders = Orders(replace(instance, stops=(*instance.stops[:k], stop, *instance.stops[k + 1 :])))

    def plan(self, buoys: Sequence[Buoy]) -> Mission:
        return self._planned(msgspec.structs.replace(self.job, buoys=tuple(buoys)))

    def tried(self, tour: Tour) -> Mission | None:
        """The sortie to a tour's buoys, if it fits the battery and the autopilot."""
        try:
            mission = self.plan([self.buoys[k] for k in sorted(tour.order)])
        except FellShort:  # most often, more buoys than a fixed duration or a file has room for
            self.most = max(2 * len(tour.order) // 3, 1)
            return None
        if self._path_j is not None:
            path_j = battery.needed_j(mission) - (battery.usable_j(self.job) or 0.0) + self._path_j
            self._scale = path_j / max(tour.energy_j, 1.0)
        if len(tour.order) > 1 and store_problem(mission):
            self.most = max(min(int(0.85 * len(tour.order)), len(tour.order) - 1), 1)
            return None
        return mission if battery.fits(mission) else None
