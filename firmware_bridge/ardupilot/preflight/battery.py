"""The pack, its gauge and its failsafe. The gauge only counts from the last boot, so the voltage is judged too."""

import math
from collections.abc import Iterator

from firmware_bridge.ardupilot.alarms import is_failing
from firmware_bridge.ardupilot.preflight.failsafes import PACK_MONITORS, VOLTAGE_ONLY, other_batteries
from firmware_bridge.ardupilot.preflight.survey import Survey
from firmware_bridge.ardupilot.telemetry import volts_of
from firmware_bridge.autopilot import Finding
from firmware_bridge.mavlink.dialect import mav
from mission_core.mission.budget import needed_j
from mission_core.mission.mission import Mission
from mission_core.models.battery import FULL_CELL_VOLTS, NOMINAL_CELL_VOLTS, cell_counts, resting_charge

_SUM_OF_MONITORS = 10
_CAPACITY_RATIO = 1.4  # room for a scenario that counts only the usable part, or reckons at another voltage
_VOLTAGE_DOUBT = 0.1  # of a charge: a monitor that reads 2% low
_EMPTY = 0.2  # what a pack must hold when there is no mission to weigh it against


def _percent(survey: Survey) -> int | None:
    percent = survey.status.battery_remaining if survey.status else -1
    return percent if 0 <= percent <= 100 and survey.value("BATT_MONITOR") != VOLTAGE_ONLY else None


def _cell_counts(survey: Survey, mission: Mission | None) -> list[int]:
    volts, amp_hours = volts_of(survey.status), survey.value("BATT_CAPACITY") / 1000
    watt_hours = mission.job.airframe.battery_wh if mission else None
    rated_volts = watt_hours / amp_hours if watt_hours and amp_hours > 0 else None
    low_volts = survey.value("BATT_LOW_VOLT")
    return (
        cell_counts(volts, low_volts if low_volts > 0 else None, rated_volts, at_rest=not survey.armed) if volts else []
    )


def full_volts(survey: Survey, mission: Mission | None) -> float | None:
    """None unless only one number of cells fits."""
    counts = _cell_counts(survey, mission)
    return round(counts[0] * FULL_CELL_VOLTS, 2) if len(counts) == 1 else None


def _failsafe(survey: Survey) -> Iterator[Finding]:
    if _percent(survey) is None:
        why = "this monitor reports no charge, so BATT_LOW_MAH never acts"
        yield from survey.require("BATT_LOW_VOLT", survey.value("BATT_LOW_VOLT") > 0, "above 0", why)
    if survey.status is not None and is_failing(survey.status, mav.MAV_SYS_STATUS_SENSOR_BATTERY):
        why = "a battery failsafe acts only once; fit a charged pack and reboot the autopilot, or check the monitor"
        yield Finding("battery monitor", "healthy, with no failsafe yet", "unhealthy", why)


def _motors_pack(survey: Survey) -> Iterator[Finding]:
    """Nothing says which pack feeds the motor. It is likely to be the largest that has a current sensor."""
    gauges = set(PACK_MONITORS) - {VOLTAGE_ONLY, _SUM_OF_MONITORS}
    first_mah = 0 if survey.value("BATT_MONITOR") == VOLTAGE_ONLY else survey.value("BATT_CAPACITY")
    for each in other_batteries(survey):
        if survey.value(f"{each}_MONITOR") in gauges and (mah := survey.value(f"{each}_CAPACITY")) > first_mah:
            why = "the daemon reads only the first monitor; if this pack feeds the motor, swap the two"
            yield Finding(f"battery {each}", "a smaller pack than BATT's", f"{mah:g} mAh", why, blocks=False)


def _capacity(survey: Survey, mission: Mission, counts: list[int]) -> Iterator[Finding]:
    watt_hours = mission.job.airframe.battery_wh
    if watt_hours is None:
        why = "without it neither this check nor the daemon can tell whether the charge will last"
        yield Finding(
            "battery size", "airframe.battery_wh in the scenario", "none", why, blocks=_percent(survey) is None
        )
    elif counts and _percent(survey) is not None:
        fitting_mah = [1000 * watt_hours / (count * NOMINAL_CELL_VOLTS) for count in counts]
        holds = any(
            1 / _CAPACITY_RATIO <= survey.value("BATT_CAPACITY") / mah <= _CAPACITY_RATIO for mah in fitting_mah
        )
        expected = f"about {fitting_mah[0]:.0f}, the scenario's {watt_hours:g} Wh on {counts[0]} cells"
        why = "the gauge and the plan must mean the same pack; correct it or airframe.battery_wh"
        why += ", and put the motor's pack on the first monitor" * bool(other_batteries(survey))
        yield from survey.require("BATT_CAPACITY", holds, expected, why)


def _need(mission: Mission | None) -> tuple[float, str]:
    if mission is None:
        return _EMPTY, f"at least {100 * _EMPTY:.0f}%"
    airframe = mission.job.airframe
    flight = min(needed_j(mission) / 3600 / airframe.battery_wh, 9.99) if airframe.battery_wh else 0.0
    percent = math.ceil(100 * (flight + airframe.reserve_fraction) - 1e-6)
    parts = f"{100 * flight:.0f}% to fly, {100 * airframe.reserve_fraction:.0f}% in reserve"
    return percent / 100, f"at least {percent}% ({parts})"


def _charge(survey: Survey, mission: Mission | None, counts: list[int]) -> Iterator[Finding]:
    (needed, expected) = _need(mission)
    percent = _percent(survey)
    volts = volts_of(survey.status)
    if percent is None:
        why = "the daemon will go by voltage and its own model; fit a current sensor"
        yield Finding("battery gauge", "a reported charge", "none", why, blocks=False)
    elif percent + 1 < round(100 * needed):  # one is rounded down and the other up
        yield Finding("battery", expected, f"{percent}%", "charge it")
    if volts is None or not counts:
        yield Finding("battery voltage", "a reading", "none", "connect the flight battery, or calibrate its monitor")
    elif volts <= survey.value("BATT_LOW_VOLT"):
        yield Finding(
            "battery voltage",
            f"above BATT_LOW_VOLT, {survey.value('BATT_LOW_VOLT'):g} V",
            f"{volts:.1f} V",
            "charge it",
        )
    elif not survey.armed and (charge := resting_charge(volts / counts[0])) < max(
        needed - _VOLTAGE_DOUBT, _VOLTAGE_DOUBT
    ):
        actual = f"{volts:.1f} V, about {100 * charge:.0f}% on {counts[0]} cells"
        yield Finding("battery voltage", expected, actual, "charge it; the gauge counts only from the last boot")
    elif len(counts) > 1:
        actual = f"{volts:.1f} V, which is {' or '.join(map(str, counts))} cells"
        why = "the daemon cannot judge the charge by it; set BATT_LOW_VOLT, BATT_CAPACITY and airframe.battery_wh"
        yield Finding("battery voltage", "to tell the number of cells", actual, why, blocks=False)


def check_battery(survey: Survey, mission: Mission | None) -> Iterator[Finding]:
    counts = _cell_counts(survey, mission)
    yield from _failsafe(survey)
    yield from _motors_pack(survey)
    yield from _capacity(survey, mission, counts) if mission else ()
    yield from _charge(survey, mission, counts)
