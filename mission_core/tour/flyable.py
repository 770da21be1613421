"""A track that the aircraft can fly, made from a tour's straight legs and free turns.

Each round shapes the visits, lays a Dubins path through them, and measures the air time and the fence on it. What
falls short is made longer or moved, and what lingers is trimmed. The cheapest round that lacked nothing is kept.
"""

import math

import numpy as np

from mission_core.errors import FellShort
from mission_core.mission.track import Track
from mission_core.tour.air_time import Service, serve
from mission_core.tour.dubins import DubinsPath
from mission_core.tour.fence_repair import FenceRepair
from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.knots import Knots
from mission_core.tour.layout import Layout
from mission_core.tour.ruler import Ruler
from mission_core.tour.shares import as_track, keeps_limits, shares, with_edges
from mission_core.tour.turns import Turns
from mission_core.tour.visit import Visit
from mission_core.tour.waypoints import FIRM, Fitter, Waypoint

ONBOARD_ROUNDS = 7  # in which visits are trimmed
_FURTHER_ROUNDS = 24
_TOO_HARD = "the airframe's limits leave no way to fly it"
_CAUTIONS = (1.0, 0.8, 0.55)
_COMFORT, _COMFORT_J = 0.0005, 60.0  # of the tour's energy, and besides, for all its turns together
_INSET_M = 1.0  # from a ring's edges, for the knots that are added last
_TOUCH_S = 0.1
_SPARE, _SPARE_S = 1.001, 0.02
_WASTE, _WASTE_S = 0.01, 0.2  # air time left over that is not worth another round
_LEAST_M = 1.1  # a shorter Dubins path is made a whole circle
_END_M, _ON_TIME_S = 0.3, 0.005
_LONGEST, _LONGEST_S = 20.0, 1000.0  # times its air time, and besides: a ring that is heard less than this is no use
_ASTRAY = 1.25  # times the tour's energy: more than its turns should cost
_CIRCLES_AFTER = 9  # rounds in a row in which a visit fell short


class _Tuner:
    """Finds how long a visit's shape must be made, for the Dubins path's version of it to last long enough."""

    def __init__(self, visit: Visit) -> None:
        self.visit = visit
        self.in_a_row = 0
        self._too_short_s = 0.0
        self._enough_s = math.inf
        self._short_s = 0.0

    def lengthen(self, short_s: float, miss_m: float, is_on_dubins_path: bool) -> None:
        visit = self.visit
        self.in_a_row += 1
        visit.circles |= self.in_a_row > _CIRCLES_AFTER
        is_cut = visit.aim_s > visit.passing_s + 1 or miss_m or self.in_a_row > 1
        if not is_on_dubins_path and is_cut and visit.grip < FIRM and (not visit.grip or self.in_a_row > 3):
            visit.grip += 1
            self._too_short_s = 0.0
            self._enough_s = math.inf
            return
        gain = 1.0  # seconds of shape for each second gained, as the last round showed
        if self.in_a_row > 1:
            gain = min(max((visit.aim_s - self._too_short_s) / max(self._short_s - short_s, 1e-9), 1.0), self.in_a_row)
        self._too_short_s = visit.aim_s
        self._short_s = short_s
        self._enough_s = math.inf if self._enough_s <= visit.aim_s + 0.1 else self._enough_s
        margin_s = (_WASTE * visit.talk_s + _WASTE_S) / 4 * 1.5 ** min(self.in_a_row - 1, 8)
        longer_s = visit.aim_s + short_s * gain + margin_s + 2 * miss_m / visit.passing_mps
        longer_s = min(longer_s, _LONGEST * visit.talk_s + _LONGEST_S)
        visit.aim_s = min(
            longer_s if self.in_a_row < 2 or visit.lead_in else max(longer_s, visit.passing_s), self._enough_s
        )

    def trim(self, spare_s: float) -> bool:
        visit, waste_s = self.visit, _WASTE * self.visit.talk_s + _WASTE_S
        self._enough_s = visit.aim_s
        least_s = max(self._too_short_s, 0.0 if visit.lead_in else visit.passing_s)
        if spare_s <= waste_s or visit.aim_s <= least_s + waste_s / 2 or visit.pad_s:
            return False
        shorter_s = visit.aim_s - spare_s + waste_s / 2
        visit.aim_s = max(shorter_s, (visit.aim_s + least_s) / 2 if self._too_short_s else least_s)
        return True


class _Flight:
    def __init__(self, instance: TourInstance, tour: Tour, caution: float) -> None:
        self.instance = instance
        self.turns = Turns(instance, caution, tour.times_s)
        comfort_j = (_COMFORT * tour.energy_j + _COMFORT_J) / max(len(tour.order), 1)
        self.dubins_path = DubinsPath(Fitter(instance, self.turns, comfort_j))
        self.layout = Layout(instance, tour, self.dubins_path.fitter)
        self.is_led = False
        self.repair = FenceRepair(instance, self.dubins_path)
        self.tuners = [_Tuner(visit) for visit in self.layout.visits]
        self.end_s = float(tour.times_s[-1])
        self._step_s = 0.0  # by which that last moved
        self.last_mark = len(tour.points_m) - 1
        self.needs_s = [stop.talk_s * _SPARE + _SPARE_S if stop.talk_s else _TOUCH_S for stop in self.layout.stops]

    def _knots(self) -> tuple[Knots, list[Waypoint]]:
        layout, fitter = self.layout, self.dubins_path.fitter
        shapes = [visit.shape() for visit in layout.visits]
        stays = (
            (visit.marks[0], shape.airspeed_mps, visit.pad_s > 0 or visit.aim_s < 0.9 * visit.passing_s)
            for visit, shape in zip(layout.visits, shapes, strict=True)
        )
        stretches = np.array(sorted([*((*leg, True) for leg in layout.legs), *stays]))
        lead = shapes[0].lead if shapes else None
        self.is_led = lead is not None
        start = Waypoint(
            complex(*self.instance.start_m),
            0.0,
            fitter.start_mps,
            tight=self.repair.tight_start,
            slow=self.repair.tight_start,
        )
        end = Waypoint(
            complex(*self.instance.end_m) + complex(*self.instance.end_mps) * self.end_s, self.last_mark, fitter.end_mps
        )
        waypoints = [
            start,
            *self.repair.applied([*layout.corners, *(waypoint for shape in shapes for waypoint in shape.waypoints)]),
            end,
        ]
        ends = (end for visit in layout.visits for end in zip(visit.marks, (visit.enter, visit.leave), strict=True))
        points = sorted((dict[float, complex](ends) | {waypoint.mark: waypoint.at for waypoint in waypoints}).items())
        pieces = self.dubins_path.round(waypoints, lead)
        ruler = Ruler(points, pieces, (lead.heard_m, layout.visits[0].marks[1]) if lead else None)
        return Knots(fitter, pieces, ruler, stretches), waypoints

    def _services(self, knots: Knots) -> list[Service]:
        due = []
        for visit in self.layout.visits:
            first_s, last_s = np.interp(knots.ruler.along_m(visit.marks), knots.along_m, knots.t_s).tolist()
            due += [(first_s, last_s)] * len(visit.stops)
            visit.late_s = (first_s + last_s) / 2 - visit.middle_s
        return serve(self.layout.stops, self.needs_s, due, *knots.dense(2), _INSET_M)

    def _adjust(self, services: list[Service], trimming: bool) -> bool:
        """Lengthen the visits that fall short, and trim those that linger. Whether any was trimmed."""
        trimmed = False
        for tuner, places in zip(self.tuners, self.layout.places, strict=True):
            own = [services[place] for place in places]
            if short_s := sum(service.short_s for service in own):
                is_on_dubins_path = tuner.visit.mark in self.dubins_path.marks or (self.is_led and not places[0])
                tuner.lengthen(short_s, max(service.miss_m for service in own), is_on_dubins_path)
            else:
                tuner.in_a_row = 0
                trimmed |= trimming and tuner.trim(min(service.spare_s for service in own))
        return trimmed

    def _meets_end(self, knots: Knots, within_m: float) -> bool:
        """Whether the flight ends where a moving end then is. If not, the next round aims where it will be."""
        ship, late_s = complex(*self.instance.end_mps), knots.t_s[-1] - self.end_s
        if abs(ship * late_s) <= within_m:
            return True
        closing = (ship / (knots.air[-1] + knots.wind[-1])).real
        step_s = late_s / max(1 - closing, 0.3)
        if step_s * self._step_s < 0 and abs(step_s) > abs(self._step_s) / 2:
            step_s = -self._step_s / 2  # or it would swing between two shapes of path
        self._step_s = step_s
        self.end_s = max(self.end_s + step_s, _LEAST_M / abs(ship))
        return False

    def _is_on_time(self, knots: Knots, trimming: bool) -> bool:
        """Meet a fixed duration: roughly by padding the widest visit, and then exactly by the airspeed."""
        if (duration_s := self.instance.duration_s) is None:
            ship_mps = math.hypot(*self.instance.end_mps)
            if ship_mps and not trimming and abs(knots.t_s[-1] - self.end_s) < 0.05 * self.end_s:
                knots.last(
                    self.end_s, _END_M / ship_mps
                )  # a Dubins path that jumps as its end moves would never meet it
            return True
        early_s = duration_s - knots.t_s[-1]
        is_met = knots.last(duration_s, _ON_TIME_S)
        if self.layout.visits and (not is_met or (trimming and abs(early_s) > 0.01 * duration_s)):
            visit = max(self.layout.visits, key=lambda visit: (visit.reach_m, visit.talk_s))
            idle_s = max(visit.passing_s - visit.aim_s, 0.0) if early_s > 0 and not visit.pad_s else 0.0
            visit.pad_s = max(visit.pad_s + idle_s + early_s * (1 if trimming else 0.6), 0.0)
        return is_met

    def _track(self, knots: Knots, services: list[Service]) -> Track | None:
        """None, with more asked of it in the next round, if the last knots leave a stop short."""
        stops, edges_m = self.layout.stops, with_edges(knots, services)
        if self.instance.duration_s is not None and not knots.last(self.instance.duration_s, _ON_TIME_S):
            return None
        talks_s = [stop.talk_s * (1 + _SPARE) / 2 for stop in stops]
        share = shares(knots, stops, talks_s, edges_m)
        short_s = talks_s - np.diff(knots.t_s) @ share - 1e-9
        for place in np.flatnonzero(short_s > 0):
            self.needs_s[place] += 1.5 * short_s[place] + 0.1
        return None if (short_s > 0).any() else as_track(knots, stops, share)

    def fly(self, rounds: int) -> Track | str:
        """The track, or what stood in its way."""
        best = None
        least_j = math.inf
        obstacle = ""
        for done in range(rounds + _FURTHER_ROUNDS):
            knots, waypoints = self._knots()
            on_time = self._is_on_time(knots, done < rounds)
            services = self._services(knots)
            short = [stop.buoy_id for stop, service in zip(self.layout.stops, services, strict=True) if service.short_s]
            trimmed = self._adjust(services, done < rounds - 1) or (done < rounds and knots.is_paced)
            if self.is_led and self.repair.is_breached_before(
                knots, float(knots.ruler.along_m(self.layout.visits[0].marks[1]))
            ):
                self.layout.visits[0].lead_in = None
                continue
            if (breach := self.repair.mend(knots, waypoints)) is not None:
                obstacle = f"the fence leaves no room to turn at {breach.real:.0f} m east, {breach.imag:.0f} m north"
            elif not on_time:
                obstacle = "with its turns, it does not fit the route's duration"
            elif short:
                obstacle = f"there is no room to stay in range of buoy {short[0]}"
            if not self._meets_end(knots, _END_M * 1.5 ** max(done - rounds - 2, 0)):
                obstacle = obstacle or "it cannot meet its moving end"
            elif breach is None and on_time and not short:
                if (energy_j := knots.energy_j()) < least_j and (track := self._track(knots, services)):
                    if not keeps_limits(self.instance, track):
                        return best or _TOO_HARD
                    best, least_j = track, energy_j
                if best and not trimmed:
                    break
            if (best and done >= rounds + 2) or self.repair.is_stuck:
                break
        return best or obstacle


def _or_unled(led: Track, flight: _Flight, rounds: int) -> Track:
    """A lead-in can overrun the next visit, which then finds its air time only in whole laps."""
    flight.layout.visits[0].lead_in = None
    unled, frame = flight.fly(rounds), flight.instance.airframe
    return unled if isinstance(unled, Track) and unled.energy_j(frame) < led.energy_j(frame) else led


def fly_tour(instance: TourInstance, tour: Tour, *, rounds: int = ONBOARD_ROUNDS) -> Track:
    """A track within the airframe's limits and the fence's margin, on which each stop of the tour has its air time.

    An interval with a share lies wholly within that buoy's ring. A starting airspeed below the floor is taken as the
    floor. Raises FellShort if the fence leaves no room for the turns.
    """
    obstacles = []
    for caution in _CAUTIONS:
        flight = _Flight(instance, tour, caution)
        if isinstance(flown := flight.fly(rounds), Track):
            if flight.is_led and len(flight.tuners) > 1 and flown.energy_j(instance.airframe) > _ASTRAY * tour.energy_j:
                return _or_unled(flown, _Flight(instance, tour, caution), rounds)
            return flown
        obstacles.append(flown)
        if len(obstacles) > 1 and flown != _TOO_HARD:
            break
    raise FellShort(f"the tour cannot be flown: {obstacles[0]}")
