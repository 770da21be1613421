"""The faults of the hazard table that need code: scripts that a flight runs step by step, from outside the daemon."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NoReturn

from hil.autopilots.setup import Setup
from hil.procedure.buoy_faults import BUOY_FAULTS, nearest_unfinished_buoy
from hil.procedure.testbed import Script, Testbed
from mission_core.geo.airspace import Airspace
from mission_core.mission.overheads import climb_j
from mission_core.mission.waypoints import flight_plan

PILOT_MODE = "LOITER"  # the simulator has no hands on its sticks, so the pilot picks a mode that needs none
_TO_NOTICE = 0.25  # of a full charge: about 0.1 V a cell, where the curve is flattest
_STEADY_WIND_M = 200.0


def daemon_kill(bed: Testbed) -> Script:
    bed.kill_daemon()
    bed.daemon_may_start = False
    yield


def daemon_restart(bed: Testbed) -> Script:
    bed.kill_daemon()
    yield from bed.wait(10)
    if bed.daemon_may_start:
        yield from bed.start_daemon()


def link_drop(bed: Testbed) -> Script:
    with bed.in_real_time():
        bed.cut_link(True)
        yield from bed.wait(15)
        bed.cut_link(False)
        yield from bed.wait(2)


def radio_unplug(bed: Testbed) -> Script:
    bed.radios.unplug()
    yield from bed.wait(20)
    bed.radios.replug()
    with bed.in_real_time():
        yield from bed.wait(2)


def radio_loss(bed: Testbed) -> Script:
    bed.radios.set_noise(0.3)
    yield from bed.wait(60)
    bed.radios.set_noise(0.0)


def buoy_reboot(bed: Testbed) -> Script:
    bed.radios.reboot_buoy(buoy_id := nearest_unfinished_buoy(bed).id)
    bed.record.note(f"buoy {buoy_id} reboots")
    yield


def buoy_dead(bed: Testbed) -> Script:
    bed.radios.kill_buoy(buoy_id := nearest_unfinished_buoy(bed).id)
    bed.dead_buoys.append(buoy_id)
    bed.record.note(f"buoy {buoy_id} dies")
    yield


def gps_jumping(bed: Testbed) -> Script:
    for north_deg in (0.0018, 0.0) * 10:
        bed.set_parameter("SIM_GPS_GLITCH_X", north_deg)
        bed.set_parameter("SIM_GPS1_GLTCH_X", north_deg)
        yield from bed.wait(3)


def pitot_stuck(bed: Testbed) -> Script:
    bed.set_parameter("SIM_ARSPD_FAIL", 0.8 * bed.job.airframe.airspeed_min_mps)
    yield


def pitot_frozen(bed: Testbed) -> Script:
    bed.set_parameter("SIM_ARSPD_FAIL", max(abs(bed.record.track[-1].air_mps), 1.0))
    yield


def limits_narrowed(bed: Testbed) -> Script:
    cruise_mps = Setup.in_world(bed.mission, bed.world).parameters()["AIRSPEED_CRUISE"]
    bed.set_parameter("AIRSPEED_MAX", math.ceil(cruise_mps + 1))
    bed.set_parameter("ROLL_LIMIT_DEG", 35)
    yield


def clock_step(bed: Testbed) -> Script:
    bed.step_wall_clock(3600)
    yield from bed.wait(10)
    bed.step_wall_clock(-3600)


def disk_full(bed: Testbed) -> Script:
    bed.fill_disk()
    yield


def raise_on_purpose(*_: object, **__: object) -> NoReturn:
    raise ZeroDivisionError("the controller-error fault")


def controller_error(bed: Testbed) -> Script:
    bed.break_decisions()
    yield


def way_home_j(bed: Testbed) -> float:
    """Round keep-outs and through the operator's landing, in the true wind, at the best speeds and with no turn."""
    job, here_m = bed.job, bed.record.track[-1].position_m
    landing_m = [job.origin.to_local(item.lat, item.lon) for item in job.landing_items if item.lat or item.lon]
    goal_m = min(bed.world.rally_m, key=lambda point_m: math.dist(point_m, here_m), default=bed.record.home_m)
    way = Airspace(job.fence).way(here_m, goal_m)
    legs = pairwise([*([here_m, goal_m] if way is None else way), *landing_m])
    energy_j, flown_s = 0.0, bed.record.flight_s
    for start, end in ((complex(*start_m), complex(*end_m)) for start_m, end_m in legs):
        count = math.ceil(abs(end - start) / _STEADY_WIND_M)
        for number in range(count):
            step = (end - start) / count
            wind = bed.world.wind_mps(start + (number + 0.5) * step, flown_s)
            airspeed_mps, step_j = job.airframe.best_leg((step.real, step.imag), (wind.real, wind.imag))
            if step_j == math.inf:
                return math.inf
            energy_j += step_j
            flown_s += step_j / job.airframe.power_w(airspeed_mps)
    return energy_j


def _needed_j(bed: Testbed) -> float:
    """The way home with a fifth to spare, half a minute to turn, and what is left of the climb."""
    airframe = bed.job.airframe
    rest_j = climb_j(airframe, bed.job.altitude_m - bed.record.track[-1].altitude_m)
    return bed.pack.draw * (1.2 * way_home_j(bed) + 30 * airframe.power_w(airframe.endurance_mps) + rest_j)


def low_battery(bed: Testbed) -> Script:
    """Leaves the reserve, what the way home needs, and the gauge's one percent."""
    charge = bed.job.airframe.reserve_fraction + _needed_j(bed) / bed.pack.capacity_j + 0.01
    if charge < bed.pack.charge:
        bed.pack.drop_to(charge)
        bed.record.note(f"the battery drops to {charge:.1%}")
    yield


def _spare_j(bed: Testbed) -> float:
    """Above the reserve, and above the charge over which a fault that only the voltage shows can be noticed."""
    return (bed.pack.charge - bed.job.airframe.reserve_fraction - _TO_NOTICE) * bed.pack.capacity_j


def pack_tired(bed: Testbed) -> Script:
    """From here on it drains as a pack of 55% of its size, as with a weak or cold cell. The gauge is none the wiser.

    Late in a flight it shrinks only as far as leaves the way home.
    """
    needed_j, spare_j = _needed_j(bed), _spare_j(bed)
    if needed_j < spare_j:
        share = max(0.55, needed_j / spare_j)
        bed.pack.capacity_j *= share
        bed.record.note(f"the pack shrinks to {share:.0%} of its size")
    yield


def pack_part_used(bed: Testbed) -> Script:
    """35% of the charge is missing, or as much as leaves the way home, and the gauge has not counted it."""
    missing = min(0.35, (_spare_j(bed) - _needed_j(bed)) / bed.pack.capacity_j)
    if missing > 0:
        bed.pack.charge -= missing
        bed.record.note(f"the battery holds {bed.pack.charge:.1%}, whatever its gauge says")
    yield


def drag(bed: Testbed) -> Script:
    """The aircraft draws 30% more than its model, or as much more as leaves the way home."""
    usable_j = (bed.pack.charge - bed.job.airframe.reserve_fraction) * bed.pack.capacity_j
    more = min(1.3, usable_j / _needed_j(bed))
    if more > 1:
        bed.pack.draw *= more
        bed.record.note(f"the aircraft draws {more - 1:.0%} more")
    yield


def gauge_stuck(bed: Testbed) -> Script:
    bed.pack.gauge_gain = 0.0
    yield


def gauge_slow(bed: Testbed) -> Script:
    bed.pack.gauge_gain = 0.7
    yield


def lose_rc(bed: Testbed, seconds: float) -> Script:
    bed.set_parameter("SIM_RC_FAIL", 1)
    yield from bed.wait(seconds)
    bed.set_parameter("SIM_RC_FAIL", 0)


def rc_dropout(bed: Testbed) -> Script:
    yield from lose_rc(bed, 3)


def operator_return(bed: Testbed) -> Script:
    if bed.record.taken_over_s is None and bed.record.mode in ("AUTO", "GUIDED"):
        way_back = flight_plan(bed.mission).return_items
        if bed.record.mode == "GUIDED" or bed.record.track[-1].item not in way_back:
            bed.go_to_item(way_back.start)
            bed.set_mode("AUTO")
    yield


def operator_auto(bed: Testbed) -> Script:
    if bed.record.taken_over_s is None:
        bed.set_mode("AUTO")
    yield


def pilot_return(bed: Testbed) -> Script:
    bed.set_mode("RTL")
    yield


def pilot_takeover(bed: Testbed) -> Script:
    bed.set_mode(PILOT_MODE)
    bed.record.taken_over_s = bed.record.taken_over_s or bed.record.track[-1].time_s
    yield from bed.wait(60)


SCRIPTS: dict[str, Callable[[Testbed], Script]] = {
    script.__name__.replace("_", "-"): script
    for script in (
        daemon_restart, link_drop, radio_unplug, radio_loss, buoy_reboot, clock_step, daemon_kill,
        buoy_dead, disk_full, low_battery, pilot_takeover, gauge_stuck, gauge_slow, rc_dropout, operator_return,
        operator_auto, controller_error, gps_jumping, pitot_stuck, pitot_frozen, limits_narrowed, pilot_return,
        pack_tired, pack_part_used, drag,
    )
} | BUOY_FAULTS  # fmt: skip
