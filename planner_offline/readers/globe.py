"""Distances between places given as (lat, lon)."""

import math

LatLon = tuple[float, float]


def show_place(place: LatLon) -> str:
    return f"{place[0]:.3f},{place[1]:.3f}"


def distance_m(one: LatLon, other: LatLon) -> float:
    """Along a sphere: good to 0.5% at any range, which the tangent plane is not."""
    lat, lon, other_lat, other_lon = map(math.radians, (*one, *other))
    chord = (
        math.sin((lat - other_lat) / 2) ** 2
        + math.cos(lat) * math.cos(other_lat) * math.sin((lon - other_lon) / 2) ** 2
    )
    return 2 * 6_371_000 * math.asin(min(1.0, math.sqrt(chord)))
