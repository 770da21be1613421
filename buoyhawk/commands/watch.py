"""`buoyhawk watch`."""

import contextlib
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import click

from buoyhawk.link_options import autopilot_options
from buoyhawk.options import PATH, Whole, emit, json_option
from mission_core.errors import BadInput

if TYPE_CHECKING:
    from firmware_bridge.autopilot import Address


def _recorded(folder: Path) -> tuple[Path, Path]:
    """A flight's mission file and telemetry log. The ground station's goes on when the daemon does not."""
    from buoyhawk.report.sources import find_sources
    from mission_core.formats.flight_log import TELEMETRY_NAME

    sources = find_sources(folder)
    return sources.mission, sources.ground_log or (sources.records or folder / "-").with_name(TELEMETRY_NAME)


def _sources(mission: Path, url: str | None) -> tuple[Path, Path | None]:
    """The mission file, and the telemetry log if it is a recording that is named."""
    mission, log = _recorded(mission) if mission.is_dir() else (mission, None)
    if not url and not log:
        raise BadInput("give --connect URL for a flight under way; or name a flight's folder, to play its recording")
    if not url:
        return mission, log
    if (named := Path(url)).is_dir():
        return mission, _recorded(named)[1]
    return mission, named if named.is_file() or named.suffix.lower() == ".tlog" else None


@click.command()
@click.argument("mission", type=PATH)
@autopilot_options
@click.option(
    "--port", type=Whole(0, 65535), default=8750, show_default=True, help="For the page; 0 takes any that is free."
)
@json_option
def command(mission: Path, address: "Address", port: int, as_json: bool) -> None:
    """Show a flight on a live page, from which you can also command it. Ctrl-C stops it.

    The page is served to this computer alone, and needs no internet. To play a recording, give --connect a telemetry
    log; or in place of both, name a bench output, a store or a flight's folder.

    \b
    Examples:
      buoyhawk watch mission.bhm --connect udpin:127.0.0.1:14551
      buoyhawk watch mission.bhm --connect ground.tlog
      buoyhawk watch buoyhawk-demo/flight
    """
    from buoyhawk.console.live import LiveFlight
    from buoyhawk.console.recording import Recording
    from buoyhawk.console.server import Console, live_page
    from firmware_bridge.mavlink.link import WATCHER, Link
    from mission_core.formats.live_status import mission_tag
    from mission_core.formats.mission_file import decode_mission, read_mission_bytes

    mission, log = _sources(mission, address.url)
    data = read_mission_bytes(mission)
    flown = decode_mission(data, str(mission))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        recording = log and Recording(log, flown.job, mission_tag(data), address.system)
        page = live_page(flown, recording.duration_s if recording else None)
        flight = recording or LiveFlight(stack.enter_context(Link(address, WATCHER)), flown.job, mission_tag(data))
        console = stack.enter_context(Console(page, flight, port))
        emit(as_json, {"url": console.url, "live": not log}, f"Open {console.url} in a browser. Ctrl-C stops it.")
        if isinstance(flight, Recording):
            console.serve_forever()
        else:
            threading.Thread(target=console.serve_forever, name="page", daemon=True).start()
            stack.callback(console.shutdown)
            while True:
                flight.poll()


(_connect,) = (param for param in command.params if param.name == "connect")
_connect.required = False  # a flight's folder names its own recording
