"""Where the re-optimiser starts: the path being flown, or a fresh one with as many loops as the data needs."""

import math
from dataclasses import replace

import numpy as np

from mission_core.mission.track import Track
from mission_core.models.limits import left_of, unit
from mission_core.models.quantities import Array
from mission_core.tour.refine.sketch import Rest, Sketch
from mission_core.tour.turns import as_complex, ground_speed

_SAME_WIND_MPS = 0.5
_EIGHT_TURNS, _CIRCLE_TURNS = 1.9, 0.9  # an eight's half-length and a circle's radius, in turn radii
_MOST_POINTS = 5000


def _sketch(rest: Rest, position_m: Array, air_mps: Array, span_s: Array) -> Sketch:
    """From the aircraft's own state to the end, each interval given to the buoy that is heard best."""
    frame, air = rest.job.airframe, np.vstack([rest.start_air_mps, air_mps[1:]])
    speed = np.clip(np.linalg.norm(air, axis=1), 1.01 * rest.floor_mps, 0.998 * frame.airspeed_max_mps)
    position = np.vstack([rest.start_m, position_m[1:-1], rest.end_m])
    rates = rest.rates_at((position[1:] + position[:-1]) / 2) / rest.circling_bps
    share = (rates >= rates.max(1, keepdims=True, initial=0)).astype(float)
    share /= np.maximum(share.sum(1, keepdims=True), 1)
    heading, pull = np.unwrap(np.arctan2(air[:, 1], air[:, 0])), np.zeros((len(span_s), 2))
    return Sketch(position, speed, heading, span_s, share, rest.cruise_w / rest.circling_bps, pull)


def along(rest: Rest, points_m: Array) -> Sketch:
    """A ground path with its corners rounded, flown at cruise speed in the true wind. It need not be flyable."""
    distance = np.r_[0, np.linalg.norm(np.diff(points_m, axis=0), axis=1).cumsum()]
    even = np.linspace(0, distance[-1], int(np.clip(5 * distance[-1] / rest.turn_m, 8, _MOST_POINTS)))
    points = np.column_stack([np.interp(even, distance, axis) for axis in points_m.T])
    steps = np.diff(points, axis=0)
    wind = rest.winds_mps(points, even / rest.cruise_mps)
    course = np.unwrap(np.r_[math.atan2(*(rest.start_air_mps + wind[0])[::-1]), np.arctan2(*steps.T[::-1])])
    kernel = np.hanning(11) / np.hanning(11).sum()
    course = np.convolve(np.pad(course, 5, mode="edge"), kernel, mode="valid")
    ahead = np.column_stack([np.cos(course), np.sin(course)])
    speed = ground_speed(as_complex(ahead), rest.cruise_mps, as_complex(wind))
    span_s = max(even[1], 1.0) / ((speed[1:] + speed[:-1]) / 2)
    return _sketch(rest, points, ahead * speed[:, None] - wind, span_s)


def suits_wind(rest: Rest, guess: Track) -> bool:
    ground = np.diff(guess.position_m, axis=0) / np.diff(guess.t_s)[:, None]
    air = guess.air_mps + rest.winds_mps(guess.position_m, guess.t_s)
    return math.hypot(*np.median(ground - (air[1:] + air[:-1]) / 2, axis=0)) < _SAME_WIND_MPS


def as_flown(rest: Rest, guess: Track) -> Sketch:
    """`guess` has a share column for each of the rest's buoys."""
    if suits_wind(rest, guess):
        sketch = _sketch(rest, guess.position_m, guess.air_mps, np.diff(guess.t_s))
        return replace(sketch, share=np.where(guess.share.sum(1, keepdims=True) > 0.01, guess.share, sketch.share))
    return along(rest, np.vstack([rest.start_m, guess.dense()[0][:, 2::4].reshape(-1, 2), rest.end_m]))


def _through(rest: Rest, parts: list[Array]) -> Array:
    points = [rest.start_m[None]]
    for part in (*parts, rest.end_m[None]):
        way = rest.airspace.way(points[-1][-1], part[0])
        points += [np.empty((0, 2)) if way is None else way[1:-1], part]
    return np.vstack(points)


def _loops(rest: Rest, centre_m: Array, arriving: Array, leaving: Array, count: int, eights: bool) -> Array:
    """Circles turned the way that the tour turns, or lobes of an eight across the wind that each turn into it."""
    if eights:
        upwind = unit(-rest.wind_mps + 1e-6 * arriving)
        across = left_of(upwind) * math.copysign(1, left_of(upwind) @ arriving)
        t = np.linspace(0, math.pi * count, 16 * count + 1)[:, None]
        return centre_m + _EIGHT_TURNS * rest.turn_m * (np.sin(t) * across - 0.3 * np.sin(2 * t) * upwind)
    inwards = left_of(arriving) * math.copysign(1, left_of(arriving) @ leaving)
    t = np.linspace(0, math.tau * count, 16 * count + 1)[:, None]
    return centre_m + _CIRCLE_TURNS * rest.turn_m * (np.sin(t) * arriving - np.cos(t) * inwards)


def fresh(rest: Rest, order: list[int], eights: bool, most_loops: float) -> Sketch | None:
    """Over the buoys in this order, with loops for the data that passing does not collect."""
    room_m = (_EIGHT_TURNS if eights else _CIRCLE_TURNS) * rest.turn_m
    centres = [rest.airspace.room_for(rest.buoys_m[k], room_m) for k in order]
    if None in centres:
        return None
    stops = np.vstack([rest.start_m, np.reshape(np.array(centres, float), (-1, 2)), rest.end_m])
    direct = along(rest, _through(rest, [stop[None] for stop in stops[1:-1]]))
    passing_bits = (direct.share * rest.rates_at(direct.middle_m)).T @ direct.span_s
    dwell_s = np.maximum(rest.need_bits - passing_bits, 0)[order] / rest.circling_bps[order]
    slowing = 1 + (rest.wind_speed_mps / rest.cruise_mps) ** 2
    loops = dwell_s / ((5.2 if eights else math.tau) * rest.turn_s * slowing)
    if loops.sum() > most_loops:
        return None
    counts = np.diff(np.floor(np.r_[0, loops.cumsum()] + 0.5)).astype(int)
    courses = unit(np.diff(stops, axis=0) + 1e-6 * rest.start_air_mps)
    parts = [
        _loops(rest, stop, arriving, leaving, count, eights) if count else stop[None]
        for stop, arriving, leaving, count in zip(stops[1:-1], courses[:-1], courses[1:], counts, strict=True)
    ]
    return along(rest, _through(rest, parts))
