"""Faults in what a buoy says of itself. Each befalls the nearest unfinished buoy, for the rest of the flight."""

import cmath
import math
import random
from collections.abc import Callable

from hil.procedure.testbed import Script, Testbed
from hil.world.claims import Claims
from hil.world.world import TrueBuoy
from mission_core.models.quantities import Point

_BIAS_M = 3000.0
_JUMP_M, _JUMP_EVERY_S = 2000.0, 10.0
_RUNAWAY_MPS = 5.0
_WRONG_AGE_S = 500.0
_HUGE_BYTES, _HUGE_FILES = 10**9, 1000


def nearest_unfinished_buoy(bed: Testbed) -> TrueBuoy:
    here_m, flown_s = bed.record.track[-1].position_m, bed.record.flight_s
    alive = [buoy for buoy in bed.world.buoys if buoy.id not in bed.dead_buoys]
    unfinished = [buoy for buoy in alive if bed.radios.holds_data(buoy.id)]
    return min(unfinished or alive or bed.world.buoys, key=lambda buoy: math.dist(here_m, buoy.place_m(flown_s)))


def _afflict(bed: Testbed, how: str) -> tuple[TrueBuoy, Claims]:
    buoy = nearest_unfinished_buoy(bed)
    bed.record.note(f"buoy {buoy.id}'s {how}")
    return buoy, bed.radios.claims(buoy.id)


def _draws(bed: Testbed) -> random.Random:
    """The same for the same flight."""
    return random.Random(f"{bed.record.track[-1].position_m}")


def _moved(place_m: Point, distance_m: float, angle: float) -> Point:
    moved = complex(*place_m) + cmath.rect(distance_m, angle)
    return moved.real, moved.imag


def buoy_gps_lost(bed: Testbed) -> Script:
    """Its last fix grows old, and it says so."""
    buoy, claims = _afflict(bed, "receiver is lost")
    lost_s = bed.record.flight_s
    claims.receiver = lambda place_m, flown_s: (buoy.place_m(lost_s), flown_s - lost_s)
    yield


def buoy_gps_frozen(bed: Testbed) -> Script:
    """It repeats one fix as new, wherever it drifts."""
    buoy, claims = _afflict(bed, "position freezes")
    frozen_m = buoy.place_m(bed.record.flight_s)
    claims.receiver = lambda place_m, flown_s: (frozen_m, 0.0)
    yield


def buoy_gps_biased(bed: Testbed, distance_m: float = _BIAS_M, angle: float | None = None) -> Script:
    _, claims = _afflict(bed, f"position is {distance_m:.0f} m off")
    toward = _draws(bed).uniform(0, math.tau) if angle is None else angle
    claims.receiver = lambda place_m, flown_s: (_moved(place_m, distance_m, toward), 0.0)
    yield


def buoy_gps_jumping(bed: Testbed) -> Script:
    _, claims = _afflict(bed, "position jumps about")
    seed = _draws(bed).random()

    def receiver(place_m: Point, flown_s: float) -> tuple[Point, float]:
        draws = random.Random(seed + flown_s // _JUMP_EVERY_S)
        return _moved(place_m, draws.uniform(0, _JUMP_M), draws.uniform(0, math.tau)), 0.0

    claims.receiver = receiver
    yield


def buoy_gps_runaway(bed: Testbed) -> Script:
    """A false velocity."""
    _, claims = _afflict(bed, "position runs away")
    since_s, toward = bed.record.flight_s, _draws(bed).uniform(0, math.tau)
    claims.receiver = lambda place_m, flown_s: (_moved(place_m, _RUNAWAY_MPS * (flown_s - since_s), toward), 0.0)
    yield


def buoy_gps_age(bed: Testbed) -> Script:
    """True positions, with ages drawn at random."""
    _, claims = _afflict(bed, "fixes have wrong ages")
    draws = _draws(bed)
    claims.receiver = lambda place_m, flown_s: (place_m, draws.uniform(0, _WRONG_AGE_S))
    yield


def buoy_backlog_lost(bed: Testbed) -> Script:
    _, claims = _afflict(bed, "backlog reads zero")
    claims.backlog = lambda size_bytes, files: (0, 0)
    yield


def buoy_backlog_frozen(bed: Testbed) -> Script:
    _, claims = _afflict(bed, "backlog never falls")
    first: dict[str, tuple[int, int]] = {}
    claims.backlog = lambda size_bytes, files: first.setdefault("said", (size_bytes, files))
    yield


def buoy_backlog_biased(bed: Testbed) -> Script:
    _, claims = _afflict(bed, "backlog is a gigabyte too large")
    claims.backlog = lambda size_bytes, files: (size_bytes + _HUGE_BYTES, files + _HUGE_FILES)
    yield


def buoy_backlog_jumping(bed: Testbed) -> Script:
    _, claims = _afflict(bed, "backlog jumps about")
    draws = _draws(bed)
    claims.backlog = lambda size_bytes, files: draws.choice([(0, 0), (size_bytes, files), (_HUGE_BYTES, _HUGE_FILES)])
    yield


def buoy_count_lost(bed: Testbed) -> Script:
    _, claims = _afflict(bed, "count of what it sent reads zero")
    claims.sent = lambda count: 0
    yield


def buoy_count_frozen(bed: Testbed) -> Script:
    _, claims = _afflict(bed, "count of what it sent freezes")
    claims.sent = lambda count: 100
    yield


def buoy_count_biased(bed: Testbed) -> Script:
    _, claims = _afflict(bed, "count of what it sent is four times too high")
    claims.sent = lambda count: 4 * count
    yield


def buoy_count_jumping(bed: Testbed) -> Script:
    _, claims = _afflict(bed, "count of what it sent jumps about")
    draws = _draws(bed)
    claims.sent = lambda count: round(count * 10 ** draws.uniform(-1, 1))
    yield


BUOY_FAULTS: dict[str, Callable[[Testbed], Script]] = {
    script.__name__.replace("_", "-"): script
    for script in (
        buoy_gps_lost, buoy_gps_frozen, buoy_gps_biased, buoy_gps_jumping, buoy_gps_runaway, buoy_gps_age,
        buoy_backlog_lost, buoy_backlog_frozen, buoy_backlog_biased, buoy_backlog_jumping,
        buoy_count_lost, buoy_count_frozen, buoy_count_biased, buoy_count_jumping,
    )
}  # fmt: skip
