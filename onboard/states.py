"""Who is flying, what the daemon is doing, and every way in which either changes. No I/O, and no clock."""

from collections.abc import Iterable
from enum import Enum, StrEnum, auto
from typing import NamedTuple


class Authority(Enum):
    GROUND = "not yet flying"
    LAUNCH = "in the air, and not yet on the mission"
    ASKING = "the autopilot's, while the daemon asks to steer"
    GUIDED = "the daemon's"
    PAUSED = "a link failsafe's, which gives them back to the daemon when it clears"
    AUTO = "the autopilot's, through its waypoints and at the daemon's airspeed"
    OTHER = "a person's or a failsafe's"
    LANDED = "disarmed after flying"


class Task(Enum):
    COLLECT = "serve the buoys"
    RETURN = "fly home"
    ARRIVE = "leave the rest to the autopilot's return or landing"
    BAIL = "get home on as little of the decision code as can be"
    DONE = "nothing more"


class Event(Enum):
    """In the order in which they are handled: first whatever ends the daemon's authority or sends the aircraft home."""

    DISARMED = auto()
    BREACH = auto()  # the autopilot reports one
    ERROR = auto()  # the decision code raised
    RECALL = auto()  # any other reason to go home
    SAW_OTHER = auto()  # a mode that the daemon does not steer in
    SAW_FAILSAFE = auto()  # the same, while a link is lost
    REFUSED = auto()  # the autopilot will not let the daemon steer
    AIRBORNE = auto()
    SAW_TAKEOFF = auto()  # the mission, in its take-off items
    SAW_OPENING = auto()  # the mission, just after them, and the daemon was asked to steer
    SAW_MISSION = auto()  # the mission, anywhere else
    SAW_GUIDED = auto()
    NEAR = auto()  # the end of the way home
    AWAY = auto()  # far from it again, and ours to fly
    SETTLED = auto()  # there, and the last bytes have had their chance


class Phase(StrEnum):
    """The two states in one word, for the log and the ground station."""

    WAITING = "waiting"
    JOINING = "joining"
    COLLECTING = "collecting"  # on the planned path
    REROUTED = "rerouted"
    RETURNING = "returning"
    STANDING_BY = "standing-by"
    DONE = "done"


_H, _T, _E = Authority, Task, Event
_STEERING = (_H.ASKING, _H.GUIDED, _H.PAUSED)
_TO_AUTO = dict.fromkeys((_H.GUIDED, _H.PAUSED, _H.OTHER), _H.AUTO)

# For each event, the states that it changes; it leaves all others as they are. Nothing leads from AUTO or OTHER to
# GUIDED, so steering that has been taken away is never taken back. Nothing leads to COLLECT.
_TABLE: dict[Event, tuple[dict[Authority, Authority], dict[Task, Task]]] = {
    _E.DISARMED: ({authority: _H.LANDED for authority in _H if authority is not _H.GROUND}, {}),
    _E.BREACH: (dict.fromkeys(_STEERING, _H.OTHER), {_T.COLLECT: _T.RETURN}),
    _E.ERROR: ({_H.ASKING: _H.AUTO}, {_T.COLLECT: _T.BAIL, _T.RETURN: _T.BAIL}),
    _E.RECALL: ({}, {_T.COLLECT: _T.RETURN}),
    _E.SAW_OTHER: (dict.fromkeys((*_STEERING, _H.AUTO), _H.OTHER), {}),
    _E.SAW_FAILSAFE: ({_H.GUIDED: _H.PAUSED, _H.ASKING: _H.OTHER, _H.AUTO: _H.OTHER}, {}),
    _E.REFUSED: ({_H.ASKING: _H.AUTO}, {}),
    _E.AIRBORNE: ({_H.GROUND: _H.LAUNCH}, {}),
    _E.SAW_TAKEOFF: (_TO_AUTO, {}),
    _E.SAW_OPENING: ({**_TO_AUTO, _H.LAUNCH: _H.ASKING}, {}),
    _E.SAW_MISSION: ({**_TO_AUTO, _H.LAUNCH: _H.AUTO}, {}),
    _E.SAW_GUIDED: ({_H.ASKING: _H.GUIDED, _H.PAUSED: _H.GUIDED, _H.AUTO: _H.OTHER}, {}),
    _E.NEAR: ({}, {_T.RETURN: _T.ARRIVE, _T.BAIL: _T.ARRIVE}),
    _E.AWAY: ({}, {_T.ARRIVE: _T.RETURN}),
    _E.SETTLED: ({}, {_T.ARRIVE: _T.DONE}),
}


class State(NamedTuple):
    authority: Authority = Authority.GROUND
    task: Task = Task.COLLECT

    def after(self, events: Iterable[Event]) -> "State":
        authority, task = self
        for event in sorted(events, key=lambda event: event.value):
            authority, task = _TABLE[event][0].get(authority, authority), _TABLE[event][1].get(task, task)
        return State(authority, Task.DONE if authority is Authority.LANDED else task)

    @property
    def flying(self) -> bool:
        return self.authority not in (Authority.GROUND, Authority.LANDED)

    @property
    def begun(self) -> bool:
        """Whether the mission is under way, or has been. A circuit or a return before it is part of the launch."""
        return self.flying and self.authority is not Authority.LAUNCH

    @property
    def steering(self) -> bool:
        return self.authority in (Authority.ASKING, Authority.GUIDED)

    @property
    def in_command(self) -> bool:
        return self.steering or self.authority is Authority.AUTO

    @property
    def homebound(self) -> bool:
        return self.task is not Task.COLLECT
