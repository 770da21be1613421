"""FlightAccount logs and bench outputs that follow a plan closely, made without flying anything."""

import math
import struct

import numpy as np
from msgspec.structs import replace
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from buoyhawk.report.planned import Planned
from mission_core.formats.flight_log import Belief, End, Slot, Start, encode_record
from mission_core.formats.mission_file import write_mission
from mission_core.formats.observation import (
    BuoyProgress,
    Contact,
    Decision,
    Grant,
    Observation,
    VehicleLimits,
    VehicleState,
)
from mission_core.formats.tlog import encode_entry

TAKEOFF_S = 100.0
START = Start(format=1, steer="auto", limits=VehicleLimits(airspeed_min_mps=12, airspeed_max_mps=30, bank_max_deg=45))


def states(mission, offset_m=0.0):
    """One a second, flown `offset_m` to the right of the path."""
    plan, wind = Planned(mission), mission.job.wind.velocity_mps
    t_s = np.arange(0, plan.duration_s, 1.0)
    for t, position, air, bank in zip(t_s, *plan.motion(t_s), strict=True):
        ground = air + wind
        right = np.array([ground[1], -ground[0]]) / math.hypot(*ground)
        yield VehicleState(
            time_s=TAKEOFF_S + float(t), position_m=tuple((position + offset_m * right).tolist()), altitude_m=100.0,
            ground_mps=tuple(ground.tolist()), airspeed_mps=math.hypot(*air), bank_deg=float(bank),
            wind_mps=tuple(wind.tolist()), mode="AUTO", armed=True, battery_fraction=1 - float(t / t_s[-1]) / 2,
        )  # fmt: skip


def run(flown, backlog, bytes_per_s=10_000, silent=()):
    """One run of the daemon, with no closing record. It drains `backlog` in place, a buoy at a time."""
    records, totals = [START], dict.fromkeys(backlog, BuoyProgress())
    for state in flown:
        buoy_id = next((each for each, left in backlog.items() if left), None)
        changed, grants = {}, ()
        if buoy_id is not None:
            got = 0 if buoy_id in silent else min(bytes_per_s, backlog[buoy_id])
            backlog[buoy_id] -= got
            left, before = None if buoy_id in silent else backlog[buoy_id], totals[buoy_id]
            totals[buoy_id] = BuoyProgress(before.received_bytes + got, left, before.airtime_s + 1, left == 0)
            changed, grants = {buoy_id: totals[buoy_id]}, (Grant(buoy_id, 1.0, 1e5),)
        decision = Decision(phase="collecting", grants=grants, airspeed_mps=round(state.airspeed_mps))
        records.append(Slot(observation=Observation(vehicle=state, buoys=changed), decision=decision))
    return records


def end(records):
    return [*records, End(time_s=records[-1].observation.vehicle.time_s, buoys={}, missed_slots=0, fallbacks=0)]


def whole_flight(mission, offset_m=0.0, **options):
    backlog = {buoy.id: round(buoy.data_mbit * 125e3) for buoy in mission.job.buoys}
    return end(run(states(mission, offset_m), backlog, **options))


def write_flight(store, mission, records, number=1):
    folder = store / "logs" / f"flight-{number:04}"
    folder.mkdir(parents=True)
    write_mission(mission, folder / "mission.bhm")
    (folder / "flight.jsonl").write_bytes(b"".join(map(encode_record, records)))
    return folder


def dated_flight(store, mission, days, backlog, silent=(), volts=None, found_m=None):
    """So many days after 2026-06-01T09:00Z. `volts` and `found_m` are buoy 1's. The Pi's clock is years out."""
    boot_unix_s, empty = 1_780_304_400 + days * 86400 - TAKEOFF_S, [each for each, held in backlog.items() if not held]
    _, first, *slots, closing = end(run(states(mission), dict(backlog), silent=silent))
    seen = replace(
        first.observation,
        buoys=first.observation.buoys | dict.fromkeys(empty, BuoyProgress(0, 0, 1.0, True)),
        contacts={1: Contact(battery_v=volts)},
    )
    beliefs = {1: Belief(position_m=found_m, spread_m=40)} if found_m else {}
    records = [replace(START, boot_unix_s=1.6e9), replace(first, observation=seen), *slots]
    folder = write_flight(store, mission, [*records, replace(closing, beliefs=beliefs)], days + 1)
    link = mavlink.MAVLink(None, 1, 1)
    clock = link.system_time_encode(round(boot_unix_s * 1e6), 0)
    (folder / "telemetry.tlog").write_bytes(encode_entry(10**15, clock.pack(link)))
    return folder


def write_ground_log(path, origin, flown, mode=11, warning=None):
    link, messages = mavlink.MAVLink(None, srcSystem=1, srcComponent=1), []
    for state in flown:
        lat, lon = (round(degrees * 1e7) for degrees in origin.to_geodetic(*state.position_m))
        east, north = (round(100 * speed) for speed in state.ground_mps)
        time_ms = round(state.time_s * 1e3)
        messages += [
            link.heartbeat_encode(1, 3, 129, mode, 4),
            link.attitude_encode(time_ms, math.radians(state.bank_deg), 0, 0, 0, 0, 0),
            link.vfr_hud_encode(state.airspeed_mps, 0, 0, 0, 0, 0),
            link.global_position_int_encode(time_ms, lat, lon, 100_000, 100_000, north, east, 0, 0),
        ]
    if warning:
        messages.append(link.statustext_encode(mavlink.MAV_SEVERITY_CRITICAL, warning.encode()))
    path.write_bytes(b"".join(struct.pack(">Q", 1_700_000_000_000_000) + each.pack(link) for each in messages))
