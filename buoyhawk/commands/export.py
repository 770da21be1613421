"""`buoyhawk export`."""

from pathlib import Path

import click

from buoyhawk.options import PATH


@click.command()
@click.argument("mission_path", metavar="M.bhm", type=PATH)
@click.option("--format", "form", type=click.Choice(["track"]), required=True)
@click.option("-o", "--output", type=PATH, required=True)
def command(mission_path: Path, form: str, output: Path) -> None:
    """Convert a mission."""
    from mission_core.atomic import write_atomically
    from mission_core.mission_file import read_mission
    from planner_offline.exports.track import track_file

    write_atomically(output, track_file(read_mission(mission_path)))
