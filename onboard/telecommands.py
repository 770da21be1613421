"""Which of the operator's commands are obeyed. Each changes only what is wanted, and no guard's rule."""

from mission_core.formats.flight_log import Resume
from mission_core.formats.telecommand import Acknowledgement, Result, Telecommand, Verb
from onboard.estimate.backlogs import Backlogs
from onboard.route.routing import Routing
from onboard.safety.thresholds import COMMAND_LIFE_S
from onboard.situation import Situation
from onboard.states import Phase

_REMEMBERED = 32  # answers; more than a person can give rise to in a command's life


class Telecommands:
    def __init__(self, backlogs: Backlogs, routing: Routing, resume: Resume | None) -> None:
        self._backlogs = backlogs
        self._routing = routing
        self.called_home = bool(resume and resume.called_home)
        self.answered: tuple[Acknowledgement, ...] = resume.answered if resume else ()

    def answer(
        self, command: Telecommand, phase: Phase, now: Situation | None, *, authentic: bool
    ) -> tuple[Acknowledgement, bool]:
        """And whether the command is new: a repeat gets the same answer. `now` is None on the ground."""
        for earlier in self.answered:
            if earlier.serial == command.serial:
                return earlier, False
        answer = Acknowledgement(command.serial, self._result(command, phase, now) if authentic else Result.UNSIGNED)
        self.answered = (*self.answered[1 - _REMEMBERED :], answer)
        return answer, True

    def _result(self, command: Telecommand, phase: Phase, now: Situation | None) -> Result:
        if now is None:
            return Result.NOT_FLYING
        if not -1 <= now.vehicle.time_s - command.sent_s <= COMMAND_LIFE_S:
            return Result.EXPIRED
        if phase is Phase.STANDING_BY:
            return Result.TAKEN_OVER
        if self.called_home or phase in (Phase.RETURNING, Phase.DONE):
            return Result.ALREADY if command.verb is Verb.HOME else Result.HOMEBOUND
        if command.verb is Verb.HOME:
            self.called_home = True
            return Result.ACCEPTED
        backlogs = self._backlogs
        if command.buoy_id not in backlogs.ids:
            return Result.NO_SUCH_BUOY
        if command.buoy_id in backlogs.complete:
            return Result.COLLECTED
        if command.buoy_id in backlogs.given_up:
            return Result.ALREADY if command.verb is Verb.SKIP else Result.GIVEN_UP
        k = backlogs.ids.index(command.buoy_id)
        return self._skip(k) if command.verb is Verb.SKIP else self._take_first(k, now)

    def _skip(self, k: int) -> Result:
        if not self._backlogs.wanted[k]:
            return Result.ALREADY
        self._backlogs.skip(k, True)
        self._routing.commanded(None if self._routing.first == k else self._routing.first)
        return Result.ACCEPTED

    def _take_first(self, k: int, now: Situation) -> Result:
        """It takes back a skip."""
        if self._routing.first == k:
            return Result.ALREADY
        if refusal := self._routing.what_bars(k, now):
            return refusal
        self._backlogs.skip(k, False)
        self._routing.commanded(k)
        return Result.ACCEPTED
