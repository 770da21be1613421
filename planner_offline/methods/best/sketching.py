"""A long candidate ranked by a few of the onboard re-optimiser's steps, which take a tenth of IPOPT's time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mission_core.models.quantities import Array
from mission_core.models.wind import Uniform
from mission_core.tour.refine.program import Index, Linear, Solution, variable
from mission_core.tour.refine.sketch import Rest, Sketch, remeshed
from mission_core.tour.refine.step import Step
from planner_offline.methods.draft import Draft, DraftSegment, free_laps
from planner_offline.methods.problem import Problem

FEW_LAPS = 6  # below this, rounding the count changes which shape is best
_STEP_RAD, _ANSWER_RAD = 0.8, 0.45
_DAMPING = 0.1
_FIRST_STEPS, _MOST_STEPS = 4, 11
_HOPELESS = 1.03  # after the first steps
_SETTLED = 4e-4
_BIAS = 1.004  # over IPOPT on the same path, from the room that the steps leave at each limit
_MOST_GROWTH = 0.2  # of the part of the data that one lap collects, in one step


@dataclass(frozen=True, kw_only=True, eq=False)
class _Whole(Rest):
    """A whole flight, or one lap of it. Nothing fixes the velocity at its ends, but that they match."""

    laps: float  # a fraction may change

    @cached_property
    def floor_mps(self) -> float:
        return max(self.job.airframe.airspeed_min_mps, self.wind_speed_mps)


class _WholeStep(Step):
    """Turns are taken as true arcs, so that a coarse mesh ranks paths as a fine one would."""

    rest: _Whole

    def air_within(self, part: float) -> Array:
        return self.air[0] * (1 + part * (self.last / self.first - 1)) * np.exp(1j * part * self.turn)

    def dip(self, turn_rad: Array) -> Array:
        return np.ones_like(turn_rad)

    def add_ends(self) -> None:
        sketch, program = self.sketch, self.program

        def same(columns: Index, apart: float) -> None:
            program.zero(Linear(np.array([apart]), np.array([[-1.0, 1.0]]), columns[None, [0, -1]]))

        same(self.speed, (sketch.airspeed_mps[-1] - sketch.airspeed_mps[0]) / self.rest.cruise_mps)
        if self.rest.job.route:
            program.zero(variable(self.place[[0, -1]]))
            return
        same(self.heading, math.remainder(sketch.heading_rad[-1] - sketch.heading_rad[0], math.tau))
        for axis in (0, 1):
            same(self.place[:, axis], (sketch.position_m[-1, axis] - sketch.position_m[0, axis]) / self.rest.turn_m)

    def free_the_laps(self) -> Index:
        """Dinkelbach's step towards the least energy for each part of the data."""
        rest = self.rest
        program = self.program
        growth = self.program.variables(1)
        program.add_to(self.data, variable(growth.repeat(len(self.data))).times(rest.need_bits / self.unit_bits))
        lap_j = self.sketch.track.energy_j(rest.job.airframe)
        program.cost(variable(growth).times(-lap_j / self.joules))
        program.at_most_zero(variable(growth, -min(_MOST_GROWTH, rest.laps - 1)))
        program.at_most_zero(variable(growth, _MOST_GROWTH).times(-1))
        return growth


def _stepped(whole: _Whole, sketch: Sketch, damping: float) -> tuple[_Whole, Sketch] | None:
    step = _WholeStep(whole, sketch, damping)
    growth = None if whole.laps.is_integer() else step.free_the_laps()
    found: Solution | None = step.program.solve()
    if found is None:
        return None
    sketch, laps = step.moved(found), whole.laps
    cost_j = laps * sketch.cost_j
    if growth is not None:
        laps = free_laps(laps / (1 + found.x[growth][0] / step.shortening(found)))
    return replace(whole, laps=laps, need_bits=whole.need_bits * whole.laps / laps), replace(sketch, cost_j=cost_j)


def sketched(problem: Problem, draft: Draft, to_beat_j: float = math.inf) -> Draft | None:
    """A draft of one piece and no fixed duration, near its local optimum. Small lap counts end up whole."""
    (piece,), job = draft.pieces, problem.job
    track = piece.track
    whole = _Whole(
        job=job,
        airspace=problem.airspace,
        wind=Uniform(complex(*problem.wind_mps)),
        start_m=track.position_m[0],
        start_air_mps=track.air_mps[0],
        end_m=track.position_m[-1],
        buoys_m=problem.buoys_m,
        need_bits=problem.need_bits / piece.laps,
        rate_factor=np.ones(len(problem.ids)),
        ranges_m=np.full(len(problem.ids), job.link.range_m),
        laps=float(piece.laps),
    )
    prices = draft.joules_per_bit if draft.cost_j < math.inf else problem.cruise_w / problem.circling_bps
    speed, heading = np.linalg.norm(track.air_mps, axis=1), np.unwrap(np.arctan2(*track.air_mps.T[::-1]))
    share = track.share + 1e-3 * (whole.rates_at(track.position_m[1:]) / whole.circling_bps)
    sketch = Sketch(track.position_m, speed, heading, np.diff(track.t_s), share, prices, np.zeros((len(share), 2)))
    for number in range(_MOST_STEPS):
        before_j = sketch.cost_j
        if number % _FIRST_STEPS == 0 or abs(np.diff(sketch.heading_rad)).max() > 1.6 * _STEP_RAD:
            sketch = remeshed(whole, sketch, _STEP_RAD)
        if (found := _stepped(whole, sketch, _DAMPING)) is None:
            return None
        whole, sketch = found
        if number + 1 == _FIRST_STEPS and whole.laps < FEW_LAPS:
            laps = float(round(whole.laps))
            whole = replace(whole, laps=laps, need_bits=problem.need_bits / laps)
        if number + 1 >= _FIRST_STEPS and _HOPELESS * _BIAS * to_beat_j < sketch.cost_j > 0.99 * before_j:
            break
        if number > _FIRST_STEPS and abs(before_j - sketch.cost_j) < _SETTLED * sketch.cost_j:
            break
    track = replace(remeshed(whole, sketch, _ANSWER_RAD).track, buoy_ids=problem.ids)
    complete = bool(sketch.cost_j < 1.04 * whole.laps * track.energy_j(job.airframe))
    return Draft(
        (DraftSegment(track, piece.closed, whole.laps),), sketch.joules_per_bit, 0.0, sketch.cost_j / _BIAS, complete
    )
