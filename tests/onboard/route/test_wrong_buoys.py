"""Flights in which one buoy is wrong about itself."""

import math
from functools import cache, partial

import pytest

from hil.procedure.buoy_faults import BUOY_FAULTS, buoy_gps_biased
from mission_core.mission.mission import Buoy
from tests.onboard.rig import Rig, modem_mission

BUOYS = (Buoy(1, 1400.0, 300.0, 2.0), Buoy(2, 300.0, 1600.0, 0.6))


@cache
def honest_j():
    return Rig(modem_mission(BUOYS)).fly().energy_j


@pytest.mark.parametrize(
    "fault",
    [
        partial(buoy_gps_biased, angle=0.2),
        partial(buoy_gps_biased, distance_m=1000.0, angle=2.0),
        *(BUOY_FAULTS[f"buoy-{name}"] for name in ("gps-jumping", "gps-runaway", "backlog-biased", "count-biased")),
    ],
)
def test_a_buoy_that_is_wrong_is_collected_for_little_more_and_misleads_nobody(fault):
    rig = Rig(modem_mission(BUOYS))
    list(fault(rig))
    beliefs = rig.fly().director.beliefs()
    assert rig.home and not any(rig.left.values()) and rig.energy_j < 1.3 * honest_j()
    assert math.dist(beliefs[1].position_m, (1400, 300)) < 150 and not beliefs[1].by_gps
    assert all(0.8 < belief.range_m / 700 < 1.2 for belief in beliefs.values())
