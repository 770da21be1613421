"""`buoyhawk buoys`."""

from dataclasses import asdict
from pathlib import Path

import click

from buoyhawk.list_options import list_options
from buoyhawk.options import PATH, emit, json_option


@click.command()
@click.argument("file", type=PATH)
@list_options
@json_option
def command(file: Path, data_unit: str | None, sheet: str | None, encoding: str | None, as_json: bool) -> None:
    """Read a buoy list: CSV, TSV, xlsx, GPX, KML, KMZ or GeoJSON.

    Prints each buoy's radio address, position and volume as a scenario would get them. Rows with no position are
    skipped and named.

    \b
    Examples:
      buoyhawk buoys marks.csv
      buoyhawk buoys moorings.xlsx --sheet 2026 --data-unit MB --json
    """
    from planner_offline.readers.buoy_list import read_buoy_list

    found = read_buoy_list(file, data_unit=data_unit, sheet=sheet, encoding=encoding)
    lines = [f"{'id':>5}  {'lat':>10}  {'lon':>11}  {'Mbit':>9}  name"]
    for buoy in found.buoys:
        volume = "-" if buoy.data_mbit is None else f"{buoy.data_mbit:.6g}"
        lines.append(f"{buoy.id:5}  {buoy.lat:10.6f}  {buoy.lon:11.6f}  {volume:>9}  {buoy.name}")
    without = sum(buoy.data_mbit is None for buoy in found.buoys)
    lines.append(f"Buoys: {len(found.buoys)}; with no volume: {without}; rows skipped: {len(found.skipped)}")
    emit(as_json, {"buoys": [asdict(buoy) for buoy in found.buoys], "skipped": found.skipped}, "\n".join(lines))
