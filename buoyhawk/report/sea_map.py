"""The map: the land, paths, buoys and their ranges, zones and wind, in a frame of its own with north up.

Any page can show it, from a mission alone::

    render("page.html", styles=["page.css"], scripts=["page.js"], map=sea_map(mission))  # rendering.py

    {% from "map.html" import legend, sea, zoom_buttons %}
    {{ zoom_buttons("map") }} {{ sea(map) }} {{ legend(map) }}

- `map.css` has the colours and the map's styles. `.sea` is as wide as its parent, and a page may set its height.
- To draw more, use `{% call(layer) sea(map) %}`: its body is called with "paths" inside the SVG, which is in metres,
  and with "marks" among the HTML marks. The body of `{% call legend(map) %}` adds keys.
- `map.js` zooms and drags, and goes before the page's own script. It gives that `sea` and `frame` (elements),
  `placeOnMap(element, east_m, north_m)`, `pathOnMap(points)`, `placeLabels()` and `showMap({zoom, x, y})`.
- Each buoy is `.mark.buoy[data-buoy=ID]`, of class `good` or `bad`. `.mark.aircraft` is hidden until a script shows it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from buoyhawk.report.account import FlightAccount
from buoyhawk.report.axes import round_step
from buoyhawk.report.findings import BuoyRow
from buoyhawk.report.ground import terrain_bands, ways_home_m
from mission_core.formats.observation import Sensor
from mission_core.geo.airspace import Circle
from mission_core.mission.mission import Buoy, Job, Mission
from mission_core.models.quantities import Array
from mission_core.models.wind import wind_speed_and_bearing
from planner_offline import coast
from planner_offline.exports.geometry import area_zones, outline_m, path_m

_LEAST_SIDE_M = 200.0
_MOST_FLOWN_POINTS = 40_000
_ARROWS = 9
_MOST_ROUTES = 150
_MOST_COAST_POINTS = 20_000
_COAST_SIDES = 3  # of the frame, so that the coast fills a box of any shape and can be dragged


@dataclass(frozen=True)
class Viewport:
    west_m: float
    north_m: float
    width_m: float
    height_m: float

    def place(self, east_m: float, north_m: float) -> str:
        """CSS that puts an element at this point."""
        left, top = (east_m - self.west_m) / self.width_m, (self.north_m - north_m) / self.height_m
        return f"left:{left:.4%};top:{top:.4%}"

    def path(self, lines_m: list[Array], close: bool = False) -> str:
        def one(line_m: Array) -> str:
            points = (f"{east - self.west_m:.1f} {self.north_m - north:.1f}" for east, north in line_m)
            return "M" + " ".join(points) + "Z" * close

        return "".join(one(line_m) for line_m in lines_m if len(line_m) > 1)


class Breeze(NamedTuple):
    label: str
    look: str
    speed_mps: float
    from_deg: float


class Detour(NamedTuple):
    number: int
    start: str
    path: str
    reason: str


class Mark(NamedTuple):
    buoy: Buoy
    place: str
    expected: str | None  # where it was expected, if it was heard elsewhere
    is_good: bool
    status: str


@dataclass(frozen=True)
class SeaMap:
    frame: Viewport
    grid_m: float
    planned: str
    flown: str
    unlogged: str  # flown, as only the ground station saw it
    dead_reckoned: str
    keep_in: list[str]
    keep_out: list[str]
    arrows: list[tuple[str, float]]  # a place, and a course in degrees
    winds: list[Breeze]
    end: str | None
    land: str | None  # None if the shorelines are not installed
    coast_credit: str
    terrain: list[tuple[str, str, str]]  # each band's look, label and path
    ways_home: str
    return_paths: str
    planned_reach: str
    watch_circles: str
    measured_reach: str
    heard: str  # the flown track where a buoy answered
    moves: str  # from where a buoy was expected to where it was heard
    detours: list[Detour]
    home: str
    marks: list[Mark]
    is_flown: bool
    area: str


def _frame(points_m: Array, zones_m: list[Array]) -> Viewport:
    """Fits the points, and as many zones as do not shrink them much."""
    low, high = points_m.min(0), points_m.max(0)
    most_m = 1.8 * max((high - low).max(), _LEAST_SIDE_M)
    for zone_m in zones_m:
        lower, higher = np.minimum(low, zone_m.min(0)), np.maximum(high, zone_m.max(0))
        if (higher - lower).max() <= most_m:
            low, high = lower, higher
    side_m = np.maximum(high - low, _LEAST_SIDE_M)
    side_m += 0.18 * side_m.max()
    centre = (low + high) / 2
    return Viewport(centre[0] - side_m[0] / 2, centre[1] + side_m[1] / 2, side_m[0], side_m[1])


def _stretches(flight: FlightAccount, wanted: Any) -> list[Array]:
    """The unbroken runs of the wanted steps between moments."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], wanted & ~flight.breaks[1:], [False]])))
    runs = [shapely.LineString(flight.position_m[first : last + 1]) for first, last in edges.reshape(-1, 2)]
    tolerance_m = 0.1
    while True:
        thinned = shapely.simplify(runs, tolerance_m, preserve_topology=False)
        if shapely.get_num_coordinates(thinned).sum() <= _MOST_FLOWN_POINTS + 2 * len(runs):
            return [shapely.get_coordinates(run) for run in thinned]
        tolerance_m *= 2


def _arrows(frame: Viewport, paths_m: list[Array]) -> list[tuple[str, float]]:
    line = shapely.LineString(np.vstack(paths_m))
    arrows = []
    for along_m in (np.arange(_ARROWS) + 0.5) / _ARROWS * line.length:
        here, ahead = shapely.get_coordinates(shapely.line_interpolate_point(line, [along_m, along_m + 1]))
        arrows.append((frame.place(*here), math.degrees(math.atan2(*(ahead - here)))))
    return arrows


def _land(job: Job, frame: Viewport) -> str | None:
    side_m = max(frame.width_m, frame.height_m)
    east_m, north_m = frame.west_m + frame.width_m / 2, frame.north_m - frame.height_m / 2
    half_m = min(_COAST_SIDES * side_m / 2, 500e3)
    land = coast.land_m(job.origin, (east_m - half_m, north_m - half_m, east_m + half_m, north_m + half_m))
    if land is None:
        return None
    tolerance_m = side_m / 3000
    while shapely.get_num_coordinates(land) > _MOST_COAST_POINTS:
        land, tolerance_m = shapely.simplify(land, tolerance_m, preserve_topology=False), 2 * tolerance_m
    return frame.path(
        [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(land))], close=True
    )


def _reaches(job: Job, flight: FlightAccount | None) -> tuple[list[Circle], list[Circle]]:
    """The level distance that the plan counts on, and that at which each buoy was found to fall silent."""
    reach_m = job.link.ring.reach_m
    planned = [
        Circle(buoy.east_m, buoy.north_m, reach_m) for buoy in job.buoys if reach_m < math.inf and buoy.data_mbit
    ]
    heard = [learnt.heard for learnt in flight.learnt.values()] if flight else []
    measured = [
        Circle(*each.position_m, math.sqrt(each.range_m**2 - job.height_m**2))
        for each in heard
        if each.range_m and each.range_m > job.height_m
    ]
    return planned, measured


def _heard(flight: FlightAccount) -> list[Array]:
    answered = {tuple(at) for learnt in flight.learnt.values() for at in learnt.heard.answered_from_m.tolist()}
    return _stretches(flight, np.array([tuple(at) in answered for at in flight.position_m[1:].tolist()], bool))


def _detours(frame: Viewport, flight: FlightAccount) -> list[Detour]:
    drawn = [(number, each) for number, each in enumerate(flight.reroutes, start=1) if len(each.path_m) > 1]
    detours = []
    for number, reroute in drawn[:_MOST_ROUTES]:
        line_m = shapely.get_coordinates(shapely.LineString(reroute.path_m).simplify(1.0))
        detours.append(Detour(number, frame.place(*line_m[0]), frame.path([line_m]), reroute.reason))
    return detours


def _marks(job: Job, frame: Viewport, flight: FlightAccount | None, rows: Sequence[BuoyRow]) -> list[Mark]:
    results = {row.buoy.id: (row.complete, row.status) for row in rows}
    marks = []
    for buoy in job.buoys:
        expected = frame.place(buoy.east_m, buoy.north_m)
        learnt = flight.learnt.get(buoy.id) if flight else None
        found = frame.place(*learnt.heard.position_m) if learnt and learnt.has_moved else None
        is_good, status = results.get(buoy.id, (True, ""))
        marks.append(Mark(buoy, found or expected, found and expected, is_good, status))
    return marks


def sea_map(
    mission: Mission,
    flight: FlightAccount | None = None,
    rows: Sequence[BuoyRow] = (),
    *,
    showing_m: Sequence[Array] = (),
) -> SeaMap:
    """`showing_m` are further points that the frame must hold, in place of the zones."""
    job = mission.job
    paths_m = [path_m(segment.track) for segment in mission.segments]
    keep_in, keep_out = ([outline_m(zone) for zone in zones] for zones in (job.fence.keep_in, job.fence.keep_out))
    learnt = flight.learnt if flight else {}
    moves_m = [
        np.array([(buoy.east_m, buoy.north_m), learnt[buoy.id].heard.position_m])
        for buoy in job.buoys
        if buoy.id in learnt and learnt[buoy.id].has_moved
    ]
    points_m = np.vstack(
        [*paths_m, job.buoys_m, job.home_m, *([flight.position_m] if flight else []), *moves_m, *showing_m]
    )
    planned, measured = ([outline_m(circle) for circle in circles] for circles in _reaches(job, flight))
    watched = [Circle(buoy.east_m, buoy.north_m, buoy.watch_radius_m) for buoy in job.buoys if buoy.watch_radius_m]
    frame = _frame(points_m, [] if showing_m else measured + planned + keep_in + keep_out)
    winds = [Breeze("forecast", "plan", job.wind.speed_mps, job.wind.from_deg % 360)]
    flown = ""
    unlogged = ""
    dead_reckoned = ""
    end = None
    if flight:
        logged = np.array([moment.phase is not None for moment in flight.moments])
        both = (logged[:-1] & logged[1:]) | ((~logged).sum() <= 5)  # the odd second at either end is not worth a colour
        lost = flight.failed(Sensor.POSITION)[1:]
        flown = frame.path(_stretches(flight, both & ~lost))
        unlogged = frame.path(_stretches(flight, ~both & ~lost))
        dead_reckoned = frame.path(_stretches(flight, lost))
        end = frame.place(*flight.position_m[-1])
        wind = flight.wind_mps
        if len(known := wind[np.isfinite(wind[:, 0])]):
            winds.append(Breeze("measured", "main", *wind_speed_and_bearing(known.mean(0))))
    bands = terrain_bands(job, job.ground.terrain) if job.ground.terrain else []
    return SeaMap(
        frame,
        round_step(max(frame.width_m, frame.height_m) / 14),
        frame.path(paths_m),
        flown,
        unlogged,
        dead_reckoned,
        [frame.path([zone], close=True) for zone in keep_in],
        [frame.path([zone], close=True) for zone in keep_out],
        _arrows(frame, paths_m),
        winds,
        end,
        "" if job.ground.terrain else _land(job, frame),
        coast.CREDIT,
        [(band.look, band.label, frame.path(band.rings_m, close=True)) for band in bands],
        frame.path(ways_home_m(mission, paths_m)),
        frame.path(list(map(np.array, mission.return_paths))),
        frame.path(planned, close=True),
        frame.path([outline_m(circle) for circle in watched], close=True),
        frame.path(measured, close=True),
        frame.path(_heard(flight)) if flight else "",
        frame.path(moves_m),
        _detours(frame, flight) if flight else [],
        frame.place(*job.home_m),
        _marks(job, frame, flight, rows),
        flight is not None,
        frame.path([outline_m(zone) for zone in area_zones(mission)], close=True) if mission.area else "",
    )
