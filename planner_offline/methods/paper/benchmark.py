"""The paper's benchmarks: the best exact circle or figure-eight, or the straight line at one airspeed."""

import math

import numpy as np

from mission_core.errors import FellShort
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job, Route
from mission_core.mission.track import Track
from mission_core.models.limits import left_of
from planner_offline.checks import verify
from planner_offline.methods.paper import exact
from planner_offline.methods.paper import limits as rules
from planner_offline.methods.paper.link import volumes_mbit
from planner_offline.methods.paper.sca import refuse_if_too_large
from planner_offline.methods.paper.schedule import Schedule, best_schedule
from planner_offline.methods.paper.subproblem import Iterate
from planner_offline.methods.problem import least_airspeed_mps

_SLOTS = 96


def _priced(job: Job, schedule: Schedule, laps: int, data_cost_j: float, joules_per_s: float = 0.0) -> Iterate:
    """`data_cost_j` is the slope of the energy as all volumes grow in proportion; the LP's duals share it out."""
    prices = max(data_cost_j, 0.0) * schedule.weights / volumes_mbit(job)
    energy_j = laps * schedule.track.energy_j(job.airframe)
    return Iterate(schedule.track, laps, energy_j, tuple(prices.tolist()), joules_per_s)


def _refusal(path: str, cause: str) -> FellShort:
    return FellShort(f"the benchmark's {path} {cause}. --method best is free to choose the path")


def _require_flyable(job: Job, track: Track, path: str) -> None:
    slots = len(track.share)
    breaches = rules.airframe_breaches(job, rules.steady_limits(job, slots), track.air_mps, track.duration_s / slots)
    broken = [name for name, fraction in breaches.items() if fraction > 1e-6]
    if verify.fence_faults(job, Airspace(job.fence), track):
        broken.append("the fence")
    if broken:
        raise _refusal(path, f"cannot do this job within {' and '.join(broken)}")


def exact_laps(job: Job, shapes: list[exact.Shape], laps: int | None) -> Iterate:
    refuse_if_too_large(job, _SLOTS)
    fit = exact.best_fit(job, shapes, laps, _SLOTS)
    schedule = fit.schedule(job, _SLOTS)
    if schedule.fraction <= 0:
        raise _refusal("circles and eights", "do not pass within range of every buoy")
    count = f", in {laps} lap(s)," if laps else ""
    _require_flyable(job, schedule.track, f"exact {fit.shape.pattern} at constant ground speed{count}")
    return _priced(job, schedule, fit.laps, fit.energy_j / (fit.laps * schedule.fraction))  # more data, more laps


def straight_pass(job: Job, route: Route) -> Iterate:
    offset = np.subtract(route.end_m, route.start_m)
    length_m = math.hypot(*offset)
    frame = job.airframe
    wind = job.wind.velocity_mps
    if length_m < 1:
        raise _refusal("straight line", "has no length, as the route ends where it starts")
    slots = int(np.clip(length_m / 20, 32, 200))
    refuse_if_too_large(job, slots)

    def energy_j(duration_s: float) -> float:
        return float(frame.power_w(max(math.hypot(*(offset / duration_s - wind)), 1e-3)) * duration_s)

    def duration_at(airspeed_mps: float) -> float:
        tailwind, crosswind = (float(wind @ axis) / length_m for axis in (offset, left_of(offset)))
        ground_mps = math.sqrt(max(airspeed_mps**2 - crosswind**2, 0)) + tailwind
        return length_m / max(ground_mps, 1e-3)

    needed_s = exact.SPARE / max(best_schedule(job, exact.straight_line(job, 1.0, slots)).fraction, 1e-12)
    longest_s = route.duration_s or duration_at(least_airspeed_mps(job))
    if needed_s > longest_s:
        when = "in the route's duration" if route.duration_s else "even at the least airspeed"
        raise _refusal("straight line", f"collects only {math.floor(100 * longest_s / needed_s)}% of the data {when}")
    duration_s = route.duration_s or max(needed_s, duration_at(frame.best_leg(offset, wind)[0]))
    schedule = best_schedule(job, exact.straight_line(job, duration_s, slots))
    _require_flyable(job, schedule.track, "straight line")
    joules_per_s = (energy_j(duration_s + 1e-3) - energy_j(duration_s)) / 1e-3
    if route.duration_s:
        return _priced(job, schedule, 1, 0.0, joules_per_s)
    return _priced(job, schedule, 1, joules_per_s * duration_s if duration_s == needed_s else 0.0)
