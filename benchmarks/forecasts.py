"""Time and memory to cut a large forecast to a job, beside reading its winds whole with the same library.

Run from the checkout: python -m benchmarks.forecasts [--megabytes 500]
Each file holds nothing but wind, for 49 hours at two heights. Each reading is a process of its own, start-up included.
"""

import argparse
import math
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tables import table
from mission_core.geo.frame import Origin

ISSUED, HOURS, HEIGHTS_M = datetime(2026, 6, 12, tzinfo=UTC), 49, (10, 100)
HOME, JOB_M = Origin(60.0, 5.0), (-15e3, -15e3, 15e3, 15e3)
_SHEETS = HOURS * len(HEIGHTS_M) * 2


def _axes(size_bytes: float, bytes_per_value: float) -> tuple[Any, Any, Any]:
    """A square grid of about 2 km around home, and one sheet of wind."""
    span = np.arange(nodes := round(math.sqrt(size_bytes / _SHEETS / bytes_per_value))) - nodes // 2
    return HOME.lat + 0.02 * span, HOME.lon + 0.04 * span, np.random.default_rng(0).normal(5, 3, (nodes, nodes))


def write_grib(path: Path, size_bytes: float) -> None:
    from benchmarks.made_grids import grib2, lat_lon_grid

    lat, lon, wind = _axes(size_bytes, 2)
    with path.open("wb") as file:
        for hour, height_m, number in np.ndindex(HOURS, len(HEIGHTS_M), 2):
            file.write(grib2(lat_lon_grid(lat, lon), ISSUED, hour, {2 + number: wind}, (103, HEIGHTS_M[height_m])))


def write_netcdf(path: Path, size_bytes: float, *, compressed: bool) -> None:
    """If compressed, each time is one chunk, so that a small area costs as much to read as the whole."""
    import netCDF4

    lat, lon, wind = _axes(size_bytes, 3.3 if compressed else 4)
    with netCDF4.Dataset(path, "w", format="NETCDF4" if compressed else "NETCDF3_64BIT_OFFSET") as dataset:
        for name, values in (("time", np.arange(HOURS)), ("lat", lat), ("lon", lon)):
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", name)[:] = values
        dataset["time"].units = f"hours since {ISSUED:%Y-%m-%d}"
        packing = {"zlib": True, "complevel": 1, "chunksizes": (1, *wind.shape)} if compressed else {}
        names = [f"{letter}{height_m}" for letter in "uv" for height_m in HEIGHTS_M]
        for name in names:
            dataset.createVariable(name, "f4", ("time", "lat", "lon"), **packing).units = "m s-1"
        for name, hour in ((name, hour) for name in names for hour in range(HOURS)):
            dataset[name][hour] = wind


def cut(path: Path, hours: float) -> None:
    from planner_offline.readers.forecast import read_forecast

    read_forecast(path).cut(HOME, JOB_M, ISSUED, ISSUED + timedelta(hours=hours), 80)


def whole(path: Path) -> None:
    """A sheet at a time, which is the least memory that it can take."""
    if path.suffix == ".nc":
        import netCDF4

        for variable in netCDF4.Dataset(path).variables.values():
            for hour in range(HOURS * (variable.ndim == 3)):
                variable[hour]
    else:
        import rasterio

        with rasterio.open(path) as raster:
            for band in raster.indexes:
                raster.read(band)


def _peak_mb(work: Callable[[], None]) -> float:
    work()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def measured(work: Callable[[], None]) -> str:
    began, before = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        peak_mb = pool.submit(_peak_mb, work).result()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return f"{time.monotonic() - began:.1f} s ({cpu_s:.1f} of CPU), {peak_mb:.0f} MB"


def row(name: str, file: str, write: Callable[[Path, float], None], size_bytes: float) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, file)
        measured(partial(write, path, size_bytes))  # apart, as a child's peak starts at its parent's
        works = partial(cut, path, 2), partial(cut, path, HOURS - 1), partial(whole, path)
        return name, f"{path.stat().st_size / 1e6:.0f} MB", *map(measured, works)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--megabytes", type=float, default=500)
    size_bytes = 1e6 * parser.parse_args().megabytes
    kinds = (
        ("GRIB 2", "forecast.grib2", write_grib),
        ("NetCDF 3", "forecast.nc", partial(write_netcdf, compressed=False)),
        ("NetCDF 4, compressed", "forecast.nc", partial(write_netcdf, compressed=True)),
    )
    table("forecast | size | cut to 2 hours | to 48 hours | read whole", (row(*kind, size_bytes) for kind in kinds))


if __name__ == "__main__":
    main()
