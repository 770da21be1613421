"""What a modem brings on the way to its ring and away from it, and visits made shorter by that much."""

import math
from typing import Any

import numpy as np

from mission_core.mission.mission import Buoy, Job
from mission_core.mission.track import Track
from mission_core.models.link import TOUCH_S
from mission_core.models.quantities import Array
from mission_core.tour.dwells import Depths, corrected
from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.program import solve_order
from mission_core.tour.schedule import Schedule, scheduled
from mission_core.tour.turns import as_complex
from planner_offline.checks.hearing import closest_m, horizon_m
from planner_offline.methods.tours.watch import Call

_STEP_S = 1.0  # each counts as its worse end does
_BERTH_M = 35.0  # from the null, which one step could cross unseen
_SPARE = 1.0002  # for the rounding of the mission file
_TRUSTED = 0.85
_ROUNDS, _SETTLED_S, _WORTH_SAVING = 4, 1.0, 0.002
_TOUCHING_W, _IDLE_W = 20.0, 1.0


def _steps_s(times_s: Array, divided: Array) -> Array:
    """These times, with the chosen intervals cut into short ones."""
    counts = np.where(divided, np.maximum(np.diff(times_s) // _STEP_S, 1), 1).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), times_s)


class Shoulders:
    """Some visits are left wholly in their rings: for a radio that sleeps, and a wide watch circle."""

    def __init__(self, job: Job, made: list[tuple[Buoy, Call]]) -> None:
        self._link = link = job.link
        self._wanted: dict[int, Call] = {}  # each with the reach out to which it is counted
        self.depths = {i: Depths(call.stop.reach_m, call.stop.reach_m) for i, (_, call) in enumerate(made)}
        for i, (buoy, call) in enumerate(made if horizon_m(job) > link.ring.reach_m else ()):
            if call.patch_m == buoy.watch_radius_m and not (call.loose_null_m or buoy.wake_every_s or buoy.awake):
                heard_m = min(link.horizon_m, buoy.sight_m or math.inf) - call.patch_m
                self._wanted[i] = call._replace(stop=call.stop._replace(reach_m=heard_m))
                self.depths[i] = Depths(call.stop.reach_m, min(closest_m(job, buoy) - call.patch_m, heard_m))

    def _schedule(self, times_s: Array, points: Any, planned: Array, prices: Any = 1.0) -> tuple[Schedule, Array]:
        """In seconds at the full rate, and what each stop has beyond its need. `planned` has a column for each."""
        spans_s = np.diff(times_s)
        heard, need_s = (planned > 0).astype(float), (1 + 1e-7) * spans_s @ planned
        for i, (stop, patch_m, _) in self._wanted.items():
            level_m = abs(points - complex(*stop.centre_m) - times_s * complex(*stop.drift_mps))
            near = np.flatnonzero(np.maximum(level_m[1:], level_m[:-1]) <= stop.reach_m + 1e-3)
            ends_m = level_m[[near, near + 1]]
            part = self._link.counted_bps(ends_m.max(0) + patch_m - 1e-3) / self._link.counted_bps(0.0)
            is_clear = (ends_m.min(0) > stop.null_m + _BERTH_M * bool(stop.null_m)) | (planned[near, i] > 0)
            heard[:, i] = 0.0
            heard[near, i] = part * is_clear
            need_s[i] = _SPARE * stop.talk_s
        found = scheduled(need_s, planned, heard, spans_s, prices)
        return found, found.got_bits + found.unused_bits - need_s

    def _over_s(self, instance: TourInstance, tour: Tour) -> Array:
        """Along a tour's straight legs."""
        knots_s, knots = [0.0], [complex(*tour.points_m[0])]
        for k, point in enumerate(as_complex(tour.points_m[1:])):
            corners = as_complex(tour.corners_m[k // 2]) if k % 2 == 0 and tour.corners_m else ()
            along_m = (abs(np.diff([knots[-1], *corners, point])) + 1e-6).cumsum()
            knots_s += (knots_s[-1] + max(tour.times_s[k + 1] - knots_s[-1], 1e-6) * along_m / along_m[-1]).tolist()
            knots += [*corners, point]
        times_s = _steps_s(np.array(knots_s), np.ones(len(knots) - 1, bool))
        planned = np.zeros((len(times_s) - 1, len(instance.stops)))
        for i, (enters_s, leaves_s) in zip(tour.order, tour.times_s[1:-1].reshape(-1, 2), strict=True):
            within = slice(*np.searchsorted((times_s[1:] + times_s[:-1]) / 2, [enters_s, leaves_s]))
            planned[within, i] = min(instance.stops[i].talk_s / max(leaves_s - enters_s, TOUCH_S), 1.0)
        # A visit that only touches its disc has no price for its air time, though turning further out may pay.
        may_widen = [
            stop.talk_s < 1 and stop.reach_m < self.depths[i].widest_m for i, stop in enumerate(instance.stops)
        ]
        prices_w = np.maximum(tour.talk_price_w, np.where(may_widen, _TOUCHING_W, _IDLE_W))
        return self._schedule(times_s, np.interp(times_s, knots_s, knots), planned, prices_w)[1]

    def settled(self, in_rings: TourInstance, ring_tour: Tour) -> tuple[TourInstance, Tour]:
        """From visits that lie wholly in their rings, to ones that are as short as this order allows."""
        instance, tour = in_rings, ring_tour
        for _ in range(_ROUNDS if self._wanted else 0):
            over_s = self._over_s(instance, tour) - self._link.spare_s
            cut = {i: _TRUSTED * over_s[i] for i in self._wanted if over_s[i] > _SETTLED_S}
            undone = {
                i: over_s[i] for i in self._wanted if over_s[i] < -_SETTLED_S and instance.stops[i] != in_rings.stops[i]
            }
            better = corrected(instance, tour, self.depths, cut | undone)
            if not (better and (reshaped := solve_order(better, tour.order))):
                break
            saved = 1 - reshaped.energy_j / tour.energy_j
            instance, tour = better, reshaped
            if abs(saved) < _WORTH_SAVING:
                break
        return (instance, tour) if tour.energy_j < (1 - _WORTH_SAVING) * ring_tour.energy_j else (in_rings, ring_tour)

    def served(self, instance: TourInstance, track: Track) -> tuple[Track, Array]:
        """The track with its idle time given out, and the air time that each stop still lacks."""
        count = len(self.depths)
        stops = ((instance.stops[i], call.stop, self.depths[i]) for i, call in self._wanted.items())
        if all(stop.talk_s >= wanted.talk_s and stop.reach_m <= depths.ring_m for stop, wanted, depths in stops):
            return track, np.zeros(count)
        is_straight = np.linalg.norm(np.diff(track.air_mps, axis=0), axis=1) < 1e-9
        times_s = _steps_s(track.t_s, is_straight)
        source = np.searchsorted(track.t_s, (times_s[1:] + times_s[:-1]) / 2) - 1
        planned = np.zeros((len(source), count))
        planned[:, track.buoy_ids] = track.share[source]
        found, over_s = self._schedule(times_s, as_complex(track.at(times_s)[0]), planned)
        differs = (np.diff(source) > 0) | np.diff(found.share, axis=0).any(1)
        kept = np.flatnonzero(np.concatenate([[True], differs, [True]]))
        divided = track.with_knots(times_s, tuple(range(count)), found.share)
        return divided.of_knots(kept), np.maximum(-over_s - 1e-6, 0.0)
