"""A reroute solves only the next few visits, so that it takes no longer with 500 buoys than with twenty.

The rest of the sortie keeps the plan's order, and is priced by straight legs between the plan's visits.
"""

import dataclasses
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mission_core.mission.budget import Need, TurningPoint
from mission_core.models.passage import passage
from mission_core.models.quantities import Array
from mission_core.models.wind import WindField
from mission_core.tour.instance import TourInstance
from mission_core.tour.sketch import Sketch
from onboard.route.itinerary import Itinerary
from onboard.route.request import RouteRequest, own_airspace

VISITS = 20
_FENCED_VISITS = 7  # within a fence, each order and each track takes several solves
_MOST_RUNS_SHED = 30  # by their worth, which takes a time that grows as the square of the visits
_KEPT = 0.9  # of the queue, each time that its end is cut off after that


class _PlannedVisits(NamedTuple):
    order: list[int]
    points: NDArray[np.complexfloating]  # for each buoy of the job: where its visit ends
    extra_j: Array  # what the way there takes beyond a straight leg: its air time, its turns and the fence


def _legs_j(planned: Itinerary, points: Array, wind: WindField) -> Array:
    parts = passage(planned.job.airframe, points, wind, 0.0)
    return np.bincount(parts.leg, parts.seconds_and_joules(planned.job.airframe)[1]).astype(float)


@lru_cache(maxsize=1)
def _planned_visits(planned: Itinerary) -> _PlannedVisits:
    job, before_j = planned.job, 0.0
    spent_j, points = np.full(len(job.buoys), np.inf), job.buoys_m @ (1, 1j)
    for segment, stage in zip(planned.segments, planned.stages, strict=True):
        lap_j = stage.track.interval_energy_j(job.airframe).cumsum()
        for k in np.flatnonzero(stage.share.any(0)):
            last = np.flatnonzero(stage.share[:, k])[-1]
            spent_j[k] = before_j + (segment.laps - 1) * lap_j[-1] + lap_j[last]
            points[k] = complex(*stage.track.position_m[last + 1])
        before_j += segment.laps * lap_j[-1]
    order = np.argsort(spent_j, kind="stable")[: np.isfinite(spent_j).sum()].tolist()
    straight_j = _legs_j(planned, np.append(complex(*job.home_m), points[order]), job.wind_field)
    extra_j = np.zeros(len(job.buoys))
    extra_j[order] = np.maximum(np.diff(spent_j[order], prepend=0.0) - straight_j, 0.0)
    return _PlannedVisits(order, points, extra_j)


def _turning_points(request: RouteRequest, start: complex, queue: list[int]) -> tuple[TurningPoint, ...]:
    """Of a flight through these visits to the route's end: the farthest of them, the last, and the end."""
    visits = _planned_visits(request.planned)
    points = np.array([start, *visits.points[queue], complex(*request.end_m)])
    spent_j = (_legs_j(request.planned, points, request.wind) + np.append(visits.extra_j[queue], 0.0)).cumsum()
    chosen = {int(abs(points[1:] - points[-1]).argmax()), len(queue) - 1, len(queue)}
    places = ((float(spent_j[i]), complex(points[i + 1])) for i in sorted(chosen))
    return tuple(TurningPoint(joules, joules / request.planned.cruise_w, (at.real, at.imag)) for joules, at in places)


def _affordable(request: RouteRequest, queue: list[int]) -> list[int]:
    """Without the runs of visits that bring least for their energy, if the charge will not do for all."""
    visits, start = _planned_visits(request.planned), complex(*request.start_m)

    def need() -> Need:
        return request.need(_turning_points(request, start, queue))

    if request.usable_j is None or not queue or request.excess_j(whole := need(), queue, is_whole=True) <= 0:
        return queue
    sketch = Sketch(
        TourInstance(
            airframe=request.job.airframe,
            wind=request.wind,
            airspace=own_airspace(request.job.fence),
            stops=(),
            start_m=request.start_m,
            end_m=request.end_m,
        )
    )
    over_j = max(whole.total_j - request.usable_j, request.excess_j(whole, queue, is_whole=False))
    for _ in range(_MOST_RUNS_SHED):
        if not (queue and 0 < over_j < np.inf):
            break
        points = np.array([start, *visits.points[queue], complex(*request.end_m)])
        first, last, saved_j = sketch.poorest_run(points, visits.extra_j[queue], request.worth[queue], over_j)
        queue = queue[:first] + queue[last:]
        over_j -= saved_j
    while queue and request.excess_j(need(), queue, is_whole=False) > 0:
        queue = queue[: int(_KEPT * len(queue))]
    return queue


def horizon(request: RouteRequest) -> tuple[RouteRequest, list[int]]:
    """The request for the next visits alone, and the ids of the buoys that the charge does not stretch to."""
    wanted = request.need_bits > 0
    visits_solved = _FENCED_VISITS if request.job.fence else VISITS
    if wanted.sum() <= visits_solved:
        return request, []
    visits = _planned_visits(request.planned)
    planned = [k for k in visits.order if wanted[k]]
    queue = _affordable(request, planned)
    first = [] if request.first is None else [request.first]
    # Where the queue does not fill the horizon, the nearest of the others may yet be afforded.
    nearest = np.argsort(np.hypot(*(request.reach.centres_m - request.start_m).T), kind="stable")
    candidates = [*first, *queue, *nearest[wanted[nearest]]]
    near = np.zeros(len(wanted), bool)
    near[list(dict.fromkeys(map(int, candidates)))[:visits_solved]] = True
    request = dataclasses.replace(request, need_bits=request.need_bits * near)
    if later := [k for k in queue if not near[k]]:
        rejoin = complex(visits.points[later[0]])
        beyond = _turning_points(request, rejoin, later)
        request = dataclasses.replace(
            request, end_m=(rejoin.real, rejoin.imag), end_mps=(0.0, 0.0), beyond=beyond, later=tuple(later)
        )
    return request, [request.job.buoys[k].id for k in set(planned) - set(queue) if not near[k]]
