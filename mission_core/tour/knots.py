"""From a Dubins path to knots: an airspeed at each, and constant acceleration between them."""

import math
from typing import Any

import numpy as np

from mission_core.models.quantities import Array
from mission_core.models.wind import varies
from mission_core.tour.dubins import Arc
from mission_core.tour.ruler import Ruler
from mission_core.tour.turns import ground_speed
from mission_core.tour.waypoints import Fitter

_STRAIGHT_STEP_M = 120.0
_MOST_STEPS = 60  # on one straight; a longer one has them near its ends, where speeds change
_HALVINGS = 30
_CLOSED_TURN_RAD = 1.6  # each so much of a turn is made to end exactly on the Dubins path


class Knots:
    """A row of `stretches` is a mark, the airspeed wanted from there on, and whether that may rise to be on time.

    Those that begin at an odd mark are visits. In a wind field, the others take the best airspeed for each place.
    """

    def __init__(self, fitter: Fitter, pieces: list[Arc], ruler: Ruler, stretches: Array) -> None:
        self.fitter = fitter
        self.turns = fitter.turns
        self.ruler = ruler
        self._start, self._course, self._curvature, self._length, _, self._is_lap = map(
            np.array, zip(*pieces, strict=True)
        )
        self._from_m = np.append(0.0, self._length.cumsum())
        self._marks_m = ruler.along_m(stretches[:, 0])
        self._airspeeds_mps = stretches[:, 1]
        self._may_hurry = stretches[:, 2] > 0
        self._is_transit = np.floor(stretches[:, 0]) % 2 == 0
        self._pace_mps = 0.0
        self._field = self.turns.instance.wind
        self._timing = ruler.along_m(np.arange(len(self.turns.times_s))), self.turns.times_s
        self.first_side = int(np.sign(self._curvature[0])) if self.fitter.start_course else 0
        self.first_turn_m = float(self._length[0]) if self.first_side else -1.0
        for _ in range(1 + varies(self._field)):  # the winds depend on the times
            self.lay(self._steps_m())

    @property
    def is_paced(self) -> bool:
        """Whether its airspeeds are well off those wanted, to be on time."""
        return abs(self._pace_mps) > 0.03 * self.turns.dwell_mps

    def _steps_m(self) -> Array:
        wind = self._field.at(self._start, np.interp(self._from_m[:-1], *self._timing))
        dwell_mps = np.maximum(self.turns.slow_in(wind), self.turns.instance.airframe.endurance_mps)
        step_rad = self.turns.knot_turn_rad / (1 + abs(wind) / dwell_mps)
        turn = abs(self._curvature) * self._length
        steps = np.where(turn > 0, turn / step_rad, np.minimum(self._length / _STRAIGHT_STEP_M, _MOST_STEPS))
        counts = np.maximum(np.ceil(steps - 1e-9), 2).astype(int)
        counts[turn < step_rad / 2] -= turn[turn < step_rad / 2] > 0
        piece = np.repeat(np.arange(len(counts)), counts)
        part = (np.arange(len(piece)) - (counts.cumsum() - counts)[piece]) / counts[piece]
        long = (turn == 0)[piece] & (counts[piece] == _MOST_STEPS)
        part[long] = (1 - np.cos(np.pi * part[long])) / 2
        return np.append(self._from_m[piece] + part * self._length[piece], self._from_m[-1])

    def _pieces_at(self, along_m: Array) -> Any:
        return np.clip(np.searchsorted(self._from_m, along_m, side="right") - 1, 0, len(self._length) - 1)

    def _spaced(self, along_m: Array) -> Array:
        """Without the knots that follow another too closely."""
        gap_m = self.turns.least_span_s * (self.turns.dwell_mps + abs(self.turns.wind)) / 2
        keep = np.ones(len(along_m), bool)
        last = 0
        for k in (np.flatnonzero(np.diff(along_m) < gap_m) + 1).tolist():
            last = k - 1 if keep[k - 1] else last
            keep[k] = along_m[k] - along_m[last] >= gap_m
        if not keep[-1]:
            keep[last] = False
            keep[0] = True
            keep[-1] = True
        return along_m[keep]

    def _winds(self, place: Any, piece: Any) -> Any:
        """The field's, changing no faster than the airspeed may. It is held through laps, so that they repeat."""
        times_s = np.interp(self.along_m, *self._timing)
        winds = self._field.at(place, times_s)
        if not varies(self._field):
            return winds
        winds, most = winds.tolist(), (self.turns.ramp_mps2 * np.diff(times_s) * ~self._is_lap[piece]).tolist()
        for k, most_mps in enumerate(most):
            change = winds[k + 1] - winds[k]
            if abs(change) > most_mps:
                winds[k + 1] = winds[k] + change * most_mps / abs(change)
        return np.array(winds)

    def _airspeeds(self, course: Any, lengths_m: Array, piece: Any) -> Array:
        """As wanted, but slow enough for each turn, and changing gradually."""
        turns, fitter = self.turns, self.fitter
        middle_m = self.along_m[:-1] + lengths_m / 2
        leg = np.clip(np.searchsorted(self._marks_m, middle_m) - 1, 0, len(self._airspeeds_mps) - 1)
        tailwind = (self.wind * course.conj()).real
        tailwind = np.where(self._is_lap[piece], abs(self.wind[1:]), np.maximum(tailwind[1:], tailwind[:-1]))
        turnable = np.sqrt(turns.hardest_mps2 / np.maximum(abs(self._curvature[piece]), 1e-12)) - tailwind
        liked, slow = self._airspeeds_mps[leg], turns.slow_in(self.wind)
        if varies(self._field):
            best = turns.instance.airframe.best_legs(course[1:], self.wind[1:])[0]
            liked = np.where(self._is_transit[leg] & ~self._is_lap[piece], best, liked)
        paced = liked + self._pace_mps * (self._may_hurry[leg] | (self._pace_mps < 0))
        paced = np.maximum(paced, np.minimum(liked, turns.dawdle_mps))
        wanted = np.clip(np.minimum(paced, turnable), slow[1:], turns.top_mps)
        wanted = np.minimum(np.append(wanted, np.inf), np.append(np.inf, wanted))
        fastest = ground_speed(course, max(wanted.max(), fitter.start_mps, fitter.end_mps), self.wind)
        change = turns.ramp_mps2 * np.append(0.0, np.cumsum(lengths_m / np.maximum(fastest[1:], fastest[:-1])))
        airspeed = np.minimum(
            np.minimum.accumulate(wanted - change) + change,
            np.minimum.accumulate((wanted + change)[::-1])[::-1] - change,
        )
        if varies(self._field):  # it must be fast enough by the time that the wind has risen
            airspeed = np.maximum(airspeed, np.maximum.accumulate((slow - change)[::-1])[::-1] + change)
            airspeed = np.maximum(airspeed, np.maximum.accumulate(slow + change) - change)
        if fitter.end_course:
            airspeed = np.clip(airspeed, fitter.end_mps - change[-1] + change, fitter.end_mps + change[-1] - change)
        if fitter.start_course:
            return np.clip(airspeed, fitter.start_mps - change, fitter.start_mps + change)
        # To end slower would spend energy that is not counted.
        end_mps = max(airspeed[-1], (slow - change).max())
        return np.clip(airspeed, end_mps - change[-1] + change, end_mps + change)

    def _groups(self, middle_m: Array, piece: Any) -> Any:
        """Each interval's group: a part of a turn with the nearer halves of its straights, or one whole lap."""
        part = (middle_m - self._from_m[piece]) / np.maximum(self._length[piece], 1e-9)
        parts = np.where(self._is_lap, 1, np.ceil(abs(self._curvature) * self._length / _CLOSED_TURN_RAD)).astype(int)
        first = parts.cumsum() - parts
        on_straight = np.where(part < 0.5, first[piece] - 1, first[piece])
        group = np.where(parts[piece] > 0, first[piece] + (part * parts[piece]).astype(int), on_straight)
        group = np.clip(group, 0, max(parts.sum() - 1, 0))
        return 2 * group + self._is_lap[piece]

    @staticmethod
    def _closed(spans_s: Array, ground: Any, steps: Any, group: Any, weight: Any) -> Array:
        """The nearest spans with which each group's velocities add up to its steps."""

        def total(values: Array) -> Any:
            return np.bincount(group, values)

        miss = steps - ground * spans_s
        east = ground.real
        north = ground.imag
        ee = total(weight * east**2)
        en = total(weight * east * north)
        nn = total(weight * north**2)
        slack = 1e-7 * (ee + nn) + 1e-12  # a straight cannot be corrected sideways
        ee = ee + slack
        nn = nn + slack
        miss_east = total(miss.real)
        miss_north = total(miss.imag)
        pull = (nn * miss_east - en * miss_north + 1j * (ee * miss_north - en * miss_east)) / (ee * nn - en**2)
        return spans_s + np.clip(weight * (ground * pull[group].conj()).real, -0.1 * spans_s, 0.1 * spans_s)

    def lay(self, along_m: Array) -> None:
        """Put the knots at these distances along the Dubins path."""
        self.along_m = along_m = self._spaced(along_m)
        piece = self._pieces_at(along_m)
        gone_m = along_m - self._from_m[piece]
        half_turn = self._curvature[piece] * gone_m / 2
        place = self._start[piece] + gone_m * np.sinc(half_turn / math.pi) * np.exp(
            1j * (self._course[piece] + half_turn)
        )
        course = np.exp(1j * (self._course[piece] + 2 * half_turn))
        lengths_m = np.diff(along_m)
        middle_m = along_m[:-1] + lengths_m / 2
        piece = self._pieces_at(middle_m)
        self.wind = self._winds(place, piece)
        ground = course * ground_speed(course, self._airspeeds(course, lengths_m, piece), self.wind)
        mean, steps = (ground[1:] + ground[:-1]) / 2, np.diff(place)
        spans_s = np.maximum(abs(steps) / abs(mean), 1e-3)
        spans_s = self._closed(spans_s, mean, steps, self._groups(middle_m, piece), spans_s)
        spans_s = self._closed(spans_s, mean, steps, np.zeros(len(steps), int), spans_s * ~self._is_lap[piece])
        self.t_s = np.append(0.0, spans_s.cumsum())
        self.at = place[0] + np.append(0.0, (mean * spans_s).cumsum())
        self.air = ground - self.wind
        self._timing = along_m, self.t_s

    def last(self, duration_s: float, within_s: float) -> bool:
        """Change every airspeed alike until the flight lasts this long. Whether it then does."""
        low, high = -self.turns.top_mps / 2, self.turns.top_mps / 2
        for _ in range(_HALVINGS):
            if abs(late_s := self.t_s[-1] - duration_s) <= within_s:
                return True
            low, high = (self._pace_mps, high) if late_s > 0 else (low, self._pace_mps)
            self._pace_mps = (low + high) / 2
            self.lay(self.along_m)
        return False

    def energy_j(self) -> float:
        """Near enough to compare two rounds."""
        spans_s = np.diff(self.t_s)
        airspeed, accel = abs(self.air[1:] + self.air[:-1]) / 2, abs(np.diff(self.air)) / spans_s
        return float(self.fitter.instance.airframe.power_w(airspeed, accel) @ spans_s)

    def dense(self, each: int) -> tuple[Array, Any]:
        """Times and places of the knots, with `each` - 1 more between each two."""
        part, spans_s = np.arange(each) / each, np.diff(self.t_s)[:, None]
        bend = np.diff(self.air + self.wind)[:, None] * spans_s * part * (part - 1) / 2
        at = self.at[:-1, None] + np.diff(self.at)[:, None] * part + bend
        return np.append(self.t_s[:-1, None] + spans_s * part, self.t_s[-1]), np.append(at, self.at[-1])
