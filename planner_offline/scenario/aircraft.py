"""A scenario's airframe, from whichever figures the operator has."""

import math

from mission_core.models.airframe import Airframe
from mission_core.models.atmosphere import SEA_LEVEL_DENSITY_KGPM3
from mission_core.models.quantities import GRAVITY_MPS2
from planner_offline.readers.parameters import HOVER_KEYS, Limits, parameter_names, read_limits
from planner_offline.scenario.sections import Section

_TYPICAL_GLIDE_EFFICIENCY = 5.0  # lift over drag, times propulsion efficiency
# The autopilot needs bank in hand to correct with, and its stall prevention allows little of it at low speed.
_BANK_SHARE, _STEEPEST_PLANNED_DEG = 0.75, 30.0

_WING = ("wing_area_m2", "span_m", "drag_coefficient", "span_efficiency", "propulsion_efficiency")
_AS_GIVEN = (
    "base_power_w", "battery_wh", "reserve_fraction", "along_track_accel_max_mps2", "mission_items", "hover_power_w",
)  # fmt: skip


def _limit(section: Section, limits: Limits, key: str) -> float:
    value: float | None = section.get(key, getattr(limits, key))
    if value is None:
        raise section.error(
            key, "is missing" + f", and {section.get('file')} has no {parameter_names(key)}" * ("file" in section)
        )
    return value


def _airspeeds(section: Section, limits: Limits) -> tuple[float, float]:
    least, most = (_limit(section, limits, key) for key in ("airspeed_min_mps", "airspeed_max_mps"))
    for key, beyond in (
        ("airspeed_min_mps", least < (limits.airspeed_min_mps or 0)),
        ("airspeed_max_mps", most > (limits.airspeed_max_mps or math.inf)),
    ):
        if beyond:
            raise section.error(
                key, f"is beyond the autopilot's limit of {getattr(limits, key):g} in {section['file']}"
            )
    if least > most:
        raise section.error("airspeed_min_mps", f"{least:g} is above airspeed_max_mps, {most:g}")
    return least, most


def _accel_max_mps2(section: Section, limits: Limits) -> float:
    if section.one_way(("accel_max_mps2",), ("bank_max_deg",)) == 0:
        bank_deg = math.degrees(math.atan(section["accel_max_mps2"] / GRAVITY_MPS2))
        if bank_deg > (limits.bank_max_deg or 90) + 0.1:
            raise section.error(
                "accel_max_mps2",
                f"needs {bank_deg:.0f}° of bank, and {section['file']} allows {limits.bank_max_deg:g}°",
            )
        return float(section["accel_max_mps2"])
    if "bank_max_deg" not in section and "file" not in section:
        raise section.error("accel_max_mps2", "is missing; give it, or bank_max_deg")
    limit_deg = min(_limit(section, limits, "bank_max_deg"), limits.bank_max_deg or 90)
    return round(GRAVITY_MPS2 * math.tan(math.radians(min(_BANK_SHARE * limit_deg, _STEEPEST_PLANNED_DEG))), 3)


def typical_mass_kg(cruise_power_w: float, cruise_speed_mps: float) -> float:
    return _TYPICAL_GLIDE_EFFICIENCY * cruise_power_w / (GRAVITY_MPS2 * cruise_speed_mps)


def _from_cruise(section: Section, limits: Limits) -> tuple[float, float, float]:
    """Cruise is taken as the speed of best range, where the two kinds of drag are equal."""
    speed = _limit(section, limits, "cruise_speed_mps")
    power_w = section["cruise_power_w"] - section.get("base_power_w", 0.0)
    if power_w <= 0:
        raise section.error("cruise_power_w", "is the whole draw in cruise, so it must be above base_power_w")
    least, most = _airspeeds(section, limits)
    if "cruise_speed_mps" in section and not least <= speed <= most:
        raise section.error("cruise_speed_mps", f"{speed:g} is outside the airspeed limits, {least:g} to {most:g}")
    mass_kg = section.get("mass_kg", typical_mass_kg(power_w, speed))
    return power_w / 2 / speed**3, power_w / 2 * speed, mass_kg


def _from_wing(section: Section) -> tuple[float, float, float]:
    """A parabolic drag polar at sea level."""
    weight_n, efficiency = section["mass_kg"] * GRAVITY_MPS2, section.get("propulsion_efficiency", 0.5)
    parasitic = SEA_LEVEL_DENSITY_KGPM3 * section["wing_area_m2"] * section["drag_coefficient"] / 2
    induced = (
        2
        * weight_n**2
        / (math.pi * section.get("span_efficiency", 0.8) * SEA_LEVEL_DENSITY_KGPM3 * section["span_m"] ** 2)
    )
    return parasitic / efficiency, induced / efficiency, section["mass_kg"]


def read_airframe(section: Section) -> Airframe:
    limits = section.read_file(read_limits) if "file" in section else Limits()
    way = section.one_way(("w1", "w2"), ("cruise_power_w", "cruise_speed_mps"), _WING)
    if way is None:
        raise section.error(
            "", "says nothing of power; give cruise_power_w and cruise_speed_mps, or w1 and w2, "
            "or mass_kg, wing_area_m2, span_m and drag_coefficient",
        )  # fmt: skip
    if way == 0:
        w1 = section["w1"]
        w2 = section["w2"]
        mass_kg = section["mass_kg"]
    else:
        w1, w2, mass_kg = _from_cruise(section, limits) if way == 1 else _from_wing(section)
    least, most = _airspeeds(section, limits)
    return Airframe(
        w1=w1,
        w2=w2,
        mass_kg=mass_kg,
        airspeed_min_mps=least,
        airspeed_max_mps=most,
        accel_max_mps2=_accel_max_mps2(section, limits),
        roll_rate_max_dps=section.get("roll_rate_max_dps", limits.roll_rate_max_dps),
        vtol=bool(limits.quadplane or section.given(*HOVER_KEYS)),
        **(limits.hover | section.given(*_AS_GIVEN, *HOVER_KEYS)),
    )
