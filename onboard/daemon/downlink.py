"""What goes into each live status, and when one is sent. It only reads what the director has worked out."""

import math
from collections import deque
from itertools import cycle, islice

import numpy as np
import shapely

from mission_core.formats import live_status
from mission_core.formats.live_status import BuoyState, BuoyStatus, LiveStatus, RouteKind, RoutePiece
from mission_core.formats.observation import Decision, Observation
from mission_core.formats.telecommand import Acknowledgement
from onboard.director import Director, Overview
from onboard.estimate.wind import KNOWN_MPS
from onboard.route.itinerary import Itinerary
from onboard.route.turning_back import homeward_s, turn_back_s
from onboard.safety.authority import is_plausible

BYTES_PER_S = 120.0  # so that no ten seconds hold more than 1,500
FRAMING_BYTES = 30  # of a signed message

_CREDIT_S = 1.0
_ANSWER_REPEATS = 8  # statuses that carry an answer after its command was last heard
_CHANGE_REPEATS = 4  # and a buoy whose state has changed, ahead of its turn
_PIECE_REPEATS = 2  # rounds of a new route with no other status between
_MOST_PIECES = 8
_TURN_BACK_EVERY_S = 10.0


def route_pieces(route: Itinerary) -> list[RoutePiece]:
    line, step = shapely.LineString(route.segments[0].track.position_m), live_status.PIECE_POINTS - 1
    tolerance_m = 8.0
    while len(points := line.simplify(tolerance_m, preserve_topology=False).coords) > _MOST_PIECES * step + 1:
        tolerance_m *= 1.5
    starts = range(0, len(points) - 1, step)
    return [RoutePiece(number, len(starts), tuple(points[at : at + step + 1])) for number, at in enumerate(starts)]


class Downlink:
    def __init__(self, director: Director, mission_file: bytes) -> None:
        self._director = director
        self._tag = live_status.mission_tag(mission_file)
        self._due_s = -math.inf
        self._sent = 0
        self._fresh_answers: tuple[Acknowledgement, ...] = ()
        self._answers: dict[Acknowledgement, int] = {}  # how many more times each is to be sent
        self._left_bytes: dict[int, int] = {}  # by the buoy's own word, before any compression
        count = len(director.overview().estimate.backlogs.ids)
        self._in_turn = cycle(range(count))
        self._kinds = np.ones(count, int)
        self._changed: dict[int, int] = {}  # how many more times each is to be sent
        self._route: Itinerary | None = None
        self._route_serial = 0
        self._pieces: deque[RoutePiece] = deque()
        self._pieces_owed = 0
        self._turn_back: tuple[float, float | None] = -math.inf, None  # when it was worked out, and for when

    def after_slot(self, seen: Observation, decision: Decision) -> bytes | None:
        """The status that is due, if one is."""
        # An answer waits for a slot, by when the resume note that holds it is on the disk.
        self._answers |= dict.fromkeys(self._fresh_answers, _ANSWER_REPEATS)
        self._fresh_answers = decision.answers
        for buoy_id, progress in seen.buoys.items():
            if progress.remaining_bytes is not None:
                self._left_bytes[buoy_id] = progress.remaining_bytes
        time_s = seen.vehicle.time_s
        if not is_plausible(seen.vehicle) or (time_s < self._due_s and decision.phase != "done"):
            return None
        data = live_status.encode_status(self._status(seen, decision, self._director.overview()))
        self._due_s = max(self._due_s, time_s - _CREDIT_S) + (len(data) + FRAMING_BYTES) / BYTES_PER_S
        self._sent += 1
        return data

    def _status(self, seen: Observation, decision: Decision, view: Overview) -> LiveStatus:
        vehicle, estimate, charge = seen.vehicle, view.estimate, view.budget.charge
        backlogs, time_s = estimate.backlogs, seen.vehicle.time_s
        kind = self._follow_route(view, time_s)
        has_route = kind in (RouteKind.PLANNED, RouteKind.REROUTED)
        visits_s = max(view.route_left_s - homeward_s(view.navigator.route), 0.0) if has_route else None
        answers = self._next_answers()
        piece = self._next_piece() if kind is RouteKind.REROUTED else None
        note = view.why_home if not piece and self._sent % 4 == 0 else ""
        serving = backlogs.serving(decision.grants)
        rows = self._next_buoys(view, serving, live_status.room_for_buoys(len(answers), piece, note))
        return LiveStatus(
            mission=self._tag,
            time_s=time_s,
            flown_s=None if estimate.launch_s is None else time_s - estimate.launch_s,
            phase=decision.phase,
            position_m=vehicle.position_m,
            home_m=view.now.destination.point_m if view.now else estimate.home.at(time_s),
            course_deg=math.degrees(math.atan2(*vehicle.ground_mps)),
            altitude_m=vehicle.altitude_m,
            airspeed_mps=(view.now.vehicle if view.now else vehicle).airspeed_mps,
            wind_mps=estimate.wind.mean_mps,
            wind_measured=estimate.wind.std_mps < KNOWN_MPS,
            failed=decision.failed if view.now else vehicle.faults,
            radio_ok=seen.radio_ok,
            disk_ok=seen.disk_ok,
            charge=charge.fraction if view.now else vehicle.battery_fraction,
            capacity_wh=charge.capacity_j and charge.capacity_j / 3600,
            home_wh=view.budget.way_home.least_j / 3600,
            home_s=view.budget.way_home.home_s,
            turn_back_s=self._turn_back_s(view, visits_s or 0.0, time_s),
            visits_s=visits_s,
            bytes_per_s=backlogs.recent_bytes_per_s,
            collected=len(backlogs.complete),
            serving=serving,
            first=None if view.first is None else backlogs.ids[view.first],
            route=kind,
            route_serial=self._route_serial,
            acknowledgements=answers,
            buoys=tuple(self._buoy(view, k) for k in rows),
            piece=piece,
            note=note,
        )

    def _follow_route(self, view: Overview, time_s: float) -> RouteKind:
        state, navigator = view.state, view.navigator
        route = navigator.route
        if route is not self._route:
            self._route = route
            self._route_serial = int(time_s) % 0x10000  # so that a restart does not repeat one
            self._pieces = deque(() if route.planned else route_pieces(route))
            self._pieces_owed = _PIECE_REPEATS * len(self._pieces)
            self._turn_back = -math.inf, None
        if state.begun and not state.in_command:
            return RouteKind.NONE
        if state.homebound and not (navigator.homeward and not navigator.path_ended):
            return RouteKind.HOME
        if navigator.lost:
            return RouteKind.NONE
        return RouteKind.PLANNED if route.planned else RouteKind.REROUTED

    def _turn_back_s(self, view: Overview, visits_s: float, time_s: float) -> float | None:
        if view.now is None or view.state.homebound or not view.state.flying:
            return None
        if time_s - self._turn_back[0] >= _TURN_BACK_EVERY_S:
            after_s = turn_back_s(view.budget, view.now, view.navigator.route, view.navigator.place, visits_s)
            self._turn_back = time_s, None if after_s is None else time_s + after_s
        at_s = self._turn_back[1]
        return None if at_s is None else max(at_s - time_s, 0.0)

    def _next_answers(self) -> tuple[Acknowledgement, ...]:
        """The latest."""
        chosen = sorted(self._answers, key=self._answers.__getitem__)[-live_status.MOST_ACKNOWLEDGEMENTS :]
        self._answers = {each: left - 1 for each, left in self._answers.items() if left > 1}
        return tuple(chosen)

    def _next_piece(self) -> RoutePiece | None:
        if not self._pieces or (self._pieces_owed <= 0 and self._sent % 2):
            return None
        self._pieces_owed -= 1
        self._pieces.rotate(-1)
        return self._pieces[-1]

    def _next_buoys(self, view: Overview, serving: int | None, room: int) -> list[int]:
        """Those whose state has changed, then the one being served, and then each in turn."""
        backlogs = view.estimate.backlogs
        kinds = backlogs.wanted + 2 * backlogs.heard + 4 * view.sought
        self._changed |= dict.fromkeys(np.flatnonzero(kinds != self._kinds).tolist(), _CHANGE_REPEATS)
        self._kinds = kinds
        pressing = sorted(self._changed, key=self._changed.__getitem__, reverse=True)[: (room + 1) // 2]
        rows = list(dict.fromkeys([*pressing, *([] if serving is None else [backlogs.ids.index(serving)])]))[:room]
        for k in pressing:
            if left := self._changed.pop(k) - 1:
                self._changed[k] = left
        return list(dict.fromkeys([*rows, *islice(self._in_turn, room - len(rows))]))

    def _buoy(self, view: Overview, k: int) -> BuoyStatus:
        estimate = view.estimate
        backlogs = estimate.backlogs
        buoy_id = backlogs.ids[k]
        states = {
            BuoyState.COLLECTED: buoy_id in backlogs.complete,
            BuoyState.SKIPPED: buoy_id in backlogs.skipped,
            BuoyState.GIVEN_UP: buoy_id in backlogs.given_up,
            BuoyState.SOUGHT: view.sought[k],
            BuoyState.HEARD: backlogs.heard[k],
        }
        state = next((state for state, holds in states.items() if holds), BuoyState.UNHEARD)
        left_bytes = 0 if state is BuoyState.COLLECTED else self._left_bytes.get(buoy_id, backlogs.left_bytes(k))
        east_m, north_m = estimate.reach.centres_m[k].tolist()
        return BuoyStatus(buoy_id, state, (east_m, north_m), float(estimate.places.spreads_m[k]), left_bytes)
