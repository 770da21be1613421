"""An error anywhere in the daemon, and the route level's thread."""

import threading
import time

import pytest

from firmware_bridge.ardupilot.helm import Helm
from mission_core.geo.airspace import Circle, Fence
from onboard.daemon import life
from onboard.daemon.log import FlightLog
from onboard.daemon.route_worker import RouteWorker
from onboard.director import Director
from tests.support import small_mission


def broken(*_, **__):
    raise ZeroDivisionError("on purpose")


@pytest.mark.parametrize(
    ("steer", "owner", "name"),
    [("auto", Director, "status"), ("guided", Helm, "bank"), ("auto", FlightLog, "telemetry")],
)
def test_an_error_in_flight_is_logged_and_sends_the_aircraft_home_for_good(launching, monkeypatch, steer, owner, name):
    rig = launching
    if owner is FlightLog:  # the link holds on to the method, so break what it calls
        rig.at(40, lambda: monkeypatch.setattr("firmware_bridge.mavlink.tlog_clock.encode_entry", broken))
    else:
        rig.at(40, lambda: monkeypatch.setattr(owner, name, broken))
    rig.at(39, rig.set(loss=0.3))
    assert rig.fly(steer=steer).error == "internal error, returning home: ZeroDivisionError: on purpose"
    assert rig.vehicle.mode == "RTL"
    assert any("Traceback" in text and "on purpose" in text for text in rig.events())
    rig.sent.clear()
    rig.fly(until_s=rig.now + 8, steer=steer)
    assert (rig.commands(), rig.texts()[0]) == ([], "buoyhawk: flight over; waiting for landing")


def test_an_error_does_not_take_the_aircraft_from_its_pilot(launching, monkeypatch):
    launching.at(30, lambda: launching.vehicle.set_mode("LOITER"))
    launching.at(32, lambda: monkeypatch.setattr(Director, "resume", broken))
    assert launching.fly().error
    assert launching.vehicle.mode == "LOITER"


def test_an_error_before_the_first_slot_sends_it_home_too(launching, monkeypatch):
    rig, heights_m = launching, []
    rig.at(9, lambda: monkeypatch.setattr(life, "Director", broken))
    rig.when(lambda: rig.vehicle.mode == "RTL", lambda: heights_m.append(rig.vehicle.plane.altitude_m))
    rig.fly(until_s=35)
    assert heights_m[0] > 20, "and not before it has room to turn"


@pytest.mark.parametrize("steer", ["auto", "guided"])
def test_after_an_error_it_goes_round_a_keep_out(make_rig, monkeypatch, steer):
    rig = make_rig(small_mission(laps=1, fence=Fence(keep_out=(Circle(190, 150, 50),))))
    rig.upload()
    rig.at(10, rig.launch)
    behind_it = lambda: rig.vehicle.plane.position_m.imag > 280  # noqa: E731
    rig.when(behind_it, lambda: monkeypatch.setattr(Director, "decide", broken))
    assert rig.fly(steer=steer).error
    assert rig.vehicle.mode == "AUTO"
    rig.run(60)
    assert (rig.vehicle.failsafes.breaches, abs(rig.vehicle.plane.position_m) < 250) == (0, True)


def answers(worker, count):
    found, deadline = [], time.monotonic() + 60
    while len(found) < count and time.monotonic() < deadline:
        found += iter(worker.take_answer, None)
        time.sleep(0.001)
    return found


def test_a_newer_request_replaces_one_that_has_not_been_begun():
    begun, go_on = threading.Event(), threading.Event()
    worker = RouteWorker(lambda request: (begun.set(), go_on.wait(60), -request)[-1])
    worker.ask(1)
    begun.wait(60)
    for request in (2, 3, None):
        worker.ask(request)
    assert worker.take_answer() is None
    go_on.set()
    assert answers(worker, 2) == [-1, -3]
    worker.close()


def test_a_solver_that_raises_does_so_in_the_loop():
    worker = RouteWorker(broken)
    worker.ask(1)
    with pytest.raises(ZeroDivisionError):
        answers(worker, 1)
    worker.close()
