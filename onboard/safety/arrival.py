"""Handing the aircraft to the autopilot: at the end of the way home, or when the decisions have failed."""

import math

from mission_core.formats.observation import ModeKind, VehicleState, kind_of
from mission_core.mission.mission import Job
from mission_core.mission.overheads import place_m
from mission_core.mission.waypoints import FlightPlan
from mission_core.models.quantities import Point
from onboard.control.navigator import Orders
from onboard.safety import thresholds as limit
from onboard.safety.fence_guard import FenceGuard
from onboard.situation import Situation
from onboard.states import Event, State, Task

_ENDINGS = (ModeKind.RETURN, ModeKind.LANDING)
_SPEED_REPEATS = 3  # a change of mode erases a speed that crosses it


def _heads_for(vehicle: VehicleState, goal_m: Point) -> bool:
    way, ground = complex(*goal_m) - complex(*vehicle.position_m), complex(*vehicle.ground_mps)
    return (way * ground.conjugate()).real > limit.LINED_UP * abs(way * ground)


class Arrival:
    def __init__(self, job: Job, waypoints: FlightPlan, guard: FenceGuard) -> None:
        self._job = job
        self._waypoints = waypoints
        self._guard = guard
        self._exit_items = {*(each.item for each in waypoints.exits), *waypoints.return_path_items}
        self._at_home_s = 0.0
        self._bailing_s = 0.0
        self._speeds_sent = 0
        self._holding = self._has_returned = False
        self._straying_s = 0.0
        self._landing_m = [each for item in job.landing_items if (each := place_m(job, item))]

    def _in_the_ending(self, now: Situation, first: int) -> bool:
        vehicle = now.vehicle
        return kind_of(vehicle.mode) is ModeKind.MISSION and first <= vehicle.item < self._waypoints.return_items.stop

    def events(self, state: State, now: Situation, return_m: Point, *, receiving: bool) -> list[Event]:
        """`return_m` is where the autopilot's own return would end, which a landing's first point need not be."""
        vehicle, goal_m = now.vehicle, now.destination.point_m
        off_m, home_m = math.dist(vehicle.position_m, goal_m), math.dist(vehicle.position_m, return_m)
        landing = bool(self._job.landing_items) and self._in_the_ending(now, self._waypoints.gate_item + 1)
        hand_over_m = limit.HAND_OVER_M + now.turn_radius_m
        if self._lands(now):
            hand_over_m = max(hand_over_m, limit.LANDING_HAND_OVER_S * math.hypot(*vehicle.ground_mps))
        self._has_returned |= kind_of(vehicle.mode) is ModeKind.RETURN
        ending = landing or kind_of(vehicle.mode) in _ENDINGS
        at_home = (
            ending
            and min(home_m, math.dist(vehicle.position_m, self._job.home_m) if landing else home_m) < limit.AT_HOME_M
        )
        self._at_home_s = self._at_home_s + now.elapsed_s if at_home else 0.0
        if at_home and (not receiving or self._at_home_s > limit.LAST_BYTES_S):
            return [Event.NEAR, Event.SETTLED]
        if landing or at_home or (state.in_command and off_m < hand_over_m and self._lined_up(now, off_m)):
            return [Event.NEAR]
        gone = state.task is Task.ARRIVE and state.in_command and off_m > 2 * hand_over_m
        return [Event.AWAY] * gone

    def _lands(self, now: Situation) -> bool:
        return bool(self._job.landing_items) and now.destination.as_uploaded

    def _lined_up(self, now: Situation, off_m: float) -> bool:
        vehicle, goal_m = now.vehicle, now.destination.point_m
        heading_there = _heads_for(vehicle, goal_m) or off_m < now.turn_radius_m * 2
        return heading_there and self._guard.can_turn_to(
            vehicle.position_m, vehicle.ground_mps, goal_m, now.turn_radius_m
        )

    def _straight_return(self) -> Orders:
        """Where the way is clear. A return path would go by the launch point, which a ship may have left."""
        return Orders(go_to_item=self._waypoints.release_item, set_mode=ModeKind.RETURN)

    def hand_over(self, state: State, now: Situation) -> Orders:
        """The autopilot keeps the last speed that it was sent, through a landing too, so its own is restored."""
        if not self._lands(now):
            return self._straight_return()
        main = self._waypoints.exits[0].item
        if self._in_the_ending(now, self._waypoints.gate_item + 1) and self._speeds_sent:
            return Orders()
        if not self._in_the_ending(now, main):
            self._speeds_sent = 0
            return Orders(go_to_item=main, set_mode=ModeKind.MISSION if state.steering else None)
        self._speeds_sent += 1
        stated_mps = self._waypoints.landing_airspeed_mps
        speed_mps = stated_mps * now.vehicle.true_per_equivalent if stated_mps else now.limits.cruise_mps
        return Orders(airspeed_mps=speed_mps if self._speeds_sent <= _SPEED_REPEATS else None)

    def hold(self, state: State, now: Situation, home_m: Point, *, has_height: bool) -> Orders | None:
        """Circle over home for the pilot, as a landing by a wrong position or height would end in the sea.

        None while a keep-out is in the way, and once the landing has begun. Dead reckoning lasts through a landing
        pattern, but a wrong height does not, so for that it is broken off until the final approach.
        """
        vehicle = now.vehicle
        is_clear = self._guard.can_turn_to(vehicle.position_m, vehicle.ground_mps, home_m, now.turn_radius_m)
        begun = self._in_the_ending(now, self._waypoints.gate_item + 1)
        committed = begun and (has_height or self._waypoints.is_on_final(vehicle.item))
        if committed or not (is_clear or state.task is Task.ARRIVE):
            return None
        events = ("holding over home: take over and land it",) * (not self._holding)
        self._holding = True
        mode = None if kind_of(vehicle.mode) is ModeKind.STEERED else ModeKind.STEERED
        return Orders(park_m=home_m, set_mode=mode, events=events)

    def let_go(self, now: Situation, return_m: Point) -> Orders | None:
        """With no word of the mission's item, jumps are made blind. None while a keep-out is in the way of a return."""
        vehicle = now.vehicle
        if self._has_returned:  # and is back in the mission: for its landing, or sent out again by a person
            pattern_m = max((math.dist(each, return_m) for each in self._landing_m), default=0.0)
            is_out = math.dist(vehicle.position_m, return_m) > pattern_m + limit.HAND_OVER_M + 2 * now.turn_radius_m
            self._straying_s += now.elapsed_s * (is_out and not _heads_for(vehicle, return_m))
            if self._straying_s < limit.STRAYING_S:
                return Orders()
            self._has_returned, self._straying_s = False, 0.0
        is_clear = self._guard.can_turn_to(vehicle.position_m, vehicle.ground_mps, return_m, now.turn_radius_m)
        return Orders(set_mode=ModeKind.RETURN) if is_clear else None

    def bail(self, state: State, now: Situation) -> Orders:
        """By the uploaded items, which go round the keep-outs, or else by the autopilot's own straight return."""
        vehicle, waypoints = now.vehicle, self._waypoints
        where = vehicle.position_m, vehicle.ground_mps
        if not now.destination.as_uploaded and self._guard.can_turn_to(
            *where, now.destination.point_m, now.turn_radius_m
        ):
            return self._straight_return()
        way = None
        if state.steering or not any(vehicle.item in items for items in (waypoints.return_items, self._exit_items)):
            way = self._guard.best_exit(waypoints.exits, *where, now.turn_radius_m)
            self._bailing_s += now.elapsed_s
            if way is None:  # its waypoints, or its parked target, are inside the fence and may bring one into sight
                return Orders(set_mode=ModeKind.RETURN if self._bailing_s > limit.LOOK_FOR_AN_EXIT_S else None)
        offset_m = complex(*now.destination.point_m) - complex(*vehicle.position_m)
        speed_mps = now.limits.binding(self._job.airframe).best_leg((offset_m.real, offset_m.imag), now.wind_mps)[0]
        mode = ModeKind.MISSION if state.steering else None
        return Orders(go_to_item=way.item if way else None, set_mode=mode, airspeed_mps=speed_mps)
