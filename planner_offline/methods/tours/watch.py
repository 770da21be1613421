"""How to be heard by a buoy that may be anywhere in its watch circle: in patches, or on circles round its place."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import convolve

from mission_core.mission.track import Track
from mission_core.models.link import Ring
from mission_core.models.quantities import Array
from mission_core.tour.instance import Stop, TourInstance
from mission_core.tour.turns import ROUND, Turns, as_pairs

MOST_CIRCLES = 12
_LEAST_BAND_M = 60.0  # between the outer edge of every possible null and the inner edge of every possible reach
_WIDE_OF_NULL = 1.5  # null radii; a narrower circle could lie mostly within the null
_HALF_BAND_M = 12.0  # by which a circle may be missed
_CELLS_IN_NULL = 6


class Call(NamedTuple):
    """A stop, which serves its buoy wherever that lies within `patch_m` of the stop's centre."""

    stop: Stop
    patch_m: float = 0.0
    loose_null_m: float = 0.0  # the null's radius, if the stop does not keep clear of everywhere that it may be


class _Way(NamedTuple):
    seconds: float
    calls: list[Call]


def _coverings(radius_m: float) -> Iterator[tuple[Any, float]]:
    """Ways to cover a disc with equal smaller ones: their centres and their radius."""
    yield np.zeros(1, complex), radius_m
    for count in (3, 4):
        half = math.pi / count
        yield radius_m * math.cos(half) * np.exp(2j * half * np.arange(count)), radius_m * math.sin(half)
    for rings, covered in ((1, 2.0), (2, math.sqrt(13))):  # honeycombs, and how many cell radii they cover
        steps = range(-rings, rings + 1)
        cells = [a + b * np.exp(1j * math.pi / 3) for a in steps for b in steps if abs(a + b) <= rings]
        yield np.array(cells) * math.sqrt(3) * radius_m / covered, radius_m / covered


def _in_patches(turns: Turns, stop: Stop, watch_m: float) -> Iterator[_Way]:
    """Each patch has the whole of the air time, from where all of it is in reach."""
    for centres, patch_m in _coverings(watch_m):
        reach_m, null_m = stop.reach_m - patch_m, stop.null_m and stop.null_m + patch_m
        loose = bool(null_m) and reach_m < max(null_m + _LEAST_BAND_M, 1.4 * null_m)
        if reach_m < max(0.1 * stop.reach_m, 2 * stop.null_m * loose):
            continue
        stay_s = stop.talk_s + loose * (stop.talk_s * 2 * stop.null_m / reach_m + 3 * stop.null_m / turns.dwell_mps)
        if stay_s * turns.dwell_mps > reach_m and reach_m < 1.5 * turns.tightest_m:
            stay_s *= 1.5 * turns.tightest_m / reach_m
        between_m = max(1.7 * patch_m - 0.3 * reach_m, 0) * (len(centres) - 1)
        patch = stop._replace(
            reach_m=reach_m, null_m=min(_WIDE_OF_NULL * stop.null_m, 0.55 * reach_m) if loose else null_m
        )
        places = (np.add(stop.centre_m, as_pairs(centre)).tolist() for centre in centres)
        calls = [Call(patch._replace(centre_m=(east, north)), patch_m, stop.null_m * loose) for east, north in places]
        yield _Way(len(calls) * stay_s + (between_m - 2 * reach_m) / turns.dwell_mps, calls)


def _heard_part(ring: Ring, circle_m: Array, out_m: Array) -> Array:
    """Of a circle, by a buoy this far from its centre."""
    within = (
        np.arccos(np.clip((out_m**2 + circle_m**2 - edge_m**2) / (2 * out_m * circle_m), -1, 1)) for edge_m in ring
    )
    return np.diff(list(within), axis=0)[0] / math.pi


def _on_circles(instance: TourInstance, turns: Turns, stop: Stop, watch_m: float) -> Iterator[_Way]:
    """Whole laps of evenly spaced circles, of which each place hears a part: at worst, the part flown fastest."""
    quickest_s = np.append(0.0, np.sort(1 / turns.ground_mps(ROUND, turns.dwell_mps)).cumsum()) * math.tau / len(ROUND)
    least_m = max(
        turns.radius_m(turns.dwell_mps, 0.8 * turns.hardest_mps2), _WIDE_OF_NULL * stop.null_m, 10 * _HALF_BAND_M
    )
    out_m = np.linspace(1, watch_m, 200)[:, None, None]
    for count in range(1, MOST_CIRCLES + 1):
        for widest_m in np.linspace(max(watch_m - stop.reach_m, 0), watch_m + stop.reach_m / 3, 16)[1:]:
            radii_m = np.maximum(widest_m * np.arange(0.5, count) / (count - 0.5), least_m)
            laps_s = radii_m * quickest_s[-1]
            half_m = _HALF_BAND_M + 0.7 * math.hypot(*stop.drift_mps) * laps_s
            circles_m = np.maximum(radii_m + np.outer([-1, 0, 1], half_m), 1)
            parts = _heard_part(Ring(stop.null_m, stop.reach_m), circles_m, out_m).min(1)
            heard_s = (np.interp(parts, np.linspace(0, 1, len(quickest_s)), quickest_s) @ radii_m).min()
            rooms_m = (
                instance.airspace.clearance_m(np.add(stop.centre_m, as_pairs(np.outer(radii_m, ROUND))))
                if heard_s > 1
                else 0
            )
            if np.min(rooms_m) > instance.airspace.fence.margin_m + _HALF_BAND_M + 0.14 * radii_m[-1]:
                # Time in the band on the way to a circle and from it does not go round the buoy.
                joining_s = (2 * np.sqrt(2 * radii_m * half_m) + 8 * half_m) * turns.lap_s_per_m(turns.dwell_mps)
                talks_s = math.ceil(1.03 * stop.talk_s / heard_s) * laps_s * 1.01 + joining_s
                bands = zip((radii_m + half_m).tolist(), talks_s.tolist(), (radii_m - half_m).tolist(), strict=True)
                calls = [Call(stop._replace(reach_m=reach, talk_s=talk, null_m=null)) for reach, talk, null in bands]
                yield _Way(talks_s.sum() + 0.3 * laps_s.sum() - 2 * widest_m / turns.dwell_mps, calls)


def covering(instance: TourInstance, stop: Stop, watch_m: float) -> list[Call] | None:
    """The calls that should take least time, for a buoy that this stop would serve if it kept its place."""
    if not watch_m:
        return [Call(stop)]
    turns = Turns(instance)
    ways = list(_in_patches(turns, stop, watch_m))
    if (
        not ways
        or ways[0].calls[0].loose_null_m
        or len(ways[0].calls) > 1
        or ways[0].calls[0].stop.reach_m < 2 * turns.tightest_m
    ):
        ways += _on_circles(instance, turns, stop, watch_m)
    return min(ways, key=lambda way: way.seconds).calls if ways else None


def shortfall_s(call: Call, track: Track) -> float:
    """The air time that a buoy would lack if it lay where its null hides most of the track that serves it."""
    if not call.loose_null_m or call.stop.buoy_id not in track.buoy_ids:
        return 0.0
    share, cell_m = track.share[:, track.buoy_ids.index(call.stop.buoy_id)], call.loose_null_m / _CELLS_IN_NULL
    served, spans_s = np.flatnonzero(share), np.diff(track.t_s)
    counts = np.ceil(2 * np.linalg.norm(np.diff(track.position_m, axis=0), axis=1)[served] / cell_m).astype(int) + 1
    k = served.repeat(counts)
    part = (np.arange(len(k)) - (counts.cumsum() - counts).repeat(counts) + 0.5) / counts.repeat(counts)
    times_s, given_s = track.t_s[k] + part * spans_s[k], (share * spans_s)[k] / counts.repeat(counts)
    offsets_m = track.at(times_s)[0] - call.stop.centre_m - np.outer(times_s, call.stop.drift_mps)

    def within(cells: int, radius_m: float) -> Array:
        steps = np.arange(-cells, cells + 1) * cell_m
        return (np.hypot(*np.meshgrid(steps, steps)) <= radius_m).astype(float)

    cells = math.ceil((min(call.patch_m, call.stop.reach_m) + call.loose_null_m) / cell_m) + 3
    edges_m = (np.arange(-cells, cells + 2) - 0.5) * cell_m
    spent_s = np.histogram2d(offsets_m[:, 0], offsets_m[:, 1], bins=(edges_m, edges_m), weights=given_s)[0]
    hidden_s = convolve(spent_s, within(_CELLS_IN_NULL + 2, call.loose_null_m + 1.5 * cell_m), mode="constant")
    return float(call.stop.talk_s - given_s.sum() + (hidden_s * within(cells, call.patch_m + cell_m)).max())
