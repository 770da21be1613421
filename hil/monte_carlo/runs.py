"""Many seeded flights of one mission, each judged by its track alone."""

import math
import multiprocessing
import os
import re
import signal
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from hil.monte_carlo.baselines import fly_open_loop, fly_paper
from hil.monte_carlo.kinematics import Simulated, fly_adaptive, gusting
from mission_core.errors import BadInput
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job, Mission
from mission_core.models.quantities import GRAVITY_MPS2, Array
from mission_core.models.wind import Wind

CONTROLLERS = {"adaptive": fly_adaptive, "paper": fly_paper, "open-loop": fly_open_loop}
LIMIT_TOLERANCE = 0.01
DATA_TOLERANCE = 0.002
MAX_SLOTS = 500_000
_STEP_EDGES_S = np.geomspace(1e-8, 100, 2001)  # bins about 1% wide keep memory flat over any number of runs


class InWorld(NamedTuple):
    """What only a flight with an autopilot has."""

    safe: bool
    problems: list[str]
    bank_p99_deg: float
    reroutes: int
    battery_fraction: float
    events: list[tuple[float, str]]
    ground_clearance_m: float | None


class RunScore(NamedTuple):
    completed: bool
    limit_violations: int  # slots
    infeasible_slots: int
    energy_j: float
    duration_s: float
    step_counts: Array
    slowest_step_s: float
    in_world: InWorld | None = None


class Flyable(Protocol):
    @property
    def mission(self) -> Mission: ...
    def fly(self, run: int) -> Simulated: ...
    def verdict(self, run: int) -> RunScore: ...


def count_steps(step_s: Array) -> Array:
    return np.histogram(step_s, _STEP_EDGES_S)[0].astype(float)


def broken_slots(job: Job, flight: Simulated) -> Any:
    """Which slots break a limit of the airframe, or the fence."""
    airframe = job.airframe
    track = flight.track
    over = 1 + LIMIT_TOLERANCE
    span_s, accel = np.diff(track.t_s), track.accel_mps2
    airspeed = np.linalg.norm(track.dense()[1], axis=2)
    broken = airspeed.min(1) < airframe.airspeed_min_mps * (1 - LIMIT_TOLERANCE)
    broken |= airspeed.max(1) > airframe.airspeed_max_mps * over
    broken |= np.linalg.norm(accel, axis=1) > airframe.accel_max_mps2 * over
    if airframe.along_track_accel_max_mps2:
        faster = np.diff(np.linalg.norm(track.air_mps, axis=1))
        broken |= np.abs(faster) > airframe.along_track_accel_max_mps2 * over * job.slot_s
    if airframe.roll_rate_max_dps:
        middle = (track.air_mps[1:] + track.air_mps[:-1]) / 2
        turn = (middle[:, 0] * accel[:, 1] - middle[:, 1] * accel[:, 0]) / np.linalg.norm(middle, axis=1)
        rolled_deg = np.abs(np.diff(np.degrees(np.arctan(turn / GRAVITY_MPS2))))
        broken[1:] |= rolled_deg > airframe.roll_rate_max_dps * over * np.maximum(span_s[1:], job.slot_s)
    if job.fence:
        broken |= Airspace(job.fence).clearance_m(track.position_m[1:]) < 0
    return broken


def judge(job: Job, flight: Simulated) -> RunScore:
    track = flight.track
    collected_bits = (track.capacity_bits(job.radio, job.height_m, job.buoys_m) * track.share).sum(0)
    wanted_bits = np.array([buoy.data_mbit for buoy in job.buoys]) * 1e6
    return RunScore(
        bool((collected_bits >= wanted_bits * (1 - DATA_TOLERANCE)).all()),
        int(broken_slots(job, flight).sum()),
        flight.infeasible_slots,
        track.energy_j(job.airframe),
        track.duration_s,
        count_steps(flight.step_s),
        float(flight.step_s.max()),
    )


@dataclass(frozen=True, eq=False)
class Trial:
    mission: Mission
    controller: str
    wind: Wind
    seed: int

    def fly(self, run: int) -> Simulated:
        rng = np.random.default_rng([self.seed, run])
        return CONTROLLERS[self.controller](self.mission, gusting(self.wind, self.mission.job.slot_s, rng))

    def verdict(self, run: int) -> RunScore:
        return judge(self.mission.job, self.fly(run))


_worker_trial: Flyable


def _start_worker(trial: Flyable) -> None:
    global _worker_trial  # sent once, so that each process lays out the mission only once
    _worker_trial = trial
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _worker_verdict(run: int) -> RunScore:
    return _worker_trial.verdict(run)


def _world_summary(flights: list[InWorld]) -> dict[str, Any]:
    kinds = Counter(re.sub(r"\d[\d.]*(?= m| s|%,)", "N", each) for flight in flights for each in flight.problems)
    commonest = [f"{count} flights: {kind}" for kind, count in kinds.most_common(10)]
    clearances_m = [flight.ground_clearance_m for flight in flights if flight.ground_clearance_m is not None]
    return {
        "safe": sum(flight.safe for flight in flights),
        "problems": flights[0].problems if len(flights) == 1 else commonest,
        "bank_p99_deg": round(max(flight.bank_p99_deg for flight in flights), 1),
        "reroutes": float(np.mean([flight.reroutes for flight in flights])),
        "battery_fraction": round(min(flight.battery_fraction for flight in flights), 4),
        "ground_clearance_m": round(min(clearances_m), 1) if clearances_m else None,
        "events": [{"t_s": time_s, "text": text} for time_s, text in flights[0].events],
    }


def _summary(verdicts: Iterable[RunScore], runs: int, progress: Callable[[int], None] | None) -> dict[str, Any]:
    rows = []
    steps = np.zeros(len(_STEP_EDGES_S) - 1)
    slowest_s = 0.0
    in_world: list[InWorld] = []
    for verdict in verdicts:
        in_world += [verdict.in_world] if verdict.in_world else []
        rows.append(verdict[:5])
        steps, slowest_s = steps + verdict.step_counts, max(slowest_s, verdict.slowest_step_s)
        if progress:
            progress(len(rows))
    completed, violations, infeasible, energy_j, duration_s = np.array(rows, float).T
    median_s, p99_s = _STEP_EDGES_S[1:][np.searchsorted(steps.cumsum(), steps.sum() * np.array([0.5, 0.99]))]
    return {
        "runs": runs,
        "completed": int(completed.sum()),
        "limit_violations": int(violations.sum()),
        "runs_with_violations": int((violations > 0).sum()),
        "infeasible_slots": int(infeasible.sum()),
        "energy_kj": {"mean": float(energy_j.mean()) / 1e3, "p95": float(np.percentile(energy_j, 95)) / 1e3},
        "duration_s": {"mean": float(duration_s.mean()), "p95": float(np.percentile(duration_s, 95))},
        "step_us": {
            name: round(min(float(seconds), slowest_s) * 1e6, 2)
            for name, seconds in (("median", median_s), ("p99", p99_s), ("max", slowest_s))
        },
        **(_world_summary(in_world) if in_world else {}),
    }


def simulate(trial: Flyable, runs: int, progress: Callable[[int], None] | None = None) -> dict[str, Any]:
    """The summary of `runs` flights. Apart from the timings, it does not depend on how many cores fly them."""
    slots = math.ceil(trial.mission.duration_s / trial.mission.job.slot_s)
    if slots > MAX_SLOTS:
        raise BadInput(f"the mission has {slots} slots, and a simulated flight may have {MAX_SLOTS}")
    summarise = partial(_summary, runs=runs, progress=progress)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores == 1 or runs == 1 or runs * slots < 10_000:
        return summarise(map(trial.verdict, range(runs)))
    with multiprocessing.get_context("spawn").Pool(min(cores, runs), _start_worker, (trial,)) as pool:
        return summarise(pool.imap(_worker_verdict, range(runs)))
