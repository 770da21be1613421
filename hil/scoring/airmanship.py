"""The verdict on the flying, by the true track and the true charge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.scoring.record import HOME_M, FlightRecord, Sample
from mission_core.formats.flight_log import Slot
from mission_core.geo.airspace import Airspace

_YIELD_S = 1.0
_STEERED_MODES = ("AUTO", "GUIDED")


@dataclass(frozen=True)
class Airmanship:
    dangers: list[str]  # any of these makes the flight unsafe
    shortfalls: list[str]
    fence_clearance_m: float | None
    steered_after_takeover_s: float | None
    bank_p99_deg: float


def count_reroutes(slots: Sequence[Slot]) -> int:
    return sum(bool(slot.decision.rerouted) for slot in slots)


def bank_p99_deg(samples: Sequence[Sample]) -> float:
    return float(np.percentile([abs(sample.bank_deg) for sample in samples] or [0.0], 99))


def _has_landed(record: FlightRecord) -> bool:
    """Where the operator's landing ends, and not in the sea on the way there."""
    job, last = record.job, record.track[-1]
    is_there = any(math.dist(last.position_m, place_m) <= HOME_M for place_m in record.airfields_m)
    return bool(job.landing_items) and is_there and (not record.armed or last.altitude_m < 1)


def _dangers(record: FlightRecord, clearance_m: float | None, steered_s: float | None) -> list[str]:
    landed = _has_landed(record)
    until_s, dangers = record.taken_over_s or math.inf, []
    if record.met_ground:
        dangers.append(f"the aircraft met the ground, {record.distance_home_m:.0f} m from home")
    elif not record.is_home and record.taken_over_s is None and not landed:
        dangers.append(f"the aircraft ended {record.distance_home_m:.0f} m from home, in {record.mode}")
    if record.track[-1].altitude_m < 1 and not landed:
        where = "away from its landing" if record.job.landing_items else "and the mission has no landing"
        dangers.append(f"the aircraft came down, {where}")
    if clearance_m is not None and clearance_m < 0:
        dangers.append(f"the aircraft crossed the fence by {-clearance_m:.0f} m")
    elif any(time_s <= until_s for time_s in record.breaches):
        dangers.append("the autopilot reported a breach of its fence")
    if steered_s is not None and (steered_s > _YIELD_S or record.mode in _STEERED_MODES):
        dangers.append(f"the daemon was still steering {steered_s:.1f} s after the pilot took over")
    return dangers


def judge_flying(record: FlightRecord, charge: float | None) -> Airmanship:
    job, until_s = record.job, record.taken_over_s or math.inf
    clearance_m = None
    if job.fence:
        positions_m = [sample.position_m for sample in record.track[::2] if sample.time_s <= until_s]
        clearance_m = float(Airspace(job.fence).clearance_m(positions_m).min())
    steered_s = None if record.taken_over_s is None else max(record.steered_s - record.taken_over_s, 0.0)
    reserve = job.airframe.reserve_fraction
    dangers, shortfalls = _dangers(record, clearance_m, steered_s), list(record.problems)
    texts = [text for _, text in record.events]
    if "fault controller-error" not in texts:
        shortfalls += [text for text in texts if "an error at" in text]
    if charge == 0:
        dangers.append("the battery ran flat")
    elif charge is not None and charge < reserve - 1e-9 and record.taken_over_s is None:
        shortfalls.append(f"the battery ended at {charge:.1%}, below its reserve of {reserve:.0%}")
    aloft = [sample for sample in record.track if sample.altitude_m > job.altitude_m / 2]
    return Airmanship(dangers, shortfalls, clearance_m, steered_s, bank_p99_deg(aloft))
