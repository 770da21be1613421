"""What a mission asks of the battery, from the ground to the ground."""

from mission_core.errors import FellShort
from mission_core.mission.budget import gauge_margin_j, needed_j
from mission_core.mission.mission import Job, Mission
from mission_core.mission.overheads import overheads_j

__all__ = ["OverBattery", "fits", "needed_j", "overheads_j", "path_budget_j", "usable_j"]


class OverBattery(FellShort):
    """The job needs more than the battery holds above its reserve. `sorties` is a split that fits, if there is one."""

    def __init__(self, message: str, needed_j: float, usable_j: float, sorties: list[Mission]) -> None:
        super().__init__(message)
        self.needed_j = needed_j
        self.usable_j = usable_j
        self.sorties = sorties


def usable_j(job: Job) -> float | None:
    """The battery less its reserve; None when the scenario names no battery."""
    frame = job.airframe
    return None if frame.battery_wh is None else frame.battery_wh * 3600 * (1 - frame.reserve_fraction)


def path_budget_j(job: Job) -> float | None:
    """What the battery leaves for a path from the route's start to its end, and its margins. It may be negative."""
    usable = usable_j(job)
    return None if usable is None else usable - overheads_j(job) - gauge_margin_j(job)


def fits(mission: Mission) -> bool:
    usable = usable_j(mission.job)
    return usable is None or needed_j(mission) <= usable
