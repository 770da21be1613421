"""The decisions, in words for the ground station. docs/aircraft.md lists them all."""

import math

from mission_core.formats.observation import Decision, Sensor
from onboard.estimate.backlogs import Backlogs
from onboard.estimate.estimate import Estimate
from onboard.safety.budget import ReturnBudget
from onboard.states import Authority, Event, Phase, State, Task

FAILURES = {
    Sensor.POSITION: "no position fix",
    Sensor.AIRSPEED: "the airspeed sensor has failed",
    Sensor.HEIGHT: "barometer and GPS disagree on the height",
    Sensor.ATTITUDE: "no attitude from the autopilot",
    Sensor.STATUS: "no status from the autopilot",
}
HOME_MOVES = "home is moving: giving the steering back to the autopilot"
HOME_HIDDEN = "no straight way home: giving the steering back to the autopilot"
BREACH = "the autopilot reports a fence breach"
CALLED_HOME = "called home"
UNLOCATED_END = "disarmed with no position fix"


def change_of_state(before: State, after: State, happened: list[Event], mode: str, steer: str) -> list[str]:
    texts: list[str] = []
    if after.authority is before.authority or after.task in (Task.ARRIVE, Task.BAIL, Task.DONE):
        return texts
    if after.authority in (Authority.OTHER, Authority.PAUSED):
        texts.append(f"standing by: the autopilot is in {mode}")
    elif after.authority is Authority.AUTO and Event.REFUSED in happened:
        texts.append("steering was refused: setting airspeed only")
    elif after.authority is Authority.AUTO and before.authority is Authority.GUIDED:
        texts.append(f"{mode} was chosen: setting airspeed only")
    elif after.authority is Authority.AUTO and steer == "guided" and not before.begun:
        texts.append("joined in mid-flight: setting airspeed only")
    return texts


def unfinished(backlogs: Backlogs) -> list[str]:
    left = ", ".join(map(str, backlogs.unfinished[:12])) + " and more" * (len(backlogs.unfinished) > 12)
    return [f"buoys not finished: {left}"] if left else []


def calibration(scale: float) -> str:
    error = 1 / scale - 1
    return f"the airspeed reads {abs(error):.0%} {'high' if error > 0 else 'low'}; allowing for it"


def _bytes(count: float) -> str:
    if count < 1000:
        return f"{count:.0f} B"
    return f"{count / 1e6:.3g} MB" if count >= 999_500 else f"{count / 1e3:.3g} kB"


def status(last: Decision, estimate: Estimate, budget: ReturnBudget) -> str:
    backlogs, parts = estimate.backlogs, [last.phase]
    if Sensor.POSITION in last.failed:
        parts = [UNLOCATED_END] if last.phase == Phase.DONE else [last.phase, FAILURES[Sensor.POSITION]]
    if (buoy_id := backlogs.serving(last.grants)) is not None:
        parts.append(f"buoy {buoy_id} at {_bytes(backlogs.recent_bytes_per_s)}/s")
    parts.append(f"{len(backlogs.ids) - len(backlogs.unfinished)}/{len(backlogs.ids)} buoys")
    parts.append(f"{_bytes(backlogs.uncollected_bytes)} left")
    way, capacity_j = budget.way_home, budget.charge.capacity_j
    if not math.isfinite(way.least_j):
        parts.append("the wind may bar the way home")
    elif way.least_j:
        charge = f"{math.ceil(100 * way.least_j / capacity_j)}%" if capacity_j else f"{way.least_j / 3600:.0f} Wh"
        parts.append(f"home takes {way.home_s // 60:.0f}:{int(way.home_s % 60):02d} and {charge}")
    return ", ".join(parts)
