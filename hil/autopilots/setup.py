"""What a bench autopilot is started with: a place, a wind, and ArduPlane parameters that suit the mission."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hil.world.hover import true_hover
from hil.world.pack import FULL_VOLTS
from hil.world.world import World
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Mission
from mission_core.mission.overheads import Hover
from mission_core.models.airframe import Airframe
from mission_core.models.atmosphere import true_per_equivalent
from mission_core.models.quantities import GRAVITY_MPS2, Point
from mission_core.models.wind import Wind

ON_THE_GROUND_S = 90.0  # from boot to a launch at a stated time
TAKEOFF_RUN_S = 3.0

_DO_LAND_START = 189
_QUADPLANE = {"Q_ENABLE": 1, "Q_GUIDED_MODE": 0, "Q_RTL_MODE": 0, "Q_OPTIONS": 0, "Q_ASSIST_SPEED": 0}
_STOCK_PLANE = Airframe(
    w1=0.004, w2=1920.0, mass_kg=2.0, airspeed_min_mps=13.0, airspeed_max_mps=30.0, accel_max_mps2=5.0, battery_wh=60.0
)


def read_parameters(name: str) -> dict[str, float]:
    text = Path(__file__).with_name(name).read_text(encoding="utf-8")
    lines = (line.partition("#")[0].split() for line in text.splitlines())
    return {words[0]: float(words[1]) for words in lines if words}


@dataclass(frozen=True)
class Setup:
    origin: Origin
    home_m: Point
    wind: Wind  # the true one
    airframe: Airframe = _STOCK_PLANE
    altitude_m: float = 100.0
    elevation_m: float = 0.0  # home's
    mean_wind_at: Callable[[complex, float], complex] | None = None  # by place and time flown, where it varies
    launch_s: float | None = None  # Unix time, which the autopilot's clock is to show at take-off
    heading_deg: float = 90.0  # of the take-off
    reach_m: float = 10000.0  # no part of the mission is farther from home
    battery_wh: float = 60.0
    seed: int = 0
    model: str = "plane"  # ArduPlane SITL's; the built-in autopilot has only the plane
    hover: Hover | None = None  # what a quadplane's rotors take from the pack
    storage_delay_s: float = 0.0  # for this long after boot, the built-in autopilot has room for no mission
    changes: Mapping[str, float] = field(default_factory=dict)  # parameters that differ from the bench's own

    @classmethod
    def of(
        cls, mission: Mission, wind: Wind | None = None, seed: int = 0, changes: Mapping[str, float] | None = None
    ) -> "Setup":
        job, first = mission.job, mission.segments[0].track
        own_m = [job.origin.to_local(item.lat, item.lon) for item in job.takeoff_items if item.lat or item.lon]
        path_m = np.vstack([segment.track.position_m for segment in mission.segments])
        ahead_m = np.vstack([np.reshape(own_m, (-1, 2)), first.position_m]) - job.home_m
        east, north = ahead_m[np.minimum(np.hypot(*ahead_m.T), 100).argmax()]  # the first point 100 m out
        lands = any(item.command == _DO_LAND_START for item in job.landing_items)
        return cls(
            origin=job.origin,
            home_m=job.home_m,
            wind=wind or job.wind,
            airframe=job.airframe,
            altitude_m=job.altitude_m,
            elevation_m=job.elevation_m,
            heading_deg=math.degrees(math.atan2(east, north)) % 360,
            reach_m=float(np.hypot(*(np.vstack([path_m, job.buoys_m]) - job.home_m).T).max()),
            # A mission that names no battery is not to be cut short by one.
            battery_wh=job.airframe.battery_wh or 5 * mission.energy_j / 3600 + 100,
            seed=seed,
            changes={"RTL_AUTOLAND": 4.0 if mission.return_paths else float(lands), **(changes or {})},
        )

    @classmethod
    def in_world(
        cls, mission: Mission, world: World, seed: int = 0, changes: Mapping[str, float] | None = None
    ) -> "Setup":
        """Its operator sets the circular fence wide enough for a search, and for a home that moves."""
        job, setup = mission.job, cls.of(mission, world.wind, seed, {**world.parameters, **(changes or {})})
        search_m = max(buoy.search_m or 0 for buoy in job.buoys) + (3 * world.modem.range_m if world.modem else 0)
        steamed_m = 2 * mission.duration_s * math.hypot(*world.home_mps)
        return replace(
            setup,
            elevation_m=world.elevation_m,
            mean_wind_at=world.wind_mps if world.wind_varies else None,
            launch_s=world.launch_s,
            model=world.model,
            hover=true_hover(job, world),
            reach_m=setup.reach_m + search_m + steamed_m,
        )

    def boot_unix_s(self, before_launch_s: float = ON_THE_GROUND_S) -> float:
        return time.time() if self.launch_s is None else self.launch_s - before_launch_s

    def parameters(self) -> dict[str, float]:
        airframe = self.airframe
        lowest = math.floor(airframe.airspeed_min_mps / true_per_equivalent(self.elevation_m + self.altitude_m))
        highest = math.ceil(airframe.airspeed_max_mps)
        cruise_mps = max(airframe.endurance_mps, self.wind.speed_mps + 5)
        bank_deg = math.degrees(math.atan(airframe.accel_max_mps2 / GRAVITY_MPS2))
        capacity_mah = round(1000 * self.battery_wh / FULL_VOLTS)
        return {
            **read_parameters("bench.parm"),
            "AIRSPEED_MIN": lowest,
            "AIRSPEED_MAX": highest,
            "AIRSPEED_CRUISE": round(min(cruise_mps, highest), 1),
            "ROLL_LIMIT_DEG": min(max(45, math.ceil(bank_deg + 15)), 75),
            "RTL_ALTITUDE": self.altitude_m,
            "RTL_AUTOLAND": 0,
            "BATT_CAPACITY": capacity_mah,
            # Below the reserve, so that the daemon's own turn-back comes first.
            "BATT_LOW_MAH": max(round(capacity_mah * airframe.reserve_fraction / 2), 1),
            "FENCE_TYPE": 6,  # a circle around home, and whatever is uploaded
            "FENCE_RADIUS": round(self.reach_m + 2000),
            "FENCE_ALT_MAX": self.altitude_m + 100,
            **(_QUADPLANE if self.hover else {}),
            **self.changes,
        }
