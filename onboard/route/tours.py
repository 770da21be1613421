"""New routes from the tour program: whom to visit, in what order, and for how long."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mission_core.mission.budget import SIGMAS
from mission_core.tour.dwells import Depths, corrected
from mission_core.tour.flyable import fly_tour
from mission_core.tour.instance import Stop, Tour, TourInstance
from mission_core.tour.program import solve_order
from mission_core.tour.search import best_tour
from onboard.route.appraisal import Appraisal, appraise
from onboard.route.request import RouteRequest, own_airspace

_PASSES, _MOST_SHAPED = 3, 40  # and visits in all of them, which bounds the time
_VISITS_CORRECTED = 2  # later ones will be planned again before they are reached
_WORTH_REORDERING = 0.04  # a buoy that is not yet heard may be anything, so a near tie is no reason to turn from it
_SETTLED_S = 2.5
_WORTH_A_VISIT_S = 15.0  # of air time, at a buoy that cannot be finished


class FirstBarred(Exception):
    """The battery or the fence does not allow the buoy that is to be first."""


def _with_talk(instance: TourInstance, talk_s: dict[int, float]) -> TourInstance:
    return replace(
        instance, stops=tuple(s._replace(talk_s=talk_s.get(i, s.talk_s)) for i, s in enumerate(instance.stops))
    )


def _circling_w(instance: TourInstance) -> float:
    airframe = instance.airframe
    return float(airframe.power_w(airframe.endurance_mps, airframe.accel_max_mps2 / 2))


def _beginning_with(request: RouteRequest, instance: TourInstance, first: int, whole_j: float) -> Tour | None:
    """One stop, and then the best tour of the others from there. None if the budget does not allow even that one."""
    opening = solve_order(instance, [first])
    if opening is None or opening.energy_j > whole_j:
        return None
    others = [i for i in range(len(instance.stops)) if i != first]
    (east, north), after_s = opening.points_m[-2].tolist(), float(opening.times_s[-2])
    spent_j = opening.energy_j - request.leg_j((east, north), instance.end_m, after_s)
    rest = replace(
        instance,
        stops=tuple(instance.stops[i] for i in others),
        wind=instance.wind.later(after_s),
        start_m=(east, north),
        start_air_mps=None,
        budget_j=None if instance.budget_j is None else instance.budget_j - spent_j,
    )
    order = [others[i] for i in best_tour(rest, whole_j=whole_j - spent_j).order] if others else []
    tours = (solve_order(instance, [first, *order[:count]]) for count in range(len(order), 0, -1))
    return next((tour for tour in tours if tour and tour.energy_j <= whole_j), opening)


def _with_part_of_the_first(instance: TourInstance, first: int, budget_j: float) -> tuple[TourInstance, Tour]:
    """As much of it as the budget allows, and nothing else."""
    if instance.stops[first].talk_s > _WORTH_A_VISIT_S:
        brief = solve_order(_with_talk(instance, {first: _WORTH_A_VISIT_S}), [first])
        if brief and brief.energy_j < budget_j:
            talk_s = _WORTH_A_VISIT_S + (budget_j - brief.energy_j) / _circling_w(instance)
            instance = _with_talk(instance, {first: min(talk_s, instance.stops[first].talk_s)})
            if tour := solve_order(instance, [first]):
                return instance, tour
    raise FirstBarred


def _with_part_of_one_more(instance: TourInstance, tour: Tour, budget_j: float) -> tuple[TourInstance, Tour]:
    """Spend what the budget has over on a buoy that there is no time to finish. Its parts are kept for next time."""
    circling_w = _circling_w(instance)
    unfinishable = [i for i in tour.left if instance.stops[i].talk_s > _WORTH_A_VISIT_S]
    for i in sorted(unfinishable, key=lambda i: -instance.stops[i].worth / instance.stops[i].talk_s)[:3]:
        brief = _with_talk(instance, {i: _WORTH_A_VISIT_S})
        ways = np.vstack([tour.points_m[:1], tour.points_m[1:-1:2], tour.points_m[-1:]])
        off_m = np.linalg.norm(ways - instance.stops[i].centre_m, axis=1)
        at = int((off_m[1:] + off_m[:-1] - np.linalg.norm(np.diff(ways, axis=0), axis=1)).argmin())
        order = (*tour.order[:at], i, *tour.order[at:])
        if (visit := solve_order(brief, order)) and visit.energy_j < budget_j:
            talk_s = min(_WORTH_A_VISIT_S + (budget_j - visit.energy_j) / circling_w, instance.stops[i].talk_s)
            if longer := solve_order(fuller := _with_talk(instance, {i: talk_s}), order):
                return fuller, replace(longer, left=tour.left)
    return instance, tour


def _served_at(route: Appraisal, stop: Stop) -> float:
    """The middle of the intervals in which a route serves a stop, or else the one in which it comes nearest."""
    share = route.track.share[:, route.track.buoy_ids.index(stop.buoy_id)]
    if stop.talk_s and share.any():
        return float(np.average(np.arange(len(share)), weights=share))
    return float(np.hypot(*(route.track.position_m - stop.centre_m).T).argmin())


def _visit(request: RouteRequest, k: int, air_time_s: float, turn_m: float) -> tuple[Stop, Depths]:
    """Shaped as if the aircraft came straight in and went straight out."""
    buoy, reach = request.job.buoys[k], request.reach
    ways = 1 + (math.dist(reach.centres_m[k], request.start_m) > reach.ranges_m[k])
    pace_s_per_m = ways / request.job.airframe.best_leg((1, 0), (0, 0))[0]
    own, longest, shortest = (
        reach.link.dwell(seconds, reach.ranges_m[k], turn_m, pace_s_per_m) for seconds in (air_time_s, math.inf, 0.0)
    )
    sight_m = buoy.sight_m or math.inf
    stop = Stop(
        buoy_id=buoy.id,
        centre_m=tuple(reach.centres_m[k].tolist()),
        reach_m=min(own.reach_m, sight_m),
        talk_s=float(own.talk_s),
        null_m=reach.link.ring.null_m,
        drift_mps=tuple(reach.drifts_mps[k].tolist()),
        worth=float(request.worth[k]),
    )
    return stop, Depths(min(longest.reach_m, sight_m), min(shortest.reach_m, sight_m))


def tours(request: RouteRequest, flying: Appraisal | None, to_beat_j: float, most_j: float) -> Iterator[Appraisal]:
    """The best tour that takes no more than `most_j`, and then the same with its visits corrected."""
    job, served = request.job, np.flatnonzero(request.need_bits > 0)
    turn_m = (job.airframe.endurance_mps + math.hypot(*request.wind_mps) / 2) ** 2 / job.airframe.accel_max_mps2
    rate_bps = job.link.ring_bps(turn_m) * request.rate_factor[served]
    wanted_s = request.need_bits[served] / rate_bps + job.link.spare_s
    visits = [
        _visit(request, k, seconds, turn_m) for k, seconds in zip(served.tolist(), wanted_s.tolist(), strict=True)
    ]
    depths = {i: each for i, (_, each) in enumerate(visits)}
    # A tour that leaves buoys out is given the route's margin. One that serves all gets the benefit of that doubt.
    margin = SIGMAS * request.conditions.route_std
    budget_j, whole_j = most_j / (1 + margin), most_j / (1 - margin)
    instance = TourInstance(
        airframe=job.airframe,
        wind=request.wind,
        airspace=own_airspace(request.fence),
        stops=(*(stop for stop, _ in visits), *request.looks),
        start_m=request.start_m,
        start_air_mps=request.start_air_mps,
        end_m=request.end_m,
        end_mps=request.end_mps,
        budget_j=budget_j if most_j < math.inf else None,
    )
    order = None
    if flying is not None and instance.stops:
        order = np.argsort([_served_at(flying, stop) for stop in instance.stops], kind="stable").tolist()
    same = solve_order(instance, order) if order else None
    same = same if same and same.energy_j <= whole_j else None
    if request.first is None:
        tour = same if same and not request.reordering else best_tour(instance, start_order=order, whole_j=whole_j)
        tour = same if same and same.energy_j < (1 + _WORTH_REORDERING) * tour.energy_j else tour
        unfinished = tour.left
        if unfinished and instance.budget_j is not None:
            instance, tour = _with_part_of_one_more(instance, tour, budget_j)
    else:
        first = served.tolist().index(request.first)
        led = same if same and same.order[0] == first else _beginning_with(request, instance, first, whole_j)
        instance, tour = (instance, led) if led else _with_part_of_the_first(instance, first, budget_j)
        unfinished = tour.left if led else (first, *tour.left)
    for _ in range(min(_PASSES, max(_MOST_SHAPED // max(len(tour.order), 1), 1))):
        if tour.energy_j > to_beat_j:
            return  # its turns would only add to that
        flown = appraise(request, fly_tour(instance, tour), request.wind_mps)
        prices = np.zeros(len(job.buoys))
        prices[served] = np.maximum(tour.talk_price_w[: len(served)], 0) / rate_bps
        yield flown.priced(prices)
        over_s = flown.spare_bits[served] / rate_bps - job.link.spare_s
        may_change = {*tour.order[:_VISITS_CORRECTED], *np.flatnonzero(flown.short[served]).tolist()} - {*unfinished}
        amiss_s = {i: over_s[i] for i in depths if i in may_change and abs(over_s[i]) > _SETTLED_S}
        better = corrected(instance, tour, depths, amiss_s)
        if not (better and (reshaped := solve_order(better, tour.order))):
            return
        instance, tour = better, reshaped
