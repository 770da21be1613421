"""The open-circuit voltage of lithium cells against their state of charge. Each curve is typical, and no maker's."""

from typing import Any, NamedTuple

import numpy as np

FULL_CELL_VOLTS = 4.2
NOMINAL_CELL_VOLTS = 3.7


class Chemistry(NamedTuple):
    charges: tuple[float, ...]
    volts: tuple[float, ...]  # of one cell at rest

    def volts_at(self, charge: Any) -> Any:
        return np.interp(charge, self.charges, self.volts)

    def charge_at(self, cell_volts: Any) -> Any:
        return np.interp(cell_volts, self.volts, self.charges)

    def toward(self, other: "Chemistry", part: float) -> "Chemistry":
        """A cell that lies this part of the way to the other kind."""
        volts = (1 - part) * np.array(self.volts) + part * other.volts_at(self.charges)
        return Chemistry(self.charges, tuple(volts.tolist()))


LITHIUM_POLYMER = Chemistry(
    (0.0, 0.05, 0.12, 0.25, 0.4, 0.55, 0.7, 0.83, 0.95, 1.0),
    (3.3, 3.6, 3.7, 3.75, 3.8, 3.85, 3.95, 4.05, 4.15, 4.19),
)
HIGH_VOLTAGE = Chemistry(
    (0.0, 0.05, 0.12, 0.25, 0.4, 0.55, 0.7, 0.83, 0.95, 1.0),
    (3.3, 3.6, 3.7, 3.76, 3.82, 3.91, 4.04, 4.16, 4.29, 4.34),
)
LITHIUM_ION = Chemistry(
    (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
    (2.9, 3.18, 3.32, 3.46, 3.56, 3.64, 3.73, 3.82, 3.91, 4.01, 4.08, 4.18),
)

_MOST_CELLS = 16
_MOST_CELL_VOLTS = 4.4  # a high-voltage cell, on a monitor that reads a little high
_FLAT_CELL_VOLTS, _RUINED_CELL_VOLTS = 3.3, 2.5
_FAILSAFE_CELL_VOLTS = 2.8, 3.9  # where anybody would set the low-voltage failsafe
_RATED_CELL_VOLTS = 3.3, 4.25  # watt-hours over amp-hours, however the operator reckoned them


def cell_counts(volts: float, low_volts: float | None, rated_volts: float | None, *, at_rest: bool) -> list[int]:
    """Every number of cells that fits. Each piece of evidence narrows them, unless it would leave none."""
    counts = [n for n in range(1, _MOST_CELLS + 1) if _RUINED_CELL_VOLTS <= volts / n <= _MOST_CELL_VOLTS]
    evidence = (
        (low_volts, _FAILSAFE_CELL_VOLTS),
        (rated_volts, _RATED_CELL_VOLTS),
        (volts if at_rest else None, (_FLAT_CELL_VOLTS, _MOST_CELL_VOLTS)),
    )
    for known, (least, most) in evidence:
        counts = [n for n in counts if known and least <= known / n <= most] or counts
    return counts


def resting_charge(cell_volts: float) -> float:
    """Of a lithium-polymer cell. Other lithium-ion cells hold more at the same voltage."""
    return float(LITHIUM_POLYMER.charge_at(cell_volts))
