"""Steering by bank commands: the daemon flies the path itself, and keeps the autopilot's own target somewhere safe."""

import math

from mission_core.formats.observation import ModeKind, kind_of
from mission_core.mission.waypoints import FlightPlan
from mission_core.models.quantities import Point
from onboard.control.course import OnCourse, Reference, advance, wrap
from onboard.control.guidance import offset_m
from onboard.control.navigator import Navigator, Orders, Progress
from onboard.route.itinerary import Itinerary, Place, Stage
from onboard.route.other_laps import better_lap
from onboard.route.proposal import RouteLife
from onboard.safety.fence_guard import FenceGuard
from onboard.safety.thresholds import WAY_HOME_PATIENCE_S
from onboard.situation import Situation

_GAP_S = 3.0  # after this long with no bank command the autopilot has turned to its own target
_JOINED_M, _JOINED_RAD = 4.0, math.radians(15)
_SKIPPABLE_S = 25.0  # of a leg, when joining it
_LAP_CHOICE_S = 5.0
_PARK_AGAIN_S, _PARK_MOVED_M = 10.0, 40.0
_POINT_EVERY_S = 3.0
_BACK_IN_M = 30.0


class GuidedNavigator(Navigator):
    shortest_lead_s = 2.0
    least_gain_j = 60.0

    def __init__(
        self, planned: Itinerary, waypoints: FlightPlan, guard: FenceGuard, life: RouteLife, progress: Progress
    ) -> None:
        super().__init__(planned, waypoints, guard, life, progress)
        self._escapes = [each for each in waypoints.exits if each.item not in waypoints.return_items]
        self._walled_in, self._walled_in_s = False, 0.0  # inside the fence, with no way to the goal
        self._located_s = self._pointed_s = -math.inf
        self._following = False  # steering onto or along the path, as against flying to it from afar
        self._more_laps = 1.0
        self._parked_m: Point | None = None
        self._parked_s = self._lap_chosen_s = -math.inf

    def locate(self, now: Situation) -> None:
        if now.vehicle.time_s - self._located_s > now.elapsed_s + 1e-3 or now.elapsed_s > max(
            _GAP_S, 2 * self.route.job.slot_s
        ):
            self._leave()
            self._parked_m = None  # a failsafe that gives the mode back leaves its target where the aircraft is
        self._located_s = now.vehicle.time_s
        self._notice_if_lost(now)
        if not self._following:
            return
        segment, stage, time_s, laps, joined = self.place
        position, ground = now.vehicle.position_m, now.vehicle.ground_mps
        time_s = advance(stage.course, time_s, position, now.elapsed_s)
        spot = stage.course.at(time_s)
        if math.dist(position, spot[:2]) > 4 * now.turn_radius_m + 100:
            return self._leave()
        if joined:  # a plan that hovers into the wind moves on by the clock
            time_s = max(time_s, self.place.time_s + 0.2 * now.elapsed_s)
        elif abs(offset_m(spot, position)) < _JOINED_M:
            joined = abs(wrap(math.atan2(ground[1], ground[0]) - spot.course_rad)) < _JOINED_RAD
        self.place = Place(segment, stage, time_s, laps, joined)
        while self._following and self.place.time_s >= self.place.stage.duration_s and not self.path_ended:
            self._pass_the_end()

    def _leave(self) -> None:
        self._following, self.place = False, self.place._replace(on_path=False)

    def _pass_the_end(self) -> None:
        segment, stage, time_s, laps, joined = self.place
        if stage.closed and self._more_laps > 0:
            self.place = Place(segment, stage, time_s - stage.duration_s, laps + 1, joined)
        else:
            self._next_segment(time_s - stage.duration_s)

    def _next_segment(self, time_s: float) -> None:
        segment, stage = self.place[:2]
        if segment + 1 == len(self.route.stages):
            self.path_ended = True
            return self._leave()
        self.place = Place(segment + 1, self.route.stages[segment + 1], time_s, 0, self.place.on_path)
        self._more_laps = 1
        if stage is not self.route.stages[segment]:
            self._leave()

    def pursue(self, now: Situation, more_laps: float, *, homebound: bool) -> Orders:
        self._more_laps = more_laps
        offer = self._life.offer
        rerouted, events = "", tuple[str, ...]()
        if homebound or self.path_ended:
            self._leave()
        if homebound:
            self._life.withdraw()
            closing_s = math.dist(now.vehicle.position_m, now.destination.point_m) / max(
                math.hypot(*now.vehicle.ground_mps), 5.0
            )
            ahead_m = now.destination.after(closing_s)
            inside = not self.route.job.fence or self._guard.airspace.clearance_m(ahead_m)[0] > 0
            reference = self._via(ahead_m if inside else now.destination.point_m, now)
            self._walled_in_s = self._walled_in_s + now.elapsed_s if self._walled_in else 0.0
            given_up = self._walled_in_s > WAY_HOME_PATIENCE_S
            return Orders(set_mode=ModeKind.RETURN) if given_up else self._orders(reference, now)
        if offer and self._is_late(offer, now):
            self._life.withdraw()
            events = ("keeping the route, as the new one came too late",)
        elif offer and now.vehicle.time_s >= offer.proposal.start_s - self.route.job.slot_s / 2:
            self._take_up(offer, now)
            self._following, rerouted = True, str(offer.proposal.cause)
        if self.lost or self.path_ended:  # until the new route comes
            return self._orders(self._via(now.destination.point_m, now), now)._replace(events=events)
        orders = self._follow(now)
        return orders._replace(rerouted=rerouted, events=(*events, *orders.events))

    def _via(self, goal_m: Point, now: Situation) -> Reference:
        if not self.route.job.fence:
            return self._toward(goal_m, now)
        airspace, position_m = self._guard.airspace, now.vehicle.position_m
        way = airspace.way(position_m, goal_m)
        self._walled_in = way is None and airspace.clearance_m(position_m)[0] > 0
        if way is not None:
            return self._toward((float(way[1][0]), float(way[1][1])), now)
        back_in_m = None if self._walled_in else airspace.room_for(position_m, _BACK_IN_M)
        return self._toward(back_in_m or goal_m, now)

    def _follow(self, now: Situation) -> Orders:
        events: tuple[str, ...] = ()
        place = self.place
        last = place.segment + 1 == len(self.route.stages)
        if place.stage.closed and self._more_laps < 0 and not last:
            skipped_s = max(place.time_s, 0.0)
            self._next_segment(skipped_s if self._following else 0.0)
        elif place.stage.closed and self._more_laps >= 1 and now.vehicle.time_s >= self._lap_chosen_s + _LAP_CHOICE_S:
            self._lap_chosen_s = now.vehicle.time_s
            if lap := better_lap(
                self.route, self._guard.airspace, place.segment, place.stage, now.wind_mps, now.wind_std_mps
            ):
                self.place = place._replace(stage=lap, on_path=False)
                self._following = False
                events = ("changing to a lap for the real wind",)
        reference = None if self._following else self._approach(self.place.stage, now)
        if reference is None:
            segment, stage, time_s = self.place[:3]
            leaving = stage is self.route.stages[segment] and not (stage.closed and self._more_laps > 0)
            reference = OnCourse(stage.course, time_s, self.route.following(segment) if leaving else None)
        return self._orders(reference, now)._replace(events=events)

    def _approach(self, stage: Stage, now: Situation) -> Reference | None:
        """The way to the best entry while it is far off; from close by, take up the path and answer None."""
        position = now.vehicle.position_m
        ground = now.vehicle.ground_mps
        time_s = self.place.time_s
        window = (0.0, stage.duration_s) if stage.closed else (time_s, time_s + _SKIPPABLE_S)
        entry_s = stage.course.entry(position, ground, now.wind_mps, now.limits.accel_max_mps2, window)
        spot = stage.course.at(entry_s)
        distance_m = math.dist(position, spot[:2])
        if distance_m > 2 * now.turn_radius_m or not self._guard.airspace.is_clear([position, spot[:2]]):
            return self._via((spot.east_m, spot.north_m), now)
        earliest_s = entry_s - distance_m / spot.ground_speed_mps
        time_s = min(max(stage.course.abeam(position, earliest_s), earliest_s - 1), entry_s)
        time_s = time_s % stage.duration_s if stage.closed else time_s
        here = stage.course.at(time_s)
        joined = math.dist(position, here[:2]) < _JOINED_M
        self.place = self.place._replace(time_s=time_s, on_path=joined)
        self._following = True
        return None

    def _orders(self, reference: Reference, now: Situation) -> Orders:
        vehicle, job = now.vehicle, self.route.job
        home_m = now.destination.point_m if not job.landing_items else job.home_m
        park_m = self._guard.park(vehicle, self._parked_m, home_m, now.turn_radius_m)
        steered = kind_of(vehicle.mode) is ModeKind.STEERED
        orders = Orders(reference, go_to_item=self._escape(now) if steered else None)
        self.would_strand = steered and park_m != home_m and self._is_pointed_home(now)
        # Nothing that the autopilot reports shows where its target is, so a moved one is sent again now and then.
        due = job.fence and vehicle.time_s >= self._parked_s + _PARK_AGAIN_S
        moved_m = math.dist(park_m, self._parked_m) if self._parked_m else math.inf
        if steered and moved_m <= (0.0 if job.fence else _PARK_MOVED_M) and not due:
            return orders
        self._parked_m = park_m
        self._parked_s = vehicle.time_s
        return orders._replace(park_m=park_m, set_mode=None if steered else ModeKind.STEERED)

    def _is_pointed_home(self, now: Situation) -> bool:
        vehicle = now.vehicle
        current = (each for each in self._escapes if each.item == vehicle.item)
        return self._guard.best_exit(current, vehicle.position_m, vehicle.ground_mps, now.turn_radius_m) is not None

    def _escape(self, now: Situation) -> int | None:
        """The mission is kept at an item that leads home from here, for whoever may choose it."""
        vehicle = now.vehicle
        if vehicle.time_s < self._pointed_s + _POINT_EVERY_S * (not self.route.job.fence):
            return None
        self._pointed_s = vehicle.time_s
        way = self._guard.best_exit(self._escapes, vehicle.position_m, vehicle.ground_mps, now.turn_radius_m)
        return way.item if way and way.item != vehicle.item else None
