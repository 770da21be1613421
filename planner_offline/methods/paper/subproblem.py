"""P2.2, the convex problem of one SCA iteration: built once, then re-solved about each new local point.

The paper's symbols: q `position`, T_s `slot`, tau `talk`, delta `least_speed`, M `1 / portion`, beta `rate_slope`.
It departs from the paper in four ways.

- The slot length, and with it the period, is a variable. The velocity variable is `stride`, air velocity times slot
  length, which keeps the kinematics linear and the power convex.
- The portion of the data that one lap collects is a variable too, until the caller fixes the number of laps.
- Energy and data are integrals over each slot, and the airspeed limits hold between the knots.
- There is no slack A_k[n], which would freeze a share at zero. Data is expanded to first order in the talk time, so
  each iteration solves the schedule's LP along with the path.

Limits may be broken at a high price, so any seed will do. Lengths are in units of one second at cruise speed.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job
from mission_core.mission.track import Track
from mission_core.models.limits import left_of, slowest_air_mps, unit
from mission_core.models.link import Radio
from mission_core.models.quantities import GRAVITY_MPS2, Array
from planner_offline.checks import verify
from planner_offline.methods.paper import limits as rules
from planner_offline.methods.paper.link import GAUSS, capacity_mbit, least_mbit, offsets_m, ramps

_TRUST = 1.25  # the most that the slot length or the portion may grow or shrink in one iteration
_STRETCH = 3.0  # how many times its usual length a slot may become
_LIMIT_PRICE, _DATA_PRICE = 100.0, 50.0  # in cruise energies of a slot, and of the whole track
_DATA_SPARE, _RATE_SPARE = 1.0002, 0.99  # cover the second-order error of the constraints that are only linearised
_TOLERANCES: dict[str, Any] = {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-7, "tol_feas": 1e-7}
# cvxpy takes some 60 bytes for each pair of a variable and a parameter to compile cones with parameters left open:
# 6 GB at 240 slots. Past this many pairs it substitutes the parameters on each solve, which costs under 0.1 s.
_MOST_TO_COMPILE = 4e6


def rate_slope(radio: Radio, range_squared_m2: Any) -> Any:
    """How fast the uncapped link rate falls with squared range, in bit/s per square metre."""
    snr = 10 ** (radio.snr_at_1m_db / 10)
    return radio.bandwidth_hz * snr * math.log2(math.e) / (range_squared_m2 * (range_squared_m2 + snr))


@dataclass(frozen=True, eq=False)
class Iterate:
    track: Track
    laps: float  # whole only once the caller has fixed it
    cost_j: float = math.inf  # of all laps, with the price of any broken limit
    joules_per_mbit: tuple[float, ...] = ()
    joules_per_s: float = 0.0


def _product_bounds(x: Any, y: Any, *roots: Any) -> Any:
    """x y >= the sum of the squares of `roots`, element by element."""
    return cp.SOC(x + y, cp.vstack([x - y, *(2 * root for root in roots)]))


def _dot(directions: Any, vectors: Any) -> Any:
    return cp.sum(cp.multiply(directions, vectors), axis=1)


class Subproblem:
    def __init__(self, job: Job, slots: int, period_s: float | None = None) -> None:
        self._duration_s = job.route.duration_s if job.route else period_s
        self.job = job
        self.slots = slots
        self.airspace = Airspace(job.fence)
        self._metres = rules.cruise_mps(job)
        self._watts = float(job.airframe.power_w(self._metres))
        self._origin_m = job.buoys_m.mean(0)
        self._parameters: dict[str, cp.Parameter] = {}
        self.position = cp.Variable((slots + 1, 2))
        self.stride = cp.Variable((slots + 1, 2))
        self.slot = cp.Variable()
        self.portion = cp.Variable()
        self.talk = cp.Variable((slots, len(job.buoys)), nonneg=True)
        self._broken = cp.Variable(slots, nonneg=True)
        self._short = cp.Variable(len(job.buoys), nonneg=True)
        self._turn = self.stride[1:] - self.stride[:-1]
        self._constraints: list[Any] = []

        moved = self._add_kinematics()
        self._add_airframe_limits()
        self._add_data(moved)
        if job.fence:
            self._add_fence(moved)
        penalty = _LIMIT_PRICE * cp.sum(self._broken) + _DATA_PRICE * slots * cp.sum(self._short)
        # Dinkelbach's step towards the least energy / portion, which is the energy of all laps.
        earned = self._parameter("lap_energy") * self.portion
        self._lap_cost = self._energy() + penalty
        self.problem = cp.Problem(cp.Minimize(self._lap_cost - earned), self._constraints)
        variables, parameters = (
            sum(x.size for x in xs) for xs in (self.problem.variables(), self.problem.parameters())
        )
        self.compiled_once = variables * parameters <= _MOST_TO_COMPILE

    def _parameter(self, name: str, *shape: int) -> cp.Parameter:
        if name not in self._parameters:
            self._parameters[name] = cp.Parameter(shape, name=name)
        return self._parameters[name]

    def _add_kinematics(self) -> list[cp.Variable]:
        """Equations 7 to 13. Returns how far the path has moved from the local point, at each Gauss point."""
        n = self.slots
        route = self.job.route
        position = self.position
        stride = self.stride
        ground = stride[:-1] + self.slot * np.tile(self.job.wind.velocity_mps / self._metres, (n, 1))
        moved = [cp.Variable((n, 2)) for _ in GAUSS]
        self._constraints.append(position[1:] == position[:-1] + ground + self._turn / 2)
        for g, u in enumerate(GAUSS):
            at = position[:-1] + u * ground + u**2 / 2 * self._turn
            self._constraints.append(moved[g] == at - self._parameter(f"path{g}", n, 2))
        if route:
            speed = _dot(self._parameter("knot_heading", n + 1, 2), stride)
            ends = (np.array([route.start_m, route.end_m]) - self._origin_m) / self._metres
            self._constraints += [position[0] == ends[0], position[n] == ends[1], speed[0] == speed[n]]
        else:
            self._constraints += [position[0] == position[n], stride[0] == stride[n]]
        if self._duration_s:
            self._on_time = self.slot == self._duration_s / n
            self._constraints.append(self._on_time)
        else:
            self._constraints += [self.slot >= self._parameter("least_slot"), self.slot <= self._parameter("most_slot")]
        return moved

    def _energy(self) -> Any:
        """The objective of P2.1. In strides u a slot costs w1 |u|^3 / T^2 + w2 (T^2 + |dv|^2 / g^2) / |u|."""
        n = self.slots
        frame = self.job.airframe
        slot = self.slot * np.ones(self.slots)
        # The change of velocity over a slot is turn / slot, here to first order in the slot length.
        change = self._parameter("per_slot") * self._turn + self._parameter("change", n, 2)
        change = (change - self.slot * self._parameter("change_per_slot", n, 2)) * self._metres / GRAVITY_MPS2
        energy = frame.base_power_w * n * self.slot
        for g, u in enumerate(GAUSS):
            stride = self.stride[:-1] + u * self._turn
            least_speed = _dot(self._parameter(f"heading{g}", n, 2), stride)
            speed, squared, parasitic, induced = (cp.Variable(n) for _ in range(4))
            self._constraints += [
                cp.SOC(speed, stride, axis=1),
                _product_bounds(squared, slot, speed),
                _product_bounds(parasitic, speed, squared),
                _product_bounds(induced, least_speed, slot, change[:, 0], change[:, 1]),
            ]
            energy += cp.sum(frame.w1 * self._metres**3 * parasitic + frame.w2 / self._metres * induced) / len(GAUSS)
        return energy / self._watts

    def _add_airframe_limits(self) -> None:
        n = self.slots
        frame = self.job.airframe
        stride = self.stride
        slot = self.slot
        broken = self._broken
        for end in (stride[:-1], stride[1:]):
            least_speed = _dot(self._parameter("slowest_heading", n, 2), end)
            self._constraints += [
                least_speed >= self._parameter("floor", n) * slot - broken,
                cp.SOC(self._parameter("ceiling", n) * slot + broken, end, axis=1),
            ]
        self._constraints.append(cp.SOC(self._times_slot_power("accel", n) + broken, self._turn, axis=1))
        if frame.along_track_accel_max_mps2:
            # The turn's part along the slot's mean velocity, to first order in the knots on either side.
            speeding = _dot(self._parameter("speeding_from", n, 2), stride[:-1])
            speeding += _dot(self._parameter("speeding_to", n, 2), stride[1:])
            self._constraints.append(cp.abs(speeding) <= self._times_slot_power("along", n) + broken)
        if frame.roll_rate_max_dps:
            sideways = _dot(self._parameter("left", n, 2), self._turn)
            before = sideways[:1] if self.job.route else sideways[-1:]
            rolling = cp.diff(cp.hstack([before, sideways]))
            self._constraints.append(cp.abs(rolling) <= self._times_slot_power("roll", n) + broken)

    def _times_slot_power(self, name: str, n: int) -> Any:
        """The tangent, from below, to a limit times a power of the slot length."""
        return self._parameter(f"{name}_slope", n) * self.slot + self._parameter(f"{name}_offset", n)

    def _add_data(self, moved: list[cp.Variable]) -> None:
        """Equations 3 and 5, as fractions of each volume, with the rate bounded by its tangent in squared range."""
        n, count = self.talk.shape
        collected = cp.sum(cp.multiply(self._parameter("worth", n, count), self.talk), axis=0)
        for g in range(len(GAUSS)):
            squared = cp.Variable(n)
            self._constraints.append(_product_bounds(squared, np.ones(n), moved[g][:, 0], moved[g][:, 1]))
            terms = {"slope": squared, "east": moved[g][:, 0], "north": moved[g][:, 1]}
            pairs = [(self._parameter(f"{name}{g}", count, n), term) for name, term in terms.items()]
            if self.job.radio.max_rate_bps is None and self.job.radio.modem is None:
                collected -= sum(weight @ term for weight, term in pairs)
            else:
                lost = sum(cp.multiply(weight, cp.vstack([term] * count)) for weight, term in pairs)
                over, under = self._parameter(f"over_cap{g}", count, n), self._parameter(f"under_cap{g}", count, n)
                losses = [lost - over, -under]
                if self.job.radio.modem:
                    outwards = (
                        cp.multiply(self._parameter(f"null_{name}{g}", count, n), cp.vstack([terms[name]] * count))
                        for name in ("east", "north")
                    )
                    losses.append(-sum(outwards) - self._parameter(f"past_null{g}", count, n))
                collected -= cp.sum(cp.maximum(*losses), axis=1)
        self._enough = collected + self._short >= _DATA_SPARE * self.portion
        self._constraints += [
            self._enough,
            cp.sum(self.talk, axis=1) <= self.slot,
            self.portion >= self._parameter("least_portion"),
            self.portion <= self._parameter("most_portion"),
        ]

    def _add_fence(self, moved: list[cp.Variable]) -> None:
        for g in range(len(GAUSS)):
            offset = moved[g] - self._parameter(f"centre{g}", self.slots, 2)
            self._constraints.append(cp.SOC(self._parameter(f"radius{g}", self.slots) + self._broken, offset, axis=1))

    def _motion_values(self, track: Track, limits: rules.Limits) -> dict[str, Any]:
        frame = self.job.airframe
        air = track.air_mps / self._metres
        slot_s = track.duration_s / self.slots
        forward, change = unit(air[1:] + air[:-1]), np.diff(air, axis=0)
        sideways = change - forward * (forward * change).sum(1, keepdims=True)
        swing = sideways / np.maximum(np.linalg.norm(air[1:] + air[:-1], axis=1, keepdims=True), 1e-3)
        shortest_s = 0 if self.job.route else rules.shortest_lap_s(self.job) / self.slots
        values = {
            "knot_heading": unit(air),
            "slowest_heading": unit(slowest_air_mps(air)),
            "left": left_of(forward),
            "speeding_from": swing - forward,
            "speeding_to": swing + forward,
            "floor": limits.floor_mps / self._metres,
            "ceiling": limits.ceiling_mps / self._metres,
            "per_slot": 1 / slot_s,
            "change": change,
            "change_per_slot": change / slot_s,
            "least_slot": np.clip(shortest_s, slot_s / _TRUST, slot_s),
            "most_slot": np.clip(_STRETCH * rules.usual_slot_s(self.job), slot_s, slot_s * _TRUST),
        }
        every = np.full(self.slots, _RATE_SPARE)
        # Bank is atan(sideways / g), which changes no faster than its argument.
        jerk = math.radians(frame.roll_rate_max_dps or 0) * GRAVITY_MPS2
        along = frame.along_track_accel_max_mps2 or 0
        for name, limit, power in (
            ("accel", limits.accel_mps2, 2),
            ("along", along * every, 2),
            ("roll", jerk * every, 3),
        ):
            values[f"{name}_slope"] = limit / self._metres * power * slot_s ** (power - 1)
            values[f"{name}_offset"] = limit / self._metres * (1 - power) * slot_s**power
        return values

    def _link_values(self, offset_m: Array, per_bps: Array) -> dict[str, Array]:
        """How the data changes as one Gauss point of each slot moves. `per_bps` is what a file bit a second adds."""
        job = self.job
        radio = self.job.radio
        values = {}
        if radio.modem:
            edges, whole = ramps(job), per_bps * radio.modem_rate_bps
            rising, falling = edges.lines(offset_m)
            part = np.minimum(np.minimum(rising, falling), 1)
            slope, rise = whole * edges.fall_per_m2 * self._metres, 2 * whole * edges.rise_per_m2 * self._metres
            values = {"over_cap": whole * (falling - part), "under_cap": whole * (1 - part)}
            values |= {"past_null": whole * (rising - part)}
            values |= {"null_east": rise * offset_m[..., 0], "null_north": rise * offset_m[..., 1]}
        else:
            range_squared = job.height_m**2 + (offset_m**2).sum(2)
            slope = per_bps * radio.efficiency * rate_slope(radio, range_squared) * self._metres
            if radio.max_rate_bps is not None:
                uncapped = Radio(bandwidth_hz=radio.bandwidth_hz, snr_at_1m_db=radio.snr_at_1m_db)
                over = per_bps * radio.efficiency * (uncapped.link_rate_bps(range_squared) - radio.max_rate_bps)
                values = {"over_cap": np.maximum(over, 0), "under_cap": np.maximum(-over, 0)}
        east, north = 2 * slope * offset_m[..., 0], 2 * slope * offset_m[..., 1]
        return values | {"slope": slope * self._metres, "east": east, "north": north}

    def _path_values(self, track: Track, lap_mbit: Array) -> dict[str, Any]:
        job, slot_s = self.job, track.duration_s / self.slots
        values = {"worth": capacity_mbit(job, track) / lap_mbit / slot_s}
        # A slot beyond a modem's ring is worth nothing, and gains nothing by a small move, whatever share it was left.
        per_bps = ((values["worth"] > 0) * track.share * slot_s / len(GAUSS) / 1e6 / lap_mbit).T
        for g, u in enumerate(GAUSS):
            times_s = track.t_s[:-1] + u * slot_s
            path, air = track.at(times_s)
            values[f"path{g}"], values[f"heading{g}"] = (path - self._origin_m) / self._metres, unit(air)
            link = self._link_values(offsets_m(job, path, times_s), per_bps)
            values |= {f"{name}{g}": value for name, value in link.items()}
            if job.fence:
                centres, radii = rules.clear_discs(self.airspace, path)
                gap_m = 0.6 * np.linalg.norm(np.diff(track.position_m, axis=0), axis=1)
                margin = verify.margin_m(job, self.airspace, path)
                # Between the Gauss points the path may cut a corner of the fence, or bulge towards an edge.
                margin = np.hypot(margin, gap_m / 2) + 0.05 * job.airframe.accel_max_mps2 * slot_s**2
                values[f"centre{g}"] = (centres - path) / self._metres
                values[f"radius{g}"] = (radii - margin) / self._metres
        return values

    def step(self, local: Iterate, limits: rules.Limits, *, free_laps: bool) -> Iterate | None:
        """The optimum about a local point, or None if the solver finds none."""
        lap_mbit = np.maximum(limits.wanted_mbit / local.laps, least_mbit(self.job))
        trust = _TRUST if free_laps else 1.0
        values = self._motion_values(local.track, limits) | self._path_values(local.track, lap_mbit)
        values["least_portion"], values["most_portion"] = 1 / trust, min(trust, local.laps)
        values["lap_energy"] = local.track.energy_j(self.job.airframe) / self._watts
        for name, parameter in self._parameters.items():
            parameter.value = values[name]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the caller re-integrates each answer
                self.problem.solve(solver=cp.CLARABEL, ignore_dpp=not self.compiled_once, **_TOLERANCES)
        except cp.SolverError:
            return None
        return None if self.slot.value is None else self._solution(local.laps, lap_mbit, free_laps)

    def _solution(self, laps: float, lap_mbit: Array, free_laps: bool) -> Iterate:
        job, slot_s = self.job, float(np.asarray(self.slot.value))
        share = np.maximum(np.asarray(self.talk.value) / slot_s, 0)
        track = Track(
            np.linspace(0, self.slots * slot_s, self.slots + 1),
            np.asarray(self.position.value) * self._metres + self._origin_m,
            np.asarray(self.stride.value) * self._metres / slot_s,
            tuple(buoy.id for buoy in job.buoys),
            share / np.maximum(share.sum(1, keepdims=True), 1),
        )
        if free_laps:
            laps = max(laps / float(np.asarray(self.portion.value)), 1.0)
        prices = np.maximum(self._enough.dual_value, 0) * self._watts / lap_mbit
        joules_per_s = -float(self._on_time.dual_value) * self._watts / self.slots if self._duration_s else 0.0
        return Iterate(track, laps, laps * self._lap_cost.value * self._watts, tuple(prices.tolist()), joules_per_s)
