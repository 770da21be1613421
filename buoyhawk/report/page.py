"""Writing the report: one HTML file that fetches nothing."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from buoyhawk.report import axes
from buoyhawk.report.account import FlightAccount, read_account
from buoyhawk.report.daemon_log import Reroute
from buoyhawk.report.events import flight_events, plan_events
from buoyhawk.report.failures import Failure
from buoyhawk.report.findings import Findings, flight_findings, plan_findings
from buoyhawk.report.learnt import Learnt
from buoyhawk.report.planned import Planned
from buoyhawk.report.rendering import render, write_page
from buoyhawk.report.sea_map import sea_map
from buoyhawk.report.sources import find_sources
from buoyhawk.report.timeline import timeline
from mission_core.formats.flight_log import RECORDS_NAME
from mission_core.formats.mission_file import read_mission
from mission_core.mission.mission import Mission


@dataclass(frozen=True)
class Written:
    kind: str  # plan or flight
    findings: Findings
    caveats: list[str]
    learnt: dict[int, Learnt]
    reroutes: list[Reroute]  # timed from take-off
    failures: list[Failure]
    time: datetime | None  # of the take-off, as flown or as planned


def _time(mission: Mission, flight: FlightAccount | None) -> datetime | None:
    if flight:
        return flight.takeoff_time
    return None if mission.job.launch_s is None else datetime.fromtimestamp(mission.job.launch_s, UTC)


def _render(mission: Mission, plan: Planned, flight: FlightAccount | None, findings: Findings) -> bytes:
    airborne = flight if flight and flight.moments else None
    return render(
        "page.html",
        styles=["page.css"],
        scripts=["page.js"],
        job=mission.job,
        takeoff_time=_time(mission, flight),
        method=mission.pricing.method,
        flight=flight,
        airborne=airborne is not None,
        findings=findings,
        map=sea_map(mission, airborne, findings.rows),
        time=timeline(plan, airborne),
        events=flight_events(flight.notes) if flight else plan_events(plan),
        width=axes.WIDTH,
        height=axes.HEIGHT,
    )


def write_report(source: Path, output: Path) -> Written:
    """Report on a mission file, a bench output, a store, or one flight's folder or log."""
    if source.name == RECORDS_NAME and source.is_file():
        source = source.parent
    sources = find_sources(source) if source.is_dir() else None
    mission = read_mission(sources.mission if sources else source)
    plan, flight = Planned(mission), read_account(sources, mission.job) if sources else None
    findings = flight_findings(plan, flight) if flight else plan_findings(plan)
    write_page(output, _render(mission, plan, flight, findings))
    if flight is None:
        return Written("plan", findings, [], {}, [], [], _time(mission, None))
    return Written(
        "flight", findings, flight.caveats, flight.learnt, flight.reroutes, flight.failures, _time(mission, flight)
    )
