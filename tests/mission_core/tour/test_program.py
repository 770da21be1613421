import math
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest

from mission_core.errors import FellShort
from mission_core.geo.airspace import Circle, Fence, Polygon
from mission_core.tour.instance import Stop
from mission_core.tour.program import solve_order
from mission_core.tour.search import best_tour
from tests.mission_core.tour.instances import instance

LEAST_W = 128.0  # of the test airframe, at 20 m/s


def scattered(seed, count):
    rng = np.random.default_rng(seed)
    return [
        Stop(k, tuple(rng.uniform(-4000, 4000, 2)), 600.0, rng.uniform(2, 120), 50.0, worth=rng.uniform(1, 4))
        for k in range(count)
    ]


@pytest.mark.parametrize("wind", [(0, 0), (9, 0), (-12, 0), (3, 15)])
def test_with_no_stops_it_is_the_best_straight_leg(wind):
    job = instance(end_m=(5000.0, 1000.0), wind_mps=wind)
    assert solve_order(job, []).energy_j == pytest.approx(job.airframe.best_leg(job.end_m, wind)[1], rel=1e-4)


def test_a_long_visit_costs_the_way_to_the_ring_and_the_least_power():
    job = instance(Stop(1, (3000.0, 0.0), 1000.0, 500.0))
    tour = solve_order(job, [0])
    assert tour.energy_j == pytest.approx(job.airframe.best_leg((4000, 0), (0, 0))[1] + 500 * LEAST_W, rel=1e-4)
    assert tour.talk_price_w[0] == pytest.approx(LEAST_W, rel=1e-3)


def test_a_price_is_what_one_more_second_costs():
    job = instance(*scattered(1, 4), wind_mps=(6.0, -3.0))
    tour = best_tour(job)
    for k, stop in enumerate(job.stops):
        longer = replace(job, stops=(*job.stops[:k], stop._replace(talk_s=stop.talk_s + 0.5), *job.stops[k + 1 :]))
        more_j = solve_order(longer, tour.order).energy_j - tour.energy_j
        assert tour.talk_price_w[k] == pytest.approx(2 * more_j, abs=1.0)


def test_it_leads_a_drifting_buoy_and_a_ship():
    stop = Stop(1, (4000.0, 0.0), 300.0, 20.0, drift_mps=(0.0, 3.0))
    tour = solve_order(instance(stop, end_mps=(-2.0, 0.0)), [0])
    centres = np.add(stop.centre_m, np.outer(tour.times_s[1:3], stop.drift_mps))
    assert np.linalg.norm(tour.points_m[1:3] - centres, axis=1).max() <= 300.01
    assert tour.points_m[-1] == pytest.approx((-2 * tour.times_s[-1], 0), abs=0.01)


def test_rings_that_hold_the_start_cost_only_their_air_time():
    stops = [Stop(k, (200.0 * k, 100.0), 900.0, 60.0) for k in range(3)]
    assert best_tour(instance(*stops)).energy_j == pytest.approx(180 * LEAST_W, rel=1e-4)


def test_the_first_stop_is_the_one_ahead():
    stops = [Stop(k, (2000.0 * side, 500.0), 300.0, 5.0) for k, side in enumerate((1, -1))]
    assert best_tour(instance(*stops, start_air_mps=(22.0, 0.0))).order == (0, 1)
    assert best_tour(instance(*stops, start_air_mps=(-22.0, 0.0))).order == (1, 0)


def test_a_ring_beyond_the_fence_is_left_and_one_across_it_is_served_inside():
    fence = Fence(keep_in=(Polygon(((-500, -2000), (3000, -2000), (3000, 2000), (-500, 2000))),))
    job = instance(Stop(1, (3300.0, 0.0), 800.0, 60.0), Stop(2, (6000.0, 0.0), 800.0, 5.0), fence=fence)
    tour = best_tour(job)
    assert (tour.order, tour.left) == ((0,), (1,))
    assert job.airspace.clearance_m(tour.points_m).min() >= fence.margin_m


def test_a_keep_out_is_flown_round_and_paid_for():
    job = instance(end_m=(6000.0, 0.0), fence=Fence(keep_out=(Circle(3000, 0, 1500),)))
    tour = best_tour(job)
    assert job.airspace.is_clear([job.start_m, *tour.corners_m[0], job.end_m], 29)
    assert tour.energy_j > 1.1 * best_tour(instance(end_m=job.end_m)).energy_j


def test_an_end_that_cannot_be_reached_is_refused():
    with pytest.raises(FellShort, match="no way leads to the end"):
        best_tour(instance(end_m=(2000.0, 0.0), wind_mps=(-30.0, 0.0)))


@pytest.mark.parametrize("seed", range(3))
def test_the_search_comes_near_the_best_of_all_orders(seed):
    job = instance(*scattered(seed, 5), wind_mps=(7.0, 4.0))
    least_j = min(solve_order(job, order).energy_j for order in permutations(range(5)))
    assert best_tour(job).energy_j <= 1.01 * least_j


@pytest.mark.parametrize("seed", range(3))
def test_a_short_budget_keeps_nearly_the_most_worth_that_fits(seed):
    stops = scattered(seed, 5)
    budget_j = 0.65 * best_tour(instance(*stops)).energy_j
    subsets = (subset for size in range(5) for subset in combinations(stops, size))
    most = max(
        math.fsum(s.worth for s in subset) for subset in subsets if best_tour(instance(*subset)).energy_j <= budget_j
    )
    tour = best_tour(instance(*stops, budget_j=budget_j))
    assert tour.energy_j <= budget_j
    assert sorted(tour.order + tour.left) == list(range(5))
    assert sum(stops[k].worth for k in tour.order) >= 0.95 * most
