"""The operator's take-off and landing, out of a whole mission. Whatever is left out or changed is named."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from mission_core.errors import BadInput
from mission_core.mission.mission import Item
from planner_offline.readers.globe import LatLon, distance_m
from planner_offline.readers.text import listed

WAYPOINT, LOITER_TO_ALT, CHANGE_SPEED, LAND_START = 16, 31, 178, 189
LANDINGS = (21, 85)

_LOITER_FOREVER, _RETURN, _GO_AROUND_CLIMB, _DELAY, _LAST_NAVIGATION = 17, 20, 30, 93, 95
_TAKEOFFS, _VTOL_LAND = (22, 84), 85
_JUMP, _PARACHUTE, _SET_CURRENT, _TAG, _JUMP_TO_TAG = 177, 208, 224, 600, 601
_RELEASE = 2  # of the parachute
_FENCE_AND_RALLY = range(5000, 5101)
_ABOVE_SEA_FRAMES = (0, 5)
_SAME_FIELD_M = 500.0  # two ends of one runway
_CIRCUIT_M, _CIRCUIT_POINTS = 2000.0, 5  # how far a landing circuit reaches, and how long it may stay level
_LEVEL_M = 5.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Entry:
    number: int  # as the ground station shows it, and as jumps name it
    command: int
    frame: int
    values: tuple[float, ...]  # four parameters, latitude, longitude, altitude

    @property
    def position(self) -> tuple[float, float]:
        return self.values[4], self.values[5]

    @property
    def is_navigation(self) -> bool:
        return self.command <= _LAST_NAVIGATION

    @property
    def is_placed(self) -> bool:
        return self.is_navigation and self.command != _DELAY and any(self.position)

    @property
    def is_jump(self) -> bool:
        return self.command in (_JUMP, _JUMP_TO_TAG)

    @property
    def is_recovery(self) -> bool:
        return self.command in LANDINGS or (self.command == _PARACHUTE and self.values[0] == _RELEASE)


@dataclass(frozen=True)
class OwnItems:
    home: tuple[float, float] | None
    takeoff: tuple[Item, ...]
    landing: tuple[Item, ...]


def _command_name(command: int) -> str:
    from pymavlink.dialects.v20.ardupilotmega import enums

    known = enums["MAV_CMD"].get(command)
    return known.name.removeprefix("MAV_CMD_") if known else f"command {command}"


def _numbers(entries: Iterable[Entry]) -> str:
    """As in `items 2-5, 9`."""
    numbers = [entry.number for entry in entries]
    runs = ([number for _, number in run] for _, run in itertools.groupby(enumerate(numbers), lambda e: e[1] - e[0]))
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"item{'s' * (len(numbers) > 1)} {listed(spans, ', ', 30)}"


class _Mission:
    """Its items after home, and why each one that is not kept is left out, where that needs saying."""

    def __init__(self, entries: list[Entry], home_m: float, path: Path) -> None:
        self.entries = entries
        self.notes: dict[Entry, str] = {}
        self._home_m = home_m
        self._path = path
        self._index = {entry: index for index, entry in enumerate(entries)}
        self._numbered = {entry.number: entry for entry in reversed(entries)}
        self._tagged = {entry.values[0]: entry for entry in reversed(entries) if entry.command == _TAG}

    def _target(self, jump: Entry) -> Entry | None:
        return self._numbered.get(int(jump.values[0])) if jump.command == _JUMP else self._tagged.get(jump.values[0])

    def _after(self, entry: Entry) -> list[Entry]:
        return self.entries[self._index[entry] + 1 :]

    def _flown(self, start: Entry) -> list[Entry]:
        """From here to the first recovery or return. A jump elsewhere is followed, unless it only leads round again."""
        flown: list[Entry] = []
        while True:
            stretch = [start, *self._after(start)]
            last = next((i for i, e in enumerate(stretch) if e.is_recovery or e.command == _RETURN), len(stretch))
            stretch = stretch[: last + 1]
            within = {*flown, *stretch}
            out = next((e for e in stretch if e.is_jump and e.values[1] and self._target(e) not in within), None)
            if out is None or (target := self._target(out)) is None:
                return flown + stretch
            onward = itertools.takewhile(lambda each: not each.is_recovery, [target, *self._after(target)])
            if out in onward:
                return flown + stretch
            flown += stretch[: stretch.index(out) + 1]
            start = target

    def _height_m(self, entry: Entry) -> float:
        return entry.values[6] - self._home_m * (entry.frame in _ABOVE_SEA_FRAMES)

    def _approach(self, recovery: Entry, before: list[Entry]) -> list[Entry]:
        """From the top of the descent. In the circuit, it may be level for a while, or rise."""
        ends = (_LOITER_FOREVER, _RETURN, *_TAKEOFFS)
        run = itertools.takewhile(lambda e: not (e.is_jump or e.is_recovery or e.command in ends), reversed(before))
        points = [entry for entry in run if entry.is_placed or (entry.is_navigation and entry.values[6])]
        field = next((entry.position for entry in (recovery, *points) if entry.is_placed), None)
        is_near = [not e.is_placed or distance_m(e.position, field or e.position) <= _CIRCUIT_M for e in points]
        heights_m = [self._height_m(entry) for entry in points]
        top = 0
        while True:
            ahead = range(top + 1, min(top + 1 + _CIRCUIT_POINTS, len(points)))
            higher = next((i for i in ahead if heights_m[i] > heights_m[top] + _LEVEL_M * (i > top + 1)), None)
            if higher is None or (higher > top + 1 and not all(is_near[top:higher])):
                break
            if higher > top + 1 and not is_near[higher]:  # that is still the survey, and the circuit begins after it
                top = higher - 1
                break
            top = higher
        if not top and recovery.command != _VTOL_LAND and len(points) > 1 and all(is_near[:2]):
            top = 1  # the line-up
        return self.entries[self._index[points[top] if points else recovery] : self._index[recovery] + 1]

    def _sequel(self, recovery: Entry, is_marked: bool) -> list[Entry]:
        """What follows touchdown: commands, a go-around, or landings that a script chooses by their tags."""
        rest = list(itertools.takewhile(lambda e: e.command not in (LAND_START, *_TAKEOFFS), self._after(recovery)))
        has_tags = any(entry.command == _TAG for entry in rest)
        last = max((i for i, e in enumerate(rest) if has_tags and (e.is_recovery or e.command == _TAG)), default=0)
        # Nothing runs on past a return to launch; buoyhawk's own exports keep their spare items there.
        end = next((i for i in range(last, len(rest)) if rest[i].command == _RETURN), len(rest))
        step = next((i for i, entry in enumerate(rest) if entry.is_navigation), None)
        if is_marked or step is None or rest[step].command == _GO_AROUND_CLIMB:
            return rest[: end + 1]
        return rest[: step + 1] if recovery.command == _PARACHUTE else []  # its commands run beside the next leg

    def takeoff(self) -> list[Entry]:
        first = next((i for i, entry in enumerate(self.entries) if entry.command in _TAKEOFFS), -1)
        # A take-off that follows a landing belongs to a second flight.
        return [] if any(e.command in LANDINGS for e in self.entries[: first + 1]) else self.entries[: first + 1]

    def _landings(self, rest: list[Entry]) -> Iterator[list[Entry]]:
        """Those from a DO_LAND_START, and then those that have none."""
        marked = [self._flown(entry) for entry in rest if entry.command == LAND_START]
        yield from marked
        reached = {way[-1] for way in marked}
        yield from (self._approach(e, rest[:i]) for i, e in enumerate(rest) if e.is_recovery and e not in reached)

    def landing(self, takeoff: list[Entry], end: LatLon | None) -> list[Entry]:
        """Of those that come down nearest `end`, the one whose DO_LAND_START is nearest, or else the first."""
        ways = list(itertools.islice(self._landings(self._after(takeoff[-1]) if takeoff else self.entries), 200))
        if not ways:
            return []

        def range_m(entries: Iterable[Entry]) -> float:
            place = next((entry.position for entry in entries if entry.is_placed), None)
            return distance_m(end, place) if end and place else 0.0

        downs_m = [0.0 if way[-1].command == _RETURN else range_m(reversed(way)) for way in ways]
        here = [way for way, down_m in zip(ways, downs_m, strict=True) if down_m <= min(downs_m) + _SAME_FIELD_M]
        marked = [way for way in here if way[0].command == LAND_START]
        marked = [way for way in marked if way[-1].is_recovery] or marked
        chosen = min(marked, key=lambda way: round(range_m(way), -1)) if marked else here[0]
        for way, down_m in zip(ways, downs_m, strict=True):
            if way not in here:
                self.notes[way[-1]] = f"lands {down_m / 1e3:.1f} km from home, so it is left out"
            elif way in marked and way is not chosen:
                self.notes[way[0]] = f"begins a landing {range_m(way) / 1e3:.1f} km from home; the nearest is kept"
        sequel = self._sequel(chosen[-1], bool(marked)) if chosen[-1].is_recovery else []
        return list(dict.fromkeys([*chosen, *sequel]))

    def between(self, numbers: Sequence[int]) -> list[Entry]:
        if missing := set(numbers) - set(self._numbered):
            raise BadInput(f"{self._path}: has no item {min(missing)}")
        return [entry for entry in self.entries if numbers and numbers[0] <= entry.number <= numbers[-1]]

    def flyable(self, entries: list[Entry], part: str) -> list[Entry]:
        """Without fence and rally points, and jumps to items that are not kept. A landing must not depend on those."""
        within = {entry for entry in entries if entry.command not in _FENCE_AND_RALLY}
        kept, is_down = [], False
        for entry in entries:
            if entry.command in _FENCE_AND_RALLY:
                self.notes[entry] = "a fence or rally point, which is no part of a flight; left out"
            elif not entry.is_jump or self._target(entry) in within:
                kept.append(entry)
            elif part == "takeoff" or is_down or not entry.values[1]:
                self.notes[entry] = f"jumps out of the {part}, to items that the plan replaces; left out"
            else:
                raise BadInput(
                    f"{self._path}, item {entry.number}: jumps out of the {part}; remove the jump, or choose other "
                    f"{part}_items"
                )
            is_down |= entry.is_recovery
        return kept

    def items(self, entries: list[Entry], part: str) -> tuple[Item, ...]:
        items = []
        for index, entry in enumerate(entries):
            where, params = f"{self._path}, item {entry.number}", list(entry.values[:4])
            found = self._target(entry) if entry.is_jump else None
            if entry.is_jump and found not in entries:
                raise BadInput(f"{where}: jumps to a jump that is left out; remove it, or choose other {part}_items")
            target = entries.index(found) if found else index
            if entry.command == _LOITER_FOREVER or (entry.is_jump and params[1] < 0 and target <= index):
                _log.warning("%s: the %s circles here until a pilot or a script moves it on", where, part)
            if entry.command == _JUMP:
                params[0] = target
                _log.warning("%s: its jump to item %d is renumbered with that item", where, entries[target].number)
            try:
                items.append(msgspec.convert([entry.command, params, *entry.values[4:], entry.frame], Item))
            except msgspec.ValidationError:
                raise BadInput(f"{where}: its command, frame or position is out of range") from None
        return tuple(items)

    def name_the_rest(self, takeoff: list[Entry], landing: list[Entry]) -> None:
        kept = {*takeoff, *landing}
        if not kept or not (rest := [entry for entry in self.entries if entry not in kept]):
            return
        named = {"take-off": takeoff, "landing": landing}
        parts = [f"{_numbers(entries)} as the {part}" for part, entries in named.items() if entries]
        lines = [f"{self._path}: keeps {' and '.join(parts)}; the plan replaces {_numbers(rest)}"]
        groups: dict[str, list[Entry]] = {}
        for entry in rest:
            is_plain = entry.is_navigation and not entry.is_recovery
            if note := self.notes.get(entry, "" if is_plain else f"{_command_name(entry.command)} is left out"):
                groups.setdefault(note, []).append(entry)
        lines += [f"{self._path}, {_numbers(entries)}: {note}" for note, entries in groups.items()]
        _log.warning("%s", listed(lines, most=30))


def _as_arduplane_has_it(entry: Entry, path: Path) -> Entry:
    if entry.command != _SET_CURRENT:
        return entry
    _log.warning(
        "%s, item %d: ArduPlane takes no DO_SET_MISSION_CURRENT (224), so it is read as a DO_JUMP", path, entry.number
    )
    return replace(entry, command=_JUMP, values=(entry.values[0], -1.0 * (entry.values[0] > 0), 0, 0, 0, 0, 0))


def own_items(
    entries: list[Entry], path: Path, takeoff: Sequence[int] | None, landing: Sequence[int] | None, end: LatLon | None
) -> OwnItems:
    home, home_m = None, 0.0
    if entries and entries[0].number == 0 and entries[0].command in (0, WAYPOINT, 179):
        lat, lon, home_m = entries[0].values[4:]
        home = (lat, lon) if (lat or lon) and abs(lat) <= 90 and abs(lon) <= 180 else None
        entries = entries[1:]
    mission = _Mission([_as_arduplane_has_it(entry, path) for entry in entries], home_m, path)
    first = mission.takeoff() if takeoff is None else mission.between(takeoff)
    last = mission.landing(first, end or home) if landing is None else mission.between(landing)
    if set(first) & set(last):
        raise BadInput(f"{path}: the take-off and the landing overlap")
    first, last = mission.flyable(first, "takeoff"), mission.flyable(last, "landing")
    mission.name_the_rest(first, last)
    return OwnItems(home, mission.items(first, "takeoff"), mission.items(last, "landing"))
