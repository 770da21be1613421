"""Packs of real-world kinds, drained through `Charge` with no aircraft. They share no figure with the estimator.

Run from the checkout: python -m benchmarks.cells
"""

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from benchmarks.tables import table
from mission_core.formats.observation import VehicleLimits, VehicleState
from mission_core.models.airframe import Airframe
from onboard.safety.charge import Charge

_CHARGES = (0.0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0)  # of the amp-hours
# A cell's volts at rest, and the failsafe voltage that its owner would set.
CELLS = {
    "polymer": ((3.2, 3.5, 3.68, 3.74, 3.79, 3.83, 3.90, 4.01, 4.09, 4.2), 3.5),
    "sloping polymer": ((3.1, 3.42, 3.63, 3.70, 3.76, 3.84, 3.93, 4.04, 4.11, 4.2), 3.4),
    "high-voltage": ((3.2, 3.52, 3.69, 3.75, 3.81, 3.88, 4.01, 4.14, 4.24, 4.35), 3.5),
    "ion": ((2.7, 3.05, 3.36, 3.5, 3.61, 3.72, 3.86, 3.99, 4.07, 4.19), 3.0),
    "silicon ion": ((2.6, 2.95, 3.25, 3.43, 3.59, 3.75, 3.89, 4.04, 4.09, 4.17), 3.0),
}
_LEVEL = VehicleState(time_s=0, position_m=(0, 0), altitude_m=100, ground_mps=(0, 20), airspeed_mps=20)
_CLIMB_S, _CLIMB_LOAD = 30, 2.5


@dataclass(frozen=True)
class Discharge:
    cell: str = "polymer"
    holds: float = 1.0  # of its label
    start: float = 1.0
    meter: float = 1.0  # what the voltmeter reads, over the truth
    sag: float = 0.03  # of the voltage, in cruise; a third of it builds up over half a minute
    draw: float = 1.0  # over the model's
    cells: int = 4
    current_sensor: bool = True
    label: bool = True
    cells_known: bool = True
    failsafe: bool = True
    home: float = 0.15  # what the way home takes by the model, as a part of the label
    seed: int = 0

    def limits(self) -> VehicleLimits:
        return VehicleLimits(
            airspeed_min_mps=12,
            airspeed_max_mps=27,
            bank_max_deg=45,
            full_volts=4.2 * self.cells if self.cells_known else None,
            rest_volts=round(self.meter * self.cells * float(np.interp(self.start, _CHARGES, CELLS[self.cell][0])), 3),
            low_volts=CELLS[self.cell][1] * self.cells if self.failsafe else None,
        )

    def slots(self, airframe: Airframe) -> Iterator[tuple[VehicleState, float, float]]:
        """Each second until the pack is flat: the telemetry, the model's joules, and the true part of the energy."""
        rng, curve = random.Random(self.seed), CELLS[self.cell][0]
        cruise_w, label_j = airframe.power_w(airframe.endurance_mps), 3600 * (airframe.battery_wh or 0)
        fine = np.linspace(0, 1, 201)
        energies = np.cumsum(np.interp(fine, _CHARGES, curve))
        label_coulombs = label_j / (self.cells * energies[-1] / len(fine) * (1 - self.sag))
        charge = self.start
        counted = 0.0
        slow = 0.0
        level = 1.0
        second = 0
        while charge > 0:
            level = rng.uniform(0.95, 1.5) if rng.random() < 1 / 60 else level
            load = self.draw * (_CLIMB_LOAD if second < _CLIMB_S else level) * rng.gauss(1, 0.1)
            slow += (load - slow) / 30
            volts = self.cells * float(np.interp(charge, _CHARGES, curve)) * (1 - self.sag * (2 * load + slow) / 3)
            amps = load * cruise_w / volts
            counted += amps / label_coulombs
            charge -= amps / label_coulombs / self.holds
            state = replace(
                _LEVEL,
                time_s=second,
                altitude_m=10 + 3 * min(second, _CLIMB_S),
                battery_fraction=max(math.floor(100 * (1 - counted)), 0) / 100 if self.current_sensor else None,
                battery_volts=round(self.meter * volts * rng.gauss(1, 0.002), 3),
                battery_amps=amps if self.current_sensor else None,
            )
            climb_j = (second == 0) * _CLIMB_S * (_CLIMB_LOAD - 1) * cruise_w
            yield state, level * cruise_w + climb_j, float(np.interp(charge, fine, energies) / energies[-1])
            second += 1

    def fly(
        self, airframe: Airframe, spoil: Callable[[VehicleState], VehicleState] = lambda state: state
    ) -> tuple[float, Charge]:
        """The true charge at home, for an aircraft that turns back with the reserve and 1.12 times the way home."""
        charge, limits = Charge(airframe if self.label else replace(airframe, battery_wh=None), None), self.limits()
        label_j = 3600 * (airframe.battery_wh or 0)
        for state, spent_j, truth in self.slots(airframe):
            charge.update(spoil(state), limits, spent_j, 1.0)
            fraction, capacity_j = charge.fraction, charge.capacity_j
            home_j = min(self.home * label_j, charge.spent_j)
            if (
                capacity_j
                and fraction is not None
                and (fraction - airframe.reserve_fraction) * capacity_j < 1.12 * home_j
            ):
                return truth - home_j / label_j * self.draw / self.holds, charge
        return 0.0, charge


CASES: dict[str, dict[str, Any]] = {
    "sound": {},
    "no current sensor": {"current_sensor": False},
    "reading 2% high": {"meter": 1.02},
    "reading 2% low": {"meter": 0.98},
    "sags 6% in cruise": {"sag": 0.06},
    "draws 30% more": {"draw": 1.3},
    "draws 30% more, no current sensor": {"draw": 1.3, "current_sensor": False},
    **{f"holds {percent}%": {"holds": percent / 100} for percent in (85, 78, 70, 60, 50)},
    "holds 70%, no `BATT_LOW_VOLT`": {"holds": 0.7, "failsafe": False},
    "starts at 80%": {"start": 0.8},
    "starts at 60%": {"start": 0.6},
    "no label": {"label": False},
    "no label, holds 60% of `BATT_CAPACITY`": {"label": False, "holds": 0.6},
    "no label, no current sensor": {"label": False, "current_sensor": False},
}


def main() -> None:
    airframe = Airframe(
        w1=0.004, w2=1920.0, mass_kg=2.0, airspeed_min_mps=14.0, airspeed_max_mps=26.0, accel_max_mps2=5.0,
        battery_wh=40.0,
    )  # fmt: skip
    rows = (
        (case, *(round(100 * Discharge(cell, **changes).fly(airframe)[0]) for cell in CELLS))
        for case, changes in CASES.items()
    )
    table(" | ".join(["the pack", *CELLS]), rows)


if __name__ == "__main__":
    main()
