"""What the live status costs, and how a page fares when 30% of it is lost.

Run from the checkout: python -m benchmarks.live_status
"""

import random
import statistics
import time
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

from benchmarks.tables import table
from buoyhawk.console.picture import STALE_S, Picture
from hil.simulation.companion import Companion
from hil.simulation.flight import fly_in_process
from mission_core.formats.live_status import RouteKind, decode_status, mission_tag
from mission_core.formats.observation import Decision, Observation
from mission_core.mission.mission import Mission
from onboard.daemon.downlink import FRAMING_BYTES, Downlink
from planner_offline.plan import plan
from planner_offline.scenario.read import read_scenario

EXAMPLES = Path(__file__).parent.parent / "examples"
SCENARIOS = ("worlds/cove.toml", "scenarios/sortie_12.toml", "scenarios/sortie_50.toml")
LOSS, OPENINGS = 0.3, 200


def statuses(mission: Mission) -> tuple[list[bytes], float]:
    """And the processor time that making them took."""
    sent: list[bytes] = []
    spent_s = 0.0
    downlinks: dict[Companion, Downlink] = {}
    log_slot = Companion.slot

    def slot(companion: Companion, observation: Observation, decision: Decision) -> None:
        nonlocal spent_s
        log_slot(companion, observation, decision)
        downlink = downlinks.get(companion) or downlinks.setdefault(companion, Downlink(companion.director, b""))
        began_s = time.thread_time()
        if data := downlink.after_slot(observation, decision):
            sent.append(data)
        spent_s += time.thread_time() - began_s

    with patch.object(Companion, "slot", slot):
        fly_in_process(mission)
    return sent, spent_s


def row(name: str) -> list[str]:
    mission = plan(read_scenario(EXAMPLES / name))
    sent, spent_s = statuses(mission)
    timed = [(status, len(data) + FRAMING_BYTES) for data in sent if (status := decode_status(data))]
    duration_s = timed[-1][0].time_s - timed[0][0].time_s
    most = max(sum(size for each, size in timed if 0 <= each.time_s - first.time_s <= 10) for first, _ in timed)
    rng, whole_s, gaps_s = random.Random(0), [], []
    for _ in range(OPENINGS):
        heard = [status for status, _ in timed if rng.random() >= LOSS]
        gaps_s += [later.time_s - earlier.time_s for earlier, later in pairwise(heard)]
        picture, opened_s = Picture(mission_tag(b"")), timed[0][0].time_s + rng.uniform(0.1, 0.7) * duration_s
        for status in (each for each in heard if each.time_s >= opened_s):
            picture.take(status, status.time_s)
            has_route = status.route is not RouteKind.REROUTED or 0 < picture.pieces_in_all == len(picture.pieces_m)
            if has_route and len(picture.buoys) == len(mission.job.buoys):
                break
        whole_s.append(status.time_s - opened_s)
    stale = sum(max(gap_s - STALE_S, 0) for gap_s in gaps_s) / sum(gaps_s)
    return [
        str(len(mission.job.buoys)),
        f"{sum(size for _, size in timed) / duration_s:.0f}, {most / 10:.0f}",
        f"{spent_s / duration_s:.3%}",
        f"{statistics.median(whole_s):.0f}, {statistics.quantiles(whole_s, n=20)[-1]:.0f}",
        f"{stale:.3%}",
    ]


if __name__ == "__main__":
    header = "buoys | bytes a second: mean, most in 10 s | of a core | seconds until whole: median, 95% | stale"
    table(header, map(row, SCENARIOS))
