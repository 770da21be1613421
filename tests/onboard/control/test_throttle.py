import math

import pytest
from msgspec.structs import replace

from mission_core.formats.observation import VehicleLimits, VehicleState
from onboard.control.throttle import ThrottleHold

LIMITS = VehicleLimits(
    airspeed_min_mps=12, airspeed_max_mps=27, bank_max_deg=45, cruise_mps=22, cruise_throttle_percent=50
)
BLIND = VehicleState(time_s=0, position_m=(0, 0), altitude_m=100, ground_mps=(5, 0), airspeed_mps=20, on_throttle=True)


@pytest.mark.parametrize("exponent", [0.5, 1.0])
def test_it_holds_the_airspeed_whatever_the_propeller(exponent):
    hold, speeds = ThrottleHold(), [20.5]
    for _ in range(60):
        percent = hold.percent(replace(BLIND, airspeed_mps=speeds[-1]), LIMITS, 26, 1.0, measured=True)
        speeds.append(speeds[-1] + (20.5 * (percent / 50) ** exponent - speeds[-1]) * (1 - math.exp(-1 / 4)))
    assert speeds[-1] == pytest.approx(26, abs=0.3) and max(speeds) < 27.5


def test_a_reading_that_lies_cannot_slow_it_and_one_that_has_failed_is_not_followed():
    hold = ThrottleHold()
    assert min(hold.percent(replace(BLIND, airspeed_mps=60), LIMITS, 26, 1.0, measured=True) for _ in range(30)) == 50
    assert {hold.percent(replace(BLIND, airspeed_mps=0), LIMITS, 26, 1.0, measured=False) for _ in range(30)} == {59}


def test_the_autopilots_own_throttle_is_given_back_and_then_left_alone():
    hold, seeing = ThrottleHold(), replace(BLIND, on_throttle=False, wind_mps=(-15, 0))
    assert hold.percent(seeing, LIMITS, 26, 1.0, measured=True) is None
    hold.percent(BLIND, LIMITS, 26, 1.0, measured=True)
    assert hold.percent(replace(seeing, wind_mps=None), LIMITS, 26, 1.0, measured=True) > 50
    assert [hold.percent(seeing, LIMITS, 26, 1.0, measured=True) for _ in range(4)] == [50, 50, 50, None]
