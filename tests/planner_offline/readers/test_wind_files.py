import bz2
import gzip
import json
import math

import pytest

from mission_core.errors import BadInput
from planner_offline.readers.times import parse_time, show_time
from planner_offline.readers.wind import read_wind
from tests.planner_offline.readers import made_logs
from tests.support import ROOT, buoyhawk_json

NDBC = """#YY  MM DD hh mm WDIR WSPD GST  WVHT
#yr  mo dy hr mn degT m/s  m/s     m
2026 06 12 14 00 350  6.0  8.5    MM
2026 06 12 13 30  10  6.0   MM    MM
2026 06 12 13 20  MM  0.0   MM    MM
2026 06 12 13 10  MM  4.0   MM    MM
2026 06 12 08 00  99  3.0 99.0    MM
2026 06 12 07 00 999 99.0 99.0    MM
"""
FORECAST = {
    "utc_offset_seconds": 7200,
    "hourly_units": {"wind_speed_10m": "kn", "wind_speed_80m": "km/h", "wind_speed_180m": "km/h"},
    "hourly": {
        "time": [f"2026-06-12T{hour}:00" for hour in (12, 13, 14)],
        "wind_speed_10m": [10, 10, None],
        "wind_direction_10m": [90, 90, 90],
        "wind_speed_80m": [36, 36, 36],
        "wind_direction_80m": [180, 180, 180],
        "wind_speed_180m": [72, 72, 72],
        "wind_direction_180m": [180, 180, 180],
    },
}
CSV_TOP = "latitude,longitude,utc_offset_seconds\n54,10,7200\n\n"


def mean(path, **options):
    found = read_wind(path, **options)
    return found.samples, pytest.approx(found.wind.speed_mps, abs=2e-3), found.wind.from_deg


def test_the_last_hour_is_averaged_as_vectors_and_a_calm_counts(save):
    found = read_wind(save("w.txt", NDBC))
    assert (found.samples, found.wind.from_deg) == (3, 0)
    assert found.wind.speed_mps == pytest.approx(4 * math.cos(math.radians(10)), abs=1e-3)
    assert found.wind.std_mps == 1.0  # the one gust tops its mean by 2.5 m/s
    assert found.wind.mean_std_mps == pytest.approx(math.hypot(found.scatter_mps, 1), abs=2e-3)


def test_windows_and_heights(save):
    path, morning = save("w.txt", NDBC), parse_time("2026-06-12T09:30+02:00")
    assert mean(path, start=morning) == (1, 3, 99)
    assert mean(path, start=morning, height_m=100) == (1, 3 * 25**0.11, 99)
    assert mean(path, start=morning, height_m=100, sensor_height_m=10) == (1, 3 * 10**0.11, 99)
    assert read_wind(path, whole_file=True).samples == read_wind(path, hours=7).samples == 4
    with pytest.raises(BadInput, match="the file covers 2026-06-12T08:00Z to 2026-06-12T14:00Z"):
        read_wind(path, start=parse_time("2026-07-01"))


@pytest.mark.parametrize(
    "content",
    [
        "YY MM DD hh WD   WSPD GST TIDE\n\n98 01 01 01 270 5.0 6.0\n98 01 01 02 999 99.0 99.0\n",
        "YYYY MM DD hh mm DIR SPD GDR GSP GMN\n1998 01 01 01 00 270 5.0 999 99.0 99\n1998 01 01 01 10 270 1",
        "Station 1\n#YY;MM;DD;hh;mm;WDIR;WSPD;GST\r\n1998;1;1;1;0;270;5,0;MM\r\n",
        "#YY MM DD hh mm WDIR WSPD\n#yr mo dy hr mn degT km/h\n1998 01 01 01 00 270 18\nnot a row\n",
        '"YYYY MM DD hh WD WSPD"\n"1998 01 01 01 270 5.0"',
        gzip.compress(b"YYYY MM DD hh WD WSPD\n1998 01 01 01 270 5.0\n"),
    ],
)
def test_ndbc_layouts(save, content):
    path = save("w.txt", content)
    assert mean(path, whole_file=True) == (1, 5, 270)
    assert show_time(read_wind(path).start) == "1998-01-01T01:00Z"


@pytest.mark.parametrize(
    "content",
    [
        "YY MM DD hh WD WSPD\n98 12 31 23 270 4\n#YY MM DD hh mm WSPD WDIR\n#yr mo dy hr mn m/s degT\n99 1 1 0 0 6 270",
        "time,ws (m/s),wd\n1998-12-31T23:00,4,270\ntime,ws (m/s),wd\n1999-01-01T00:00,6,270",
        b"".join(map(gzip.compress, (b"YY MM DD hh WD WSPD\n98 12 31 23 270 4\n", b"99 01 01 00 270 6\n"))),
        bz2.compress(b"YY MM DD hh WD WSPD\n98 12 31 23 270 4\n99 01 01 00 270 6\n"),
        json.dumps({"log": [{"time": 1781247600 + i, "wind_speed_ms": 4 + i, "wind_dir": 270} for i in (0, 2)]}),
    ],
    ids=range(5),
)
def test_every_part_of_a_record_is_read(save, content):
    assert mean(save("w", content), whole_file=True) == (2, 5, 270)


def test_forecast_levels_units_and_local_time(save):
    path = save("f.json", json.dumps(FORECAST))
    assert mean(path, whole_file=True) == (2, 5.144, 90)
    assert mean(path, height_m=120) == (3, 15, 180)  # halfway from 80 m to 180 m on a log scale
    assert mean(path, height_m=360) == (3, 20 * 2**0.11, 180)
    assert show_time(read_wind(path).start) == "2026-06-12T10:00Z"


@pytest.mark.parametrize(
    "table",
    [
        "time,wind_speed_10m (m/s),wind_direction_10m (°)\n2026-06-12T12:00,5,270\n2026-06-13T12:00,NaN,NaN",
        "time,windspeed_10m (km/h),winddirection_10m (°)\n1781258400,18,270",
        "time,wind_speed_10m (ms),wind_direction_10m\n6/12/2026 12:00 PM,5,270\n6/13/2026 12:00 PM,,",
        "time,wind_speed_10m (m/s)\n2026-06-12T09:15,1\n\n"
        "time,wind_speed_10m (m/s),wind_direction_10m\n2026-06-12T12:00,5,270",
    ],
)
def test_forecast_tables(save, table):
    path = save("f.csv", CSV_TOP + table)
    assert mean(path) == (1, 5, 270)
    assert show_time(read_wind(path).start) == "2026-06-12T10:00Z"


def test_forecast_choices_are_asked_for(save):
    bare = save("f.csv", "time,wind_speed_10m,wind_direction_10m\n2026-06-12T12:00,18,270")
    two = save("f.json", json.dumps([{}, FORECAST]))
    assert mean(bare, unit="km/h") == (1, 5, 270)
    assert mean(two, location=1)[0] == 2
    for path, cause in ((bare, "no known unit"), (two, "choose one with --location")):
        with pytest.raises(BadInput, match=cause):
            read_wind(path)


def test_disagreeing_models_widen_the_uncertainty(save):
    names = ",".join(f"wind_speed_10m_{model} (m/s),wind_direction_10m_{model} (°)" for model in ("icon", "gfs"))
    found = read_wind(save("f.csv", f"time,{names}\n2026-06-12T12:00,2,90,8,90"))
    assert (found.wind.speed_mps, found.scatter_mps) == (5, pytest.approx(3 / math.sqrt(2), abs=1e-3))


def test_a_log_counts_only_in_the_air_and_survives_damage(save):
    data = made_logs.tlog(made_logs.flight(20), grounded_s=10.5)
    assert mean(save("a.tlog", data), whole_file=True) == (20, 7, 270)
    assert mean(save("a", data[:900] + b"\xfd\xfe junk" + data[900:-5]), whole_file=True) == (19, 7, 270)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("#YY MM DD hh mm WVHT\n2026 06 12 14 00 1.0", "without WDIR and WSPD"),
        ("#YY MM DD hh mm WDIR WSPD\n2026 06 12 14 00 MM MM", "no row has both"),
        ('{"error": true, "reason": "Latitude must be in range"}', "Latitude must be"),
        ("time,wind_speed_10m (kn),wind_direction_10m\n03/04/2026 10:00,1,2", "day or month first"),
        (NDBC + "\n" * 310_000, "limit of 300,000 rows"),
    ],
    ids=range(5),
)
def test_unusable_files(save, content, cause):
    with pytest.raises(BadInput, match=cause):
        read_wind(save("w", content))


def test_the_command():
    result = buoyhawk_json("wind", ROOT / "examples/field/wind.txt", "--all")
    assert (result["samples"], result["height_m"]) == (23, 4)
    assert 3 < result["speed_mps"] < 4.5
