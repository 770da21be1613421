"""A job's place in time: the same job launched later, and the launches that a plan holds for."""

import dataclasses
import math

import numpy as np
from msgspec.structs import replace

from mission_core.errors import BadInput, FellShort
from mission_core.mission.budget import planned_need
from mission_core.mission.mission import Buoy, Job, Mission
from mission_core.models.forecast_timing import LONGEST_LEAD_S
from mission_core.models.quantities import utc_text
from mission_core.models.wind import WindGrid, wind_speed_and_bearing
from mission_core.tour.turns import as_complex, as_pairs
from planner_offline.checks import battery
from planner_offline.checks.feasibility import named

_TRIED_S = 60.0 * np.array([1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60])  # before the planned launch, and after it
MOST_DELAY_S = float(_TRIED_S[-1])
LEEWAY_S = MOST_DELAY_S + LONGEST_LEAD_S  # of the forecast, that a mission carries on each side of its flight
_OVERRUN = 1.5  # of the planned duration
_SHORTEST_MEAN_S, _LONGEST_MEAN_S = 300.0, 7200.0


def _shifted(grid: WindGrid, seconds: float) -> WindGrid:
    return replace(grid, times_s=tuple(time_s - seconds for time_s in grid.times_s))


def with_forecast(job: Job, grid: WindGrid) -> Job:
    """Its one wind becomes the mean at home and the buoys, over about the time that a flight there and back takes."""
    places = as_complex([job.home_m, *job.buoys_m])
    span_s = np.clip(3 * abs(places - places[0]).max() / job.airframe.endurance_mps, _SHORTEST_MEAN_S, _LONGEST_MEAN_S)
    mean = grid.velocity(places, np.linspace(0, span_s, 7)[:, None]).mean()
    speed_mps, from_deg = wind_speed_and_bearing(as_pairs(mean))
    return replace(
        job, forecast=grid, wind=replace(job.wind, speed_mps=round(speed_mps, 3), from_deg=round(from_deg, 2))
    )


def postponed(job: Job, seconds: float) -> Job:
    """With its buoys drifted on, its ship further along, and its forecast counted from the new launch."""
    if job.launch_s is None:
        return job
    places_m = (job.buoys_m + seconds * np.array([buoy.drift_mps for buoy in job.buoys])).tolist()
    buoys = (replace(buoy, east_m=east, north_m=north) for buoy, (east, north) in zip(job.buoys, places_m, strict=True))
    job = replace(job, launch_s=job.launch_s + seconds, buoys=tuple(buoys))
    if job.route and any(job.home_mps):
        job = replace(job, route=replace(job.route, start_m=job.home_at(seconds), end_m=job.home_at(seconds)))
    return with_forecast(job, _shifted(job.forecast, seconds)) if job.forecast else job


def trimmed(mission: Mission) -> Mission:
    """With no more of the forecast than the flight can use."""
    if (grid := mission.job.forecast) is None:
        return mission
    first = max(int(np.searchsorted(grid.times_s, -LEEWAY_S, side="right")) - 1, 0)
    last = int(np.searchsorted(grid.times_s, _OVERRUN * mission.duration_s + LEEWAY_S)) + 1
    size = len(grid.tenths_mps) // len(grid.times_s)
    grid = replace(grid, times_s=grid.times_s[first:last], tenths_mps=grid.tenths_mps[first * size : last * size])
    return dataclasses.replace(mission, job=replace(mission.job, forecast=grid))


def _visits(mission: Mission) -> list[tuple[Buoy, float, float]]:
    """Each buoy that keeps daily windows, with when it is first and last given air time."""
    spans_s = mission.visit_spans_s()
    return [(buoy, *spans_s[buoy.id]) for buoy in mission.job.buoys if buoy.awake and buoy.id in spans_s]


def asleep(visits: list[tuple[Buoy, float, float]], launch_s: float) -> tuple[Buoy, float] | None:
    """The first buoy that is not listening when its visit begins or ends, and that Unix time."""
    moments = ((buoy, launch_s + after_s) for buoy, *ends_s in visits for after_s in ends_s)
    return next(((buoy, unix_s) for buoy, unix_s in moments if not buoy.is_awake(unix_s)), None)


def is_forecast(job: Job, from_s: float, to_s: float) -> bool:
    return job.forecast is None or job.forecast.times_s[0] <= from_s <= to_s <= job.forecast.times_s[-1]


def _clear_of_zones_s(mission: Mission, launch_s: float) -> tuple[float, float]:
    """How early and late it may launch. Searches and reroutes may use the whole battery, and zones must not wake."""
    job = mission.job
    first_s, last_s = job.zones_inactive_s or (-math.inf, math.inf)
    airborne_s = job.airframe.endurance_s or _OVERRUN * mission.duration_s
    if not first_s <= launch_s <= last_s - airborne_s:
        raise FellShort(
            f"a flight from {utc_text(launch_s)} may last until {utc_text(launch_s + airborne_s)}, and the zones left "
            f"out for their hours are known to be inactive only from {utc_text(first_s)} to {utc_text(last_s)}; plan "
            "it with its own launch_time, or with none to keep out of them all"
        )
    return first_s - launch_s, last_s - airborne_s - launch_s


def dated(mission: Mission) -> Mission:
    """With the window of launches that it holds for. Raises if the planned launch is not one of them."""
    job, visits = mission.job, _visits(mission)
    if (launch_s := job.launch_s) is None or not (job.forecast or visits or job.zones_inactive_s):
        return mission
    if job.forecast and not is_forecast(job, 0.0, mission.duration_s):
        raise BadInput(
            f"the forecast ends at {utc_text(launch_s + job.forecast.times_s[-1])}, and the flight from "
            f"{utc_text(launch_s)} lasts until {utc_text(launch_s + mission.duration_s)}; fetch a longer one"
        )
    if missed := asleep(visits, launch_s):
        raise FellShort(
            f"{named(missed[0])} is not listening at {utc_text(missed[1])}, during its visit; change launch_time, "
            "or let plan choose it with --launch-between"
        )
    earliest_s, latest_s = _clear_of_zones_s(mission, launch_s)
    usable_j = battery.usable_j(job) or math.inf

    def holds(late_s: float) -> bool:
        """The route's margin may be used up, as it may in flight."""
        if not is_forecast(job, late_s, late_s + mission.duration_s) or asleep(visits, launch_s + late_s):
            return False
        need = planned_need(mission, late_s)
        return need.total_j - need.flight.route_margin_j < usable_j

    def furthest_s(sign: int) -> float:
        held = next((k for k, late_s in enumerate(_TRIED_S) if not holds(sign * late_s)), len(_TRIED_S))
        return sign * float(_TRIED_S[held - 1] if held else _TRIED_S[0] / 2)

    window_s = max(furthest_s(-1), earliest_s), min(furthest_s(1), latest_s)
    pricing = replace(mission.pricing, launch_window_s=window_s)
    return dataclasses.replace(mission, pricing=pricing)
