"""Successive convex approximation: solve P2.2 about the last answer until the answer stops improving."""

import math
from collections.abc import Callable
from dataclasses import replace

from mission_core.errors import FellShort
from mission_core.mission.mission import Job
from mission_core.mission.track import Track
from planner_offline.checks import verify
from planner_offline.methods.paper import limits as rules
from planner_offline.methods.paper.link import capacity_mbit
from planner_offline.methods.paper.subproblem import Iterate, Subproblem

LimitsAt = Callable[[Track], rules.Limits]

MOST_SLOTS, MOST_SHARES = 600, 6000
_SETTLED = 2e-5  # of the energy, in one iteration
_ROUNDING = 1e-4  # of a limit


def slots_for(job: Job, duration_s: float) -> int:
    return max(32, math.ceil(duration_s / rules.usual_slot_s(job)))


def refuse_if_too_large(job: Job, slots: int) -> None:
    if slots > MOST_SLOTS or slots * len(job.buoys) > MOST_SHARES:
        raise FellShort(
            f"the paper's methods would need {slots} slots for {len(job.buoys)} buoy(s) in one problem, and take "
            f"at most {MOST_SLOTS} slots and {MOST_SHARES} slots times buoys. --method best plans jobs of this size"
        )


def faults(problem: Subproblem, iterate: Iterate, limits: rules.Limits) -> list[str]:
    """What the iterate breaks when it is judged by the true models, not the convex ones."""
    job, track = problem.job, iterate.track
    breaches = rules.airframe_breaches(job, limits, track.air_mps, track.duration_s / problem.slots)
    found = [name for name, fraction in breaches.items() if fraction > _ROUNDING]
    if job.route and abs(math.hypot(*track.air_mps[-1]) - math.hypot(*track.air_mps[0])) > 0.01:
        found.append("the rule that it ends as fast as it began")
    if verify.fence_faults(job, problem.airspace, track):
        found.append("the fence")
    collected = (capacity_mbit(job, track) * track.share).sum(0) * iterate.laps / limits.wanted_mbit
    short = [str(buoy.id) for buoy, part in zip(job.buoys, collected, strict=True) if part < 1 and buoy.data_mbit]
    return [*found, f"the data volume of buoy {', '.join(short)}"] if short else found


def _ahead(before: Iterate, now: Iterate, momentum: float) -> Iterate:
    """A local point further along the last step. Tangents anywhere are valid, and these save most iterations."""
    old, new = before.track, now.track
    track = replace(
        new,
        position_m=new.position_m + momentum * (new.position_m - old.position_m),
        air_mps=new.air_mps + momentum * (new.air_mps - old.air_mps),
    )
    return replace(now, track=track)


def improve(
    problem: Subproblem, seed: Iterate, iterations: int, *, free_laps: bool = False, limits_at: LimitsAt | None = None
) -> Iterate:
    """Iterate from a seed. The answer may still have `faults`."""
    steady = rules.steady_limits(problem.job, problem.slots)
    before = now = replace(seed, cost_j=math.inf)
    run = quiet = 0
    for _ in range(iterations):
        limits = limits_at(now.track) if limits_at else steady
        momentum = max(run - 2, 0) / (run + 1)
        found = problem.step(_ahead(before, now, momentum), limits, free_laps=free_laps)
        if momentum and (found is None or found.cost_j > now.cost_j):
            run = 0
            continue
        if found is None:
            break
        quiet = quiet + 1 if abs(now.cost_j - found.cost_j) < _SETTLED * found.cost_j else 0
        before = now
        now = found
        run += 1
        if quiet >= 2:
            break
    return now


def settle(problem: Subproblem, iterate: Iterate, limits_at: LimitsAt | None = None) -> tuple[Iterate, list[str]]:
    """Take plain steps, whose second-order errors die away, until nothing is broken. Returns what still is."""
    for remaining in range(12, -1, -1):
        limits = limits_at(iterate.track) if limits_at else rules.steady_limits(problem.job, problem.slots)
        broken = faults(problem, iterate, limits) if iterate.joules_per_mbit else ["the solver's tolerance"]
        found = problem.step(iterate, limits, free_laps=False) if broken and remaining else None
        if found is None:
            break
        iterate = found
    return iterate, broken
