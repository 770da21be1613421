"""One flight of real ArduPlane, through everything that the helm reads from it and asks of it."""

import math
from contextlib import closing

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.ardupilot.arduplane import ArduPlane
from firmware_bridge.mavlink.item_transfer import RALLY, send_items
from mission_core.formats.observation import Decision, ItemWrite, Observation
from mission_core.mission.mission import Item
from mission_core.mission.waypoints import flight_plan
from tests.firmware_bridge.ardupilot.test_both_autopilots import MISSION, aircraft, send
from tests.support import ARDUPLANE, needs_arduplane

pytestmark = [needs_arduplane, pytest.mark.arduplane]
ORIGIN = MISSION.job.origin


class Flight:
    def __init__(self, autopilot, station):
        self.helm, self.station, self.seen = autopilot.helm(MISSION, autopilot.limits(ORIGIN)), station, []

    def slot(self, **orders):
        due_s = self.helm.time_s + 1
        while not (self.helm.poll() and self.helm.time_s >= due_s and (state := self.helm.state())):
            self.station.receive(0, ())
        self.seen.append(self.helm.add_news(Observation(vehicle=state, buoys={})))
        self.helm.carry_out(Decision(phase="collecting", **orders), state)
        return self.seen[-1]

    def until(self, holds, within_s=15, **orders):
        for _ in range(within_s):
            if holds(seen := self.slot(**orders)):
                return seen
        raise AssertionError(self.seen[-1])

    def set(self, **values):
        for name, value in values.items():
            self.station.mav.param_set_send(1, 1, name.encode(), value, 9)


def test_rewrites_handovers_and_alarms(tmp_path):
    plan = flight_plan(MISSION)
    block = plan.spare[0]
    zigzag = [Item(16, (0, 0, 0, 0), *ORIGIN.to_geodetic(300 + 250 * (n % 2), 30 * n), 100) for n in range(len(block))]
    with aircraft(ARDUPLANE, tmp_path, FS_SHORT_ACTN=1, FS_LONG_TIMEOUT=30) as plane, plane.station() as station:
        send(plane.address)
        with closing(ArduPlane(plane.address, lambda: None)) as autopilot:
            flight = Flight(autopilot, station)
            while not flight.slot().vehicle.armed:
                station.send_command(mav.MAV_CMD_DO_SET_MODE, 1, 10)
                station.send_command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1)
            state = flight.until(lambda seen: seen.vehicle.altitude_m > 60, 60).vehicle
            assert (state.breach, state.battery_failsafe, state.rc_lost) == (False, False, False)
            assert state.battery_volts == pytest.approx(12.3, abs=0.6)

            flight.slot(write=ItemWrite(block.start, tuple(zigzag)))
            assert flight.until(lambda seen: seen.written is not None).written

            for restarts in (0, 1):
                flight.set(MIS_RESTART=restarts)
                flight.until(lambda seen: seen.vehicle.mode == "GUIDED", set_mode="GUIDED", park_m=(0, 0))
                item = block.start + 4 + restarts
                flight.until(
                    lambda seen: seen.vehicle.mode == "AUTO", set_mode="AUTO", go_to_item=item, airspeed_mps=24
                )
                assert flight.slot().vehicle.item == item
            flight.until(lambda seen: seen.vehicle.airspeed_mps > 23)

            flight.until(lambda seen: seen.vehicle.mode == "GUIDED", set_mode="GUIDED", park_m=(-600, 0))
            flight.set(SIM_RC_FAIL=1)
            assert flight.until(lambda seen: seen.vehicle.mode == "CIRCLE").vehicle.rc_lost
            flight.set(SIM_RC_FAIL=0)
            flight.until(lambda seen: seen.vehicle.mode == "GUIDED" and not seen.vehicle.rc_lost)
            near_the_park = flight.until(lambda seen: math.dist(seen.vehicle.position_m, (-600, 0)) < 200, 120)
            assert near_the_park.vehicle.mode == "GUIDED"

            lat, lon = (round(1e7 * degrees) for degrees in ORIGIN.to_geodetic(80, -40))
            station.mav.command_int_send(1, 1, 0, mav.MAV_CMD_DO_SET_HOME, 0, 0, 0, 0, 0, 0, lat, lon, 0)
            flight.until(lambda seen: math.dist(seen.vehicle.home_m, (80, -40)) < 1)
            send_items(
                station, RALLY, [Item(mav.MAV_CMD_NAV_RALLY_POINT, (0, 0, 0, 0), *ORIGIN.to_geodetic(0, 900), 100)]
            )
            (rally_m,) = flight.until(lambda seen: seen.limits and seen.limits.rally_m, 30).limits.rally_m
            assert rally_m == pytest.approx((0, 900), abs=0.5)
            flight.set(AIRSPEED_MAX=21)
            flight.until(lambda seen: seen.limits and seen.limits.airspeed_max_mps == 21)

            flight.set(FENCE_ACTION=6, FENCE_RADIUS=300)
            flight.until(lambda seen: seen.vehicle.breach)
            flight.set(FENCE_RADIUS=9000, BATT_LOW_MAH=1e5)
            flight.until(lambda seen: seen.vehicle.battery_failsafe)
            state = flight.slot().vehicle
            assert (state.mode, state.rc_lost, flight.helm.mission_changed) == ("RTL", False, False)
            assert [seen.written for seen in flight.seen if seen.written is not None] == [True]
