"""The rows of a buoy list, from a spreadsheet or a map, and what each one says."""

import functools
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mission_core.errors import BadInput
from planner_offline.readers import volumes
from planner_offline.readers.columns import Columns, find_columns
from planner_offline.readers.features import Corner, Feature, features_of_json, is_map, read_features
from planner_offline.readers.globe import LatLon
from planner_offline.readers.nested import listed_places
from planner_offline.readers.position_columns import find_position_columns
from planner_offline.readers.positions import point_position, row_position
from planner_offline.readers.senses import is_keep_out_circle
from planner_offline.readers.tables import (
    HEADER_WITHIN_ROWS,
    Table,
    cell,
    json_table,
    text_tables,
    with_units_row,
    workbook_tables,
)
from planner_offline.readers.text import ZIP_MAGIC, check_rows, decode, is_json, parse_json, quoted, read_bytes, tidy
from planner_offline.readers.time_columns import TimeColumns
from planner_offline.readers.units import is_measure

MAX_ROWS = 50_000
MAX_LIST_BYTES = 16 << 20
MAX_ID = 65534

_TOTAL = re.compile(r"(grand |sub)?totals?:?|summe|sum|gesamt", re.IGNORECASE)
_ANGLE_UNIT = re.compile(r"(?i)\W*(deg|°|rad|microdeg)\D*(\W?1?e-?\d\W*)?")


@dataclass(frozen=True, slots=True)
class Record:
    place: str
    cells: list[str]
    header: Sequence[str]
    columns: Columns
    point: Corner | None = None  # from a map's geometry, in place of any columns
    spaced: bool = False
    crs: str = ""
    first_place: int = 1  # of its table's first row, if a row of units with no angle's among them is counted

    @property
    def label(self) -> str:
        name = self.names()[0]
        return f"{self.place} ({name[:60]})" if name else self.place

    def address(self, *, plain: bool = False) -> int | None:
        column = self.columns.plain_id if plain else self.columns.id
        given = re.fullmatch(r"0*(\d{1,5})(\.0)?", cell(self.cells, column), re.ASCII)
        return int(given[1]) if given and int(given[1]) <= MAX_ID else None

    def names(self) -> tuple[str, str]:
        id_, name = (tidy(cell(self.cells, column)) for column in (self.columns.id, self.columns.name))
        return (id_, name) if id_ and self.address() is None else (name or id_, "")


def _position(record: Record) -> LatLon | None:
    if not record.point and _TOTAL.fullmatch(next(filter(None, record.cells), "")):
        return None
    if record.spaced and len(record.cells) != len(record.header) and any(map(str.isdigit, "".join(record.cells))):
        raise ValueError(
            f"has {len(record.cells)} words under {len(record.header)}; part the columns by commas or tabs"
        )
    if record.point:
        return point_position(*record.point, record.crs)
    return row_position(record.cells, record.header, record.columns.position, record.crs)


def _check_width(record: Record, position: LatLon | None) -> None:
    """Extra cells are harmless only where they are the tail of a last column of free text."""
    last = len(record.header) - 1
    angles = (*record.columns.position.latitudes, *record.columns.position.longitudes)
    extra = record.cells[max([last, *(column for angle in angles for column in angle.loose_parts)]) + 1 :]
    if any(map(str.isdigit, "".join(extra))) and (
        position is None
        or any(degrees.is_integer() for degrees in position)
        or (any(column == last for column, _ in record.columns.volumes) and extra[0][:1].isdigit())
    ):
        raise ValueError(
            f"has {len(record.cells)} cells under {last + 1} headings; put quotes around a value with a comma in it"
        )


def record_position(record: Record) -> LatLon | None:
    """Raises ValueError with the cause."""
    position = _position(record)
    if len(record.cells) > len(record.header):
        _check_width(record, position)
    return position


def record_volume(record: Record, data_unit: str, decimal_mark: str) -> float | None:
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


def decimal_mark_of(records: Sequence[Record]) -> str:
    cells = (cell(r.cells, option.parts[-1]) for r in records[:100] for option in r.columns.position.latitudes)
    return "," if any(re.search(r"\d,\d", text) for text in cells) else "."


def is_list_header(cells: list[str]) -> bool:
    return bool(find_position_columns(cells))


def _are_units(cells: list[str]) -> bool:
    return all(text in ("", "-", "UTC") or is_measure(text) or volumes.is_unit(text) for text in cells)


def _table_records(table: Table, crs: str) -> Iterator[Record]:
    position, header = find_position_columns(table.header), table.header
    table = with_units_row(
        table, lambda cells: any(_ANGLE_UNIT.fullmatch(cell(cells, each.parts[0])) for each in position.latitudes)
    )
    before = table.header
    table = with_units_row(table, _are_units)
    first_place = 1 + (table.header is not before)
    columns = find_columns(table.header)
    named = find_columns(header)  # units say nothing about which column is the id, the name or the time
    columns = replace(columns, id=named.id, plain_id=named.plain_id, name=named.name, time=named.time)
    for number, cells in table.rows:
        if cells != header and not (cells[0].startswith("#") and cells[0][1:2] in ("", " ", "#")):
            yield Record(
                f"row {number}", cells, table.header, columns, spaced=table.spaced, crs=crs, first_place=first_place
            )


def _has_position(record: Record) -> bool:
    try:
        return _position(record) is not None
    except ValueError:
        return False


def _text_records(text: str, path: Path, crs: str) -> list[Record]:
    """A title can look like a header, so the header is the first candidate that has a position under it."""
    fallback = None
    for table in itertools.islice(text_tables(text, path, is_list_header, MAX_ROWS), 20):
        rows = _table_records(table, crs)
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


def _workbook_records(data: bytes, path: Path, sheet: str | None, crs: str) -> list[Record]:
    tables = workbook_tables(data, path, lambda cells: len(cells) > 1 and is_list_header(cells), MAX_ROWS)
    names = ", ".join(quoted(table.sheet) for table in tables)
    if not tables:
        raise BadInput(f"{path}: no sheet has a heading row with latitude and longitude columns")
    chosen = [table for table in tables if sheet is None or table.sheet.casefold() == sheet.casefold()]
    if len(chosen) != 1:
        raise BadInput(f"{path}: has buoy lists on sheets {names}; choose one with --sheet, or `sheet` in a scenario")
    return list(_table_records(chosen[0], crs))


def _map_records(features: Iterator[Feature], crs: str) -> Iterator[Record]:
    columns_of = functools.cache(lambda header: find_columns(list(header)))
    for feature in features:
        header, cells = tuple(feature.properties), list(feature.properties.values())
        points: list[Corner | None] = [] if is_keep_out_circle(feature) else [*feature.points]
        for point in points or [("", "") if feature.polygons or feature.points else None] * (not feature.fixes):
            yield Record(feature.place, cells, header, columns_of(header), point, crs=crs or feature.crs)
        if feature.fixes:
            own = {"name": feature.place} | {k: v for k, v in feature.properties.items() if k.lower() != "time"}
            header = ("time", *own)
            columns = replace(columns_of(header), time=TimeColumns((0,)))
            for time, point in feature.fixes:
                yield Record(feature.place, [time, *own.values()], header, columns, point, crs=crs or feature.crs)


def read_rows(path: Path, sheet: str | None, encoding: str | None, crs: str) -> list[Record]:
    data = read_bytes(path, MAX_LIST_BYTES)
    if data.startswith(ZIP_MAGIC):
        return _workbook_records(data, path, sheet, crs)
    if not is_map(text := decode(data, path, encoding)):
        return _text_records(text, path, crs)
    check_rows(
        max(map(text.count, ("<wpt ", "<trkpt ", "<Placemark", '"Feature"'))), MAX_ROWS, path
    )  # before the slow parse
    if not is_json(text):
        records = _map_records(read_features(text, path), crs)
    elif table := json_table(document := parse_json(text, path), path):
        records = _table_records(table, crs)
    else:
        records = _map_records(features_of_json(listed_places(document), path), crs)
    return list(itertools.islice(records, MAX_ROWS + 1))
