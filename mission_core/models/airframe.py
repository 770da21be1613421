"""The power model."""

import math
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from mission_core.models.quantities import GRAVITY_MPS2, Array, NotNegative, Positive, Speed

_USEFUL_TURN_MPS2 = 0.6 * GRAVITY_MPS2  # harder turns cost more than they save, whatever the airframe allows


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
    mission_items: Annotated[int, Meta(ge=20, le=32767)] = 650  # what the autopilot holds
    hover_power_w: Positive | None = None  # a VTOL's draw
    vtol: bool = False  # it hovers to take off and land, even if that draw is not known
    hover_climb_mps: Positive = 2.5  # Q_WP_SPEED_UP
    hover_sink_mps: Positive = 1.5  # Q_WP_SPEED_DN
    touchdown_m: Positive = 6.0  # Q_LAND_FINAL_ALT
    touchdown_mps: Positive = 0.5  # Q_LAND_FINAL_SPD
    transition_s: Positive = 5.0  # Q_TRANSITION_MS
    transition_decel_mps2: Positive = 2.0  # Q_TRANS_DECEL

    def power_w(self, airspeed_mps: Any, accel_mps2: Any = 0.0) -> Any:
        load = 1 + (accel_mps2 / GRAVITY_MPS2) ** 2
        return self.w1 * airspeed_mps**3 + self.w2 / airspeed_mps * load + self.base_power_w

    @property
    def endurance_mps(self) -> float:
        """The airspeed of least power in level flight, within the limits."""
        return min(max(math.pow(self.w2 / (3 * self.w1), 0.25), self.airspeed_min_mps), self.airspeed_max_mps)

    @property
    def endurance_s(self) -> float | None:
        """No flight on its battery is longer."""
        return self.battery_wh and 3600 * self.battery_wh / self.power_w(self.endurance_mps)

    def radian_s(self, airspeed_mps: float) -> float:
        """The time to turn one radian, as hard as is worth it."""
        return airspeed_mps / min(self.accel_max_mps2, _USEFUL_TURN_MPS2)

    def best_leg(self, offset_m: Any, wind_mps: Any) -> tuple[float, float]:
        """The airspeed that flies a straight ground offset on the least energy, and that energy in joules.

        The energy is infinite when no airspeed makes way against the wind.
        """
        airspeed, joules = self.best_legs(np.array([complex(*offset_m)]), np.array([complex(*wind_mps)]))
        return float(airspeed[0]), float(joules[0])

    def best_legs(self, offsets: Any, winds: Any, *, roughly: bool = False) -> tuple[Array, Array]:
        """The same for many, whose offsets and winds are complex: east + i north."""
        distance, top = abs(offsets), self.airspeed_max_mps
        is_leg = distance >= 1e-9
        wind = (winds * offsets.conj() / np.maximum(distance, 1e-9))[:, None]  # along the leg, and across it
        floor = np.minimum(np.maximum(abs(wind), self.airspeed_min_mps), top)
        airspeed = floor + (top - floor) * _SPEED_GRID[:: 20 if roughly else 1]
        ahead_squared = airspeed**2 - wind.imag**2
        ground_speed = np.sqrt(np.maximum(ahead_squared, 0)) + wind.real
        joules_per_m = self.power_w(airspeed) / np.maximum(ground_speed, 1e-3)
        joules_per_m[(ground_speed <= 1e-3) | (ahead_squared < 0)] = math.inf
        best = np.arange(len(distance)), joules_per_m.argmin(1)
        joules = joules_per_m[best] * distance
        return np.where(is_leg, np.where(joules < math.inf, airspeed[best], top), self.endurance_mps), joules


_SPEED_GRID = np.linspace(0, 1, 201)
