"""Each buoy's place, drift and range, from its own position reports and from where it is and is not heard."""

import math
from dataclasses import dataclass

import numpy as np

from mission_core.formats.observation import Contact, Fix
from mission_core.mission.mission import Job
from mission_core.models.grid_filter import GridFilter, Hypotheses, Measurement
from mission_core.models.link import FULL_RATE
from mission_core.models.quantities import Array, Point
from onboard.estimate.backlogs import Backlogs
from onboard.estimate.evidence import evidence_for
from onboard.estimate.motion import Motion
from onboard.estimate.reach import Reach
from onboard.estimate.waking import Waking

_RANGES = 28
_CAUTION = 0.4  # the chance that a buoy carries less far than the route counts on
_HOPE = 0.65  # the same before it is heard, when a route that falls short is soon mended
_OVERDUE = 0.75  # of the fleet's range: the route then makes for the buoy itself, and not for one ring after another
_DEAD = 0.03  # the chance that it would not answer from any distance
_SPREAD_COUNTS = 0.7  # of a place's uncertainty comes off its range
_RING_TURNS = 1.8  # radii of the tightest turn, between the null and the smallest ring that is made for
_DRIFT_STD_MPS = 0.7
_PLAUSIBLE_DRIFT_MPS = 1.2  # a standard deviation that takes in a tidal race
_AGEING_MPS = 0.3  # how fast a fix loses its worth
_OLDEST_FIX_S = 900.0
_FURTHEST_HEARD = 4.0  # times the scenario's range: a position beyond that, from a buoy just heard, is wrong
_UNPLACED = 0.5  # of the range, as a standard deviation: the mean of so wide a posterior is not worth flying to
_WIDEST_SEARCH = 16.0  # ranges; to sweep so much takes hundreds of kilometres
_NOTHING_YET = Contact()


@dataclass
class _Buoy:
    contact: Contact = _NOTHING_YET
    heard: bool = False
    grid: GridFilter | None = None
    range_prior: Array | None = None  # from what the rest of the fleet has shown
    gps: Motion | None = None
    fix_age_s: float = 0.0  # when it came
    by_gps: bool = False
    has_moved: bool = False
    doubted_fix: bool = False


def _bell(log_offset: Array, width: float) -> Array:
    bell = np.exp(-0.5 * (log_offset / width) ** 2)
    return bell / bell.sum(0)


class Whereabouts:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._index = {buoy.id: k for k, buoy in enumerate(job.buoys)}
        self._buoys = [_Buoy() for _ in job.buoys]
        self._expected_m = job.buoys_m
        self._expected_drifts_mps = np.array([buoy.drift_mps for buoy in job.buoys], float)
        self._centres_m, self._drifts_mps = self._expected_m.copy(), self._expected_drifts_mps.copy()  # at launch
        self.spreads_m = np.array([buoy.watch_radius_m for buoy in job.buoys]) / _SPREAD_COUNTS
        self._mode_stds_m = self.spreads_m.copy()  # a route makes for one mode, and leaves room only for its width
        turn_m = job.airframe.endurance_mps**2 / job.airframe.accel_max_mps2
        self.smallest_ring_m = job.link.ring.null_m + _RING_TURNS * turn_m
        self.fleet_range_m = job.link.counted_range_m  # until a buoy is heard
        self.ranges_m = np.full(len(job.buoys), self.fleet_range_m)
        self._anyone_heard = False
        self.evidence = evidence_for(job)
        self.waking = Waking(job)
        # The fleet shares one sea state, and so one range. A buoy's own is close to that, unless its aerial is bad.
        shortest_m = max(0.12 * job.link.range_m, min(2 * job.height_m, 0.5 * job.link.range_m))
        self._grid_m = np.geomspace(shortest_m, 3 * job.link.range_m, _RANGES)
        logs = np.log(self._grid_m / job.link.range_m)
        self._fleet_prior = 0.75 * _bell(logs - 0.08, 0.2) + 0.25 * _bell(logs + 0.2, 0.7)
        own = logs[:, None] - logs
        self._own_given_fleet = 0.94 * _bell(own, 0.07) + 0.06 * _bell(own, 0.6)
        self._says_of_fleet = np.zeros((len(job.buoys), _RANGES))  # log likelihoods
        self._touched = np.zeros(len(job.buoys), bool)

    def search_m(self, k: int) -> float:
        buoy, usual_m = self._job.buoys[k], self._job.link.search_m
        return usual_m and max(usual_m if buoy.search_m is None else buoy.search_m, buoy.watch_radius_m)

    def expected_m(self, k: int, flown_s: float) -> Point:
        east, north = (self._expected_m[k] + flown_s * self._expected_drifts_mps[k]).tolist()
        return east, north

    def hypotheses(self, k: int, flown_s: float) -> Hypotheses:
        """In the mission's frame. Those beyond its `search_m` are left out."""
        prior = self._buoys[k].range_prior
        found = self._filter(k).hypotheses(self._own_given_fleet @ self._fleet_prior if prior is None else prior)
        positions, ranges_m, weights = (each[abs(found.positions) <= self.search_m(k)] for each in found)
        return Hypotheses(positions + complex(*self.expected_m(k, flown_s)), ranges_m, weights)

    def has_moved(self, k: int) -> bool:
        """It has answered, but not from its mooring, and the answers do not yet say from where."""
        return self._buoys[k].has_moved and self.spreads_m[k] > _UNPLACED * self.fleet_range_m

    def by_gps(self, k: int) -> bool:
        return self._buoys[k].by_gps

    def reach(self, flown_s: float, height_m: float) -> Reach:
        shortest_m = math.hypot(self.smallest_ring_m, height_m) / FULL_RATE
        ranges_m = np.maximum(self.ranges_m - _SPREAD_COUNTS / FULL_RATE * self._mode_stds_m, shortest_m)
        ranges_m[self.waking.overdue] = shortest_m
        centres_m = self._centres_m + flown_s * self._drifts_mps
        return Reach(self._job.link, height_m, flown_s, centres_m, self._drifts_mps.copy(), ranges_m)

    def update(
        self,
        contacts: dict[int, Contact],
        aircraft_m: Point,
        time_s: float,
        flown_s: float,
        backlogs: Backlogs | None = None,
    ) -> list[str]:
        """Take in a slot, in the middle of which the aircraft was here."""
        events: list[str] = []
        for buoy_id, now in contacts.items():
            if (k := self._index.get(buoy_id)) is None:
                continue
            buoy = self._buoys[k]
            before, buoy.contact = buoy.contact, now
            buoy.heard |= now.answers > before.answers
            if now.fix is not None and now.fix != before.fix:
                events += self._take_fix(k, now.fix, aircraft_m, time_s - now.fix.time_s, flown_s)
            level_m = math.dist(aircraft_m, self._centres_m[k] + flown_s * self._drifts_mps[k])
            level_m = math.inf if buoy.has_moved else level_m  # its distance is then a guess, made from these losses
            self.evidence.take_contact(k, before, now, level_m, self.ranges_m[k], self.waking.listening[k])
        for k, aircraft, measurement in self.evidence.samples(complex(*aircraft_m), backlogs):
            by_gps = self.by_gps(k)
            events += self._weigh(k, aircraft, measurement, flown_s)
            if backlogs and self.by_gps(k) != by_gps:
                self.evidence.relocated(k, backlogs)
        return events

    def skip(self, contacts: dict[int, Contact]) -> None:
        """Take in the totals of a slot in which the aircraft's own position is unknown, and learn nothing from them."""
        for buoy_id, now in contacts.items():
            if (k := self._index.get(buoy_id)) is not None:
                self._buoys[k].contact = now

    def _filter(self, k: int) -> GridFilter:
        buoy = self._buoys[k]
        if buoy.grid is None:
            range_m = self._job.link.range_m
            radius_m = max(min(self.search_m(k), _WIDEST_SEARCH * range_m), self.evidence.least_grid_m)
            buoy.grid = GridFilter(self._grid_m, self._job.buoys[k].watch_radius_m, radius_m, range_m)
        return buoy.grid

    def _take_fix(self, k: int, fix: Fix, aircraft_m: Point, age_s: float, flown_s: float) -> list[str]:
        buoy, on_earth = self._buoys[k], abs(fix.lat) <= 90 and abs(fix.lon) <= 180
        place_m = self._job.origin.to_local(fix.lat, fix.lon) if on_earth else (math.inf, math.inf)
        far_side = on_earth and abs(math.remainder(fix.lon - self._job.origin.lon, 360)) > 90 > 3 * abs(fix.lat)
        if not -5 <= age_s <= _OLDEST_FIX_S:
            return self._doubt(k, "is stale")
        if far_side or math.dist(place_m, aircraft_m) > _FURTHEST_HEARD * self._job.link.range_m:
            return self._doubt(k, "is too far off to be heard from")
        buoy.gps = buoy.gps or Motion(place_m, self._job.buoys[k].drift_mps, _DRIFT_STD_MPS)
        buoy.gps.update(place_m, flown_s - age_s)
        buoy.fix_age_s = age_s
        self.evidence.take_fix(k)
        return []

    def _doubt(self, k: int, why: str) -> list[str]:
        told, self._buoys[k].doubted_fix = self._buoys[k].doubted_fix, True
        return [] if told else [f"buoy {self._job.buoys[k].id}: its position {why}; not used"]

    def _quantile_m(self, weights: Array, part: float) -> float:
        below = (weights.cumsum() - weights / 2) / weights.sum()
        return float(np.interp(part, below, self._grid_m))

    def _weigh(self, k: int, aircraft: complex, measurement: Measurement | None, flown_s: float) -> list[str]:
        buoy, grid = self._buoys[k], self._filter(k)
        expected = complex(*self.expected_m(k, flown_s))
        if buoy.gps:
            std_m = math.hypot(buoy.gps.report_std_m, _AGEING_MPS * buoy.fix_age_s)
            odd_drift = math.dist(buoy.gps.velocity_mps, self._job.buoys[k].drift_mps) / _PLAUSIBLE_DRIFT_MPS
            grid.take_fix(complex(*buoy.gps.at(flown_s)) - expected, std_m, math.exp(-(odd_drift**2) / 2))
        if measurement:
            grid.update(aircraft - expected, measurement)
        by_range = grid.by_range if buoy.heard else (1 - _DEAD) * grid.by_range + _DEAD * grid.scale
        says = by_range @ self._own_given_fleet
        others = self._says_of_fleet.sum(0) - self._says_of_fleet[k]
        fleet = self._fleet_prior * np.exp(others - others.max())
        self._says_of_fleet[k], self._touched[k] = np.log(says / says.max() + 1e-3), True
        buoy.range_prior = own_prior = self._own_given_fleet @ fleet
        fleet = self._own_given_fleet @ (fleet * np.exp(self._says_of_fleet[k]))
        self._anyone_heard |= buoy.heard
        if self._anyone_heard:
            self.fleet_range_m = self._quantile_m(fleet, _CAUTION)
        self.ranges_m[~self._touched] = min(self._quantile_m(fleet, _HOPE), self.fleet_range_m)
        if not buoy.heard:  # so far it only says that, if it is there, one must come closer
            hoped_m = self._quantile_m(own_prior * grid.near_by_range(), _HOPE)
            overdue = hoped_m < _OVERDUE * self.fleet_range_m
            self.ranges_m[k] = self._grid_m[0] if overdue else min(hoped_m, self.fleet_range_m)
            return []

        self.ranges_m[k] = self._quantile_m(own_prior * by_range, _CAUTION)
        found = grid.locate(own_prior)
        buoy.by_gps = found.at_fix
        buoy.has_moved = not (found.at_fix or found.on_mooring)
        self.spreads_m[k] = found.std_m
        self._mode_stds_m[k] = found.mode_std_m
        self._drifts_mps[k] = buoy.gps.velocity_mps if buoy.gps and found.at_fix else self._job.buoys[k].drift_mps
        place = expected + found.position
        self._centres_m[k] = (place.real, place.imag) - flown_s * self._drifts_mps[k]
        return self._doubt(k, "does not fit where it is heard") if buoy.gps and not found.at_fix else []
