"""How long the route in force can be flown before the budget turns the aircraft home. It is only shown."""

from functools import lru_cache

from mission_core.mission.budget import TurningPoint
from mission_core.models.quantities import Point
from onboard.route.itinerary import Itinerary, Place
from onboard.safety.budget import ReturnBudget
from onboard.situation import Situation

_HALVINGS = 6


@lru_cache(maxsize=1)
def _mean_w(route: Itinerary) -> float:
    tracks = [(segment.laps, segment.track) for segment in route.segments]
    energy_j = sum(laps * track.energy_j(route.job.airframe) for laps, track in tracks)
    return energy_j / sum(laps * track.duration_s for laps, track in tracks)


def _ahead_m(route: Itinerary, place: Place, before_the_end_s: float) -> Point:
    """Counted from the end, as the laps still to fly of the present stage are not the plan's."""
    for segment, stage in zip(route.segments[: place.segment : -1], route.stages[: place.segment : -1], strict=True):
        if before_the_end_s <= segment.laps * stage.duration_s:
            break
        before_the_end_s -= segment.laps * stage.duration_s
    else:
        stage = place.stage
    return stage.course.at(stage.duration_s - before_the_end_s)[:2]


def turn_back_s(budget: ReturnBudget, now: Situation, route: Itinerary, place: Place, left_s: float) -> float | None:
    """The route has `left_s` to go, after which the aircraft is taken to circle. None while the charge is unknown.

    No way home is cheaper than the direct one, so what is spare only ever falls along a route.
    """
    if (usable_j := budget.usable_j) is None:
        return None
    power_w = _mean_w(route)

    def spare_j(after_s: float) -> float:
        point_m = _ahead_m(route, place, left_s - after_s) if left_s else now.vehicle.position_m
        return usable_j - budget.need(now, TurningPoint(power_w * after_s, after_s, point_m)).least_j

    if (at_the_end_j := spare_j(left_s)) >= 0:
        return left_s + at_the_end_j / power_w
    early_s, late_s = 0.0, left_s
    for _ in range(_HALVINGS if left_s else 0):
        middle_s = (early_s + late_s) / 2
        early_s, late_s = (middle_s, late_s) if spare_j(middle_s) > 0 else (early_s, middle_s)
    return early_s
