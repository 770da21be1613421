"""`buoyhawk brief`."""

from datetime import UTC, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import click

from buoyhawk.options import PATH, Finite, emit, json_option, progress, refuse_to_clobber
from mission_core.errors import BadInput
from mission_core.formats.atomic import write_atomically

_MOST_SORTIES = 100


def _zone(ctx: click.Context, param: click.Parameter, name: str | None) -> tzinfo:
    try:
        return ZoneInfo(name) if name else UTC
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise click.BadParameter(f"this computer knows no zone {name!r}; give one such as Europe/Oslo") from None


@click.command()
@click.argument("mission_paths", metavar="M.bhm...", type=PATH, nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE.html", type=PATH, required=True, help="The brief to write.")
@click.option("--params", metavar="FILE", type=PATH, help="The autopilot's parameters, for what its failsafes do.")
@click.option(
    "--telemetry-range", type=Finite(1, 1e6), metavar="METRES", help="How far you have seen it work.  [default: 2000]"
)
@click.option("--timezone", "zone", callback=_zone, metavar="NAME", help="Such as Europe/Oslo.  [default: UTC]")
@click.option(
    "--area", "areas", metavar="FILE", type=PATH, multiple=True, help="Also write the areas, as .kml or .geojson."
)
@json_option
def command(
    mission_paths: tuple[Path, ...],
    output: Path,
    params: Path | None,
    telemetry_range: float | None,
    zone: tzinfo,
    areas: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Write a printable flight brief of a day's sorties: one HTML file, which works offline.

    It gives times, wind, heights, distances, where telemetry will be lost, what each failsafe does, and the area that
    reroutes and searches keep to.

    \b
    Examples:
      buoyhawk brief mission.bhm -o brief.html
      buoyhawk brief day-1.bhm day-2.bhm -o brief.html --params plane.param --telemetry-range 3000 --area area.kml
    """
    from buoyhawk.report.brief import Brief
    from buoyhawk.report.failsafes import read_failsafe_settings
    from mission_core.formats.mission_file import read_mission
    from planner_offline.exports.features import day_features
    from planner_offline.exports.geojson import as_geojson
    from planner_offline.exports.kml import as_kml

    writers = {".kml": as_kml, ".geojson": as_geojson}
    if len(mission_paths) > _MOST_SORTIES:
        raise BadInput(f"{len(mission_paths)} missions are given, and a brief takes {_MOST_SORTIES}")
    for path in (output, *areas):
        refuse_to_clobber(path, *mission_paths, params or mission_paths[0])
    missions = list(map(read_mission, mission_paths))
    for path in areas:
        if path.suffix.lower() not in writers or path == output:
            raise BadInput(f"--area {path}: name a file of its own that ends in .kml or .geojson")
        for given, mission in zip(mission_paths, missions, strict=True):
            if not (mission.area or mission.job.fence.keep_in):
                raise BadInput(f"{given} has no area or fence; set area_margin_m under [flight], and plan again")
    brief = Brief.of(missions, telemetry_range, read_failsafe_settings(params) if params else {}, zone)
    brief.write(output)
    for path in areas:
        write_atomically(path, writers[path.suffix.lower()](brief.name, day_features(brief.missions)))
    for warning in brief.warnings:
        progress(f"warning: {warning}")
    fields = {"output": str(output), "areas": list(map(str, areas)), "warnings": brief.warnings}
    emit(as_json, fields | {"sorties": brief.fields()}, f"Wrote {', '.join(map(str, (output, *areas)))}")
