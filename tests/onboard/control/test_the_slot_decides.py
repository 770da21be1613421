"""What the solver answers is what is flown and granted, and its answer turns on energy and prices."""

from functools import cache

import numpy as np
import pytest

from mission_core.mission.mission import Buoy
from onboard.control.slot_problem import NO_FENCE, SlotData, SlotProblem
from tests.onboard.rig import Rig
from tests.support import small_mission

MISSION = small_mission(buoys=(Buoy(1, 400, 150, 6), Buoy(2, 420, 100, 6)))
SOLVE = SlotProblem.solve


@cache
def as_solved():
    return Rig(MISSION, "guided").fly(60)


def flown_with(monkeypatch, change):
    as_solved()
    monkeypatch.setattr(SlotProblem, "solve", lambda problem, slot: change(SOLVE(problem, slot)))
    return Rig(MISSION, "guided").fly(60)


def test_its_turn_is_flown(monkeypatch):
    rig = flown_with(monkeypatch, lambda answer: answer._replace(turn_mps2=-answer.turn_mps2))
    assert np.hypot(*(rig.points_m[-1] - as_solved().points_m[-1])) > 100


def test_its_airspeed_is_flown(monkeypatch):
    rig = flown_with(monkeypatch, lambda answer: answer._replace(along_mps2=answer.along_mps2 - 1))
    flown, solved = (np.mean([seen.vehicle.airspeed_mps for seen, _ in each.slots[20:]]) for each in (rig, as_solved()))
    assert flown < solved - 1.5


def test_its_shares_are_granted(monkeypatch):
    rig = flown_with(monkeypatch, lambda answer: answer._replace(share=np.array([0.0, 1.0])))
    assert rig.left[1] == 750_000 > 1.3 * as_solved().left[1]


def test_air_time_goes_to_the_buoy_whose_bytes_are_worth_more():
    def share(worth_j):
        halves, limits = np.full(2, 0.5), (np.zeros(2), np.ones(2), 1.0)
        slot = SlotData(0, 0, 1, 5, (-1, 1), (-5, 5), NO_FENCE, halves, np.array(worth_j), 25.0, *limits)
        return SlotProblem(2).solve(slot).share

    assert share([100.0, 100.0]) == pytest.approx([0.5, 0.5], abs=0.01)
    assert share([100.0, 90.0]) == pytest.approx([0.7, 0.3], abs=0.01)
    assert share([50.0, 100.0]) == pytest.approx([0.0, 1.0], abs=0.01)


def test_it_flies_slower_where_the_data_has_become_costlier():
    def lap_mps(backlog):
        rig = Rig(small_mission(laps=1), backlog=backlog).fly(60)
        return np.mean([decision.airspeed_mps for _, decision in rig.slots[-20:]])

    assert lap_mps(1.3) < lap_mps(0.9) - 0.3
