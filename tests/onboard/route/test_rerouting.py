"""Flights over a modem, in worlds that the plan did not know."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from hil.simulation import companion
from mission_core.formats.observation import RouteAnswer
from mission_core.geo.airspace import Airspace, Circle, Fence, Polygon
from mission_core.mission.mission import Buoy
from mission_core.mission.waypoints import NAV_RETURN_TO_LAUNCH
from onboard.control.auto_navigator import AutoNavigator
from onboard.route import solver
from tests.onboard.rig import PAIR, Rig, modem_mission

both_ways = pytest.mark.parametrize("steer", ["auto", "guided"])
DRAGGED = {2: {"east_m": -500.0, "north_m": 2400.0}}


def nearest_m(rig, point_m):
    return np.hypot(*(rig.points_m - point_m).T).min()


@both_ways
def test_a_world_as_planned_is_flown_for_about_the_plan(steer):
    rig = Rig(modem_mission(), steer).fly()
    assert rig.collected_and_home and 0.8 < rig.energy_j / rig.mission.energy_j < 1.1


@both_ways
def test_a_better_link_than_planned_is_used(steer):
    rig = Rig(modem_mission(), steer, range_m=1300).fly()
    assert rig.collected_and_home and rig.energy_j < 0.75 * rig.mission.energy_j


@both_ways
def test_a_worse_link_is_flown_closer_to_and_nobody_is_given_up(steer):
    rig = Rig(modem_mission(), steer, range_m=420).fly()
    assert rig.collected_and_home and not rig.said("gave up")
    assert rig.director.beliefs()[1].range_m < 500


@both_ways
def test_a_larger_backlog_costs_about_what_a_plan_that_knew_would(steer):
    knowing = modem_mission(tuple(replace(buoy, data_mbit=8 * buoy.data_mbit) for buoy in PAIR))
    rig = Rig(modem_mission(), steer, backlog=8).fly()
    assert rig.collected_and_home and rig.energy_j < 1.15 * knowing.energy_j


@both_ways
def test_a_buoy_that_holds_less_is_left_at_once(steer):
    heavy = modem_mission(tuple(replace(buoy, data_mbit=8.0) for buoy in PAIR))
    rig = Rig(heavy, steer, backlog=0.05).fly()
    assert rig.collected_and_home and rig.energy_j < 1.1 * modem_mission().energy_j


@both_ways
def test_a_dragged_buoy_is_searched_for_found_and_placed(steer):
    rig = Rig(modem_mission(), steer, buoy=DRAGGED).fly()
    assert rig.collected_and_home and rig.said("searching for buoy 2")
    assert math.dist(rig.director.beliefs()[2].position_m, (-500, 2400)) < 450


def test_a_dead_buoy_is_given_up_only_after_asking_from_close_by_and_all_round():
    rig = Rig(modem_mission(), dead=[2]).fly()
    assert rig.home and rig.director.unfinished == (2,) and rig.said("gave up on buoy 2: it was not found")
    assert nearest_m(rig, (300, 1600)) < 300
    rim = [(300 + 1400 * math.cos(a), 1600 + 1400 * math.sin(a)) for a in np.linspace(0, math.tau, 24)]
    assert max(nearest_m(rig, point_m) for point_m in rim) < 700
    assert "75 kB left" in rig.director.status()


def test_no_search_is_made_further_than_the_scenario_allows():
    rig = Rig(modem_mission((PAIR[0], replace(PAIR[1], search_m=0.0))), dead=[2]).fly()
    assert rig.home and rig.said("gave up on buoy 2: it does not answer") and not rig.said("searching")


@both_ways
def test_a_search_and_its_new_routes_keep_inside_the_fence(steer):
    area = Polygon(((-900, -500), (2200, -500), (2200, 2300), (-900, 2300)))
    fence = Fence(keep_in=(area,), keep_out=(Circle(700, 1000, 180),))
    rig = Rig(modem_mission(fence=fence), steer, dead=[2], backlog=3).fly()
    assert rig.home and not rig.left[1] and rig.said("searching")
    routes_m = [knot[1:3] for seen, _ in rig.slots if seen.route for knot in seen.route.knots]
    assert min(Airspace(fence).clearance_m(points_m).min() for points_m in (rig.points_m, routes_m)) > 5


@both_ways
def test_a_drifting_buoy_is_followed_by_its_own_position(steer):
    rig = Rig(
        modem_mission(), steer, buoy={2: {"north_m": 1900.0, "drift_mps": (-1.0, 1.0), "gps": True, "data_mbit": 4}}
    )
    belief = rig.fly().director.beliefs()[2]
    assert rig.collected_and_home and belief.by_gps
    assert belief.drift_mps == pytest.approx((-1, 1), abs=0.2)


@both_ways
@pytest.mark.parametrize("costly", [1, 2])
def test_a_short_battery_serves_the_higher_priority_and_says_whom_it_left(steer, costly):
    buoys = tuple(replace(buoy, data_mbit=5.0, priority=5.0 if buoy.id == costly else 1.0) for buoy in PAIR)
    rig = Rig(modem_mission(buoys), steer)
    rig.pack.drop_to(0.46)
    rig.fly()
    assert rig.home and rig.pack.charge > 0.2
    assert rig.director.unfinished == (3 - costly,) and rig.said(f"buoys not finished: {3 - costly}")


@both_ways
@pytest.mark.parametrize("trouble", ["fails", "is silent"])
def test_a_solve_that_fails_leaves_the_route_in_force_and_is_told(steer, trouble, monkeypatch):
    monkeypatch.setattr(solver, "_candidates", lambda *_: 1 / 0)
    if trouble == "is silent":
        monkeypatch.setattr(companion, "answer_to", lambda request: None)
    rig = Rig(modem_mission(), steer, range_m=900).fly()
    assert rig.collected_and_home and not rig.reroutes
    assert rig.said("ZeroDivisionError" if trouble == "fails" else "not ready in time")


@both_ways
def test_a_route_that_comes_late_is_not_flown_and_the_next_is_asked_for_further_ahead(steer, monkeypatch):
    solve, waiting = companion.answer_to, [None] * 9
    monkeypatch.setattr(companion, "answer_to", lambda request: waiting.append(solve(request)) or waiting.pop(0))
    rig = Rig(modem_mission(), steer, backlog=6).fly()
    assert rig.collected_and_home and rig.said("came too late") and rig.reroutes


def test_an_answer_to_an_old_request_is_ignored(monkeypatch):
    knots = ((0, 0, 0, 20, 0), (100, 2000, 0, 20, 0))
    monkeypatch.setattr(companion, "answer_to", lambda request: RouteAnswer(serial=-1, knots=knots))
    assert not Rig(modem_mission(), range_m=900).fly(120).reroutes


def test_a_refused_write_leaves_the_route_in_force_and_is_told():
    rig = Rig(modem_mission(), range_m=1300)
    rig.companion.controls.refuses_writes = True
    assert rig.fly().collected_and_home and not rig.reroutes
    assert len(rig.said("the autopilot did not take the new one")) == 1


def test_only_the_block_that_is_not_flown_is_written_and_each_ends_at_home(monkeypatch):
    monkeypatch.setattr(AutoNavigator, "least_gain_j", math.inf)  # so that a route lasts for more than one block
    rig = Rig(modem_mission(), backlog=25).fly()
    writes = [(seen.vehicle.item, decision.write) for seen, decision in rig.slots if decision.write]
    assert rig.collected_and_home and len(writes) > len(rig.reroutes) > 0
    for item, write in writes:
        (room,) = [room for room in rig.waypoints.spare if room.start == write.first]
        assert item not in room and len(write.items) <= len(room)
        assert rig.waypoints.items[room.stop].command == write.items[-1].command == NAV_RETURN_TO_LAUNCH
        assert math.hypot(*rig.job.origin.to_local(write.items[-2].lat, write.items[-2].lon)) < 5


@pytest.mark.parametrize("slots_later", range(4))
def test_a_daemon_killed_during_a_rewrite_leaves_a_mission_that_ends_at_home(slots_later):
    rig = Rig(modem_mission(), backlog=6)
    rig.fly(until=lambda rig: rig.phase == "rerouted" and rig.companion.slots[-1].decision.write).fly(slots_later)
    assert not rig.companion.done
    rig.kill_daemon()
    assert rig.fly(600, until=lambda rig: rig.vehicle.mode == "RTL").from_home_m < 300


@both_ways
def test_a_daemon_restarted_on_a_new_route_makes_another(steer):
    rig = Rig(modem_mission(), steer, backlog=6).fly(until=lambda rig: rig.phase == "rerouted").fly(20)
    rig.restart_daemon(after_s=10)
    assert rig.fly().collected_and_home


def test_the_status_names_the_buoy_the_rate_and_the_way_home():
    rig = Rig(modem_mission((Buoy(7, 1400.0, 300.0, 3.0),))).fly(until=lambda rig: rig.left[7] < 200_000)
    _, serving, count, left, home = rig.director.status().split(", ")
    assert serving.startswith("buoy 7 at ") and 3 < float(serving.split()[3]) < 6 and serving.endswith("kB/s")
    assert (count, left[-7:]) == ("0/1 buoys", "kB left") and home.startswith("home takes ") and home.endswith("%")


@pytest.mark.parametrize("bearing", [0.5, 2.5, 4.5])
def test_a_buoy_that_is_faintly_heard_is_looked_for_on_its_own_side(bearing):
    place = {"east_m": 300 + 1000 * math.cos(bearing), "north_m": 1600 + 1000 * math.sin(bearing)}
    dragged, dead = Rig(modem_mission(), buoy={2: place}).fly(), Rig(modem_mission(), dead=[2]).fly()
    assert dragged.collected_and_home and dragged.energy_j < dead.energy_j
