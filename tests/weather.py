"""Forecasts of the bench's fronts."""

import numpy as np
from msgspec.structs import replace

from hil.world.weather import Front, blowing
from mission_core.models.wind import WindGrid
from planner_offline.launch import with_forecast

NOON_S = 1_813_406_400.0  # 2027-06-19T12:00:00Z


def offshore_front(at_the_shore_s, speed_mps=19.0):
    """It crosses home going north, and blows that way."""
    return Front(
        through_m=(0, -12 * at_the_shore_s),
        toward_deg=0,
        travel_mps=12,
        width_m=1000,
        speed_mps=speed_mps,
        from_deg=180,
    )


def grid_of(front, ahead_mps=4j, scale=1.0, hours=3):
    axis_m, times_s = np.arange(-9e3, 9.5e3, 1e3), np.arange(-3600.0, hours * 3600 + 1, 120)
    across = np.vectorize(lambda place, time_s: front.across(ahead_mps, place, time_s))
    winds = scale * across(axis_m + 1j * axis_m[:, None], times_s[:, None, None])
    return WindGrid.of(axis_m, axis_m, times_s, np.stack([winds.real, winds.imag], -1))


def forecast_job(job, front, **options):
    ahead_mps = blowing(job.wind.speed_mps, job.wind.from_deg)
    return with_forecast(replace(job, launch_s=NOON_S), grid_of(front, ahead_mps, **options))
