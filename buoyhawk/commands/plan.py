"""`buoyhawk plan`."""

import atexit
import gc
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from buoyhawk.options import PATH, Whole, emit, json_option, progress
from mission_core.errors import BadInput

_OBJECTS_PER_COLLECTION = 50_000
_SPLIT_AHEAD_S = 86400.0  # of the forecast, for the later sorties
_LONGEST_SPAN_S = 7 * 86400.0


def _check_output(path: Path, scenario: Path) -> None:
    """Before any planning, so that a slip in the path costs no time and no other file."""
    from mission_core.formats.mission_file import MAGIC

    if path.is_dir():
        raise BadInput(f"{path} is a folder; name a file to write, such as {path / 'mission.bhm'}")
    if not path.parent.is_dir():
        raise BadInput(f"{path}: the folder {path.parent} does not exist")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise BadInput(f"{path}: Permission denied")
    if path.is_file():
        if path.samefile(scenario):
            raise BadInput(f"{path} is the scenario itself; name another file to write")
        with path.open("rb") as file:
            if path.suffix != ".bhm" and file.read(len(MAGIC)) not in (MAGIC, b""):
                raise BadInput(f"{path} exists and is not a mission file; name another file to write")


@contextmanager
def _progress_bar() -> Iterator[Callable[[str], None]]:
    """A bar on a terminal, which is gone when the work is; plain lines anywhere else."""
    if not sys.stderr.isatty():
        yield progress
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would stop the planner from forking
    with tqdm(total=1.0, bar_format="{bar:20} {elapsed} {desc}", leave=False, dynamic_ncols=True) as bar:

        def show(text: str) -> None:
            bar.n = getattr(text, "done", bar.n)
            bar.set_description_str(text)

        yield show


def _launch_span(*texts: str) -> tuple[datetime, float]:
    from planner_offline.readers.times import parse_time

    try:
        first, last = map(parse_time, texts)
    except ValueError as error:
        raise BadInput(f"--launch-between: {error}") from None
    if not 0 <= (span_s := (last - first).total_seconds()) <= _LONGEST_SPAN_S:
        raise BadInput(f"--launch-between: END must follow START, by at most {_LONGEST_SPAN_S / 86400:g} days")
    return first, span_s


def _sortie_fields(sortie: Any) -> dict[str, Any]:
    return {
        "buoys": [{"id": buoy.id, "data_mbit": buoy.data_mbit} for buoy in sortie.job.buoys],
        "energy_kj": round(sortie.energy_j / 1e3, 3),
        "duration_s": round(sortie.duration_s, 2),
    }


@click.command()
@click.argument("scenario", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="The mission file to write.")
@click.option(
    "--method",
    type=click.Choice(["best", "sca", "csp", "benchmark", "loiter"]),
    default="best",
    show_default=True,
    help="best: the least energy found. sca, csp, benchmark: the paper's. loiter: a tour with a circle at each buoy.",
)
@click.option("--pattern", type=click.Choice(["circle", "eight"]), help="Start closed laps from this shape only.")
@click.option("--laps", type=Whole(1, 30000), metavar="M", help="Fly exactly this many closed laps.")
@click.option(
    "--split",
    is_flag=True,
    help="If the job does not fit the battery or the autopilot, write several sorties: NAME-1.bhm, NAME-2.bhm, ...",
)
@click.option(
    "--one-sortie",
    is_flag=True,
    help="If the job does not fit, write the one sortie that brings home the most by the buoys' priority.",
)
@click.option(
    "--launch-between",
    nargs=2,
    metavar="START END",
    help="Choose the launch time that takes the least energy, and show the others. Times are UTC.",
)
@json_option
def command(
    scenario: Path,
    output: Path,
    method: str,
    pattern: str | None,
    laps: int | None,
    split: bool,
    one_sortie: bool,
    launch_between: tuple[str, str] | None,
    as_json: bool,
) -> None:
    """Plan a scenario into a mission file.

    The plan is integrated again and checked against every limit before it is written.

    \b
    Examples:
      buoyhawk plan scenario.toml -o mission.bhm
      buoyhawk plan scenario.toml -o mission.bhm --split
      buoyhawk plan scenario.toml -o mission.bhm --one-sortie
      buoyhawk plan scenario.toml -o mission.bhm --launch-between 2027-06-12T06:00 2027-06-13T18:00
      buoyhawk plan scenario.toml -o paper.bhm --method sca --pattern eight --laps 15
    """
    if split and one_sortie:
        raise BadInput("--split collects everything in several sorties, and --one-sortie the most in one; give one")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the solves are small, and each core runs one of its own
    # Collecting among the solvers' modules, as they load and again at exit, would take a fifth of a small plan's time.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    from mission_core.formats.mission_file import write_mission
    from planner_offline.scenario.read import read_scenario_at
    from planner_offline.scenario.weather import Launch

    first, span_s = _launch_span(*launch_between) if launch_between else (None, 0.0)
    ahead_s = _SPLIT_AHEAD_S if split else 0.0
    job = read_scenario_at(scenario, Launch(first, span_s, ahead_s))
    _check_output(output, scenario)

    from planner_offline.launch_options import as_fields, choose_launch, plotted
    from planner_offline.plan import OverBattery, plan, plan_most, plan_sorties
    from planner_offline.summary import described, summary

    try:
        with _progress_bar() as show:
            options: dict[str, Any] = {"pattern": pattern, "laps": laps, "progress": show}
            one = plan_most if one_sortie else plan

            def planned(job: Any) -> list[Any]:
                return plan_sorties(job, method, **options) if split else [one(job, method, **options)]

            def planned_at(launch_s: float) -> list[Any]:
                return planned(read_scenario_at(scenario, Launch(datetime.fromtimestamp(launch_s, UTC), 0.0, ahead_s)))

            if first:
                missions, launches = choose_launch(job, span_s, planned_at, show, whole=not (split or one_sortie))
            else:
                missions, launches = planned(job), []
    except BadInput as error:
        raise BadInput(f"{scenario}: {error}") from None
    except OverBattery as error:
        if not as_json:
            raise
        progress(f"buoyhawk: {error}")
        short_wh = round((error.needed_j - error.usable_j) / 3600, 3)
        sorties = [_sortie_fields(sortie) for sortie in error.sorties]
        click.echo(json.dumps({"error": str(error), "battery_short_wh": short_wh, "sorties": sorties}))
        sys.exit(1)

    paths = [output]
    if len(missions) > 1:
        paths = [output.with_stem(f"{output.stem}-{number}") for number in range(1, len(missions) + 1)]
        for path in paths:
            _check_output(path, scenario)
    parts = [{**summary(mission), "file": str(path)} for mission, path in zip(missions, paths, strict=True)]
    for mission, path in zip(missions, paths, strict=True):
        write_mission(mission, path)
    for warning in (warning for part in parts for warning in part["warnings"] if as_json):
        progress(f"warning: {warning}")
    totals = {name: round(sum(part[name] for part in parts), 3) for name in ("energy_kj", "duration_s")}
    text = "\n".join(f"{described(part)}\nwrote {part['file']}" for part in parts)
    fields = {**totals, "launch_time": parts[0]["launch_time"], "sorties": parts} if split else parts[0]
    if launches:
        fields["launch_options"] = as_fields(launches)
        text = f"{plotted(launches, missions[0].job.launch_s)}\n{text}"
    emit(as_json, fields, text)
