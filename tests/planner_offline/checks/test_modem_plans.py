"""A plan on a fixed-rate modem counts only on what is heard, whichever method made it."""

from dataclasses import replace

import numpy as np
import pytest

from hil.simulation.flight import fly_in_process
from mission_core.errors import FellShort
from mission_core.geo.airspace import Circle, Fence
from mission_core.mission.mission import Mission, Pricing, Route, Segment
from mission_core.mission.track import Track
from planner_offline.checks.verify import collected_mbit, faults
from planner_offline.plan import plan
from tests.planner_offline.methods.jobs import assert_sound, cove, wind

SPEED_MPS, RATE_MBPS = 20.0, 0.048
NULL_M, REACH_M = cove((0, 0, 1)).link.ring


def straight_pass(*buoy, **changes):
    """4 km east in a calm, in two intervals, giving all its time to one buoy."""
    job = cove(buoy, route=Route((-2000, 0), (2000, 0)), wind=wind(0, 0), **changes)
    east = np.array([-2000.0, 700, 2000])
    air = np.tile([SPEED_MPS, 0], (3, 1))
    track = Track((east + 2000) / SPEED_MPS, np.column_stack([east, 0 * east]), air, (1,), np.ones((2, 1)))
    return Mission(job, (Segment(track),), Pricing(method="by hand", joules_per_mbit=(0.0,)))


def counted_m(off_m):
    """Of a straight pass so far from a buoy: each metre, by the part of the full rate that counts there."""
    along_m = np.arange(-2000, 2000, 0.1)
    out = np.sqrt(along_m**2 + off_m**2 + 100**2) / 800
    shoulder = (1 + out**10) ** -1.5 / (1 + (out / 1.1) ** 20) * (out <= 1)
    return 0.1 * np.where(out <= 0.8, np.hypot(along_m, off_m) >= NULL_M, shoulder).sum()


@pytest.mark.parametrize(
    ("north_m", "watch_m", "drift_mps", "heard_m"),
    [
        (300, 0, (0, 0), counted_m(300)),
        (0, 0, (0, 0), counted_m(0)),
        (300, 200, (0, 0), counted_m(500)),
        (100, 100, (0, 0), counted_m(0)),
        (300, 0, (-4, 0), counted_m(300) * 20 / 24),
        (700, 0, (0, 0), counted_m(700)),
        (800, 0, (0, 0), 0),
        (400, 0, (0, 6), 0),
    ],
)
def test_a_pass_collects_in_the_ring_and_on_the_shoulder(north_m, watch_m, drift_mps, heard_m):
    mission = straight_pass(0, north_m, 1, "", watch_m, drift_mps)
    expected = max(heard_m / SPEED_MPS - mission.job.radio.contact_s, 0) * RATE_MBPS
    assert collected_mbit(mission.job, mission.segments)[0] == pytest.approx(expected, rel=0.003)


def test_the_check_refuses_a_byte_from_out_of_range_unless_the_buoy_is_left_out():
    mission = straight_pass(0, 800, 0.001)
    assert "gives only 0.0% of its data from where its modem is heard" in faults(mission)[0]
    assert not faults(replace(mission, pricing=Pricing(method="", joules_per_mbit=(0.0,), left_out=(1,))))


def test_the_check_counts_the_time_to_make_contact():
    streamed_mbit = counted_m(300) / SPEED_MPS * RATE_MBPS
    assert faults(straight_pass(0, 300, 0.99 * streamed_mbit))
    assert not faults(straight_pass(0, 300, 0.965 * streamed_mbit))


def test_the_check_counts_the_duty_cycle():
    assert "duty cycle" in faults(straight_pass(0, 300, 2, modem={"duty_cycle": 0.01}))[0]
    assert not faults(straight_pass(0, 300, 1.6, modem={"duty_cycle": 0.01}))


REFUSED = {
    "duty cycle of 1% lets it send 2.*at most 1.6.* Mbit": cove((900, 0, 5), modem={"duty_cycle": 0.01}),
    "from 100 m up.*reaches no further; lower flight.altitude_m to": cove((900, 0, 1), modem={"range_m": 120.0}),
    "from 100 m up.*null overhead; lower": cove((900, 0, 1), modem={"range_m": 220.0}),
    "buoy 1 would take 5.* hours.*faster radio": cove((900, 0, 9000)),
    "fence keeps the aircraft 7.* m from it": cove((1600, 0, 1), fence=Fence(keep_in=(Circle(0, 0, 900),))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_modem_that_cannot_carry_the_job_is_refused_with_the_cause(message):
    with pytest.raises(FellShort, match=message):
        plan(REFUSED[message])


def test_the_loiter_tour_circles_outside_the_null_and_follows_drift():
    mission = plan(cove((-900, 1500, 0.1), (1500, 900, 12, "", 150.0, (1.0, -1.5))), "loiter")
    assert_sound(mission)
    assert sorted(segment.laps > 1 for segment in mission.segments if segment.closed) == [False, True]


def test_the_saving_is_against_the_loiter_tour_that_would_be_flown():
    job = cove((-900, 1500, 1.2), (500, 2300, 6), (1500, 900, 1.2))
    best = plan(job)
    assert_sound(best)
    flown_j = 1e3 * fly_in_process(plan(job, "loiter")).energy_kj
    assert best.energy_j < best.pricing.loiter_energy_j == pytest.approx(flown_j, rel=0.06)


@pytest.mark.parametrize(("method", "route"), [("sca", Route((0, 0), (0, 0))), ("benchmark", None)])
def test_the_papers_methods_keep_to_the_ring(method, route):
    assert_sound(plan(cove((900, 300, 1.0), route=route, wind=wind(3, 240)), method, pattern="circle"))
