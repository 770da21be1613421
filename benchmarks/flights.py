"""`hil_three` on the bench: tracking in both steering modes, and flown energy against the plan and against loitering.

Run from the checkout: python -m benchmarks.flights
It flies ArduPlane too when ARDUPLANE names a SITL binary.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

SCENARIO = Path(__file__).parent.parent / "examples" / "scenarios" / "hil_three.toml"
TARGET_RMS_M = {"auto": 6.0, "guided": 2.5}
TARGET_SPEEDUP = 20.0


def buoyhawk(*words: object) -> dict[str, Any]:
    line = [sys.executable, "-m", "buoyhawk", *map(str, words), "--json"]
    run = subprocess.run(line, capture_output=True, text=True, check=False)
    if run.returncode:
        sys.exit(f"`buoyhawk {words[0]}` failed:\n{run.stderr}{run.stdout}")
    return dict(json.loads(run.stdout))


def main() -> None:
    autopilots = {"built-in": "builtin"}
    if binary := os.environ.get("ARDUPLANE"):
        autopilots["ArduPlane"] = binary
    else:
        print("ARDUPLANE names no SITL binary, so only the built-in autopilot is flown", file=sys.stderr)
    print(
        "| autopilot | steering | cross-track rms, max | planned | flown | loiter, flown | saving | times real time |\n"
        "| --- | --- | --- | --- | --- | --- | --- | --- |"
    )
    misses = []
    with tempfile.TemporaryDirectory() as name:
        missions = [Path(name, f"{method}.bhm") for method in ("best", "loiter")]
        for mission in missions:
            buoyhawk("plan", SCENARIO, "-o", mission, "--method", mission.stem)
        for label, autopilot in autopilots.items():
            for steer, target_m in TARGET_RMS_M.items():
                best, loiter = (
                    buoyhawk(
                        "hil", path, "--out", f"{path}-{label}-{steer}", "--autopilot", autopilot, "--steer", steer
                    )
                    for path in missions
                )
                rms_m, flown_kj, planned_kj = best["cross_track_rms_m"], best["energy_kj"], best["planned_energy_kj"]
                print(
                    f"| {label} | {steer} | {rms_m:.2f}, {best['cross_track_max_m']:.1f} m | {planned_kj:.1f} kJ "
                    f"| {flown_kj:.1f} kJ ({flown_kj / planned_kj - 1:+.0%}) | {loiter['energy_kj']:.1f} kJ "
                    f"| {1 - flown_kj / loiter['energy_kj']:.0%} | {best['speedup']:.0f} |",
                    flush=True,
                )
                if rms_m > target_m:
                    misses.append(f"{label}, {steer}: {rms_m} m rms, against a target of {target_m} m")
                if autopilot == "builtin" and best["speedup"] < TARGET_SPEEDUP:
                    misses.append(f"{label}, {steer}: {best['speedup']} times real time, against {TARGET_SPEEDUP:.0f}")
    for miss in misses:
        print(f"missed: {miss}", file=sys.stderr)


if __name__ == "__main__":
    main()
