"""What gusts ask of each limit, as tail bounds over wind samples. No solver is involved.

The onboard controller does not fight each gust. It lets the aircraft run early or late along the path, and pushes back
across it only hard enough to stay in a corridor. That push is all that a plan must leave room for, so the wind samples
go through such a controller first, and each limit is then held in the conditional value at risk (CVaR) of what comes
out: the mean of the worst `risk` of the samples. A limit that holds in CVaR is broken less often than `risk`.

Nothing steady can be absorbed by drifting, so an error in the mean wind counts in full: against the rule that the
airspeed exceeds the wind and, when the duration is fixed, against the top speed, which must have that much in hand.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from mission_core.mission.mission import Job, Mission
from mission_core.mission.track import Track
from mission_core.models.limits import left_of, unit
from mission_core.models.quantities import Array
from mission_core.models.wind import Wind

RISK = 0.05
CORRIDOR_M = 12.0
PLANNING_SEED, FRESH_SEED = 1, 2

_HISTORIES, _HISTORY_S, _SETTLING_S = 400, 600, 60
_BANDWIDTHS_RAD_S = 0.1 * 1.2 ** np.arange(10)  # from a gentle pull to what roll lag allows
_DAMPING = math.sqrt(0.5)  # the least acceleration for a given drift
_MOST_OF_RANGE = 0.3  # past this a margin would make the job unplannable; the check then reports the real risk


def cvar(losses: Array, risk: float = RISK) -> Array:
    """The mean of the worst `risk` of the losses, along the first axis."""
    count = max(1, round(risk * len(losses)))
    return np.partition(losses, len(losses) - count, axis=0)[-count:].mean(0)


@dataclass(frozen=True, eq=False)
class Response:
    """How the controller meets sampled gusts, across the ground track, each shaped (histories, seconds)."""

    drift_m: Array
    push_mps: Array
    push_mps2: Array
    mean_error_mps: Array  # (instants,), along any one direction

    def instants(self) -> tuple[Array, Array]:
        """The push in velocity and in acceleration, at moments far enough apart to be nearly independent."""
        return self.push_mps[:, ::60].ravel(), self.push_mps2[:, ::60].ravel()


@lru_cache(maxsize=4)
def response(wind: Wind, risk: float = RISK, seed: int = PLANNING_SEED) -> Response:
    """The gentlest second-order controller that keeps all but `risk` of the sampled flight inside the corridor."""
    rng = np.random.default_rng(seed)
    gusts = wind.sample(np.arange(_SETTLING_S + _HISTORY_S, dtype=float), rng, _HISTORIES // 2) - wind.velocity_mps
    across = np.vstack([gusts[..., 0], gusts[..., 1]])
    for bandwidth in _BANDWIDTHS_RAD_S:
        gains = np.array([bandwidth**2, 2 * _DAMPING * bandwidth])
        rates, modes = np.linalg.eig(np.array([[0, 1, 1], [*-gains, 0], [0, 0, 0]]))  # drift, push and a held gust
        step = (modes * np.exp(rates) @ np.linalg.inv(modes)).real[:2]  # over a second
        states = np.zeros((across.shape[1], 2, _HISTORIES))
        for second in range(1, len(states)):
            states[second] = step[:, :2] @ states[second - 1] + step[:, 2:] * across[:, second - 1]
        drift, push = states[_SETTLING_S:].transpose(1, 2, 0)
        if (abs(drift) > CORRIDOR_M).mean() <= risk:
            break
    mean_error = wind.mean_std_mps * rng.standard_normal(drift[:, ::60].size)
    return Response(drift, push, -gains[0] * drift - gains[1] * push, mean_error)


@dataclass(frozen=True)
class Margins:
    """How far each limit must move inwards, for any path. All are zero in a steady, known wind."""

    airspeed_floor_mps: float  # above the larger of the airframe's least airspeed and the mean wind
    airspeed_ceiling_mps: float
    accel_mps2: float
    data_fraction: tuple[float, ...]  # for each buoy, the extra to plan for


def is_uncertain(wind: Wind) -> bool:
    return wind.std_mps > 0 or wind.mean_std_mps > 0


def _keeps_time(job: Job) -> bool:
    return job.route is not None and job.route.duration_s is not None


def drift_costs_data(job: Job) -> bool:
    """Closed laps fly on when they fall short, and a modem's range margin is far wider than the corridor."""
    return job.route is not None and job.link.gain_by_slowing > 0


def margins(job: Job, risk: float = RISK, seed: int = PLANNING_SEED) -> Margins:
    """Margins that hold whatever the path: each takes the heading, or the range, that is worst for it."""
    if not is_uncertain(job.wind):
        return Margins(0.0, 0.0, 0.0, (0.0,) * len(job.buoys))
    frame = job.airframe
    wind_mps = job.wind.speed_mps
    samples = response(job.wind, risk, seed)
    push, push_accel = samples.instants()
    floor = max(frame.airspeed_min_mps, wind_mps)
    # A push across the ground track changes the airspeed by the sine of the crab angle, wind / airspeed at most.
    above_stall = frame.airspeed_min_mps + cvar(push, risk) * wind_mps / floor
    above_wind = wind_mps + cvar(samples.mean_error_mps, risk)
    top = frame.airspeed_max_mps
    ceiling = cvar(np.hypot(top + push * wind_mps / top, push) + _keeps_time(job) * samples.mean_error_mps, risk) - top
    room = _MOST_OF_RANGE * max(top - floor, 0.0)
    return Margins(
        airspeed_floor_mps=float(np.clip(max(above_stall, above_wind) - floor, 0, room)),
        airspeed_ceiling_mps=float(np.clip(ceiling, 0, room)),
        accel_mps2=float(np.clip(cvar(push_accel, risk), 0, _MOST_OF_RANGE * frame.accel_max_mps2)),
        data_fraction=_data_margins(job, samples, risk),
    )


def _data_margins(job: Job, samples: Response, risk: float) -> tuple[float, ...]:
    if not drift_costs_data(job):
        return (0.0,) * len(job.buoys)
    distance = job.height_m * np.geomspace(0.1, 100, 200)
    rate = job.radio.file_rate_bps(job.height_m**2 + distance**2)
    steepest_per_m = -np.gradient(np.log(np.maximum(rate, 1e-300)), distance).min()
    mean_drift = samples.drift_m.cumsum(1) / np.arange(1, _HISTORY_S + 1)
    loss = np.clip(cvar(mean_drift, risk) * steepest_per_m, 0, _MOST_OF_RANGE)
    overhead_bps = max(job.radio.file_rate_bps(job.height_m**2), 1e-9)
    talk_s = [int(min(buoy.data_mbit * 1e6 / overhead_bps, _HISTORY_S - 1)) for buoy in job.buoys]
    return tuple(float(1 / (1 - loss[seconds]) - 1) for seconds in talk_s)


def tightened(job: Job, risk: float = RISK) -> Job:
    """The steady-wind job whose plans hold every limit of `job` at this risk.

    Plan this one, then put the original job in the Mission.
    """
    if not is_uncertain(job.wind):
        return job
    frame, margin = job.airframe, margins(job, risk)
    airframe = replace(
        frame,
        airspeed_min_mps=max(frame.airspeed_min_mps, job.wind.speed_mps) + margin.airspeed_floor_mps,
        airspeed_max_mps=frame.airspeed_max_mps - margin.airspeed_ceiling_mps,
        accel_max_mps2=frame.accel_max_mps2 - margin.accel_mps2,
    )
    buoys = tuple(
        replace(buoy, data_mbit=buoy.data_mbit * (1 + extra))
        for buoy, extra in zip(job.buoys, margin.data_fraction, strict=True)
    )
    return replace(job, airframe=airframe, buoys=buoys, wind=replace(job.wind, std_mps=0.0, mean_std_mps=0.0))


def _across(air_mps: Array, wind_mps: Array) -> Array:
    """Unit vectors to the left of the ground track."""
    return left_of(unit(air_mps + wind_mps))


def _pushed(vectors: Array, across: Array, pushes: Array) -> Array:
    """The length of each vector with each push added across the track, shaped (pushes, vectors)."""
    squared = (vectors**2).sum(1) + pushes[:, None] * (2 * (vectors * across).sum(1) + pushes[:, None])
    return np.sqrt(np.maximum(squared, 0))


def excesses(
    job: Job, air_mps: Array, accel_mps2: Array, samples: Response, wind_mps: Array | None = None
) -> tuple[Array, Array, Array]:
    """By how much each sample breaks the airspeed floor, the ceiling and the acceleration limit in each state.

    States are rows of the planned air velocity and acceleration. Each result is shaped (instants, states).
    """
    frame = job.airframe
    wind_mps = job.wind.velocity_mps if wind_mps is None else wind_mps
    across = _across(air_mps, wind_mps)
    (push, push_accel) = samples.instants()
    airspeed, error = _pushed(air_mps, across, push), samples.mean_error_mps[:, None]
    under_wind = np.linalg.norm(wind_mps, axis=-1) + error - np.linalg.norm(air_mps, axis=1)
    return (
        np.maximum(frame.airspeed_min_mps - airspeed, under_wind),
        airspeed + _keeps_time(job) * error - frame.airspeed_max_mps,
        _pushed(accel_mps2, across, push_accel) - frame.accel_max_mps2,
    )


def sampled_mbit(job: Job, track: Track, laps: int, samples: Response) -> Array:
    """What each drifting history collects from each of the track's buoys, shaped (histories, track's buoys)."""
    middle_s = (track.t_s[1:] + track.t_s[:-1]) / 2
    position, air = track.at(middle_s)
    across = _across(air, track.wind_at(middle_s, job.wind.velocity_mps))
    places = {buoy.id: (buoy.east_m, buoy.north_m) for buoy in job.buoys}
    flown = np.arange(min(laps, max(1, int(_HISTORY_S / track.duration_s))))  # further laps only average the loss out
    seconds = (middle_s + track.duration_s * flown[:, None]).astype(int) % _HISTORY_S
    buoys_m = np.array([places[buoy_id] for buoy_id in track.buoy_ids])
    planned = track.share * track.capacity_bits(job.radio, job.height_m, buoys_m) * laps / 1e6
    collected = np.zeros((_HISTORIES, len(buoys_m)))
    for k, buoy_m in enumerate(buoys_m):
        used = planned[:, k] > 0
        offset, drift = position[used] - buoy_m, samples.drift_m[:, seconds[:, used]]
        range_squared = job.height_m**2 + (offset**2).sum(1)
        drifted = job.radio.file_rate_bps(range_squared + drift * (2 * (offset * across[used]).sum(1) + drift))
        collected[:, k] = (drifted.mean(1) / job.radio.file_rate_bps(range_squared)) @ planned[used, k]
    return collected


@dataclass(frozen=True)
class RiskCheck:
    """The fraction of fresh samples that break each limit, at the worst point of the plan or for the worst buoy."""

    risk: float
    airspeed_floor: float
    airspeed_ceiling: float
    accel: float
    data: float

    @property
    def problems(self) -> tuple[str, ...]:
        rates = {
            "the least airspeed": self.airspeed_floor,
            "the top airspeed": self.airspeed_ceiling,
            "the acceleration limit": self.accel,
            "a buoy's data volume": self.data,
        }
        return tuple(
            f"{rate:.0%} of fresh wind samples miss {limit}, against a risk of {self.risk:.0%}"
            for limit, rate in rates.items()
            if rate > self.risk
        )

    @property
    def holds(self) -> bool:
        return not self.problems


def check(mission: Mission, risk: float = RISK, seed: int = FRESH_SEED) -> RiskCheck:
    """Try a plan on wind samples that its planner did not see."""
    job = mission.job
    if not is_uncertain(job.wind):
        return RiskCheck(risk, 0.0, 0.0, 0.0, 0.0)
    samples, worst = response(job.wind, risk, seed), np.zeros(3)
    column = {buoy.id: k for k, buoy in enumerate(job.buoys)}
    collected = np.zeros((_HISTORIES, len(job.buoys)))
    for segment in mission.segments:
        track = segment.track
        air, accel = (track.air_mps[1:] + track.air_mps[:-1]) / 2, track.accel_mps2
        wind = track.wind_at((track.t_s[1:] + track.t_s[:-1]) / 2, job.wind.velocity_mps)
        for first in range(0, len(air), 64):  # in blocks, to bound the memory of a long leg
            block = slice(first, first + 64)
            over = excesses(job, air[block], accel[block], samples, wind[block])
            worst = np.maximum(worst, [(excess > 2e-3).mean(0).max() for excess in over])
        if drift_costs_data(job) and track.buoy_ids:
            collected[:, [column[i] for i in track.buoy_ids]] += sampled_mbit(job, track, segment.laps, samples)
    wanted = np.array([buoy.data_mbit * (buoy.id not in mission.pricing.left_out) for buoy in job.buoys])
    short = float((collected < wanted * (1 - 1e-3)).mean(0).max()) if drift_costs_data(job) else 0.0
    return RiskCheck(risk, float(worst[0]), float(worst[1]), float(worst[2]), short)
