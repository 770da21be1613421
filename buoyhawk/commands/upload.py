"""`buoyhawk upload`."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from buoyhawk.config import ONLY_FLY_READS, config_option
from buoyhawk.link_options import autopilot_options
from buoyhawk.options import PATH, emit, json_option, progress

if TYPE_CHECKING:
    from firmware_bridge.autopilot import Address


def _stage(name: str) -> Callable[[int, int], None]:
    progress(name)
    shown_at = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at >= 2:
            shown_at = time.monotonic()
            progress(f"{name}: {100 * done // total}%")

    return show


@click.command("upload")
@click.argument("mission", type=PATH)
@autopilot_options
@click.option(
    "--no-file",
    is_flag=True,
    help="For an autopilot with no SD card: leave the mission file out, and name it to `fly`.",
)
@config_option(ignoring=("mission", "radio", "radio-baud", "store", "steer", "key", *ONLY_FLY_READS))
@json_option
def command(mission: Path, address: "Address", no_file: bool, as_json: bool) -> None:
    """Send waypoints, fence and mission file to the aircraft, and read them back.

    It refuses an aircraft that is flying. A mission without a fence leaves the autopilot's fence as it is. For one
    with return paths round land, it sets an RTL_AUTOLAND of 0 or 3 to 4.

    \b
    Examples:
      buoyhawk upload mission.bhm --connect udpin:127.0.0.1:14550
      buoyhawk upload mission.bhm --connect /dev/ttyUSB0 --baud 57600
    """
    from firmware_bridge.ardupilot.upload import upload
    from mission_core.formats.mission_file import read_mission_bytes

    sent = upload(read_mission_bytes(mission), str(mission), address, _stage, with_file=not no_file)
    parts = {"waypoint items": sent.waypoints, "fence items": sent.fence_items, "bytes of file": sent.file_bytes}
    text = ", ".join(f"{count} {name}" for name, count in parts.items() if count)
    lines = [f"Uploaded and read back: {text}."]
    if sent.rtl_autoland_was is not None:
        lines.append(f"Set RTL_AUTOLAND from {sent.rtl_autoland_was} to 4, so that a failsafe goes round the land.")
    fields = {name: value for name, value in dataclasses.asdict(sent).items() if value is not None}
    emit(as_json, {**fields, "verified": True}, "\n".join(lines))
