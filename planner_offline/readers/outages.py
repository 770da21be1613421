"""The stretches of a log in which a sensor had failed.

ArduPlane goes on reporting a position with no fix, and an airspeed from a sensor that it has disabled.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mission_core.formats.observation import Sensor
from mission_core.models.atmosphere import true_per_equivalent
from mission_core.models.quantities import Array
from planner_offline.readers.logs import Log

MARGIN_S = 10.0  # a failure is noticed late, and the estimates take time to recover from it

_FIX_3D = 3
_FROZEN_S = 8.0
_LIVE_MPS = 0.1  # moved in as long again before a freeze; a noiseless simulation that has settled moves far less
_WINDOW_S = 60  # of the wind triangle
_LEAST_SPREAD = 0.5  # the circular variance of the heading, 1 - |mean|^2, without which wind and airspeed look alike
_MOST_SCALE_ERROR = 0.1
_GUST_S = 5.0  # residuals closer in time than this are not independent

_Mask = NDArray[np.bool]


class Outage(NamedTuple):
    sensor: Sensor
    cause: str  # a clause
    start_s: float  # on the autopilot's clock
    end_s: float  # infinite if the log ends first


def runs(sensor: Sensor, cause: str, time_s: ArrayLike, failed: ArrayLike) -> list[Outage]:
    """Each from a failed reading to the next sound one."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], failed, [0]])))
    return [Outage(sensor, cause, *span) for span in np.append(time_s, math.inf)[edges].reshape(-1, 2).tolist()]


def during(outages: Iterable[Outage], time_s: Array, margin_s: float = MARGIN_S) -> _Mask:
    """Which of these rising times fall in an outage, or within the margin of one. A glitch's is its own length."""
    inside = np.zeros(len(time_s), bool)
    for outage in outages:
        pad_s = min(margin_s, outage.end_s - outage.start_s)
        first, last = np.searchsorted(time_s, [outage.start_s - pad_s, outage.end_s + pad_s])
        inside[first:last] = True
    return inside


def of_sensors(outages: Iterable[Outage], sensors: Collection[Sensor]) -> list[Outage]:
    return [outage for outage in outages if outage.sensor in sensors]


def left_out(outages: Iterable[Outage], time_s: Array, step_s: float, margin_s: float = MARGIN_S) -> list[str]:
    """For each cause, how much it takes from these times, each of which stands for `step_s`."""
    causes: dict[str, list[Outage]] = {}
    for outage in sorted(outages, key=lambda outage: outage.start_s):
        causes.setdefault(outage.cause, []).append(outage)
    lost = {cause: time_s[during(own, time_s, margin_s)] for cause, own in causes.items()}
    return [
        f"{len(times) * step_s:.0f} s between {times[0]:.0f} and {times[-1] + step_s:.0f} s after boot, as {cause}"
        for cause, times in lost.items()
        if len(times)
    ]


def in_wingborne_flight(log: Log, time_s: Array) -> _Mask:
    """Comparisons with a missing channel are false. Ground speed counts too, as the airspeed may be what failed."""
    ground_mps = np.hypot(log.at("east_mps", time_s), log.at("north_mps", time_s))
    is_moving = (log.at("airspeed_mps", time_s) >= 6) | (ground_mps >= 6)
    return is_moving & ~(log.at("height_m", time_s) < 10) & (log.at("armed", time_s) != 0)


def _no_fix(log: Log) -> list[Outage]:
    if not (receivers := [name for name in ("gps_fix", "gps2_fix") if name in log.channels]):
        return []
    time_s = log.channels[receivers[0]][:, 0]
    best = np.fmax.reduce([log.at(name, time_s) for name in receivers])
    return runs(Sensor.POSITION, "the GPS had no fix", time_s, best < _FIX_3D)


def _flagged(log: Log) -> Iterator[Outage]:
    """An EKF or an airspeed sensor that is never in use in the log has been switched off, and has not failed."""
    for channel, sensor, cause, is_optional in (
        ("ekf_position", Sensor.POSITION, "the EKF had no sound position", True),
        ("ekf_height", Sensor.HEIGHT, "the EKF had no sound height", True),
        ("ekf_attitude", Sensor.ATTITUDE, "the EKF had no sound attitude", True),
        ("barometer_healthy", Sensor.HEIGHT, "the barometer was unhealthy", False),
        ("pitot_healthy", Sensor.AIRSPEED, "the airspeed sensor was unhealthy", False),
        ("pitot_used", Sensor.AIRSPEED, "the autopilot had disabled the airspeed sensor", True),
    ):
        time_s, sound = log.channels.get(channel, np.zeros((0, 2))).T
        if sound.any() or not is_optional:
            yield from runs(sensor, cause, time_s, sound == 0)


def _frozen(log: Log, channel: str) -> Iterator[Outage]:
    """A reading that moved, and then does not change at all."""
    time_s, airspeed = log.channels[channel].T
    changes = np.flatnonzero(np.diff(airspeed, prepend=airspeed[0]))
    lasts = np.append(changes[1:], len(time_s))[: len(changes)] - 1
    long = time_s[lasts] - time_s[changes] >= _FROZEN_S
    for first, last in zip(changes[long], lasts[long], strict=True):
        was_live = np.ptp(airspeed[np.searchsorted(time_s, time_s[first] - _FROZEN_S) : first + 1]) > _LIVE_MPS
        if was_live and in_wingborne_flight(log, time_s[first : last + 1]).sum() > 4:
            end_s = float(time_s[last + 1]) if last + 1 < len(time_s) else math.inf
            yield Outage(Sensor.AIRSPEED, "the airspeed reading was stuck", float(time_s[first]), end_s)


def _agrees_with_gps(ground: Array, heading: Array, airspeed: Array) -> bool | None:
    """Fits ground velocity = wind + k * air velocity, as complex numbers. A true airspeed gives |k| = 1.

    None where the flight is too straight, or the air too rough, to tell.
    """
    if len(ground) < _WINDOW_S / 2 or 1 - abs(heading.mean()) ** 2 < _LEAST_SPREAD:
        return None
    air, ground = airspeed * heading - (airspeed * heading).mean(), ground - ground.mean()
    if (squares := np.vdot(air, air).real) < 1:
        return False
    scale = np.vdot(air, ground) / squares
    error = math.sqrt(np.mean(np.abs(ground - scale * air) ** 2) / 2 * _GUST_S / squares)
    off = abs(abs(scale) - 1)
    return False if off > _MOST_SCALE_ERROR + error else True if off < _MOST_SCALE_ERROR else None


def _implausible(log: Log, known: list[Outage]) -> list[Outage]:
    """Only turns show a wrong airspeed, so a straight leg is doubted if the turns at either end of it are."""
    time_s = np.unique(log.channels["airspeed_mps"][:, 0] // 1)
    time_s = time_s[in_wingborne_flight(log, time_s) & ~during(known, time_s)]
    ground = log.at("east_mps", time_s) + 1j * log.at("north_mps", time_s)
    heading = log.at("heading_east", time_s) + 1j * log.at("heading_north", time_s)
    airspeed = log.at("airspeed_mps", time_s) * true_per_equivalent(np.nan_to_num(log.at("altitude_m", time_s)))
    usable = np.isfinite(ground * heading * airspeed)
    time_s, ground, heading, airspeed = (values[usable] for values in (time_s, ground, heading, airspeed))
    outages: list[Outage] = []
    sound_s, is_doubted = float(time_s[0]) if len(time_s) else 0.0, False
    for first in range(0, len(time_s), _WINDOW_S // 4):
        window = slice(first, first + _WINDOW_S)
        agrees = _agrees_with_gps(ground[window], heading[window], airspeed[window])
        middle_s = float(np.median(time_s[window]))
        if agrees is False and not is_doubted:
            outages.append(Outage(Sensor.AIRSPEED, "the airspeed did not agree with the GPS", sound_s, math.inf))
        elif agrees and is_doubted:
            outages[-1] = outages[-1]._replace(end_s=middle_s)
        if agrees is not None:
            is_doubted = not agrees
            sound_s = middle_s if agrees else sound_s
    return outages


def find_outages(log: Log) -> list[Outage]:
    """By the autopilot's own word, and by cross-checks of the airspeed. They may overlap."""
    outages = [*_no_fix(log), *_flagged(log)]
    if "airspeed_mps" in log.channels:
        outages += _frozen(log, "pitot_mps" if "pitot_mps" in log.channels else "airspeed_mps")
        outages += _implausible(log, outages)
    return outages
