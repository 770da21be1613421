"""The points that a track must pass, and the radius at which it turns through each."""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple

from mission_core.models.quantities import GRAVITY_MPS2
from mission_core.tour.instance import TourInstance
from mission_core.tour.turns import Turns, unit

_STRAIGHT_M = 0.2  # a waypoint this near the line between its neighbours is no turn
_LEAST_ARC_M = 90.0  # a slight turn is spread over this much, rather than flown as a twitch
_WIDER_RAD = 0.35  # a turn's real arc may reach this much further round than the polyline's
_SLOWED = 0.96  # of its airspeed, at which a turn is taken unless it must be tight: slowing down takes far longer
_LEG_ROOM = 1.4  # a leg shorter than this many times what its two turns take makes the Dubins path swerve between them

LOOSE, HELD, FIRM = range(3)  # dropped if the track does not turn there; never dropped; never merged either


class Waypoint(NamedTuple):
    """A point that the track passes through or, with a radius, the centre of a circle that it laps."""

    at: complex
    mark: float  # rises along the tour, so that a place on the track can be found again
    airspeed_mps: float
    radius_m: float = 0.0
    laps: int = 0
    grip: int = LOOSE
    lingers: bool = False  # the track has time to burn here, so a wide turn costs nothing
    tight: bool = False  # there is no room for a gentle turn
    slow: bool = False  # nor for a fast one


class Fitted(NamedTuple):
    waypoints: list[Waypoint]
    bends: list[float]  # the signed turn at each
    radii_m: list[float]


def without_straights(waypoints: list[Waypoint]) -> list[Waypoint]:
    kept = [waypoints[0]]
    for waypoint, after in pairwise(waypoints[1:]):
        line = after.at - kept[-1].at
        local = (waypoint.at - kept[-1].at) / unit(line)
        aside_m = abs(local - min(max(local.real, 0.0), abs(line)))
        if (
            waypoint.radius_m
            or aside_m > _STRAIGHT_M
            or (waypoint.grip and min(abs(local), abs(after.at - waypoint.at)) > 1)
        ):
            kept.append(waypoint)
    return [*kept, waypoints[-1]]


def _round_both(one: complex, other: complex, bend: float, other_bend: float, radius_m: float) -> complex:
    """The middle of a single turn that passes just outside two near ones."""
    course = unit(other - one) * cmath.rect(1, (other_bend - bend) / 2)
    outward, middle = -1j * course * math.copysign(1, bend), one + (other - one) * other_bend / (bend + other_bend)
    offsets = ((point - middle) / outward for point in (one, other))
    return middle + outward * max(at.real + radius_m - math.sqrt(max(radius_m**2 - at.imag**2, 0)) for at in offsets)


class Fitter:
    """`comfort_j` is what each turn may spend on being gentler than is cheapest."""

    def __init__(self, instance: TourInstance, turns: Turns, comfort_j: float) -> None:
        self.instance = instance
        self.turns = turns
        self.comfort_j = comfort_j
        self.start_mps, self.start_course = self._state(instance.start_air_mps)
        self.end_mps, self.end_course = self._state(instance.end_air_mps)

    def _state(self, air_mps: tuple[float, float] | None) -> tuple[float, complex | None]:
        if air_mps is None:
            return 0.0, None
        airspeed = max(math.hypot(*air_mps), self.instance.floor_mps, 1.01 * abs(self.turns.wind))
        return airspeed, unit(unit(complex(*air_mps)) * airspeed + self.turns.wind)

    def slowest_mps(self, at: complex, turns: Turns | None = None) -> float:
        """Near an end whose airspeed is given, there is no time to slow down."""
        turns = turns or self.turns
        airspeed = turns.slow_mps
        for end_m, end_mps in ((self.instance.start_m, self.start_mps), (self.instance.end_m, self.end_mps)):
            if end_mps > airspeed:
                away_m = abs(at - complex(*end_m)) - turns.tightest_m
                airspeed = max(airspeed, end_mps - turns.ramp_mps2 * max(away_m, 0) / (end_mps + abs(turns.wind)))
        return airspeed

    def _comfortable_m(self, airspeed_mps: float, bend: float) -> float:
        """The widest turn that costs at most `comfort_j` more than the cheapest. Width adds length, and saves bank."""
        frame = self.instance.airframe
        length_j = frame.power_w(airspeed_mps) / airspeed_mps * (bend - 2 * math.sin(bend / 2)) + 1e-9
        bank_j = frame.w2 * (airspeed_mps / GRAVITY_MPS2) ** 2 * bend
        least_j = 2 * math.sqrt(length_j * bank_j)
        return (least_j + self.comfort_j + math.sqrt((least_j + self.comfort_j) ** 2 - least_j**2)) / (2 * length_j)

    def _radii_m(self, waypoint: Waypoint, middle: complex, bend: float, is_end: bool) -> tuple[float, float]:
        """The radius that a turn would like, and the least that it can have. `middle` is its course half way round."""
        turns = self.turns.near(waypoint.at, waypoint.mark)
        off_wind = max(abs(cmath.phase(turns.wind / middle)) - bend / 2 - _WIDER_RAD, 0.0)
        tailwind = abs(turns.wind) * (1.0 if is_end or bend > 2.4 else math.cos(off_wind))
        slowed_mps = 0.0 if waypoint.slow else _SLOWED * waypoint.airspeed_mps
        least = max(
            (max(self.slowest_mps(waypoint.at, turns), slowed_mps) + tailwind) ** 2 / turns.hardest_mps2,
            0.5 * turns.tightest_m,
        )
        liked = max(
            (waypoint.airspeed_mps + tailwind) ** 2 / turns.gentle_mps2,
            0.0 if is_end else _LEAST_ARC_M / max(bend, 0.1),
        )
        if not waypoint.lingers:
            liked = min(liked, self._comfortable_m(waypoint.airspeed_mps, bend * (1.5 if is_end else 1)))
        return least if waypoint.tight else max(least, liked), least

    def _measured(
        self, waypoints: list[Waypoint], start_course: complex | None
    ) -> tuple[list[float], list[float], list[float], list[float]]:
        """Each waypoint's bend, liked radius and least radius, and how many radii of each leg its turn takes."""
        legs = [unit(after.at - before.at) for before, after in pairwise(waypoints)]
        courses = [start_course or legs[0], *legs, self.end_course or legs[-1]]
        rows = []
        for k, (waypoint, (into, out)) in enumerate(zip(waypoints, pairwise(courses), strict=True)):
            bend, is_end = cmath.phase(out / into), k in (0, len(waypoints) - 1)
            if waypoint.radius_m:
                rows.append((bend, waypoint.radius_m, waypoint.radius_m, 1.0))
            elif is_end and (self.end_course if k else start_course) is None:
                rows.append((0.0, 0.0, 0.0, 0.0))
            else:
                takes = math.sin(min(abs(bend) if is_end else abs(bend) / 2, math.pi / 2))
                rows.append((bend, *self._radii_m(waypoint, into * cmath.rect(1, bend / 2), abs(bend), is_end), takes))
        bends, liked, least, taken = map(list, zip(*rows, strict=True))
        return bends, liked, least, taken

    def fitted(self, waypoints: list[Waypoint], start_course: complex | None) -> Fitted:
        """Such that each leg has room for both its turns: they are made tighter or, failing that, made one."""
        while True:
            bends, radii, least, takes = self._measured(waypoints, start_course)
            merged = [waypoints[0]]
            for k, (one, other) in enumerate(pairwise(waypoints)):
                room_m = abs(other.at - one.at) / _LEG_ROOM
                wanted_m, needed_m = (takes[k] * r[k] + takes[k + 1] * r[k + 1] for r in (radii, least))
                if wanted_m > room_m:
                    part = max(room_m - needed_m, 0.0) / max(wanted_m - needed_m, 1e-9)
                    radii[k : k + 2] = (least[j] + part * (radii[j] - least[j]) for j in (k, k + 1))
                loose = [
                    j
                    for j in (k, k + 1)
                    if 0 < j < len(waypoints) - 1 and waypoints[j].grip < FIRM and not waypoints[j].radius_m
                ]
                if needed_m <= room_m or not loose or merged[-1] is not one:
                    merged.append(other)
                elif len(loose) == 2 and bends[k] * bends[k + 1] > 0:
                    at = _round_both(one.at, other.at, bends[k], bends[k + 1], min(least[k], least[k + 1]))
                    greater = max(loose, key=lambda j: (waypoints[j].grip, abs(bends[j])))
                    merged[-1] = waypoints[greater]._replace(
                        at=at, tight=one.tight or other.tight, slow=one.slow or other.slow
                    )
                else:
                    lesser = min(loose, key=lambda j: (waypoints[j].grip, abs(bends[j])))
                    merged[-1] = (other if lesser == k else one)._replace()
            if len(merged) == len(waypoints):
                return Fitted(waypoints, bends, radii)
            waypoints = merged
