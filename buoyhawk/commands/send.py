"""`buoyhawk send`."""

import contextlib
from pathlib import Path

import click

from buoyhawk.options import PATH, emit, json_option
from buoyhawk.radio_options import TakesIds, ids_option
from buoyhawk.store_options import open_store, ssh_option
from mission_core.errors import BadInput
from onboard.store import outgoing, remote
from onboard.store.sums import PARTIAL


@click.command("send", cls=TakesIds)
@click.argument("file", type=PATH)
@ids_option
@click.option("--store", required=True, metavar="STORE", help="A folder, or [USER@]HOST:PATH for the aircraft's.")
@ssh_option
@json_option
def command(file: Path, buoy_ids: list[int], store: str, ssh: str, as_json: bool) -> None:
    """Leave a small FILE in a store, for the next `fly` or `collect` to put in each buoy's inbox.

    It arrives whole and once, and only under the fleet key. Until then it waits in .outgoing/ in the store.

    \b
    Examples:
      buoyhawk send sampling.txt --id 1 2 3 --store pi@aircraft.local:
      buoyhawk send sampling.txt --id 3 --store store
    """
    if file.is_dir():
        raise BadInput(f"{file}: is a folder; name one small file")
    with file.open("rb") as source:
        data = source.read(outgoing.MOST_BYTES + 1)
    outgoing.check(file.name, len(data))
    if not remote.split_address(store):
        (Path(store) / PARTIAL).mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        opened = open_store(stack, store, ssh)
        for buoy_id in buoy_ids:
            opened.queue(buoy_id, file.name, data)
    text = f"{file.name} ({len(data):,} bytes) waits in {store} for buoy {', '.join(map(str, buoy_ids))}."
    emit(as_json, {"name": file.name, "bytes": len(data), "buoys": buoy_ids}, text)
