import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mission_core.geo.frame import Origin
from mission_core.models.airframe import Airframe
from mission_core.models.link import Modem, Radio
from mission_core.models.wind import Wind, wind_speed_and_bearing, wind_velocity

PAPER = Airframe(w1=9.26e-4, w2=2250, mass_kg=10, airspeed_min_mps=3, airspeed_max_mps=50, accel_max_mps2=5)


def test_the_cheapest_level_flight_is_30_mps_at_100_w():
    assert PAPER.endurance_mps == pytest.approx(30, abs=0.01)
    assert PAPER.power_w(30) == pytest.approx(100, abs=0.01)


def test_a_leg_is_flown_faster_and_costs_more_into_wind():
    tail, calm, head = (PAPER.best_leg((1000, 0), (east, 0)) for east in (10, 0, -10))
    assert calm[0] == pytest.approx((2250 / 9.26e-4) ** 0.25, abs=0.2)
    assert tail[0] < calm[0] < head[0]
    assert tail[1] < calm[1] < head[1]


def test_no_leg_is_flown_against_a_wind_above_top_airspeed():
    assert PAPER.best_leg((1000, 0), (-51, 0))[1] == math.inf


def test_the_rate_is_capped_before_the_efficiency_is_taken():
    assert Radio(bandwidth_hz=1e6, snr_at_1m_db=70).file_rate_bps(1e4) == pytest.approx(1e6 * math.log2(1001))
    assert Radio(bandwidth_hz=1e6, snr_at_1m_db=70, max_rate_bps=5e4, efficiency=0.8).file_rate_bps(1e4) == 4e4


LINK = Radio(bandwidth_hz=64000.0, snr_at_1m_db=46.0, modem=Modem(air_rate_bps=64000.0, range_m=1000.0)).at(100.0)


def test_a_modems_goodput_has_a_null_a_plateau_and_a_shoulder():
    overhead, near, half, far = LINK.goodput_bps(np.array([100.0, 500, 1000, 1500]) ** 2, 1000.0) / 64000
    assert overhead < 0.25 and near > 0.99 and 0.25 < half < 0.5 and far < 0.01


@given(st.floats(4, 500))
def test_a_visit_and_its_ways_in_and_out_bring_the_air_time_that_it_is_shaped_for(air_time_s):
    reach_m, talk_s = LINK.dwell(air_time_s, 1000.0, 80.0, 2 / 20)
    slant_m = np.arange(math.hypot(reach_m, 100), 2000)
    brought_s = talk_s + 2 / 20 * LINK.goodput_bps(slant_m**2, 1000.0).sum() / 64000
    assert 790 < reach_m < 920 and air_time_s - 0.5 < brought_s < max(air_time_s, 7.5) + 0.5


def test_wind_is_named_for_where_it_comes_from():
    assert wind_velocity(10, 270) == pytest.approx((10, 0))
    assert wind_speed_and_bearing((0, 7)) == pytest.approx((7, 180))


def test_gusts_have_the_stated_spread_and_correlation():
    gusts = Wind(speed_mps=0, from_deg=0, std_mps=2, correlation_1s=0.5).sample(
        np.arange(0, 5, 0.5), np.random.default_rng(1), 5000
    )
    assert gusts.std() == pytest.approx(2, rel=0.02)
    assert np.corrcoef(gusts[:, 3, 0], gusts[:, 5, 0])[0, 1] == pytest.approx(0.5, abs=0.03)


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(-5e4, 5e4), st.floats(-5e4, 5e4))
def test_the_local_frame_round_trips_anywhere(lat, lon, east_m, north_m):
    origin = Origin(lat, lon)
    assert origin.to_local(*origin.to_geodetic(east_m, north_m)) == pytest.approx((east_m, north_m), abs=0.01)
