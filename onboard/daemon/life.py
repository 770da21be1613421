"""The daemon's life: get ready, wait for the operator to launch, fly, and say how it went."""

import contextlib
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass

from firmware_bridge.autopilot import Autopilot, Connect, Helm, Urgency
from firmware_bridge.systemd import Notifier
from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import read_mission
from mission_core.formats.observation import VehicleLimits
from mission_core.mission.mission import Mission
from onboard.collector.worker import Collector
from onboard.daemon.announcer import Announcer
from onboard.daemon.briefing import Briefing, briefing_from_note
from onboard.daemon.ground import await_launch
from onboard.daemon.log import delete_log
from onboard.daemon.loop import ControlLoop
from onboard.daemon.radio import CollectorHandle
from onboard.daemon.recorder import Recorder
from onboard.daemon.resume import Checkpoint, discard_checkpoint, read_checkpoint, sole_daemon
from onboard.daemon.route_worker import RouteWorker
from onboard.daemon.schedule import Schedule
from onboard.daemon.setup import Settings
from onboard.daemon.way_back import item_that_leads_home
from onboard.director import Director
from onboard.reporting import UNLOCATED_END
from onboard.route.solver import solve


@dataclass(frozen=True, kw_only=True)
class Outcome:
    stopped: bool  # by a signal, before the flight was done
    complete: bool = False
    unfinished: tuple[int, ...] = ()
    received_bytes: int = 0  # by this run of the daemon
    slots: int = 0
    missed_slots: int = 0
    fallbacks: int = 0
    flight: str | None = None  # the log's folder, if the aircraft was armed
    error: str | None = None  # of the daemon's own, for which it sent the aircraft home
    located: bool = True  # it had a position fix at the end


class _Stop(BaseException):
    """Like KeyboardInterrupt, it is not an error, and nothing that handles errors may catch it."""


def _summary(error: Exception) -> str:
    return f"internal error, returning home: {type(error).__name__}: {error}"[:200]


class _Daemon:
    def __init__(self, autopilot: Autopilot, settings: Settings, announcer: Announcer) -> None:
        self._autopilot = autopilot
        self._settings = settings
        self._announcer = announcer
        self._mission: Mission | None = None
        self._radio: CollectorHandle | None = None
        self._steering = False

    def serve(self, note: Checkpoint | None) -> Outcome:
        try:
            return self._serve(note)
        except (BadInput, FellShort):
            raise
        except Exception as error:
            if not self._autopilot.armed:
                raise
            self._announcer.print(traceback.format_exc())
            self._announcer.send(_summary(error), Urgency.WARNING)
            self._autopilot.send_home(steering=self._steering)
            discard_checkpoint(self._settings.store)  # it may be the cause
            self._wait_for_landing()  # or each restart would overrule the pilot again
            return Outcome(stopped=False, error=_summary(error))
        finally:
            self._close_radio()

    def _serve(self, note: Checkpoint | None) -> Outcome:
        self._steering = bool(note and note.park_m)
        briefing = note and briefing_from_note(self._autopilot, self._settings, note)
        if briefing and note and note.done:
            self._wait_for_landing()
        elif briefing:
            self._announcer.print(
                f"ready: {briefing.mission.job.name}, steering {briefing.steer}, resuming {briefing.folder.name}"
            )
            self._announcer.status("restarted; resuming")
            if outcome := self._fly(briefing):
                return outcome
        while True:
            self._steering = False
            discard_checkpoint(self._settings.store)
            if outcome := self._fly(await_launch(self._autopilot, self._settings, self._announcer, self._prepare)):
                return outcome
            self._announcer.print("the launch was called off")

    def _wait_for_landing(self) -> None:
        self._announcer.print("this flight is over; waiting for the aircraft to land and disarm")
        self._announcer.status("flight over; waiting for landing")
        while self._autopilot.armed:
            self._autopilot.wait()

    def _prepare(self, mission: Mission, limits: VehicleLimits) -> CollectorHandle:
        """Whatever can go wrong with a new mission does so now. On the ground, a radio that will not open raises."""
        if mission is not self._mission or self._radio is None:
            self._close_radio()
            if not self._autopilot.armed:
                Director(mission, self._settings.steer, limits)
            self._radio = CollectorHandle(lambda: self._open_collector(mission), in_the_air=self._autopilot.armed)
            self._mission = mission
        return self._radio

    def _open_collector(self, mission: Mission) -> Collector:
        settings, job = self._settings, mission.job
        return Collector(
            settings.radio,
            settings.store,
            [buoy.id for buoy in job.buoys],
            clock=lambda: self._autopilot.time_s,
            baud=settings.radio_baud,
            key=settings.key,
            modem=job.radio.modem,
            air_clock=settings.air_clock(),
            # One that has only daily windows listens at length, but must be kept awake when its window shuts.
            listen_s={buoy.id: buoy.listen_s or 60.0 for buoy in job.buoys if buoy.wake_every_s or buoy.awake},
            next_visit=settings.next_visit,
        )

    def _close_radio(self) -> None:
        radio, self._radio = self._radio, None
        if radio is not None:
            radio.close()

    def _fly(self, briefing: Briefing) -> Outcome | None:
        """None when the launch is called off."""
        saved = briefing.checkpoint
        stopped = False
        error = None
        radio = self._prepare(briefing.mission, briefing.limits)
        before_restart = (saved.park_m, saved.boot_unix_s) if saved else (None, None)
        helm = self._autopilot.helm(briefing.mission, briefing.limits, *before_restart)
        resume = saved.pilot if saved else None
        director = Director(briefing.mission, briefing.steer, briefing.limits, resume, helm.boot_unix_s)
        with contextlib.closing(Recorder(self._settings, briefing, helm, director, self._announcer)) as recorder:
            schedule = Schedule(briefing.mission.job.slot_s, briefing.steer, saved.boot_time_s if saved else None)
            routes = RouteWorker(solve)
            loop = ControlLoop(schedule, helm, director, radio, routes, recorder, left_the_ground=saved is not None)
            try:
                with contextlib.closing(routes):
                    loop.run(briefing.before_arming)
            except _Stop:
                stopped = True
            except Exception as raised:
                error, self._steering = _summary(raised), helm.is_steering
                recorder.failure(error, traceback.format_exc())
                self._send_home(briefing.mission, helm)
            try:
                self._close_radio()
                recorder.end(radio.buoys)
            except Exception:  # by now it may be landing, and must be left to it
                self._announcer.print(traceback.format_exc())
        if not (stopped or error or recorder.phase == "done"):
            if not loop.left_the_ground:  # or its log would pass for the latest flight
                delete_log(briefing.folder)
            return None
        return Outcome(
            stopped=stopped,
            complete=director.complete,
            unfinished=tuple(director.unfinished),
            received_bytes=sum(buoy.received_bytes for buoy in radio.buoys.values()),
            slots=recorder.slots,
            missed_slots=recorder.missed_slots,
            fallbacks=director.fallbacks,
            flight=str(briefing.folder),
            error=error,
            located=director.located,
        )

    def _send_home(self, mission: Mission, helm: Helm) -> None:
        item = None
        with contextlib.suppress(Exception):  # what has failed once may fail again, and RTL needs none of this
            item = item_that_leads_home(mission, state) if (state := helm.state()) else None
        self._autopilot.send_home(steering=self._steering, by_item=item)


def _on_poll(notifier: Notifier, stop: threading.Event) -> Callable[[], None]:
    def on_poll() -> None:
        if stop.is_set():
            raise _Stop
        notifier.alive()

    return on_poll


def _farewell(outcome: Outcome) -> str:
    if outcome.error:
        return outcome.error
    if outcome.stopped:
        return "stopped; the autopilot flies on alone"
    if not outcome.located:
        return UNLOCATED_END
    return "done, all data collected" if outcome.complete else f"done, unfinished: {list(outcome.unfinished)}"


def run_daemon(settings: Settings, stop: threading.Event, connect: Connect) -> Outcome:
    """Fly one flight. Raises BadInput or FellShort if it cannot start; an error in the air sends the aircraft home."""
    if settings.mission is not None:
        read_mission(settings.mission)  # a bad file is named before any wait for the autopilot
    notifier = Notifier()
    with sole_daemon(settings.store), contextlib.closing(Announcer(notifier)) as announcer:
        notifier.ready()
        note = read_checkpoint(settings.store)
        try:
            autopilot = connect(settings.address, _on_poll(notifier, stop), note.system if note else None)
            with contextlib.closing(autopilot):
                announcer.autopilot = autopilot
                outcome = Outcome(stopped=True)
                with contextlib.suppress(_Stop):
                    outcome = _Daemon(autopilot, settings, announcer).serve(note)
                announcer.send(_farewell(outcome))
                with contextlib.suppress(_Stop):
                    autopilot.flush()
                return outcome
        except _Stop:
            return Outcome(stopped=True)
        finally:
            notifier.stopping()
