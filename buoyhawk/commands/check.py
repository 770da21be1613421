"""`buoyhawk check`."""

import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from buoyhawk.config import ONLY_FLY_READS, config_option
from buoyhawk.link_options import (
    autopilot_options,
    fleet_key_option,
    radio_baud_option,
    read_optional_key,
    steer_option,
)
from buoyhawk.options import PATH, emit, json_option, progress

if TYPE_CHECKING:
    from firmware_bridge.autopilot import Address


@click.command("check")
@click.argument("mission", type=PATH, required=False)
@autopilot_options
@click.option("--radio", metavar="PORT", help="The buoy radio to check, named as for `fly`.")
@radio_baud_option
@click.option("--store", type=PATH, metavar="DIR", help="The store whose disk to check.")
@steer_option
@fleet_key_option
@config_option(ignoring=ONLY_FLY_READS)
@json_option
def command(
    mission: Path | None,
    address: "Address",
    radio: str | None,
    radio_baud: int,
    store: Path | None,
    steer: str,
    key: Path | None,
    as_json: bool,
) -> None:
    """Go or no-go, with every problem and its expected and actual values.

    Without MISSION it checks the uploaded one. It changes nothing on the aircraft. It exits 0 for go, 1 for no-go, and
    2 when the autopilot does not answer or cannot be chosen; warnings do not prevent a go.

    \b
    Examples:
      buoyhawk check mission.bhm --connect udpin:127.0.0.1:14550
      buoyhawk check --connect /dev/serial0 --radio /dev/ttyUSB0 --store store
      buoyhawk check --config /etc/buoyhawk/aircraft.toml
    """
    from firmware_bridge.ardupilot.preflight.check import run_check
    from firmware_bridge.autopilot import Installation

    installation = Installation(
        address=address,
        mission=mission,
        steer=steer,
        radio=radio,
        radio_baud=radio_baud,
        store=store,
        has_fleet_key=read_optional_key(key) is not None,
    )
    verdict = run_check(installation, progress)
    problems, warnings = [str(each) for each in verdict.problems], [str(each) for each in verdict.warnings]
    fields = {
        "go": not problems,
        "problems": problems,
        "warnings": warnings,
        "findings": [dataclasses.asdict(finding) for finding in verdict.findings],
    }
    lines = [f"problem  {text}" for text in problems] + [f"warning  {text}" for text in warnings]
    lines.append(f"NO-GO: {len(problems)} problem{'s' * (len(problems) > 1)}" if problems else "GO")
    if verdict.unreachable:
        fields["error"] = verdict.unreachable
        progress(f"buoyhawk: {verdict.unreachable}")
    emit(as_json, fields, "\n".join(lines))
    sys.exit(2 if verdict.unreachable else 1 if problems else 0)
