"""The wind as a field: its grid, a way through it, and how early its front may be."""

import msgspec
import numpy as np
import pytest

from hil.world.weather import between_nodes
from mission_core.models.forecast_timing import ForecastTiming
from mission_core.models.passage import passage
from mission_core.models.wind import Corrected, Forecast, Uniform, WindGrid
from tests.support import small_job
from tests.weather import grid_of, offshore_front

FRONT = Forecast(grid_of(offshore_front(600)))


@pytest.mark.parametrize("seed", range(10))
def test_a_grid_of_any_shape_reads_as_the_bench_reads_it(seed):
    rng = np.random.default_rng(seed)
    times, rows, columns = rng.integers(1, 5, 3)
    axes = 700.0 * np.arange(columns) - 900, 400.0 * np.arange(rows), rng.uniform(1, 900, times).cumsum()
    grid = WindGrid.of(*axes, rng.uniform(-20, 20, (times, rows, columns, 2)))
    places, times_s = rng.uniform(-2e3, 2e3, (20, 2)) @ (1, 1j), rng.uniform(-500, 3000, 20)
    expected = [between_nodes(grid, place, time_s) for place, time_s in zip(places, times_s, strict=True)]
    assert grid.velocity(places, times_s) == pytest.approx(expected)


@pytest.mark.parametrize("damage", [{"rows": 3}, {"times_s": (5.0, 5.0)}, {"corner_m": (float("nan"), 0.0)}])
def test_a_grid_that_does_not_hold_together_is_refused(damage):
    grid = WindGrid.of([0.0], [0.0], [0.0, 1.0], np.zeros((2, 1, 1, 2)))
    with pytest.raises(msgspec.ValidationError, match="forecast"):
        msgspec.msgpack.decode(msgspec.msgpack.encode(msgspec.structs.asdict(grid) | damage), type=WindGrid)


@pytest.mark.parametrize("start_s", [0, 300, 500, 800, 1500])
def test_a_way_into_a_moving_front_costs_what_small_steps_add_up_to(start_s):
    airframe, time_s, joules = small_job().airframe, start_s, 0.0
    for north_m in np.arange(5990, 0, -20):
        wind = complex(FRONT.at(1j * north_m, time_s))
        airspeed_mps, step_j = airframe.best_leg((0, -20), (wind.real, wind.imag))
        time_s, joules = time_s + step_j / airframe.power_w(airspeed_mps), joules + step_j
    parts = passage(airframe, np.array([6000j, 0]), FRONT, start_s)
    assert parts.seconds_and_joules(airframe)[1].sum() == pytest.approx(joules, rel=0.02)


def timing_after(seconds, true_lead_s):
    timing = ForecastTiming(FRONT)
    for time_s in range(seconds):
        timing.update(0j, time_s, 1.15 * FRONT.at(0j, time_s + true_lead_s), 1.0)
    return timing


def test_a_calm_rules_out_a_front_that_would_have_come():
    assert timing_after(0, 0).early_s > 400
    assert timing_after(420, 0).early_s < 180


@pytest.mark.parametrize("lead_s", [-500, 0, 400])
def test_a_front_that_has_passed_tells_its_lead(lead_s):
    timing = timing_after(700 - lead_s, lead_s)
    assert (timing.likeliest_s, timing.early_s) == pytest.approx((lead_s, lead_s), abs=45)


def test_a_measurement_corrects_the_field_most_where_it_was_made():
    field = Corrected(Uniform(2j), np.array([0j, 3000]), np.array([10 + 0j, 0]))
    assert field.at(np.array([0, 500, 1500, 3000]), 0.0) == pytest.approx([10 + 2j, 10 + 2j, 5 + 2j, 2j], abs=0.05)
