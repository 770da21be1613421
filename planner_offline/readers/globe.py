"""Distances between places given as (lat, lon)."""

import math
from typing import Any

import numpy as np

from mission_core.models.quantities import Array

_RADIUS_M = 6_371_000
_CHORD_ERROR_M, _WIDEST_STEP_DEG = 3.0, 10.0

LatLon = tuple[float, float]


def show_place(place: LatLon) -> str:
    return f"{place[0]:.3f},{place[1]:.3f}"


def on_sphere_m(lat: Any, lon: Any) -> Array:
    """From the earth's centre, with the three axes last. Short chords are distances, across the date line too."""
    lat, lon = np.radians(lat), np.radians(lon)
    return _RADIUS_M * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _ellipsoid() -> Any:
    from pyproj import Geod

    return Geod(ellps="WGS84")


def bearing_and_range(start: LatLon, goal: LatLon) -> tuple[float, float]:
    """In degrees and metres."""
    bearing_deg, _, range_m = _ellipsoid().inv(*start[::-1], *goal[::-1])
    return bearing_deg, range_m


def arc(centre: LatLon, start_deg: float, sweep_deg: float, start_m: float, end_m: float) -> list[LatLon]:
    """Points along it, ends included. The sweep is clockwise, and the radius may change on the way."""
    step_deg = min(math.degrees(math.sqrt(8 * _CHORD_ERROR_M / max(start_m, end_m, 1))), _WIDEST_STEP_DEG)
    along = np.linspace(0, 1, math.ceil(abs(sweep_deg) / step_deg) + 1)
    lat, lon = (np.full(len(along), degrees) for degrees in centre)
    lon, lat, _ = _ellipsoid().fwd(lon, lat, start_deg + along * sweep_deg, start_m + along * (end_m - start_m))
    return list(zip(lat.tolist(), lon.tolist(), strict=True))


def distance_m(one: LatLon, other: LatLon) -> float:
    """Along a sphere: good to 0.5% at any range, which the tangent plane is not."""
    lat, lon, other_lat, other_lon = map(math.radians, (*one, *other))
    chord = (
        math.sin((lat - other_lat) / 2) ** 2
        + math.cos(lat) * math.cos(other_lat) * math.sin((lon - other_lon) / 2) ** 2
    )
    return 2 * _RADIUS_M * math.asin(min(1.0, math.sqrt(chord)))
