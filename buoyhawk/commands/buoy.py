"""`buoyhawk buoy`."""

import contextlib
import logging
import os
import time
from pathlib import Path

import click

from buoyhawk.config import config_option
from buoyhawk.options import PATH, Whole, progress
from buoyhawk.radio_options import BUOY_ID, schedule_options
from firmware_bridge.buoy.sleep import Schedule, Sleeper
from mission_core.errors import BadInput

_BAUD = Whole(300, 12_000_000)


@click.command("buoy")
@config_option()
@click.option("--id", "buoy_id", type=BUOY_ID, required=True, help="This buoy's id in the scenario.")
@click.option(
    "--radio",
    required=True,
    metavar="PORT",
    help="A serial port, kiss:PORT, xbee:PORT, udp://HOST:PORT to listen on, or a pyserial URL.",
)
@click.option("--outbox", type=PATH, required=True, help="The folder of files to send, subfolders included.")
@click.option("--key", type=PATH, help="The fleet key, from `buoyhawk keygen`.")
@click.option("--radio-baud", type=_BAUD, default=57600, show_default=True, help="The speed of the radio's port.")
@click.option("--rtscts", is_flag=True, help="Let the radio pace the port, through its RTS and CTS wires.")
@click.option("--gps", metavar="PORT|FILE", help="NMEA 0183, from which to tell the aircraft where the buoy is.")
@click.option("--gps-baud", type=_BAUD, default=9600, show_default=True, help="The speed of the receiver's port.")
@click.option(
    "--keep-free-mb",
    type=Whole(0, 10**9),
    default=0,
    help="Delete the oldest delivered files whenever the disk has less than this free.",
)
@click.option("--inbox", type=PATH, metavar="DIR", help="The folder for files that are sent to it. It needs --key.")
@click.option(
    "--battery", type=PATH, metavar="FILE", help="A file that holds the battery's volts, to tell the aircraft."
)
@schedule_options
def command(
    buoy_id: int,
    radio: str,
    outbox: Path,
    key: Path | None,
    radio_baud: int,
    rtscts: bool,
    gps: str | None,
    gps_baud: int,
    keep_free_mb: int,
    inbox: Path | None,
    battery: Path | None,
    schedule: Schedule | None,
) -> None:
    """Serve an outbox from a buoy, until stopped.

    Once the aircraft has a file on its disk, the file moves to .delivered/ inside the outbox. Only --keep-free-mb
    deletes anything, and only from there. With a sleep schedule, the port's DTR drops while the radio may sleep.

    \b
    Examples:
      buoyhawk buoy --id 3 --radio /dev/ttyUSB0 --outbox outbox --key fleet.key --gps /dev/ttyACM0
      buoyhawk buoy --config /etc/buoyhawk/buoy.toml
    """
    from firmware_bridge.buoy.agent import Agent
    from firmware_bridge.buoy.battery import BatteryFile
    from firmware_bridge.buoy.inbox import Inbox
    from firmware_bridge.buoy.outbox import Outbox
    from firmware_bridge.buoy.service import serve
    from firmware_bridge.radio.keys import read_key
    from firmware_bridge.radio.transport import device, open_line
    from firmware_bridge.systemd import Notifier, stop_requests

    logging.basicConfig(level=logging.INFO, format="%(message)s")
    if gps and os.path.realpath(gps) == os.path.realpath(device(radio)):
        raise BadInput(f"{gps} is the radio's port; --gps needs the receiver's own")
    if inbox and inbox.resolve().is_relative_to(outbox.resolve()):
        raise BadInput(f"{inbox}: the inbox is within the outbox, so what arrives would be sent back; name another")
    agent = Agent(
        buoy_id,
        Outbox(outbox, keep_free_mb * 1_000_000),
        read_key(key) if key else None,
        inbox=Inbox(inbox) if inbox else None,
        sleeper=Sleeper(schedule, time.monotonic()) if schedule else None,
    )
    systemd = Notifier()
    with stop_requests() as stop, contextlib.ExitStack() as stack:
        line = stack.enter_context(contextlib.closing(open_line(radio, radio_baud, flow_control=rtscts, buoy=True)))
        if gps:
            from firmware_bridge.buoy.receiver import Receiver

            stack.enter_context(contextlib.closing(Receiver(gps, gps_baud, agent.locate))).start()

        def keep_going() -> bool:
            systemd.alive()
            return not stop.is_set()

        if key is None:
            progress("warning: with no --key, any radio in range can collect this buoy's files")
        if key is None and inbox:
            progress("warning: with no --key, the inbox takes nothing")
        progress(f"ready: buoy {buoy_id} is serving {outbox} on {radio}")
        systemd.ready()
        serve(agent, line, keep_going, BatteryFile(battery) if battery else None)
        systemd.stopping()
