"""Made-up ground, as the files that an operator would download, and scenarios that lie on it."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import rasterio
from msgspec.structs import replace

from hil.world.hills import Hill
from mission_core.geo.frame import Origin
from planner_offline.plan import plan
from planner_offline.scenario.read import read_scenario

ORIGIN = Origin(24.4, 118.2)
ISLAND = Hill(1500.0, 0.0, 600.0, 260.0)
BEHIND_IT = ((3000.0, 700.0), (3000.0, -700.0))


def cones(*hills):
    def height_m(east_m, north_m):
        away = [
            hill.height_m * (1 - np.hypot(east_m - hill.east_m, north_m - hill.north_m) / hill.radius_m)
            for hill in hills
        ]
        return np.max([0 * east_m, *away], axis=0)

    return height_m


def write_geotiff(path, height_m, half_m=9000, cell_m=30, **options):
    """In the local frame's own projection, so that a test's metres are the file's."""
    axis = np.arange(-half_m, half_m, cell_m) + cell_m / 2
    profile = {
        "crs": f"+proj=ortho +lat_0={ORIGIN.lat} +lon_0={ORIGIN.lon} +datum=WGS84",
        "transform": rasterio.Affine(cell_m, 0, -half_m, 0, -cell_m, half_m),
        **options,
    }
    with rasterio.open(path, "w", "GTiff", len(axis), len(axis), 1, dtype="float32", **profile) as file:
        file.write(height_m(*np.meshgrid(axis, axis[::-1])).astype("float32"), 1)
    return path


def write_scenario(folder, buoys=BEHIND_IT, top='terrain = "ground.tif"', origin="", flight="", airframe="", at=ORIGIN):
    rows = (f"[[buoys]]\nid = {k}\neast_m = {e}\nnorth_m = {n}\ndata_mbit = 0.4" for k, (e, n) in enumerate(buoys, 1))
    altitude = "" if "altitude_m" in flight else "altitude_m = 100"
    tables = (
        top,
        f"[origin]\nlat = {at.lat}\nlon = {at.lon}\n{origin}",
        "[route]\nstart_m = [0, 0]",
        f"[flight]\n{altitude}\n{flight}",
        "[airframe]\nw1 = 0.004\nw2 = 1920.0\nmass_kg = 2.0\nairspeed_min_mps = 14\nairspeed_max_mps = 26",
        f"bank_max_deg = 45\nalong_track_accel_max_mps2 = 0.6\nbattery_wh = 100\n{airframe}",
        "[radio]\nair_rate_bps = 64000\nrange_m = 800\nbaud = 57600",
        "[wind]\nspeed_mps = 3\nfrom_deg = 270",
        *rows,
    )
    (path := Path(folder) / "job.toml").write_text("\n".join(tables) + "\n")
    return path


def job_on(folder, height_m, **scenario):
    write_geotiff(Path(folder) / "ground.tif", height_m)
    return read_scenario(write_scenario(folder, **scenario))


@cache
def island_mission(landing_items=(), flight=""):
    """Round a hill that stands between home and two buoys."""
    with tempfile.TemporaryDirectory() as folder:
        return plan(replace(job_on(folder, cones(ISLAND), flight=flight), landing_items=landing_items))
