"""The checks, kept true while the daemon waits for launch: whatever is changed, broken or put right, they follow."""

import dataclasses
import itertools
import math

from msgspec.structs import replace

from firmware_bridge.ardupilot.fence_types import apply_fence_type
from firmware_bridge.ardupilot.item_audit import ItemAudit
from firmware_bridge.ardupilot.limits import limits_of
from firmware_bridge.ardupilot.parameters import Parameter, ask_for, parameter_of
from firmware_bridge.ardupilot.preflight.battery import full_volts
from firmware_bridge.ardupilot.preflight.check import check_computer, check_vehicle, find_mission
from firmware_bridge.ardupilot.preflight.sortie import waypoint_difference
from firmware_bridge.ardupilot.preflight.survey import EKF, GPS, HOME, STATUS, Survey, parameter_names, take_survey
from firmware_bridge.ardupilot.session import Session
from firmware_bridge.ardupilot.telemetry import volts_of
from firmware_bridge.ardupilot.upload import UPLOADED_TEXT, rewind_mission
from firmware_bridge.autopilot import Finding, Installation, Verdict
from firmware_bridge.mavlink.dialect import Message, is_armed, mav
from firmware_bridge.mavlink.item_transfer import FENCE, RALLY, WAYPOINTS
from firmware_bridge.mavlink.link import UPLOADER
from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import read_mission_bytes
from mission_core.formats.observation import VehicleLimits, VehicleState
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Mission

_UPLOADER_GONE_S = 4.0  # longer than the autopilot takes to free a file transfer
_AFTER_A_FAILURE_S = 2.0
_FILE_AGAIN_S = 30.0  # nothing announces a new file, or an SD card that has come back
_JUDGE_EVERY_S = 3.0
_ASK_EVERY_S, _ASKED_AT_ONCE = 0.5, 6


class Preflight:
    """`mission` and `data` are None unless the autopilot holds that mission's waypoints, whatever else is wrong.

    `reason` is why there is no verdict just now.
    """

    def __init__(self, session: Session, installation: Installation) -> None:
        session.start_afresh()
        self.verdict: Verdict | None = None
        self.reason = "reading the mission"
        self.mission: Mission | None = None
        self.data: bytes | None = None
        self.limits: VehicleLimits | None = None  # the last that were known
        self.boot_count: int | None = None
        self._session = session
        self._link = session.link
        self.installation = installation
        self._survey: Survey | None = None
        self._named: Mission | None = None  # whether or not its waypoints are there
        self._file_findings: list[Finding] = []
        self._audits: list[ItemAudit] = []
        self._origin = Origin(0.0, 0.0)
        self._applied_fence_type = 0
        self._reboots = session.reboots
        self._turns = itertools.count()
        self._read_at = session.clock()
        self._judged_at = -math.inf
        self._asked_at = -math.inf

    def state(self) -> VehicleState | None:
        return self._session.telemetry.state(self._origin)

    @property
    def parameters(self) -> dict[str, Parameter]:
        return dict(self._survey.parameters) if self._survey else {}

    def poll(self) -> None:
        """It waits only briefly, unless the autopilot has to be read anew."""
        for message in self._session.poll():
            self._take(message)
        now = self._session.clock()
        if self._session.reboots != self._reboots:
            self._reboots = self._session.reboots
            self._session.start_afresh()
            self._forget("the autopilot has rebooted")
        elif now - self._link.peers_heard_at.get(UPLOADER, -math.inf) < _UPLOADER_GONE_S:
            self._forget("an upload is under way")
        elif any(audit.denials or audit.difference for audit in self._audits):
            self._forget("a ground station is changing the mission")
        elif self._survey is not None and self._survey.bits("FENCE_TYPE") != self._applied_fence_type:
            self._apply_fence_type(self._survey)
        elif now >= self._read_at:
            self._read()
        elif self._survey is not None:
            self._keep_up(self._survey, now)

    def _take(self, message: Message) -> None:
        for audit in self._audits:
            audit.take(message)
        kind, survey = message.get_msgId(), self._survey
        if kind == mav.MAVLINK_MSG_ID_STATUSTEXT:
            if message.text == UPLOADED_TEXT and message.get_srcSystem() == self._link.target[0]:
                self._link.peers_heard_at.pop(UPLOADER, None)
                self._forget("reading the new mission")
        elif kind == mav.MAVLINK_MSG_ID_PARAM_VALUE and survey is not None:
            parameter = parameter_of(message)
            is_new = math.isfinite(parameter.value) and parameter != survey.parameters.get(parameter.name)
            if is_new and parameter.name in parameter_names(survey.parameters):
                survey.parameters[parameter.name], self._judged_at = parameter, -math.inf

    def _forget(self, reason: str, wait_s: float = 0.1) -> None:
        """The wait lets the caller withdraw its word before the next reading, which may be long."""
        self._survey = self.verdict = self.mission = self.data = None
        self.reason, self._audits, self._read_at = reason, [], self._session.clock() + wait_s

    def _read(self) -> None:
        link, path = self._link, self.installation.mission
        try:
            local = None if path is None else read_mission_bytes(path)
            survey = take_survey(link, lambda _: None)
            mission, self._file_findings = find_mission(survey, local, str(path))
            matches = mission is not None and waypoint_difference(survey, mission) is None
            apply_fence_type(link, survey.release)
            if matches:
                rewind_mission(link)
        except (BadInput, FellShort) as error:
            self._forget(str(error).removeprefix(f"{link.address.url}: "), _AFTER_A_FAILURE_S)
            return
        self._survey = survey
        self._named = mission
        self._applied_fence_type = survey.bits("FENCE_TYPE")
        self.mission, self.data = (mission, local or survey.mission_file) if matches else (None, None)
        lists = {WAYPOINTS: survey.waypoints, FENCE: survey.fence, RALLY: survey.rally}
        self._audits = [ItemAudit(link, kind, items, hurried=kind == WAYPOINTS) for kind, items in lists.items()]
        self._read_at = math.inf if matches else self._session.clock() + _FILE_AGAIN_S
        self._judge(survey)

    def _apply_fence_type(self, survey: Survey) -> None:
        try:
            apply_fence_type(self._link, survey.release)
        except FellShort as error:
            self._forget(str(error).removeprefix(f"{self._link.address.url}: "), _AFTER_A_FAILURE_S)
        self._applied_fence_type = survey.bits("FENCE_TYPE")

    def _keep_up(self, survey: Survey, now: float) -> None:
        for audit in self._audits:
            audit.step(self._session.telemetry.time_s)
        if now - self._asked_at >= _ASK_EVERY_S:  # the announcement of a change may be lost
            self._asked_at, names = now, parameter_names(survey.parameters)
            for _ in range(_ASKED_AT_ONCE):
                ask_for(self._link, names[next(self._turns) % len(names)])
        if now - self._judged_at >= _JUDGE_EVERY_S:
            recent = self._session.telemetry.recent
            self._survey = dataclasses.replace(
                survey,
                armed=is_armed(self._link.heartbeat),
                status=recent(STATUS) or survey.status,
                gps=recent(GPS) or survey.gps,
                ekf=recent(EKF) or survey.ekf,
                home=recent(HOME) or survey.home,
            )
            self._judge(self._survey)

    def _judge(self, survey: Survey) -> None:
        mission = self._named
        installation = self.installation
        self._judged_at = self._session.clock()
        findings = (
            *self._file_findings,
            *check_vehicle(survey, mission, installation.steer),
            *check_computer(installation, mission),
        )
        self.verdict = Verdict(findings)
        if mission is not None:
            self._origin = mission.job.origin
        elif survey.home is not None and abs(survey.home.latitude) <= 90e7:
            self._origin = Origin(survey.home.latitude / 1e7, survey.home.longitude / 1e7)
        # Under load the voltage says less, so the count made at rest stands.
        volts = self.limits.full_volts if self.limits and survey.armed else full_volts(survey, mission)
        rest_volts = (self.limits and self.limits.rest_volts) if survey.armed else volts_of(survey.status)
        limits = limits_of(survey.parameters, survey.rally, self._origin, volts)
        self.limits = replace(limits, rest_volts=rest_volts) if limits else self.limits
        self.boot_count = survey.bits("STAT_BOOTCNT") if "STAT_BOOTCNT" in survey.parameters else None
