"""What can be told of a lithium pack from its voltage. ArduPlane has no parameter for the number of cells."""

from mission_core.models.battery import FULL_CELL_VOLTS, LITHIUM_POLYMER, NOMINAL_CELL_VOLTS

__all__ = ["FULL_CELL_VOLTS", "NOMINAL_CELL_VOLTS", "cell_counts", "resting_charge"]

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
