from dataclasses import replace

import numpy as np
import pytest

from mission_core.errors import FellShort
from mission_core.geo.airspace import Circle, Fence, Polygon
from mission_core.models.airframe import Airframe
from mission_core.models.wind import Forecast, WindGrid
from mission_core.tour.flyable import fly_tour
from mission_core.tour.instance import Stop
from mission_core.tour.program import solve_order
from mission_core.tour.search import best_tour
from tests.mission_core.tour.instances import FRAME, faults, instance, random_instance

COVE = [
    Stop(k, place, 632.0, talk_s, 64.0)
    for k, (place, talk_s) in enumerate((((1500.0, 900.0), 32.0), ((500.0, 2300.0), 83.0), ((-900.0, 1500.0), 32.0)))
]


def flown(job, **options):
    """The track, which must be sound, and its energy over the tour's."""
    tour = best_tour(job, **options)
    track = fly_tour(job, tour)
    assert faults(job, tour, track) == []
    return track, track.energy_j(job.airframe) / max(tour.energy_j, 1)


@pytest.mark.parametrize("seed", range(50))
def test_a_random_instance_keeps_every_limit_and_gives_every_stop_its_time(seed):
    flown(random_instance(seed), effort=3)


@pytest.mark.parametrize("seed", range(20))
def test_so_it_does_in_a_wind_that_changes(seed):
    job, axis_m = random_instance(seed), np.linspace(-12e3, 12e3, 9)
    winds = np.random.default_rng(seed).uniform(-9, 9, (3, 9, 9, 2))
    field = Forecast(WindGrid.of(axis_m, axis_m, [0.0, 900.0, 3600.0], winds))
    start_air_mps = job.start_air_mps and tuple(np.multiply(job.start_air_mps, 22 / np.hypot(*job.start_air_mps)))
    flown(replace(job, wind=field, start_air_mps=start_air_mps), effort=3)


def test_an_ordinary_tour_costs_little_more_with_its_turns_and_has_few_knots():
    track, ratio = flown(instance(*COVE, wind_mps=(6.0, 3.5)))
    assert ratio < 1.04
    assert len(track.t_s) < 80


def test_a_ring_that_is_touched_at_the_start_leaves_the_next_visit_room_to_linger():
    limits = {"airspeed_max_mps": 25, "accel_max_mps2": 5.658, "along_track_accel_max_mps2": 0.6}
    frame = Airframe(**FRAME | {"w1": 0.0135, "w2": 1950.0} | limits)
    stops = Stop(1, (1289.0, 1093.0), 1018.0, 82.6, 21.0), Stop(3, (185.0, 1785.0), 1104.0, 0.1, 21.0)
    job = instance(*stops, airframe=frame, wind_mps=(-7.9, 5.6), start_m=(340.0, 654.0), start_air_mps=(20.7, 10.1))
    tour = solve_order(job, (1, 0))
    assert fly_tour(job, tour).energy_j(frame) < 1.3 * tour.energy_j


def test_a_reroute_from_anywhere_along_a_track_costs_about_what_its_rest_does():
    job = instance(*COVE, wind_mps=(6.0, 3.5))
    track = flown(job)[0]
    spent_j = np.append(0, track.interval_energy_j(job.airframe).cumsum())
    given_s = np.vstack([[0, 0, 0], (track.share * np.diff(track.t_s)[:, None]).cumsum(0)])
    for at_s in np.linspace(0.05, 0.85, 12) * track.duration_s:
        place, air = track.at(np.array(at_s))
        left_s = (
            COVE[k].talk_s - np.interp(at_s, track.t_s, given)
            for k, given in zip(track.buoy_ids, given_s.T, strict=True)
        )
        stops = tuple(COVE[k]._replace(talk_s=s) for k, s in zip(track.buoy_ids, left_s, strict=True) if s > 0)
        rest = flown(replace(job, stops=stops, start_m=tuple(place), start_air_mps=tuple(air)))[0]
        assert rest.energy_j(job.airframe) < spent_j[-1] - np.interp(at_s, track.t_s, spent_j) + 0.04 * spent_j[-1]


@pytest.mark.parametrize("drift_mps", [(0.0, 0.0), (0.5, 0.2)])
def test_an_hour_is_spent_in_gentle_circles_that_follow_the_buoy(drift_mps):
    track, ratio = flown(instance(Stop(1, (3000.0, 0.0), 900.0, 3600.0, 60.0, drift_mps), wind_mps=(0.0, 8.0)))
    assert ratio < 1.06
    assert np.average(np.linalg.norm(track.accel_mps2, axis=1), weights=np.diff(track.t_s)) < 2


@pytest.mark.parametrize("wind_mps", [(0.0, 0.0), (-7.0, 5.0)])
def test_a_crooked_channel_is_kept(wind_mps):
    channel = Polygon(((-400, -400), (3200, -400), (3200, 3000), (2600, 3000), (2600, 100), (-400, 100)))
    stops = Stop(1, (3000.0, 2900.0), 500.0, 200.0, 50.0), Stop(2, (1500.0, 500.0), 600.0, 10.0, 50.0)
    assert (
        flown(
            instance(
                *stops, fence=Fence(keep_in=(channel,)), wind_mps=wind_mps, start_m=(0.0, -150.0), end_m=(0.0, -150.0)
            )
        )[1]
        < 1.25
    )


def test_a_buoy_in_a_keep_out_is_circled_round_it():
    job = instance(Stop(1, (2000.0, 0.0), 600.0, 600.0, 60.0), fence=Fence(keep_out=(Circle(2000, 0, 200),)))
    assert flown(job)[1] < 1.1


@pytest.mark.parametrize("side", [1, -1])
def test_the_first_turn_is_away_from_a_near_fence(side):
    fence = Fence(
        keep_in=(Polygon(((-3000, 70 * side), (3000, 70 * side), (3000, -2000 * side), (-3000, -2000 * side))),)
    )
    flown(instance(fence=fence, start_air_mps=(24.0, 0.0), end_m=(-2000.0, 10.0 * side)))


def test_an_aircraft_too_near_the_fence_to_keep_its_margin_is_still_led_home():
    fence = Fence(keep_in=(Circle(0, 0, 2000),))
    job = instance(fence=fence, start_m=(1920.0, 0.0), start_air_mps=(24.0, 0.0))
    assert fly_tour(job, best_tour(job)).position_m[-1] == pytest.approx((0, 0), abs=0.3)


def test_a_fence_with_no_room_to_turn_is_named():
    fence = Fence(keep_in=(Polygon(((-100, -60), (3000, -60), (3000, 60), (-100, 60))),))
    job = instance(Stop(1, (2500.0, 0.0), 300.0, 5.0), fence=fence)
    with pytest.raises(FellShort, match="no room to turn at"):
        fly_tour(job, best_tour(job))
