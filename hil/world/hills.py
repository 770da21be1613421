"""The true ground: cones that stand in the sea. Heights are above the sea."""

import math
from dataclasses import dataclass

from mission_core.models.quantities import Point


@dataclass(frozen=True)
class Hill:
    east_m: float
    north_m: float
    radius_m: float
    height_m: float

    def ground_m(self, place_m: Point) -> float:
        """Below zero beyond its shore."""
        return self.height_m * (1 - math.dist(place_m, (self.east_m, self.north_m)) / self.radius_m)

    def blocks(self, low_m: Point, low_height_m: float, high_m: Point, high_height_m: float) -> bool:
        """Whether the straight line between two antennas passes through it.

        The ground's height over the line is concave along it, so it is greatest where the two slope alike.
        """
        start, span = complex(*low_m), complex(*high_m) - complex(*low_m)
        part = 0.0
        if span:
            summit = (complex(self.east_m, self.north_m) - start) / span  # along the line and across it, in lengths
            steepness = (high_height_m - low_height_m) / abs(span) * self.radius_m / self.height_m
            if abs(steepness) < 1:
                part = summit.real - steepness * abs(summit.imag) / math.sqrt(1 - steepness**2)
            else:
                part = -steepness
        part = min(max(part, 0.0), 1.0)
        nearest = start + part * span
        return self.ground_m((nearest.real, nearest.imag)) > low_height_m + part * (high_height_m - low_height_m)
