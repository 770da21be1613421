"""The season's report, as a page and as JSON."""

import dataclasses
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from buoyhawk.report.axes import round_step
from buoyhawk.report.quantities import buoy_label, counted, day_span, job_title, size
from buoyhawk.report.rendering import render, write_page
from buoyhawk.report.sea_map import Mark, SeaMap, sea_map
from buoyhawk.report.season import BuoySeason, Flight, Season, Visit
from planner_offline.readers.times import show_exact_time

_MOST_LISTED_FILES = 200
_MOST_CONCERNS = 12
_EDGE_PERCENT = 6.0


class Scale(NamedTuple):
    """One buoy's chart of one quantity, from its foot to its top."""

    low: float
    high: float

    def percent(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)


def _from_zero(values: list[float], least: float) -> Scale:
    step = round_step(max([*values, least]) / 5)
    return Scale(0.0, step * float(np.ceil(max([*values, least]) / step)))


def _scales(buoy: BuoySeason) -> dict[str, Scale]:
    volts = buoy.volts or [0.0]
    return {
        "data": _from_zero([visit.row.got_bytes + (visit.row.left_bytes or 0) for visit in buoy.visits], 1000),
        "moved": _from_zero([buoy.moved_m(visit) or 0.0 for visit in buoy.visits], 200),
        "volts": Scale(float(np.floor(min(volts) * 2 - 0.2)) / 2, float(np.ceil(max(volts) * 2 + 0.2)) / 2),
    }


def _positions(flights: list[Flight]) -> dict[Flight, float]:
    """Across a chart, in percent: by date, or in turn where a date is missing. A day's sorties are kept apart."""
    times_s = [flight.time.timestamp() for flight in flights if flight.time]
    steps = np.diff(times_s) if len(times_s) == len(flights) else np.ones(len(flights) - 1)
    along = np.append(0.0, np.maximum(steps, max(abs(steps).sum(), 1.0) / (3 * len(flights))).cumsum())
    percents = _EDGE_PERCENT + (100 - 2 * _EDGE_PERCENT) * along / along[-1] if along[-1] else [50.0]
    return {flight: round(float(percent), 2) for flight, percent in zip(flights, percents, strict=True)}


def _map(season: Season) -> SeaMap:
    """Each buoy where it was last found, over the last plan; and the ways that they went."""
    mission = season.flights[-1].mission
    origin, tracks_m = mission.job.origin, []
    for buoy in season.buoys:
        places = [buoy.first_place, *(visit.place for visit in buoy.visits if visit.place and buoy.has_moved(visit))]
        if (last := buoy.last_located) and last.place and len(places) > 1:
            places.append(last.place)
        tracks_m.append(np.array([origin.to_local(*place) for place in places]))
    drawn = sea_map(dataclasses.replace(mission, area=None, return_paths=()), showing_m=tracks_m)
    place = drawn.frame.place
    marks = [
        Mark(buoy.buoy, place(*track_m[-1]), place(*track_m[0]) if len(track_m) > 1 else None, not buoy.concerns, "")
        for buoy, track_m in zip(season.buoys, tracks_m, strict=True)
    ]
    moves = drawn.frame.path(tracks_m)
    return dataclasses.replace(
        drawn, marks=marks, moves=moves, winds=[], ways_home="", planned_reach="", watch_circles=""
    )


def headline(season: Season) -> str:
    days = day_span([flight.time for flight in season.flights if flight.time])
    came = f"{size(season.stored_bytes)} in {counted(season.stored_files, 'whole file')}"
    return f"{counted(len(season.flights), 'flight')}{', ' * bool(days)}{days}: the store holds {came}"


def concerns(season: Season) -> list[str]:
    return [
        re.sub("^buoy", "Buoy", f"{buoy_label(buoy.buoy)}: {'; '.join(buoy.concerns)}.")
        for buoy in season.buoys
        if buoy.concerns
    ]


def write_season(season: Season, output: Path) -> None:
    page = render(
        "season.html",
        styles=["page.css", "season.css"],
        season=season,
        name=job_title(season.flights[-1].mission.job.name),
        headline=headline(season),
        concerns=concerns(season),
        most_concerns=_MOST_CONCERNS,
        most_files=_MOST_LISTED_FILES,
        map=_map(season),
        across=_positions(season.flights),
        scales=_scales,
    )
    write_page(output, page)


def _rounded(value: float | None, digits: int | None = None, scale: float = 1.0) -> float | None:
    return None if value is None else round(value * scale, digits)


def _visit_fields(buoy: BuoySeason, visit: Visit) -> dict[str, Any]:
    lat, lon = visit.place or (None, None)
    return {
        "flight": visit.flight.name,
        "time": visit.time and show_exact_time(visit.time),
        "result": visit.result,
        "received_bytes": visit.row.got_bytes,
        "backlog_bytes": visit.row.left_bytes,
        "lat": _rounded(lat, 7),
        "lon": _rounded(lon, 7),
        "moved_m": _rounded(buoy.moved_m(visit)),
        "battery_v": visit.battery_v,
    }


def _buoy_fields(buoy: BuoySeason) -> dict[str, Any]:
    return {
        "id": buoy.buoy.id,
        "name": buoy.buoy.name,
        "files": len(buoy.files),
        "bytes": buoy.stored_bytes,
        "backlog_bytes": buoy.backlog_bytes,
        "growth_bytes_per_day": _rounded(buoy.growth_bytes_per_day),
        "gaps": [
            {"kind": kind, "start": start and start.isoformat(), "end": end and end.isoformat(), "text": text}
            for kind, start, end, text in buoy.gaps
        ],
        "visits": [_visit_fields(buoy, visit) for visit in buoy.visits],
    }


def _flight_fields(flight: Flight) -> dict[str, Any]:
    compared = {
        "data_bytes": (flight.data_bytes, None, 1.0),
        "duration_s": (flight.duration_s, None, 1.0),
        "energy_kj": (flight.energy_j, 1, 1e-3),
        "battery_used": (flight.battery_used, 3, 1.0),
    }
    return {
        "name": flight.name,
        "time": flight.time and show_exact_time(flight.time),
        "complete": flight.is_good,
        "warnings": flight.alarms,
        "reroutes": flight.reroutes,
        "battery_left": flight.battery_left,
        **{
            name: {"planned": _rounded(pair.planned, digits, scale), "flown": _rounded(pair.flown, digits, scale)}
            for name, (pair, digits, scale) in compared.items()
        },
    }


def season_fields(season: Season) -> dict[str, Any]:
    return {
        "warnings": concerns(season),
        "buoys": list(map(_buoy_fields, season.buoys)),
        "flights": list(map(_flight_fields, season.flights)),
    }
