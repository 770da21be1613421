"""What the two ways of steering share: the route in force, the place on it, and taking up a new one."""

import cmath
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from mission_core.formats.observation import ItemWrite, ModeKind
from mission_core.mission.waypoints import FlightPlan
from mission_core.models.quantities import GRAVITY_MPS2, Point
from onboard.control.course import Reference, Toward
from onboard.route.itinerary import Itinerary, Place
from onboard.route.proposal import Offer, Outcome, RouteLife
from onboard.safety.fence_guard import FenceGuard
from onboard.situation import Situation

_LATEST_S = 5.0  # past its start, a route no longer begins where the aircraft is
_LONGEST_LEAD_S = 12.0
_LOST_M = 250.0


class Orders(NamedTuple):
    reference: Reference | None = None  # None when the aircraft is left entirely to the autopilot
    go_to_item: int | None = None
    park_m: Point | None = None
    set_mode: ModeKind | None = None
    write: ItemWrite | None = None
    airspeed_mps: float | None = None  # to send as it is, with no reference
    rerouted: str = ""
    events: tuple[str, ...] = ()


class Progress(NamedTuple):
    """What a navigator begins with, from a resume note or from the one before it."""

    route: Itinerary
    place: Place
    lost: bool = False
    homeward: bool = False


class Navigator(ABC):
    """Only a navigator writes its own attributes."""

    shortest_lead_s: float
    least_gain_j: float
    block_items = 0  # that a route is written into at a time
    would_strand = False  # a dead daemon would leave the aircraft circling at sea, though the mission leads home

    def __init__(
        self, planned: Itinerary, waypoints: FlightPlan, guard: FenceGuard, life: RouteLife, progress: Progress
    ) -> None:
        self._planned = planned
        self._waypoints = waypoints
        self._guard = guard
        self.route = progress.route
        self.place = progress.place
        self._life = life
        life.withdraw()  # what the navigator before it had
        self.lead_s = self.shortest_lead_s  # from asking for a route to flying it
        self.ready_s = -math.inf  # before this it cannot take one up
        self.ran_out = False  # the autopilot is past the route's last item, on its own way home
        self.homeward = progress.homeward  # the route in force serves no buoy
        self.path_ended = False
        self.lost = progress.lost  # the route in force cannot be gone on with
        self.needs_way_home = False  # none that was uploaded will do

    @property
    def progress(self) -> Progress:
        return Progress(self.route, self.place._replace(on_path=False), self.lost, self.homeward)

    @abstractmethod
    def locate(self, now: Situation) -> None:
        """Bring `place` up to date."""

    @abstractmethod
    def pursue(self, now: Situation, more_laps: float, *, homebound: bool) -> Orders: ...

    def written(self, taken: bool | None, time_s: float) -> list[str]:
        """Take in the autopilot's answer to a write, if one has come."""
        return []

    def state_after(self, seconds: float, now: Situation) -> tuple[Point, Point]:
        """The position and air velocity that the route in force, or else the present bank, will lead to."""
        position = complex(*now.vehicle.position_m)
        air = complex(*now.air_mps)
        wind = complex(*now.wind_mps)
        speed = now.limits.clip_airspeed(abs(air))
        if self.place.on_path:
            course, time_s = self.place.stage.course, self.place.time_s
            there = course.at(time_s + seconds)
            turned = math.remainder(there.course_rad - course.at(time_s).course_rad, math.tau)
            speed = now.limits.clip_airspeed(there.airspeed_mps)  # a gust or a pitot's error is not to be planned on
        else:
            turned = -GRAVITY_MPS2 * math.tan(math.radians(now.vehicle.bank_deg)) / speed * min(seconds, 2.0)
        ground = air + wind
        position += ground * seconds * cmath.exp(0.5j * turned)
        air = cmath.rect(speed, cmath.phase(ground * cmath.exp(1j * turned) - wind))
        return (position.real, position.imag), (air.real, air.imag)

    def homeward_state_after(self, seconds: float, now: Situation) -> tuple[Point, Point]:
        """Already turned for home, if the fence allows. The autopilot's own turn is far quicker than a route's, which
        is a circle over the ground and so as wide as its downwind side needs."""
        position_m, air_mps = self.state_after(seconds, now)
        if not self._sees_destination(now):
            return position_m, air_mps
        offset = complex(*now.destination.point_m) - complex(*position_m)
        speed = now.limits.binding(self.route.job.airframe).best_leg((offset.real, offset.imag), now.wind_mps)[0]
        course = cmath.exp(1j * cmath.phase(offset))
        across = (complex(*now.wind_mps) / course).imag
        air = course * complex(math.sqrt(max(speed**2 - across**2, 0.0)), -across)
        return position_m, (air.real, air.imag)

    def _sees_destination(self, now: Situation) -> bool:
        vehicle = now.vehicle
        return self._guard.can_turn_to(
            vehicle.position_m, vehicle.ground_mps, now.destination.point_m, now.turn_radius_m
        )

    def _is_late(self, offer: Offer, now: Situation) -> bool:
        """Call it when the offer could first be flown. The next is asked for that much further ahead."""
        took_s = now.vehicle.time_s - offer.proposal.asked_s
        self.lead_s = min(max(took_s, (self.lead_s + took_s) / 2, self.shortest_lead_s), _LONGEST_LEAD_S)
        return now.vehicle.time_s > offer.proposal.start_s + _LATEST_S

    def _take_up(self, offer: Offer, now: Situation) -> None:
        stage = offer.route.stages[0]
        guess_s = now.vehicle.time_s - offer.proposal.start_s
        time_s = min(max(stage.course.abeam(now.vehicle.position_m, guess_s), guess_s - 3), guess_s + 3)
        self.route = offer.route
        self.place = Place(0, stage, time_s, 0, True)
        self.homeward = offer.homeward
        self._life.happen(Outcome.FLOWN)
        self.path_ended = self.lost = False

    def _notice_if_lost(self, now: Situation) -> None:
        """The planned path is joined again from any distance. A route made in flight is made anew."""
        if not self.route.planned and not self.path_ended:
            self.lost |= math.dist(now.vehicle.position_m, self.place.stage.course.at(self.place.time_s)[:2]) > _LOST_M

    def _toward(self, goal_m: Point, now: Situation) -> Toward:
        position, airframe = now.vehicle.position_m, now.limits.binding(self.route.job.airframe)
        offset = goal_m[0] - position[0], goal_m[1] - position[1]
        return Toward(position, goal_m, airframe.best_leg(offset, now.wind_mps)[0])
