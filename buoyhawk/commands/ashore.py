"""`buoyhawk ashore`."""

import contextlib
import dataclasses
import os
import sys
from pathlib import Path

import click

from buoyhawk.options import PATH, emit, json_option, progress
from buoyhawk.report.quantities import counted, size
from buoyhawk.store_options import open_store, ssh_option
from mission_core.errors import BadInput
from onboard.store import remote
from onboard.store.ashore import Haul, bring_ashore

_NAMED = 10


def _show(done_bytes: int, total_bytes: int) -> None:
    if sys.stderr.isatty():
        click.echo(f"\r{done_bytes / 1e6:,.1f} of {total_bytes / 1e6:,.1f} MB, with the logs\r", nl=False, err=True)


def _summary(haul: Haul, folder: Path, free: bool) -> str:
    new = "none is new"
    if haul.new_data_files:
        new = f"{haul.new_data_files:,} ({size(haul.new_data_bytes)}) {'is' if haul.new_data_files == 1 else 'are'} new"
    lines = [f"Buoys' data: {counted(haul.data_files, 'file')} ({size(haul.data_bytes)}) verified in {folder}; {new}."]
    if haul.flights:
        lines.append(f"Flight logs: {size(haul.bytes - haul.data_bytes)}, of {counted(haul.flights, 'flight')}.")
    lines += [f"{name} is ashore as {other}" for name, other in list(haul.renamed.items())[:_NAMED]]
    if len(haul.renamed) > _NAMED:
        lines.append(f"and {len(haul.renamed) - _NAMED} more have other names; --json lists them")
    lines += [
        f"{name} is only the end of {log}, whose beginning is not in this folder" for name, log in haul.tails.items()
    ]
    if haul.battery_v:
        lines.append(
            "Batteries, as last heard: "
            + ", ".join(f"buoy {k} {volts:.2f} V" for k, volts in sorted(haul.battery_v.items()))
        )
    if haul.freed_files or (free and not haul.problems):
        lines.append(f"Freed {counted(haul.freed_files, 'file')} ({size(haul.freed_bytes)}) on the aircraft.")
    elif free:
        lines.append("Nothing was freed on the aircraft.")
    return "\n".join(lines)


@click.command("ashore")
@click.argument("store")
@click.argument("folder", type=PATH, required=False)
@click.option("--free", is_flag=True, help="Once everything is verified, delete the collected files from the aircraft.")
@ssh_option
@click.option("--serve", is_flag=True, hidden=True)
@json_option
def command(store: str, folder: Path | None, free: bool, ssh: str, serve: bool, as_json: bool) -> None:
    """Copy the aircraft's STORE, with its flight logs, into FOLDER, and verify every file.

    STORE is a folder on a mounted card, or [USER@]HOST:PATH to reach the aircraft over ssh; with no PATH, it is where
    the installer puts it. Nothing in FOLDER is overwritten. If a copy is cut off, run it again.

    \b
    Examples:
      buoyhawk ashore pi@aircraft.local: store --free
      buoyhawk ashore /media/rootfs/var/lib/buoyhawk/store store
    """
    if serve:
        with contextlib.suppress(AttributeError, OSError):
            os.nice(10)  # the daemon comes first
        remote.serve(Path(store), sys.stdin.buffer, sys.stdout.buffer)
        return
    if folder is None:
        raise click.UsageError("name the folder to copy into, as in: buoyhawk ashore pi@aircraft.local: store")
    if remote.split_address(str(folder)):
        raise BadInput(f"{folder}: the copy must be on this computer; the aircraft's store comes first")
    with contextlib.ExitStack() as stack:
        haul = bring_ashore(open_store(stack, store, ssh), folder, free=free, tell=_show)
    for problem in haul.problems:
        progress(f"buoyhawk: {problem}")
    emit(as_json, dataclasses.asdict(haul), _summary(haul, folder, free))
    sys.exit(1 if haul.problems else 0)
