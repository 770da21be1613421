"""How many more laps the data needs, and what the rest of the route will then bring."""

import math
from typing import NamedTuple

import numpy as np

from mission_core.models.quantities import Array
from onboard.estimate.backlogs import Backlogs
from onboard.route.itinerary import Itinerary, Place

CUSHION_S = 2.0  # of air time, too little to change anything for


class Outlook(NamedTuple):
    planned_share: Array
    coming_bits: Array  # what the rest of the path will bring at the real rates
    more_laps: float  # after the one being flown; negative when even this one is not needed


def outlook(route: Itinerary, backlogs: Backlogs, place: Place) -> Outlook:
    stage, later = place.stage, route.later_bits[place.segment]
    share, rest = stage.from_here(place.time_s, route.job.slot_s)
    if not place.on_path:
        share = np.zeros(len(share))
    if not stage.closed:
        return Outlook(share, (rest + later) * backlogs.rate_factor, 0)

    rest_s = stage.duration_s - max(place.time_s, 0.0)
    need = np.maximum(backlogs.remaining_bits / backlogs.rate_factor - later, 0.0)
    if place.segment == len(route.stages) - 1:  # the last laps end wherever the data does
        need_s = float(need @ (1 / stage.serving_rate_bps))
        laps = max((need_s - rest_s) / stage.duration_s, 0.0)
        coming = rest + laps * stage.bits
        coming *= backlogs.rate_factor * need_s / max(float(coming @ (1 / stage.serving_rate_bps)), 1e-9)
        return Outlook(share, coming, laps + (backlogs.wanted_count > 0))

    planned_laps = max(route.segments[place.segment].laps - place.laps_flown - 1, 0)
    need = np.where(route.own_lap == place.segment, need, np.minimum(need, rest + planned_laps * stage.bits))
    need_s = float(need @ (1 / stage.serving_rate_bps))
    later_s = float((later * backlogs.wanted * stage.serving) @ (1 / stage.serving_rate_bps))
    covered_s = min(CUSHION_S + route.job.link.gain_by_slowing * (need_s + later_s), stage.duration_s / 2)
    if need_s <= covered_s and place.time_s < stage.duration_s / 8:
        return Outlook(share, later * backlogs.rate_factor, -1)
    laps = max(math.ceil((need_s - covered_s - rest_s) / stage.duration_s), 0)
    return Outlook(share, (rest + laps * stage.bits + later) * backlogs.rate_factor, laps)
