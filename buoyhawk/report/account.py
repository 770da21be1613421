"""A flight as the report tells it: every source on one clock, which starts at take-off."""

import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buoyhawk.report.daemon_log import DaemonLog, Moment, Note, Reroute, is_flying
from buoyhawk.report.failures import Failure, read_failures
from buoyhawk.report.ground_log import read_ground_log
from buoyhawk.report.learnt import Learnt, read_learnt
from buoyhawk.report.sources import BenchSummary, Sources, StoredFile, read_summary, stored_files
from mission_core.errors import BadInput
from mission_core.formats.flight_log import TELEMETRY_NAME
from mission_core.formats.observation import Sensor
from mission_core.mission.meter import Meter, wing_power_w
from mission_core.mission.mission import Job
from mission_core.mission.overheads import Hover, arrival_j, as_vtol, hover_of
from mission_core.models.quantities import Array
from planner_offline.fitting.hearing import read_boot_unix_s

_STILL_ALOFT = 0.8  # of the job's height: a record that ends above this has none of the landing in it


class FlownUse(NamedTuple):
    flown_j: float  # from the ground to the last record
    landing_j: float  # from there to the ground
    landing_hover_j: float  # the part of that on the rotors


def longest_step_s(job: Job) -> float:
    """Records further apart than this have a gap between them."""
    return max(3.5, 2.5 * job.slot_s)


@dataclass(frozen=True, eq=False)
class FlightAccount:
    job: Job
    log: DaemonLog
    moments: list[Moment]  # from take-off to the last one in the air; none if it never flew
    takeoff_s: float  # on the autopilot's clock
    notes: list[Note]
    bench: BenchSummary | None
    caveats: list[str]  # about the sources, not the flight
    stored_files: dict[int, list[StoredFile]]  # now, from every flight
    learnt: dict[int, Learnt]
    failures: list[Failure]
    is_first: bool  # in its store
    takeoff_time: datetime | None  # by the autopilot's GPS, as the Pi's clock may be years out

    def failed(self, *sensors: Sensor) -> NDArray[np.bool]:
        """Whether any of these had failed, at each moment."""
        mask = np.zeros(len(self.moments), bool)
        for failure in self.failures:
            if failure.sensor in sensors:
                mask[slice(*np.searchsorted(self.t_s, [failure.start_s, failure.end_s]))] = True
        return mask

    @property
    def ended_without_fix(self) -> bool:
        return bool(self.moments and self.failed(Sensor.POSITION)[-1])

    @cached_property
    def wind_mps(self) -> Array:
        """The autopilot's estimate; NaN where it rests on a failed sensor."""
        return np.where(self.failed(Sensor.POSITION, Sensor.AIRSPEED)[:, None], math.nan, self.column("wind_mps", 2))

    def column(self, name: str, width: int = 0) -> Array:
        """One field of every moment or its state, with NaN where it is missing."""
        holders = self.moments if name in Moment._fields else [moment.state for moment in self.moments]
        missing = (math.nan,) * width if width else math.nan
        values = [missing if (value := getattr(holder, name)) is None else value for holder in holders]
        return np.array(values, float).reshape((-1, width) if width else -1)

    @cached_property
    def t_s(self) -> Array:
        return self.column("time_s") - self.takeoff_s

    @cached_property
    def position_m(self) -> Array:
        return self.column("position_m", 2)

    @cached_property
    def breaks(self) -> NDArray[np.bool]:
        """Whether each moment is the first after a gap in the record."""
        return np.diff(self.t_s, prepend=self.t_s[:1]) > longest_step_s(self.job)

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array]:
        """Each step's seconds, airspeed, and acceleration, which is the track's, as a slipping aircraft over-banks."""
        frame = self.job.airframe
        spans_s = np.diff(self.t_s)
        ground = self.column("ground_mps", 2)
        likely = np.hypot(*(ground - self.job.wind.velocity_mps).T).clip(frame.airspeed_min_mps, frame.airspeed_max_mps)
        airspeed = np.where(self.failed(Sensor.AIRSPEED), likely, self.column("airspeed_mps"))
        return spans_s, (airspeed[1:] + airspeed[:-1]) / 2, np.linalg.norm(np.diff(ground, axis=0), axis=1) / spans_s

    @cached_property
    def energy_j(self) -> Array:
        """The power model's running total, for level flight on the wing."""
        steps = np.column_stack(self._steps).tolist()
        return np.cumsum([0.0, *(span_s * wing_power_w(self.job.airframe, *motion) for span_s, *motion in steps)])

    @cached_property
    def hover(self) -> Hover | None:
        """The autopilot says whether it is a quadplane, whatever the scenario believed."""
        return hover_of(as_vtol(self.job) if self.log.limits and self.log.limits.lands_vertically else self.job)

    @cached_property
    def battery_use(self) -> FlownUse:
        """By the model."""
        job = self.job
        meter, height_m = Meter(job.airframe, self.hover), self.column("altitude_m")
        steps = np.column_stack([*self._steps, np.hypot(*self.column("ground_mps", 2)[1:].T), height_m[1:]])
        flown_j = sum(meter.step(*step) for step in steps.tolist())
        is_aloft = height_m[-1] > _STILL_ALOFT * job.altitude_m
        landing_j = arrival_j(job, job.wind.velocity_mps) if is_aloft else 0.0
        hover_j = meter.landing_hover_j
        return FlownUse(flown_j, max(landing_j, hover_j) if math.isfinite(landing_j) else hover_j, hover_j)

    @cached_property
    def reroutes(self) -> list[Reroute]:
        return [each._replace(time_s=each.time_s - self.takeoff_s) for each in self.log.reroutes]

    @cached_property
    def plan_start_s(self) -> float:
        """When the plan's clock starts: a route's at take-off, closed laps' once they are joined."""
        on_path = (
            t_s
            for t_s, moment in zip(self.t_s, self.moments, strict=True)
            if moment.phase in ("collecting", "rerouted")
        )
        return 0.0 if self.job.route else float(next(on_path, 0.0))


def _in_gap(moments: list[Moment], step_s: float) -> Callable[[float], bool]:
    times_s = [-math.inf, *(moment.state.time_s for moment in moments), math.inf]

    def in_gap(time_s: float) -> bool:
        after = bisect(times_s, time_s)
        before_s, after_s = times_s[after - 1], times_s[after]
        return after_s - before_s > step_s and before_s + 0.5 < time_s < after_s - 0.5

    return in_gap


def _changes(moments: list[Moment]) -> list[Note]:
    notes = []
    for before, after in pairwise(moments):
        if after.state.mode != before.state.mode:
            notes.append(Note(after.state.time_s, "autopilot", f"Mode {after.state.mode}"))
        if after.state.armed != before.state.armed:
            notes.append(Note(after.state.time_s, "autopilot", "Armed" if after.state.armed else "Disarmed"))
    return notes


def _silences(moments: list[Moment], step_s: float) -> list[Note]:
    return [
        Note(before.state.time_s, "daemon", f"No record for {span_s:.0f} s", alarming=True)
        for before, after in pairwise(moments)
        if (span_s := after.state.time_s - before.state.time_s) > step_s and is_flying(after.state)
    ]


def _stored_files(sources: Sources, job: Job) -> dict[int, list[StoredFile]]:
    if sources.store is None or not sources.store.is_dir():
        return {}
    return {buoy.id: stored_files(sources.store, buoy.id) for buoy in job.buoys}


def read_account(sources: Sources, job: Job) -> FlightAccount:
    log = DaemonLog(job)
    bench = None
    caveats = []
    step_s = longest_step_s(job)
    warnings: list[Note] = []
    if sources.records:
        try:
            log.read(sources.records)
        except BadInput as error:
            if not sources.ground_log:
                raise
            caveats.append(f"The flight log cannot be read: {error}")
    else:
        caveats.append("The daemon left no flight log.")
    if log.damage:
        caveats.append(f"The flight log is read only as far as its damage: {log.damage}")
    if sources.summary:
        try:
            bench = read_summary(sources.summary)
        except BadInput as error:
            caveats.append(f"The bench's summary is left out: {error}")
    if sources.other_flights:
        caveats.append(
            f"This is the latest of {sources.other_flights + 1} flights logged in the store; --season shows all."
        )

    moments, notes = log.moments, [*log.notes, *_silences(log.moments, step_s)]
    if moments and not log.ended:
        notes.append(Note(moments[-1].state.time_s, "daemon", "The log ends with no closing record", alarming=True))
    if sources.ground_log:
        ratio = moments[-1].state.true_per_equivalent if moments else 1.0
        states, warnings = read_ground_log(sources.ground_log, job.origin, ratio, _in_gap(moments, step_s))
        moments = sorted([*moments, *map(Moment, states)], key=lambda moment: moment.state.time_s)
    notes += _changes(moments)

    flying = [i for i, moment in enumerate(moments) if is_flying(moment.state)]
    takeoff_s = moments[flying[0] if flying else 0].state.time_s if moments else 0.0
    if flying:
        notes.append(Note(takeoff_s, "autopilot", "Take-off"))
        warnings = [note for note in warnings if (note.time_s or 0) >= takeoff_s]  # a launch answers the earlier ones
    notes += warnings
    notes = [note._replace(time_s=None if note.time_s is None else note.time_s - takeoff_s) for note in notes]
    if bench:
        notes += [Note(each.at_s, "bench", f"Fault: {each.name}", True) for each in bench.faults if each.injected]
    airborne = moments[flying[0] : flying[-1] + 1] if len(flying) > 1 else []
    failures = read_failures(sources, airborne)
    notes += [Note(failure.start_s, "sensors", failure.text, alarming=True) for failure in failures]
    stored, learnt = _stored_files(sources, job), read_learnt(sources, job)
    is_first = not sources.earlier_flights
    boot_unix_s = read_boot_unix_s(sources.records.with_name(TELEMETRY_NAME)) if sources.records else None
    time = datetime.fromtimestamp(round(boot_unix_s + takeoff_s), UTC) if boot_unix_s else None
    return FlightAccount(job, log, airborne, takeoff_s, notes, bench, caveats, stored, learnt, failures, is_first, time)
