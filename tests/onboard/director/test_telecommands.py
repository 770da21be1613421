"""The operator's commands, judged by the track that is flown."""

import dataclasses
import itertools

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from mission_core.formats import flight_log
from mission_core.formats.flight_log import Start, encode_record
from mission_core.formats.live_status import decode_status
from mission_core.formats.mission_file import write_mission
from mission_core.formats.telecommand import Result, Telecommand, Verb
from mission_core.geo.airspace import Circle, Fence
from mission_core.mission.mission import Buoy
from onboard.daemon.downlink import Downlink
from onboard.daemon.resume import Checkpoint
from onboard.director import RELEASE
from onboard.replay import replay
from onboard.route.solver import solve
from tests.onboard.rig import PAIR, Rig, modem_mission
from tests.support import FIXTURES, small_mission

SERIALS = itertools.count(1)


def told(rig, verb, buoy_id=None, serial=None, late_s=0):
    rig.tell(Telecommand(serial or next(SERIALS), rig.vehicle.time_s - late_s, Verb(verb), buoy_id))
    before = len(rig.slots)
    rig.fly(until=lambda rig: len(rig.slots) > before)
    (answer,) = rig.slots[before][1].answers
    return answer.result


def nearest_m(rig, buoy):
    return np.hypot(*(rig.points_m - (buoy.east_m, buoy.north_m)).T).min()


def planned_order():
    track = modem_mission().unrolled()
    return [PAIR[k] for k in np.argsort((track.share > 0).argmax(0))]


def test_a_buoy_taken_first_is_finished_first_over_a_restart_and_the_flight_replays(tmp_path):
    early, late = planned_order()
    rig = Rig(modem_mission()).fly(12)
    assert told(rig, "first", late.id, serial=7) is Result.ACCEPTED
    start = Start(format=flight_log.VERSION, steer="auto", limits=rig.link.limits, release=RELEASE)
    restart = replace(start, resume=rig.director.resume())
    rig.restart_daemon(after_s=2)
    rig.fly(3)
    assert (told(rig, "first", late.id, serial=7), told(rig, "first", late.id)) == (Result.ACCEPTED, Result.ALREADY)
    rig.fly(until=lambda rig: not rig.left[late.id])
    assert nearest_m(rig, early) > 800 and rig.fly().collected_and_home
    assert rig.said("told") == [
        f"told first {late.id}: accepted",
        f"told first {late.id}: accepted, as it was so already",
    ]

    write_mission(modem_mission(), tmp_path / "mission.bhm")
    records = [start, *rig.runs[0].slots, restart, *rig.runs[1].slots]
    (tmp_path / "flight.jsonl").write_bytes(b"".join(map(encode_record, records)))
    assert replay(tmp_path) == (len(records) - 2, 0, None, False)


def test_a_skipped_buoy_is_left_alone_over_a_restart():
    early, late = planned_order()
    rig = Rig(modem_mission(), "guided").fly(12)
    assert (told(rig, "skip", early.id), told(rig, "skip", early.id)) == (Result.ACCEPTED, Result.ALREADY)
    rig.restart_daemon(after_s=2)
    rig.fly(until=lambda rig: rig.director.homebound)
    assert nearest_m(rig, early) > 700 and rig.left == {early.id: 75_000, late.id: 0}
    assert rig.director.unfinished == (early.id,)


def test_first_takes_back_a_skip_and_a_late_repeat_of_the_skip_does_nothing():
    rig = Rig(modem_mission()).fly(12)
    results = [told(rig, "skip", 1, serial=99), told(rig, "first", 1), told(rig, "skip", 1, serial=99)]
    assert results == [Result.ACCEPTED] * 3
    assert (rig.director.resume().skipped, rig.director.resume().first) == ((), 1)


def test_home_is_final_even_when_told_in_the_climb_and_before_a_restart():
    rig = Rig(modem_mission())
    rig.fly(until=lambda rig: rig.director.state.flying)
    assert not rig.director.state.begun and told(rig, "home") is Result.ACCEPTED
    rig.restart_daemon(after_s=0.5)
    results = [told(rig, "home"), told(rig, "first", 1), told(rig, "skip", 1)]
    assert results == [Result.ALREADY, Result.HOMEBOUND, Result.HOMEBOUND]
    assert rig.fly().home and rig.said("returning: called home") and np.hypot(*rig.points_m.T).max() < 700


def test_each_refusal_has_its_reason_and_leaves_the_flight_as_it_was():
    quiet, rig = Rig(modem_mission()), Rig(modem_mission())
    assert told(rig, "home") is Result.NOT_FLYING
    rig.fly(12)
    assert told(rig, "skip", 9) is told(rig, "first", None) is Result.NO_SUCH_BUOY
    assert told(rig, "home", late_s=61) is told(rig, "home", late_s=-30) is Result.EXPIRED
    rig.fly(until=lambda rig: rig.said("collected"))
    assert told(rig, "first", planned_order()[0].id) is Result.COLLECTED
    quiet.fly(until=lambda quiet: len(quiet.record.track) == len(rig.record.track))
    assert np.array_equal(quiet.points_m, rig.points_m)


def test_no_command_overrides_a_pilot():
    rig = Rig(modem_mission(), "guided").fly(15)
    rig.set_mode("LOITER")
    assert {told(rig, "home"), told(rig, "skip", 1), told(rig, "first", 2)} == {Result.TAKEN_OVER}
    assert rig.fly(5).vehicle.mode == "LOITER"
    rig.set_mode("AUTO")
    assert rig.fly(3).phase != "returning" and rig.director.resume().skipped == ()


def with_a_buoy(buoy, **changes):
    """That the plan does not visit."""
    return small_mission(buoys=(Buoy(1, 400.0, 150.0, 8.0), buoy), **changes)


def test_first_is_refused_if_the_charge_would_not_do():
    rig = Rig(with_a_buoy(Buoy(2, 30_000.0, 0.0, 0.1))).fly(15)
    assert told(rig, "first", 2) is Result.BATTERY


def test_first_is_refused_if_the_fence_is_in_the_way():
    rig = Rig(with_a_buoy(Buoy(2, 4000.0, 0.0, 0.1), fence=Fence(keep_in=(Circle(0.0, 0.0, 1200.0),)))).fly(15)
    assert told(rig, "first", 2) is Result.AIRSPACE


def test_the_solver_gives_a_first_buoy_no_more_than_the_budget(monkeypatch):
    requests = []
    monkeypatch.setattr("hil.simulation.companion.solve", lambda request: requests.append(request) or solve(request))
    rig = Rig(modem_mission()).fly(12)
    told(rig, "first", 2)
    request = next(each for each in rig.fly(3) and requests if each.first is not None)

    def answer(**changes):
        return solve(type(request)(**vars(request) | changes))

    assert answer(usable_j=5e3).first_barred
    endless = answer(need_bits=request.need_bits * (1, 1e3))
    assert [visit.buoy_id for visit in endless.visits] == [2] and endless.left == (1, 2)
    assert 300 < endless.knots[-1][0] < request.usable_j / request.planned.cruise_w


def test_a_first_that_the_solver_bars_is_dropped_and_said(monkeypatch):
    def barring(request):
        return solve(request if request.first is None else type(request)(**vars(request) | {"usable_j": 5e3}))

    monkeypatch.setattr("hil.simulation.companion.solve", barring)
    rig = Rig(modem_mission()).fly(12)
    told(rig, "first", 2)
    assert rig.fly(8).said("cannot take buoy 2 first") and rig.director.resume().first is None
    assert not rig.director.homebound


def test_a_stored_flight_and_note_with_commands_open_whole():
    """From the bench, cut down to the slots in which a command came."""
    folder = FIXTURES / "formats"
    slots = list(flight_log.read_records(folder / "flight-v2-commands.jsonl"))[1:]
    assert {str(each) for slot in slots for each in slot.observation.commands} == {"skip 1", "first 3", "home"}
    assert {each.result for slot in slots for each in slot.decision.answers} == {Result.ACCEPTED}
    note = msgspec.json.decode((folder / "resume-1-commands.json").read_bytes(), type=Checkpoint)
    assert (note.pilot.skipped, note.pilot.called_home, len(note.pilot.answered)) == ((1,), True, 3)


@pytest.mark.parametrize("result", Result)
def test_the_manual_gives_every_result(result):
    assert f"`{result}`" in (FIXTURES.parent.parent / "docs" / "watch.md").read_text(encoding="utf-8")


def with_a_battery(battery_wh):
    mission = modem_mission()
    job = replace(mission.job, airframe=replace(mission.job.airframe, battery_wh=battery_wh))
    return dataclasses.replace(mission, job=job)


@pytest.mark.parametrize("mode", ["LOITER", "AUTO"])
def test_the_time_to_turning_back_is_when_the_budget_does_so(mode):
    rig = Rig(with_a_battery(18.0), backlog=20).fly(55)
    rig.set_mode(mode)
    rig.fly(20)
    status = decode_status(Downlink(rig.director, b"").after_slot(*rig.slots[-1]))
    rig.fly(until=lambda rig: rig.director.homebound)
    assert rig.said("returning: battery") and (status.visits_s is None) == (mode == "LOITER")
    assert rig.vehicle.time_s - status.time_s == pytest.approx(status.turn_back_s, rel=0.25)
