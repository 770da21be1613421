"""The power model, fitted to battery power in flight.

Over each few seconds, mean power is `w1 v^3 + w2 n^2 / v + k d/dt(g h + v^2 / 2) + base`, at load factor n. The third
term is what climbing and speeding up cost; k is the mass over the propulsion efficiency.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mission_core.models.atmosphere import true_per_equivalent
from mission_core.models.quantities import GRAVITY_MPS2, Array
from planner_offline.fitting.batteries import Battery, choose_batteries, total_power_w
from planner_offline.fitting.estimate import Estimate, standard_errors
from planner_offline.readers.logs import Log, power_channel
from planner_offline.readers.outages import Outage, during, find_outages, in_wingborne_flight, left_out

BLOCK_S = 4.0
LEAST_BLOCKS = 15
LEAST_SPEED_RATIO = 1.2
GREATEST_RELATIVE_ERROR = 0.25
GREATEST_MISFIT = 0.2  # of the mean power

_STEPS = 16  # in a block
_FIXED_WING_TYPES = (None, 0, 1, *range(19, 26))  # MAV_TYPE: generic, plane and the VTOL kinds


@dataclass(frozen=True, kw_only=True)
class PowerFit:
    """`reasons` is empty only when w1 and w2 can be trusted. The cruise figures need no model."""

    reasons: tuple[str, ...]
    seconds: float = 0.0
    w1: Estimate | None = None
    w2: Estimate | None = None
    base_power_w: float = 0.0
    rms_error_w: float | None = None
    airspeed_range_mps: tuple[float, float] | None = None
    cruise_speed_mps: float | None = None
    cruise_power_w: Estimate | None = None
    left_out: tuple[str, ...] = ()  # flight in which a sensor had failed
    batteries: tuple[Battery, ...] = ()  # of each log that has several


def _lacks(log: Log) -> str | None:
    if log.vehicle_type not in _FIXED_WING_TYPES:
        return "the log is not of a fixed-wing aircraft"
    powers = (log.channels.get(power_channel(number)) for number in log.batteries)
    if not any(power is not None and power[:, 1].any() for power in powers):
        return "the log has no battery current; the aircraft needs a current sensor (BATT_MONITOR)"
    missing = [name.partition("_")[0] for name in ("airspeed_mps", "bank_rad", "climb_mps") if name not in log.channels]
    return f"the log has no {' or '.join(missing)}" if missing else None


def _blocks(log: Log, outages: Sequence[Outage]) -> Array:
    """For each block of powered flight: power, the model's three terms, airspeed, and bank."""
    starts = np.unique(log.channels["airspeed_mps"][:, 0] // BLOCK_S) * BLOCK_S
    times = starts[:, None] + np.linspace(0, BLOCK_S, _STEPS + 1)

    def channel(name: str) -> Array:
        return log.at(name, times.ravel()).reshape(times.shape)

    def mean(values: Array) -> Array:
        return (values[:, 1:] + values[:, :-1]).mean(axis=1) / 2

    equivalent = channel("airspeed_mps")
    bank = np.abs(channel("bank_rad"))
    power = channel("power_w")
    # Below idle the propeller brakes and power no longer follows; comparisons with a missing channel are false.
    unfit = (equivalent < 6) | (bank > 1.1) | (channel("height_m") < 10) | (channel("throttle_pct") < 2) | (power <= 0)
    unfit |= during(outages, times.ravel()).reshape(times.shape)
    equivalent = np.where(unfit, np.nan, equivalent)
    # In the standard atmosphere, so that the coefficients are those at sea level wherever the log was flown.
    thinness = true_per_equivalent(np.nan_to_num(channel("altitude_m")))
    true = equivalent * thinness
    rows = np.column_stack(
        [
            mean(power),
            mean(equivalent**2 * true),
            mean(thinness / equivalent / np.cos(bank) ** 2),
            GRAVITY_MPS2 * mean(channel("climb_mps")) + (true[:, -1] ** 2 - true[:, 0] ** 2) / 2 / BLOCK_S,
            mean(true),
            mean(bank),
        ]
    )
    return rows[np.isfinite(rows).all(axis=1) & (np.abs(rows) < 1e8).all(axis=1)]


def _ground_power_w(logs: Sequence[Log]) -> float:
    idle = []
    for log in logs:
        time_s, power = log.channels["power_w"].T
        idle.append(power[(log.at("throttle_pct", time_s) == 0) & (log.at("airspeed_mps", time_s) < 4)])
    readings = np.concatenate(idle)
    return max(float(np.median(readings)), 0.0) if len(readings) >= 10 else 0.0


def _regress(terms: Array, power: Array) -> tuple[Array, Array, Array]:
    """Coefficients, their errors and the residuals, once the rows that are far from a first fit are dropped."""
    scale = np.linalg.norm(terms, axis=0) + 1e-300
    residual = power - terms / scale @ np.linalg.lstsq(terms / scale, power)[0]
    kept = np.abs(residual) <= 6 * np.median(np.abs(residual)) + 1e-3 * power.mean()
    coefficients = np.linalg.lstsq(terms[kept] / scale, power[kept])[0] / scale
    residual = power[kept] - terms[kept] @ coefficients
    return coefficients, standard_errors(terms[kept], residual, run=5), residual


def _cruise(blocks: Array, climb_cost: float) -> tuple[float, Estimate | None]:
    """The most flown airspeed, and the power in the straighter blocks near it with climbing taken out."""
    power, _, _, energy_rate, speed, bank = blocks.T
    near = np.abs(speed / np.quantile(speed, 0.5, method="nearest") - 1) <= 0.07
    near &= bank <= max(np.median(bank[near]), 0.2)
    level = (power - climb_cost * energy_rate)[near]
    error = standard_errors(np.ones((len(level), 1)), level - level.mean(), run=5)[0]
    # A large correction, or a large scatter, means that this battery is not what drives the aircraft.
    is_sound = max(error, abs(level.mean() - power[near].mean())) <= GREATEST_RELATIVE_ERROR * level.mean()
    return float(speed[near].mean()), Estimate(float(level.mean()), float(error)) if is_sound else None


def _fit(logs: Sequence[Log], blocks: Array, base_power_w: float | None) -> PowerFit:
    seconds = len(blocks) * BLOCK_S
    if len(blocks) < LEAST_BLOCKS:
        need = (
            f"only {seconds:g} s of sound, powered flight above 10 m; a fit needs at least {LEAST_BLOCKS * BLOCK_S:g} s"
        )
        return PowerFit(reasons=(need,), seconds=seconds)
    base_w = _ground_power_w(logs) if base_power_w is None else base_power_w
    values, errors, residual = _regress(blocks[:, 1:4], blocks[:, 0] - base_w)
    slow, fast = map(float, np.percentile(blocks[:, 4], [5, 95]))
    reasons = []
    if fast < LEAST_SPEED_RATIO * slow:
        reasons.append(
            f"airspeed stays between {slow:.1f} and {fast:.1f} m/s; fly a minute each at slow, cruise and fast"
        )
    for name, value, error in zip(("w1", "w2"), values, errors, strict=False):
        if value <= 0:
            reasons.append(f"{name} comes out negative ({value:.3g}): this battery current does not follow drag")
        elif error > GREATEST_RELATIVE_ERROR * value:
            reasons.append(f"{name} is uncertain by {error / value:.0%}; fly longer, at more different speeds")
    if values[2] < -3 * errors[2] and abs(values[2]) * blocks[:, 3].std() > 0.02 * blocks[:, 0].mean():
        reasons.append("power falls when the aircraft climbs, which no airframe does; check the current sensor")
    rms_w = float(np.sqrt(np.mean(residual**2)))
    if rms_w > GREATEST_MISFIT * blocks[:, 0].mean():
        reasons.append(f"the model misses the measured power by {rms_w / blocks[:, 0].mean():.0%}")
    cruise_speed, cruise_power = _cruise(blocks, max(float(values[2]), 0.0))
    return PowerFit(
        reasons=tuple(reasons),
        seconds=seconds,
        w1=None if reasons else Estimate(float(values[0]), float(errors[0])),
        w2=None if reasons else Estimate(float(values[1]), float(errors[1])),
        base_power_w=base_w,
        rms_error_w=rms_w,
        airspeed_range_mps=(slow, fast),
        cruise_speed_mps=cruise_speed,
        cruise_power_w=cruise_power,
    )


def fit_power(
    logs: Sequence[Log],
    base_power_w: float | None = None,
    batteries: Collection[int] = (),
    known_outages: Mapping[Log, Sequence[Outage]] | None = None,
) -> PowerFit:
    """`base_power_w` cannot be told from the other terms in flight; by default it is the draw on the ground.

    `batteries` are the monitors to add up; by default, those that feed the motor.
    """
    if not (usable := [log for log in logs if not _lacks(log)]):
        return PowerFit(reasons=tuple(dict.fromkeys(filter(None, map(_lacks, logs)))))
    powered = []
    blocks = [np.zeros((0, 6))]
    monitors = []
    notes = []
    for log in usable:
        own = choose_batteries(log, batteries)
        monitors += own if len(own) > 1 else []
        outages = [*find_outages(log), *(known_outages or {}).get(log, ())]
        seconds = np.unique(log.channels["airspeed_mps"][:, 0] // 1)
        lost = left_out(outages, seconds[in_wingborne_flight(log, seconds)], 1.0)
        notes += [f"{log.name}: {text}" if len(logs) > 1 else text for text in lost]
        if len(power := total_power_w(log, own)):
            powered.append(replace(log, channels=log.channels | {"power_w": power}))
            blocks.append(_blocks(powered[-1], outages))
    return replace(_fit(powered, np.vstack(blocks), base_power_w), left_out=tuple(notes), batteries=tuple(monitors))
