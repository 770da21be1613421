"""First guesses: single laps, and whole flights with loops and laps where the data needs them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from mission_core.mission.waypoints import DO_JUMP, MAX_JUMPS
from mission_core.models.quantities import Array
from planner_offline.methods.draft import (
    Draft,
    DraftSegment,
    free_laps,
    lengths_m,
    remeshed,
    rough_schedule,
    seeded,
    timed,
)
from planner_offline.methods.nlp.model import ROUGH
from planner_offline.methods.nlp.refine import refine
from planner_offline.methods.problem import Problem
from planner_offline.methods.shapes import (
    TurnCircle,
    angle_of,
    arc,
    begun_on_course,
    eight,
    heading,
    joined,
    neighbours_m,
    turn_rad,
    wraps_around,
)
from planner_offline.methods.visit_order import Tours, leg_airspeed_mps

_EIGHT_TURNS = 1.9  # the half-length of an eight, in turn radii
_EIGHT_ODDS = {None: (0.5, 0.3, 0.2), "circle": (1, 0, 0), "eight": (0, 0, 1)}  # no loops, most or all
_MOST_LOOPS_IN_A_ROW = 4.5  # more become a lap with a count
_NEAR_TURNS = 6
_MOST_LOOPS_IN_A_LAP = 12
_MOST_LOOPS_WRITTEN_OUT = 20  # in a whole flight, beyond one for every third buoy


@dataclass(frozen=True, eq=False)
class Stop:
    """A place that a flight passes, with the loops to fly there, or a closed lap and the time to spend on it."""

    place_m: Array
    loops: int = 0
    lap_m: Array | None = None
    lap_s: float = 0.0


def _sense(rng: np.random.Generator) -> float:
    return float(rng.choice((-1.0, 1.0)))


def _rounded(amounts: Array, rng: np.random.Generator) -> Array:
    """Whole numbers that are the amounts on average, and whose running sum follows theirs."""
    return np.diff(np.floor(np.r_[0, amounts.cumsum()] + rng.random())).astype(int)


def _groups(places_m: Array, within_m: float) -> list[list[int]]:
    """Complete-linkage clusters: no two places of a group are further apart than `within_m`."""
    groups, apart = [[i] for i in range(len(places_m))], np.linalg.norm(places_m[:, None] - places_m, axis=2)
    np.fill_diagonal(apart, np.inf)
    while len(apart) and apart.min() <= within_m:
        i, j = np.unravel_index(apart.argmin(), apart.shape)
        groups[i], groups[j] = groups[i] + groups[j], []
        apart[i] = apart[:, i] = np.maximum(apart[i], apart[j])
        apart[j] = apart[:, j] = np.inf
    return [group for group in groups if group]


class Seeds:
    def __init__(self, problem: Problem, pattern: str | None = None) -> None:
        self.problem = problem
        self.pattern = pattern
        self.talk_s = problem.need_bits / problem.circling_bps
        self.radius_m = problem.turn_m * (0.85 + 0.4 * problem.job.wind.speed_mps / problem.cruise_mps)
        self.downwind_rad = -math.radians(problem.job.wind.from_deg) - math.pi / 2
        roomy = (problem.nearest_with_room(problem.buoys_m, part * self.radius_m) for part in (1, 0.7, 0.4))
        self.roomy_m = next((places for places in roomy if places is not None), problem.anchors_m)
        self.tours = Tours(problem, problem.anchors_m)
        self.best_order = self.tours.best()

    def circle(self, members: list[int], sense: float, size: float = 1.0) -> Array:
        centre, spread = self._extent(members)
        return arc(centre, sense * size * max(spread, self.radius_m), self.downwind_rad, 2 * math.pi)

    def eight(self, members: list[int], off_wind_rad: float, sense: float, size: float = 1.0) -> Array:
        """At a right angle off the wind and with a positive sense, it turns into the wind at both ends."""
        centre, spread = self._extent(members)
        half_length = size * max(1.2 * spread, _EIGHT_TURNS * self.problem.turn_m)
        return centre + eight(half_length, self.downwind_rad + off_wind_rad, -sense)

    def _extent(self, members: list[int]) -> tuple[Array, float]:
        places, weights = self.roomy_m[members], self.talk_s[members]
        centre = np.average(places, axis=0, weights=weights)
        return centre, math.sqrt(np.average(((places - centre) ** 2).sum(1), weights=weights))

    def is_compact(self, members: list[int]) -> bool:
        return self._extent(members)[1] < 0.6 * self.problem.turn_m

    def plain_laps(self, members: list[int]) -> list[Array]:
        """The shapes that win over a single buoy, in one wind or another."""
        return [self.circle(members, 1), *(self.eight(members, math.pi / 2, sense) for sense in (1, -1))]

    def random_plain_lap(self, members: list[int], rng: np.random.Generator) -> Array:
        size, pattern = rng.uniform(0.8, 1.25), self.pattern
        if pattern == "circle" or (pattern is None and rng.random() < 0.3):
            return self.circle(members, _sense(rng), size)
        return self.eight(members, rng.uniform(0, math.pi), _sense(rng), size)

    def touring_lap(
        self, members: list[int], rng: np.random.Generator, most_loops: float, fewest_laps: bool = False
    ) -> Array:
        """Through every member, with further visits and loops for those that hold more than their part of the data."""
        problem, places = self.problem, self.problem.anchors_m[members]
        tours = (
            self.tours
            if len(members) == len(problem.ids) and not problem.job.route
            else Tours(problem, places, closed=True)
        )
        order = [
            members[i]
            for i in tours.varied(rng, rng.choice((0.05, 0.4, 1.0)) if len(members) < 9 and most_loops else 0.1)
        ]
        order = order[:: int(_sense(rng))]
        tour_s = lengths_m(problem.anchors_m[[*order, order[0]]]).sum() / problem.cruise_mps + problem.loop_s / 2
        talk_s = self.talk_s[members].sum()
        period_s = min(tour_s + rng.uniform(-0.5, 1) * most_loops * problem.loop_s, talk_s)
        if fewest_laps:
            period_s = rng.uniform(0.8, 1) * talk_s / math.ceil(talk_s / (tour_s + most_loops * problem.loop_s))
        wanted_s = np.maximum(self.talk_s[order] / self.talk_s[order].sum() * period_s - tour_s / len(order), 1e-9)
        loops = _rounded(wanted_s / wanted_s.sum() * max(period_s - tour_s, 0) / problem.loop_s, rng)
        visits = list(zip(order, loops.tolist(), strict=True))
        for i in np.flatnonzero(loops)[::-1]:
            if len(order) > 2 and rng.random() < 0.5:
                visits[i] = (order[i], loops[i] - 1)
                visits.append((order[i], 0))
        for _ in range(len(visits) - len(order)):
            visits.insert(int(rng.integers(len(visits))), visits.pop())
        stops = [Stop(self.roomy_m[k] if count else problem.anchors_m[k], count) for k, count in visits]
        return self._paths(stops, rng, closed=True)[0]

    def lap_pieces(self, lap_m: Array, laps: int | None = None) -> list[DraftSegment]:
        track = timed(self.problem, lap_m, self.problem.headway_mps, closed=True)
        return [DraftSegment(track, True, laps or free_laps(self.talk_s.sum() / track.duration_s))]

    def _paths(self, stops: list[Stop], rng: np.random.Generator, closed: bool) -> list[Array]:
        """Polylines through the stops: a leg, then each closed lap followed by the next leg."""
        problem = self.problem
        before, after = neighbours_m(problem, np.array([stop.place_m for stop in stops]), closed)
        turn_circles, eights = [], []
        for i, stop in enumerate(stops):
            turn, inner = turn_rad(before[i], stop.place_m, after[i]), closed or 0 < i < len(stops) - 1
            eights.append(int(rng.choice((0, stop.loops // 2, (stop.loops + 1) // 2), p=_EIGHT_ODDS[self.pattern])))
            centre, radius = stop.place_m, 0.0
            sense = math.copysign(1, turn) if abs(turn) > 1 and rng.random() < 0.8 else _sense(rng)
            if stop.loops and not eights[-1]:
                radius = sense * self.radius_m
            elif inner and stop.lap_m is None and not eights[-1] and abs(turn) > 1.7:
                radius = math.copysign(0.6 * self.radius_m, turn)
            if radius and stop.loops < 2 and not problem.job.fence:  # so that the rim passes nearer the buoy
                centre = centre + rng.uniform(0, 0.9) * radius * heading(
                    angle_of(stop.place_m - before[i]) + turn / 2 + math.pi / 2
                )
            turn_circles.append(TurnCircle(centre, radius))
        paths: list[Array] = []
        parts: list[Array] = []
        for i, (stop, wrap) in enumerate(zip(stops, wraps_around(problem, turn_circles, closed), strict=True)):
            course = wrap.course_rad + turn_rad(before[i], stop.place_m, after[i]) / 2
            if stop.lap_m is not None:
                lap = begun_on_course(
                    stop.lap_m, course, (before[i] + after[i]) / 2, 4 * np.ptp(stop.lap_m, axis=0).max()
                )
                lead = 0.8 * problem.turn_m * heading(angle_of(lap[1] - lap[-2]))
                paths += [joined(problem, [*parts, np.array([lap[0] - lead, lap[0]])]), lap]
                parts = [np.array([lap[0], lap[0] + lead])]
            elif eights[i]:
                axis = self.downwind_rad + math.pi / 2 + rng.normal(0, 0.5)
                shape = eight(_EIGHT_TURNS * problem.turn_m, axis, _sense(rng))
                shape = stop.place_m + begun_on_course(shape, course, np.zeros(2), problem.turn_m / 2)
                parts.append(np.vstack([shape] * eights[i]))
            else:
                parts.append(wrap.points_m(max(stop.loops - (wrap.sweep_rad > 4), 0)))
        if closed and paths:  # it begins with a lap, and what came before that lap comes last
            return [*paths[1:], joined(problem, [*parts, paths[0]])]
        return [*paths, joined(problem, [*parts, parts[0][:1]] if closed else parts)]

    def _flight(self, stops: list[Stop], rng: np.random.Generator) -> list[DraftSegment]:
        problem, route = self.problem, self.problem.job.route
        if route:
            stops = [Stop(np.array(route.start_m)), *stops, Stop(np.array(route.end_m))]
        laps_s = [stop.lap_s for stop in stops if stop.lap_m is not None]
        pieces = []
        for i, path in enumerate(self._paths(stops, rng, closed=route is None)):
            is_lap = i % 2 == 1 if route else i % 2 == 0
            track = timed(problem, path, problem.headway_mps if is_lap else self._airspeed_mps, is_lap)
            laps = free_laps(laps_s.pop(0) / track.duration_s) if is_lap and laps_s else 1.0
            pieces.append(DraftSegment(track, is_lap, laps))
        return pieces

    def _airspeed_mps(self, points_m: Array) -> Array:
        """The cruise speed near the buoys, and the best for the course on a long leg between them."""
        problem = self.problem
        nearest_m = np.min([np.hypot(*(points_m - anchor).T) for anchor in problem.anchors_m], axis=0)
        far = np.clip(nearest_m / (_NEAR_TURNS * problem.turn_m) - 1, 0, 1) * (problem.duration_s is None)
        east, north = np.gradient(points_m, axis=0).T
        return (1 - far) * problem.headway_mps + far * leg_airspeed_mps(problem, np.arctan2(north, east))

    @cached_property
    def _direct(self) -> Draft:
        """The cheapest tour, with no loops."""
        stops = [Stop(self.problem.anchors_m[k]) for k in self.best_order]
        pieces = self._flight(stops, np.random.default_rng(0))
        return remeshed(self.problem, Draft(tuple(pieces), np.zeros(len(stops))), ROUGH.step_rad)

    @cached_property
    def _dwell_s(self) -> Array:
        """The time that each buoy needs beyond the direct tour."""
        return rough_schedule(self.problem, self._direct).shortfall_bits / self.problem.circling_bps

    @property
    def tour_j(self) -> float:
        """About the energy of passing over every buoy."""
        return self._direct.duration_s * self.problem.cruise_w

    @property
    def intervals(self) -> float:
        """About how many intervals a seed has on the rough mesh."""
        problem, loops = self.problem, self._dwell_s.sum() / self.problem.loop_s
        if problem.job.route is None:
            loops = min(loops, len(problem.ids) / 2, _MOST_LOOPS_IN_A_LAP / 2)
        per_loop = problem.loop_s / (ROUGH.step_rad * problem.turn_s)
        return self._direct.intervals + min(loops, self._loop_budget) * per_loop

    @property
    def has_laps(self) -> bool:
        """Whether the data needs more loops than a flight can write out."""
        return bool(self._dwell_s.sum() > self._loop_budget * self.problem.loop_s)

    @property
    def _loop_budget(self) -> float:
        return _MOST_LOOPS_WRITTEN_OUT + len(self.problem.ids) / 3

    def _lap_groups(self, dwell_s: Array, rng: np.random.Generator) -> list[list[int]]:
        """The groups of buoys that get a lap with a count: few enough for the autopilot, and leaving few loops."""
        problem, job = self.problem, self.problem.job
        jumps = MAX_JUMPS - sum(item.command == DO_JUMP for item in job.takeoff_items + job.landing_items)
        heavy, loops = np.flatnonzero(dwell_s > 0.5 * problem.loop_s), dwell_s / problem.loop_s
        within_m, least = problem.turn_m * rng.choice((1.0, 3.0, 6.0)), _MOST_LOOPS_IN_A_ROW
        while True:
            groups = [heavy[group].tolist() for group in _groups(problem.anchors_m[heavy], within_m)]
            groups = sorted((g for g in groups if loops[g].sum() > least), key=lambda g: -loops[g].sum())[
                : max(jumps, 1)
            ]
            if loops[heavy].sum() - sum(loops[group].sum() for group in groups) <= self._loop_budget:
                return groups
            within_m, least = 1.2 * within_m, max(least - 0.5, 2.5)

    def _group_lap(self, group: list[int], dwell_s: Array, groups: int, rng: np.random.Generator) -> Array:
        """The better of two guesses, each solved as a job of its own: a whole flight cannot try them all."""
        problem = self.problem
        if self.is_compact(group):
            guesses = [self.circle(group, _sense(rng)), self.eight(group, math.pi / 2, 1)]
            guesses = guesses if self.pattern is None else [guesses[self.pattern == "eight"]]
        else:
            guesses = [self.touring_lap(group, rng, loops) for loops in (0, len(group) / max(2, groups / 2))]
        mbit = dwell_s * problem.circling_bps / 1e6
        own = Seeds(
            Problem(
                replace(
                    problem.job,
                    route=None,
                    buoys=tuple(replace(problem.buoys[k], data_mbit=float(mbit[k])) for k in group),
                )
            )
        )
        starts = (seeded(own.problem, own.lap_pieces(guess), ROUGH.step_rad) for guess in guesses)
        best = min(
            filter(None, (refine(own.problem, start, ROUGH) for start in starts)),
            key=lambda draft: draft.cost_j,
            default=None,
        )
        if best is None:
            return guesses[0]
        track = best.pieces[0].track
        return track.at(np.linspace(0, track.duration_s, 4 * len(track.t_s)))[0]

    def flight_pieces(self, rng: np.random.Generator, plain: bool = False) -> list[DraftSegment]:
        """A whole flight. The `plain` one takes the cheapest order and exactly the loops that it seems to need."""
        problem = self.problem
        dwell_s = self._dwell_s
        tour_s = self._direct.duration_s
        spread = rng.choice((0.05, 0.2, 0.5)) / max(1, math.sqrt(len(dwell_s) / 12))
        order = self.best_order if plain else self.tours.varied(rng, spread)
        if problem.duration_s is not None:
            weights = dwell_s + 1e-3 * self.talk_s
            dwell_s = weights / weights.sum() * max(problem.duration_s - tour_s, 0)
        stops = {}
        groups = self._lap_groups(dwell_s, rng)
        for group in groups:
            lap = self._group_lap(group, dwell_s, len(groups), rng)
            stops[max(group, key=lambda k: dwell_s[k])] = Stop(lap.mean(0), 0, lap, dwell_s[group].sum())
        grouped = {k for group in groups for k in group}
        rest = [k for k in order if k not in grouped]
        loops = dwell_s[rest] / problem.loop_s
        if not plain:
            loops = np.maximum(loops * rng.uniform(0.6, 1.1) + rng.normal(0, 0.4 / math.sqrt(len(order)), len(rest)), 0)
        if tour_s < problem.loop_s and rng.random() < 0.5:  # it may be too short to turn round in
            loops[:1] = np.maximum(loops[:1], 1)
        for k, count in zip(rest, _rounded(loops, rng), strict=True):
            jitter = rng.normal(0, 0.15 * problem.turn_m, 2) * (not problem.job.fence)
            stops[k] = Stop((self.roomy_m[k] if count else problem.anchors_m[k]) + jitter, int(count))
        return self._flight([stops[k] for k in order if k in stops], rng)

    def pieces(self, number: int, laps: int | None) -> list[DraftSegment]:
        """The seed of this number. The first few are the likeliest of each kind."""
        problem, rng = self.problem, np.random.default_rng([0, number])
        everyone = list(range(len(problem.ids)))
        compact = self.is_compact(everyone)
        if problem.job.route:
            return self.flight_pieces(rng, plain=number == 0)
        if compact and number < 3 and self.pattern is None:
            return self.lap_pieces(self.plain_laps(everyone)[number], laps)
        if self.pattern or len(everyone) == 1 or number % (2 if compact else 4) == 1:
            return self.lap_pieces(self.random_plain_lap(everyone, rng), laps)
        far_apart = self._direct.duration_s > 3 * len(everyone) * problem.loop_s
        if number % (4 if far_apart else 16) == 0 and laps is None and self._dwell_s.max() > 2 * problem.loop_s:
            return self.flight_pieces(rng, plain=number == 0)
        if number % 4 == 2 and self.talk_s.max() > 1.5 * self.talk_s.mean():  # the light buoys need few visits
            return self.lap_pieces(self.touring_lap(everyone, rng, _MOST_LOOPS_IN_A_LAP, fewest_laps=True), laps)
        return self.lap_pieces(self.touring_lap(everyone, rng, min(len(everyone), _MOST_LOOPS_IN_A_LAP)), laps)
