"""`buoyhawk wind`."""

from pathlib import Path

import click

from buoyhawk.list_options import WIND_UNITS
from buoyhawk.options import PATH, Finite, emit, json_option
from mission_core.errors import BadInput


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--all", "whole_file", is_flag=True, help="Take the whole file, at sensor height unless --height is given."
)
@click.option("--start", metavar="TIME", help="The window's start: 2026-06-12T14:00 (UTC), with an offset, or now.")
@click.option("--end", metavar="TIME", help="The window's end.")
@click.option("--hours", type=Finite(0.001, 1e6), metavar="H", help="Its length. [default: 1, or 3 for a forecast]")
@click.option("--height", "--altitude", type=Finite(1, 2e4), metavar="M", help="The flight's height. [default: 100]")
@click.option(
    "--sensor-height", type=Finite(0.5, 2e4), metavar="M", help="The anemometer's. [default: 4, unless the file says]"
)
@click.option("--unit", type=click.Choice(WIND_UNITS), help="Of a file that does not state one.")
@click.option("--location", type=int, metavar="N", help="Of a file that holds several, counted from 0.")
@click.option(
    "--at", metavar="LAT,LON", help="The place to read from a grid, or between several. [default: its middle]"
)
@json_option
def command(
    file: Path,
    whole_file: bool,
    start: str | None,
    end: str | None,
    hours: float | None,
    height: float | None,
    sensor_height: float | None,
    unit: str | None,
    location: int | None,
    at: str | None,
    as_json: bool,
) -> None:
    """Wind statistics from a forecast, a station's file or a .tlog.

    Reads GRIB, NetCDF, NDBC, Open-Meteo, MET Norway, NWS, CO-OPS and ERDDAP files.
    Averages a window as vectors and scales it to flight height. The window is the last hour of observations, or
    the first three hours of a forecast, unless you choose one.

    \b
    Examples:
      buoyhawk wind 44013.txt
      buoyhawk wind forecast.json --start 2026-06-12T14:00 --hours 2 --height 120
      buoyhawk wind gfs.grib2 --at 58.0,8.0
      buoyhawk wind 46097h2019.txt.gz --all --json
    """
    from planner_offline.readers.angles import parse_position
    from planner_offline.readers.globe import show_place
    from planner_offline.readers.times import parse_time, show_time
    from planner_offline.readers.wind import read_wind, warn_if_not_current

    try:
        first, last = (parse_time(text) if text else None for text in (start, end))
    except ValueError as error:
        raise BadInput(f"--start or --end: {error}") from None
    try:
        place = None if at is None else parse_position(at, "latitude")
    except ValueError as error:
        raise BadInput(f"--at: {error}") from None
    found = read_wind(
        file,
        height_m=height or (None if whole_file else 100.0),
        whole_file=whole_file,
        start=first,
        end=last,
        hours=hours,
        sensor_height_m=sensor_height,
        unit=unit,
        location=location,
        at=place,
    )
    if not (whole_file or start or end):
        warn_if_not_current(found, file)
    wind = found.wind
    fields = {
        "samples": found.samples,
        "speed_mps": wind.speed_mps,
        "from_deg": wind.from_deg,
        "std_mps": wind.std_mps,
        "mean_std_mps": wind.mean_std_mps,
        "scatter_mps": found.scatter_mps,
        "strongest_mps": found.strongest_mps,
        "gusts_measured": found.gusts_measured,
        "height_m": found.height_m,
        "sensor_heights_m": found.sensor_heights_m,
        "sensor_height_stated": found.sensor_height_stated,
        "kind": found.kind,
        "start": show_time(found.start),
        "end": show_time(found.end),
        "at": found.place,
    }
    sensors = ", ".join(f"{height_m:g}" for height_m in found.sensor_heights_m)
    sensors = f"at {sensors} m" if found.sensor_height_stated else f"height unknown, taken as {sensors} m"
    basis = "from reported peaks" if found.gusts_measured else "assumed"
    where = f", at {show_place(found.place)}" if found.place else ""
    text = (
        f"{wind.speed_mps:.2f} m/s from {wind.from_deg:.1f}° at {found.height_m:g} m{where}\n"
        f"  readings     {found.samples} ({found.kind}, {sensors}), {fields['start']} to {fields['end']}\n"
        f"  strongest    {found.strongest_mps:.1f} m/s\n"
        f"  gusts        {wind.std_mps:.2f} m/s on each axis ({basis})\n"
        f"  mean off by  {wind.mean_std_mps:.2f} m/s on each axis (the readings scatter by {found.scatter_mps:.2f})"
    )
    emit(as_json, fields, text)
