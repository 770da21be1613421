"""Changes of shape that no local solver can make: a loop added, taken out, moved, mirrored or flown backwards."""

import math

import numpy as np
import shapely

from mission_core.models.quantities import Array
from planner_offline.methods.draft import Draft, DraftSegment, free_laps, lengths_m, timed
from planner_offline.methods.problem import Problem
from planner_offline.methods.shapes import angle_of, arc, heading


def _crossings(problem: Problem, points_m: Array) -> Array:
    """Pairs of steps that cross, with no more than a few loops' length between them."""
    steps = shapely.linestrings(np.stack([points_m[:-1], points_m[1:]], axis=1))
    pairs = shapely.STRtree(steps).query(steps, predicate="intersects").T
    along = np.r_[0, lengths_m(points_m).cumsum()]
    between = along[pairs[:, 1]] - along[pairs[:, 0]]
    pairs = pairs[(pairs[:, 1] > pairs[:, 0] + 3) & (between < min(0.8 * along[-1], 30 * problem.turn_m))]
    return pairs[np.lexsort(pairs.T)]


def _with_loop(problem: Problem, points_m: Array, prices: Array, rng: np.random.Generator) -> Array:
    """A loop where a second of talk is worth the most, more or less."""
    rate_bps = problem.job.link.counted_bps(np.linalg.norm(points_m[:-1, None] - problem.buoys_m, axis=2))
    worth = (rate_bps * prices).max(1) + 1e-300
    weights = (worth / worth.max()) ** 10
    i = rng.choice(len(worth), p=weights / weights.sum())
    course, radius = angle_of(points_m[i + 1] - points_m[i]), rng.choice((-0.85, 0.85)) * problem.turn_m
    radii = (radius, -radius) if rng.random() < 0.15 else (radius,)
    loops = [arc(points_m[i] + r * heading(course + math.pi / 2), r, course, 2 * math.pi) for r in radii]
    return np.vstack([points_m[:i], *loops, points_m[i + 1 :]])


def _changed(problem: Problem, points_m: Array, prices: Array, rng: np.random.Generator) -> Array:
    crossings = _crossings(problem, points_m)
    change = rng.choice(("add", "remove", "move", "mirror", "reverse"), p=(0.2, 0.2, 0.25, 0.15, 0.2))
    if change == "add" or not len(crossings):
        return _with_loop(problem, points_m, prices, rng)
    i, j = crossings[rng.integers(len(crossings))] + 1
    before = points_m[:i]
    loop = points_m[i:j]
    after = points_m[j:]
    if change == "reverse":
        return np.vstack([before, loop[::-1], after])
    if change == "mirror":
        return np.vstack([before, (before[-1] + after[0]) - loop[::-1], after])
    without = np.vstack([before, after])
    return _with_loop(problem, without, prices, rng) if change == "move" else without


def _backwards(problem: Problem, piece: DraftSegment) -> DraftSegment:
    return DraftSegment(
        timed(problem, piece.track.position_m[::-1], problem.headway_mps, piece.closed), piece.closed, piece.laps
    )


def mutated(problem: Problem, draft: Draft, rng: np.random.Generator, keep_laps: bool) -> list[DraftSegment]:
    route, pieces = problem.job.route, list(draft.pieces)
    if (route is None or route.start_m == route.end_m) and rng.random() < 0.1:
        return [_backwards(problem, piece) for piece in pieces[::-1]]
    durations = np.array([piece.laps * piece.track.duration_s for piece in pieces])
    p = rng.choice(len(pieces), p=durations / durations.sum())
    track, closed = pieces[p].track, pieces[p].closed
    points = track.at(np.linspace(0, track.duration_s, 8 + int(3 * track.duration_s / problem.turn_s)))[0]
    if closed and len(pieces) == 1:  # so that the seam hides no loop for good
        first = rng.integers(len(points) - 1)
        points = np.vstack([points[first:-1], points[: first + 1]])
    changed = timed(problem, _changed(problem, points, draft.joules_per_bit, rng), problem.headway_mps, closed)
    laps = free_laps(durations[p] / changed.duration_s)
    laps = pieces[p].laps if keep_laps or not closed else laps
    pieces[p] = DraftSegment(changed, closed, laps)
    return pieces
