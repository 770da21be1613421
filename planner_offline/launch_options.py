"""What a job would take at each of many launch times, by the tour program alone, and the choice among them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mission_core.errors import BadInput, FellShort
from mission_core.mission.budget import PATH_STD, Budget, TurningPoint, gauge_margin_j, planned_conditions
from mission_core.mission.mission import Job, Mission
from mission_core.mission.overheads import departure_j, wind_at_home
from mission_core.models.quantities import utc_text
from mission_core.tour.instance import Tour
from planner_offline.checks import battery
from planner_offline.launch import asleep, is_forecast, postponed
from planner_offline.methods.options import Milestone, Progress
from planner_offline.methods.tours.estimates import Estimates

_STEPS_S = 60.0 * np.array([1, 2, 5, 10, 15, 30, 60, 120])
_MOST_OPTIONS = 100
_REORDERINGS = 3
_MOST_PLANNED = 8
_SIDE, _ROWS = 40, 49


class LaunchOption(NamedTuple):
    launch_s: float
    energy_j: float | None  # None if it cannot be flown


def _fits(job: Job, estimates: Estimates, tour: Tour) -> bool:
    """By the budget, with the tour's energy spread evenly over its time."""
    if (usable_j := battery.usable_j(job)) is None:
        return True
    power_w = tour.energy_j / max(tour.times_s[-1], 1.0)
    visits = zip(tour.times_s[2::2].tolist(), tour.points_m[2::2].tolist(), strict=True)
    points = [TurningPoint(power_w * after_s, after_s, tuple(at_m)) for after_s, at_m in visits]
    need = Budget(job, estimates.orders.instance.airspace).need(points, planned_conditions(job, PATH_STD))
    return departure_j(job, wind_at_home(job)) + gauge_margin_j(job) + need.total_j <= usable_j


def _tour(job: Job, hints: list[tuple[int, ...]], *, whole: bool) -> Tour | None:
    """The cheapest that finds every buoy listening and, if it must be flown `whole`, fits the battery."""
    assert job.launch_s is not None
    try:
        estimates = Estimates(job)
        orders = estimates.orders
        orders.improved(orders.first(hints), _REORDERINGS)
    except FellShort:
        return None
    tours = (tour for tour in orders.solved.values() if tour and not tour.left)
    for tour in sorted(tours, key=lambda tour: tour.energy_j):
        times_s = tour.times_s[1:-1].reshape(-1, 2).tolist()
        visits = [
            (estimates.buoys[k], first_s, last_s) for k, (first_s, last_s) in zip(tour.order, times_s, strict=True)
        ]
        if not whole or not asleep(visits, job.launch_s):
            return (
                tour if is_forecast(job, 0.0, tour.times_s[-1]) and (not whole or _fits(job, estimates, tour)) else None
            )
    return None


def _options(job: Job, span_s: float, progress: Progress, *, whole: bool) -> list[LaunchOption]:
    """From the job's own launch until `span_s` later."""
    step_s = float(_STEPS_S[np.argmax(span_s / _STEPS_S < _MOST_OPTIONS)])
    options, hints = list[LaunchOption](), list[tuple[int, ...]]()
    for late_s in np.arange(0.0, span_s + 1, step_s).tolist():
        later = postponed(job, late_s)
        assert later.launch_s is not None
        if len(options) % 12 == 0:
            progress(Milestone(f"trying launches from {utc_text(later.launch_s)}", late_s / (span_s + step_s)))
        if tour := _tour(later, hints, whole=whole):
            hints = [tour.order, tour.order[::-1]]
        options.append(LaunchOption(later.launch_s, tour.energy_j if tour else None))
    return options


def choose_launch(
    job: Job, span_s: float, planned: Callable[[float], list[Mission]], progress: Progress, *, whole: bool
) -> tuple[list[Mission], list[LaunchOption]]:
    """The sorties for the cheapest launch that a full plan bears out, and the options as that plan corrects them."""
    options = _options(job, span_s, progress, whole=whole)
    open_j = {option.launch_s: option.energy_j for option in options if option.energy_j is not None}
    failure = "the wind, the battery or the buoys' listening times rule out each"
    for launch_s in sorted(open_j, key=open_j.__getitem__)[:_MOST_PLANNED]:
        try:
            sorties = planned(launch_s)
        except (FellShort, BadInput) as error:
            failure = f"at {utc_text(launch_s)}, {error}"
            del open_j[launch_s]
        else:
            scale = sorties[0].energy_j / open_j[launch_s] if whole else 1.0
            return sorties, [LaunchOption(at_s, open_j.get(at_s) and scale * open_j[at_s]) for at_s, _ in options]
    raise FellShort(
        f"no launch from {utc_text(options[0].launch_s)} to {utc_text(options[-1].launch_s)} will do: {failure}"
    )


def as_fields(options: list[LaunchOption]) -> list[dict[str, Any]]:
    return [{"time": utc_text(at_s), "energy_kj": energy_j and round(energy_j / 1e3, 3)} for at_s, energy_j in options]


def plotted(options: list[LaunchOption], chosen_s: float | None) -> str:
    """A table with a bar in each row. A long one shows every few options, and the chosen one."""
    most_j = max(option.energy_j or 0.0 for option in options)
    lines = [f"{'launch':<20} {'kJ':>8}"]
    for number, (launch_s, energy_j) in enumerate(options):
        if number % math.ceil(len(options) / _ROWS) == 0 or launch_s == chosen_s:
            bar = (
                f"{energy_j / 1e3:8.1f}  {'#' * round(_SIDE * energy_j / most_j)}" if energy_j else "  cannot be flown"
            )
            lines.append(f"{utc_text(launch_s)} {bar}{'  <- chosen' * (launch_s == chosen_s)}")
    return "\n".join(lines)
