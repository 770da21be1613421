"""What an operator would download for a world: a forecast of its wind, and SRTM tiles of its hills.

Run from the checkout: python -m benchmarks.downloads WORLD.toml DIR
It writes them into DIR, with the world's scenario changed to use them, as scenario.toml.
"""

import argparse
import itertools
import math
import tomllib
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pymap3d

from benchmarks.made_grids import write_netcdf
from benchmarks.random_sorties import as_file
from hil.world.weather import ForecastError
from hil.world.world import World
from hil.world.world_file import read_world
from mission_core.geo.frame import Origin
from planner_offline.scenario.read import read_scenario

REACH_M = 20_000.0

_CELL_M = 1000.0
_TIMES_S = np.arange(-1800.0, 7201, 300)
_POSTS = 1201  # along a tile's side, at three arc-seconds


def _degrees_per_m(origin: Origin) -> tuple[float, float]:
    """East and north."""
    return 0.01 / origin.to_local(origin.lat, origin.lon + 0.01)[0], 0.01 / origin.to_local(
        origin.lat + 0.01, origin.lon
    )[1]


def write_forecast(world: World, error: ForecastError, origin: Origin, launch_s: float, path: Path) -> None:
    """The true wind at every height, as late and as weak as `error` says."""
    span_m, (east_deg, north_deg) = np.arange(-REACH_M, REACH_M + 1, _CELL_M), _degrees_per_m(origin)
    lat, lon = origin.lat + north_deg * span_m, origin.lon + east_deg * span_m
    places_m = [
        complex(*place_m)
        for place_m in zip(*_local_m(origin, *np.meshgrid(lat, lon, indexing="ij")).reshape(2, -1), strict=True)
    ]
    wind = [[world.wind_mps(place_m, time_s - error.late_s) for place_m in places_m] for time_s in _TIMES_S.tolist()]
    wind_mps = error.scale * np.reshape(wind, (len(_TIMES_S), len(lat), len(lon))).astype(np.complex64)
    variables: dict[str, Any] = {
        "time": ("time", launch_s + _TIMES_S, {"units": "seconds since 1970-01-01"}),
        "latitude": ("latitude", lat, {"units": "degrees_north"}),
        "longitude": ("longitude", lon, {"units": "degrees_east"}),
    }
    for name, part in (
        ("u10", wind_mps.real),
        ("v10", wind_mps.imag),
        ("u200", wind_mps.real),
        ("v200", wind_mps.imag),
    ):
        variables[name] = "time latitude longitude", part, {"units": "m s-1"}
    write_netcdf(path, variables)


def _local_m(origin: Origin, lat: Any, lon: Any) -> Any:
    return np.array(pymap3d.geodetic2enu(lat, lon, 0.0, origin.lat, origin.lon, 0.0)[:2])


def write_terrain(world: World, origin: Origin, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    (east_deg, north_deg), steps = _degrees_per_m(origin), np.linspace(0, 1, _POSTS)
    souths = range(math.floor(origin.lat - REACH_M * north_deg), math.floor(origin.lat + REACH_M * north_deg) + 1)
    wests = range(math.floor(origin.lon - REACH_M * east_deg), math.floor(origin.lon + REACH_M * east_deg) + 1)
    for south, west in itertools.product(souths, wests):
        lat, lon, heights_m = south + steps[::-1], west + steps, np.zeros((_POSTS, _POSTS))
        for hill in world.hills:
            summit_lat, summit_lon = origin.to_geodetic(hill.east_m, hill.north_m)
            rows = np.abs(lat - summit_lat) < 1.1 * hill.radius_m * north_deg
            columns = np.abs((lon - summit_lon + 180) % 360 - 180) < 1.1 * hill.radius_m * east_deg
            east_m, north_m = _local_m(origin, *np.meshgrid(lat[rows], lon[columns], indexing="ij"))
            cone_m = hill.height_m * (1 - np.hypot(east_m - hill.east_m, north_m - hill.north_m) / hill.radius_m)
            heights_m[np.ix_(rows, columns)] = np.maximum(heights_m[np.ix_(rows, columns)], cone_m)
        west = (west + 180) % 360 - 180
        name = f"{'NS'[south < 0]}{abs(south):02}{'EW'[west < 0]}{abs(west):03}.hgt"
        heights_m.round().astype(">i2").tofile(folder / name)


def write_informed(scenario: dict[str, Any], world: World, launch: datetime, folder: Path) -> Path:
    """The scenario, with the forecast and the terrain that the world calls for."""
    origin, scenario = Origin(scenario["origin"]["lat"], scenario["origin"]["lon"]), dict(scenario)
    folder.mkdir(parents=True, exist_ok=True)
    if world.forecast:
        write_forecast(world, world.forecast, origin, launch.timestamp(), folder / "forecast.nc")
        scenario["flight"] = {**scenario["flight"], "launch_time": launch.isoformat()}
        scenario["wind"] = {"file": "forecast.nc", "std_mps": world.wind.std_mps}
    if world.hills:
        write_terrain(world, origin, folder / "terrain")
        scenario["terrain"] = "terrain"
    (folder / "scenario.toml").write_text(as_file(scenario), encoding="utf-8")
    return folder / "scenario.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("world", type=Path)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    scenario = arguments.world.parent / tomllib.loads(arguments.world.read_text("utf-8"))["scenario"]
    world, now = read_world(arguments.world, read_scenario(scenario)), datetime.now(UTC).replace(microsecond=0)
    print(f"wrote {write_informed(tomllib.loads(scenario.read_text('utf-8')), world, now, arguments.folder)}")


if __name__ == "__main__":
    main()
