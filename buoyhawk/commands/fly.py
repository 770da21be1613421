"""`buoyhawk fly`."""

import dataclasses
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from buoyhawk.config import config_option
from buoyhawk.link_options import (
    autopilot_options,
    fleet_key_option,
    radio_baud_option,
    read_optional_key,
    steer_option,
)
from buoyhawk.options import PATH, Whole, emit, json_option
from buoyhawk.radio_options import next_visit_options, radio_option
from firmware_bridge.systemd import stop_requests
from mission_core.errors import BadInput

if TYPE_CHECKING:
    from firmware_bridge.autopilot import Address
    from firmware_bridge.radio.codec import NextVisit
    from onboard.daemon.life import Outcome


def _summary(outcome: "Outcome") -> str:
    if outcome.error:
        return f"Stopped by an {outcome.error}." + (f" Log: {outcome.flight}" if outcome.flight else "")
    if outcome.flight is None:
        return "Stopped before launch."
    left = f"unfinished buoys: {', '.join(map(str, outcome.unfinished))}"
    ending = "Stopped" if outcome.stopped else "Done" if outcome.located else "Disarmed with no position fix"
    return (
        f"{ending}: {'all data collected' if outcome.complete else left}. "
        f"{outcome.received_bytes} bytes received, {outcome.missed_slots} slots missed. Log: {outcome.flight}"
    )


@click.command("fly")
@click.argument("mission", type=PATH, required=False)
@autopilot_options
@radio_option
@radio_baud_option
@click.option("--store", required=True, type=PATH, metavar="DIR", help="Where collected files and flight logs go.")
@steer_option
@fleet_key_option
@click.option(
    "--log-limit-mb",
    type=Whole(1),
    default=1024,
    show_default=True,
    metavar="N",
    help="The most that flight logs may take; the oldest go first. Collected files are never deleted.",
)
@next_visit_options
@click.option(
    "--radio-clock",
    type=click.Choice(["host", "autopilot"]),
    default="host",
    show_default=True,
    help="What times the radio link. Take the autopilot's for simulated radios that run on it.",
)
@config_option()
@json_option
def command(
    mission: Path | None,
    address: "Address",
    radio: str,
    radio_baud: int,
    store: Path,
    steer: str,
    key: Path | None,
    log_limit_mb: int,
    next_visit: "NextVisit | None",
    radio_clock: str,
    as_json: bool,
) -> None:
    """Run the daemon on the aircraft, for one flight.

    Without MISSION it takes the uploaded one. It runs the checks of `check` over and over, tells the ground station
    each problem, and says `ready` on a go. You launch in AUTO; it never arms. It exits 0 when all data was collected or
    it was told to stop, and 1 when the flight ended without all of it.

    \b
    Examples:
      buoyhawk fly --connect /dev/serial0 --radio /dev/ttyUSB0 --store store
      buoyhawk fly mission.bhm --config /etc/buoyhawk/aircraft.toml --steer guided
    """
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise BadInput("`fly` needs Linux, as on the aircraft's computer; from here use `upload` and `check`") from None
    with stop_requests() as stop:
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # its matrices are tiny, and a thread pool only costs memory
        from firmware_bridge.ardupilot.arduplane import ArduPlane
        from onboard.collector.clock import AutopilotClock, HostClock
        from onboard.daemon.life import run_daemon
        from onboard.daemon.setup import Settings

        settings = Settings(
            address=address,
            radio=radio,
            store=store,
            mission=mission,
            steer=steer,
            radio_baud=radio_baud,
            key=read_optional_key(key),
            log_limit_mb=log_limit_mb,
            air_clock=AutopilotClock if radio_clock == "autopilot" else HostClock,
            next_visit=next_visit,
        )
        sys.setswitchinterval(0.001)  # the longest that the radio's thread may keep the control loop waiting
        outcome = run_daemon(settings, stop, ArduPlane)
    fields = {name: value for name, value in dataclasses.asdict(outcome).items() if name != "error" or value}
    try:
        emit(as_json, fields, _summary(outcome))
    except OSError:  # a full disk must not change the exit code, nor fail again when Python flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(0 if (outcome.complete or outcome.stopped) and not outcome.error else 1)
