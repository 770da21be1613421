"""Wind, parameters, logs and foreign formats that are easy to misread, and other spellings of each."""

import gzip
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
from tests.planner_offline.readers import made_logs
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
        ("wind_grid.grb", ("forecast", 6, 270)),
        ("wind_grid.nc", ("forecast", 6, 270)),
        ("wind_epoch_time.csv", ("observations", 6, 250)),
        ("forecast_in_cache_wrapper.json", ("forecast", 5.5, 200)),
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
        '{"cache": [{"response": {"hourly_units": {"wind_speed_10m": "m/s"}, "hourly": '
        '{"time": ["2026-06-12T07:00"], "wind_speed_10m": [6], "wind_direction_10m": [250]}}}]}',
        "obs_time_utc,wind_speed_km_h,wind_dir_deg\n12 Jun 2026 07:00,21.6,250",
        "Time (CEST);Avg. Wind-Speed, m/s;True Wind Direction [°]\n12.06.2026 09:00;6,0;250",
        "Year,Month,Day,Hour,windSpeed (m/s),windDirection (deg to)\n2026,6,12,7,6,70",
        "Date,Time,Wind speed at 10 m (m/s),Wind\u200b direction (10 m)\nJun 12 2026,7:00 AM,6,250",
    ],
    ids=range(8),
)
def test_wind_reads_as_loggers_and_caches_save_it(save, text):
    found = read_wind(save("w", text.encode()))
    assert (found.wind.speed_mps, found.wind.from_deg, found.start.timestamp()) == (6, 250, 1781247600)


def test_no_height_is_lost_in_silence(save, caplog):
    found = read_wind(ODD / "wind_nbsp_heading.csv", whole_file=True, height_m=120).wind
    assert (found.speed_mps, found.std_mps) == (8, 2)
    read_wind(save("w", f"time,wind_speed_10m (kn),wind_direction_10m,wind_speed_80m (kn)\n{AT},6,250,9"))
    assert "no speed and direction at that height: wind_speed_80m" in caplog.text


@pytest.mark.parametrize(("name", "counted"), [("two_packs", [True, True]), ("motor_on_second_monitor", [False, True])])
def test_the_packs_that_feed_the_motor_are_summed(name, counted):
    fit = fit_power([read_log(ODD / f"{name}.tlog")])
    assert (fit.w1.value, fit.w2.value) == pytest.approx((0.012, 1100), rel=0.02)
    assert [battery.counted for battery in fit.batteries] == counted


def test_a_text_log_reads_as_its_bin_does(save):
    assert read_log(ODD / "flight_text.log").channels["battery1_w"][0].tolist() == [1, pytest.approx(15.2 * 8)]
    rows = made_logs.flight()
    text, binary = (
        fit_power([read_log(save("log", write(rows)))]) for write in (made_logs.text_log, made_logs.dataflash)
    )
    assert (text.w1.value, text.w2.value) == pytest.approx((binary.w1.value, binary.w2.value), rel=1e-3)


def test_logs_that_are_not_read_are_named(save):
    for path, words in (
        (ODD / "flight.ulg", "PX4 ULog"),
        (save("a", "H Product:Blackbox flight data recorder"), "blackbox"),
        (save("b", gzip.compress(b"FMT")), "unpack it"),
        (save("c", "time,volts\n1,15"), "exported as CSV"),
    ):
        with pytest.raises(BadInput, match=words):
            read_log(path)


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
