"""The search: seeds on a coarse mesh, generations of changes to the best, and a polish of the finalists.

Every random choice is seeded by its place in the search, so the answer is the same on any number of cores.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from planner_offline.best.mutations import mutated
from planner_offline.best.seeds import Seeds
from planner_offline.draft import Draft, Piece, remeshed, seeded
from planner_offline.nlp.model import CLOSER, FINE, ROUGH, Effort
from planner_offline.nlp.refine import collected_bits, refine
from planner_offline.problem import Problem
from planner_offline.verify import fence_faults
from planner_offline.workers import Run

_SEARCH_INTERVALS = 12000  # mesh intervals, summed over all the trials: what bounds the time of a large search
_FEW_LAPS = 8  # below this, rounding the count changes which shape is best
_PROMISING = 1.02
_SAME = 3e-4
_POLISH_ROUNDS = 8
_ONE_LAP_BONUS = 1.01  # a closed job gets legs between its laps only if that saves more than this


@dataclass(frozen=True)
class Options:
    pattern: str | None = None
    laps: int | None = None
    quick: bool = False  # a sound plan soon, to learn what a job takes


@dataclass(frozen=True)
class Budget:
    seeds: int
    generations: int
    children: int
    finalists: int


def _budget(problem: Problem, seeds: Seeds, compact: bool, quick: bool) -> Budget:
    if quick:
        return Budget(4, 0, 0, 1)
    if problem.job.route is None and compact:
        return Budget(6, 0, 0, 3)
    intervals = seeds.flight_s / (ROUGH.step_rad * problem.turn_s)
    if problem.job.route is None and len(problem.ids) < 9:
        intervals = min(intervals, 150)
    trials = int(np.clip(_SEARCH_INTERVALS / intervals, 2, 28 if len(problem.ids) == 1 else 64))
    generations = min(trials // 10, 4)
    children = 2 * round(trials / 4 / generations) if generations else 0
    return Budget(
        2 * math.ceil((trials - generations * children) / 2), generations, children, 3 if intervals < 300 else 2
    )


def _again(problem: Problem, draft: Draft, effort: Effort, free_laps: bool = False) -> Draft | None:
    return refine(problem, remeshed(problem, draft, effort.step_rad), effort, free_laps=free_laps)


def _laps(draft: Draft) -> np.ndarray:
    return np.array([piece.laps for piece in draft.pieces])


def trial(problem: Problem, pieces: list[Piece], free_laps: bool, to_beat_j: float = math.inf) -> Draft | None:
    """A seed solved roughly, and again on a new mesh and with whole laps if it might be the best."""
    draft = refine(problem, seeded(problem, pieces, ROUGH.step_rad), ROUGH, free_laps=free_laps)
    for _ in range(2):
        if draft and not draft.complete and draft.duration_s > 1.3 * sum(p.laps * p.track.duration_s for p in pieces):
            pieces, draft = list(draft.pieces), _again(problem, draft, ROUGH, free_laps)
    if draft is None or draft.cost_j > _PROMISING * to_beat_j:
        return None if draft is None or _has_few_laps(draft) else draft
    if _has_few_laps(draft):
        return _again(problem, draft.with_laps(np.rint(_laps(draft))), CLOSER)
    if len(problem.ids) > 1 and to_beat_j < math.inf:
        return _again(problem, draft, CLOSER, free_laps) or draft
    return draft


def _has_few_laps(draft: Draft) -> bool:
    laps = _laps(draft)
    return bool(((abs(laps - np.rint(laps)) > 1e-3) & (laps < _FEW_LAPS)).any())


def _seed_trial(seeds: Seeds, number: int, pattern: str | None, laps: int | None) -> Draft | None:
    problem, rng = seeds.problem, np.random.default_rng([0, number])
    everyone = list(range(len(problem.ids)))
    if problem.job.route:
        return trial(problem, seeds.flight_pieces(rng, plain=number == 0), True)
    if seeds.is_compact(everyone) and number < 3 and pattern is None:
        lap = seeds.plain_laps(everyone)[number]
    elif pattern or seeds.is_compact(everyone) or number % 4 == 3:
        lap = seeds.random_plain_lap(everyone, rng, pattern)
    elif number % 8 == 0 and laps is None and seeds.dwell_s.max() > 5 * problem.loop_s:
        return trial(problem, seeds.flight_pieces(rng, plain=number == 0), True)
    else:
        lap = seeds.touring_lap(everyone, rng, min(len(everyone), 12))
    return trial(problem, seeds.lap_pieces(lap, laps), laps is None)


def _child_trial(problem: Problem, parent: Draft, key: list[int], free_laps: bool, to_beat_j: float) -> Draft | None:
    return trial(problem, mutated(problem, parent, np.random.default_rng(key)), free_laps, to_beat_j)


def _is_clear(problem: Problem, draft: Draft) -> bool:
    return not any(fence_faults(problem.job, problem.airspace, piece.track) for piece in draft.pieces)


def polished(problem: Problem, draft: Draft, effort: Effort = FINE) -> Draft | None:
    """Solved on the final mesh until the exact integrals collect everything and the path is clear of the fence."""
    need_bits, best = problem.need_bits, None
    for attempt in range(_POLISH_ROUNDS):
        start = (
            remeshed(problem, draft, effort.step_rad)
            if attempt == 0 or not draft.complete or (problem.job.fence and attempt % 2 == 0)
            else draft
        )
        found = refine(problem, start, effort, need_bits=need_bits * (1 + 2e-5))
        if found is None or (not found.complete and attempt and found.cost_j > 0.99 * draft.cost_j):
            return best or found
        ratio = collected_bits(problem, found) / problem.need_bits
        settled = attempt and found.cost_j > (1 - 5e-4) * draft.cost_j
        if found.complete and ratio.min() >= 1 - 5e-5 and _is_clear(problem, found):
            best = min(best or found, found, key=lambda each: each.cost_j)
            if settled or attempt >= 3 or not (problem.job.fence or ratio.min() > 1.001):
                return best
        if found.complete:  # make up for the error of the solver's own integral
            priced = found.joules_per_bit * problem.need_bits > 1e-5 * found.cost_j
            need_bits = need_bits / np.where(priced | (ratio < 1), np.clip(ratio, 0.9, 1.02), 1)
        draft = found
    return best


def _rank(problem: Problem, draft: Draft) -> float:
    return draft.cost_j * (_ONE_LAP_BONUS if problem.job.route is None and len(draft.pieces) > 1 else 1)


def _distinct(problem: Problem, drafts: Iterable[Draft | None]) -> list[Draft]:
    """Cheapest first, without the repeats of one local optimum."""
    kept: list[Draft] = []
    for draft in sorted(filter(None, drafts), key=partial(_rank, problem)):
        if not any(
            abs(draft.cost_j / other.cost_j - 1) < 3 * _SAME
            and abs(draft.duration_s / other.duration_s - 1) < 10 * _SAME
            for other in kept
        ):
            kept.append(draft)
    return kept


def whole_laps(draft: Draft) -> list[Draft]:
    """The nearest whole counts; and the other neighbour of the count that matters most, when it is a close call."""
    laps = _laps(draft)
    nearest = np.rint(laps)
    p = int((abs(laps - nearest) / laps).argmax())
    if abs(laps[p] - nearest[p]) < 0.3 or laps[p] > 20:
        return [draft.with_laps(nearest)]
    other = nearest.copy()
    other[p] += np.sign(laps[p] - nearest[p])
    return [draft.with_laps(nearest), draft.with_laps(other)]


def search(problem: Problem, run: Run, options: Options, progress: Callable[[str], None]) -> Iterable[list[Draft]]:
    """Batches of polished drafts, each cheapest first. A later batch is made only if the caller asks for it."""
    seeds, pattern, laps, quick = Seeds(problem), options.pattern, options.laps, options.quick
    budget = _budget(problem, seeds, seeds.is_compact(list(range(len(problem.ids)))), quick)
    progress(f"trying {budget.seeds} first guesses")
    drafts = _distinct(problem, run([partial(_seed_trial, seeds, n, pattern, laps) for n in range(budget.seeds)]))
    if not any(draft.complete for draft in drafts[:1]):
        more = range(budget.seeds, 2 * budget.seeds)
        drafts = _distinct(problem, [*drafts, *run([partial(_seed_trial, seeds, n, pattern, laps) for n in more])])
    if len(problem.ids) > 1 and budget.generations:
        closer = run(
            [partial(_again, problem, draft, CLOSER, laps is None and not _is_whole(draft)) for draft in drafts[:4]]
        )
        drafts = _distinct(problem, [new or old for new, old in zip(closer, drafts, strict=False)] + drafts[4:])
    for generation in range(1, budget.generations + 1 if drafts and pattern is None else 0):
        progress(f"improving on {drafts[0].cost_j / 1e3:.2f} kJ, round {generation} of {budget.generations}")
        parents = [drafts[min((0, 1, 0, 2)[n % 4], len(drafts) - 1)] for n in range(budget.children)]
        children = [
            partial(_child_trial, problem, parent, [generation, n], laps is None, drafts[0].cost_j)
            for n, parent in enumerate(parents)
        ]
        drafts = _distinct(problem, drafts + run(children))
    for _ in range(3):
        batch = [draft for draft in drafts[: budget.finalists] if draft.cost_j < 1.015 * drafts[0].cost_j]
        if not batch:
            return
        drafts = drafts[len(batch) :]
        progress(f"polishing, from {batch[0].cost_j / 1e3:.2f} kJ")
        finalists = [whole for draft in batch for whole in whole_laps(draft)][: budget.finalists + 1]
        yield _distinct(problem, run([partial(polished, problem, draft) for draft in finalists]))


def _is_whole(draft: Draft) -> bool:
    return bool((_laps(draft) == np.rint(_laps(draft))).all())
