"""Wind, parameters, logs and foreign formats that are easy to misread, and other spellings of each."""

import io
import json
import zipfile

import pytest

from mission_core.errors import BadInput
from planner_offline.fitting.power import fit_power
from planner_offline.readers.kinds import file_kinds
from planner_offline.readers.logs import read_log
from planner_offline.readers.parameters import Limits, read_limits
from planner_offline.readers.times import parse_time
from planner_offline.readers.wind import read_wind
from planner_offline.scenario.read import read_scenario
from tests.support import FIXTURES, buoyhawk

ODD = FIXTURES / "odd_files"
AT = "2026-06-12T13:00:00+00:00"


def wind(path, **options):
    found = read_wind(path, whole_file=True, **options)
    return found.kind, round(found.wind.speed_mps, 2), round(found.wind.from_deg, 1)


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("forecast_cell.json", ("forecast", 4.47, 202.5)),
        ("forecast_point.json", ("forecast", 5, 200)),
        ("ndbc_hhmm.txt", ("observations", 5, 200)),
        ("wind_cf_names.csv", ("observations", 5, 200)),
        ("wind_speed_direction.csv", ("observations", 5, 200)),
        ("wind_observed_as_forecast.csv", ("observations", 5, 200)),
    ],
)
def test_odd_wind_files(name, wanted):
    assert (file_kinds(ODD / name)[0], wind(ODD / name, unit="m/s")) == ("wind", wanted)


def layer(unit, value):
    return {"uom": f"wmoUnit:{unit}", "values": [{"validTime": f"{AT}/PT3H", "value": value}]}


OBSERVED = {"timestamp": AT, "windSpeed": {"unitCode": "wmoUnit:km_h-1", "value": 18}, "windDirection": {"value": 225}}


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (f"time (UTC),wspd (m s-1),wd (degrees_true)\n{AT},5,225", "observations"),
        (
            "time,wind_speed,wind_speed_qc_agg,wind_to_direction,wind_to_direction_qc_agg\n"
            f"UTC,cm s-1,,degrees,\n{AT},500,1,45,1",
            "observations",
        ),
        (f"time,eastward_wind,northward_wind\nUTC,m.s-1,m.s-1\n{AT},3.5355,3.5355", "observations"),
        ("Date,Time (GMT),Wind Speed (kn),Wind Dir (deg),Wind Gust (kn)\n2026/06/12,13:00,9.72,SW,12", "observations"),
        (
            {
                "table": {
                    "columnNames": ["time", "wspd", "wdir"],
                    "columnUnits": ["UTC", "m s-1", "degree"],
                    "rows": [[AT, 5, 225]],
                }
            },
            "observations",
        ),
        (
            {"metadata": {}, "data": [{"t": "2026-06-12 13:00", "s": "5.0", "d": "225.00", "dr": "SW", "g": ""}]},
            "observations",
        ),
        ({"type": "FeatureCollection", "features": [{"geometry": None, "properties": OBSERVED}]}, "observations"),
        ({"properties": {"windSpeed": layer("km_h-1", 18), "windDirection": layer("degree_(angle)", 225)}}, "forecast"),
        (
            {"properties": {"periods": [{"startTime": AT, "windSpeed": "16 to 20 km/h", "windDirection": "SW"}]}},
            "forecast",
        ),
    ],
    ids=range(9),
)
def test_other_services_layouts(save, content, kind):
    path = save("w", content if isinstance(content, str) else json.dumps(content))
    assert (file_kinds(path), wind(path, unit="m/s")) == (["wind"], (kind, 5, 225))
    assert read_wind(path, unit="m/s").start == parse_time(AT)


def test_a_period_covers_each_of_its_hours(save):
    period = {"startTime": AT, "endTime": "2026-06-13T01:00Z", "windSpeed": "10 mph", "windDirection": "N"}
    path = save("w", json.dumps({"properties": {"periods": [period]}}))
    assert read_wind(path, launch_time=parse_time("2026-06-12T19:20")).start == parse_time("2026-06-12T19:00")


def test_what_a_wind_file_does_not_say_is_not_made_up(save):
    assert "observations, height unknown" in buoyhawk("wind", ODD / "wind_observed_as_forecast.csv", "--all").stdout
    with pytest.raises(BadInput, match="--unit"):
        read_wind(ODD / "wind_speed_direction.csv")
    with pytest.raises(BadInput, match="no wind in it"):
        read_wind(save("currents.csv", "Date Time, Speed, Direction, Bin\n2026-06-12 13:00,50,200,4"), unit="m/s")
    with pytest.raises(BadInput, match="estimate is zero throughout"):
        read_wind(ODD / "flew_no_wind_estimate.tlog")


def test_several_stations_are_a_buoy_list_and_the_nearest_gives_the_wind(tmp_path, save):
    snapshot = ODD / "station_snapshot.txt"
    assert buoyhawk("init", snapshot, "--launch", "41.783,-70.476", cwd=tmp_path).returncode == 0
    job = read_scenario(tmp_path / "scenario.toml")
    assert ([buoy.id for buoy in job.buoys], job.wind.from_deg) == ([10001, 10002], 210)
    assert wind(snapshot, location=10001) == wind(snapshot, location=0) == ("observations", 5, 200)
    table = save("w.csv", f"station,time,wspd (m/s),wdir\nA,{AT},5,200\nB,{AT},9,20")
    for path in (snapshot, table):
        with pytest.raises(BadInput, match="choose one with --location"):
            read_wind(path)


def test_a_stray_zero_byte_spoils_only_its_own_value(save):
    assert read_limits(ODD / "nul_in_comment.params") == Limits(14, 26, 20, 45)
    assert read_limits(save("p", "AIRSPEED_MIN\0\0\0\0,14\nAIRSPEED_MAX,26\n")) == Limits(14, 26)
    with pytest.raises(BadInput, match="AIRSPEED_MAX is"):
        read_limits(save("p", "AIRSPEED_MIN,14\nAIRSPEED_MAX,2\x006"))


def test_a_battery_that_does_not_drive_the_aircraft_gives_no_figure():
    fit = fit_power([read_log(ODD / "hybrid_quadplane.tlog")])
    assert fit.reasons and fit.cruise_power_w is fit.w1 is None


@pytest.mark.parametrize(
    "text",
    [
        "Epoch Time ,Wind Speed (m/s) ,Wind Direction (deg)\n1781247600 , 6.0 , 250",
        "time,wind_speed_10m\xa0(m/s),wind_direction_10m\xa0(°)\n2026-06-12T07:00,6,250",
        '{"status_code": 200, "data": {"properties": {"timeseries": [{"time": "2026-06-12T07:00Z", "data": '
        '{"instant": {"details": {"wind_speed": 6, "wind_from_direction": 250}}}}]}}}',
    ],
    ids=["epoch", "no-break spaces", "a cache's wrapper"],
)
def test_wind_reads_as_loggers_and_caches_save_it(save, text):
    found = read_wind(save("w", text.encode()))
    assert (found.wind.speed_mps, found.wind.from_deg, found.start.timestamp()) == (6, 250, 1781247600)


def test_foreign_formats_are_named_with_what_to_give_instead(save):
    zipped = io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.write(ODD / "made_up.shp", "zones.shp")
    for path, words in (
        (ODD / "made_up.grib2", "GRIB"),
        (ODD / "made_up.nc", "NetCDF"),
        (save("a", b"CDF\1"), "NetCDF"),
    ):
        with pytest.raises(BadInput, match=words):
            read_wind(path)
    for path, words in (
        (ODD / "made_up.shp", "shapefile.*GeoJSON"),
        (save("b", zipped.getvalue()), "shapefile.*GeoJSON"),
        (save("c", b"SQLite format 3\0\x10\0"), "GeoPackage"),
    ):
        with pytest.raises(BadInput, match=words):
            file_kinds(path)
