"""The real collector and agents, one of which gives false figures."""

import itertools
import random

import pytest

from hil.world.claims import Claims, FallibleAgent
from hil.world.world import usual_modem
from onboard.collector.claims import UNBACKED, AnnouncedBacklog
from tests.firmware_bridge.radio.modem_rig import ModemRig

FILES = {f"{n}.bin": random.Random(n).randbytes(4000) for n in range(12)}
TOTAL_BYTES = 48_000


def served(folder, claims, **options):
    """Until buoy 1, which makes these claims, and buoy 2 are done with. Also gives buoy 1's backlogs meanwhile."""
    rig = ModemRig(folder, {1: FILES, 2: FILES}, usual_modem(64000, 1000, 57600), **options)
    rig.agents[1] = FallibleAgent(1, rig.agents[1].outbox, rig.key)
    rig.agents[1].claims = claims
    backlogs = []

    def done():
        backlogs.append(rig.progress(1).remaining_bytes or 0)
        return all(rig.progress(k).complete or rig.poller.contact(k).stalled for k in (1, 2))

    rig.run_until(done, 120)
    assert rig.stored(1) == rig.stored(2) == FILES and rig.progress(2).complete
    return rig, backlogs


@pytest.fixture(scope="module")
def honest_s(tmp_path_factory):
    return served(tmp_path_factory.mktemp("honest"), Claims())[0].t_s


def test_a_buoy_that_announces_nothing_is_collected_while_it_offers_files(tmp_path, honest_s):
    rig, _ = served(tmp_path, Claims(backlog=lambda size_bytes, files: (0, 0)))
    assert rig.progress(1).complete and rig.t_s < 1.2 * honest_s


@pytest.mark.parametrize("said", [(TOTAL_BYTES, len(FILES)), (1 << 62, 1 << 62)])
def test_files_that_are_announced_and_never_offered_are_not_waited_for(tmp_path, honest_s, said):
    rig, backlogs = served(tmp_path, Claims(backlog=lambda size_bytes, files: said))
    assert rig.poller.contact(1).stalled == UNBACKED and backlogs[-1] == 1 and rig.t_s < honest_s + 35


def test_listings_lost_at_the_edge_of_the_range_are_no_false_claim():
    backlog = AnnouncedBacklog()
    for time_s in (0, 1, 2, 3, 60, 200):
        backlog.reported(4000, 1, 0, time_s, listed_none=True, lost_frames=True)
    assert backlog.unlisted(0)


def test_a_backlog_that_jumps_loses_no_file(tmp_path):
    said = itertools.cycle([(0, 0), (10**9, 1000), (5, 1)])
    assert served(tmp_path, Claims(backlog=lambda size_bytes, files: next(said)))[0].progress(1).complete


@pytest.mark.parametrize("sent", [lambda count: 0, lambda count: 100, lambda count: 4 * count])
def test_a_false_count_of_what_was_sent_is_not_taken_for_loss_or_spent_duty(tmp_path, honest_s, sent):
    rig, _ = served(tmp_path, Claims(sent=sent), duty_cycle=0.01)
    contact = rig.poller.contact(1)
    assert rig.progress(1).complete and contact.heard_frames >= 0.8 * contact.sent_frames and rig.t_s < 1.3 * honest_s
