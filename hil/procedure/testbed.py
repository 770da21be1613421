"""What a fault can reach, and the loop that flies from take-off to the end."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from typing import NamedTuple, Protocol

from hil.autopilots.tampering import Tampering
from hil.scoring.record import FORCED_BANK_S, FlightRecord
from hil.world.claims import Claims
from hil.world.hover import landing_hover_j
from hil.world.pack import Pack
from mission_core.formats.telecommand import Telecommand
from mission_core.mission.mission import Mission
from mission_core.models.quantities import Point

Script = Iterator[None]  # it yields to let a tenth of a second pass

_STAY_S = 35.0  # at home, to show that an aircraft without its daemon stays there
_AUTOLAND_S = 120.0
_HOME_EVERY_S = 1.0
_OUT_OF_SIGHT = 1.5  # times the distance at which it comes into sight again


class Cue(NamedTuple):
    """A script, and when to begin it, in seconds from take-off."""

    name: str
    at_s: float
    script: Callable[["Testbed"], Script]


class DaemonState(Enum):
    RUNNING = "running"
    GONE = "killed, or failed"
    FINISHED = "ended by itself"


class Radios(Protocol):
    def unplug(self) -> None: ...
    def replug(self) -> None: ...
    def set_noise(self, fraction: float) -> None: ...
    def reboot_buoy(self, buoy_id: int) -> None: ...
    def kill_buoy(self, buoy_id: int) -> None: ...
    def holds_data(self, buoy_id: int) -> bool: ...
    def claims(self, buoy_id: int) -> Claims: ...


class Testbed(ABC):
    __test__ = False  # for pytest

    def __init__(self, mission: Mission, record: FlightRecord, pack: Pack, radios: Radios) -> None:
        self.mission = mission
        self.job = mission.job
        self.world = record.world
        self.record = record
        self.pack = pack
        self.radios = radios
        self.tampering = Tampering(lambda: record.flight_s)
        self.dead_buoys: list[int] = []
        self.daemon_may_start = True
        self.arrived = -1  # the sample at which the aircraft got home, or the last
        self._home_since_s: float | None = None
        self._arrived_with = 0.0
        self._distance_m = math.inf
        self._home_moved_s = 0.0
        self._farthest_m = 0.0
        self._events = sorted(self.world.events, key=lambda event: event.at_s)  # still to come

    @property
    def final_charge(self) -> float:
        """When it got home or landed: the bench's watching it circle there does not count. A hover to land does."""
        charge = self.pack.charge if self.arrived < 0 else self._arrived_with
        return max(charge - landing_hover_j(self.job, self.world, self.record.track) / self.pack.capacity_j, 0.0)

    @abstractmethod
    def step(self) -> None:
        """A tenth of a simulated second passes, or less."""

    # What an operator or a pilot does
    @abstractmethod
    def set_mode(self, mode: str) -> None: ...
    @abstractmethod
    def go_to_item(self, item: int) -> None: ...
    @abstractmethod
    def set_parameter(self, name: str, value: float) -> None: ...
    @abstractmethod
    def tell(self, command: Telecommand) -> None: ...
    @abstractmethod
    def _set_home(self, point_m: Point) -> None: ...

    # What befalls the daemon
    @property
    @abstractmethod
    def daemon_state(self) -> DaemonState: ...
    @abstractmethod
    def kill_daemon(self) -> None: ...
    @abstractmethod
    def start_daemon(self) -> Script: ...
    @abstractmethod
    def cut_link(self, cut: bool) -> None: ...
    @abstractmethod
    def fill_disk(self) -> None: ...
    @abstractmethod
    def break_decisions(self) -> None: ...

    def step_wall_clock(self, offset_s: int) -> None:  # noqa: B027
        """Only a real daemon has one."""

    def in_real_time(self) -> contextlib.AbstractContextManager[None]:
        """For what the daemon times by its own clock."""
        return contextlib.nullcontext()

    def move_home(self, point_m: Point) -> None:
        self.record.home_m = point_m
        self._set_home(point_m)

    def wait(self, seconds: float) -> Script:
        until_s = self.record.flight_s + seconds
        while self.record.flight_s < until_s:
            yield

    def fly(self, cues: Sequence[Cue], limit_s: float | None = None) -> list[bool]:
        """From take-off. Says which cues came before the end."""
        record, limit_s = self.record, limit_s or self._time_limit_s()
        begun, samples = [False] * len(cues), 0
        scripts: list[Script] = []
        while record.flight_s < limit_s:
            self.step()
            if samples == len(record.track):
                continue
            samples = len(record.track)
            self._steam()
            self._begin_events()
            for index, cue in enumerate(cues):
                if not begun[index] and record.flight_s >= cue.at_s:
                    begun[index] = True
                    record.note(f"fault {cue.name}")
                    scripts.append(cue.script(self))
            scripts = [script for script in scripts if next(script, True) is None]
            if record.met_ground or self._is_back_in_sight() or (self._is_over() and not (scripts and record.armed)):
                return begun
        record.problems.append(f"the flight was not over after {limit_s:.0f} s")
        self.arrived = -1
        return begun

    def _steam(self) -> None:
        """A ship under way tells the autopilot where home is."""
        since_s = self.record.flight_s - self._home_moved_s
        if since_s >= _HOME_EVERY_S and any(self.world.home_mps):
            (east_m, north_m), (east_mps, north_mps) = self.record.home_m, self.world.home_mps
            self._home_moved_s += since_s
            self.move_home((east_m + east_mps * since_s, north_m + north_mps * since_s))

    def _begin_events(self) -> None:
        while self._events and self._events[0].at_s <= self.record.flight_s:
            for name, value in self._events.pop(0).parameters.items():
                self.record.note(f"event {name} = {value:g}")
                self.set_parameter(name, value)

    def _is_back_in_sight(self) -> bool:
        if not (sight_m := self.world.in_sight_m):
            return False
        distance_m = self.record.distance_home_m
        self._farthest_m = max(self._farthest_m, distance_m)
        return self._farthest_m > _OUT_OF_SIGHT * sight_m and distance_m < sight_m

    def _time_limit_s(self) -> float:
        """Far beyond the plan, and no less than the battery lasts."""
        airframe = self.job.airframe
        endurance_s = 3600 * (airframe.battery_wh or 0) / airframe.power_w(airframe.endurance_mps)
        away_m = math.dist(self.job.home_m, self.mission.segments[-1].track.position_m[-1])
        return max(3 * (self.mission.duration_s + away_m / 5) + 900, endurance_s)

    def _is_unsteered(self) -> bool:
        """The daemon is gone, or has let go."""
        record = self.record
        yielded = record.track[-1].time_s - record.steered_s > FORCED_BANK_S
        return yielded or self.daemon_state != DaemonState.RUNNING

    def _is_over(self) -> bool:
        record, now = self.record, self.record.track[-1]
        if not record.armed or record.taken_over_s is not None or (now.altitude_m < 1 and not self.job.landing_items):
            return True
        distance_m = record.distance_home_m
        leaving, self._distance_m = distance_m > self._distance_m, distance_m
        returned = now.mode in ("RTL", "QRTL")
        if not record.is_home or not (returned or (now.mode == "GUIDED" and self._is_unsteered())):
            self._home_since_s = None
            self.arrived = -1
        elif self._home_since_s is None and leaving:
            self._home_since_s, self.arrived, self._arrived_with = now.time_s, len(record.track) - 1, self.pack.charge
        if self._home_since_s is None:
            return False
        if self.job.landing_items and returned:
            return now.time_s - self._home_since_s > _AUTOLAND_S
        return (returned and self.daemon_state == DaemonState.FINISHED) or now.time_s - self._home_since_s > _STAY_S
