"""Everything that the report draws against time."""

import math
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from buoyhawk.report.account import FlightAccount, longest_step_s
from buoyhawk.report.axes import Chart, Rule, Series, Tick, bars, chart, round_step, time_ticks
from buoyhawk.report.planned import Planned
from mission_core.formats.observation import Sensor, VehicleLimits
from mission_core.mission.mission import Buoy, Job
from mission_core.models.quantities import GRAVITY_MPS2, Array

_MOST_SAMPLES = 200_000
_MOST_CURSOR_POINTS = 20_000
_MOST_BANDS = 1000
_MOST_SCHEDULE_CELLS = 60_000


class Band(NamedTuple):
    left: float  # as fractions of the whole time
    width: float
    look: str
    label: str


class Lane(NamedTuple):
    buoy: Buoy
    planned: str
    granted: str


@dataclass(frozen=True)
class Timeline:
    span_s: float
    ticks: list[Tick]
    bands: list[Band]
    flying: list[Chart]
    spending: list[Chart]
    lanes: list[Lane]
    lane_share: float
    cursor: list[list[float]]  # time, east, north: where the map's marker goes


def _speed_limits(job: Job) -> list[Rule]:
    return [Rule("limits", "limit", speed) for speed in (job.airframe.airspeed_min_mps, job.airframe.airspeed_max_mps)]


def _bank_limits(job: Job, vehicle: VehicleLimits | None = None) -> list[Rule]:
    """The autopilot's own limit, where it is known: between waypoints it banks more sharply than the plan."""
    label, steepest_deg = "limits", math.degrees(math.atan(job.airframe.accel_max_mps2 / GRAVITY_MPS2))
    if vehicle and 0 < vehicle.bank_max_deg <= 90:
        label, steepest_deg = "autopilot's limits", vehicle.bank_max_deg
    return [Rule(label, "limit", -steepest_deg), Rule(label, "limit", steepest_deg)]


def _tailwind_mps(wind_mps: Array, ground_mps: Array) -> Array:
    return (wind_mps * ground_mps).sum(1) / np.maximum(np.linalg.norm(ground_mps, axis=1), 1e-3)


def _plan_flying(plan: Planned, t_s: Array) -> list[Chart | None]:
    job, span_s = plan.mission.job, plan.duration_s
    _, air, bank = plan.motion(t_s)
    airspeed = Series("planned", "main", t_s, np.linalg.norm(air, axis=1))
    tailwind = Series("tailwind", "main", t_s, _tailwind_mps(job.wind.velocity_mps, air + job.wind.velocity_mps))
    return [
        chart("Airspeed", "m/s", span_s, [airspeed], _speed_limits(job)),
        chart("Bank", "° to the right", span_s, [Series("planned", "main", t_s, bank)], _bank_limits(job)),
        chart("Wind", "m/s", span_s, [tailwind], [Rule("forecast", "plan", job.wind.speed_mps)], least_range=4),
    ]


def _flight_flying(flight: FlightAccount, span_s: float) -> list[Chart | None]:
    job, wind = flight.job, flight.wind_mps

    def line(label: str, values: Array, look: str = "main") -> Series:
        return Series(label, look, flight.t_s, values, flight.breaks)

    airspeed, is_false = flight.column("airspeed_mps"), flight.failed(Sensor.AIRSPEED)
    speeds = [
        line("setpoint", flight.column("setpoint_mps"), "second"),
        line("flown", np.where(is_false, math.nan, airspeed)),
    ]
    speeds += [line("failed sensor", np.where(is_false, airspeed, math.nan), "bad")] * bool(is_false.any())
    tailwind = _tailwind_mps(wind, flight.column("ground_mps", 2))
    winds = [line("tailwind", tailwind, "second"), line("estimate", np.linalg.norm(wind, axis=1))]
    forecast_deg = job.wind.from_deg % 360
    bearing = (np.degrees(np.arctan2(-wind[:, 0], -wind[:, 1])) - forecast_deg + 180) % 360 - 180 + forecast_deg
    bearing[np.linalg.norm(wind, axis=1) < 0.5] = math.nan
    veer, forecast = [line("estimate", bearing)], [Rule("forecast", "plan", forecast_deg)]
    height = [line("flown", flight.column("altitude_m"))]
    return [
        chart("Airspeed", "m/s", span_s, speeds, _speed_limits(job)),
        chart(
            "Bank",
            "° to the right",
            span_s,
            [line("flown", flight.column("bank_deg"))],
            _bank_limits(job, flight.log.limits),
        ),
        chart("Wind", "m/s", span_s, winds, [Rule("forecast", "plan", job.wind.speed_mps)], least_range=4),
        chart("Wind from", "° true", span_s, veer, forecast, least_range=40),
        chart("Height", "m", span_s, height, [Rule("plan", "plan", job.altitude_m)], least_range=20),
    ]


def _spending(plan: Planned, flight: FlightAccount | None, span_s: float) -> list[Chart | None]:
    job, start_s = plan.mission.job, flight.plan_start_s if flight else 0.0
    t_s, look = np.linspace(0, plan.duration_s, 1000), "plan" if flight else "main"
    held_bytes = np.array([buoy.data_mbit * 125e3 for buoy in job.buoys])
    volume_bytes = float(held_bytes.sum())
    unit, scale = ("GB", 1e9) if volume_bytes >= 1e9 else ("MB", 1e6) if volume_bytes >= 1e6 else ("kB", 1e3)
    data = [Series("planned", look, t_s + start_s, np.minimum(plan.bits(t_s) / 8, held_bytes).sum(1) / scale)]
    energy = [Series("planned", look, t_s + start_s, plan.energy_j(t_s) / 1e3)]
    battery = []
    if job.airframe.battery_wh and math.isfinite(total_j := sum(plan.battery_use)):
        # The take-off and the landing are steps at the two ends of the path.
        used_j = np.concatenate([[0.0], plan.battery_use.departure_j + plan.energy_j(t_s), [total_j]])
        times_s = np.concatenate([[0.0], t_s + start_s, [t_s[-1] + start_s]])
        battery.append(Series("planned", look, times_s, 100 - used_j / 36 / job.airframe.battery_wh))
    if flight:
        data.append(Series("received", "main", flight.t_s, flight.column("received_bytes") / scale, flight.breaks))
        energy.append(Series("flown, by the model", "main", flight.t_s, flight.energy_j / 1e3, flight.breaks))
        battery.append(Series("reported", "main", flight.t_s, 100 * flight.column("battery_fraction"), flight.breaks))
    return [
        chart("Data", unit, span_s, data, [Rule("expected", "limit", volume_bytes / scale)]),
        chart("Energy", "kJ", span_s, energy, []),
        chart("Battery", "%", span_s, battery, [Rule("reserve", "limit", 100 * job.airframe.reserve_fraction)]),
    ]


def _lanes(plan: Planned, flight: FlightAccount | None, span_s: float) -> tuple[list[Lane], float]:
    """One lane a buoy, in the order in which the plan serves them, and the share that fills a lane."""
    job = plan.mission.job
    buckets = max(1, min(math.ceil(span_s / job.slot_s), 3000, max(_MOST_SCHEDULE_CELLS // len(job.buoys), 120)))
    edges_s, width_s = np.linspace(0, span_s, buckets + 1, retstep=True)
    grants = np.array(flight.log.grants if flight else [], float).reshape(-1, 3)
    ordered = []
    shares = np.diff(plan.airtime_s(edges_s - (flight.plan_start_s if flight else 0)), axis=0) / width_s
    for buoy, planned in zip(job.buoys, shares.T, strict=True):
        granted = np.zeros(buckets)
        if flight and len(own := grants[grants[:, 1] == buoy.id]):
            # A grant is spread over its slot, so that buckets which straddle two slots show no stripes.
            begins_s, totals_s = own[:, 0] - flight.takeoff_s, np.cumsum(np.clip(own[:, 2], 0, job.slot_s))
            ends_s = np.minimum(begins_s + job.slot_s, np.append(begins_s[1:], math.inf))
            knots = np.column_stack([begins_s, ends_s]).ravel()
            running_s = np.column_stack([np.append(0, totals_s[:-1]), totals_s]).ravel()
            granted = np.diff(np.interp(edges_s, knots, running_s)) / width_s
        middle_s = planned @ edges_s[1:] / planned.sum() if planned.any() else math.inf
        ordered.append((middle_s, buoy, planned, granted))
    ordered.sort(key=lambda lane: lane[0])
    full = min(round_step(max(0.01, *(np.max(lane[2:]) for lane in ordered))), 1.0)
    return [Lane(buoy, bars(planned / full), bars(granted / full)) for _, buoy, planned, granted in ordered], full


def _plan_bands(plan: Planned) -> list[Band]:
    bands = []
    for segment, start_s in zip(plan.mission.segments, plan.starts_s, strict=False):
        look, label = ("collecting", f"lap × {segment.laps}") if segment.closed else ("joining", "leg")
        width = segment.laps * segment.track.duration_s / plan.duration_s
        bands.append(Band(start_s / plan.duration_s, width, look, label))
    return bands


def _flight_bands(flight: FlightAccount, span_s: float) -> list[Band]:
    short = np.diff(flight.t_s) <= longest_step_s(flight.job)
    phases = [moment.phase if whole else None for moment, whole in zip(flight.moments, short, strict=False)]
    bands, first = [], 0
    finished = False
    for phase, run in groupby(phases):
        last = first + len(list(run))
        finished = finished or phase == "done"
        name = phase or ("done" if finished else "waiting" if first == 0 and flight.log.moments else "no-log")
        left_s, right_s = flight.t_s[first], flight.t_s[last]
        bands.append(Band(left_s / span_s, (right_s - left_s) / span_s, name, name.replace("-", " ")))
        first = last
    return bands


def timeline(plan: Planned, flight: FlightAccount | None) -> Timeline:
    if flight:
        span_s = max(float(flight.t_s[-1]), flight.plan_start_s + plan.duration_s)
        t_s, position_m = flight.t_s, flight.position_m
        flying, bands = _flight_flying(flight, span_s), _flight_bands(flight, span_s)
    else:
        span_s = plan.duration_s
        t_s = np.linspace(0, span_s, min(max(round(2 * span_s), 400), _MOST_SAMPLES))
        position_m = plan.motion(t_s)[0]
        flying = _plan_flying(plan, t_s)
        bands = _plan_bands(plan)
    cursor = np.column_stack([t_s, position_m])[:: -(-len(t_s) // _MOST_CURSOR_POINTS)]
    return Timeline(
        span_s,
        time_ticks(span_s),
        sorted(bands, key=lambda band: -band.width)[:_MOST_BANDS],
        [each for each in flying if each],
        [each for each in _spending(plan, flight, span_s) if each],
        *_lanes(plan, flight, span_s),
        cursor.round(1).tolist(),
    )
