"""The onboard re-optimiser, judged by integrating its velocities again, and against the best known plans."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from mission_core.geo.airspace import Airspace, Circle, Fence
from mission_core.mission.mission import Buoy, Route
from mission_core.mission.track import Track
from mission_core.models.wind import Forecast, Uniform, WindGrid, wind_velocity
from mission_core.tour.refine import refine
from mission_core.tour.turns import as_pairs
from tests.support import small_job, small_mission

GUESS = small_mission().unrolled()  # two circles about (400, 150), made for 5 m/s from the south
HOME = (0.0, 0.0)


def asked(job, guess=GUESS, wind_mps=None, **changes):
    return {
        "job": job,
        "guess": guess,
        "wind": job.wind_field if wind_mps is None else Uniform(complex(*wind_mps)),
        "start_m": HOME,
        "start_air_mps": (20.0, 0.0),
        "end_m": HOME,
        "need_bits": np.array([buoy.data_mbit for buoy in job.buoys]) * 1e6,
        "rate_factor": np.ones(len(job.buoys)),
        "airspace": Airspace(job.fence),
        **changes,
    }


def assert_sound(found, ask, steps=20):
    job, track, frame = ask["job"], found.track, ask["job"].airframe
    dt = np.diff(track.t_s).repeat(steps) / steps
    air = np.column_stack([np.interp(dt.cumsum() - dt / 2, track.t_s, axis) for axis in track.air_mps.T])
    moves = (air + as_pairs(ask["wind"].at(track.at(dt.cumsum() - dt / 2)[0] @ (1, 1j), dt.cumsum()))) * dt[:, None]
    position, speed = ask["start_m"] + moves.cumsum(0) - moves / 2, np.linalg.norm(air, axis=1)
    assert math.dist(ask["start_m"] + moves.sum(0), ask["end_m"]) < 1
    assert track.air_mps[0] == pytest.approx(ask["start_air_mps"])
    assert 0.998 * frame.airspeed_min_mps <= speed.min() <= speed.max() <= 1.002 * frame.airspeed_max_mps
    assert np.linalg.norm(track.accel_mps2, axis=1).max() <= 1.002 * frame.accel_max_mps2
    assert ask["airspace"].clearance_m(position).min() >= job.fence.margin_m - 1
    assert track.share.min() >= 0 and track.share.sum(1).max() <= 1 + 1e-9
    rates = job.radio.file_rate_bps(job.altitude_m**2 + ((position[:, None] - job.buoys_m) ** 2).sum(2))
    assert (dt @ (rates * track.share.repeat(steps, 0)) * ask["rate_factor"] >= 0.999 * ask["need_bits"]).all()
    power_w = frame.power_w(speed, np.linalg.norm(track.accel_mps2, axis=1).repeat(steps))
    assert found.energy_j == pytest.approx(power_w @ dt, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_any_wind_volumes_and_fence_get_a_flyable_path(seed):
    rng = np.random.default_rng(seed)
    buoys = tuple(Buoy(k + 1, *rng.uniform((350, -300), (900, 500)), rng.uniform(1, 9)) for k in range(1 + seed % 3))
    fence = Fence(keep_in=(Circle(450, 100, 800),), keep_out=(Circle(230, 10, 50),)) if seed % 2 else Fence()
    job = small_job(buoys=buoys, fence=fence)
    job = replace(job, airframe=replace(job.airframe, along_track_accel_max_mps2=0.6, roll_rate_max_dps=30.0))
    wind = np.array(wind_velocity(rng.uniform(0, 11), rng.uniform(0, 360)))
    ask = asked(job, wind_mps=wind, start_air_mps=(5.0, 19.0), rate_factor=rng.uniform(0.6, 1.3, len(buoys)))
    assert_sound(refine(**ask), ask)


def test_it_comes_near_a_plan_made_for_the_true_wind_and_is_repeatable():
    buoys = (Buoy(1, 700, 300, 12), Buoy(2, 950, -50, 20), Buoy(3, 1150, 380, 8))
    job = small_job(buoys=buoys, route=Route(HOME, HOME))
    planned = refine(**asked(job, wind_mps=wind_velocity(7, 180)))
    ask = asked(job, planned.track, wind_mps=np.array(wind_velocity(12, 240)))
    found = refine(**ask)
    assert_sound(found, ask)
    assert found.energy_j < 1.05 * 55.7e3  # what `plan` finds for hil_three in that wind
    assert (refine(**ask).track.position_m == found.track.position_m).all()


def test_the_price_of_a_bit_is_what_more_bits_cost():
    ask = asked(small_job())
    found = refine(**ask)
    for _ in range(3):
        found = refine(**ask | {"guess": found.track})
    more = refine(**ask | {"guess": found.track, "need_bits": 1.04 * ask["need_bits"]})
    assert more.energy_j - found.energy_j == pytest.approx(0.04 * ask["need_bits"] @ found.joules_per_bit, rel=0.2)


def test_with_nothing_left_it_flies_straight_home():
    ask = asked(small_job(), start_m=(-2000.0, 0.0), need_bits=np.zeros(1))
    found = refine(**ask)
    assert_sound(found, ask)
    assert found.energy_j < 1.03 * ask["job"].airframe.best_leg((2000, 0), ask["job"].wind.velocity_mps)[1]


@pytest.mark.parametrize(
    "changes",
    [
        {"guess": small_mission(laps=400).unrolled()},
        {"need_bits": [1e12]},
        {"wind_mps": (30.0, 0.0)},
        {"start_m": (math.nan, 0.0)},
        {"rate_factor": [0.0]},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_what_cannot_be_done_has_no_answer(changes):
    assert refine(**asked(small_job(), **changes)) is None


def test_zermelos_ship_crosses_a_shear_in_the_least_time():
    """At unit speed in the current u = y, from (0, 0) to (1, 0), the least time is 0.963889, and straight across 1."""
    length_m, speed_mps, axis = 4000.0, 20.0, np.array([-1.0, 1.0])
    shear = WindGrid.of(axis[:1], length_m * axis, [0.0], speed_mps * axis[None, :, None, None] * [1, 0])
    job = small_job()
    job = replace(job, airframe=replace(job.airframe, airspeed_max_mps=speed_mps / 0.999, base_power_w=2000.0))
    t_s = np.linspace(0, length_m / speed_mps, 21)
    air = np.tile([speed_mps, 0.0], (21, 1))
    straight = Track(t_s, t_s[:, None] * air, air, (), np.zeros((20, 0)))
    ends = {"start_air_mps": (19.9, 0.0), "end_m": (length_m, 0.0)}
    ask = asked(job, straight, wind=Forecast(shear), need_bits=np.zeros(len(job.buoys)), **ends)
    found = refine(**ask)
    assert_sound(found, ask)
    assert 0.9995 < found.track.duration_s * speed_mps / length_m / 0.963889 < 1.005
