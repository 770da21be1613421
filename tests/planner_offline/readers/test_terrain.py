"""Terrain files, and what a scenario makes of them."""

import math
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.warp
from hypothesis import given, settings
from hypothesis import strategies as st

from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from planner_offline.readers import terrain
from planner_offline.readers.terrain import read_terrain
from planner_offline.scenario.read import read_scenario
from tests.coasts import ISLAND, ORIGIN, cones, job_on, write_geotiff, write_scenario
from tests.support import SHARED, buoyhawk, buoyhawk_json, needs_shared

BOX = (-2000.0, -2000.0, 2000.0, 2000.0)


def tile():
    """N24E118 at three seconds: sea, with a 300 m plateau to the north-east of the origin and a void in it."""
    heights = np.zeros((1201, 1201), ">i2")
    heights[700:715, 245:260] = 300
    heights[707, 252] = -32768
    return heights.tobytes()


def at(heights, lat, lon, origin=ORIGIN):
    return heights.around(origin.to_local(lat, lon))[1, 1]


@pytest.mark.parametrize("name", ["N24E118.hgt", "n24e118.HGT", "N24E118.SRTMGL3.hgt.zip", "my {tiles} ø.zip"])
@pytest.mark.parametrize("is_folder", [False, True])
def test_a_tile_is_read_however_it_is_wrapped(tmp_path, name, is_folder):
    if name.endswith(".zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("srtm/N24E118.hgt", tile())
            archive.writestr("__MACOSX/._N24E118.hgt", b"junk")
    else:
        (tmp_path / name).write_bytes(tile())
    (tmp_path / "N51W001.hgt").write_bytes(b"damaged, and far away")
    heights = read_terrain(tmp_path if is_folder else tmp_path / name, ORIGIN, BOX, (0, 0))
    found = [at(heights, 25 - row / 1200, 118 + column / 1200) for row, column in ((702, 247), (707, 252), (725, 235))]
    assert (found, heights.home_m) == ([300, math.inf, 0], 0)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32650", "EPSG:3857"])
def test_a_mast_one_sample_wide_is_kept_in_any_projection(tmp_path, crs):
    (x,), (y,) = rasterio.warp.transform("EPSG:4326", crs, [118.205], [24.403])
    step = 5e-5 if crs == "EPSG:4326" else 5.0
    samples = np.full((401, 401), 20, "int16")
    samples[200, 200], samples[100, 100] = 1000, -9999
    transform = rasterio.Affine(step, 0, x - 200.5 * step, 0, -step, y + 200.5 * step)
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 401, 401, 1, crs, transform, "int16") as file:
        file.write(samples, 1)
        file.scales, file.units = (0.5,), ("ft",)
    heights = read_terrain(tmp_path / "a.tif", ORIGIN, BOX, (0, 0))
    assert heights.around(ORIGIN.to_local(24.403, 118.205)).max() == pytest.approx(152.4)
    assert heights.home_m == pytest.approx(3.048) and math.isnan(at(heights, 24.39, 118.19))
    assert np.isinf(heights.highest_m).any()


def test_tiles_meet_across_the_date_line(tmp_path):
    for name, height_m in (("S17E179.hgt", 10), ("S17W180.hgt", 20)):
        np.full((1201, 1201), height_m, ">i2").tofile(tmp_path / name)
    highest_m = read_terrain(tmp_path, Origin(-16.5, 179.999), BOX, (0, 0)).highest_m
    assert set(highest_m[:, 0]) == {10} and set(highest_m[:, -1]) == {20} and np.isfinite(highest_m).all()


@needs_shared
def test_the_riviera_reads_as_its_source_says():
    origin = Origin(43.73, 7.3625)
    heights = read_terrain(SHARED / "field_files" / "N43E007.hgt.zip", origin, (-2e4, -2e4, 2e4, 2e4), (0, 0))
    assert heights.home_m == pytest.approx(355, abs=0.01)
    assert at(heights, 43.6, 7.4, origin) == 0 and np.isinf(heights.highest_m).any()


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("N24E118.hgt", tile()[:-1000], "damaged, cut short or not an SRTM tile"),
        ("N24E118.hgt", b"", "is empty, and the coastline shows land"),
        ("hills.hgt", tile(), "placed by its name"),
        ("N24E118.hgt.zip", b"<html>Please log in</html>", "a damaged archive"),
        ("dem.tif", b'<VRTDataset rasterXSize="1" rasterYSize="1"/>', "not a GeoTIFF"),
        ("dem.asc", b"ncols 4", "is not terrain"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(BadInput, match=f"job.toml, line 1: terrain: .*{name}: .*{said}"):
        read_scenario(write_scenario(tmp_path, top=f'terrain = "{name}"'))


@settings(max_examples=25)
@given(st.integers(0, 400), st.binary(min_size=1, max_size=4))
def test_a_damaged_geotiff_is_read_or_refused(tmp_path_factory, at, damage):
    path = write_geotiff(tmp_path_factory.mktemp("tiff") / "a.tif", cones(ISLAND), 2000, 200)
    data = path.read_bytes()
    path.write_bytes(data[:at] + damage + data[at + len(damage) :])
    try:
        assert read_terrain(path, ORIGIN, BOX, (0, 0)).highest_m.shape == (134, 134)
    except BadInput as error:
        assert str(error).startswith(str(path))


def test_a_picture_and_a_file_with_no_place_and_one_too_fine_are_refused(tmp_path, monkeypatch):
    def refusal():
        with pytest.raises(BadInput) as caught:
            read_terrain(tmp_path / "a.tif", ORIGIN, BOX, (0, 0))
        return str(caught.value)

    transform = rasterio.Affine(1e-3, 0, 118, 0, -1e-3, 25)
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 4, 4, 3, "EPSG:4326", transform, "uint8").close()
    assert "is a picture" in refusal()
    write_geotiff(tmp_path / "a.tif", cones(), crs=None)
    assert "does not say where it lies" in refusal()
    monkeypatch.setattr(terrain, "MAX_SAMPLES", 10_000)
    write_geotiff(tmp_path / "a.tif", cones())
    assert "samples around the job, and the limit is" in refusal()


def test_a_flight_beyond_the_terrain_names_the_missing_tile_and_an_empty_one_stands_for_open_sea(tmp_path):
    (tmp_path / "srtm").mkdir()
    np.zeros((1201, 1201), ">i2").tofile(tmp_path / "srtm" / "N43E007.hgt")
    path = write_scenario(tmp_path, [(0, -4000)], 'terrain = "srtm"', at=Origin(43.02, 7.5))
    result = buoyhawk("plan", path, "-o", tmp_path / "m.bhm")
    assert result.returncode == 2 and "does not cover the flight" in result.stderr and "N42E007.hgt" in result.stderr
    (tmp_path / "srtm" / "N42E007.hgt").touch()
    assert read_scenario(path).ground.terrain.height_m((0, -4000)) == 0


def test_home_stands_on_the_terrain_unless_the_scenario_says_otherwise(tmp_path):
    def cliff(east_m, north_m):
        return np.where(east_m < 200, 150.0, -40.0)

    job = job_on(tmp_path, cliff)
    assert (job.elevation_m, job.water_m, job.height_m) == (150, 0, 250)
    assert job_on(tmp_path, cliff, origin="elevation_m = 153").height_m == 253
    with pytest.raises(BadInput, match=r"from a home 150 m up, flies 250 m above the water.* lower it to 50,"):
        job_on(tmp_path, cliff, flight="height_max_m = 200")


def test_buoys_in_a_lake_float_at_its_height(tmp_path):
    job = job_on(tmp_path, lambda east_m, north_m: np.where(east_m < 200, 380.0, 372.0), flight='over_land = "avoid"')
    assert (job.elevation_m, job.water_m, job.height_m) == (380, 372, 108)


def test_a_void_at_home_asks_for_its_elevation(tmp_path):
    with pytest.raises(BadInput, match=r"origin\.elevation_m: is missing, and the terrain has a void at home"):
        job_on(tmp_path, lambda east_m, north_m: np.where(np.hypot(east_m, north_m) < 50, np.nan, 0.0))


def test_init_takes_a_folder_of_terrain_and_turns_the_land_on(tmp_path):
    (tmp_path / "srtm").mkdir()
    (tmp_path / "srtm" / "N24E118.hgt").write_bytes(tile())
    found = buoyhawk_json("init", "srtm", "--launch", "24.4,118.2", "--elevation", 30, "--altitude", 80, cwd=tmp_path)
    job = read_scenario(tmp_path / "scenario.toml")
    assert found["problem"] is None and job.ground.keeps_over_water and job.fence and job.height_m == 110
    assert "height_max_m is 120" in buoyhawk_json("init", "--altitude", 130, "--force", cwd=tmp_path)["problem"]
