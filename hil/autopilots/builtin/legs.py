"""What the autopilot is flying toward. Each leg asks for a turn, and says when it is finished."""

import cmath
import math
from dataclasses import dataclass

from hil.autopilots.builtin.guidance import Guidance
from hil.autopilots.builtin.plane import Plane

_LINED_UP_RAD = math.radians(10)
_LEAST_SLOPE_M, _LOW_M = 15.0, 20.0
_HEIGHT_LEAD_S = 3.0


@dataclass
class Leg:
    """Wings level, until the height is reached."""

    end_m: complex
    altitude_m: float

    def turn_mps2(self, plane: Plane, guidance: Guidance, span_s: float) -> float:
        return 0.0

    def height_m(self, plane: Plane) -> float:
        return self.altitude_m

    def finished(self, plane: Plane, guidance: Guidance) -> bool:
        return abs(plane.altitude_m - self.altitude_m) < 5


@dataclass
class Takeoff(Leg):
    def height_m(self, plane: Plane) -> float:
        return self.altitude_m + 15  # it climbs through the height, not up to it

    def finished(self, plane: Plane, guidance: Guidance) -> bool:
        self.end_m = plane.position_m
        return plane.altitude_m > self.altitude_m


@dataclass
class StraightLeg(Leg):
    start_m: complex
    tracked: bool  # False: straight at the end, from wherever the aircraft is
    radius_m: float  # the item's own acceptance radius, or 0
    corner_radius_m: float  # the acceptance radius of a right-angle corner
    corner: float  # the turn at the end, as a fraction of a right angle
    start_altitude_m: float

    def height_m(self, plane: Plane) -> float:
        """ArduPlane spreads a change of height over the whole leg, unless it is small or the aircraft is low."""
        change_m, span_m = self.altitude_m - self.start_altitude_m, self.end_m - self.start_m
        if abs(change_m) <= _LEAST_SLOPE_M or not span_m or (change_m > 0 and self.start_altitude_m <= _LOW_M):
            return self.altitude_m
        flown = ((plane.position_m + _HEIGHT_LEAD_S * plane.ground_mps - self.start_m) / span_m).real
        return self.start_altitude_m + change_m * min(max(flown, 0), 1)

    def turn_mps2(self, plane: Plane, guidance: Guidance, span_s: float) -> float:
        return guidance.along_line(self.start_m if self.tracked else plane.position_m, self.end_m, span_s)

    def finished(self, plane: Plane, guidance: Guidance) -> bool:
        radius_m = self.radius_m or min(self.corner_radius_m, guidance.reach_m) * self.corner
        return abs(plane.position_m - self.end_m) <= radius_m or is_past(plane.position_m, self.start_m, self.end_m)


def is_past(position_m: complex, start_m: complex, end_m: complex) -> bool:
    return ((position_m - end_m) * (end_m - start_m).conjugate()).real >= 0


@dataclass
class Landing(Leg):
    start_m: complex
    start_altitude_m: float

    def turn_mps2(self, plane: Plane, guidance: Guidance, span_s: float) -> float:
        if is_past(plane.position_m, self.start_m, self.end_m):
            return 0.0
        return guidance.along_line(self.start_m, self.end_m, span_s)

    def height_m(self, plane: Plane) -> float:
        """The glide slope a few seconds ahead, which makes up for the lag in height."""
        if is_past(plane.position_m, self.start_m, self.end_m):
            return -3.0
        ahead_m = abs(self.end_m - plane.position_m) - _HEIGHT_LEAD_S * abs(plane.ground_mps)
        return self.start_altitude_m * min(ahead_m / abs(self.end_m - self.start_m), 1)

    def finished(self, plane: Plane, guidance: Guidance) -> bool:
        return False


@dataclass
class CircleLeg(Leg):
    """A circle around `end_m`, left toward `onward_m` once its turns, its time and its height are done."""

    radius_m: float  # negative: anticlockwise
    start_m: complex | None = None  # approach along the line from here
    turns: float = math.inf
    seconds: float = 0.0
    to_height: bool = False
    onward_m: complex | None = None
    leave_from_rim: bool = False
    _swept_rad: float = 0.0
    _circled_s: float = 0.0
    _offset_m: complex = 0j

    def turn_mps2(self, plane: Plane, guidance: Guidance, span_s: float) -> float:
        offset = plane.position_m - self.end_m
        if self._circled_s:
            self._swept_rad -= math.copysign(1, self.radius_m) * cmath.phase(offset * self._offset_m.conjugate())
        elif self.start_m is not None and abs(offset) > 3 * abs(self.radius_m):
            return guidance.along_line(self.start_m, self.end_m, span_s)
        else:
            guidance.on_circle = False
        self._offset_m = offset
        turn = guidance.around(self.end_m, self.radius_m)
        self._circled_s += span_s * guidance.on_circle
        return turn

    def finished(self, plane: Plane, guidance: Guidance) -> bool:
        turns = self._swept_rad / math.tau
        if turns <= self.turns or self._circled_s < self.seconds:
            return False
        if self.to_height and not super().finished(plane, guidance):
            return False
        if self.onward_m is not None and abs(self.onward_m - self.end_m) > 1.05 * abs(self.radius_m):
            off_course = cmath.phase((self.onward_m - plane.position_m) * plane.ground_mps.conjugate())
            if abs(off_course) > _LINED_UP_RAD * (1 + int(turns)):
                return False
        if self.leave_from_rim:
            self.end_m = plane.position_m
        return True
