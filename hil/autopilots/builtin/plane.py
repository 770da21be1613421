"""A point-mass aircraft with the lags of ArduPlane's stock simulated plane, and the air that it flies in."""

import cmath
import math
import random
from collections.abc import Callable

from hil.scoring.record import AIRBORNE_M
from hil.world.weather import blowing
from mission_core.models.wind import Wind

STANDARD_GRAVITY_MPS2 = 9.80665

# Fitted to telemetry from ArduPlane 4.6.2; tests/hil/test_calibration.py holds the comparison.
_BANK_RATE_DPS = 90.0
_BANK_FREQUENCY_RADPS = 5.0
_BANK_DAMPING = 0.3
_AILERON_LAG_S = 0.25
_TURN_GAIN = 0.73  # the airframe slips, so it turns less than its bank would in balanced flight
_AIRSPEED_LAG_S = 1.5
_SLOWING_MPS2 = 0.68  # drag alone
_CLIMB_MPS, _SINK_MPS, _HEIGHT_LAG_S = 5.0, 3.0, 3.0
_GROUND_RUN_MPS2 = 6.0
_SUBSTEP_S = 0.025


def clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


def bearing_deg(vector: complex) -> float:
    return (90 - math.degrees(cmath.phase(vector))) % 360


def full_wind_height_m(altitude_m: float) -> float:
    """The bench's wind grows from nothing at the surface to its stated speed at this height."""
    return min(60.0, altitude_m / 2)


class Weather:
    """The true wind: a mean with Gauss-Markov gusts. `mean_at` gives a mean that varies, by place and time flown."""

    def __init__(
        self, wind: Wind, full_height_m: float, seed: int, mean_at: Callable[[complex, float], complex] | None = None
    ) -> None:
        self.mean_mps = blowing(wind.speed_mps, wind.from_deg)
        self._mean_at = mean_at
        self._flown_s = 0.0
        self._wind = wind
        self._full_height_m = full_height_m
        self._random = random.Random(seed)
        self._gust_mps = 0j

    def step(self, span_s: float, altitude_m: float, position_m: complex = 0j) -> complex:
        if altitude_m <= 0:  # no draws on the ground, so the wait for launch does not change a seeded flight
            return 0j
        if self._mean_at:
            self._flown_s += span_s * (altitude_m > AIRBORNE_M)
            self.mean_mps = self._mean_at(position_m, self._flown_s)
        if self._wind.std_mps:
            kept = self._wind.correlation_1s**span_s
            fresh = complex(self._random.gauss(), self._random.gauss())
            self._gust_mps = kept * self._gust_mps + self._wind.std_mps * math.sqrt(1 - kept**2) * fresh
        return (self.mean_mps + self._gust_mps) * math.sqrt(min(altitude_m / self._full_height_m, 1))


class Plane:
    """Ground velocity is the state, so a gust changes airspeed and heading at once and the track only slowly."""

    def __init__(self, position_m: complex, heading: complex) -> None:
        self.position_m = position_m
        self.heading = heading  # a unit vector
        self.ground_mps = 0j
        self.wind_mps = 0j
        self.accel_mps2 = 0j
        self.altitude_m = 0.0
        self.climb_mps = 0.0
        self.bank_deg = 0.0  # positive to the right
        self.bank_rate_dps = 0.0
        self._asked_bank_deg = 0.0

    @property
    def airspeed_mps(self) -> float:
        return abs(self.ground_mps - self.wind_mps)

    def roll_along(self, span_s: float, airspeed_mps: float) -> None:
        """Run along the surface, toward a speed."""
        speed = abs(self.ground_mps)
        change = clip(airspeed_mps - speed, _GROUND_RUN_MPS2 * span_s)
        self.ground_mps, self.accel_mps2 = (speed + change) * self.heading, change / span_s * self.heading
        self.position_m += self.ground_mps * span_s
        self.wind_mps = 0j
        self.altitude_m = self.climb_mps = self.bank_deg = self.bank_rate_dps = self._asked_bank_deg = 0.0

    def fly(self, span_s: float, wind_mps: complex, bank_deg: float, airspeed_mps: float, altitude_m: float) -> None:
        """Fly toward a bank, a true airspeed and a height."""
        count = max(1, round(span_s / _SUBSTEP_S))
        dt, air = span_s / count, self.ground_mps - wind_mps
        speed = max(abs(air), 0.5)
        self.heading = air / abs(air) if air else self.heading
        for _ in range(count):
            self._asked_bank_deg += (bank_deg - self._asked_bank_deg) * (1 - math.exp(-dt / _AILERON_LAG_S))
            spring = _BANK_FREQUENCY_RADPS * (self._asked_bank_deg - self.bank_deg)
            roll_accel = _BANK_FREQUENCY_RADPS * (spring - 2 * _BANK_DAMPING * self.bank_rate_dps)
            self.bank_rate_dps = clip(self.bank_rate_dps + roll_accel * dt, _BANK_RATE_DPS)
            self.bank_deg = clip(self.bank_deg + self.bank_rate_dps * dt, 80)

            thrust_mps2 = min(max(3.1 - 0.11 * speed, 0.7), 3.0)  # what is left over shrinks with speed
            along = min(max((airspeed_mps - speed) / _AIRSPEED_LAG_S, -_SLOWING_MPS2), thrust_mps2)
            across = _TURN_GAIN * STANDARD_GRAVITY_MPS2 * math.tan(math.radians(self.bank_deg))
            before = speed * self.heading
            speed += along * dt
            self.heading *= cmath.exp(-1j * across / speed * dt)
            self.position_m += ((before + speed * self.heading) / 2 + wind_mps) * dt
            self.accel_mps2 = (along - 1j * across) * self.heading
        self.wind_mps, self.ground_mps = wind_mps, speed * self.heading + wind_mps
        self.climb_mps = min(max((altitude_m - self.altitude_m) / _HEIGHT_LAG_S, -_SINK_MPS), _CLIMB_MPS)
        self.altitude_m = max(self.altitude_m + self.climb_mps * span_s, 0.0)
