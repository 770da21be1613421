"""The built-in autopilot on the far end of a wire that the test controls, in virtual time: quick, and load-proof."""

import random
import threading
from types import SimpleNamespace

from msgspec.structs import replace
from pymavlink.dialects.v20 import ardupilotmega as mav

from firmware_bridge.ardupilot import boot, last_resort, session
from firmware_bridge.ardupilot import upload as upload_module
from firmware_bridge.ardupilot.arduplane import ArduPlane
from firmware_bridge.ardupilot.preflight.check import run_check
from firmware_bridge.ardupilot.upload import upload
from firmware_bridge.autopilot import Address, Installation
from firmware_bridge.mavlink import exchange, ftp, item_transfer, link
from firmware_bridge.mavlink.framing import Splitter
from hil.autopilots.builtin.node import Node
from hil.autopilots.setup import Setup
from mission_core.formats.flight_log import RECORDS_NAME, Event, Slot, flight_folders, read_records
from mission_core.formats.mission_file import decode_mission, encode_mission
from mission_core.formats.observation import BuoyProgress, Decision, Observation
from onboard.daemon import life as daemon
from onboard.daemon.setup import Settings
from tests.support import small_mission

ADDRESS = Address("wire", system=1)
STEERING = {"DO_CHANGE_SPEED", "GUIDED_CHANGE_SPEED", "DO_REPOSITION", "DO_SET_MODE", "DO_SET_MISSION_CURRENT"}
STEERING |= {"SET_ATTITUDE_TARGET", "MISSION_SET_CURRENT"}

_decoder = mav.MAVLink(None)


def decoded(frame):
    return _decoder.decode(bytearray(frame))


def name_of(message):
    """A command goes by the command's name."""
    is_command = message.get_type() in ("COMMAND_LONG", "COMMAND_INT")
    return mav.enums["MAV_CMD"][message.command].name[8:] if is_command else message.get_type()


class SteadyRadio:
    """Stands in for the collector: each grant brings what the link model promises."""

    def __init__(self, job):
        self._left = {buoy.id: int(buoy.data_mbit * 125_000) for buoy in job.buoys}
        self._efficiency, self.buoys = job.radio.efficiency, {}

    def grant(self, grants):
        for buoy, seconds, rate_bps in ((g.buoy_id, g.seconds, g.link_rate_bps) for g in grants):
            got, before = min(int(seconds * rate_bps * self._efficiency / 8), self._left[buoy]), self.buoys.get(buoy)
            self._left[buoy] -= got
            before = before or BuoyProgress()
            left = self._left[buoy]
            self.buoys[buoy] = BuoyProgress(before.received_bytes + got, left, before.airtime_s + seconds, not left)

    def status(self):
        return SimpleNamespace(buoys=dict(self.buoys), contacts={}, radio_ok=True, disk_ok=True)

    def take_events(self):
        return []

    def tick(self):
        pass

    def close(self):
        pass


class InstantRoutes:
    """Virtual time stands still while a route is solved."""

    def __init__(self, solve):
        self._solve, self._answer = solve, None

    def ask(self, request):
        self._answer = request and self._solve(request)

    def take_answer(self):
        return self._answer

    def close(self):
        pass


class Killed(BaseException):
    """Ends the daemon as SIGKILL would: from outside, and with nothing more sent."""


class Rig:
    def __init__(self, monkeypatch, store, mission=None, parameters=None):
        self.data = encode_mission(mission or small_mission())
        self.mission, self.store = decode_mission(self.data), store
        self.parameters = parameters
        self.now = 0.0
        self.loss = 0.0
        self.uplink_delay_s = 0.0
        self.cut = False  # both ways are held back
        self.broken = False  # the port is gone
        self.bytes_per_s = None  # how fast a backlog drains
        self.downlink = self.uplink = lambda message: True  # which messages get through
        self.sent = []  # (time, message), of all that clients sent
        self.stop = threading.Event()
        self.radio = SteadyRadio(self.mission.job)
        self._random, self._plans = random.Random(1), []
        self.boot()
        self._steps = 0
        clock = SimpleNamespace(monotonic=lambda: self.now, sleep=self.run)
        for module in (boot, exchange, ftp, item_transfer, last_resort, link, session, upload_module):
            monkeypatch.setattr(module, "time", clock)
        monkeypatch.setattr(link, "open_port", self._open)
        monkeypatch.setattr(daemon, "Collector", self._collector)
        monkeypatch.setattr(daemon, "RouteWorker", InstantRoutes)

    def _collector(self, *_, clock, **__):
        self.clock = clock
        return self.radio

    def boot(self):
        self.node = Node(Setup.of(self.mission, changes=self.parameters), 1.8e9)
        self.vehicle, self._up, self._down = self.node.vehicle, [], bytearray()

    def reboot(self):
        """Waypoints, fence and SD card survive."""
        old = self.node
        self.boot()
        self.vehicle.mission.items[:] = old.vehicle.mission.items
        self.node._files = old._files
        self.vehicle.parameters["STAT_BOOTCNT"] = old.vehicle.parameters["STAT_BOOTCNT"] + 1

    def _open(self, *_):
        if self.broken:
            raise OSError("unplugged")
        self._down.clear()
        return self

    def close(self):
        pass

    def write(self, data):
        message = decoded(data)
        self.sent.append((self.now, message))
        if self.uplink(message) and self._random.random() >= self.loss:
            self._up.append((self.now + self.uplink_delay_s, data))

    def read(self, timeout_s):
        if self.broken:
            raise OSError("unplugged")
        deadline = self.now + timeout_s
        while self.now < deadline and (self.cut or not self._down or self.bytes_per_s):
            self._tick()
        count = 0 if self.cut else len(self._down) if self.bytes_per_s is None else int(self.bytes_per_s * timeout_s)
        data, self._down[:count] = bytes(self._down[:count]), b""
        return data

    def _tick(self):
        self.now = round(self.now + 0.02, 2)
        while self._up and not self.cut and self._up[0][0] <= self.now:
            self.node.receive(1, self._up.pop(0)[1])
        if self.now >= 0.1 * (self._steps + 1) - 1e-6:
            self._steps += 1
            self.node.step()
        for plan in [plan for plan in self._plans if plan[0]()]:
            self._plans.remove(plan)
            plan[1]()
            self.node.receive(0, b"")  # lets it announce a change
        self.node.channels[0].take_output()
        for frame in Splitter().feed(self.node.channels[1].take_output()):
            if self.downlink(frame) and self._random.random() >= self.loss:
                self._down += frame.data

    def run(self, seconds):
        deadline = self.now + seconds
        while self.now < deadline:
            self._tick()

    def when(self, condition, action):
        self._plans.append((condition, action))

    def at(self, time_s, action):
        self.when(lambda: self.now >= time_s, action)

    def set(self, **values):
        return lambda: vars(self).update(values)

    def inject(self, message, system=255, component=190):
        """As if from another station on our link."""
        self._down += message.pack(mav.MAVLink(None, system, component))

    def from_ground(self, message):
        self.node.receive(0, message.pack(mav.MAVLink(None, 255, 190)))

    def set_rally(self, *places, frame=3, height_m=100):
        self.from_ground(mav.MAVLink_mission_count_message(1, 1, len(places), mav.MAV_MISSION_TYPE_RALLY))
        for number, (lat, lon) in enumerate(places):
            place = round(lat * 1e7), round(lon * 1e7), height_m
            fields = (number, frame, mav.MAV_CMD_NAV_RALLY_POINT, 0, 0, 0, 0, 0, 0, *place)
            self.from_ground(mav.MAVLink_mission_item_int_message(1, 1, *fields, mav.MAV_MISSION_TYPE_RALLY))

    def launch(self):
        self.vehicle.set_mode("AUTO")
        assert self.vehicle.arm()

    def kill(self):
        raise Killed

    def upload(self, data=None, address=ADDRESS, **options):
        return upload(data or self.data, "mission.bhm", address, lambda name: lambda done, total: None, **options)

    def check(self, **options):
        return run_check(Installation(**{"address": ADDRESS, **options}), lambda text: None)

    def fly(self, until_s=900, **options):
        """Run the daemon until its flight is done, or tell it to stop at `until_s`."""
        self.stop = stop = threading.Event()
        self.at(until_s, stop.set)
        return daemon.run_daemon(
            Settings(**{"address": ADDRESS, "radio": "loop://", "store": self.store, **options}), stop, ArduPlane
        )

    def commands(self, names=STEERING, since_s=0.0, until_s=1e9):
        names = {names} if isinstance(names, str) else names
        return [message for at, message in self.sent if since_s <= at < until_s and name_of(message) in names]

    def texts(self):
        """As a ground station puts them together."""
        texts = []
        for message in self.commands("STATUSTEXT"):
            texts.append(texts.pop() + message.text if message.chunk_seq else message.text)
        return texts

    def records(self, kind):
        return [r for r in read_records(flight_folders(self.store)[-1] / RECORDS_NAME) if isinstance(r, kind)]

    def states(self):
        return [slot.observation.vehicle for slot in self.records(Slot)]

    def events(self):
        return [event.text for event in self.records(Event)]


class Hand:
    """Gives decisions of the test's own to an aircraft in the air."""

    def __init__(self, rig):
        rig.launch()
        rig.run(25)
        self.rig, autopilot, self.told, self.news = rig, ArduPlane(ADDRESS, lambda: None), [], []
        self.limits = autopilot.limits(rig.mission.job.origin)
        self.helm = autopilot.helm(rig.mission, self.limits)
        self.wait(1)

    def wait(self, seconds):
        deadline = self.rig.now + seconds
        while self.rig.now < deadline:
            self.helm.poll()
            self.told += self.helm.take_events()

    def decide(self, ratio=1.0, **orders):
        state = replace(self.helm.state(), true_per_equivalent=ratio)
        self.news.append(self.helm.add_news(Observation(vehicle=state, buoys={})))
        self.helm.carry_out(Decision(phase="collecting", **orders), state)
        self.wait(1)

    def speeds(self, command="DO_CHANGE_SPEED"):
        return [round(message.param2, 2) for message in self.rig.commands(command)]
