"""The estimate, fed by a radio whose edge has another shape than the one that it assumes."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mission_core.formats.observation import Contact, Fix
from mission_core.mission.mission import Buoy
from onboard.estimate.motion import Motion
from onboard.estimate.whereabouts import Whereabouts
from tests.onboard.rig import MODEM
from tests.support import small_job

JOB = small_job(radio=MODEM, buoys=(Buoy(1, 0, 0, 1), Buoy(2, 5000, 0, 1)))
CROSS = [(x, 150.0) for x in range(-1800, 1800, 20)] + [(-150.0, y) for y in range(1800, -1800, -20)]


def flown(true_m, range_m, *, fix_m=None, age_s=0.0, seed=0):
    places, draw, answers, events = Whereabouts(JOB), random.Random(seed), 0, []
    for slot, point_m in enumerate(CROSS):
        chance = min(max((1.15 - math.dist(point_m, true_m) / range_m) / 0.3, 0), 0.97)
        heard = draw.random() < chance**2
        answers += heard
        fix = Fix(*JOB.origin.to_geodetic(*fix_m), slot - age_s) if fix_m and heard else None
        events += places.update({1: Contact(polls=slot + 1, answers=answers, fix=fix)}, point_m, slot, slot)
    return places, places.reach(len(CROSS), 100).centres_m[0], events


@given(st.floats(400, 1400), st.integers(0, 100))
@settings(max_examples=8)
def test_the_range_is_learnt_and_lent_to_the_buoys_not_yet_met(range_m, seed):
    places, centre_m, _ = flown((0, 0), range_m, seed=seed)
    assert 0.8 < places.ranges_m[0] / range_m < 1.2 and 0.75 < places.ranges_m[1] / range_m < 1.2
    assert math.hypot(*centre_m) < 150


@given(st.floats(0, math.tau), st.integers(0, 100))
@settings(max_examples=8)
def test_a_buoy_that_has_moved_is_placed_by_where_it_is_heard(bearing, seed):
    true_m = 450 * math.cos(bearing), 450 * math.sin(bearing)
    assert math.dist(flown(true_m, 750, seed=seed)[1], true_m) < 200


@pytest.mark.parametrize("seed", range(4))
def test_waves_that_take_a_quarter_of_the_frames_do_not_move_the_buoy(seed):
    places, draw, contact = Whereabouts(JOB), random.Random(seed), Contact()
    way_in = [(-1000.0 + 80 * turn, 250.0) for turn in range(12)]
    circling = [(280 * math.sin(turn / 4), 280 * math.cos(turn / 4)) for turn in range(40)]
    for turn, point_m in enumerate(way_in + circling, start=1):
        chance = 0.75 * min(max((1.15 - math.hypot(*point_m) / 800) / 0.3, 0), 1)
        heard = sum(draw.random() < chance for _ in range(90))
        contact = Contact(
            polls=turn,
            answers=contact.answers + bool(heard),
            sent_frames=contact.sent_frames + 90 * bool(heard),
            heard_frames=contact.heard_frames + heard,
        )
        places.update({1: contact}, point_m, 4 * turn, 4 * turn)
    assert math.hypot(*places.reach(0, 100).centres_m[0]) < 100 and places.ranges_m[0] > 650


def test_its_own_position_is_used():
    places, centre_m, events = flown((400, 300), 750, fix_m=(400, 300))
    assert math.dist(centre_m, (400, 300)) < 5 and places.by_gps(0) and not events


@pytest.mark.parametrize(
    ("fix", "why"),
    [
        ({"fix_m": (400, 300), "age_s": 7200}, "is stale"),
        ({"fix_m": (40_000, 0)}, "is too far off to be heard from"),
        ({"fix_m": (1200, 900)}, "does not fit where it is heard"),
    ],
)
def test_a_stale_or_wrong_position_is_not_used_and_is_told_once(fix, why):
    _, centre_m, events = flown((0, 0), 750, **fix)
    assert math.hypot(*centre_m) < 150 and events == [f"buoy 1: its position {why}; not used"]


def test_skipped_contacts_teach_nothing_then_or_later():
    places, untouched = Whereabouts(JOB), Whereabouts(JOB)
    fix = Fix(*JOB.origin.to_geodetic(400, 300), 50.0)
    totals = {1: Contact(polls=50, answers=40, sent_frames=300, heard_frames=100, fix=fix), 99: Contact(polls=1)}
    places.skip(totals)
    assert places.update(totals, (2000, 0), 51, 51) == []
    assert (places.reach(51, 100).centres_m == untouched.reach(51, 100).centres_m).all()
    assert (places.ranges_m == untouched.ranges_m).all() and not places.by_gps(0)


def test_a_ship_is_led_and_a_still_home_is_still():
    draw, ship, still = random.Random(1), Motion((0, 0), (0, 0), 2.0), Motion((0, 0), (0, 0), 2.0)
    for t in range(60):
        ship.update((3 * (t - t % 2), -2 * (t - t % 2)), t)
        still.update((draw.gauss(0, 2), draw.gauss(0, 2)), t)
    assert math.dist(ship.at(120), (360, -240)) < 20 and still.velocity_mps == (0, 0)


def test_a_home_that_is_set_elsewhere_is_not_taken_for_a_fast_ship():
    home = Motion((0, 0), (0, 0), 2.0)
    for t in range(40):
        home.update((900 * (t > 30), 0), t)
    assert home.at(100) == (900, 0)
