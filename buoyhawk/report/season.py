"""A store's flights, taken together: what became of each buoy, and how each flight kept to its plan."""

import math
import re
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from buoyhawk.report.account import read_account
from buoyhawk.report.findings import BuoyRow, flight_findings
from buoyhawk.report.learnt import Learnt
from buoyhawk.report.planned import Planned
from buoyhawk.report.quantities import counted, distance, size
from buoyhawk.report.sources import Sources, StoredFile, find_store, stored_files
from firmware_bridge.radio import names
from mission_core.errors import BadInput
from mission_core.formats.flight_log import MISSION_NAME, RECORDS_NAME, flight_folders
from mission_core.formats.mission_file import read_mission
from mission_core.mission.mission import Buoy, Mission
from onboard.store import tails
from planner_offline.fitting.history import SAME_SITE_M, Call, gain
from planner_offline.readers.globe import LatLon, distance_m

_DAY_S = 86400
_DATE = re.compile(r"(?<!\d)(20\d\d)[-_]?(\d\d)[-_]?(\d\d)")
_LEAST_DATES = 4  # to tell how often a logger begins a file
_SAME_PLACE_M = 50.0
_FALLEN = 0.9  # of a battery's highest voltage


class Against(NamedTuple):
    planned: float | None
    flown: float | None


@dataclass(frozen=True, eq=False)
class Flight:
    """Only figures are kept, as a season's logs would not fit in memory."""

    name: str
    mission: Mission
    time: datetime | None
    is_good: bool
    outcome: str
    alarms: list[str]
    data_bytes: Against
    duration_s: Against
    energy_j: Against
    battery_used: Against  # of a full charge, by the model
    battery_left: float | None  # by the gauge
    reroutes: int


@dataclass(frozen=True, eq=False)
class Visit:
    """What one flight that had this buoy in its mission did about it."""

    flight: Flight
    row: BuoyRow
    learnt: Learnt | None
    battery_v: float | None

    @property
    def time(self) -> datetime | None:
        return (self.learnt and self.learnt.heard.time) or self.flight.time

    @property
    def result(self) -> str:
        if self.row.buoy.id in self.flight.mission.pricing.left_out and not self.learnt:
            return "Left out of the plan"
        return "Collected" if self.row.status.startswith("Collected") else self.row.status

    @property
    def is_missed(self) -> bool:
        return not self.row.complete and self.learnt is None

    @property
    def place(self) -> LatLon | None:
        """Where it was found, which a place that was merely not contradicted is not."""
        return self.learnt.place if self.learnt and self.learnt.heard.located_by in ("gps", "radio") else None


class Gap(NamedTuple):
    kind: str  # contact, logging, files or log
    start: date | None
    end: date | None  # None while it lasts
    text: str


def _day(visit: Visit | None) -> date | None:
    return visit.time.date() if visit and visit.time else None


def _file_dates(files: list[StoredFile]) -> Iterator[date]:
    for found in filter(None, (_DATE.search(file.name) for file in files)):
        try:
            yield date(*map(int, found.groups()))
        except ValueError:  # a serial number
            continue


@dataclass(frozen=True, eq=False)
class BuoySeason:
    visits: list[Visit]
    files: list[StoredFile]
    headless_logs: list[str]  # of which the store has only the end

    @property
    def buoy(self) -> Buoy:
        return self.visits[-1].row.buoy

    @property
    def heard(self) -> list[Visit]:
        return [visit for visit in self.visits if visit.learnt]

    @property
    def backlog_bytes(self) -> int | None:
        """When it was last heard."""
        return next((visit.row.left_bytes for visit in reversed(self.heard) if visit.row.left_bytes is not None), None)

    @property
    def stored_bytes(self) -> int:
        return sum(file.size_bytes for file in self.files)

    @staticmethod
    def _gain(visits: list[Visit]) -> tuple[int, float]:
        return gain([Call(Path(v.flight.name), v.flight.mission.job, v.learnt.heard) for v in visits if v.learnt])

    @property
    def growth_bytes_per_day(self) -> float | None:
        gained_bytes, span_s = self._gain(self.heard)
        return gained_bytes / span_s * _DAY_S if span_s >= _DAY_S else None

    @property
    def first_place(self) -> LatLon:
        """As its first mission had it."""
        first = self.visits[0]
        return first.flight.mission.job.origin.to_geodetic(first.row.buoy.east_m, first.row.buoy.north_m)

    def moved_m(self, visit: Visit) -> float | None:
        return visit.place and distance_m(self.first_place, visit.place)

    def has_moved(self, visit: Visit) -> bool:
        """By more than its watch circle and the doubt of that place."""
        doubt_m = max(visit.learnt.heard.spread_m if visit.learnt else 0.0, _SAME_PLACE_M)
        return (self.moved_m(visit) or 0.0) > self.visits[0].row.buoy.watch_radius_m + doubt_m

    @property
    def last_located(self) -> Visit | None:
        return next((visit for visit in reversed(self.visits) if visit.place), None)

    @property
    def volts(self) -> list[float]:
        return [visit.battery_v for visit in self.visits if visit.battery_v is not None]

    def _silences(self) -> Iterator[Gap]:
        last, missed = None, 0
        for visit in (*self.visits, None):
            if visit is None or visit.learnt:
                if missed:
                    yield Gap("contact", _day(last), _day(visit), f"Missed by {counted(missed, 'flight')}")
                last, missed = visit, 0
            else:
                missed += visit.is_missed

    def _idle_spells(self) -> Iterator[Gap]:
        for before, after in pairwise(self.heard):
            gained_bytes, span_s = self._gain([before, after])
            if not gained_bytes and span_s > 2 * _DAY_S:
                yield Gap("logging", _day(before), _day(after), "It gathered nothing")

    def _missing_days(self) -> Iterator[Gap]:
        """Where the files are named by date, a step of twice the usual one or more."""
        days = sorted(set(_file_dates(self.files)))
        if len(days) >= _LEAST_DATES:
            usual = statistics.median_low(after - before for before, after in pairwise(days))
            for before, after in pairwise(days):
                if after - before >= 2 * usual:
                    yield Gap("files", before, after, "No file is dated")

    @cached_property
    def gaps(self) -> list[Gap]:
        headless = (Gap("log", None, None, f"The store has only the end of {log}") for log in self.headless_logs)
        return [*self._silences(), *self._idle_spells(), *self._missing_days(), *headless]

    @cached_property
    def concerns(self) -> list[str]:
        """What is wrong now."""
        found = []
        since_heard = self.visits[self.visits.index(self.heard[-1]) + 1 :] if self.heard else self.visits
        if missed := sum(visit.is_missed for visit in since_heard):
            found.append(f"not heard on its last {counted(missed, 'flight')}" if self.heard else "never heard")
        if self.backlog_bytes:
            found.append(f"{size(self.backlog_bytes)} was left on it")
        if self.heard and any(gap.kind == "logging" and gap.end == _day(self.heard[-1]) for gap in self.gaps):
            found.append("it had gathered nothing since the call before")
        is_moored = not any(self.visits[0].row.buoy.drift_mps)
        if is_moored and (visit := self.last_located) and self.has_moved(visit):
            found.append(f"{distance(self.moved_m(visit) or 0.0)} from its first place")
        if self.volts and self.volts[-1] < _FALLEN * max(self.volts):
            found.append(f"its battery has fallen from {max(self.volts):.2f} to {self.volts[-1]:.2f} V")
        return found


@dataclass(frozen=True)
class Season:
    flights: list[Flight]
    buoys: list[BuoySeason]
    caveats: list[str]

    @property
    def stored_bytes(self) -> int:
        return sum(buoy.stored_bytes for buoy in self.buoys)

    @property
    def stored_files(self) -> int:
        return sum(len(buoy.files) for buoy in self.buoys)


def _read_flight(folder: Path, mission: Mission, caveats: list[str]) -> tuple[Flight, list[Visit]] | None:
    """None for a log in which nothing flew."""
    job = mission.job
    account = read_account(Sources(folder / MISSION_NAME, folder / RECORDS_NAME, None, None, None, 0, []), job)
    if not account.moments:
        return None
    caveats += [f"{folder.name}: {caveat}" for caveat in account.caveats]
    plan = Planned(mission)
    findings, use, gauge = flight_findings(plan, account), account.battery_use, account.column("battery_fraction")
    rows, capacity_j = findings.rows, 3600 * (job.airframe.battery_wh or math.nan)
    due = [row for row in rows if row.buoy.data_mbit or row.got_bytes]
    outcome = f"{sum(row.complete for row in due)} of {counted(len(due), 'buoy')} emptied"
    used = Against(sum(plan.battery_use) / capacity_j, (use.flown_j + use.landing_j) / capacity_j)
    planned_bytes = sum(125e3 * buoy.data_mbit for buoy in job.buoys if buoy.id not in mission.pricing.left_out)
    flight = Flight(
        folder.name,
        mission,
        account.takeoff_time,
        findings.is_good,
        outcome + ", and it ended without a position fix" * findings.ended_without_fix,
        findings.alarms + [note.text for note in account.notes if _is_a_recall(note.text)][:1],
        Against(planned_bytes, sum(row.got_bytes for row in rows)),
        Against(plan.duration_s, float(account.t_s[-1])),
        Against(mission.energy_j, float(account.energy_j[-1])),
        used if job.airframe.battery_wh else Against(None, None),
        next(map(float, gauge[np.isfinite(gauge)][::-1]), None),
        len(account.reroutes),
    )
    hauls = account.log.hauls
    return flight, [Visit(flight, row, account.learnt.get(row.buoy.id), hauls[row.buoy.id].battery_v) for row in rows]


def _is_a_recall(text: str) -> bool:
    return text.startswith("returning: ") and text != "returning: all collected"


def _headless_logs(store: Path) -> dict[str, list[str]]:
    """By the buoy's folder."""
    found: dict[str, list[str]] = {}
    for name, ends in tails.read(store).items():
        folder, _, log = names.shown(ends[-1].log_name).partition("/")
        if names.is_safe(name) and names.place(store, name).is_file() and log not in found.setdefault(folder, []):
            found[folder].append(log)
    return found


def read_season(source: Path) -> Season:
    """Of the site of the latest flight. A flight that cannot be read is named, and left out."""
    store, site = find_store(source), None
    flights: list[Flight] = []
    visits: dict[int, list[Visit]] = {}
    caveats: list[str] = []
    for folder in reversed(flight_folders(store)):
        try:
            mission = read_mission(folder / MISSION_NAME)
            origin = mission.job.origin.lat, mission.job.origin.lon
            if distance_m(site or origin, origin) > SAME_SITE_M:
                raise BadInput("it is of another site")
            read = _read_flight(folder, mission, caveats)
        except (BadInput, OSError) as error:
            caveats.append(f"{folder.name} is left out: {error}")
            continue
        if read:
            site = site or origin
            flights.insert(0, read[0])
            for visit in read[1]:
                visits.setdefault(visit.row.buoy.id, []).insert(0, visit)
    if not flights:
        raise BadInput("\n".join([f"{source}: no flight here took off; name a store that `ashore` filled", *caveats]))
    if strangers := [path.name for path in store.iterdir() if path.name.isdecimal() and int(path.name) not in visits]:
        caveats.append(f"The files of buoy {', '.join(sorted(strangers))} are not counted: no flight here had it.")
    headless = _headless_logs(store)
    buoys = [BuoySeason(visits[k], stored_files(store, k), headless.get(str(k), [])) for k in sorted(visits)]
    return Season(flights, buoys, caveats[::-1])
