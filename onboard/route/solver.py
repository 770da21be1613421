"""One request's answer: keep the route in force, or fly this one. It runs off the control loop, and never raises."""

import math

import numpy as np
from msgspec.structs import replace

from mission_core.errors import FellShort
from mission_core.formats.observation import RouteAnswer, Visit
from mission_core.mission.budget import TurningPoint
from mission_core.tour.refine import refine
from onboard.route.appraisal import Appraisal, appraise, appraise_flying
from onboard.route.horizon import horizon
from onboard.route.request import RouteRequest, answered_itinerary, own_airspace
from onboard.route.tours import FirstBarred, tours

_LEAST_GAIN = 0.003  # of the rest of the route; less is within the appraisal's own error
_BUDGET_TRIES = 2
_TURN_USED = 0.9  # the rest corrects for gusts
_SAME_VALUE = 0.03  # of the least that a buoy, or a minute with one, is worth


def solve(request: RouteRequest) -> RouteAnswer:
    try:
        near, dropped = horizon(request)
        answer = _answer(near)
        answer = replace(answer, left=tuple(sorted({*answer.left, *dropped}))) if answer.knots else answer
        if answer.knots:
            answered_itinerary(request, answer)
        return answer
    except FirstBarred:
        return RouteAnswer(serial=request.serial, first_barred=True)
    except FellShort as error:
        return RouteAnswer(serial=request.serial, problem=str(error).partition(";")[0])
    except Exception as error:  # the route in force is still good
        return RouteAnswer(serial=request.serial, problem=f"{type(error).__name__}: {error}")


def _refined(request: RouteRequest, guess: Appraisal) -> list[Appraisal]:
    """Every metre of the path trades energy for data, so the whole of it is optimised again on the link's curve.

    The refiner knows nothing of a search, a moving end, a buoy that must be first, or ground that hides one.
    """
    job, reach, wanted = request.job, request.reach, request.need_bits > 0
    is_hidden = any(job.buoys[k].sight_m for k in np.flatnonzero(wanted))
    if not wanted.any() or request.looks or any(request.end_mps) or request.first is not None or is_hidden:
        return []
    share = guess.track.share
    served_s = guess.track.t_s[1:] @ share / np.maximum(share.sum(0), 1e-9)
    airframe = replace(job.airframe, accel_max_mps2=_TURN_USED * job.airframe.accel_max_mps2)
    found = refine(
        replace(job, airframe=airframe),
        guess.track,
        wind=request.wind,
        start_m=request.start_m,
        start_air_mps=request.start_air_mps,
        end_m=request.end_m,
        need_bits=request.need_bits + wanted * job.link.spare_s / job.link.tail_std_s * guess.std_bits,
        rate_factor=request.rate_factor,
        airspace=own_airspace(request.fence),
        buoys_m=reach.centres_m + served_s[:, None] * reach.drifts_mps,
        ranges_m=reach.ranges_m,
    )
    return [appraise(request, found.track, request.wind_mps).priced(found.joules_per_bit)] if found else []


def _excess_j(request: RouteRequest, route: Appraisal) -> float:
    if request.usable_j is None:
        return -math.inf
    serving = route.track.share > 0
    by_last_turn = np.argsort(-serving[::-1].argmax(0), kind="stable")
    visited = [k for k in by_last_turn.tolist() if serving[:, k].any()] + list(request.later)
    return request.excess_j(request.need(route.turning_points), visited, is_whole=not route.short.any())


def _most_j(request: RouteRequest) -> float:
    """What a route may take, if it is hardest pressed at the buoy nearest to its end. The tours need one figure."""
    places_m = [*request.reach.centres_m[request.need_bits > 0].tolist(), *(look.centre_m for look in request.looks)]
    if request.usable_j is None or not places_m:
        return math.inf
    east, north = min(places_m, key=lambda place_m: math.dist(place_m, request.end_m))
    last_j = request.leg_j((east, north), request.end_m)
    need = request.need([TurningPoint(0.0, 0.0, (east, north)), TurningPoint(last_j, 0.0, request.end_m)])
    return request.usable_j - need.least_j + last_j if need.least_j < math.inf else 0.0


def _is_sound(request: RouteRequest, route: Appraisal) -> bool:
    return not route.short.any() and _excess_j(request, route) <= 0


def _toured(request: RouteRequest, flying: Appraisal | None, to_beat_j: float) -> list[Appraisal]:
    """A tour that the refiner can finish needs no further rounds of its own."""
    found, most_j = list[Appraisal](), _most_j(request)
    for _ in range(_BUDGET_TRIES):
        try:
            for candidate in tours(request, flying, to_beat_j, most_j):
                refined = [] if found else _refined(request, candidate)
                found += candidate, *refined
                if refined and _is_sound(request, refined[0]):
                    return found
        except FellShort:
            if not found:
                raise
        cheapest = min(found, key=lambda each: each.energy_j, default=None)
        if cheapest is None or not 0 < (excess_j := _excess_j(request, cheapest)) < math.inf:
            break
        most_j = min(most_j, cheapest.energy_j) - excess_j
    return found


def _candidates(request: RouteRequest, flying: Appraisal | None, to_beat_j: float) -> list[Appraisal]:
    """The route in force, refined; and new tours, unless that will do and its order is not in question."""
    found = _refined(request, flying) if flying else []
    if found and _is_sound(request, found[0]):
        if not request.reordering:
            return found
        to_beat_j = min(to_beat_j, found[0].energy_j)
    try:
        return found + _toured(request, flying, to_beat_j)
    except FellShort:
        if not found:
            raise
        return found


def _same_value(request: RouteRequest, worths: list[float]) -> float:
    """Two routes whose values differ by less than this bring the same."""
    job = request.job
    minute_bits = 60 * float(request.reach.rate_bps(np.full(len(job.buoys), 4 * job.height_m**2)).max())
    return _SAME_VALUE * min([*worths, minute_bits * min(buoy.priority for buoy in job.buoys)])


def _answer(request: RouteRequest) -> RouteAnswer:
    """Of the routes that the budget allows, the one that brings most; of those, the cheapest."""
    keep = RouteAnswer(serial=request.serial)
    job = request.job
    optimising = math.isfinite(request.least_gain_j)
    flying = appraise_flying(request, elastic_laps=bool(job.link.gain_by_slowing) or not optimising)
    worths = [*request.worth[request.need_bits > 0], *(look.worth for look in request.looks)]
    same = _same_value(request, worths)
    kept = flying if flying and _excess_j(request, flying) <= 0 else None
    to_beat_j = kept.cost_j - max(request.least_gain_j, _LEAST_GAIN * kept.energy_j) if kept else math.inf
    sound = kept is not None and kept.value >= sum(worths) - same
    found = [] if sound and not optimising else _candidates(request, flying, to_beat_j if sound else math.inf)
    if not found:
        return keep
    found = [each for each in found if _excess_j(request, each) <= 0] or [min(found, key=lambda each: each.energy_j)]
    most_value = max(each.value for each in (*found, *([kept] if kept else [])))
    if worths and most_value < same:
        unserved = [job.buoys[k].id for k in np.flatnonzero(request.need_bits)] + [s.buoy_id for s in request.looks]
        return RouteAnswer(serial=request.serial, left=tuple(sorted(set(unserved))))
    best = min((each for each in found if each.value >= most_value - same), key=lambda each: each.cost_j, default=None)
    if best is None or (kept and kept.value >= most_value - same and best.cost_j > to_beat_j):
        return keep
    return _as_answer(request, best)


def _as_answer(request: RouteRequest, route: Appraisal) -> RouteAnswer:
    """Rounded, as the log holds every one."""
    track, buoys = route.track, request.job.buoys
    knots = np.column_stack([track.t_s.round(4), track.position_m.round(2), track.air_mps.round(3)])
    prices = np.zeros(len(buoys)) if route.joules_per_bit is None else route.joules_per_bit
    visits = []
    for k in np.flatnonzero(track.share.max(0) >= 0.005):
        serving = tuple(
            (int(i), round(float(track.share[i, k]), 3)) for i in np.flatnonzero(track.share[:, k] >= 0.005)
        )
        visits.append(Visit(buoys[k].id, float(prices[k]) * 1e6, serving))
    left = tuple(buoys[k].id for k in np.flatnonzero(route.short))
    return RouteAnswer(
        serial=request.serial,
        knots=tuple(map(tuple, knots.tolist())),
        winds_mps=() if track.wind_mps is None else tuple(map(tuple, track.wind_mps.round(3).tolist())),
        visits=tuple(visits),
        left=left,
    )
