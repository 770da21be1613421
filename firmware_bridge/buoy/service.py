"""The buoy's loop: the agent on a real radio and the monotonic clock."""

import logging
import math
import time
from collections.abc import Callable, Hashable

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.battery import BatteryFile
from firmware_bridge.radio.line import Line

_IDLE_S = 0.25
_QUEUED_S = 0.05  # of air time that may wait in the kernel, where the end of a grant could not hold it back
_QUEUED_BYTES = 32
_NAP_S = 0.002
_OVERRUN_S = 0.1
_BATTERY_EVERY_S = 2.0
_DOZE_S = 0.05  # how late a radio may wake

log = logging.getLogger(__name__)


def serve(agent: Agent, line: Line, keep_going: Callable[[], bool], battery: BatteryFile | None = None) -> None:
    """Answer polls for as long as `keep_going`, which is asked several times a second."""
    wait_s, problem = 0.0, None
    aircraft: Hashable = None  # the address from which the latest poll came
    emptied_s, measured_s = time.monotonic(), -math.inf
    while keep_going():
        if battery and agent.due_s == math.inf and emptied_s - measured_s >= _BATTERY_EVERY_S:
            agent.battery_mv, measured_s = battery.read_mv(), emptied_s
        if agent.sleeper:
            agent.sleeper.utc_offset_s = time.time() - time.monotonic()
        awake = agent.is_awake(time.monotonic())
        if agent.sleeper:
            line.set_awake(awake)
            wait_s = wait_s if awake else min(wait_s, _DOZE_S)
        # Bytes that were already waiting may have come at any time since the last look, and a window runs from then.
        arrivals, arrived_s = line.read(0.0), emptied_s
        if not arrivals and wait_s:
            asked_s = time.monotonic()
            arrivals = line.read(wait_s)
            arrived_s = min(time.monotonic(), asked_s + wait_s)
        emptied_s = time.monotonic()
        for data, source in arrivals if awake else ():
            if agent.hear(data, arrived_s):
                aircraft = source
        wait_s = _speak(agent, line, aircraft)
        if line.problem != problem:
            problem = line.problem
            log.warning("%s", f"radio lost: {problem}" if problem else "radio is back")


def _speak(agent: Agent, line: Line, aircraft: Hashable) -> float:
    """Write what is due, or else see to the outbox. Returns how long the next read may wait."""
    now_s = time.monotonic()
    if line.queued_bytes() > max(_QUEUED_S * agent.expected_bytes_per_s, _QUEUED_BYTES):
        if now_s > agent.window_closes_s + _OVERRUN_S:  # the radio is stuck, and must not send this later
            line.discard_queued()
        return _NAP_S
    if data := agent.next_frame(now_s):
        line.write(data, aircraft)
        return 0.0
    if agent.due_s < math.inf:
        return min(max(agent.due_s - time.monotonic(), 0.0), _IDLE_S)
    return 0.0 if agent.outbox.tend(now_s) else _IDLE_S
