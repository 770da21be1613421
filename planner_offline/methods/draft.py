"""A plan in the making: its pieces, and how they are timed, meshed, scheduled and turned into segments."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mission_core.formats.mission_file import MAX_LAPS
from mission_core.mission.mission import Job, Mission, Pricing, Segment
from mission_core.mission.track import Track
from mission_core.models.quantities import Array
from planner_offline.checks.verify import fence_faults
from planner_offline.methods.problem import Problem
from planner_offline.methods.schedule import Schedule, schedule

_LEAST_INTERVALS = {False: 4, True: 10}  # of a leg, and of a lap
_LONGEST_STEPS, _LONGEST_STEP_S = 30, 40.0  # on a straight far from every buoy
_STORED_SHARE = 1 / 65535


@dataclass(frozen=True, eq=False)
class DraftSegment:
    """A segment with a share for every buoy. The solver keeps a whole count of laps and may change a fraction."""

    track: Track
    closed: bool = False
    laps: float = 1.0


@dataclass(frozen=True, eq=False)
class Draft:
    pieces: tuple[DraftSegment, ...]
    joules_per_bit: Array
    joules_per_s: float = 0.0
    cost_j: float = np.inf  # the energy, plus a penalty for any data left behind; infinite until solved
    complete: bool = False

    @property
    def duration_s(self) -> float:
        return sum(piece.laps * piece.track.duration_s for piece in self.pieces)

    @property
    def intervals(self) -> int:
        return sum(len(piece.track.share) for piece in self.pieces)

    @property
    def laps(self) -> Array:
        return np.array([piece.laps for piece in self.pieces], float)

    @property
    def step_s(self) -> Array:
        return np.concatenate([np.diff(piece.track.t_s) for piece in self.pieces])

    @property
    def span_s(self) -> Array:
        """The time spent in each interval, over all its laps."""
        return np.concatenate([piece.laps * np.diff(piece.track.t_s) for piece in self.pieces])

    @property
    def share(self) -> Array:
        return np.vstack([piece.track.share for piece in self.pieces])

    def with_share(self, share: Array) -> "Draft":
        parts = np.split(share, np.cumsum([len(piece.track.share) for piece in self.pieces])[:-1])
        pieces = (replace(p, track=replace(p.track, share=part)) for p, part in zip(self.pieces, parts, strict=True))
        return replace(self, pieces=tuple(pieces))

    def with_laps(self, laps: Array) -> "Draft":
        pieces = (replace(piece, laps=float(count)) for piece, count in zip(self.pieces, laps, strict=True))
        return replace(self, pieces=tuple(pieces))


def free_laps(estimate: float) -> float:
    """A count that the solver may change."""
    laps = min(max(estimate, 1.0), MAX_LAPS - 1)
    return laps + 0.01 * float(laps).is_integer()


def lengths_m(points_m: Array) -> Array:
    return np.linalg.norm(np.diff(points_m, axis=0), axis=1)


def resampled(points_m: Array, step_m: float, least: int = 8) -> Array:
    along = np.r_[0, lengths_m(points_m).cumsum()]
    at = np.linspace(0, along[-1], max(least, round(along[-1] / step_m)) + 1)
    return np.column_stack([np.interp(at, along, axis) for axis in points_m.T])


def timed(
    problem: Problem, points_m: Array, airspeed_mps: float | Callable[[Array], Array], closed: bool = False
) -> Track:
    """A ground path with its corners rounded, at an airspeed that may depend on the place. It need not be flyable."""
    points = resampled(points_m, max(problem.turn_m / 8, lengths_m(points_m).sum() / 20000))
    for _ in range(2):
        inner = (points[:-2] + 2 * points[1:-1] + points[2:]) / 4
        ends = (points[-2] + 2 * points[0] + points[1]) / 4
        points = np.vstack([ends, inner, ends] if closed else [points[0], inner, points[-1]])
    steps = np.diff(points, axis=0)
    length = np.maximum(np.linalg.norm(steps, axis=1), 1e-3)
    course = steps / length[:, None]
    airspeed = airspeed_mps(points) if callable(airspeed_mps) else np.full(len(points), airspeed_mps)
    speed = problem.ground_speed_mps(course, (airspeed[1:] + airspeed[:-1]) / 2)
    air = course * speed[:, None] - problem.wind_mps
    first, last = (air[-1], air[0]) if closed else (air[0], air[-1])
    heading = np.unwrap(np.arctan2(*np.vstack([first, air, last]).T[::-1]))
    heading = (heading[1:] + heading[:-1]) / 2
    air = airspeed[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    return Track(
        np.r_[0, (length / speed).cumsum()], points, air, problem.ids, np.zeros((len(steps), len(problem.ids)))
    )


def _mesh_s(problem: Problem, piece: DraftSegment, step_rad: float) -> Array:
    """Knots `step_rad` of a full-rate turn apart in turns and near buoys, and further apart elsewhere."""
    track, job = piece.track, problem.job
    span, middle = np.diff(track.t_s), (track.position_m[1:] + track.position_m[:-1]) / 2
    nearest_m = np.min([np.hypot(*(middle - buoy).T) for buoy in problem.buoys_m], axis=0)
    turning = np.linalg.norm(track.accel_mps2, axis=1) / problem.cruise_mps * problem.turn_s
    least = max(1 / _LONGEST_STEPS, step_rad * problem.turn_s / _LONGEST_STEP_S)
    density = np.maximum(np.minimum(1.5 * np.sqrt(turning), 1), least)
    density = np.maximum(density, np.minimum(0.7 * problem.turn_m / np.hypot(nearest_m, job.height_m), 3))
    if job.fence:
        density = np.maximum(
            density, 0.6 * (problem.airspace.clearance_m(middle) < problem.turn_m + job.fence.margin_m)
        )
    density = np.max([density, np.r_[density[0], density[:-1]], np.r_[density[1:], density[-1]]], axis=0)
    # A turn is flown as chords of the air velocity, and a chord's middle must stay above the least airspeed.
    step_rad = min(step_rad, 1.7 * np.arccos(problem.floor_mps / job.airframe.airspeed_max_mps))
    steps = np.r_[0, (density * span).cumsum()] / (step_rad * problem.turn_s)
    count = max(_LEAST_INTERVALS[piece.closed], int(np.ceil(steps[-1])))
    return np.interp(np.linspace(0, steps[-1], count + 1), steps, track.t_s)


def remeshed(problem: Problem, draft: Draft, step_rad: float) -> Draft:
    pieces = []
    for piece in draft.pieces:
        track, times = piece.track, _mesh_s(problem, piece, step_rad)
        talk_s = np.vstack([np.zeros(len(problem.ids)), (track.share * np.diff(track.t_s)[:, None]).cumsum(0)])
        share = np.diff([np.interp(times, track.t_s, column) for column in talk_s.T]).T / np.diff(times)[:, None]
        pieces.append(replace(piece, track=Track(times, *track.at(times), problem.ids, share)))
    return replace(draft, pieces=tuple(pieces))


def is_clear(problem: Problem, draft: Draft) -> bool:
    return not any(fence_faults(problem.job, problem.airspace, piece.track) for piece in draft.pieces)


def middle_rates_bps(problem: Problem, draft: Draft) -> Array:
    """Each buoy's rate from the middle of each interval: quick, and near enough to choose by."""
    middle = np.vstack([piece.track.position_m[1:] + piece.track.position_m[:-1] for piece in draft.pieces]) / 2
    return problem.job.link.counted_bps(np.hypot(*(middle[:, None] - problem.buoys_m).transpose(2, 0, 1)))


def mean_rates_bps(problem: Problem, draft: Draft) -> Array:
    job = problem.job
    return np.vstack(
        [
            track.capacity_bits(job.radio, job.height_m, problem.buoys_m) / np.diff(track.t_s)[:, None]
            for track in (piece.track for piece in draft.pieces)
        ]
    )


def rough_schedule(problem: Problem, draft: Draft) -> Schedule:
    return schedule(middle_rates_bps(problem, draft), draft.span_s, problem.need_bits, problem.circling_bps)


def seeded(problem: Problem, pieces: list[DraftSegment], step_rad: float) -> Draft:
    """Pieces meshed and given a first schedule and prices, ready to be refined."""
    draft = remeshed(problem, Draft(tuple(pieces), np.zeros(len(problem.ids))), step_rad)
    if len(problem.ids) == 1:
        return draft.with_share(np.ones((draft.intervals, 1)))
    first = rough_schedule(problem, draft)
    return replace(draft.with_share(first.share), joules_per_bit=first.seconds_per_bit)


def rescheduled(problem: Problem, draft: Draft) -> Draft:
    """The draft with the schedule of least air time, by the exact integrals."""
    rates = mean_rates_bps(problem, draft)
    least = schedule(rates, draft.span_s, problem.need_bits, problem.anchor_bps, draft.share)
    # It declines a link that is very slow, which the draft may be counting on.
    return draft.with_share(least.share) if (least.shortfall_bits <= 1e-4 * problem.need_bits).all() else draft


def as_segments(problem: Problem, draft: Draft) -> tuple[Segment, ...]:
    """Each segment names only the buoys that it serves."""
    share = np.ceil(draft.share / _STORED_SHARE - 1e-3) * _STORED_SHARE  # so that storing a small share loses none
    segments = []
    for piece in draft.with_share(np.clip(share, 0, 1)).pieces:
        served = np.flatnonzero(piece.track.share.sum(0))
        ids = tuple(problem.ids[k] for k in served)
        track = replace(piece.track, buoy_ids=ids, share=piece.track.share[:, served])
        segments.append(Segment(track, piece.closed, round(piece.laps)))
    return tuple(segments)


def as_mission(job: Job, problem: Problem, draft: Draft, method: str) -> Mission:
    """`job` is the operator's own, whose limits and volumes the problem may have tightened."""
    per_bit = dict(zip(problem.ids, draft.joules_per_bit.tolist(), strict=True))
    prices = tuple(float(f"{min(1e6 * per_bit.get(buoy.id, 0.0), 1e12):.5g}") for buoy in job.buoys)
    pricing = Pricing(method=method, joules_per_mbit=prices, joules_per_s=draft.joules_per_s)
    return Mission(job, as_segments(problem, draft), pricing)
