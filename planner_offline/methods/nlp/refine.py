"""One local solve: path, timing, lap counts and schedule together, from a draft."""

import math

import numpy as np

from mission_core.models.limits import uses
from mission_core.models.quantities import Array
from planner_offline.methods.draft import Draft, mean_rates_bps, middle_rates_bps
from planner_offline.methods.nlp import terms
from planner_offline.methods.nlp.model import Effort, Model
from planner_offline.methods.nlp.program import OBJECTIVE
from planner_offline.methods.problem import Problem

_BUOYS_PER_INTERVAL = 4
_RIVAL = 0.85  # a buoy is offered an interval when its priced rate is this near the best one's
_SHORTFALL_PENALTY = 20.0


def _offers(problem: Problem, draft: Draft) -> Array:
    """Which buoys may use each interval: those that do, and their nearest rivals at the present prices."""
    rates, share = middle_rates_bps(problem, draft), draft.share
    worth = rates * np.maximum(draft.joules_per_bit, 1e-6 * draft.joules_per_bit.max() + 1e-30)
    worth /= np.maximum(worth.max(1, keepdims=True), 1e-300)
    used = share * draft.span_s[:, None] * rates > np.minimum(
        0.02 * draft.span_s[:, None] * rates, 0.002 * problem.need_bits
    )
    rank = np.maximum(worth * (worth > _RIVAL), 2 * used + share * used)
    near = rank
    for shift in (-2, -1, 1, 2):
        near = np.maximum(near, (np.roll(rank, shift, axis=0) >= 1) * (0.95 - 0.05 * abs(shift)))
    near = near * (1 + 1e-6 * worth)
    offered = (near > 0) & (np.argsort(np.argsort(-near, axis=1), axis=1) < _BUOYS_PER_INTERVAL) | used
    offered[rates.argmax(0), np.arange(rates.shape[1])] = True
    offered[np.arange(len(rates)), worth.argmax(1)] = True
    return offered


def _collect(model: Model, need_bits: Array) -> Draft | None:
    """Add the schedule and the volumes, and solve. Data may be left behind at a penalty, so a start is never lost."""
    problem = model.problem
    draft = model.draft
    program = model.program
    job = model.problem.job
    offered = _offers(problem, draft)
    i, k = np.nonzero(offered)
    rivals = offered.sum(1)
    start = draft.share * offered + 3 * model.effort.barrier * offered
    start /= start.sum(1, keepdims=True)
    share = program.variables(start[i, k], np.where(rivals[i] > 1, 0, 1), np.where(rivals[i] > 1, np.inf, 1))
    slot_rows = np.zeros(len(rivals), np.int64)
    slot_rows[rivals > 1] = program.rows(int((rivals > 1).sum()), 1, 1)
    program.add(terms.linear, [share[rivals[i] > 1]], [1.0], slot_rows[i][rivals[i] > 1])

    unit_bits = np.minimum(problem.circling_bps * problem.turn_s * model.passes, 10 * need_bits)
    nat_bps = job.radio.efficiency * job.radio.bandwidth_hz / math.log(2)
    cap = (job.radio.max_rate_bps or 0) * job.radio.efficiency / nat_bps
    link = [(job.height_m / problem.turn_m) ** 2, 10 ** (job.radio.snr_at_1m_db / 10) / problem.turn_m**2, cap]
    gain = model.laps[i] * model.passes * problem.turn_s * nat_bps / unit_bits[k]
    need = need_bits / unit_bits
    rows = program.rows(len(need), lower=need)
    program.add(
        terms.data(model.effort.gauss_points, cap > 0),
        [*(part[i] for part in model.interval), model.growth[i], share],
        [model.span[i], gain, model.scaled(problem.buoys_m)[k], *link],
        rows[k],
    )
    penalty = _SHORTFALL_PENALTY * (1 + model.span.sum() / need / math.sqrt(len(need)))
    fine = program.variables(np.zeros(len(need)), lower=0)
    program.add(terms.linear, [fine], [1 / penalty], rows)
    program.add(terms.linear, [fine], [1.0], OBJECTIVE)
    model.count_energy()

    found = model.solve()
    if found is None:
        return None
    shares = np.zeros(offered.shape)
    shares[i, k] = np.clip(found.values[share], 0, 1)
    per_s = 0.0 if model.duration_row is None else -found.multipliers[model.duration_row] * problem.cruise_w
    return Draft(
        model.pieces(found.values, shares),
        np.abs(found.multipliers[rows]) * model.joules / unit_bits,
        float(per_s),
        (found.objective + found.violations.sum()) * model.joules,
        complete=bool((found.values[fine] / penalty <= 10 * model.effort.tolerance * need).all()),
    )


def _within_speed_limits(problem: Problem, draft: Draft) -> bool:
    frame, tracks = problem.job.airframe, (piece.track for piece in draft.pieces)
    found = (uses(frame, track.air_mps, np.diff(track.t_s), floor_mps=problem.floor_mps) for track in tracks)
    return all(least.excess <= 0 and top.excess <= 0 for least, top, *_ in found)


def collected_bits(problem: Problem, draft: Draft) -> Array:
    return (draft.share * mean_rates_bps(problem, draft)).T @ draft.span_s


def refine(problem: Problem, draft: Draft, effort: Effort, need_bits: Array | None = None) -> Draft | None:
    """The local optimum near a draft, on the draft's own mesh; None if the solver finds no flyable path."""
    need_bits = problem.need_bits if need_bits is None else need_bits
    # Speed limits far from the cruise speed seldom bind, and a third of the work is saved by leaving them out.
    every_limit = not _within_speed_limits(problem, draft) and draft.cost_j < np.inf
    found = _collect(Model(problem, draft, effort, every_limit), need_bits)
    if found and not every_limit and not _within_speed_limits(problem, found):
        return _collect(Model(problem, found, effort, True), need_bits)
    return found
