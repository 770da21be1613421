"""Each buoy's place, drift and range, from its own position reports and from where it is and is not heard."""

import math
from dataclasses import dataclass, field

import numpy as np

from mission_core.formats.observation import Contact, Fix
from mission_core.mission.mission import Job
from mission_core.models.grid_filter import CLEAR_AIR, GridFilter, Measurement, PacketCounts, Throughput
from mission_core.models.link import FULL_RATE
from mission_core.models.quantities import Array, Point
from onboard.estimate.backlogs import Backlogs
from onboard.estimate.motion import Motion
from onboard.estimate.reach import Reach
from onboard.estimate.waking import Waking

_RANGES = 28
_CAUTION = 0.4  # the chance that a buoy carries less far than the route counts on
_HOPE = 0.6  # the same before it is heard, when a route that falls short is soon mended
_OVERDUE = 0.75  # of the fleet's range: the route then makes for the buoy itself, and not for one ring after another
_DEAD = 0.03  # the chance that it would not answer from any distance
_SPREAD_COUNTS = 0.7  # of a place's uncertainty comes off its range
_RING_TURNS = 1.8  # radii of the tightest turn, between the null and the smallest ring that is made for
_WELL_INSIDE = 0.65  # of the range, where distance costs one packet in a hundred: the other losses are the sea's
_SEA_MEMORY_FRAMES, _ROUGHEST = 300, 0.6  # of the packets still arrive; fewer are taken for distance
_ANSWERS_WELL = 0.3  # of recent polls
_WEIGHED_PER_SLOT = 2  # the others' evidence waits a slot, so that the step's time does not grow with their number
_MOST_AT_ONCE = 4
_DRIFT_STD_MPS = 0.7
_PLAUSIBLE_DRIFT_MPS = 1.2  # a standard deviation that takes in a tidal race
_AGEING_MPS = 0.3  # how fast a fix loses its worth
_OLDEST_FIX_S = 900.0
_FURTHEST_HEARD = 4.0  # times the scenario's range: a position beyond that, from a buoy just heard, is wrong
_SHANNON_FURTHEST_M = 20e3
_SHANNON_GRID_M = 1500.0
_SAMPLE_S = 1.5  # of air time, over which a Shannon link's rate is taken
_NOTHING_YET = Contact()


@dataclass
class _Buoy:
    contact: Contact = _NOTHING_YET
    heard: bool = False
    grid: GridFilter | None = None
    gps: Motion | None = None
    fix_age_s: float = 0.0  # when it came
    by_gps: bool = False
    doubted_fix: bool = False
    answering: float = 0.0  # the part of recent polls
    # Parts of the packet counts not yet weighed. They start so that the very first answer counts at once.
    pending: list[float] = field(default_factory=lambda: [0.999, 0.0, 0.0, 0.0])
    # On a Shannon link: what has been carried since the last sample, and the aircraft's mean place meanwhile.
    sample_bits: float = 0.0
    sample_s: float = 0.0
    sample_from: complex = 0j


def _bell(log_offset: Array, width: float) -> Array:
    bell = np.exp(-0.5 * (log_offset / width) ** 2)
    return bell / bell.sum(0)


class Whereabouts:
    def __init__(self, job: Job) -> None:
        self._job, modem = job, job.radio.modem
        self._index = {buoy.id: k for k, buoy in enumerate(job.buoys)}
        self._buoys = [_Buoy() for _ in job.buoys]
        self._expected_m = job.buoys_m
        self._expected_drifts_mps = np.array([buoy.drift_mps for buoy in job.buoys], float)
        self._centres_m, self._drifts_mps = self._expected_m.copy(), self._expected_drifts_mps.copy()  # at launch
        self.spreads_m = np.array([buoy.watch_radius_m for buoy in job.buoys]) / _SPREAD_COUNTS
        self._mode_stds_m = self.spreads_m.copy()  # a route makes for one mode, and leaves room only for its width
        self.null_m = job.link.null_m
        self.stated_range_m = modem.range_m if modem else _SHANNON_FURTHEST_M / _FURTHEST_HEARD
        self.smallest_ring_m = self.null_m + _RING_TURNS * job.airframe.endurance_mps**2 / job.airframe.accel_max_mps2
        # Until a buoy is heard, no more is counted on than the plan counted on.
        self.fleet_range_m = self.stated_range_m * ((1 - modem.range_margin) / FULL_RATE if modem else 1.0)
        self.ranges_m = np.full(len(job.buoys), self.fleet_range_m)
        self._anyone_heard = False
        self._clear_air = 1.0  # the part of the frames that arrive from well inside the range
        self.waking = Waking(job)
        self._waiting: dict[int, None] = {}
        # The fleet shares one sea state, and so one range. A buoy's own is close to that, unless its aerial is bad.
        shortest_m = max(0.12 * self.stated_range_m, min(2 * job.height_m, 0.5 * self.stated_range_m))
        self._grid_m = np.geomspace(shortest_m, 3 * self.stated_range_m, _RANGES)
        logs = np.log(self._grid_m / self.stated_range_m)
        self._fleet_prior = 0.75 * _bell(logs - 0.08, 0.2) + 0.25 * _bell(logs + 0.2, 0.7)
        own = logs[:, None] - logs
        self._own_given_fleet = 0.94 * _bell(own, 0.07) + 0.06 * _bell(own, 0.6)
        self._says_of_fleet = np.zeros((len(job.buoys), _RANGES))  # log likelihoods
        self._touched = np.zeros(len(job.buoys), bool)

    def search_m(self, k: int) -> float:
        buoy, modem = self._job.buoys[k], self._job.radio.modem
        return (
            max(2 * self.stated_range_m if buoy.search_m is None else buoy.search_m, buoy.watch_radius_m)
            if modem
            else 0
        )

    def answers_well(self, k: int) -> bool:
        return self._job.radio.modem is None or self._buoys[k].answering > _ANSWERS_WELL

    def expected_m(self, k: int, flown_s: float) -> Point:
        east, north = (self._expected_m[k] + flown_s * self._expected_drifts_mps[k]).tolist()
        return east, north

    def by_gps(self, k: int) -> bool:
        return self._buoys[k].by_gps

    def reach(self, flown_s: float, height_m: float) -> Reach:
        shortest_m = math.hypot(self.smallest_ring_m, height_m) / FULL_RATE
        ranges_m = np.maximum(self.ranges_m - _SPREAD_COUNTS / FULL_RATE * self._mode_stds_m, shortest_m)
        ranges_m[self.waking.overdue] = shortest_m
        centres_m = self._centres_m + flown_s * self._drifts_mps
        return Reach(self._job.link, height_m, flown_s, centres_m, self._drifts_mps.copy(), ranges_m)

    def update(self, contacts: dict[int, Contact], aircraft_m: Point, time_s: float, flown_s: float) -> list[str]:
        events: list[str] = []
        for buoy_id, now in contacts.items():
            if (k := self._index.get(buoy_id)) is None:
                continue
            buoy = self._buoys[k]
            before, buoy.contact = buoy.contact, now
            buoy.heard |= now.answers > before.answers
            if now.fix is not None and now.fix != before.fix:
                events += self._take_fix(k, now.fix, aircraft_m, time_s - now.fix.time_s, flown_s)
            if self._job.radio.modem:
                self._count(k, before, now)
                self._learn_the_sea(k, before, now, aircraft_m, flown_s)
        for k in list(self._waiting)[:_WEIGHED_PER_SLOT]:
            del self._waiting[k]
            events += self._weigh(k, complex(*aircraft_m), self._take_counts(k), flown_s)
        return events

    def time_link(self, backlogs: Backlogs, aircraft_m: Point, flown_s: float) -> list[str]:
        """A Shannon link is heard from anywhere, so there it is the rate that a buoy's own position must fit."""
        job, events = self._job, []
        for k, slot in backlogs.carried.items():
            buoy = self._buoys[k]
            if job.radio.modem or buoy.gps is None:
                continue
            by_gps = buoy.by_gps
            buoy.sample_bits += slot.bits
            if slot.airtime_s > 0:
                buoy.sample_s += slot.airtime_s
                buoy.sample_from += (complex(*aircraft_m) - buoy.sample_from) * slot.airtime_s / buoy.sample_s
            if slot.emptied:
                events += self._weigh(k, 0j, None, flown_s)
            elif buoy.sample_s >= _SAMPLE_S:
                if buoy.sample_bits:
                    rate = Throughput(job.height_m, job.radio, self.stated_range_m, buoy.sample_bits / buoy.sample_s)
                    events += self._weigh(k, buoy.sample_from, rate, flown_s)
                buoy.sample_bits = buoy.sample_s = 0.0
            if buoy.by_gps != by_gps:
                backlogs.forget_rate(k)
        return events

    def skip(self, contacts: dict[int, Contact]) -> None:
        """Take in the totals of a slot in which the aircraft's own position is unknown, and learn nothing from them."""
        for buoy_id, now in contacts.items():
            if (k := self._index.get(buoy_id)) is not None:
                self._buoys[k].contact = now

    def _count(self, k: int, before: Contact, now: Contact) -> None:
        """Packets close together share one fade, so a slot's polls count as one, and several frames as one."""
        buoy, pending = self._buoys[k], self._buoys[k].pending
        polls, frames = now.polls - before.polls, now.sent_frames - before.sent_frames
        if polls > 0:
            listening = self.waking.listening[k]  # as it was before this slot, in which it may have woken
            answered = min(max((now.answers - before.answers) / polls, 0.0), 1.0)
            buoy.answering += (answered - buoy.answering) / 4
            pending[0] += answered * (frames <= 0)  # any one of a turn's frames is an answer, so that says little
            pending[1] += (1 - answered) * listening
        if frames > 0:
            heard = min(max((now.heard_frames - before.heard_frames) / frames, 0.0), 1.0)
            weight = min(1 + frames / 8, 4)
            pending[2], pending[3] = pending[2] + weight * heard, pending[3] + weight * (1 - heard)
        if max(pending) >= 1:
            self._waiting[k] = None

    def _learn_the_sea(self, k: int, before: Contact, now: Contact, aircraft_m: Point, flown_s: float) -> None:
        """Waves take packets at any distance. Unlearnt, that would pass for the range's edge, wherever it flew."""
        frames = now.sent_frames - before.sent_frames
        level_m = math.dist(aircraft_m, self._centres_m[k] + flown_s * self._drifts_mps[k])
        if frames > 0 and 2 * self.null_m < level_m < _WELL_INSIDE * self.ranges_m[k]:
            heard = min(max((now.heard_frames - before.heard_frames) / frames, 0.0), 1.0)
            self._clear_air += (heard - self._clear_air) * frames / (frames + _SEA_MEMORY_FRAMES)

    def _take_counts(self, k: int) -> PacketCounts:
        buoy = self._buoys[k]
        counts = [min(int(part), _MOST_AT_ONCE) for part in buoy.pending]
        buoy.pending = [min(part - whole, 1.0) for part, whole in zip(buoy.pending, counts, strict=True)]
        answered, unanswered, frames, lost_frames = counts
        clear_air = CLEAR_AIR * max(self._clear_air, _ROUGHEST)
        return PacketCounts(self._job.height_m, self.null_m, answered, unanswered, frames, lost_frames, clear_air)

    def _filter(self, k: int) -> GridFilter:
        buoy = self._buoys[k]
        if buoy.grid is None:
            radius_m = self.search_m(k) if self._job.radio.modem else _SHANNON_GRID_M
            buoy.grid = GridFilter(self._grid_m, self._job.buoys[k].watch_radius_m, radius_m)
        return buoy.grid

    def _take_fix(self, k: int, fix: Fix, aircraft_m: Point, age_s: float, flown_s: float) -> list[str]:
        buoy, on_earth = self._buoys[k], abs(fix.lat) <= 90 and abs(fix.lon) <= 180
        place_m = self._job.origin.to_local(fix.lat, fix.lon) if on_earth else (math.inf, math.inf)
        far_side = on_earth and abs(math.remainder(fix.lon - self._job.origin.lon, 360)) > 90 > 3 * abs(fix.lat)
        if not -5 <= age_s <= _OLDEST_FIX_S:
            return self._doubt(k, "is stale")
        if far_side or math.dist(place_m, aircraft_m) > _FURTHEST_HEARD * self.stated_range_m:
            return self._doubt(k, "is too far off to be heard from")
        buoy.gps = buoy.gps or Motion(place_m, self._job.buoys[k].drift_mps, _DRIFT_STD_MPS)
        buoy.gps.update(place_m, flown_s - age_s)
        buoy.fix_age_s = age_s
        if self._job.radio.modem:
            self._waiting[k] = None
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
        own_prior = self._own_given_fleet @ fleet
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
        self.spreads_m[k] = found.std_m
        self._mode_stds_m[k] = found.mode_std_m
        self._drifts_mps[k] = buoy.gps.velocity_mps if buoy.gps and found.at_fix else self._job.buoys[k].drift_mps
        place = expected + found.position
        self._centres_m[k] = (place.real, place.imag) - flown_s * self._drifts_mps[k]
        return self._doubt(k, "does not fit where it is heard") if buoy.gps and not found.at_fix else []
