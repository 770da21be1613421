"""The wind: a field over place and time, with its uncertainty. A uniform wind is a field of one cell."""

import math
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from msgspec import Meta, Struct

from mission_core.models.quantities import Array, Point, Positive

_WIDEST_CELL_M = 3000.0  # a few minutes of flight, for a forecast that changes only with time
_MEASURED_CELL_M = 800.0


class WindField(Protocol):
    """The mean wind. Places and velocities are complex, east + i north, and may be arrays."""

    @property
    def cell_m(self) -> float:
        """The distance over which it may change. Infinite if it is the same everywhere and always."""

    def at(self, places: Any, after_s: Any) -> Any:
        """`after_s` counts from now in flight, and from take-off in a plan."""

    def later(self, seconds: float) -> "WindField":
        """With `after_s` counted from so much later."""


class Uniform(NamedTuple):
    velocity: complex

    @property
    def cell_m(self) -> float:
        return math.inf

    def at(self, places: Any, after_s: Any) -> Any:
        return self.velocity + 0 * places

    def later(self, seconds: float) -> "Uniform":
        return self


class Forecast(NamedTuple):
    grid: "WindGrid"
    start_s: float = 0.0  # on the grid's clock

    @property
    def cell_m(self) -> float:
        grid = self.grid
        steps_m = (step_m for step_m, count in zip(grid.step_m, (grid.columns, grid.rows), strict=True) if count > 1)
        return min([*steps_m, _WIDEST_CELL_M])

    def at(self, places: Any, after_s: Any) -> Any:
        return self.grid.velocity(places, self.start_s + after_s)

    def later(self, seconds: float) -> "Forecast":
        return Forecast(self.grid, self.start_s + seconds)


class Corrected(NamedTuple):
    """A field plus what measurements have added to it, each weighted by the inverse fourth power of its distance."""

    field: WindField
    places: Any
    residuals: Any

    @property
    def cell_m(self) -> float:
        return min(self.field.cell_m, _MEASURED_CELL_M)

    def at(self, places: Any, after_s: Any) -> Any:
        offsets = np.asarray(places)[..., None] - self.places
        weights = 1 / (offsets.real**2 + offsets.imag**2 + 1.0) ** 2
        return self.field.at(places, after_s) + weights @ self.residuals / weights.sum(-1)

    def later(self, seconds: float) -> "Corrected":
        return self._replace(field=self.field.later(seconds))


def varies(field: WindField) -> bool:
    return field.cell_m < math.inf


def wind_at(field: WindField, position_m: Any, after_s: float) -> Point:
    velocity = complex(field.at(complex(*position_m), after_s))
    return velocity.real, velocity.imag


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

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return np.array(self.times_s), np.arange(float(len(self.times_s)))

    @cached_property
    def _corners(self) -> Any:
        """Of a cell, in the flattened nodes."""
        return np.tensordot([self.rows * self.columns, self.columns, 1], np.indices((2, 2, 2)), 1)

    def velocity(self, places: Any, after_s: Any) -> Any:
        """Places and velocities are complex: east + i north."""
        offsets, nodes = places - complex(*self.corner_m), self.nodes
        moment = np.interp(after_s, *self._moments)
        flat, parts = 0, []
        indices = moment, np.imag(offsets) / self.step_m[1], np.real(offsets) / self.step_m[0]
        for index, count in zip(indices, nodes.shape, strict=True):
            index = np.minimum(np.maximum(index, 0), count - 1)
            low = index.astype(int)
            flat = flat * count + low
            parts.append(index - low)
        corners = nodes.take(np.add.outer(self._corners, flat), mode="clip")  # one past an edge has no weight
        for part in parts:
            corners = corners[0] + part * (corners[1] - corners[0])
        return corners


def wind_velocity(speed_mps: float, from_deg: float) -> Point:
    bearing = math.radians(from_deg)
    return -speed_mps * math.sin(bearing), -speed_mps * math.cos(bearing)


def wind_speed_and_bearing(velocity_mps: Any) -> tuple[float, float]:
    """The speed, and where the wind comes from in degrees clockwise from north."""
    east, north = velocity_mps
    return math.hypot(east, north), math.degrees(math.atan2(-east, -north)) % 360
