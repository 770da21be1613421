"""Small jobs, and a judge of plans that shares no code with the planner's own check."""

from functools import cache

import numpy as np
from msgspec.structs import replace

from mission_core.mission.mission import Buoy, Route
from mission_core.models.link import Modem, Radio
from mission_core.models.wind import Wind
from planner_offline.methods.options import Options
from planner_offline.plan import _planned, plan
from planner_offline.scenario.read import read_scenario
from tests.support import ROOT, small_job

SCENARIOS = ROOT / "examples" / "scenarios"


def example(name, airframe=None, radio=None, **changes):
    job = read_scenario(SCENARIOS / f"{name}.toml")
    parts = {"airframe": replace(job.airframe, **airframe or {}), "radio": replace(job.radio, **radio or {})}
    return replace(job, **parts, **changes)


def buoys(*rows):
    return tuple(Buoy(number, *map(float, row)) for number, row in enumerate(rows, start=1))


def crossing(*rows, **changes):
    """1.2 km eastwards in a 5 m/s headwind, past these buoys."""
    return example("chain_200_head", **{"buoys": buoys(*rows), **changes})


def out_and_back(*rows, **changes):
    return crossing(*rows, route=Route((0.0, 0.0), (0.0, 0.0)), **changes)


def cove(*rows, modem=None, **changes):
    """Out and back in a 7 m/s wind on a 64 kbit/s modem, which is counted on from 109 to 632 m."""
    modem = Modem(**{"air_rate_bps": 64000.0, "range_m": 800.0, **(modem or {})})
    rate = modem.air_rate_bps
    radio = Radio(bandwidth_hz=rate, snr_at_1m_db=46.0, max_rate_bps=rate, efficiency=0.75, modem=modem)
    given = tuple(Buoy(number, *row) for number, row in enumerate(rows, start=1))
    return small_job(
        **{"radio": radio, "buoys": given, "route": Route((0, 0), (0, 0)), "wind": wind(7, 240), **changes}
    )


def wind(speed_mps, from_deg, **more):
    return Wind(speed_mps=speed_mps, from_deg=from_deg, **more)


planned = cache(plan)


def quickly(job):
    """The same planner on a few seeds, for tests of what a plan must obey rather than of how good it is."""
    return _planned(job, "best", Options(quick=True), lambda tasks: [task() for task in tasks], lambda _: None)


def flown(mission, steps=8):
    """Time steps, positions, air velocities, accelerations and shares, from the first position and velocities alone."""
    track = mission.unrolled()
    dt = np.diff(track.t_s).repeat(steps) / steps
    times = dt.cumsum() - dt / 2
    air = np.column_stack([np.interp(times, track.t_s, axis) for axis in track.air_mps.T])
    moves = (air + mission.job.wind.velocity_mps) * dt[:, None]
    position = track.position_m[0] + moves.cumsum(0) - moves / 2
    return dt, position, air, track.accel_mps2.repeat(steps, 0), track.share.repeat(steps, 0)


def heard_part(job, distance_m):
    """The manual's rule: all in the ring, the curve's part from there to the range, and nothing beyond."""
    modem, slant_m = job.radio.modem, np.hypot(distance_m - 1, job.altitude_m)
    null_m, reach_m = modem.ring(job.altitude_m)
    out = 0.8 * slant_m / (1 - modem.range_margin) / modem.range_m
    shoulder = (1 + out**10) ** -1.5 / (1 + (out / 1.1) ** 20)
    return np.where(distance_m <= reach_m + 3, distance_m >= null_m - 3, shoulder * (slant_m <= modem.range_m))


def heard_mbit(job, buoy, offsets_m, given_s, times_s):
    radio = job.radio
    if radio.modem is None:
        return radio.file_rate_bps(job.altitude_m**2 + (offsets_m**2).sum(1)) @ given_s / 1e6
    distance = np.linalg.norm(offsets_m - np.outer(times_s, buoy.drift_mps), axis=1)
    return max(heard_part(job, distance) @ given_s - radio.contact_s, 0) * radio.modem_rate_bps / 1e6


def assert_sound(mission):
    job, (dt, position, air, accel, share) = mission.job, flown(mission, 400 if mission.job.radio.modem else 8)
    speed = np.linalg.norm(air, axis=1)
    assert speed.min() >= 0.999 * max(job.airframe.airspeed_min_mps, job.wind.speed_mps)
    assert speed.max() <= 1.001 * job.airframe.airspeed_max_mps
    assert np.linalg.norm(accel, axis=1).max() <= 1.001 * job.airframe.accel_max_mps2
    assert share.sum(1).max() <= 1.0005
    for buoy, own in zip(job.buoys, share.T, strict=True):
        if buoy.id not in mission.pricing.left_out:
            offsets = position - (buoy.east_m, buoy.north_m)
            assert heard_mbit(job, buoy, offsets, own * dt, dt.cumsum()) >= 0.999 * buoy.data_mbit
    end = position[-1] + (air[-1] + job.wind.velocity_mps) * dt[-1] / 2
    assert np.linalg.norm(end - (job.route.end_m if job.route else mission.segments[0].track.position_m[0])) < 2
    assert mission.energy_j >= mission.pricing.lower_bound_j
