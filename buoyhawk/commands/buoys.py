"""`buoyhawk buoys`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from buoyhawk.list_options import list_options
from buoyhawk.options import PATH, emit, json_option

if TYPE_CHECKING:
    from planner_offline.readers.buoy_list import ListedBuoy


def _traits_text(buoy: "ListedBuoy") -> str:
    notes = [f"fix of {buoy.fix_time:%Y-%m-%dT%H:%MZ}"] if buoy.fix_time else []
    if buoy.drift_mps:
        toward_deg = round(math.degrees(math.atan2(*buoy.drift_mps))) % 360
        notes.append(f"drifts {math.hypot(*buoy.drift_mps):.2f} m/s toward {toward_deg}°")
    notes += [f"{key} {value:g}" for key, value in buoy.traits().items() if isinstance(value, float)]
    return f"  ({'; '.join(notes)})" if notes else ""


@click.command()
@click.argument("file", type=PATH)
@list_options
@json_option
def command(
    file: Path, data_unit: str | None, sheet: str | None, encoding: str | None, crs: str | None, as_json: bool
) -> None:
    """Read a buoy list: CSV, TSV, xlsx, GPX, KML, KMZ, GeoJSON or other JSON.

    Prints each buoy's radio address, position and volume as `init` would write them. Rows with no position are
    skipped and named. A track gives one buoy, at its latest fix, with its drift; its bad fixes are named.

    \b
    Examples:
      buoyhawk buoys marks.csv
      buoyhawk buoys sites.csv --crs EPSG:27700
      buoyhawk buoys moorings.xlsx --sheet 2026 --data-unit MB --json
    """
    from planner_offline.readers.buoy_list import read_buoy_list
    from planner_offline.readers.times import show_exact_time

    found = read_buoy_list(file, data_unit=data_unit, sheet=sheet, encoding=encoding, crs=crs)
    lines = [f"{'id':>5}  {'lat':>10}  {'lon':>11}  {'Mbit':>9}  name"]
    for buoy in found.buoys:
        volume = "-" if buoy.data_mbit is None else f"{buoy.data_mbit:.6g}"
        lines.append(f"{buoy.id:5}  {buoy.lat:10.6f}  {buoy.lon:11.6f}  {volume:>9}  {buoy.name}{_traits_text(buoy)}")
    without = sum(buoy.data_mbit is None for buoy in found.buoys)
    lines.append(f"Buoys: {len(found.buoys)}; with no volume: {without}; rows skipped: {len(found.skipped)}")
    rows = [asdict(buoy) | {"fix_time": buoy.fix_time and show_exact_time(buoy.fix_time)} for buoy in found.buoys]
    emit(as_json, {"buoys": rows, "skipped": found.skipped}, "\n".join(lines))
