"""The computer that the check runs on: its disk, its radio, and what else wants its serial ports."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from firmware_bridge.autopilot import Finding
from firmware_bridge.mavlink.ports import is_serial, lasting_name
from firmware_bridge.radio.transport import device as device_of
from firmware_bridge.radio.transport import open_line
from mission_core.errors import BadInput
from mission_core.mission.mission import Mission
from mission_core.models.link import SERIAL_BITS_PER_BAUD

_ROOM_FOR_LOGS_BYTES = 50e6
_IN_USE = "another program is using it"


def check_disk(store: Path, mission: Mission | None) -> Iterator[Finding]:
    nearest = next(path for path in (store.absolute(), *store.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        actual = f"{nearest} is {'not writable' if nearest.is_dir() else 'not a folder'}"
        yield Finding("disk", f"to write in {store}", actual, "give another --store, or run as the daemon's user")
        return
    needed = sum(buoy.data_mbit for buoy in (mission.job.buoys if mission else ())) * 1e6 / 8 + _ROOM_FOR_LOGS_BYTES
    if (free := shutil.disk_usage(nearest).free) < needed:
        expected = f"{needed / 1e6:.0f} MB free in {store}"
        yield Finding("disk", expected, f"{free / 1e6:.0f} MB", "take the collected files ashore, and free them here")


def _peak_rate_bps(mission: Mission) -> float:
    job, rate_bps = mission.job, 0.0
    position_m = {buoy.id: (buoy.east_m, buoy.north_m) for buoy in job.buoys}
    for track in (segment.track for segment in mission.segments):
        for k, buoy_id in enumerate(track.buoy_ids):
            offsets_m = track.position_m[:-1][track.share[:, k] > 0.01] - position_m[buoy_id]
            rates_bps = job.radio.link_rate_bps((offsets_m**2).sum(1) + job.height_m**2)
            rate_bps = max(rate_bps, float(np.max(rates_bps, initial=0)))
    return rate_bps


def check_radio_rate(port: str, baud: int, mission: Mission) -> Iterator[Finding]:
    """An IP radio or a pseudo-terminal has no baud rate to hold it back."""
    if "://" in device_of(port) or os.path.realpath(device_of(port)).startswith("/dev/pts/"):
        return
    radio, port_bps = mission.job.radio, SERIAL_BITS_PER_BAUD * baud
    rate_bps = radio.modem_rate_bps / radio.efficiency if radio.modem else _peak_rate_bps(mission)
    if rate_bps > 1.01 * port_bps:
        expected = f"at least {rate_bps / SERIAL_BITS_PER_BAUD:.0f}, for the plan's {rate_bps / 1000:.0f} kbit/s"
        key = f"radio.baud = {baud}" if radio.modem else f"radio.max_rate_bps = {port_bps:.0f}"
        yield Finding("radio baud rate", expected, str(baud), f"raise --radio-baud, or plan again with {key}")


def _is_the_autopilots(port: str, autopilot_url: str) -> bool:
    return is_serial(autopilot_url) and os.path.realpath(device_of(port)) == os.path.realpath(autopilot_url)


def check_radio_port(port: str, autopilot_url: str) -> Iterator[Finding]:
    device = device_of(port)
    if _is_the_autopilots(port, autopilot_url):
        yield Finding("radio", "a port of its own", f"{device}, the autopilot's", "correct --radio or --connect")
    elif (lasting := lasting_name(device)) != device:
        yield Finding("radio port", lasting, device, "a USB port may come back under another number", blocks=False)
    yield from check_serial_port(device)


def check_radio_opens(port: str, baud: int, autopilot_url: str) -> Iterator[Finding]:
    if _is_the_autopilots(port, autopilot_url):
        return
    try:
        open_line(port, baud).close()
    except ImportError:  # Windows has no termios
        yield Finding("radio", "Linux or macOS", "another system", "check it on the aircraft's computer", blocks=False)
    except BadInput as error:
        cause = str(error).rpartition("the radio: ")[2]
        why = "that is as it should be if it is `buoyhawk fly`" if cause == _IN_USE else "check the cable and --radio"
        yield Finding("radio", f"{port} to open", f"that {cause}" if cause == _IN_USE else cause, why, cause != _IN_USE)


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def check_serial_port(port: str, root: Path = Path("/")) -> Iterator[Finding]:
    """What disturbs a serial port on a Raspberry Pi."""
    device = Path(os.path.realpath(port)).name
    if not (is_serial(port) and device.startswith("tty")):
        return
    consoles = [word[8:].partition(",")[0] for word in _text(root / "proc/cmdline").split() if word[:8] == "console="]
    if device in (Path(os.path.realpath(root / "dev" / console)).name for console in consoles):
        why = "its login prompt garbles the link; turn the serial console off in raspi-config"
        yield Finding(port, "no serial console", f"console={device} on the kernel's command line", why)
    if device == "ttyS0" and "Raspberry Pi" in _text(root / "proc/device-tree/model"):
        why = "its speed drifts with the core clock; add dtoverlay=disable-bt to config.txt"
        yield Finding(port, "the PL011 UART (ttyAMA0)", "the mini-UART (ttyS0)", why, blocks=False)
    if any(_text(comm).strip() == "ModemManager" for comm in (root / "proc").glob("[0-9]*/comm")):
        why = "it probes serial ports with AT commands; run `systemctl mask --now ModemManager`"
        yield Finding(port, "no ModemManager", "it running", why, blocks=False)
