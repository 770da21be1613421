"""Collecting from a boat or a pier: the aircraft's collector, with equal grants in place of a director's."""

import math
import time
from collections.abc import Callable

from firmware_bridge.radio.transport import is_serial
from mission_core.formats.observation import Grant
from mission_core.models.link import Modem
from onboard.collector.worker import Collector, CollectorStatus

LISTEN_S = 2.0  # any buoy may be asleep, and is called as one that listens for so long
PATIENCE_S = 30.0

_SLOT_S, _LOOK_S = 1.0, 0.05
_UNPACED_BPS = 1e6  # a first guess, where no port limits the rate


def modem_for(radio: str, baud: int, air_rate_bps: float | None, duty_cycle: float) -> Modem | None:
    """With no air rate given, the poller starts from half the port's and finds the true one. An IP radio's adapts."""
    if not (is_serial(radio) or air_rate_bps):
        return None
    return Modem(air_rate_bps=air_rate_bps or baud / 2, range_m=math.inf, duty_cycle=duty_cycle)


def collect(
    collector: Collector,
    time_limit_s: float | None,
    keep_going: Callable[[], bool],
    show: Callable[[CollectorStatus], None],
) -> None:
    """Until each buoy is complete or stalled. With no time limit, one that makes no headway for long is given up."""
    began_s, granted_s = time.monotonic(), -math.inf
    headway = dict.fromkeys(collector.status().buoys, (began_s, (0, 0)))
    while keep_going() and (now_s := time.monotonic()) - began_s < (time_limit_s or math.inf):
        show(status := collector.status())
        wanted = []
        for buoy_id, progress in status.buoys.items():
            contact = status.contacts.get(buoy_id)
            counts = (progress.on_the_air().received_bytes, progress.remaining_bytes or 0)
            if counts != headway[buoy_id][1]:
                headway[buoy_id] = (now_s, counts)
            if not (progress.complete or (contact and contact.stalled)):
                wanted.append(buoy_id)
        if not wanted or (time_limit_s is None and all(now_s - headway[k][0] > PATIENCE_S for k in wanted)):
            return
        if now_s - granted_s >= _SLOT_S:
            granted_s = now_s
            collector.grant([Grant(buoy_id, _SLOT_S / len(wanted), _UNPACED_BPS) for buoy_id in wanted])
        time.sleep(_LOOK_S)
