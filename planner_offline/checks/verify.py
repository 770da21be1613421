"""The check that every plan passes before it is written: the stored track, integrated again and held to the job."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import decode_mission, encode_mission
from mission_core.geo.airspace import Airspace
from mission_core.geo.margin import margin_along, worst_breach_m
from mission_core.mission.mission import Buoy, Job, Mission, Segment
from mission_core.mission.track import Track
from mission_core.models.limits import uses
from mission_core.models.quantities import Array, Point
from planner_offline.checks import hearing

_LIMIT_TOLERANCE = 0.005
_DATA_TOLERANCE = 0.001
_SLIP_M = 0.08
_JOIN_M, _JOIN_MPS = 0.03, 0.01


def _ends_m(job: Job) -> tuple[Point, ...]:
    return (job.route.start_m, job.route.end_m) if job.route else ()


def margin_m(job: Job, airspace: Airspace, points_m: Array) -> Array:
    return margin_along(airspace, points_m, _ends_m(job))


def fence_faults(job: Job, airspace: Airspace, track: Track) -> list[str]:
    if not job.fence:
        return []
    points = np.vstack([track.position_m[0], track.dense()[0].reshape(-1, 2), track.position_m[-1]])
    if (worst := worst_breach_m(airspace, points, _ends_m(job))) is None:
        return []
    east, north = worst
    return [f"the path breaks the fence's margin of {job.fence.margin_m:g} m at {east:.0f} m east, {north:.0f} m north"]


def _limit_faults(job: Job, air_mps: Array, span_s: Array, wind_mps: Array) -> Iterator[str]:
    """`wind_mps` is at each knot, and the airspeed must exceed it."""
    floor_mps = np.maximum(np.linalg.norm(wind_mps, axis=1), job.airframe.airspeed_min_mps)
    for use in uses(job.airframe, air_mps, span_s, floor_mps=np.minimum(floor_mps[1:], floor_mps[:-1])):
        if not use.excess <= _LIMIT_TOLERANCE:
            yield f"the path breaks {use.limit_name} by {use.excess:.1%}, at {use.value:.2f} {use.unit}"


def _track_faults(job: Job, track: Track) -> Iterator[str]:
    span = np.diff(track.t_s)
    wind_mps = track.wind_at(track.t_s, job.wind.velocity_mps)
    ground = track.air_mps + wind_mps
    steps = (ground[1:] + ground[:-1]) / 2 * span[:, None]
    slip = np.diff(track.position_m, axis=0) - steps
    drift = np.linalg.norm(slip.cumsum(0), axis=1)
    if not (np.linalg.norm(slip, axis=1).max() <= _SLIP_M and drift[-1] <= 0.03 + 0.003 * track.duration_s):
        yield f"the positions do not follow from the velocities, by {drift.max():.2f} m"
    yield from _limit_faults(job, track.air_mps, span, wind_mps)
    if track.share.sum(1).max(initial=0) > 1 + 5e-4:
        yield "the buoys' shares exceed a slot"


def _join_faults(job: Job, before: Track, after: Track) -> Iterator[str]:
    gap_m = math.dist(before.position_m[-1], after.position_m[0])
    jump_mps = math.dist(before.air_mps[-1], after.air_mps[0])
    if gap_m > _JOIN_M or jump_mps > _JOIN_MPS:
        yield f"the path jumps by {gap_m:.2f} m and {jump_mps:.2f} m/s where two parts meet"
    else:
        spans_s = np.array([before.t_s[-1] - before.t_s[-2], after.t_s[1] - after.t_s[0]])
        onward_mps = before.air_mps[-1] + after.air_mps[1] - after.air_mps[0]
        wind_mps = after.wind_at(np.zeros(3), job.wind.velocity_mps)
        yield from _limit_faults(job, np.vstack([before.air_mps[-2:], onward_mps]), spans_s, wind_mps)


def collected_mbit(job: Job, segments: tuple[Segment, ...]) -> Array:
    """What the schedule collects from each of the job's buoys."""
    if job.radio.modem:
        return hearing.collected_mbit(job, segments)
    column = {buoy.id: k for k, buoy in enumerate(job.buoys)}
    places_m = job.buoys_m
    collected = np.zeros(len(job.buoys))
    for segment in segments:
        track, served = segment.track, [column[buoy_id] for buoy_id in segment.track.buoy_ids]
        capacity = track.capacity_bits(job.radio, job.height_m, places_m[served])
        collected[served] += segment.laps * (track.share * capacity).sum(0) / 1e6
    return collected


def _data_faults(job: Job, buoy: Buoy, mbit: float) -> Iterator[str]:
    contact_mbit = (buoy.wait_s + job.radio.contact_s) * job.radio.modem_rate_bps / 1e6
    if not mbit >= buoy.data_mbit - min(_DATA_TOLERANCE * (buoy.data_mbit + contact_mbit), buoy.data_mbit / 2):
        where = ""
        if math.isfinite(job.link.ring.reach_m):
            where = " from where its modem is heard, {:.0f} to {:.0f} m away".format(*job.link.ring)
            where += ", if it lies at the worst place in its watch circle" * (buoy.watch_radius_m > 0)
        yield f"buoy {buoy.id} gives only {mbit / buoy.data_mbit:.1%} of its data{where}"
    if buoy.data_mbit > job.link.visit_limit_mbit:
        yield f"buoy {buoy.id} would send for longer than its duty cycle allows"


def _route_faults(mission: Mission) -> Iterator[str]:
    job = mission.job
    first = mission.segments[0].track
    last = mission.segments[-1].track
    if job.route is None:
        yield from _join_faults(job, last, first)
        return
    if max(math.dist(first.position_m[0], job.route.start_m), math.dist(last.position_m[-1], job.route.end_m)) > 0.5:
        yield "the path does not run from the route's start to its end"
    if np.linalg.norm(last.air_mps[-1]) < np.linalg.norm(first.air_mps[0]) - 0.05:
        yield "the path ends slower than it begins, on energy that it does not count"
    if job.route.duration_s is not None and abs(mission.duration_s - job.route.duration_s) > 0.08:
        yield f"the path takes {mission.duration_s:.1f} s, and the route's duration is {job.route.duration_s:g} s"


def stored(mission: Mission) -> Mission:
    """The mission as it reads back from its file, which rounds every knot and share."""
    try:
        return decode_mission(encode_mission(mission), "the plan")
    except BadInput as error:
        raise FellShort(f"no mission file can hold {error}; divide the buoys between scenarios") from None


def faults(mission: Mission) -> list[str]:
    """Every way in which a mission is not flyable, or leaves data behind that it does not say it leaves."""
    job = mission.job
    airspace = Airspace(mission.job.fence)
    found = []
    for segment in mission.segments:
        found += [*_track_faults(job, segment.track), *fence_faults(job, airspace, segment.track)]
        found += _join_faults(job, segment.track, segment.track) if segment.closed else ()
    for before, after in pairwise(mission.segments):
        found += _join_faults(job, before.track, after.track)
    for buoy, mbit in zip(job.buoys, collected_mbit(job, mission.segments), strict=True):
        if buoy.id not in mission.pricing.left_out:
            found += _data_faults(job, buoy, mbit)
    return list(dict.fromkeys([*found, *_route_faults(mission)]))
