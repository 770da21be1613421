"""The controller's figures in docs/controller.md: gusts, a wrong forecast, times, a projection, memory.

python -m benchmarks.controller [gusts] [forecast] [step] [reroute] [projection] [memory] [--runs N]
"""

import argparse
import csv
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from msgspec.structs import replace

from benchmarks.daemon_memory import ten_hour_flight
from benchmarks.exact_slot import ExactSlotProblem
from benchmarks.random_sorties import random_job, random_world
from benchmarks.tables import table
from hil.monte_carlo.runs import Trial, simulate
from hil.procedure.testbed import Cue, Script, Testbed
from hil.simulation import companion
from hil.simulation.flight import fly_in_process
from hil.world.world import World
from mission_core.formats.mission_file import decode_mission, encode_mission
from mission_core.mission.mission import Mission
from onboard.control.slot_problem import SlotProblem, projected
from onboard.director import Director
from planner_offline.plan import plan
from planner_offline.scenario.read import read_scenario

SCENARIOS = Path(__file__).parent.parent / "examples" / "scenarios"
# Changes of speed and direction. Each leaves the wind at most 5 m/s faster or slower and 60 degrees round.
MISSES = ((-5, 0), (5, 0), (0, 60), (-5, -60), (5, 60), (3.7, -30), (-1.3, 20))


@cache
def planned(name: str, **wind: float) -> Mission:
    job = read_scenario(SCENARIOS / f"{name}.toml")
    return decode_mission(encode_mission(plan(replace(job, wind=replace(job.wind, **wind)))))


def flown(mission: Mission, runs: int, **wind: float) -> dict[str, Any]:
    return simulate(Trial(mission, "adaptive", replace(mission.job.wind, **wind), seed=0), runs)


def gusts(runs: int) -> Iterator[tuple[object, ...]]:
    with (SCENARIOS / "best_known.tsv").open() as file:
        best_kj = {row["scenario"]: float(row["energy_kj"]) for row in csv.DictReader(file, delimiter="\t")}
    for name, steady in (("orbit_gusty", "orbit_wind10"), ("five_spread",) * 2, ("three_far",) * 2):
        for gust_mps in (1.0, 2.0):
            result = flown(planned(name, std_mps=1.0), runs, std_mps=gust_mps)
            energy_kj = result["energy_kj"]["mean"]
            counts = f"{result['completed']}/{runs}", result["limit_violations"], result["infeasible_slots"]
            yield f"`{name}`", f"{gust_mps:g}", *counts, f"{energy_kj:.2f}", f"{energy_kj / best_kj[steady] - 1:+.1%}"


def forecast() -> Iterator[tuple[object, ...]]:
    for name in ("orbit_wind0", "orbit_wind5", "orbit_wind10", "orbit_wind15", "five_spread", "hil_three"):
        mission = planned(name)
        cells = []
        sound = True
        for faster_mps, round_deg in MISSES:
            speed_mps = mission.job.wind.speed_mps + faster_mps
            if speed_mps < 0:
                cells.append("")
                continue
            wind = {"speed_mps": speed_mps, "from_deg": (mission.job.wind.from_deg + round_deg) % 360}
            result = flown(mission, 4 if mission.job.wind.std_mps else 1, **wind)
            sound &= result["completed"] == result["runs"] and not result["limit_violations"]
            cells.append(f"{result['energy_kj']['mean'] * 1e3 / planned(name, **wind).energy_j - 1:+.1%}")
        yield f"`{name}`", *cells, "yes" if sound else "NO"


def recording(function: Callable[..., Any], calls: list[tuple[tuple[Any, ...], float]]) -> Callable[..., Any]:
    """The function, noting each call's arguments and processor time."""

    def recorded(*arguments: Any) -> Any:
        began_s = time.thread_time()
        result = function(*arguments)
        calls.append((arguments, time.thread_time() - began_s))
        return result

    return recorded


@cache
def in_a_random_world(seed: int, count: int) -> tuple[Mission, World]:
    job = random_job(seed, buoys=(count, count), out_m=8000, talk_s=60)
    return plan(replace(job, airframe=replace(job.airframe, battery_wh=3000.0, mission_items=3000))), random_world(
        job, seed
    )


def step() -> Iterator[tuple[object, ...]]:
    def in_gusts(name: str) -> Callable[[], object]:
        return partial(Trial(planned(name), "adaptive", replace(planned(name).job.wind, std_mps=1.0), seed=0).fly, 0)

    for link, fly in (
        ("Shannon", in_gusts("five_spread")),
        ("Shannon", in_gusts("sortie_50")),
        ("modem, guided", partial(fly_in_process, *in_a_random_world(0, 50), "guided")),
        ("modem, auto", partial(fly_in_process, *in_a_random_world(0, 50), "auto")),
    ):
        decisions = []
        slots = []
        peers = []
        with (
            mock.patch.object(Director, "decide", recording(Director.decide, decisions)),
            mock.patch.object(SlotProblem, "solve", recording(SlotProblem.solve, slots)),
        ):
            fly()
        count = len(slots[0][0][1].worth_j)
        peer = recording(ExactSlotProblem(count).solve, peers)
        for (_, slot), _ in slots[:500]:
            peer(slot)
        times_us = (np.percentile([s for _, s in calls[1:]], [50, 99]) * 1e6 for calls in (decisions, slots, peers))
        yield count, link, *(f"{median:.0f}, {p99:.0f}" for median, p99 in times_us)


def _left(charge: float) -> Cue:
    def script(bed: Testbed) -> Script:
        bed.pack.drop_to(min(charge, bed.pack.charge))
        yield

    return Cue(f"charge {charge:.0%}", 0.0, script)


def reroutes() -> Iterator[tuple[object, ...]]:
    for count, flights, limit_s, charge in ((10, 2, None, 1), (50, 1, 600, 1), (300, 1, 300, 1), (300, 1, 300, 0.25)):
        calls = []
        with mock.patch.object(companion, "solve", recording(companion.solve, calls)):
            for seed in range(flights):
                fly_in_process(*in_a_random_world(seed, count), "auto", seed, [_left(charge)], time_limit_s=limit_s)
        yield (
            count,
            "short" if charge < 1 else "ample",
            len(calls),
            *(f"{s:.3f}" for s in np.percentile([s for _, s in calls], [50, 99, 100])),
        )


def projection() -> Iterator[tuple[object, ...]]:
    for label, cases in (
        ("`hil_three` and `five_spread`", [(planned(name), None) for name in ("hil_three", "five_spread")]),
        ("six random worlds on modems", [in_a_random_world(seed, 5) for seed in range(6)]),
    ):
        solved = [fly_in_process(*case, "guided") for case in cases]
        with mock.patch.object(SlotProblem, "solve", lambda _, slot: projected(slot)):
            cut = [fly_in_process(*case, "guided") for case in cases]
        solved_kj, cut_kj = (sum(flight.energy_kj for flight in flights) for flights in (solved, cut))
        collected = " and ".join(str(sum(flight.complete for flight in flights)) for flights in (solved, cut))
        yield label, collected, f"{solved_kj:.1f}", f"{cut_kj:.1f}", f"{1 - solved_kj / cut_kj:+.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["gusts", "forecast", "step", "reroute", "projection", "memory"])
    parser.add_argument("--runs", type=int, default=500)
    options = parser.parse_args()
    if "gusts" in options.parts:
        header = "scenario | gusts, m/s | collected | slots over a limit | fallbacks | mean kJ | on the best known"
        table(header, gusts(options.runs))
    if "forecast" in options.parts:
        misses = " | ".join(f"{speed:+g} m/s, {turn:+g}°" for speed, turn in MISSES)
        table(f"scenario | {misses} | all collected, no limit broken", forecast())
    if "step" in options.parts:
        table("K | link | whole step: median, 99th percentile, µs | its slot problem | the peer's", step())
    if "reroute" in options.parts:
        table("buoys | battery | requests | median s | 99th percentile | most", reroutes())
    if "projection" in options.parts:
        table("flights | collected | solved, kJ | projected, kJ | saved", projection())
    if "memory" in options.parts:
        resident_mb = ten_hour_flight()
        table(" | ".join(["hours flown", *map(str, resident_mb)]), [["resident MB", *resident_mb.values()]])


if __name__ == "__main__":
    main()
