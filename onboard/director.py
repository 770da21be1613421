"""The daemon's decisions, one each slot, with no socket, file or clock. `fly`, `simulate` and `replay` all run this."""

import traceback
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from mission_core.formats.flight_log import Belief, Resume
from mission_core.formats.observation import (
    Decision,
    Grant,
    ModeKind,
    Observation,
    Sensor,
    VehicleLimits,
    VehicleState,
    kind_of,
)
from mission_core.formats.telecommand import Acknowledgement
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Mission
from mission_core.mission.waypoints import flight_plan
from mission_core.models.quantities import Mask, Point
from onboard import reporting
from onboard.control.auto_navigator import AutoNavigator
from onboard.control.controller import Command, Controller
from onboard.control.envelope import envelope
from onboard.control.guided_navigator import GuidedNavigator
from onboard.control.navigator import Navigator, Orders, Progress
from onboard.control.throttle import ThrottleHold
from onboard.estimate.estimate import Estimate
from onboard.estimate.health import Health
from onboard.route.itinerary import Place, planned_itinerary
from onboard.route.laps import outlook
from onboard.route.prices import air_time
from onboard.route.request import RouteRequest
from onboard.route.routing import Routing
from onboard.route.search import BuoySearch
from onboard.safety.arrival import Arrival
from onboard.safety.authority import AuthorityMonitor, is_plausible
from onboard.safety.budget import ReturnBudget
from onboard.safety.destination import destination, return_point
from onboard.safety.fence_guard import FenceGuard
from onboard.safety.recall import Recall
from onboard.situation import Situation
from onboard.states import Authority, Event, Phase, State, Task
from onboard.telecommands import Telecommands

RELEASE = "5"  # of the decisions: raised whenever the same observations may be answered differently

_LONGEST_GAP_S = 900.0  # as long as a resume note is believed
_NEAR_END_S = 10.0


class Overview(NamedTuple):
    """What the latest slot was decided from. It is for showing, and nothing in it may be changed."""

    state: State
    now: Situation | None  # None until the aircraft flies
    estimate: Estimate
    budget: ReturnBudget
    navigator: Navigator
    route_left_s: float
    sought: Mask
    first: int | None
    why_home: str


def _resumed_state(resume: Resume | None) -> State:
    if resume is None or resume.phase == Phase.WAITING:
        return State()
    authority = Authority.OTHER if resume.yielded else Authority.GUIDED if resume.steering else Authority.AUTO
    homebound = resume.homebound or resume.phase in (Phase.RETURNING, Phase.DONE)
    return State(authority, Task.RETURN if homebound else Task.COLLECT)


class Director:
    """`boot_unix_s` dates the autopilot's clock. Without it, the launch is taken to be at its planned time."""

    def __init__(
        self,
        mission: Mission,
        steer: str,
        limits: VehicleLimits,
        resume: Resume | None = None,
        boot_unix_s: float | None = None,
    ) -> None:
        self._job = mission.job
        self._waypoints = flight_plan(mission)
        self._limits = limits
        self._steer = steer
        self._planned, airspace = planned_itinerary(mission), Airspace(mission.job.fence)
        self.state = _resumed_state(resume)
        self._estimate = Estimate(self._job, resume, boot_unix_s)
        self._health = Health(self._job)
        self._guard = FenceGuard(airspace, self._job.slot_s)
        self._authority = AuthorityMonitor(steer, self._waypoints, self._job.slot_s)
        self._budget = ReturnBudget(mission, airspace, limits, resume)
        self._recall = Recall(self._budget, self._waypoints)
        self._arrival = Arrival(self._job, self._waypoints, self._guard)
        route_airspace = Airspace(mission.route_fence()) if mission.area else airspace
        self._search = BuoySearch(self._job, route_airspace, self._estimate, self._planned.best_rate_bps)
        self._routing = Routing(mission, route_airspace, self._estimate, self._budget, self._search, resume)
        self._telecommands = Telecommands(self._estimate.backlogs, self._routing, resume)
        self._controller = Controller(self._job, self._guard)
        self._throttle = ThrottleHold()
        segment = min(max(resume.segment, 0), len(self._planned.stages) - 1) if resume else 0
        progress_s, laps = (resume.progress_s, resume.laps_flown) if resume else (0.0, 0)
        place = Place(segment, self._planned.stages[segment], progress_s, laps, on_path=False)
        progress = Progress(self._planned, place, lost=bool(resume and resume.rerouted))
        self._navigator: Navigator = AutoNavigator(
            self._planned, self._waypoints, self._guard, self._routing.life, progress
        )
        self._time_s: float | None = None
        self._resumed_s = resume.time_s if resume else None
        self._last = Decision(phase=resume.phase if resume else Phase.WAITING)
        self._unused: Observation | None = None
        self._now: Situation | None = None
        self._more_laps = 0.0
        self._why_home = ""
        self._failed = False
        self._bank_error: Exception | None = None
        self.fallbacks = 0

    def decide(self, seen: Observation) -> Decision:
        """Never raises. An error in the code below is told, and the aircraft is sent home without that code."""
        vehicle, events = seen.vehicle, list[str]()
        self._limits = seen.limits or self._limits
        try:
            events += self._estimate.backlogs.update(seen, self._estimate.rate_bps)
        except Exception as error:
            self._fail(error, events)
        if unused := self._unused:  # answers come once, and the slot that brought them could not be decided
            written, self._unused = unused.written if seen.written is None else seen.written, None
            seen = replace(
                seen, written=written, route=seen.route or unused.route, contacts=unused.contacts | seen.contacts
            )
        stale = self._time_s is not None and vehicle.time_s <= self._time_s and self.state.flying
        if stale or not is_plausible(vehicle):
            self._controller.release()
            self.fallbacks += 1
            self._unused = seen
            return Decision(phase=self._last.phase, fallback=True, events=tuple(events))
        self._happen(self._authority.events(self.state, vehicle), vehicle, events)
        answers: list[Acknowledgement] = []
        try:
            answers = self._answers(seen, events)
            self._last = self._decided(seen, events)
        except Exception as error:
            self._fail(error, events)
            self._last = self._bailed(seen, events)
        return replace(self._last, answers=tuple(answers)) if answers else self._last

    def _answers(self, seen: Observation, events: list[str]) -> list[Acknowledgement]:
        """In a slot that cannot be decided a command is not answered, and its sender repeats it."""
        if not seen.commands:
            return []
        now = self._situation(seen.vehicle, self._job.slot_s) if self.state.flying else None
        answers = []
        for command in seen.commands:
            phase = self._phase(seen.vehicle)
            answer, is_new = self._telecommands.answer(command, phase, now, authentic=seen.signing_ok)
            answers.append(answer)
            events += [f"told {answer.result.about(command)}"] * is_new
        return answers

    def _happen(self, happened: list[Event], vehicle: VehicleState, events: list[str]) -> None:
        before, self.state = self.state, self.state.after(happened)
        if self.state != before:
            if Event.BREACH in happened and not before.homebound:
                events += self._turning_home(reporting.BREACH)
            events += reporting.change_of_state(before, self.state, happened, vehicle.mode, self._steer)

    def _turning_home(self, reason: str) -> list[str]:
        self._why_home = reason
        return [f"returning: {reason}"]

    def _fail(self, error: Exception, events: list[str]) -> None:
        if not self._failed:
            where = traceback.extract_tb(error.__traceback__)[-1]
            events += self._turning_home(f"an error at {Path(where.filename).name}:{where.lineno}: {error!r}")
        self._failed, self.state = True, self.state.after([Event.ERROR])
        self.fallbacks += 1
        self._controller.release()

    def _decided(self, seen: Observation, events: list[str]) -> Decision:
        elapsed_s = self._tick(seen.vehicle.time_s)
        if not self.state.flying:
            self._controller.release()
            return Decision(phase=self._phase(seen.vehicle), failed=self._health.failed, events=tuple(events))
        if self._bank_error and not self._failed:
            raise self._bank_error
        if self._failed:
            return self._bailed(seen, events)
        seen = self._with_sensors_checked(seen, elapsed_s, events)
        failed = self._health.failed
        events += self._estimate.fly(seen, elapsed_s, failed)
        self._now = now = self._situation(seen.vehicle, elapsed_s)
        if self.located:
            self._budget.compare_progress(now, self._controller.airspeed_mps or now.vehicle.airspeed_mps)
        self._budget.spend(now, self._limits, self._controller.turn_gain.turn_mps2(seen.vehicle.bank_deg))
        events += self._budget.charge.news()
        orders = self._orders(seen, now, events)
        navigator = self._navigator
        place = navigator.place if self.state.in_command else navigator.place._replace(on_path=False)
        view = outlook(navigator.route, self._estimate.backlogs, place)
        self._more_laps = view.more_laps
        if self.state.in_command and orders is None:
            if self.located or not navigator.homeward:  # a second way home would begin at a place long left
                self._routing.watch(now, navigator, view, homebound=self.state.homebound)
            orders = navigator.pursue(now, view.more_laps, homebound=self.state.homebound)
        orders = orders or Orders()
        worth = air_time(navigator.route, self._estimate, view, self._search.sought)
        command = self._controller.step(orders.reference, now, worth, turning=self.state.steering)
        self.fallbacks += command.fallback
        return self._decision(seen.vehicle, orders, command, events)

    def _with_sensors_checked(self, seen: Observation, elapsed_s: float, events: list[str]) -> Observation:
        health, cruising = self._health, self.state.in_command and self.state.task is not Task.ARRIVE
        lost, scale = health.lost, health.airspeed_scale
        health.update(
            seen.vehicle,
            self._limits,
            elapsed_s,
            cruising=cruising,
            jumped_to=self._last.go_to_item,
            wind_mps=self._estimate.wind.mean_mps,
            setpoint_mps=self._last.airspeed_mps,
        )
        if self.state.homebound or not self.state.begun:  # or else it is the reason given for turning home
            events += [f"failure: {reporting.FAILURES[sensor]}" for sensor in health.lost if sensor not in lost]
        if scale == 1 != health.airspeed_scale:
            events.append(reporting.calibration(health.airspeed_scale))
        return replace(seen, vehicle=health.believed(seen.vehicle, self._estimate.wind.mean_mps))

    def _orders(self, seen: Observation, now: Situation, events: list[str]) -> Orders | None:
        """Whatever sends the aircraft home comes first. None leaves the orders to the navigator."""
        if not self.state.begun and self._cannot_finish_the_climb(now.vehicle):
            self._happen([Event.SAW_MISSION], now.vehicle, events)
        if not self.state.begun:
            return Orders()
        navigator = self._navigator_in_use()
        events += navigator.written(seen.written, now.vehicle.time_s)
        events += self._routing.take(seen.route, now.vehicle.time_s)
        if not self.state.homebound:
            reason = self._recall.reason(seen, now, navigator)
            reason = " and ".join(reporting.FAILURES[sensor] for sensor in self._health.lost) or reason
            reason = reason or reporting.CALLED_HOME * self._telecommands.called_home
            if seen.radio_ok and seen.disk_ok and self.state.in_command and self.located:
                events += self._search.update(self._last.grants, now)
            if reason := reason or self._routing.reason_to_return(navigator):
                events += self._turning_home(reason) + reporting.unfinished(self._estimate.backlogs)
                self._happen([Event.RECALL], now.vehicle, events)
        else:
            self._budget.price(now)
        if self.state.in_command:
            navigator.locate(now)
        orders = self._arriving(now, events)
        if orders is None and self.state.authority is Authority.GUIDED and (why := self._unfit_to_steer(now)):
            events += [why] * (self._last.set_mode != ModeKind.MISSION.mode)
            return Orders(set_mode=ModeKind.MISSION)
        return orders

    def _unfit_to_steer(self, now: Situation) -> str | None:
        """Why the GUIDED target would not bring the aircraft back if the daemon died. The mission always would."""
        if any(now.destination.velocity_mps):
            return reporting.HOME_MOVES
        return reporting.HOME_HIDDEN if self._navigator.would_strand and self._budget.failsafe_would_be_late else None

    def _cannot_finish_the_climb(self, vehicle: VehicleState) -> bool:
        """With no height, the autopilot would climb straight ahead until its battery failsafe."""
        climbing = kind_of(vehicle.mode) is ModeKind.MISSION and self._waypoints.ends_at_a_height(vehicle.item)
        return climbing and Sensor.HEIGHT in self._health.lost

    def _arriving(self, now: Situation, events: list[str]) -> Orders | None:
        if not self.state.homebound:
            return None if self.state.in_command else Orders()
        vehicle, receiving = now.vehicle, not self._failed and self._estimate.backlogs.receiving
        return_m = return_point(vehicle, self._estimate.home, self._limits).point_m
        happened = self._arrival.events(self.state, now, return_m, receiving=receiving)
        if not self.located:  # it only thinks that it is home
            happened = [each for each in happened if each is not Event.SETTLED]
        self._happen(happened, vehicle, events)
        if not self.state.in_command or self.state.task is Task.DONE:
            return Orders()
        if self._health.lost and (orders := self._without_a_sensor(now, return_m)):
            return orders
        return self._arrival.hand_over(self.state, now) if self.state.task is Task.ARRIVE else None

    def _without_a_sensor(self, now: Situation, return_m: Point) -> Orders | None:
        """The autopilot has more to go on than its reports, so it gets the steering."""
        lost, arrival = self._health.lost, self._arrival
        lands = bool(self._job.landing_items) or self._limits.lands_vertically
        has_height, home_m = Sensor.HEIGHT not in lost, self._estimate.home.at(now.vehicle.time_s)
        blind = lands and (Sensor.POSITION in lost or not has_height)
        if blind and (orders := arrival.hold(self.state, now, home_m, has_height=has_height)):
            return orders
        if Sensor.STATUS in lost:
            return arrival.let_go(now, return_m)
        needs_a_route = Sensor.POSITION in lost and not now.destination.as_uploaded  # which would begin nowhere
        bails = (self.state.steering or needs_a_route) and self.state.task is not Task.ARRIVE
        return arrival.bail(self.state, now) if bails else None

    def _bailed(self, seen: Observation, events: list[str]) -> Decision:
        vehicle = seen.vehicle
        try:
            now = self._situation(vehicle, self._job.slot_s)
            orders = self._arriving(now, events) or self._arrival.bail(self.state, now)
        except Exception:
            orders = Orders(set_mode=ModeKind.RETURN if self.state.in_command else None)
        return self._decision(vehicle, orders, Command(None, fallback=True), events)

    def _tick(self, time_s: float) -> float:
        before_s, self._time_s = self._resumed_s if self._time_s is None else self._time_s, time_s
        return self._job.slot_s if before_s is None else min(max(time_s - before_s, 1e-3), _LONGEST_GAP_S)

    def _situation(self, vehicle: VehicleState, elapsed_s: float) -> Situation:
        wind, limits = self._estimate.wind, envelope(self._job.airframe, self._limits, vehicle.true_per_equivalent)
        goal = destination(self._job, self._waypoints, self._guard.airspace, vehicle, self._estimate.home, self._limits)
        return Situation(vehicle, elapsed_s, wind.mean_mps, wind.std_mps, limits, goal, self._estimate.winds)

    def _navigator_in_use(self) -> Navigator:
        old, kind = self._navigator, GuidedNavigator if self.state.steering else AutoNavigator
        if self.state.in_command and not isinstance(old, kind):
            self._navigator = kind(self._planned, self._waypoints, self._guard, self._routing.life, old.progress)
        return self._navigator

    def _phase(self, vehicle: VehicleState) -> Phase:
        state, navigator = self.state, self._navigator
        if state.task is Task.DONE or not state.begun:
            return Phase.DONE if state.task is Task.DONE else Phase.WAITING
        if state.homebound and (state.in_command or kind_of(vehicle.mode) in (ModeKind.RETURN, ModeKind.LANDING)):
            return Phase.RETURNING
        if not state.in_command:
            return Phase.STANDING_BY
        if not navigator.route.planned:
            return Phase.REROUTED
        return Phase.COLLECTING if navigator.place.on_path else Phase.JOINING

    def _decision(self, vehicle: VehicleState, orders: Orders, command: Command, events: list[str]) -> Decision:
        turn_mps2 = command.turn_mps2 if self.state.steering else None
        airspeed_mps = orders.airspeed_mps or command.airspeed_mps
        airspeed_mps = airspeed_mps and airspeed_mps / self._health.airspeed_scale
        cruising = self.state.in_command and self.state.task not in (Task.ARRIVE, Task.DONE) and not orders.set_mode
        measured = Sensor.AIRSPEED not in self._health.failed
        wanted_mps = airspeed_mps if cruising else None
        return Decision(
            phase=self._phase(vehicle).value,
            throttle_percent=self._throttle.percent(
                vehicle, self._limits, wanted_mps, self._job.slot_s, measured=measured
            ),
            grants=() if command.share is None else self._grants(command),
            airspeed_mps=airspeed_mps,
            air_velocity_mps=command.air_velocity_mps,
            turn_accel_mps2=None if turn_mps2 is None else -turn_mps2,
            go_to_item=orders.go_to_item,
            park_m=orders.park_m,
            set_mode=orders.set_mode and orders.set_mode.mode,
            write=orders.write,
            rerouted=orders.rerouted,
            fallback=command.fallback,
            failed=self._health.failed,
            events=(*events, *orders.events),
        )

    def _grants(self, command: Command) -> tuple[Grant, ...]:
        radio, estimate = self._job.radio, self._estimate
        chosen = command.granted()
        seconds = self._job.slot_s / max(sum(part for _, part in chosen), 1e-9)
        return tuple(
            Grant(
                estimate.backlogs.ids[k],
                part * seconds,
                self._job.link.sending_bps(float(estimate.rate_bps[k])) / radio.efficiency,
            )
            for k, part in chosen
        )

    def bank_deg(self, vehicle: VehicleState) -> float | None:
        """The bank to command now, positive to the right; None when nothing may be sent."""
        ours = kind_of(vehicle.mode) is ModeKind.STEERED and vehicle.armed and not vehicle.breach
        if not (ours and self.state.steering and is_plausible(vehicle)):
            return None
        try:
            return self._controller.bank_deg(self._health.believed(vehicle, self._estimate.wind.mean_mps))
        except Exception as error:  # the log does not hold these calls, so the next slot is what acts on it
            self._controller.release()
            self._bank_error = error
            return None

    def route_request(self) -> RouteRequest | None:
        """Once, after the slot that made it. Its answer comes back in an observation, so that the log holds it."""
        request, self._routing.request = self._routing.request, None
        return request

    def resume(self) -> Resume:
        navigator = self._navigator
        backlogs = self._estimate.backlogs
        authority = self.state.authority
        return Resume(
            time_s=self._time_s or self._resumed_s or 0.0,
            segment=navigator.place.segment,
            progress_s=navigator.place.time_s,
            laps_flown=navigator.place.laps_flown,
            phase=self._last.phase,
            steering=self.state.steering or authority is Authority.PAUSED,
            yielded=authority is Authority.OTHER or (authority is Authority.AUTO and self._steer == "guided"),
            complete=tuple(sorted(backlogs.complete)),
            given_up=tuple(sorted(backlogs.given_up)),
            spent_j=self._budget.charge.spent_j,
            remaining_bytes=backlogs.backlog_bytes,
            rerouted=navigator.lost or not navigator.route.planned,
            homebound=self.state.homebound,
            capacity_j=self._budget.charge.learnt_capacity_j,
            launch_s=self._estimate.launch_s,
            launch_charge=self._budget.charge.at_launch,
            pack=self._budget.charge.history,
            skipped=tuple(sorted(backlogs.skipped)),
            first=None if self._routing.first is None else backlogs.ids[self._routing.first],
            called_home=self._telecommands.called_home,
            answered=self._telecommands.answered,
        )

    def overview(self) -> Overview:
        navigator = self._navigator
        return Overview(
            state=self.state,
            now=self._now,
            estimate=self._estimate,
            budget=self._budget,
            navigator=navigator,
            route_left_s=max(navigator.route.left_s(navigator.place, self._more_laps), 0.0),
            sought=self._search.sought,
            first=self._routing.first,
            why_home=self._why_home,
        )

    @property
    def complete(self) -> bool:
        return not self.unfinished

    @property
    def unfinished(self) -> tuple[int, ...]:
        return self._estimate.backlogs.unfinished

    @property
    def located(self) -> bool:
        return Sensor.POSITION not in self._health.failed

    @property
    def homebound(self) -> bool:
        return self.state.homebound

    @property
    def near_end(self) -> bool:
        """Whether the aircraft is on the last seconds of the route, or past them."""
        navigator = self._navigator
        last = not navigator.route.ends_in_laps and navigator.route.left_s(navigator.place) < _NEAR_END_S
        return last or navigator.path_ended or self.homebound

    def beliefs(self) -> dict[int, Belief]:
        return self._estimate.beliefs()

    def status(self) -> str:
        return reporting.status(self._last, self._estimate, self._budget)
