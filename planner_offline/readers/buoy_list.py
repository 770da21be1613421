"""Buoy lists: spreadsheets, GPX, KML, GeoJSON and ERDDAP tables, of places or of tracks."""

import difflib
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
)
from planner_offline.readers.devices import Row, addresses, by_buoy
from planner_offline.readers.globe import distance_m
from planner_offline.readers.grids import NAME_THE_GRID, is_projected
from planner_offline.readers.positions import other_datum, unread_columns
from planner_offline.readers.text import check_rows, listed, quoted, tidy
from planner_offline.readers.times import BadTime, is_time_like, utc_time
from planner_offline.readers.tracks import bad_fixes, motion_of
from planner_offline.readers.traits import row_traits

_TRAITS = ("watch_radius_m", "drift_mps", "fix_time", "search_m", "priority")
_SAME_SITE_M = 30.0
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


def _positioned(records: Sequence[Record], path: Path, problems: list[str]) -> list[Row]:
    rows = []
    for record in records:
        try:
            rows.append(Row(record, record_position(record)))
        except ValueError as error:
            problems.append(f"{path}, {record.label}: {error}")
    return rows


def _timed(rows: list[Row], path: Path) -> list[Row]:
    """A time matters to a track or a drift. In any other list, times that cannot be read are left out."""
    written = ((i, row.record.columns.time.text(row.record.cells)) for i, row in enumerate(rows) if row.position)
    if not (texts := {i: text for i, text in written if is_time_like(text)}):
        return rows
    clock = rows[next(iter(texts))].record.columns.time
    try:
        times_s = dict(zip(texts, clock.times_s(list(texts.values()), path), strict=True))
    except BadTime as error:
        doubt = f"{path}, {rows[list(texts)[error.index]].record.label}: {error}"
        named = [rows[i].device for i in texts if rows[i].device != ""]
        if len(set(named)) < len(named) or any({"speed", "east"} & set(rows[i].record.columns.traits) for i in texts):
            raise BadInput(doubt) from None
        _log.warning("%s; until then, the times are left out and each row is a buoy", doubt)
        return rows
    return [replace(row, time_s=times_s[i]) if i in times_s else row for i, row in enumerate(rows)]


def _sound_fixes(track: list[Row], skipped: list[str]) -> list[Row]:
    """The latest is last."""
    fixes = [row for row in track if row.time_s is not None]
    bad = bad_fixes([(row.time_s or 0, row.position) for row in fixes if row.position])
    causes = {id(fixes[index]): cause for index, cause in bad.items()}
    causes |= {id(row): "no time" if row.position else "no position" for row in track if row.time_s is None}
    skipped += [f"{row.record.label}: {causes[id(row)]}" for row in track if id(row) in causes]
    return sorted((row for row in fixes if id(row) not in causes), key=lambda row: row.time_s or 0)


def _moving(buoy: ListedBuoy, track: Sequence[Row], path: Path) -> ListedBuoy:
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
    if not record.crs and (datum := other_datum(record.cells, columns)):
        harm = "may be hundreds of metres off; give its EPSG code with --crs"
        doubts.append(f"positions in datum {quoted(datum)} are taken as WGS84, and {harm}")
    return doubts


def _buoy(rows: Sequence[Row], address: int, path: Path, data_unit: str, mark: str) -> tuple[ListedBuoy, list[str]]:
    """And the doubts about its columns. `mark` is the file's decimal mark. Raises ValueError."""
    last, record = rows[-1], rows[-1].record
    assert last.position
    name, description = last.names()
    traits, wordy = row_traits(record.cells, record.columns.traits) if record.columns.traits else ({}, [])
    data_mbit = record_volume(record, data_unit, mark)
    fix_time = None if last.time_s is None else utc_time(last.time_s)
    buoy = ListedBuoy(address, name, *last.position, data_mbit, description, fix_time=fix_time, **traits)
    return _moving(buoy, rows, path) if len(rows) > 1 else buoy, _doubts(record, wordy)


def _is_repeat(buoy: ListedBuoy, first: ListedBuoy) -> bool:
    is_there = distance_m((buoy.lat, buoy.lon), (first.lat, first.lon)) <= _SAME_SITE_M
    return is_there and replace(buoy, id=first.id, lat=first.lat, lon=first.lon) == first


def _buoys(records: Sequence[Record], path: Path, data_unit: str, own_numbers: bool) -> BuoyList:
    buoys = []
    firsts: dict[object, tuple[ListedBuoy, str]] = {}  # by id, or else by name, or else by place
    users: dict[int, str] = {}  # of each address
    namesakes: dict[str, list[str]] = {}
    spellings: dict[str, str] = {}
    problems: list[str] = []
    skipped: list[str] = []
    doubts = dict[str, None]()
    decimal_mark = decimal_mark_of(records)
    groups = by_buoy(_timed(_positioned(records, path, problems), path), path)
    for group, address in zip(groups, addresses(groups, path, own_numbers), strict=True):
        rows = _sound_fixes(group, skipped) if len(group) > 1 else group
        row, record = rows[-1], rows[-1].record
        if row.position is None:
            skipped.append(f"{record.label}: no position")
            continue
        try:
            buoy, own_doubts = _buoy(rows, address, path, data_unit, decimal_mark)
            doubts |= dict.fromkeys(own_doubts)
            first, first_place = firsts.setdefault(
                row.position if row.device == "" else row.device, (buoy, record.place)
            )
            if first is not buoy and _is_repeat(buoy, first):
                skipped.append(f"{record.label}: repeats {first_place}")
                continue
            if address in users:
                raise ValueError(
                    f"id {address} is also used by {users[address]}; each buoy needs its own radio address"
                )
        except ValueError as error:
            problems.append(f"{path}, {record.label}: {error}")
            continue
        buoys.append(buoy)
        users[address] = record.place
        for name in {buoy.name, buoy.description * bool(buoy.fix_time)} - {""}:
            namesakes.setdefault(spellings.setdefault(name.casefold(), name), []).append(record.place)
        if row.position == (0, 0):
            _log.warning("%s, %s: is at 0°, 0°; is its position missing?", path, record.label)
    if problems:
        raise BadInput(listed(problems[:1] if all(NAME_THE_GRID in each for each in problems) else problems))
    if not buoys:
        raise BadInput(listed([f"{path}: no buoy with a position in it, in WGS84 or a named grid", *skipped]))
    for name, places in namesakes.items():
        if len(places) > 1:
            advice = "if they are one, keep one row, or give its fixes one id and their times"
            doubts[f"{quoted(name)} is taken as {len(places)} buoys ({listed(places, ', ', 4)}); {advice}"] = None
    if doubts:
        _log.warning("%s", listed([f"{path}: {doubt}" for doubt in doubts]))
    return BuoyList(tuple(buoys), tuple(skipped))


def read_buoy_list(
    path: Path | str,
    *,
    data_unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    crs: str | None = None,
    own_numbers: bool = True,
) -> BuoyList:
    """`data_unit` is the unit of volumes that are bare numbers, or "none" to leave volumes unread.

    `crs` is the EPSG code of the grid or datum that its positions are in. `addresses` explains `own_numbers`.
    """
    path = Path(path)
    if data_unit and data_unit != "none":
        try:
            volumes.mbit_per(data_unit)
        except ValueError as error:
            raise BadInput(f"{path}: the data unit {error}") from None
    try:
        if crs:
            is_projected(crs)
    except ValueError as error:
        raise BadInput(f"{path}: {error}") from None
    records = read_rows(path, sheet, encoding, crs or "")
    check_rows(len(records), MAX_ROWS, path)
    found = _buoys(records, path, data_unit or "", own_numbers)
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
