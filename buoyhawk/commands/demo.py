"""`buoyhawk demo`."""

import json
import shlex
import subprocess
import sys
from importlib import resources
from pathlib import Path
from typing import Any

import click

from buoyhawk.bench_options import require_bench
from buoyhawk.demo.folder import FLIGHT, MISSION, REPORT, SCENARIO, WORLD, demo_folder
from buoyhawk.options import PATH, emit, json_option, progress
from mission_core.errors import BadInput, FellShort
from mission_core.formats.atomic import write_atomically


def _announce(*words: object) -> None:
    progress(click.style(f"\n$ buoyhawk {shlex.join(map(str, words))}", bold=True))


def _run(*words: object) -> dict[str, Any]:
    """Run a command as the user would, showing it, and return its JSON."""
    _announce(*words)
    line = [sys.executable, "-P", "-m", "buoyhawk", *map(str, words), "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            output, _ = process.communicate()
        except KeyboardInterrupt:
            try:
                process.wait(5)  # Ctrl-C reached it too, and a second signal would cut its clean-up short
            except subprocess.TimeoutExpired:
                process.terminate()
                process.wait()
            raise
    fields: dict[str, Any] = json.loads(output) if output.startswith("{") else {"error": "no result"}
    if "error" in fields:
        raise (BadInput if process.returncode == 2 else FellShort)(f"the demo stopped at `{words[0]}`")
    return fields


@click.command()
@click.option("--out", metavar="DIR", type=PATH, default="buoyhawk-demo", show_default=True, help="Where to write.")
@click.option("--watch", is_flag=True, help="Fly slowly, and say how to open the live page and give commands.")
@json_option
def command(out: Path, watch: bool, as_json: bool) -> None:
    """Plan an example, fly it on the bench and write a report.

    The wind, a buoy's place and a backlog turn out other than planned. It needs Linux, but no aircraft and no radio.
    A second run replaces the first one's files; if you have changed or added to them, it writes to DIR/run-2.

    \b
    Examples:
      buoyhawk demo
      buoyhawk demo --watch
      buoyhawk demo --out first-flight
    """
    require_bench("demo", "casadi", "jinja2")
    from buoyhawk.report.page import write_report
    from buoyhawk.report.quantities import buoy_label, clock, size

    with demo_folder(out.absolute() if str(out).startswith("-") else out) as folder:
        scenario, mission, flight, report = (folder / name for name in (SCENARIO, MISSION, FLIGHT, REPORT))
        for name in (SCENARIO, WORLD):
            write_atomically(folder / name, resources.files("buoyhawk.demo").joinpath(name).read_bytes())
        planned = _run("plan", scenario, "-o", mission)
        progress(f"planned {planned['energy_kj']:.1f} kJ over {clock(planned['duration_s'])}")
        flown = _run("hil", mission, "--world", folder / WORLD, "--out", flight, *["--watch"] * watch)
        _announce("report", flight, "-o", report)
        findings = write_report(flight, report).findings

    lines = ["", f"{findings.headline}: {findings.detail}"]
    for row in findings.rows:
        lines.append(f"  {buoy_label(row.buoy):<24}{size(row.got_bytes):>9}  in {flight / 'store' / str(row.buoy.id)}")
    lines += [*findings.alarms, f"Report: {report}", f"Open it in a browser: {report.resolve().as_uri()}"]
    lines.append(f"Play the flight on the live page: buoyhawk watch {shlex.quote(str(flight))}")
    lines += ["Watch one as it flies, and command it: buoyhawk demo --watch"] * (not watch)
    emit(
        as_json,
        {"out": str(folder), "report": str(report), "complete": flown["complete"], "plan": planned, "flight": flown},
        "\n".join(lines),
    )
    if not flown["complete"]:
        sys.exit(1)
