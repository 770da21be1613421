"""Buoy lists: spreadsheets, GPX, KML and GeoJSON."""

import difflib
import functools
import itertools
import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mission_core.errors import BadInput
from planner_offline.readers import volumes
from planner_offline.readers.angles import is_blank, parse_angle, parse_position
from planner_offline.readers.columns import AngleColumns, Columns, find_columns
from planner_offline.readers.features import Corner, is_map, read_features
from planner_offline.readers.tables import HEADER_WITHIN_ROWS, Table, cell, text_tables, with_units_row, workbook_tables
from planner_offline.readers.text import ZIP_MAGIC, check_rows, decode, listed, quoted, read_bytes

MAX_ROWS = 50_000
MAX_LIST_BYTES = 16 << 20
MAX_ID = 65534
_SAME_PLACE_DEG = 5e-4  # a position rounded to whole seconds still agrees with its decimal twin

_TOTAL = re.compile(r"(grand |sub)?totals?:?|summe|sum|gesamt", re.IGNORECASE)
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ListedBuoy:
    id: int  # the radio address
    name: str
    lat: float
    lon: float
    data_mbit: float | None
    description: str = ""  # the name column, where a text id took the name's place


@dataclass(frozen=True)
class BuoyList:
    buoys: tuple[ListedBuoy, ...]
    skipped: tuple[str, ...]  # each names a row and says why


def _tidy(name: str) -> str:
    """On one line, with no control character to upset a terminal."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", unicodedata.normalize("NFC", name[:200])).split())


@dataclass(frozen=True, slots=True)
class _Record:
    place: str
    cells: list[str]
    header: Sequence[str]
    columns: Columns
    point: Corner | None = None  # from a map's geometry, in place of any columns
    spaced: bool = False

    @property
    def label(self) -> str:
        name = self.names()[0]
        return f"{self.place} ({name[:60]})" if name else self.place

    def address(self) -> int | None:
        given = re.fullmatch(r"0*(\d{1,5})(\.0)?", cell(self.cells, self.columns.id), re.ASCII)
        return int(given[1]) if given and int(given[1]) <= MAX_ID else None

    def names(self) -> tuple[str, str]:
        id_, name = (_tidy(cell(self.cells, column)) for column in (self.columns.id, self.columns.name))
        return (id_, name) if id_ and self.address() is None else (name or id_, "")


def _angle(record: _Record, options: Sequence[AngleColumns], axis: str) -> float | None:
    found = []
    for option in options:
        parts = [cell(record.cells, column) for column in option.parts]
        if not is_blank(parts[0]):
            text = " ".join([*parts, cell(record.cells, option.letter)]).strip()
            found.append((parse_angle(text, axis, option.hemisphere), record.header[option.parts[0]]))
    for degrees, heading in found[1:]:
        if abs(degrees - found[0][0]) > _SAME_PLACE_DEG:
            raise ValueError(f"{quoted(found[0][1])} and {quoted(heading)} give different {axis}s; keep one column")
    return found[0][0] if found else None


def _position(record: _Record) -> tuple[float, float] | None:
    columns = record.columns
    if not record.point and _TOTAL.fullmatch(next(filter(None, record.cells), "")):
        return None
    if record.spaced and len(record.cells) != len(record.header) and any(map(str.isdigit, "".join(record.cells))):
        raise ValueError(
            f"has {len(record.cells)} words under {len(record.header)}; part the columns by commas or tabs"
        )
    if record.point:
        lat_text, lon_text = record.point
        if is_blank(lat_text) or is_blank(lon_text):
            return None
        return parse_angle(lat_text, "latitude"), parse_angle(lon_text, "longitude")
    if columns.position is not None:
        text = cell(record.cells, columns.position)
        return None if is_blank(text) else parse_position(text, columns.position_order)
    lat, lon = _angle(record, columns.latitudes, "latitude"), _angle(record, columns.longitudes, "longitude")
    return None if lat is None or lon is None else (lat, lon)


def _check_width(record: _Record, position: tuple[float, float] | None) -> None:
    """Extra cells are harmless only where they are the tail of a last column of free text."""
    last = len(record.header) - 1
    extra = record.cells[last + 1 :]
    if extra and (
        position is None
        or any(degrees.is_integer() for degrees in position)
        or (any(column == last for column, _ in record.columns.volumes) and extra[0][:1].isdigit())
    ):
        raise ValueError(
            f"has {len(record.cells)} cells under {last + 1} headings; put quotes around a value with a comma in it"
        )


def _volume(record: _Record, data_unit: str, decimal_mark: str) -> float | None:
    found = []
    for column, unit in record.columns.volumes if data_unit != "none" else ():
        text = cell(record.cells, column)
        unit = cell(record.cells, record.columns.unit) or data_unit or unit
        # Without a unit in its heading, a column called "size" or "data" may hold anything: "3 m discus", a link.
        is_volume = unit or volumes.has_unit(text) or not re.search(r"[^\d\s.,'+-]", text)
        if is_volume and not volumes.is_gap(text):
            try:
                found.append(volumes.parse_volume(text, unit, decimal_mark))
            except ValueError as error:
                advice = "" if volumes.has_unit(text) else "; the heading or --data-unit can give the unit"
                raise ValueError(
                    f"column {quoted(record.header[column])}: {error}{advice * ('bit' in str(error))}"
                ) from None
    if found and not all(math.isclose(mbit, found[0], rel_tol=0.01) for mbit in found):
        raise ValueError("its volume columns disagree; keep one")
    return found[0] if found else None


def _decimal_mark(records: Sequence[_Record]) -> str:
    cells = (cell(r.cells, option.parts[-1]) for r in records[:100] for option in r.columns.latitudes)
    return "," if any(re.search(r"\d,\d", text) for text in cells) else "."


def _addresses(records: Sequence[_Record]) -> list[int]:
    """A row's own id where it can be a radio address; else its place in the list, or a free number if that is taken."""
    given = [record.address() for record in records]
    taken = set(given)
    spare = (number for number in itertools.count(len(records) + 1) if number not in taken)
    return [
        address if address is not None else place if place not in taken else next(spare)
        for place, address in enumerate(given, start=1)
    ]


def _buoys(records: Sequence[_Record], path: Path, data_unit: str) -> BuoyList:
    buoys: dict[int, tuple[ListedBuoy, str]] = {}
    skipped, problems, decimal_mark = [], [], _decimal_mark(records)
    for record, address in zip(records, _addresses(records), strict=True):
        try:
            position = _position(record)
            if any(map(str.isdigit, "".join(record.cells[len(record.header) :]))):
                _check_width(record, position)
            if position is None:
                skipped.append(f"{record.label}: no position")
                continue
            name, description = record.names()
            buoy = ListedBuoy(address, name, *position, _volume(record, data_unit, decimal_mark), description)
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
    return BuoyList(tuple(buoy for buoy, _ in buoys.values()), tuple(skipped))


def is_list_header(cells: list[str]) -> bool:
    return find_columns(cells).has_position


def _table_records(table: Table) -> Iterator[_Record]:
    where = [option.parts[0] for option in find_columns(table.header).latitudes]
    header = table.header
    table = with_units_row(table, lambda cells: any(re.fullmatch(r"\W*(deg|°)\D*", cell(cells, c)) for c in where))
    columns = find_columns(table.header)
    named = find_columns(header)  # units say nothing about which column is the id or the name
    columns = replace(columns, id=named.id, name=named.name)
    for number, cells in table.rows:
        if cells != header and not (cells[0].startswith("#") and cells[0][1:2] in ("", " ", "#")):
            yield _Record(f"row {number}", cells, table.header, columns, spaced=table.spaced)


def _has_position(record: _Record) -> bool:
    try:
        return _position(record) is not None
    except ValueError:
        return False


def _text_records(text: str, path: Path) -> list[_Record]:
    """A title can look like a header, so the header is the first candidate that has a position under it."""
    fallback = None
    for table in itertools.islice(text_tables(text, path, is_list_header, MAX_ROWS), 20):
        rows = _table_records(table)
        records = list(itertools.islice(rows, HEADER_WITHIN_ROWS))
        if any(map(_has_position, records)):
            return [*records, *rows]
        fallback = fallback or itertools.chain(records, rows)
    if fallback:
        return list(fallback)
    first = quoted(text.lstrip().partition("\n")[0])
    raise BadInput(
        f"{path}: no heading row with latitude and longitude columns, such as name,lat,lon; it begins {first}"
    )


def _workbook_records(data: bytes, path: Path, sheet: str | None) -> list[_Record]:
    tables = workbook_tables(data, path, lambda cells: len(cells) > 1 and is_list_header(cells), MAX_ROWS)
    names = ", ".join(quoted(table.sheet) for table in tables)
    if not tables:
        raise BadInput(f"{path}: no sheet has a heading row with latitude and longitude columns")
    chosen = [table for table in tables if sheet is None or table.sheet.casefold() == sheet.casefold()]
    if len(chosen) != 1:
        raise BadInput(f"{path}: has buoy lists on sheets {names}; choose one with --sheet, or `sheet` in a scenario")
    return list(_table_records(chosen[0]))


def _map_records(text: str, path: Path) -> Iterator[_Record]:
    check_rows(max(map(text.count, ("<wpt ", "<Placemark", '"Feature"'))), MAX_ROWS, path)  # before the slow parse
    columns_of = functools.cache(lambda header: find_columns(list(header)))
    for feature in read_features(text, path):
        header, cells = tuple(feature.properties), list(feature.properties.values())
        points: list[Corner | None] = [*feature.points]
        for point in points or [("", "") if feature.polygons else None]:
            yield _Record(feature.place, cells, header, columns_of(header), point)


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
    data = read_bytes(path, MAX_LIST_BYTES)
    if data.startswith(ZIP_MAGIC):
        records = _workbook_records(data, path, sheet)
    elif is_map(text := decode(data, path, encoding)):
        records = list(itertools.islice(_map_records(text, path), MAX_ROWS + 1))
    else:
        records = _text_records(text, path)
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
    for name in map(_tidy, wanted):
        if not name or name.casefold() not in by_key:
            near = difflib.get_close_matches(name, [buoy.name for buoy in buoys], n=1)
            raise ValueError(
                f"no buoy is called {quoted(name)}" + (f"; did you mean {quoted(near[0])}?" if near else "")
            )
        places.update(by_key[name.casefold()])
    return tuple(buoys[place] for place in sorted(places))


def distance_m(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Along a sphere, between (lat, lon) pairs: good to 0.5% at any range, which the tangent plane is not."""
    lat, lon, other_lat, other_lon = map(math.radians, (*one, *other))
    chord = (
        math.sin((lat - other_lat) / 2) ** 2
        + math.cos(lat) * math.cos(other_lat) * math.sin((lon - other_lon) / 2) ** 2
    )
    return 2 * 6_371_000 * math.asin(min(1.0, math.sqrt(chord)))
