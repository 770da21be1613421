"""Other people's files, against readings that were worked out independently."""

import pytest

from planner_offline.fitting.power import fit_power
from planner_offline.readers.buoy_list import read_buoy_list
from planner_offline.readers.fences import read_fence
from planner_offline.readers.kinds import file_kinds
from planner_offline.readers.logs import read_log
from planner_offline.readers.missions import read_own_items
from planner_offline.readers.parameters import Limits, read_limits
from planner_offline.readers.times import show_time
from planner_offline.readers.wind import read_wind
from tests.support import SHARED, needs_shared

pytestmark = needs_shared
FILES = SHARED / "field_files"


@pytest.mark.parametrize(
    ("name", "samples", "speed_mps", "from_deg"),
    [
        ("realtime_44013", 1586, 1.59, 168.3),
        ("historical_46097_2019", 1683, 0.47, 8.6),
        ("old_46035_2000", 1362, 2.80, 43.5),
        ("cwind_realtime_41008", 3744, 3.55, 186.6),
    ],
)
def test_ndbc(name, samples, speed_mps, from_deg):
    found = read_wind(FILES / f"ndbc_{name}.txt", whole_file=True)
    assert (found.samples, round(found.wind.speed_mps, 2), round(found.wind.from_deg, 1)) == (
        samples,
        speed_mps,
        from_deg,
    )


def test_forecasts_and_the_log():
    berlin = read_wind(FILES / "openmeteo_berlin.csv", hours=0.5, height_m=120)
    assert (berlin.sensor_heights_m, berlin.wind.speed_mps, berlin.wind.from_deg) == ((10, 80, 120, 180), 6.917, 231)
    toronto = read_wind(FILES / "openmeteo_toronto.json", whole_file=True)
    first = read_wind(FILES / "openmeteo_toronto.json", start=toronto.start, hours=0.5)
    assert (toronto.samples, show_time(toronto.start), first.wind.speed_mps) == (192, "2026-03-04T05:00Z", 1.788)
    log = read_wind(FILES / "flight_plane_2018.tlog", whole_file=True)
    assert log.samples == 546 and 6.0 < log.wind.speed_mps < 7.1 and 311 < log.wind.from_deg < 324


def test_buoy_lists():
    ooi = read_buoy_list(FILES / "ooi_sites.csv")
    assert (len(ooi.buoys), len(ooi.skipped), ooi.buoys[0].name, ooi.buoys[0].lat) == (57, 7, "CE01ISSM", 44.6598)
    table, gpx = (read_buoy_list(FILES / f"sfbay_marks.{kind}").buoys for kind in ("csv", "gpx"))
    assert len(table) == 115
    for row, mark in zip(table, gpx, strict=True):
        assert (row.name, row.data_mbit) == (mark.name, None)
        assert (row.lat, row.lon) == pytest.approx((mark.lat, mark.lon), abs=1e-6)


def test_ground_station_files():
    polygon, *circles = read_fence(FILES / "qgc_suas_geofence.plan").zones
    assert (polygon.keep_in, len(polygon.points), round(polygon.points[0][0])) == (True, 12, 38)
    assert [circle.keep_in for circle in circles] == [False] * 6
    dalby = read_fence(FILES / "plane_dalby_kraken_fence.txt")
    assert (dalby.return_point, len(set(dalby.zones[0].points))) == ((-27.278803, 151.272949), 4)
    own = read_own_items(FILES / "plane_into_wind_landing.waypoints")
    assert (own.home, [item.command for item in own.takeoff]) == ((-35.3632622, 149.1652376), [22])
    assert (own.landing[0].command, len(own.landing)) == (189, 14)
    assert read_limits(FILES / "arduplane_old_kraken_2018.parm") == Limits(11, 22, 13, 50, 40, 10400)
    assert read_limits(FILES / "arduplane_new_skywalker_x8.param") == Limits(None, None, 16, 35, 120, None)


def test_each_file_is_told_apart():
    kinds = {
        "arduplane": "params",
        "flight": "wind",
        "ndbc": "wind",
        "openmeteo": "wind",
        "ooi": "buoys",
        "sfbay": "buoys",
    }
    not_read = (".md", ".zip", ".nc", ".grb", ".grib2")  # terrain and gridded forecasts
    for path in (path for path in FILES.iterdir() if path.suffix not in not_read):
        wanted = kinds.get(path.name.partition("_")[0], "fence" if "fence" in path.name else "mission")
        assert file_kinds(path)[0] == wanted


def test_simulated_battery_current_does_not_support_the_model():
    assert "w2 comes out negative" in fit_power([read_log(SHARED / "arduplane_logs/power_sweep.tlog")]).reasons[0]
