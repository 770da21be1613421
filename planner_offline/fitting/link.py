"""The link model, fitted to the bytes that each second of air time brought in at each range."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from mission_core.formats.flight_log import MISSION_NAME, Slot, Start, read_records
from mission_core.formats.mission_file import read_mission
from mission_core.formats.observation import BuoyProgress
from mission_core.mission.mission import Job
from mission_core.models.quantities import Array
from planner_offline.fitting.estimate import Estimate, standard_errors
from planner_offline.fitting.health import locating_outages
from planner_offline.fitting.hearing import Heard, read_hearing
from planner_offline.readers.logs import MAX_LOG_BYTES
from planner_offline.readers.outages import during, left_out
from planner_offline.readers.text import check_size

LEAST_AIRTIME_S = 20.0
LEAST_RANGE_RATIO = 1.5
GREATEST_SNR_ERROR_DB = 3.0
GREATEST_RELATIVE_ERROR = 0.25


@dataclass(frozen=True, kw_only=True)
class LinkFit:
    """Only file bytes are seen, so the bandwidth and the cap hold together with the mission's own `efficiency`."""

    reasons: tuple[str, ...]
    airtime_s: float = 0.0
    bandwidth_hz: Estimate | None = None
    snr_at_1m_db: Estimate | None = None
    max_rate_bps: Estimate | None = None
    efficiency: float | None = None
    range_m: tuple[float, float] | None = None
    measured_over_planned: Estimate | None = None
    modem_range_m: Estimate | None = None  # for a modem, in place of the Shannon figures
    left_out: tuple[str, ...] = ()  # air time while the aircraft's place was not known


def _samples(records: Path, job: Job) -> tuple[Array, list[str]]:
    """Rows of squared range, air time, file bits, and the file rate that the plan expected; and what is left out."""
    places = {buoy.id: (buoy.east_m, buoy.north_m) for buoy in job.buoys}
    totals: dict[int, BuoyProgress] = {}
    rows, before = array("d"), None
    for record in read_records(records):
        if isinstance(record, Start):  # a restarted daemon counts from zero
            totals, before = {}, None
        elif isinstance(record, Slot):
            vehicle = record.observation.vehicle
            for id_, progress in record.observation.buoys.items():
                now = progress.on_the_air()
                last, totals[id_] = totals.get(id_), now
                # Air time says nothing of the link unless the buoy had been heard and had data for all of it.
                if before and last and id_ in places and last.remaining_bytes and now.remaining_bytes:
                    middle = np.add(vehicle.position_m, before.position_m) / 2
                    height_m = vehicle.altitude_m + job.elevation_m - job.water_m
                    range_squared = math.dist(middle, places[id_]) ** 2 + max(height_m, 1.0) ** 2
                    healthy = record.observation.radio_ok and record.observation.disk_ok
                    if healthy and now.airtime_s > last.airtime_s and now.received_bytes >= last.received_bytes:
                        bits = 8 * (now.received_bytes - last.received_bytes)
                        rows.extend((range_squared, now.airtime_s - last.airtime_s, bits, vehicle.time_s))
            before = vehicle
    timed, outages = np.array(rows).reshape(-1, 4), locating_outages(records.parent)
    timed = timed[timed[:, 3].argsort(kind="stable")]
    samples = timed[~during(outages, timed[:, 3]), :3]
    lost = left_out(outages, np.unique(timed[:, 3]), job.slot_s)
    return np.column_stack([samples, job.radio.file_rate_bps(samples[:, 0])]), lost


@dataclass(frozen=True, eq=False)
class _Curve:
    """Log bandwidth, SNR in dB and, if there is one, log cap: all of the file rate."""

    values: Array
    errors: Array
    squares: float

    @property
    def is_sharp(self) -> bool:
        return bool(self.errors[0] <= GREATEST_RELATIVE_ERROR and self.errors[1] <= GREATEST_SNR_ERROR_DB)


def _fit_curve(samples: Array, capped: bool, held_hz: float | None) -> _Curve:
    range_squared, airtime, bits, _ = samples.T
    typical_bps = bits.sum() / airtime.sum()
    held = [math.log(held_hz)] if held_hz else []
    free = slice(len(held), 2 + capped)

    def misfit(free_values: Array) -> Array:
        x = [*held, *free_values]
        rate = math.exp(x[0]) * np.log2(1 + 10 ** (x[1] / 10) / range_squared)
        rate = np.minimum(rate, math.exp(x[2])) if capped else rate
        return (rate * airtime - bits) / np.sqrt(airtime) / typical_bps

    middle_db, scale = 10 * math.log10(np.median(range_squared)), math.log(typical_bps)
    bounds = np.array([[scale - 10, -100, scale - 10], [scale + 15, 300, scale + 10]])[:, free]
    top = math.log(max(np.percentile(bits / airtime, 75), typical_bps))
    starts = ([scale - math.log(math.log2(1 + 10 ** (db / 10))), middle_db + db, top] for db in (-10, 0, 10, 20))
    best = min((least_squares(misfit, x[free], bounds=bounds) for x in starts), key=lambda found: found.cost)
    errors = standard_errors(best.jac, best.fun, run=10)
    return _Curve(np.array([*held, *best.x]), np.array([*[0.0] * len(held), *errors]), 2 * best.cost)


def _curve(samples: Array, held_hz: float | None = None) -> _Curve:
    plain, capped = (_fit_curve(samples, capped, held_hz) for capped in (False, True))
    return capped if capped.squares < (1 - 20 / len(samples)) * plain.squares else plain  # a cap must earn its place


def _mean_of(figures: list[float]) -> Estimate | None:
    """Its error is from how the buoys differ, so with one buoy there is none to give."""
    if not figures:
        return None
    return Estimate(float(np.mean(figures)), float(np.std(figures) / math.sqrt(max(len(figures) - 1, 1))))


def _fit_modem(heard: Sequence[Heard], jobs: Sequence[Job]) -> LinkFit:
    """A modem has one rate, and a range at which it stops."""
    radio, served = jobs[0].radio, [(each.rate_bps, each.received_bytes) for each in heard if each.rate_bps]
    ratio = _mean_of([rate_bps / radio.modem_rate_bps for rate_bps, _ in served])
    if ratio is None:
        return LinkFit(reasons=("no buoy sent data for long enough to show the modem's rate",))
    farthest = [each.farthest_m for each in heard if each.farthest_m]
    return LinkFit(
        reasons=(),
        airtime_s=sum(8 * count / rate_bps for rate_bps, count in served),
        efficiency=round(min(ratio.value * radio.efficiency, 1.0), 3),
        range_m=(min(farthest), max(farthest)),
        measured_over_planned=ratio,
        modem_range_m=_mean_of([each.range_m for each in heard if each.range_m]),
    )


def _fit_shannon(samples: Array, jobs: Sequence[Job]) -> LinkFit:
    range_squared, airtime, bits, planned_bps = samples.T
    if airtime.sum() < LEAST_AIRTIME_S or len(samples) < 10 or not bits.any():
        need = f"only {airtime.sum() * bits.any():.0f} s of air time carried data; a fit needs {LEAST_AIRTIME_S:g} s"
        return LinkFit(reasons=(need,), airtime_s=float(airtime.sum()))
    planned = planned_bps * airtime
    ratio = bits.sum() / planned.sum()
    ratio_error = standard_errors(np.sqrt(planned)[:, None], (bits - ratio * planned) / np.sqrt(planned), run=10)[0]
    near, far = map(float, np.sqrt(np.percentile(range_squared, [5, 95])))
    efficiency, curve = jobs[0].radio.efficiency, _curve(samples)
    if not curve.is_sharp:
        # Where the signal is weak only bandwidth times SNR shows, so the mission's bandwidth serves as well as any.
        held = _curve(samples, efficiency * jobs[0].radio.bandwidth_hz)
        curve = held if held.squares <= 2 * curve.squares else curve
    values, errors = curve.values, curve.errors
    reasons = []
    if far < LEAST_RANGE_RATIO * near:
        reasons.append(f"range stays between {near:.0f} and {far:.0f} m, too alike to show how the rate falls with it")
    elif not curve.is_sharp:
        reasons.append(f"the rate does not fall clearly enough between {near:.0f} and {far:.0f} m to fix its curve")

    def rate(i: int) -> Estimate | None:
        if reasons or i >= len(values):
            return None
        return Estimate(math.exp(values[i]) / efficiency, math.exp(values[i]) / efficiency * float(errors[i]))

    return LinkFit(
        reasons=tuple(reasons),
        airtime_s=float(airtime.sum()),
        bandwidth_hz=rate(0),
        snr_at_1m_db=None if reasons else Estimate(float(values[1]), float(errors[1])),
        max_rate_bps=rate(2),
        efficiency=efficiency,
        range_m=(near, far),
        measured_over_planned=Estimate(float(ratio), float(ratio_error)),
    )


def fit_link(record_files: Sequence[Path]) -> LinkFit:
    """Each file is a flight's records, with the mission that it flew beside it."""
    for path in record_files:
        check_size(path, MAX_LOG_BYTES)
    jobs = [read_mission(path.with_name(MISSION_NAME)).job for path in record_files]
    heard = []
    samples = []
    notes = []
    for path, job in zip(record_files, jobs, strict=True):
        if jobs[0].radio.modem:
            hearing = read_hearing(path.parent, job)
            heard += list(hearing.values())
            lost = [f"buoy {buoy_id}, {text}" for buoy_id, each in hearing.items() for text in each.left_out]
        else:
            own, lost = _samples(path, job)
            samples.append(own)
        notes += [f"{path.parent.name}: {text}" if len(jobs) > 1 else text for text in lost]
    fit = _fit_modem(heard, jobs) if jobs[0].radio.modem else _fit_shannon(np.vstack(samples), jobs)
    return replace(fit, left_out=tuple(notes))
