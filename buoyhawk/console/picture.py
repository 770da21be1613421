"""All that has been heard of a flight, and how old it is. Times called `at` are by the listener's clock."""

import math
import re
from collections import deque
from typing import NamedTuple

from buoyhawk.console.news import Mode, News, Position, Text
from mission_core.formats.live_status import BuoyStatus, LiveStatus, RouteKind
from mission_core.models.quantities import Point

STALE_S = 8.0  # six statuses in a row, and more than the longest slot

_OVERTAKEN_S = 10.0  # a report that is further back than this is of another boot or flight
_DELAY_WINDOW_S = 30.0
_TRAIL_STEP_M, _TRAIL_POINTS = 10.0, 3000
_MOST_TEXTS = 60
_ROUTINE = re.compile(r".*\d+/\d+ buoys|Reached waypoint|Passed waypoint|Mission: \d+ |Set airspeed")


class Heard(NamedTuple):
    flown_s: float | None
    text: Text


class _Age:
    """Of a stream of dated reports. A link may deliver a backlog, so one that comes later than those before is old."""

    def __init__(self) -> None:
        self.time_s = -math.inf
        self._true_at = -math.inf
        self._offsets: deque[tuple[float, float]] = deque()  # the least first, each with the time of its report

    def take(self, time_s: float, at: float) -> bool:
        """False for one that has been overtaken."""
        if self.time_s - _OVERTAKEN_S < time_s < self.time_s:
            return False
        offsets = self._offsets
        while offsets and (offsets[-1][0] >= at - time_s or time_s < self.time_s):
            offsets.pop()
        offsets.append((at - time_s, time_s))
        while time_s - offsets[0][1] > _DELAY_WINDOW_S:
            offsets.popleft()
        self.time_s = time_s
        self._true_at = time_s + offsets[0][0]
        return True

    def seconds(self, at: float) -> float:
        return at - self._true_at


class Picture:
    def __init__(self, mission_tag: bytes) -> None:
        self._tag = mission_tag
        self.status: LiveStatus | None = None
        self.status_age = _Age()
        self.position: Position | None = None
        self.position_age = _Age()
        self.mode: Mode | None = None
        self.mode_at = -math.inf
        self.readiness = ""  # the daemon's word before launch
        self.texts: deque[Heard] = deque(maxlen=_MOST_TEXTS)
        self._begin_flight()

    def _begin_flight(self) -> None:
        self.buoys: dict[int, BuoyStatus] = {}
        self.pieces_m: dict[int, tuple[Point, ...]] = {}
        self.pieces_in_all = 0
        self.trails_m: list[list[Point]] = []  # a new one after each silence
        self.why_home = ""
        self.done = False
        self._trail_step_m = _TRAIL_STEP_M
        self._trail_at = -math.inf

    @property
    def is_of_another_mission(self) -> bool:
        return self.status is not None and self.status.mission != self._tag

    @property
    def flown_s(self) -> float | None:
        status = self.status
        if status is None or status.flown_s is None:
            return None
        return status.flown_s + max(self.position_age.time_s - status.time_s, 0.0)

    def take(self, news: News, at: float) -> None:
        match news:
            case LiveStatus():
                self._take_status(news, at)
            case Position():
                self._take_position(news, at)
            case Mode():
                self.mode = news
                self.mode_at = at
            case Text():
                self._take_text(news)

    def _take_status(self, status: LiveStatus, at: float) -> None:
        if not self.status_age.take(status.time_s, at):
            return
        before, self.status = self.status, status
        if before and (status.flown_s or 0.0) < (before.flown_s or 0.0) - _OVERTAKEN_S and status.phase != "done":
            self._begin_flight()
        self.done = status.phase == "done"
        self.why_home = status.note or self.why_home
        if self.is_of_another_mission:  # its places are in another frame
            return
        if before is None or before.route_serial != status.route_serial or status.route is not RouteKind.REROUTED:
            self.pieces_m = {}
        if status.piece:
            self.pieces_m[status.piece.number] = status.piece.points_m
            self.pieces_in_all = status.piece.of
        self.buoys |= {buoy.id: buoy for buoy in status.buoys}
        if status.time_s > self.position_age.time_s + 1 or self.position_age.seconds(at) > STALE_S:
            self._take_position(Position(status.time_s, status.position_m, status.course_deg, status.altitude_m), at)

    def _take_position(self, position: Position, at: float) -> None:
        if not self.position_age.take(position.time_s, at):
            return
        self.position = position
        if at - self._trail_at > STALE_S:
            self.trails_m.append([])
        self._trail_at = at
        trail_m = self.trails_m[-1]
        if not trail_m or math.dist(trail_m[-1], position.position_m) >= self._trail_step_m:
            trail_m.append((round(position.position_m[0]), round(position.position_m[1])))
            if sum(map(len, self.trails_m)) > _TRAIL_POINTS:
                self.trails_m = [each[::2] for each in self.trails_m if len(each) > 1 or each is trail_m]
                self._trail_step_m *= 1.5

    def _take_text(self, text: Text) -> None:
        if text.from_daemon and text.text.startswith(("ready", "not ready")):
            self.readiness = text.text
            self.status = None
            self._begin_flight()
        elif text.from_daemon and text.text.startswith(("done", "flight over")):
            self.done = True  # the last status is sent only once
        is_repeat = any(heard.text == text for heard in self.texts) and self.status is None
        if (
            (text.from_daemon or text.is_warning)
            and text.text.strip("…")
            and not (is_repeat or _ROUTINE.match(text.text))
        ):
            self.texts.append(Heard(self.flown_s, text))
