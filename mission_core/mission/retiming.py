"""A track's ground path at its planned airspeeds, in another wind than it was drawn for."""

from typing import Any, NamedTuple

import numpy as np

from mission_core.mission.track import Track
from mission_core.models.airframe import Airframe
from mission_core.models.quantities import Array
from mission_core.models.wind import WindField, varies

SLOWEST_GROUND_MPS = 2.0  # a plan may all but hover into the wind, where its direction is barely defined

_ROUNDS = 3  # the times depend on the winds, and the winds on the times


class Retimed(NamedTuple):
    """A row for each interval."""

    spans_s: Array
    joules: Array
    middle_m: Array
    airspeed_mps: Array


def retimed(track: Track, one_wind_mps: Any, airframe: Airframe, field: WindField) -> Retimed:
    """Where the wind has risen, the airspeed rises to make way, but by no more than the wind did."""
    planned_s = spans_s = np.diff(track.t_s)
    middle_s = track.t_s[:-1] + planned_s / 2
    middle_m, air = track.at(middle_s)
    planned_wind, planned_mps = track.wind_at(middle_s, one_wind_mps) @ (1, 1j), np.linalg.norm(air, axis=1)
    planned_ground = air @ (1, 1j) + planned_wind
    for _ in range(_ROUNDS if varies(field) else 1):
        wind = field.at(middle_m @ (1, 1j), spans_s.cumsum() - spans_s / 2)
        making_way = np.minimum(abs(wind) + SLOWEST_GROUND_MPS, airframe.airspeed_max_mps)
        airspeed = np.maximum(planned_mps, np.minimum(making_way, planned_mps + abs(wind - planned_wind)))
        wind = wind * np.exp(-1j * np.angle(planned_ground))  # along the course, and across it
        ground_speed = np.sqrt(np.maximum(airspeed**2 - wind.imag**2, 0)) + wind.real
        pace = np.maximum(ground_speed, SLOWEST_GROUND_MPS) / np.maximum(abs(planned_ground), SLOWEST_GROUND_MPS)
        spans_s = planned_s / pace
    accel = np.linalg.norm(track.accel_mps2, axis=1) * pace**2
    return Retimed(spans_s, airframe.power_w(airspeed, accel) * spans_s, middle_m, airspeed)
