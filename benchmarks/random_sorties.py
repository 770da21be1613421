"""Seeded jobs and worlds for the flight benchmarks, and the running of many at once."""

import argparse
import dataclasses
import json
import math
import multiprocessing
import os
import random
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from msgspec.structs import replace

from hil.world.world import TrueBuoy, World
from mission_core.mission.mission import Job
from planner_offline.scenario.read import parse_scenario

T = TypeVar("T")

# Air rate, port, and the least and most range at which such a modem is used.
_MODEMS = (
    (2400, 9600, 1200, 4000),
    (9600, 19200, 1000, 3000),
    (19200, 57600, 900, 2500),
    (64000, 57600, 700, 2000),
    (125000, 230400, 600, 1500),
    (250000, 460800, 500, 1200),
)


def log_uniform(rng: random.Random, least: float, most: float) -> float:
    return math.exp(rng.uniform(math.log(least), math.log(most)))


def _toward(rng: random.Random, length: float) -> tuple[float, float]:
    angle = rng.uniform(0, math.tau)
    return length * math.cos(angle), length * math.sin(angle)


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list | tuple) else json.dumps(value)


def as_file(table: dict[str, Any]) -> str:
    return "".join(f"{key} = {as_toml(value)}\n" for key, value in table.items())


def random_scenario(
    seed: int, *, buoys: tuple[int, int] = (3, 20), out_m: float = 15_000, talk_s: float = 600
) -> dict[str, Any]:
    """Buoys 1 km to `out_m` out, in a sector of sea. Each holds 1 kB to 5 MB, but no more than `talk_s` of air time."""
    rng = random.Random(f"job/{seed}")
    air_bps, baud, least_m, most_m = rng.choice(_MODEMS)
    cruise_mps = rng.uniform(18, 22)
    farthest_m = log_uniform(rng, 2000, out_m)
    seaward = rng.uniform(0, math.tau)
    most_bytes = min(5e6, talk_s * min(air_bps, 0.8 * baud) / 8)
    places = [(rng.uniform(1000, farthest_m), seaward + rng.uniform(-1, 1)) for _ in range(rng.randint(*buoys))]
    return {
        "name": f"random {seed}",
        "origin": {"lat": round(rng.uniform(-60, 60), 3), "lon": round(rng.uniform(-180, 180), 3)},
        "route": {"start_m": [0, 0], "end_m": [0, 0]},
        "flight": {"altitude_m": rng.choice([60, 100, 120])},
        "airframe": {
            "cruise_power_w": round(rng.uniform(100, 220)),
            "cruise_speed_mps": round(cruise_mps, 1),
            "airspeed_min_mps": 14,
            "airspeed_max_mps": round(cruise_mps + 6),
            "bank_max_deg": 45,
            "along_track_accel_max_mps2": 0.6,
            "battery_wh": 600,
        },
        "radio": {"air_rate_bps": air_bps, "baud": baud, "range_m": round(log_uniform(rng, least_m, most_m))},
        "wind": {"speed_mps": round(rng.uniform(0, 9), 1), "from_deg": rng.randrange(360), "std_mps": 0.5},
        "buoys": [
            {
                "id": number,
                "east_m": round(distance_m * math.cos(angle)),
                "north_m": round(distance_m * math.sin(angle)),
                "data_mbit": round(log_uniform(rng, 1e3, most_bytes)) * 8e-6,
            }
            for number, (distance_m, angle) in enumerate(places, start=1)
        ],
    }


def random_job(seed: int, **size: Any) -> Job:
    return parse_scenario(as_file(random_scenario(seed, **size)), Path(f"random-{seed}.toml"))


def _true_buoy(rng: random.Random, buoy: TrueBuoy, range_m: float) -> TrueBuoy:
    """Most swing on their moorings; one in ten has dragged; one in seven drifts, and has a receiver."""
    fate = rng.random()
    drifts, dragged = fate < 1 / 7, fate > 0.9
    east_m, north_m = _toward(
        rng, range_m * (rng.uniform(0.5, 1.2) if dragged else rng.uniform(0, 0.5 if drifts else 0.2))
    )
    return dataclasses.replace(
        buoy,
        east_m=round(buoy.east_m + east_m),
        north_m=round(buoy.north_m + north_m),
        data_mbit=round(buoy.data_bytes * log_uniform(rng, 1 / 3, 3)) * 8e-6,
        drift_mps=_toward(rng, rng.uniform(0.1, 0.6)) if drifts else (0.0, 0.0),
        gps=drifts,
    )


def random_world(job: Job, seed: int) -> World:
    """Wind up to 3 m/s and 45 degrees off; range 0.7 to 1.2 times; each backlog a third to three times."""
    rng, believed = random.Random(f"world/{seed}"), World.of(job)
    modem, wind = believed.modem, job.wind
    speed_mps, from_deg = abs(wind.speed_mps + rng.uniform(-3, 3)), (wind.from_deg + rng.uniform(-45, 45)) % 360
    if modem:
        range_m = round(modem.range_m * rng.uniform(0.7, 1.2))
        modem = dataclasses.replace(modem, range_m=range_m, loss=round(rng.uniform(0, 0.05), 3))
    return dataclasses.replace(
        believed,
        wind=replace(wind, speed_mps=round(speed_mps, 1), from_deg=round(from_deg)),
        modem=modem,
        buoys=tuple(_true_buoy(rng, buoy, believed.modem.range_m if believed.modem else 50) for buoy in believed.buoys),
    )


def knowing(job: Job, world: World) -> Job:
    """The job of an operator who knew the truth."""
    radio = job.radio
    if radio.modem and world.modem:
        radio = replace(radio, modem=replace(radio.modem, range_m=world.modem.range_m))
    buoys = tuple(
        replace(buoy, east_m=true.east_m, north_m=true.north_m, data_mbit=true.data_mbit, drift_mps=true.drift_mps)
        for buoy, true in zip(job.buoys, world.buoys, strict=True)
    )
    return replace(job, wind=world.wind, radio=radio, buoys=buoys)


def _stated(record: Any) -> dict[str, Any]:
    return {key: value for key, value in dataclasses.asdict(record).items() if value is not None}


def world_text(world: World) -> str:
    table: dict[str, Any] = {
        "model": world.model,
        "home_mps": world.home_mps,
        "rally_m": world.rally_m,
        "parameters": dict(world.parameters),
        "wind": {"speed_mps": world.wind.speed_mps, "from_deg": world.wind.from_deg, "std_mps": world.wind.std_mps},
        "buoys": [_stated(buoy) for buoy in world.buoys],
        "fronts": [_stated(front) for front in world.fronts],
        "hills": [_stated(hill) for hill in world.hills],
    }
    if world.forecast:
        table["forecast"] = _stated(world.forecast)
    if world.modem:
        table["modem"] = dataclasses.asdict(world.modem) | {"baud": round(world.modem.baud)}
    return as_file(table)


def buoyhawk(*words: object) -> dict[str, Any]:
    """The command's JSON, which has `error` if it gave no result."""
    line = [sys.executable, "-m", "buoyhawk", *map(str, words), "--json"]
    run = subprocess.run(line, capture_output=True, text=True, check=False)
    return dict(json.loads(run.stdout)) if run.stdout.startswith("{") else {"error": run.stderr[-500:]}


def seeded_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--at-once", type=int, default=os.cpu_count() or 1, metavar="N")
    return parser


def in_parallel(work: Callable[[Any], T], inputs: Iterable[Any], at_once: int) -> Iterator[T]:
    if at_once == 1:
        yield from map(work, inputs)
        return
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(at_once, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(work, inputs)
