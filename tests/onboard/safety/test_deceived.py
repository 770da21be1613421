"""Flights on which a sensor lies, judged by the true track."""

import math

import pytest
from msgspec.structs import replace

from benchmarks.random_sorties import random_world
from benchmarks.soak import soak_mission
from hil.procedure.hazards import as_cues
from hil.simulation import companion
from hil.simulation.flight import fly_in_process
from mission_core.formats.observation import Sensor
from mission_core.mission.mission import Buoy, Item
from mission_core.mission.overheads import arrival_j
from mission_core.mission.waypoints import flight_plan
from mission_core.models.wind import Wind
from onboard.control import navigator
from onboard.control.controller import Controller
from onboard.route.proposal import Cause
from onboard.safety.fence_guard import FenceGuard
from tests.onboard.rig import Rig, modem_mission
from tests.support import small_job, small_mission

STEERS = pytest.mark.parametrize("steer", ["auto", "guided"])
FAR = (Buoy(1, 3000.0, 0.0, 0.6),)


def begin(rig, name):
    next(as_cues([(name, 0)])[0].script(rig), None)
    return rig


def landing():
    places = ((16, (-600, 300), 60.0), (16, (-600, 0), 45.0), (21, (0, 0), 0.0))
    origin = small_job().origin
    return Item(189), *(Item(kind, (0, 0, 0, 0), *origin.to_geodetic(*at_m), height) for kind, at_m, height in places)


@STEERS
def test_with_no_fix_the_autopilot_flies_it_home_and_done_is_never_said(steer):
    rig = begin(Rig(modem_mission(), steer).fly(45), "gps-lost").fly(200)
    assert rig.said("returning: no position fix") and rig.from_home_m < 300
    assert rig.phase == "returning" and "no position fix" in rig.director.status()
    assert all(decision.turn_accel_mps2 is None for _, decision in rig.slots[55:])
    rig.vehicle.disarm(force=True)
    assert rig.fly(2).director.status().startswith("disarmed with no position fix")


def test_when_the_fix_is_back_it_is_done():
    rig = begin(Rig(modem_mission()).fly(45), "gps-lost").fly(150)
    rig.set_parameter("SIM_GPS_DISABLE", 0)
    assert rig.fly(90).home


def test_with_no_fix_nothing_is_learnt_of_the_buoys_or_the_wind():
    rig = begin(Rig(modem_mission()).fly(50), "gps-lost").fly(1.5)
    estimate = rig.director._estimate
    before = estimate.places.ranges_m.tolist(), estimate.places.spreads_m.tolist(), estimate.wind.mean_mps
    rig.fly(30)
    assert any(seen.contacts for seen, _ in rig.slots[-30:])
    assert (estimate.places.ranges_m.tolist(), estimate.places.spreads_m.tolist(), estimate.wind.mean_mps) == before


@pytest.mark.parametrize("fault", ["gps-lost", "baro-biased"])
def test_it_holds_over_home_and_does_not_land_blind(fault):
    rig = begin(Rig(small_mission(landing_items=landing()), backlog=10).fly(40), fault).fly(200)
    assert rig.said("holding over home") and rig.from_home_m < 300
    assert min(sample.altitude_m for sample in rig.record.track[400:]) > 50


def test_a_frozen_position_stays_failed_while_a_strong_wind_slows_the_aircraft():
    mission = small_mission(landing_items=landing(), wind=Wind(speed_mps=12, from_deg=90))
    rig = begin(Rig(mission, "guided", backlog=10).fly(40), "position-frozen").fly(200)
    assert all(Sensor.POSITION in decision.failed for _, decision in rig.slots[-180:])
    assert rig.said("holding over home") and rig.from_home_m < 300


def in_the_landing(item):
    """`item` counts from the landing's first waypoint."""
    mission = small_mission(landing_items=landing())
    rig, wanted = Rig(mission).fly(1), flight_plan(mission).return_items.stop - 4 + item
    while rig.record.track[-1].item != wanted and rig.record.flight_s < 600:
        rig.fly(1)
    assert rig.record.track[-1].item == wanted
    return rig


@STEERS
def test_a_take_off_that_can_never_reach_its_height_is_broken_off(steer):
    flight = fly_in_process(modem_mission(), None, steer, 0, [("baro-frozen", 2.0)])
    assert flight.home and flight.safe and flight.flight_s < 120, flight.problems


def test_a_landing_pattern_is_broken_off_when_the_height_goes_wrong():
    rig = begin(in_the_landing(1), "baro-biased").fly(120)
    assert rig.said("holding over home") and rig.from_home_m < 300 and rig.record.track[-1].altitude_m > 50


@pytest.mark.parametrize(("item", "fault"), [(1, "gps-lost"), (2, "baro-biased")])
def test_a_landing_goes_on_by_dead_reckoning_and_a_final_approach_is_left_alone(item, fault):
    rig = begin(in_the_landing(item), fault).fly(120)
    assert rig.said("failure:") and not rig.said("holding over home")


@pytest.mark.parametrize("fault", ["item-lost", "item-frozen"])
def test_with_no_word_of_its_item_it_still_lands(fault):
    mission = small_mission(laps=3, landing_items=landing())
    flight = fly_in_process(mission, faults=[(fault, 40)], time_limit_s=600)
    assert flight.safe and not flight.record.armed, flight.events


def test_a_failure_on_the_way_home_is_told_too():
    rig = Rig(modem_mission(FAR)).fly(until=lambda rig: rig.director.homebound)
    assert begin(rig, "pitot-stuck").fly().said("failure: the airspeed sensor has failed")


def test_a_pitot_that_is_dead_from_the_start_still_lets_the_daemon_take_it_home():
    flight = fly_in_process(modem_mission(FAR), faults=[("airspeed-report-lost", 0), ("pitot-lost", 0)])
    assert flight.safe and max(math.hypot(*sample.position_m) for sample in flight.record.track) < 700


@STEERS
def test_a_reading_that_is_low_does_not_ratchet_the_setpoint_down(steer, monkeypatch):
    monkeypatch.setattr(companion, "answer_to", lambda request: None)  # the error also passes for wind

    def setpoints_mps(rig):
        return [decision.airspeed_mps for _, decision in rig.fly(40).slots[-40:]]

    honest, low = (Rig(modem_mission(FAR), steer).fly(40) for _ in range(2))
    spoilt = low.link.telemetry.feed
    low.link.telemetry.feed = lambda message: spoilt(_slower(message))
    assert setpoints_mps(low) == pytest.approx(setpoints_mps(honest), abs=1.0)


def test_an_error_that_the_estimate_has_not_found_leaves_the_setpoint_alone(monkeypatch):
    def setpoint_mps():
        return Rig(modem_mission(FAR)).fly(80).slots[-1][1].airspeed_mps

    def misled(controller, reference, now, *rest, **options):
        vehicle = replace(now.vehicle, airspeed_mps=0.7 * now.vehicle.airspeed_mps)
        return step(controller, reference, now._replace(vehicle=vehicle), *rest, **options)

    honest_mps, step = setpoint_mps(), Controller.step
    monkeypatch.setattr(Controller, "step", misled)
    assert setpoint_mps() == pytest.approx(honest_mps, abs=0.1)


def _slower(message):
    if message.get_type() == "VFR_HUD":
        message.airspeed *= 0.85
    return message


@pytest.mark.parametrize(("fault", "word"), [("pitot-low", "low"), ("pitot-high", "high")])
def test_a_pitots_error_is_told_and_flown_off(fault, word):
    mission = modem_mission(FAR)
    honest, flight = fly_in_process(mission), fly_in_process(mission, faults=[(fault, 0)])
    assert any(f"% {word}; allowing for it" in text for _, text in flight.events)
    homeward_mps = [abs(each.record.track[-400].air_mps) for each in (honest, flight)]
    assert flight.complete and min(homeward_mps[0], 26 / 1.15) - 1 < homeward_mps[1] < homeward_mps[0] + 1
    assert not any(Sensor.AIRSPEED in slot.decision.failed for slot in flight.slots)


def test_with_no_position_the_autopilot_finds_the_ship():
    rig = begin(Rig(modem_mission(FAR), home_mps=(0.0, 2.0)).fly(60), "position-report-lost").fly(20)
    assert rig.vehicle.mode == "RTL" and rig.fly(150).from_home_m < 300


def test_a_daemon_that_dies_leaves_an_aircraft_that_follows_the_ship():
    rig = Rig(modem_mission(FAR), "guided", home_mps=(0.0, 3.0)).fly(60)
    rig.kill_daemon()
    assert len(rig.said("home is moving")) == 1 and rig.fly(500).from_home_m < 300


@pytest.mark.parametrize("fault", ["wind-frozen", "pitot-frozen"])
def test_a_wind_that_the_progress_belies_is_priced_against_the_way_home(fault):
    rig = begin(Rig(modem_mission(FAR)).fly(50), fault)
    rig.vehicle.air.mean_mps += 7  # behind it
    wind, east_m = rig.vehicle.air.mean_mps, rig.fly(50).record.track[-1].position_m[0]
    airframe = rig.job.airframe
    true_j = airframe.best_leg((-east_m, 0), (wind.real, wind.imag))[1] + 15 * airframe.power_w(20)  # and the turn
    true_j += arrival_j(rig.job, (0.0, 0.0))
    assert rig.director._budget.way_home.least_j > true_j


def test_with_no_position_a_way_home_round_a_keep_out_is_not_made_again_from_a_place_long_left(monkeypatch):
    monkeypatch.setattr(FenceGuard, "best_exit", lambda *_: None)  # no uploaded way home is in sight
    monkeypatch.setattr(navigator, "_LOST_M", -1.0)  # and it always seems to be off its route
    mission = soak_mission(5)
    faults = [("pack-part-used", 67.0), ("position-report-lost", 100.0)]
    flight = fly_in_process(mission, random_world(mission.job, 39), "auto", 39, faults)
    assert mission.job.fence and flight.home and flight.safe, flight.problems
    blind = [
        Sensor.POSITION in slot.decision.failed for slot in flight.slots if slot.decision.rerouted == Cause.WAY_HOME
    ]
    assert sum(blind) <= 1 < len(blind)  # one may have been asked for before the loss


def test_a_dead_daemon_leaves_no_aircraft_circling_behind_a_keep_out_until_it_is_too_late():
    mission = soak_mission(7)
    faults = [("buoy-dead", 26.0), ("daemon-kill", 125.0)]
    flight = fly_in_process(mission, random_world(mission.job, 809), "guided", 809, faults)
    assert mission.job.fence and flight.home and flight.safe, flight.problems
