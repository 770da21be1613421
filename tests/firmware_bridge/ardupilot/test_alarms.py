"""What the decisions are told of failsafes, the fence, home and the limits."""

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from mission_core.geo.airspace import Circle, Fence
from mission_core.models.battery import cell_counts


def seen(hand, field):
    return [getattr(news.vehicle, field) for news in hand.news]


def test_a_battery_failsafe_is_told_from_a_lost_link_and_is_final(hand):
    hand.decide()
    hand.rig.vehicle.parameters["BATT_LOW_MAH"] = 1e6
    hand.wait(1)
    hand.decide()
    hand.rig.vehicle.parameters["BATT_LOW_MAH"] = 1
    hand.rig.vehicle.set_battery(1.0)
    hand.wait(2)
    hand.decide()
    assert seen(hand, "battery_failsafe") == [False, True, True]
    assert seen(hand, "rc_lost") == [False] * 3
    assert 11 < seen(hand, "battery_volts")[0] < 12.7


def test_a_breach_between_two_decisions_is_reported_once(hand):
    hand.rig.vehicle.set_fence(Fence(keep_out=(Circle(0, 0, 5000),)))
    hand.wait(0.5)
    hand.rig.vehicle.set_fence(Fence())
    hand.wait(0.5)
    hand.decide()
    hand.decide()
    assert seen(hand, "breach") == [True, False]


def test_guided_that_is_restored_after_a_short_rc_failsafe_is_ours_and_is_parked_again(hand):
    values = hand.rig.vehicle.parameters
    values["FS_SHORT_ACTN"] = 1
    hand.decide(set_mode="GUIDED", park_m=(10, 20))
    for values["SIM_RC_FAIL"] in (1, 0):
        hand.wait(2)
        hand.decide()
    hand.wait(3)
    hand.decide()
    assert seen(hand, "mode")[1:] == ["CIRCLE", "GUIDED", "GUIDED"]
    assert seen(hand, "rc_lost")[1::2] == [True, False]
    assert abs(hand.rig.vehicle.leg.end_m - (10 + 20j)) < 1
    hand.rig.vehicle.reposition(300 - 400j, 100, change_mode=True)
    hand.wait(1)
    assert hand.helm.state().mode == "GUIDED_BY_OTHERS"


def test_a_home_that_moves_is_followed_and_no_longer_names_the_flight(hand):
    assert hand.helm.fixed_home == (244000000, 1182000000, 0)
    hand.rig.vehicle.set_home(50 - 70j)
    hand.wait(1)
    assert hand.helm.state().home_m == pytest.approx((50, -70), abs=0.2)
    assert hand.helm.fixed_home is None


def test_limits_that_change_unannounced_reach_one_observation(hand):
    hand.rig.vehicle.parameters["AIRSPEED_MAX"] = 19
    hand.rig.set_rally((24.39, 118.2), (24.41, 118.2))
    for _ in range(24):
        hand.decide()
    changes = [news.limits for news in hand.news if news.limits]
    assert [(each.airspeed_max_mps, len(each.rally_m)) for each in changes] == [(19, 0), (19, 2)]


def test_limits_that_cannot_be_flown_are_not_passed_on(hand):
    hand.rig.from_ground(mav.MAVLink_param_set_message(1, 1, b"AIRSPEED_MAX", 2, 9))
    hand.wait(0.3)
    hand.decide()
    assert hand.news[0].limits is None


@pytest.mark.parametrize(
    ("volts", "low_volts", "rated_volts", "at_rest", "counts"),
    [
        (12.6, None, None, True, [3]),
        (9.6, None, None, True, [3]),
        (12.4, 14.0, None, True, [4]),
        (16.7, None, None, True, [4, 5]),
        (16.7, None, 14.8, True, [4]),
        (25.1, 21.0, None, True, [6, 7]),
        (25.1, 21.0, 22.2, True, [6]),
        (12.6, None, 1.26, True, [3]),
        (11.4, None, None, False, [3, 4]),
    ],
)
def test_the_number_of_cells_is_never_guessed(volts, low_volts, rated_volts, at_rest, counts):
    assert cell_counts(volts, low_volts, rated_volts, at_rest=at_rest) == counts
