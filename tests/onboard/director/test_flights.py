"""Whole flights of the director on the paper's link and the built-in autopilot, judged by the flown track."""

import numpy as np
import pytest
from msgspec.structs import replace

from mission_core.geo.airspace import Airspace, Circle, Fence
from mission_core.mission.mission import Buoy, Item
from mission_core.models.wind import Wind
from tests.onboard.rig import Rig
from tests.support import small_mission

both_ways = pytest.mark.parametrize("steer", ["auto", "guided"])
MISSION = small_mission(buoys=(Buoy(1, 400, 150, 11.5),))
ISLAND = Fence(keep_out=(Circle(130, 150, 60),))


def lapping(rig):
    return rig.vehicle.time_s > 50


@pytest.mark.parametrize(("steer", "rms_m"), [("auto", 6), ("guided", 2.5)])
def test_it_tracks_the_path_collects_and_comes_home(steer, rms_m):
    rig = Rig(MISSION, steer).fly()
    assert rig.collected_and_home
    assert np.sqrt(np.mean(rig.cross_track_m() ** 2)) < rms_m
    assert rig.vehicle.mode == "RTL"
    assert rig.director.fallbacks == 0


@both_ways
def test_it_leaves_early_when_the_buoy_held_less(steer):
    rig = Rig(small_mission(laps=6), steer, backlog=0.3).fly()
    assert rig.collected_and_home
    assert rig.vehicle.time_s < 0.3 * rig.mission.duration_s


@both_ways
@pytest.mark.parametrize(("backlog", "lost"), [(3, 0), (1, 0.58)])
def test_it_flies_more_laps_while_data_remains(steer, backlog, lost):
    rig = Rig(MISSION, steer, backlog=backlog)
    rig.turns.set_noise(lost)
    rig.fly()
    assert rig.collected_and_home
    assert rig.vehicle.time_s > 2 * MISSION.duration_s
    assert sum(decision.phase == "rerouted" for _, decision in rig.slots) < 10


@both_ways
def test_it_stays_by_a_buoy_that_has_no_lap(steer):
    mission = small_mission()
    legs = tuple(segment for segment in mission.segments if not segment.closed)
    rig = Rig(type(mission)(mission.job, legs, mission.pricing), steer, backlog=4).fly()
    assert rig.collected_and_home
    assert sum(decision.phase == "rerouted" for _, decision in rig.slots) > 3 * 2 * np.pi * 125 / 20


@both_ways
def test_a_dead_buoy_is_named_and_the_rest_finished(steer):
    rig = Rig(small_mission(buoys=(Buoy(1, 400, 150, 4), Buoy(2, 420, 100, 4))), steer, dead=[2]).fly()
    assert (rig.phase, rig.director.unfinished, rig.left[1]) == ("done", (2,), 0)
    assert "gave up on buoy 2: it does not answer" in rig.events
    assert rig.vehicle.time_s < rig.mission.duration_s + 90


@both_ways
def test_it_turns_back_with_the_reserve_intact(steer):
    rig = Rig(MISSION, steer, backlog=100, wind=Wind(speed_mps=9, from_deg=270))
    rig.pack.drop_to(0.45)
    rig.fly()
    assert "returning: battery" in rig.events and "buoys not finished: 1" in rig.events
    assert rig.from_home_m < 300
    assert 0.2 <= rig.pack.charge < 0.3  # the descent is kept in hand too


@both_ways
@pytest.mark.parametrize(("broken", "reason"), [("plugged", "the radio is down"), ("disk_ok", "the store is full")])
def test_it_comes_home_when_nothing_can_be_collected(steer, broken, reason):
    rig = Rig(MISSION, steer).fly(until=lapping)
    setattr(rig.turns, broken, False)
    assert rig.fly().from_home_m < 300
    assert f"returning: {reason}" in rig.events


@both_ways
@pytest.mark.parametrize("at_s", [15, 50, 75, 120])
def test_a_restarted_daemon_finds_its_place(steer, at_s):
    rig = Rig(MISSION, steer).fly(at_s)
    rig.restart_daemon(after_s=10)
    assert rig.fly().collected_and_home
    assert rig.vehicle.time_s < MISSION.duration_s + 70


@both_ways
def test_a_pilot_keeps_the_aircraft_and_collection_goes_on(steer):
    rig = Rig(MISSION, steer).fly(until=lapping)
    rig.vehicle.set_mode("LOITER")
    before, left = len(rig.slots), rig.left[1]
    assert rig.director.bank_deg(replace(rig.companion.controls.state(), mode="LOITER")) is None
    rig.fly(20).restart_daemon(after_s=5)
    rig.fly(20)
    for _, decision in rig.slots[before:]:
        assert (decision.phase, decision.airspeed_mps, decision.set_mode) == ("standing-by", None, None)
        assert (decision.park_m, decision.go_to_item) == (None, None)
    assert rig.left[1] < left


def test_after_a_pilot_gives_back_auto_guided_is_never_taken_again():
    rig = Rig(MISSION, "guided").fly(until=lapping)
    rig.vehicle.set_mode("AUTO")
    before = len(rig.slots)
    assert rig.fly().collected_and_home
    assert not any(decision.set_mode == "GUIDED" or decision.park_m for _, decision in rig.slots[before:])


def test_a_daemon_with_no_record_of_the_flight_does_not_take_guided():
    rig = Rig(MISSION, "guided")
    rig.kill_daemon()
    rig.fly(50)
    list(rig.start_daemon())
    assert rig.fly().collected_and_home
    assert not any(decision.set_mode == "GUIDED" for _, decision in rig.slots)


@both_ways
def test_the_operators_landing_is_flown_untouched_and_the_last_bytes_arrive_during_it(steer):
    landing = (Item(189), Item(16, lat=24.4025, lon=118.1985, altitude_m=50), Item(21, lat=24.4, lon=118.2))
    rig = Rig(small_mission(buoys=MISSION.job.buoys, landing_items=landing), steer)
    rig.fly(until=lambda rig: rig.left[1] < 30_000).turns.unplug()
    rig.vehicle.go_to_item(rig.waypoints.return_items.start)
    rig.vehicle.set_mode("AUTO")
    rig.fly(until=lambda rig: rig.vehicle.mission.current > rig.waypoints.gate_item).turns.replug()
    assert rig.fly().director.complete
    approach = [decision for seen, decision in rig.slots if seen.vehicle.item == rig.waypoints.gate_item + 1]
    assert approach and not any(d.airspeed_mps or d.go_to_item or d.set_mode for d in approach)


def test_an_operator_who_skips_to_the_return_is_obeyed():
    rig = Rig(MISSION).fly(until=lapping)
    rig.vehicle.go_to_item(rig.waypoints.return_items.start)
    assert rig.fly(60).phase == "done"
    assert rig.left[1] > 0


@both_ways
@pytest.mark.parametrize("at_s", range(20, 130, 12))
def test_an_early_return_goes_around_the_keep_out(steer, at_s):
    rig = Rig(small_mission(fence=ISLAND), steer, backlog=5).fly(at_s)
    rig.pack.drop_to(0.23)
    assert rig.fly(90).phase == "done"
    assert Airspace(ISLAND).clearance_m(rig.points_m).min() > 0


@pytest.mark.parametrize("at_s", range(20, 130, 12))
def test_a_daemon_that_dies_in_guided_leaves_a_target_clear_of_the_keep_out(at_s):
    rig = Rig(small_mission(fence=ISLAND), "guided", backlog=5).fly(at_s)
    rig.kill_daemon()
    assert Airspace(ISLAND).clearance_m(rig.fly(120).points_m).min() > 0


def test_the_wind_changes_the_setpoints():
    def outbound_mps(from_deg):
        rig = Rig(MISSION, wind=Wind(speed_mps=6, from_deg=from_deg)).fly(18)
        return rig.slots[-1][1].airspeed_mps

    assert outbound_mps(90) > outbound_mps(270) + 0.5
