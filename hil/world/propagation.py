"""The chance that a packet crosses between the aircraft and a buoy: distance, antennas, the sea, and its waves.

The terms are fitted to figures computed for 915 MHz, a buoy's antenna 1 m up and waves of 2 m. None is field data.
"""

import math
import random

from hil.world.packet_air import ModemSpec

_WHIP_DB_PER_DECADE = 52.0  # of the elevation's cosine, both ends together: -8 dB at 45 degrees
_OVERHEAD_DB = -40.0
_REFLECTION_KNEE = 16.5  # heights out; beyond it the sea's reflection cancels the direct ray more and more
_CLIFF_DB = 1.4  # the standard deviation of the margin at which a packet is lost
_OUT_OF_REACH_DB = -8.0
_WAVE_PERIODS_S = (5.3, 7.1, 9.7)
_SHADOW_DB = -8.0  # behind a crest
# A crest is in the way while the buoy is this many standard deviations down, and more for a steeper sight line.
_TROUGH, _TROUGH_PER_SLOPE = 1.05, 20.0


def _reflection_db(distance_m: float, height_m: float) -> float:
    return -10 * math.log10(1 + (distance_m / (_REFLECTION_KNEE * height_m)) ** 2)


def margin_db(spec: ModemSpec, level_m: float, height_m: float) -> float:
    """The signal on a calm sea, over that at which half the packets are lost."""
    height_m = max(height_m, 1.0)
    slant_m = math.hypot(level_m, height_m)
    margin = 20 * math.log10(spec.range_m / slant_m)
    margin += _reflection_db(slant_m, height_m) - _reflection_db(spec.range_m, height_m)
    if spec.antenna == "whip":
        margin += max(_WHIP_DB_PER_DECADE * math.log10(max(level_m, 1e-3) / slant_m), _OVERHEAD_DB)
    return margin


class SeaPath:
    """The path to one buoy, which rides waves of its own."""

    def __init__(self, spec: ModemSpec, seed: object) -> None:
        rng = random.Random(f"waves/{seed}")
        self._spec = spec
        self._waves = [(math.tau / period_s, rng.uniform(0, math.tau)) for period_s in _WAVE_PERIODS_S]

    def in_shadow(self, level_m: float, height_m: float, time_s: float) -> bool:
        heave = sum(math.sin(rate * time_s + phase) for rate, phase in self._waves) * math.sqrt(2 / len(self._waves))
        return -heave > _TROUGH + _TROUGH_PER_SLOPE * height_m / max(level_m, 1.0)

    def _in_trough(self, time_s: float) -> bool:
        rate, phase = self._waves[1]
        return (rate * time_s + phase) / math.tau % 1 < self._spec.wave_shadow

    def chance(self, level_m: float, height_m: float, time_s: float) -> float:
        """Before the modem's own `loss`."""
        margin = margin_db(self._spec, level_m, height_m)
        if margin < _OUT_OF_REACH_DB or self._in_trough(time_s):
            return 0.0
        margin += _SHADOW_DB * self.in_shadow(level_m, height_m, time_s)
        return math.erfc(-margin / (_CLIFF_DB * math.sqrt(2))) / 2
