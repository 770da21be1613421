"""`buoyhawk hil`."""

import dataclasses
import math
import os
import re
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from buoyhawk.bench_options import fault_option, number, require_bench, world_option
from buoyhawk.link_options import fleet_key_option, radio_baud_option, steer_option
from buoyhawk.options import PATH, Whole, emit, json_option, progress, wind_option
from hil.autopilots.namespace import enter_private_network
from hil.bench.options import BenchOptions

if TYPE_CHECKING:
    from hil.scoring.summary import Summary


def _parameters(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, float]:
    pairs = [(name.upper(), number(text)) for name, _, text in (value.partition("=") for value in values)]
    for value, (name, amount) in zip(values, pairs, strict=True):
        if not (re.fullmatch(r"[A-Z0-9_]{1,16}", name) and abs(amount) < 1e9):
            raise click.BadParameter(f"{value!r} is not NAME=NUMBER, such as NAVL1_PERIOD=15")
    return dict(pairs)


def _positive(ctx: click.Context, param: click.Parameter, value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise click.BadParameter(f"{value} is not a number above 0")
    return value


def _text(summary: "Summary", out: Path) -> str:
    verified = "acknowledged, in a store that the bench cannot see"
    if summary.bytes_verified is not None:
        verified = f"{summary.bytes_verified:,} of {summary.bytes_held:,} bytes verified in {out / 'store'}"
    tracking = "never joined the path"
    if summary.route_track_rms_m is not None:
        tracking = f"{summary.route_track_rms_m:.1f} m rms from the path that it was following"
    battery = "" if summary.battery_fraction is None else f"; battery {summary.battery_fraction:.0%}"
    late = [f"{fault['name']}@{fault['at_s']:g}" for fault in summary.faults if not fault["injected"]]
    over_land_m = summary.ground_clearance_m
    lines = [
        f"{'Complete' if summary.complete else 'Incomplete'}: {verified}",
        f"Flight:  {summary.flight_s:.0f} s at {summary.speedup:g} times real time; {tracking}",
        f"Energy:  {summary.energy_kj:.1f} kJ flown, {summary.planned_energy_kj:.1f} kJ planned{battery}",
        f"Route:   {summary.reroutes or 0} reroutes; 99% of the time within {summary.bank_p99_deg:.0f}° of bank",
        *([] if over_land_m is None else [f"Land:    {over_land_m:.0f} m above it at the least"]),
        f"Ended:   in {summary.final_mode}, {summary.final_distance_home_m:.0f} m from home",
        *([f"Note:    the flight ended before {', '.join(late)}"] if late else []),
        *(f"Problem: {problem}" for problem in summary.problems),
    ]
    return "\n".join(lines)


@click.command("hil")
@click.argument("mission", type=PATH)
@click.option("--out", required=True, type=PATH, metavar="DIR", help="A new folder, or one with an earlier flight.")
@click.option(
    "--autopilot", default="builtin", metavar="builtin|PATH", help="The built-in one, or an ArduPlane SITL binary."
)
@click.option("--payload", type=PATH, metavar="DIR", help="Buoy N holds a copy of DIR/N/.  [default: random files]")
@click.option("--resume", is_flag=True, help="Fly a later mission to the buoys and store that --out holds.")
@world_option
@steer_option
@click.option(
    "--speedup", type=float, callback=_positive, metavar="N", help="At most N times real time.  [default: 100]"
)
@click.option("--watch", is_flag=True, help="Give a URL for `watch` and `tell`, and fly at 5 times real time.")
@wind_option
@fault_option
@click.option("--seed", type=Whole(0), default=0, metavar="N", help="For gusts, radio losses and files.")
@click.option(
    "--time-limit", "time_limit_s", type=float, callback=_positive, metavar="SECONDS", help="End the flight then."
)
@click.option(
    "--param", "parameters", multiple=True, callback=_parameters, metavar="NAME=N", help="Set an autopilot parameter."
)
@fleet_key_option
@click.option("--signing-key", type=PATH, metavar="FILE", help="Sign the daemon's MAVLink with this key.")
@click.option("--connect", metavar="URL", help="Attach to a simulated autopilot that is already running.")
@click.option("--radio", metavar="PORT", help="Offer the modems on this serial port, to a daemon that you run.")
@radio_baud_option
@click.option("--serve", metavar="URL", help="Offer that daemon the autopilot, on a serial port or tcpin:HOST:PORT.")
@click.option("--baud", type=Whole(300, 20_000_000), default=115200, metavar="N", help="For --connect and --serve.")
@json_option
def command(speedup: float | None, as_json: bool, **flags: Any) -> None:
    """Fly a mission on the bench, with the real upload, daemon and buoy agents.

    It exits 1 unless every file came home intact and the aircraft did too. It arms only a simulation.

    \b
    Faults, counted in simulated seconds from take-off; docs/hazards.md has many more:
      daemon-restart  daemon-kill  controller-error  disk-full
      radio-unplug    radio-loss   buoy-reboot       buoy-dead
      link-drop       wind-stale   clock-step        rc-dropout
      low-battery     gauge-stuck  gauge-slow        pack-tired
      gps-lost        pitot-stuck  pitot-low         buoy-gps-biased
      pilot-takeover  operator-return  operator-auto

    \b
    Examples:
      buoyhawk hil mission.bhm --out flight
      buoyhawk hil mission.bhm --out rough --world swell.toml --fault link-drop@60
      buoyhawk hil mission.bhm --out sitl --autopilot ~/ardupilot/build/sitl/bin/arduplane --steer guided
    """
    require_bench("hil")
    usual_speedup = 1.0 if flags["radio"] else 5.0 if flags["watch"] else BenchOptions.speedup
    options = BenchOptions(speedup=speedup or usual_speedup, **flags)
    if options.autopilot != "builtin" and not (options.serve or options.watch):  # before any library starts a thread
        enter_private_network()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from hil.bench.flight import fly_on_bench

    summary = fly_on_bench(options, progress)
    emit(as_json, dataclasses.asdict(summary), _text(summary, options.out))
    sys.exit(1 if summary.problems else 0)
