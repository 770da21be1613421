"""The flight brief: a day's sorties, on paper, for the crew and for an aviation authority."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from buoyhawk.report.coverage import ANTENNA_M, Silence, ring_m, silences
from buoyhawk.report.failsafes import Parameters, failsafes, returns_without_telemetry
from buoyhawk.report.planned import Planned
from buoyhawk.report.quantities import clock, day_span, distance, job_title
from buoyhawk.report.rendering import render, write_page
from buoyhawk.report.sea_map import SeaMap, sea_map
from mission_core.mission.mission import Buoy, Mission
from mission_core.models.quantities import Array
from planner_offline.exports.geometry import area_zones, outline_m
from planner_offline.summary import homeward_mps, summary

ASSUMED_RANGE_M = 2000.0

_MOST_CORNERS = 36
_MOST_SILENCES = 8


class Visit(NamedTuple):
    buoy: Buoy
    start_s: float
    end_s: float
    place: tuple[float, float]
    distance_m: float


class Bounds(NamedTuple):
    """What reroutes and searches keep to."""

    kind: str  # area or fence
    area_km2: float
    farthest_m: float
    centre: tuple[float, float]  # of the least circle round it
    radius_m: float
    corners: list[tuple[float, float]]  # none if there are too many to print
    is_uncut: bool  # they are the whole area's, as the fence would add too many


@dataclass(frozen=True)
class Sortie:
    mission: Mission
    figures: dict[str, Any]  # as `show` gives them
    zone: tzinfo
    visits: list[Visit]
    silences: list[Silence]
    farthest_m: float
    bearing_deg: float
    bounds: Bounds | None
    map: SeaMap

    @property
    def silent_s(self) -> float:
        return sum(each.end_s - each.start_s for each in self.silences)

    @property
    def homeward_mps(self) -> float | None:
        return homeward_mps(self.mission)

    @property
    def endurance_s(self) -> float | None:
        """Until the reserve, at the least power: the longest that it can be out."""
        airframe, usable_wh = self.mission.job.airframe, self.figures["battery_usable_wh"]
        return usable_wh and 3600 * usable_wh / airframe.power_w(airframe.endurance_mps)

    def time(self, after_s: float) -> datetime | None:
        launch_s = self.mission.job.launch_s
        return None if launch_s is None else datetime.fromtimestamp(launch_s + after_s, self.zone)

    def at(self, after_s: float) -> str:
        """To the nearest minute of the day; or with no launch time, from take-off."""
        time, launch = self.time(after_s + 30), self.time(30)
        if time is None or launch is None:
            return f"+{clock(after_s)}"
        return f"{time:%H:%M}" + f" on {day_span([time])}" * (time.date() != launch.date())


def _visits(mission: Mission) -> list[Visit]:
    job = mission.job
    spans_s = mission.visit_spans_s()
    visits = [
        Visit(buoy, *spans_s[buoy.id], job.origin.to_geodetic(*place_m), math.dist(place_m, job.home_m))
        for buoy, place_m in zip(job.buoys, job.buoys_m.tolist(), strict=True)
        if buoy.id in spans_s
    ]
    return sorted(visits, key=lambda visit: visit.start_s)


def _bounds(mission: Mission, outlines_m: list[Array]) -> Bounds:
    origin, corners_m = mission.job.origin, np.vstack(outlines_m)
    shape = shapely.MultiPolygon(list(map(shapely.Polygon, outlines_m)))
    centre_m = shapely.minimum_bounding_circle(shape).centroid.coords[0]
    listed_m = corners_m[:-1].tolist() if len(outlines_m) == 1 and len(corners_m) <= _MOST_CORNERS else []
    uncut_m = mission.area.corners_m if mission.area and not listed_m else ()
    return Bounds(
        "area" if mission.area else "fence",
        shape.area / 1e6,
        float(np.hypot(*(corners_m - mission.job.home_m).T).max()),
        origin.to_geodetic(*centre_m),
        float(shapely.minimum_bounding_radius(shape)),
        [origin.to_geodetic(*corner_m) for corner_m in listed_m or uncut_m],
        bool(uncut_m),
    )


def _farthest_m(mission: Mission) -> complex:
    """From where home then is. A lap is farthest from a ship the first time or the last."""
    job, start_s, offsets_m = mission.job, 0.0, []
    for segment in mission.segments:
        track = segment.track
        for lap in (0, segment.laps - 1):
            home_m = job.home_m + np.outer(start_s + lap * track.duration_s + track.t_s, job.home_mps)
            offsets_m.append((track.position_m - home_m) @ (1, 1j))
        start_s += segment.laps * track.duration_s
    return complex(max(np.concatenate(offsets_m), key=abs))


def _sortie(mission: Mission, range_m: float, zone: tzinfo) -> Sortie:
    farthest_m, outlines_m = _farthest_m(mission), [outline_m(zone) for zone in area_zones(mission)]
    return Sortie(
        mission,
        summary(mission),
        zone,
        _visits(mission),
        silences(Planned(mission), range_m),
        abs(farthest_m),
        math.degrees(math.atan2(farthest_m.real, farthest_m.imag)) % 360,
        _bounds(mission, outlines_m) if outlines_m else None,
        replace(sea_map(mission, showing_m=outlines_m), ways_home="", planned_reach="", watch_circles=""),
    )


@dataclass(frozen=True)
class Brief:
    sorties: list[Sortie]
    range_m: float | None  # of the telemetry, if it was given
    parameters: Parameters

    @classmethod
    def of(cls, missions: Sequence[Mission], range_m: float | None, parameters: Parameters, zone: tzinfo) -> "Brief":
        in_turn = sorted(missions, key=lambda mission: mission.job.launch_s or math.inf)
        return cls([_sortie(mission, range_m or ASSUMED_RANGE_M, zone) for mission in in_turn], range_m, parameters)

    @property
    def missions(self) -> list[Mission]:
        return [sortie.mission for sortie in self.sorties]

    @property
    def name(self) -> str:
        return job_title(self.missions[0].job.name)

    def _of_each_sortie(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for number, sortie in enumerate(self.sorties, start=1):
            texts = [f"{text[0].upper()}{text[1:]}." for text in sortie.figures["warnings"]]
            if sortie.mission.job.launch_s is None:
                texts.append("It has no date: set launch_time under [flight], and plan again.")
            if sortie.bounds is None:
                texts.append(
                    "Nothing bounds its reroutes and searches: set area_margin_m under [flight], and plan again."
                )
            if sortie.silences and returns_without_telemetry(self.parameters):
                texts.append("The autopilot is set to return when telemetry is lost, which ends the sortie early.")
            for text in texts:
                found.setdefault(text, []).append(number)
        for number, (before, after) in enumerate(pairwise(self.missions), start=2):
            first_s, second_s = before.job.launch_s, after.job.launch_s
            if first_s is not None and second_s is not None and second_s < first_s + before.duration_s:
                found.setdefault("It takes off before the one before it is back.", []).append(number)
        return found

    @property
    def warnings(self) -> list[str]:
        found = [
            f"Sortie{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}: " * (len(self.sorties) > 1) + text
            for text, numbers in self._of_each_sortie().items()
        ]
        found += [f"{row.failure}. {row.action}" for row in failsafes(self.missions, self.parameters) if row.is_unsafe]
        if self.range_m is None:
            found.append(f"The telemetry's range is assumed to be {distance(ASSUMED_RANGE_M)}: give --telemetry-range.")
        return found

    def fields(self) -> list[dict[str, Any]]:
        """For `--json`."""
        return [
            {name: sortie.figures[name] for name in ("name", "launch_time", "duration_s", "wind", "height_m")}
            | {
                "farthest_km": round(sortie.farthest_m / 1e3, 3),
                "area_farthest_km": sortie.bounds and round(sortie.bounds.farthest_m / 1e3, 3),
                "telemetry_lost": [
                    {"start_s": round(each.start_s), "end_s": round(each.end_s), "cause": each.cause}
                    for each in sortie.silences
                ],
            }
            for sortie in self.sorties
        ]

    def write(self, output: Path) -> None:
        times = [time for sortie in self.sorties if (time := sortie.time(0))]
        range_m = self.range_m or ASSUMED_RANGE_M
        page = render(
            "brief.html",
            styles=["page.css", "brief.css"],
            brief=self,
            name=self.name,
            days=day_span(times),
            zone=" and ".join(
                dict.fromkeys(f"{time:%Z}" + f" (UTC{time:%z})" * bool(time.utcoffset()) for time in times)
            ),
            failsafes=failsafes(self.missions, self.parameters),
            range_m=range_m,
            antenna_m=ANTENNA_M,
            most_silences=_MOST_SILENCES,
            ring_m=partial(ring_m, range_m),
        )
        write_page(output, page)
