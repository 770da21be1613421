"""The filter alone, on a link whose figures are not the ones that it is told."""

import cmath
import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mission_core.models.grid_filter import GridFilter, PacketCounts, Throughput
from mission_core.models.link import Radio

RANGES_M = np.geomspace(200, 2400, 28)
RANGE_PRIOR = np.exp(-0.5 * (np.log(RANGES_M / 800) / 0.2) ** 2) + 1e-3
SHANNON = Radio(bandwidth_hz=20e3, snr_at_1m_db=62.0, efficiency=0.8)
bearings = st.floats(0, math.tau)


@given(bearings, st.floats(2500, 4000))
@settings(max_examples=20)
def test_one_answer_outweighs_a_fix_from_which_it_could_not_have_come(bearing, off_m):
    grid, aircraft = GridFilter(RANGES_M, 0, 1600), 1000 + 0j
    grid.take_fix(aircraft + cmath.rect(off_m, bearing), 6.0)
    grid.update(aircraft, PacketCounts(100, 0, 1, 0, 0, 0))
    assert not grid.locate(RANGE_PRIOR).at_fix


@given(bearings, st.floats(0, 4000))
@settings(max_examples=20)
def test_a_fix_that_fits_the_contact_is_believed_however_far_the_buoy_has_drifted(bearing, off_m):
    grid, true = GridFilter(RANGES_M, 0, 1600), cmath.rect(off_m, bearing)
    grid.update(true * (1 + 400 / max(off_m, 1)), PacketCounts(100, 0, 1, 0, 2, 0))
    grid.take_fix(true, 6.0)
    found = grid.locate(RANGE_PRIOR)
    assert found.at_fix and found.position == true


@given(bearings, st.sampled_from([0.0, 300.0, 1000.0, 3000.0]))
@settings(max_examples=12)
def test_on_a_shannon_link_the_rate_tells_a_true_fix_from_a_false_one(bearing, error_m):
    grid = GridFilter(RANGES_M, 0, 1500)
    grid.take_fix(cmath.rect(error_m, bearing), 6.0)
    for step in range(24):
        aircraft = cmath.rect(500 - 18 * step, step / 3)
        rate_bps = 0.9 * float(SHANNON.file_rate_bps(abs(aircraft) ** 2 + 100**2))
        grid.update(aircraft, Throughput(100, SHANNON, 800, rate_bps))
    found = grid.locate(RANGE_PRIOR)
    assert abs(found.position) < 80 and found.at_fix == (error_m == 0)
