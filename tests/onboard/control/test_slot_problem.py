import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.exact_slot import ExactSlotProblem
from onboard.control import slot_problem
from onboard.control.envelope import Envelope
from onboard.control.slot_problem import NO_FENCE, SlotData, SlotProblem, air_velocity_after, motion_bounds

COUNT = 4
WARM = SlotProblem(COUNT)  # shared, so that every example starts from another's answer
PLAIN = SlotData(
    -0.4, -2.0, 2.0, 5.0, (-1, 1), (-5, 5), NO_FENCE, np.eye(4)[0], np.full(4, 80.0), 20.0, np.zeros(4), np.ones(4), 1.0
)


@cache
def exact():
    return ExactSlotProblem(COUNT)


@st.composite
def cases(draw):
    slowest, accel = draw(st.floats(3, 20)), draw(st.floats(2, 9))
    along, roll = min(draw(st.floats(0.3, 12)), accel), draw(st.sampled_from([0.1, 0.5, math.inf]))
    limits = Envelope(slowest, slowest + draw(st.floats(8, 30)), accel, along, roll, 45.0, slowest)
    slot_s = draw(st.sampled_from([0.5, 1.0]))
    airspeed = draw(st.floats(math.hypot(slowest, accel * slot_s / 2), limits.airspeed_max_mps))
    last_turn = accel * draw(st.floats(-1, 1))
    fence = draw(st.one_of(st.just(NO_FENCE), st.lists(st.floats(-accel, accel), min_size=2, max_size=2).map(sorted)))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    most = np.append(rng.uniform(0, 1, COUNT - 1) * (rng.random(COUNT - 1) < 0.7), 1.0)
    slot = SlotData(
        draw(st.floats(-400, 400)), draw(st.floats(-600, 600)), 50.0, accel,
        *motion_bounds(limits, airspeed, last_turn, slot_s), tuple(fence), rng.dirichlet(np.ones(COUNT)),
        rng.uniform(0, 100, COUNT), 25.0, np.minimum(most, 0.15 * (rng.random(COUNT) < 0.3)), most, 1.0,
    )  # fmt: skip
    return slot, limits, airspeed, last_turn, slot_s


@given(cases())
@settings(max_examples=300)
def test_the_answer_keeps_the_true_limits_throughout_the_slot(case):
    slot, limits, airspeed, last_turn, slot_s = case
    answer = WARM.solve(slot)
    before = np.array([0.6, 0.8]) * airspeed
    after = np.array(air_velocity_after(tuple(before), answer, slot_s))
    speeds = np.linalg.norm(np.linspace(before, after, 50), axis=1)
    assert np.linalg.norm(after - before) / slot_s <= limits.accel_max_mps2 + 1e-9
    assert limits.airspeed_min_mps - 1e-9 <= speeds.min() <= speeds.max() <= limits.airspeed_max_mps + 1e-9
    assert abs(speeds[-1] - speeds[0]) / slot_s <= limits.along_max_mps2 + 1e-9
    rolled = abs(math.atan(answer.turn_mps2 / 9.8) - math.atan(last_turn / 9.8))
    assert rolled <= limits.roll_rate_max_rad_s * slot_s + 1e-9
    assert answer.share.sum() <= 1 + 1e-9
    assert (answer.share >= 0).all() and (answer.share <= slot.most_share + 1e-9).all()


@given(cases())
@settings(max_examples=150)
def test_the_answer_is_near_clarabels_on_the_exact_problem(case):
    """The polygon's sides lie at most 1.3% inside the disc, and an answer slides at most half a side along it."""
    slot = case[0]
    ours, true = WARM.solve(slot), exact().solve(slot)
    apart = math.dist(ours[:2], true[:2])
    assert apart <= (0.01 if math.hypot(*true[:2]) < 0.98 * slot.accel_max_mps2 else 0.16 * slot.accel_max_mps2)
    assert math.hypot(*ours[:2]) >= 0.985 * math.hypot(*true[:2]) - 0.01
    assert ours.fallback or np.abs(ours.share - true.share).max() < 0.01


@given(cases())
@settings(max_examples=100)
def test_the_fallback_is_clarabels_answer_too_where_no_fence_is_near(case):
    slot = case[0]._replace(fence_turn_mps2=NO_FENCE)
    ours, true = slot_problem.projected(slot), exact().solve(slot)
    assert math.dist(ours[:2], true[:2]) < 0.01 and np.abs(ours.share - true.share).max() < 0.01


@pytest.mark.parametrize("poison", [math.nan, math.inf, -math.inf, 1e300])
@pytest.mark.parametrize("field", ["along_j", "turn_j", "worth_j"])
def test_a_number_that_is_not_one_falls_back_and_poisons_nothing(field, poison):
    problem = SlotProblem(COUNT)
    answer = problem.solve(PLAIN._replace(**{field: np.array([poison, 1, 1, 1]) if field == "worth_j" else poison}))
    assert answer.fallback
    assert math.hypot(*answer[:2]) <= 5 + 1e-9 and 0 <= answer.share.sum() <= 1
    assert problem.solve(PLAIN)[:2] == pytest.approx((0.2, 1.0), abs=0.01)


def test_crossed_bounds_are_not_answered_with_the_old_problem():
    problem = SlotProblem(COUNT)
    assert not problem.solve(PLAIN).fallback
    answer = problem.solve(PLAIN._replace(turn_j=4.0, least_share=np.full(COUNT, 2.0)))
    assert answer.fallback and answer.turn_mps2 == -2


def test_an_infeasible_problem_is_not_flown():
    answer = SlotProblem(COUNT).solve(PLAIN._replace(most_share=np.full(COUNT, 0.1)))
    assert answer.fallback and answer[:2] == (0.2, 1.0)


def test_iterations_are_capped(monkeypatch):
    monkeypatch.setattr(slot_problem, "MAX_ITERATIONS", 1)
    assert SlotProblem(COUNT).solve(PLAIN).fallback


def test_the_fence_yields_to_the_airframe_and_the_path_to_the_fence():
    problem = SlotProblem(COUNT)
    assert problem.solve(PLAIN._replace(fence_turn_mps2=(-4, -3))).turn_mps2 == pytest.approx(-3, abs=0.05)
    cornered = PLAIN._replace(fence_turn_mps2=(-4, -3), turn_mps2=(-1, 2))
    assert problem.solve(cornered).turn_mps2 == pytest.approx(-1, abs=0.01)
