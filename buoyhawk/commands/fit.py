"""`buoyhawk fit`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from buoyhawk.options import PATH, Finite, Whole, emit, json_option, progress

if TYPE_CHECKING:
    from planner_offline.fitting.link import LinkFit
    from planner_offline.fitting.power import PowerFit


def _fields(fit: "PowerFit | LinkFit") -> dict[str, Any]:
    fields: dict[str, Any] = {"supported": not fit.reasons}
    for key, value in vars(fit).items():
        fields |= {key: value.value, f"{key}_std": value.std} if hasattr(value, "std") else {key: value}
    if "batteries" in fields:
        fields["batteries"] = [asdict(battery) for battery in fields["batteries"]]
    return fields


def _settings(fit: "PowerFit | LinkFit", *keys: str) -> list[str]:
    estimates = ((key, getattr(fit, key)) for key in keys)
    return [
        f"{key} = {found.value:.5g}  # " + (f"± {found.std:.2g}" if found.std else "as in the mission, not fitted")
        for key, found in estimates
        if found
    ]


def _battery_text(fit: "PowerFit") -> list[str]:
    lines = []
    for battery in fit.batteries:
        drawn = "no current reading" if battery.mean_power_w is None else f"{battery.mean_power_w:.0f} W"
        lines.append(f"# Battery {battery.number}: {drawn} in flight, {'counted' if battery.counted else 'left out'}.")
    if any(battery.mean_power_w and not battery.counted for battery in fit.batteries):
        lines.append("# Add what is left out to base_power_w if it comes out of battery_wh.")
    return [*lines, "# The counted batteries are added up; --battery chooses others."] if lines else []


def _power_text(fit: "PowerFit") -> list[str]:
    lines = [*_battery_text(fit), *(f"# Left out of the power fit: {text}." for text in fit.left_out)]
    lines += [f"# No power fit: {reason}." for reason in fit.reasons]
    if not fit.airspeed_range_mps or (fit.reasons and not fit.cruise_power_w):
        return lines
    slow, fast = fit.airspeed_range_mps
    lines.append(f"[airframe]  # from {fit.seconds:g} s of flight at {slow:.1f} to {fast:.1f} m/s")
    if fit.reasons:
        lines += ["# What was measured in level flight, which needs no model:"]
        return [*lines, f"cruise_speed_mps = {fit.cruise_speed_mps:.1f}", *_settings(fit, "cruise_power_w")]
    return [*lines, *_settings(fit, "w1", "w2"), f"base_power_w = {fit.base_power_w:.1f}"]


def _link_text(fit: "LinkFit") -> list[str]:
    lines = [f"# Left out of the link fit: {text}." for text in fit.left_out]
    lines += [f"# No link fit: {reason}." for reason in fit.reasons]
    if ratio := fit.measured_over_planned:
        error = f" (± {ratio.std:.1%})" if ratio.std else ""
        lines.append(f"# The link carried {ratio.value:.1%}{error} of the planned rate.")
    if fit.range_m and not fit.reasons and not fit.bandwidth_hz:  # a modem
        lines.append(f"[radio]  # from {fit.airtime_s:.0f} s of air time; heard from as far as {fit.range_m[1]:.0f} m")
        found = fit.modem_range_m
        lines.append(
            f"range_m = {found.value:.0f}"
            if found
            else "# No range: the flight does not show where the buoys fall silent."
        )
        lines.append(f"efficiency = {fit.efficiency:g}")
    elif fit.range_m and not fit.reasons:
        lines.append(
            f"[radio]  # from {fit.airtime_s:.0f} s of air time at {fit.range_m[0]:.0f} to {fit.range_m[1]:.0f} m"
        )
        lines += [*_settings(fit, "bandwidth_hz", "snr_at_1m_db", "max_rate_bps"), f"efficiency = {fit.efficiency:g}"]
    return lines


@click.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=PATH)
@click.option(
    "--base-power", type=Finite(0, 1e6), metavar="W", help="Drawn by all but the motor. [default: as on the ground]"
)
@click.option(
    "--battery",
    "batteries",
    multiple=True,
    type=Whole(1, 16),
    metavar="N",
    help="A monitor to count, 2 for BATT2; several are added up. [default: those that feed the motor]",
)
@json_option
def command(logs: tuple[Path, ...], base_power: float | None, batteries: tuple[int, ...], as_json: bool) -> None:
    """Fit airframe power to .tlog, .bin and .log files, and the radio link to buoyhawk's own flight logs.

    A LOG may also be a store or a bench output, whose latest flight gives both. Prints scenario keys with their
    standard errors, or why the logs cannot support a fit; exits 1 if they support none. Flight in which a
    sensor had failed is left out, and named.

    \b
    Examples:
      buoyhawk fit monday.tlog 00000042.BIN
      buoyhawk fit store --json
    """
    from mission_core.formats.flight_log import RECORDS_NAME, TELEMETRY_NAME, find_flight
    from planner_offline.fitting.health import logged_outages
    from planner_offline.fitting.link import fit_link
    from planner_offline.fitting.power import fit_power
    from planner_offline.readers.logs import read_log

    files: dict[Path, Path] = {}  # a log named twice would halve the variance
    for path in logs:
        folder = find_flight(path) if path.is_dir() else None
        within = (
            [folder / name for name in (RECORDS_NAME, TELEMETRY_NAME) if (folder / name).exists()] if folder else []
        )
        files |= {file.resolve(): file for file in within or [path]}
    records = [path for path in files.values() if path.suffix == ".jsonl"]
    telemetry = {}
    for path in (path for path in files.values() if path not in records):
        progress(f"reading {path}")
        is_ours = path.name == TELEMETRY_NAME
        telemetry[read_log(path)] = logged_outages(path.with_name(RECORDS_NAME)) if is_ours else []
    power = fit_power(list(telemetry), base_power, batteries, telemetry) if telemetry else None
    link = fit_link(records) if records else None
    supported = any(fit and not fit.reasons for fit in (power, link))
    fields = {"supported": supported, "power": power and _fields(power), "link": link and _fields(link)}
    emit(as_json, fields, "\n".join((_power_text(power) if power else []) + (_link_text(link) if link else [])))
    if not supported:
        raise SystemExit(1)
