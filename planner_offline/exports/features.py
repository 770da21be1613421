"""What a map of a mission shows, whichever format it is written in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mission_core.mission.mission import Mission
from mission_core.models.quantities import utc_text
from planner_offline.exports.geometry import LonLat, area_zones, lines, path_m, place, rings


@dataclass(frozen=True)
class Feature:
    kind: str  # leg, lap, buoy, home, keep_in, keep_out, area or return_path
    name: str
    shape: Literal["Point", "LineString", "Polygon"]
    parts: list[list[LonLat]]
    figures: Mapping[str, float | str]
    above_sea_m: float = 0.0  # of a line that is flown


def _area(mission: Mission, name: str) -> Feature:
    job = mission.job
    parts = [ring for zone in area_zones(mission) for ring in rings(job.origin, zone)]
    figures: dict[str, float | str] = {"altitude_m": job.altitude_m, "above_sea_m": job.elevation_m + job.altitude_m}
    if job.launch_s is not None:
        figures |= {"launch_time": utc_text(job.launch_s), "planned_end": utc_text(job.launch_s + mission.duration_s)}
    return Feature("area", name, "Polygon", parts, figures)


def day_features(missions: Sequence[Mission]) -> list[Feature]:
    """Each sortie's area, or else its fence, and where it takes off."""
    homes = dict.fromkeys(place(mission.job.origin, *mission.job.home_m) for mission in missions)
    return [
        *(_area(mission, f"area of sortie {number}") for number, mission in enumerate(missions, start=1)),
        *(Feature("home", "home", "Point", [[home]], {}) for home in homes),
    ]


def features(mission: Mission) -> list[Feature]:
    job, found = mission.job, []
    above_sea_m = job.elevation_m + job.altitude_m
    for number, segment in enumerate(mission.segments, start=1):
        kind, track = "lap" if segment.closed else "leg", segment.track
        figures = {
            "segment": number,
            "laps": segment.laps,
            "altitude_m": job.altitude_m,
            "duration_s": round(segment.laps * track.duration_s, 1),
            "energy_kj": round(segment.laps * track.energy_j(job.airframe) / 1e3, 3),
        }
        name = f"{number}: lap × {segment.laps}" if segment.closed else f"{number}: leg"
        found.append(Feature(kind, name, "LineString", lines(job.origin, path_m(track)), figures, above_sea_m))
    for buoy in job.buoys:
        at = [[place(job.origin, buoy.east_m, buoy.north_m)]]
        name = buoy.name or f"buoy {buoy.id}"
        found.append(Feature("buoy", name, "Point", at, {"id": buoy.id, "data_mbit": buoy.data_mbit}))
    found.append(Feature("home", "home", "Point", [[place(job.origin, *job.home_m)]], {}))
    for kind, label, zones in (("keep_in", "fence", job.fence.keep_in), ("keep_out", "keep-out", job.fence.keep_out)):
        for number, zone in enumerate(zones, start=1):
            figures = {"inclusion": kind == "keep_in"}
            found.append(Feature(kind, f"{label} {number}", "Polygon", rings(job.origin, zone), figures))
    if mission.area:
        found.append(_area(mission, "area of reroutes and searches"))
    for number, path in enumerate(mission.return_paths, start=1):
        parts = lines(job.origin, np.array(path))
        found.append(Feature("return_path", f"return path {number}", "LineString", parts, {}, above_sea_m))
    return found
