"""Flights of the real daemon with real bytes: the example worlds against their plans, and tracking on five sorties.

Run from the checkout: python -m benchmarks.flights [--worlds 4] [--sorties 5]
It flies ArduPlane when ARDUPLANE names a SITL binary, and otherwise the built-in autopilot.
"""

import math
import os
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.ideal import ideal_j
from benchmarks.random_sorties import buoyhawk, in_parallel, seeded_parser
from benchmarks.tables import table
from hil.simulation.flight import fly_in_process
from hil.world.world_file import read_world
from mission_core.formats.mission_file import read_mission, write_mission
from mission_core.models.quantities import GRAVITY_MPS2
from planner_offline.plan import plan
from planner_offline.scenario.read import read_scenario

ROOT = Path(__file__).parent.parent
WORLDS = ROOT / "examples" / "worlds"
# In the first four the scenario is right.
TRIALS = ("as_planned", "small_files", "lora", "farm", "backlog", "veered", "short_range", "adrift", "dragged", "ship")
SORTIES = {
    "hil_three": ROOT / "examples" / "scenarios" / "hil_three.toml",
    "the demo": ROOT / "buoyhawk" / "demo" / "scenario.toml",
    "cove": WORLDS / "cove.toml",
    "cove_small": WORLDS / "cove_small.toml",
    "cove_lora": WORLDS / "cove_lora.toml",
}
AUTOPILOT = os.environ.get("ARDUPLANE") or "builtin"
AUTOPILOT_NAME = "the built-in autopilot" if AUTOPILOT == "builtin" else "ArduPlane"


def planned(scenario: Path, folder: Path, method: str = "best") -> Path:
    path = folder / f"{scenario.parent.name}-{scenario.stem}-{method}.bhm"
    if not path.exists():
        write_mission(plan(read_scenario(scenario), method), path)
    return path


def on_bench(mission: Path, seed: int, *flags: object) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        summary = buoyhawk("hil", mission, "--out", out, "--autopilot", AUTOPILOT, "--seed", seed, *flags)
    if "error" in summary:
        sys.exit(f"`buoyhawk hil {mission.name} {' '.join(map(str, flags))}` failed: {summary['error']}")
    for problem in summary["problems"]:
        print(f"{mission.name} {' '.join(map(str, flags))}: {problem}", file=sys.stderr)
    return summary


def trial_row(task: tuple[str, Path, Path, int]) -> tuple[object, ...]:
    name, best, loiter, seed = task
    world, mission = WORLDS / f"{name}.world.toml", read_mission(best)
    flown = on_bench(best, seed, "--world", world)
    ideal_kj = ideal_j(mission.job, read_world(world, mission.job)) / 1e3
    quick, circles = (
        fly_in_process(each, read_world(world, each.job), seed=seed) for each in (mission, read_mission(loiter))
    )
    return (
        f"`{name}`",
        f"{flown['bytes_verified'] / flown['bytes_held']:.0%}",
        f"{flown['planned_energy_kj']:.1f}",
        f"{flown['energy_kj']:.1f}",
        f"{flown['energy_kj'] / flown['planned_energy_kj']:.2f}",
        f"{ideal_kj:.1f}",
        f"{flown['energy_kj'] / ideal_kj:.2f}",
        flown["reroutes"],
        *(f"{each.energy_kj:.1f}" + ", with data left" * (not each.complete) for each in (quick, circles)),
    )


def steepest_deg(path: Path) -> float:
    accel_mps2 = np.vstack([segment.track.accel_mps2 for segment in read_mission(path).segments])
    return math.degrees(math.atan(np.linalg.norm(accel_mps2, axis=1).max() / GRAVITY_MPS2))


def tracking_row(task: tuple[str, Path, str, int]) -> tuple[object, ...]:
    name, mission, steer, seed = task
    flown = on_bench(mission, seed, "--steer", steer)
    on_path = flown["cross_track_rms_m"] is not None
    return (
        name,
        steer,
        f"{flown['cross_track_rms_m']:.1f} m, for {flown['cross_track_s']:.0f} s" if on_path else "-",
        f"{flown['route_track_rms_m']} m, for {flown['route_track_s']:.0f} of {flown['flight_s']:.0f} s",
        f"{steepest_deg(mission):.0f}°",
        f"{flown['path_bank_p99_deg']:.0f}°" if on_path else "-",
        f"{flown['bank_p99_deg']:.0f}°",
    )


def main() -> None:
    parser = seeded_parser(__doc__)
    parser.add_argument("--worlds", type=int, default=4, help=f"how many of {', '.join(TRIALS)}")
    parser.add_argument("--sorties", type=int, default=len(SORTIES))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        seed = arguments.first
        trials = []
        for trial in TRIALS[: arguments.worlds]:
            scenario = WORLDS / tomllib.loads((WORLDS / f"{trial}.world.toml").read_text("utf-8"))["scenario"]
            trials.append((trial, planned(scenario, folder), planned(scenario, folder, "loiter"), seed))
        table(
            f"world, on {AUTOPILOT_NAME} | bytes home | planned kJ | flown kJ | over planned | ideal kJ "
            "| over the ideal | reroutes | in process, kJ | loiter mission in process, kJ",
            in_parallel(trial_row, trials, arguments.at_once),
        )
        sorties = [(each, planned(SORTIES[each], folder)) for each in list(SORTIES)[: arguments.sorties]]
        tasks = [(each, mission, steer, seed) for each, mission in sorties for steer in ("auto", "guided")]
        table(
            f"sortie, on {AUTOPILOT_NAME} | steering | rms from the planned path | from it and its reroutes "
            "| plan's steepest bank | 99th percentile on the path | in the whole flight",
            in_parallel(tracking_row, tasks, arguments.at_once),
        )


if __name__ == "__main__":
    main()
