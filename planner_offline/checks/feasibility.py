"""What rules a job out before any search: the cause, and what would fix it."""

import math

import numpy as np

from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import MAX_PASS_S
from mission_core.mission.mission import Buoy, Job
from mission_core.mission.overheads import departure_j, landing_start_m, place_m
from mission_core.models.link import FULL_RATE
from planner_offline.checks import battery
from planner_offline.checks.bound import least_crossing_s
from planner_offline.methods.problem import Problem

MAX_BUOYS = 500
MAX_FLIGHT_S = 48 * 3600.0
_LEAST_SPEED_RANGE = 1.02  # of the top airspeed over the least, and over the wind


def named(buoy: Buoy) -> str:
    return f"buoy {buoy.id} ({buoy.name})" if buoy.name else f"buoy {buoy.id}"


def spoken(duration_s: float) -> str:
    if duration_s < 7200:
        return f"{duration_s:.0f} s"
    return f"{duration_s / 3600:.1f} hours" if duration_s < 100 * 3600 else f"{duration_s / 86400:,.0f} days"


def land_in_the_fence(job: Job) -> str:
    """For a refusal that blames the fence."""
    ground, water = job.ground, 'set flight.over_land = "warn"'
    if ground.terrain is None:
        return f"The fence here keeps off all land, by a coastline that may be wrong; give terrain, or {water}"
    high = f"ground within {ground.clearance_m:g} m of the flight's height, voids in the terrain"
    if ground.keeps_over_water:
        return f"The fence here keeps off {high}, and all other land; fly higher, or {water}"
    return f"The fence here keeps off {high}, and room to turn by them; fly higher, or lower ground_clearance_m"


def _check_airspace(problem: Problem) -> None:
    job, airspace = problem.job, problem.airspace
    if airspace.allowed.is_empty:
        raise FellShort("the fence and the keep-outs leave nowhere to fly; widen the fence or shrink a keep-out")
    end = "where the flight meets the ship" if any(job.home_mps) else "the route's end"
    ends = {"the route's start": job.route.start_m, end: job.route.end_m} if job.route else {}
    for what, point in (ends or {"home, which is the origin,": job.home_m}).items():
        if (clearance := airspace.clearance_m(point)[0]) <= 0:
            raise FellShort(
                f"{what} is {-clearance:.0f} m outside the fence or inside a keep-out; move it, or change the fence"
            )
    if job.route and airspace.way(job.route.start_m, job.route.end_m) is None:
        raise FellShort(
            f"no way from the route's start to its end keeps {job.fence.margin_m:g} m from the fence and the "
            "keep-outs; open a gap between them, or lower the margin"
        )
    for part, items in (("take-off", job.takeoff_items), ("landing", job.landing_items)):
        for number, item in enumerate(items, start=1):
            if (place := place_m(job, item)) and (clearance := airspace.clearance_m(place)[0]) <= 0:
                raise FellShort(
                    f"item {number} of the {part} kept from flight.mission_file, at {item.lat:.5f}, {item.lon:.5f}, is "
                    f"{-clearance:.0f} m outside the fence or inside a keep-out; move it, change the fence, or keep "
                    f"other items with flight.{part.replace('-', '')}_items"
                )
    if problem.reachable(0.0).is_empty:
        raise FellShort(f"no place inside the fence is {job.fence.margin_m:g} m from it; widen it, or lower the margin")


def _check_ring(job: Job) -> None:
    if job.link.ring.null_m < job.link.ring.reach_m:
        return
    altitudes = (each for each in range(math.ceil(job.altitude_m) - 1, 0, -1) if each < 20 or each % 5 == 0)
    heights = ((each, each + job.height_m - job.altitude_m) for each in altitudes)
    highest = next(
        (a for a, h in heights if h > 0 and (ring := job.radio.at(h).ring).reach_m - ring.null_m > h / 2), None
    )
    counted_m = FULL_RATE * job.link.counted_range_m
    cause = "reaches no further" if counted_m <= job.height_m else "leaves nothing outside a whip's null overhead"
    raise FellShort(
        f"no buoy can be heard from {job.height_m:g} m up: the radio's range less its margin, {counted_m:.0f} m, "
        f"{cause}; {f'lower flight.altitude_m to {highest}, or ' if highest else ''}use a radio of longer range"
    )


def _check_duty(job: Job) -> None:
    fullest, most_mbit = max(job.buoys, key=lambda buoy: buoy.data_mbit), job.link.visit_limit_mbit
    if fullest.data_mbit > most_mbit:
        raise FellShort(
            f"{named(fullest)} holds {fullest.data_mbit * 125:,.1f} kB, and a duty cycle of "
            f"{100 * job.link.duty_cycle:g}% lets it send {most_mbit * 125:,.1f} kB in an hour; collect at most "
            f"{0.999 * most_mbit:.4g} Mbit from it on each flight, or use a faster air rate or a band that allows more"
        )


def _check_kept_items(job: Job) -> None:
    budget_j, usable_j = battery.path_budget_j(job), battery.usable_j(job)
    if usable_j is None or budget_j is None or budget_j > 0:
        return
    wind_mps, landing_km = job.wind.velocity_mps, math.dist(landing_start_m(job), job.home_m) / 1e3
    takeoff_j = departure_j(job, wind_mps)
    landing_j = battery.overheads_j(job) - takeoff_j
    kept = f", which begins {landing_km:.1f} km from home," * bool(job.landing_items)
    fix = "keep a shorter take-off or landing from flight.mission_file, or " * bool(
        job.takeoff_items + job.landing_items
    )
    message = (
        f"the take-off takes {takeoff_j / 3600:.1f} Wh and the landing{kept} {landing_j / 3600:.1f} Wh, and the "
        f"battery has {usable_j / 3600:.1f} Wh above its reserve, so nothing is left for the buoys; "
        f"{fix}fit a larger battery"
    )
    raise battery.OverBattery(message, usable_j - budget_j, usable_j, [])


def _why_unheard(job: Job, buoy: Buoy, barred_m: float, rate_bps: float, talk_s: float) -> str:
    if barred_m > (reach_m := job.link.ring.reach_m):
        return (
            f"{named(buoy)} is out of reach: the fence keeps the aircraft {barred_m:.0f} m from it, and its modem is "
            f"counted on to {reach_m:.0f} m; move the fence, use a radio of longer range or leave the buoy out"
        )
    if job.radio.at(job.height_m / 2).counted_bps(0.0) <= rate_bps:  # so coming nearer would not help
        return (
            f"{named(buoy)} would take {spoken(talk_s)} to send its data at {rate_bps:,.0f} bit/s, and a "
            f"plan is at most {spoken(MAX_FLIGHT_S)} long; use a faster radio or collect less"
        )
    where = f"the fence keeps the aircraft {barred_m:.0f} m from it, where" if barred_m > 1 else "right over it"
    return (
        f"{named(buoy)} is out of reach: {where} the link carries {rate_bps:,.3g} bit/s, so its data would take "
        f"{spoken(talk_s)}; {'move the fence, ' * (barred_m > 1)}fly lower, use a faster radio or collect less"
    )


def _check_reach(problem: Problem) -> None:
    job, talk_s = problem.job, problem.need_bits / problem.anchor_bps
    distance_m = np.linalg.norm(problem.anchors_m - job.home_m, axis=1)
    farthest, slowest = int(distance_m.argmax()), int(talk_s.argmax())
    if 2 * distance_m[farthest] / problem.headway_mps > MAX_PASS_S / 2:
        raise FellShort(
            f"{named(problem.buoys[farthest])} is out of reach, {distance_m[farthest] / 1e3:,.0f} km from home; "
            "check its position, leave it out, or launch nearer to it"
        )
    if talk_s[slowest] > MAX_FLIGHT_S:
        barred_m = math.dist(problem.anchors_m[slowest], problem.buoys_m[slowest])
        rate_bps = problem.anchor_bps[slowest]
        raise FellShort(_why_unheard(job, problem.buoys[slowest], barred_m, rate_bps, talk_s[slowest]))
    if talk_s.sum() > MAX_FLIGHT_S:
        raise FellShort(
            f"the data would take at least {spoken(talk_s.sum())} to send, and a plan is at most "
            f"{spoken(MAX_FLIGHT_S)} long; use a faster radio or collect less"
        )


def _check_duration(problem: Problem, duration_s: float) -> None:
    crossing_s, talk_s = least_crossing_s(problem.job), float((problem.need_bits / problem.anchor_bps).sum())
    if duration_s > MAX_FLIGHT_S:
        raise FellShort(f"a plan is at most {spoken(MAX_FLIGHT_S)} long; lower route.duration_s, or leave it out")
    if duration_s < max(crossing_s, talk_s):
        need = "flying from start to end at top speed" if crossing_s > talk_s else "sending the data at the best rate"
        raise FellShort(
            f"the duration of {duration_s:g} s is too short: {need} alone takes {max(crossing_s, talk_s):.1f} s; "
            "raise route.duration_s, or leave it out to let the planner choose"
        )


def check_possible(job: Job) -> None:
    if len(job.buoys) > MAX_BUOYS:
        raise BadInput(f"{len(job.buoys)} buoys, and one plan takes at most {MAX_BUOYS}; divide them between scenarios")
    if not any(buoy.data_mbit for buoy in job.buoys):
        raise FellShort("there is nothing to collect: every buoy's data is 0; plan again when they hold some")
    top_mps, wind_mps = job.airframe.airspeed_max_mps, job.wind.speed_mps
    if wind_mps * _LEAST_SPEED_RANGE > top_mps:
        raise FellShort(
            f"the wind of {wind_mps:g} m/s is {'above' if wind_mps > top_mps else 'too near'} the top airspeed of "
            f"{top_mps:g} m/s, so the aircraft could not come back; wait for less wind, or fly a faster airframe"
        )
    if job.airframe.airspeed_min_mps * _LEAST_SPEED_RANGE > top_mps:
        raise FellShort(
            f"the airspeed limits, {job.airframe.airspeed_min_mps:g} and {top_mps:g} m/s, leave no room to fly in; "
            f"set them at least {_LEAST_SPEED_RANGE - 1:.0%} apart"
        )
    problem = Problem(job)
    if job.fence:
        _check_airspace(problem)
    _check_ring(job)
    _check_duty(job)
    _check_reach(problem)
    _check_kept_items(job)
    if problem.duration_s is not None:
        _check_duration(problem, problem.duration_s)
