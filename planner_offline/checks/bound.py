"""An energy that no plan of a job can beat. Turns are free in it, and so is crossing the fence.

Pay a flight some price for each second of air time that it needs, and take that price off its power while it is in a
ring. Whatever the price, its energy is at least that pay, plus what a path that touches every ring would cost at the
lower power, plus the extra for the gaps between the rings. `least_paths.py` bounds those last two.
"""

import math
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from mission_core.mission.mission import Job
from mission_core.models.quantities import Array
from mission_core.models.wind import Wind, WindGrid
from mission_core.tour.instance import Stop
from planner_offline.checks.hearing import closest_m, horizon_m
from planner_offline.checks.least_paths import COURSES, Contour, Gaps, least_touching_j
from planner_offline.methods.problem import least_airspeed_mps, least_power_airspeed_mps

_ROUNDING = 1 - 1e-4  # a plan that meets the bound may read a hair lower from its file
_SAMPLED = 1 - 1e-3  # courses and airspeeds are sampled, and a plan is checked to a tolerance
_EDGE_M = 1.0
_CONTOURS, _FEW_STOPS = 6, 60  # with more stops there is one, as each takes a time that grows as their cube
_PRICES = (1.0, 0.8, 0.5)  # of the least power
_SLOPES = np.linspace(-1, 1, 81)[:, None]
_BRANCHES, _QUICK_BRANCHES = 300, 12
_LONGER = 1.6  # a flight this much longer than a first bound allows is costlier than any second bound
_LENGTHS_TRIED = 4
_HEAVIEST = (0.9, 0.75)  # of all the air time; if only the buoys that hold it are paid for, fewer rings are free


def least_talk_s(job: Job) -> float:
    """Every bit at the rate right over its buoy."""
    return sum(buoy.data_mbit for buoy in job.buoys) * 1e6 / float(job.link.counted_bps(0.0) + 1e-300)


def _offset_m(job: Job) -> Array:
    return np.subtract(job.route.end_m, job.route.start_m) if job.route else np.zeros(2)


def least_crossing_s(job: Job) -> float:
    """From the route's start straight to its end, at top speed."""
    if not (distance := math.hypot(*_offset_m(job))):
        return 0.0
    tailwind = float(_offset_m(job) @ job.wind.velocity_mps) / distance
    return distance / (tailwind + math.sqrt(job.airframe.airspeed_max_mps**2 - job.wind.speed_mps**2 + tailwind**2))


def _straight_j(job: Job) -> float:
    """The cheapest flight that is long enough to hear every bit and gets from start to end.

    A flight of duration T has the mean air velocity offset / T - wind. Power is convex in the air velocity once it is
    flattened below the speed of least power, so no flight costs less than T times that power at the mean.
    """
    offset, slowest = _offset_m(job), least_power_airspeed_mps(job)

    def energy_j(duration_s: float) -> float:
        mean_mps = math.hypot(*(offset / duration_s - job.wind.velocity_mps))
        return duration_s * float(job.airframe.power_w(max(mean_mps, slowest)))

    if job.route and job.route.duration_s is not None:
        return energy_j(job.route.duration_s)
    low = max(least_talk_s(job), least_crossing_s(job), 1e-9)
    high = energy_j(low) / _least_w(job)
    for _ in range(100):  # the energy is convex in the duration
        first, second = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, second) if energy_j(first) <= energy_j(second) else (first, high)
    return energy_j(low)


def _least_w(job: Job) -> float:
    return float(job.airframe.power_w(least_power_airspeed_mps(job)))


def _joules_per_m(job: Job, price_w: float) -> Array:
    """On each of COURSES, at the best airspeed for it, when `price_w` is taken off the power."""
    top_mps = job.airframe.airspeed_max_mps
    airspeed = np.append(
        np.linspace(min(least_airspeed_mps(job), top_mps), top_mps, 300), least_power_airspeed_mps(job)
    )[:, None]
    wind = complex(*job.wind.velocity_mps) / COURSES
    ground = np.maximum(wind.real + np.sqrt(np.maximum(airspeed**2 - wind.imag**2, 0)), 1e-9)
    return (np.maximum(job.airframe.power_w(airspeed) - price_w, 0) / ground).min(0)


def _modem_rings(job: Job) -> list[Stop]:
    """A plan must serve a buoy anywhere in its watch circle, so take it to be on the side that is furthest away."""
    stops = []
    middle = (np.array(job.home_m) + job.buoys_m.mean(0)) / 2
    for buoy, place in zip(job.buoys, job.buoys_m, strict=True):
        east, north = place + buoy.watch_radius_m * (place - middle) / max(math.dist(place, middle), 1e-9)
        talk_s = job.radio.contact_s + buoy.data_mbit * 1e6 / job.radio.modem_rate_bps
        reach_m = closest_m(job, buoy) + _EDGE_M
        stops += [Stop(buoy.id, (east, north), reach_m, talk_s, drift_mps=buoy.drift_mps)] * (buoy.data_mbit > 0)
    return stops


def _shannon_rings(job: Job, longest_s: float) -> list[Stop]:
    """Within `longest_s`, a buoy must be passed near enough to be heard in the time that the others leave it."""
    radio = job.radio
    best_bps = float(job.link.counted_bps(0.0))
    stops = []
    spare_s = max(longest_s - least_talk_s(job), 0.0)
    for buoy in (buoy for buoy in job.buoys if buoy.data_mbit > 0):
        talk_s = buoy.data_mbit * 1e6 / best_bps
        part = _SAMPLED * talk_s / (talk_s + spare_s)
        squared_m2 = 10 ** (radio.snr_at_1m_db / 10) / math.expm1(
            math.log(2) * part * best_bps / radio.efficiency / radio.bandwidth_hz
        )
        reach_m = min(math.sqrt(max(squared_m2 - job.height_m**2, 0.0)) + _EDGE_M, 1e6)
        stops.append(Stop(buoy.id, (buoy.east_m, buoy.north_m), reach_m, talk_s, drift_mps=buoy.drift_mps))
    return stops


def _repriced_j(job: Job, touching_j: float, price_w: float) -> float:
    """What a path that costs at least `touching_j` costs at least with `price_w` off its power.

    The new cost of a metre is at least some multiple of the old, plus a term along the wind that only the ends decide.
    """
    old, new = _joules_per_m(job, 0.0), _joules_per_m(job, price_w)
    downwind = complex(*job.wind.velocity_mps) / max(job.wind.speed_mps, 1e-9)
    slopes = _SLOPES * min(new.max(), 3 * new.min())
    multiples = ((new - slopes * (COURSES / (downwind or 1)).real) / old).min(1)
    along_m = (complex(*_offset_m(job)) / (downwind or 1)).real
    return float(np.where(multiples >= 0, multiples * touching_j + slopes[:, 0] * along_m, 0.0).max())


def _contours(job: Job, stops: list[Stop]) -> list[Contour]:
    """Steps that lie nowhere under the link's curve: outside each, so much more of the air time's pay is lost."""
    ring_m = job.link.ring.reach_m
    count = 1 + _CONTOURS * (horizon_m(job) > ring_m) // (1 if len(stops) <= _FEW_STOPS else _CONTOURS)
    levels_m = np.linspace(ring_m, horizon_m(job), count)
    beyond = [1.0, *job.link.counted_bps(levels_m[:-1] + 1e-6) / job.link.counted_bps(0.0), 0.0]
    reach_m = np.array([stop.reach_m for stop in stops])
    widened_m = (np.maximum(level_m + _EDGE_M - reach_m, 0.0) for level_m in levels_m)
    return list(zip(widened_m, (-np.diff(beyond)).tolist(), strict=True))


def _touring_j(job: Job, rings: list[Stop], longest_s: float, touching_j: float) -> float:
    """For flights of at most `longest_s`, within which a ring that drifts stays inside a wider one that does not."""
    least_w, stops = _least_w(job), sorted(rings, key=lambda stop: -stop.talk_s)
    talk_s = np.cumsum([stop.talk_s for stop in stops])
    swept = [
        stop._replace(
            centre_m=tuple(np.add(stop.centre_m, np.multiply(stop.drift_mps, longest_s / 2))),
            reach_m=stop.reach_m + math.hypot(*stop.drift_mps) * longest_s / 2,
        )
        for stop in stops
    ]
    everyone = Gaps(job, swept, _contours(job, stops))
    found = [touching_j := max(touching_j, everyone.least_j(_joules_per_m(job, 0.0)))]
    for count in {len(stops), *(int(np.searchsorted(talk_s, part * talk_s[-1])) + 1 for part in _HEAVIEST)}:
        gaps = everyone if count == len(stops) else Gaps(job, swept[:count], _contours(job, stops[:count]))
        for price_w in (least_w * part for part in _PRICES if least_w * talk_s[-1] > 0.01 * touching_j):
            extra = _joules_per_m(job, 0.0) - _joules_per_m(job, price_w)
            found.append(price_w * talk_s[count - 1] + _repriced_j(job, touching_j, price_w) + gaps.least_j(extra))
    return _SAMPLED * max(*found, _timed_j(job, touching_j, 0.0))


def _timed_j(job: Job, touching_j: float, least_s: float) -> float:
    """Price each second of the flight, wherever it is spent. Only a fixed duration allows a negative price."""
    fixed_s = job.route.duration_s if job.route else None
    prices_w = np.linspace(-3 if fixed_s else 0, 1, 9) * _least_w(job) if fixed_s or least_s else np.empty(0)
    return max([touching_j, *(each * (fixed_s or least_s) + _repriced_j(job, touching_j, each) for each in prices_w)])


def _in_a_field_j(job: Job, grid: WindGrid, *, quick: bool) -> float:
    """The bound in a calm, less the most that the strongest wind could save on any metre or second of it."""
    route = job.route and replace(job.route, duration_s=None)
    calm = replace(job, route=route, forecast=None, wind=Wind(speed_mps=0.0, from_deg=0.0))
    frame, least_w = job.airframe, _least_w(calm)
    airspeed = np.linspace(frame.airspeed_min_mps, frame.airspeed_max_mps, 300)
    power_w = frame.power_w(airspeed)
    best = int((power_w / airspeed).argmin())
    first, last = np.searchsorted(grid.times_s, [0.0, frame.endurance_s or math.inf], side="right")
    blown = (power_w / (airspeed + abs(grid.nodes[max(first - 1, 0) : last + 1]).max())).min() * airspeed[best]
    return lower_bound_j(calm, quick=quick) * float(min(blown, least_w) / power_w[best])


@lru_cache(maxsize=8)
def lower_bound_j(job: Job, *, quick: bool = False) -> float:
    """`quick` gives a weaker bound in a few hundredths of a second."""
    if job.forecast:
        return _in_a_field_j(job, job.forecast, quick=quick)
    best_j, least_w = _straight_j(job), _least_w(job)
    if not any(buoy.data_mbit for buoy in job.buoys) or (job.route is None and len(job.buoys) == 1):
        return _ROUNDING * best_j
    duration_s = job.route.duration_s if job.route else None
    if job.radio.modem:
        rings = _modem_rings(job)
        touching_j = least_touching_j(job, rings, _QUICK_BRANCHES if quick else _BRANCHES)
        longest_s = duration_s or _LONGER * (touching_j / least_w + sum(stop.talk_s for stop in rings))
        touring_j = _SAMPLED * touching_j if quick else _touring_j(job, rings, longest_s, touching_j)
        return _ROUNDING * max(best_j, min(touring_j, math.inf if duration_s else least_w * longest_s))
    # The longer a flight, the further off it may stay, and the more its time alone costs. Find where the two meet.
    low_s, high_s = best_j / least_w, math.inf
    for _ in range(0 if quick else 1 if duration_s else _LENGTHS_TRIED):
        longest_s = duration_s or (math.sqrt(low_s * high_s) if high_s < math.inf else 2 * low_s)
        touching_j = least_touching_j(job, _shannon_rings(job, longest_s), _QUICK_BRANCHES)
        touring_j = _SAMPLED * _timed_j(job, touching_j, least_talk_s(job))
        best_j = max(best_j, touring_j if duration_s else min(touring_j, least_w * longest_s))
        low_s, high_s = best_j / least_w, min(high_s, max(longest_s, touring_j / least_w))
        if high_s < 1.02 * low_s:
            break
    return _ROUNDING * best_j
