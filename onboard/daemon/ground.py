"""Before launch: keep the ground station told of the checks, until the aircraft is armed with a mission of ours."""

import math
from collections import deque
from collections.abc import Callable

from firmware_bridge.autopilot import Autopilot, Finding, Installation, Preflight, Urgency
from mission_core.errors import BadInput
from mission_core.formats.observation import VehicleLimits, VehicleState
from mission_core.mission.mission import Mission
from onboard.daemon.announcer import Announcer
from onboard.daemon.briefing import Briefing
from onboard.daemon.log import next_flight_folder
from onboard.daemon.setup import Settings
from onboard.daemon.unplanned import UnplannedGuard

_REMIND_EVERY_S, _WARN_EVERY_S = 30.0, 120.0  # for a ground station that connects later
_LINE_EVERY_S = 0.2  # the autopilot drops what it cannot forward at once
_STATE_EVERY_S = 1.0


class _Bulletin:
    """Says where the checks stand whenever that changes. The word goes at once, and the findings line by line."""

    def __init__(self, announcer: Announcer, clock: Callable[[], float], steer: str) -> None:
        self._announcer = announcer
        self._clock = clock
        self._steer = steer
        self._told: object = None
        self._warned_at: dict[str, float] = {}
        self._lines: deque[tuple[str, Urgency]] = deque()
        self._told_at = self._sent_at = -math.inf

    def update(self, preflight: Preflight) -> None:
        verdict, now = preflight.verdict, self._clock()
        gist = (preflight.data, [each.subject for each in verdict.problems]) if verdict else preflight.reason
        if gist != self._told or now - self._told_at >= _REMIND_EVERY_S:
            self._tell(preflight, is_news=gist != self._told)
            self._told = gist
            self._told_at = now
        if self._lines and now - self._sent_at >= _LINE_EVERY_S:
            self._sent_at = now
            self._announcer.send(*self._lines.popleft())

    def _tell(self, preflight: Preflight, *, is_news: bool) -> None:
        verdict = preflight.verdict
        mission = preflight.mission
        now = self._clock()
        problems, warnings = (verdict.problems, verdict.warnings) if verdict else ([], [])
        warnings = [each for each in warnings if now - self._warned_at.get(each.subject, -math.inf) >= _WARN_EVERY_S]
        if verdict and mission and not problems:
            word = f"ready: {mission.job.name}"
            self._announcer.status(word)
            word += f", steering {self._steer}, waiting for launch"
        else:
            why = f"{len(problems)} problem{'s' * (len(problems) > 1)}" if problems else preflight.reason
            self._announcer.status(word := f"not ready: {why}", Urgency.WARNING)
        self._lines = deque((f"problem: {each}", Urgency.WARNING) for each in problems)
        self._lines += [(f"warning: {each}", Urgency.NOTICE) for each in warnings]
        self._warned_at |= {each.subject: now for each in warnings}
        for line in (word, *(text for text, _ in self._lines)) if is_news else ():
            self._announcer.print(line)


def _say_armed(announcer: Announcer, problems: list[Finding], *, is_joining: bool) -> None:
    if is_joining:  # the checks are for an aircraft on the ground
        announcer.print("ready: joining a flight under way")
        announcer.status("joining a flight under way")
    elif problems:
        text = f"armed on a no-go ({', '.join(each.subject for each in problems)}); flying, and guarding the battery"
        announcer.print(text)
        announcer.send(text, Urgency.WARNING)


def await_launch(
    autopilot: Autopilot, settings: Settings, announcer: Announcer, prepare: Callable[[Mission, VehicleLimits], object]
) -> Briefing:
    """Nothing is logged meanwhile, however many hours it takes. `prepare` must succeed before `ready` is said."""
    preflight = autopilot.preflight(
        Installation(
            address=settings.address,
            mission=settings.mission,
            steer=settings.steer,
            radio=settings.radio,
            radio_baud=settings.radio_baud,
            store=settings.store,
            has_fleet_key=settings.key is not None,
        )
    )
    bulletin, guard = _Bulletin(announcer, autopilot.clock, settings.steer), None
    before: VehicleState | None = None
    is_joining = True
    while True:
        is_joining &= autopilot.armed
        preflight.poll()
        mission = preflight.mission
        data = preflight.data
        limits = preflight.limits
        verdict = preflight.verdict
        if mission and data and limits and verdict:
            try:
                prepare(mission, limits)
            except BadInput as error:
                announcer.status(f"not ready: {error}", Urgency.WARNING)
                autopilot.flush()
                raise
            if autopilot.armed:
                _say_armed(announcer, verdict.problems, is_joining=is_joining)
                return Briefing(
                    mission=mission,
                    data=data,
                    steer=settings.steer,
                    limits=limits,
                    system=autopilot.system,
                    boot_count=preflight.boot_count,
                    folder=next_flight_folder(settings.store),
                    before_arming=before,
                )
        bulletin.update(preflight)
        if autopilot.armed:
            guard, before = guard or UnplannedGuard(autopilot, announcer), None
            guard.watch(preflight.state(), limits)
        elif mission is None or before is None or abs(autopilot.time_s - before.time_s) >= _STATE_EVERY_S:
            guard, before = None, preflight.state() if mission else None
