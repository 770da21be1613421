"""Straight legs through a wind field: the wind that each part of them meets, at the time that it is flown."""

from typing import Any, NamedTuple

import numpy as np

from mission_core.models.airframe import Airframe
from mission_core.models.quantities import Array
from mission_core.models.wind import WindField, varies

_PARTS_PER_CELL, _MOST_PARTS = 2, 24  # of one leg
_ROUNDS, _SETTLED_MPS = 4, 0.5  # the times depend on the winds, and the winds on the times
_LONGEST_S = 600.0  # stands in for the time of a part that makes no way


class Passage(NamedTuple):
    """A row for each part. Offsets and winds are complex: east + i north."""

    leg: Any
    offsets: Any
    winds: Any

    def seconds_and_joules(self, airframe: Airframe, *, roughly: bool = False) -> tuple[Array, Array]:
        airspeed_mps, joules = airframe.best_legs(self.offsets, self.winds, roughly=roughly)
        return np.where(joules < np.inf, joules / airframe.power_w(airspeed_mps), _LONGEST_S), joules


def passage(airframe: Airframe, corners: Any, field: WindField, start_s: float, least_s: Any = 0.0) -> Passage:
    """Each leg at its best airspeeds, but lasting at least `least_s`."""
    legs = np.diff(corners)
    if not varies(field):
        return Passage(np.arange(len(legs)), legs, field.at(legs, start_s))
    counts = np.clip(np.ceil(_PARTS_PER_CELL * abs(legs) / field.cell_m), 1, _MOST_PARTS).astype(int)
    leg = np.arange(len(legs)).repeat(counts)
    offsets = (legs / counts)[leg]
    middles = corners[0] + offsets.cumsum() - offsets / 2
    seconds = abs(offsets) / airframe.endurance_mps
    before = np.inf
    for _ in range(_ROUNDS):
        seconds = np.maximum(seconds, (least_s / counts)[leg])
        found = Passage(leg, offsets, field.at(middles, start_s + seconds.cumsum() - seconds / 2))
        if abs(found.winds - before).max() < _SETTLED_MPS:
            break
        before, seconds = found.winds, found.seconds_and_joules(airframe, roughly=True)[0]
    return found
