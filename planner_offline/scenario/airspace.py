"""Which published zones a flight must keep out of: all but those that it is clearly outside."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from mission_core.geo.airspace import Circle, Zone
from mission_core.mission.ground_clearance import CLIMB_GRADIENT
from mission_core.mission.mission import Job
from mission_core.models.quantities import Array, Point
from planner_offline import land
from planner_offline.launch import MOST_DELAY_S
from planner_offline.readers.globe import arc, distance_m
from planner_offline.readers.times import show_time, utc_time
from planner_offline.readers.zones import GeoZone, Level, Published
from planner_offline.scenario.weather import LONGEST_FLIGHT_S, Launch

FAR = "beyond the flight's reach"
INACTIVE = "it is not in force"

# How far the flight must be from a floor or a ceiling. The aircraft holds its height to about the first; the geoid is
# within 110 m of the ellipsoid; and a deep low brings a flight level down by 400 m.
_MARGINS_M = {"ground": 15.0, "sea": 15.0, "ellipsoid": 125.0, "pressure": 400.0}
_UNSTATED_ELEVATION_M = 100.0  # that a coastal home may have
_OVER_LAND_M = 5000.0  # the longest way from the launch to the water
_ABOVE_SEA_FRAMES = (0, 5)
_OVERHANG_M = 200.0  # of a zone that is cut to the flight's box
_EDGE_DEG, _TOLERANCE_M, _MOST_CORNERS = 0.02, 2.0, 250
_NEAR_CENTRE_M = 100e3


@dataclass(frozen=True)
class Envelope:
    """Everywhere, and whenever, that a job may take the aircraft."""

    job: Job
    knows_elevation: bool
    launch: Launch = Launch(None)  # noqa: RUF009 (it is a tuple)

    @cached_property
    def _flight_s(self) -> float:
        airborne_s = self.job.airframe.endurance_s or LONGEST_FLIGHT_S
        return self.launch.span_s + self.launch.ahead_s + airborne_s + MOST_DELAY_S

    @property
    def times_s(self) -> tuple[float, float] | None:
        """From the earliest launch until the battery of the latest would be spent."""
        launch_s = self.job.launch_s
        return None if launch_s is None else (launch_s - MOST_DELAY_S, launch_s + self._flight_s)

    @property
    def _home_mps(self) -> Point:
        return self.job.route.home_mps if self.job.route else (0.0, 0.0)

    @cached_property
    def box_m(self) -> Any:
        velocities = [self._home_mps, *(buoy.drift_mps for buoy in self.job.buoys)]
        moved_m = self._flight_s * float(np.abs(velocities).max())
        return shapely.box(*land.box_around(self.job)).buffer(moved_m, join_style="mitre")

    def _from_origin_deg(self, lat: Any, lon: Any) -> Array:
        """East, and the latitude. An outline is kept whole across the date line."""
        east = np.unwrap(np.asarray(lon) - self.job.origin.lon, period=360)
        return np.column_stack([east - 360 * round((east.min() + east.max()) / 720), lat])

    @cached_property
    def _box_deg(self) -> Any:
        edge_m = shapely.get_coordinates(self.box_m.buffer(_OVERHANG_M, join_style="mitre").segmentize(5000))
        return shapely.Polygon(self._from_origin_deg(*self.job.origin.all_to_geodetic(*edge_m.T)))

    def part_m(self, zone: GeoZone) -> Any:
        """As much of a zone as lies within reach, in the local frame."""
        points = arc(zone.points[0], 0, 360, zone.radius_m, zone.radius_m) if zone.radius_m else zone.points
        outline = shapely.Polygon(self._from_origin_deg(*np.array(points).T))
        if not outline.envelope.intersects(self._box_deg):
            return shapely.Polygon()
        part = shapely.make_valid(outline, method="structure").intersection(self._box_deg).segmentize(_EDGE_DEG)
        origin = self.job.origin

        def local_m(corners: Array) -> Array:
            return np.array([origin.to_local(lat, east + origin.lon) for east, lat in corners]).reshape(-1, 2)

        return shapely.transform(part, local_m).simplify(_TOLERANCE_M)

    def shapes(self, zone: GeoZone) -> list[Zone]:
        origin = self.job.origin
        if zone.radius_m and distance_m(zone.points[0], (origin.lat, origin.lon)) < _NEAR_CENTRE_M:
            return [Circle(*origin.to_local(*zone.points[0]), zone.radius_m)]
        part, tolerance_m = self.part_m(zone), _TOLERANCE_M
        while max(shapely.get_num_coordinates(shapely.get_parts(part))) > _MOST_CORNERS:
            tolerance_m *= 2
            part = part.buffer(tolerance_m, quad_segs=2).simplify(tolerance_m)
        pieces = (piece if piece.area else piece.buffer(1, quad_segs=1) for piece in shapely.get_parts(part))
        return [land.zone_of(piece.exterior) for piece in pieces]

    def _datum_m(self, level: Level) -> float:
        """Its height above the sea. No ground is lower than the water."""
        return level.height_m + self.job.water_m * (level.above == "ground")

    def _is_below(self, floor: Level) -> bool:
        job = self.job
        own = (item for item in job.takeoff_items + job.landing_items if item.command < 96)
        own_m = (item.altitude_m - job.elevation_m * (item.frame in _ABOVE_SEA_FRAMES) for item in own)
        doubt_m = 0.0 if self.knows_elevation or floor.above == "ground" else _UNSTATED_ELEVATION_M
        return job.elevation_m + max([job.altitude_m, *own_m]) + doubt_m + _MARGINS_M[floor.above] < self._datum_m(
            floor
        )

    def _is_above(self, ceiling: Level, part_m: Any) -> bool:
        """Only away from the climb and the descent. A ceiling above the ground is known only over water."""
        job, climb_m = self.job, self.job.altitude_m / CLIMB_GRADIENT
        if ceiling.height_m <= 0 or (ceiling.above == "ground" and not job.ground.keeps_over_water):
            return False
        low_m = max(climb_m, _OVER_LAND_M * (ceiling.above == "ground"))
        if any(self._home_mps) or part_m.dwithin(land.launch_lines(job), low_m):
            return False
        return job.elevation_m + land.lowest_altitude_m(job) - _MARGINS_M[ceiling.above] > self._datum_m(ceiling)

    def _why_not_in_force(self, published: Published) -> str:
        now_s = datetime.now(UTC).timestamp()
        first_s, last_s = self.times_s or (now_s, math.inf)
        if not published.periods or any(period.overlaps(first_s, last_s) for period in published.periods):
            return ""
        if all(period.end_s < min(first_s, now_s) for period in published.periods):
            return "it has lapsed"
        return f"{INACTIVE} from {show_time(utc_time(first_s))} to {show_time(utc_time(last_s))}"

    def why_outside(self, zone: GeoZone) -> str:
        """Empty unless the flight is clearly outside it."""
        if (published := zone.published) is None:
            return ""
        if (part_m := self.part_m(zone)).is_empty:
            return FAR
        if not published.restricts:
            return "it restricts nothing"
        if published.floor and published.ceiling and published.floor.height_m > published.ceiling.height_m:
            return self._why_not_in_force(published)  # one of the two is mistyped
        if published.floor and self._is_below(published.floor):
            assumed = ", if home is near sea level" * (not self.knows_elevation and published.floor.above != "ground")
            return f"the flight is below its floor, {published.floor.text}{assumed}"
        if published.ceiling and self._is_above(published.ceiling, part_m):
            return f"the flight is above its ceiling, {published.ceiling.text}"
        return self._why_not_in_force(published)
