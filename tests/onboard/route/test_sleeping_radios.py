"""Radios that listen only now and then, in the plan and in flight."""

import numpy as np
import pytest
from msgspec.structs import replace

from hil.simulation.flight import fly_in_process
from mission_core.errors import FellShort
from mission_core.formats.daily_window import parse_window
from mission_core.mission.mission import Buoy
from planner_offline.plan import plan
from tests.onboard.rig import PAIR, Rig, modem_mission
from tests.weather import NOON_S

SLEEPING = tuple(replace(buoy, data_mbit=0.1, wake_every_s=120.0, listen_s=2.0) for buoy in PAIR)


def test_the_plan_counts_the_mean_wait_and_no_flight_searches():
    mission = modem_mission(SLEEPING)
    flights = [fly_in_process(mission, None, ("auto", "guided")[seed % 2], seed) for seed in range(8)]
    assert all(flight.problems == [] for flight in flights)
    assert not any("searching" in text for flight in flights for _, text in flight.events)
    assert np.mean([flight.energy_kj for flight in flights]) == pytest.approx(mission.energy_j / 1e3, rel=0.25)


@pytest.mark.parametrize("method", ["best", "loiter"])
def test_each_method_leaves_time_for_the_wait(method):
    path = plan(modem_mission(SLEEPING).job, method).unrolled()
    assert (np.diff(path.t_s) @ path.share > 58).all()


def test_a_dead_one_is_given_up_in_the_end_and_the_other_is_collected():
    rig = Rig(modem_mission((replace(SLEEPING[0], search_m=0.0), SLEEPING[1])), dead=[1]).fly()
    assert rig.said("gave up on buoy 1") and rig.left[2] == 0 and rig.home


def test_one_that_is_off_for_the_day_is_not_searched_for():
    morning = (parse_window("11:50-12:30"),)
    mission = modem_mission((replace(PAIR[0], awake=morning), PAIR[1]), launch_s=NOON_S)
    assert mission.pricing.launch_window_s == (-600, 1200)
    late = type(mission)(replace(mission.job, launch_s=NOON_S + 7200), mission.segments, mission.pricing)
    rig = Rig(late).fly()
    assert rig.said("does not listen at this time of day") and not rig.said("searching") and rig.left[2] == 0
    with pytest.raises(FellShort, match="buoy 1 is not listening at 2027-06-19T14:0"):
        plan(late.job)


@pytest.mark.parametrize(
    ("text", "hours"), [("09:00-09:30", [9]), ("23:00 – 1:10", [0, 1, 23]), ("00:00-24:00", list(range(24)))]
)
def test_a_window_may_run_past_midnight(text, hours):
    buoy = Buoy(1, 0.0, 0.0, 1.0, awake=(parse_window(text),))
    assert [hour for hour in range(24) if buoy.is_awake(NOON_S + 3600 * (hour - 12) + 60)] == hours


@pytest.mark.parametrize("text", ["9-10", "09:60-10:00", "24:00-01:00", "09:00-09:00", "09:00-25:00", ""])
def test_what_is_no_window_is_refused(text):
    with pytest.raises(ValueError, match="like 09:00-09:30"):
        parse_window(text)
