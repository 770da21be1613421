"""A scenario's wind: as stated, the mean of a file's readings, or a forecast as a field from the launch on."""

import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from mission_core.mission.mission import Job
from mission_core.models.wind import Wind, WindGrid
from mission_core.tour.turns import as_pairs
from planner_offline.launch import LEEWAY_S, with_forecast
from planner_offline.readers.forecast import Forecast, read_forecast
from planner_offline.readers.wind import ALLOWANCE_MPS, read_wind, warn_if_not_current
from planner_offline.scenario.sections import Section

_WHEN, _HOW = ("start", "end", "hours"), ("sensor_height_m", "unit", "location")
LONGEST_FLIGHT_S = 6 * 3600.0  # with no battery to go by
_MARGIN_M = 2000.0  # round home and the buoys, for turns and searches
_MOST_NODES = 20  # along each side, as the mission file goes up a telemetry link
_log = logging.getLogger(__name__)


class Launch(NamedTuple):
    time: datetime | None  # None if the operator has not said
    span_s: float = 0.0  # over which it may yet be put off
    ahead_s: float = 0.0  # of the forecast beyond that, for later sorties


def _coarsened(grid: WindGrid) -> WindGrid:
    if max(grid.columns, grid.rows) <= _MOST_NODES:
        return grid
    east_m, north_m = (
        np.linspace(corner_m, corner_m + (count - 1) * step_m, min(count, _MOST_NODES))
        for corner_m, step_m, count in zip(grid.corner_m, grid.step_m, (grid.columns, grid.rows), strict=True)
    )
    times_s = np.array(grid.times_s)
    winds = grid.velocity(east_m + 1j * north_m[:, None], times_s[:, None, None])
    return WindGrid.of(east_m, north_m, times_s, as_pairs(winds))


def _in_a_field(job: Job, forecast: Forecast, start: datetime, launch: Launch) -> Job:
    flight_s = job.airframe.endurance_s or LONGEST_FLIGHT_S
    places_m = np.vstack([job.home_m, job.route.end_m if job.route else job.home_m, job.buoys_m])
    (west, south), (east, north) = places_m.min(0).tolist(), places_m.max(0).tolist()
    grid = forecast.cut(
        job.origin,
        (west, south, east, north),
        start,
        max(min(start + timedelta(seconds=launch.span_s), forecast.last), start),
        job.height_m,
        margin_m=_MARGIN_M,
        spare_s=flight_s + launch.ahead_s + LEEWAY_S,
    )
    if len(grid.times_s) == 1:  # it holds for as long as its reader says
        times_s = tuple((each - start).total_seconds() for each in (forecast.first, forecast.last))
        grid = replace(grid, times_s=times_s, tenths_mps=2 * grid.tenths_mps)
    return with_forecast(replace(job, launch_s=start.timestamp()), _coarsened(grid))


def with_wind(job: Job, section: Section, launch: Launch) -> Job:
    stated = section.given("std_mps", "correlation_1s", "mean_std_mps")
    if not section.one_way(("speed_mps", "from_deg"), ("file", "all", *_WHEN, *_HOW)):
        from_deg = section["from_deg"] if section["speed_mps"] else section.get("from_deg", 0.0)
        return replace(job, wind=Wind(speed_mps=section["speed_mps"], from_deg=from_deg, **stated))
    path, how = Path(section["file"]), {"near": (job.origin.lat, job.origin.lon), **section.given(*_HOW)}
    forecast, when = section.read_file(read_forecast, **how), section.given(*_WHEN)
    start, whole_file = launch.time, section.get("all", False)
    if forecast.is_grid and not start:
        now = datetime.now(UTC).replace(microsecond=0)
        start = when.pop("start", now if forecast.first <= now <= forecast.last else forecast.first)
    is_field = start is not None and forecast.kind == "forecast" and not whole_file
    if is_field and when and when != {"start": start}:
        _log.warning("%s: is read from the launch time on, so [wind] %s is not used", path, " and ".join(when))
    elif forecast.varies_by_place and not is_field:
        _log.warning("%s: only its nearest place is used; set launch_time under [flight] to use them all", path)
    if start and is_field:
        job = section.read_file(lambda _: _in_a_field(job, forecast, start, launch))
        when = {"at": how["near"]} if forecast.varies_by_place else {}  # for the gusts
    found = section.read_file(read_wind, height_m=job.height_m, whole_file=whole_file, launch_time=start, **how, **when)
    warn_if_not_current(found, path)
    # In a field, what changes is no longer an error of the mean.
    field = replace(job.wind, std_mps=found.wind.std_mps, mean_std_mps=ALLOWANCE_MPS["forecast"])
    return replace(job, wind=replace(field if is_field else found.wind, **stated))
