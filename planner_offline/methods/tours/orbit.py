"""Laps of one circle, for a job with no route whose rings all overlap."""

import math

import numpy as np

from mission_core.mission.track import Track
from mission_core.tour.dubins import Arc
from mission_core.tour.instance import TourInstance
from mission_core.tour.knots import Knots
from mission_core.tour.ruler import Ruler
from mission_core.tour.shares import heard, keeps_limits
from mission_core.tour.turns import Turns, as_complex, as_pairs
from mission_core.tour.visit import common_disc
from mission_core.tour.waypoints import Fitter

_RADII = 24
_SPARE, _SPARE_M = 1.001, 5.0
_MOST_RINGS = 100


def _circling(instance: TourInstance, turns: Turns, centre: complex, radius_m: float) -> Track | None:
    """As many laps as the stops need, each shared in the same way."""
    lap = [Arc(centre - 1j * radius_m, 0.0, 1 / radius_m, math.tau * radius_m, 0.5, True)]
    ruler = Ruler([(0.0, 0j), (1.0, 1 + 0j)], lap, None)
    knots = Knots(Fitter(instance, turns, 0.0), lap, ruler, np.array([[0.0, turns.dwell_mps, False]]))
    inside = heard(knots, instance.stops)
    if not inside.any(0).all():
        return None
    share = inside * [_SPARE * stop.talk_s for stop in instance.stops] / (np.diff(knots.t_s) @ inside)
    laps = math.ceil(share.sum(1).max())
    t_s = np.append(knots.t_s[:-1] + knots.t_s[-1] * np.arange(laps)[:, None], laps * knots.t_s[-1])
    at, air = (as_pairs(np.append(np.tile(each[:-1], laps), each[0])) for each in (knots.at, knots.air))
    track = Track(t_s, at, air, tuple(stop.buoy_id for stop in instance.stops), np.tile(share / laps, (laps, 1)))
    return track if keeps_limits(instance, track) else None


def orbit(instance: TourInstance) -> Track | None:
    """The cheapest, or None if no circle lies within every ring and the fence."""
    stops, turns = instance.stops, Turns(instance)
    if not 0 < len(stops) <= _MOST_RINGS or any(any(stop.drift_mps) for stop in stops):
        return None
    centre, room_m = common_disc(as_complex([s.centre_m for s in stops]), np.array([s.reach_m for s in stops]))
    room_m = (
        min(room_m, instance.airspace.clearance_m(as_pairs(centre))[0] - instance.airspace.fence.margin_m) - _SPARE_M
    )
    if room_m < turns.tightest_m:
        return None
    radii_m = np.geomspace(turns.tightest_m, max(0.7 * room_m, turns.tightest_m), _RADII).tolist()
    tracks = [track for radius_m in radii_m if (track := _circling(instance, turns, centre, radius_m))]
    return min(tracks, key=lambda track: track.energy_j(instance.airframe), default=None)
