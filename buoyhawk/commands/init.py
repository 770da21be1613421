"""`buoyhawk init`."""

import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from buoyhawk.list_options import WIND_UNITS, list_options
from buoyhawk.options import PATH, Finite, Whole, emit, json_option, progress, refuse_to_clobber
from mission_core.errors import BadInput
from mission_core.formats.atomic import write_atomically

if TYPE_CHECKING:
    from mission_core.mission.mission import Job

_KINDS = ("buoys", "wind", "params", "fence", "mission", "terrain")
_MOST_LISTED = 400
_TERRAIN = re.compile(r"\.(hgt|hgt\.zip|tiff?)$|hgt.*\.zip$", re.IGNORECASE)


class _EachOnce(logging.Handler):
    """A file is read more than once here: to tell its kind, to describe it, and to check the result."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._said:
            self._said.add(text)
            progress(text)


def _parsed(flag: str, parse: Callable[[str], Any], text: str | None) -> Any:
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise BadInput(f"{flag}: {error}") from None


def _assign(files: Sequence[Path], options: dict[str, Any]) -> None:
    """Each file takes its likeliest free role. Then one that can fill a second, still empty, takes that too."""
    from mission_core.formats.flight_log import LOGS_FOLDER
    from planner_offline.readers.fences import read_fence
    from planner_offline.readers.kinds import file_kinds

    def kinds_of(path: Path) -> list[str]:
        if (path / LOGS_FOLDER).is_dir():
            return ["store"]
        is_terrain = any(map(_TERRAIN.search, (each.name for each in (path.iterdir() if path.is_dir() else [path]))))
        return ["terrain"] if is_terrain else file_kinds(path)

    kinds = {path: kinds_of(path) for path in files}
    fences = [path for path in kinds if kinds[path] == ["fence"]]
    for path in reversed(fences if len(fences) + bool(options["fence"]) > 1 else []):
        if not any(zone.keep_in for zone in read_fence(path).zones):  # any number of these may be given
            options["keep_outs"] = (path, *options["keep_outs"])
            progress(f"{path}: keep-outs")
            del kinds[path]
    for path in sorted(kinds, key=lambda path: len(kinds[path])):
        if not (free := next((kind for kind in kinds[path] if not options[kind]), None)):
            kind = kinds[path][0]
            raise BadInput(f"{path} and {options[kind]} are both for --{kind}; give one, or name each by its flag")
        options[free] = path
    for path, possible in kinds.items():
        options |= {kind: path for kind in possible if not options[kind]}
        progress(f"{path}: {' and '.join(kind for kind in possible if options[kind] == path)}")


def _zones(options: dict[str, Any], job: "Job | None") -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Those that the flight keeps to, and the published ones near it that it is clearly outside."""
    from planner_offline.readers.fences import read_fence
    from planner_offline.scenario.airspace import FAR, Envelope

    envelope = job and Envelope(job, bool(options["terrain"]) or options["elevation_m"] is not None)
    sources = [(options["fence"], False)] * bool(options["fence"]) + [(path, True) for path in options["keep_outs"]]
    kept, outside = [], []
    for path, all_out in sources:
        for zone in read_fence(path, all_out).zones:
            name, why = f"{path.name}, {zone.place}", envelope.why_outside(zone) if envelope else ""
            if why in ("", FAR):
                kept.append({"name": name, "keep_in": zone.keep_in, "in_reach": not why})
            else:
                outside.append({"name": name, "why": why})
    return kept, outside


def _zone_lines(zones: list[dict[str, Any]], outside: list[dict[str, Any]]) -> list[str]:
    from planner_offline.readers.text import listed

    lines = [
        f"  {'keep in: ' if zone['keep_in'] else 'keep out:'} {zone['name']}" for zone in zones if zone["in_reach"]
    ]
    lines += [f"  clear of: {zone['name']}" for zone in outside]
    far = [zone["name"] for zone in zones if not zone["in_reach"]]
    lines += [f"  keep out, beyond reach: {listed(far, '; ', 3)}"] * bool(far)
    return [listed(lines, most=_MOST_LISTED)] if lines else []


@click.command()
@click.argument("files", metavar="[FILE]...", nargs=-1, type=PATH)
@click.option("-o", "--output", type=PATH, default="scenario.toml", show_default=True, help="The scenario to write.")
@click.option("--buoys", type=PATH, help="A buoy list.")
@click.option("--wind", type=PATH, help="A forecast, a station's file or a .tlog.")
@click.option("--unit", "wind_unit", type=click.Choice(WIND_UNITS), help="Of a wind file that does not state one.")
@click.option("--params", "--airframe", type=PATH, help="An ArduPlane parameter file.")
@click.option(
    "--fence", type=PATH, help="A .plan, .fen, .poly, .waypoints, GeoJSON or KML fence, or published airspace."
)
@click.option(
    "--keep-out", "keep_outs", multiple=True, type=PATH, help="A fence file whose every zone is to be avoided."
)
@click.option("--store", type=PATH, help="Where the store comes ashore; each plan then learns from its flights.")
@click.option("--mission", type=PATH, help="A .waypoints or .plan whose take-off and landing to keep.")
@click.option("--terrain", type=PATH, help="A file or folder of SRTM tiles or GeoTIFF.")
@click.option("--only", multiple=True, metavar="NAME,...", help="Take these buoys, by name or id.")
@click.option("--nearest", type=Whole(1), metavar="N", help="Take the N buoys nearest the launch point.")
@click.option("--launch", metavar="LAT,LON", help="The launch point, where the flight begins and ends.")
@click.option("--elevation", "elevation_m", type=Finite(-500, 9000), metavar="M", help="Its height above the sea.")
@click.option("--data", metavar="VOLUME", help='For each buoy that the list gives none: "200 kB", "5 Mbit".')
@click.option("--start", metavar="TIME", help="The time of the flight: 2026-06-12T14:00 (UTC).")
@click.option("--altitude", "altitude_m", type=Finite(1, 2e4), default=100.0, metavar="M", help="[default: 100]")
@click.option("--battery-wh", type=Finite(0.01, 1e9), metavar="WH", help="A full charge: volts times amp-hours.")
@click.option("--cruise-power", "cruise_power_w", type=Finite(0.01, 1e7), metavar="W", help="Drawn in level cruise.")
@click.option(
    "--cruise-speed", "cruise_speed_mps", type=Finite(2, 200), metavar="M/S", help="[default: the parameters']"
)
@click.option(
    "--hover-power", "hover_power_w", type=Finite(0.01, 1e7), metavar="W", help="A quadplane's, in the hover."
)
@click.option("--mass", "mass_kg", type=Finite(0.01, 1e5), metavar="KG", help="[default: guessed from the cruise]")
@click.option("--radio-rate", "air_rate_bps", type=Finite(1, 1e12), metavar="BIT/S", help="The modem's air data rate.")
@click.option("--radio-range", "range_m", type=Finite(1, 1e6), metavar="M", help="The furthest that it works.")
@click.option("--radio-baud", "baud", type=Whole(50, 10**8), metavar="N", help="Its serial port's speed.")
@list_options
@click.option("--force", is_flag=True, help="Replace the scenario if it exists.")
@json_option
def command(files: tuple[Path, ...], output: Path, force: bool, as_json: bool, **options: Any) -> None:
    """Write a commented scenario from the files you have.

    Give any of a buoy list, a wind file, a parameter file, a fence, terrain and a mission, in any order: their content
    tells them apart. What neither they nor a flag says is written as a placeholder marked EDIT.

    \b
    Examples:
      buoyhawk init marks.csv 44013.txt plane.parm
      buoyhawk init marks.csv forecast.json plane.parm fence.plan -o bay.toml \\
          --launch 37.806,-122.445 --nearest 12 --data "200 kB" --battery-wh 150 \\
          --cruise-power 90 --radio-rate 64000 --radio-range 2000 --radio-baud 57600
    """
    from planner_offline.readers.angles import parse_position
    from planner_offline.readers.times import parse_time
    from planner_offline.readers.volumes import parse_volume
    from planner_offline.scenario.read import parse_scenario, placeholders
    from planner_offline.scenario.template import Given, scenario_text

    refuse_to_clobber(output, *files, *(options[kind] for kind in _KINDS if options[kind]), *options["keep_outs"])
    if output.is_file() and not force:
        raise BadInput(f"{output}: already exists; name another with -o, or replace it with --force")
    if scenario := next((path for path in files if path.suffix == ".toml"), None):
        raise BadInput(f"{scenario}: is not an input; to write it, give -o {scenario}")
    logging.getLogger("planner_offline").addHandler(_EachOnce())
    _assign(files, options)
    options["launch"] = _parsed("--launch", lambda text: parse_position(text, "latitude"), options["launch"])
    options["data_mbit"] = _parsed("--data", parse_volume, options.pop("data"))
    options["start"] = _parsed("--start", parse_time, options["start"])
    text = scenario_text(Given(**options), output)
    job = problem = None
    try:
        job = parse_scenario(text, output)
    except BadInput as error:
        problem = str(error)
    zones, outside = _zones(options, job)
    write_atomically(output, text.encode())
    edits, count = placeholders(text), text.count("\n[[buoys]]\n")
    lines = [f"Wrote {output}, with {count} buoy{'s' * (count != 1)}."]
    lines += _zone_lines(zones, outside)
    lines += [f"Placeholders to edit, each marked EDIT: {', '.join(edits)}"] * bool(edits)
    lines.append(f"To mend before planning: {problem}" if problem else f"Next: buoyhawk plan {output} -o mission.bhm")
    fields = {"scenario": str(output), "buoys": count, "zones": zones, "placeholders": edits, "problem": problem}
    emit(as_json, fields | {"zones_outside": outside}, "\n".join(lines))
