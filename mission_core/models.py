"""The power, link and wind models."""

import math
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

Array = NDArray[np.float64]
Point = tuple[float, float]  # east, north

GRAVITY_MPS2 = 9.8

# Finite bounds on both sides also keep out NaN and infinity when a file is decoded.
Positive = Annotated[float, Meta(ge=1e-9, le=1e12)]
NotNegative = Annotated[float, Meta(ge=0, le=1e12)]
Speed = Annotated[float, Meta(ge=0.1, le=300)]


class Airframe(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Power is `w1 |v|^3 + (w2 / |v|) (1 + |a|^2 / g^2) + base_power_w` at air velocity v and acceleration a."""

    w1: Positive
    w2: Positive
    mass_kg: Positive
    airspeed_min_mps: Speed
    airspeed_max_mps: Speed
    accel_max_mps2: Annotated[float, Meta(ge=0.1, le=100)]
    base_power_w: NotNegative = 0.0
    battery_wh: Positive | None = None
    reserve_fraction: Annotated[float, Meta(ge=0, lt=1)] = 0.2
    roll_rate_max_dps: Positive | None = None
    along_track_accel_max_mps2: Positive | None = None

    def power_w(self, airspeed_mps: Any, accel_mps2: Any = 0.0) -> Any:
        load = 1 + (accel_mps2 / GRAVITY_MPS2) ** 2
        return self.w1 * airspeed_mps**3 + self.w2 / airspeed_mps * load + self.base_power_w

    @property
    def endurance_mps(self) -> float:
        """The airspeed of least power in level flight, within the limits."""
        return min(max(math.pow(self.w2 / (3 * self.w1), 0.25), self.airspeed_min_mps), self.airspeed_max_mps)

    def best_leg(self, offset_m: Any, wind_mps: Any) -> tuple[float, float]:
        """The airspeed that flies a straight ground offset on the least energy, and that energy in joules.

        The energy is infinite when no airspeed makes way against the wind.
        """
        distance = math.hypot(offset_m[0], offset_m[1])
        if distance < 1e-9:
            return self.endurance_mps, 0.0
        tailwind = (wind_mps[0] * offset_m[0] + wind_mps[1] * offset_m[1]) / distance
        crosswind = (wind_mps[0] * offset_m[1] - wind_mps[1] * offset_m[0]) / distance
        floor = min(max(self.airspeed_min_mps, math.hypot(wind_mps[0], wind_mps[1])), self.airspeed_max_mps)
        airspeed = floor + (self.airspeed_max_mps - floor) * _SPEED_GRID
        ground_speed = np.sqrt(np.maximum(airspeed**2 - crosswind**2, 0)) + tailwind
        makes_way = (ground_speed > 1e-3) & (airspeed >= abs(crosswind))
        if not makes_way.any():
            return self.airspeed_max_mps, math.inf
        joules_per_m = self.power_w(airspeed[makes_way]) / ground_speed[makes_way]
        best = joules_per_m.argmin()
        return float(airspeed[makes_way][best]), float(joules_per_m[best] * distance)


_SPEED_GRID = np.linspace(0, 1, 201)


class Radio(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The link rate is `B log2(1 + snr / range^2)`, capped; `efficiency` of it is left for file bytes."""

    bandwidth_hz: Positive
    snr_at_1m_db: Annotated[float, Meta(ge=-100, le=300)]
    max_rate_bps: Positive | None = None
    efficiency: Annotated[float, Meta(ge=1e-3, le=1)] = 1.0

    def link_rate_bps(self, range_squared_m2: Any) -> Any:
        """The raw rate at a squared slant range (height included)."""
        rate = self.bandwidth_hz * np.log2(1 + 10 ** (self.snr_at_1m_db / 10) / range_squared_m2)
        return rate if self.max_rate_bps is None else np.minimum(rate, self.max_rate_bps)

    def file_rate_bps(self, range_squared_m2: Any) -> Any:
        return self.efficiency * self.link_rate_bps(range_squared_m2)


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
