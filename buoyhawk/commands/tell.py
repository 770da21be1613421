"""`buoyhawk tell`."""

import sys
from typing import TYPE_CHECKING

import click

from buoyhawk.link_options import autopilot_options
from buoyhawk.options import Whole, emit, json_option
from mission_core.errors import BadInput, FellShort
from mission_core.formats.telecommand import Verb

if TYPE_CHECKING:
    from firmware_bridge.autopilot import Address


@click.command()
@click.argument("word", metavar="skip|first|home", type=click.Choice([verb.value for verb in Verb], False))
@click.argument("buoy_id", metavar="[N]", type=Whole(0, 65534), required=False)
@autopilot_options
@json_option
def command(word: str, buoy_id: int | None, address: "Address", as_json: bool) -> None:
    """Tell the daemon in flight to skip buoy N, to take it first, or to come home.

    It exits 0 once the daemon has accepted the command, and 1 if that refuses it or does not answer. A command does no
    harm if it is repeated, and never overrides the battery, the fence or a pilot. `first` takes back a `skip`; nothing
    takes back `home`.

    \b
    Examples:
      buoyhawk tell skip 3 --connect udpin:127.0.0.1:14552
      buoyhawk tell first 2 --connect udpin:127.0.0.1:14552 --signing-key signing.key
      buoyhawk tell home --connect udpin:127.0.0.1:14552
    """
    verb = Verb(word)
    if verb is Verb.HOME and buoy_id is not None:
        raise BadInput("`tell home` takes no buoy")
    if verb is not Verb.HOME and buoy_id is None:
        raise BadInput(f"`tell {verb}` needs a buoy's id, as in `tell {verb} 3`")
    from buoyhawk.console.sending import tell
    from firmware_bridge.mavlink.link import TELLER, Link

    with Link(address, TELLER) as link:
        outcome = tell(link, verb, buoy_id)
    if outcome.result is None:
        raise FellShort(outcome.text)
    fields = {"command": verb, "buoy": buoy_id, "accepted": outcome.accepted, "result": outcome.result}
    emit(as_json, fields | {"reason": outcome.result.reason}, outcome.text)
    sys.exit(0 if outcome.accepted else 1)
