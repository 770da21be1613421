"""The planner's figures in docs/planner.md: energy and time beside multi-start IPOPT, and how both grow with the job.

python -m benchmarks.planner [table] [size] [varied] [solvers] [--only NAME...] [--peer PEER.py] [--audit AUDIT.py]
"""

import argparse
import contextlib
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.planner_solvers import solver_rows
from benchmarks.tables import table

ROOT = Path(__file__).parent.parent
SCENARIOS = ROOT / "examples" / "scenarios"
TOOLS = ROOT.parent / "shared" / "tools"
KINDS = ("chain_600_head", "orbit_wind10", "three_far", "five_spread", "small_uneven", "sortie_12")
ENERGY_TARGET, TIME_TARGET = 1.003, 0.25

Scenario = dict[str, Any]


@dataclass(frozen=True)
class Ran:
    output: str
    code: int
    wall_s: float
    cpu_s: float  # of the process and its workers
    memory_mb: float  # the peak, summed over the process and its workers


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def run(*command: object) -> Ran:
    began = time.perf_counter()
    began_cpu_s = _children_cpu_s()
    peak = 0
    with psutil.Popen([sys.executable, *map(str, command)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as job:
        while True:
            try:
                output = job.communicate(timeout=0.25)[0].decode()
                wall_s, cpu_s = time.perf_counter() - began, _children_cpu_s() - began_cpu_s
                return Ran(output, job.returncode, wall_s, cpu_s, peak / 1e6)
            except subprocess.TimeoutExpired:
                with contextlib.suppress(psutil.Error):
                    peak = max(peak, sum(each.memory_info().rss for each in (job, *job.children())))


def read(name: str) -> Scenario:
    return tomllib.loads((SCENARIOS / f"{name}.toml").read_text())


def as_toml(scenario: Scenario) -> str:
    def keys(table: Scenario) -> str:
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())

    text = keys({"name": scenario["name"]})
    for name, value in scenario.items():
        if isinstance(value, dict):
            text += f"[{name}]\n{keys(value)}"
        elif isinstance(value, list):
            text += "".join(f"[[{name}]]\n{keys(table)}" for table in value)
    return text


def scaled(name: str, factor: float) -> Scenario:
    scenario = read(name)
    for buoy in scenario["buoys"]:
        buoy["data_mbit"] *= factor
    return scenario


def scattered(count: int) -> Scenario:
    """`sortie_50`, with more buoys at the same density and volumes."""
    scenario, rng = read("sortie_50"), np.random.default_rng(count)
    places = rng.uniform((0, -4000), (10000, 4000), (count, 2)) * (count / 50) ** 0.5
    volumes = rng.choice([buoy["data_mbit"] for buoy in scenario["buoys"]], count)
    scenario["buoys"] = [
        {"id": i + 1, "east_m": round(east), "north_m": round(north), "data_mbit": float(mbit)}
        for i, ((east, north), mbit) in enumerate(zip(places, volumes, strict=True))
    ]
    return scenario


def varied(kind: str, seed: int) -> Scenario:
    """A scenario of the same kind that nothing was tuned on: another wind, other places and other volumes."""
    scenario, rng = read(kind), np.random.default_rng([seed, KINDS.index(kind)])
    fixed = "duration_s" in scenario.get("route", {})
    scenario["wind"] |= {"speed_mps": round(rng.uniform(2, 13), 1), "from_deg": round(rng.uniform(0, 360))}
    factor = 1 if fixed else rng.uniform(0.5, 2.5 if len(scenario["buoys"]) == 1 else 1.3)
    for buoy in scenario["buoys"]:
        buoy["east_m"] += round(rng.normal(0, 60 if fixed else 120))
        buoy["north_m"] += round(rng.normal(0, 60 if fixed else 120))
        buoy["data_mbit"] = round(buoy["data_mbit"] * factor * rng.uniform(0.7, 1.1 if fixed else 1.3), 1)
    return scenario


class Bench:
    def __init__(self, folder: Path, peer: Path, audit: Path) -> None:
        self.peer = peer
        self.audit = audit
        self.missed = []
        self.scenario, self.mission, self.track = (folder / name for name in ("s.toml", "m.bhm", "track.csv"))

    def _audited(self) -> dict[str, Any] | None:
        return json.loads(run(self.audit, self.scenario, self.track).output) if self.audit.is_file() else None

    def ours(self, scenario: Scenario) -> tuple[dict[str, Any], Ran]:
        """The plan's summary, with the audit's energy and verdict where there is an audit."""
        self.scenario.write_text(as_toml(scenario))
        ran = run("-m", "buoyhawk", "plan", self.scenario, "-o", self.mission, "--json")
        fields = {"audit": "not run", **json.loads(ran.output)}
        if ran.code == 0:
            run("-m", "buoyhawk", "export", self.mission, "--format", "track", "-o", self.track)
            if audit := self._audited():
                fields |= {"energy_kj": audit["energy_kj"], "audit": "; ".join(audit["faults"]) or "pass"}
        return fields, ran

    def peers(self, name: str) -> tuple[float | None, Ran | None]:
        """The peer's energy, if its track passes the audit, and its run, on the scenario last planned."""
        if not self.peer.is_file():
            return None, None
        ran = run(self.peer, self.scenario, self.track, 12 if name.startswith("sortie") else 40)
        audit = self._audited() if ran.code == 0 else None
        sound = ran.code == 0 and not (audit and audit["faults"])
        return (audit["energy_kj"] if audit else float(ran.output.split()[0])) if sound else None, ran

    def compare(self, cases: list[tuple[str, Scenario, float | None]]) -> Iterator[tuple[object, ...]]:
        totals = np.zeros(4)
        for name, scenario, known_kj in cases:
            (fields, ran), (peer_kj, peer) = self.ours(scenario), self.peers(name)
            times = [ran.wall_s, ran.cpu_s, *((peer.wall_s, peer.cpu_s) if peer else (0, 0))]
            totals, reference = totals + times, known_kj or peer_kj
            energy = fields.get("energy_kj", float("nan"))
            ratio = energy / reference if reference else None
            if ran.code or fields["audit"] not in ("pass", "not run") or (ratio and ratio > ENERGY_TARGET):
                self.missed.append(f"{name}: {fields.get('error', fields['audit'])}, {shown(ratio, 4)} of the energy")
            saving = shown(fields.get("saving_percent"), 0, "%")
            yield (
                name,
                shown(energy, 2),
                shown(reference, 2),
                shown(ratio, 4),
                fields["audit"],
                saving,
                *(shown(each or None) for each in times),
            )
        ours_s, _, peers_s, _ = totals
        if peers_s and ours_s > TIME_TARGET * peers_s:
            self.missed.append(f"the time is {ours_s / peers_s:.2f} of the peer's")
        yield "all", "", "", "", "", "", *(shown(each or None) for each in totals)

    def sizes(self, only: list[str]) -> Iterator[tuple[object, ...]]:
        cases = {"500 buoys": scattered(500), "501 buoys": scattered(501)}
        for name in ("sortie_50", "five_spread", "orbit_wind10"):
            cases = {name: read(name), f"{name}, ten times the data": scaled(name, 10), **cases}
        for name, scenario in cases.items():
            if not only or name.split(",")[0].split()[0] in only:
                fields, ran = self.ours(scenario)
                if ran.code:
                    yield name, "refused", "", shown(ran.wall_s), "", "", ""
                    continue
                size_kb, items = self.mission.stat().st_size / 1e3, fields["waypoints"] or "too many"
                yield (
                    name,
                    shown(fields["energy_kj"]),
                    fields["audit"],
                    shown(ran.wall_s),
                    shown(ran.memory_mb, 0),
                    shown(size_kb),
                    items,
                )


def shown(value: float | None, digits: int = 1, unit: str = "") -> str:
    return "-" if value is None else f"{value:.{digits}f}{unit}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "parts", nargs="*", default=["table", "size"], help="table, size, varied, solvers (default: the first two)"
    )
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="run these scenarios alone")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1], help="of the varied scenarios")
    parser.add_argument("--peer", type=Path, default=TOOLS / "peer.py")
    parser.add_argument("--audit", type=Path, default=TOOLS / "audit.py")
    args = parser.parse_args()
    if unknown := set(args.parts) - {"table", "size", "varied", "solvers"}:
        parser.error(f"no part is called {unknown.pop()}")
    for option, path in (("peer", args.peer), ("audit", args.audit)):
        if not path.is_file():
            print(f"There is no {option} at {path}, so its columns are empty; name one with --{option}.")
    with (SCENARIOS / "best_known.tsv").open() as file:
        known = {row["scenario"]: float(row["energy_kj"]) for row in csv.DictReader(file, delimiter="\t")}
    header = "scenario | kJ | {} kJ | ratio | audit | saving on loiter | `plan` s | its CPU s | peer s | its CPU s"
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), args.peer, args.audit)
        if "table" in args.parts:
            names = [name for name in known if name in (args.only or known)]
            table(header.format("best known"), bench.compare([(name, read(name), known[name]) for name in names]))
        if "size" in args.parts:
            table("job | kJ | audit | `plan` s | memory MB | file kB | waypoints", bench.sizes(args.only))
        if "varied" in args.parts:
            kinds = [kind for kind in KINDS if kind in (args.only or KINDS)]
            cases = [(f"{kind}, seed {seed}", varied(kind, seed), None) for kind in kinds for seed in args.seeds]
            table(header.format("peer"), bench.compare(cases))
    if "solvers" in args.parts:
        table("scenario | intervals | solver | solved | best kJ | CPU ms to build | CPU ms a solve", solver_rows())
    for miss in bench.missed:
        print(f"Missed: {miss}")
    sys.exit(bool(bench.missed))


if __name__ == "__main__":
    main()
