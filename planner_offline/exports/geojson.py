"""GeoJSON (RFC 7946). Positions have no height, as GeoJSON's is above the ellipsoid and ours is above home."""

import json
from typing import Any

from mission_core.mission.mission import Mission
from planner_offline.exports.features import Feature, features


def _geometry(feature: Feature) -> dict[str, Any]:
    if feature.shape == "Point":
        return {"type": "Point", "coordinates": feature.parts[0][0]}
    parts = [[part] for part in feature.parts] if feature.shape == "Polygon" else feature.parts
    if len(parts) == 1:
        return {"type": feature.shape, "coordinates": parts[0]}
    return {"type": f"Multi{feature.shape}", "coordinates": parts}


def geojson_file(mission: Mission) -> bytes:
    return as_geojson(mission.job.name, features(mission))


def as_geojson(name: str, shown: list[Feature]) -> bytes:
    listed = [
        {
            "type": "Feature",
            "properties": {"kind": feature.kind, "name": feature.name, **feature.figures},
            "geometry": _geometry(feature),
        }
        for feature in shown
    ]
    collection = {"type": "FeatureCollection", "name": name, "features": listed}
    return json.dumps(collection, ensure_ascii=False, allow_nan=False).encode() + b"\n"
