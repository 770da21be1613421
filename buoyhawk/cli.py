"""The `buoyhawk` entry point: loads one command on demand and turns errors into exit codes."""

import importlib
import json
import sys
from typing import NoReturn

import click

from mission_core.errors import BadInput, FellShort

# Summaries stand here so that `--help` imports no command, and works on the base install.
COMMANDS = {
    "demo": "Plan an example, fly it on the bench and write a report.",
    "init": "Write a commented scenario from the files you have.",
    "buoys": "Read a buoy list.",
    "wind": "Wind statistics from observations, a forecast or a log.",
    "fit": "Fit airframe power and the radio link to flight logs.",
    "plan": "Plan a scenario into a mission file.",
    "show": "Summarise a mission file.",
    "export": "Convert a mission for a ground station, a map or an audit.",
    "brief": "Write a printable flight brief of a day's sorties.",
    "simulate": "Fly a mission many times in random gusts.",
    "hil": "Fly a mission on the bench, with the real daemon and buoy agents.",
    "keygen": "Make a fleet key.",
    "upload": "Send waypoints, fence and mission file to the aircraft.",
    "check": "Go or no-go, with every reason.",
    "fly": "Run the daemon on the aircraft.",
    "watch": "Show a flight on a live page, or play its recording.",
    "tell": "Tell the daemon in flight to skip a buoy, take one first or come home.",
    "buoy": "Serve an outbox from a buoy.",
    "schedule": "The mean current of a buoy radio's sleep schedule.",
    "probe": "Ask buoys from the ground, or test the range.",
    "collect": "Fetch buoys' files from a boat or a pier.",
    "send": "Leave a small file to be carried to buoys.",
    "ashore": "Copy the aircraft's store, verify it, and free its disk.",
    "report": "Write an HTML report of a plan, a flight or a season.",
    "replay": "Reproduce a recorded flight's decisions.",
}
EXTRA_OF_MODULE = {
    **dict.fromkeys(("casadi", "cvxpy", "highspy", "pyvrp"), "planner"),
    **dict.fromkeys(("chardet", "dateutil", "defusedxml", "openpyxl"), "planner"),
    "dronekit": "hil",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"buoyhawk.commands.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="buoyhawk", message="buoyhawk %(version)s")
def cli() -> None:
    """Collect marine buoys' data with a fixed-wing UAV on the least energy.

    \b
    Examples:
      buoyhawk demo
      buoyhawk plan scenario.toml -o mission.bhm
      buoyhawk hil mission.bhm --out flight

    Exit codes: 0 done, 1 ran but fell short, 2 bad input.
    """


def _fail(message: str, code: int) -> NoReturn:
    click.echo(f"buoyhawk: {message}", err=True)
    if "--json" in sys.argv[1:]:
        click.echo(json.dumps({"error": message}))
    sys.exit(code)


def main() -> None:
    try:
        cli(prog_name="buoyhawk")
    except BadInput as error:
        _fail(str(error), 2)
    except FellShort as error:
        _fail(str(error), 1)
    except ModuleNotFoundError as error:
        extra = EXTRA_OF_MODULE.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        _fail(f"this command needs {error.name}; in the buoyhawk checkout, run: pip install '.[{extra}]'", 2)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
