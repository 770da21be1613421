"""SRTM tiles and GeoTIFF, cut to a box of the local frame. GDAL reads and reprojects them."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
import rasterio.warp
from rasterio.enums import Resampling
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window
from scipy.ndimage import map_coordinates

from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from mission_core.models.quantities import Array, Point
from planner_offline.coast import Box, has_land
from planner_offline.readers.text import ZIP_ERRORS

MAX_FILES = 30_000  # SRTM has 14,280 tiles
MAX_SAMPLES = 100_000_000  # of one file, within the box

_FINEST_M, _MOST_CELLS = 30.0, 1500
_TILE = re.compile(r"([NS])(\d\d)([EW])(\d\d\d)", re.IGNORECASE)
_TIFF = (".tif", ".tiff")
_VOID_MARKS = (-9999, -32767, -32768)  # which files often fail to declare
_DEEPEST_M, _HIGHEST_M = -12000.0, 9000.0
_VOID = 1e6  # higher than any ground, so that it wins its cell
_FEET = ("ft", "feet", "foot", "us survey foot")
_WHAT_IS_READ = "SRTM tiles (.hgt, zipped or not) or GeoTIFF (.tif)"


@dataclass(frozen=True, eq=False)
class Heights:
    corner_m: Point  # the south-west one
    cell_m: float
    highest_m: Array  # in each cell, by rows from the south: infinite with a void in it, NaN where no file covers it
    home_m: float  # NaN if unknown

    def centres_m(self) -> tuple[Array, Array]:
        rows, columns = self.highest_m.shape
        east, north = (self.corner_m[k] + self.cell_m * (np.arange(n) + 0.5) for k, n in enumerate((columns, rows)))
        return east[None, :], north[:, None]

    def around(self, point_m: Point) -> Array:
        """A point's cell and its neighbours."""
        column, row = ((np.asarray(point_m) - self.corner_m) // self.cell_m).astype(int)
        return self.highest_m[row - 1 : row + 2, column - 1 : column + 2]


class _Source(NamedTuple):
    path: Path
    address: str  # for GDAL
    driver: str  # named, so that no file can pass for a kind that leads GDAL to other files or hosts


def tile_name(lat: float, lon: float) -> str:
    south, west = math.floor(lat), math.floor(lon)
    return f"{'NS'[south < 0]}{abs(south):02}{'EW'[west < 0]}{abs(west):03}"


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise BadInput(f"{path}: No such file or directory")
    if not path.is_dir():
        if path.suffix.lower() not in (".hgt", ".zip", *_TIFF):
            raise BadInput(f"{path}: is not terrain; give {_WHAT_IS_READ}, or a folder of them")
        return [path]
    found = []
    for count, each in enumerate(path.rglob("*")):
        if count >= MAX_FILES:
            raise BadInput(f"{path}: holds over {MAX_FILES:,} files; name a folder with only the terrain in it")
        if each.suffix.lower() in (".hgt", ".zip", *_TIFF) and not each.name.startswith(".") and each.is_file():
            found.append(each)
    return sorted(found)


def _sources(path: Path, tiles: set[str]) -> Iterator[_Source]:
    """Those that may cover the box. A tile is known by its name, so a whole continent's are passed over unopened."""

    def is_elsewhere(name: str) -> bool:
        tile = _TILE.search(name)
        return tile is not None and tile[0].upper() not in tiles and not name.lower().endswith(_TIFF)

    files, holds_terrain = _files(path), False
    for file in files:
        if is_elsewhere(file.name):
            holds_terrain = True
            continue
        members = {file.name: str(file.resolve())}
        if file.suffix.lower() == ".zip":
            try:
                with zipfile.ZipFile(file) as archive:
                    members = {Path(name).name: f"/vsizip/{{{file.resolve()}}}/{name}" for name in archive.namelist()}
            except ZIP_ERRORS as error:
                raise BadInput(f"{file}: a damaged archive: {error}; download it again") from None
        for name, address in members.items():
            is_tile = name.lower().endswith(".hgt")
            if name.startswith(".") or not (is_tile or name.lower().endswith(_TIFF)):
                continue
            holds_terrain = True
            if is_tile and not _TILE.match(name):
                raise BadInput(f"{file}: an SRTM tile is placed by its name, which must begin like N43E007")
            if not is_elsewhere(name):
                yield _Source(file, address, "SRTMHGT" if is_tile else "GTiff")
    if not holds_terrain:
        raise BadInput(f"{path}: holds no {_WHAT_IS_READ}")


def _pixels(dataset: Any, lat: Array, lon: Array) -> tuple[Array, Array]:
    """Columns and rows, counted from the raster's corner."""
    x, y = (
        np.where(np.isfinite(each), each, np.nan)
        for each in rasterio.warp.transform("EPSG:4326", dataset.crs, lon, lat)
    )
    if dataset.crs.is_geographic:
        west = (dataset.bounds.left + dataset.bounds.right) / 2 - 180
        x = (x - west) % 360 + west
    columns, rows, _ = np.reshape(~dataset.transform, (3, 3)) @ [x, y, np.ones_like(x)]
    return columns, rows


def _window(dataset: Any, lat: Array, lon: Array) -> Window | None:
    spans = []
    for pixels, size in zip(_pixels(dataset, lat, lon), (dataset.width, dataset.height), strict=True):
        if not len(pixels := pixels[np.isfinite(pixels)]):
            return None
        spans.append((max(math.floor(pixels.min()) - 2, 0), min(math.ceil(pixels.max()) + 2, size)))
    return Window.from_slices(*spans[::-1]) if all(first < last for first, last in spans) else None


def _samples_m(dataset: Any, window: Window, path: Path) -> Any:
    if window.width * window.height > MAX_SAMPLES:
        raise BadInput(
            f"{path}: has {window.width * window.height / 1e6:,.0f} million samples around the job, and the limit is "
            f"{MAX_SAMPLES / 1e6:.0f} million; resample it to about 10 m, keeping the highest (gdalwarp -r max)"
        )
    metres = 0.3048 if (dataset.units[0] or "").lower() in _FEET else 1.0
    samples = dataset.read(1, window=window, out_dtype="float32")
    is_void = np.isin(samples, _VOID_MARKS) | (dataset.read_masks(1, window=window) == 0)
    samples *= dataset.scales[0] * metres
    samples += dataset.offsets[0] * metres
    samples[is_void | ~((samples > _DEEPEST_M) & (samples < _HIGHEST_M))] = _VOID
    return samples


def _height_at_m(samples: Any, column: float, row: float) -> float:
    if not (0 <= column <= samples.shape[1] and 0 <= row <= samples.shape[0]):
        return math.nan
    first_row, first_column = max(int(row) - 1, 0), max(int(column) - 1, 0)
    near = samples[first_row : first_row + 3, first_column : first_column + 3]
    at = [[row - first_row - 0.5], [column - first_column - 0.5]]
    height_m = float(map_coordinates(near, at, order=int(near.max() < _VOID), mode="nearest")[0])
    return height_m if height_m < _VOID else math.nan


class _Mosaic:
    def __init__(self, origin: Origin, box_m: Box, home_m: Point) -> None:
        west, south, east, north = box_m
        self.cell_m = float(math.ceil(max(_FINEST_M, (east - west) / _MOST_CELLS, (north - south) / _MOST_CELLS)))
        rows, columns = (math.ceil(side_m / self.cell_m) for side_m in (north - south, east - west))
        self.highest_m = np.full((rows, columns), np.nan, np.float32)  # from the north, as GDAL has them
        self.home_m = math.nan
        self._origin = origin
        self._home = [np.array([degrees]) for degrees in origin.to_geodetic(*home_m)]
        self._transform = rasterio.Affine(self.cell_m, 0, west, 0, -self.cell_m, south + rows * self.cell_m)
        self._crs = f"+proj=ortho +lat_0={origin.lat} +lon_0={origin.lon} +datum=WGS84"  # the tangent plane
        lattice = np.meshgrid(np.linspace(west, east + self.cell_m, 65), np.linspace(south, north + self.cell_m, 65))
        self._lattice = origin.all_to_geodetic(lattice[0].ravel(), lattice[1].ravel())

    @property
    def tiles(self) -> set[str]:
        return set(map(tile_name, *self._lattice))

    def add(self, source: _Source) -> None:
        if source.driver == "SRTMHGT" and not source.path.stat().st_size:
            self._add_open_sea(source.path)
            return
        with rasterio.open(source.address, driver=source.driver) as dataset:
            if dataset.crs is None or dataset.transform.is_identity:
                raise BadInput(f"{source.path}: does not say where it lies; export it as a GeoTIFF with its CRS")
            if dataset.count > 2 or dataset.colorinterp[0].name == "palette":
                raise BadInput(f"{source.path}: is a picture; give an elevation model, with one band of heights")
            if window := _window(dataset, *self._lattice):
                samples = _samples_m(dataset, window, source.path)
                self._lay(samples, dataset.window_transform(window), dataset.crs)
                (column,), (row,) = _pixels(dataset, *self._home)
                self.home_m = np.fmin(self.home_m, _height_at_m(samples, column - window.col_off, row - window.row_off))

    def _add_open_sea(self, path: Path) -> None:
        """SRTM has no tile where there is no land, so an empty file may stand for one."""
        north_south, lat, east_west, lon = _TILE.findall(path.name.upper())[0]
        south, west = int(lat) * (-1 if north_south == "S" else 1), int(lon) * (-1 if east_west == "W" else 1)
        if has_land((west, south, west + 1, south + 1)):
            raise BadInput(f"{path}: is empty, and the coastline shows land in that tile; download it again")
        self._lay(np.zeros((100, 100), np.float32), rasterio.Affine(0.01, 0, west, 0, -0.01, south + 1), "EPSG:4326")
        if tile_name(*np.ravel(self._home)) == tile_name(south, west):
            self.home_m = 0.0

    def _lay(self, samples: Any, transform: Any, crs: Any) -> None:
        """Where files overlap, the higher ground stands, and one fills another's void."""
        cells = np.full_like(self.highest_m, np.nan)
        rasterio.warp.reproject(
            samples, cells, src_transform=transform, src_crs=crs, dst_transform=self._transform, dst_crs=self._crs,
            dst_nodata=np.nan, resampling=Resampling.max,
        )  # fmt: skip
        cells[cells >= _VOID] = -np.inf
        self.highest_m = np.fmax(self.highest_m, cells)


def read_terrain(path: Path, origin: Origin, box_m: Box, home_m: Point) -> Heights:
    """From a file or a folder. Only what lies in the box is read."""
    mosaic = _Mosaic(origin, box_m, home_m)
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        for source in _sources(path, mosaic.tiles):
            try:
                mosaic.add(source)
            except (RasterioError, CRSError, OSError):
                kind = "an SRTM tile" if source.driver == "SRTMHGT" else "a GeoTIFF"
                raise BadInput(f"{source.path}: is damaged, cut short or not {kind}; download it again") from None
    highest_m = mosaic.highest_m[::-1].astype(float)
    return Heights(box_m[:2], mosaic.cell_m, np.where(highest_m == -np.inf, np.inf, highest_m), float(mosaic.home_m))
