"""The wind: a field over place and time, with its uncertainty. A uniform wind is a field of one cell."""

import math
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from msgspec import Meta, Struct

from mission_core.models.quantities import Array, Point, Positive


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


class WindGrid(Struct, frozen=True, kw_only=True, dict=True):
    """A forecast at flight height, linear between its nodes and held beyond the outermost."""

    corner_m: Point  # the south-west node
    step_m: tuple[Positive, Positive]
    columns: Annotated[int, Meta(ge=1)]
    rows: Annotated[int, Meta(ge=1)]
    times_s: Annotated[tuple[float, ...], Meta(min_length=1)]  # from the launch
    tenths_mps: bytes  # 16-bit, little-endian: by time, row and column, east then north

    def __post_init__(self) -> None:
        if len(self.tenths_mps) != 4 * len(self.times_s) * self.rows * self.columns:
            raise ValueError("the forecast's winds do not match its grid")
        if not np.isfinite([*self.corner_m, *self.times_s]).all() or (np.diff(self.times_s) <= 0).any():
            raise ValueError("the forecast's places or times are out of order")

    @classmethod
    def of(cls, east_m: Array, north_m: Array, times_s: Array, velocity_mps: Array) -> "WindGrid":
        """From evenly spaced axes, and velocities shaped (times, north, east, 2)."""
        east_step_m, north_step_m = (float(axis[1] - axis[0]) if len(axis) > 1 else 1.0 for axis in (east_m, north_m))
        return cls(
            corner_m=(float(east_m[0]), float(north_m[0])),
            step_m=(east_step_m, north_step_m),
            columns=len(east_m),
            rows=len(north_m),
            times_s=tuple(map(float, times_s)),
            tenths_mps=np.rint(10 * np.asarray(velocity_mps)).astype("<i2").tobytes(),
        )

    @cached_property
    def nodes(self) -> Any:
        """East + i north, shaped (times, rows, columns)."""
        pairs = np.frombuffer(self.tenths_mps, "<i2").reshape(len(self.times_s), self.rows, self.columns, 2)
        return pairs @ np.array([0.1, 0.1j])

    def velocity(self, places: Any, after_s: Any) -> Any:
        """Places and velocities are complex: east + i north."""
        from scipy.ndimage import map_coordinates  # 7 MB, which a job with no forecast is spared

        offsets = places - complex(*self.corner_m)
        moment = np.interp(after_s, self.times_s, np.arange(len(self.times_s)))
        index = np.broadcast_arrays(moment, np.imag(offsets) / self.step_m[1], np.real(offsets) / self.step_m[0])
        found = map_coordinates(self.nodes, np.reshape(index, (3, -1)), order=1, mode="nearest")
        return found.reshape(index[0].shape)


def wind_velocity(speed_mps: float, from_deg: float) -> Point:
    bearing = math.radians(from_deg)
    return -speed_mps * math.sin(bearing), -speed_mps * math.cos(bearing)


def wind_speed_and_bearing(velocity_mps: Any) -> tuple[float, float]:
    """The speed, and where the wind comes from in degrees clockwise from north."""
    east, north = velocity_mps
    return math.hypot(east, north), math.degrees(math.atan2(-east, -north)) % 360
