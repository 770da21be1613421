"""A stretch of flight with constant acceleration between knots, and its integrals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mission_core.models.airframe import Airframe
from mission_core.models.link import Radio
from mission_core.models.quantities import Array

_SAMPLES = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True, eq=False)
class Track:
    """n + 1 knots and n intervals. `share[i, k]` is the part of interval i given to buoy `buoy_ids[k]`."""

    t_s: Array  # (n + 1,), from 0
    position_m: Array  # (n + 1, 2)
    air_mps: Array  # (n + 1, 2)
    buoy_ids: tuple[int, ...]
    share: Array  # (n, len(buoy_ids))
    wind_mps: Array | None = None  # (n + 1, 2), that it was drawn for; None if that is one wind, which its owner knows

    @property
    def duration_s(self) -> float:
        return float(self.t_s[-1] - self.t_s[0])

    @property
    def accel_mps2(self) -> Array:
        return np.diff(self.air_mps, axis=0) / np.diff(self.t_s)[:, None]

    def at(self, times_s: Array) -> tuple[Array, Array]:
        """Position and air velocity at any times within the track."""
        i = np.clip(np.searchsorted(self.t_s, times_s, side="right") - 1, 0, len(self.t_s) - 2)
        span = (self.t_s[i + 1] - self.t_s[i])[..., None]
        u = (times_s - self.t_s[i])[..., None] / span
        change = self.air_mps[i + 1] - self.air_mps[i]
        bend = change if self.wind_mps is None else change + self.wind_mps[i + 1] - self.wind_mps[i]
        chord = self.position_m[i] + u * (self.position_m[i + 1] - self.position_m[i])
        return chord + bend * span * u * (u - 1) / 2, self.air_mps[i] + u * change

    def wind_at(self, times_s: Array, one_wind_mps: Any) -> Array:
        """The wind that it was drawn for."""
        if self.wind_mps is None:
            return np.broadcast_to(np.asarray(one_wind_mps, float), (*np.shape(times_s), 2))
        return np.stack([np.interp(times_s, self.t_s, axis) for axis in self.wind_mps.T], axis=-1)

    def ground_at(self, times_s: Array, one_wind_mps: Any) -> Array:
        return self.at(times_s)[1] + self.wind_at(times_s, one_wind_mps)

    def distance_m(self, one_wind_mps: Any) -> float:
        """Over the ground."""
        spans_s = np.diff(self.t_s)
        ground = self.ground_at(self.t_s[:-1, None] + spans_s[:, None] * _SAMPLES, one_wind_mps)
        return float(np.linalg.norm(ground, axis=2).mean(1) @ spans_s)

    def with_knots(self, times_s: Array, buoy_ids: tuple[int, ...], share: Array) -> "Track":
        """The same flight between these times, which counts from the first of them."""
        wind_mps = None if self.wind_mps is None else self.wind_at(times_s, None)
        return Track(times_s - times_s[0], *self.at(times_s), buoy_ids, share, wind_mps)

    def of_knots(self, kept: Any) -> "Track":
        """With only these knots, each with the shares that followed it."""
        wind_mps = None if self.wind_mps is None else self.wind_mps[kept]
        t_s, share = self.t_s[kept], self.share[kept[:-1]]
        return Track(t_s - t_s[0], self.position_m[kept], self.air_mps[kept], self.buoy_ids, share, wind_mps)

    def dense(self) -> tuple[Array, Array]:
        """Position and air velocity at 16 evenly spread points of each interval, shaped (n, 16, 2)."""
        return self.at(self.t_s[:-1, None] + np.diff(self.t_s)[:, None] * _SAMPLES)

    def interval_energy_j(self, airframe: Airframe) -> Array:
        """Propulsion and base energy of each interval, without the change of kinetic energy."""
        airspeed = np.linalg.norm(self.dense()[1], axis=2)
        accel = np.linalg.norm(self.accel_mps2, axis=1)[:, None]
        return airframe.power_w(airspeed, accel).mean(1) * np.diff(self.t_s)

    def energy_j(self, airframe: Airframe) -> float:
        return float(self.interval_energy_j(airframe).sum())

    def capacity_bits(self, radio: Radio, altitude_m: float, buoys_m: Array) -> Array:
        """File bits that each interval would carry from each of these positions at a full share, shaped (n, buoys)."""
        path, span = self.dense()[0], np.diff(self.t_s)
        rates = [radio.file_rate_bps(altitude_m**2 + ((path - at) ** 2).sum(2)).mean(1) * span for at in buoys_m]
        return np.array(rates).reshape(len(buoys_m), len(span)).T
