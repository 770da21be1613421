"""What operators do today: the shortest tour at cruise speed, with the best circle over each buoy."""

import math
from dataclasses import replace

import numpy as np

from mission_core.errors import FellShort
from mission_core.formats.mission_file import MAX_LAPS
from mission_core.mission.overheads import way_j
from mission_core.models.quantities import Array
from planner_offline.checks import hearing
from planner_offline.checks.feasibility import named
from planner_offline.methods.circles import Circling, best_circles
from planner_offline.methods.draft import Draft, DraftSegment, lengths_m, remeshed, timed
from planner_offline.methods.problem import Problem
from planner_offline.methods.shapes import TurnCircle, Wrap, dubins_path, joined, neighbours_m, turn_rad, wraps_around
from planner_offline.methods.visit_order import Tours

_STEP_RAD = 0.3
_NEAR_TOP = 0.98
_MOST_HURRY = 1.1  # the drawn tour may be this much longer than a fixed duration
_MOST_CIRCLES_SOLVED = 100
_MOST_LAP_COUNTS = 12  # tried, for a buoy that drifts while it is circled


def _dubins_path_m(turn_circles: list[TurnCircle], around: int, closed: bool) -> float:
    """The length of the Dubins path; of a long one, only the part that one turn circle changes."""
    if len(turn_circles) > 12:
        near = [j for j in range(around - 3, around + 4) if closed or 0 <= j < len(turn_circles)]
        turn_circles, closed = [turn_circles[j % len(turn_circles)] for j in near], False
    points = np.vstack([wrap.points_m() for wrap in dubins_path(turn_circles, closed)])
    return float(lengths_m(points).sum() + closed * math.dist(points[0], points[-1]))


def _turn_circles(problem: Problem, circles: list[Circling]) -> list[TurnCircle]:
    """The route's ends, if any, and the circles, each turned the way that shortens the tour."""
    route = problem.job.route
    turn_circles = [TurnCircle(circle.centre_m, circle.radius_m) for circle in circles]
    if route:
        turn_circles = [TurnCircle(np.array(route.start_m)), *turn_circles, TurnCircle(np.array(route.end_m))]
    before, after = neighbours_m(
        problem, np.array([turn_circle.centre_m for turn_circle in turn_circles]), closed=not route
    )
    turns = [
        turn_rad(start, turn_circle.centre_m, end)
        for start, turn_circle, end in zip(before, turn_circles, after, strict=True)
    ]
    turn_circles = [
        TurnCircle(p.centre_m, math.copysign(p.radius_m, turn)) for p, turn in zip(turn_circles, turns, strict=True)
    ]
    for i in range(len(turn_circles)) if not problem.job.fence else ():
        flipped = [
            *turn_circles[:i],
            TurnCircle(turn_circles[i].centre_m, -turn_circles[i].radius_m),
            *turn_circles[i + 1 :],
        ]
        if _dubins_path_m(flipped, i, not route) < _dubins_path_m(turn_circles, i, not route) - 1:
            turn_circles = flipped
    return turn_circles


def _transit_mps(problem: Problem) -> float:
    """A modem's buoys lie far apart, and an operator cruises between them at the speed of best range in a calm."""
    frame = problem.job.airframe
    best_range_mps = min(frame.best_leg((1, 0), (0, 0))[0], _NEAR_TOP * frame.airspeed_max_mps)
    return max(problem.headway_mps, best_range_mps if problem.job.radio.modem else 0)


def _leg(problem: Problem, leaving: Wrap, joining: Wrap, circles: list[Circling]) -> DraftSegment:
    """Round to the tangent and along it, at cruise speed away from the `circles` and at their own speed on them."""
    points = joined(problem, [leaving.points_m(), joining.points_m()[:1]])
    if lengths_m(points).sum() < problem.turn_m:  # too short to steer along, so it takes in one more turn
        points = np.vstack([leaving.points_m(turns=1), joining.ring_m()[: 1 if leaving.turn_circle.radius_m else None]])

    def airspeed(at_m: Array) -> Array:
        gaps = np.array([abs(np.linalg.norm(at_m - circle.centre_m, axis=1) - circle.radius_m) for circle in circles])
        circling = np.array([circle.airspeed_mps for circle in circles])[gaps.argmin(0)]
        transit_mps, gain_mps2 = _transit_mps(problem), problem.job.airframe.along_track_accel_max_mps2 or math.inf
        ramp_m = np.maximum(abs(transit_mps**2 - circling**2) / (2 * gain_mps2), problem.turn_m)
        return circling + (transit_mps - circling) * np.minimum(gaps.min(0) / ramp_m, 1)

    return DraftSegment(timed(problem, points, airspeed))


def _around(problem: Problem, centres_m: Array, order: list[int] | None = None) -> tuple[Draft, list[int]]:
    """The tour as lines and circles, and the buoy of each closed lap in turn."""
    route, by_buoy = problem.job.route, best_circles(problem, centres_m)
    order = order or Tours(problem, np.array([circle.centre_m for circle in by_buoy]), by_energy=False).best()
    circles = [by_buoy[k] for k in order]
    wraps = wraps_around(problem, _turn_circles(problem, circles), closed=not route)
    pieces = [_leg(problem, wraps.pop(0), wraps[0], circles[:1])] if route else []
    for i, circle in enumerate(circles):
        pieces.append(DraftSegment(timed(problem, wraps[i].ring_m(), circle.airspeed_mps, closed=True), closed=True))
        if len(wraps) > 1:
            near = [circle, *(circles[i + 1 : i + 2] or circles[: 0 if route else 1])]
            pieces.append(_leg(problem, wraps[i], wraps[(i + 1) % len(wraps)], near))
    return remeshed(problem, Draft(tuple(pieces), np.zeros(len(problem.ids))), _STEP_RAD), order


def _drawn(problem: Problem) -> tuple[Draft, list[int]]:
    """On a modem, each circle lies about where its buoy will have drifted to by the middle of the visit."""
    draft, order = _around(problem, problem.buoys_m)
    drift_mps = np.array([buoy.drift_mps for buoy in problem.buoys])
    for _ in range(2) if problem.job.radio.modem and drift_mps.any() else ():
        spent_s = np.array([piece.track.duration_s for piece in draft.pieces])
        closed, middle_s = [piece.closed for piece in draft.pieces], np.zeros(len(order))
        spent_s[closed] = np.maximum(spent_s[closed], (problem.need_bits / problem.job.radio.modem_rate_bps)[order])
        middle_s[order] = (spent_s.cumsum() - spent_s / 2)[closed]
        draft, order = _around(problem, problem.buoys_m + drift_mps * middle_s[:, None], order)
    return draft, order


def _modem_laps(problem: Problem, k: int, pieces: list[DraftSegment], start_s: float) -> int:
    """The laps that buoy `k` needs of the closed one among these pieces, which begin at `start_s`."""
    job, buoy = problem.job, problem.buoys[k]
    need_s, (lap,) = problem.need_bits[k] / job.radio.modem_rate_bps, (piece for piece in pieces if piece.closed)
    laps = round(lap.laps)
    for _ in range(_MOST_LAP_COUNTS):
        heard_s, at_s = {False: np.zeros(1), True: np.zeros(1)}, start_s
        for piece in pieces:
            track, count = piece.track, laps if piece.closed else 1
            own_s = hearing.air_time_s(job, buoy, track, track.share[:, k], at_s, count)
            heard_s[piece.closed] = heard_s[piece.closed] + own_s
            at_s += count * track.duration_s
        wanted = np.max((need_s - heard_s[False]) / np.maximum(heard_s[True], 1e-9)) * laps
        if wanted <= laps:
            return laps
        if (laps := math.ceil(wanted)) > MAX_LAPS:
            break
    raise FellShort(f"a circle does not stay where {named(buoy)} is heard for long enough; use --method best")


def _scheduled_on_modem(problem: Problem, draft: Draft, order: list[int]) -> Draft:
    """Each buoy sends on its circle, and on the way in and out while it is the nearer of the leg's two."""
    pieces = [replace(p, track=replace(p.track, share=np.zeros_like(p.track.share))) for p in draft.pieces]
    owner = dict(zip((p for p, piece in enumerate(pieces) if piece.closed), order, strict=True))
    for p, track in enumerate(piece.track for piece in pieces):
        near = np.array([owner[q] for q in (p - 1, p, p + 1) if q in owner])
        middle_m = (track.position_m[1:] + track.position_m[:-1]) / 2
        nearest = np.linalg.norm(middle_m[:, None] - problem.buoys_m[near], axis=2).argmin(1)
        track.share[np.arange(len(nearest)), near[nearest]] = 1
    prices, frame = np.zeros(len(order)), problem.job.airframe
    for p, k in owner.items():
        first, lap = max(p - 1, 0), pieces[p].track
        start_s = sum(piece.laps * piece.track.duration_s for piece in pieces[:first])
        pieces[p] = replace(pieces[p], laps=_modem_laps(problem, k, pieces[first : p + 2], start_s))
        prices[k] = lap.energy_j(frame) / lap.duration_s / problem.job.radio.modem_rate_bps
    return Draft(tuple(pieces), prices, complete=True)


def _scheduled(problem: Problem, draft: Draft, order: list[int]) -> Draft:
    """Each buoy sends while the aircraft is on its circle: for whole laps, and on round to where it leaves."""
    job, prices = problem.job, np.zeros(len(order))
    if job.radio.modem:
        return _scheduled_on_modem(problem, draft, order)
    pieces = [replace(p, track=replace(p.track, share=np.zeros_like(p.track.share))) for p in draft.pieces]
    for k, p in zip(order, (p for p, piece in enumerate(pieces) if piece.closed), strict=True):
        lap, need_bits = pieces[p].track, problem.need_bits[k]
        for leg in (piece.track for piece in pieces[p + 1 : p + 2]):
            distance, rim = (np.linalg.norm(t.position_m - problem.buoys_m[k], axis=1) for t in (leg, lap))
            leg.share[:, k] = np.logical_and.accumulate(distance[1:] <= 1.05 * rim.max())
            need_bits -= leg.share[:, k] @ leg.capacity_bits(job.radio, job.height_m, problem.buoys_m[[k]])[:, 0]
        lap.share[:, k] = 1
        lap_bits = lap.capacity_bits(job.radio, job.height_m, problem.buoys_m[[k]]).sum()
        prices[k] = lap.energy_j(job.airframe) / lap_bits
        pieces[p] = replace(pieces[p], laps=max(math.ceil(need_bits / lap_bits), pieces[p].laps))
    return Draft(tuple(pieces), prices, complete=True)


def _filling(draft: Draft, duration_s: float) -> Draft:
    """More laps of the first circle, to use up a fixed duration."""
    if draft.duration_s > _MOST_HURRY * duration_s:
        raise FellShort(
            f"a tour of circles takes {draft.duration_s:.0f} s, and the duration is {duration_s:g} s; "
            "raise route.duration_s, or use --method best"
        )
    laps = draft.laps
    laps[1] += max(0, round((duration_s - draft.duration_s) / draft.pieces[1].track.duration_s))
    return draft.with_laps(laps)


def _flown_on_modem_j(problem: Problem, draft: Draft, order: list[int]) -> float:
    """The daemon leaves out the circles that a buoy does not need, and turns for home after the last byte."""
    job, pieces = problem.job, draft.pieces
    energies_j = [piece.track.interval_energy_j(job.airframe) for piece in pieces]
    laps, heard_s = [1] * len(pieces), {}
    for k, p in zip(order, (p for p, piece in enumerate(pieces) if piece.closed), strict=True):
        buoy = problem.buoys[k]
        own = {q: pieces[q].track for q in (p - 1, p, p + 1) if 0 <= q < len(pieces)}
        heard_s = {q: hearing.heard_part(job, buoy, t) * t.share[:, k] * np.diff(t.t_s) for q, t in own.items()}
        in_passing_s = sum(each.sum() for q, each in heard_s.items() if q != p)
        is_still = not (buoy.watch_radius_m or any(buoy.drift_mps))
        laps[p] = 0 if is_still and in_passing_s >= hearing.needed_s(job, buoy) else round(pieces[p].laps)
    total_j = sum(count * each.sum() for count, each in zip(laps, energies_j, strict=True))
    if not (job.route and job.route.end_m == job.home_m and is_still):
        return float(total_j)
    need_s = hearing.needed_s(job, buoy)
    for q, each_s in heard_s.items():
        before = max(laps[q] - 1, 0)
        done = int(np.searchsorted(before * each_s.sum() + each_s.cumsum(), need_s))
        if laps[q] and done < len(each_s):
            unflown_j = energies_j[q][done + 1 :].sum() + sum(laps[r] * energies_j[r].sum() for r in heard_s if r > q)
            return float(total_j - unflown_j + way_j(job, pieces[q].track.position_m[done + 1], job.home_m))
        need_s -= laps[q] * each_s.sum()
    return float(total_j)


def loiter_energy_j(problem: Problem) -> float:
    """On a modem, or with very many circles, the tour is taken as drawn: within a per cent or two, and far quicker."""
    if problem.job.radio.modem:
        drawn, order = _drawn(problem)
        return _flown_on_modem_j(problem, _scheduled(problem, drawn, order), order)
    draft = _scheduled(problem, *_drawn(problem)) if len(problem.ids) > _MOST_CIRCLES_SOLVED else loiter(problem)
    return sum(piece.laps * piece.track.energy_j(problem.job.airframe) for piece in draft.pieces)


def loiter(problem: Problem) -> Draft:
    from planner_offline.methods.nlp.tracking import flyable  # loads CasADi

    drawn, order = _drawn(problem)
    if problem.duration_s is not None:
        drawn = _filling(_scheduled(problem, drawn, order), problem.duration_s)
    return _scheduled(problem, flyable(problem, drawn), order)
