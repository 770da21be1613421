"""A draft as the variables of a nonlinear program, under every limit of the airframe, the fence and the route."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mission_core.formats.mission_file import MAX_LAPS
from mission_core.mission.track import Track
from mission_core.models.quantities import GRAVITY_MPS2, Array
from planner_offline.methods.draft import Draft, DraftSegment
from planner_offline.methods.nlp import terms
from planner_offline.methods.nlp.program import OBJECTIVE, Index, NonlinearProgram, Solution
from planner_offline.methods.nlp.walls import walls_near
from planner_offline.methods.problem import Problem

_INSIDE_LIMITS = 1e-3  # each limit is drawn in by this part, for the rounding of the mission file
_BLOCK = 30  # intervals that stretch together, so that a change in one place does not slide the whole mesh
_LONG = 400  # intervals
_MESH_STIFFNESS = 0.3
_WALL_REACH_TURNS = 3.0


@dataclass(frozen=True)
class Effort:
    step_rad: float  # of the mesh
    gauss_points: int
    tolerance: float
    violation: float  # that an answer may keep, if the iterations run out
    barrier: float  # at the start: small keeps the solver near the draft
    iterations: int
    stretch: float  # the most that an interval may grow
    barrier_rule: str = "monotone"
    slack: float = 0.0  # the violation, for each interval, that an answer may keep if it is to be solved again
    damping: float = 0.0  # the cost of moving a knot, which makes a long solve end sooner and a little higher


ROUGH = Effort(
    0.6,
    2,
    tolerance=1e-3,
    violation=0.05,
    barrier=1e-2,
    iterations=90,
    stretch=2.0,
    barrier_rule="adaptive",
    slack=5e-3,
)
CLOSER = Effort(0.5, 2, tolerance=1e-4, violation=0.02, barrier=1e-3, iterations=80, stretch=1.6, slack=2e-3)
FINE = Effort(0.25, 3, tolerance=1e-6, violation=1e-5, barrier=1e-4, iterations=200, stretch=1.4)


def _knots(problem: Problem, pieces: tuple[DraftSegment, ...]) -> list[Index]:
    """Each piece's knot numbers. Pieces share the knots where they meet, and a closed flight ends on its first."""
    numbered = []
    at = 0
    count = 1
    for piece in pieces:
        fresh = len(piece.track.share) - piece.closed
        numbered.append(np.r_[at, count + np.arange(fresh), [at] * piece.closed].astype(np.int64))
        at, count = int(numbered[-1][-1]), count + fresh
    if problem.job.route is None and at:
        numbered = [np.where(knots == at, 0, knots - (knots > at)) for knots in numbered]
    return numbered


class Model:
    """The flight's variables and limits. What it is for, data at the least energy or otherwise, is added to it."""

    def __init__(self, problem: Problem, draft: Draft, effort: Effort, every_limit: bool) -> None:
        self.problem = problem
        self.draft = draft
        self.effort = effort
        self.program = NonlinearProgram()
        pieces, program = draft.pieces, self.program
        self.knots = _knots(problem, pieces)
        self.piece = np.concatenate([np.full(len(piece.track.share), p) for p, piece in enumerate(pieces)])
        self.start, self.end = (
            np.concatenate([knots[cut] for knots in self.knots]) for cut in (slice(-1), slice(1, None))
        )
        self.position_m, self.air_mps = np.zeros((2, max(self.end.max(), self.start.max()) + 1, 2))
        for piece, knots in sorted(zip(pieces, self.knots, strict=True), key=lambda pair: pair[0].closed):
            self.position_m[knots], self.air_mps[knots] = piece.track.position_m, piece.track.air_mps
        self.centre_m = self.position_m.mean(0)
        self.q = program.variables(self.scaled(self.position_m))
        self.v = program.variables(self.air_mps / problem.cruise_mps)
        self.span = draft.step_s / problem.turn_s
        self.stretch = self._stretches()
        laps, free = draft.laps, draft.laps != np.rint(draft.laps)
        self.growths = program.variables(
            np.ones(len(laps)), np.where(free, 1 / laps, 1), np.where(free, MAX_LAPS / laps, 1)
        )
        self.growth = self.growths[self.piece]
        # Energy and data are counted for an average single pass, so that the scale is the same at any volume.
        self.passes = laps[self.piece] @ self.span / self.span.sum()
        self.laps = laps[self.piece] / self.passes
        self.joules = problem.cruise_w * problem.turn_s * self.passes
        self.velocities = [self.v[self.start], self.v[self.end]]
        self.interval = [self.q[self.start], self.q[self.end], *self.velocities, self.stretch]
        wind = (problem.wind_mps / problem.cruise_mps).tolist()
        program.add(terms.motion, self.interval, [self.span, *wind], program.rows((len(self.span), 2), 0, 0))
        if effort.damping:
            program.add(terms.squared_distance, [self.q], [effort.damping, self.scaled(self.position_m)], OBJECTIVE)
        self._limit_airframe(every_limit)
        self._limit_airspace()
        self.duration_row = self._pin_route()

    def scaled(self, points_m: Array) -> Array:
        return (points_m - self.centre_m) / self.problem.turn_m

    def _stretches(self) -> Index:
        parts, program = [], self.program
        for piece in self.draft.pieces:
            count = len(piece.track.share)
            blocks = program.variables(np.ones(max(1, count // _BLOCK)), 0.2, self.effort.stretch)
            program.add(terms.squared_difference, [blocks[1:], blocks[:-1]], [_MESH_STIFFNESS], OBJECTIVE)
            parts.append(blocks[np.arange(count) * len(blocks) // count])
        return np.concatenate(parts)

    def _limit_airframe(self, every_limit: bool) -> None:
        problem = self.problem
        program = self.program
        frame = self.problem.job.airframe
        count = len(self.span)
        turning, inside = [*self.velocities, self.stretch], 1 - _INSIDE_LIMITS
        change = inside * self.span * problem.turn_s / problem.cruise_mps
        program.add(terms.acceleration, turning, [frame.accel_max_mps2 * change], program.rows(count, upper=0))
        floor, top = problem.floor_mps / problem.cruise_mps, frame.airspeed_max_mps / problem.cruise_mps
        gap = min(_INSIDE_LIMITS / 4, (top - floor) / 4)
        if every_limit or floor > 0.55:
            program.add(terms.slowest, self.velocities, [], program.rows((count, 2), lower=(floor + gap) ** 2))
        if every_limit or top < 1.5:
            program.add(terms.squared_length, [self.v], [1.0], program.rows(len(self.v), upper=(top - gap) ** 2))
        if along := frame.along_track_accel_max_mps2:
            allowed = np.maximum(along * change - 2e-3 / problem.cruise_mps, along * change / 2)
            program.add(terms.along_track, turning, [allowed], program.rows(count, -1, 1))
        if frame.roll_rate_max_dps:
            # Every way through a knot counts: leg to lap, lap to the same lap, lap to leg.
            before, after = self._successions()
            gravity = GRAVITY_MPS2 * problem.turn_s / problem.cruise_mps
            limit = 0.995 * math.radians(frame.roll_rate_max_dps) * problem.turn_s
            variables = [self.v[self.start[before]], self.v[self.end[before]], self.v[self.end[after]]]
            variables += [self.stretch[before], self.stretch[after]]
            constants = [self.span[before], self.span[after], gravity, limit]
            program.add(terms.roll_rate, variables, constants, program.rows(len(before), -1, 1))

    def _successions(self) -> tuple[Index, Index]:
        count, pairs = len(self.span), set(pairwise(range(len(self.span))))
        for p, piece in enumerate(self.draft.pieces):
            if piece.closed:
                first, last = np.flatnonzero(self.piece == p)[[0, -1]].tolist()
                pairs.add((last, first))
        if self.problem.job.route is None:
            pairs.add((count - 1, 0))
        before, after = np.array(sorted(pairs)).T
        return before, after

    def _limit_airspace(self) -> None:
        problem = self.problem
        if not problem.job.fence:
            return
        change_mps = np.linalg.norm(self.air_mps[self.end] - self.air_mps[self.start], axis=1)
        sag_m = np.minimum(change_mps * self.span * problem.turn_s / 32, 1.0)
        ends_m = self.position_m[self.start], self.position_m[self.end]
        walls = walls_near(problem.job, problem.airspace, *ends_m, sag_m, _WALL_REACH_TURNS * problem.turn_m)
        i = walls.interval
        constants = [self.span[i], self.scaled(walls.point_m), walls.normal, walls.curvature_per_m * problem.turn_m]
        rows = self.program.rows((len(i), 3), lower=0)
        self.program.add(terms.wall, [part[i] for part in self.interval], constants, rows)

    def _pin_route(self) -> int | None:
        route, program = self.problem.job.route, self.program
        if route is None:
            return None
        ends = np.array([self.start[0], self.end[-1]])
        program.fix(self.q[ends], self.scaled(np.array([route.start_m, route.end_m])))
        # Ending at the starting speed borrows no kinetic energy, and wastes none.
        program.add(terms.squared_length, [self.v[ends]], [np.array([1.0, -1.0])], program.rows(1, 0, 0).repeat(2))
        if route.duration_s is None:
            return None
        duration = route.duration_s / self.problem.turn_s / self.passes
        row = int(program.rows(1, duration, duration)[0])
        program.add(terms.product, [self.stretch, self.growth], [self.span * self.laps], row)
        return row

    def count_energy(self, weight: Any = 1.0) -> None:
        problem = self.problem
        frame = self.problem.job.airframe
        speed = self.problem.cruise_mps
        power = np.array([frame.w1 * speed**3, frame.w2 / speed, frame.base_power_w]) / problem.cruise_w
        constants = [self.span, weight * self.laps, *power.tolist(), GRAVITY_MPS2 * problem.turn_s / speed]
        variables = [*self.velocities, self.stretch, self.growth]
        self.program.add(terms.energy(self.effort.gauss_points), variables, constants, OBJECTIVE)

    def solve(self) -> Solution | None:
        effort = self.effort
        tolerance, iterations = effort.tolerance, effort.iterations
        if len(self.span) > _LONG:
            # Some corner of a long flight is always still creeping, well after the energy has settled.
            tolerance, iterations = 100 * tolerance, iterations * 2 // 3
        found = self.program.solve(
            {
                "tol": min(tolerance, 1e-2),
                "constr_viol_tol": effort.tolerance,
                "compl_inf_tol": effort.tolerance / 10,
                "acceptable_tol": 100 * tolerance,
                "acceptable_constr_viol_tol": effort.tolerance,
                "acceptable_compl_inf_tol": 10 * effort.tolerance,
                "acceptable_iter": 5,
                "max_iter": iterations,
                "mu_init": effort.barrier,
                "mu_strategy": effort.barrier_rule,
                "bound_push": effort.barrier,
                "bound_frac": effort.barrier,
                "bound_mult_init_method": "mu-based" if effort.barrier_rule == "monotone" else "constant",
                # The problem is scaled already and nearly banded, so these only cost time.
                "nlp_scaling_method": "none",
                "min_refinement_steps": 0,
                "mumps_pivot_order": 0,
                "mumps_permuting_scaling": 0,
                "mumps_scaling": 0,
                "mumps_mem_percent": 100,
            }
        )
        near = found.violations.max() <= effort.violation or found.violations.sum() < effort.slack * len(self.span)
        return found if near else None

    def pieces(self, values: Array, share: Array) -> tuple[DraftSegment, ...]:
        problem, pieces = self.problem, []
        position, air = values[self.q] * problem.turn_m + self.centre_m, values[self.v] * problem.cruise_mps
        span_s = values[self.stretch] * self.span * problem.turn_s
        for p, (piece, knots) in enumerate(zip(self.draft.pieces, self.knots, strict=True)):
            own = self.piece == p
            track = Track(np.r_[0, span_s[own].cumsum()], position[knots], air[knots], problem.ids, share[own])
            pieces.append(DraftSegment(track, piece.closed, piece.laps * float(values[self.growths[p]])))
        return tuple(pieces)
