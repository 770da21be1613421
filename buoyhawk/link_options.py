"""The options by which `upload`, `check` and `fly` reach the aircraft."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from buoyhawk.options import PATH, Whole

_BAUD = Whole(300, 20_000_000)

steer_option = click.option(
    "--steer",
    type=click.Choice(["auto", "guided"]),
    default="auto",
    show_default=True,
    help="auto: the autopilot flies the waypoints, and the daemon sets airspeed. guided: the daemon banks it too.",
)
fleet_key_option = click.option("--key", type=PATH, metavar="FILE", help="The fleet key, from `buoyhawk keygen`.")
radio_baud_option = click.option(
    "--radio-baud", type=_BAUD, default=57600, show_default=True, metavar="N", help="The radio's serial speed."
)


def read_optional_key(path: Path | None) -> bytes | None:
    if path is None:
        return None
    from firmware_bridge.radio.keys import read_key

    return read_key(path)


def autopilot_options(function: Callable[..., None]) -> Callable[..., None]:
    """Adds --connect and its companions, and hands them to the command as one `address`."""

    @click.option(
        "--connect",
        required=True,
        metavar="URL",
        help="The autopilot: a serial port, udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or tcpin:HOST:PORT.",
    )
    @click.option("--baud", type=_BAUD, default=115200, show_default=True, metavar="N", help="Its serial speed.")
    @click.option(
        "--system", type=Whole(1, 255), metavar="ID", help="Its system id, when several planes share the link."
    )
    @click.option("--signing-key", type=PATH, metavar="FILE", help="The MAVLink signing key that it has been given.")
    @click.option(
        "--timeout",
        type=Whole(1, 3600),
        default=10,
        show_default=True,
        metavar="SECONDS",
        help="How long to wait for it to answer.",
    )
    @functools.wraps(function)
    def with_address(
        connect: str, baud: int, system: int | None, signing_key: Path | None, timeout: int, **others: Any
    ) -> None:
        from firmware_bridge.autopilot import Address

        function(address=Address(connect, baud, read_optional_key(signing_key), timeout, system), **others)

    return with_address
