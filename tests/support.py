"""What tests in every folder share: the command line, the outside material, and missions that need no planner."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mission_core.geo.frame import Origin
from mission_core.mission.mission import Buoy, Job, Mission, Pricing, Route, Segment
from mission_core.mission.track import Track
from mission_core.models.airframe import Airframe
from mission_core.models.link import Radio
from mission_core.models.wind import Wind

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared"
ARDUPLANE = os.environ.get("ARDUPLANE")

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference material in ../shared is absent")
needs_arduplane = pytest.mark.skipif(not ARDUPLANE, reason="ARDUPLANE does not name an ArduPlane SITL binary")


def buoyhawk(*args, **options):
    command = [sys.executable, "-m", "buoyhawk", *map(str, args)]
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def buoyhawk_json(*args, code=0, **options):
    result = buoyhawk(*args, "--json", **options)
    assert code in (None, result.returncode), result.stdout + result.stderr
    return json.loads(result.stdout)


def small_job(**changes):
    """One buoy 400 m from home, for an airframe that both bench autopilots can fly."""
    fields = {
        "name": "small",
        "origin": Origin(24.4, 118.2),
        "altitude_m": 100.0,
        "airframe": Airframe(
            w1=0.004, w2=1920.0, mass_kg=2.0, airspeed_min_mps=14.0, airspeed_max_mps=26.0, accel_max_mps2=5.0,
            battery_wh=60.0,
        ),
        "radio": Radio(bandwidth_hz=20000.0, snr_at_1m_db=62.0, efficiency=0.8),
        "wind": Wind(speed_mps=5.0, from_deg=180.0),
        "buoys": (Buoy(1, 400.0, 150.0, 8.0),),
        "route": Route((0.0, 0.0), (0.0, 300.0)),
    }  # fmt: skip
    return Job(**{**fields, **changes})


def _arc(job, start_m, course_rad, length_m, curvature):
    """Constant ground speed along a line or a left-hand arc, shared equally between the buoys."""
    speed, count = 19.5, max(2, round(length_m / 20))
    t_s = np.linspace(0, length_m / speed, count + 1)
    course = course_rad + curvature * speed * t_s
    ground = speed * np.column_stack([np.cos(course), np.sin(course)])
    steps = (ground[1:] + ground[:-1]) / 2 * np.diff(t_s)[:, None]
    position = start_m + np.vstack([[0, 0], steps.cumsum(0)])
    ids = tuple(buoy.id for buoy in job.buoys)
    return Track(t_s, position, ground - job.wind.velocity_mps, ids, np.full((count, len(ids)), 1 / len(ids)))


def small_mission(laps=2, out_m=400, **changes):
    """East `out_m`, `laps` circles of 150 m to the left, a half circle, and west again."""
    job = small_job(**changes)
    out = _arc(job, np.zeros(2), 0, out_m, 0)
    lap = _arc(job, out.position_m[-1], 0, 2 * math.pi * 150, 1 / 150)
    turn = _arc(job, lap.position_m[-1], 0, math.pi * 150, 1 / 150)
    back = _arc(job, turn.position_m[-1], math.pi, out_m, 0)
    segments = (Segment(out), Segment(lap, closed=True, laps=laps), Segment(turn), Segment(back))
    return Mission(job, segments, Pricing(method="by hand", joules_per_mbit=(1000.0,) * len(job.buoys)))
