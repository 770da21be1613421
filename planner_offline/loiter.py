"""What operators do today: the shortest tour at cruise speed, with the best circle over each buoy."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mission_core.errors import FellShort
from mission_core.models import Array
from planner_offline.draft import Draft, Piece, lengths_m, remeshed, timed
from planner_offline.nlp import terms
from planner_offline.nlp.model import FINE, Model
from planner_offline.nlp.program import OBJECTIVE
from planner_offline.problem import Problem
from planner_offline.shapes import Pulley, joined, neighbours_m, turn_rad, wraps_around
from planner_offline.tour import Tours
from planner_offline.verify import fence_faults

_EFFORT = replace(
    FINE, step_rad=0.3, gauss_points=2, tolerance=1e-5, barrier=1e-3, stretch=3.0, barrier_rule="adaptive"
)
_SPARE = 1.003  # a circle of chords is not quite the circle that was chosen
_SMOOTHING = 0.02  # the weight of energy against distance from the drawn path
_MOST_HURRY = 1.1


@dataclass(frozen=True, eq=False)
class _Circle:
    centre_m: Array
    radius_m: float
    airspeed_mps: float


def _circle_table(problem: Problem) -> tuple[Array, Array, Array, Array]:
    """Radius, airspeed, period and energy of every flyable ground circle at a steady airspeed, on a grid."""
    frame, wind = problem.job.airframe, problem.job.wind.speed_mps
    top = frame.airspeed_max_mps
    slowest = min(max(1.012 * problem.floor_mps, 1.1 * wind, 0.5 * problem.cruise_mps), top)
    airspeed = np.linspace(slowest, min(top, 1.6 * max(problem.cruise_mps, 1.5 * wind)), 48)[:, None, None]
    tightest = (airspeed + wind) ** 2 / (0.99 * frame.accel_max_mps2)
    radius = tightest * np.geomspace(1, max(4, 4 * problem.turn_m / tightest.min()), 96)[:, None]
    course = (np.arange(16) + 0.5) * math.pi / 16  # from downwind; the other half mirrors it
    crab = np.sqrt(1 - (wind * np.sin(course) / airspeed) ** 2)
    ground = airspeed * crab + wind * np.cos(course)
    span_s, accel = radius * 2 * math.pi / len(course) / ground, ground**2 / (radius * crab)
    roll_dps = np.degrees(abs(np.diff(np.arctan(accel / 9.8)))) / span_s[..., 1:] * 2
    flyable = roll_dps.max(2) <= (frame.roll_rate_max_dps or np.inf)
    flyable[:, -1] = True
    tables = np.broadcast_arrays(
        radius[..., 0], airspeed[..., 0], span_s.sum(2), (frame.power_w(airspeed, accel) * span_s).sum(2)
    )
    radius_m, airspeed_mps, period_s, energy_j = (table[flyable] for table in tables)
    return radius_m, airspeed_mps, period_s, energy_j


def _best_circles(problem: Problem) -> list[_Circle]:
    """For each buoy, the circle that collects its data in whole laps on the least energy, moved clear of the fence."""
    radius_m, airspeed_mps, period_s, energy_j = _circle_table(problem)
    lap_bits, circles = problem.rate_bps(radius_m) * period_s, []
    for buoy_m, need_bits in zip(problem.buoys_m, problem.need_bits, strict=True):
        cost_j = np.ceil(need_bits * _SPARE / np.maximum(lap_bits, 1e-9)) * energy_j
        while True:
            best = int(cost_j.argmin())
            centre = problem.nearest_with_room(buoy_m[None], radius_m[best] + 3)
            if centre is not None:
                break
            cost_j[radius_m > 0.95 * radius_m[best]] = np.inf
            if not np.isfinite(cost_j.min()):
                raise FellShort(
                    f"the fence has no room for the tightest circle in this wind, of {radius_m.min():.0f} m radius; "
                    "widen it, or use --method best, which turns in less"
                )
        circles.append(_Circle(centre[0], float(radius_m[best]), float(airspeed_mps[best])))
    return circles


def _drawn(problem: Problem) -> tuple[Draft, list[int]]:
    """The tour as lines and circles, and the buoy of each closed lap in turn."""
    route, circles = problem.job.route, _best_circles(problem)
    order = Tours(problem, np.array([circle.centre_m for circle in circles]), by_energy=False).best()
    ends = [np.array(route.start_m), np.array(route.end_m)] if route else []
    places = np.array([*ends[:1], *(circles[k].centre_m for k in order), *ends[1:]])
    before, after = neighbours_m(problem, places, closed=not route)
    radii = [*[0.0] * bool(route), *(circles[k].radius_m for k in order), *[0.0] * bool(route)]
    pulleys = [
        Pulley(place, math.copysign(radius, turn_rad(start, place, end)))
        for start, place, end, radius in zip(before, places, after, radii, strict=True)
    ]
    wraps = wraps_around(problem, pulleys, closed=not route)

    def leg(i: int) -> Piece:
        this, following = wraps[i], wraps[(i + 1) % len(wraps)]
        points = joined(problem, [this.points_m(), following.points_m()[:1]])
        if lengths_m(points).sum() < problem.turn_m:  # too short to steer along
            points = np.vstack([this.points_m(turns=1), following.ring_m()[: 1 if this.pulley.radius_m else None]])
        near = [
            circles[order[j % len(order)]]
            for j in (i - bool(route), i + 1 - bool(route))
            if not route or 0 <= j < len(order)
        ]

        def airspeed(at_m: Array) -> Array:
            gaps = np.array([abs(np.linalg.norm(at_m - c.centre_m, axis=1) - c.radius_m) for c in near])
            circling = np.array([c.airspeed_mps for c in near])[gaps.argmin(0)]
            return circling + (problem.headway_mps - circling) * np.minimum(gaps.min(0) / problem.turn_m, 1)

        return Piece(timed(problem, points, airspeed))

    pieces = [leg(0)] if route else []
    for i, k in enumerate(order, start=bool(route)):
        pieces.append(Piece(timed(problem, wraps[i].ring_m(), circles[k].airspeed_mps, closed=True), closed=True))
        if route or len(order) > 1:
            pieces.append(leg(i))
    return remeshed(problem, Draft(tuple(pieces), np.zeros(len(problem.ids))), _EFFORT.step_rad), order


def _scheduled(problem: Problem, draft: Draft, order: list[int]) -> Draft:
    """Each circle gives all its time to its own buoy, for as many laps as that buoy needs."""
    buoys, pieces, prices = iter(order), [], np.zeros(len(order))
    for piece in draft.pieces:
        track, laps = replace(piece.track, share=np.zeros_like(piece.track.share)), 1
        if piece.closed:
            k = next(buoys)
            track.share[:, k] = 1
            lap_bits = track.capacity_bits(problem.job.radio, problem.job.altitude_m, problem.buoys_m[[k]]).sum()
            laps, prices[k] = (
                math.ceil(problem.need_bits[k] / lap_bits),
                track.energy_j(problem.job.airframe) / lap_bits,
            )
        pieces.append(Piece(track, piece.closed, max(laps, piece.laps)))
    return Draft(tuple(pieces), prices, complete=True)


def _flyable(problem: Problem, drawn: Draft) -> Draft:
    """The path nearest to the drawn one that keeps every limit."""
    draft = drawn
    for _ in range(5):
        model = Model(problem, draft, _EFFORT, free_laps=False, every_limit=True)
        wanted = np.vstack([piece.track.position_m[:-1] for piece in drawn.pieces])
        airspeed = np.concatenate([np.linalg.norm(piece.track.air_mps[:-1], axis=1) for piece in drawn.pieces])
        weight = np.where([drawn.pieces[p].closed for p in model.piece], 10.0, 1.0) * model.span
        constants = [weight, model.scaled(wanted), airspeed / problem.cruise_mps]
        model.program.add(terms.tracking, [model.q[model.start], model.v[model.start]], constants, OBJECTIVE)
        model.count_energy(_SMOOTHING / model.laps)
        found = model.solve()
        if not found.converged:
            break
        draft = replace(draft, pieces=model.pieces(found.values, draft.share))
        if not any(fence_faults(problem.job, problem.airspace, piece.track) for piece in draft.pieces):
            return draft
    raise FellShort("no tour of circles keeps the limits and the fence of this job; use --method best")


def _filling(draft: Draft, duration_s: float) -> Draft:
    """More laps of the first circle, to use up a fixed duration."""
    if draft.duration_s > _MOST_HURRY * duration_s:
        raise FellShort(
            f"a tour of circles takes {draft.duration_s:.0f} s, and the duration is {duration_s:g} s; "
            "raise route.duration_s, or use --method best"
        )
    laps = np.array([piece.laps for piece in draft.pieces], float)
    laps[1] += max(0, round((duration_s - draft.duration_s) / draft.pieces[1].track.duration_s))
    return draft.with_laps(laps)


def loiter(problem: Problem) -> Draft:
    drawn, order = _drawn(problem)
    if problem.duration_s is not None:
        drawn = _filling(_scheduled(problem, drawn, order), problem.duration_s)
    return _scheduled(problem, _flyable(problem, drawn), order)
