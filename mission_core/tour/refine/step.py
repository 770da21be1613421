"""One convex step: the flight linearised about a sketch, with the curvature of its energy, its pull and its data.

The variables are changes: of position in turn radii, of airspeed in cruise speeds, of heading, of each interval's
duration as a part of itself, and of a rival buoy's share. Energy is in radians of turn at cruise power.
"""

import math

import numpy as np
import shapely

from mission_core.geo.margin import margin_along
from mission_core.models.limits import unit
from mission_core.models.quantities import GRAVITY_MPS2, Array
from mission_core.tour.refine.program import Index, Linear, QuadraticProgram, Solution, variable
from mission_core.tour.refine.sketch import Rest, Sketch

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_NUDGE, _PROBE_M = 1e-6, 1.0
_HELD = 1e-6  # a change under this is the solver's noise on a variable that is fixed
_INSIDE = 0.99  # of each limit, for what a last step leaves of its second order
_ALONG_SHARE = 0.2  # of the acceleration limit, at most, goes to changing speed
_DATA_SPARE = 1.003
_RIVAL = 0.7  # a second buoy may share an interval when its priced rate is this near the first's
_FINE_ON_DATA, _FINE_ON_FENCE = 10.0, 30.0
_MOST_TURN_RAD, _MOST_STRETCH = 0.7, 0.5  # in one step
_WALL_SPARE_M = 1.5
_STRETCH_DAMPING, _MESH_STIFFNESS = 3.0, 0.3  # without them knots would slide along the path for free
_AROUND = np.linspace(0.7, 1.3, 5)  # of a squared distance: about as far as one step goes
_ENDS = (slice(-1), slice(1, None))


def _pairs(rest: Rest, sketch: Sketch) -> tuple[Index, Index, Index]:
    """Each interval's buoy; the intervals that a rival contests; and those rivals."""
    rates, every = rest.rates_at(sketch.middle_m), np.arange(len(sketch.span_s))
    worth = rates * np.maximum(sketch.joules_per_bit, 1e-3 * rest.cruise_w / rest.circling_bps)
    owner = sketch.share.argmax(1)
    claim = worth / np.maximum(worth[every, owner], 1e-300)[:, None]
    claim = claim / (1 + claim) + 4 * (sketch.share * rates * sketch.span_s[:, None] > 1e-3 * rest.need_bits)
    unserved = np.flatnonzero(np.bincount(owner, minlength=rates.shape[1]) == 0)
    for k in unserved:
        claim[np.argsort(-rates[:, k], kind="stable")[:3], k] += 1
    claim[every, owner] = 0
    contested = np.flatnonzero(claim.max(1) > _RIVAL / (1 + _RIVAL))
    return owner, contested, claim.argmax(1)[contested]


class Step:
    """More `damping` makes it shorter."""

    def __init__(self, rest: Rest, sketch: Sketch, damping: float) -> None:
        self.rest = rest
        self.sketch = sketch
        self.program = QuadraticProgram()
        count = len(sketch.span_s)
        self.place = self.program.variables(count + 1, 2)
        self.speed, self.heading = self.program.variables(2, count + 1)
        self.stretch = self.program.variables(count)
        self.joules = rest.cruise_w * rest.turn_s
        columns = (self.speed[:-1], self.speed[1:], self.heading[:-1], self.heading[1:], self.stretch)
        self._columns = np.column_stack(columns)
        # Each quantity is worked out for the sketch, and again with each of an interval's five variables nudged.
        nudge = _NUDGE * np.eye(6, 5, -1).T[..., None]
        self.first, self.last = (sketch.airspeed_mps[cut] + rest.cruise_mps * nudge[j] for j, cut in enumerate(_ENDS))
        before, after = (sketch.heading_rad[cut] + nudge[2 + j] for j, cut in enumerate(_ENDS))
        self.air = self.first * np.exp(1j * before), self.last * np.exp(1j * after)
        self.span = sketch.span_s * (1 + nudge[4])
        self.turn = after - before
        self.sideways = np.sqrt(self.first * self.last) * self.turn
        self.onward = (self.last**2 - self.first**2) / np.maximum(abs(self.air[0] + self.air[1]), 1.0)
        self.add_ends()
        self.motion = self.add_motion()
        self.add_energy(damping)
        self.add_limits()
        self.data = self.add_data(damping) if len(rest.need_bits) else np.zeros(0, np.intp)
        if rest.airspace.fence:
            self.add_fence()

    def linear(self, nudged: Array) -> Linear:
        return Linear(nudged[0], (nudged[1:] - nudged[0]).T / _NUDGE, self._columns)

    def air_within(self, part: float) -> Array:
        """The air velocity some way through each interval, east + i north. A track's cuts across a chord in a turn."""
        return self.air[0] + part * (self.air[1] - self.air[0])

    def dip(self, turn_rad: Array) -> Array:
        """The least airspeed in an interval, over that at its knots."""
        return np.cos(turn_rad / 2)

    def add_ends(self) -> None:
        self.program.zero(variable(np.r_[self.place[0], self.place[-1], self.speed[0], self.heading[0]]))

    def add_motion(self) -> Index:
        """An interval is flown in the mean of the winds at its two knots, which change as the knots move."""
        rest, program, sketch = self.rest, self.program, self.sketch
        winds = rest.wind.at(sketch.position_m @ (1, 1j) + np.array([[0], [_PROBE_M], [1j * _PROBE_M]]), sketch.t_s)
        shear = (winds[1:] - winds[0]).T / _PROBE_M  # for each knot: eastwards, and northwards
        drift = np.hstack([shear[:-1], shear[1:]]) * sketch.span_s[:, None] / 2
        travel = (sum(map(self.air_within, _GAUSS)) + winds[0, :-1] + winds[0, 1:]) / 2 * self.span / rest.turn_m
        chord, rows = np.diff(sketch.position_m, axis=0) / rest.turn_m, []
        for axis, part in enumerate((np.real, np.imag)):
            moved = variable(self.place[1:, axis], chord[:, axis]).plus(variable(self.place[:-1, axis]).times(-1))
            sheared = Linear(np.zeros(len(chord)), -part(drift), np.hstack([self.place[:-1], self.place[1:]]))
            rows.append(program.zero(moved.plus(self.linear(-part(travel))).plus(sheared)))
        return np.column_stack(rows)

    def add_energy(self, damping: float) -> None:
        rest = self.rest
        program = self.program
        sketch = self.sketch
        frame = self.rest.job.airframe
        accel = np.hypot(self.sideways, self.onward) / self.span
        speeds = [abs(self.air_within(u)) + 1e-3 for u in _GAUSS]
        program.cost(self.linear(sum(frame.power_w(speed, accel) for speed in speeds) * self.span / 2 / self.joules))
        speed, weight = sketch.airspeed_mps, np.convolve(sketch.span_s, [0.5, 0.5]) / self.joules
        turning = 2 * frame.w2 / speeds[0][0] / GRAVITY_MPS2**2 * sketch.span_s / self.joules
        program.curvature(self.linear(self.sideways / self.span), turning)
        program.curvature(self.linear(self.onward / self.span), turning)
        bend = (6 * frame.w1 * speed + 2 * frame.w2 / speed**3) * rest.cruise_mps**2
        program.curvature(variable(self.speed), weight * (bend + damping * rest.cruise_w))
        pull = np.vstack([sketch.pull_j_per_m, sketch.pull_j_per_m[-1]])
        aligned_w = np.maximum((pull * sketch.air_mps).sum(1), 0)
        doubt_w = np.linalg.norm(pull, axis=1) * speed if pull.any() else 10 * rest.cruise_w
        program.curvature(variable(self.heading), weight * (aligned_w + damping * (rest.cruise_w + doubt_w)))
        program.curvature(variable(self.stretch), damping * np.sqrt(sketch.span_s / rest.turn_s) * _STRETCH_DAMPING)
        program.curvature(variable(self.stretch[1:]).plus(variable(self.stretch[:-1]).times(-1)), _MESH_STIFFNESS)

    def add_limits(self) -> None:
        rest = self.rest
        program = self.program
        frame = self.rest.job.airframe
        span_s = self.sketch.span_s
        accel = _INSIDE * frame.accel_max_mps2
        along = min(_INSIDE * (frame.along_track_accel_max_mps2 or math.inf), _ALONG_SHARE * accel)
        across = math.sqrt(accel**2 - along**2)
        for sign in (1, -1):
            program.at_most_zero(self.linear((sign * self.sideways / across - self.span) / span_s))
            program.at_most_zero(self.linear((sign * self.onward / along - self.span) / span_s))
        if frame.roll_rate_max_dps:
            # Bank is atan(sideways acceleration / g), which changes no faster than its argument.
            rate = self.span / 2 * _INSIDE * math.radians(frame.roll_rate_max_dps)
            bank = self.sideways / self.span / GRAVITY_MPS2 * 1.03
            for sign in (1, -1):
                later = self.linear(sign * bank - rate).rows(slice(1, None))
                program.at_most_zero(later.plus(self.linear(-sign * bank - rate).rows(slice(-1))))
        speed, turn = self.sketch.airspeed_mps, abs(np.diff(self.sketch.heading_rad))
        turn = np.minimum(np.maximum(turn, np.r_[turn[1:], 0]), 1.0)
        top = 0.999 * frame.airspeed_max_mps
        floor = np.minimum(rest.floor_mps / self.dip(turn) * 1.003, 0.999 * top)
        program.at_most_zero(variable(self.speed[1:], (speed[1:] - floor) / rest.cruise_mps).times(-1))
        program.at_most_zero(variable(self.speed[1:], (speed[1:] - top) / rest.cruise_mps))

    def _bits(self, interval: Index, buoy: Index) -> tuple[Linear, Array]:
        """What whole intervals collect, and how fast that falls with the squared distance in turn radii."""
        rest, sketch = self.rest, self.sketch
        ends = [(sketch.position_m[interval + j] - rest.buoys_m[buoy]) @ (1, 1j) for j in (0, 1)]
        span, change = self.span[:, interval], (self.air[1] - self.air[0])[:, interval]
        bits = np.zeros(span.shape)
        slopes = np.zeros((len(buoy), 4))
        fall = np.zeros(len(buoy))
        for u in _GAUSS:
            offset = (1 - u) * ends[0] + u * ends[1] + change * span * u * (u - 1) / 2
            squared = offset.real**2 + offset.imag**2
            rate = rest.rate_bps(squared, buoy)
            bits += rate * span / 2
            # Not up a null's wall.
            own_fall = np.maximum(rate[0] - rest.rate_bps(squared[0] + 1.0, buoy), 0) * span[0] / 2
            outward = np.column_stack([offset[0].real, offset[0].imag]) * (-2 * own_fall * rest.turn_m)[:, None]
            slopes += np.hstack([(1 - u) * outward, u * outward])
            fall += own_fall * rest.turn_m**2
        moved = Linear(np.zeros(len(buoy)), slopes, np.hstack([self.place[interval], self.place[interval + 1]]))
        return Linear(bits[0], (bits[1:] - bits[0]).T / _NUDGE, self._columns[interval]).plus(moved), fall

    def _shoulder(self, interval: Index, buoy: Index, share: Array) -> tuple[Linear, Array]:
        """The change of each interval's squared distance, and how sharply the link's curve bends down near it."""
        rest = self.rest
        sketch = self.sketch
        offset_m = sketch.middle_m[interval] - rest.buoys_m[buoy]
        squared_m2 = (offset_m**2).sum(1)
        rates = rest.rate_bps(np.outer(_AROUND, squared_m2), buoy)
        bend = np.maximum(-np.diff(rates, 2, axis=0).min(0), 0) / (squared_m2 * (_AROUND[1] - _AROUND[0]) + 1) ** 2
        ends = np.hstack([self.place[interval], self.place[interval + 1]])
        bits_j = share * sketch.span_s[interval] * sketch.joules_per_bit[buoy]
        return Linear(np.zeros(len(buoy)), np.tile(offset_m, 2) * rest.turn_m, ends), bend * bits_j / self.joules

    def add_data(self, damping: float) -> Index:
        """Data may be left at a fine, so that any guess will do. Each buoy's row is in radians of circling."""
        rest = self.rest
        program = self.program
        sketch = self.sketch
        self.owner, self.contested, self.rival = owner, contested, rival = _pairs(rest, sketch)
        self.unit_bits = unit_bits = rest.circling_bps * rest.turn_s
        self.taken, short = program.variables(len(contested)), program.variables(len(unit_bits))
        given = sketch.share[contested, rival]
        self.part = part = given / np.maximum(given + sketch.share[contested, owner[contested]], 1e-9)
        kept = np.ones(len(owner))
        kept[contested] -= part
        rows = program.at_most_zero(variable(short).times(-1).plus(_DATA_SPARE * rest.need_bits / unit_bits))
        stiffness = np.zeros(len(owner))
        for interval, buoy, share, shared, sign in (
            (np.arange(len(owner)), owner, kept, contested, 1),
            (contested, rival, part, slice(None), -1),
        ):
            bits, fall = self._bits(interval, buoy)
            program.add_to(rows[buoy], bits.times(-share / unit_bits[buoy]))
            program.add_to(
                rows[buoy][shared], variable(self.taken).times(sign * (bits.value / unit_bits[buoy])[shared])
            )
            program.curvature(*self._shoulder(interval, buoy, share))
            stiffness[interval] += 2 * share * fall * sketch.joules_per_bit[buoy] / self.joules
        program.curvature(variable(self.place), np.convolve(stiffness, [0.5, 0.5]).repeat(2))
        program.curvature(variable(self.taken), damping * sketch.span_s[contested] / rest.turn_s)
        program.at_most_zero(variable(self.taken, part - 1))
        program.at_most_zero(variable(np.r_[self.taken, short], np.r_[part, 0 * short]).times(-1))
        program.cost(variable(short).times(_FINE_ON_DATA))
        return rows

    def add_fence(self) -> None:
        """Each interval near the fence stays behind the line that parts it from the nearest edge."""
        rest = self.rest
        program = self.program
        position = self.sketch.position_m
        airspace, ends = rest.airspace, np.stack([position[:-1], position[1:]], axis=1)
        edge, chords = airspace.allowed.boundary, shapely.linestrings(ends)
        near = np.flatnonzero(shapely.dwithin(edge, chords, airspace.fence.margin_m + 2 * rest.turn_m))
        inside = shapely.contains_properly(airspace.allowed, chords)
        near = np.union1d(near, np.flatnonzero(~inside))
        if not len(near):
            return
        nearest, side = chords[near], np.ones(len(near))
        for j in np.flatnonzero(~inside[near]):
            samples = np.linspace(position[near[j]], position[near[j] + 1], 7)
            clearance = airspace.clearance_m(samples)
            nearest[j], side[j] = shapely.Point(samples[clearance.argmin()]), np.sign(clearance.min())
        foot, point = shapely.get_coordinates(shapely.shortest_line(edge, nearest)).reshape(-1, 2, 2).swapaxes(0, 1)
        normal = unit(point - foot) * side[:, None]
        change = (self.air[1] - self.air[0])[0, near]
        bulge_m = np.maximum(change.real * normal[:, 0] + change.imag * normal[:, 1], 0) * self.span[0, near] / 8
        margin_m = margin_along(airspace, position, (rest.start_m, rest.end_m))
        crossed = program.variables(len(near))
        for knot in (near, near + 1):
            wanted_m = np.maximum(margin_m[near], margin_m[near + 1]) + _WALL_SPARE_M + bulge_m
            lacking = (wanted_m - ((position[knot] - foot) * normal).sum(1)) / rest.turn_m
            movable = (knot > 0) & (knot < len(position) - 1)
            program.at_most_zero(
                Linear(lacking, -normal, self.place[knot]).plus(variable(crossed).times(-1)).rows(movable)
            )
        program.at_most_zero(variable(crossed).times(-1))
        program.cost(variable(crossed).times(_FINE_ON_FENCE))

    def shortening(self, found: Solution) -> float:
        """By how many times the answer goes further than its model is trusted; at least 1."""
        turn, stretch = (float(abs(found.x[columns]).max()) for columns in (self.heading, self.stretch))
        return max(turn / _MOST_TURN_RAD, stretch / _MOST_STRETCH, 1.0)

    def moved(self, found: Solution) -> Sketch:
        rest = self.rest
        sketch = self.sketch
        x = found.x / self.shortening(found)
        x[abs(x) < _HELD] = 0
        share, prices = sketch.share, sketch.joules_per_bit
        if len(self.data):
            share, part = np.eye(len(self.data))[self.owner], np.clip(self.part + x[self.taken], 0, 1)
            share[self.contested, self.rival], share[self.contested, self.owner[self.contested]] = part, 1 - part
            prices = np.maximum(found.duals[self.data], 0) * self.joules / self.unit_bits
        return Sketch(
            sketch.position_m + x[self.place] * rest.turn_m,
            np.maximum(sketch.airspeed_mps + x[self.speed] * rest.cruise_mps, rest.floor_mps / 2),
            sketch.heading_rad + x[self.heading],
            sketch.span_s * (1 + x[self.stretch]),
            share,
            prices,
            found.duals[self.motion] * self.joules / rest.turn_m,
            found.cost * self.joules,
        )


def stepped(rest: Rest, sketch: Sketch, damping: float) -> Sketch | None:
    step = Step(rest, sketch, damping)
    found = step.program.solve()
    return found and step.moved(found)
