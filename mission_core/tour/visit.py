"""The shape of one visit. To last longer it first slows down, then bends towards the buoy, then circles."""

import cmath
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mission_core.tour.instance import Stop, TourInstance
from mission_core.tour.lead_in import Lead, LeadIn
from mission_core.tour.turns import ROUND, Turns, as_pairs, chord_parts, unit
from mission_core.tour.waypoints import LOOSE, Waypoint

_BRIEF_S = 15.0  # a visit shorter than this is not worth a change of speed
_DEEPEST, _WIDEST_LAP = 0.88, 0.6  # of the reach
_DEPTHS = np.linspace(0, 1, 25) ** 2
_SPARE_M = 5.0
_SLANTS = (0.0, 0.3, -0.3, 0.6, -0.6, math.pi, 1.4, -1.4)  # from straight towards the buoy
_NULL_BERTH = 2.5  # null radii, by which a bend would pass the buoy
_INSIDE_M = 1.3  # a visit's ends are drawn this far into the ring


class Shape(NamedTuple):
    waypoints: list[Waypoint]
    airspeed_mps: float
    lead: Lead | None = None


def common_disc(centres: Any, reach_m: Any) -> tuple[complex, float]:
    """About the widest disc within all of these."""
    apart = centres - centres[:, None]
    across_m = np.clip((abs(apart) + reach_m[:, None] - reach_m) / 2, 0, abs(apart))
    lenses = (centres[:, None] + apart * across_m / np.maximum(abs(apart), 1e-9)).ravel()
    options = np.concatenate([lenses, (lenses + centres.mean()) / 2])
    room_m = (reach_m - abs(options[:, None] - centres)).min(1)
    return complex(options[room_m.argmax()]), float(room_m.max())


class Visit:
    """A stay within one ring, or within several at once. `ends`, `times_s` and `marks` are where it begins and ends."""

    def __init__(
        self, instance: TourInstance, turns: Turns, stops: list[Stop], ends: Any, times_s: Any, marks: tuple[int, int]
    ) -> None:
        self.airspace = instance.airspace
        self.turns = turns
        self.stops = stops
        self.marks = marks
        self.drift = sum(complex(*stop.drift_mps) for stop in stops) / len(stops)
        self.middle_s = float(times_s[0] + times_s[1]) / 2
        self.mark = (marks[0] + marks[1]) / 2
        self._centres = np.array([complex(*stop.centre_m) + complex(*stop.drift_mps) * self.middle_s for stop in stops])
        self._reach_m = np.array([stop.reach_m for stop in stops])
        self.rings = list(zip(self._centres.tolist(), self._reach_m.tolist(), strict=True))
        self.centre, self.reach_m = common_disc(self._centres, self._reach_m)
        self.null_m = max(
            (s.null_m for s, at in zip(stops, self._centres, strict=True) if s.talk_s and abs(at - self.centre) < 1),
            default=0.0,
        )
        self.enter, self.leave = (self._drawn_in(complex(end)) for end in ends)
        self.talk_s = sum(stop.talk_s for stop in stops)
        self.aim_s = self.talk_s  # how long the shape is made to last
        self.pad_s = 0.0  # more, to fill a fixed duration
        self.late_s = 0.0  # behind the tour, which matters to a ring that drifts
        self.passing_mps = turns.dwell_mps  # its airspeed if it has time enough anyway
        self.lead_in: LeadIn | None = None
        self.grip, self.circles = LOOSE, stops[0].is_band and self.talk_s > 2 * _BRIEF_S
        self._chord = self.leave - self.enter
        self._is_short = abs(self._chord) < 1.5 * turns.tightest_m

    def _drawn_in(self, end: complex) -> complex:
        is_edge = (abs(end - self._centres) > self._reach_m - _INSIDE_M).any()
        return end + unit(self.centre - end) * min(_INSIDE_M, self.reach_m / 4) * bool(is_edge)

    @property
    def passing_s(self) -> float:
        return float(self.turns.leg_s(self._chord, self.passing_mps))

    def _depth_m(self, point: complex, way: complex, kept_m: Any) -> float:
        """How far it is from a point, this way, to within `kept_m` of the edge of a ring."""
        centres = (self._centres - point) / way
        return max(
            float((centres.real + np.sqrt(np.maximum((self._reach_m - kept_m) ** 2 - centres.imag**2, 0))).min()), 0.0
        )

    def _clear(self, points: Any, seen_from: list[complex], room_m: float) -> Any:
        """The first point, and those that follow it for as long as the fence allows."""
        if not self.airspace.fence:
            return points
        clear = self.airspace.clearance_m(as_pairs(points)) >= self.airspace.fence.margin_m + room_m
        for point in seen_from:
            clear &= self.airspace.sees(as_pairs(point), as_pairs(points))
        return points[: 1 + int(np.append(clear[1:], False).argmin())]

    @cached_property
    def _apexes(self) -> Any:
        """Points ever deeper in the ring, on a line that misses the null and has room within the fence."""
        middle = (self.enter + self.leave) / 2
        inward = unit(self.centre - middle)
        if not self._is_short:
            inward = 1j * unit(self._chord) * (1 if (inward / self._chord).imag >= 0 else -1)
        best, least = np.array([middle]), math.inf
        for slant in _SLANTS[: None if self.airspace.fence else 5 if self.null_m else 1]:
            way = inward * cmath.rect(1, slant)
            deepest_m = self._depth_m(middle, way, (1 - _DEEPEST) * self._reach_m)
            apexes = self._clear(middle + way * deepest_m * _DEPTHS, [self.enter, self.leave], 2.0)
            times_s = np.maximum.accumulate(self._by_way_of_s(apexes, self.turns.dwell_mps))
            path = np.array([self.enter, np.interp(self.talk_s, times_s, apexes), self.leave])
            shut, opened = chord_parts(path - self.centre, _NULL_BERTH * self.null_m)
            lost_s = np.maximum(opened - shut, 0) @ abs(np.diff(path)) / self.turns.dwell_mps
            if (lost_s := lost_s + max(1.15 * self.talk_s - times_s[-1], 0)) < least - 1:
                best, least = apexes, lost_s
            if not least:
                break
        return best

    def _by_way_of_s(self, point: Any, airspeed_mps: Any) -> Any:
        leg_s = self.turns.leg_s
        if self._is_short:
            depth = point - (self.enter + self.leave) / 2
            return leg_s(self._chord, airspeed_mps) + leg_s(depth, airspeed_mps) + leg_s(-depth, airspeed_mps)
        return leg_s(point - self.enter, airspeed_mps) + leg_s(self.leave - point, airspeed_mps)

    @cached_property
    def _circle(self) -> tuple[complex, float, float, float]:
        """Where to circle, the least and the greatest radius there, and the part of a lap that counts."""
        turns, reach_m = self.turns, self.reach_m
        least_m = max(turns.tightest_m, min(1.2 * self.null_m + _SPARE_M, (self.null_m + reach_m) / 2))
        gentle_m = turns.radius_m(turns.dwell_mps, turns.gentle_mps2)
        most_m = max(min(_WIDEST_LAP * reach_m, 2.5 * gentle_m), min(gentle_m, _DEEPEST * reach_m), least_m)
        most_m = max(most_m, min(1.5 * least_m, (least_m + reach_m) / 2))
        kept_m = self.airspace.fence.margin_m + _SPARE_M
        room_m = self.airspace.clearance_m(as_pairs(self.centre))[0] - kept_m
        if least_m <= min(room_m, reach_m - 3):
            return self.centre, least_m, min(most_m, room_m), 1.0
        if least_m < reach_m - 3:  # round a keep-out that stands by the buoy
            radii_m = np.linspace(least_m, max(most_m, _DEEPEST * reach_m), 12)
            rooms_m = self.airspace.clearance_m(as_pairs(self.centre + np.outer(radii_m, ROUND))).reshape(12, -1)
            clear = rooms_m.min(1) >= kept_m + 0.14 * radii_m  # half the way between two points of the circle
            if clear.any():
                first = int(clear.argmax())
                return self.centre, radii_m[first], radii_m[first + np.append(clear[first:], False).argmin() - 1], 1.0
        radius_m = turns.tightest_m
        grazing_m = math.sqrt(max(radius_m**2 - reach_m**2, 0))
        out_m = np.append(np.linspace(0, reach_m + radius_m, 14)[:-1], [grazing_m, radius_m])
        centres = self.centre + np.outer(out_m, ROUND).ravel()
        rooms_m = self.airspace.clearance_m(as_pairs(centres)) - kept_m
        distance = abs(centres[:, None] + radius_m * ROUND - self.centre)
        heard = ((distance < reach_m - 2) & (distance > self.null_m)).mean(1)
        widest_m = np.minimum(np.minimum(rooms_m, most_m), reach_m - _SPARE_M - abs(centres - self.centre))
        away = (abs(centres - self.enter) + abs(centres - self.leave)) / (reach_m + radius_m)
        score = heard + 0.05 * np.clip(widest_m / gentle_m, 0, 1) - 0.02 * away + np.minimum(rooms_m - radius_m, 0)
        k = int((score - (heard == 0)).argmax())
        return complex(centres[k]), radius_m, max(float(widest_m[k]), radius_m), max(float(heard[k]), 0.02)

    def _laps(self, aim_s: float) -> Shape:
        turns = self.turns
        centre, least_m, most_m, heard = self._circle
        airspeed = min(turns.dwell_mps, math.sqrt(turns.hardest_mps2 * most_m) - abs(turns.wind))
        s_per_m = heard * turns.lap_s_per_m(airspeed)
        there_s = float(turns.leg_s(centre - self.enter, airspeed) + turns.leg_s(self.leave - centre, airspeed))
        bend = abs(cmath.phase(unit(self.leave - centre) / unit(centre - self.enter)))
        round_m = max(aim_s - there_s * (heard > 0.7 and not self.stops[0].is_band), 0.0) / s_per_m
        laps = max(math.ceil((round_m / most_m - bend) / math.tau), 0 if bend > 1 and heard == 1 else 1)
        radius_m = min(max(round_m / (bend + math.tau * laps), least_m), most_m)
        # The circle follows a drifting buoy in steps.
        stray_m = max(
            min(self.reach_m - radius_m, 2 * (radius_m - self.null_m)) * 0.8, 0.15 * (self.reach_m - self.null_m)
        )
        steps = max(min(math.ceil(abs(self.drift) * aim_s / heard / stray_m), laps), 1)
        waypoints = []
        for step in range(steps):
            part = (step + 0.5) / steps - 0.5
            at = centre + self.drift * aim_s / heard * part
            if self.drift and self.airspace.fence:
                at = complex(*self.airspace.room_for(as_pairs(at), radius_m + _SPARE_M) or as_pairs(centre))
            count = (step + 1) * laps // steps - step * laps // steps
            waypoints.append(Waypoint(at, self.mark + 0.9 * part, airspeed, radius_m, count, lingers=True))
        return Shape(waypoints, airspeed)

    def _slowed_mps(self, point: complex, aim_s: float, slowest_mps: float, fastest_mps: float) -> float | None:
        """The airspeed at which the way by this point lasts as long as it should; None if that is too slow."""
        airspeeds = np.linspace(max(fastest_mps, slowest_mps), slowest_mps, 9)
        times_s = self._by_way_of_s(point, airspeeds)
        return float(np.interp(aim_s, times_s, airspeeds)) if aim_s <= times_s[-1] else None

    def _inside(self, aim_s: float) -> Shape:
        """Without the visit's two ends."""
        turns, middle = self.turns, (self.enter + self.leave) / 2
        if self.circles:
            return self._laps(aim_s)
        airspeed = self.passing_mps if aim_s < _BRIEF_S else turns.dwell_mps
        if slowed := self._slowed_mps(middle, aim_s, airspeed, self.passing_mps):
            return Shape([Waypoint(middle, self.mark, slowed, grip=self.grip)], slowed)
        times_s = np.maximum.accumulate(self._by_way_of_s(self._apexes, airspeed))
        apex = complex(np.interp(aim_s, times_s, self._apexes))
        if aim_s > times_s[-1]:
            if not (slowed := self._slowed_mps(apex, aim_s, turns.dawdle_mps, airspeed)):
                return self._laps(aim_s)
            airspeed = slowed
        lingers = abs(apex - middle) > turns.tightest_m
        return Shape([Waypoint(apex, self.mark, airspeed, grip=self.grip, lingers=lingers)], airspeed)

    def shape(self) -> Shape:
        if self.lead_in and not self.circles and (lead := self.lead_in.lasting(max(self.aim_s + self.pad_s, 0.2))):
            return Shape([], lead.airspeed_mps, lead)
        waypoints, airspeed, _ = self._inside(self.aim_s + self.pad_s)
        if waypoints[0].radius_m or not self._is_short:
            waypoints = [
                Waypoint(self.enter, self.marks[0], airspeed),
                *waypoints,
                Waypoint(self.leave, self.marks[1], airspeed),
            ]
        return Shape([waypoint._replace(at=waypoint.at + self.drift * self.late_s) for waypoint in waypoints], airspeed)
