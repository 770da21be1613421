"""Wind in GRIB 1 and 2. The headers are read here, so that GDAL unpacks only the fields that a job needs."""

import logging
import mmap
import re
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import rasterio

from mission_core.errors import BadInput
from mission_core.models.quantities import Array
from planner_offline.readers.meshes import AxesMesh
from planner_offline.readers.wind_grids import MAX_GRID_POINTS, GriddedWind, Layer, Quantity
from planner_offline.readers.wind_series import FORECAST_HEIGHT_M

_START = re.compile(rb"GRIB.{3}[\x01\x02]", re.DOTALL)
_GRIB2: dict[int, Quantity] = {0: "from", 1: "speed", 2: "east", 3: "north", 22: "gust"}  # of category 2, momentum
_GRIB1: dict[int, Quantity] = {31: "from", 32: "speed", 33: "east", 34: "north", 180: "gust"}
# By table and number: ECMWF's own parameters have their height in their name.
_ECMWF: dict[tuple[int, int], tuple[Quantity, float]] = {
    (128, 165): ("east", 10), (128, 166): ("north", 10), (128, 49): ("gust", 10), (228, 29): ("gust", 10),
    (228, 246): ("east", 100), (228, 247): ("north", 100), (228, 239): ("east", 200), (228, 240): ("north", 200),
}  # fmt: skip
_HARMONIE_TABLE = 253
_ON_AXES: dict[Quantity, Quantity] = {"east": "x", "north": "y"}
_ALONG_AXES = 0x08  # among the resolution and component flags
_FLAGS_AT = {0: 54, 1: 54, 10: 46, 20: 46, 30: 46, 40: 54}  # in GRIB 2's grid section, by its template
_SURFACE, _ABOVE_GROUND_1, _ABOVE_GROUND_2 = 1, 105, 103
_UNIT_S = {0: 60, 1: 3600, 2: 86400, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600}
_UNITS_S = {1: _UNIT_S | {13: 900, 14: 1800, 254: 1}, 2: _UNIT_S | {13: 1}}  # by edition
_PERIOD_ENDS_AT = {8: 34, 11: 37}  # in the product section, by its template
_INSTANTS = (0, 1, 2)
_log = logging.getLogger(__name__)


class _Field(NamedTuple):
    quantity: Quantity
    height_m: float
    time_s: float
    issued_s: float
    grid: bytes  # its section
    points: int
    edition: int
    sections: tuple[slice, ...]  # of the file, which make a message of this field alone


def _number(data: Any, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size], "big")


def _time_s(data: Any, at: int) -> float:
    return datetime(*struct.unpack_from(">HBBBBB", data, at), tzinfo=UTC).timestamp()  # type: ignore[misc]


def _fields_1(data: Any, start: int, end: int) -> Iterator[_Field]:
    product = data[start + 8 : start + 36]
    table, number, level = product[3], product[8], product[9]
    if (table, number) in _ECMWF:
        quantity, height_m = _ECMWF[table, number]
    elif number in _GRIB1 and (table < 128 or table == _HARMONIE_TABLE) and level in (_SURFACE, _ABOVE_GROUND_1):
        quantity, height_m = _GRIB1[number], _number(product, 10, 2) * (level != _SURFACE) or FORECAST_HEIGHT_M
    else:
        return
    year, month, day, hour, minute, unit, first, second, span = product[12:21]
    steps = {0: first, 1: 0, 10: 256 * first + second, 2: second if quantity == "gust" else None}.get(span)
    if steps is None:
        return
    if not product[7] & 0x80:
        raise ValueError("it names its grid only by a number")
    issued_s = datetime(100 * (product[24] - 1) + year, month, day, hour, minute, tzinfo=UTC).timestamp()
    grid_at = start + 8 + _number(product, 0, 3)
    grid = data[grid_at : min(grid_at + _number(data, grid_at, 3), end)]
    quantity = _ON_AXES.get(quantity, quantity) if grid[16] & _ALONG_AXES else quantity
    time_s, points = issued_s + steps * _UNITS_S[1][unit], _number(grid, 6, 2) * _number(grid, 8, 2)
    yield _Field(
        quantity, height_m, time_s, issued_s, grid, points, 1, (slice(start + 8, start + 36), slice(grid_at, end - 4))
    )


def _field_2(data: Any, sections: dict[int, slice]) -> _Field | None:
    product = data[sections[4]]
    template, quantity = _number(product, 7, 2), _GRIB2.get(product[10]) if product[9] == 2 else None
    if not quantity or not (template in _INSTANTS or (quantity == "gust" and template in _PERIOD_ENDS_AT)):
        return None
    if product[22] not in (_SURFACE, _ABOVE_GROUND_2) or product[28] != 255:
        return None
    scale = product[23] if product[23] < 128 else 128 - product[23]
    height_m = _number(product, 24, 4) / 10**scale * (product[22] != _SURFACE) or FORECAST_HEIGHT_M
    issued_s = _time_s(data, sections[1].start + 12)
    time_s = issued_s + _number(product, 18, 4) * _UNITS_S[2][product[17]]
    if template in _PERIOD_ENDS_AT:
        time_s = _time_s(product, _PERIOD_ENDS_AT[template])
    grid = data[sections[3]]
    if (kind := _number(grid, 12, 2)) not in _FLAGS_AT:
        raise ValueError(f"its grid is of template 3.{kind}; download it on a regular grid")
    quantity = _ON_AXES.get(quantity, quantity) if grid[_FLAGS_AT[kind]] & _ALONG_AXES else quantity
    parts = tuple(sections[number] for number in (1, 3, 4, 5, 6, 7))
    return _Field(quantity, height_m, time_s, issued_s, grid, _number(grid, 6, 4), 2, parts)


def _fields_2(data: Any, start: int, end: int) -> Iterator[_Field]:
    """A message may repeat its last sections, as NCEP's do to hold both components."""
    at, sections = start + 16, dict[int, slice]()
    while at < end - 4 and data[start + 6] == 0:  # the discipline of weather
        length, number = _number(data, at, 4), data[at + 4]
        if not 5 <= length <= end - 4 - at:
            raise ValueError("a section's length is wrong")
        if not (number == 6 and data[at + 5] == 254):  # which keeps the last bitmap
            sections[number] = slice(at, at + length)
        if number == 7 and (field := _field_2(data, sections)):
            yield field
        at += length


def _fields(data: Any, path: Path) -> Iterator[_Field]:
    at = count = 0
    while found := _START.search(data, at):
        start, count = found.start(), count + 1
        edition = data[start + 7]
        at = start + (_number(data, start + 4, 3) if edition == 1 else _number(data, start + 8, 8))
        if at < start + 20 or data[at - 4 : at] != b"7777":
            raise BadInput(f"{path}: GRIB message {count} is cut short or damaged; download the file again")
        try:
            yield from _fields_1(data, start, at) if edition == 1 else _fields_2(data, start, at)
        except ValueError as error:
            raise BadInput(f"{path}: GRIB message {count} cannot be read: {error}") from None
        except (LookupError, struct.error):
            raise BadInput(f"{path}: GRIB message {count} is damaged, or counts time in an unknown unit") from None


def _message(data: Any, field: _Field) -> bytes:
    body = b"".join(data[section] for section in field.sections) + b"7777"
    if hasattr(data, "madvise"):  # or all that has been read stays resident
        data.madvise(mmap.MADV_DONTNEED)
    if field.edition == 2:
        return b"GRIB\0\0\0\2" + (len(body) + 16).to_bytes(8, "big") + body
    # Without its centre's own extension, of which GDAL would complain on standard output.
    return b"GRIB" + (len(body) + 8).to_bytes(3, "big") + b"\1" + (28).to_bytes(3, "big") + body[3:]


@contextmanager
def _unpacked(data: Any, field: _Field, path: Path) -> Iterator[Any]:
    try:
        with rasterio.MemoryFile(_message(data, field)) as file, file.open(driver="GRIB") as raster:
            yield raster
    except (rasterio.errors.RasterioError, pyproj.exceptions.ProjError, ValueError):
        raise BadInput(
            f"{path}: a GRIB field is damaged, or its grid is not read; download it on a regular or projected grid"
        ) from None


def _read(data: Any, fields: list[_Field], path: Path, moments: Any, rows: slice, columns: slice) -> Array:
    sheets = []
    for moment in moments:
        with _unpacked(data, fields[moment], path) as raster:
            block = raster.read(1, window=((rows.start, rows.stop), (columns.start, columns.stop)), masked=True)
        sheets.append(block.filled(np.nan))
    return np.array(sheets)


def _mesh(data: Any, field: _Field, path: Path) -> AxesMesh:
    if field.points > MAX_GRID_POINTS:
        raise BadInput(f"{path}: its grid is not regular, or has over the limit of {MAX_GRID_POINTS:,} points")
    with _unpacked(data, field, path) as raster:
        if raster.crs is None:
            raise ValueError
        place = raster.transform
        y, x = place.f + place.e * (np.arange(raster.height) + 0.5), place.c + place.a * (np.arange(raster.width) + 0.5)
        return AxesMesh(y, x, pyproj.CRS(raster.crs.to_wkt(version="WKT2_2019")))


def read_grib(data: Any, path: Path) -> GriddedWind:
    """`data` is bytes or a memory map. Of two fields for one time, the later run's is taken, or else the first."""
    fields = list(_fields(data, path))
    grids = Counter(field.grid for field in fields if field.quantity != "gust")
    if not grids:
        raise BadInput(f"{path}: a GRIB file with no wind near the surface; download the wind at 10 m (UGRD and VGRD)")
    grid = grids.most_common(1)[0][0]
    if len(grids) > 1:
        _log.warning("%s: holds wind on %d grids; taking the one with most fields", path, len(grids))
    fields = sorted((field for field in fields if field.grid == grid), key=lambda field: -field.issued_s)
    if len({field[:4] for field in fields if field.quantity != "gust"}) < grids[grid]:
        _log.warning("%s: holds several members, or repeats itself; taking the first", path)
    by_layer: dict[tuple[Quantity, float], dict[float, _Field]] = defaultdict(dict)
    for field in fields:
        by_layer[field.quantity, field.height_m].setdefault(field.time_s, field)
    layers = []
    for (quantity, height_m), by_time in by_layer.items():
        times_s = sorted(by_time)
        read = partial(_read, data, [by_time[time_s] for time_s in times_s], path)
        layers.append(Layer(quantity, height_m, np.array(times_s), read))
    return GriddedWind(path, _mesh(data, fields[0], path), layers)
