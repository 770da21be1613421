"""The paper's two controllers, for comparison: its open-loop baseline, and its slot problem P4.2 as written."""

import math
import time
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from hil.monte_carlo.kinematics import Simulated
from mission_core.mission.mission import Job, Mission
from mission_core.mission.track import Track
from mission_core.models.quantities import GRAVITY_MPS2, Array, Point

CORRIDOR_M, CORRIDOR_MPS, JOULES_PER_SLACK_MBIT = 3.0, 0.2, 100.0  # the paper's xi_q, xi_v and w3
_RECOVERY_S = 3.0


def _in_slots(mission: Mission) -> tuple[Track, Array]:
    """The plan at the slots' edges, and its ground velocity there. As in the paper, the path is that velocity's sum."""
    plan = mission.unrolled()
    times_s = np.linspace(0, plan.duration_s, max(2, round(plan.duration_s / mission.job.slot_s)) + 1)
    _, air = plan.at(times_s)
    ground = air + mission.job.wind.velocity_mps
    steps = (ground[1:] + ground[:-1]) / 2 * times_s[1]
    position = plan.position_m[0] + np.vstack([np.zeros(2), steps.cumsum(0)])
    airtime = np.vstack([np.zeros(len(plan.buoy_ids)), (plan.share * np.diff(plan.t_s)[:, None]).cumsum(0)])
    share = np.column_stack([np.diff(np.interp(times_s, plan.t_s, column)) for column in airtime.T]) / times_s[1]
    return Track(times_s, position, air, plan.buoy_ids, share), ground


def fly_open_loop(mission: Mission, winds: Iterator[Point]) -> Simulated:
    """Hold the planned ground velocity and schedule, whatever airspeed and acceleration that takes."""
    began = time.perf_counter()
    plan, ground = _in_slots(mission)
    wind = np.array(list(islice(winds, len(ground))))
    track, count = Track(plan.t_s, plan.position_m, ground - wind, plan.buoy_ids, plan.share), len(plan.share)
    return Simulated(track, wind, 0, np.full(count, (time.perf_counter() - began) / count))


class _P42:
    """The variables are the ground velocity (2), the data slack in Mbit, and the air times (K).

    The paper's delta only joins two inequalities, so its tangent to the airspeed floor is written without it.
    """

    def __init__(self, job: Job, slot_s: float) -> None:
        import clarabel  # a workstation library, which `adaptive` and `open-loop` do without

        self._clarabel = clarabel
        self._job = job
        self._slot_s = slot_s
        self._settings = clarabel.DefaultSettings()
        self._settings.verbose = False
        count = len(job.buoys)
        self._linear_rows = 2 * count + 3
        self._cones = [clarabel.NonnegativeConeT(self._linear_rows), *[clarabel.SecondOrderConeT(3)] * 4]
        self._rows = np.zeros((self._linear_rows + 12, count + 3))
        self._rows[: count + 1, 2:] = -np.eye(count + 1)
        self._rows[count + 1, 3:] = 1
        self._rows[count + 2 : -13, 2] = -1
        self._rows[-12:, :2] = np.tile([[0, 0], [-1, 0], [0, -1]], (4, 1))

    def solve(
        self, air: Array, wind: Array, planned_air: Array, discs: list[tuple[Array, float]], rate: Array, owed: Array
    ) -> Array | None:
        airframe = self._job.airframe
        slot_s = self._slot_s
        count = len(rate)
        discs = [*discs, (air + wind, airframe.accel_max_mps2 * slot_s), (wind, airframe.airspeed_max_mps)]
        self._rows[count + 2 : -13, 3:] = -np.diag(rate)
        self._rows[-13, :2] = -2 * planned_air
        floor = -(airframe.airspeed_min_mps**2) - planned_air @ planned_air - 2 * planned_air @ wind
        bounds = np.hstack(
            [np.zeros(count + 1), slot_s, -owed, floor, *([radius, *-centre] for centre, radius in discs)]
        )
        weight = 2 * airframe.w2 / (GRAVITY_MPS2**2 * math.hypot(*air) * slot_s)
        quadratic = sparse.csc_matrix(([weight, weight], [0, 1], [0, 1, *[2] * (count + 2)]), shape=(count + 3,) * 2)
        linear = np.hstack([-weight * (air + wind), JOULES_PER_SLACK_MBIT, np.zeros(count)])
        rows = sparse.csc_matrix(self._rows)
        solution = self._clarabel.DefaultSolver(quadratic, linear, rows, bounds, self._cones, self._settings).solve()
        return np.array(solution.x) if solution.status == self._clarabel.SolverStatus.Solved else None


def fly_paper(mission: Mission, winds: Iterator[Point]) -> Simulated:
    """The paper gives no rule for a slot with no answer; here it is flown open-loop, back toward the plan."""
    job, (plan, planned_ground) = mission.job, _in_slots(mission)
    slot_s = float(plan.t_s[1])
    count = len(plan.share)
    buoys_m = job.buoys_m
    problem, wind = _P42(job, slot_s), np.array(list(islice(winds, count + 1)))

    def rate_mbps(position_m: Array) -> Array:
        return job.radio.file_rate_bps(job.height_m**2 + ((position_m[..., None, :] - buoys_m) ** 2).sum(-1)) / 1e6

    planned_mbit = plan.share * slot_s * rate_mbps(plan.position_m[:-1])
    later_mbit = planned_mbit[::-1].cumsum(0)[::-1] - planned_mbit
    left_mbit = np.array([buoy.data_mbit for buoy in job.buoys])
    position = plan.position_m.copy()
    ground = planned_ground.copy()
    share = plan.share.copy()
    infeasible, step_s = 0, np.zeros(count)
    for n in range(count):
        began, rate = time.perf_counter(), rate_mbps(position[n])
        onto_plan = 2 * (plan.position_m[n + 1] - position[n]) / slot_s - ground[n]
        corridor = [(onto_plan, 2 * CORRIDOR_M / slot_s), (planned_ground[n + 1], CORRIDOR_MPS)]
        answer = problem.solve(
            ground[n] - wind[n], wind[n + 1], plan.air_mps[n + 1], corridor, rate, left_mbit - later_mbit[n]
        )
        if answer is None:
            infeasible += 1
            ground[n + 1] += (plan.position_m[n] - position[n]) / _RECOVERY_S
        else:
            ground[n + 1], share[n] = answer[:2], np.clip(answer[3:] / slot_s, 0, 1)
        step_s[n] = time.perf_counter() - began
        position[n + 1] = position[n] + (ground[n] + ground[n + 1]) / 2 * slot_s
        left_mbit -= share[n] * slot_s * rate
    return Simulated(Track(plan.t_s, position, ground - wind, plan.buoy_ids, share), wind, infeasible, step_s)
