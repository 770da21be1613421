"""What the route level is asked. Nothing in a request changes once it is made, so another thread may read it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mission_core.formats.observation import RouteAnswer
from mission_core.geo.airspace import Airspace, Fence
from mission_core.mission.budget import Budget, Conditions, Need, TurningPoint
from mission_core.mission.mission import Job, Segment
from mission_core.mission.spare import stretch_of
from mission_core.mission.track import Track
from mission_core.models.passage import passage
from mission_core.models.quantities import Array, Point
from mission_core.models.wind import WindField, wind_at
from mission_core.tour.instance import Stop
from onboard.estimate.reach import Reach
from onboard.route.itinerary import Itinerary, Place


@dataclass(frozen=True, kw_only=True, eq=False)
class RouteRequest:
    """Everything is as it is expected to be when the answer is taken up. Arrays have an entry for each buoy."""

    serial: int
    job: Job  # with the limits in force
    fence: Fence  # that the route keeps to
    wind: WindField
    start_m: Point
    start_air_mps: Point
    end_m: Point
    end_mps: Point
    usable_j: float | None  # above the reserve, if the charge is known
    pack_doubt_j: float  # the part of that which the return will not count on, unless the pack proves sound
    conditions: Conditions  # of the way home
    reach: Reach
    rate_factor: Array
    need_bits: Array  # the air time that contact takes is counted in
    worth: Array
    looks: tuple[Stop, ...]  # for the buoys that are being searched for, which need no bits meanwhile
    planned: Itinerary
    flying: Itinerary | None  # None when it cannot be kept
    place: Place
    more_laps: float
    reordering: bool  # other orders of the visits are worth a search
    least_gain_j: float  # for which a route that would do is still changed
    block_items: int  # of the spare block that it will be written into; 0 if it is flown without
    first: int | None = None  # the buoy that the operator wants served before any other
    beyond: tuple[TurningPoint, ...] = ()  # of the sortie past a horizon, counted from `end_m`
    later: tuple[int, ...] = ()  # the buoys there, in order

    @property
    def wind_mps(self) -> Point:
        """At the start."""
        return wind_at(self.wind, self.start_m, 0.0)

    def leg_j(self, start_m: Array | Point, end_m: Array | Point, after_s: float = 0.0) -> float:
        ends, airframe = np.array([complex(*start_m), complex(*end_m)]), self.job.airframe
        return float(passage(airframe, ends, self.wind, after_s).seconds_and_joules(airframe)[1].sum())

    def need(self, points: Sequence[TurningPoint]) -> Need:
        """Of a route with these turning points, of which the last is its end."""
        later = (point.later(*points[-1][:2]) for point in self.beyond)
        return Budget(self.job, own_airspace(self.job.fence)).need([*points, *later], self.conditions)

    def excess_j(self, need: Need, visited: Sequence[int], *, is_whole: bool) -> float:
        """What a route to these buoys, in order, needs beyond the charge that there is.

        No buoy is left out while the route may yet prove cheaper by its margin: the way home is guarded in any case.
        That guard gives up the last buoy, so the more it outranks another, the less is staked on such luck.
        """
        if self.usable_j is None:
            return -math.inf
        priorities = [self.job.buoys[k].priority for k in visited] or [1.0]
        hopeful_j, careful_j = -need.route_margin_j * is_whole, need.route_margin_j + self.pack_doubt_j
        hope = min(priorities) / priorities[-1]
        return need.least_j + hope * hopeful_j + (1 - hope) * careful_j - self.usable_j


@lru_cache(maxsize=2)
def own_airspace(fence: Fence) -> Airspace:
    """Not the control loop's, as prepared geometry may not be shared between threads."""
    return Airspace(fence)


@lru_cache(maxsize=1)
def answered_itinerary(request: RouteRequest, answer: RouteAnswer) -> Itinerary:
    """The solver's thread calls it first, so that the slot which takes the answer in finds it laid out."""
    job = request.job
    knots, column = np.array(answer.knots, float), {buoy.id: k for k, buoy in enumerate(job.buoys)}
    share, prices = np.zeros((len(knots) - 1, len(column))), np.zeros(len(column))
    for visit in answer.visits:
        prices[column[visit.buoy_id]] = visit.joules_per_mbit / 1e6
        for interval, part in visit.serving:
            share[interval, column[visit.buoy_id]] = part
    wind_mps = np.array(answer.winds_mps) if answer.winds_mps else None
    track = Track(knots[:, 0], knots[:, 1:3], knots[:, 3:], tuple(column), share, wind_mps)
    route = Itinerary(job, (Segment(track),), request.wind_mps, prices, request.reach, planned=False)
    if request.block_items:
        route.opening = stretch_of(track, request.wind_mps, own_airspace(job.fence), 0.0, request.block_items)
    return route
