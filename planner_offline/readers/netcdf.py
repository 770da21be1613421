"""Wind in NetCDF 3 and 4, by the CF conventions or by the names that weather models use."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import pyproj
from scipy.io import netcdf_file

from mission_core.errors import BadInput
from mission_core.models.quantities import Array
from planner_offline.readers.meshes import AxesMesh, CurvedMesh, Mesh
from planner_offline.readers.text import listed, quoted
from planner_offline.readers.units import metres_per, mps_per
from planner_offline.readers.wind_grids import MAX_GRID_POINTS, GriddedWind, Layer, Quantity
from planner_offline.readers.wind_series import FORECAST_HEIGHT_M, MAX_ROWS

_STANDARD_NAMES: dict[str, Quantity] = {
    "eastward_wind": "east", "northward_wind": "north", "x_wind": "x", "y_wind": "y",
    "grid_eastward_wind": "x", "grid_northward_wind": "y", "wind_speed": "speed", "wind_from_direction": "from",
    "wind_to_direction": "toward", "wind_speed_of_gust": "gust",
}  # fmt: skip
_COMPONENT = (
    r"{0}\d+m?|\d+{0}|{0}(as|grd|_?wi?nd)(_?\d+m.*)?|wind_?{0}|{0}.component_of_wind_height_above_ground|{1}_wind.*"
)
# A model's own components lie along its grid, which on a grid of latitude and longitude comes to the same.
_NAMES: dict[Quantity, str] = {
    "east": r"eastward_wind.*",
    "north": r"northward_wind.*",
    "x": _COMPONENT.format("u", "x"),
    "y": _COMPONENT.format("v", "y"),
    "speed": r"(wind_?(speed|spd)|wspd|ws|si)(_?\d+m?)?",
    "from": r"(wind_?dir(ection)?|wdir|wd)(_?\d+m?)?",
    "gust": r"gust(_?s(ur)?fa?ce?)?|i?10fg|fg10|wind_speed_gust_surface",
}
_TURNED: dict[tuple[Quantity, int], Quantity] = {
    ("east", 1): "x",
    ("north", 1): "y",
    ("x", 0): "east",
    ("y", 0): "north",
}
_NOT_THE_MEAN = re.compile(r"neutral|stress|hpa|mb\b|mbar|percentile|std|error|bias|spread", re.IGNORECASE)
_MEMBERS = re.compile(r"(?i)ens.*|member.*|number|realization|expver")
_AXES = {"latitude": r"(?i)x?lat(itude)?(_\w+)?|nav_lat", "longitude": r"(?i)x?lon(g|gitude)?(_\w+)?|nav_lon"}
_AXIS_UNITS = {"latitude": r"(?i)degrees?_?n(orth)?", "longitude": r"(?i)degrees?_?e(ast)?"}
_HEIGHT = re.compile(r"(?i)(?<![\d.])([1-9]\d{0,2})[ _-]?m(et(re|er)s?|aboveground)?(?![a-z/])")
_MOST_HEIGHT_M = 5000.0
_LEAST_HPA = 250  # u100 is at a height, and u850 at a pressure
_log = logging.getLogger(__name__)
warnings.filterwarnings("ignore", "Cannot close a netcdf_file")  # as SciPy says, later, of one that it could not open


class _Wind(NamedTuple):
    variable: Any
    quantity: Quantity


def _text(variable: Any, attribute: str) -> str:
    return str(variable.__dict__.get(attribute, "")).strip()


def _floats(values: Any) -> Array:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except BadInput:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadInput(f"{path}: a NetCDF or HDF file that cannot be read: {cause}") from None


def _quantity(variable: Any) -> Quantity | None:
    standard = _text(variable, "standard_name")
    quantity = _STANDARD_NAMES.get(standard)
    if standard in ("", "unknown"):
        quantity = next((each for each, names in _NAMES.items() if re.fullmatch(names, variable.name.lower())), None)
    if quantity != "gust" and "gust" in variable.name.lower():
        return None
    if not quantity or _NOT_THE_MEAN.search(f"{variable.name} {_text(variable, 'long_name')}"):
        return None
    return _TURNED.get((quantity, int(variable.__dict__.get("GRIB_uvRelativeToGrid", -1))), quantity)


def _coordinates(dataset: Any, variable: Any) -> list[Any]:
    """Every variable that may say where or when its values are, those that it names first."""
    named = [*variable.dimensions, *_text(variable, "coordinates").split()]
    others = (each for each in dataset.variables.values() if set(each.dimensions) <= set(variable.dimensions))
    return sorted(others, key=lambda each: each.name not in named)


def _is_axis(variable: Any, axis: str) -> bool:
    standard = _text(variable, "standard_name")
    if standard.startswith("grid_"):
        return False
    by_name = re.fullmatch(_AXES[axis], variable.name) or re.fullmatch(_AXIS_UNITS[axis], _text(variable, "units"))
    return standard == axis or bool(by_name)


def _projected_mesh(dataset: Any, variable: Any, mapping: Any) -> tuple[Mesh, tuple[str, ...]]:
    names = variable.dimensions[-2:]
    if re.match(r"(?i)x|rlon", names[0]):
        names = names[::-1]
    stated = _text(mapping, "proj4")
    crs = (
        pyproj.CRS.from_cf(mapping.__dict__)
        if "grid_mapping_name" in mapping.__dict__ or not stated
        else pyproj.CRS(stated)
    )
    y, x = (_floats(dataset[name][:]) * (metres_per(_text(dataset[name], "units")) or 1) for name in names)
    return AxesMesh(y, x, crs), names


def _mesh(dataset: Any, variable: Any, path: Path) -> tuple[Mesh, tuple[str, ...]]:
    """With the dimensions of its rows and columns, which one place may lack."""
    coordinates = _coordinates(dataset, variable)
    lat, lon = (next((each for each in coordinates if _is_axis(each, axis)), None) for axis in _AXES)
    if np.prod(variable.shape[-2:], dtype=float) > MAX_GRID_POINTS:
        raise BadInput(f"{path}: its grid has over the limit of {MAX_GRID_POINTS:,} points; download a smaller area")
    if lat is not None and lon is not None:
        if lat.ndim >= 2 and lat.dimensions == lon.dimensions:
            first = (0,) * (lat.ndim - 2)  # WRF repeats them for each time
            return CurvedMesh(_floats(lat[(*first, ...)]), _floats(lon[(*first, ...)])), lat.dimensions[-2:]
        if lat.size == lon.size == 1:
            return AxesMesh(_floats(lat[...]).ravel(), _floats(lon[...]).ravel()), ()
        if lat.ndim == lon.ndim == 1 and lat.dimensions != lon.dimensions:
            return AxesMesh(_floats(lat[:]), _floats(lon[:])), lat.dimensions + lon.dimensions
    elif (mapping := dataset.variables.get(_text(variable, "grid_mapping"))) is not None:
        return _projected_mesh(dataset, variable, mapping)
    raise BadInput(f"{path}: {variable.name} is on no grid of latitude and longitude; download it on one, or as CSV")


def _times_s(dataset: Any, variable: Any, path: Path) -> tuple[Array, tuple[str, ...]]:
    """When its values hold, and the dimension of those times, which one time may lack."""
    clocks = [each for each in _coordinates(dataset, variable) if " since " in _text(each, "units")]
    clocks.sort(
        key=lambda each: (
            "valid" not in each.name,
            bool(re.search("ref", each.name + _text(each, "standard_name"))),
            -each.size,
        )
    )
    if not clocks:
        raise BadInput(f"{path}: {variable.name} has no time with units such as 'hours since 2026-06-12'")
    clock = clocks[0]
    along = tuple(name for name, size in zip(clock.dimensions, clock.shape, strict=True) if size != 1)
    if len(along) > 1 or clock.size > MAX_ROWS:
        raise BadInput(f"{path}: holds several runs of the model, or over {MAX_ROWS:,} times; download one run")
    counts = _floats(clock[...]).ravel()
    if not (len(counts) and np.isfinite(counts).all()):
        raise BadInput(f"{path}: {clock.name} is empty, or has gaps")
    dates: Any = netCDF4.num2date(
        counts, _text(clock, "units"), _text(clock, "calendar") or "standard",
        only_use_cftime_datetimes=False, only_use_python_datetimes=True,
    )  # fmt: skip
    return np.array([round(date.replace(tzinfo=UTC).timestamp()) for date in dates], float), along


def _levels(
    dataset: Any, variable: Any, used: tuple[str, ...], path: Path
) -> list[tuple[float | None, dict[str, int]]]:
    """Each height that it has, or None if it states none, with the indices that pick it. Other levels give none."""
    named = _HEIGHT.search(variable.name) or _HEIGHT.search(_text(variable, "long_name"))
    named = named or re.search(r"(?<!\d)([1-9]\d\d?)(?!\d)", variable.name)
    if named and int(named[1]) >= _LEAST_HPA and named.re is not _HEIGHT:
        return []
    levels: list[tuple[float | None, dict[str, int]]] = [(float(named[1]) if named else None, {})]
    scalars = [
        name for name in _text(variable, "coordinates").split() if name in dataset.variables and not dataset[name].ndim
    ]
    for name in (*scalars, *(name for name in variable.dimensions if name not in used)):
        axis = dataset.variables.get(name)
        unit = "" if axis is None else _text(axis, "units")
        if (
            axis is not None
            and metres_per(unit)
            and _text(axis, "positive") != "down"
            and not (named and name in scalars)
        ):
            heights_m = _floats(axis[...]).ravel() * (metres_per(unit) or 1)
            levels = [(h or levels[0][0], {name: i}) for i, h in enumerate(heights_m) if 0 <= h <= _MOST_HEIGHT_M]
        elif re.fullmatch(r"(?i)h?pa|mb|mbar|millibars?", unit) or re.match(r"(?i)hybrid|model_?level|sigma", name):
            return []
        elif name not in scalars and len(dataset.dimensions[name]) > 1:
            if not _MEMBERS.fullmatch(name):
                return []
            _log.warning("%s: holds several members of %s; taking the first", path, variable.name)
        if not levels:
            break
    return levels


def _scale(wind: _Wind, unit: str | None, path: Path) -> float:
    stated = _text(wind.variable, "units")
    if wind.quantity in ("from", "toward"):
        return float(np.degrees(1)) if stated.startswith("rad") else 1.0
    if (to_mps := mps_per(stated) or mps_per(unit or "")) is None:
        name = quoted(wind.variable.name)
        raise BadInput(f"{path}: {name} has no known unit; give it with --unit, or `unit` in a scenario")
    return to_mps


def _read(
    path: Path, variable: Any, scale: float, picked: dict[str, int], axes: list[str | None], order: Any,
    moments: Any, rows: slice, columns: slice,
) -> Array:  # fmt: skip
    """`axes` names the dimensions of time, rows and columns; `order` gives each time's index in the file."""
    stored, wanted = np.unique(order[moments], return_inverse=True)
    index: dict[Any, Any] = {**picked, **dict(zip(axes, (stored, rows, columns), strict=True))}
    kept = [name for name in variable.dimensions if name in axes]
    with _explaining(path):
        block = _floats(variable[tuple(index.get(name, 0) for name in variable.dimensions)])
    block = block.transpose([kept.index(name) for name in axes if name])
    return scale * np.expand_dims(block, [i for i, name in enumerate(axes) if not name])[wanted]


def _open(data: Any, path: Path) -> Any:
    """netCDF4 reads a calm beyond the end of a classic file, and can crash on its header; so SciPy looks first."""
    damaged = BadInput(f"{path}: the NetCDF file is cut short or damaged; download it again")
    in_memory = isinstance(data, bytes)
    if data[:4] in (b"CDF\1", b"CDF\2"):
        try:
            netcdf_file(BytesIO(data) if in_memory else path).close()
        except (ValueError, LookupError, TypeError, OverflowError, MemoryError):
            raise damaged from None
    dataset = netCDF4.Dataset(path.name, memory=data) if in_memory else netCDF4.Dataset(path)
    if data[:4] == b"CDF\5" and len(data) < sum(each.size * each.dtype.itemsize for each in dataset.variables.values()):
        raise damaged
    return dataset


def read_netcdf(data: Any, path: Path, unit: str | None) -> GriddedWind:
    """`data` is a memory map of the file, or its bytes if it was compressed."""
    with _explaining(path):
        dataset = _open(data, path)
        winds = [_Wind(each, quantity) for each in dataset.variables.values() if (quantity := _quantity(each))]
        if not winds:
            raise BadInput(
                f"{path}: no wind among its variables ({listed(list(dataset.variables), ', ', 8)}); "
                "download eastward_wind and northward_wind, or u10 and v10"
            )
        mesh, plane = _mesh(dataset, winds[0].variable, path)
        stated, unstated = list[Layer](), list[Layer]()
        for wind in (wind for wind in winds if set(plane) <= set(wind.variable.dimensions)):
            times_s, along = _times_s(dataset, wind.variable, path)
            rising_s, order = np.unique(times_s, return_index=True)
            axes = [*(along or [None]), *(plane or [None, None])]
            for height_m, picked in _levels(dataset, wind.variable, along + plane, path):
                read = partial(_read, path, wind.variable, _scale(wind, unit, path), picked, axes, order)
                layer = Layer(wind.quantity, float(height_m or FORECAST_HEIGHT_M), rising_s, read)
                (stated if height_m else unstated).append(layer)
    return GriddedWind(path, mesh, stated + unstated, height_stated=bool(stated))
