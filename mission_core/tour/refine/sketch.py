"""What the re-optimiser is asked, and a path on its way to an answer."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job
from mission_core.mission.track import Track
from mission_core.models.quantities import Array
from mission_core.models.wind import WindField, varies
from mission_core.tour.turns import as_complex, as_pairs

_HEADWAY_MPS = 2.0  # over the wind; an autopilot cannot hold a path that all but hovers
_LOOPS_TURNS, _LEVEL = 4.0, 0.97
_LONGEST_STEPS = 8  # times a turning interval, on a straight far from every buoy


@dataclass(frozen=True, kw_only=True, eq=False)
class Rest:
    """The rest of a sortie. Arrays have a row for each buoy that still holds data."""

    job: Job
    airspace: Airspace
    wind: WindField
    start_m: Array
    start_air_mps: Array
    end_m: Array
    buoys_m: Array
    need_bits: Array
    rate_factor: Array
    ranges_m: Array

    @cached_property
    def wind_mps(self) -> Array:
        """The strongest where it starts, ends or waits: what its loops and its least airspeed must suit."""
        winds = self.wind.at(as_complex(np.vstack([self.start_m, self.buoys_m, self.end_m])), 0.0)
        return as_pairs(winds[abs(winds).argmax()])

    def winds_mps(self, points_m: Array, times_s: Array) -> Array:
        return as_pairs(self.wind.at(as_complex(points_m), times_s))

    @cached_property
    def wind_speed_mps(self) -> float:
        return math.hypot(*self.wind_mps)

    @cached_property
    def floor_mps(self) -> float:
        frame, wind = self.job.airframe, self.wind_speed_mps
        return max(frame.airspeed_min_mps, min(wind + _HEADWAY_MPS, (3 * wind + frame.airspeed_max_mps) / 4))

    @cached_property
    def cruise_mps(self) -> float:
        frame = self.job.airframe
        return min(max(frame.endurance_mps, 1.05 * self.floor_mps, 1.3 * self.wind_speed_mps), frame.airspeed_max_mps)

    @cached_property
    def cruise_w(self) -> float:
        return float(self.job.airframe.power_w(self.cruise_mps))

    @cached_property
    def turn_s(self) -> float:
        return self.job.airframe.radian_s(self.cruise_mps)

    @cached_property
    def turn_m(self) -> float:
        return self.cruise_mps * self.turn_s

    def rate_bps(self, level_squared_m2: Any, buoy: Any = slice(None)) -> Array:
        slant_squared_m2 = self.job.height_m**2 + level_squared_m2
        return self.rate_factor[buoy] * self.job.link.goodput_bps(slant_squared_m2, self.ranges_m[buoy])

    def rates_at(self, points_m: Array) -> Array:
        """Shaped (points, buoys)."""
        return self.rate_bps(((points_m[:, None] - self.buoys_m) ** 2).sum(2))

    @cached_property
    def circling_bps(self) -> Array:
        barred_m = np.maximum(self.job.fence.margin_m - self.airspace.clearance_m(self.buoys_m), 0)
        circle_m = max(0.9 * self.turn_m, 1.2 * self.job.link.ring.null_m)
        return np.maximum(self.rate_bps((barred_m + circle_m) ** 2), 1e-9)

    @property
    def loops_matter(self) -> bool:
        """Whether the goodput falls off within a few turns of each buoy, so that it matters how the aircraft waits."""
        return bool((self.rate_bps((_LOOPS_TURNS * self.turn_m) ** 2) < _LEVEL * self.circling_bps).all())


@dataclass(frozen=True, eq=False)
class Sketch:
    """Knots in airspeed and heading, in which the limits are nearly linear. Its positions may not follow from them."""

    position_m: Array
    airspeed_mps: Array
    heading_rad: Array  # unwrapped, so it holds which way each loop turns
    span_s: Array
    share: Array
    joules_per_bit: Array
    pull_j_per_m: Array  # for each interval, what a free metre of travel east and north would save
    cost_j: float = math.inf  # the energy that the last step expected, with a fine for whatever it left undone

    @property
    def t_s(self) -> Array:
        return np.r_[0, self.span_s.cumsum()]

    @property
    def middle_m(self) -> Array:
        return (self.position_m[1:] + self.position_m[:-1]) / 2

    @property
    def air_mps(self) -> Array:
        return self.airspeed_mps[:, None] * np.column_stack([np.cos(self.heading_rad), np.sin(self.heading_rad)])

    @property
    def track(self) -> Track:
        return Track(self.t_s, self.position_m, self.air_mps, (), self.share)


def remeshed(rest: Rest, sketch: Sketch, step_rad: float) -> Sketch:
    """Knots `step_rad` apart in turns, about as close near a buoy or the fence, and further apart elsewhere."""
    span = sketch.span_s
    old_s = sketch.t_s
    middle = sketch.middle_m
    nearest_m = np.sqrt(((middle[:, None] - rest.buoys_m) ** 2).sum(2).min(1, initial=1e12))
    near = np.minimum(0.6 * rest.turn_m / np.hypot(nearest_m, rest.job.height_m), 0.75)
    longest = _LONGEST_STEPS / (1 + varies(rest.wind))  # the wind is taken as linear along each
    density = np.maximum(abs(np.diff(sketch.heading_rad)) / span * rest.turn_s, np.maximum(near, 1 / longest))
    density = np.maximum(density, 0.6 * (rest.airspace.clearance_m(middle) < rest.turn_m + rest.job.fence.margin_m))
    steps = np.r_[0, (np.minimum(density, 3) * span).cumsum()] / (step_rad * rest.turn_s)
    steps += 3 * (1 - np.exp(-old_s / rest.turn_s))  # room to turn in at the start
    t_s = np.interp(np.linspace(0, steps[-1], max(8, math.ceil(steps[-1])) + 1), steps, old_s)

    def averaged(values: Array) -> Array:
        sums = np.vstack([np.zeros(values.shape[1]), (values * span[:, None]).cumsum(0)])
        columns = [np.diff(np.interp(t_s, old_s, column)) / np.diff(t_s) for column in sums.T]
        return np.reshape(columns, (-1, len(t_s) - 1)).T

    speed, heading = (np.interp(t_s, old_s, each) for each in (sketch.airspeed_mps, sketch.heading_rad))
    share, pull = averaged(sketch.share), averaged(sketch.pull_j_per_m)
    return Sketch(sketch.track.at(t_s)[0], speed, heading, np.diff(t_s), share, sketch.joules_per_bit, pull)
