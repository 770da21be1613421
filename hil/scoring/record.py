"""What really happened in a flight, however it was flown."""

import math
from collections.abc import Callable
from typing import NamedTuple

from hil.world.world import World
from mission_core.mission.mission import Job
from mission_core.models.quantities import Point

AIRBORNE_M = 2.0
HOME_M = 300.0
IN_SIGHT_M = 1500.0  # of home: a pilot can take over an aircraft that does not know where it is
FORCED_BANK_S = 3.0  # how long the autopilot holds a commanded bank


class Sample(NamedTuple):
    time_s: float  # the autopilot's
    position_m: Point
    altitude_m: float
    ground_mps: Point
    air_mps: complex  # relative to the mean wind
    mode: str
    item: int
    energy_j: float  # by the mission's power model, since take-off
    bank_deg: float = 0.0


class FlightRecord:
    def __init__(self, job: Job, world: World, tell: Callable[[str], None]) -> None:
        self.job = job
        self.world = world
        self._tell = tell
        self.home_m = job.home_m  # where it is now
        self._landing_m = [
            job.origin.to_local(item.lat, item.lon) for item in job.landing_items if item.lat or item.lon
        ]
        self.now: Sample | None = None
        self.track: list[Sample] = []  # from take-off
        self.mode = ""
        self.armed = False
        self.events: list[tuple[float, str]] = []
        self.breaches: list[float] = []  # when the autopilot reported one
        self.banked_s: list[float] = []  # when the daemon commanded bank
        self.steered_s = -math.inf  # when it last commanded anything that changes the flight
        self.taken_over_s: float | None = None  # when a pilot took the aircraft
        self.home_within_m = max(HOME_M, world.in_sight_m or 0.0)
        self.ground_clearance_m: float | None = None  # the least, over land
        self.problems: list[str] = []  # those that the track and the bytes will not show

    @property
    def flight_s(self) -> float:
        return self.track[-1].time_s - self.track[0].time_s if self.track else 0.0

    @property
    def distance_home_m(self) -> float:
        """A rally point counts as home."""
        if self.now is None:
            return math.inf
        return min(math.dist(self.now.position_m, place_m) for place_m in (self.home_m, *self.world.rally_m))

    @property
    def is_home(self) -> bool:
        return self.distance_home_m <= self.home_within_m

    @property
    def airfields_m(self) -> list[Point]:
        """Home, and where the operator's landing ends."""
        return [self.home_m, *self._landing_m[-1:]]

    @property
    def met_ground(self) -> bool:
        return self.ground_clearance_m is not None and self.ground_clearance_m <= 0

    def add(self, sample: Sample) -> None:
        if self.track and sample.mode != self.track[-1].mode:
            self.note(f"mode {sample.mode}")
        self.now = sample
        if self.track or (self.armed and sample.altitude_m > AIRBORNE_M):
            self.track.append(sample)
            self._measure_clearance(sample)

    def _measure_clearance(self, sample: Sample) -> None:
        """Near home and the landing, ground no higher than home is the airfield.

        So is any of a mission's terrain there, whose cells give only the highest ground in each.
        """
        world = self.world
        ground_m = world.ground_m(sample.position_m)
        if ground_m is None:
            return
        on_airfield = any(math.dist(sample.position_m, place_m) <= HOME_M for place_m in self.airfields_m)
        if on_airfield and (world.terrain or ground_m <= world.elevation_m):
            return
        clearance_m = world.elevation_m + sample.altitude_m - ground_m
        if self.ground_clearance_m is None or clearance_m < self.ground_clearance_m:
            self.ground_clearance_m = clearance_m

    def note(self, text: str) -> None:
        self.events.append((round(self.flight_s, 1), text))
        self.show(text)

    def show(self, text: str) -> None:
        self._tell(f"{self.flight_s:6.0f} s  {text}")

    def autopilot_said(self, text: str) -> None:
        if self.track and any(word in text.lower() for word in ("breach", "battery", "failsafe", "crash")):
            self.note(f"autopilot: {text}")
            if "breached" in text.lower():
                self.breaches.append(self.track[-1].time_s)
