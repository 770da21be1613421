"""How far the flown track was from the planned path, from first joining it to leaving it, catch-up circles aside."""

import bisect
import math
from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from hil.witness import Sample
from mission_core.mission import Mission
from mission_core.models import Array
from mission_core.track import Track
from mission_core.waypoints import flight_plan

_JOINED_M, _JOINED_DEG = 10.0, 25.0
_FORCED_BANK_S = 3.0
_OFF_THE_PATH = ("catching-up", "returning", "standing-by", "done")


def _nearest(track: Track, positions_m: Array, courses: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Each position's distance to a track, and whether it is on it: close, and going its way."""
    points = np.vstack([track.position_m[:1], track.dense()[0][:, 1::2].reshape(-1, 2), track.position_m[-1:]])
    chords = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
    found, distance_m = shapely.STRtree(chords).query_nearest(
        shapely.points(positions_m), return_distance=True, all_matches=False
    )
    along = np.diff(points, axis=0)[found[1]]
    aligned = np.cos(np.arctan2(along[:, 1], along[:, 0]) - courses) > math.cos(math.radians(_JOINED_DEG))
    return distance_m, aligned & (distance_m < _JOINED_M)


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
            return latest > 0 and sample.time_s - banked_s[latest - 1] < _FORCED_BANK_S
        return sample.mode == "GUIDED" or (sample.mode == "AUTO" and sample.item in plan.marks)

    return [meant(sample) for sample in track]


def _errors_m(near: list[tuple[Array, NDArray[np.bool_]]], meant: list[bool]) -> Array:
    distance_m, on_path = np.min([each[0] for each in near], axis=0), np.any([each[1] for each in near], axis=0)
    counted, following = np.zeros(len(meant), bool), False
    for index, (wanted, there) in enumerate(zip(meant, on_path.tolist(), strict=True)):
        counted[index] = following = wanted and (following or there)
    return distance_m[counted]


def cross_track_m(
    mission: Mission, track: Sequence[Sample], phases: Sequence[tuple[float, str]], banked_s: Sequence[float] | None
) -> Array:
    """One distance for each sample that counts. Once joined, every sample counts until the path is left on purpose.

    `phases` says from when the daemon was in each phase, and `banked_s` when it commanded bank, if the bench saw that.
    A lap that has forms for other winds is judged by the one form that fits the flight best.
    """
    if not track:
        return np.empty(0)
    positions_m, velocities = np.array([s.position_m for s in track]), np.array([s.ground_mps for s in track])
    courses = np.arctan2(velocities[:, 1], velocities[:, 0])
    meant = _meant_to_follow(mission, track, phases, banked_s)
    near = []
    for segment in mission.segments:
        laps = [segment.track, *(other.track for other in segment.alternates)]
        forms = [_nearest(lap, positions_m, courses) for lap in laps]
        near.append(min(forms, key=lambda form: float(np.minimum(form[0], _JOINED_M).sum())))
    return _errors_m(near, meant)
