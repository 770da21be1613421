"""The circle that a loiter tour flies at each buoy."""

import math
from dataclasses import dataclass

import numpy as np

from mission_core.errors import FellShort
from mission_core.mission.mission import Buoy, Job
from mission_core.models.quantities import GRAVITY_MPS2, Array
from planner_offline.checks import hearing
from planner_offline.checks.feasibility import named
from planner_offline.methods.problem import Problem

_SPARE = 1.002  # a circle of chords is not quite the circle that was chosen
_CLEAR_OF_EDGE_M = 10.0  # of a modem's ring


@dataclass(frozen=True, eq=False)
class Circling:
    centre_m: Array
    radius_m: float
    airspeed_mps: float


def _circle_table(problem: Problem) -> tuple[Array, Array, Array, Array]:
    """Radius, airspeed, period and energy of every flyable ground circle at a steady airspeed, on a grid."""
    frame, wind = problem.job.airframe, problem.job.wind.speed_mps
    top = frame.airspeed_max_mps
    slowest = min(max(1.012 * problem.floor_mps, 1.1 * wind, 0.5 * problem.cruise_mps), top)
    airspeed = np.linspace(slowest, min(top, 1.6 * max(problem.cruise_mps, 1.5 * wind)), 128)[:, None, None]
    tightest = (airspeed + wind) ** 2 / (0.99 * frame.accel_max_mps2)
    radius = tightest * np.geomspace(1, max(4, 4 * problem.turn_m / tightest.min()), 160)[:, None]
    course = (np.arange(16) + 0.5) * math.pi / 16  # from downwind; the other half mirrors it
    crab = np.sqrt(1 - (wind * np.sin(course) / airspeed) ** 2)
    ground = airspeed * crab + wind * np.cos(course)
    span_s, accel = radius * 2 * math.pi / len(course) / ground, ground**2 / (radius * crab)
    roll_dps = np.degrees(abs(np.diff(np.arctan(accel / GRAVITY_MPS2)))) / span_s[..., 1:] * 2
    flyable = roll_dps.max(2) <= (frame.roll_rate_max_dps or np.inf)
    flyable[:, -1] = True
    tables = np.broadcast_arrays(
        radius[..., 0], airspeed[..., 0], span_s.sum(2), (frame.power_w(airspeed, accel) * span_s).sum(2)
    )
    radius_m, airspeed_mps, period_s, energy_j = (table[flyable] for table in tables)
    return radius_m, airspeed_mps, period_s, energy_j


def _modem_laps(job: Job, buoy: Buoy, radius_m: Array, period_s: Array) -> Array:
    """The laps of each circle that a buoy needs, from the worst of its places and after what the legs collect."""
    (null_m, reach_m), need_s = job.link.ring, hearing.needed_s(job, buoy)
    off_m = buoy.watch_radius_m + math.hypot(*buoy.drift_mps) * need_s / 2 + 1e-3
    heard = np.arccos(np.clip((radius_m**2 + off_m**2 - reach_m**2) / (2 * radius_m * off_m), -1, 1)) / math.pi
    heard *= (radius_m > null_m + _CLEAR_OF_EDGE_M) & (radius_m < reach_m - _CLEAR_OF_EDGE_M)
    if not heard.any():
        raise FellShort(
            f"no circle about {named(buoy)} that can be flown in this wind, of {radius_m.min():.0f} m radius or more, "
            f"stays where its modem is heard, {null_m:.0f} to {reach_m:.0f} m away; use --method best"
        )
    passing_s = (
        2 * np.sqrt(np.maximum(max(reach_m - off_m, 0) ** 2 - radius_m**2, 0)) * period_s / (math.tau * radius_m)
    )
    laps = np.maximum(np.ceil((need_s * _SPARE - passing_s) / np.maximum(heard * period_s, 1e-9)), 1)
    return np.where(heard > 0, laps, np.inf)


def best_circles(problem: Problem, centres_m: Array) -> list[Circling]:
    """For each buoy, the circle that collects its data in whole laps on the least energy, moved clear of the fence."""
    radius_m, airspeed_mps, period_s, energy_j = _circle_table(problem)
    lap_bits, circles = problem.job.link.counted_bps(radius_m) * period_s, []
    for buoy, buoy_m, need_bits in zip(problem.buoys, centres_m, problem.need_bits, strict=True):
        if problem.job.radio.modem:
            cost_j = _modem_laps(problem.job, buoy, radius_m, period_s) * energy_j
        else:
            cost_j = np.ceil(need_bits * _SPARE / np.maximum(lap_bits, 1e-9)) * energy_j
        while True:
            best = int(cost_j.argmin())
            centre = problem.nearest_with_room(buoy_m[None], radius_m[best] + 3)
            if centre is not None:
                break
            cost_j[radius_m > 0.95 * radius_m[best]] = np.inf
            if not np.isfinite(cost_j.min()):
                raise FellShort(
                    f"the fence has no room for the tightest circle in this wind, of {radius_m.min():.0f} m radius; "
                    "widen it, or use --method best, which turns in less"
                )
        circles.append(Circling(centre[0], float(radius_m[best]), float(airspeed_mps[best])))
    return circles
