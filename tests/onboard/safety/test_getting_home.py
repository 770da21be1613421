"""Whatever ends the daemon's authority, or sends the aircraft home, on the built-in autopilot."""

import dataclasses
import math

import numpy as np
import pytest
from msgspec.structs import replace

from mission_core.formats.observation import Observation
from mission_core.geo.airspace import Airspace, Circle, Fence, Polygon
from mission_core.mission.mission import Buoy, Item
from mission_core.models.wind import Wind
from onboard.control.controller import Controller
from tests.onboard.rig import Rig, modem_mission
from tests.support import small_mission

both_ways = pytest.mark.parametrize("steer", ["auto", "guided"])
LAPS = small_mission(buoys=(Buoy(1, 400, 150, 11.5),))
ISLAND = Fence(keep_out=(Circle(130, 150, 60),))
LANDING = (Item(189), Item(16, lat=24.4025, lon=118.1985, altitude_m=50), Item(21, lat=24.4, lon=118.2))


def tamper(rig, **changes):
    """From now on the autopilot reports these."""
    decide = rig.director.decide
    rig.director.decide = lambda seen: decide(replace(seen, vehicle=replace(seen.vehicle, **changes)))


def break_the_controller(monkeypatch, name="step"):
    monkeypatch.setattr(Controller, name, lambda *_, **__: 1 / 0)


@both_ways
@pytest.mark.parametrize("at_s", [30, 55, 80])
def test_an_error_in_the_decisions_is_told_and_sends_it_home_round_the_keep_out(steer, at_s, monkeypatch):
    rig = Rig(small_mission(fence=ISLAND), steer, backlog=5, errors=True).fly(at_s)
    break_the_controller(monkeypatch)
    assert rig.fly(150).home
    assert len(rig.said("ZeroDivisionError")) == 1
    assert Airspace(ISLAND).clearance_m(rig.points_m).min() > 0


def test_an_error_between_slots_sends_it_home_too(monkeypatch):
    rig = Rig(LAPS, "guided", backlog=5, errors=True).fly(50)
    break_the_controller(monkeypatch, "bank_deg")
    assert rig.fly(90).home and rig.said("ZeroDivisionError")


def test_an_error_on_the_way_home_as_well_leaves_the_autopilots_own_return(monkeypatch):
    rig = Rig(LAPS, backlog=5, errors=True).fly(50)
    break_the_controller(monkeypatch)
    monkeypatch.setattr("onboard.safety.arrival.Arrival.bail", lambda *_: 1 / 0)
    assert rig.fly(3).vehicle.mode == "RTL"


@both_ways
def test_a_battery_failsafe_is_final_even_if_the_mission_is_resumed(steer):
    rig = Rig(modem_mission(), steer, backlog=5).fly(50)
    tamper(rig, battery_failsafe=True)
    rig.vehicle.set_mode("RTL")
    rig.fly(3).vehicle.set_mode("AUTO")
    assert rig.fly(90).home and rig.left[1] and rig.left[2]


def test_a_breach_ends_the_steering_at_once():
    rig = Rig(LAPS, "guided", backlog=5).fly(50)
    assert rig.director.bank_deg(replace(rig.companion.controls.state(), breach=True)) is None
    tamper(rig, breach=True)
    before = len(rig.fly(1).slots)
    assert all(d.turn_accel_mps2 is None and d.park_m is None for _, d in rig.fly(20).slots[before:])
    assert rig.director.homebound


def test_steering_resumes_after_a_short_link_failsafe_with_its_target_parked_again():
    rig = Rig(LAPS, "guided", parameters={"FS_SHORT_ACTN": 1}).fly(40)
    rig.set_parameter("SIM_RC_FAIL", 1)
    rig.fly(3).set_parameter("SIM_RC_FAIL", 0)
    before = len(rig.slots)
    assert any(decision.park_m for _, decision in rig.fly(5).slots[before:])
    assert rig.fly().collected_and_home


@pytest.mark.parametrize("at_s", range(25, 120, 15))
def test_choosing_the_mission_during_a_steered_flight_crosses_no_keep_out(at_s):
    rig = Rig(small_mission(fence=ISLAND), "guided", backlog=2).fly(at_s)
    rig.kill_daemon()
    rig.vehicle.set_mode("AUTO")
    assert Airspace(ISLAND).clearance_m(rig.fly(80).points_m).min() > 0
    assert rig.vehicle.mode == "RTL"


@both_ways
def test_a_skip_to_the_return_is_obeyed_on_a_new_route_too(steer):
    rig = Rig(modem_mission(), steer, backlog=6).fly(until=lambda rig: rig.phase == "rerouted").fly(10)
    rig.vehicle.go_to_item(rig.waypoints.return_items.start)
    rig.vehicle.set_mode("AUTO")
    assert rig.fly(100).home and rig.said("returning: sent home")


def test_a_return_before_the_mission_is_part_of_the_launch():
    rig = Rig(LAPS, launch="TAKEOFF").fly(15)
    rig.vehicle.set_mode("RTL")
    assert rig.fly(60).phase == "waiting"
    rig.vehicle.set_mode("AUTO")
    assert rig.fly().collected_and_home


def test_going_home_is_remembered_over_a_restart_under_a_pilot():
    rig = Rig(LAPS, backlog=5).fly(50)
    rig.vehicle.set_mode("LOITER")
    tamper(rig, battery_failsafe=True)
    rig.fly(3).restart_daemon(after_s=3)
    rig.vehicle.set_mode("AUTO")
    assert rig.fly(60).home


@both_ways
def test_the_speed_is_set_all_the_way_to_a_landing_and_then_restored(steer):
    mission = modem_mission(landing_items=LANDING)
    rig = Rig(mission, steer, wind=Wind(speed_mps=9, from_deg=240)).fly(70)
    tamper(rig, battery_failsafe=True)
    before = len(rig.fly(2).slots)
    rig.fly(until=lambda rig: rig.vehicle.mission.current == rig.waypoints.gate_item + 1)
    speeds = [d.airspeed_mps / s.vehicle.true_per_equivalent for s, d in rig.slots[before:] if d.airspeed_mps]
    assert len(speeds) > 40 and max(speeds) > 25
    assert speeds[-1] == pytest.approx(rig.link.limits.cruise_mps)


@both_ways
@pytest.mark.parametrize("world", [{"rally_m": ((-900.0, 1200.0),)}, {"home_mps": (3.0, -3.0)}], ids=["rally", "ship"])
def test_it_is_done_only_where_the_autopilots_return_goes(steer, world):
    rig = Rig(modem_mission(), steer, **world).fly()
    goal_m = world.get("rally_m", [rig.record.home_m])[0]
    assert rig.phase == "done" and rig.director.complete and math.dist(rig.points_m[-1], goal_m) < 300
    unaided = [seen.vehicle.position_m for seen, _ in rig.slots if seen.vehicle.mode == "RTL"]
    assert math.dist(unaided[0], goal_m) < 400


def test_the_fence_guard_turns_the_long_way_round_where_the_short_way_is_out():
    """On the way out, with a wall close on the side that home is on."""
    wall = Fence(keep_out=(Circle(330, -250, 205),))
    rig = Rig(small_mission(fence=wall), "guided", backlog=5).fly(until=lambda rig: rig.points_m[-1][0] > 250)
    rig.move_home((-100, -60))
    tamper(rig, battery_failsafe=True)
    assert rig.fly(90).home
    assert Airspace(wall).clearance_m(rig.points_m).min() > 0


def test_steering_that_is_refused_is_not_asked_for_for_ever():
    rig = Rig(LAPS, "guided")
    rig.vehicle.reposition = lambda *_, **__: False
    assert rig.fly().collected_and_home
    assert rig.said("steering was refused") and sum(d.set_mode == "GUIDED" for _, d in rig.slots) <= 8


def test_a_limit_that_changes_in_flight_binds_from_then_on():
    rig = Rig(LAPS).fly(20)
    state = replace(rig.companion.controls.state(), time_s=rig.vehicle.time_s + 1)
    seen = Observation(vehicle=state, buoys={}, limits=replace(rig.link.limits, airspeed_max_mps=16))
    assert rig.director.decide(seen).airspeed_mps <= 16 * state.true_per_equivalent


@both_ways
def test_a_return_point_outside_the_fence_is_made_for_and_then_left_to_the_autopilot(steer):
    fence = Fence(keep_in=(Polygon(((-500, -500), (2200, -500), (2200, 2300), (-500, 2300))),))
    rig = Rig(modem_mission(fence=fence), steer, rally_m=((-700.0, 900.0),))
    rig.fly(400, until=lambda rig: rig.vehicle.mode == "RTL")
    assert rig.director.complete and math.dist(rig.points_m[-1], (-700, 900)) < 750


def test_the_turn_for_a_rally_point_takes_no_longer_than_the_budget_allows_in_a_strong_wind():
    rally_m = (-300.0, -800.0)
    rig = Rig(modem_mission(), rally_m=(rally_m,), wind=Wind(speed_mps=12, from_deg=60), backlog=5).fly(80)
    before_m = math.dist(rig.points_m[-1], rally_m)
    tamper(rig, battery_failsafe=True)
    assert math.dist(rig.fly(25).points_m[-1], rally_m) < before_m - 100


def test_with_no_route_to_a_rally_point_it_returns_there_and_not_by_way_of_home():
    rig = Rig(modem_mission(), rally_m=((1500.0, 2000.0),), backlog=5)
    rig.companion.controls.refuses_writes = True
    before = len(rig.fly(70).points_m)
    tamper(rig, battery_failsafe=True)
    assert rig.fly(150).phase == "done" and np.hypot(*rig.points_m[before:].T).min() > 700


def test_walled_in_with_no_way_home_it_leaves_the_return_to_the_autopilot(monkeypatch):
    rig = Rig(small_mission(fence=ISLAND), "guided", backlog=5).fly(until=lambda rig: rig.from_home_m > 450)
    monkeypatch.setattr(Airspace, "way", lambda *_: None)
    tamper(rig, battery_failsafe=True)
    assert rig.fly(8).vehicle.mode == "GUIDED"
    assert rig.fly(5).vehicle.mode == "RTL" and rig.from_home_m > 320


def test_an_error_while_steering_with_no_exit_in_sight_orders_no_straight_return(monkeypatch):
    rig = Rig(small_mission(fence=ISLAND), "guided", backlog=5, errors=True).fly(50)
    break_the_controller(monkeypatch)
    monkeypatch.setattr("onboard.safety.fence_guard.FenceGuard.best_exit", lambda *_: None)
    assert rig.fly(40).vehicle.mode == "GUIDED"
    assert rig.fly(30).vehicle.mode == "RTL"


@pytest.mark.parametrize("left_s", [3, 8, 20])
def test_a_skip_to_the_return_is_obeyed_anywhere_on_a_lap(left_s):
    mission = small_mission(laps=4, buoys=(Buoy(1, 400, 150, 40),))
    rig = Rig(dataclasses.replace(mission, segments=mission.segments[:2]))
    rig.fly(until=lambda rig: (at := rig.director.resume()).segment == 1 and at.progress_s > 48.3 - left_s)
    rig.vehicle.go_to_item(rig.waypoints.return_items.start)
    assert rig.fly(60).home and rig.said("returning: sent home")


@pytest.mark.parametrize("between", ["LOITER", "CIRCLE"])
def test_with_the_rc_link_lost_a_persons_guided_is_still_theirs(between):
    rig = Rig(LAPS, "guided", backlog=5).fly(50)
    tamper(rig, rc_lost=True)
    rig.vehicle.set_mode(between)
    before = len(rig.fly(10).slots)
    rig.vehicle.reposition(-300 + 0j, 100, change_mode=True)
    assert not any(d.park_m or d.airspeed_mps for _, d in rig.fly(20).slots[before:])


def test_an_outage_of_the_daemon_is_not_taken_for_one_of_the_radio():
    rig = Rig(small_mission(laps=6), backlog=6).fly(30)
    rig.restart_daemon(after_s=130)
    rig.turns.unplug()
    assert not rig.fly(3).director.homebound


def test_a_mission_that_runs_into_its_own_return_with_data_left_is_done():
    rig = Rig(modem_mission(), backlog=6)
    rig.companion.controls.refuses_writes = True
    assert rig.fly(300).home and rig.said("returning: the end of the route")
    assert sum(seen.route is not None for seen, _ in rig.slots) < 20


@both_ways
def test_a_landing_that_begins_with_no_place_is_flown_from_its_first_place(steer):
    landing = (Item(189), Item(31, altitude_m=60), Item(16, lat=24.4036, lon=118.2, altitude_m=40), LANDING[-1])
    rig = Rig(modem_mission(landing_items=landing), steer).fly()
    assert rig.collected_and_home and "RTL" not in {sample.mode for sample in rig.record.track}
