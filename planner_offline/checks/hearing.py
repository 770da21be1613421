"""The air time that a path gives a buoy on a fixed-rate modem: all of it inside the ring, and the curve's part beyond.

Time counts from the mission's first knot. A buoy is at its place plus its drift, or anywhere within its watch circle
of that, and a plan must serve it wherever that is. The tour planner shares none of this code.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mission_core.mission.mission import Buoy, Job, Segment
from mission_core.mission.track import Track
from mission_core.models.quantities import Array

_STEP_M = 10.0  # between samples of the path; the ring's edges are placed between them
_EDGE_M = 0.5  # for the rounding of the mission file
_PLACES_WITHIN, _PLACES_ON_RIM = 150, 48
_MOST_LAPS_SAMPLED = 40  # of a drifting buoy's; the others lie between these
_MOST_SAMPLES = 4000  # in one interval


def needed_s(job: Job, buoy: Buoy) -> float:
    """In its ring: until it wakes, to be greeted, and to send."""
    return (
        buoy.wait_s + job.radio.contact_s + buoy.data_mbit * 1e6 / job.radio.modem_rate_bps if buoy.data_mbit else 0.0
    )


def horizon_m(job: Job) -> float:
    """The level distance out to which a plan counts. Closed laps and fixed durations count on the ring alone."""
    return job.link.horizon_m if job.route and job.route.duration_s is None else job.link.ring.reach_m


def closest_m(job: Job, buoy: Buoy) -> float:
    """The level distance that a plan comes within. A long visit enters the ring, or it would hang on the range."""
    link, cruise_mps = job.link, job.airframe.best_leg((1, 0), (0, 0))[0]
    return min(link.dwell(needed_s(job, buoy) / 2, link.counted_range_m, 0.0, 2 / cruise_mps).reach_m, horizon_m(job))


def _places_m(buoy: Buoy) -> Array:
    """Where it may be at take-off: its own place first, then its watch circle, evenly covered."""
    if not buoy.watch_radius_m:
        return np.array([[buoy.east_m, buoy.north_m]])
    within, rim = np.arange(_PLACES_WITHIN), np.arange(_PLACES_ON_RIM)
    radius = buoy.watch_radius_m * np.r_[np.sqrt(within / _PLACES_WITHIN), np.ones(_PLACES_ON_RIM)]
    angle = np.r_[within * math.pi * (3 - math.sqrt(5)), rim * math.tau / _PLACES_ON_RIM]
    return np.column_stack([buoy.east_m + radius * np.cos(angle), buoy.north_m + radius * np.sin(angle)])


def _part_above_zero(start: Array, end: Array) -> Array:
    """Of a quantity that runs evenly from `start` to `end`."""
    return (np.maximum(start, 0) + np.maximum(end, 0) + 1e-12) / (abs(start) + abs(end) + 1e-12)


def _heard(job: Job, buoy: Buoy, track: Track, chosen: NDArray[np.intp], start_s: float, places_m: Array) -> Array:
    """The part of each chosen interval that is heard from each place, shaped (places, chosen)."""
    span = np.diff(track.t_s)[chosen]
    fastest = np.linalg.norm(track.air_mps, axis=1).max() + job.wind.speed_mps
    steps = np.clip(np.ceil(span * fastest / _STEP_M), 1, _MOST_SAMPLES).astype(int)
    first = steps.cumsum() - steps
    step_s = (span / steps).repeat(steps)
    begins = track.t_s[chosen].repeat(steps) + (np.arange(steps.sum()) - first.repeat(steps)) * step_s
    distances = []
    for times in (begins, begins + step_s):
        east, north = (track.at(times)[0] - np.outer(start_s + times, buoy.drift_mps)).T
        distances.append(np.hypot(east - places_m[:, :1], north - places_m[:, 1:]))
    link = job.link
    null_m, reach_m = link.ring
    in_reach = _part_above_zero(*(reach_m + _EDGE_M - distance for distance in distances))
    in_range = _part_above_zero(*(horizon_m(job) + _EDGE_M - distance for distance in distances))
    past_null = _part_above_zero(*(distance - null_m + _EDGE_M for distance in distances))
    beyond_m = np.clip(np.mean(distances, axis=0), reach_m + _EDGE_M, max(horizon_m(job), reach_m + _EDGE_M))
    shoulder = (in_range - in_reach) * link.counted_bps(beyond_m) / link.counted_bps(0.0)
    return np.add.reduceat(np.maximum(in_reach + past_null - 1, 0) + shoulder, first, axis=1) / steps


def heard_part(job: Job, buoy: Buoy, track: Track, start_s: float = 0.0) -> Array:
    """The part of each interval that counts, for a buoy at its expected place."""
    return _heard(job, buoy, track, np.arange(len(track.t_s) - 1), start_s, _places_m(buoy)[:1])[0]


def air_time_s(job: Job, buoy: Buoy, track: Track, share: Array, start_s: float, laps: int = 1) -> Array:
    """What its `share` of each interval is worth to a buoy, for each place at which it may be."""
    places, chosen = _places_m(buoy), np.flatnonzero(share)
    if not len(chosen):
        return np.zeros(len(places))
    given_s = (share * np.diff(track.t_s))[chosen]
    count = min(laps, _MOST_LAPS_SAMPLED) if any(buoy.drift_mps) else 1
    starts_s = start_s + track.duration_s * ((np.arange(count) + 0.5) * laps / count - 0.5)
    return laps * np.mean([_heard(job, buoy, track, chosen, at_s, places) @ given_s for at_s in starts_s], axis=0)


def collected_mbit(job: Job, segments: tuple[Segment, ...]) -> Array:
    """From each of the job's buoys, if it lies at the worst place that it may."""
    by_id = {buoy.id: buoy for buoy in job.buoys}
    heard_s, start_s = {buoy.id: np.zeros(1) for buoy in job.buoys}, 0.0
    for segment in segments:
        track = segment.track
        for buoy_id, share in zip(track.buoy_ids, track.share.T, strict=True):
            heard_s[buoy_id] = heard_s[buoy_id] + air_time_s(job, by_id[buoy_id], track, share, start_s, segment.laps)
        start_s += segment.laps * track.duration_s
    least_s = np.array([heard_s[buoy.id].min() - buoy.wait_s for buoy in job.buoys])
    return np.maximum(least_s - job.radio.contact_s, 0) * job.radio.modem_rate_bps / 1e6
