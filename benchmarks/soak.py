"""Seeded flights in random worlds, with the faults of the hazard table: alone, in pairs and in threes.

Run from the checkout: python -m benchmarks.soak [--flights 1000] [--real-every 20] [--first SEED] [--autopilot PATH]

One flight in `--real-every` is of the real daemon, with real bytes over packet modems, as by `hil`. The others are in
process, as by `simulate`, and move no bytes. With `--autopilot` all are by `hil`, on that ArduPlane SITL binary. A
flight that fails prints the command that flies it again.

An aircraft that is lost is flown again, with a pilot who orders a return 15 s after the first fault that matters. If
that brings it home, it could have been saved, and the soak fails.
"""

import dataclasses
import math
import random
import shutil
import sys
import tempfile
import traceback
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from benchmarks.random_sorties import buoyhawk, in_parallel, random_job, random_world, seeded_parser, world_text
from benchmarks.tables import table
from hil.procedure.hazards import FAULTS
from hil.simulation.flight import fly_in_process
from hil.world.world import World
from mission_core.formats.mission_file import read_mission, write_mission
from mission_core.geo.airspace import Circle, Fence
from mission_core.mission.mission import Item, Job, Mission
from mission_core.mission.overheads import battery_use
from mission_core.models.airframe import Airframe
from planner_offline.plan import plan

MISSIONS = 12

_TABLE = sorted(FAULTS, key=lambda name: random.Random(name).random())
_PILOTS_DELAY_S = 15.0
_LOSSES = ("the aircraft ended", "the aircraft came down", "the battery ran flat")
_COSTS = {"reserve": "below its reserve", "fence": "fence"}
_DO_LAND_START, _WAYPOINT, _LAND = 189, 16, 21


def _landing(job: Job) -> tuple[Item, ...]:
    """A base leg and a final approach into the forecast wind."""
    upwind = complex(math.sin(math.radians(job.wind.from_deg)), math.cos(math.radians(job.wind.from_deg)))
    legs = ((_WAYPOINT, (-700 + 400j) * upwind, 60.0), (_WAYPOINT, -700 * upwind, 45.0), (_LAND, upwind, 0.0))
    items = (Item(kind, (0, 0, 0, 0), *job.origin.to_geodetic(at.real, at.imag), height) for kind, at, height in legs)
    return (Item(_DO_LAND_START), *items)


def _keep_out(job: Job) -> Fence:
    """On the way to the farthest buoy, and clear of the others."""
    farthest_m = job.buoys_m[np.linalg.norm(job.buoys_m, axis=1).argmax()]
    centre_m = 0.6 * farthest_m
    radius_m = min(300.0, np.linalg.norm(job.buoys_m - centre_m, axis=1).min() - 150, np.linalg.norm(centre_m) - 1000)
    return Fence(keep_out=(Circle(*centre_m.tolist(), float(radius_m)),), margin_m=60.0) if radius_m > 50 else Fence()


def _sized(mission: Mission, used: float) -> Airframe:
    """With a battery of which the plan uses this part, above the reserve."""
    airframe = mission.job.airframe
    used_wh = sum(battery_use(mission)) / 3600
    return replace(airframe, battery_wh=round(used_wh / used / (1 - airframe.reserve_fraction), 1))


def soak_mission(number: int) -> Mission:
    job = random_job(number, buoys=(2, 5), out_m=4000, talk_s=100)
    job = replace(
        job, landing_items=_landing(job) if number % 3 == 1 else (), fence=_keep_out(job) if number % 2 else Fence()
    )
    mission = plan(job)
    airframe = _sized(mission, random.Random(number).uniform(0.5, 0.85))
    return dataclasses.replace(mission, job=replace(mission.job, airframe=airframe))


def _write_mission(folder: Path, number: int) -> None:
    write_mission(soak_mission(number), folder / f"mission-{number}.bhm")


@dataclass(frozen=True)
class Case:
    world: World
    steer: str
    faults: list[tuple[str, float]]

    @classmethod
    def of(cls, seed: int, mission: Mission, *, real: bool) -> "Case":
        rng, world = random.Random(f"soak/{seed}"), random_world(mission.job, seed)
        plain = not (mission.job.landing_items or mission.job.fence)
        if plain and rng.random() < 0.2:
            world = dataclasses.replace(world, home_mps=(round(rng.uniform(-2, 2), 1), round(rng.uniform(-2, 2), 1)))
        elif plain and rng.random() < 0.2:
            world = dataclasses.replace(world, rally_m=((rng.randint(-800, 800), rng.randint(-800, 800)),))
        # Each round through the table has other pairs, and every fourth has each fault alone.
        turn, place = divmod(seed, len(_TABLE))
        names = [_TABLE[place], _TABLE[(place + len(_TABLE) // 2 + 7 * turn) % len(_TABLE)], rng.choice(_TABLE)]
        names = names[: 1 if turn % 4 == 1 else rng.choice([2, 2, 2, 3])]
        names = [name for name in dict.fromkeys(names) if real or not FAULTS[name].real_daemon]
        faults = [(name, float(round(rng.uniform(0, 0.9 * mission.duration_s)))) for name in names]
        return cls(world, rng.choice(["auto", "guided"]), faults)

    def with_a_pilot(self) -> "Case | None":
        """None if no fault matters."""
        grave_s = [at_s for name, at_s in self.faults if FAULTS[name].severity != "minor" and not _silences(name)]
        if not grave_s:
            return None
        return dataclasses.replace(self, faults=[*self.faults, ("pilot-return", min(grave_s) + _PILOTS_DELAY_S)])

    def is_unwatched(self) -> bool:
        """Whether a hazard came with no daemon left to answer it."""
        silent_s = min((at_s for name, at_s in self.faults if _silences(name)), default=math.inf)
        hazards_s = [at_s for name, at_s in self.faults if FAULTS[name].severity == "hazardous" and not _silences(name)]
        return silent_s < min(hazards_s, default=-math.inf) + _PILOTS_DELAY_S


def _silences(name: str) -> bool:
    return FAULTS[name].outcome == "silences"


@dataclass(frozen=True)
class Result:
    real: bool
    complete: bool = False
    back: bool = False  # home, or with its pilot
    beyond_saving: bool = False
    wrong_or_lost: int = 0
    excused: bool = False
    failures: tuple[str, ...] = ()


def is_lost(summary: dict[str, Any]) -> bool:
    return any(problem.startswith(_LOSSES) for problem in summary.get("problems", ()))


def judge(case: Case, summary: dict[str, Any], *, real: bool, beyond_saving: bool) -> Result:
    """Data may be left: the battery is tight, and some faults end the sortie."""
    if "error" in summary:
        return Result(real, failures=(summary["error"],))
    came = [name for name, at_s in case.faults if at_s <= summary["flight_s"]]
    excuses = [_COSTS[cost] for name in came for cost in FAULTS[name].may_cost if cost in _COSTS]
    if "low-battery" in came and sum(FAULTS[name].severity != "minor" for name in came) > 1:
        excuses.append(_COSTS["reserve"])  # it leaves just the way home
    if any("a little reserve" in FAULTS[name].may_cost for name in came) and summary["battery_fraction"] >= 0.15:
        excuses.append(_COSTS["reserve"])
    if beyond_saving:
        excuses += [*_LOSSES, *_COSTS.values(), "the flight was not over"]
    problems = [problem for problem in summary["problems"] if not problem.startswith("buoys with data left")]
    failures = tuple(problem for problem in problems if not any(excuse in problem for excuse in excuses))
    wrong = len(summary.get("wrong_files", ())) + len(summary.get("acknowledged_lost", ()))
    excused = len(failures) < len(problems) and not beyond_saving
    return Result(real, summary["complete"], not is_lost(summary), beyond_saving, wrong, excused, failures)


def in_process(mission: Mission, case: Case, seed: int) -> dict[str, Any]:
    try:
        return vars(fly_in_process(mission, case.world, case.steer, seed, case.faults))
    except Exception:
        return {"error": traceback.format_exc(limit=-2)}


def fly(folder: Path, real_every: int, autopilot: str | None, seed: int) -> Result:
    path, world = folder / f"mission-{seed // 7 % MISSIONS}.bhm", folder / f"{seed}.toml"
    mission, real = _read(path), bool(autopilot) or (real_every > 0 and seed % real_every == 0)
    case = Case.of(seed, mission, real=real)
    world.write_text(world_text(case.world), encoding="utf-8")

    def command(case: Case) -> list[object]:
        flags = [path, "--world", world, "--steer", case.steer, "--seed", seed]
        flags += [f"--fault={name}@{at_s:g}" for name, at_s in case.faults]
        return ["hil", *flags, "--autopilot", autopilot or "builtin"] if real else ["simulate", *flags, "--runs", 1]

    def flown(case: Case, out: str) -> dict[str, Any]:
        return buoyhawk(*command(case), "--out", folder / f"{seed}" / out) if real else in_process(mission, case, seed)

    summary, beyond_saving = flown(case, "out"), False
    if is_lost(summary):
        piloted = case.with_a_pilot()
        beyond_saving = case.is_unwatched() or (piloted is not None and is_lost(flown(piloted, "piloted")))
    result = judge(case, summary, real=real, beyond_saving=beyond_saving)
    if result.failures or beyond_saving or result.excused:
        verdict = "FAILED" if result.failures else "beyond saving" if beyond_saving else "excused"
        problems = "; ".join(result.failures or summary["problems"])
        print(
            f"seed {seed} {verdict}: {problems}\n  buoyhawk", *command(case), *["--out again"] * real, file=sys.stderr
        )
    if not result.failures:
        shutil.rmtree(folder / f"{seed}", ignore_errors=True)
    return result


_read = cache(read_mission)


def _row(label: str, results: list[Result], *, real: bool) -> tuple[object, ...]:
    chosen = [result for result in results if result.real == real]
    return (
        label,
        len(chosen),
        sum(result.complete for result in chosen),
        sum(result.back for result in chosen),
        sum(result.beyond_saving for result in chosen),
        sum(result.wrong_or_lost for result in chosen) if real else "no bytes",
        sum(result.excused for result in chosen),
        sum(bool(result.failures) for result in chosen),
    )


def main() -> None:
    parser = seeded_parser(__doc__)
    parser.add_argument("--flights", type=int, default=1000)
    parser.add_argument("--real-every", type=int, default=20, metavar="N", help="0 for none")
    parser.add_argument("--autopilot", metavar="PATH", help="an ArduPlane SITL binary")
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="buoyhawk-soak-"))
    seeds = range(arguments.first, arguments.first + arguments.flights)
    list(in_parallel(partial(_write_mission, folder), {seed // 7 % MISSIONS for seed in seeds}, arguments.at_once))
    flight, results = partial(fly, folder, arguments.real_every, arguments.autopilot), []
    for result in in_parallel(flight, seeds, arguments.at_once):
        results.append(result)
        if len(results) % 50 == 0:
            print(f"flown {len(results)} of {len(seeds)}", file=sys.stderr)
    table(
        "flown | flights | complete | home, or with its pilot | beyond saving | files wrong or lost | excused | failed",
        [_row("by the real daemon", results, real=True), _row("in process", results, real=False)],
    )
    if any(result.failures for result in results):
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
