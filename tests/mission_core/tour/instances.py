"""Random instances, and a check of their tracks that shares nothing with the code that made them."""

import math

import numpy as np

from mission_core.geo.airspace import Airspace, Circle, Fence, Polygon
from mission_core.models.airframe import Airframe
from mission_core.models.wind import Uniform
from mission_core.tour.instance import Stop, TourInstance

FRAME = {"w1": 0.004, "w2": 1920.0, "mass_kg": 2.0, "airspeed_min_mps": 14, "airspeed_max_mps": 26, "accel_max_mps2": 5}


def instance(*stops, fence=None, wind_mps=(0.0, 0.0), **fields):
    usual = {
        "airframe": Airframe(**FRAME),
        "wind": Uniform(complex(*wind_mps)),
        "start_m": (0.0, 0.0),
        "end_m": (0.0, 0.0),
    }
    return TourInstance(airspace=Airspace(fence or Fence()), stops=stops, **usual | fields)


def random_instance(seed, count=None, fenced=None):
    rng = np.random.default_rng(seed)

    def vector(length):
        angle = rng.uniform(0, math.tau)
        return length * math.cos(angle), length * math.sin(angle)

    limits = {
        "airspeed_min_mps": float(rng.choice([14, 14, 21])),
        "accel_max_mps2": float(rng.choice([3, 5, 5.6])),
        "along_track_accel_max_mps2": [None, 0.6][rng.integers(2)],
        "roll_rate_max_dps": [None, 60, 20][rng.integers(3)],
        "base_power_w": float(rng.choice([0, 15])),
    }
    spread_m, reach_m = rng.choice([1200, 4000, 12000]), float(rng.choice([200, 630, 1200, 4000]))
    null_m, longest_s, drifts = float(rng.choice([0, 60])), rng.choice([5, 100, 400, 3600]), rng.random() < 0.25
    stops = []
    for k in range(count or rng.integers(0, 9)):
        place, drift = vector(spread_m * math.sqrt(rng.random())), vector(0.4 * drifts)
        talk_s = 2 + longest_s * rng.random() ** 2
        stops.append(
            Stop(k, place, 50.0, 0.0) if rng.random() < 0.1 else Stop(k, place, reach_m, talk_s, null_m, drift)
        )
    end_m, fence = vector(spread_m * rng.choice([0, 0, 0.7])), None
    if rng.random() < 0.4 if fenced is None else fenced:
        half = 0.9 * spread_m + 700
        zones = (Circle(*vector(spread_m * rng.random()), spread_m * rng.uniform(0.03, 0.2)) for _ in range(3))
        clear = [
            z for z in zones if min(math.dist((z.east_m, z.north_m), at) for at in ((0, 0), end_m)) > z.radius_m + 700
        ]
        box = Polygon(((-half, -half), (half, -half), (half, half), (-half, half)))
        fence = Fence(keep_in=(box,), keep_out=tuple(clear))
    wind = rng.choice([0, 5, 10, 18.2])
    return instance(
        *stops,
        fence=fence,
        airframe=Airframe(**FRAME | limits),
        wind_mps=vector(wind),
        end_m=end_m,
        start_air_mps=vector(rng.uniform(max(limits["airspeed_min_mps"], 1.05 * wind), 26))
        if rng.random() < 0.6
        else None,
        end_mps=vector(3.0 * (not fence and rng.random() < 0.25)),
    )


def faults(instance, tour, track):
    frame, spans, air = instance.airframe, np.diff(track.t_s), track.air_mps
    middle, accel = (air[1:] + air[:-1]) / 2, track.accel_mps2
    forward = middle / np.linalg.norm(middle, axis=1, keepdims=True)
    bank = np.degrees(np.arctan((forward[:, 0] * accel[:, 1] - forward[:, 1] * accel[:, 0]) / 9.8))
    times = track.t_s[:-1, None] + spans[:, None] * np.linspace(0, 1, 41)
    path, airspeed = track.at(times)[0], np.linalg.norm(track.at(times)[1], axis=2)
    end = np.add(instance.end_m, np.multiply(instance.end_mps, track.duration_s))
    winds = track.wind_at(track.t_s, instance.wind_mps)
    ground, wind_speed = middle + (winds[1:] + winds[:-1]) / 2, np.linalg.norm(winds, axis=1)
    floor = np.maximum(frame.airspeed_min_mps, np.minimum(wind_speed[1:], wind_speed[:-1]))
    holds = {
        "time": spans.min() > 0,
        "slip": abs(np.diff(track.position_m, axis=0) - ground * spans[:, None]).max() < 1e-3,
        "start": math.dist(track.position_m[0], instance.start_m) < 1e-3,
        "heading": instance.start_air_mps is None or math.dist(air[0], instance.start_air_mps) < 1e-3,
        "end": math.dist(track.position_m[-1], end) < (2 if any(instance.end_mps) else 0.3),
        "slow": (airspeed.min(1) >= 0.996 * floor * (0.99 if instance.start_air_mps else 1)).all(),
        "fast": airspeed.max() <= frame.airspeed_max_mps + 1e-6,
        "accel": np.linalg.norm(accel, axis=1).max() <= frame.accel_max_mps2,
        "along": abs((forward * accel).sum(1)).max() <= (frame.along_track_accel_max_mps2 or math.inf),
        "roll": (2 * abs(np.diff(bank)) / (spans[1:] + spans[:-1])).max(initial=0)
        <= (frame.roll_rate_max_dps or math.inf),
        "shares": track.share.min(initial=0) >= 0 and track.share.sum(1).max() <= 1 + 1e-9,
        "fence": instance.airspace.is_clear(path[:, ::4].reshape(-1, 2), instance.airspace.fence.margin_m - 0.5),
    }
    for stop in (instance.stops[k] for k in tour.order):
        distance = np.linalg.norm(path - stop.centre_m - times[..., None] * np.array(stop.drift_mps), axis=2)
        inside = (distance.max(1) <= stop.reach_m + 0.2) & (distance.min(1) >= stop.null_m - 0.2)
        share = track.share[:, track.buoy_ids.index(stop.buoy_id)]
        touched = distance.min() <= stop.reach_m + spans[distance.min(1).argmin()] * 0.6
        holds[f"stop {stop.buoy_id}"] = touched and share @ spans >= stop.talk_s and inside[share > 0].all()
    return [name for name, held in holds.items() if not held]
