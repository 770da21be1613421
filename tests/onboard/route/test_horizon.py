"""Jobs with more buoys than one reroute solves."""

import math

import pytest

from hil.simulation import companion
from mission_core.mission.mission import Buoy
from onboard.route import horizon, solver
from tests.onboard.rig import Rig, modem_mission

ARC = tuple(
    Buoy(k, 2500 * math.cos(0.4 * k), 2500 * math.sin(0.4 * k), 0.1, priority=1 + 9 * (k > 4)) for k in range(8)
)


@pytest.fixture(autouse=True)
def solved(monkeypatch):
    """The number of buoys in each request as it was asked, and as it was solved."""
    counts, answer = [], solver._answer
    monkeypatch.setattr(horizon, "VISITS", 3)
    monkeypatch.setattr(solver, "_answer", lambda near: counts[-1].append((near.need_bits > 0).sum()) or answer(near))
    monkeypatch.setattr(
        companion, "solve", lambda asked: counts.append([(asked.need_bits > 0).sum()]) or solver.solve(asked)
    )
    return counts


@pytest.mark.parametrize("steer", ["auto", "guided"])
def test_every_buoy_is_collected_though_no_route_visits_more_than_a_few(steer, solved):
    rig = Rig(modem_mission(ARC), steer, range_m=900).fly()
    assert rig.collected_and_home and rig.reroutes and rig.energy_j < rig.mission.energy_j
    assert [max(each) for each in zip(*solved, strict=True)] == [8, 3]
    assert not rig.said("cannot finish")


def test_a_queue_too_long_to_shed_by_worth_is_cut_short_and_flown(monkeypatch):
    monkeypatch.setattr(horizon, "_MOST_RUNS_SHED", 0)
    rig = Rig(modem_mission(ARC))
    rig.pack.drop_to(0.46)
    assert rig.fly().home and rig.pack.charge > 0.2 and 0 < len(rig.director.unfinished) < 5


@pytest.mark.parametrize("charge", [0.46, 0.47, 0.48, 0.5])
def test_a_short_battery_is_kept_for_the_buoys_that_matter_wherever_they_lie(charge):
    rig = Rig(modem_mission(ARC))
    rig.pack.drop_to(charge)
    rig.fly()
    assert rig.home and rig.pack.charge > 0.2 and rig.said("cannot finish")
    assert rig.director.unfinished and not {5, 6, 7} & set(rig.director.unfinished)
