"""FATROP beside IPOPT, on one stage-wise program from the planner's own first guesses.

FATROP wants every constraint to tie one stage to the next alone, so the step's length and the data so far are states.
That suits one pass over one buoy. Laps, and a state for each of many buoys, suit it less.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from mission_core.mission.track import Track
from mission_core.models.quantities import GRAVITY_MPS2
from planner_offline.methods.best.seeds import Seeds
from planner_offline.methods.problem import Problem
from planner_offline.scenario.read import read_scenario

SCENARIOS = Path(__file__).parent.parent / "examples" / "scenarios"
CASES, SEEDS = {"chain_600_head": 30, "chain_1400_head": 60, "chain_1400_tail": 120}, 8
SETTINGS = {"print_level": 0, "tol": 1e-4, "mu_init": 1e-2, "max_iter": 200}
SOLVERS: dict[str, dict[str, Any]] = {
    "ipopt": {"ipopt": {**SETTINGS, "sb": "yes"}},
    "fatrop": {"fatrop": SETTINGS, "structure_detection": "auto"},
}


def program(problem: Problem, count: int) -> tuple[dict[str, Any], list[bool]]:
    """Each stage is place, air velocity, step, data and first speed, then the acceleration; in the planner's units."""
    job = problem.job
    frame = problem.job.airframe
    speed = problem.cruise_mps
    metres = problem.turn_m
    assert job.route
    states, pushes = [ca.SX.sym("x", 7) for _ in range(count + 1)], [ca.SX.sym("u", 2) for _ in range(count)]
    rows: list[tuple[Any, bool]] = []
    energy, snr = 0, 10 ** (job.radio.snr_at_1m_db / 10)
    for i, (x, u) in enumerate(zip(states, pushes, strict=False)):
        q = x[:2]
        v = x[2:4]
        h = x[4]
        places = [q + (v + problem.wind_mps / speed + u * h * t / 2) * h * t for t in (0.21, 0.79, 1)]
        squared = [job.height_m**2 + ca.sumsqr(metres * at - problem.buoys_m[0]) for at in places[:2]]
        bits = sum(job.radio.bandwidth_hz * ca.log1p(snr / each) / np.log(2) for each in squared) / 2
        data = x[5] + bits * h * problem.turn_s / problem.need_bits[0]
        rows.append((states[i + 1] - ca.vertcat(places[2], v + u * h, h, data, x[6]), True))
        if i == 0:
            rows.append((ca.vertcat(q - np.array(job.route.start_m) / metres, x[5], ca.sumsqr(v) - x[6]), True))
        accel = ca.sumsqr(u) * (speed / problem.turn_s) ** 2
        rows.append((ca.vertcat(1 - accel / frame.accel_max_mps2**2, h - 0.02), False))
        for airspeed in (speed * ca.norm_2(v + u * h * t) for t in (0.21, 0.79)):
            power_w = frame.w1 * airspeed**3 + frame.w2 / airspeed * (1 + accel / GRAVITY_MPS2**2)
            energy += h * power_w / problem.cruise_w / 2
    last = states[-1]
    rows.append((ca.vertcat(last[:2] - np.array(job.route.end_m) / metres, ca.sumsqr(last[2:4]) - last[6]), True))
    rows.append((last[5] - 1, False))
    variables = ca.vertcat(*(part for stage in zip(states, pushes, strict=False) for part in stage), last)
    equality = [is_equal for row, is_equal in rows for _ in range(row.numel())]
    return {"x": variables, "f": energy, "g": ca.vertcat(*(row for row, _ in rows))}, equality


def start(problem: Problem, track: Track, count: int) -> Any:
    place, air = track.at(np.linspace(0, track.duration_s, count + 1))
    air, step = air / problem.cruise_mps, track.duration_s / count / problem.turn_s
    others = np.column_stack([np.full(count + 1, step), np.linspace(0, 1, count + 1), np.ones(count + 1)])
    return np.hstack([place / problem.turn_m, air, others, np.diff(air, axis=0, append=0) / step]).ravel()[:-2]


def solver_rows() -> Iterator[tuple[object, ...]]:
    for name, count in CASES.items():
        problem = Problem(read_scenario(SCENARIOS / f"{name}.toml"))
        seeds, (nlp, equality) = Seeds(problem), program(problem, count)
        starts = [start(problem, seeds.pieces(number, None)[0].track, count) for number in range(SEEDS)]
        for solver_name, options in SOLVERS.items():
            began = time.process_time()
            quiet = {"print_time": False, "show_eval_warnings": False, "equality": equality}
            solver, energies = ca.nlpsol("bench", solver_name, nlp, {**options, **quiet}), []
            built = time.process_time()
            for x in starts:
                found = solver(x0=x, lbg=0, ubg=np.where(equality, 0, np.inf))
                if solver.stats()["success"]:
                    energies.append(float(found["f"]) * problem.cruise_w * problem.turn_s / 1e3)
            times_ms = (f"{1e3 * each:.0f}" for each in (built - began, (time.process_time() - built) / SEEDS))
            yield (
                name,
                count,
                solver_name,
                f"{len(energies)}/{SEEDS}",
                f"{min(energies, default=np.nan):.2f}",
                *times_ms,
            )
