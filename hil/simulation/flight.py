"""A flight in one process, with no socket, thread or disk: `fly_in_process(mission, world, steer, seed, faults)`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hil.autopilots.builtin.vehicle import STEP_S, Vehicle
from hil.autopilots.setup import Setup
from hil.procedure.hazards import FAULTS, as_cues
from hil.procedure.testbed import Cue, DaemonState, Script, Testbed
from hil.scoring.airmanship import count_reroutes, judge_flying
from hil.scoring.record import FlightRecord, Sample
from hil.simulation.companion import Companion, DirectLink
from hil.simulation.turns import DrawnRadio
from hil.world.reception import Whereabouts
from hil.world.world import World
from mission_core.errors import BadInput, FellShort
from mission_core.formats.flight_log import Resume, Slot
from mission_core.formats.telecommand import Telecommand
from mission_core.mission.mission import Mission
from mission_core.mission.waypoints import flight_plan
from mission_core.models.quantities import Point

_TAKEOFF_S = 60.0


class Simulation(Testbed):
    def __init__(self, mission: Mission, world: World, steer: str, seed: int, tell: Callable[[str], None]) -> None:
        self.vehicle = vehicle = Vehicle(Setup.in_world(mission, world, seed))
        self.turns = DrawnRadio(mission.job, world, seed, self._where)
        super().__init__(mission, FlightRecord(mission.job, world, tell), vehicle.pack, self.turns)
        vehicle.load(flight_plan(mission).items)
        vehicle.set_fence(mission.job.fence)
        vehicle.rally_m = [complex(*point_m) for point_m in world.rally_m]
        self._steer = steer
        self._energy_j = 0.0
        vehicle.step()  # a report dated zero is none
        self.link = DirectLink(vehicle, self.tampering)
        self.runs = [self._new_daemon(None)]  # of the daemon
        self._resume: Resume | None = None  # while it is dead
        self.link_cut = False

    def _new_daemon(self, resume: Resume | None) -> Companion:
        return Companion(self.mission, self._steer, self.link, self.turns, self.record, resume)

    @property
    def companion(self) -> Companion:
        return self.runs[-1]

    def _where(self) -> Whereabouts:
        plane = self.vehicle.plane
        return Whereabouts((plane.position_m.real, plane.position_m.imag), plane.altitude_m, self.record.flight_s)

    def launch(self, mode: str) -> None:
        self.companion.step()
        self.vehicle.set_mode(mode)
        self.vehicle.arm()
        while not self.record.track:
            if not self.vehicle.armed or self.vehicle.time_s > _TAKEOFF_S:
                raise FellShort(f"the aircraft did not take off; the autopilot said: {'; '.join(self.vehicle.texts)}")
            self.step()

    def step(self) -> None:
        vehicle = self.vehicle
        plane = self.vehicle.plane
        record = self.record
        vehicle.step()
        self._energy_j += vehicle.wing_power_w * STEP_S
        record.mode = vehicle.mode
        record.armed = vehicle.armed
        ground = plane.ground_mps
        record.add(
            Sample(
                vehicle.time_s, (plane.position_m.real, plane.position_m.imag), plane.altitude_m,
                (ground.real, ground.imag), ground - plane.wind_mps, vehicle.mode, vehicle.mission.current,
                self._energy_j, plane.bank_deg,
            )
        )  # fmt: skip
        while vehicle.texts:
            record.autopilot_said(vehicle.texts.pop(0))
        if self.daemon_state is DaemonState.RUNNING:
            self.turns.advance(vehicle.time_s)
            if not self.link_cut:
                self.companion.step()

    def set_mode(self, mode: str) -> None:
        self.vehicle.set_mode(mode)

    def go_to_item(self, item: int) -> None:
        self.vehicle.go_to_item(item)

    def set_parameter(self, name: str, value: float) -> None:
        self.vehicle.parameters[name] = value

    def tell(self, command: Telecommand) -> None:
        self.companion.controls.commands += (command,)

    def _set_home(self, point_m: Point) -> None:
        self.vehicle.set_home(complex(*point_m))

    @property
    def daemon_state(self) -> DaemonState:
        if self._resume is not None:
            return DaemonState.GONE
        return DaemonState.FINISHED if self.companion.done else DaemonState.RUNNING

    def kill_daemon(self) -> None:
        if self.daemon_state is DaemonState.RUNNING:
            self._resume = self.companion.director.resume()
            self.turns.forget()

    def start_daemon(self) -> Script:
        if self._resume is not None:
            last = self.companion
            self.runs.append(self._new_daemon(self._resume))
            self.companion.controls.park_m = last.controls.park_m
            self._resume = None
        yield

    def cut_link(self, cut: bool) -> None:
        self.link_cut = cut

    def fill_disk(self) -> None:
        self.turns.disk_ok = False

    def break_decisions(self) -> None:
        self.companion.broken = True


@dataclass(frozen=True, kw_only=True)
class SimulatedFlight:
    """Named as in the bench's summary."""

    complete: bool
    safe: bool
    home: bool
    problems: list[str]
    unfinished: list[int]
    left_bytes: dict[int, int]
    energy_kj: float  # until it got home
    battery_fraction: float  # the true charge then
    flight_s: float
    bank_p99_deg: float
    reroutes: int
    final_mode: str
    final_distance_home_m: float
    fence_clearance_m: float | None
    ground_clearance_m: float | None
    events: list[tuple[float, str]]
    record: FlightRecord
    slots: list[Slot]
    step_s: list[float]


def fly_in_process(
    mission: Mission,
    world: World | None = None,
    steer: str = "auto",
    seed: int = 0,
    faults: Iterable[tuple[str, float] | Cue] = (),
    *,
    launch_mode: str = "AUTO",
    time_limit_s: float | None = None,
    tell: Callable[[str], None] = lambda text: None,
) -> SimulatedFlight:
    """With no world, the scenario is right."""
    cues, bed = as_cues(faults), Simulation(mission, world or World.of(mission.job), steer, seed, tell)
    for name in (cue.name for cue in cues if cue.name in FAULTS and FAULTS[cue.name].real_daemon):
        raise BadInput(f"--fault {name} needs the real daemon; use `buoyhawk hil`")
    bed.launch(launch_mode)
    bed.fly(cues, time_limit_s)
    record, left_bytes = bed.record, bed.turns.left_bytes
    flying, unfinished = judge_flying(record, bed.final_charge), [each for each, left in left_bytes.items() if left]
    slots = [slot for run in bed.runs for slot in run.slots]
    data_left = [f"buoys with data left: {', '.join(map(str, unfinished))}"] if unfinished else []
    return SimulatedFlight(
        complete=not unfinished,
        safe=not flying.dangers,
        home=record.is_home,
        problems=flying.dangers + data_left + flying.shortfalls,
        unfinished=unfinished,
        left_bytes=left_bytes,
        energy_kj=record.track[bed.arrived].energy_j / 1000,
        battery_fraction=bed.final_charge,
        flight_s=record.flight_s,
        bank_p99_deg=flying.bank_p99_deg,
        reroutes=count_reroutes(slots),
        final_mode=record.mode,
        final_distance_home_m=record.distance_home_m,
        fence_clearance_m=flying.fence_clearance_m,
        ground_clearance_m=record.ground_clearance_m,
        events=record.events,
        record=record,
        slots=slots,
        step_s=[seconds for run in bed.runs for seconds in run.radio.step_s],
    )
