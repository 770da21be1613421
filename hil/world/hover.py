"""A quadplane's hover on the bench, where the built-in autopilot has no rotors and most flights end in the air."""

import math
from collections.abc import Sequence
from itertools import pairwise

from hil.scoring.record import Sample
from hil.world.world import World
from mission_core.mission.meter import Meter
from mission_core.mission.mission import Job
from mission_core.mission.overheads import Hover, as_vtol, hover_of


def true_hover(job: Job, world: World) -> Hover | None:
    """The world says whether the aircraft hovers, whatever the scenario believes."""
    return hover_of(as_vtol(job)) if world.model == "quadplane" else None


def landing_hover_j(job: Job, world: World, track: Sequence[Sample]) -> float:
    """What the pack must still give to set the aircraft down."""
    if (hover := true_hover(job, world)) is None:
        return 0.0
    meter = Meter(job.airframe, hover)
    for before, now in pairwise(track):
        meter.step(now.time_s - before.time_s, abs(now.air_mps), 0.0, math.hypot(*now.ground_mps), now.altitude_m)
    return meter.landing_hover_j
