"""GRIB and NetCDF files made to order, for the readers' tests and benchmark. GRIB is written from the WMO's manual."""

import struct
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

_ZERO_MPS, _STEPS_PER_MPS = -128, 128  # values are packed in 16 bits
_INCREMENTS_GIVEN, _ALONG_AXES, _SOUTH_TO_NORTH = 0x30, 0x08, 0x40
_SPHERE = b"\x06" + bytes(15)  # of 6,371,229 m


def _signed(value: float, size: int) -> bytes:
    return (abs(round(value)) | bool(value < 0) << (8 * size - 1)).to_bytes(size, "big")


def _degrees(*angles: float) -> bytes:
    return b"".join(_signed(1e6 * angle, 4) for angle in angles)


def _packed(values: Any) -> tuple[bytes, bytes]:
    """The values that are not NaN, and a bitmap of them, which is empty if that is all."""
    known = np.isfinite(values.ravel())
    counts = np.rint((values.ravel()[known] - _ZERO_MPS) * _STEPS_PER_MPS).astype(">u2")
    return counts.tobytes(), b"" if known.all() else np.packbits(known).tobytes()


def _section(number: int, body: bytes) -> bytes:
    return struct.pack(">IB", len(body) + 5, number) + body


def _grid(template: int, rows: int, columns: int, rest: bytes) -> bytes:
    head = struct.pack(">BIBBH", 0, rows * columns, 0, 0, template)
    return _section(3, head + _SPHERE + struct.pack(">II", columns, rows) + rest)


def lat_lon_grid(lat: Any, lon: Any, south_pole: tuple[float, float] | None = None) -> bytes:
    """With a pole it is a rotated grid, whose winds lie along its axes."""
    flags = bytes([_INCREMENTS_GIVEN | _ALONG_AXES * bool(south_pole)])
    ends = _degrees(lat[0], lon[0] % 360) + flags + _degrees(lat[-1], lon[-1] % 360)
    steps = _degrees(lon[1] - lon[0], abs(lat[1] - lat[0])) + bytes([_SOUTH_TO_NORTH * bool(lat[1] > lat[0])])
    pole = _degrees(*south_pole, 0) if south_pole else b""
    return _grid(int(bool(south_pole)), len(lat), len(lon), bytes(4) + b"\xff" * 4 + ends + steps + pole)


def lambert_grid(
    corner: tuple[float, float], nodes: int, step_m: float, centre: tuple[float, float], *, along_axes: bool
) -> bytes:
    """Square, from its south-west corner, on the cone that touches at `centre`."""
    first = _degrees(corner[0], corner[1] % 360) + bytes([_INCREMENTS_GIVEN | _ALONG_AXES * along_axes])
    steps = struct.pack(">IIBB", round(1e3 * step_m), round(1e3 * step_m), 0, _SOUTH_TO_NORTH)
    return _grid(
        30, nodes, nodes, first + _degrees(centre[0], centre[1] % 360) + steps + _degrees(centre[0], centre[0], -90, 0)
    )


def grib2(
    grid: bytes, issued: datetime, hours: int, fields: Mapping[int, Any], level: tuple[int, int] = (103, 10)
) -> bytes:
    """One message. `fields` are by their number in the category of momentum: 2 and 3 are the components."""
    body = _section(1, struct.pack(">HHBBBHBBBBBBB", 7, 0, 2, 0, 1, *issued.timetuple()[:6], 0, 1)) + grid
    for number, values in fields.items():
        data, bitmap = _packed(values)
        product = struct.pack(">HHBBBBBHBBIBBI", 0, 0, 2, number, 2, 0, 0, 0, 0, 1, hours, level[0], 0, level[1])
        body += _section(4, product + b"\xff" * 6)
        body += _section(5, struct.pack(">IHf", len(data) // 2, 0, _ZERO_MPS) + _signed(-7, 2) + b"\0\0\x10\0")
        body += _section(6, b"\0" + bitmap if bitmap else b"\xff") + _section(7, data)
    return b"GRIB\0\0\0\2" + struct.pack(">Q", len(body) + 20) + body + b"7777"


def grib1(lat: Any, lon: Any, issued: datetime, hours: int, number: int, values: Any, extension: bytes = b"") -> bytes:
    """One message at 10 m, with no gaps, on a grid that runs from the south. 33 and 34 are the components."""

    def section(body: bytes) -> bytes:
        return (len(body) + 3).to_bytes(3, "big") + body

    def angles(*degrees: float) -> bytes:
        return b"".join(_signed(1e3 * each, 3) for each in degrees)

    when = bytes([issued.year - 2000, *issued.timetuple()[1:5], 1, hours, 0, 0, 0, 0, 0, 21])
    body = section(bytes([2, 88, 1, 255, 0x80, number, 105, 0, 10]) + when + bytes(3) + extension)
    steps = struct.pack(">HHB", round(1e3 * (lon[1] - lon[0])), round(1e3 * (lat[1] - lat[0])), _SOUTH_TO_NORTH)
    ends = angles(lat[0], lon[0]) + b"\x80" + angles(lat[-1], lon[-1])
    body += section(struct.pack(">BBBHH", 0, 255, 0, len(lon), len(lat)) + ends + steps + bytes(4))
    body += section(b"\x08" + _signed(-7, 2) + b"\xc2\x80\0\0\x10" + _packed(values)[0] + b"\0")  # -128 as IBM wrote it
    return b"GRIB" + (len(body) + 12).to_bytes(3, "big") + b"\1" + body + b"7777"


def write_netcdf(path: Path, variables: Mapping[str, tuple[str, Any, dict[str, Any]]], kind: str = "NETCDF4") -> Path:
    """Each variable has its dimensions' names, its values and its attributes."""
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, size in zip(dimensions.split(), np.shape(values), strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            variable = dataset.createVariable(name, np.asarray(values).dtype, dimensions.split())
            variable[...] = values
            variable.setncatts(attributes)
    return path
