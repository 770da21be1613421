"""A mission: the job, and the plan that does it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from mission_core.geo.airspace import Corner, Fence, Metres
from mission_core.geo.area import Area
from mission_core.geo.frame import Origin
from mission_core.geo.terrain import Elevation, Ground
from mission_core.mission.track import Track
from mission_core.models.airframe import Airframe
from mission_core.models.link import Link, Radio
from mission_core.models.quantities import Array, NotNegative, Point, Positive
from mission_core.models.wind import Forecast, Uniform, Wind, WindField, WindGrid

BuoyId = Annotated[int, Meta(ge=0, le=65534)]  # a radio address
Text = Annotated[str, Meta(max_length=1000)]
Drift = Annotated[float, Meta(ge=-20, le=20)]
DaySeconds = Annotated[int, Meta(ge=0, le=86400)]  # since midnight UTC
Seconds = Annotated[float, Meta(ge=-1e6, le=1e6)]
Word = Annotated[int, Meta(ge=0, le=65535)]


class Buoy(Struct, frozen=True, array_like=True):
    """Its place is where it is expected at take-off, and it moves on from there at `drift_mps`."""

    id: BuoyId
    east_m: Metres
    north_m: Metres
    data_mbit: NotNegative
    name: Text = ""
    watch_radius_m: Annotated[float, Meta(ge=0, le=2e6)] = 0.0  # how far from its place it may be
    drift_mps: tuple[Drift, Drift] = (0.0, 0.0)
    search_m: Annotated[float, Meta(ge=0, le=2e6)] | None = None  # how far to look; None for twice the radio's range
    priority: Positive = 1.0  # its weight when not all can be served
    wake_every_s: Annotated[float, Meta(ge=0, le=86400)] = 0.0  # 0 for a radio that is always on
    listen_s: Annotated[float, Meta(ge=0, le=86400)] = 0.0  # each time that it wakes
    awake: Annotated[tuple[tuple[DaySeconds, DaySeconds], ...], Meta(max_length=96)] = ()  # daily windows, if any
    sight_m: Annotated[float, Meta(ge=0, le=2e6)] | None = None  # further off, the ground may hide it

    @property
    def wait_s(self) -> float:
        """The mean time until its radio listens, from a moment taken at random."""
        return max(self.wake_every_s - self.listen_s, 0.0) ** 2 / (2 * self.wake_every_s) if self.wake_every_s else 0.0

    def is_awake(self, unix_s: float) -> bool:
        """Whether that is within one of its daily windows, which may run past midnight."""
        spans = ((opens, shuts - opens + 86400 * (shuts < opens)) for opens, shuts in self.awake)
        return not self.awake or any((unix_s - opens) % 86400 <= length_s for opens, length_s in spans)


class Route(Struct, frozen=True):
    start_m: Corner
    end_m: Corner  # from a ship under way, where the plan meets it
    duration_s: Positive | None = None
    home_mps: tuple[Drift, Drift] = (0.0, 0.0)


class Item(Struct, frozen=True, array_like=True):
    """One MAVLink mission or fence item. Frame 3 is height above home."""

    command: Word
    params: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    lat: Annotated[float, Meta(ge=-90, le=90)] = 0.0
    lon: Annotated[float, Meta(ge=-180, le=180)] = 0.0
    altitude_m: Metres = 0.0
    frame: Annotated[int, Meta(ge=0, le=255)] = 3


class Job(Struct, frozen=True, kw_only=True):
    """What is to be done: a scenario with its files read and every point in the local frame.

    `takeoff_items` and `landing_items` are the operator's own, flown before and after the path. A `DO_JUMP` among
    them counts its target from 0 at the first item of its own tuple.
    """

    name: Text
    origin: Origin
    altitude_m: Annotated[float, Meta(ge=1, le=2e4)]  # above home
    elevation_m: Elevation = 0.0  # home's
    water_m: Elevation = 0.0  # the buoys', which a lake raises
    airframe: Airframe
    radio: Radio
    wind: Wind  # with a forecast, its mean over the job
    forecast: WindGrid | None = None
    launch_s: Annotated[float, Meta(ge=0, le=1e11)] | None = None  # as planned, in Unix time
    turnaround_s: Annotated[float, Meta(ge=0, le=86400)] = 1800.0  # on the ground, between the sorties of a split
    buoys: Annotated[tuple[Buoy, ...], Meta(min_length=1, max_length=2000)]
    data_days: Positive | None = None  # in which a buoy gathers the volume that the scenario states
    route: Route | None = None
    fence: Fence = Fence()
    zones_inactive_s: tuple[float, float] | None = None  # Unix times, for the zones that `fence` omits for their hours
    fence_items: Annotated[int, Meta(ge=1, le=32767)] | None = None  # that the autopilot holds, if the scenario says
    area_margin_m: Annotated[float, Meta(ge=0, le=1e5)] | None = None  # None for a flight with no area
    ground: Ground = Ground()
    slot_s: Annotated[float, Meta(ge=0.2, le=5)] = 1.0
    takeoff_items: Annotated[tuple[Item, ...], Meta(max_length=1000)] = ()
    landing_items: Annotated[tuple[Item, ...], Meta(max_length=1000)] = ()

    @property
    def home_m(self) -> Point:
        return self.route.start_m if self.route else (0.0, 0.0)

    @property
    def home_mps(self) -> Point:
        return self.route.home_mps if self.route else (0.0, 0.0)

    def home_at(self, after_s: float) -> Point:
        return self.home_m[0] + after_s * self.home_mps[0], self.home_m[1] + after_s * self.home_mps[1]

    @property
    def recovery_m(self) -> Point:
        """Where home is when the planned flight ends."""
        return self.route.end_m if self.route and any(self.home_mps) else self.home_m

    @property
    def height_m(self) -> float:
        """Of the flight above the buoys."""
        return self.altitude_m + (self.elevation_m - self.water_m)

    @property
    def link(self) -> Link:
        return self.radio.at(self.height_m)

    @property
    def wind_field(self) -> WindField:
        return Forecast(self.forecast) if self.forecast else Uniform(complex(*self.wind.velocity_mps))

    @property
    def buoys_m(self) -> Array:
        return np.array([(buoy.east_m, buoy.north_m) for buoy in self.buoys], float)


@dataclass(frozen=True, eq=False)
class Alternate:
    """A closed lap over the same buoys, planned for another mean wind."""

    wind_mps: Point
    track: Track
    laps: int


@dataclass(frozen=True, eq=False)
class Segment:
    """A leg, flown once, or a closed lap, flown `laps` times. Each begins where and as the one before it ends."""

    track: Track
    closed: bool = False
    laps: int = 1
    alternates: tuple[Alternate, ...] = ()


class Pricing(Struct, frozen=True, kw_only=True):
    """How the plan was made, and what its constraints are worth at the optimum."""

    method: Text
    joules_per_mbit: Annotated[tuple[NotNegative, ...], Meta(max_length=2000)]  # for each buoy, in the job's order
    joules_per_s: Annotated[float, Meta(ge=-1e12, le=1e12)] = 0.0  # what one more second of a fixed duration costs
    loiter_energy_j: NotNegative | None = None
    lower_bound_j: NotNegative | None = None
    left_out: Annotated[tuple[BuoyId, ...], Meta(max_length=2000)] = ()  # for want of battery
    launch_window_s: tuple[Seconds, Seconds] | None = None  # that it holds for, from the job's `launch_s`


# From where it begins, by its corners, to the end of the way home or to a corner of an earlier one.
ReturnPath = Annotated[tuple[Corner, ...], Meta(min_length=2, max_length=1000)]


@dataclass(frozen=True, eq=False)
class Mission:
    job: Job
    segments: tuple[Segment, ...]
    pricing: Pricing
    return_paths: tuple[ReturnPath, ...] = ()  # by which the autopilot's own return keeps clear of the land
    area: Area | None = None

    def route_fence(self, ends_m: Iterable[Point] = ()) -> Fence:
        """What reroutes and searches keep to. The way home keeps only to the job's own fence."""
        return self.area.within(self.job.fence, ends_m) if self.area else self.job.fence

    @property
    def duration_s(self) -> float:
        return sum(segment.laps * segment.track.duration_s for segment in self.segments)

    @property
    def energy_j(self) -> float:
        return sum(segment.laps * segment.track.energy_j(self.job.airframe) for segment in self.segments)

    @property
    def launch_window_s(self) -> tuple[float, float] | None:
        """The first and last Unix times of a launch that the plan holds for; None if any time will do."""
        launch_s, window = self.job.launch_s, self.pricing.launch_window_s
        return None if launch_s is None or window is None else (launch_s + window[0], launch_s + window[1])

    @property
    def distance_m(self) -> float:
        return sum(segment.laps * segment.track.distance_m(self.job.wind.velocity_mps) for segment in self.segments)

    @property
    def slowest_ground_mps(self) -> float:
        grounds = (each.track.ground_at(each.track.t_s, self.job.wind.velocity_mps) for each in self.segments)
        return min(float(np.linalg.norm(ground, axis=1).min()) for ground in grounds)

    @property
    def winds(self) -> Any:
        """Those forecast for the path's knots, with each lap flown once. They are complex: east + i north."""
        field, found = self.job.wind_field, []
        for segment in self.segments:
            found.append(field.at(segment.track.position_m @ (1, 1j), segment.track.t_s))
            field = field.later(segment.laps * segment.track.duration_s)
        return np.concatenate(found)

    def visit_spans_s(self) -> dict[int, tuple[float, float]]:
        """By buoy id, when it is first and last given air time."""
        spans_s: dict[int, tuple[float, float]] = {}
        start_s = 0.0
        for segment in self.segments:
            track = segment.track
            last_lap_s = start_s + (segment.laps - 1) * track.duration_s
            for buoy_id, share in zip(track.buoy_ids, track.share.T, strict=True):
                if len(served := np.flatnonzero(share)):
                    first_s = spans_s[buoy_id][0] if buoy_id in spans_s else start_s + float(track.t_s[served[0]])
                    spans_s[buoy_id] = first_s, last_lap_s + float(track.t_s[served[-1] + 1])
            start_s += segment.laps * track.duration_s
        return spans_s

    def unrolled(self) -> Track:
        """The whole flight as one track: every lap written out, and a share column for every buoy."""
        ids = tuple(buoy.id for buoy in self.job.buoys)
        column = {buoy_id: k for k, buoy_id in enumerate(ids)}
        one_wind_mps = self.job.wind.velocity_mps
        spans = []
        positions = []
        airs = []
        winds = []
        shares = []
        for segment in self.segments:
            track, repeat = segment.track, (segment.laps, 1)
            share = np.zeros((len(track.share), len(ids)))
            share[:, [column[buoy_id] for buoy_id in track.buoy_ids]] = track.share
            spans.append(np.tile(np.diff(track.t_s), segment.laps))
            positions.append(np.tile(track.position_m[:-1], repeat))
            airs.append(np.tile(track.air_mps[:-1], repeat))
            winds.append(np.tile(track.wind_at(track.t_s[:-1], one_wind_mps), repeat))
            shares.append(np.tile(share, repeat))
        last = self.segments[-1].track
        in_a_field = any(segment.track.wind_mps is not None for segment in self.segments)
        return Track(
            np.concatenate([[0.0], np.cumsum(np.concatenate(spans))]),
            np.vstack([*positions, last.position_m[-1]]),
            np.vstack([*airs, last.air_mps[-1]]),
            ids,
            np.vstack(shares),
            np.vstack([*winds, last.wind_at(last.t_s[-1:], one_wind_mps)]) if in_a_field else None,
        )
