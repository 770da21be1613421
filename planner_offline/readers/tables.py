"""Rows of text cells from delimited files and workbooks, as spreadsheets save them."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from io import BytesIO
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

from mission_core.errors import BadInput
from planner_offline.readers.text import check_rows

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
        return line.split()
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


def _from_header(rows: Iterator[Row], is_header: IsHeader, sheet: str = "") -> Table | None:
    above: list[Row] = []
    for row in islice(rows, HEADER_WITHIN_ROWS):
        if len(row[1]) <= MAX_COLUMNS and is_header(row[1]):
            return Table(above, row[1], rows, sheet)
        above.append(row)
    return None


def text_tables(text: str, path: Path, is_header: IsHeader, max_rows: int) -> Iterator[Table]:
    """The table under each row that could be the header, from the top; the likeliest delimiter comes first."""
    check_rows(text.count("\n") - HEADER_WITHIN_ROWS, max_rows, path)
    lines = text.split("\n")
    found = []
    for delimiter in ("\t", ";", ",", "|", " "):
        above: list[Row] = []
        for number, cells in islice(_delimited(lines, 0, delimiter), HEADER_WITHIN_ROWS):
            if len(cells) <= MAX_COLUMNS and is_header(cells):
                rows = _delimited(lines, number - 1, delimiter)
                header, spaced = next(rows)[1], delimiter == " "
                table = Table(list(above), header[1:] if spaced and header[0] == "#" else header, rows, spaced=spaced)
                found.append(((len(cells) == 1, spaced, number, -len(cells)), table))
            above.append((number, cells))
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
                if table := _from_header(filled, is_header, sheet.title):
                    body = list(islice(table.rows, max_rows + 1))
                    check_rows(len(body), max_rows, path)
                    tables.append(replace(table, rows=iter(body)))
    except BadInput:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise BadInput(f"{path}: not a readable .xlsx workbook ({error}); save it as .xlsx or CSV") from None
    return tables


def json_table(document: Any, path: Path) -> Table | None:
    """ERDDAP's JSON, with the units moved into the header; None for any other document."""
    table = document.get("table", document) if isinstance(document, dict) else None
    if not isinstance(table, dict) or "columnNames" not in table:
        return None
    names = table["columnNames"]
    units = table.get("columnUnits") or []
    rows = table.get("rows")
    if not all(isinstance(part, list) for part in (names, units, rows)) or not all(
        isinstance(r, list) for r in rows or ()
    ):
        raise BadInput(f"{path}: its table is not as ERDDAP writes it")
    cells = (_trimmed([cell_text(value) for value in row]) for row in rows or ())
    header = _with_units([cell_text(name) for name in names[:MAX_COLUMNS]], [cell_text(unit) for unit in units])
    return Table([], header, (row for row in enumerate(cells, start=1) if row[1]))


def _with_units(header: list[str], units: list[str]) -> list[str]:
    pairs = zip_longest(header, units, fillvalue="")
    return [f"{name} ({unit})".strip() if unit not in ("", "-") else name for name, unit in pairs]


def with_units_row(table: Table, is_units: IsHeader) -> Table:
    """Some exports put the units in a row of their own; this moves them into the header."""
    first = next(table.rows, None)
    if first is None or not is_units(first[1]):
        return replace(table, rows=chain([first] if first else [], table.rows))
    return replace(table, header=_with_units(table.header, first[1]))


def cell(cells: list[str], column: int | None) -> str:
    return cells[column] if column is not None and column < len(cells) else ""
