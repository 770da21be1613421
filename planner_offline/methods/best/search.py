"""The search: seeds on a coarse mesh, generations of changes to the best, and a polish of the finalists.

Every random choice is seeded by its place in the search, so the answer is the same on any number of cores.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from planner_offline.checks.battery import usable_j
from planner_offline.methods.best.mutations import mutated
from planner_offline.methods.best.seeds import Seeds
from planner_offline.methods.best.sketching import FEW_LAPS
from planner_offline.methods.best.trial import again, is_sketched, polished, trial
from planner_offline.methods.draft import Draft
from planner_offline.methods.nlp.model import CLOSER, FINE
from planner_offline.methods.options import Milestone, Options
from planner_offline.methods.problem import Problem
from planner_offline.methods.workers import Run

_SEARCH_INTERVALS = 12000  # mesh intervals, summed over all the trials: what bounds the time of a large search
_MOST_TRIALS, _MOST_TRIALS_ONE_BUOY = 64, 32
_PROBES = 8
_LONG_INTERVALS = 80
_FAR_OVER = 1.25
_AGREEING = 3  # probes that reach the same best answer end the seeding
_LOOPS_PER_IDLE_ROUND, _MOST_IDLE_ROUNDS = 2, 3  # a path of more loops has more local optima, and is given longer
_SAME_COST, _SAME_DURATION = 1e-3, 3e-3
_MESH_ERROR = 1.015  # a draft this much costlier than the best on the coarse mesh does not win on the fine one
_SHORT_LAP_BONUS = 1e-3  # as a power of the path's length: a lap wins over the same lap drawn twice
_ONE_LAP_BONUS = 1.003  # a closed job gets legs between its laps only if that saves more than this


@dataclass(frozen=True)
class _Budget:
    seeds: int
    generations: int = 0
    children: int = 0
    finalists: int = 3


def _budget(seeds: Seeds, options: Options) -> _Budget:
    problem = seeds.problem
    one_buoy, closed = len(problem.ids) == 1, problem.job.route is None
    if options.quick:
        return _Budget(2, finalists=1)
    if closed and one_buoy and not problem.job.fence and (options.laps or seeds.talk_s[0] / problem.loop_s) > FEW_LAPS:
        return _Budget(8)
    # Many laps are slow to solve; fewer trials keep more data from meaning more planning.
    intervals = seeds.intervals * (3 if seeds.has_laps and not closed else 1)
    trials = int(np.clip(_SEARCH_INTERVALS / intervals, 2, _MOST_TRIALS_ONE_BUOY if one_buoy else _MOST_TRIALS))
    generations = 0 if options.pattern else min(trials // 10, 5)
    children = 2 * round(trials / 4 / generations) if generations else 0
    if generations and closed and trials > 40 and seeds.talk_s.max() > 1.5 * seeds.talk_s.mean():
        generations, children = 8, 10  # unequal volumes want long laps, which have the most local optima
    return _Budget(
        trials // 4 * 2 if generations else trials // 2 * 2, generations, children, 1 + (trials > 6) + (trials > 30)
    )


def _seed_trial(seeds: Seeds, number: int, laps: int | None, to_beat_j: float) -> Draft | None:
    return trial(seeds.problem, seeds.pieces(number, laps), to_beat_j, closer=False)


def _child_trial(problem: Problem, parent: Draft, key: list[int], keep_laps: bool, to_beat_j: float) -> Draft | None:
    return trial(problem, mutated(problem, parent, np.random.default_rng(key), keep_laps), to_beat_j)


def _same(one: Draft, other: Draft) -> bool:
    cost, duration = one.cost_j / other.cost_j, one.duration_s / other.duration_s
    return abs(cost - 1) < _SAME_COST and abs(duration - 1) < _SAME_DURATION


def _agree(drafts: list[Draft | None]) -> bool:
    found = sorted((draft for draft in drafts if draft and draft.complete), key=lambda draft: draft.cost_j)
    return sum(_same(draft, found[0]) for draft in found) >= _AGREEING


def _loops(problem: Problem, draft: Draft) -> float:
    """About how many whole turns the path makes, each lap counted once."""
    turned_mps = sum(np.linalg.norm(np.diff(piece.track.air_mps, axis=0), axis=1).sum() for piece in draft.pieces)
    return float(turned_mps / problem.cruise_mps / math.tau)


def _distinct(problem: Problem, drafts: Iterable[Draft | None]) -> list[Draft]:
    """Cheapest first, without the repeats of one local optimum."""

    def rank(draft: Draft) -> float:
        legs = _ONE_LAP_BONUS if problem.job.route is None and len(draft.pieces) > 1 else 1
        return draft.cost_j * legs * draft.step_s.sum() ** _SHORT_LAP_BONUS

    kept: list[Draft] = []
    for draft in sorted(filter(None, drafts), key=rank):
        if not any(_same(draft, other) for other in kept):
            kept.append(draft)
    return kept


def _whole_laps(draft: Draft) -> list[Draft]:
    """The nearest whole counts; and the other neighbour of the count that matters most, when it is a close call."""
    laps, nearest = draft.laps, np.rint(draft.laps)
    p = int((abs(laps - nearest) / laps).argmax())
    if abs(laps[p] - nearest[p]) < 0.3 or laps[p] > 20:
        return [draft.with_laps(nearest)]
    other = nearest.copy()
    other[p] += np.sign(laps[p] - nearest[p])
    return [draft.with_laps(nearest), draft.with_laps(other)]


def _is_far_over_battery(problem: Problem, drafts: Iterable[Draft | None]) -> bool:
    """Then the plan will be refused or split, and its last per cent is not worth waiting for."""
    costs = [draft.cost_j for draft in drafts if draft and draft.complete]
    return min(costs, default=0) > _FAR_OVER * (usable_j(problem.job) or np.inf)


def _seeded(seeds: Seeds, count: int, laps: int | None, run: Run) -> list[Draft]:
    """Fewer than `count` if the first agree, none flies or the battery is hopeless; more if none collects it all."""

    def tried(numbers: range, to_beat_j: float = math.inf) -> list[Draft | None]:
        return run([partial(_seed_trial, seeds, number, laps, to_beat_j) for number in numbers])

    probes = min(count, _PROBES)
    first = 2 if seeds.tour_j > (usable_j(seeds.problem.job) or np.inf) else probes
    drafts = tried(range(first))
    if not _is_far_over_battery(seeds.problem, drafts):
        drafts += tried(range(first, probes))
    if any(drafts) and not _is_far_over_battery(seeds.problem, drafts) and not _agree(drafts):
        best_j = min(draft.cost_j for draft in drafts if draft)
        drafts += tried(range(probes, count), best_j)
    if not any(draft and draft.complete for draft in drafts):
        drafts += tried(range(count, count + max(probes, 4)))
    return _distinct(seeds.problem, drafts)


def _breeding_line(problem: Problem, drafts: list[Draft]) -> list[Draft]:
    """A single lap starts costlier than a tour with laps of its own, and gains more from changes, so it is favoured."""
    single = [draft for draft in drafts if len(draft.pieces) == 1 and draft.cost_j < 1.03 * drafts[0].cost_j]
    return single if single and problem.job.route is None else drafts


def _evolved(
    problem: Problem, drafts: list[Draft], budget: _Budget, keep_laps: bool, run: Run, progress: Callable[[str], None]
) -> list[Draft]:
    if len(problem.ids) > 1 and (rough := [draft for draft in drafts[:4] if not is_sketched(problem, draft)]):
        closer = dict(zip(rough, run([partial(again, problem, draft, CLOSER) for draft in rough]), strict=True))
        drafts = _distinct(problem, [closer.get(draft) or draft for draft in drafts])
    idle = 0
    for generation in range(1, budget.generations + 1):
        line = _breeding_line(problem, drafts)
        best_j, to_beat_j = drafts[0].cost_j, line[0].cost_j
        so_far = f"improving on {best_j / 1e3:.2f} kJ" if drafts[0].complete else "looking for room for all the data"
        done = 0.4 + 0.5 * (generation - 1) / budget.generations
        progress(Milestone(f"{so_far}, round {generation} of at most {budget.generations}", done))
        cycle = [line[0], line[:2][-1], line[0], line[:3][-1], line[0], drafts[0]]
        parents = [cycle[n % len(cycle)] for n in range(budget.children)]
        tasks = [
            partial(_child_trial, problem, p, [generation, n], keep_laps, to_beat_j) for n, p in enumerate(parents)
        ]
        drafts = _distinct(problem, drafts + run(tasks))
        gain = max(1 - drafts[0].cost_j / best_j, 1 - _breeding_line(problem, drafts)[0].cost_j / to_beat_j)
        idle = idle + 1 if gain < _SAME_COST / 2 else 0
        patience = min(1 + _loops(problem, line[0]) // _LOOPS_PER_IDLE_ROUND, _MOST_IDLE_ROUNDS)
        if idle >= patience and drafts[0].complete and len(drafts[0].pieces) == len(line[0].pieces):
            break
    return drafts


def search(problem: Problem, run: Run, options: Options, progress: Callable[[str], None]) -> Iterator[list[Draft]]:
    """Batches of polished drafts, each cheapest first. A later batch is made only if the caller asks for it."""
    seeds = Seeds(problem, options.pattern)
    budget = _budget(seeds, options)
    progress(Milestone(f"trying {budget.seeds} first guesses", 0.0))
    drafts = _seeded(seeds, budget.seeds, options.laps, run)
    if _is_far_over_battery(problem, drafts):
        budget = _Budget(budget.seeds, finalists=1)
    if drafts and budget.generations:
        drafts = _evolved(problem, drafts, budget, options.laps is not None, run, progress)
    effort = replace(FINE, step_rad=0.45, damping=0.01) if options.quick and seeds.intervals > _LONG_INTERVALS else FINE
    if drafts and drafts[0].intervals > _LONG_INTERVALS:
        budget = replace(budget, finalists=min(budget.finalists, 2))
    for _ in range(3):
        if batch := [draft for draft in drafts[: budget.finalists] if draft.cost_j < _MESH_ERROR * drafts[0].cost_j]:
            drafts = drafts[len(batch) :]
            finalists = [whole for draft in batch for whole in _whole_laps(draft)][: budget.finalists + 1]
            progress(Milestone(f"polishing the best{f' {len(finalists)}' * (len(finalists) > 1)}", 0.9))
            yield _distinct(problem, run([partial(polished, problem, draft, effort) for draft in finalists]))
