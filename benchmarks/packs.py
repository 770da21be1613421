"""Packs that hold less than their label: the true charge at home, and what sound packs collect.

Run from the checkout: python -m benchmarks.packs [--jobs N] [--faults]
"""

import dataclasses
import statistics
from functools import cache

from msgspec.structs import replace

from benchmarks.random_sorties import in_parallel, random_job, seeded_parser
from benchmarks.tables import table
from hil.procedure.faults import drag, pack_part_used, pack_tired
from hil.procedure.testbed import Cue, Script, Testbed
from hil.simulation.flight import fly_in_process
from hil.world.world import World
from mission_core.mission.mission import Mission
from mission_core.mission.overheads import battery_use
from planner_offline.plan import plan

_LEAST_WH = 45.0  # in a smaller pack, the take-off and the landing outweigh the flight
_BACKLOG = 20.0  # times the plan's, so that the battery is what ends the flight


def _holding(share: float) -> Cue:
    def script(bed: Testbed) -> Script:
        bed.pack.capacity_j *= share
        yield

    return Cue(f"holds {share:.0%}", 0.0, script)


CASES: dict[str, list[Cue]] = {
    **{f"holds {percent}%": [_holding(percent / 100)] for percent in (100, 90, 80, 70, 60, 50)},
    "`pack-tired@120`": [Cue("pack-tired", 120.0, pack_tired)],
    "`pack-part-used@0`": [Cue("pack-part-used", 0.0, pack_part_used)],
    "`drag@0`": [Cue("drag", 0.0, drag)],
}


@cache
def tight(seed: int) -> tuple[Mission, World]:
    """The label covers the plan and the reserve with a tenth to spare, and the buoys hold far more than planned."""
    mission = plan(random_job(seed, buoys=(3, 5), out_m=6000, talk_s=200))
    airframe = mission.job.airframe
    battery_wh = max(1.1 * sum(battery_use(mission)) / (1 - airframe.reserve_fraction) / 3600, _LEAST_WH)
    mission = dataclasses.replace(mission, job=replace(mission.job, airframe=replace(airframe, battery_wh=battery_wh)))
    world = World.of(mission.job)
    buoys = tuple(dataclasses.replace(buoy, data_mbit=_BACKLOG * buoy.data_mbit) for buoy in world.buoys)
    return mission, dataclasses.replace(world, buoys=buoys)


def fly(run: tuple[str, int]) -> tuple[float, float]:
    """The true charge at home, and the part of the data that was collected."""
    case, seed = run
    mission, world = tight(seed)
    flight = fly_in_process(mission, world, ("auto", "guided")[seed % 2], seed, CASES[case])
    held = sum(buoy.data_bytes for buoy in world.buoys)
    return flight.battery_fraction * flight.home, 1 - sum(flight.left_bytes.values()) / held


def main() -> None:
    parser = seeded_parser(__doc__)
    parser.add_argument("--jobs", type=int, default=2, metavar="N")
    parser.add_argument("--faults", action="store_true", help="fly the battery's other faults instead")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.jobs)

    def row(case: str) -> tuple[str, str, str]:
        charges, parts = zip(*in_parallel(fly, [(case, seed) for seed in seeds], options.at_once), strict=True)
        return case, f"{min(charges):.0%} to {max(charges):.0%}", f"{statistics.mean(parts):.0%}"

    cases = [case for case in CASES if case.startswith("holds") != options.faults]
    table("the pack | true charge at home | data collected, mean", map(row, cases))


if __name__ == "__main__":
    main()
