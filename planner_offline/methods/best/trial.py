"""What is done with one candidate: a rough solve to rank it, and a polish if it is among the best."""

import math
from dataclasses import replace

import numpy as np

from planner_offline.methods.best.sketching import FEW_LAPS, sketched
from planner_offline.methods.draft import Draft, DraftSegment, is_clear, remeshed, seeded
from planner_offline.methods.nlp.model import CLOSER, FINE, ROUGH, Effort
from planner_offline.methods.nlp.refine import collected_bits, refine
from planner_offline.methods.problem import Problem

_LONG_INTERVALS = 18  # on the rough mesh; IPOPT is as quick on fewer
_PROMISING = 1.02  # a second solve, with new prices and a new mesh, gains no more than this
_FINE_INTERVALS = 700  # a longer flight gets a coarser mesh, for the sake of its planning time and its file
_FIRM_DAMPING = 0.2
_POLISH_ROUNDS = 8
_SETTLED, _GAINING = 5e-4, 4e-3


def again(problem: Problem, draft: Draft, effort: Effort) -> Draft | None:
    return refine(problem, remeshed(problem, draft, effort.step_rad), effort)


def _has_outgrown(draft: Draft, start: Draft) -> bool:
    """Whether some part of the flight stretched as far as its mesh would let it."""
    return bool((draft.step_s > 0.97 * ROUGH.stretch * start.step_s).any())


def is_sketched(problem: Problem, draft: Draft) -> bool:
    return len(draft.pieces) == 1 and problem.duration_s is None and draft.intervals > _LONG_INTERVALS


def trial(
    problem: Problem, pieces: list[DraftSegment], to_beat_j: float = math.inf, closer: bool = True
) -> Draft | None:
    """A seed solved roughly, and again on a new mesh if it might beat `to_beat_j`. Small lap counts end up whole."""
    start = seeded(problem, pieces, ROUGH.step_rad)
    if is_sketched(problem, start) and (draft := sketched(problem, start, to_beat_j)):
        return draft
    draft = refine(problem, start, ROUGH)
    for _ in range(3):
        if draft is None or draft.complete or not _has_outgrown(draft, start):
            break
        start = remeshed(problem, draft, ROUGH.step_rad)
        draft = refine(problem, start, ROUGH)
    if draft is None:
        return None
    laps = np.where(draft.laps < FEW_LAPS, np.rint(draft.laps), draft.laps)
    promising = draft.cost_j <= _PROMISING * to_beat_j
    if (abs(laps - draft.laps) > 1e-2).any():
        return again(problem, draft.with_laps(laps), CLOSER) if promising else None
    draft = draft.with_laps(laps)
    if closer and promising and to_beat_j < math.inf and len(problem.ids) > 1:
        return again(problem, draft, CLOSER) or draft
    return draft


def polished(problem: Problem, draft: Draft, effort: Effort = FINE) -> Draft | None:
    """Solved on the final mesh until the exact integrals collect everything and the path is clear of the fence.

    Failing that, the answer is marked incomplete, or is None.
    """
    if (excess := remeshed(problem, draft, effort.step_rad).intervals / _FINE_INTERVALS) > 1:
        step_rad = min(effort.step_rad * excess, CLOSER.step_rad)
        effort = replace(effort, step_rad=step_rad, damping=min(0.002 * excess**2, 0.03))
    need_bits = problem.need_bits * (1 + 2e-5)
    best = None
    fenced = bool(problem.job.fence)
    for attempt in range(_POLISH_ROUNDS):
        start = remeshed(problem, draft, effort.step_rad) if attempt in (0, 4) or not draft.complete else draft
        found = refine(problem, start, effort, need_bits)
        if found is None:
            effort = replace(effort, barrier=CLOSER.barrier, damping=_FIRM_DAMPING)
            found = refine(problem, start, effort, need_bits)
        if found is None:
            return best
        settled = attempt > 0 and found.cost_j > (1 - _SETTLED) * draft.cost_j
        if not found.complete and attempt > 0 and found.cost_j > 0.99 * draft.cost_j:
            return best or found
        ratio = collected_bits(problem, found) / problem.need_bits
        priced = found.joules_per_bit * problem.need_bits > 1e-4 * found.cost_j
        if found.complete and ratio.min() >= 1 - 5e-5 and is_clear(problem, found):
            best = min(best or found, found, key=lambda each: each.cost_j)
            gaining = len(problem.ids) > 1 and excess < 2 and found.cost_j < (1 - _GAINING) * draft.cost_j
            if (
                settled
                or attempt >= (1 if excess > 2 else 3)
                or not (fenced or gaining or (ratio[priced] > 1.001).any())
            ):
                return best
        if found.complete:  # make up for the error of the solver's own integral
            need_bits = need_bits / np.where(priced | (ratio < 1), np.clip(ratio, 0.9, 1.01), 1) * (1 + 2e-5)
        draft = found
    return best
