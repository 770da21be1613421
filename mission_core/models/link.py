"""The link: goodput against range and height.

`Radio` is what a scenario says of it. `Radio.at(height)` gives the curve: a packet modem's, with a soft shoulder and a
null overhead, or the paper's Shannon curve for a radio that adapts its rate.
"""

import math
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Protocol

import numpy as np
from msgspec import Meta, Struct

from mission_core.models.quantities import Array, Positive

SERIAL_BITS_PER_BAUD = 0.8  # a start and a stop bit to each byte

# The turns that carry no file bytes: a greeting, the listing, and the last acknowledgement.
_CONTACT_BYTES, _CONTACT_TURNAROUNDS_S = 900, 1.5

FULL_RATE = 0.8  # of the range at which half the packets are lost; nine in ten still arrive there
_RETRIES = 1.5  # lost polls and reports waste air time too, so goodput falls faster than the packets do
_STALLS = 1.1  # of that range: from about here, a poll and its answer both arrive too seldom for a transfer to get on
_IN_THE_NULL = 0.2  # of the goodput
_SHOULDER = np.linspace(FULL_RATE, 1.6, 81)  # of that range
_WIDEST = 0.92  # of it: further out, a visit would hang on a few lucky packets
TOUCH_S = 0.1  # the air time of a visit that only touches its disc
_TAIL_STD_S = 1.3
_AIR_TIME_PRICE = 0.75  # of the cruise power
_HOUR_S = 3600.0
_ASKED, _ASKED_IF_IDLE = 1.3, 2.5  # times the range, which may be better than was thought
_SHANNON_USEFUL = 20.0  # heights
_NEAR_ITS_BEST = 0.85  # of a Shannon rate
_SHANNON_HEIGHTS, _SHANNON_TURNS = 1.5, 2.0  # the curve has no shoulder, so a visit gets a ring that a circle fits in


class Ring(NamedTuple):
    """The level distances from a buoy between which it is heard. It is empty unless `null_m` < `reach_m`."""

    null_m: float
    reach_m: float


def whip_gain(level_m: Any, height_m: float) -> Any:
    """The field between two upright half-wave whips, as a part of what it is on the horizon."""
    slant_m = np.hypot(level_m, height_m)
    return (np.cos(math.pi / 2 * height_m / slant_m) * slant_m / np.maximum(level_m, 1e-3)) ** 2


def arriving(slant_squared_m2: Any, range_m: Any) -> Any:
    """The part of a modem's packets that arrive. It goes from nearly all to nearly none within a few dB."""
    fourth = slant_squared_m2 * slant_squared_m2
    return 1 / (1 + fourth * fourth * slant_squared_m2 * range_m**-10.0)


def _delivering(slant_squared_m2: Any, range_m: Any) -> Any:
    """The part of a modem's goodput that is left."""
    packets = arriving(slant_squared_m2, range_m)
    return packets**_RETRIES / (1 + (1 / packets - 1) ** 2 * _STALLS**-20)


class Modem(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One air rate, and the slant range at which half the packets are lost."""

    air_rate_bps: Positive
    range_m: Positive
    baud: Positive | None = None
    range_margin: Annotated[float, Meta(ge=0, lt=1)] = 0.2
    antenna: Literal["whip", "isotropic"] = "whip"
    duty_cycle: Annotated[float, Meta(gt=0, le=1)] = 1.0

    def ring(self, height_m: float) -> Ring:
        """Where a plan may count on the full rate. The margin narrows it from both sides."""
        kept = 1 - self.range_margin
        reach_m = math.sqrt(max((kept * self.range_m) ** 2 - height_m**2, 0.0))
        if self.antenna == "isotropic":
            return Ring(0.0, reach_m)
        level_m = np.linspace(0, 2 * height_m, 201)[1:]
        heard = whip_gain(level_m, height_m) * self.range_m >= np.hypot(level_m, height_m)
        return Ring(float(level_m[heard.argmax()]) / kept if heard.any() else reach_m, reach_m)


class Radio(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The Shannon rate is `B log2(1 + snr / range^2)`, capped; `efficiency` of it is left for file bytes.

    With a `modem`, the link is that modem's, and the Shannon curve only stands in for it where a method needs a slope.
    """

    bandwidth_hz: Positive
    snr_at_1m_db: Annotated[float, Meta(ge=-100, le=300)]
    max_rate_bps: Positive | None = None
    efficiency: Annotated[float, Meta(ge=1e-3, le=1)] = 1.0
    modem: Modem | None = None

    def link_rate_bps(self, range_squared_m2: Any) -> Any:
        """The raw Shannon rate at a squared slant range (height included)."""
        rate = self.bandwidth_hz * np.log2(1 + 10 ** (self.snr_at_1m_db / 10) / range_squared_m2)
        return rate if self.max_rate_bps is None else np.minimum(rate, self.max_rate_bps)

    def file_rate_bps(self, range_squared_m2: Any) -> Any:
        return self.efficiency * self.link_rate_bps(range_squared_m2)

    @property
    def modem_rate_bps(self) -> float:
        """File bits a second inside a modem's ring. `max_rate_bps` is the slower of its air and its port."""
        return self.efficiency * (self.max_rate_bps or self.bandwidth_hz)

    @property
    def contact_s(self) -> float:
        """The air time that a visit takes besides its file bytes."""
        return _CONTACT_TURNAROUNDS_S + 8 * _CONTACT_BYTES / self.modem_rate_bps if self.modem else 0.0

    def at(self, height_m: float) -> "Link":
        return _link(self, height_m)


class Dwell(NamedTuple):
    """A visit, as a tour takes it: so long within this level distance of the buoy."""

    reach_m: float
    talk_s: float


class Link(Protocol):
    """At one height. Rates are of file bits. A `range_m` is the scenario's, or what has been learnt of it."""

    ring: Ring  # level distances, between which a plan counts on the full rate
    edge_m: float  # slant, at which it falls silent; infinite if it only fades
    useful_m: float  # slant, beyond which it brings little
    duty_cycle: float
    horizon_m: float  # level; beyond it a plan counts on nothing
    visit_limit_mbit: float  # the most that a duty cycle lets one buoy send on one visit
    range_m: float  # slant, as the scenario has it
    counted_range_m: float  # the same, as a plan counts on it
    search_m: float  # how far from its place a silent buoy is looked for; not at all if it is heard from anywhere
    turn_overhead_s: float  # of a slot's grant, beyond the air time of the bytes that are left
    asking: tuple[float, float]  # the least part of a slot for a buoy in range: one that answers, and one in doubt
    idle_reach: float  # times `asked_within_m`, to which it is asked when there is air time to spare
    turning_back_s: float  # of cruise: what it costs to leave a buoy's range with a few bytes to go
    tail_std_s: float  # of the air time of a visit's last turns; what goes wrong before them is seen in time
    spare_s: float  # the air time that a visit is given beyond its need, against that
    gain_by_slowing: float  # the part of a visit's bytes that flying it slower can add
    rate_prior_s: float  # the air time that it takes to show its real rate
    rate_memory_s: float  # and over which that rate holds

    def goodput_bps(self, slant_squared_m2: Array, range_m: Array) -> Array: ...

    def counted_bps(self, level_m: Any) -> Any:
        """The best that a plan counts on from this far away or farther, so a null does not show in it."""

    def sending_bps(self, goodput_bps: Any) -> Any:
        """The rate at which a buoy sends, where this much arrives."""

    def asked_within_m(self, range_m: Array, best_bps: Array) -> Array:
        """The slant range from which a buoy is worth asking. `best_bps` is the most that the route offers it."""

    def closest_m(self, smallest_ring_m: float, best_bps: float) -> float:
        """The level distance that a route comes within, for a buoy that stays silent."""

    def ring_bps(self, turn_m: float) -> float:
        """The rate that the air time of a visit is counted at. `turn_m` is the radius of the aircraft's turn."""

    def dwell(self, air_time_s: float, range_m: float, turn_m: float, pace_s_per_m: float) -> Dwell:
        """The least visit that brings this air time. `pace_s_per_m` is of the ways in and out, added together."""


class ModemLink:
    gain_by_slowing = 0.0  # the route sees to that, by the depth of the visit
    turn_overhead_s = math.inf  # its turns run on over several slots
    asking = 0.03, 0.03  # every poll tells of the range
    turning_back_s = 30.0

    # What a straight way in from afar brings, down to each point of the shoulder: ranges flown at the full rate.
    _on_the_way_in = _delivering(_SHOULDER**2, 1.0)[::-1].cumsum()[::-1] * (_SHOULDER[1] - _SHOULDER[0])

    def __init__(self, radio: Radio, modem: Modem, height_m: float) -> None:
        self._rate_bps = radio.modem_rate_bps
        self._height_m = height_m
        self.ring = modem.ring(height_m)
        on_air = radio.modem_rate_bps / radio.efficiency / modem.air_rate_bps  # it rests while a slower port catches up
        allowed_s = math.inf if on_air <= modem.duty_cycle else modem.duty_cycle * _HOUR_S / on_air
        self.visit_limit_mbit = max(allowed_s - radio.contact_s, 0.0) * radio.modem_rate_bps / 1e6
        self.range_m = self.edge_m = self.useful_m = modem.range_m
        self.duty_cycle = modem.duty_cycle
        self.counted_range_m = modem.range_m * (1 - modem.range_margin) / FULL_RATE
        self.horizon_m = math.sqrt(max(min(self.range_m, self.counted_range_m) ** 2 - height_m**2, 0.0))
        self.search_m = 2 * modem.range_m
        self.tail_std_s = _TAIL_STD_S + radio.contact_s / 4
        # Where one second more costs what it saves in the risk of turning back.
        odds = self.turning_back_s / (_AIR_TIME_PRICE * math.sqrt(math.tau) * self.tail_std_s)
        self.spare_s = self.tail_std_s * math.sqrt(2 * math.log(max(odds, math.e)))
        self.idle_reach = _ASKED_IF_IDLE / _ASKED if modem.duty_cycle == 1 else 1.0
        # Its rate is fixed, so what changes from turn to turn is noise; and a slow modem's turns last seconds.
        self.rate_prior_s = 15.0 + 2 * radio.contact_s
        self.rate_memory_s = 60.0 + 10 * radio.contact_s

    def goodput_bps(self, slant_squared_m2: Array, range_m: Array) -> Array:
        antennas = np.where(slant_squared_m2 >= self.ring.null_m**2 + self._height_m**2, 1.0, _IN_THE_NULL)
        return self._rate_bps * _delivering(slant_squared_m2, range_m) * antennas

    def counted_bps(self, level_m: Any) -> Any:
        level_m = np.asarray(level_m)
        shoulder = _delivering(level_m**2 + self._height_m**2, self.counted_range_m)
        return self._rate_bps * np.where(level_m <= self.ring.reach_m, 1.0, shoulder * (level_m <= self.horizon_m))

    def sending_bps(self, goodput_bps: Any) -> Any:
        return self._rate_bps

    def asked_within_m(self, range_m: Array, best_bps: Array) -> Array:
        return _ASKED * np.maximum(range_m, self.range_m)

    def closest_m(self, smallest_ring_m: float, best_bps: float) -> float:
        return smallest_ring_m

    def ring_bps(self, turn_m: float) -> float:
        return self._rate_bps

    def dwell(self, air_time_s: float, range_m: float, turn_m: float, pace_s_per_m: float) -> Dwell:
        """A short visit turns on the shoulder. A long one spends what that does not bring at the full rate."""
        passing_s = self._on_the_way_in * range_m * pace_s_per_m
        slant_m = range_m * min(float(np.interp(-air_time_s, -passing_s, _SHOULDER)), _WIDEST)
        return Dwell(math.sqrt(max(slant_m**2 - self._height_m**2, 1.0)), max(air_time_s - passing_s[0], TOUCH_S))


class ShannonLink:
    ring = Ring(0.0, math.inf)
    edge_m = horizon_m = math.inf
    duty_cycle = 1.0
    visit_limit_mbit = math.inf
    range_m = counted_range_m = 5000.0  # it has none; this sets the scale on which distances are judged
    search_m = 0.0
    turn_overhead_s = 0.1
    asking = 0.0, 0.15
    idle_reach = math.inf
    turning_back_s = 0.0
    tail_std_s = 4.0  # its rate changes with every metre
    spare_s = 0.0
    gain_by_slowing = 0.12
    rate_prior_s = 3.0
    rate_memory_s = 20.0

    def __init__(self, radio: Radio, height_m: float) -> None:
        self._radio = radio
        self.useful_m = _SHANNON_USEFUL * height_m
        self._height_m = height_m

    def goodput_bps(self, slant_squared_m2: Array, range_m: Array) -> Array:
        return self._radio.file_rate_bps(slant_squared_m2)

    def counted_bps(self, level_m: Any) -> Any:
        return self._radio.file_rate_bps(self._height_m**2 + level_m**2)

    def sending_bps(self, goodput_bps: Any) -> Any:
        return goodput_bps

    def asked_within_m(self, range_m: Any, best_bps: Any) -> Any:
        radio = self._radio
        snr = 2 ** (_NEAR_ITS_BEST * best_bps / radio.efficiency / radio.bandwidth_hz) - 1
        return np.sqrt(10 ** (radio.snr_at_1m_db / 10) / np.maximum(snr, 1e-12))

    def closest_m(self, smallest_ring_m: float, best_bps: float) -> float:
        return math.sqrt(max(self.asked_within_m(self.range_m, best_bps) ** 2 - self._height_m**2, 0.0))

    def _reach_m(self, turn_m: float) -> float:
        return max(_SHANNON_HEIGHTS * self._height_m, _SHANNON_TURNS * turn_m)

    def ring_bps(self, turn_m: float) -> float:
        return float(self._radio.file_rate_bps(self._height_m**2 + (0.8 * self._reach_m(turn_m)) ** 2))

    def dwell(self, air_time_s: float, range_m: float, turn_m: float, pace_s_per_m: float) -> Dwell:
        return Dwell(self._reach_m(turn_m), max(air_time_s, 0.0))


@lru_cache(maxsize=8)
def _link(radio: Radio, height_m: float) -> Link:
    return ModemLink(radio, radio.modem, height_m) if radio.modem else ShannonLink(radio, height_m)
