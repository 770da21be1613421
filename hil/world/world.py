"""What is really out there. The planner and the daemon never see it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import msgspec

from hil.world.hills import Hill
from hil.world.packet_air import ModemSpec
from hil.world.weather import ForecastError, Front, between_nodes, blowing
from mission_core.geo.terrain import Terrain
from mission_core.mission.mission import Buoy, Job
from mission_core.mission.overheads import hover_power_w
from mission_core.models.quantities import Array, Point
from mission_core.models.wind import Wind, WindGrid

REBOOT_S = 5.0  # a buoy's

_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)
_LORA_BPS = 20_000  # slower modems are taken for LoRa modules, and faster ones for SiK radios
_PREAMBLE_BITS = 160


@dataclass(frozen=True)
class TrueBuoy:
    id: int
    east_m: float  # at take-off
    north_m: float
    data_mbit: float
    drift_mps: Point = (0.0, 0.0)
    gps: bool = False
    range_m: float | None = None  # of its own antenna, where that differs from the modems'
    wake_every_s: float = 0.0  # zero for a radio that listens all the time
    listen_s: float = 0.0
    awake: tuple[tuple[float, float], ...] = ()  # daily windows: when each opens and closes, in seconds of the UTC day
    mbit_per_day: float | None = None  # None for what it first held, over the scenario's data_days
    battery_v: float | None = None

    @classmethod
    def of(cls, buoy: Buoy) -> "TrueBuoy":
        return cls(
            buoy.id,
            buoy.east_m,
            buoy.north_m,
            buoy.data_mbit,
            buoy.drift_mps,
            wake_every_s=buoy.wake_every_s,
            listen_s=buoy.listen_s,
            awake=buoy.awake,
        )

    @property
    def data_bytes(self) -> int:
        return round(self.data_mbit * 1e6 / 8)

    def place_m(self, flown_s: float) -> Point:
        return self.east_m + self.drift_mps[0] * flown_s, self.north_m + self.drift_mps[1] * flown_s


def usual_modem(air_bps: float, range_m: float, baud: float | None = None, antenna: str = "whip") -> ModemSpec:
    """A modem as such modems are sold. Without `baud`, its port is the slowest that keeps up with the air."""
    lora = air_bps < _LORA_BPS
    return ModemSpec(
        air_bps=air_bps,
        baud=baud or next((usual for usual in _BAUDS if 0.8 * usual >= air_bps), round(air_bps / 0.8)),
        packet_bytes=240 if lora else 252,
        buffer_bytes=1000 if lora else 1850,
        packet_gap_s=_PREAMBLE_BITS / air_bps,
        turnaround_s=0.02 + 72 / air_bps,
        range_m=range_m,
        loss=0.02,
        antenna=antenna,
    )


@dataclass(frozen=True)
class Event:
    at_s: float  # from take-off
    parameters: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class World:
    wind: Wind  # ahead of every front
    grid: WindGrid | None = None  # in place of that wind's mean
    late_s: float = 0.0  # the launch, on the grid's times
    buoys: tuple[TrueBuoy, ...]
    modem: ModemSpec | None  # None for radios that adapt their rate, which follow the scenario's Shannon curve
    model: str = "plane"
    home_mps: Point = (0.0, 0.0)
    rally_m: tuple[Point, ...] = ()  # held by the autopilot
    parameters: Mapping[str, float] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    fronts: tuple[Front, ...] = ()
    forecast: ForecastError | None = None
    hills: tuple[Hill, ...] = ()
    terrain: Terrain | None = None  # the mission's, in a world with no hills of its own
    elevation_m: float = 0.0  # home's
    water_m: float = 0.0  # the buoys'
    launch_s: float | None = None  # Unix time; None for now
    in_sight_m: float | None = None  # a pilot takes over an aircraft that comes back this near

    @property
    def wind_varies(self) -> bool:
        return bool(self.fronts or self.grid)

    def wind_mps(self, position_m: complex, flown_s: float) -> complex:
        """The mean at the flight's height, east + i north."""
        if self.grid:
            wind_mps = between_nodes(self.grid, position_m, self.late_s + flown_s)
        else:
            wind_mps = blowing(self.wind.speed_mps, self.wind.from_deg)
        for front in self.fronts:
            wind_mps = front.across(wind_mps, position_m, flown_s)
        return wind_mps

    def in_steady_wind(self, speed_mps: float, from_deg: float) -> "World":
        """Ahead of its fronts."""
        return replace(self, grid=None, wind=msgspec.structs.replace(self.wind, speed_mps=speed_mps, from_deg=from_deg))

    def ground_m(self, place_m: Point) -> float | None:
        """Above the sea. None over water, and where the terrain does not say."""
        if terrain := self.terrain:
            row, column = (int((place_m[axis] - terrain.corner_m[axis]) // terrain.cell_m) for axis in (1, 0))
            known = 0 <= row < terrain.rows and 0 <= column < terrain.columns
            ground_m = float(self._terrain_m[row, column]) if known else math.inf
            return ground_m if terrain.levels_m[0] < ground_m < math.inf else None
        ground_m = max((hill.ground_m(place_m) for hill in self.hills), default=self.water_m)
        return ground_m if ground_m > self.water_m else None

    @cached_property
    def _terrain_m(self) -> Array:
        assert self.terrain
        return self.terrain.heights_m

    @classmethod
    def of(cls, job: Job) -> "World":
        """The world in which the scenario is right."""
        modem = job.radio.modem
        return cls(
            wind=job.wind,
            grid=job.forecast,
            launch_s=job.launch_s,
            home_mps=job.home_mps,
            terrain=job.ground.terrain,
            elevation_m=job.elevation_m,
            water_m=job.water_m,
            buoys=tuple(map(TrueBuoy.of, job.buoys)),
            modem=usual_modem(modem.air_rate_bps, modem.range_m, modem.baud, modem.antenna) if modem else None,
            model="quadplane" if hover_power_w(job) else "plane",
        )
