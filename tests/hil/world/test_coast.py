"""Fronts, hills, sleeping radios and events: the physics, and flights that meet them."""

import dataclasses
import math
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from pymavlink import mavutil

from hil.simulation.flight import fly_in_process
from hil.world.hills import Hill
from hil.world.reception import STAYS_AWAKE_S, Reception, Whereabouts
from hil.world.weather import Front, between_nodes, blowing, speed_and_source
from hil.world.world import Event, TrueBuoy, World, usual_modem
from mission_core.formats.mission_file import write_mission
from mission_core.geo.terrain import Ground, Terrain
from mission_core.models.wind import Wind, WindGrid
from tests.support import ARDUPLANE, buoyhawk_json, needs_arduplane, small_mission

SQUALL = Front(through_m=(0, -1000), toward_deg=0, travel_mps=20, width_m=200, speed_mps=9, from_deg=270)
CALM = World(wind=Wind(speed_mps=0, from_deg=0), buoys=(TrueBuoy(1, 600, 0, 1),), modem=usual_modem(64000, 2000))
MISSION = small_mission(laps=1, out_m=900)
AUTOPILOTS = ["builtin", pytest.param(ARDUPLANE, id="arduplane", marks=[needs_arduplane, pytest.mark.arduplane])]


def world_with(**changes):
    return dataclasses.replace(World.of(MISSION.job), **changes)


def reception(world=CALM, **changes):
    return Reception(world, dataclasses.replace(world.buoys[0], **changes), 0)


def test_a_front_brings_its_wind_as_it_passes():
    world = dataclasses.replace(CALM, fronts=(SQUALL,))
    assert [world.wind_mps(5000 + 0j, flown_s) for flown_s in (0, 50, 100)] == pytest.approx([0, 4.5, 9], abs=1e-6)
    assert world.wind_mps(-1100j, 0) - world.wind_mps(-900j, 0) == pytest.approx(0.76 * 9, abs=0.02)
    assert speed_and_source(blowing(9, 250)) == pytest.approx((9, 250))


@settings(derandomize=True, max_examples=50)
@given(st.tuples(*[st.integers(1, 4)] * 3), st.complex_numbers(max_magnitude=5000), st.floats(-100, 2000))
def test_the_bench_and_the_planner_read_a_forecast_alike(shape, place_m, after_s):
    winds = np.random.default_rng(0).uniform(-20, 20, (*shape, 2))
    grid = WindGrid.of(700 * np.arange(shape[2]) - 900, 500 * np.arange(shape[1]), 99 * np.arange(shape[0]) ** 2, winds)
    assert between_nodes(grid, place_m, after_s) == pytest.approx(grid.velocity(place_m, after_s), abs=1e-6)


@settings(derandomize=True, max_examples=200)
@given(st.tuples(*[st.floats(-1500, 1500)] * 4), st.floats(1, 900), st.floats(20, 600))
def test_a_hill_blocks_a_line_if_and_only_if_some_point_of_it_is_underground(ends, height_m, radius_m):
    hill, line = Hill(0, 0, radius_m, 300), np.linspace([*ends[:2], 1.0], [*ends[2:], height_m], 20_001)
    deepest_m = (300 * (1 - np.hypot(line[:, 0], line[:, 1]) / radius_m) - line[:, 2]).max()
    assert abs(deepest_m) < 2 or hill.blocks(ends[:2], 1.0, ends[2:], height_m) == (deepest_m > 0)


def test_a_buoy_behind_a_hill_is_heard_only_from_high_enough():
    world, aircraft = dataclasses.replace(CALM, hills=(Hill(300, 0, 100, 80),)), Whereabouts((0, 0), 100, 0)
    assert reception(world).chance(aircraft, 0) == 0
    assert reception(dataclasses.replace(world, elevation_m=70)).chance(aircraft, 0) > 0.99
    assert reception(world).chance(aircraft._replace(position_m=(600, 500)), 0) > 0.99


def test_a_poor_antenna_and_the_waves_each_take_their_part():
    aircraft = Whereabouts((0, 0), 100, 0)
    assert reception(range_m=300).chance(aircraft, 0) < 0.01
    rough = reception(dataclasses.replace(CALM, modem=dataclasses.replace(CALM.modem, wave_shadow=0.25)))
    assert np.mean([rough.chance(aircraft, step / 7) for step in range(5000)]) == pytest.approx(0.75, abs=0.01)


def test_a_sleeping_radio_listens_now_and_then_and_stays_awake_while_it_hears():
    radio = reception(wake_every_s=120, listen_s=2)
    listening_s = [step / 10 for step in range(2400) if radio.listens(step / 10, 0)]
    assert len(listening_s) == 40
    radio.heard(heard_s := listening_s[-1])
    assert radio.listens(heard_s + STAYS_AWAKE_S - 1, 0) and not radio.listens(heard_s + STAYS_AWAKE_S + 1, 0)


def test_a_radio_with_daily_windows_listens_only_in_them():
    radio = reception(dataclasses.replace(CALM, launch_s=20_000 * 86_400 - 3600), awake=((84_600, 900),))
    assert [radio.listens(0, minutes * 60) for minutes in (29, 31, 74, 76)] == [False, True, True, False]


def test_a_flight_gets_nothing_from_a_buoy_whose_window_is_shut():
    buoys = (dataclasses.replace(World.of(MISSION.job).buoys[0], awake=((3600, 4200),)),)
    flights = (fly_in_process(MISSION, world_with(buoys=buoys, launch_s=s), time_limit_s=30) for s in (86_400, 90_000))
    assert [flight.left_bytes[1] == buoys[0].data_bytes for flight in flights] == [True, False]


def test_the_flight_in_process_meets_the_wind_of_its_place_and_time():
    world = world_with(fronts=(SQUALL,))
    flight = fly_in_process(MISSION, world, time_limit_s=90)
    track = flight.record.track
    for sample in track[200::50]:
        expected_mps = world.wind_mps(complex(*sample.position_m), sample.time_s - track[0].time_s)
        assert complex(*sample.ground_mps) - sample.air_mps == pytest.approx(expected_mps, abs=0.3)
    assert expected_mps == pytest.approx(9, abs=0.1)


def test_meeting_the_ground_ends_the_flight_and_is_unsafe():
    hill = Hill(700, 0, 200, 160)
    struck = fly_in_process(MISSION, world_with(hills=(hill,)))
    assert not struck.safe and "met the ground" in struck.problems[0]
    last = struck.record.track[-1]
    assert 160 * (1 - math.dist(last.position_m, (700, 0)) / 200) == pytest.approx(last.altitude_m, abs=2)
    from_a_cliff = fly_in_process(MISSION, world_with(hills=(hill,), elevation_m=100), time_limit_s=60)
    over = min(from_a_cliff.record.track, key=lambda sample: math.dist(sample.position_m, (700, 0)))
    assert from_a_cliff.ground_clearance_m == pytest.approx(100 + over.altitude_m - 160, abs=2)


def test_with_no_hills_of_its_own_the_world_has_the_missions_terrain():
    heights_m = np.array([[30, 30, 0, 0, 0, 0, 9999, 90, 180, 0]] * 10)  # the fourth from the east is a void
    terrain = Terrain.of((-100, -500), 100, heights_m, np.array([0, 30, 90, 180]))
    job = replace(MISSION.job, elevation_m=20.0, ground=Ground(terrain=terrain))
    flight = fly_in_process(dataclasses.replace(MISSION, job=job))
    assert flight.ground_clearance_m == pytest.approx(-60, abs=10) and not flight.safe
    assert flight.record.track[-1].position_m[0] == pytest.approx(700, abs=5)


def test_an_event_breaks_a_sensor_and_a_pilot_takes_over_in_sight():
    world = world_with(events=(Event(45, {"SIM_GPS_DISABLE": 1}),), in_sight_m=450)
    flight = fly_in_process(MISSION, world)
    assert (45, "event SIM_GPS_DISABLE = 1") in flight.events
    assert "daemon: returning: no position fix" in [text for _, text in flight.events]
    assert flight.home and flight.final_distance_home_m == pytest.approx(450, abs=5)


@needs_arduplane
@pytest.mark.arduplane
def test_the_heavy_plane_leaves_its_catapult_and_meets_an_event(tmp_path):
    write_mission(MISSION, tmp_path / "m.bhm")
    events = "events = [{at_s = 15, parameters = {SIM_GPS_DISABLE = 1, SIM_GPS1_ENABLE = 0}}]"
    (tmp_path / "w.toml").write_text(f"model = 'plane-heavy-catapult'\n{events}")
    flags = "--world", tmp_path / "w.toml", "--out", tmp_path / "out", "--autopilot", ARDUPLANE, "--time-limit", 35
    flown = buoyhawk_json("hil", tmp_path / "m.bhm", *flags, code=1)
    assert any("no position fix" in event["text"] for event in flown["events"] if event["t_s"] > 15)


@pytest.mark.parametrize("autopilot", AUTOPILOTS)
def test_the_bench_flies_from_a_cliff_through_a_front_into_a_hill(tmp_path, autopilot):
    write_mission(MISSION, tmp_path / "m.bhm")
    (tmp_path / "w.toml").write_text(
        "launch_time = 2030-06-01T12:00:00Z\nelevation_m = 150\nwind = {speed_mps = 0}\n"
        "fronts = [{through_m = [300, 0], toward_deg = 270, width_m = 200, speed_mps = 8, from_deg = 90}]\n"
        "hills = [{east_m = 1000, north_m = 0, radius_m = 400, height_m = 500}]"
    )
    flags = "--world", tmp_path / "w.toml", "--out", tmp_path / "out", "--autopilot", autopilot
    flown = buoyhawk_json("hil", tmp_path / "m.bhm", *flags, "--fault", "daemon-kill@0", code=1)  # so it keeps its path
    assert not flown["safe"] and "met the ground" in flown["problems"][0] and flown["ground_clearance_m"] <= 0
    assert flown["final_distance_home_m"] == pytest.approx(790, abs=15)  # where the ground is 225 to 255 m high
    with closing(mavutil.mavlink_connection(str(tmp_path / "out" / "ground_station.tlog"))) as log:
        last = {message.get_type(): message for message in iter(log.recv_msg, None)}
    assert last["SYSTEM_TIME"].time_unix_usec / 1e6 - flown["flight_s"] == pytest.approx(1_906_545_600, abs=20)
    position = last["GLOBAL_POSITION_INT"]
    assert position.alt - position.relative_alt == pytest.approx(150_000, abs=1000)
    assert last["VFR_HUD"].airspeed - last["VFR_HUD"].groundspeed == pytest.approx(8, abs=1.5)
