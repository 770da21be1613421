"""Buoy lists: spreadsheets, GPX, KML, GeoJSON and ERDDAP tables, of places or of tracks."""

import difflib
import itertools
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from mission_core.errors import BadInput
from planner_offline.readers import volumes
from planner_offline.readers.buoy_rows import (
    MAX_ROWS,
    Record,
    decimal_mark_of,
    read_rows,
    record_position,
    record_volume,
    tidy,
)
from planner_offline.readers.globe import LatLon
from planner_offline.readers.positions import other_datum, unread_columns
from planner_offline.readers.text import check_rows, listed, quoted
from planner_offline.readers.times import BadTime, column_times_s, utc_time
from planner_offline.readers.tracks import motion_of
from planner_offline.readers.traits import row_traits

_TRAITS = ("watch_radius_m", "drift_mps", "fix_time", "search_m", "priority")
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ListedBuoy:
    id: int  # the radio address
    name: str
    lat: float
    lon: float
    data_mbit: float | None
    description: str = ""  # the name column, where a text id took the name's place
    watch_radius_m: float | None = None
    drift_mps: tuple[float, float] | None = None
    fix_time: datetime | None = None
    search_m: float | None = None
    priority: float | None = None

    def traits(self) -> dict[str, Any]:
        """Those that the list gives, by their keys in a scenario."""
        return {key: value for key in _TRAITS if (value := getattr(self, key)) is not None}


@dataclass(frozen=True)
class BuoyList:
    buoys: tuple[ListedBuoy, ...]
    skipped: tuple[str, ...]  # each names a row and says why


@dataclass(frozen=True, slots=True)
class _Row:
    record: Record
    position: LatLon | None
    time_s: float | None = None

    @property
    def device(self) -> object:
        address = self.record.address()
        return self.record.names()[0] if address is None else address


def _positioned(records: Sequence[Record], path: Path, problems: list[str]) -> list[_Row]:
    rows = []
    for record in records:
        try:
            rows.append(_Row(record, record_position(record)))
        except ValueError as error:
            problems.append(f"{path}, {record.label}: {error}")
    return rows


def _timed(rows: list[_Row], path: Path) -> list[_Row]:
    """A time matters to a track or a drift. In any other list, one that cannot be read is passed over."""
    texts = {i: text for i, row in enumerate(rows) if row.position and (text := row.record.time_text())[:1].isdigit()}
    try:
        times_s = dict(zip(texts, column_times_s(list(texts.values())), strict=True))
    except BadTime as error:
        named = [rows[i].device for i in texts if rows[i].device != ""]
        if len(set(named)) == len(named) and not any(
            {"speed", "east"} & set(rows[i].record.columns.traits) for i in texts
        ):
            return rows
        raise BadInput(f"{path}, {rows[list(texts)[error.index]].record.label}: {error}") from None
    return [_Row(row.record, row.position, times_s[i]) if i in times_s else row for i, row in enumerate(rows)]


def _is_track(rows: Sequence[_Row]) -> bool:
    """Rows of one name are a track if their times differ; rows with no name, if their clock also runs one way."""
    times_s = [row.time_s for row in rows if row.time_s is not None]
    if len(set(times_s)) < 2:
        return False
    in_order = times_s in (sorted(set(times_s)), sorted(set(times_s), reverse=True))
    is_bare = not rows[0].record.columns.volumes  # a fix has no backlog
    return rows[0].device != "" or (is_bare and in_order and any(time_s % 86400 for time_s in times_s))


def _by_buoy(rows: list[_Row], path: Path) -> list[list[_Row]]:
    """The rows of each buoy, its latest fix last, in the order in which the buoys first appear."""
    devices: dict[object, list[_Row]] = {}
    for row in rows:
        devices.setdefault(row.device, []).append(row)
    tracks = {device: own for device, own in devices.items() if _is_track(own)}
    if tracks:
        count = sum(map(len, tracks.values()))
        advice = "; if these are separate buoys, name them in a column" * ("" in tracks)
        _log.warning(
            "%s: %d rows are the tracks of %d; each is taken at its latest fix%s", path, count, len(tracks), advice
        )
    groups = []
    for row in rows:
        if (track := tracks.get(row.device)) is None:
            groups.append([row])
        elif row is track[0]:
            groups.append(sorted((fix for fix in track if fix.time_s is not None), key=lambda fix: fix.time_s or 0))
    return groups


def _addresses(records: Sequence[Record]) -> list[int]:
    """A row's own id where it can be a radio address; else its place in the list, or a free number if that is taken."""
    given = [record.address() for record in records]
    taken = set(given)
    spare = (number for number in itertools.count(len(records) + 1) if number not in taken)
    return [
        address if address is not None else place if place not in taken else next(spare)
        for place, address in enumerate(given, start=1)
    ]


def _moving(buoy: ListedBuoy, track: Sequence[_Row], path: Path) -> ListedBuoy:
    """What the list states comes before what its track suggests."""
    motion = motion_of([(row.time_s or 0, row.position) for row in track if row.position])
    if motion.too_fast:
        _log.warning("%s, %s: its last fixes move too fast for a drift, so none is taken", path, track[-1].record.label)
    swing_m = motion.swing_m if buoy.watch_radius_m is None else buoy.watch_radius_m
    return replace(buoy, drift_mps=buoy.drift_mps or motion.drift_mps, watch_radius_m=swing_m)


def _doubts(record: Record, wordy: Iterable[int]) -> list[str]:
    columns = record.columns.position
    unread = [] if record.point else unread_columns(record.cells, columns)
    doubts = [f"column {quoted(record.header[column])} is not read as part of the position" for column in unread]
    doubts += [f"column {quoted(record.header[column])} is read only where it holds a number" for column in wordy]
    if datum := other_datum(record.cells, columns):
        doubts.append(f"positions in datum {quoted(datum)} are taken as WGS84, and may be hundreds of metres off")
    return doubts


def _buoys(records: Sequence[Record], path: Path, data_unit: str) -> BuoyList:
    buoys: dict[int, tuple[ListedBuoy, str]] = {}
    problems: list[str] = []
    skipped = []
    doubts = dict[str, None]()
    decimal_mark = decimal_mark_of(records)
    groups = _by_buoy(_timed(_positioned(records, path, problems), path), path)
    for rows, address in zip(groups, _addresses([rows[-1].record for rows in groups]), strict=True):
        record = rows[-1].record
        position = rows[-1].position
        time_s = rows[-1].time_s
        if position is None:
            skipped.append(f"{record.label}: no position")
            continue
        try:
            name, description = record.names()
            traits, wordy = row_traits(record.cells, record.columns.traits) if record.columns.traits else ({}, [])
            data_mbit = record_volume(record, data_unit, decimal_mark)
            fix_time = None if time_s is None else utc_time(time_s)
            buoy = ListedBuoy(address, name, *position, data_mbit, description, fix_time=fix_time, **traits)
            buoy = _moving(buoy, rows, path) if len(rows) > 1 else buoy
            doubts |= dict.fromkeys(_doubts(record, wordy))
            twin, twin_place = buoys.setdefault(address, (buoy, record.place))
            if twin != buoy:
                raise ValueError(f"id {address} is also used by {twin_place}; each buoy needs its own radio address")
            if twin is not buoy:
                skipped.append(f"{record.label}: repeats {twin_place}")
            elif position == (0, 0):
                _log.warning("%s, %s: is at 0°, 0°; is its position missing?", path, record.label)
        except ValueError as error:
            problems.append(f"{path}, {record.label}: {error}")
    if problems:
        raise BadInput(listed(problems))
    if not buoys:
        raise BadInput(listed([f"{path}: no buoy with a position in it", *skipped]))
    if doubts:
        _log.warning("%s", listed([f"{path}: {doubt}" for doubt in doubts]))
    return BuoyList(tuple(buoy for buoy, _ in buoys.values()), tuple(skipped))


def read_buoy_list(
    path: Path | str, *, data_unit: str | None = None, sheet: str | None = None, encoding: str | None = None
) -> BuoyList:
    """`data_unit` is the unit of volumes that are bare numbers, or "none" to leave volumes unread."""
    path = Path(path)
    if data_unit and data_unit != "none":
        try:
            volumes.mbit_per(data_unit)
        except ValueError as error:
            raise BadInput(f"{path}: the data unit {error}") from None
    records = read_rows(path, sheet, encoding)
    check_rows(len(records), MAX_ROWS, path)
    found = _buoys(records, path, data_unit or "")
    if found.skipped:
        _log.warning("%s", listed([f"{path}: skipped {line}" for line in found.skipped], most=100))
    return found


def choose(buoys: Sequence[ListedBuoy], wanted: Iterable[str]) -> tuple[ListedBuoy, ...]:
    """The buoys with these names or ids, in the list's order. Raises ValueError for one that is not there."""
    by_key: dict[str, list[int]] = {}
    for place, buoy in enumerate(buoys):
        by_key.setdefault(buoy.name.casefold(), []).append(place)
    for place, buoy in enumerate(buoys):
        for key in (str(buoy.id), buoy.description.casefold()):
            by_key.setdefault(key, [place])
    places = set()
    for name in map(tidy, wanted):
        if not name or name.casefold() not in by_key:
            near = difflib.get_close_matches(name, [buoy.name for buoy in buoys], n=1)
            raise ValueError(
                f"no buoy is called {quoted(name)}" + (f"; did you mean {quoted(near[0])}?" if near else "")
            )
        places.update(by_key[name.casefold()])
    return tuple(buoys[place] for place in sorted(places))
