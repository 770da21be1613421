"""Jobs on the smallest battery that `plan` accepts, flown in the world that was planned for.

Run from the checkout: python -m benchmarks.budget [--jobs 100] [--first SEED] [SCENARIO]...
The flights are in process, as by `simulate`, and move no bytes. Even seeds steer auto, and odd ones guided.
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks.random_sorties import in_parallel, random_job, seeded_parser
from benchmarks.tables import table
from hil.simulation.flight import fly_in_process
from mission_core.mission.budget import needed_j, smallest_battery_wh
from mission_core.mission.mission import Job, Mission
from planner_offline.plan import plan
from planner_offline.scenario.read import read_scenario


def with_battery(job: Job, battery_wh: float | None) -> Job:
    return replace(job, airframe=replace(job.airframe, battery_wh=battery_wh))


def on_the_smallest_battery(job: Job) -> Mission:
    mission = plan(with_battery(job, None))
    return dataclasses.replace(mission, job=with_battery(job, smallest_battery_wh(mission.job, needed_j(mission))))


def fly(task: tuple[int, Path | None]) -> tuple[bool, bool, float]:
    """Whether it was collected whole and was safe, and the points of charge above the reserve at home."""
    seed, scenario = task
    mission = on_the_smallest_battery(read_scenario(scenario) if scenario else random_job(seed))
    flight = fly_in_process(mission, None, ("auto", "guided")[seed % 2], seed)
    points = 100 * (flight.battery_fraction - mission.job.airframe.reserve_fraction)
    print(f"{scenario or 'job'} {seed}: {points:.1f} points", *flight.problems, file=sys.stderr)
    return flight.complete, flight.safe, points


def main() -> None:
    parser = seeded_parser(__doc__)
    parser.add_argument("--jobs", type=int, default=100)
    parser.add_argument("scenarios", nargs="*", type=Path, help="each is flown in both steering modes")
    arguments = parser.parse_args()
    groups: dict[str, list[tuple[int, Path | None]]] = {
        "random": [(seed, None) for seed in range(arguments.first, arguments.first + arguments.jobs)],
        **{path.stem: [(0, path), (1, path)] for path in arguments.scenarios},
    }
    rows = []
    for name, tasks in groups.items():
        if tasks:
            whole, safe, points = zip(*in_parallel(fly, tasks, arguments.at_once), strict=True)
            spread = ", ".join(f"{each:.1f}" for each in np.percentile(points, [0, 50, 100]))
            rows.append((name, len(tasks), sum(whole), sum(safe), spread))
    table("jobs | flights | collected whole | safe | points above the reserve: least, median, most", rows)


if __name__ == "__main__":
    main()
