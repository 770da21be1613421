"""Rows of text cells from delimited files and workbooks, as spreadsheets save them."""

import csv
import re
import warnings
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from io import BytesIO
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import msgspec

from mission_core.errors import BadInput
from planner_offline.readers.text import check_rows, listed

HEADER_WITHIN_ROWS = 200
MAX_COLUMNS = 1000

Row = tuple[int, list[str]]  # the number that an editor shows, and the trimmed cells
IsHeader = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Table:
    above: list[Row]
    header: list[str]
    rows: Iterator[Row]  # empty ones left out
    sheet: str = ""
    spaced: bool = False  # parted by spaces, so that a cell with a space in it, or an empty one, shifts the rest


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r'^"([^"]*)"$', r"\1", line).split()  # a spreadsheet may quote the whole line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return line.split(delimiter)


def _delimited(lines: list[str], start: int, delimiter: str) -> Iterator[Row]:
    """A quoted cell may span lines, but a stray quote spoils only its own line: it must not swallow the rows below."""
    while start < len(lines):
        cells, used = _split(lines[start], delimiter), 1
        if delimiter != " " and '"' in lines[start]:
            following = (lines[i] + "\n" for i in range(start, min(start + 50, len(lines))))
            reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                cells, used = next(reader), reader.line_num
            except csv.Error:
                cells = _split(lines[start].replace('"', "", 1), delimiter) if lines[start].count('"') % 2 else cells
        if cells := _trimmed(cells):
            yield start + 1, cells
        start += used


def _headers(rows: Iterator[Row], is_header: IsHeader) -> Iterator[tuple[list[Row], Row]]:
    """Each row near the top that could be the header, after the rows above it."""
    above: list[Row] = []
    for row in islice(rows, HEADER_WITHIN_ROWS):
        if len(row[1]) <= MAX_COLUMNS and is_header(row[1]):
            yield list(above), row
        above.append(row)


def text_tables(text: str, path: Path, is_header: IsHeader, max_rows: int) -> Iterator[Table]:
    """The table under each row that could be the header, from the top; the likeliest delimiter comes first."""
    check_rows(text.count("\n") - HEADER_WITHIN_ROWS, max_rows, path)
    lines = text.split("\n")
    found = []
    for delimiter in ("\t", ";", ",", "|", " "):
        for above, (number, cells) in _headers(_delimited(lines, 0, delimiter), is_header):
            rows, spaced = islice(_delimited(lines, number - 1, delimiter), 1, None), delimiter == " "
            table = Table(above, cells[spaced and cells[0] == "#" :], rows, spaced=spaced)
            found.append(((len(cells) == 1, spaced, number, -len(cells)), table))
    return (table for _, table in sorted(found, key=lambda entry: entry[0]))


def cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    text = str(value).strip()
    # A stored number is never ambiguous, so it must not look like one with a thousands separator.
    return text + "0" if isinstance(value, float) and re.fullmatch(r"\d{1,3}\.\d{3}", text) else text


def workbook_tables(data: bytes, path: Path, is_header: IsHeader, max_rows: int) -> list[Table]:
    """The table on each visible sheet that has one."""
    import openpyxl

    tables = []
    try:
        with zipfile.ZipFile(BytesIO(data)) as archive:  # counting filled rows is far quicker than parsing them
            for member in (member for member in archive.infolist() if "worksheets/" in member.filename):
                xml = archive.open(member).read(member.file_size)
                count = xml.count(b"</v></c></row>") + xml.count(b"</is></c></row>")
                check_rows(count - HEADER_WITHIN_ROWS, max_rows, path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles and extensions, which are not read
            workbook = openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=True)
            for sheet in (sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some writers state them wrongly
                values = enumerate(sheet.iter_rows(values_only=True), start=1)
                rows = ((number, _trimmed([cell_text(value) for value in row[:MAX_COLUMNS]])) for number, row in values)
                filled = (row for row in islice(rows, 1 << 20) if row[1])
                for above, (_, header) in islice(_headers(filled, is_header), 1):
                    body = list(islice(filled, max_rows + 1))
                    check_rows(len(body), max_rows, path)
                    tables.append(Table(above, header, iter(body), sheet.title))
    except BadInput:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise BadInput(f"{path}: not a readable .xlsx workbook ({error}); save it as .xlsx or CSV") from None
    return tables


def json_nodes(document: Any) -> Iterator[Any]:
    """Its objects and lists, the outermost first."""
    waiting = deque([document])
    while waiting:
        yield (node := waiting.popleft())
        members = node.values() if isinstance(node, dict) else node
        waiting.extend(member for member in members if isinstance(member, dict | list))


def json_rows(node: Any) -> list[dict[str, Any]]:
    """Of a list of objects, or an object of lists, or one object. Raises ValueError if the lists' lengths differ."""
    if isinstance(node, list):
        return node
    if not (columns := {key: values for key, values in node.items() if isinstance(values, list)}):
        return [node]
    if len(set(map(len, columns.values()))) > 1:
        raise ValueError(f"its lists differ in length: {listed([f'{k} {len(v)}' for k, v in columns.items()], ', ')}")
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def table_of(names: Sequence[Any], units: Sequence[Any], rows: Iterable[Iterable[Any]]) -> Table:
    """Of JSON's values, with the units moved into the header."""
    header = with_units([cell_text(name) for name in names[:MAX_COLUMNS]], [cell_text(unit) for unit in units])
    cells = (_trimmed([cell_text(value) for value in row]) for row in rows)
    return Table([], header, (row for row in enumerate(cells, start=1) if row[1]))


def json_table(document: Any, path: Path) -> Table | None:
    """ERDDAP's; None for any other document."""
    table = document.get("table", document) if isinstance(document, dict) else None
    if not isinstance(table, dict) or "columnNames" not in table:
        return None
    parts = table["columnNames"], table.get("columnUnits") or [], table.get("rows")
    try:
        return table_of(*msgspec.convert(parts, tuple[list[Any], list[Any], list[list[Any]]]))
    except msgspec.ValidationError:
        raise BadInput(f"{path}: its table is not as ERDDAP writes it") from None


def with_units(header: list[str], units: list[str]) -> list[str]:
    pairs = zip_longest(header, units, fillvalue="")
    return [
        f"{name} ({unit})".strip() if unit not in ("", "-") and f"({unit})" not in name else name
        for name, unit in pairs
    ]


def with_units_row(table: Table, is_units: IsHeader) -> Table:
    """Some exports put the units in a row of their own; this moves them into the header."""
    first = next(table.rows, None)
    if first is None or not is_units(first[1]):
        return replace(table, rows=chain([first] if first else [], table.rows))
    return replace(table, header=with_units(table.header, first[1]))


def cell(cells: Sequence[str], column: int | None) -> str:
    return cells[column] if column is not None and column < len(cells) else ""
