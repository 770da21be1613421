"""The figures in docs/tours.md: close-enough tours, an operator's jobs beside the peer, and splits.

python -m benchmarks.tours [cetsp] [jobs] [split] [--seeds N]
"""

import argparse
import json
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.planner import SCENARIOS, TOOLS, Ran, run
from benchmarks.tables import table
from mission_core.formats.mission_file import read_mission
from mission_core.mission.waypoints import flight_plan
from planner_offline.checks import battery

Row = tuple[object, ...]
SECTIONS = ("cetsp", "jobs", "split")
MODEM = "air_rate_bps = 64000, range_m = 1500, baud = 57600"
SHANNON = "bandwidth_hz = 1e6, snr_at_1m_db = 70"
SCENARIO = """origin = {{lat = 63.7, lon = 8.6}}
route = {{start_m = [0, 0]}}
flight = {{altitude_m = 100}}
wind = {{speed_mps = 8, from_deg = 240, std_mps = 0.5}}
radio = {{{radio}}}
[airframe]
w1 = 0.004
w2 = 1920.0
mass_kg = 2.0
airspeed_min_mps = 14
airspeed_max_mps = 26
bank_max_deg = 45
along_track_accel_max_mps2 = 0.6
{airframe}
"""


class Bench:
    def __init__(self, folder: Path, seeds: int) -> None:
        self.folder = folder
        self.seeds = seeds
        self.missed = list[str]()

    def hold(self, holds: bool, otherwise: str) -> None:
        self.missed += [] if holds else [otherwise]

    def scenario(
        self,
        count: int,
        out_m: float,
        mbit: tuple[float, float],
        airframe: str = "",
        *,
        radio: str = MODEM,
        seed: int = 0,
    ) -> Path:
        """Buoys spread evenly over a half disc, with volumes spread evenly in their logarithm."""
        rng, path = np.random.default_rng(seed), self.folder / "job.toml"
        places = out_m * np.sqrt(rng.uniform(0.02, 1, count)) * np.exp(1j * rng.uniform(0, math.pi, count))
        rows = zip(places, np.exp(rng.uniform(*np.log(mbit), count)), rng.integers(1, 4, count), strict=True)
        buoys = (
            f"[[buoys]]\nid = {k}\neast_m = {at.real:.0f}\nnorth_m = {at.imag:.0f}\n"
            f"data_mbit = {data:.4f}\npriority = {weight}\n"
            for k, (at, data, weight) in enumerate(rows)
        )
        path.write_text(SCENARIO.format(radio=radio, airframe=airframe) + "".join(buoys))
        return path

    def plan(self, scenario: Path, *flags: str) -> tuple[dict[str, Any], Ran]:
        for old in self.folder.glob("*.bhm"):
            old.unlink()
        ran = run("-m", "buoyhawk", "plan", scenario, "-o", self.folder / "job.bhm", "--json", *flags)
        if ran.code:
            sys.exit(f"plan failed: {ran.output}")
        return json.loads(ran.output), ran

    def cetsp(self) -> Iterator[Row]:
        buoyhawk = Path(sys.executable).with_name("buoyhawk")
        runs = [run(TOOLS / "cetsp.py", buoyhawk, seed).output.splitlines() for seed in range(self.seeds)]
        for lines in zip(*runs, strict=True):
            found = [json.loads(line) for line in lines]
            ratio, missed, seconds = (
                max(each.get(key, math.inf) for each in found) for key in ("ratio", "missed", "seconds")
            )
            self.hold(ratio <= 1.02 and not missed and seconds < 60, f"close-enough tour {found[0]['name']}")
            yield found[0]["name"], found[0].get("buoys"), missed, ratio, seconds

    def jobs(self) -> Iterator[Row]:
        peer_s = math.nan
        if (TOOLS / "peer.py").is_file():
            peer = run(TOOLS / "peer.py", SCENARIOS / "orbit_wind10.toml", self.folder / "peer.csv")
            peer_s = peer.cpu_s
            yield "the peer, on `orbit_wind10`", "", "", "", f"{peer.wall_s:.1f}", f"{peer_s:.1f}"
        for count, out_m, mbit, times in (
            (6, 5e3, (0.08, 0.08), 1.5),
            (6, 5e3, (1, 12), 1.5),
            (20, 9e3, (1, 12), 6),
            (50, 15e3, (1, 12), 6),
        ):
            fields, ran = self.plan(self.scenario(count, out_m, mbit))
            name = f"{count} buoys to {out_m / 1e3:g} km, up to {mbit[1] / 8:g} MB"
            self.hold(not ran.cpu_s > times * peer_s, f"the time for {name}")
            yield (
                name,
                fields["energy_kj"],
                f"{fields['gap_percent']}%",
                f"{fields['saving_percent']}%",
                f"{ran.wall_s:.1f}",
                f"{ran.cpu_s:.1f}",
            )

    def split(self) -> Iterator[Row]:
        board = "battery_wh = 220\nmission_items = 308"
        for count, out_m, mbit, airframe, radio, flag in (
            (20, 9e3, (1, 12), "battery_wh = 80", MODEM, "--split"),
            (20, 9e3, (1, 12), "battery_wh = 80", MODEM, "--one-sortie"),
            (500, 20e3, (0.1, 12), board, MODEM, "--split"),
            (500, 20e3, (0.1, 12), board, MODEM, "--one-sortie"),
            (12, 3e3, (50, 300), "battery_wh = 20", SHANNON, "--split"),
        ):
            _, ran = self.plan(self.scenario(count, out_m, mbit, airframe, radio=radio), flag)
            sorties = [read_mission(path) for path in self.folder.glob("*.bhm")]
            served = {b.id for each in sorties for b in each.job.buoys if b.id not in each.pricing.left_out}
            used = [battery.needed_j(each) / (battery.usable_j(each.job) or math.nan) for each in sorties]
            items = max(len(flight_plan(each).items) for each in sorties)
            name = f"{count} buoys, {'modem' if radio == MODEM else 'Shannon'}, `{flag}`"
            self.hold(max(used) <= 1 and (flag != "--split" or len(served) == count), f"the sorties for {name}")
            self.hold(ran.cpu_s < 120 and ran.memory_mb < 1000, f"the time or memory for {name}")
            yield (
                name,
                len(sorties),
                len(served),
                f"{np.mean(used):.0%}",
                items,
                f"{ran.wall_s:.1f}",
                f"{ran.cpu_s:.1f}",
                f"{ran.memory_mb:.0f}",
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--seeds", type=int, default=1, help="of the close-enough tours")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no section is called {unknown.pop()}")
    headers = {
        "cetsp": "instance | buoys | missed | worst length over the best published | longest s",
        "jobs": "job | kJ | above the bound | saving on loiter | s | processor s",
        "split": "job | sorties | buoys served | battery used | most items | s | processor s | MB",
    }
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), args.seeds)
        for section in args.sections or SECTIONS:
            if section == "cetsp" and not (TOOLS / "cetsp.py").is_file():
                print(f"\nclose-enough tours are skipped: there is no {TOOLS / 'cetsp.py'}")
            else:
                table(headers[section], getattr(bench, section)())
    sys.exit("\n".join(f"missed: {each}" for each in bench.missed) or 0)


if __name__ == "__main__":
    main()
