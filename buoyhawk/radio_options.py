"""Options of the commands that speak to buoys: which ones, how one sleeps, and when the next visit is."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from buoyhawk.options import Finite, Whole
from mission_core.errors import BadInput

if TYPE_CHECKING:
    from firmware_bridge.radio.codec import NextVisit

BUOY_ID = Whole(0, 65534)

Command = Callable[..., None]

radio_option = click.option(
    "--radio",
    required=True,
    metavar="PORT",
    help="The buoy radio: a serial port, kiss:PORT, xbee:PORT, udp://HOST:PORT or a pyserial URL.",
)


def require_posix(command: str) -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise BadInput(f"`{command}` needs Linux or macOS; run it on the aircraft's computer, over ssh") from None


class TakesIds(click.Command):
    """Reads `--id 1 2,3` as `--id 1 --id 2 --id 3`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        for word in (part for arg in args for part in (arg.split("=", 1) if arg.startswith("--id=") else [arg])):
            numbers = word.replace(",", " ").split()
            if "--id" in spread[-2:] and numbers and all(map(str.isdecimal, numbers)):
                spread = spread[:-1] if spread[-1] == "--id" else spread
                spread += [each for number in numbers for each in ("--id", number)]
            else:
                spread.append(word)
        return super().parse_args(ctx, spread)


ids_option = click.option(
    "--id",
    "buoy_ids",
    type=BUOY_ID,
    multiple=True,
    required=True,
    callback=lambda _, __, ids: list(dict.fromkeys(ids)),
    help="The buoys, as in --id 1 2 3.",
)


def schedule_options(function: Command) -> Command:
    """Adds --wake-every, --listen and --awake, and hands them to the command as one `schedule`, or None."""

    @click.option("--wake-every", type=Finite(0.5, 86400), metavar="S", help="The radio sleeps, and wakes this often.")
    @click.option("--listen", type=Finite(0.2, 86400), metavar="S", help="How long it listens each time.")
    @click.option("--awake", metavar="WINDOWS", help="It listens only then, in UTC: 09:00-09:30,21:00-21:30.")
    @functools.wraps(function)
    def with_schedule(wake_every: float | None, listen: float | None, awake: str | None, **others: Any) -> None:
        from firmware_bridge.buoy.sleep import Schedule
        from mission_core.formats.daily_window import parse_window

        if (wake_every is None) != (listen is None):
            raise BadInput("--wake-every and --listen go together, as in --wake-every 120 --listen 2")
        if wake_every and listen and listen > wake_every:
            raise BadInput(f"--listen {listen:g} is longer than --wake-every {wake_every:g}")
        try:
            windows = () if awake is None else tuple(map(parse_window, awake.split(",")))
        except ValueError as error:
            raise BadInput(f"--awake: {error}") from None
        function(
            schedule=Schedule(wake_every or 0.0, listen or 0.0, windows) if wake_every or windows else None, **others
        )

    return with_schedule


def _next_visit(hours: float | None, minutes: float) -> "NextVisit | None":
    from firmware_bridge.radio.codec import NextVisit

    if hours is None:
        return None
    in_s = max(round(3600 * hours - 30 * minutes), 0)
    return NextVisit(in_s, round(3600 * hours + 30 * minutes) - in_s)


def next_visit_options(function: Command) -> Command:
    """Adds --next-visit and --visit-minutes, and hands them to the command as one `next_visit`, or None."""

    @click.option(
        "--next-visit",
        type=Finite(0, 90 * 24),
        metavar="HOURS",
        help="Tell each sleeping buoy to listen this much later.",
    )
    @click.option(
        "--visit-minutes",
        type=Whole(1, 240),
        default=60,
        show_default=True,
        help="For how long, half of it before that time.",
    )
    @functools.wraps(function)
    def with_visit(next_visit: float | None, visit_minutes: int, **others: Any) -> None:
        function(next_visit=_next_visit(next_visit, visit_minutes), **others)

    return with_visit
