"""The waypoint form of a mission: what the autopilot holds, and flies home by even with no daemon.

The list runs: home, take-off, cruise speed, the approach, the path, the way home, and RTL or the operator's landing.
The landing sequence turns ArduPlane's failsafes off, so a waypoint of ours keeps it from beginning out at sea.
Beyond that end lie items that only the daemon jumps to: chains of waypoints home, and two spare blocks for routes
made in flight. Each of those is finite and ends in RTL. Last come the return paths, if land calls for them.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from mission_core.errors import FellShort
from mission_core.geo.airspace import Airspace
from mission_core.mission.ground_clearance import CLIMB_GRADIENT, TAKEOFF_HEIGHT_M
from mission_core.mission.mission import Item, Job, Mission, ReturnPath, Segment
from mission_core.mission.thinning import Detail, Thinned, thin
from mission_core.models.quantities import Array, Point

MAX_JUMPS = 15

NAV_WAYPOINT, NAV_LOITER_TURNS, NAV_RETURN_TO_LAUNCH, NAV_TAKEOFF, DO_JUMP, DO_CHANGE_SPEED = 16, 18, 20, 22, 177, 178
DO_RETURN_PATH_START = 188
FOR_EVER = -1.0  # a jump's count

_NAV_LAND, _NAV_LOITER_TO_ALT, _NAV_VTOL_LAND, _DO_LAND_START = 21, 31, 85, 189
_LANDINGS = (_NAV_LAND, _NAV_VTOL_LAND)
_NAV_VTOL_TAKEOFF = 84

_LAST_NAVIGATION = 95
_LANDING_BEGINS_M = 250.0  # from its first place: room for a quadplane to slow down, and about the most an item stores
_LATE_CLIMB_M = 500.0  # past where the climb should have ended, in a tailwind
_NO_CHANGE = Item(DO_CHANGE_SPEED, (0, -1, -1, 0))
_RETURN_JUMPS = 3  # along any one return path
_RETURN_END_ITEMS = 5
_CLIMB_OUT_M = 150.0  # the take-off uses this much ground, so nearer waypoints would lie behind the aircraft
# How closely waypoints follow the path, and the size of a spare block. The first that fits the autopilot is used.
_DETAIL = (
    (Detail(25, 2), 32), (Detail(30, 4), 32), (Detail(40, 6), 24), (Detail(50, 10), 20), (Detail(70, 15), 16),
    (Detail(90, 25), 12),
)  # fmt: skip


class TooManyItems(FellShort):
    """The waypoints fail only by their number, which a split into sorties cures."""


class Mark(NamedTuple):
    """The stretch of a segment that is flown toward an item, in that segment's time."""

    segment: int
    from_s: float
    to_s: float


class Exit(NamedTuple):
    """An item from which the autopilot flies home with no lap or circle."""

    item: int
    position_m: Point
    onward_m: float


class Orbit(NamedTuple):
    centre_m: Point
    radius_m: float


@dataclass(frozen=True, eq=False)
class FlightPlan:
    items: tuple[Item, ...]
    polylines_m: tuple[Array, ...]
    positions_m: dict[int, Point]  # of the waypoints and circles that are ours
    first_item: int  # the first after the take-off
    marks: dict[int, Mark]
    segment_items: tuple[range, ...]
    return_items: range  # from the end of the path through RTL or the landing
    exits: tuple[Exit, ...]  # the first is the last before RTL, or the way into the landing
    gate_item: int  # the last that flies to the first exit's place: our waypoint, or the landing's own first
    landing_is_placed: bool  # it names a place, and so does not depend on where home is
    landing_airspeed_mps: float | None  # what the landing sets on the way there
    spare: tuple[range, range]  # for routes written in flight; an RTL that is never written follows each
    return_path_items: range  # only the autopilot's own return leads here
    release_item: int | None  # a jump to it turns the return paths off, and selects RTL

    def ends_at_a_height(self, item: int) -> bool:
        """A take-off does, wherever the aircraft then is."""
        return item < self.first_item and self.items[item].command in (NAV_TAKEOFF, _NAV_VTOL_TAKEOFF)

    def is_on_final(self, item: int) -> bool:
        """Whether the landing has come to the item that puts the aircraft down."""
        return any(each.command in _LANDINGS for each in self.items[self.return_items.start : item + 1])


def waypoint(job: Job, lat: float, lon: float, accept_m: float) -> Item:
    return Item(NAV_WAYPOINT, (0.0, accept_m, 0.0, 0.0), round(lat, 7), round(lon, 7), job.altitude_m)


def _storable_radius_m(radius_m: float) -> float:
    """ArduPlane keeps a circle's radius in one byte: in metres, or in tens of metres."""
    return float(round(radius_m)) if radius_m <= 255 else min(10.0 * round(radius_m / 10), 2550.0)


def _ring(orbit: Orbit) -> Array:
    angle = np.linspace(0, 2 * math.pi, 37)
    return np.asarray(orbit.centre_m) + abs(orbit.radius_m) * np.column_stack([np.cos(angle), np.sin(angle)])


def _as_circle(segment: Segment) -> Orbit | None:
    """A lap that is one round circle, with its radius negative when flown anticlockwise."""
    points = segment.track.dense()[0].reshape(-1, 2)
    centre = (points.min(0) + points.max(0)) / 2
    radius = np.linalg.norm(points - centre, axis=1)
    swept = np.diff(np.unwrap(np.arctan2(*(points - centre).T[::-1]))).sum()
    if np.ptp(radius) > 0.05 * radius.mean() or abs(abs(swept) - 2 * math.pi) > 1 or segment.laps > 255:
        return None
    return Orbit((centre[0], centre[1]), -math.copysign(_storable_radius_m(radius.mean()), swept))


@dataclass
class _Builder:
    job: Job
    airspace: Airspace
    items: list[Item] = field(default_factory=list)
    positions_m: dict[int, Point] = field(default_factory=dict)
    polylines_m: list[Array] = field(default_factory=list)
    marks: dict[int, Mark] = field(default_factory=dict)
    exits: list[Exit] = field(default_factory=list)
    return_paths: tuple[ReturnPath, ...] = ()

    def place(self, point_m: Any, accept_m: float = 0.0) -> int:
        self.positions_m[len(self.items)] = float(point_m[0]), float(point_m[1])
        self.items.append(waypoint(self.job, *self.job.origin.to_geodetic(point_m[0], point_m[1]), accept_m))
        return len(self.items) - 1

    def splice(self, items: tuple[Item, ...]) -> None:
        base = len(self.items)
        for item in items:
            target, *rest = item.params
            if item.command == DO_RETURN_PATH_START and self.return_paths:  # the operator's knows nothing of the land
                item = _NO_CHANGE
            self.items.append(replace(item, params=(target + base, *rest)) if item.command == DO_JUMP else item)

    def way(self, start_m: Any, goal_m: Any, what: str) -> Array:
        way = self.airspace.way(start_m, goal_m)
        if way is None:
            raise FellShort(f"no way {what} stays inside the fence and clear of the keep-outs; widen the fence")
        self.polylines_m.append(way)
        return way

    def chain(self, points_m: Array, goal_m: Any) -> None:
        """Waypoints that lead home, each of them an exit."""
        legs = np.linalg.norm(np.diff(np.vstack([points_m, goal_m]), axis=0), axis=1)
        for point, onward_m in zip(points_m, legs[::-1].cumsum()[::-1], strict=True):
            self.exits.append(Exit(self.place(point), (point[0], point[1]), float(onward_m)))

    def follow(self, index: int, path: Thinned) -> None:
        for i, accept_m in enumerate(path.accept_m.tolist()):
            self.marks[self.place(path.points_m[i + 1], accept_m)] = Mark(index, *path.times_s[i : i + 2].tolist())
        self.polylines_m.append(path.points_m)

    def circle(self, orbit: Orbit, turns: int) -> int:
        self.polylines_m.append(_ring(orbit))
        item = self.place(orbit.centre_m)
        self.items[item] = replace(self.items[item], command=NAV_LOITER_TURNS, params=(turns, 0, orbit.radius_m, 1))
        return item


def _located(job: Job, items: tuple[Item, ...]) -> list[Point]:
    return [job.origin.to_local(item.lat, item.lon) for item in items if item.command < 100 and (item.lat or item.lon)]


def landing_entry(job: Job) -> Item | None:
    """The first place of the operator's landing, if the aircraft must arrive there at that item's height."""
    first = next((item for item in job.landing_items if item.command <= _LAST_NAVIGATION), None)
    is_level = first and first.altitude_m and first.command not in (_NAV_LOITER_TO_ALT, *_LANDINGS)
    return first if first and is_level and _located(job, (first,)) else None


def _top_of_climb(job: Job, start_m: Any, first_m: Any) -> float | None:
    """How far along a long first leg it lies. ArduPlane would spread the climb over the whole leg."""
    left_m = (job.altitude_m - TAKEOFF_HEIGHT_M) / CLIMB_GRADIENT - math.dist(start_m, job.home_m)
    climb_m, leg_m = max(left_m, _CLIMB_OUT_M), math.dist(start_m, first_m)
    is_climbing = left_m > -_LATE_CLIMB_M or any(math.dist(start_m, at) < 1 for at in _located(job, job.takeoff_items))
    return climb_m / leg_m if is_climbing and leg_m > climb_m + _CLIMB_OUT_M else None


def with_top_of_climb(job: Job, path: Thinned) -> Thinned:
    """With a waypoint that ends the climb, if the path begins where the aircraft may still be low."""
    if not (part := _top_of_climb(job, *path.points_m[:2])):
        return path
    times_s, points_m = (np.insert(each, 1, each[0] + part * (each[1] - each[0]), 0) for each in path[:2])
    return Thinned(times_s, points_m, np.insert(path.accept_m, 0, path.accept_m[0]))


def _add_departure(build: _Builder, mission: Mission) -> int:
    job = mission.job
    lat, lon = job.origin.to_geodetic(*job.home_m)
    build.items.append(Item(NAV_WAYPOINT, lat=round(lat, 7), lon=round(lon, 7), frame=0))
    climb = Item(NAV_TAKEOFF, (15, 0, 0, 0), altitude_m=min(TAKEOFF_HEIGHT_M, job.altitude_m))
    build.splice(job.takeoff_items or (climb,))
    first_item = len(build.items)
    flown_m = sum(
        s.laps * np.linalg.norm(s.track.dense()[1], axis=2).mean(1) @ np.diff(s.track.t_s) for s in mission.segments
    )
    build.items.append(Item(DO_CHANGE_SPEED, (0, round(float(flown_m) / mission.duration_s, 1), -1, 0)))
    start_m, entry_m = [job.home_m, *_located(job, job.takeoff_items)][-1], mission.segments[0].track.position_m[0]
    way = build.way(start_m, entry_m, "from the take-off to the path")
    if part := _top_of_climb(job, *way[:2]):
        build.place(way[0] + part * (way[1] - way[0]))
    for point in way[1:] if math.dist(start_m, entry_m) > _CLIMB_OUT_M else way[1:-1]:
        build.place(point)
    return first_item


def _add_path(build: _Builder, mission: Mission, detail: Detail) -> list[range]:
    wind_mps, most = mission.job.wind.velocity_mps, mission.job.airframe.mission_items
    paths = [thin(segment.track, wind_mps, detail, build.airspace) for segment in mission.segments]
    if not mission.segments[0].closed and not mission.job.takeoff_items:
        times_s, points, accept_m = paths[0]
        along = np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()
        skipped = min(int(np.searchsorted(along, _CLIMB_OUT_M)), len(along) - 1)
        if build.airspace.sees(points[0], points[skipped + 1][None])[0]:
            kept = [0, *range(skipped + 1, len(points))]
            paths[0] = Thinned(times_s[kept], points[kept], accept_m[skipped:])
    if not mission.segments[0].closed:
        paths[0] = with_top_of_climb(mission.job, paths[0])

    # Jumps go to the laps that would cost the most items without one. Round laps need only one item.
    spare = MAX_JUMPS - sum(item.command == DO_JUMP for item in mission.job.takeoff_items + mission.job.landing_items)
    spare -= (2 * _RETURN_JUMPS + 1) * bool(build.return_paths)  # a second failsafe may take another path
    repeated = [i for i, segment in enumerate(mission.segments) if segment.laps > 1]
    closed = [i for i, segment in enumerate(mission.segments) if segment.closed]
    circles = {i: _as_circle(mission.segments[i]) for i in closed} if len(closed) > spare else {}
    repeated = [i for i in repeated if not circles.get(i)]
    jumped = sorted(repeated, key=lambda i: (1 - mission.segments[i].laps) * len(paths[i].times_s))[: max(spare, 0)]

    ranges = []
    for index, segment in enumerate(mission.segments):
        start = len(build.items)
        if orbit := circles.get(index):
            build.marks[build.circle(orbit, segment.laps)] = Mark(index, 0.0, segment.track.duration_s)
        elif index in jumped:
            build.follow(index, paths[index])
            build.items.append(Item(DO_JUMP, (start, segment.laps - 1, 0, 0)))
        else:
            for _ in range(min(segment.laps, most)):
                if len(build.items) <= most:
                    build.follow(index, paths[index])
        ranges.append(range(start, len(build.items)))
    return ranges


def _add_gate(build: _Builder, goal_m: Point) -> int:
    item = build.place(goal_m, _LANDING_BEGINS_M)
    if entry := landing_entry(build.job):
        build.items[item] = replace(build.items[item], altitude_m=entry.altitude_m, frame=entry.frame)
    return item


def _add_landing(build: _Builder, goal_m: Point) -> int:
    """The flight to `goal_m` and the operator's landing, if any. Returns the last item that flies to that place."""
    job = build.job
    number = next((i for i, item in enumerate(job.landing_items) if item.command <= _LAST_NAVIGATION), None)
    if number is None or not _located(job, (job.landing_items[number],)):
        gate_item = build.place(goal_m)  # or it would land wherever it was
    else:
        if any(item.command in (_DO_LAND_START, *_LANDINGS) for item in job.landing_items[: number + 1]):
            _add_gate(build, goal_m)
            if job.landing_items[0].command in _LANDINGS:
                # A quadplane will not arm with a waypoint just before a landing, and this near it.
                build.items.append(_NO_CHANGE)
        gate_item = len(build.items) + number
    build.splice(job.landing_items)
    return gate_item


def _add_return(build: _Builder, mission: Mission) -> tuple[range, int]:
    job, start = mission.job, len(build.items)
    goal_m = [*_located(job, job.landing_items), job.recovery_m][0]
    build.chain(build.way(mission.segments[-1].track.position_m[-1], goal_m, "home from the path")[1:-1], goal_m)
    build.exits.insert(0, Exit(len(build.items), goal_m, 0.0))
    gate_item = _add_landing(build, goal_m)
    # It follows a landing too: a sequence that ends in the air must not run on into the items beyond.
    build.items.append(Item(NAV_RETURN_TO_LAUNCH))
    return range(start, len(build.items)), gate_item


def _add_escapes(build: _Builder) -> None:
    """Home itself, and chains to it, until every waypoint of the path sees an exit that is not much of a detour."""
    home_m = build.job.home_m
    build.chain(np.array([home_m]), home_m)
    build.items.append(Item(NAV_RETURN_TO_LAUNCH))
    for item in build.marks if build.job.fence else ():
        point = build.positions_m[item]
        way = build.airspace.way(point, home_m)
        if way is None or len(way) == 2:
            continue
        targets = np.array([each.position_m for each in build.exits])
        lengths = np.linalg.norm(targets - point, axis=1) + [each.onward_m for each in build.exits]
        shortest_m = np.linalg.norm(np.diff(way, axis=0), axis=1).sum()
        if not (build.airspace.sees(point, targets) & (lengths <= 1.1 * shortest_m + 50)).any():
            build.chain(way[1:-1], home_m)
            build.polylines_m.append(way)
            build.items.append(Item(NAV_RETURN_TO_LAUNCH))


def _add_spare(build: _Builder, size: int) -> range:
    build.items += [Item(NAV_RETURN_TO_LAUNCH)] * (size + 1)
    return range(len(build.items) - size - 1, len(build.items) - 1)


def _add_return_path(build: _Builder, path: ReturnPath, joins: dict[ReturnPath, tuple[int, int]]) -> None:
    """`joins` has, for the rest of a way from one of its corners, that corner's item and the jumps that follow it."""
    own = next(k for k in range(1, len(path)) if joins.get(path[k:], (0, _RETURN_JUMPS))[1] < _RETURN_JUMPS)
    target, jumps = joins[path[own:]]
    start = waypoint(build.job, *build.job.origin.to_geodetic(*path[0]), 0.0)
    build.items.append(replace(start, command=DO_RETURN_PATH_START))
    for k in range(1, own):
        joins[path[k:]] = build.place(path[k]), jumps + 1
    build.items.append(Item(DO_JUMP, (target, FOR_EVER, 0, 0)))
    build.polylines_m.append(np.array(path))


def _add_return_paths(build: _Builder) -> int | None:
    """Returns the release item.

    To choose a leg, ArduPlane follows the items from each start, through jumps and past any RTL, until it meets a
    landing or the end of the mission. With a landing, a DO_LAND_START therefore keeps it from choosing a leg of that.

    With none, the paths must end in a true RTL, which would only join them again. So they end in a jump that is taken
    once, to an RTL that is the last item. Once that jump is spent, the search falls into a loop and gives up.
    """
    if not build.return_paths:
        return None
    gate = _add_gate(build, build.exits[0].position_m)
    if build.job.landing_items:
        build.items += [Item(_DO_LAND_START), Item(DO_JUMP, (build.exits[0].item, FOR_EVER, 0, 0))]
    else:
        build.items += [Item(DO_JUMP), Item(NAV_RETURN_TO_LAUNCH), Item(DO_JUMP, (gate + 2, FOR_EVER, 0, 0))]
    joins = {path[-1:]: (gate, 0) for path in build.return_paths}
    for path in build.return_paths:
        _add_return_path(build, path, joins)
    if build.job.landing_items:
        return None
    build.items[gate + 1] = Item(DO_JUMP, (len(build.items), 1, 0, 0))
    build.items.append(Item(NAV_RETURN_TO_LAUNCH))
    return gate + 1


def items_to_spare(mission: Mission) -> int:
    """How many the autopilot has for return paths, beside the coarsest waypoints of a mission that has none."""
    build, (detail, block_size) = _Builder(mission.job, Airspace(mission.job.fence)), _DETAIL[-1]
    _add_departure(build, mission)
    _add_path(build, mission, detail)
    _add_return(build, mission)
    _add_escapes(build)
    return mission.job.airframe.mission_items - len(build.items) - 2 * (block_size + 1) - _RETURN_END_ITEMS


@lru_cache(maxsize=4)
def flight_plan(mission: Mission) -> FlightPlan:
    """Raises FellShort if the waypoints cannot fit the autopilot or stay inside the fence."""
    airspace, most = Airspace(mission.job.fence), mission.job.airframe.mission_items
    for detail, block_size in _DETAIL:
        build = _Builder(mission.job, airspace, return_paths=mission.return_paths)
        first_item = _add_departure(build, mission)
        segment_items = _add_path(build, mission, detail)
        return_items, gate_item = _add_return(build, mission)
        _add_escapes(build)
        spare = _add_spare(build, block_size), _add_spare(build, block_size)
        release_item = _add_return_paths(build)
        if len(build.items) <= most:
            break
    else:
        raise TooManyItems(
            f"the path needs at least {len(build.items)} mission items, and the autopilot holds {most} (mission_items) "
            f"with {MAX_JUMPS} repeated laps; split the buoys between several sorties"
        )
    if not all(airspace.is_clear(polyline) for polyline in build.polylines_m):
        raise FellShort("the waypoints leave the fence or cross a keep-out; plan again with a wider fence margin")
    opening = build.items[build.exits[0].item : gate_item]
    speeds = [
        item.params[1] for item in opening if item.command == DO_CHANGE_SPEED and item.params[0] == 0 < item.params[1]
    ]
    return FlightPlan(
        items=tuple(replace(item, params=tuple(map(float, item.params))) for item in build.items),
        polylines_m=tuple(build.polylines_m),
        positions_m=build.positions_m,
        first_item=first_item,
        marks=build.marks,
        segment_items=tuple(segment_items),
        return_items=return_items,
        exits=tuple(build.exits),
        gate_item=gate_item,
        landing_is_placed=bool(_located(mission.job, mission.job.landing_items)),
        landing_airspeed_mps=speeds[-1] if speeds else None,
        spare=spare,
        return_path_items=range(spare[1].stop + 1, len(build.items)),
        release_item=release_item,
    )
