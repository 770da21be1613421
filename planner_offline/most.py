"""The one sortie that brings home the most by priority, when the battery cannot serve every buoy."""

import math
from random import Random

import numpy as np
from msgspec.structs import replace

from mission_core.errors import FellShort
from mission_core.mission.mission import Job, Mission
from mission_core.tour.choice import Choice
from mission_core.tour.instance import Tour
from planner_offline.checks import battery
from planner_offline.checks.feasibility import named
from planner_offline.methods.options import Milestone, Progress
from planner_offline.methods.tours.estimates import Estimates, Planned

_SEEDS, _ROUNDS, _POLISH = 12, 60, 30
_ROUND_VISITS = 1500  # rounds times the visits in a tour
_ATTEMPTS = 8


def _seeds(choice: Choice, wanted: list[int]) -> list[int]:
    """The buoys worth most, and others spread as widely as can be."""
    centres, worth = choice.sketch.centres[wanted], choice.worth[wanted]
    apart_m, seeds = abs(centres - choice.sketch.ends()[0]) + 1, []
    for _ in range(min(_SEEDS, len(wanted))):
        seeds.append(int((apart_m * worth).argmax()))
        apart_m = np.minimum(apart_m, abs(centres - centres[seeds[-1]]) + 1e-6)
        apart_m[seeds] = 0
    return [wanted[k] for k in seeds]


def _richest(choice: Choice, wanted: list[int], most: int) -> Tour:
    """From each seed; then by taking a run of visits out of the best, and filling it with others first."""
    orders, random = choice.orders, Random(0)
    alone = (orders.solve([seed]) for seed in _seeds(choice, wanted))
    starts = [choice.filled(tour, wanted, most) for tour in alone if tour]
    best = tour = min(starts, key=choice.rank)
    for _ in range(min(_ROUNDS, _ROUND_VISITS // len(best.order), 6 * len(wanted))):
        first = random.randrange(len(tour.order))
        gone = tour.order[first : first + random.randint(1, max(len(tour.order) // 3, 2))]
        kept = [k for k in tour.order if k not in gone]
        lure = [random.choice(wanted)] * (random.random() < 0.5)
        points = np.delete(choice.sketch.middles(tour), slice(first + 1, first + 1 + len(gone)))
        if other := orders.solve(choice.sketch.with_stops(kept, points, [k for k in lure if k not in kept])):
            other = choice.filled(choice.shed(other), [k for k in wanted if k not in gone], most)
            other = choice.filled(orders.improved(other, 2), wanted, most)
            tour = other if other.order and choice.rank(other)[0] <= 0.97 * choice.rank(best)[0] else tour
            best = min(best, tour, key=choice.rank)
    return best if len(best.order) >= most else choice.polished(best, wanted, _POLISH)


def _refusal(estimates: Estimates) -> FellShort:
    tours = ((estimates.orders.solve([k]), buoy) for k, buoy in enumerate(estimates.buoys))
    buoy = min(tours, key=lambda each: each[0].energy_j if each[0] else math.inf)[1]
    needed_j, usable_j = battery.needed_j(estimates.plan([buoy])), battery.usable_j(estimates.job) or 0.0
    return FellShort(
        f"no buoy's data fits one sortie: the cheapest, {named(buoy)}, takes {needed_j / 3600:.1f} Wh, and the battery "
        f"has {usable_j / 3600:.1f} Wh above its reserve; plan with --split to bring it home in parts, or fit a "
        "larger battery"
    )


def _best_sortie(estimates: Estimates, progress: Progress) -> Mission:
    orders, radio = estimates.orders, estimates.job.radio
    contact_mbit = radio.contact_s * radio.modem_rate_bps / 1e6
    worth = np.array([buoy.priority * (buoy.data_mbit + contact_mbit) for buoy in estimates.buoys])
    worth /= worth.max()
    alone_j = {k: tour.energy_j for k in orders.reachable() if (tour := orders.solve([k]))}
    best = None
    best_worth = 0.0
    too_much_j = math.inf
    for attempt in range(_ATTEMPTS if alone_j else 0):
        progress(Milestone("choosing the buoys that the battery allows", attempt / _ATTEMPTS))
        budget_j = min(estimates.budget_j, (0.999 - 0.01 * attempt) * too_much_j)
        # An estimate is not reason enough to refuse, so the cheapest buoy is always tried.
        choice = Choice(orders, max(budget_j, min(alone_j.values())), worth)
        tour = _richest(choice, [k for k in alone_j if alone_j[k] <= choice.budget_j], estimates.most)
        if -choice.rank(tour)[0] <= best_worth or tour.energy_j >= too_much_j:
            break
        most = estimates.most
        if sortie := estimates.tried(tour):
            best, best_worth = sortie, -choice.rank(tour)[0]
            if estimates.budget_j < 1.002 * choice.budget_j:
                break
        elif estimates.most == most:
            too_much_j = tour.energy_j
    if best is None:
        raise _refusal(estimates)
    return best


def most_by_priority(job: Job, planned: Planned, progress: Progress) -> Mission:
    """The most bits, each weighted by its buoy's priority. A buoy is served whole, or named in `left_out`."""
    sortie = _best_sortie(Estimates(job, planned), progress)
    price = dict(zip((buoy.id for buoy in sortie.job.buoys), sortie.pricing.joules_per_mbit, strict=True))
    prices = tuple(price.get(buoy.id, 0.0) for buoy in job.buoys)
    left_out = tuple(buoy.id for buoy in job.buoys if buoy.data_mbit and buoy.id not in price)
    return Mission(job, sortie.segments, replace(sortie.pricing, joules_per_mbit=prices, left_out=left_out))
