"""One of many flights in a world, judged as those on the paper's kinematics are."""

from dataclasses import dataclass

import numpy as np

from hil.monte_carlo.kinematics import Simulated
from hil.monte_carlo.runs import InWorld, RunScore, count_steps
from hil.simulation.flight import SimulatedFlight, fly_in_process
from hil.world.world import World
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job, Mission
from mission_core.mission.track import Track

_AIRSPEED_TOLERANCE = 0.1  # besides gusts, which act on the airspeed before the autopilot can
_SEEDS_APART = 1_000_003


def flown_track(job: Job, outcome: SimulatedFlight) -> Simulated:
    """At the daemon's slots."""
    samples, ids = outcome.record.track, tuple(buoy.id for buoy in job.buoys)
    times_s = np.array([sample.time_s for sample in samples])
    slots = [slot for slot in outcome.slots if slot.observation.vehicle.time_s >= times_s[0]]
    at = times_s.searchsorted([slot.observation.vehicle.time_s for slot in slots] or [0, times_s[-1]])
    knots = [samples[index] for index in at]
    share = np.zeros((len(knots) - 1, len(ids)))
    for row, slot in zip(share, slots, strict=False):
        for grant in slot.decision.grants:
            row[ids.index(grant.buoy_id)] = grant.seconds / job.slot_s
    air = np.array([(knot.air_mps.real, knot.air_mps.imag) for knot in knots])
    track = Track(times_s[at] - times_s[at[0]], np.array([knot.position_m for knot in knots]), air, ids, share)
    wind = np.array([knot.ground_mps for knot in knots]) - air
    return Simulated(track, wind, sum(slot.decision.fallback for slot in slots), np.array(outcome.step_s))


def _slots_over_a_limit(job: Job, outcome: SimulatedFlight) -> int:
    aloft = [s.observation.vehicle for s in outcome.slots if s.observation.vehicle.altitude_m > 0.9 * job.altitude_m]
    airspeed = np.array([vehicle.airspeed_mps for vehicle in aloft])
    airframe, gust_mps = job.airframe, 3 * outcome.record.world.wind.std_mps
    broken = airspeed < (1 - _AIRSPEED_TOLERANCE) * airframe.airspeed_min_mps - gust_mps
    broken |= airspeed > (1 + _AIRSPEED_TOLERANCE) * airframe.airspeed_max_mps + gust_mps
    return int((broken | (Airspace(job.fence).clearance_m([vehicle.position_m for vehicle in aloft]) < 0)).sum())


@dataclass(frozen=True, eq=False)
class WorldTrial:
    mission: Mission
    world: World
    steer: str
    seed: int
    faults: tuple[tuple[str, float], ...] = ()

    def outcome(self, run: int) -> SimulatedFlight:
        return fly_in_process(self.mission, self.world, self.steer, self.seed + _SEEDS_APART * run, self.faults)

    def fly(self, run: int) -> Simulated:
        return flown_track(self.mission.job, self.outcome(run))

    def verdict(self, run: int) -> RunScore:
        outcome = self.outcome(run)
        return RunScore(
            outcome.complete,
            _slots_over_a_limit(self.mission.job, outcome),
            sum(slot.decision.fallback for slot in outcome.slots),
            1000 * outcome.energy_kj,
            outcome.flight_s,
            count_steps(np.array(outcome.step_s)),
            max(outcome.step_s),
            InWorld(
                outcome.safe,
                outcome.problems,
                outcome.bank_p99_deg,
                outcome.reroutes,
                outcome.battery_fraction,
                outcome.events if run == 0 else [],
                outcome.ground_clearance_m,
            ),
        )
