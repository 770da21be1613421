"""The verdict on a bench flight: by the flown track, and by the bytes."""

import contextlib
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from hil.bench.options import BenchOptions
from hil.bench.output import Output
from hil.bench.rig import Rig
from hil.scoring.airmanship import bank_p99_deg, count_reroutes, judge_flying
from hil.scoring.cross_track import cross_track_m, off_route_m
from hil.world.payload import Delivery, Listing, compare, file_names, stored_listing
from mission_core.errors import BadInput
from mission_core.formats.flight_log import RECORDS_NAME, Slot, read_records
from mission_core.mission.mission import Mission
from mission_core.models.quantities import Array

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Summary:
    """`hil --json`, and `summary.json`. docs/bench.md describes each field."""

    format: int = FORMAT
    complete: bool
    bytes_verified: int | None
    cross_track_rms_m: float | None
    missed_slots: int | None
    final_mode: str
    final_distance_home_m: float
    problems: list[str]
    safe: bool
    home: bool
    bytes_held: int
    unfinished: list[int]
    wrong_files: list[str]
    acknowledged_lost: list[str]
    grant_violations: list[str]
    radio_efficiency: float
    cross_track_max_m: float | None
    cross_track_s: float
    fence_clearance_m: float | None
    flight_s: float
    energy_kj: float
    planned_energy_kj: float
    battery_fraction: float | None
    steered_after_takeover_s: float | None
    speedup: float
    autopilot: str
    steer: str | None
    seed: int
    faults: list[dict[str, object]]
    events: list[dict[str, object]]
    bank_p99_deg: float | None = None
    path_bank_p99_deg: float | None = None
    reroutes: int | None = None
    route_track_rms_m: float | None = None
    route_track_s: float | None = None
    ground_clearance_m: float | None = None


@dataclass(frozen=True)
class Flown:
    """What the flight loop knows and the rig does not."""

    real_s: float
    injected: list[bool]  # for each fault
    logs: list[Path]  # the daemon's, of this flight
    stored: dict[int, Listing]  # before it


def _slots(logs: list[Path]) -> list[Slot]:
    slots: list[Slot] = []
    for folder in logs:
        with contextlib.suppress(BadInput, OSError):  # a full disk leaves none
            slots += [record for record in read_records(folder / RECORDS_NAME) if isinstance(record, Slot)]
    return slots


def _missed_slots(rig: Rig, slots: list[Slot]) -> int | None:
    """Gaps in the daemon's log, or its own count where the log ends early."""
    if rig.daemon is None and not slots:
        return None
    times_s = [slot.observation.vehicle.time_s for slot in slots if slot.decision.phase != "waiting"]
    gaps = sum(max(round((after - before) / rig.job.slot_s) - 1, 0) for before, after in pairwise(times_s))
    return max(gaps, int(rig.daemon.result.get("missed_slots", 0)) if rig.daemon else 0)


def _phases(rig: Rig, slots: list[Slot]) -> list[tuple[float, str]]:
    """From the daemon's log, and beyond its end from its status texts."""
    phases = [(slot.observation.vehicle.time_s, slot.decision.phase) for slot in slots]
    logged_s = phases[-1][0] if phases else 0.0
    return phases + [(time_s, phase) for time_s, phase in rig.witness.daemon_phases if time_s > logged_s]


def _delivery(output: Output, held: dict[int, Listing], before: dict[int, Listing]) -> Delivery:
    """With the store on another machine, the files that the buoys were told to let go of stand in for it."""
    outboxes = output.all_outboxes()
    if output.store.is_dir():
        return compare(held, {each: stored_listing(output.store, each, outboxes[each]) for each in held}, before)
    left = {buoy_id: set(file_names(outbox)) for buoy_id, outbox in outboxes.items()}
    gone = {each: {name: file for name, file in held[each].items() if name not in left[each]} for each in held}
    return compare(held, gone)


def _rms(errors_m: Array) -> float | None:
    return round(float(np.sqrt(np.mean(errors_m**2))), 2) if len(errors_m) else None


def _few(names: list[str] | list[int]) -> str:
    return ", ".join(map(str, names[:5])) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def summarise(
    rig: Rig, mission: Mission, options: BenchOptions, output: Output, held: dict[int, Listing], flown: Flown
) -> Summary:
    witness, slots = rig.witness, _slots(flown.logs)
    delivery, seen_store = _delivery(output, held, flown.stored), output.store.is_dir()
    unfinished = sorted({buoy.id for buoy in mission.job.buoys} & set(delivery.unfinished))
    lost = rig.modems.acknowledged_lost(output.store) if seen_store else []
    violations = rig.modems.grant_violations
    banked_s = witness.banked_s if rig.daemon or options.serve else None
    errors_m, on_path = cross_track_m(mission, witness.track, _phases(rig, slots), banked_s)
    followed_m = np.concatenate([errors_m, off_route_m(witness.track, slots)])
    charge = witness.gauge_fraction if options.connect else rig.final_charge
    flying = judge_flying(witness, charge)
    clearance_m = flying.fence_clearance_m
    steered_s = flying.steered_after_takeover_s
    dangers = flying.dangers
    dangers += [f"wrong bytes in the store: {_few(delivery.wrong_files)}"] if delivery.wrong_files else []
    dangers += [f"acknowledged, and not in the store: {_few(lost)}"] if lost else []
    dangers += [f"a buoy sent outside its grant: {_few(violations)}"] if violations else []
    problems = [f"buoys with data left: {_few(unfinished)}"] if unfinished else []
    problems += flying.shortfalls
    return Summary(
        complete=not unfinished,
        bytes_verified=delivery.bytes_verified if seen_store else None,
        cross_track_rms_m=_rms(errors_m),
        missed_slots=_missed_slots(rig, slots),
        final_mode=witness.mode,
        final_distance_home_m=round(witness.distance_home_m, 1),
        problems=dangers + problems,
        safe=not dangers,
        home=witness.is_home,
        bytes_held=delivery.bytes_held,
        unfinished=unfinished,
        wrong_files=delivery.wrong_files,
        acknowledged_lost=lost,
        grant_violations=violations,
        radio_efficiency=round(rig.modems.efficiency, 3),
        cross_track_max_m=round(float(errors_m.max()), 2) if len(errors_m) else None,
        cross_track_s=round(witness.flight_s * len(errors_m) / len(witness.track), 1),
        fence_clearance_m=None if clearance_m is None else round(max(clearance_m, -1e6), 1),
        flight_s=round(witness.flight_s, 1),
        energy_kj=round(witness.track[rig.arrived].energy_j / 1000, 3),
        planned_energy_kj=round(mission.energy_j / 1000, 3),
        battery_fraction=None if charge is None else round(charge, 4),
        steered_after_takeover_s=None if steered_s is None else round(steered_s, 2),
        speedup=round(witness.flight_s / flown.real_s, 1),
        autopilot="attached" if options.connect else "builtin" if options.autopilot == "builtin" else "arduplane",
        steer=options.steer if rig.daemon else None,
        seed=options.seed,
        faults=[
            {"name": fault[0], "at_s": fault[1], "injected": injected}
            for fault, injected in zip(options.faults, flown.injected, strict=True)
        ],
        events=[{"t_s": time_s, "text": text} for time_s, text in witness.events],
        bank_p99_deg=round(flying.bank_p99_deg, 1),
        path_bank_p99_deg=round(bank_p99_deg(on_path), 1) if on_path else None,
        route_track_rms_m=_rms(followed_m),
        route_track_s=round(witness.flight_s * len(followed_m) / len(witness.track), 1),
        ground_clearance_m=None if witness.ground_clearance_m is None else round(witness.ground_clearance_m, 1),
        reroutes=count_reroutes(slots) if slots else None,
    )
