"""The slot problem: K + 3 variables, solved by OSQP set up once and warm-started.

The variables are the change of air velocity over the slot (2), the buoys' shares of it (K), and one slack, by which
the fence yields to the airframe. The change of air velocity is written in polar form: with airspeeds s0 and s1 and
a change of heading h over a slot T,

    along = (s1 - s0) / T,    turn = 2 sqrt(s0 s1) sin(h / 2) / T,    so that    |v1 - v0|^2 / T^2 = along^2 + turn^2.

Every airspeed limit is then a plain bound, and the acceleration disc is the one quadratic constraint. OSQP gets a
polygon inscribed in it, with fixed normals, so no matrix ever changes and no answer lies outside the disc.

The objective is in joules: the slot's energy, less the worth of its bytes, plus the cost of leaving the route's path
and schedule. Motion and shares share no constraint, so each part is divided by its own curvature before OSQP sees it.
That changes no answer, and keeps the quadratic term constant too.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
import osqp
from scipy import sparse

from mission_core.models.quantities import GRAVITY_MPS2, Array, Point
from onboard.control.envelope import Envelope

SLACK_WEIGHT = 100.0
MAX_ITERATIONS = 1000
_TOLERANCE = 5e-4
_ROUNDED_OFF = 1e-2  # an answer further than this outside a limit is wrong, not merely inexact
_FAR = 1e3

# Corners in degrees from a pure turn. They crowd there, as that is where plans ride the limit.
_CORNERS_RAD = np.radians([-90, -72, -54, -37, -22, -9, 0, 9, 22, 37, 54, 72, 90])
_NORMALS_RAD = (_CORNERS_RAD[1:] + _CORNERS_RAD[:-1]) / 2
_REACH = np.cos(np.diff(_CORNERS_RAD) / 2)
_SIDES = len(_REACH)


class SlotData(NamedTuple):
    """One slot's data. Each pair is a lower and an upper bound."""

    along_j: float  # the objective's slope at zero, for each m/s²
    turn_j: float
    motion_curvature_j: float  # its second derivative in each of those two
    accel_max_mps2: float
    along_mps2: tuple[float, float]
    turn_mps2: tuple[float, float]
    fence_turn_mps2: tuple[float, float]
    planned_share: Array
    worth_j: Array  # of each buoy's bytes, for the whole slot
    share_curvature_j: float  # of the cost of leaving the planned shares
    least_share: Array
    most_share: Array
    total_share: float

    @property
    def free_motion_mps2(self) -> tuple[float, float]:
        """The cheapest change of velocity if there were no limits."""
        return -self.along_j / self.motion_curvature_j, -self.turn_j / self.motion_curvature_j

    @property
    def free_share(self) -> Array:
        """Likewise the shares, less a constant that their fixed sum makes irrelevant."""
        costliest_j = float(self.worth_j.max())
        return (
            self.planned_share
            + (self.worth_j - (costliest_j if costliest_j < math.inf else 0)) / self.share_curvature_j
        )


class SlotSolution(NamedTuple):
    along_mps2: float
    turn_mps2: float
    share: Array
    fallback: bool


NO_FENCE = (-_FAR, _FAR)


def _clip(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])


def motion_bounds(
    limits: Envelope, airspeed_mps: float, last_turn_mps2: float, slot_s: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Bounds on `along` and `turn` that keep every limit throughout the slot, and always leave an answer."""
    accel, slowest = limits.accel_max_mps2, limits.airspeed_min_mps
    # A turn is a chord, whose middle is slower than its ends: it must be shorter than their two tangents to the floor.
    floor = min(math.hypot(slowest, accel * slot_s / 2), limits.airspeed_max_mps)
    bank, roll = math.atan(_clip(last_turn_mps2, (-accel, accel)) / GRAVITY_MPS2), limits.roll_rate_max_rad_s * slot_s
    rolled = GRAVITY_MPS2 * math.tan(max(bank - roll, -1.5)), GRAVITY_MPS2 * math.tan(min(bank + roll, 1.5))
    forced_turn = max(rolled[0], -rolled[1], 0.0)
    # Outside the airspeed limits, come back as fast as the other limits allow.
    hurry = min(limits.along_max_mps2, 0.9 * math.sqrt(max(accel**2 - forced_turn**2, 0.0)))
    along = (
        _clip((floor - airspeed_mps) / slot_s, (-limits.along_max_mps2, hurry)),
        _clip((limits.airspeed_max_mps - airspeed_mps) / slot_s, (-hurry, limits.along_max_mps2)),
    )
    tangents = sum(math.sqrt(max(end**2 - slowest**2, 0.0)) for end in (airspeed_mps, airspeed_mps + along[0] * slot_s))
    sharpest = min(accel, max(tangents / slot_s, accel / 2, forced_turn))
    return along, (max(rolled[0], -sharpest), min(rolled[1], sharpest))


def air_velocity_after(air_mps: Point, answer: SlotSolution, slot_s: float) -> Point:
    before = math.hypot(*air_mps)
    after = max(before + answer.along_mps2 * slot_s, 0.0)
    half_turn = answer.turn_mps2 * slot_s / max(2 * math.sqrt(before * after), 1e-9)
    heading = math.atan2(air_mps[1], air_mps[0]) + 2 * math.asin(_clip(half_turn, (-1, 1)))
    return after * math.cos(heading), after * math.sin(heading)


def _within_disc(slot: SlotData, along: float, turn: float) -> tuple[float, float]:
    """The same change, drawn in toward the gentlest one that the bounds allow until it fits the disc."""
    along, turn = _clip(along, slot.along_mps2), _clip(turn, slot.turn_mps2)
    gentle_along, gentle_turn = _clip(0.0, slot.along_mps2), _clip(0.0, slot.turn_mps2)
    size, gentle = math.hypot(along, turn), math.hypot(gentle_along, gentle_turn)
    if size <= slot.accel_max_mps2 or size <= gentle:
        return along, turn
    kept = max(slot.accel_max_mps2 - gentle, 0.0) / (size - gentle)
    return gentle_along + kept * (along - gentle_along), gentle_turn + kept * (turn - gentle_turn)


def _nearest_motion(slot: SlotData) -> tuple[float, float]:
    """The projection onto the bounds and the disc. It lies in the box alone, on the arc, or where the two cross."""
    free = complex(*(x if math.isfinite(x) else 0.0 for x in slot.free_motion_mps2))
    along = slot.along_mps2
    turn = slot.turn_mps2
    most = slot.accel_max_mps2
    if slot.fence_turn_mps2[0] <= slot.fence_turn_mps2[1]:
        turn = _clip(slot.fence_turn_mps2[0], turn), _clip(slot.fence_turn_mps2[1], turn)
    points = [free, cmath.rect(most, cmath.phase(free))]
    for side in (-1, 1):
        points += (complex(x, side * math.sqrt(max(most**2 - x**2, 0.0))) for x in along)
        points += (complex(side * math.sqrt(max(most**2 - y**2, 0.0)), y) for y in turn)
    boxed = [complex(_clip(point.real, along), _clip(point.imag, turn)) for point in points]
    nearest = min(boxed, key=lambda point: (abs(point) > most + 1e-9, abs(point - free)))
    return _within_disc(slot, nearest.real, nearest.imag)


def _nearest_shares(slot: SlotData) -> Array:
    """The projection onto their bounds and their sum, which shifts them all by one amount."""
    free, least, most = (np.nan_to_num(each) for each in (slot.free_share, slot.least_share, slot.most_share))
    free = np.clip(free, -_FAR, _FAR)
    shifts = np.sort(np.concatenate([least - free, most - free]))
    totals = np.clip(free + shifts[:, None], least, most).sum(1)
    share = np.clip(free + np.interp(np.nan_to_num(slot.total_share), totals, shifts), least, most)
    return share / max(share.sum(), 1.0)


def projected(slot: SlotData) -> SlotSolution:
    """With no solver: the nearest answer to the free optimum, or straight and level if that is not a number."""
    return SlotSolution(*_nearest_motion(slot), _nearest_shares(slot), True)


class SlotProblem:
    def __init__(self, buoy_count: int) -> None:
        self._count = count = buoy_count
        # Columns: along, turn, slack, shares. Rows: the polygon, two bounds, two fence rows, the shares and their sum.
        motion = np.zeros((_SIDES + 4, 3))
        motion[:_SIDES, 0], motion[:_SIDES, 1] = np.sin(_NORMALS_RAD), np.cos(_NORMALS_RAD)
        motion[_SIDES:] = [[1, 0, 0], [0, 1, 0], [0, 1, 1], [0, 1, -1]]
        schedule = sparse.vstack([sparse.identity(count), np.ones((1, count))])
        rows = sparse.csc_matrix(sparse.block_diag([sparse.csc_matrix(motion), schedule]))
        weights = sparse.csc_matrix(sparse.diags([1.0, 1.0, SLACK_WEIGHT, *[1.0] * count]))
        self._data = np.repeat([0.0, -_FAR, _FAR], [count + 3, rows.shape[0], rows.shape[0]])
        self._linear, self._lower, self._upper = np.split(self._data, [count + 3, count + 3 + rows.shape[0]])
        self._accel_mps2 = math.nan
        self._solver = osqp.OSQP()
        self._solver.setup(
            weights, self._linear, rows, self._lower, self._upper,
            verbose=False, warm_starting=True, polishing=False, scaling=0, rho=1.0, max_iter=MAX_ITERATIONS,
            eps_abs=_TOLERANCE, eps_rel=_TOLERANCE / 100, check_termination=5, check_dualgap=False,
            adaptive_rho_interval=25,  # by count, never by the clock, so that a replay solves the same
        )  # fmt: skip

    def solve(self, slot: SlotData) -> SlotSolution:
        """Always answers, and within the true limits."""
        answer = self._checked(slot) if self._load(slot) else None
        if answer is not None:
            return answer
        # One bad solve would poison every later warm start.
        self._solver.warm_start(x=np.zeros_like(self._linear), y=np.zeros_like(self._lower))
        self._solver.update_settings(rho=1.0)
        return projected(slot)

    def _load(self, slot: SlotData) -> bool:
        """OSQP only prints a complaint about crossed bounds, and then reports the old problem solved."""
        linear = self._linear
        lower = self._lower
        upper = self._upper
        if slot.accel_max_mps2 != self._accel_mps2:
            self._accel_mps2 = slot.accel_max_mps2
            upper[:_SIDES] = _REACH * slot.accel_max_mps2
            lower[:_SIDES] = -upper[:_SIDES]
        linear[0], linear[1] = (-each for each in slot.free_motion_mps2)
        np.negative(slot.free_share, out=linear[3:])
        lower[_SIDES : _SIDES + 3] = slot.along_mps2[0], slot.turn_mps2[0], slot.fence_turn_mps2[0]
        upper[_SIDES : _SIDES + 4] = slot.along_mps2[1], slot.turn_mps2[1], _FAR, slot.fence_turn_mps2[1]
        lower[_SIDES + 4 : -1], upper[_SIDES + 4 : -1] = slot.least_share, slot.most_share
        lower[-1] = upper[-1] = slot.total_share
        if not ((lower <= upper).all() and np.abs(self._data).max() <= _FAR):
            return False
        self._solver.update(q=linear, l=lower, u=upper)
        return True

    def _checked(self, slot: SlotData) -> SlotSolution | None:
        result = self._solver.solve(raise_error=False)
        if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return None
        raw_along, raw_turn = result.x[:2].tolist()
        along, turn = _within_disc(slot, raw_along, raw_turn)
        raw_share = result.x[3:]
        share = np.minimum(np.maximum(raw_share, slot.least_share), slot.most_share)
        moved, total = share - raw_share, float(share.sum())
        off = abs(along - raw_along) + abs(turn - raw_turn) + math.sqrt(moved @ moved) + abs(total - slot.total_share)
        if not off <= _ROUNDED_OFF * (1 + slot.accel_max_mps2):
            return None
        return SlotSolution(along, turn, share / total if total > 1 else share, False)
