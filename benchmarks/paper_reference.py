"""Our figures beside the published ones, and beside an independent reproduction by IPOPT and a literal P2.2."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import NormalDist

import numpy as np

from benchmarks.paper_cases import case, energy_kj, planned, table
from hil.monte_carlo.runs import Trial, simulate
from mission_core.mission.mission import Mission
from mission_core.mission.track import Track
from mission_core.models.wind import wind_velocity
from planner_offline.methods.paper.cyclical import lap_seeds
from planner_offline.methods.paper.exact import Shape
from planner_offline.methods.paper.limits import steady_limits
from planner_offline.methods.paper.sca import improve
from planner_offline.methods.paper.subproblem import Subproblem

Row = tuple[str, str, str, str]


def _closed_forms() -> Iterator[Row]:
    frame = case("orbit_wind0").airframe
    cheapest = f"{frame.endurance_mps:.1f} m/s, {frame.power_w(frame.endurance_mps):.1f} W"
    yield "Cheapest level flight", "30 m/s, 100 W", "", cheapest
    endless = planned(case("orbit_wind0", mbit=6e6), "benchmark", "circle")
    track = endless.segments[0].track
    radius_m, speed_mps = np.hypot(*track.position_m[0]), np.hypot(*track.air_mps[0])
    circle = f"{radius_m:.0f} m, {speed_mps:.2f} m/s, {6e9 / endless.energy_j:.2f} kbit/J"
    yield "Best circle in calm (Zeng and Zhang 2017)", "158 m, 25.20 m/s, 68.56 kbit/J", "", circle
    whole = energy_kj(case("orbit_wind0"), "benchmark", "circle")
    yield "The same for 6 Gbit, in whole laps", "87.5 kJ", "87.56 kJ", f"{whole:.2f} kJ"


def _steady_wind() -> Iterator[Row]:
    job = case("orbit_wind10")
    yield "6 Gbit in 10 m/s, optimised eight", "about 85 kJ", "84.92 kJ", f"{energy_kj(job, 'sca', 'eight'):.2f} kJ"
    free = planned(case("orbit_wind10", accel_mps2=50.0), "benchmark", "eight", 15)
    accel = np.linalg.norm(free.segments[0].track.accel_mps2, axis=1).max()
    ours = f"{free.energy_j / 1e3:.1f} kJ at {accel:.1f} m/s²"
    yield "Exact eight, 15 laps, no limit on acceleration", "about 109 kJ", "109.8 kJ at 6.9 m/s²", ours
    yield "The same within 5 m/s²", "", "123.5 kJ", f"{energy_kj(job, 'benchmark', 'eight', 15):.1f} kJ"
    passes = ", ".join(f"{energy_kj(case(f'chain_200_{wind}'), 'sca'):.2f}" for wind in ("tail", "calm", "head"))
    yield (
        "200 Mbit in one pass: tailwind, calm, headwind",
        "tailwind is cheapest",
        "3.08, 3.46, 3.96 kJ",
        f"{passes} kJ",
    )

    (seed,) = lap_seeds(job, [Shape("eight", 0)], 15)
    problems = [Subproblem(job, len(seed.track.share), period_s) for period_s in (48, 50, 52)]
    periods = ", ".join(f"{improve(problem, seed, 60).cost_j / 1e3:.1f}" for problem in problems)
    yield "15 laps of 48, 50 and 52 s", "", "85.2, 87.6, 90.1 kJ", f"{periods} kJ"
    began = time.process_time()
    for _ in range(10):
        problems[0].step(seed, steady_limits(job, problems[0].slots), free_laps=False)
    seconds = (time.process_time() - began) / 10
    yield "One SCA iteration, one buoy", "", "0.3 to 0.5 s at 50 slots", f"{seconds:.2f} s at {problems[0].slots} slots"


def _flights(mission: Mission, controller: str, gust_mps: float, runs: int) -> dict:
    wind = case(mission.job.name, std_mps=gust_mps).wind
    return simulate(Trial(mission, controller, wind, seed=0), runs)


def _changing_wind() -> Iterator[Row]:
    mission = planned(case("orbit_wind10"), "sca", "eight")
    job = mission.job
    track = mission.segments[0].track
    steady_kj = mission.energy_j / 1e3
    held = _flights(mission, "open-loop", 1.0, 12)
    broken = held["limit_violations"] / held["runs"] / mission.duration_s
    ours = f"{held['energy_kj']['mean'] / steady_kj - 1:+.1%}, {broken:.0%} of slots"
    yield "Holding the eight's ground track in 1 m/s gusts", "breaks limits", "+2.0%, 17% of slots", ours
    air = track.air_mps + job.wind.velocity_mps - wind_velocity(job.wind.speed_mps, job.wind.from_deg + 60)
    turned = Track(track.t_s, track.position_m, air, track.buoy_ids, track.share).energy_j(job.airframe)
    yield "Holding it when the wind has turned by 60°", "", "+17%", f"{turned / track.energy_j(job.airframe) - 1:+.0%}"

    # Held rigidly, the track must supply the whole change of the gust in each second: 1 m/s² on each axis.
    rigid = case("orbit_wind10", accel_mps2=job.airframe.accel_max_mps2 - NormalDist().inv_cdf(0.95))
    yield (
        "A 95% margin on acceleration, with no drift",
        "",
        "+2.3%",
        f"{energy_kj(rigid, 'sca', 'eight') / steady_kj - 1:+.1%}",
    )
    ours = f"{max(energy_kj(case('orbit_gusty'), 'csp', 'eight') / steady_kj - 1, 0):+.2%}"
    yield "The CVaR margins of `--method csp`", "", "", ours
    stuck = sum(
        Trial(mission, "paper", case("orbit_wind10", std_mps=gust_mps).wind, seed=0).fly(run).infeasible_slots > 0
        for gust_mps in (0.5, 1.0, 2.0)
        for run in range(6)
    )
    yield "Flights on P4.2 that meet a slot with no answer", "none reported", "18 of 18", f"{stuck} of 18"

    extra = []
    for name in ("three_far", "five_spread"):
        flown = _flights(planned(case(name, std_mps=1.0), "csp"), "adaptive", 1.0, 8)
        extra.append(f"{flown['energy_kj']['mean'] / energy_kj(case(name), 'sca') - 1:+.1%}")
    yield "Several buoys in 1 m/s gusts, over the steady plan", "+0.5% to +2.1%", "", ", ".join(extra)


def reference(out: Path) -> str:
    return table(
        ["case", "published", "reproduced", "buoyhawk"], [*_closed_forms(), *_steady_wind(), *_changing_wind()]
    )
