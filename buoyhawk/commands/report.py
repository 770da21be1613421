"""`buoyhawk report`."""

import math
from pathlib import Path

import click

from buoyhawk.options import PATH, emit, json_option, progress


def _report_season(source: Path, output: Path, as_json: bool) -> None:
    from buoyhawk.report.season import read_season
    from buoyhawk.report.season_page import concerns, headline, season_fields, write_season

    season = read_season(source)
    write_season(season, output)
    for caveat in season.caveats:
        progress(caveat)
    fields = {"output": str(output), "kind": "season", **season_fields(season)}
    emit(as_json, fields, "\n".join([f"{headline(season)}.", *concerns(season), f"Wrote {output}"]))


@click.command()
@click.argument("source", metavar="DIR|M.bhm", type=PATH)
@click.option("-o", "--output", metavar="FILE.html", type=PATH, required=True, help="The report to write.")
@click.option("--season", is_flag=True, help="Report on all of a store's flights, and on each buoy over them.")
@json_option
def command(source: Path, output: Path, season: bool, as_json: bool) -> None:
    """Write an HTML report of a plan, a flight or a season: one file, which works offline.

    DIR is what `hil --out` wrote, a store (its latest flight), or one flight's folder under the store's logs/. The
    exit code is 0 once the report is written, whatever it finds.

    \b
    Examples:
      buoyhawk report mission.bhm -o plan.html
      buoyhawk report flight -o flight.html
      buoyhawk report store/logs/flight-0003 -o third.html
      buoyhawk report store --season -o season.html
    """
    if season:
        _report_season(source, output, as_json)
        return
    from buoyhawk.report.learnt import learnt_fields
    from buoyhawk.report.page import write_report
    from buoyhawk.report.quantities import moment
    from planner_offline.readers.times import show_exact_time

    written = write_report(source, output)
    findings = written.findings
    for caveat in written.caveats:
        progress(caveat)
    fields = {
        "output": str(output),
        "kind": written.kind,
        "time": written.time and show_exact_time(written.time),
        "complete": findings.complete,
        "unfinished": [row.buoy.id for row in findings.rows if not row.complete],
        "warnings": findings.alarms,
        "buoys": [
            {"id": row.buoy.id, "name": row.buoy.name, "complete": row.complete}
            | {"received_bytes": row.got_bytes if written.kind == "flight" else None}
            | learnt_fields(written.learnt.get(row.buoy.id))
            for row in findings.rows
        ],
        "reroutes": [{"time_s": round(r.time_s, 1), "reason": r.reason, "left": r.left} for r in written.reroutes],
        "ended_without_fix": findings.ended_without_fix,
        "failures": [
            {"sensor": sensor, "cause": cause, "start_s": round(start_s, 1)}
            | {"end_s": round(end_s, 1) if math.isfinite(end_s) else None}
            for sensor, cause, start_s, end_s in written.failures
        ],
    }
    when = [f"Take-off: {moment(written.time)}"] if written.time else []
    emit(
        as_json,
        fields,
        "\n".join([f"{findings.headline}: {findings.detail}", *when, *findings.alarms, f"Wrote {output}"]),
    )
