"""The wind: a field over place and time, with its uncertainty. A uniform wind is a field of one cell."""

import math
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from msgspec import Meta, Struct

from mission_core.models.quantities import Array, Point


class WindField(Protocol):
    def at(self, position_m: Point, after_s: float) -> "LocalWind":
        """`after_s` counts from now in flight, and from take-off in a plan."""


class LocalWind(NamedTuple):
    """The mean at one place and time, and how far off it may be on each axis. As a field, it is the same everywhere."""

    mean_mps: Point
    std_mps: float

    def at(self, position_m: Point, after_s: float) -> "LocalWind":
        return self


class Wind(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A mean wind with first-order Gauss-Markov gusts on each axis.

    `std_mps` is the gusts; `mean_std_mps` is how far the mean itself may be off, on each axis.
    """

    speed_mps: Annotated[float, Meta(ge=0, le=300)]
    from_deg: Annotated[float, Meta(ge=-360, le=360)]
    std_mps: Annotated[float, Meta(ge=0, le=100)] = 0.0
    correlation_1s: Annotated[float, Meta(ge=0, le=1)] = 0.5
    mean_std_mps: Annotated[float, Meta(ge=0, le=100)] = 0.0

    @property
    def velocity_mps(self) -> Array:
        return np.array(wind_velocity(self.speed_mps, self.from_deg))

    def sample(self, times_s: Array, rng: np.random.Generator, count: int = 1) -> Array:
        """`count` wind histories at the given times, mean included, shaped (count, times, 2)."""
        gusts = rng.standard_normal((count, len(times_s), 2)) * self.std_mps
        for i, kept in enumerate(self.correlation_1s ** np.diff(times_s), start=1):
            gusts[:, i] = kept * gusts[:, i - 1] + math.sqrt(1 - kept**2) * gusts[:, i]
        return gusts + self.velocity_mps


def wind_velocity(speed_mps: float, from_deg: float) -> Point:
    bearing = math.radians(from_deg)
    return -speed_mps * math.sin(bearing), -speed_mps * math.cos(bearing)


def wind_speed_and_bearing(velocity_mps: Any) -> tuple[float, float]:
    """The speed, and where the wind comes from in degrees clockwise from north."""
    east, north = velocity_mps
    return math.hypot(east, north), math.degrees(math.atan2(-east, -north)) % 360
