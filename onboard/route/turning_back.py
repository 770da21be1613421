"""How long the route in force can be flown before the budget turns the aircraft home. It is only shown."""

from functools import lru_cache

import numpy as np

from mission_core.mission.budget import TurningPoint
from mission_core.models.quantities import Point
from onboard.route.itinerary import Itinerary, Place
from onboard.safety.budget import ReturnBudget
from onboard.situation import Situation

_POINTS = 4


@lru_cache(maxsize=1)
def _mean_w(route: Itinerary) -> float:
    tracks = [(segment.laps, segment.track) for segment in route.segments]
    energy_j = sum(laps * track.energy_j(route.job.airframe) for laps, track in tracks)
    return energy_j / sum(laps * track.duration_s for laps, track in tracks)


@lru_cache(maxsize=1)
def homeward_s(route: Itinerary) -> float:
    """From the end of its last visit to its own end."""
    seconds = 0.0
    for segment in reversed(route.segments):
        track = segment.track
        if len(serving := np.flatnonzero(track.share.any(1))):
            return seconds + (0.0 if segment.closed else float(track.t_s[-1] - track.t_s[serving[-1] + 1]))
        seconds += segment.laps * track.duration_s
    return 0.0


def _point_m(route: Itinerary, place: Place, before_the_end_s: float) -> Point:
    """Counted from the end, as the laps still to fly of the present stage are not the plan's."""
    for segment, stage in zip(route.segments[: place.segment : -1], route.stages[: place.segment : -1], strict=True):
        if before_the_end_s <= segment.laps * stage.duration_s:
            break
        before_the_end_s -= segment.laps * stage.duration_s
    else:
        stage = place.stage
    return stage.course.at(stage.duration_s - before_the_end_s)[:2]


def turn_back_s(budget: ReturnBudget, now: Situation, route: Itinerary, place: Place, visits_s: float) -> float | None:
    """The visits take `visits_s` more, and then the aircraft is taken to circle. None while the charge is unknown."""
    if (usable_j := budget.usable_j) is None:
        return None
    power_w = _mean_w(route)
    before_s, spare_j = 0.0, usable_j - budget.way_home.least_j
    if spare_j <= 0:
        return 0.0
    for after_s in np.linspace(0, visits_s, _POINTS + 1)[1:].tolist() if visits_s else ():
        point_m = _point_m(route, place, homeward_s(route) + visits_s - after_s)
        then_j = usable_j - budget.need(now, TurningPoint(power_w * after_s, after_s, point_m)).least_j
        if then_j <= 0:
            return before_s + (after_s - before_s) * spare_j / (spare_j - then_j)
        before_s, spare_j = after_s, then_j
    return visits_s + spare_j / power_w
