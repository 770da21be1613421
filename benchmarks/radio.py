"""How much of what a radio can carry becomes file bytes, and what a megabyte costs the processor.

Run from the checkout: python -m benchmarks.radio [--dire-wolf]
"""

import argparse
import contextlib
import os
import shutil
import statistics
import tempfile
import threading
import time
import tty
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.tables import table
from firmware_bridge.radio.transport import open_line
from hil.world.packet_air import ModemSpec
from tests.firmware_bridge.radio import direwolf, live, modem_rig
from tests.firmware_bridge.radio.rig import Rig, contents, fill, logger_csv, noise

SEEDS = range(3)
CASES: dict[str, dict[str, Any]] = {
    "clean": {},
    "5% lost": {"loss": 0.05},
    "20%": {"loss": 0.2},
    "50%": {"loss": 0.5},
    "5% lost, busy computer": {"loss": 0.05, "stall_s": 0.08},
    "first-release buoy": {"agent": modem_rig.UnpacedAgent},
}
ADAPTIVE_BPS = (46_080, 750e3)
MEGABYTES = 20


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def on_modem(modem: ModemSpec, **options: Any) -> float:
    """The job is what a one-way stream would deliver in 120 s, or in 30 s above 10 kbit/s."""
    figures = []
    for seed in SEEDS if "loss" in options else SEEDS[:1]:
        with scratch() as folder:
            seconds = 120 if modem.air_bps < 10_000 else 30
            figures.append(modem_rig.efficiency(folder, modem, seconds, seed=seed, **options)[0])
    return statistics.mean(figures)


def air_time_s(modem: ModemSpec, data: bytes, **options: Any) -> float:
    with scratch() as folder:
        rig = modem_rig.ModemRig(folder, {1: {"log": data}}, modem, **options)
        rig.finish(limit_s=1e5)
        rig.store.close()
        assert rig.stored() == {"log": data}
        return rig.t_s


def on_adaptive_radio(rate_bps: float, buoys: int, seconds: int = 30) -> float:
    with scratch() as folder:
        files = {"a": noise(int(1.2 * rate_bps / 8 * seconds / buoys))}
        rig = Rig(folder, dict.fromkeys(range(buoys), files), rate_bps=rate_bps)
        rig.run(seconds)
        rig.store.close()
        return sum(rig.progress(k).received_bytes for k in range(buoys)) * 8 / (rate_bps * seconds)


def on_dire_wolf(size_bytes: int = 60_000) -> float:
    """In real time. The stream is sent through the same two modems first, all of it queued at once."""
    with scratch() as folder, contextlib.ExitStack() as stack:
        aircraft, buoy = (f"kiss:{port}" for port in direwolf.start_pair(stack, folder))
        time.sleep(2)
        with contextlib.ExitStack() as lines:
            ours, theirs = (lines.enter_context(contextlib.closing(open_line(u, live.BAUD))) for u in (aircraft, buoy))
            theirs.write(noise(40 * 254))
            arrivals_s: list[float] = []
            while arrived := ours.read(3.0):
                arrivals_s += [time.monotonic()] * len(arrived)
        stream_bytes_per_s = 254 * (len(arrivals_s) - 1) / (arrivals_s[-1] - arrivals_s[0])
        live.start_agent(stack, buoy, 1, folder / "outbox", files := {"a": noise(size_bytes)})
        took_s = live.collect(aircraft, folder / "store", [1], direwolf.AIR_BPS, limit_s=600)
        assert contents(folder / "store" / "1") == files
        return size_bytes / took_s / stream_bytes_per_s


def collect(folder: Path, data: bytes) -> None:
    rig = Rig(folder, {1: {"a": data}}, rate_bps=8e6)
    rig.finish()
    rig.store.close()


def copy(folder: Path, data: bytes) -> None:
    """The floor: the same bytes from a file, over a pseudo-terminal, to a synced file, with no protocol."""
    source, (ours, theirs) = fill(folder, {"a": data}) / "a", os.openpty()
    tty.setraw(theirs)
    with (
        open(ours, "wb", buffering=0) as sender,
        open(theirs, "rb", buffering=0) as receiver,
        (folder / "b").open("wb") as out,
    ):
        thread = threading.Thread(target=lambda: sender.write(source.read_bytes()))
        thread.start()
        while out.tell() < len(data):
            out.write(receiver.read(65536))
        thread.join()
        out.flush()
        os.fsync(out.fileno())


def processor_ms(run: Any, data: bytes) -> str:
    with scratch() as folder:
        start_s = time.process_time()
        run(folder, data)
        return f"{(time.process_time() - start_s) * 1000 / MEGABYTES:.0f} ms"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.radio", description=__doc__)
    parser.add_argument("--dire-wolf", action="store_true", help="also measure two Dire Wolf modems, for 90 s")
    with_dire_wolf, short = parser.parse_args().dire_wolf, []

    def row(name: str, modem: ModemSpec) -> list[str]:
        figures = [on_modem(modem, **options) for options in CASES.values()]
        misjudged = min(on_modem(modem, believed_bps=factor * modem.air_bps) for factor in (0.5, 2))
        if figures[0] < (0.6 if modem.air_bps <= 2400 else 0.75):
            short.append(name)
        return [name, *(f"{figure:.2f}" for figure in (*figures, misjudged))]

    header = " | ".join(["air rate / baud", *CASES, "air rate half or twice as stated"])
    table(header, (row(name, modem) for name, modem in modem_rig.RADIOS.items()))
    text, raw = logger_csv(1_000_000), noise(1_000_000)

    def megabyte(name: str) -> list[str]:
        modem = modem_rig.RADIOS[name]
        times_s = air_time_s(modem, text), air_time_s(modem, raw), air_time_s(modem, text, agent=modem_rig.PlainAgent)
        return [name, *(f"{time_s:,.0f} s" for time_s in times_s)]

    header = "1 MB | a logger's CSV | random bytes | either, from a buoy that gives no limits"
    table(header, map(megabyte, ("SiK 64k / 57,600", "E22 2.4k / 9,600")))
    if with_dire_wolf and shutil.which("direwolf"):
        print(f"\nDire Wolf at 9,600 baud: {(figure := on_dire_wolf()):.2f}")
        short += ["Dire Wolf"] * (figure < 0.75)
    table(
        "a radio that adapts its rate | 1 buoy | 3 buoys | 10 buoys",
        (
            [f"{bps / 1000:.0f} kbit/s", *(f"{on_adaptive_radio(bps, n):.2f}" for n in (1, 3, 10))]
            for bps in ADAPTIVE_BPS
        ),
    )
    data = noise(MEGABYTES * 1_000_000)
    runs = (("both ends and the emulated channel", collect), ("a plain copy over a pseudo-terminal", copy))
    table(f"{MEGABYTES} MB | processor time for each MB", ([label, processor_ms(run, data)] for label, run in runs))
    if short:
        print(f"\nbelow the target on a clean channel: {', '.join(short)}")
    return 1 if short else 0


if __name__ == "__main__":
    raise SystemExit(main())
