import numpy as np
import pytest

from mission_core.formats.observation import Observation, VehicleState
from onboard.estimate.estimate import Estimate
from tests.support import small_job


def believed_north_mps(heights_m, readings_mps):
    """In a forecast of 5 m/s toward the north."""
    estimate = Estimate(small_job(), None)
    for time_s, (height_m, north_mps) in enumerate(zip(heights_m, readings_mps, strict=True)):
        vehicle = VehicleState(
            time_s=time_s, position_m=(0, 0), altitude_m=height_m, ground_mps=(20, 0), airspeed_mps=20,
            wind_mps=(0, north_mps),
        )  # fmt: skip
        estimate.fly(Observation(vehicle=vehicle, buoys={}), 1.0)
        yield estimate.wind.mean_mps[1]


def test_the_autopilots_first_readings_do_not_overrule_a_right_forecast():
    """ArduPlane 4.6.2's, every two seconds of a climb in 5 m/s, with each repeated."""
    heights_m = [49, 57, 65, 68, 73, 80, 89, 94, 99, 101, 100, 100]
    readings_mps = [1.6, 2.0, 2.3, 2.6, 2.7, 3.0, 3.5, 3.9, 4.4, 4.6, 4.6, 4.7]
    twice = ([each for each in series for _ in range(2)] for series in (heights_m, readings_mps))
    assert min(believed_north_mps(*twice)) > 4.5


def test_nor_do_readings_that_creep_up_long_after_the_climb():
    """ArduPlane 4.6.2's, every four seconds of a straight leg in 7 m/s, scaled to the forecast."""
    times_s = np.arange(0, 56, 4)
    heights_m = np.interp(range(53), times_s[:6], [49, 66, 80, 94, 98, 100])
    readings_mps = [2.8, 3.3, 3.6, 4.0, 4.5, 5.7, 6.4, 6.5, 6.6, 6.7, 6.7, 6.7, 6.8, 6.8]
    assert min(believed_north_mps(heights_m, np.interp(range(53), times_s, readings_mps) * 5 / 7)) > 4.5


def test_readings_that_never_settle_count_in_the_end():
    gusty_mps = 9 + np.random.default_rng(0).normal(0, 1, 70)
    assert list(believed_north_mps([0, 50, *[100] * 68], gusty_mps))[-1] == pytest.approx(9, abs=0.7)


def test_a_wrong_forecast_is_corrected_soon_after_the_climb():
    assert list(believed_north_mps([0, 50, *[100] * 20], [9] * 22))[-1] == pytest.approx(9, abs=0.3)


@pytest.mark.parametrize(("reading_mps", "believed_mps"), [(19, 19), (2, 5)])
def test_a_slow_climb_may_show_a_gale_but_not_a_calm(reading_mps, believed_mps):
    assert list(believed_north_mps(range(30, 55), [reading_mps] * 25))[-1] == pytest.approx(believed_mps, abs=0.5)
