"""What a second of air time is worth to each buoy in this slot, at the route's prices.

A route's prices are those at which its schedule just empties every buoy. Between two routes, a buoy that the rest of
the schedule would leave short has its price raised by a power law of how far behind it is.
"""

from typing import NamedTuple

import numpy as np

from mission_core.models.quantities import Array, Mask
from onboard.estimate.estimate import Estimate
from onboard.route.itinerary import Itinerary
from onboard.route.laps import CUSHION_S, Outlook

_PRICE_ELASTICITY = 10.0  # a buoy 1% further behind than another is worth 10% more
_TIME_ELASTICITY = 6.0  # and slows the aircraft by about 1%
_MOST_TIME_PRICE = 1.5  # of the cruise power; a price above that is an artefact of a very short visit
_UNVISITED = 0.9  # how far behind a buoy counts as, if the route leaves it out: it gets the air time that is idle
_ASKED_AHEAD = 2
_SILENT_SHARE = 0.25  # at most, while another buoy answers


class AirTime(NamedTuple):
    planned_share: Array
    worth_w: Array
    least_share: Array
    most_share: Array
    total_share: float
    earning_w: tuple[float, float]  # a second spent here: as the route priced it, and now


def _next_in_line(rank: Array, in_range: Mask) -> Mask:
    """Asking costs the buoy that is being served, so of a crowd only the first few are asked out of turn."""
    chosen = np.zeros(len(rank), bool)
    chosen[np.argsort(np.where(in_range, rank, np.inf), kind="stable")[:_ASKED_AHEAD]] = True
    return chosen


def air_time(route: Itinerary, estimate: Estimate, view: Outlook, sought: Mask) -> AirTime:
    """`sought` marks the buoys that are being searched for, and so are asked wherever the aircraft is."""
    backlogs = estimate.backlogs
    rate_bps = estimate.rate_bps
    share = view.planned_share
    link = route.job.link
    worth_w = route.joules_per_bit * rate_bps
    planned_w, used = float(share @ worth_w), float(share.sum())
    going_w = planned_w / used if used > 1e-3 else float((worth_w * backlogs.wanted).max())
    planned_w = min(planned_w, _MOST_TIME_PRICE * route.cruise_w)
    if not backlogs.wanted_count:  # with nothing else to collect, the buoys that were given up on are still asked
        most = np.array([float(buoy_id in backlogs.given_up) for buoy_id in backlogs.ids])
        return AirTime(share, 0 * most, 0 * most, 1.05 * most, float(most.any()), (planned_w, 0.0))

    # At the optimum no buoy is worth more than the planned one. Holding to that keeps rough prices from undoing a plan.
    relative = np.where((share > 0.05) | sought, 1.0, np.minimum(worth_w / going_w, 1.0)) * backlogs.wanted
    real_bps = rate_bps * backlogs.rate_factor
    cushion = CUSHION_S * real_bps
    behind = np.minimum((backlogs.remaining_bits + cushion) / (view.coming_bits + cushion), 1e3)
    behind = np.where(route.visited | sought, behind, _UNVISITED)
    answering = backlogs.wanted & (~backlogs.doubtful | backlogs.closing)
    behind = np.where(answering, behind, 1.0)
    off = np.sqrt(estimate.slant_squared_m2) / link.asked_within_m(estimate.places.ranges_m, route.best_rate_bps)
    off = np.where(sought | answering | (share > 0.05), 0.0, off)
    asleep = estimate.places.waking.period_s > 0
    least = backlogs.wanted * (off < 1) * np.where(backlogs.doubtful, link.asking[1], link.asking[0])
    least[~(_next_in_line(off + answering, least * (share <= 0.05) > 0) | (share > 0.05) | sought | asleep)] = 0.0
    least = np.minimum(least, 0.5 / max(int(np.count_nonzero(least)), 1))
    most = np.minimum((backlogs.remaining_bits / real_bps + link.turn_overhead_s) / route.job.slot_s, 1.0)
    most *= backlogs.wanted & (off < link.idle_reach)
    most = np.maximum(np.where(~answering & answering.any(), np.minimum(most, _SILENT_SHARE), most), least)
    if 0 < (room := float(most.sum())) < 1.05:  # air time costs nothing, and a buoy may hold more than is known
        most = most * (1.05 / room)
    now_w = going_w * relative * behind**_PRICE_ELASTICITY
    top = int(now_w.argmax())
    earning_w = planned_w
    if link.gain_by_slowing:
        earning_w *= float(relative[top]) * min(max(float(behind[top]) ** _TIME_ELASTICITY, 0.5), 2.5)
    return AirTime(share, now_w, least, most, float(room > 0), (planned_w, earning_w))
