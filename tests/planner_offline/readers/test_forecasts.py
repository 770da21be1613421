"""Forecasts as fields: GRIB, NetCDF and several places, read at a point and cut to a job."""

import bz2
import contextlib
import gzip
import json
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.made_grids import grib1, grib2, lambert_grid, lat_lon_grid, write_netcdf
from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from planner_offline.readers.forecast import read_forecast
from planner_offline.readers.kinds import file_kinds
from planner_offline.readers.wind import read_wind
from planner_offline.readers.wind_files import MAX_GRID_BYTES
from tests.support import SHARED, buoyhawk, buoyhawk_json, needs_shared

NOON, HOUR = datetime(2026, 6, 12, 12, tzinfo=UTC), timedelta(hours=1)
HOME, JOB_M = Origin(60.0, 5.0), (-4000, -3000, 9000, 12_000)
LAT, LON, HOURS = np.linspace(59.5, 60.5, 21), np.linspace(4, 6, 21), np.array([0, 1, 3])
MPS = {"units": "m s-1"}


def truth(lat, lon, hours):
    """Linear in each, so that interpolation loses nothing."""
    return 3 + 8 * (lon - 5) + hours + 1j * (-2 + 12 * (lat - 60) - 2 * hours)


WIND = truth(LAT[:, None], LON, HOURS[:, None, None])
AXES = {
    "time": ("time", HOURS + 12.0, {"units": "hours since 2026-06-12"}),
    "lat": ("lat", LAT, {}),
    "lon": ("lon", LON, {}),
}


def components(wind, dimensions="time lat lon", names=("u10", "v10"), **attributes):
    return {
        name: (dimensions, part, MPS | attributes) for name, part in zip(names, (wind.real, wind.imag), strict=True)
    }


def as_grib2(wind=WIND, grid=None, **options):
    messages = zip(HOURS, wind, strict=True)
    return b"".join(
        grib2(grid or lat_lon_grid(LAT, LON), NOON, h, {2: w.real, 3: w.imag}, **options) for h, w in messages
    )


def as_grib1(extension=b""):
    parts = (
        (h, number, part) for h, w in zip(HOURS, WIND, strict=True) for number, part in ((33, w.real), (34, w.imag))
    )
    return b"".join(grib1(LAT, LON, NOON, *part, extension) for part in parts)


def polar(wind):
    return np.abs(wind), (270 - np.degrees(np.angle(wind))) % 360


def open_meteo(places):
    times, documents = [f"2026-06-12T{12 + hours}:00" for hours in HOURS], []
    for lat, lon in places:
        speed, bearing = polar(truth(lat, lon, HOURS))
        hourly = {"time": times, "wind_speed_10m": list(speed), "wind_direction_10m": list(bearing)}
        documents.append(
            {"latitude": lat, "longitude": lon, "hourly_units": {"wind_speed_10m": "m/s"}, "hourly": hourly}
        )
    return json.dumps(documents).encode()


def open_meteo_csv(places):
    lines = ["location_id,latitude,longitude,utc_offset_seconds"]
    lines += [f"{number},{lat},{lon},{3600 * number}" for number, (lat, lon) in enumerate(places)]
    lines += ["", "location_id,time,wind_speed_10m (m/s),wind_direction_10m (°)"]
    for number, place in enumerate(places):
        for hours, speed, bearing in zip(HOURS, *polar(truth(*place, HOURS)), strict=True):
            lines.append(f"{number},2026-06-12T{12 + hours + number}:00,{speed},{bearing}")
    return "\n".join(lines).encode()


def netcdf(variables, kind="NETCDF4"):
    return lambda path: write_netcdf(path, variables, kind)


PLACES = [(59.8, 4.7), (59.85, 5.4), (60.3, 5.45), (60.25, 4.6), (60.05, 5.1)]
SPEED, BEARING = polar(WIND)
FILES = {
    "GRIB 2": as_grib2,
    "GRIB 2 from the north": lambda: as_grib2(WIND[:, ::-1], lat_lon_grid(LAT[::-1], LON)),
    "GRIB 2 among other fields": lambda: b"HTPA10 KWBC\r\n" + as_grib2(9 * WIND, level=(100, 85000)) + as_grib2(),
    "GRIB 2 in bzip2": lambda: bz2.compress(as_grib2()),
    "GRIB 2 after an older run": lambda: (
        grib2(lat_lon_grid(LAT, LON), NOON - HOUR, 2, {2: SPEED[0], 3: SPEED[0]}) + as_grib2()
    ),
    "GRIB 1": as_grib1,
    "GRIB 1 in gzip": lambda: gzip.compress(as_grib1()),
    "places in JSON": lambda: open_meteo(PLACES),
    "places headed in words": lambda: (
        open_meteo_csv(PLACES).replace(b"n_id", b"n Id").replace(b"utc_offset_", b"UTC Offset ")
    ),
    "places in CSV": lambda: open_meteo_csv(PLACES),
}
NETCDFS = {
    "version 4": netcdf(AXES | components(WIND)),
    "version 3": netcdf(AXES | components(WIND), "NETCDF3_CLASSIC"),
    "turned about": netcdf(
        {"time": ("time", 12.0 + HOURS[::-1], AXES["time"][2]), "lat": ("lat", LAT[::-1], {}), "lon": AXES["lon"]}
        | components(WIND[::-1, ::-1].T, "lon lat time")
    ),
    "packed knots": netcdf(
        AXES
        | {
            name: ("time lat lon", np.rint(part * 194.384).astype("i2"), {"units": "knots", "scale_factor": 0.01})
            for name, part in (("uwnd", WIND.real), ("vwnd", WIND.imag))
        }
    ),
    "speed and direction": netcdf(
        AXES
        | {
            "ff": ("time lat lon", SPEED, MPS | {"standard_name": "wind_speed"}),
            "dd": ("time lat lon", BEARING, {"standard_name": "wind_from_direction"}),
        }
    ),
    "heights and members": netcdf(
        AXES
        | {"height": ("height", np.array([80.0, 10.0]), {"units": "m"})}
        | components(np.multiply.outer([[2, 3], [1, 4]], WIND), "height member time lat lon", ("ugrd", "vgrd"))
    ),
    "among other levels": netcdf(
        AXES
        | components(2 * WIND, names=("uwnd", "vwnd"))
        | components(3 * WIND, names=("x_wind_gust_10m", "y_wind_gust_10m"))
        | components(WIND / 2, names=("U2M", "V2M"))
        | components(WIND, names=("U10M", "V10M"))
    ),
    "steps from a run": netcdf(
        AXES
        | {"time": ("", 12.0, AXES["time"][2]), "valid_time": ("step", *AXES["time"][1:])}
        | components(WIND, "step lat lon")
    ),
}


def cut(path, start=NOON, end=NOON + 3 * HOUR, height_m=10, origin=HOME, bounds_m=JOB_M, **options):
    return read_forecast(path).cut(origin, bounds_m, start, end, height_m, **options)


def at(path, place, start=NOON, height_m=10):
    return complex(*read_wind(path, at=place, start=start, end=start, height_m=height_m).wind.velocity_mps)


def holds_the_truth(path):
    grid, points_m = cut(path, NOON + HOUR / 2), np.array([0, -4000 - 3000j, 9000 + 12_000j, 2345 + 6789j])
    for hours in (0.5, 1, 2.2):
        expected = truth(*HOME.all_to_geodetic(points_m.real, points_m.imag), hours)
        assert grid.velocity(points_m, 3600 * (hours - 0.5)) == pytest.approx(expected, abs=0.1)
    assert at(path, (60.12, 5.21), NOON + 2 * HOUR) == pytest.approx(truth(60.12, 5.21, 2), abs=0.02)
    forecast = read_forecast(path)
    assert (forecast.first, forecast.last, forecast.varies_by_place) == (NOON, NOON + 3 * HOUR, True)
    assert file_kinds(path) == ["wind"]


@pytest.mark.parametrize("name", FILES)
def test_each_form_of_one_field_reads_the_same(tmp_path, name):
    (path := tmp_path / "forecast").write_bytes(FILES[name]())
    holds_the_truth(path)


@pytest.mark.parametrize("name", NETCDFS)
def test_each_netcdf_of_one_field_reads_the_same(tmp_path, name):
    holds_the_truth(NETCDFS[name](tmp_path / "forecast"))


def test_a_compressed_netcdf_reads(tmp_path):
    (path := tmp_path / "f.nc.gz").write_bytes(gzip.compress(NETCDFS["version 3"](tmp_path / "f.nc").read_bytes()))
    holds_the_truth(path)


LAMBERT = pyproj.Proj(proj="lcc", lat_0=63, lat_1=63, lat_2=63, lon_0=25, R=6371229)
LEAN = np.exp(1j * math.radians(20 * math.sin(math.radians(63))))  # of the cone's axes at home, 20° west of its middle
X, Y = (centre_m + 2500.0 * np.arange(-10, 11) for centre_m in LAMBERT(5, 60))
CONE_LON, CONE_LAT = LAMBERT(*np.meshgrid(X, Y), inverse=True)
ALONG_X = np.full((3, 21, 21), 10 + 0j)


@pytest.mark.parametrize(("along_axes", "expected"), [(True, 10 * LEAN), (False, 10)])
def test_grib_says_whether_its_winds_lie_along_its_axes(tmp_path, along_axes, expected):
    grid = lambert_grid((CONE_LAT[0, 0], CONE_LON[0, 0]), 21, 2500, (63, 25), along_axes=along_axes)
    (path := tmp_path / "cone.grib2").write_bytes(as_grib2(ALONG_X + 0.5 * np.arange(-10, 11), grid))
    assert at(path, (60, 5)) == pytest.approx(expected, abs=0.02)
    assert cut(path).velocity(0j, 0) == pytest.approx(expected, abs=0.1)


def test_a_rotated_pole_turns_the_winds_toward_it(tmp_path):
    """The grid's equator runs through home, and its north pole lies due east of there."""
    pole_lon, pole_lat, _ = pyproj.Geod(a=1, b=1).fwd(5, 60, 90, math.pi / 2)
    axis = np.linspace(-1, 1, 21)
    (path := tmp_path / "f").write_bytes(as_grib2(ALONG_X, lat_lon_grid(axis, axis + 30, (-pole_lat, pole_lon + 180))))
    assert at(path, (60, 5)) == pytest.approx(-10j, abs=0.02)


@pytest.mark.parametrize("located_by", ["mapping", "nodes"])
@pytest.mark.parametrize(
    ("names", "expected"), [(("x_wind", "y_wind"), 10 * LEAN), (("eastward_wind", "northward_wind"), 10)]
)
def test_netcdf_says_so_by_its_names(tmp_path, located_by, names, expected):
    where = {"lat": ("y x", CONE_LAT[::-1], {}), "lon": ("y x", CONE_LON[::-1], {})}
    wind = ALONG_X + 0.5 * np.arange(-10, 11)
    if located_by == "mapping":
        where = {"crs": ("", 0, LAMBERT.crs.to_cf())}
    where |= {"y": ("y", Y[::-1] / 1000, {"units": "km"}), "x": ("x", X / 1000, {"units": "km"})}
    path = write_netcdf(
        tmp_path / "f.nc", {"time": AXES["time"]} | where | components(wind, "time y x", names, grid_mapping="crs")
    )
    assert at(path, (60, 5)) == pytest.approx(expected, abs=0.02)
    assert cut(path).velocity(0j, 0) == pytest.approx(expected, abs=0.1)
    with pytest.raises(BadInput, match="does not reach"):
        at(path, (-60, -175))


@pytest.mark.parametrize("lon", [0.2, -0.2, 179.9, -179.9])
@pytest.mark.parametrize("kind", ["GRIB", "NetCDF"])
def test_a_global_grid_has_no_seam(tmp_path, kind, lon):
    lats, lons, path = np.arange(90.0, -91, -2), np.arange(0.0, 360, 2), tmp_path / "globe"
    wind = np.broadcast_to(20j * np.sin(np.radians(10 * lons)), (3, len(lats), len(lons)))
    if kind == "GRIB":
        path.write_bytes(as_grib2(wind, lat_lon_grid(lats, lons)))
    else:
        write_netcdf(path, AXES | {"lat": ("lat", lats, {}), "lon": ("lon", lons, {})} | components(wind))
    grid = cut(path, origin=Origin(0, lon), bounds_m=(-40e3, 0, 40e3, 1e3))
    east_m = np.array([-40e3, 0, 40e3])
    assert grid.velocity(east_m + 0j, 0) == pytest.approx(
        20j * np.sin(np.radians(10 * (lon + east_m / 111_320))), abs=0.1
    )


def test_a_cut_keeps_a_feature_one_cell_wide_and_adds_no_nodes(tmp_path):
    wind = np.zeros_like(WIND)
    wind[:, 11, 11] = 20
    grid = cut(write_netcdf(tmp_path / "f.nc", AXES | components(wind)))
    assert grid.velocity(complex(*HOME.to_local(LAT[11], LON[11])), 0) == pytest.approx(20, abs=0.2)
    assert grid.rows * grid.columns <= 25


def test_heights_are_joined_and_gusts_are_read(tmp_path):
    gusts = {"i10fg": ("time lat lon", SPEED + 5, MPS)}
    path = write_netcdf(
        tmp_path / "f.nc", AXES | components(WIND) | components(2 * WIND, names=("u100", "v100")) | gusts
    )
    aloft = write_netcdf(tmp_path / "p.nc", AXES | components(WIND) | components(5 * WIND, names=("u850", "v850")))
    assert read_forecast(aloft).heights_m == (10,)
    for height_m, scale in ((100, 2), (10**1.5, 1.5), (200, 2 * 2**0.11)):
        assert cut(path, height_m=height_m).velocity(0j, 0) == pytest.approx(scale * (3 - 2j), abs=0.1)
    assert read_wind(path, at=(60, 5)).wind.std_mps == pytest.approx(2)


def test_the_coast_of_a_wave_model_takes_the_seas_wind_and_inland_is_refused(tmp_path):
    (path := tmp_path / "f").write_bytes(as_grib2(np.where(LON > 5.01, complex(np.nan, np.nan), WIND)))
    assert cut(path, margin_m=40e3).velocity(np.array([5000, 45_000 + 0j]), 0) == pytest.approx([3 - 2j] * 2, abs=0.2)
    with pytest.raises(BadInput, match=r"no wind at [\d.]+,5.\d+ on 2026-06-12T12:00Z"):
        cut(path, bounds_m=(0, 0, 30e3, 1e3))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"end": NOON + 4 * HOUR}, "no wind from 2026-06-12T15:00Z to 2026-06-12T16:00Z; it covers 2026-06-12T12:00Z"),
        ({"start": NOON - HOUR}, "no wind from 2026-06-12T11:00Z to 2026-06-12T12:00Z"),
        ({"bounds_m": (0, 0, 0, 70e3)}, "does not reach 60.628,5.000; .* corners 60.500,4.000 and 59.500,6.000"),
    ],
)
def test_a_flight_beyond_the_forecast_is_refused_with_what_is_missing(tmp_path, options, words):
    (path := tmp_path / "f").write_bytes(as_grib2())
    with pytest.raises(BadInput, match=words):
        cut(path, **options)
    assert cut(path, NOON + HOUR, NOON + HOUR, margin_m=80e3, spare_s=9e4).times_s == (-3600, 0, 7200)


def test_days_missing_in_the_middle_are_named(tmp_path):
    hours = np.array([12.0, 13, 14, 15, 90, 91])
    path = write_netcdf(
        tmp_path / "f", AXES | {"time": ("time", hours, AXES["time"][2])} | components(np.tile(WIND, (2, 1, 1)))
    )
    with pytest.raises(BadInput, match="no wind from 2026-06-12T15:00Z to 2026-06-15T18:00Z"):
        cut(path, end=NOON + 5 * HOUR)


def test_one_place_is_a_field_of_one_cell_and_two_hold_beyond_their_ends(tmp_path):
    (path := tmp_path / "f.json").write_bytes(open_meteo([(60, 5)]))
    grid = cut(path)
    assert (grid.rows, grid.columns, read_forecast(path).varies_by_place) == (1, 1, False)
    assert grid.velocity(5e4 + 0j, 1800) == pytest.approx(truth(60, 5, 0.5), abs=0.06)
    path.write_bytes(open_meteo([(60, 5), (60, 5.1), (60, 5.1)]))
    assert [at(path, (60.2, lon)) for lon in (4, 5.05, 6)] == pytest.approx([3 - 2j, 3.4 - 2j, 3.8 - 2j], abs=0.01)
    assert read_forecast(path, location=1).cut(HOME, JOB_M, NOON, NOON, 10).velocity(0j, 0) == pytest.approx(3.8 - 2j)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: path.write_bytes(as_grib2()[:-9]), "message 3 is cut short"),
        (lambda path: path.write_bytes(as_grib2(level=(100, 85000))), "no wind near the surface"),
        (lambda path: path.write_bytes(grib2(lat_lon_grid(LAT, LON), NOON, 0, {2: SPEED[0]})), "both components"),
        (lambda path: path.write_bytes(NETCDFS["version 3"](path).read_bytes()[:-8]), "cut short"),
        (
            lambda path: path.write_bytes(
                netcdf(AXES | components(WIND), "NETCDF3_64BIT_DATA")(path).read_bytes()[:-999]
            ),
            "cut short",
        ),
        (lambda path: path.write_bytes(b"CDF\1" + bytes(7) + b"\x0a\x7f\xff\xff\xff" + bytes(99)), "damaged"),
        (lambda path: path.write_bytes(NETCDFS["version 4"](path).read_bytes()[:-99]), "cannot be read"),
        (netcdf(AXES | components(WIND, names=("uo", "vo"))), r"no wind among its variables \(time, lat, lon, uo"),
        (netcdf(AXES | components(WIND, units="")), "no known unit"),
        (netcdf(AXES | components(WIND) | {"time": ("time", HOURS, {})}), "no time with units"),
        (netcdf(AXES | components(WIND) | {"lat": ("lat", np.roll(LAT, 3), {})}), "out of order"),
        (
            netcdf(
                AXES
                | {"p": ("p", [850], {"units": "hPa"})}
                | components(WIND[None], "p time lat lon", ("uwnd", "vwnd"))
            ),
            "no wind near",
        ),
    ],
)
def test_a_bad_grid_is_refused_by_cause(tmp_path, make, words):
    make(tmp_path / "f")
    with pytest.raises(BadInput, match=words):
        cut(tmp_path / "f")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.grib2").open("wb") as file:
        file.write(as_grib2())
        file.truncate(MAX_GRID_BYTES + 1)
    with pytest.raises(BadInput, match="larger than the limit of 4096 MiB"):
        read_forecast(path)


@settings(derandomize=True, max_examples=120, deadline=None)
@given(st.sampled_from([as_grib1, as_grib2]), st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=4))
def test_a_damaged_grib_is_read_or_refused(tmp_path_factory, make, damage):
    data, path = bytearray(make()), tmp_path_factory.mktemp("grib") / "f"
    for position, byte in damage:
        data[position] = byte
    path.write_bytes(data)
    with contextlib.suppress(BadInput):
        assert np.abs(cut(path).nodes).max() < 200


def test_the_command_reads_a_place_or_the_middle(tmp_path):
    (path := tmp_path / "f.grb").write_bytes(as_grib1(extension=bytes(range(40))))
    window = "--start", "2026-06-12T12:00", "--hours", 0.5, "--height", 10
    there, middle = buoyhawk_json("wind", path, "--at", "60N 5.5E", *window), buoyhawk_json("wind", path, *window)
    assert there["speed_mps"] == pytest.approx(abs(7 - 2j), abs=0.01) and middle["at"] == pytest.approx([60, 5])
    result = buoyhawk("wind", path, "--at", "95,5")
    assert result.returncode == 2 and "--at" in result.stderr


@needs_shared
@pytest.mark.parametrize(
    ("name", "place", "time", "speed_mps", "from_deg"),
    [
        ("field_files/meps_sorlandet.grb", (58.0, 8.0), "2024-01-02T15:00Z", 21.06, 67.0),
        ("field_files/meps_sorlandet.grb", (58.0, 8.0), "2024-01-03T15:00Z", 20.19, 39.0),
        ("field_files/arome_lambert.nc", (62.25296, 4.86715), "2016-01-14T01:00Z", 4.86, 117.3),
        ("field_files/gfswave_atlantic.grib2", (40, -70), "2021-08-26T12:00Z", 0.82, 297.5),
        ("odd_files/wind_grid.grb", (57.5, 11.5), "2026-06-12T06:00Z", 6, 270),
        ("odd_files/wind_grid.nc", (57.5, 11.5), "2026-06-12T06:00Z", 6, 270),
    ],
)
def test_real_grids_read_as_their_sources_say(name, place, time, speed_mps, from_deg):
    start = datetime.fromisoformat(time)
    wind = at(SHARED / name, place, start)
    assert polar(wind) == (pytest.approx(speed_mps, abs=0.006), pytest.approx(from_deg, abs=0.06))
    assert cut(SHARED / name, start, start, origin=Origin(*place)).velocity(0j, 0) == pytest.approx(wind, abs=0.08)
