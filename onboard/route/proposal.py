"""The life of a new route: asked for, solved, written to the autopilot, and flown or dropped. One lives at a time."""

import math
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from onboard.route.itinerary import Itinerary
from onboard.route.request import RouteRequest


class Cause(StrEnum):
    """Why a route was asked for, in the words of the flight log."""

    WAY_HOME = "the uploaded way home will not do"
    COMMAND = "the operator asked for it"
    OFF_ROUTE = "the aircraft is off its route"
    ENDED = "the route has ended with data left"
    SEARCH = "to search for a buoy"
    FOUND = "a buoy was found"
    DONE = "a buoy is done"
    WIND = "the wind is not as forecast"
    LANDING = "to end at the landing"
    HOME_MOVED = "home has moved"
    # The rest are periodic.
    BATTERY = "to make the most of the battery"
    REVIEW = "a cheaper route was found"
    BUOY_MOVED = "a buoy has moved"
    RANGE = "the radio's range is not as thought"
    BACKLOG = "a backlog or a rate is not as thought"
    FINISH = "to finish a buoy"


class Step(Enum):
    NONE = "only the route in force"
    ASKED = "with the solver"
    SOLVED = "with the navigator"
    WRITTEN = "read back from the autopilot, and waiting for its start"


class Outcome(Enum):
    ASKED = auto()
    KEPT = auto()  # the solver has nothing better
    FAILED = auto()  # it found no route, or none in time
    SOLVED = auto()
    WRITTEN = auto()
    FLOWN = auto()
    DROPPED = auto()  # it is late, refused, or no longer wanted


class _Row(NamedTuple):
    before: tuple[Step, ...]
    after: Step
    settles: bool = False  # its cause; or else another route is asked for
    rest_s: float = 0.0  # before that


_TABLE = {
    Outcome.ASKED: _Row((Step.NONE,), Step.ASKED),
    Outcome.KEPT: _Row((Step.ASKED,), Step.NONE, settles=True),
    Outcome.FAILED: _Row((Step.ASKED,), Step.NONE, rest_s=15.0),
    Outcome.SOLVED: _Row((Step.ASKED,), Step.SOLVED),
    Outcome.WRITTEN: _Row((Step.SOLVED,), Step.WRITTEN),
    Outcome.FLOWN: _Row((Step.SOLVED, Step.WRITTEN), Step.NONE, settles=True),
    Outcome.DROPPED: _Row((Step.ASKED, Step.SOLVED, Step.WRITTEN), Step.NONE),
}


@dataclass(frozen=True, eq=False)
class Proposal:
    request: RouteRequest
    cause: Cause
    asked_s: float
    start_s: float
    last_chance: bool  # the route in force has run out
    tight: bool  # the battery may not last it


class Offer(NamedTuple):
    """A proposal that has been solved."""

    proposal: Proposal
    route: Itinerary

    @property
    def homeward(self) -> bool:
        return self.proposal.cause is Cause.WAY_HOME


class RouteLife:
    """Routing asks and takes the answer, and the navigator does the rest. An outcome out of its step is void."""

    def __init__(self, *, commanded: bool = False) -> None:
        self.step = Step.NONE
        self.unsettled: Cause | None = None
        self.commanded = commanded  # the operator wants what the route in force was not made for
        self.outdated = False  # and has said so since this one was asked for
        self._proposal: Proposal | None = None
        self._offer: Offer | None = None
        self._rested_s = -math.inf

    @property
    def asked(self) -> Proposal | None:
        return self._proposal if self.step is Step.ASKED else None

    @property
    def offer(self) -> Offer | None:
        return self._offer if self.step in (Step.SOLVED, Step.WRITTEN) else None

    def may_ask(self, time_s: float) -> bool:
        return self.step is Step.NONE and time_s >= self._rested_s

    def happen(self, outcome: Outcome, time_s: float = -math.inf) -> None:
        row = _TABLE[outcome]
        if self.step not in row.before:
            return
        self.step = row.after
        self._rested_s = time_s + row.rest_s
        if row.settles:
            self.unsettled = None
            self.commanded &= self.outdated

    def ask(self, proposal: Proposal) -> None:
        self.happen(Outcome.ASKED)
        self._proposal = proposal
        self.unsettled = proposal.cause
        self.outdated = False

    def solve(self, proposal: Proposal, route: Itinerary) -> None:
        self.happen(Outcome.SOLVED)
        self._offer = Offer(proposal, route)

    def withdraw(self) -> None:
        """The navigator will not fly what it was offered. What the solver still has is not its to drop."""
        if self.offer:
            self.happen(Outcome.DROPPED)

    def command(self) -> None:
        self.commanded = self.outdated = True
        self._rested_s = -math.inf
