"""One slot's view of the aircraft and its surroundings, which every level decides from."""

import math
from typing import NamedTuple

from mission_core.formats.observation import VehicleState
from mission_core.models.quantities import Point
from mission_core.models.wind import WindField
from onboard.control.envelope import Envelope
from onboard.safety.destination import Destination


class Situation(NamedTuple):
    vehicle: VehicleState
    elapsed_s: float  # since the slot before
    wind_mps: Point  # the mean
    wind_std_mps: float
    limits: Envelope
    destination: Destination
    winds: tuple[WindField, ...]  # from now on: the likeliest, then others that the way home must allow for

    @property
    def turn_radius_m(self) -> float:
        return self.limits.turn_radius_m(max(math.hypot(*self.vehicle.ground_mps), self.vehicle.airspeed_mps))

    @property
    def air_mps(self) -> Point:
        """The measured airspeed, along the heading that the ground velocity and the best wind reading imply."""
        vehicle = self.vehicle
        wind = vehicle.wind_mps if vehicle.wind_mps and math.hypot(*vehicle.wind_mps) < 100 else self.wind_mps
        heading = math.atan2(vehicle.ground_mps[1] - wind[1], vehicle.ground_mps[0] - wind[0])
        return vehicle.airspeed_mps * math.cos(heading), vehicle.airspeed_mps * math.sin(heading)
