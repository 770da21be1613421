"""Where a drifting buoy is expected at take-off, from where it was at its last fix."""

import logging
import math
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from mission_core.mission.mission import Buoy

# Tide and wind turn a drift within hours, so the place that it leads to is unsure by a part of the way gone, and by
# a little more for a buoy that was nearly still. Both are judgement, not measurement.
_UNSURE_SHARE, _UNSURE_MPS = 0.25, 0.02
_WORTH_A_WARNING_M = 1000.0
_ANYWHERE_M = 1e6
_log = logging.getLogger(__name__)


class Sighting(NamedTuple):
    """A buoy as it was at some time. With none, it is as it will be at take-off."""

    buoy: Buoy
    fix_time: datetime | None = None


def at_launch(sighting: Sighting, launch_time: datetime) -> Buoy:
    """The buoy extrapolated along its drift, its watch circle widened for the age of the fix. Raises ValueError."""
    buoy, speed_mps = sighting.buoy, math.hypot(*sighting.buoy.drift_mps)
    if sighting.fix_time is None or not speed_mps:
        return buoy
    age_s = (launch_time - sighting.fix_time).total_seconds()
    unsure_m = abs(age_s) * (_UNSURE_SHARE * speed_mps + _UNSURE_MPS)
    fix = f"buoy {buoy.id}'s fix is from {abs(age_s) / 3600:,.1f} h {'before' if age_s > 0 else 'after'} the launch"
    advice = "give a new fix, or set launch_time under [flight]"
    if max(abs(age_s) * speed_mps, unsure_m) > _ANYWHERE_M:
        raise ValueError(f"{fix}, so it could be anywhere; {advice}")
    if unsure_m > _WORTH_A_WARNING_M:
        gone_km = abs(age_s) * speed_mps / 1e3
        _log.warning("%s, so it is led %.1f km, give or take %.1f; %s", fix, gone_km, unsure_m / 1e3, advice)
    return replace(
        buoy,
        east_m=buoy.east_m + age_s * buoy.drift_mps[0],
        north_m=buoy.north_m + age_s * buoy.drift_mps[1],
        watch_radius_m=round(buoy.watch_radius_m + unsure_m, 1),
    )
