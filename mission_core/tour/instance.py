"""What the tour program is asked, and what it answers. Time counts from the start of the instance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mission_core.geo.airspace import Airspace
from mission_core.models.airframe import Airframe
from mission_core.models.quantities import Array, Point
from mission_core.models.wind import Uniform, WindField, varies, wind_at


class Stop(NamedTuple):
    """A ring in which one buoy must have `talk_s` of air time. With none, it need only be touched."""

    buoy_id: int
    centre_m: Point
    reach_m: float
    talk_s: float
    null_m: float = 0.0  # time nearer the centre than this does not count
    drift_mps: Point = (0.0, 0.0)
    worth: float = 1.0  # of serving it, when not all can be served

    @property
    def is_band(self) -> bool:
        """Whether its ring is so thin that only a circle stays in it."""
        return self.null_m > 0.75 * self.reach_m


@dataclass(frozen=True, kw_only=True, eq=False)
class TourInstance:
    airframe: Airframe
    wind: WindField
    airspace: Airspace
    stops: tuple[Stop, ...]
    start_m: Point
    end_m: Point
    start_air_mps: Point | None = None  # None before take-off, when any heading will do
    end_mps: Point = (0.0, 0.0)  # a ship under way
    budget_j: float | None = None
    end_air_mps: Point | None = None  # for a track that must close on itself
    duration_s: float | None = None  # that the track must last; the program takes no account of it

    @cached_property
    def wind_mps(self) -> Point:
        """At the start."""
        return wind_at(self.wind, self.start_m, 0.0)

    def floor_in(self, winds: Any) -> Any:
        """The least airspeed. Slower than the wind, the aircraft could be blown backwards."""
        return np.minimum(np.maximum(abs(winds), self.airframe.airspeed_min_mps), self.airframe.airspeed_max_mps)

    @cached_property
    def floor_mps(self) -> float:
        """At the start."""
        return float(self.floor_in(complex(*self.wind_mps)))

    def near(self, places: Any, after_s: float) -> "TourInstance":
        """In one wind: the mean of that at these places."""
        if not varies(self.wind):
            return self
        return replace(self, wind=Uniform(complex(np.mean(self.wind.at(places, after_s)))))


@dataclass(frozen=True, kw_only=True, eq=False)
class Tour:
    """Straight legs, with free turns, through the points at which each visit begins and ends."""

    order: tuple[int, ...]  # indices into the instance's stops
    left: tuple[int, ...]  # those that the budget or the fence does not allow
    points_m: Array  # (2 * visits + 2, 2): the start, each visit's two ends, the end
    times_s: Array  # at each point
    energy_j: float
    talk_price_w: Array  # for each stop of the instance, what one more second of its air time would cost
    corners_m: tuple[Array, ...] = ()  # for each leg between visits, the points at which it turns to keep the fence
