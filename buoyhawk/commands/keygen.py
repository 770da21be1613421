"""`buoyhawk keygen`."""

from pathlib import Path

import click

from buoyhawk.options import PATH, emit, json_option
from firmware_bridge.radio.keys import write_new_key


@click.command("keygen")
@click.argument("file", type=PATH, required=False)
@click.option("-o", "--output", type=PATH, help="The file to create; the same as giving FILE.")
@json_option
def command(file: Path | None, output: Path | None, as_json: bool) -> None:
    """Make a key, in a new file that only you can read.

    Give the same fleet key to the aircraft and to every buoy with --key. Make a second key for MAVLink signing.

    \b
    Examples:
      buoyhawk keygen -o fleet.key
      buoyhawk keygen -o signing.key
    """
    path = file or output
    if path is None or (file and output):
        raise click.UsageError("name one file to create, as in: buoyhawk keygen -o fleet.key")
    write_new_key(path)
    emit(as_json, {"path": str(path)}, f"Wrote {path}. Keep it secret, and keep a copy ashore.")
