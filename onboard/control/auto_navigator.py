"""Steering through the autopilot's mission: it flies the waypoints, and the daemon chooses which comes next.

A new route goes into whichever spare block is not being flown, and is jumped to only once it has been read back.
"""

import math
from typing import NamedTuple

from mission_core.formats.observation import ItemWrite, ModeKind
from mission_core.mission.spare import Block, block_of, stretch_of
from mission_core.mission.thinning import ACCEPT_EARLY_S
from mission_core.mission.waypoints import Exit, FlightPlan, Mark
from onboard.control.course import OnCourse, Reference, advance
from onboard.control.navigator import Navigator, Orders, Progress
from onboard.route.itinerary import Itinerary, Place
from onboard.route.proposal import Offer, Outcome, RouteLife, Step
from onboard.safety.fence_guard import FenceGuard
from onboard.safety.thresholds import WAY_HOME_PATIENCE_S
from onboard.situation import Situation

_EARLY_S = ACCEPT_EARLY_S + 1.5  # the autopilot takes the next waypoint before it reaches this one
_JUST_BEGUN_S = 6.0
_GAP_S = 5.0
_SHORTER = 0.9  # another way home is changed to only if it is clearly so
_JUMP_PATIENCE_S = 8.0
_WRITE_AHEAD_S = 15.0  # before the block being flown turns for home
_WRITE_PATIENCE_S, _AFTER_A_REFUSAL_S = 30.0, 10.0


class _Writing(NamedTuple):
    block: Block
    offer: Offer | None  # None for more of the route in force
    sent_s: float
    taken: bool = False


class AutoNavigator(Navigator):
    shortest_lead_s = 3.0
    least_gain_j = 90.0  # each change is a write to the autopilot's storage

    def __init__(
        self, planned: Itinerary, waypoints: FlightPlan, guard: FenceGuard, life: RouteLife, progress: Progress
    ) -> None:
        super().__init__(planned, waypoints, guard, life, progress)
        self._exits = {each.item: each for each in waypoints.exits}
        self.block_items = len(waypoints.spare[0])
        self._last_item = max(waypoints.marks)
        self._count_is_sure = self.place.time_s == 0 and self.place.laps_flown == 0
        self._rejoining: int | None = None
        self._block: Block | None = None  # holds the route in force, if that is not the planned one
        self._block_flown = False
        self._astray_s = 0.0
        self._writing: _Writing | None = None
        self._refusals = 0
        self._unrouted_s = 0.0

    @property
    def _marks(self) -> dict[int, Mark]:
        return self._waypoints.marks if self.route.planned else self._block.marks if self._block else {}

    def written(self, taken: bool | None, time_s: float) -> list[str]:
        writing = self._writing
        if writing is None or writing.taken or (taken is None and time_s < writing.sent_s + _WRITE_PATIENCE_S):
            return []
        if taken:
            self._writing = writing._replace(taken=True)
            if writing.offer and writing.offer is self._life.offer:
                self._life.happen(Outcome.WRITTEN)
            self._refusals = 0
            return []
        self._refusals += 1
        self._writing = None
        self._life.withdraw()
        self.ready_s = time_s + _AFTER_A_REFUSAL_S * (self._refusals - 1)
        return ["keeping the route, as the autopilot did not take the new one"] * (self._refusals == 1)

    def locate(self, now: Situation) -> None:
        item, position = now.vehicle.item, now.vehicle.position_m
        self._count_is_sure &= now.elapsed_s <= _GAP_S
        self._astray_s = 0.0 if item in self._marks else self._astray_s + now.elapsed_s
        self._block_flown |= item in self._marks
        gone_back = self._block and (self._block_flown or self._astray_s > _JUMP_PATIENCE_S)
        if (
            item in self._waypoints.marks and not self.route.planned and gone_back
        ):  # somebody chose it, or never left it
            self.route = self._planned
            self._block = None
            self.homeward = False
            self.lost = False
            self.place = Place(0, self.route.stages[0], 0.0, 0, False)
            self._count_is_sure = False
        place, mark = self.place, self._marks.get(item)
        last = self.route.left_s(place) < _EARLY_S + now.elapsed_s and not place.stage.closed
        self.ran_out = last or (mark is None and item >= self._waypoints.return_items.start)
        if mark is None:
            self._locate_off_the_marks(now)
        else:
            stage = self.route.stages[mark.segment]
            time_s = stage.course.abeam(position, stage.course.nearest(position, mark.from_s - _EARLY_S, mark.to_s))
            time_s = min(max(time_s, mark.from_s - _EARLY_S), mark.to_s)
            laps = place.laps_flown if mark.segment == place.segment else 0
            if mark.segment == place.segment and stage.closed and time_s < place.time_s - stage.duration_s / 2:
                laps += 1
            self._rejoining = self._rejoining if item == self._rejoining else None
            self.place = Place(mark.segment, stage, time_s, laps, self._rejoining is None)
            self.path_ended = False
        self._notice_if_lost(now)

    def _locate_off_the_marks(self, now: Situation) -> None:
        item = now.vehicle.item
        place = self.place
        block = self._block
        if block and not self._block_flown:  # the jump to it is on its way
            time_s = advance(place.stage.course, place.time_s, now.vehicle.position_m, now.elapsed_s)
            self.place = place._replace(time_s=time_s)
        else:
            self.place = place._replace(on_path=False)
        past_the_block = block and item in block.positions_m and block.until_s > place.stage.duration_s - 1
        self.path_ended |= bool(past_the_block) or item in self._waypoints.return_items

    def pursue(self, now: Situation, more_laps: float, *, homebound: bool) -> Orders:
        jump = self._for_home(now) if homebound else None
        if homebound and not now.destination.as_uploaded and self._sees_destination(now):
            jump, self._unrouted_s = None, 0.0 if self.homeward else self._unrouted_s + now.elapsed_s
            if self._unrouted_s > WAY_HOME_PATIENCE_S + self.lead_s:
                return Orders(set_mode=ModeKind.RETURN)
        offer = self._life.offer
        if homebound and not (self.needs_way_home and (self.homeward or (offer and offer.homeward))):
            self._life.withdraw()
            return Orders(self._reference(now, -1), jump)
        rerouted, events = self._change_block(now)
        if not homebound or self.homeward:
            jump = self._for_path(now, more_laps)
        return Orders(self._reference(now, more_laps), jump, write=self._write(now), rerouted=rerouted, events=events)

    def _write(self, now: Situation) -> ItemWrite | None:
        offer = self._life.offer
        block = self._block
        time_s = now.vehicle.time_s
        if self._writing or (block and not self._block_flown and self._astray_s < _JUMP_PATIENCE_S):
            return None
        running_out = not self.route.planned and not self.path_ended and not self.lost
        if block and running_out:
            ends_s = block.until_s
            running_out = (
                ends_s < self.place.stage.duration_s - 1 and ends_s - self.place.time_s < _WRITE_AHEAD_S + self.lead_s
            )
        if not (offer or running_out):
            return None
        route, from_s = (offer.route, 0.0) if offer else (self.route, max(self.place.time_s, 0.0))
        first, second = self._waypoints.spare
        room = second if first.start <= now.vehicle.item <= first.stop else first
        landing = self._waypoints.exits[0].item if route.job.landing_items and now.destination.as_uploaded else None
        airspace, new = self._guard.airspace, None
        if time_s >= self.ready_s:
            ready = route.opening if offer else None
            stretch = ready or stretch_of(route.segments[0].track, route.wind_mps, airspace, from_s, len(room))
            new = block_of(route.job, airspace, stretch, now.destination.point_m, room, landing)
        if new is None:
            self._life.withdraw()
            return None
        if block and block.first == new.first:  # it was never reached
            self._block = None
        self._writing = _Writing(new, offer, time_s)
        return ItemWrite(new.first, new.items)

    def _change_block(self, now: Situation) -> tuple[str, tuple[str, ...]]:
        if self._writing is None or not self._writing.taken:
            return "", ()
        block, offer = self._writing[:2]
        if offer is not None and self._life.step is not Step.WRITTEN:  # it was withdrawn meanwhile
            self._writing = None
            return "", ()
        if offer is not None:
            if self._is_late(offer, now):
                self._writing = None
                self._life.withdraw()
                return "", ("keeping the route, as the new one came too late",)
            if now.vehicle.time_s < offer.proposal.start_s - self.route.job.slot_s:
                return "", ()
            self._take_up(offer, now)
        self._block = block
        self._writing = None
        self._block_flown = False
        self._astray_s = 0.0
        return str(offer.proposal.cause) if offer else "", ()

    def _reference(self, now: Situation, more_laps: float) -> Reference | None:
        item, place = now.vehicle.item, self.place
        if place.on_path:
            leaving = not place.stage.closed or more_laps <= 0
            return OnCourse(place.stage.course, place.time_s, self.route.following(place.segment) if leaving else None)
        target_m = self._waypoints.positions_m.get(item) or (self._block and self._block.positions_m.get(item))
        return self._toward(target_m or now.destination.point_m, now)

    def _first_reachable(self, items: range, now: Situation) -> int | None:
        positions_m = (
            self._waypoints.positions_m if self.route.planned else self._block.positions_m if self._block else {}
        )
        position, ground = now.vehicle.position_m, now.vehicle.ground_mps
        placed = (item for item in items if item in positions_m)
        return next(
            (i for i in placed if self._guard.can_turn_to(position, ground, positions_m[i], now.turn_radius_m)), None
        )

    def _for_path(self, now: Situation, more_laps: float) -> int | None:
        item = now.vehicle.item
        place = self.place
        blocks = self._waypoints.segment_items
        setting_out = self.route.planned and item < blocks[0].start and not (place.segment or place.time_s)
        if setting_out or self.lost or (self.path_ended and not self.route.ends_in_laps):
            return None
        if item not in self._marks:
            return self._rejoin(now)
        if not place.stage.closed:
            return None
        block = blocks[place.segment]
        if more_laps < 0 and place.time_s < _JUST_BEGUN_S:
            return self._first_reachable(range(block.stop, block.stop + 4), now)
        # The autopilot's own count of laps is about to run out. Waiting to see it leave could be too late: if the
        # lap ends at home, the next thing it does is return.
        spent = place.laps_flown + 1 >= self.route.segments[place.segment].laps or not self._count_is_sure
        ending = place.stage.duration_s - place.time_s < ACCEPT_EARLY_S + 0.5 + self.route.job.slot_s
        return block.start if more_laps > 0 and spent and ending else None

    def _rejoin(self, now: Situation) -> int | None:
        """To the route, a little past the place on it; a lap is rejoined at its start if that was its end."""
        marks, place = self._marks, self.place
        own = [item for item, mark in marks.items() if mark.segment == place.segment]
        if not own:
            return None
        start = next((item for item in own if marks[item].to_s > place.time_s + ACCEPT_EARLY_S + 0.5), None)
        if start is None:
            start = own[0] if place.stage.closed else own[-1] + self.route.planned
        start = min(start, max(marks))
        target = self._first_reachable(range(start, min(start + 12, max(marks) + 1)), now)
        self._rejoining = None if place.on_path else target
        # A route made from where the aircraft is was checked with its turns; the guard assumes wider ones.
        self.lost |= target is None and not place.on_path
        return start if target is None and place.on_path else target

    def _for_home(self, now: Situation) -> int | None:
        item = now.vehicle.item
        position = now.vehicle.position_m
        waypoints = self._waypoints
        main = waypoints.exits[0]
        present = main if main.item <= item < waypoints.return_items.stop else self._exits.get(item)

        def length_m(each: Exit) -> float:
            return math.dist(position, each.position_m) + each.onward_m

        # Of the exits, only the main one and the chain before it lead to the operator's landing.
        best = (
            main
            if present is main
            else self._guard.best_exit([main], position, now.vehicle.ground_mps, now.turn_radius_m)
        )
        if best is None:
            chains = (each for each in waypoints.exits if each.onward_m)
            best = self._guard.best_exit(chains, position, now.vehicle.ground_mps, now.turn_radius_m)
        self.needs_way_home = not now.destination.as_uploaded or (best is None and present is None)
        if (
            best is None
            or best is present
            or (present and best is not main and length_m(best) > _SHORTER * length_m(present))
        ):
            return None
        return best.item
