"""Tours for a job with a fixed duration, and for one with no route."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np

from mission_core.errors import FellShort
from mission_core.mission.track import Track
from mission_core.tour.flyable import fly_tour
from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.program import solve_order
from mission_core.tour.turns import Turns, as_complex, unit

_HALVINGS = 14
_HASTE = 60.0  # a price of time, in units of the least power, at which every leg is flown at top speed
_CLOSING_ROUNDS = 3


def _at_price(instance: TourInstance, tour: Tour, price_w: float) -> tuple[TourInstance, Tour]:
    """As if each second cost so much more."""
    frame = msgspec.structs.replace(instance.airframe, base_power_w=instance.airframe.base_power_w + price_w)
    priced = replace(instance, airframe=frame)
    return priced, solve_order(priced, tour.order) or tour


def _priced_for(
    instance: TourInstance, tour: Tour, least_w: float, duration_s: float
) -> tuple[TourInstance, Tour, float]:
    low, high = math.log(0.01), math.log(_HASTE + 1)  # of a second's whole cost, over the least power
    for _ in range(_HALVINGS):
        price_w = least_w * (math.exp((low + high) / 2) - 1)
        priced, timed = _at_price(instance, tour, price_w)
        low, high = ((low + high) / 2, high) if timed.times_s[-1] > duration_s else (low, (low + high) / 2)
    return priced, timed, price_w


def on_time(instance: TourInstance, tour: Tour, duration_s: float, rounds: int) -> tuple[Tour, Track, float]:
    """The tour at the price of time that makes it last as long as asked, its track, and what one more second costs."""
    least_w = float(instance.airframe.power_w(Turns(instance).dwell_mps))
    hasty, quickest = _at_price(instance, tour, _HASTE * least_w)
    soonest_s = fly_tour(hasty, quickest, rounds=rounds).duration_s
    turning_s = max(soonest_s - quickest.times_s[-1], 0.0)
    for allowed_s in (turning_s / 2, turning_s, math.inf) if duration_s > quickest.times_s[-1] else ():
        priced, timed, price_w = _priced_for(instance, tour, least_w, duration_s - allowed_s)
        with suppress(FellShort):
            return timed, fly_tour(replace(priced, duration_s=duration_s), timed, rounds=rounds), -price_w
    verdict = "is too short" if duration_s < soonest_s else "fits no flyable path"
    raise FellShort(
        f"the duration of {duration_s:g} s {verdict}: the quickest tour found takes {soonest_s:.0f} s; set "
        f"route.duration_s to {math.ceil(1.01 * max(soonest_s, duration_s))}, or leave it out to let the planner choose"
    )


def closed(instance: TourInstance, tour: Tour) -> tuple[TourInstance, Tour]:
    """The same cycle of visits, begun and ended at speed in the middle of its longest leg."""
    turns = Turns(instance)
    start = complex(*instance.start_m)
    course = 1 + 0j
    gentle_m = turns.radius_m(turns.dwell_mps, turns.gentle_mps2)
    for _ in range(_CLOSING_ROUNDS if tour.order else 0):
        points = as_complex(tour.points_m[1:-1])
        ways = [[points[k - 1], *as_complex(tour.corners_m[k // 2]), points[k]] for k in range(2, len(points), 2)]
        way = instance.airspace.way(tour.points_m[-2], tour.points_m[1])
        ways.insert(0, list(as_complex(tour.points_m[[-2, 0, 1]] if way is None else way)))
        legs = [(after - before, before, k) for k, way in enumerate(ways) for before, after in pairwise(way)]
        leg, before, first = max(legs, key=lambda each: abs(each[0]))
        start, course = complex(before + leg / 2), unit(complex(leg))
        if abs(leg) < gentle_m:  # the rings overlap, so begin on a circle within the busiest
            busiest = max((instance.stops[k] for k in tour.order), key=lambda stop: stop.talk_s)
            centre = complex(*busiest.centre_m)
            out = unit(start - centre)
            start = centre + out * min(max(abs(start - centre), gentle_m, 1.2 * busiest.null_m), 0.9 * busiest.reach_m)
            course = 1j * out
        if instance.airspace.clearance_m((start.real, start.imag))[0] < instance.airspace.fence.margin_m + gentle_m:
            start = complex(*instance.airspace.room_for((start.real, start.imag), turns.tightest_m) or instance.start_m)
        instance = replace(instance, start_m=(start.real, start.imag), end_m=(start.real, start.imag))
        tour = solve_order(instance, np.roll(tour.order, -first).tolist()) or tour
    far = abs(np.diff(as_complex(tour.points_m))).max() > 3 * gentle_m
    airspeed = instance.airframe.best_leg((course.real, course.imag), instance.wind_mps)[0] if far else turns.dwell_mps
    air = course * float(turns.ground_mps(course, max(airspeed, turns.slow_mps))) - turns.wind
    return replace(instance, start_air_mps=(air.real, air.imag), end_air_mps=(air.real, air.imag)), tour
