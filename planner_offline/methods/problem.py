"""A steady-wind job as the planners see it: its limits, its natural scales and the buoys that hold data."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Buoy, Job
from mission_core.models.quantities import Array

_DATA_SPARE = 1e-4  # for the rounding of the mission file


def least_airspeed_mps(job: Job) -> float:
    return max(job.airframe.airspeed_min_mps, job.wind.speed_mps)


def least_power_airspeed_mps(job: Job) -> float:
    return min(max(job.airframe.endurance_mps, least_airspeed_mps(job)), job.airframe.airspeed_max_mps)


@dataclass(frozen=True, eq=False)
class Problem:
    job: Job

    @cached_property
    def buoys(self) -> tuple[Buoy, ...]:
        """An empty buoy draws the path nowhere, unless all are empty."""
        return tuple(buoy for buoy in self.job.buoys if buoy.data_mbit > 0) or self.job.buoys[:1]

    @cached_property
    def ids(self) -> tuple[int, ...]:
        return tuple(buoy.id for buoy in self.buoys)

    @cached_property
    def buoys_m(self) -> Array:
        return np.array([(buoy.east_m, buoy.north_m) for buoy in self.buoys], float)

    @cached_property
    def need_bits(self) -> Array:
        """With a modem's time to make contact; never under a hundredth of a second's worth, which a share can hold."""
        radio = self.job.radio
        contact_s = radio.contact_s + np.array([buoy.wait_s for buoy in self.buoys])
        wanted = np.array([buoy.data_mbit for buoy in self.buoys]) * 1e6 + contact_s * radio.modem_rate_bps
        return np.maximum(wanted * (1 + _DATA_SPARE), 0.01 * self.anchor_bps)

    @cached_property
    def wind_mps(self) -> Array:
        return self.job.wind.velocity_mps

    @cached_property
    def floor_mps(self) -> float:
        return least_airspeed_mps(self.job)

    @cached_property
    def cruise_mps(self) -> float:
        return least_power_airspeed_mps(self.job)

    @cached_property
    def headway_mps(self) -> float:
        """The cruise speed, raised if need be to make fair way against the wind."""
        return min(max(self.cruise_mps, 1.3 * self.job.wind.speed_mps), self.job.airframe.airspeed_max_mps)

    @cached_property
    def cruise_w(self) -> float:
        return float(self.job.airframe.power_w(self.cruise_mps))

    @cached_property
    def turn_s(self) -> float:
        """The time to turn one radian at cruise speed: the unit of every mesh."""
        return self.job.airframe.radian_s(self.cruise_mps)

    @cached_property
    def turn_m(self) -> float:
        return self.cruise_mps * self.turn_s

    @cached_property
    def loop_s(self) -> float:
        return 2 * math.pi * self.turn_s * (1 + (self.job.wind.speed_mps / self.cruise_mps) ** 2)

    @cached_property
    def duration_s(self) -> float | None:
        return self.job.route.duration_s if self.job.route else None

    @cached_property
    def airspace(self) -> Airspace:
        return Airspace(self.job.fence)

    def reachable(self, room_m: float) -> Any:
        """The part of the airspace around home that has `room_m` to spare on every side, beyond the margin."""
        home = shapely.Point(self.job.home_m)
        part = min(shapely.get_parts(self.airspace.allowed), key=home.distance)
        return part.buffer(-(self.job.fence.margin_m + room_m), quad_segs=4)

    def nearest_with_room(self, points_m: Array, room_m: float) -> Array | None:
        """Each point, moved as little as leaves it `room_m` of reachable airspace; None if there is no such place."""
        if not self.job.fence:
            return points_m
        area = self.reachable(room_m)
        if area.is_empty:
            return None
        return shapely.get_coordinates(shapely.shortest_line(area, shapely.points(points_m)))[::2]

    @cached_property
    def anchors_m(self) -> Array:
        """The nearest that the aircraft can come to each buoy."""
        anchors = self.nearest_with_room(self.buoys_m, 2.0)
        return self.buoys_m if anchors is None else anchors

    @cached_property
    def anchor_bps(self) -> Array:
        link, barred_m = self.job.link, np.linalg.norm(self.anchors_m - self.buoys_m, axis=1)
        return np.maximum(link.counted_bps(barred_m) * (barred_m <= link.ring.reach_m), 1e-9)

    @cached_property
    def circling_bps(self) -> Array:
        """About the rate at which loops near each buoy collect from it."""
        offset_m = np.linalg.norm(self.anchors_m - self.buoys_m, axis=1)
        link = self.job.link
        return np.maximum(link.counted_bps(np.minimum(offset_m + 0.9 * self.turn_m, link.ring.reach_m)), 1e-9)

    def ground_speed_mps(self, course: Array, airspeed_mps: Any) -> Array:
        """The wind triangle, for unit vectors along the ground track."""
        tailwind = course @ self.wind_mps
        crosswind_squared = self.wind_mps @ self.wind_mps - tailwind**2
        return np.maximum(tailwind + np.sqrt(np.maximum(airspeed_mps**2 - crosswind_squared, 0)), 0.02 * airspeed_mps)
