"""Random worlds with fronts and hills, planned from SRTM tiles and a forecast that is late and weak.

Run from the checkout: python -m benchmarks.coasts [--worlds 200] [--first SEED] [--fault NAME] [--keep DIR]
Each is planned as by `plan --one-sortie` and flown in process. Even seeds steer auto, and odd ones guided.
It exits 1 if any flight is unsafe. --keep leaves each world's files, which `simulate` and `hil` fly again.
"""

import cmath
import dataclasses
import math
import random
import sys
import tempfile
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.downloads import write_informed
from benchmarks.random_sorties import (
    as_file,
    in_parallel,
    log_uniform,
    random_scenario,
    seeded_parser,
    world_text,
)
from benchmarks.tables import table
from hil.simulation.flight import fly_in_process
from hil.world.hills import Hill
from hil.world.weather import ForecastError, Front
from hil.world.world import World
from hil.world.world_file import read_world
from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import read_mission, write_mission
from mission_core.mission.mission import Job
from planner_offline.plan import plan_most
from planner_offline.scenario.read import parse_scenario, read_scenario

LAUNCH = datetime(2036, 6, 12, 12, tzinfo=UTC)
LATEST_S, WEAKEST = 600.0, 0.85
STRONGEST = 0.75  # the wind behind a front, over the top airspeed

_SHORE_FROM_HOME_M, _SHORE_FROM_BUOYS_M = 500.0, 200.0


def _calm_flight_s(job: Job) -> float:
    """Roughly: out to the farthest buoy and back, round the others, and the time to talk."""
    assert job.radio.modem
    talk_s = sum(buoy.data_mbit for buoy in job.buoys) * 1e6 / (0.7 * job.radio.modem.air_rate_bps)
    return 2.5 * float(np.hypot(*job.buoys_m.T).max()) / job.airframe.endurance_mps + talk_s + 120


def _front(rng: random.Random, job: Job) -> Front:
    """One in four stands still among the buoys. The others cross them during the flight."""
    place = complex(*job.buoys_m.mean(0)) * rng.uniform(0.3, 1)
    toward_deg, travel_mps = rng.randrange(360), round(rng.uniform(5, 15), 1) * (rng.random() > 0.25)
    place -= cmath.rect(travel_mps * rng.uniform(0, _calm_flight_s(job)), math.radians(90 - toward_deg))
    return Front(
        through_m=(round(place.real), round(place.imag)),
        toward_deg=toward_deg,
        travel_mps=travel_mps,
        width_m=round(log_uniform(rng, 500, 4000)),
        speed_mps=round(rng.uniform(8, STRONGEST * job.airframe.airspeed_max_mps), 1),
        from_deg=(toward_deg + 180 + rng.randint(-60, 60)) % 360,
    )


def _hills(rng: random.Random, job: Job) -> tuple[Hill, ...]:
    """One to four, each on or beside the straight way between two of the buoys and home."""
    places, hills = [0j, *(complex(*place_m) for place_m in job.buoys_m)], list[Hill]()
    wanted = rng.randint(1, 4)
    while len(hills) < wanted:
        one, other = rng.sample(places, 2)
        radius_m = log_uniform(rng, 200, 1200)
        summit = (
            one + (other - one) * rng.random() + cmath.rect(rng.uniform(0, 1.5 * radius_m), rng.uniform(0, math.tau))
        )
        shores_m = [abs(summit - place) - radius_m for place in places]
        if shores_m[0] > _SHORE_FROM_HOME_M and min(shores_m) > _SHORE_FROM_BUOYS_M:
            height_m = min(job.altitude_m * rng.uniform(0.8, 4), radius_m)
            hills.append(Hill(round(summit.real), round(summit.imag), round(radius_m), round(height_m)))
    return tuple(hills)


def random_coast(seed: int, **size: Any) -> tuple[dict[str, Any], World]:
    """A scenario whose battery is 0.6 to 1.5 times what a calm would roughly need, and its world.

    One forecast in four is as late and as weak as any.
    """
    rng = random.Random(f"coast/{seed}")
    scenario = random_scenario(seed, **({"buoys": (3, 6), "out_m": 7000, "talk_s": 150} | size))
    job = parse_scenario(as_file(scenario), Path(f"coast-{seed}.toml"))
    calm_wh = _calm_flight_s(job) * job.airframe.power_w(job.airframe.endurance_mps) / 3600
    scenario["airframe"]["battery_wh"] = round(
        calm_wh * log_uniform(rng, 0.6, 1.5) / (1 - job.airframe.reserve_fraction)
    )
    error = ForecastError(round(rng.uniform(0, LATEST_S)), round(rng.uniform(WEAKEST, 1), 2))
    return scenario, dataclasses.replace(
        World.of(job),
        fronts=tuple(_front(rng, job) for _ in range(rng.randint(1, 2))),
        hills=_hills(rng, job),
        forecast=ForecastError(LATEST_S, WEAKEST) if rng.random() < 0.25 else error,
    )


class Outcome(NamedTuple):
    safe: bool
    met_ground: bool
    charge: float
    under_reserve: bool
    clearance_m: float
    collected: float  # of the bytes


def fly_coast(seed: int, *, fault: str | None = None, keep: Path | None = None, **size: Any) -> Outcome | None:
    """None if the planner refuses the job. A fault comes at a random moment of the planned flight."""
    scenario, world = random_coast(seed, **size)
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep / str(seed) if keep else Path(scratch)
        informed = write_informed(scenario, world, LAUNCH, folder)
        (folder / "world.toml").write_text(world_text(world), encoding="utf-8")
        try:
            write_mission(plan_most(read_scenario(informed)), folder / "mission.bhm")
        except (BadInput, FellShort) as error:
            print(f"world {seed} is refused: {str(error).splitlines()[0]}", file=sys.stderr)
            return None
        mission = read_mission(folder / "mission.bhm")
        flown_in = read_world(folder / "world.toml", mission.job)
    faults = [(fault, round(random.Random(seed).uniform(10, mission.duration_s)))] if fault else []
    flight = fly_in_process(mission, flown_in, ("auto", "guided")[seed % 2], seed, faults)
    held_bytes = sum(buoy.data_bytes for buoy in world.buoys)
    collected = (sum(buoy.data_bytes for buoy in flown_in.buoys) - sum(flight.left_bytes.values())) / held_bytes
    clearance_m = math.inf if flight.ground_clearance_m is None else flight.ground_clearance_m
    charge = flight.battery_fraction
    notes = [f"{name}@{at_s}" for name, at_s in faults] + [each for each in flight.problems if "data left" not in each]
    print(
        f"world {seed}: {collected:.0%} of the data, {charge:.0%} of the charge left", *notes, sep="; ", file=sys.stderr
    )
    under_reserve = charge < mission.job.airframe.reserve_fraction
    return Outcome(flight.safe, flight.record.met_ground, charge, under_reserve, clearance_m, collected)


def main() -> None:
    parser = seeded_parser(__doc__)
    parser.add_argument("--worlds", type=int, default=200)
    parser.add_argument("--fault", metavar="NAME", help="such as daemon-kill")
    parser.add_argument("--keep", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.worlds)
    outcomes = in_parallel(partial(fly_coast, fault=arguments.fault, keep=arguments.keep), seeds, arguments.at_once)
    flown = {seed: outcome for seed, outcome in zip(seeds, outcomes, strict=True) if outcome}
    if not flown:
        sys.exit("every job was refused")
    safe, met_ground, charge, under_reserve, clearance_m, collected = map(np.array, zip(*flown.values(), strict=True))
    table(
        "worlds, in process | flown | safe | met the ground | ran flat | under the reserve | least charge "
        "| least height over land | mean of the data collected",
        [
            (
                len(seeds), len(flown), safe.sum(), met_ground.sum(), (charge == 0).sum(), under_reserve.sum(),
                f"{charge.min():.0%}", f"{clearance_m.min():.0f} m", f"{collected.mean():.0%}",
            )
        ],
    )  # fmt: skip
    if unsafe := [str(seed) for seed, outcome in flown.items() if not outcome.safe]:
        sys.exit(f"unsafe: {', '.join(unsafe)}")


if __name__ == "__main__":
    main()
