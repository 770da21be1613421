"""Everything that a flight leaves behind it: the log, the resume note, and word to the ground station."""

import math

from msgspec.structs import replace

from firmware_bridge.autopilot import Helm, Urgency
from mission_core.formats import flight_log
from mission_core.formats.observation import BuoyProgress, Decision, Observation
from onboard.daemon import resume
from onboard.daemon.announcer import Announcer
from onboard.daemon.briefing import Briefing, digest
from onboard.daemon.downlink import Downlink
from onboard.daemon.log import FlightLog
from onboard.daemon.resume import Checkpoint, CheckpointWriter
from onboard.daemon.setup import Settings
from onboard.director import RELEASE, Director

_STATUS_EVERY_S = 15.0


class Recorder:
    def __init__(
        self, settings: Settings, briefing: Briefing, helm: Helm, director: Director, announcer: Announcer
    ) -> None:
        saved = briefing.checkpoint
        self.slots = 0
        self.missed_slots = saved.missed_slots if saved else 0
        self.phase = "waiting"
        self._helm = helm
        self._director = director
        self._announcer = announcer
        self._downlink: Downlink | None = Downlink(director, briefing.data)
        self._status_s = -math.inf
        self._log_trouble: str | None = None
        self._note = Checkpoint(
            format=resume.VERSION,
            flight=briefing.folder.name,
            mission_sha256=digest(briefing.data),
            steer=briefing.steer,
            system=briefing.system,
            limits=briefing.limits,
            boot_count=briefing.boot_count,
            boot_time_s=helm.time_s,
            boot_unix_s=helm.boot_unix_s,
            home=None,
            missed_slots=self.missed_slots,
            park_m=helm.park_m,
            done=False,
            pilot=director.resume(),
        )
        self._notes = CheckpointWriter(settings.store)
        self._log = FlightLog(briefing.folder, briefing.data, settings.log_limit_mb * 1_000_000)
        self._log.record(
            flight_log.Start(
                format=flight_log.VERSION,
                steer=briefing.steer,
                limits=briefing.limits,
                resume=saved.pilot if saved else None,
                release=RELEASE,
                boot_unix_s=helm.boot_unix_s,
            )
        )
        helm.log_to(self._log.telemetry)

    def slot(self, observation: Observation, decision: Decision) -> None:
        helm, time_s = self._helm, observation.vehicle.time_s
        self._log.record(flight_log.Slot(observation=observation, decision=decision))
        new_phase, self.phase, self.slots = decision.phase != self.phase, decision.phase, self.slots + 1
        self._note = replace(
            self._note,
            boot_time_s=helm.time_s,
            home=helm.fixed_home,
            limits=observation.limits or self._note.limits,
            missed_slots=self.missed_slots,
            park_m=helm.park_m,
            done=self.phase == "done",
            pilot=self._director.resume(),
        )
        self._notes.save(self._note)
        for event in decision.events:
            self._announcer.print(f"{time_s:.0f} s: {event}")
            self._announcer.send(event)
        if new_phase or time_s - self._status_s >= _STATUS_EVERY_S:
            self._status_s = time_s
            self._announcer.status(self._director.status())
        self._send_live_status(observation, decision)
        if self._log.trouble != self._log_trouble:
            self._log_trouble = self._log.trouble
            self.events([f"not logging: {self._log_trouble}" if self._log_trouble else "logging again"])

    def _send_live_status(self, observation: Observation, decision: Decision) -> None:
        """The flight does not need it, so an error here ends the status and nothing else."""
        try:
            if self._downlink and (status := self._downlink.after_slot(observation, decision)):
                self._helm.broadcast(status)
        except Exception as error:
            self._downlink = None
            self.events([f"no more live status: {error!r}"])

    def events(self, texts: list[str]) -> None:
        for text in texts:
            self._write(text)
            self._announcer.send(text)

    def failure(self, summary: str, traceback: str) -> None:
        """The note then says that the flight is over, so that a restart does not take it out to sea again."""
        self._helm.log_to(None)  # it may be what failed
        self._write(f"{summary}\n{traceback}")
        self._announcer.send(summary, Urgency.WARNING)
        self._notes.save(replace(self._note, boot_time_s=self._helm.time_s, done=True))

    def _write(self, text: str) -> None:
        self._log.record(flight_log.Event(time_s=self._helm.time_s, text=text))
        self._announcer.print(f"{self._helm.time_s:.0f} s: {text}")

    def end(self, buoys: dict[int, BuoyProgress]) -> None:
        self._log.record(
            flight_log.End(
                time_s=self._helm.time_s,
                buoys=buoys,
                missed_slots=self.missed_slots,
                fallbacks=self._director.fallbacks,
                beliefs=self._director.beliefs(),
            )
        )

    def close(self) -> None:
        self._helm.log_to(None)
        self._notes.close()
        self._log.close()
