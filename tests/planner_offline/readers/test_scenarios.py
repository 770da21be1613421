import math
import re
import shutil

import pytest

from mission_core.errors import BadInput
from mission_core.geo.airspace import Circle, Polygon
from mission_core.models.link import Modem
from planner_offline.scenario.keys import KEYS
from planner_offline.scenario.read import read_scenario
from tests.support import FIXTURES, ROOT

BASE = """origin = {lat = 41.777, lon = -70.49}
[flight]
altitude_m = 100
[airframe]
w1 = 0.004
w2 = 1920
mass_kg = 2
airspeed_min_mps = 14
airspeed_max_mps = 26
accel_max_mps2 = 5
[radio]
bandwidth_hz = 20000
snr_at_1m_db = 62
[wind]
speed_mps = 7
from_deg = 180
[[buoys]]
id = 1
east_m = 700
north_m = 300
data_mbit = 12
"""
BUOY = BASE[BASE.index("[[buoys]]") :]
LINK, POWER = "bandwidth_hz = 20000\nsnr_at_1m_db = 62", "w1 = 0.004\nw2 = 1920"


@pytest.fixture
def edited(save, tmp_path):
    shutil.copytree(ROOT / "examples/field", tmp_path / "field")

    def read(old, new, top=""):
        assert old in BASE
        return read_scenario(save("job.toml", top + BASE.replace(old, new)))

    return read


def test_format_one_keeps_its_meaning():
    job = read_scenario(FIXTURES / "formats/scenario_v1.toml")
    airframe, (across, plain) = job.airframe, job.buoys
    assert (job.name, job.altitude_m, job.slot_s, job.origin.lon) == ("format one", 120, 0.5, pytest.approx(179.99))
    assert (airframe.w1, airframe.w2, airframe.power_w(20)) == pytest.approx((0.01, 1600, 170))
    assert (airframe.accel_max_mps2, airframe.reserve_fraction, airframe.roll_rate_max_dps) == (5.658, 0.25, 45)
    assert (job.radio.bandwidth_hz, job.radio.snr_at_1m_db, job.radio.max_rate_bps) == (64000, 60, 46080)
    assert (job.wind.std_mps, job.wind.correlation_1s, job.wind.mean_std_mps) == (0.5, 0.7, 1.5)
    assert (across.id, across.east_m, across.data_mbit, plain.data_mbit) == (7, pytest.approx(2132, abs=1), 2, 5)
    assert (job.route.end_m, job.route.duration_s) == (pytest.approx((0, 0), abs=1e-3), 900)
    assert [type(zone) for zone in job.fence.keep_in + job.fence.keep_out] == [Polygon, Circle, Polygon]
    assert job.fence.margin_m == 50
    assert [[item.command for item in items] for items in (job.takeoff_items, job.landing_items)] == [
        [22],
        [189, 16, 21],
    ]


def test_format_ones_keys_for_modems_and_moving_buoys_keep_their_meaning():
    job = read_scenario(FIXTURES / "formats/scenario_v1_adrift.toml")
    assert job.radio.modem == Modem(
        air_rate_bps=2400, range_m=3000, baud=9600, range_margin=0.1, antenna="isotropic", duty_cycle=0.1
    )
    assert (job.radio.efficiency, job.airframe.mission_items, job.airframe.hover_power_w) == (0.75, 308, 400)
    (buoy,) = job.buoys
    assert (buoy.east_m, buoy.north_m, buoy.watch_radius_m) == pytest.approx((1360, 2000, 50 + 90 + 72))
    assert (buoy.drift_mps, buoy.search_m, buoy.priority, buoy.data_mbit) == ((0.1, 0), 1500, 3, 0.08)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("altitude_m", "altitude", "line 3: flight.altitude: unknown key; did you mean altitude_m?"),
        ("[wind]", "[wnid]", "line 14: wnid: unknown key; did you mean wind?"),
        ("[radio]", "[radio]\nbattery_wh = 5", "it belongs under [airframe]"),
        ("speed_mps = 7", "speed_mps = nan", "line 15: wind.speed_mps: nan is not a finite number"),
        ("data_mbit = 12", "data_mbit = -1", "line 21: buoys[1].data_mbit: -1 is negative"),
        ("mass_kg = 2", "mass_kg = true", "True is not a number"),
        ("mass_kg = 2", "", "airframe.mass_kg: is missing"),
        ("mass_kg = 2", "mass_kg = 2\nmass_kg = 3", "a duplicate key"),
        (BUOY, BUOY + BUOY, "line 23: buoys[2].id: 1 is a duplicate of buoys[1].id"),
        (BUOY, "", "buoys: there are none"),
        ("east_m = 700", "east_m = 700\nlat = 41", "lat: contradicts east_m"),
        ("east_m = 700\nnorth_m = 300", "lat = -41.777\nlon = 109.51", "20,015 km from the origin"),
        ("airspeed_min_mps = 14", "airspeed_min_mps = 30", "30 is above airspeed_max_mps, 26"),
        ("mass_kg = 2", "mass_kg = 2\ncruise_power_w = 90", "cruise_power_w: contradicts w1"),
        ("airspeed_min_mps = 14", "airspeed_min_mps = 9\nfile = 'field/plane.param'", "autopilot's limit of 14"),
        ("from_deg = 180", "from_deg = 180\nfile = 'w'", "wind.file: contradicts speed_mps"),
        ("speed_mps = 7\nfrom_deg = 180", "file = 'absent.txt'", "absent.txt: No such file"),
        ("[flight]", "format = 2\n[flight]", "upgrade buoyhawk"),
        ("[wind]", "[fence]\ncorners_m = [[0, 0], [9, 9], [9, 0], [0, 9]]\n[wind]", "crosses itself"),
        ("[wind]", "[[keep_out]]\neast_m = 1\nnorth_m = 1\n[wind]", "keep_out[1].radius_m: is missing"),
        (BUOY, "[buoys]\nfile = 'field/buoys.csv'\nonly = ['Wave ridr']", "did you mean 'Wave rider'?"),
        ("[airframe]", f"mission_file = '{FIXTURES}/formats/scenario_v1.waypoints'\n[airframe]", "another site"),
    ],
)
def test_mistakes_are_named(edited, old, new, message):
    with pytest.raises(BadInput, match=rf"job\.toml.*{re.escape(message)}"):
        edited(old, new)


def test_every_bad_value_is_listed_at_once(edited):
    with pytest.raises(BadInput, match=r"(?s)w1.*w2"):
        edited(POWER, "w1 = -1\nw2 = inf")


def test_files_stand_in_for_tables(edited):
    tail = "[airframe]\nfile = 'field/plane.param'\ncruise_power_w = 98\n[radio]\n" + LINK
    top = "buoys = 'field/buoys.csv'\nwind = 'field/wind.txt'\nfence = 'field/fence.geojson'\n"
    job = edited(BASE[BASE.index("[airframe]") :], tail, top)
    assert [buoy.data_mbit for buoy in job.buoys] == pytest.approx([1.44, 2.8, 0.96, 1.6])
    assert (job.airframe.airspeed_min_mps, job.airframe.airspeed_max_mps, job.airframe.mass_kg) == (14, 26, 2.5)
    assert job.airframe.best_leg((1000, 0), (0, 0)) == pytest.approx((20, 4900), rel=2e-3)
    assert 5 < job.wind.speed_mps < 6.5 and 0 < job.wind.std_mps < job.wind.mean_std_mps
    assert (len(job.fence.keep_in), job.fence.keep_out[0].radius_m) == (1, 120)


def test_a_list_without_volumes_needs_the_default(edited, save):
    save("marks.csv", "name,lat,lon\nA,41.78,-70.48\nB,41.79,-70.48\nC,41.80,-70.48")
    table = "[buoys]\nfile = 'marks.csv'\nonly = ['c', 1]"
    assert [(b.id, b.data_mbit) for b in edited(BUOY, table, "default_data_mbit = 3\n").buoys] == [(1, 3), (3, 3)]
    with pytest.raises(BadInput, match="no volume for 'A', 'C'; set default_data_mbit"):
        edited(BUOY, table)


def test_power_from_the_wing_is_drag_times_speed(edited):
    airframe = edited(POWER, "wing_area_m2 = 0.5\nspan_m = 2\ndrag_coefficient = 0.03").airframe
    pressure = 1.225 * 20**2 / 2
    lift_coefficient = 2 * 9.8 / (pressure * 0.5)
    drag_n = pressure * 0.5 * (0.03 + lift_coefficient**2 / (math.pi * 0.8 * 8))
    assert airframe.power_w(20) == pytest.approx(drag_n * 20 / 0.5)


def test_a_data_sheet_link_holds_its_rate_to_the_edge_of_its_budget(edited):
    radio = edited(LINK, "air_rate_bps = 64000\nfrequency_mhz = 915\ntx_power_dbm = 20\nsensitivity_dbm = -105").radio
    edge_m = 299.79 / 915 / (4 * math.pi) * 10 ** (105 / 20)  # Friis, with 20 dB held back
    assert radio.link_rate_bps((0.99 * edge_m) ** 2) == 64000 > radio.link_rate_bps((1.01 * edge_m) ** 2)


def test_the_reference_describes_every_key():
    page = (ROOT / "docs/scenario.md").read_text()
    assert [key for keys in KEYS.values() for key in keys if f"`{key}`" not in page] == []


def test_an_air_rate_makes_a_modem(edited):
    radio = edited(
        LINK, "air_rate_bps = 2400\nrange_m = 3000\nbaud = 9600\nduty_cycle = 0.1\nantenna = 'isotropic'"
    ).radio
    assert radio.modem == Modem(air_rate_bps=2400, range_m=3000, baud=9600, duty_cycle=0.1, antenna="isotropic")
    assert 0.5 < radio.efficiency < 0.9
    assert edited(LINK, LINK).radio.modem is None
    with pytest.raises(BadInput, match="range_margin: contradicts bandwidth_hz"):
        edited(LINK, LINK + "\nrange_margin = 0.1")


def test_a_drifter_is_led_to_the_launch_time_and_an_old_fix_widens_its_circle(edited):
    def buoy(keys):
        tail = BASE[BASE.index("altitude_m") :]
        return edited(tail, f"launch_time = 2026-06-12T14:00:00Z\n{tail}watch_radius_m = 50\n{keys}").buoys[0]

    fresh, old = (buoy(f"drift_mps = [0.5, -0.25]\nfix_time = '2026-06-12T{at}Z'") for at in ("14:00", "12:00"))
    assert (fresh.east_m, fresh.north_m, fresh.watch_radius_m) == (700, 300, 50)
    assert (old.east_m, old.north_m, old.drift_mps) == (4300, -1500, (0.5, -0.25))
    assert 500 < old.watch_radius_m < 2000
    assert buoy("fix_time = 2020-01-01").watch_radius_m == 50  # moored
    with pytest.raises(BadInput, match="give a new fix"):
        buoy("fix_time = 2020-01-01\ndrift_mps = [0.5, 0]")
