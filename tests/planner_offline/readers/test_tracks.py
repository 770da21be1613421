"""Drifters' tracks, repeated rows and national grids: each kind as it was first met, and then in other spellings."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from planner_offline.readers.buoy_list import read_buoy_list
from planner_offline.readers.fences import read_fence
from planner_offline.readers.kinds import file_kinds
from planner_offline.readers.times import show_exact_time, show_time, utc_time
from planner_offline.readers.tracks import bad_fixes
from planner_offline.scenario.read import parse_scenario
from planner_offline.scenario.template import Given, scenario_text
from tests.support import FIXTURES, buoyhawk_json

ODD = FIXTURES / "odd_files"
SIX_S = 1781244000  # 2026-06-12T06:00Z
SOUND = [(show_time(utc_time(SIX_S + 1800 * i)), round(57.62 + 0.004 * i, 3), 11.48) for i in range(7)]
ADRIFT = """
default_data_mbit = 1
origin = {{lat = 57.62, lon = 11.48}}
flight = {{altitude_m = 100, launch_time = {}}}
airframe = {{w1 = 0.004, w2 = 1920, mass_kg = 2, airspeed_min_mps = 14, airspeed_max_mps = 26, bank_max_deg = 45}}
radio = {{air_rate_bps = 64000, range_m = 800}}
wind = {{speed_mps = 0}}
[buoys]
file = "a.csv"
"""


def places(path, **options):
    return [pytest.approx((buoy.lat, buoy.lon), abs=1e-4) for buoy in read_buoy_list(path, **options).buoys]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize(
    ("name", "lat", "time", "named"),
    [
        ("track_time_jump.csv", 57.644, "09:00", "row 4 (Kelp Skerry): misdated"),
        ("track_wild_fix.csv", 57.644, "09:00", "row 7 (Kelp Skerry): a wild fix"),
        ("track_null_fix.csv", 57.640, "08:30", "row 8 (Kelp Skerry): at 0°, 0°"),
    ],
)
def test_a_bad_fix_is_named_and_left_out(caplog, name, lat, time, named):
    found = read_buoy_list(ODD / name)
    (buoy,) = found.buoys
    assert (buoy.lat, buoy.lon, show_time(buoy.fix_time)) == (lat, 11.48, f"2026-06-12T{time}Z")
    assert buoy.drift_mps == pytest.approx((0, 0.2475), abs=1e-3)
    assert len(found.skipped) == 1 and named in caplog.text


FAULTS = {
    "a fortnight late": lambda time, lat, lon: (time.replace("06-12", "06-26"), lat, lon),
    "a week number rolled over": lambda time, lat, lon: (time.replace("2026-06-12", "2006-10-27"), lat, lon),
    "a sign lost": lambda time, lat, lon: (time, lat, -lon),
    "3 km off": lambda time, lat, lon: (time, lat, lon + 0.05),
    "no latitude": lambda time, lat, lon: (time, 0, lon),
    "no fix": lambda time, lat, lon: (time, 0, 0),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_any_row_may_be_the_bad_one(save, fault, newest_first):
    for bad in range(7):
        rows = [FAULTS[fault](*row) if i == bad else row for i, row in enumerate(SOUND)]
        found = read_buoy_list(save("a.csv", table("time,lat,lon", rows[::-1] if newest_first else rows)))
        assert [line.partition(":")[0] for line in found.skipped] == [f"row {8 - bad if newest_first else bad + 2}"]
        assert [buoy.lat for buoy in found.buoys] == [57.64 if bad == 6 else 57.644]
        assert found.buoys[0].drift_mps == pytest.approx((0, 0.2475), abs=1e-3)


def test_two_bad_fixes_together_and_one_among_three():
    fixes = [(SIX_S + 1800.0 * i, (57.62 + 0.004 * i, 11.48)) for i in range(9)]
    assert set(bad_fixes([(t + 86400 * (i in (3, 4)), at) for i, (t, at) in enumerate(fixes)])) == {3, 4}
    assert set(bad_fixes([(t, (at[0], at[1] + (i in (3, 4)))) for i, (t, at) in enumerate(fixes)])) == {3, 4}
    assert set(bad_fixes([*fixes[:2], (fixes[2][0], (58.9, 11.48))])) == {2}


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0, 0.8), st.floats(0, 0.5), st.sampled_from([60, 600, 1800, 3600]), st.integers(3, 60), st.randoms())
def test_tides_noise_silences_and_late_messages_are_no_faults(tide_mps, drift_mps, step_s, count, random):
    rng = np.random.default_rng(random.randrange(1000))
    times_s = np.cumsum(step_s * rng.choice([1, 1, 1, 1, 2, 6], count))
    rate = math.tau / 44700
    east = drift_mps * times_s + tide_mps / rate * np.sin(rate * times_s) + rng.normal(0, 10, count)
    north = 0.5 * tide_mps / rate * np.cos(rate * times_s) + rng.normal(0, 10, count)
    lat, lon = Origin(57, 179.9).all_to_geodetic(east, north)
    fixes = [(float(SIX_S + t), (a, o)) for t, a, o in zip(times_s, lat, lon, strict=True)]
    assert bad_fixes(fixes) == {}
    random.shuffle(fixes)
    assert "wild" not in "".join(bad_fixes(fixes).values())


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("track_instrument_column.csv", [(57.6218, 11.48), (57.6318, 11.5)]),
        ("float_index.txt", [(57.64, 11.05), (57.74, 11.05)]),
        ("sites_repeated.csv", [(57.62, 11.48), (57.63, 11.49)]),
        ("wave_buoy_api.json", [(57.622, 11.48)]),
        ("track_month_name_date.csv", [(57.622, 11.48)]),
    ],
)
def test_repeated_rows_are_one_buoy(name, wanted):
    assert (file_kinds(ODD / name), places(ODD / name)) == (["buoys"], wanted)


@pytest.mark.parametrize("labels", [("Ann", "Bob"), ("R71_{}.nc", "R72_{}.nc"), ("a\\x\\{}", "a\\y\\{}")])
def test_any_column_that_parts_the_tracks_names_the_buoys(save, caplog, labels):
    rows = [
        ("GOOD" if i % 3 else "FAIR", label.format(i), time, lat, lon + k / 10)
        for i, (time, lat, lon) in enumerate(SOUND)
        for k, label in enumerate(labels)
    ]
    assert places(save("a.csv", table("quality,gerät,time,lat,lon", rows))) == [(57.644, 11.48), (57.644, 11.58)]
    assert "told apart by 'gerät'" in caplog.text
    assert places(save("a.csv", table("quality,x1,time,lat,lon", [(r[0], "", *r[2:]) for r in rows[::2]]))) == [
        (57.644, 11.48)
    ]


def test_rows_that_may_or_may_not_be_one_buoy_are_named(save, caplog):
    assert len(places(save("a.csv", "name,lat,lon\nCan,57.62,11.48\nCan,57.63,11.48"))) == 2
    assert "'Can' is taken as 2 buoys (row 2, row 3)" in caplog.text
    repeated = read_buoy_list(save("a.csv", "name,lat,lon\nA,57.62,11.48\nA,57.62001,11.48\nB,57.7,11.4"))
    assert [buoy.id for buoy in repeated.buoys] == [1, 3]  # as before the repeat was noticed


def test_a_kind_of_instrument_beside_a_name_is_no_id(save):
    text = "name,instrument,date,lat,lon\nA,ADCP,2026-01-02,57.6,11.4\nB,ADCP,2026-01-05,57.7,11.4"
    assert [buoy.name for buoy in read_buoy_list(save("a.csv", text)).buoys] == ["A", "B"]


def test_a_row_of_dashes_for_units_takes_no_address(save):
    assert read_buoy_list(save("a.csv", "name,lat,lon\n,-,-\nA,57.62,11.48")).buoys[0].id == 1


def test_a_unit_may_stand_in_the_heading_and_under_it(save):
    assert read_buoy_list(save("a.csv", "lat,lon,watch circle (m)\n,,m\n57.6,11.4,20")).buoys[0].watch_radius_m == 20


def test_a_day_that_may_be_a_month_is_named(save, caplog):
    assert [buoy.fix_time for buoy in read_buoy_list(ODD / "fix_time_ambiguous.csv").buoys] == [None, None]
    assert "'05/06/2026 08:00' could be day or month first" in caplog.text
    daily = save("a.csv", "id,time,lat,lon\n1,06/04/2026 08:00,57.62,11.48\n1,06/05/2026 08:00,57.63,11.48")
    assert show_time(read_buoy_list(daily).buoys[0].fix_time) == "2026-06-05T08:00Z"
    assert "taken as month first" in caplog.text


@pytest.mark.parametrize(
    ("heading", "text"),
    [
        ("time", "13/Jun/2026 07:00:00"),
        ("time", '"Jun 13, 2026 7:00 AM"'),
        ("time", '"Sat, 13 Jun 2026 07:00:00 GMT"'),
        ("time", "13-Jun-26 09:00 CEST"),
        ("time", "2026-06-13 09:00 UTC+2"),
        ("time", "20260613070000"),
        ("time", '"1,781,334,000"'),
        ("Time (UTC-4)", "2026/6/13 3:00"),
        ("time_cest", "13.06.2026 09:00"),
        ("Datum,Uhrzeit", "13.06.2026,07:00"),
        ("Day,Month,Year,Hour,Minute", "13,6,2026,7,0"),
        ("Data Date(GMT)", "13/Jun/2026:07:00:00 +0000"),
        ("S/N,DeviceDateTime", "K1,2026-06-13_07:00"),
        ("Transmit Time", "2026-06-13T07:00:00.000+0000"),
    ],
)
def test_times_in_any_spelling(save, heading, text):
    (buoy,) = read_buoy_list(save("a.csv", f"id,lat,lon,{heading}\n1,57.6,11.4,{text}")).buoys
    assert show_time(buoy.fix_time) == "2026-06-13T07:00Z"


@pytest.mark.parametrize(
    ("heading", "text", "named"),
    [("Local time", "2026-06-13 07:00", "taken as UTC"), ("time", "2026-06-13 07:00 IST", "is not a time")],
)
def test_an_unknown_zone_is_named(save, caplog, heading, text, named):
    read_buoy_list(save("a.csv", f"id,lat,lon,{heading}\n1,57.6,11.4,{text}"))
    assert named in caplog.text


FIXES = [{"time": time, "lat": lat, "lon": lon} for time, lat, lon in SOUND]


@pytest.mark.parametrize(
    "document",
    [
        {"result": {"devices": [{"deviceId": 21, "fixes": FIXES}]}},
        {"type": "result", "data": {"id": 21, "track": FIXES}},
        {"data": {"id": 21, "waves": FIXES[:3], "track": FIXES}},
        {"buoy_id": 21, "series": {key: [fix[key] for fix in FIXES] for key in FIXES[0]}},
        [{"id": 21, "time": fix["time"], "position": {"lat": fix["lat"], "lng": fix["lon"]}} for fix in FIXES],
    ],
    ids=range(5),
)
def test_a_services_json_is_read_at_any_depth(save, document):
    (buoy,) = read_buoy_list(save("a.json", json.dumps(document))).buoys
    assert (buoy.id, buoy.lat, buoy.drift_mps) == (21, 57.644, pytest.approx((0, 0.2475), abs=1e-3))


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("drifter", ("31", "7")),
        ("name", ("31", "7")),
        ("Instrument", ("D-031", "D-007")),
        ("id", ("31.00", "7.00")),
        ("id,radio address", ("300234010000001,31", "300234010000002,7")),
        ("wmo,buoy", ("6401234,31", "6401235,7")),
    ],
)
def test_init_keeps_drifters_own_numbers(save, tmp_path, header, labels):
    rows = [(label, time, lat, lon + k / 50) for time, lat, lon in SOUND for k, label in enumerate(labels)]
    path = save("a.csv", table(f"{header},time,lat,lon", rows))
    text = scenario_text(Given(buoys=path, start=utc_time(SIX_S + 4 * 3600)), tmp_path / "job.toml")
    job = parse_scenario(text.replace('"avoid"', '"warn"'), tmp_path / "job.toml")
    assert [buoy.id for buoy in job.buoys] == [31, 7]


@pytest.mark.parametrize(
    ("header", "labels", "stored", "own"),
    [
        ("drifter", ("D-31", "D-7"), [1, 2], [31, 7]),
        ("name,logger id", ("Ann,31", "Bob,7"), [1, 2], [31, 7]),
        ("id,radio id", ("5,31", "6,7"), [5, 6], [31, 7]),
        ("id", ("31", "70000"), [31, 2], [31, 2]),
        ("name,time,lat,lon\n-,-,-,-\nname", ("Ann", "Bob"), [2, 3], [1, 2]),
    ],
    ids=range(5),
)
def test_a_stored_scenario_still_calls_the_addresses_at_sea(save, caplog, header, labels, stored, own):
    rows = [(label, time, lat, lon + k / 50) for time, lat, lon in SOUND for k, label in enumerate(labels)]
    path = save("a.csv", table(f"{header},time,lat,lon", rows)).with_name("job.toml")
    text = ADRIFT.format(show_exact_time(utc_time(SIX_S + 4 * 3600)))
    assert [buoy.id for buoy in parse_scenario(text, path).buoys] == stored
    assert ("own_numbers = true" in caplog.text) == (stored != own)
    assert [buoy.id for buoy in parse_scenario(f"{text}own_numbers = true", path).buoys] == own


def test_separate_buoys_last_fixes_are_no_track(save):
    rows = [(f"2026-06-12T{time}Z", 57.6 + i / 20, 11.4) for i, time in enumerate(("06:00", "07:10", "08:00", "07:40"))]
    assert len(places(save("a.csv", table("time,lat,lon", rows)))) == 4


def test_addresses_that_follow_an_exports_order_are_named(caplog):
    assert [buoy.id for buoy in read_buoy_list(ODD / "float_index.txt").buoys] == [1, 2]
    assert "'7100011' is 1, '7100024' is 2" in caplog.text


CAISTER = (52.65798, 1.71605)  # the Ordnance Survey's worked example, 651409.903 E and 313177.270 N, in WGS84


def test_a_national_grid_is_named_by_its_code():
    with pytest.raises(BadInput, match="--crs EPSG:27700"):
        read_buoy_list(ODD / "sites_national_grid.csv")
    buoys = buoyhawk_json("buoys", ODD / "sites_national_grid.csv", "--crs", "EPSG:27700")["buoys"]
    assert [(round(buoy["lat"], 1), round(buoy["lon"], 1)) for buoy in buoys] == [(56.5, -5.6), (56.5, -5.5)]


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        ("name,Northing (m),Easting (m)\nA,313177.27,651409.9", "27700"),
        ("name;X;Y\nA;651409,9;313177,27", "epsg:27700"),
        ('name,OS_East,OS_North\nA,"651,410","313,177"', "EPSG:27700"),
        ("name,Easting (EPSG:27700),Northing\nA,651410,313177", None),
        ("name;Easting;Northing\n;m;m\nA;651.410;313.177,3", "EPSG:27700"),
        ("name,x,y,epsg\nA,651410,313177,27700", None),
        ("name,lat,lon\nA,52 39 27.2531 N,1 43 4.5177 E", "EPSG:4277"),
        ('{"crs": "urn:ogc:def:crs:EPSG::27700", "type": "Point", "coordinates": [651410, 313177]}', None),
    ],
)
def test_grids_in_any_spelling(save, text, crs):
    assert places(save("list", text), crs=crs) == [CAISTER]


def test_a_fence_may_state_its_grid(save):
    ring = [[651410, 313177], [652000, 313177], [652000, 314000]]
    path = save("a", json.dumps({"crs": "EPSG:27700", "type": "Polygon", "coordinates": [ring]}))
    assert read_fence(path).zones[0].points[0] == pytest.approx(CAISTER, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "crs", "cause"),
    [
        ("easting,northing\n6580000,674000", "EPSG:3006", "check its code, and their order"),
        ("lat,lon\n57.6,11.4", "EPSG:3006", "look like degrees"),
        ("easting,northing\n674000,6580000", "EPSG:1", "give an EPSG code"),
        ("name,east_m,north_m\nA,50,20", None, "look projected"),
    ],
)
def test_a_wrong_grid_is_refused(save, text, crs, cause):
    with pytest.raises(BadInput, match=cause):
        read_buoy_list(save("a.csv", text), crs=crs)
