"""What each buoy is expected to deliver from any place: the link as the estimate now has it."""

from dataclasses import dataclass

from mission_core.models.link import Link
from mission_core.models.quantities import Array


@dataclass(frozen=True, eq=False)
class Reach:
    """Arrays have a row for each buoy of the job."""

    link: Link
    height_m: float
    time_s: float
    centres_m: Array  # at that time
    drifts_mps: Array
    ranges_m: Array  # less each place's uncertainty; unused on a Shannon link

    def slant_squared_m2(self, points_m: Array, after_s: Array) -> Array:
        """Shaped (points, buoys), as is the rate."""
        east, north = (
            points_m[:, axis, None] - self.centres_m[:, axis] - after_s[:, None] * self.drifts_mps[:, axis]
            for axis in (0, 1)
        )
        return east * east + north * north + self.height_m**2

    def rate_bps(self, slant_squared_m2: Array) -> Array:
        """Of file bytes, by the scenario's figures. What the buoys really achieve is a factor on this."""
        return self.link.goodput_bps(slant_squared_m2, self.ranges_m)
