"""A buoy that does not answer: ask from where it must be heard, look further out, and only then give it up."""

import math
from collections import defaultdict, deque

import numpy as np

from mission_core.formats.observation import Grant
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job
from mission_core.models.quantities import Array, Point
from mission_core.tour.instance import Stop
from onboard.estimate.estimate import Estimate

_LOOK_FURTHER_S, _GIVE_UP_S = 20.0, 45.0  # of asking from close by; a buoy that restarts is back within the second
_LONGEST_SILENCE_S = 900.0  # of asking from anywhere near, outside a search: something keeps the aircraft away
_ASKED = 0.08  # of a slot; a smaller share may not have paid for a greeting
_CLOSE_M = 60.0  # beyond the smallest ring that a route will make for
_LOCATED_M = 250.0
_HEARD_WITHIN = 0.85  # of the fleet's range, a few polls are sure of an answer
_LOOK_REACH, _LOOK_DONE, _LOOKS_APART, _RINGS_APART, _RIM = 0.2, 0.35, 1.2, 1.7, 0.75  # of that distance
_LOOKS_AT_ONCE, _MOST_LOOKS = 20, 400
_TRAIL_STEP_M, _TRAIL_POINTS = 80.0, 200


def _rings(centre_m: Point, heard_m: float, search_m: float) -> list[Point]:
    """Points from which the whole disc is heard, the innermost first. Its middle has been asked already."""
    count, points = math.ceil((search_m - heard_m) / (_RINGS_APART * heard_m)), []
    for ring in range(1, count + 1):
        outer_m = heard_m + (search_m - heard_m) * ring / count
        looks, radius_m = math.ceil(math.tau * outer_m / (_LOOKS_APART * heard_m)), outer_m - _RIM * heard_m
        angles = (math.tau * look / looks for look in range(looks))
        points += [(centre_m[0] + radius_m * math.cos(a), centre_m[1] + radius_m * math.sin(a)) for a in angles]
        if len(points) > _MOST_LOOKS:
            break
    return points


class BuoySearch:
    def __init__(self, job: Job, airspace: Airspace, estimate: Estimate, best_rate_bps: Array) -> None:
        self._job = job
        self._airspace = airspace
        self._estimate = estimate
        self._best_rate_bps = best_rate_bps
        self._index = {buoy.id: k for k, buoy in enumerate(job.buoys)}
        self.sought = np.zeros(len(job.buoys), bool)
        self._close_s: dict[int, float] = defaultdict(float)
        self._silent_s: dict[int, float] = defaultdict(float)
        self._looked_s: dict[int, float] = defaultdict(float)
        self._trails: dict[int, deque[Point]] = defaultdict(lambda: deque(maxlen=_TRAIL_POINTS))
        self._looks: dict[int, list[Point]] = {}
        self._heard_m: dict[int, float] = {}
        self._met: set[int] = set()

    def looks(self, k: int) -> tuple[Stop, ...]:
        buoy_id, reach_m = self._job.buoys[k].id, _LOOK_REACH * self._heard_m[k]
        period_s = float(self._estimate.places.waking.period_s[k])
        return tuple(Stop(buoy_id, point_m, reach_m, period_s) for point_m in self._looks[k][:_LOOKS_AT_ONCE])

    def update(self, grants: tuple[Grant, ...], position_m: Point) -> list[str]:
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
                events += self._unanswered(k, position_m)
        return events

    def _unanswered(self, k: int, position_m: Point) -> list[str]:
        estimate = self._estimate
        trail = self._trails[k]
        slot_s = self._job.slot_s
        waking = estimate.places.waking
        period_s = float(waking.period_s[k])  # every patience is longer by this
        if self.sought[k]:
            others = [m for m in self._looks[k] if math.dist(m, position_m) > _LOOK_DONE * self._heard_m[k]]
            self._looked_s[k] += slot_s * (others != self._looks[k])
            if self._looked_s[k] > period_s:
                self._looks[k] = others
                self._looked_s[k] = 0.0
            return [] if self._looks[k] else estimate.backlogs.give_up(k, "it was not found")
        if not trail or math.dist(trail[-1], position_m) > _TRAIL_STEP_M:
            trail.append(position_m)
        places, off_m = estimate.places, math.dist(position_m, estimate.reach.centres_m[k].tolist())
        if k in estimate.backlogs.answered and not estimate.backlogs.doubtful[k] and places.spreads_m[k] < _LOCATED_M:
            self._close_s[k] = self._silent_s[k] = 0.0  # a poor link, but bytes are coming
        closest_m = self._job.link.closest_m(places.smallest_ring_m, float(self._best_rate_bps[k]))
        self._close_s[k] += slot_s * (off_m < closest_m + _CLOSE_M)
        self._silent_s[k] += slot_s * (off_m < self._job.link.range_m)
        located = places.by_gps(k) or (k in self._met and places.spreads_m[k] < _LOCATED_M)
        if waking.off[k]:
            waited = self._silent_s[k] > _GIVE_UP_S
            return estimate.backlogs.give_up(k, "it does not listen at this time of day") if waited else []
        if self._close_s[k] > _LOOK_FURTHER_S + period_s and not located and self._plan_looks(k):
            self.sought[k] = True
            return [f"searching for buoy {self._job.buoys[k].id}"]
        lost = self._close_s[k] > _GIVE_UP_S + period_s or self._silent_s[k] > _LONGEST_SILENCE_S + 2 * period_s
        return estimate.backlogs.give_up(k, "it does not answer") if lost else []

    def _plan_looks(self, k: int) -> bool:
        places = self._estimate.places
        if k not in self._looks:
            level_m = math.sqrt(max(places.fleet_range_m**2 - self._job.height_m**2, 0.0))
            self._heard_m[k] = heard_m = max(_HEARD_WITHIN * level_m, places.smallest_ring_m)
            self._looks[k] = []
            for point_m in _rings(places.expected_m(k, self._estimate.reach.time_s), heard_m, places.search_m(k)):
                inside_m = self._airspace.room_for(point_m, _LOOK_REACH * heard_m)
                asked = inside_m and any(math.dist(inside_m, at) < _LOOK_DONE * heard_m for at in self._trails[k])
                if inside_m and not asked and math.dist(inside_m, point_m) < heard_m:
                    self._looks[k].append(inside_m)
        return bool(self._looks[k])
