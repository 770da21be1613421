"""Shows that an installation works: its commands load, a frame crosses the codec, and both solvers work.

The installer runs it as: python self_test.py [FLEET_KEY]
"""

import importlib
import math
import platform
import sys
import time

import numpy as np

from firmware_bridge.radio import codec
from firmware_bridge.radio.keys import read_key
from mission_core.errors import BadInput
from mission_core.formats.mission_file import decode_mission, encode_mission
from mission_core.formats.observation import Observation, VehicleLimits, VehicleState
from mission_core.geo.airspace import Airspace
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Buoy, Job, Mission, Pricing, Route, Segment
from mission_core.mission.track import Track
from mission_core.mission.waypoints import flight_plan
from mission_core.models.airframe import Airframe
from mission_core.models.link import Radio
from mission_core.models.wind import Wind
from mission_core.tour.instance import Stop, TourInstance
from mission_core.tour.program import solve_order
from onboard.director import Director

SPEED_MPS, SLOTS = 20.0, 20

_LOADED = (  # some only when a flag asks for them, which would be too late to find a library missing
    "buoyhawk.cli",
    "buoyhawk.commands.ashore",
    "buoyhawk.commands.buoy",
    "firmware_bridge.buoy.inbox",
    "onboard.daemon.life",
    "firmware_bridge.buoy.service",
    "firmware_bridge.buoy.receiver",
    "firmware_bridge.radio.kiss",
    "firmware_bridge.radio.xbee",
)


def straight_pass() -> Mission:
    """East for a minute in calm air, over one buoy."""
    job = Job(
        name="self-test",
        origin=Origin(0.0, 0.0),
        altitude_m=100.0,
        airframe=Airframe(
            w1=0.004, w2=1920.0, mass_kg=2.0, airspeed_min_mps=14.0, airspeed_max_mps=26.0, accel_max_mps2=5.0
        ),
        radio=Radio(bandwidth_hz=20000.0, snr_at_1m_db=62.0),
        wind=Wind(speed_mps=0.0, from_deg=0.0),
        buoys=(Buoy(1, 600.0, 0.0, 1.0),),
        route=Route((0.0, 0.0), (60 * SPEED_MPS, 0.0)),
    )
    t_s, air_mps = np.arange(61.0), np.tile([SPEED_MPS, 0.0], (61, 1))
    track = Track(t_s, t_s[:, None] * air_mps, air_mps, (1,), np.ones((60, 1)))
    return Mission(job, (Segment(track),), Pricing(method="by hand", joules_per_mbit=(100.0,)))


def solve_a_route(job: Job) -> None:
    """Out to touch a circle whose near edge is 800 m away, and back."""
    stop, home_m = Stop(1, (1000.0, 0.0), 200.0, 0.0), (0.0, 0.0)
    airspace = Airspace(job.fence)
    instance = TourInstance(
        airframe=job.airframe, wind=job.wind_field, airspace=airspace, stops=(stop,), start_m=home_m, end_m=home_m
    )
    tour = solve_order(instance, [0])
    if tour is None or not 790 < tour.points_m[:, 0].max() < 900:
        sys.exit(f"self-test failed: the route solver gave {tour}")


def main() -> None:
    for module in _LOADED:
        importlib.import_module(module)
    key = read_key(sys.argv[1]) if sys.argv[1:] else None
    piece = codec.Piece(1, 2, bytes(range(256)))
    if [frame.open(key) for frame in codec.Deframer().feed(codec.encode(piece, 1, 2, key))] != [piece]:
        sys.exit("self-test failed: a radio frame did not cross the codec")

    mission = decode_mission(encode_mission(straight_pass()))
    solve_a_route(mission.job)
    pilot = Director(mission, "auto", VehicleLimits(airspeed_min_mps=12.0, airspeed_max_mps=30.0, bank_max_deg=45.0))
    marks, spans_s = flight_plan(mission).marks, []
    for slot in range(SLOTS):
        item = min(item for item, mark in marks.items() if mark.to_s > slot)
        vehicle = VehicleState(
            time_s=100.0 + slot, position_m=(SPEED_MPS * slot, 0.0), altitude_m=100.0, ground_mps=(SPEED_MPS, 0.0),
            airspeed_mps=SPEED_MPS, heading_deg=90.0, wind_mps=(0.0, 0.0), mode="AUTO", armed=True, item=item,
        )  # fmt: skip
        start_s = time.perf_counter()
        decision = pilot.decide(Observation(vehicle=vehicle, buoys={}))
        spans_s.append(time.perf_counter() - start_s)
    if pilot.fallbacks or not decision.grants or not 14 <= (decision.airspeed_mps or math.nan) <= 26:
        sys.exit(f"self-test failed: {pilot.fallbacks} fallbacks, and the last decision was {decision}")
    print(
        f"self-test passed on {platform.machine()}, Python {platform.python_version()}: "
        f"solved {SLOTS} slots and a route, median {1000 * np.median(spans_s):.1f} ms, "
        f"last airspeed {decision.airspeed_mps:.1f} m/s"
    )


if __name__ == "__main__":
    try:
        main()
    except BadInput as error:
        sys.exit(str(error))
