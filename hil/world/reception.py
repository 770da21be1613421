"""Whether a buoy's radio and the aircraft's hear each other: the sea between them, the hills, and the buoy's sleep."""

import dataclasses
import math
import random
import time
from typing import NamedTuple

from hil.world.propagation import SeaPath
from hil.world.world import TrueBuoy, World
from mission_core.models.quantities import Point

STAYS_AWAKE_S = 20.0  # after a sleeping radio has heard the aircraft

_ANTENNA_M = 1.0  # a buoy's above the sea, and the aircraft's above its wheels
_DAY_S = 86_400


class Whereabouts(NamedTuple):
    """The aircraft's."""

    position_m: Point
    altitude_m: float  # above home
    flown_s: float


class Reception:
    """One buoy's. `time_s` is any steady clock."""

    def __init__(self, world: World, buoy: TrueBuoy, seed: int) -> None:
        self._world = world
        self._buoy = buoy
        self._sea = None
        if world.modem:
            spec = dataclasses.replace(world.modem, range_m=buoy.range_m or world.modem.range_m)
            self._sea = SeaPath(spec, f"{seed}/{buoy.id}")
        self._phase = random.Random(f"sleep/{seed}/{buoy.id}").random()
        self._heard_s = -math.inf
        self._launch_s = time.time() if world.launch_s is None else world.launch_s

    def distances_m(self, aircraft: Whereabouts) -> tuple[float, float]:
        """How far the aircraft is from the buoy: on the level, and in height."""
        level_m = math.dist(aircraft.position_m, self._buoy.place_m(aircraft.flown_s))
        return level_m, self._world.elevation_m - self._world.water_m + aircraft.altitude_m

    def chance(self, aircraft: Whereabouts, time_s: float) -> float:
        """That a packet crosses, either way, before the modem's own `loss`. With no modem, only hills count."""
        level_m, height_m = self.distances_m(aircraft)
        chance = self._sea.chance(level_m, height_m, time_s) if self._sea else 1.0
        if chance and self._world.hills:
            low_m = self._world.water_m + _ANTENNA_M
            line = self._buoy.place_m(aircraft.flown_s), low_m, aircraft.position_m, low_m + height_m
            if any(hill.blocks(*line) for hill in self._world.hills):
                return 0.0
        return chance

    def listens(self, time_s: float, flown_s: float) -> bool:
        buoy = self._buoy
        if time_s - self._heard_s < STAYS_AWAKE_S:
            return True
        if buoy.awake:
            utc_s = self._launch_s + flown_s
            if not any(
                (utc_s - opens) % _DAY_S < ((closes - opens) % _DAY_S or _DAY_S) for opens, closes in buoy.awake
            ):
                return False
        return not buoy.wake_every_s or (time_s + self._phase * buoy.wake_every_s) % buoy.wake_every_s < buoy.listen_s

    def heard(self, time_s: float) -> None:
        self._heard_s = time_s
