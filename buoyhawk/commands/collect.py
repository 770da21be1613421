"""`buoyhawk collect`."""

import contextlib
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from buoyhawk.link_options import fleet_key_option, radio_baud_option, read_optional_key
from buoyhawk.options import PATH, Finite, emit, json_option
from buoyhawk.radio_options import TakesIds, ids_option, next_visit_options, radio_option, require_posix
from firmware_bridge.systemd import stop_requests
from mission_core.errors import BadInput

if TYPE_CHECKING:
    from firmware_bridge.radio.codec import NextVisit
    from onboard.collector.worker import CollectorStatus

_PROBE_S = 3.0  # to learn why a buoy never answered


def _rows(status: "CollectorStatus", store: Path) -> list[dict[str, Any]]:
    from mission_core.formats.observation import Contact
    from onboard.store import outgoing

    rows = []
    for buoy_id, progress in status.buoys.items():
        contact = status.contacts.get(buoy_id, Contact())
        unfinished = "the store's disk is failing or full" if not status.disk_ok else "not finished; run it again"
        rows.append(
            {
                "id": buoy_id,
                "answered": contact.answers > 0,
                "complete": progress.complete,
                "received_bytes": progress.received_bytes,
                "air_bytes": progress.on_the_air().received_bytes,
                "remaining_bytes": progress.remaining_bytes,
                "battery_v": contact.battery_v,
                "unsent": [file.name for file in outgoing.waiting(store, buoy_id)],
                "problem": None if progress.complete else contact.stalled or unfinished,
            }
        )
    return rows


def _explain_silence(
    rows: list[dict[str, Any]], radio: str, baud: int, key: bytes | None, keep_going: Callable[[], bool]
) -> None:
    from firmware_bridge.radio.transport import Transport, open_line
    from onboard.collector.probe import Probe

    if silent := {row["id"]: row for row in rows if not row["answered"]}:
        with contextlib.suppress(BadInput), contextlib.closing(Transport(open_line(radio, baud))) as transport:
            probe, end_s = Probe(transport, silent, key), time.monotonic() + _PROBE_S * min(len(silent), 3)
            probe.run(_PROBE_S, lambda: keep_going() and time.monotonic() < end_s)
            for finding in probe.findings:
                silent[finding.buoy_id]["problem"] = finding.problem or silent[finding.buoy_id]["problem"]


def _line(row: dict[str, Any]) -> str:
    said = [row["problem"] or "complete"]
    if row["answered"]:
        on_air = f" ({row['air_bytes']:,} on the air)" * (row["air_bytes"] < row["received_bytes"])
        said.append(f"{row['received_bytes']:,} bytes received{on_air}")
    if row["remaining_bytes"]:
        said.append(f"{row['remaining_bytes']:,} left")
    if row["battery_v"] is not None:
        said.append(f"battery {row['battery_v']:.2f} V")
    if row["unsent"]:
        said.append(f"still to send: {', '.join(row['unsent'])}")
    return f"buoy {row['id']}: {'; '.join(said)}"


@click.command("collect", cls=TakesIds)
@radio_option
@ids_option
@click.option("--store", required=True, type=PATH, metavar="DIR", help="Where collected files go.")
@radio_baud_option
@fleet_key_option
@click.option("--time-limit", type=Finite(0.1), metavar="S", help="Stop then, and call silent buoys until then.")
@click.option("--radio-rate", type=Finite(1, 1e12), metavar="BIT/S", help="The modem's air data rate, if you know it.")
@click.option("--duty-cycle", type=Finite(1e-4, 1), default=1.0, metavar="PART", help="Of an hour, for each radio.")
@next_visit_options
@json_option
def command(
    radio: str,
    buoy_ids: list[int],
    store: Path,
    radio_baud: int,
    key: Path | None,
    time_limit: float | None,
    radio_rate: float | None,
    duty_cycle: float,
    next_visit: "NextVisit | None",
    as_json: bool,
) -> None:
    """Fetch buoys' files from a boat or a pier, with no autopilot.

    It keeps the same store as the aircraft, and delivers what `send` has left there. With no --time-limit it gives up
    after 30 s with no headway. If it is cut off, run it again. It exits 1 unless every buoy is emptied.

    \b
    Examples:
      buoyhawk collect --radio /dev/ttyUSB0 --id 1 2 3 --store store --key fleet.key
      buoyhawk collect --radio /dev/ttyUSB0 --radio-baud 9600 --id 3 --store store --time-limit 600
    """
    require_posix("collect")
    from tqdm import tqdm

    from onboard.collector import ground
    from onboard.collector.worker import Collector

    if duty_cycle < 1 and radio_rate is None:
        raise BadInput("--duty-cycle needs --radio-rate, by which air time is counted")
    fleet_key, began_s = read_optional_key(key), time.monotonic()
    with stop_requests() as stop:
        collector = Collector(
            radio,
            store,
            buoy_ids,
            clock=time.monotonic,
            baud=radio_baud,
            key=fleet_key,
            modem=ground.modem_for(radio, radio_baud, radio_rate, duty_cycle),
            listen_s=dict.fromkeys(buoy_ids, ground.LISTEN_S),
            next_visit=next_visit,
        )
        with tqdm(desc="collecting", unit="B", unit_scale=True, disable=None, leave=False) as bar:

            def show(status: "CollectorStatus") -> None:
                received_bytes = sum(buoy.received_bytes for buoy in status.buoys.values())
                bar.total = received_bytes + sum(buoy.remaining_bytes or 0 for buoy in status.buoys.values()) or None
                bar.update(received_bytes - bar.n)
                for event in collector.take_events():
                    bar.write(event, file=sys.stderr)

            with contextlib.closing(collector):
                ground.collect(collector, time_limit, lambda: not stop.is_set(), show)
            show(collector.status())
        seconds, rows = round(time.monotonic() - began_s, 1), _rows(collector.status(), store)
        _explain_silence(rows, radio, radio_baud, fleet_key, lambda: not stop.is_set())
    complete = all(row["complete"] and not row["unsent"] for row in rows)
    emit(as_json, {"complete": complete, "seconds": seconds, "buoys": rows}, "\n".join(map(_line, rows)))
    sys.exit(0 if complete else 1)
