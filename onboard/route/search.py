"""A buoy that does not answer: ask from where it must be heard, look further out, and only then give it up.

A search's looks are the places from which an answer is likeliest, by the buoy's grid filter. The route takes those that
are about as likely as the best in the order that costs least.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from mission_core.formats.observation import Grant
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job
from mission_core.models.grid_filter import MOVED
from mission_core.models.link import arriving
from mission_core.models.quantities import Array
from mission_core.tour.instance import Stop
from mission_core.tour.turns import as_pairs
from onboard.estimate.estimate import Estimate
from onboard.situation import Situation

_LOOK_FURTHER_S, _GIVE_UP_S = 20.0, 45.0  # of asking from close by; a buoy that restarts is back within the second
_LONGEST_SILENCE_S = 900.0  # of asking from anywhere near, outside a search: something keeps the aircraft away
_ASKED = 0.08  # of a slot; a smaller share may not have paid for a greeting
_CLOSE_M = 60.0  # beyond the smallest ring that a route will make for
_LOCATED_M = 250.0
_LOOK_REACH, _LOOK_DONE, _SWEPT = 0.17, 0.3, 0.45  # of the fleet's range
_PLACES, _MOST_LOOKS = 130, 12  # that are tried, and that a route is given
_POLLS = 5  # that a pass is worth: those close together share one fade
_AS_LIKELY, _SPENT, _BETTER = 0.3, 0.1, 2.0  # of the best look's chance: to be chosen, to be kept, and to replace all
_CHOICE_S, _LATELY_S = 4.0, 12.0
_WORTH_A_LOOK = 0.0007  # of the prior chance that a buoy has moved: what a look must cover


@dataclass
class _Search:
    weight: float | None  # of the hypotheses that it set out to try; None to count them anew
    done: list[complex]
    looks: dict[complex, float] = field(default_factory=dict)  # the chance that each finds the buoy, if any can
    chosen_s: float = -math.inf
    there_s: float = 0.0


def _likeliest_looks(found: Array, weights: Array, least: float) -> dict[int, float]:
    """Rows of `found`, each the best for what the ones before it would miss, down to a part of the first's chance."""
    chosen: dict[int, float] = {}
    while len(chosen) < _MOST_LOOKS and len(found):
        chances = found @ weights
        best = int(chances.argmax())
        if chances[best] < max(least, _AS_LIKELY * max(chosen.values(), default=0.0)) or best in chosen:
            break
        chosen[best] = float(chances[best])
        weights = weights * (1 - found[best])
    return chosen


class BuoySearch:
    def __init__(self, job: Job, airspace: Airspace, estimate: Estimate, best_rate_bps: Array) -> None:
        self._job = job
        self._airspace = airspace
        self._estimate = estimate
        self._best_rate_bps = best_rate_bps
        self._index = {buoy.id: k for k, buoy in enumerate(job.buoys)}
        self.sought = np.zeros(len(job.buoys), bool)
        self.changes = 0  # of any buoy's looks
        self._close_s: dict[int, float] = defaultdict(float)
        self._silent_s: dict[int, float] = defaultdict(float)
        self._searches: dict[int, _Search] = {}
        self._met: set[int] = set()

    def looks(self, k: int, worth: float) -> list[Stop]:
        """`worth` is the buoy's, were it found."""
        places, buoy_id = self._estimate.places, self._job.buoys[k].id
        reach_m = max(_LOOK_REACH * places.fleet_range_m, places.smallest_ring_m / 2)
        period_s = float(places.waking.period_s[k])
        looks = islice(self._searches[k].looks.items(), max(_MOST_LOOKS // int(self.sought.sum()), 1))
        return [Stop(buoy_id, (at.real, at.imag), reach_m, period_s, worth=chance * worth / 2) for at, chance in looks]

    def update(self, grants: tuple[Grant, ...], now: Situation) -> list[str]:
        """Take in a slot in which these buoys were asked."""
        backlogs = self._estimate.backlogs
        events: list[str] = []
        self.sought &= backlogs.wanted
        for k, seconds in ((self._index[grant.buoy_id], grant.seconds) for grant in grants):
            if k in backlogs.answered and self._estimate.places.evidence.answers_well(k):
                events += [f"found buoy {backlogs.ids[k]}"] * bool(self.sought[k])
                self._close_s[k] = 0.0
                self._silent_s[k] = 0.0
                self.sought[k] = False
                self._met.add(k)
            elif backlogs.wanted[k] and seconds >= _ASKED * self._job.slot_s:
                events += self._searched(k, now) if self.sought[k] else self._unanswered(k, now)
        return events

    def _unanswered(self, k: int, now: Situation) -> list[str]:
        estimate = self._estimate
        places = estimate.places
        slot_s = self._job.slot_s
        period_s = float(places.waking.period_s[k])  # every patience is longer by this
        off_m = math.dist(now.vehicle.position_m, estimate.reach.centres_m[k].tolist())
        if k in estimate.backlogs.answered and not estimate.backlogs.doubtful[k] and places.spreads_m[k] < _LOCATED_M:
            self._close_s[k] = self._silent_s[k] = 0.0  # a poor link, but bytes are coming
        closest_m = self._job.link.closest_m(places.smallest_ring_m, float(self._best_rate_bps[k]))
        self._close_s[k] += slot_s * (off_m < closest_m + _CLOSE_M)
        self._silent_s[k] += slot_s * (off_m < self._job.link.range_m)
        located = places.by_gps(k) or (k in self._met and places.spreads_m[k] < _LOCATED_M)
        if places.waking.off[k]:
            waited = self._silent_s[k] > _GIVE_UP_S
            return estimate.backlogs.give_up(k, "it does not listen at this time of day") if waited else []
        is_elsewhere = places.has_moved(k) and self._silent_s[k] > _CHOICE_S + period_s
        if (is_elsewhere or self._close_s[k] > _LOOK_FURTHER_S + period_s) and not located and self._begin(k, now):
            return [f"searching for buoy {self._job.buoys[k].id}"]
        lost = self._close_s[k] > _GIVE_UP_S + period_s or self._silent_s[k] > _LONGEST_SILENCE_S + 2 * period_s
        return estimate.backlogs.give_up(k, "it does not answer") if lost else []

    def _begin(self, k: int, now: Situation) -> bool:
        before = self._searches.get(k)
        if not self._estimate.places.search_m(k) or (before and now.vehicle.time_s < before.chosen_s + _CHOICE_S):
            return False
        self._searches[k] = _Search(None if self._estimate.backlogs.heard[k] else MOVED, before.done if before else [])
        self.sought[k] = self._choose(k, now)
        return bool(self.sought[k])

    def _searched(self, k: int, now: Situation) -> list[str]:
        search, places = self._searches[k], self._estimate.places
        here = complex(*now.vehicle.position_m)
        within_m = max(_LOOK_DONE * places.fleet_range_m, places.smallest_ring_m)
        reached = [at for at in search.looks if abs(at - here) < within_m]
        search.there_s += self._job.slot_s * bool(reached)
        if search.there_s > places.waking.period_s[k]:
            search.done += reached
            search.looks = {at: chance for at, chance in search.looks.items() if at not in reached}
            search.there_s = 0.0
        if search.looks and now.vehicle.time_s < search.chosen_s + _CHOICE_S:
            return []
        self.sought[k] = self._choose(k, now)
        return [] if self.sought[k] else self._estimate.backlogs.give_up(k, "it was not found")

    def _places(self, positions: np.ndarray, done: list[complex]) -> np.ndarray:
        """From which to look: the likeliest positions, moved inside the fence, and not near a look that was made."""
        airspace, range_m = self._airspace, self._estimate.places.fleet_range_m
        places = np.array(list(dict.fromkeys(positions.tolist()))[:_PLACES], complex)
        if airspace.fence and len(places):
            outside = np.flatnonzero(airspace.clearance_m(as_pairs(places)) < airspace.fence.margin_m)
            inside_m = (airspace.room_for(each, _LOOK_REACH * range_m) for each in as_pairs(places[outside]))
            places[outside] = [complex(*each) if each else math.nan for each in inside_m]
        return places[(abs(places[:, None] - done) > _SWEPT * range_m).all(1) & np.isfinite(places)]

    def _choose(self, k: int, now: Situation) -> bool:
        """Drop the looks that are no longer worth making, or all for far likelier ones. False if none is left."""
        search, backlogs = self._searches[k], self._estimate.backlogs
        search.chosen_s = now.vehicle.time_s
        positions, ranges_m, weights = self._estimate.places.hypotheses(k, self._estimate.reach.time_s)
        total = max(float(weights.sum()), 1e-300)
        if search.weight is None or (backlogs.heard[k] and backlogs.silent_s[k] < _LATELY_S):
            search.weight = total  # it is somewhere for sure, however unlikely its answers were
        least, weights = _WORTH_A_LOOK * search.weight / total, weights / total

        def found_from(places: np.ndarray) -> Array:
            offsets = places[:, None] - positions
            answered = arriving(offsets.real**2 + offsets.imag**2 + self._job.height_m**2, ranges_m) ** 2
            return np.asarray(answered / (answered + (1 - answered) / _POLLS))

        own = found_from(np.array(list(search.looks), complex)) @ weights
        best = float(own.max(initial=0.0))
        kept = {at: float(each) for at, each in zip(search.looks, own, strict=True) if each > max(least, _SPENT * best)}
        places = self._places(positions, search.done)
        fresh = _likeliest_looks(found_from(places), weights, least)
        if not kept or max(fresh.values(), default=0.0) > _BETTER * best:
            kept = {complex(places[row]): chance for row, chance in fresh.items()}
        self.changes += kept.keys() != search.looks.keys()
        search.looks = kept
        return bool(kept)
