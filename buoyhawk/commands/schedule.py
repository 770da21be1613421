"""`buoyhawk schedule`."""

import click

from buoyhawk.options import Finite, emit, json_option
from buoyhawk.radio_options import schedule_options
from firmware_bridge.buoy.sleep import DAY_S, Schedule


@click.command("schedule")
@schedule_options
@click.option(
    "--listen-ma", type=Finite(0, 1e5), required=True, metavar="MA", help="What the radio adds when it is on."
)
@click.option(
    "--sleep-ma", type=Finite(1e-6, 1e5), default=0.5, show_default=True, metavar="MA", help="The buoy's, with it off."
)
@click.option("--visit-minutes", type=Finite(0, 1440), default=0.0, metavar="N", help="It is on for visits, each day.")
@click.option("--battery-mah", type=Finite(0, 1e9), metavar="MAH", help="To be told how many days the battery lasts.")
@json_option
def command(
    schedule: Schedule | None,
    listen_ma: float,
    sleep_ma: float,
    visit_minutes: float,
    battery_mah: float | None,
    as_json: bool,
) -> None:
    """Give the mean current of a radio's sleep schedule, and how long the aircraft waits for it.

    Sending is left out. Receiving takes about 4.2 mA on an SX126x, and 29 mA on an XBee 900HP.

    \b
    Examples:
      buoyhawk schedule --wake-every 120 --listen 2 --listen-ma 29 --battery-mah 19000
      buoyhawk schedule --awake 09:00-09:30 --listen-ma 4.2
    """
    schedule = schedule or Schedule()
    visited = 60 * visit_minutes / DAY_S
    share = visited + (1 - visited) * schedule.listening_share
    mean_ma = sleep_ma + share * listen_ma
    fallback_ma = sleep_ma + (visited + (1 - visited) * schedule.without_windows().listening_share) * listen_ma
    days = None if battery_mah is None else round(battery_mah / mean_ma / 24, 1)
    lines = [f"Mean current: {mean_ma:.3g} mA; the radio is on for {100 * share:.3g}% of the time."]
    if schedule.awake:
        lines.append(
            f"If it loses its clock or goes unvisited for a week, it ignores its windows: {fallback_ma:.3g} mA."
        )
    if days is not None:
        lines.append(f"The battery lasts {days:,.0f} days.")
    if schedule.mean_wait_s:
        lines.append(f"The aircraft waits {schedule.mean_wait_s:.3g} s on average for it to wake.")
    fields = {"mean_ma": round(mean_ma, 6), "fallback_ma": round(fallback_ma, 6), "listening_share": round(share, 6)}
    emit(as_json, fields | {"days": days, "mean_wait_s": round(schedule.mean_wait_s, 1)}, "\n".join(lines))
