"""Job in, mission out: search tours, fly the finalists, and keep the one that flies on least."""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mission_core.errors import FellShort
from mission_core.mission.mission import Buoy, Job, Mission, Pricing
from mission_core.mission.overheads import turn_after_launch_j
from mission_core.mission.track import Track
from mission_core.tour.dwells import corrected
from mission_core.tour.flyable import fly_tour
from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.program import solve_order
from mission_core.tour.shares import by_buoy
from planner_offline.checks.feasibility import named
from planner_offline.methods.options import Milestone, Progress, silent
from planner_offline.methods.tours.finalists import finalists
from planner_offline.methods.tours.orbit import orbit
from planner_offline.methods.tours.routes import closed, on_time
from planner_offline.methods.tours.segments import segments
from planner_offline.methods.tours.shoulder import Shoulders
from planner_offline.methods.tours.stops import bare_instance, calls
from planner_offline.methods.tours.watch import Call, shortfall_s

QUICK_EFFORT = 0.2
_FLOWN_VISITS, _MOST_FLOWN = 80, 4  # finalists are flown until their visits add up to this
_LENGTHENING_ROUNDS, _TRIMMING_ROUNDS = 8, 14
_INTO_THE_WIND = 0.7  # the chance that the site and the day allow a launch into the forecast wind


class _Flown(NamedTuple):
    tour: Tour
    track: Track
    joules_per_s: float
    energy_j: float


def _on_route(job: Job, instance: TourInstance, tour: Tour) -> tuple[Tour, Track, float]:
    """The tour as the job's kind of route has it, its track, and the price of a fixed duration."""
    if job.route and job.route.duration_s is not None:
        return on_time(instance, tour, job.route.duration_s, _TRIMMING_ROUNDS)
    if job.route is None:
        if circles := orbit(instance):
            return tour, circles, 0.0
        instance, tour = closed(instance, tour)
    return tour, fly_tour(instance, tour, rounds=_TRIMMING_ROUNDS), 0.0


def _flown(job: Job, instance: TourInstance, tour: Tour, made: list[tuple[Buoy, Call]], shoulders: Shoulders) -> _Flown:
    """Again while a stop lacks air time: for a null under the path, or a shoulder that brings less than was thought."""
    for attempt in range(_LENGTHENING_ROUNDS):
        tour, track, joules_per_s = _on_route(job, instance, tour)
        served, short_s = shoulders.served(instance, track)
        short_s += np.maximum([shortfall_s(call, track) for _, call in made], 0.0)
        if not short_s.any():
            return _Flown(tour, served, joules_per_s, track.energy_j(job.airframe))
        over_s = {i: -(1.3 + attempt / 2) * each - 0.2 * (1 + attempt) ** 2 for i, each in enumerate(short_s) if each}
        instance = corrected(instance, tour, shoulders.depths, over_s) or instance
        tour = solve_order(instance, tour.order) or tour
    buoy = made[int(np.argmax(short_s))][0]
    if buoy.watch_radius_m:
        raise FellShort(
            f"no path is heard from everywhere in the watch circle of {named(buoy)}; fly lower, or narrow it"
        )
    raise FellShort(f"no path is heard for long enough by {named(buoy)}; fly lower, or give it more room")


def _suited_to_the_launch(job: Job, instance: TourInstance, tours: list[Tour]) -> list[Tour]:
    """A round trip costs much the same either way round, but one way begins with less of a turn."""

    def cost_j(tour: Tour) -> float:
        way_m = np.vstack([*tour.corners_m[:1], tour.points_m[1:]]) - job.home_m
        return tour.energy_j + _INTO_THE_WIND * turn_after_launch_j(job, way_m)

    if job.route is None or job.route.end_m != job.home_m:
        return tours
    solved, suited = {tour.order: tour for tour in tours}, dict[tuple[int, ...], Tour]()
    for tour in tours:
        back = solved.get(tour.order[::-1]) or solve_order(instance, tour.order[::-1]) or tour
        better = min(tour, back, key=cost_j)
        suited[better.order] = better
    return list(suited.values())


def _cheapest(
    job: Job, instance: TourInstance, tours: list[Tour], made: list[tuple[Buoy, Call]], effort: float
) -> _Flown:
    """The first finalist shows what the shoulders save. Another is settled only if as much might make it the best."""
    best, failure, shoulders, saved_j = None, None, Shoulders(job, made), 0.0
    count = math.ceil(effort * min(_FLOWN_VISITS / max(len(made), 1), _MOST_FLOWN))
    for tried, in_rings in enumerate(_suited_to_the_launch(job, instance, tours[: count + 3])):
        if best and (tried >= count or in_rings.energy_j - saved_j > best.energy_j):
            break
        shaped, tour = shoulders.settled(instance, in_rings)
        saved_j = in_rings.energy_j - tour.energy_j
        for each in ((shaped, tour), (instance, in_rings))[: 1 + (shaped is not instance)]:
            try:
                flown = _flown(job, *each, made, shoulders)
            except FellShort as error:
                failure = error if failure is None and each[0] is instance else failure
            else:
                best = flown if best is None or flown.energy_j < best.energy_j else best
                break
    if best is None:
        raise failure or FellShort("no tour was found")
    return best


def _mission(job: Job, made: list[tuple[Buoy, Call]], flown: _Flown) -> Mission:
    track, price_w = by_buoy(flown.track, [made[k][0].id for k in flown.track.buoy_ids]), Counter[int]()
    for (buoy, _), watts in zip(made, flown.tour.talk_price_w.tolist(), strict=True):
        price_w[buoy.id] += watts
    pricing = Pricing(
        method="best",
        joules_per_mbit=tuple(price_w[buoy.id] * 1e6 / job.radio.modem_rate_bps for buoy in job.buoys),
        joules_per_s=flown.joules_per_s,
    )
    return Mission(job, segments(track, closed=not job.route), pricing)


def plan_tours(job: Job, progress: Progress = silent, *, quick: bool = False) -> Mission:
    """The mission for a job with a modem, whatever the battery. `quick` searches a fifth as long."""
    instance, effort = bare_instance(job), QUICK_EFFORT if quick else 1.0
    made = calls(job, instance)
    instance = replace(instance, stops=tuple(call.stop for _, call in made))
    if job.route is None and made:  # any point of a closed tour will do for its start, and one in a ring is on it
        outermost = max(instance.stops, key=lambda stop: math.dist(stop.centre_m, np.mean(job.buoys_m, axis=0)))
        start_m = instance.airspace.room_for(outermost.centre_m, 10.0) or job.home_m
        instance = replace(instance, start_m=start_m, end_m=start_m)
    tours = finalists(instance, effort, progress)
    if tours[0].left:
        buoy = made[tours[0].left[0]][0]
        raise FellShort(
            f"{named(buoy)} is out of reach: the fence or the wind leaves no way to "
            f"{'all of its watch circle' if buoy.watch_radius_m else 'where it is heard'} and back; move the fence, "
            "use a radio of longer range or leave the buoy out"
        )
    progress(Milestone("rounding the turns", 0.85))
    return _mission(job, made, _cheapest(job, instance, tours, made, effort))
