"""The energy of an ideal flight through a world: the yardstick for flown ones.

The ideal aircraft knows the truth, and climbs, turns and changes speed for free. Its radio streams at the modem's best
rate right out to the range at which half the packets are lost. It visits each buoy once, where that is at take-off.
"""

import math

from hil.world.world import World
from mission_core.geo.airspace import Airspace, Fence
from mission_core.mission.mission import Job
from mission_core.models.wind import Uniform, wind_velocity
from mission_core.tour.instance import Stop, TourInstance
from mission_core.tour.search import best_tour

_ORDERS = 300


def ideal_j(job: Job, world: World) -> float:
    modem = world.modem
    assert modem
    reach_m = math.sqrt(modem.range_m**2 - job.height_m**2)
    bytes_per_s = modem.stream_bytes_per_s * (1 - modem.loss)
    instance = TourInstance(
        airframe=job.airframe,
        wind=Uniform(complex(*wind_velocity(world.wind.speed_mps, world.wind.from_deg))),
        airspace=Airspace(Fence()),
        stops=tuple(Stop(b.id, (b.east_m, b.north_m), reach_m, b.data_bytes / bytes_per_s) for b in world.buoys),
        start_m=job.home_m,
        end_m=job.home_m,
    )
    return best_tour(instance, effort=_ORDERS).energy_j
