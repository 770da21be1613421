"""The battery: what it really holds, what its gauge believes, and its voltage."""

import bisect

from mission_core.mission.overheads import climb_j
from mission_core.models.airframe import Airframe

FULL_VOLTS = 12.6  # three lithium polymer cells; charge in mAh is counted at this voltage

_CHARGES = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_CELL_VOLTS = (3.27, 3.61, 3.69, 3.73, 3.77, 3.80, 3.84, 3.87, 3.95, 4.02, 4.11, 4.20)  # at rest
SAG_VOLTS = 0.3  # in cruise


class Pack:
    def __init__(self, capacity_wh: float) -> None:
        self.capacity_j = 3600 * capacity_wh
        self.charge = 1.0  # the truth, as a part of the capacity
        self.counted_mah = 0.0  # what the gauge has seen used
        self.gauge_gain = 1.0  # the part of the current that the gauge sees
        self.draw = 1.0  # what the aircraft takes, over what its power model says
        self._highest_m = 0.0

    def drain(self, modelled_j: float) -> None:
        energy_j = self.draw * modelled_j
        self.charge = max(self.charge - energy_j / self.capacity_j, 0.0)
        self.counted_mah += self.gauge_gain * energy_j / 3.6 / FULL_VOLTS

    def climb(self, airframe: Airframe, height_m: float) -> None:
        """What the power model, which is of level flight, leaves out."""
        if height_m > self._highest_m:
            self.drain(climb_j(airframe, height_m - self._highest_m))
            self._highest_m = height_m

    def drop_to(self, charge: float) -> None:
        """As if the difference had been flown."""
        self.drain((self.charge - charge) * self.capacity_j / self.draw)

    @property
    def resting_volts(self) -> float:
        upper = min(max(bisect.bisect(_CHARGES, self.charge), 1), len(_CHARGES) - 1)
        part = (self.charge - _CHARGES[upper - 1]) / (_CHARGES[upper] - _CHARGES[upper - 1])
        return 3 * (_CELL_VOLTS[upper - 1] + part * (_CELL_VOLTS[upper] - _CELL_VOLTS[upper - 1]))
