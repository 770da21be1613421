"""One flight feeds the next. The flights are made here, in a world that their missions did not know."""

import math
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from mission_core.formats.flight_log import Belief, End, Slot
from mission_core.formats.mission_file import read_mission, write_mission
from mission_core.formats.observation import BuoyProgress, Contact, Decision, Fix, Observation, VehicleState
from mission_core.formats.tlog import encode_entry
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Buoy
from mission_core.models.link import Modem, Radio
from planner_offline.fitting.hearing import read_hearing
from planner_offline.fitting.link import fit_link
from planner_offline.scenario.read import read_scenario
from tests.buoyhawk.report.flights import START, write_flight
from tests.support import FIXTURES, buoyhawk_json, small_mission

FIRST_FLIGHT = datetime(2024, 6, 1, 9, tzinfo=UTC)
STATED, RANGE_M, BYTES_PER_S = (1500.0, 0.0), 700, 3000
RADIO = Radio(bandwidth_hz=64000, snr_at_1m_db=48, max_rate_bps=46080, modem=Modem(air_rate_bps=64000, range_m=1000))
MISSION = small_mission(radio=RADIO, buoys=(Buoy(1, *STATED, 4.0), Buoy(2, 0.0, 9000.0, 2.0)))
SCENARIO = """{top}
origin = {{lat = 24.4, lon = 118.2}}
flight = {{altitude_m = 100, launch_time = {launch:%Y-%m-%dT%H:%M:%SZ}}}
radio = {{air_rate_bps = {air_rate_bps}, range_m = 1000, baud = 57600}}
wind = {{speed_mps = 0}}
buoys = [
    {{id = 1, east_m = 1500, north_m = 0, data_mbit = 4{more}}},
    {{id = 2, east_m = 0, north_m = 9000, data_mbit = 2}},
]
airframe = {{w1 = 0.004, w2 = 1920, mass_kg = 2, airspeed_min_mps = 14, airspeed_max_mps = 26, bank_max_deg = 45}}
"""


def fly(store, number, when, held_bytes, true_m=STATED, version=2, drift_mps=None, belief=None):
    """East over the stated place, then back and forth further north, polling buoy 1 for as long as it has data."""
    path = [(20.0 * i, 0.0) for i in range(150)] + [(3000 - 20.0 * i, 900.0) for i in range(150)]
    path += [(20.0 * i, 1500.0) for i in range(150)]
    records, progress, contact = [START], BuoyProgress(), Contact()
    for second, at in enumerate(path, start=100):
        buoy_m = [place + second * speed for place, speed in zip(true_m, drift_mps or (0, 0), strict=True)]
        heard = math.hypot(math.dist(at, buoy_m), 100) <= RANGE_M
        if not progress.complete:
            received = min(progress.received_bytes + BYTES_PER_S * heard, held_bytes)
            left = held_bytes - received if received else None
            progress = BuoyProgress(received, left, progress.airtime_s + 1, left == 0)
            fix = Fix(*MISSION.job.origin.to_geodetic(*buoy_m), second) if drift_mps and heard else contact.fix
            answers = contact.answers + heard
            contact = Contact(polls=contact.polls + 1, answers=answers, serving_s=float(answers), fix=fix)
        vehicle = VehicleState(
            time_s=second, position_m=at, altitude_m=100, ground_mps=(20, 0), airspeed_mps=20, armed=True
        )
        seen = Observation(vehicle=vehicle, buoys={1: progress}, contacts={1: contact} if version == 2 else {})
        records.append(Slot(observation=seen, decision=Decision(phase="collecting")))
    if belief:
        records.append(End(time_s=550, buoys={1: progress}, missed_slots=0, fallbacks=0, beliefs={1: belief}))
    mission = MISSION if version == 2 else small_mission(radio=replace(RADIO, modem=None), buoys=MISSION.job.buoys)
    folder, link = write_flight(store, mission, records, number), mavlink.MAVLink(None, 1, 1)
    clocks = [
        link.system_time_encode(0, 5000),
        link.system_time_encode(round(when.timestamp() * 1e6) if when else 0, 100_000),
    ]
    (folder / "telemetry.tlog").write_bytes(b"".join(encode_entry(10**15, clock.pack(link)) for clock in clocks))
    return folder


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def job_after(save):
    def read(more="", top="store = 'store'", air_rate_bps=64000, **since):
        text = SCENARIO.format(top=top, launch=FIRST_FLIGHT + timedelta(**since), more=more, air_rate_bps=air_rate_bps)
        return read_scenario(save("job.toml", text))

    return read


@pytest.mark.parametrize("version", [1, 2])
def test_a_log_cut_short_gives_backlog_rate_and_range(store, job_after, version, caplog):
    fly(store, 1, FIRST_FLIGHT, 1_000_000, version=version)
    job = job_after(minutes=2)
    assert job.buoys[0] == Buoy(1, *STATED, pytest.approx((1_000_000 - 69 * BYTES_PER_S) / 125e3, rel=1e-3))
    assert job.buoys[1] == Buoy(2, 0, 9000, 2)
    assert (job.radio.modem.range_m, job.radio.modem_rate_bps) == pytest.approx((RANGE_M, 8 * BYTES_PER_S), rel=0.03)
    assert "buoy 1: 793 kB left by flight-0001" in caplog.text and "buoy 2: never heard" in caplog.text


def test_growth_is_assumed_until_two_flights_measure_it(store, job_after):
    fly(store, 1, FIRST_FLIGHT, 150_000)
    assert [job_after(**since).buoys[0].data_mbit for since in ({"hours": 1}, {"days": 7})] == pytest.approx(
        [0, 28], rel=1e-3
    )
    fly(store, 2, FIRST_FLIGHT + timedelta(days=7), 70_000)
    assert job_after(days=7, hours=2).buoys[0].data_mbit == 0
    assert job_after(days=21).buoys[0].data_mbit == pytest.approx(140_000 / 125e3, rel=1e-3)


def test_the_stated_volume_comes_in_data_days(store, job_after, caplog):
    fly(store, 1, FIRST_FLIGHT, 150_000)
    assert job_after(top="store = 'store'\ndata_days = 7", days=21).buoys[0].data_mbit == pytest.approx(12, rel=1e-3)
    assert "1,500 kB new in 21.0 days (assumed: the stated volume every 7 days)" in caplog.text


def test_a_buoy_that_gained_next_to_nothing_is_not_forgotten(store, job_after):
    fly(store, 1, FIRST_FLIGHT, 150_000)
    fly(store, 2, FIRST_FLIGHT + timedelta(hours=6), 1)
    assert job_after(days=1, hours=6).buoys[0].data_mbit == pytest.approx(3, rel=1e-2)
    fly(store, 3, FIRST_FLIGHT + timedelta(days=7), 1)
    assert job_after(days=14).buoys[0].data_mbit == 0.008


def test_last_weeks_launch_time_is_not_this_weeks(store, job_after, caplog):
    fly(store, 1, FIRST_FLIGHT, 150_000)
    assert job_after().buoys[0].data_mbit == 28 and "taken to be now" in caplog.text


def test_a_flight_with_no_gps_date_is_not_dated_by_the_pis_clock(store, job_after):
    fly(store, 1, None, 150_000)
    assert job_after().buoys[0].data_mbit == 4


@pytest.mark.parametrize("belief", [None, Belief(position_m=(1850, 1150), spread_m=100, range_m=700)])
def test_a_buoy_that_dragged_is_planned_where_it_was_heard(store, job_after, belief):
    fly(store, 1, FIRST_FLIGHT, 1_000_000, true_m=(1900, 1100), belief=belief)
    buoy = job_after(days=7).buoys[0]
    assert math.dist((buoy.east_m, buoy.north_m), (1900, 1100)) < buoy.watch_radius_m <= 250
    assert job_after(", fix_time = 2024-06-03", days=7).buoys[0].east_m == STATED[0]  # moored again since


def test_a_drift_seen_in_flight_is_led_only_while_it_is_fresh(store, job_after):
    fly(store, 1, FIRST_FLIGHT, 1_000_000, drift_mps=(0.5, 0.0))
    soon, later = job_after(hours=1).buoys[0], job_after(days=7).buoys[0]
    assert (soon.east_m, *soon.drift_mps) == pytest.approx((1500 + 0.5 * 3700, 0.5, 0), abs=0.01, rel=0.01)
    assert (later.east_m, *later.drift_mps) == pytest.approx((1600, 0, 0), abs=15)
    drifter = job_after(", drift_mps = [0, 0.1], fix_time = 2024-06-01T06:00:00Z", hours=10).buoys[0]
    assert drifter.east_m == pytest.approx(1500 + 0.5 * 36100, rel=0.01)


def test_only_what_is_asked_for_and_of_the_same_modem_is_taken(store, job_after):
    fly(store, 1, FIRST_FLIGHT, 1_000_000, true_m=(1900, 1100))
    job = job_after(top="store = {file = 'store', use = ['backlog']}")
    assert (job.buoys[0].east_m, job.radio.modem.range_m) == (STATED[0], 1000) and job.buoys[0].data_mbit != 4
    assert job_after(air_rate_bps=9600).radio.modem.range_m == 1000


def test_an_absent_store_a_broken_log_and_another_site_change_nothing(store, job_after, caplog):
    stated = job_after(top="")
    assert job_after() == stated
    (fly(store, 1, FIRST_FLIGHT, 1_000_000) / "flight.jsonl").write_text("not a log")
    elsewhere = fly(store, 2, FIRST_FLIGHT, 1_000_000)
    write_mission(small_mission(origin=Origin(50, 0), buoys=MISSION.job.buoys), elsewhere / "mission.bhm")
    assert job_after() == stated
    assert "flight-0001 is passed over" in caplog.text


def test_a_log_of_the_first_release_serves(store):
    flight = shutil.copytree(FIXTURES / "formats/flight-v1", store / "logs/flight-0001")
    assert read_hearing(flight, read_mission(flight / "mission.bhm").job)[1].received_bytes > 0


def test_fit_and_report_give_the_same_figures(store, tmp_path):
    fly(store, 1, FIRST_FLIGHT, 150_000)
    flight = fly(store, 2, FIRST_FLIGHT + timedelta(days=10), 1_000_000)
    heard, unheard = buoyhawk_json("report", store, "-o", tmp_path / "r.html")["buoys"]
    assert (heard["backlog_bytes"], heard["heard_time"], heard["located_by"]) == (
        793_000,
        "2024-06-11T09:01:49Z",
        "plan",
    )
    figures = [heard[key] for key in ("growth_bytes_per_day", "rate_bps", "range_m")]
    assert figures == pytest.approx([100_000, 8 * BYTES_PER_S, RANGE_M], rel=0.03)
    assert unheard.keys() == heard.keys() and unheard["lat"] is unheard["backlog_bytes"] is None
    fit = fit_link([flight / "flight.jsonl"])
    assert (fit.modem_range_m.value, fit.efficiency * 46080) == pytest.approx(figures[:0:-1], rel=0.01)
