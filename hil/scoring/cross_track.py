"""How far the flown track was from the planned path, and from the routes that replaced it in flight."""

import bisect
import math
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import shapely

from hil.scoring.record import FORCED_BANK_S, Sample
from mission_core.formats.flight_log import Slot
from mission_core.mission.mission import Mission, Segment
from mission_core.mission.track import Track
from mission_core.mission.waypoints import flight_plan
from mission_core.models.quantities import Array

_JOINED_M, _JOINED_DEG = 10.0, 25.0
_OFF_THE_PATH = ("rerouted", "returning", "standing-by", "done")


def _chords(track: Track) -> Array:
    points = np.vstack([track.position_m[:1], track.dense()[0][:, 1::2].reshape(-1, 2), track.position_m[-1:]])
    return np.stack([points[:-1], points[1:]], axis=1)


def _flown_form(segment: Segment, positions_m: Array) -> Array:
    """Of a lap's forms for different winds, the one that the aircraft was near for longest."""
    forms = [_chords(lap) for lap in (segment.track, *(other.track for other in segment.alternates))]
    if len(forms) == 1:
        return forms[0]
    points = shapely.points(positions_m[::5])

    def closeness(chords: Array) -> float:
        tree = shapely.STRtree(shapely.linestrings(chords))
        _, distance_m = tree.query_nearest(points, _JOINED_M, return_distance=True, all_matches=False)
        return float((_JOINED_M - distance_m).sum())

    return max(forms, key=closeness)


def _meant_to_follow(
    mission: Mission, track: Sequence[Sample], phases: Sequence[tuple[float, str]], banked_s: Sequence[float] | None
) -> list[bool]:
    plan, phase_times = flight_plan(mission), [time_s for time_s, _ in phases]

    def meant(sample: Sample) -> bool:
        latest = bisect.bisect_right(phase_times, sample.time_s)
        if latest and phases[latest - 1][1] in _OFF_THE_PATH:
            return False
        if sample.mode == "GUIDED" and banked_s is not None:
            latest = bisect.bisect_right(banked_s, sample.time_s)
            return latest > 0 and sample.time_s - banked_s[latest - 1] < FORCED_BANK_S
        return sample.mode == "GUIDED" or (sample.mode == "AUTO" and sample.item in plan.marks)

    return [meant(sample) for sample in track]


def _routes_flown(slots: Sequence[Slot]) -> Iterator[tuple[Array, float, float]]:
    """The knots of each route that was taken up in flight, and from when to when the daemon followed it."""
    offered: Array | None = None
    flown: Array | None = None
    since_s = 0.0
    for slot in slots:
        answer = slot.observation.route
        decision = slot.decision
        time_s = slot.observation.vehicle.time_s
        offered = np.array(answer.knots) if answer and answer.knots else offered
        if flown is not None and (decision.rerouted or decision.phase != "rerouted"):
            yield flown, since_s, time_s
            flown = None
        if decision.rerouted:
            flown, since_s = offered, time_s


def off_route_m(track: Sequence[Sample], slots: Sequence[Slot]) -> Array:
    """The distance of each sample flown on a route that was made in flight, from that route."""
    times_s, distances_m = np.array([sample.time_s for sample in track]), [np.empty(0)]
    for knots, from_s, to_s in _routes_flown(slots):
        route = Track(knots[:, 0], knots[:, 1:3], knots[:, 3:5], (), np.zeros((len(knots) - 1, 0)))
        positions_m = [sample.position_m for sample in track[slice(*times_s.searchsorted([from_s, to_s]))]]
        if positions_m:
            line = shapely.multilinestrings(_chords(route))
            distances_m.append(shapely.distance(line, shapely.points(positions_m)))
    return np.concatenate(distances_m)


def cross_track_m(
    mission: Mission, track: Sequence[Sample], phases: Sequence[tuple[float, str]], banked_s: Sequence[float] | None
) -> tuple[Array, list[Sample]]:
    """The distance of each sample that counts, and those samples.

    Once joined, every sample counts until the path is left on purpose.
    `phases` says from when the daemon was in each phase, and `banked_s` when it commanded bank, if the bench saw that.
    """
    if not track:
        return np.empty(0), []
    positions_m, velocities = np.array([s.position_m for s in track]), np.array([s.ground_mps for s in track])
    chords = np.vstack([_flown_form(segment, positions_m) for segment in mission.segments])
    found, distance_m = shapely.STRtree(shapely.linestrings(chords)).query_nearest(
        shapely.points(positions_m), return_distance=True, all_matches=False
    )
    along = (chords[:, 1] - chords[:, 0])[found[1]]
    off_course = np.arctan2(along[:, 1], along[:, 0]) - np.arctan2(velocities[:, 1], velocities[:, 0])
    on_path = (distance_m < _JOINED_M) & (np.cos(off_course) > math.cos(math.radians(_JOINED_DEG)))
    counted, following = np.zeros(len(track), bool), False
    for index, meant in enumerate(_meant_to_follow(mission, track, phases, banked_s)):
        counted[index] = following = meant and (following or bool(on_path[index]))
    return distance_m[counted], list(compress(track, counted))
