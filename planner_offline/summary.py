"""A mission in figures and warnings, for `plan` and `show`. It needs no solver."""

import math
from typing import Any

import numpy as np

from mission_core.errors import FellShort
from mission_core.mission.budget import planned_need
from mission_core.mission.fence_items import fence_room, fence_size, fits_the_board
from mission_core.mission.mission import Job, Mission
from mission_core.mission.overheads import battery_use, hover_of, hover_power_w
from mission_core.mission.waypoints import DO_JUMP, TooManyItems, flight_plan
from mission_core.models.limits import turning
from mission_core.models.quantities import utc_text
from mission_core.models.wind import wind_speed_and_bearing
from mission_core.tour.turns import as_pairs, ground_speed
from planner_offline.checks import battery, risk
from planner_offline.checks.land import over_land
from planner_offline.checks.verify import collected_mbit

_LITTLE_GROUND_SPEED = 1 / 3  # of the top airspeed
_HOVERING_MPS = 2.0
_NEAR_HOME_M = 300.0


def store_problem(mission: Mission) -> str | None:
    """Why the autopilot cannot be given the mission's waypoints, if it cannot."""
    try:
        flight_plan(mission)
    except FellShort as error:
        return str(error)
    return None


def is_too_large(mission: Mission) -> bool:
    try:
        flight_plan(mission)
    except FellShort as error:
        return isinstance(error, TooManyItems)
    return False


def _too_large_a_fence(job: Job) -> str:
    return (
        f"the fence takes {math.ceil(fence_size(job.fence))} items, and none of {fence_room(job)} was found that holds "
        "this flight; raise airframe.fence_items if the autopilot holds more, or plan fewer buoys"
    )


def homeward_mps(mission: Mission) -> float | None:
    """The least ground speed straight home at top airspeed, from anywhere on the path that is not near home."""
    job = mission.job
    offsets = (np.array(job.home_m) - np.vstack([segment.track.position_m for segment in mission.segments])) @ (1, 1j)
    far = abs(offsets) > _NEAR_HOME_M
    ground_mps = ground_speed(offsets[far] / abs(offsets[far]), job.airframe.airspeed_max_mps, mission.winds[far])
    return float(ground_mps.min()) if far.any() else None


def warnings(mission: Mission) -> list[str]:
    job, found = mission.job, []
    if problem := store_problem(mission):
        found.append(f"this mission cannot be uploaded: {problem}{', with plan --split' * is_too_large(mission)}")
    elif not fits_the_board(job):
        found.append(_too_large_a_fence(job))
    found += over_land(mission).dangers + over_land(mission).notes
    if (hover_w := hover_power_w(job)) and job.airframe.hover_power_w is None:
        who = "the aircraft hovers to take off and land" if job.airframe.vtol else "the kept items hover"
        found.append(f"{who}, at a guessed {hover_w:.0f} W; set airframe.hover_power_w")
    homeward, doubt = homeward_mps(mission), 2 * job.wind.mean_std_mps
    if homeward is not None and homeward - doubt < _LITTLE_GROUND_SPEED * job.airframe.airspeed_max_mps:
        found.append(
            f"little ground speed to spare on the way home: {homeward:.1f} m/s at top airspeed in the forecast wind"
            f"{f', which may be {doubt:.1f} m/s out' * (doubt > 0)}; a stronger wind could strand the aircraft"
        )
    if (slowest := mission.slowest_ground_mps) < _HOVERING_MPS:
        found.append(
            f"the path all but hovers in the wind, at {slowest:.1f} m/s over the ground, and an autopilot cannot hold "
            "waypoints at that speed; raise airframe.airspeed_min_mps to some 4 m/s above the wind"
        )
    if mission.pricing.method in ("best", "csp"):
        found += (f"the limits leave too little room for this wind: {each}" for each in risk.check(mission).problems)
    return found


def _rounded(value: float | None, scale: float = 1.0, digits: int = 3) -> float | None:
    return None if value is None or not np.isfinite(value) else round(value * scale, digits)


def _weather(mission: Mission) -> dict[str, Any]:
    job, winds, window = mission.job, mission.winds, mission.launch_window_s
    path = mission.unrolled() if job.forecast else None
    mean = job.wind.velocity_mps
    if path:
        mean = as_pairs(np.trapezoid(job.wind_field.at(path.position_m @ (1, 1j), path.t_s), path.t_s) / path.t_s[-1])
    speed_mps, from_deg = wind_speed_and_bearing(mean) if path else (job.wind.speed_mps, job.wind.from_deg % 360)
    return {
        "wind": {
            "speed_mps": round(speed_mps, 2),
            "from_deg": round(from_deg, 1),
            "least_mps": round(float(abs(winds).min()), 2),
            "most_mps": round(float(abs(winds).max()), 2),
        },
        "launch_time": None if job.launch_s is None else utc_text(job.launch_s),
        "launch_window": window and [utc_text(each) for each in window],
    }


def summary(mission: Mission) -> dict[str, Any]:
    job = mission.job
    pricing = mission.pricing
    tracks = [segment.track for segment in mission.segments]
    airspeed = np.concatenate([np.linalg.norm(track.air_mps, axis=1) for track in tracks])
    items = None if store_problem(mission) else flight_plan(mission).items
    energy_j = mission.energy_j
    loiter_j = pricing.loiter_energy_j
    usable_j = battery.usable_j(job)
    used_j = sum(battery_use(mission))
    hover = hover_of(job)
    ring = job.link.ring
    battery_wh = job.airframe.battery_wh
    need = planned_need(mission)
    margins_j = {
        "route": need.flight.route_margin_j,
        "way_home": need.flight.home_margin_j,
        "turn": need.flight.turn_j,
        "gauge": need.gauge_j,
    }
    volumes = zip(job.buoys, collected_mbit(job, mission.segments), pricing.joules_per_mbit, strict=True)
    return {
        "name": job.name,
        "method": pricing.method,
        "energy_kj": _rounded(energy_j, 1e-3),
        "duration_s": round(mission.duration_s, 2),
        "distance_km": _rounded(mission.distance_m, 1e-3),
        **_weather(mission),
        "farthest_km": _rounded(max(float(np.hypot(*(t.position_m - job.home_m).T).max()) for t in tracks), 1e-3),
        "over_land_km": _rounded(over_land(mission).length_m, 1e-3),
        "ground_clearance_m": _rounded(over_land(mission).clearance_m, digits=1),
        "height_m": round(job.height_m, 1),
        "return_paths": len(mission.return_paths),
        "loiter_energy_kj": _rounded(loiter_j, 1e-3),
        "saving_percent": round(100 * (1 - energy_j / loiter_j), 1) if loiter_j else None,
        "lower_bound_kj": _rounded(pricing.lower_bound_j, 1e-3),
        "gap_percent": round(100 * (energy_j / pricing.lower_bound_j - 1), 1) if pricing.lower_bound_j else None,
        "battery_needed_wh": _rounded(used_j, 1 / 3600),
        "battery_overheads_wh": _rounded(used_j - energy_j, 1 / 3600),
        "battery_hover_wh": _rounded(hover and hover.power_w * (hover.takeoff_s + hover.landing_s), 1 / 3600),
        "battery_used_percent": _rounded(battery_wh and used_j / battery_wh, 100 / 3600),
        "battery_required_wh": _rounded(need.total_j, 1 / 3600),
        "battery_margins_wh": {name: _rounded(joules, 1 / 3600) for name, joules in margins_j.items()},
        "battery_usable_wh": _rounded(usable_j, 1 / 3600),
        "ring_m": {"null": round(ring.null_m), "reach": round(ring.reach_m)} if ring.reach_m < math.inf else None,
        "left_out": list(pricing.left_out),
        "airspeed_mps": {"min": round(float(airspeed.min()), 2), "max": round(float(airspeed.max()), 2)},
        "bank_max_deg": round(
            max(float(abs(turning(track.air_mps, np.diff(track.t_s))[0]).max()) for track in tracks), 1
        ),
        "laps": [
            {"count": s.laps, "period_s": round(s.track.duration_s, 2), "alternates": len(s.alternates)}
            for s in mission.segments
            if s.closed
        ],
        "waypoints": items and len(items),
        "mission_items": job.airframe.mission_items,
        "jumps": items and sum(item.command == DO_JUMP for item in items),
        "buoys": [
            {
                "id": buoy.id,
                "name": buoy.name,
                "data_mbit": buoy.data_mbit,
                "planned_mbit": round(float(mbit), 4),
                "joules_per_mbit": round(price, 3),
            }
            for buoy, mbit, price in volumes
        ],
        "warnings": warnings(mission),
    }


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text)


def described(fields: dict[str, Any]) -> str:
    """A summary as lines for a terminal."""
    energy = f"{fields['energy_kj']:.2f} kJ ({fields['energy_kj'] / 3.6:.1f} Wh)"
    buoys = [buoy for buoy in fields["buoys"] if buoy["data_mbit"] and buoy["id"] not in fields["left_out"]]
    minutes, seconds = divmod(round(fields["duration_s"]), 60)
    rows = {
        "energy": energy,
        "flight": f"{minutes} min {seconds} s, {fields['distance_km']:.1f} km",
        "range": f"{fields['farthest_km']:.1f} km from home at most, {fields['height_m']:.0f} m above the water",
        "data": f"{sum(buoy['data_mbit'] for buoy in buoys):,g} Mbit from {len(buoys)} buoy{'s' * (len(buoys) > 1)}",
        "airspeed": f"{fields['airspeed_mps']['min']:.1f} to {fields['airspeed_mps']['max']:.1f} m/s, "
        f"bank up to {fields['bank_max_deg']:.0f} degrees",
    }
    wind = fields["wind"]
    rows["wind"] = "{speed_mps:.1f} m/s from {from_deg:.0f} degrees".format(**wind)
    if wind["most_mps"] > wind["least_mps"]:
        rows["wind"] += " on average, and {least_mps:.1f} to {most_mps:.1f} m/s along the path".format(**wind)
    if fields["launch_time"]:
        window = fields["launch_window"]
        rows["launch"] = fields["launch_time"] + (f"; the plan holds from {window[0]} to {window[1]}" if window else "")
    if left := [buoy for buoy in fields["buoys"] if buoy["id"] in fields["left_out"]]:
        names = ", ".join(
            f"{buoy['id']} ({_printable(buoy['name'])})" if buoy["name"] else str(buoy["id"]) for buoy in left
        )
        rows["left out"] = (
            f"buoy{'s' * (len(left) > 1)} {names}, with {sum(buoy['data_mbit'] for buoy in left):,g} Mbit"
        )
    if fields["over_land_km"]:
        rows["over land"] = f"{fields['over_land_km']:.1f} km"
        if fields["ground_clearance_m"] is not None:
            rows["over land"] += f", at least {fields['ground_clearance_m']:.0f} m above it"
    if paths := fields["return_paths"]:
        rows["failsafes"] = f"{paths} return path{'s' * (paths > 1)} round the land, for RTL_AUTOLAND 4"
    if ring := fields["ring_m"]:
        rows["radio"] = f"counted on from {ring['null']} to {ring['reach']} m of each buoy"
    if fields["saving_percent"] is not None and fields["method"] != "loiter":
        rows["saving"] = f"{fields['saving_percent']:.1f}% against a loiter tour ({fields['loiter_energy_kj']:.2f} kJ)"
    if fields["gap_percent"] is not None:
        rows["lower bound"] = f"{fields['lower_bound_kj']:.2f} kJ; the plan is {fields['gap_percent']:.1f}% above it"
    if fields["battery_usable_wh"] is not None and fields["battery_required_wh"] is not None:
        rows["battery"] = (
            f"{fields['battery_needed_wh']:.1f} of the {fields['battery_usable_wh']:.1f} Wh above the reserve, "
            f"with {fields['battery_overheads_wh']:.1f} Wh to take off and land: "
            f"{fields['battery_used_percent']:.0f}% of a full charge"
        )
        rows["margins"] = (
            "{required:.1f} Wh with them: {route:.1f} on the route, {way_home:.1f} on the way home, {turn:.1f} to turn "
            "back, {gauge:.1f} for the gauge"
        ).format(required=fields["battery_required_wh"], **fields["battery_margins_wh"])
    if fields["battery_hover_wh"] is not None:
        rows["hover"] = f"{fields['battery_hover_wh']:.1f} Wh of the take-off and landing"
    if laps := fields["laps"]:
        listed = ", ".join(f"{lap['count']} x {lap['period_s']:.0f} s" for lap in laps[:6])
        rows["laps"] = listed + f", and {len(laps) - 6} more" * (len(laps) > 6)
    if fields["waypoints"]:
        rows["waypoints"] = f"{fields['waypoints']} of the autopilot's {fields['mission_items']}"
    lines = [f"{_printable(fields['name'])}, planned by {_printable(fields['method'])}"]
    lines += (f"  {label:<12} {text}" for label, text in rows.items())
    return "\n".join([*lines, *(f"warning: {warning}" for warning in fields["warnings"])])
