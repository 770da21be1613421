"""The hazard table of hazards.toml, and the faults that `--fault` draws from it."""

import difflib
import math
import zlib
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from hil.autopilots.tampering import Corruption
from hil.procedure.faults import SCRIPTS
from hil.procedure.testbed import Cue, Script, Testbed
from hil.scoring.record import IN_SIGHT_M
from mission_core.errors import BadInput
from mission_core.formats.telecommand import Telecommand, Verb

FAILURE_MODES = ("lost", "frozen", "biased", "jumping")


class Hazard(Struct, frozen=True, forbid_unknown_fields=True):
    """One way in which one input goes wrong."""

    detection: str
    response: str = ""
    faults: tuple[str, ...] = ()  # that bring it about on the bench


class Input(Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    reads: tuple[str, ...]  # MESSAGE.field, or a parameter's name, in which * stands for anything
    lost: Hazard
    frozen: Hazard
    biased: Hazard
    jumping: Hazard


class Telling(Struct, frozen=True, forbid_unknown_fields=True):
    """An operator's command, sent once a second."""

    verb: Verb
    buoy: Literal["farthest", "unknown"] | None = None
    late_s: float = 0.0
    times: int = 1


class Fault(Struct, frozen=True, forbid_unknown_fields=True):
    """With no `set`, `link` or `tell`, it is the script of its name.

    Its `outcome` is what must happen: everything is collected; the daemon `says` why, and returns; the aircraft gets
    home, with or without the data; or the daemon can do nothing, and the autopilot gets home alone.

    A `major` fault leaves the daemon unable to keep the reserve when just the way home is left. A `hazardous` one can
    lose the aircraft. What it `may_cost` is beyond the daemon: with the `position`, in sight counts as home.
    With `a little reserve`, the flight must still end with 15%.
    """

    does: str
    set: dict[str, float] = {}  # parameters of the autopilot and its simulator; each release ignores the other's names
    for_s: float = 0.0
    then: dict[str, float] = {}
    link: tuple[Corruption, ...] = ()
    tell: Telling | None = None
    outcome: Literal["collects", "returns", "survives", "silences"] = "collects"
    says: str = ""
    severity: Literal["minor", "major", "hazardous"] = "minor"
    may_cost: tuple[Literal["reserve", "a little reserve", "fence", "position"], ...] = ()
    real_daemon: bool = False  # `simulate` has nothing for it to act on


class _Table(Struct, forbid_unknown_fields=True):
    inputs: tuple[Input, ...]
    faults: dict[str, Fault]


_TABLE = msgspec.toml.decode(Path(__file__).with_name("hazards.toml").read_bytes(), type=_Table)
INPUTS, FAULTS = _TABLE.inputs, _TABLE.faults


def _tell(telling: Telling, bed: Testbed) -> Script:
    now, buoys = bed.record.track[-1], bed.job.buoys
    farthest = max(buoys, key=lambda buoy: math.dist(now.position_m, (buoy.east_m, buoy.north_m)))
    unknown = min(set(range(len(buoys) + 1)) - {buoy.id for buoy in buoys})
    buoy_id = {"farthest": farthest.id, "unknown": unknown, None: None}[telling.buoy]
    serial = zlib.crc32(repr((telling, now.time_s)).encode())
    for _ in range(telling.times):
        bed.tell(Telecommand(serial, now.time_s - telling.late_s, telling.verb, buoy_id))
        yield from bed.wait(1)


def _inject(name: str, bed: Testbed) -> Script:
    fault = FAULTS[name]
    if "position" in fault.may_cost:
        bed.record.home_within_m = max(bed.record.home_within_m, IN_SIGHT_M)
    for corruption in fault.link:
        bed.tampering.begin(corruption)
    for parameter, value in fault.set.items():
        bed.set_parameter(parameter, value)
    if fault.tell:
        yield from _tell(fault.tell, bed)
    else:
        yield from bed.wait(fault.for_s) if fault.link or fault.set else SCRIPTS[name](bed)
    for parameter, value in fault.then.items():
        bed.set_parameter(parameter, value)


def as_cues(faults: Iterable[tuple[str, float] | Cue]) -> list[Cue]:
    """Each is a fault's name and time, or a script of the caller's own."""
    cues = []
    for fault in faults:
        if not isinstance(fault, Cue) and fault[0] not in FAULTS:
            close = difflib.get_close_matches(fault[0], FAULTS, 1)
            advice = f"did you mean {close[0]}? Choose" if close else "choose"
            raise BadInput(f"--fault {fault[0]}: no such fault; {advice} from {', '.join(sorted(FAULTS))}")
        cues.append(fault if isinstance(fault, Cue) else Cue(fault[0], fault[1], partial(_inject, fault[0])))
    return cues
