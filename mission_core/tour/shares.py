"""The finished track: a knot wherever a service begins or ends, a share for each interval, and no idle knots."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mission_core.mission.track import Track
from mission_core.models.limits import uses
from mission_core.models.quantities import Array
from mission_core.models.wind import varies
from mission_core.tour.air_time import Service
from mission_core.tour.instance import Stop, TourInstance
from mission_core.tour.knots import Knots
from mission_core.tour.turns import as_complex, as_pairs

_SAG = 0.004  # of the least airspeed, between two knots


def with_edges(knots: Knots, services: list[Service]) -> list[Array]:
    """Add the knots, and say how far along the Dubins path each service's windows open and close."""
    edges_m = [np.interp(np.ravel(service.windows), knots.t_s, knots.along_m) for service in services]
    knots.lay(np.unique(np.concatenate([knots.along_m, *edges_m])))
    return edges_m


def heard(knots: Knots, stops: Sequence[Stop]) -> Any:
    """Which intervals lie wholly in each stop's ring, shaped (intervals, stops)."""
    t_s, at = knots.dense(4)
    inside = np.zeros((len(knots.t_s) - 1, len(stops)), bool)
    for place, stop in enumerate(stops):
        distance = abs(at - complex(*stop.centre_m) - complex(*stop.drift_mps) * t_s)
        within = (distance <= stop.reach_m) & (distance >= stop.null_m) & (stop.talk_s > 0)
        inside[:, place] = within[:-1].reshape(-1, 4).all(1) & within[4::4]
    return inside


def shares(knots: Knots, stops: Sequence[Stop], needs_s: list[float], edges_m: list[Array]) -> Array:
    """Of the intervals that lie wholly in a stop's ring: those of its windows, then parts of their neighbours."""
    spans_s, middle_m = np.diff(knots.t_s), (knots.along_m[1:] + knots.along_m[:-1]) / 2
    share, spare = np.zeros((len(spans_s), len(stops))), []
    for place, (inside, edge_m) in enumerate(zip(heard(knots, stops).T, edges_m, strict=True)):
        own = np.searchsorted(edge_m, middle_m) % 2 == 1
        share[own & inside, place] = 1
        spare.append(np.flatnonzero(inside & ~own))
    for place, (need_s, edge_m, free) in enumerate(zip(needs_s, edges_m, spare, strict=True)):
        if (short_s := need_s - share[:, place] @ spans_s) > 0 and len(edge_m) and len(free):
            free = free[np.argsort(abs(middle_m[free, None] - edge_m).min(1), kind="stable")]
            over_s = np.maximum(share.T @ spans_s - needs_s, 0)
            for k in free[:8]:
                yielded = np.minimum(share[k], over_s / spans_s[k])
                part = min(short_s / spans_s[k], 1 - share[k].sum() + yielded.sum())
                yielded *= max(part - 1 + share[k].sum(), 0) / max(yielded.sum(), 1e-12)
                share[k] -= yielded
                share[k, place] += part
                short_s, over_s = short_s - part * spans_s[k], over_s - yielded * spans_s[k]
    return np.clip(share, 0, 1)


def as_track(knots: Knots, stops: Sequence[Stop], share: Array) -> Track:
    steady = abs(np.diff(knots.air)) + abs(np.diff(knots.wind)) < 1e-9
    idle = steady[1:] & steady[:-1] & (share[1:] == share[:-1]).all(1)
    kept = np.flatnonzero(np.concatenate([[True], ~idle, [True]]))
    wind_mps = as_pairs(knots.wind) if varies(knots.turns.instance.wind) else None
    track = Track(knots.t_s, as_pairs(knots.at), as_pairs(knots.air), (), share, wind_mps).of_knots(kept)
    return by_buoy(track, [stop.buoy_id for stop in stops])


def by_buoy(track: Track, ids: Sequence[int]) -> Track:
    """With these ids for its columns of shares, and those of one id added together."""
    columns = tuple(dict.fromkeys(ids))
    share = track.share if len(columns) == len(ids) else track.share @ np.equal.outer(ids, columns)
    return replace(track, buoy_ids=columns, share=share)


def keeps_limits(instance: TourInstance, track: Track) -> bool:
    """An aircraft that starts on or beyond an airspeed limit is allowed to come away from it."""
    start_mps = math.hypot(*track.air_mps[0]) if instance.start_air_mps else math.nan
    floors_mps = instance.floor_in(as_complex(track.wind_at(track.t_s, instance.wind_mps)))
    floor_mps = (1 - _SAG) * np.fmin(np.minimum(floors_mps[1:], floors_mps[:-1]), 0.99 * start_mps)
    ceiling_mps = np.fmax(instance.airframe.airspeed_max_mps, start_mps)
    found = uses(instance.airframe, track.air_mps, np.diff(track.t_s), floor_mps=floor_mps, ceiling_mps=ceiling_mps)
    return all(use.excess <= 1e-9 for use in found)
