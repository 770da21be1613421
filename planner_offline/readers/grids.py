"""Places in a national grid or another datum, which an EPSG code names. Functions raise ValueError with the cause."""

import functools
import re
from typing import Any

from planner_offline.readers.globe import LatLon
from planner_offline.readers.text import quoted

NAME_THE_GRID = (
    "look projected, as in UTM or a national grid; name it by its EPSG code, as in --crs EPSG:27700 or `crs` in a "
    "scenario, or export them as WGS84 latitude and longitude"
)
_BEYOND_AREA_DEG = 3.0  # grids are used a little way out to sea, and UTM zones past their edges


def stated_crs(text: str) -> str:
    """The code in a heading, a cell or a GeoJSON `crs`."""
    found = re.search(r"(?i)epsg(?:[:/][\d.]*[:/]|\W{0,3}|_)(\d{4,6})\b", text[:300])
    return f"EPSG:{found[1]}" if found else ""


@functools.lru_cache(maxsize=64)
def _transformer(name: str) -> Any:
    import pyproj

    try:
        crs = pyproj.CRS(int(name) if name.isdecimal() else name)
        if crs.is_projected or crs.is_geographic:
            return crs, pyproj.Transformer.from_crs(crs, 4326, always_xy=True, allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        pass
    raise ValueError(f"{quoted(name)} is not a grid with a known way to WGS84; give an EPSG code, such as EPSG:27700")


def is_projected(crs: str) -> bool:
    return bool(_transformer(crs)[0].is_projected)


def to_wgs84(crs: str, east: float, north: float) -> LatLon:
    source, transformer = _transformer(crs)
    if source.is_projected and max(abs(east), abs(north)) <= 360:
        raise ValueError(f"{east:g}, {north:g} look like degrees, and {source.name} is a grid; leave out its code")
    lon, lat = transformer.transform(east, north)
    west, south, east_edge, north_edge = source.area_of_use.bounds if source.area_of_use else (-180, -90, 180, 90)
    width = east_edge - west + 360 * (east_edge < west)
    is_within = south - _BEYOND_AREA_DEG <= lat <= north_edge + _BEYOND_AREA_DEG
    if not (is_within and (lon - west + _BEYOND_AREA_DEG) % 360 <= width + 2 * _BEYOND_AREA_DEG):
        raise ValueError(
            f"easting {east:.10g} and northing {north:.10g} lie outside {source.name}; check its code, and their order"
        )
    return lat, lon
