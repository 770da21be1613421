"""The rest of a sortie, planned again on the link's curve for the wind and the volumes that were found.

It takes a few convex steps from the path being flown. No step can add a loop or turn one the other way, so a path
that was made for another wind or other volumes races fresh guesses first. It has no clock and no random choice.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from mission_core.geo.airspace import Airspace
from mission_core.geo.margin import worst_breach_m
from mission_core.mission.mission import Job
from mission_core.mission.track import Track
from mission_core.models.limits import uses
from mission_core.models.quantities import Array
from mission_core.models.wind import WindField, varies
from mission_core.tour.refine.guesses import as_flown, fresh, suits_wind
from mission_core.tour.refine.sketch import Rest, Sketch, remeshed
from mission_core.tour.refine.step import stepped

__all__ = ["Refined", "refine"]

_ROUGH_RAD, _FINE_RAD = 0.8, 0.5  # between knots in a turn
_MOST_INTERVALS = 300  # on the fine mesh; with more, a reroute could take over a second
_NEARLY_SERVED = 0.3  # of each buoy's need; past a modem's shoulder there is no slope to draw a path in
_RACE_STEPS, _STEPS, _LAST_STEPS = 4, 4, 7
_LOOSE = 0.15  # the damping of a step
_MISSED_END_M = 0.5


class Refined(NamedTuple):
    track: Track  # with a share column for each of the job's buoys
    joules_per_bit: Array
    energy_j: float


def _descended(rest: Rest, sketch: Sketch, steps: int, step_rad: float) -> Sketch | None:
    for number in range(steps):
        if number == 0 or abs(np.diff(sketch.heading_rad)).max() > 1.6 * step_rad:
            sketch = remeshed(rest, sketch, step_rad)
        if len(sketch.span_s) > _MOST_INTERVALS or (found := stepped(rest, sketch, _LOOSE)) is None:
            return None
        sketch = found
    return sketch


def _flyable(rest: Rest, sketch: Sketch) -> Track | None:
    """The sketch's velocities integrated, if that reaches the end, keeps every limit and collects everything."""
    job = rest.job
    air = sketch.air_mps
    t_s = sketch.t_s
    wind = rest.winds_mps(sketch.position_m, t_s)
    travel = (air[1:] + air[:-1] + wind[1:] + wind[:-1]) / 2 * sketch.span_s[:, None]
    position = rest.start_m + np.vstack([[0, 0], travel.cumsum(0)])
    missed = rest.end_m - position[-1]
    if not math.hypot(*missed) <= _MISSED_END_M:
        return None
    position += np.outer(t_s / t_s[-1], missed)
    track = Track(t_s, position, air, (), sketch.share, wind if varies(rest.wind) else None)
    floor_mps = np.full(len(travel), max(job.airframe.airspeed_min_mps, rest.wind_speed_mps))
    floor_mps[0] *= 0.97  # the aircraft may be at the floor now, and must turn
    if any(not use.excess <= 1e-3 for use in uses(job.airframe, air, sketch.span_s, floor_mps=floor_mps)):
        return None
    path_m = track.dense()[0]
    capacity = (
        rest.rates_at(path_m.reshape(-1, 2)).reshape(*path_m.shape[:2], len(rest.need_bits)).mean(1)
        * sketch.span_s[:, None]
    )
    if not ((capacity * track.share).sum(0) >= rest.need_bits).all():
        return None
    points = np.vstack([rest.start_m, path_m[:, 1::2].reshape(-1, 2), rest.end_m])
    return track if worst_breach_m(rest.airspace, points, (rest.start_m, rest.end_m)) is None else None


def _settled(rest: Rest, sketch: Sketch) -> tuple[Track, Array] | None:
    """Ever shorter steps, whose second-order errors die away."""
    for number in range(_LAST_STEPS):
        if (found := stepped(rest, sketch, _LOOSE * 8 ** min(number + 1, 3))) is None:
            return None
        sketch = found
        if track := _flyable(rest, sketch):
            return track, sketch.joules_per_bit
    return None


def _given_bits(rest: Rest, sketch: Sketch) -> Array:
    return np.asarray((sketch.share * rest.rates_at(sketch.middle_m)).T @ sketch.span_s)


def _suits_volumes(rest: Rest, sketch: Sketch) -> bool:
    """Whether it is within about half a loop of the air time that is needed."""
    given_bits = _given_bits(rest, sketch)
    amiss_s = (abs(given_bits - rest.need_bits) / rest.circling_bps).sum()
    return bool(len(given_bits) and amiss_s < math.pi * rest.turn_s + 0.02 * sketch.span_s.sum())


def _order(rest: Rest, sketch: Sketch) -> list[int]:
    """The buoys, by when the sketch hears each best."""
    weights = (rest.rates_at(sketch.middle_m) / rest.circling_bps) ** 8 * sketch.span_s[:, None] + 1e-300
    return np.argsort(sketch.t_s[1:] @ weights / weights.sum(0), kind="stable").tolist()


def _starts(rest: Rest, guess: Track) -> Iterator[Sketch]:
    """The path being flown if it suits; then it and the fresh guesses, each a few steps on, the cheapest first."""
    flown = as_flown(rest, guess)
    if len(remeshed(rest, flown, _FINE_RAD).span_s) > _MOST_INTERVALS:
        return
    if len(rest.need_bits) and not rest.loops_matter:  # a tour is then the better guess, and already nearly right
        if (_given_bits(rest, flown) > _NEARLY_SERVED * rest.need_bits).all():
            yield flown
        return
    if suits_wind(rest, guess) and _suits_volumes(rest, flown):
        yield flown
    most_loops = _MOST_INTERVALS * _FINE_RAD / math.tau
    others = (fresh(rest, _order(rest, flown), eights, most_loops) for eights in (True, False))
    raced = (_descended(rest, sketch, _RACE_STEPS, _ROUGH_RAD) for sketch in (flown, *others) if sketch)
    yield from sorted(filter(None, raced), key=lambda sketch: sketch.cost_j)


def refine(
    job: Job,
    guess: Track,
    *,
    wind: WindField,
    start_m: Any,
    start_air_mps: Any,
    end_m: Any,
    need_bits: Any,
    rate_factor: Any,
    airspace: Airspace,
    buoys_m: Array | None = None,
    ranges_m: Array | None = None,
) -> Refined | None:
    """A path from the aircraft's state to `end_m` that collects `need_bits` and keeps every limit and the fence.

    `need_bits` and `rate_factor` (the true rate over the model's) follow the job's buoys, as do their places and ranges
    if those are not the job's own. `guess` has its laps written out. The answer may cost more than a guess that was
    sound already, and another call on it may gain more. It is None if no such path was found, or the flight is too
    long to try.
    """
    need, factor = (np.broadcast_to(np.asarray(each, float), len(job.buoys)) for each in (need_bits, rate_factor))
    wanted, ids = np.flatnonzero(need > 0), tuple(buoy.id for buoy in job.buoys)
    start, air, end = (np.asarray(each, float) for each in (start_m, start_air_mps, end_m))
    if not np.isfinite([*start, *air, *end, *need, *factor]).all() or (factor[wanted] <= 0).any():
        return None
    rest = Rest(
        job=job,
        airspace=airspace,
        wind=wind,
        start_m=start,
        start_air_mps=air,
        end_m=end,
        buoys_m=(job.buoys_m if buoys_m is None else buoys_m)[wanted],
        need_bits=need[wanted],
        rate_factor=factor[wanted],
        ranges_m=np.broadcast_to(job.link.range_m if ranges_m is None else ranges_m, len(ids))[wanted],
    )
    if not rest.wind_speed_mps <= 0.95 * job.airframe.airspeed_max_mps or guess.duration_s <= 0:
        return None
    share = np.zeros((len(guess.share), len(ids)))
    share[:, [ids.index(buoy_id) for buoy_id in guess.buoy_ids]] = guess.share
    for sketch in islice(_starts(rest, replace(guess, share=share[:, wanted])), 2):
        better = _descended(rest, sketch, _STEPS, _FINE_RAD)
        if found := better and _settled(rest, better):
            (track, own_prices), prices = found, np.zeros(len(ids))
            share = np.zeros((len(track.share), len(ids)))
            share[:, wanted], prices[wanted] = track.share, own_prices
            return Refined(replace(track, buoy_ids=ids, share=share), prices, track.energy_j(job.airframe))
    return None
