"""Dividing a job between sorties that each fit the battery and the autopilot's mission store.

Each sortie begins with the costliest buoy that is left, and is filled by the tour program. Only then is it planned.
"""

import math

import numpy as np
from msgspec.structs import replace

from mission_core.errors import FellShort
from mission_core.mission.mission import Buoy, Job, Mission
from mission_core.models.quantities import Array
from mission_core.tour.choice import Choice
from planner_offline.checks import battery
from planner_offline.checks.feasibility import named
from planner_offline.methods.options import Milestone, Progress
from planner_offline.methods.problem import Problem
from planner_offline.methods.tours.estimates import Estimates, Planned

MOST_FOR_ONE_BUOY = 30  # sorties
_TURNING_POWER = 1.15  # of the least power, in a typical loop
_ATTEMPTS = 8
_WORTH_REPLANNING = 1.04  # a tour that is this much fuller than the last, once the estimates are corrected
_REORDERINGS = 6
_WHOLE_S = 300.0  # launches are so far apart, or a multiple of it


def _part_of_one(estimates: Estimates, buoy: Buoy, whole: Mission) -> Mission:
    """As much of one buoy's data as a battery brings home."""
    job = estimates.job
    mission = whole
    mbit = buoy.data_mbit
    usable, least_mbit = battery.usable_j(job) or 0.0, buoy.data_mbit / MOST_FOR_ONE_BUOY
    for attempt in range(_ATTEMPTS):
        problem = Problem(mission.job)
        j_per_mbit = 1e6 / float(problem.circling_bps[0]) * _TURNING_POWER * problem.cruise_w
        less = mbit - (battery.needed_j(mission) - 0.97 * usable) / j_per_mbit * (1 + attempt / 4)
        if mbit <= least_mbit:
            break
        mbit = max(less, mbit * usable / battery.needed_j(mission) / 4, least_mbit)
        mission = estimates.plan([replace(buoy, data_mbit=mbit)])
        if battery.fits(mission):
            return mission
    raise FellShort(
        f"{named(buoy)} is out of reach: a sortie for as little as {mission.job.buoys[0].data_mbit:.3g} Mbit of its "
        f"data takes {battery.needed_j(mission) / 3600:.1f} Wh, and the battery has {usable / 3600:.1f} Wh above its "
        f"reserve; fit a larger battery, launch nearer{', shorten route.duration_s' * bool(Problem(job).duration_s)} "
        "or leave the buoy out"
    )


def _for_one(estimates: Estimates, k: int) -> list[Mission]:
    """Its own sortie or, if that is too much, a full one as often as its data fills it. The rest is left to serve."""
    buoy = estimates.buoys[k]
    if battery.fits(whole := estimates.plan([buoy])):
        return [whole]
    part = _part_of_one(estimates, buoy, whole)
    if estimates.job.launch_s is not None:  # each has its own time
        return [part]
    return [part] * int(buoy.data_mbit / part.job.buoys[0].data_mbit + 1e-9)


def _shared(estimates: Estimates, seed: int, left: list[int], worth: Array) -> Mission | None:
    """The fullest sortie found for this buoy and others; None if it can have no company."""
    orders = estimates.orders
    best = None
    fits_j = 0.0
    too_much_j = math.inf
    for attempt in range(_ATTEMPTS):
        choice = Choice(orders, min(estimates.budget_j, (0.99 - 0.02 * attempt) * too_much_j), worth)
        if not (tour := orders.solve([seed])) or tour.energy_j > choice.budget_j:
            break
        for _ in range(2):
            tour = orders.improved(choice.filled(tour, left, estimates.most), _REORDERINGS)
        if len(tour.order) == 1 or (
            best and (tour.energy_j < _WORTH_REPLANNING * fits_j or len(tour.order) <= len(best.job.buoys))
        ):
            break
        most = estimates.most
        if sortie := estimates.tried(tour):
            best, fits_j = sortie, tour.energy_j
        elif best:
            break
        elif estimates.most == most:
            too_much_j = tour.energy_j
    orders.solved.clear()
    return best


def split(job: Job, planned: Planned, progress: Progress) -> list[Mission]:
    """Sorties, each on the job's own route. One buoy's data may be spread over several."""
    estimates, sorties = Estimates(job, planned), list[Mission]()
    if not (count := len(estimates.buoys)):
        raise FellShort("no buoy holds any data; shorten the route or fit a larger battery")
    waiting = list(range(count))
    while waiting:
        text = f"finding sortie {len(sorties) + 1}, with {len(waiting)} buoys left"
        progress(Milestone(text, 1 - len(waiting) / count))
        # What a buoy would cost alone is what a sortie saves by taking it along.
        sketch = estimates.orders.sketch
        alone_j = sketch.detours(np.arange(count), *np.array([sketch.ends()]).T)[0][:, 0] + 1
        seed = max(waiting, key=lambda k: alone_j[k])
        shared = _shared(estimates, seed, waiting, alone_j)
        found = [shared] if shared else _for_one(estimates, seed)
        sorties += found
        taken = {buoy.id: len(found) * buoy.data_mbit for buoy in found[0].job.buoys}
        if (rest := estimates.buoys[seed].data_mbit - taken[estimates.buoys[seed].id]) > 1e-6 * estimates.buoys[
            seed
        ].data_mbit:
            estimates.lighten(seed, rest)
        else:
            waiting = [k for k in waiting if estimates.buoys[k].id not in taken]
        if job.launch_s is not None and waiting:
            estimates.postpone(_WHOLE_S * math.ceil((found[0].duration_s + job.turnaround_s) / _WHOLE_S))
    return sorties
