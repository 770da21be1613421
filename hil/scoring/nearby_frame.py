"""The local frame, cheap enough for every telemetry sample."""

from mission_core.geo.frame import Origin
from mission_core.models.quantities import Point

_REACH_M = 150.0  # within it the linear form is good to a few millimetres
_STEP_DEG = 1e-4


class NearbyFrame:
    """Converts like `Origin`, by a linear form that is renewed as the aircraft moves."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._anchor(origin.lat, origin.lon)

    def _anchor(self, lat: float, lon: float) -> None:
        self._lat = lat
        self._lon = lon
        self._at = complex(*self._origin.to_local(lat, lon))
        toward_equator = -_STEP_DEG if lat > 0 else _STEP_DEG
        self._per_lat = (complex(*self._origin.to_local(lat + toward_equator, lon)) - self._at) / toward_equator
        self._per_lon = (complex(*self._origin.to_local(lat, lon + _STEP_DEG)) - self._at) / _STEP_DEG

    def to_local(self, lat: float, lon: float) -> Point:
        offset = (lat - self._lat) * self._per_lat + ((lon - self._lon + 180) % 360 - 180) * self._per_lon
        if abs(offset) > _REACH_M:
            self._anchor(lat, lon)
            offset = 0j
        return (self._at + offset).real, (self._at + offset).imag

    def to_geodetic(self, east_m: float, north_m: float) -> tuple[float, float]:
        offset = complex(east_m, north_m) - self._at
        if abs(offset) > _REACH_M:
            self._anchor(*self._origin.to_geodetic(east_m, north_m))
            return self._lat, self._lon
        lat = self._lat + (offset / self._per_lon).imag / (self._per_lat / self._per_lon).imag
        lon = self._lon + (offset / self._per_lat).imag / (self._per_lon / self._per_lat).imag
        return lat, (lon + 180) % 360 - 180
