"""A forecast as a scenario's wind, and the time of the launch."""

import json
from datetime import datetime
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from firmware_bridge.ardupilot.preflight.launch_time import check_launch_time
from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import decode_mission, encode_mission
from mission_core.models.quantities import utc_text
from planner_offline.plan import plan, plan_sorties
from planner_offline.scenario.read import read_scenario, read_scenario_at
from planner_offline.scenario.weather import Launch
from planner_offline.summary import summary
from tests.support import buoyhawk, buoyhawk_json

SPEEDS_MPS = [12, 12, 12, 3, 3, 3, 30, 30, 8, 8, 8, 8]  # hourly from midnight, and blowing out to sea
SCENARIO = """
origin = {{lat = 60, lon = 4}}
route = {{start_m = [0, 0]}}
flight = {{altitude_m = 100{flight}}}
radio = {{air_rate_bps = 64000, range_m = 800}}
wind = {{file = "forecast.json"{wind}}}
buoys = [{{id = 1, east_m = -4000, north_m = 0, data_mbit = 1}}, {{id = 2, east_m = 0, north_m = 4000, data_mbit = 1}}]
[airframe]
w1 = 0.004
w2 = 1920.0
mass_kg = 2.0
airspeed_min_mps = 14
airspeed_max_mps = 26
bank_max_deg = 45
battery_wh = {battery_wh}
"""


@pytest.fixture
def scenario(tmp_path):
    def written(launch=None, wind="", battery_wh=100):
        hourly = {
            "time": [f"2099-06-01T{hour:02}:00" for hour in range(len(SPEEDS_MPS))],
            "wind_speed_100m": SPEEDS_MPS,
            "wind_direction_100m": [90] * len(SPEEDS_MPS),
        }
        units = {"time": "iso8601", "wind_speed_100m": "m/s", "wind_direction_100m": "°"}
        forecast = {"latitude": 60, "longitude": 4, "utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly}
        (tmp_path / "forecast.json").write_text(json.dumps(forecast))
        flight = f", launch_time = 2099-06-01T{launch}:00Z" if launch else ""
        (tmp_path / "job.toml").write_text(SCENARIO.format(flight=flight, wind=wind, battery_wh=battery_wh))
        return tmp_path / "job.toml"

    return written


def test_the_launch_time_moves_the_wind_and_an_unused_start_is_named(scenario, caplog):
    fields = summary(plan(read_scenario(scenario("03:30", ', start = "2099-06-01T00:00"'))))
    assert (fields["wind"]["speed_mps"], fields["wind"]["from_deg"]) == pytest.approx((3, 90))
    assert fields["launch_time"] == "2099-06-01T03:30:00Z" and "start is not used" in caplog.text


def test_with_no_launch_time_it_is_one_mean_and_holds_at_any_time(scenario):
    mission = plan(read_scenario(scenario(wind=', start = "2099-06-01T00:00", hours = 3')))
    assert mission.job.forecast is None and mission.launch_window_s is None
    assert mission.job.wind.speed_mps == pytest.approx((12 + 12 + 12 + 3) / 4)


def test_the_plan_holds_until_a_gale_could_catch_it(scenario):
    first, last = summary(plan(read_scenario(scenario("04:50"))))["launch_window"]
    assert first == "2099-06-01T03:50:00Z" and "2099-06-01T05:00" < last < "2099-06-01T05:40"


@pytest.mark.parametrize(("launch", "says"), [("10:58", "the forecast ends at 2099-06-01T11:00"), ("13:00", "no wind")])
def test_a_flight_that_the_forecast_does_not_cover_is_refused(scenario, launch, says):
    with pytest.raises(BadInput, match=says):
        plan(read_scenario(scenario(launch)))


def test_each_sortie_of_a_split_has_its_own_time_and_wind(scenario):
    first, second = plan_sorties(read_scenario(scenario("02:00", battery_wh=31)))
    assert 1800 <= second.job.launch_s - first.job.launch_s - first.duration_s < 2100
    assert summary(second)["wind"]["speed_mps"] < summary(first)["wind"]["speed_mps"] - 3


def test_the_calmest_launch_is_chosen_and_the_gale_cannot_be_flown(scenario, tmp_path):
    between = ["--launch-between", "2099-06-01T00:00", "2099-06-01T13:00"]
    fields = buoyhawk_json("plan", scenario(), "-o", tmp_path / "m.bhm", *between)
    energy_kj = {each["time"][11:16]: each["energy_kj"] for each in fields["launch_options"]}
    assert 3 <= datetime.fromisoformat(fields["launch_time"]).hour < 5
    assert min(filter(None, energy_kj.values())) == pytest.approx(fields["energy_kj"], abs=0.002)
    assert energy_kj["06:30"] is None and energy_kj["12:00"] is None
    assert energy_kj["00:30"] == pytest.approx(plan(read_scenario(scenario("00:30"))).energy_j / 1e3, rel=0.03)


@pytest.mark.parametrize(
    ("first", "last", "code", "says"),
    [
        ("2099-06-01T03:00", "2099-06-01T03:04", 0, "<- chosen"),
        ("2099-06-01T06:00", "2099-06-01T06:04", 1, "no launch from"),
        ("2099-06-01T06:00", "2099-06-01T05:00", 2, "END must follow START"),
        ("soon", "2099-06-01T05:00", 2, "--launch-between"),
    ],
)
def test_the_table_or_the_reason_is_printed(scenario, tmp_path, first, last, code, says):
    result = buoyhawk("plan", scenario(), "-o", tmp_path / "m.bhm", "--launch-between", first, last)
    assert result.returncode == code and says in result.stdout + result.stderr


@pytest.fixture
def zoned(tmp_path):
    """In a steady wind, with a zone on the way to buoy 1 that is in force at these times."""

    def written(times, battery_wh=100):
        (tmp_path / "zones.txt").write_text(f"AC R\nAN Range\nAA {times}\nV X=60.0 N 3.96 E\nDC 0.2")
        text = SCENARIO.format(flight=", launch_time = 2099-06-01T06:00:00Z", wind="", battery_wh=battery_wh)
        (tmp_path / "job.toml").write_text(
            text.replace('file = "forecast.json"}', 'speed_mps = 0}\nfence = "zones.txt"')
        )
        return tmp_path / "job.toml"

    return written


@pytest.mark.parametrize("times", ["2099-06-01T09:00Z/NONE", "NONE/2099-06-01T04:59Z"])
def test_a_plan_through_an_inactive_zone_holds_only_while_it_stays_so(zoned, times):
    mission = decode_mission(encode_mission(plan(read_scenario(zoned(times)))))
    first_s, last_s = mission.launch_window_s
    assert not mission.job.fence and last_s - first_s == pytest.approx(7200)
    assert (
        utc_text(first_s) > "2099-06-01T04:59" < utc_text(last_s + mission.job.airframe.endurance_s) < "2099-06-01T09"
    )
    assert not list(check_launch_time(SimpleNamespace(unix_s=last_s - 1), mission))
    (late,) = check_launch_time(SimpleNamespace(unix_s=last_s + 1), mission)
    assert late.blocks and "may be in force" in str(late)


@pytest.mark.parametrize(("times", "zones"), [("2099-06-01T07:30Z/NONE", 1), ("NONE/2020-01-01T00:00Z", 0)])
def test_a_zone_that_is_kept_out_of_or_long_gone_sets_no_times(zoned, times, zones):
    job = read_scenario(zoned(times))
    assert (len(job.fence.keep_out), job.zones_inactive_s) == (zones, None)


def test_later_sorties_and_launches_do_not_outlast_a_zones_inactive_hours(zoned):
    path = zoned("2099-06-01T07:30Z/NONE", battery_wh=27)
    job = read_scenario(path)
    second = plan_sorties(job)[1]
    assert second.launch_window_s[1] + job.airframe.endurance_s == pytest.approx(job.zones_inactive_s[1], abs=1)
    assert utc_text(job.zones_inactive_s[1]) < "2099-06-01T07:30"
    with pytest.raises(FellShort, match="known to be inactive only"):
        plan_sorties(replace(job, turnaround_s=7200.0))
    for launch in (Launch(None, span_s=3600), Launch(None, ahead_s=86400)):
        assert read_scenario_at(path, launch).fence.keep_out
