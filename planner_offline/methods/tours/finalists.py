"""The planner's search for an order: rough tours of the rings first, then the convex program on the best of them."""

import numpy as np

from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.orders import Orders
from mission_core.tour.sketch import Order
from mission_core.tour.turns import as_complex
from planner_offline.methods.options import Milestone, Progress
from planner_offline.methods.tours.discs import Discs
from planner_offline.methods.visit_order import cheapest_order

_ROUNDS_FOR_EACH, _MOST_ROUNDS = 10, 700
_MOST_WORK = 70_000  # rounds times stops: a round's cost grows with the stops
_SOLVED_VISITS = 2500  # the program's runs times the stops in each
_MOST_SOLVED = 100
_DETOURS_UP_TO = 80  # stops; among more, neighbours are near and the straight line is a fair guide


def _round_keep_outs(search: Orders, stops: list[int]) -> Order:
    """By the length of the ways between the rings, which the rough tours take to be straight."""
    instance, room = search.instance, search.program.room
    anchors = (room.anchor(instance.stops[k], instance.stops[k].centre_m) for k in stops)
    places = np.array([instance.start_m, *anchors, instance.end_m])
    joules = search.sketch.joules(as_complex(places[:, None] - places))
    blocked = np.array([~instance.airspace.sees(place, places) for place in places]) & (joules > 0)
    for i, j in zip(*np.nonzero(np.triu(blocked)), strict=True):
        way = instance.airspace.way(places[i], places[j])
        legs_j = [1e3 * joules[i, j]] if way is None else search.sketch.joules(np.diff(as_complex(way)))
        joules[i, j] = joules[j, i] = sum(legs_j)
    return tuple(stops[k] for k in cheapest_order(joules))


def rough_orders(search: Orders, stops: list[int], effort: float, progress: Progress) -> list[Order]:
    """Of tours that just touch each ring, and of tours that go as deep as each visit's air time would take them."""
    sketch, instance = search.sketch, search.instance
    start, end = sketch.stretched(np.array(sketch.ends())).tolist()
    centres, reach_m = sketch.stretched(sketch.centres[stops]), sketch.reach_m[stops]
    talk_m = np.array([instance.stops[k].talk_s for k in stops]) * instance.airframe.endurance_mps
    deep_m = np.maximum(reach_m - talk_m / 2, 0.05 * reach_m)
    rounds = int(effort * min(_ROUNDS_FOR_EACH * len(stops), _MOST_ROUNDS, _MOST_WORK // len(stops)))
    orders = []
    for seed, radii_m in enumerate((reach_m, deep_m)[: 2 if effort >= 1 else 1]):
        progress(Milestone(f"searching tours of {len(stops)} rings, round {seed + 1}", 0.3 * seed))
        discs = Discs(centres, radii_m * sketch.joules_per_m, start, end)
        order = tuple(stops[k] for k in discs.order(discs.annealed(rounds, seed)))
        orders += [order, order[::-1]]
    if instance.airspace.fence and len(stops) <= _DETOURS_UP_TO:
        order = _round_keep_outs(search, stops)
        orders += [order, order[::-1]]
    return orders


def finalists(instance: TourInstance, effort: float, progress: Progress) -> list[Tour]:
    """The cheapest tours found, the best first."""
    search = Orders(instance)
    stops = search.reachable()
    orders = rough_orders(search, stops, effort, progress) if len(stops) > 2 else []
    solves = int(effort * min(_SOLVED_VISITS // max(len(stops), 1), _MOST_SOLVED))
    progress(Milestone("placing the visits", 0.6))
    best = search.improved(search.first(orders), solves)
    tours = (tour for tour in search.solved.values() if tour and len(tour.order) == len(best.order))
    return sorted(tours, key=lambda tour: tour.energy_j)
