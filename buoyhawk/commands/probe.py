"""`buoyhawk probe`."""

import contextlib
import math
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from buoyhawk.link_options import fleet_key_option, radio_baud_option, read_optional_key
from buoyhawk.options import Finite, emit, json_option, progress
from buoyhawk.radio_options import TakesIds, ids_option, radio_option, require_posix
from firmware_bridge.systemd import stop_requests

if TYPE_CHECKING:
    from onboard.collector.probe import Finding, Probe

_PATIENCE_S = 10.0
_SHOW_EVERY_S = 1.0


def _fields(finding: "Finding") -> dict[str, Any]:
    fix = finding.position
    return {
        "id": finding.buoy_id,
        "answered": finding.answered,
        "backlog_bytes": finding.backlog_bytes,
        "air_bytes": finding.air_bytes,
        "files": finding.files,
        "battery_v": finding.battery_v,
        "position": {"lat": fix.lat_e7 / 1e7, "lon": fix.lon_e7 / 1e7, "age_s": fix.age_s} if fix else None,
        "loss": round(finding.loss, 2),
        "problem": finding.problem or None,
    }


def _line(finding: "Finding") -> str:
    said, fix = [], finding.position
    if finding.answered:
        said.append(f"{finding.loss:.0%} of {len(finding.recent)} greetings lost")
    if finding.files is not None:
        on_air = f" ({finding.air_bytes:,} on the air)" * (finding.air_bytes != finding.backlog_bytes)
        said.append(f"{finding.files} files, {finding.backlog_bytes:,} bytes{on_air}")
    if finding.battery_v is not None:
        said.append(f"battery {finding.battery_v:.2f} V")
    if fix:
        said.append(f"at {fix.lat_e7 / 1e7:.5f}, {fix.lon_e7 / 1e7:.5f}")
    return f"buoy {finding.buoy_id}: {'; '.join(filter(None, [finding.problem, *said]))}"


def _watch(probe: "Probe", keep_going: Callable[[], bool], show: Callable[[str], None]) -> None:
    began_s = shown_s = time.monotonic()
    while keep_going():
        for finding in probe.findings:
            if keep_going():
                probe.call(finding)
        if time.monotonic() - shown_s >= _SHOW_EVERY_S:
            shown_s = time.monotonic()
            for finding in probe.findings:
                show(f"{shown_s - began_s:4.0f} s  {_line(finding)}")


@click.command("probe", cls=TakesIds)
@radio_option
@ids_option
@radio_baud_option
@fleet_key_option
@click.option("--watch", is_flag=True, help="A range test: go on, and print the loss each second, until Ctrl-C.")
@click.option(
    "--time-limit",
    type=Finite(0.1),
    metavar="S",
    help=f"How long to call a buoy that is silent [default: {_PATIENCE_S:g}]; with --watch, when to stop.",
)
@json_option
def command(
    radio: str,
    buoy_ids: list[int],
    radio_baud: int,
    key: Path | None,
    watch: bool,
    time_limit: float | None,
    as_json: bool,
) -> None:
    """Ask buoys from the ground what they hold, and how well they are heard.

    It names a wrong key, and two buoys with one id. It takes no file. For a radio that sleeps, give a --time-limit
    longer than its sleep. It exits 1 unless every buoy answers with no fault.

    \b
    Examples:
      buoyhawk probe --radio /dev/ttyUSB0 --id 1 2 3 --key fleet.key
      buoyhawk probe --radio /dev/ttyUSB0 --id 3 --key fleet.key --watch
    """
    require_posix("probe")
    from firmware_bridge.radio.transport import Transport, open_line
    from onboard.collector.probe import Probe

    fleet_key = read_optional_key(key)
    with stop_requests() as stop, contextlib.closing(Transport(open_line(radio, radio_baud))) as transport:
        probe = Probe(transport, buoy_ids, fleet_key)
        if watch:
            end_s = time.monotonic() + (time_limit or math.inf)
            _watch(probe, lambda: not stop.is_set() and time.monotonic() < end_s, progress if as_json else click.echo)
        else:
            probe.run(time_limit or _PATIENCE_S, lambda: not stop.is_set())
        if problem := transport.line.problem:
            progress(f"buoyhawk: radio lost: {problem}")
    emit(as_json, {"buoys": list(map(_fields, probe.findings))}, "\n".join(map(_line, probe.findings)))
    sys.exit(1 if any(finding.problem for finding in probe.findings) else 0)
