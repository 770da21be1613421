"""`buoyhawk export`."""

import pkgutil
from pathlib import Path

import click

from buoyhawk.options import PATH, emit, json_option, progress, refuse_to_clobber
from mission_core.errors import BadInput
from mission_core.formats.atomic import write_atomically

_WRITERS = {
    "track": "track:track_file",
    "waypoints": "ground_station:waypoints_file",
    "fence": "ground_station:fence_file",
    "plan": "ground_station:plan_file",
    "kml": "kml:kml_file",
    "geojson": "geojson:geojson_file",
}
_FORMAT_OF_SUFFIX = {".csv": "track", **{f".{name}": name for name in _WRITERS}}


@click.command()
@click.argument("mission_path", metavar="M.bhm", type=PATH)
@click.option(
    "--format",
    "form",
    type=click.Choice(list(_WRITERS), case_sensitive=False),
    help="What to write; by default, what the output's extension names.",
)
@click.option("-o", "--output", metavar="FILE", type=PATH, required=True, help="The file to write.")
@json_option
def command(mission_path: Path, form: str | None, output: Path, as_json: bool) -> None:
    """Convert a mission for a ground station, a map or an audit.

    \b
    track      CSV of position, air velocity and radio shares, with every lap written out
    waypoints  the items that `upload` sends, for Mission Planner and MAVProxy
    fence      the fence and keep-outs, for the same
    plan       items and fence together, for QGroundControl
    kml        path, buoys, fence and area, for Google Earth
    geojson    the same, for a GIS

    \b
    Examples:
      buoyhawk export mission.bhm --format track -o track.csv
      buoyhawk export mission.bhm -o mission.plan
    """
    from mission_core.formats.mission_file import read_mission

    form = form or _FORMAT_OF_SUFFIX.get(output.suffix.lower())
    if form is None:
        raise BadInput(f"{output}: its extension names no format; give --format {'|'.join(_WRITERS)}")
    mission = read_mission(mission_path)
    refuse_to_clobber(output, mission_path)
    if output.suffix.lower() == ".bhm":
        raise BadInput(f"{output}: that names a mission file, which an export must not replace; choose another name")
    data = pkgutil.resolve_name(f"planner_offline.exports.{_WRITERS[form]}")(mission)
    write_atomically(output, data)
    if form == "waypoints" and mission.job.fence:
        progress("a waypoint file cannot hold the fence: export it with --format fence, or both with --format plan")
    if as_json:
        emit(as_json, {"output": str(output), "format": form, "bytes": len(data)}, "")
    else:
        progress(f"wrote {output}")  # standard output stays clean for `-o /dev/stdout`
