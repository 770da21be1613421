"""The estimate of the pack, on cells whose curves and physics are neither its own nor the bench's."""

import math
from itertools import islice

import msgspec
import pytest
from msgspec.structs import replace

from benchmarks.cells import CELLS, Discharge
from mission_core.formats.flight_log import Resume
from mission_core.formats.observation import VehicleState
from onboard.safety.charge import Charge
from tests.support import small_job

AIRFRAME = replace(small_job().airframe, battery_wh=40.0)
LABEL_J = 3600 * 40.0
LIMITS = Discharge().limits()
OUT = VehicleState(time_s=100, position_m=(4000, 0), altitude_m=100, ground_mps=(0, 20), airspeed_mps=20)


def charge_after(gauge):
    """Half the pack is used by the model, while the gauge says what it will."""
    charge = Charge(AIRFRAME, None)
    charge.launched(replace(OUT, battery_fraction=gauge(0)))
    for slot in range(1, 501):
        used = slot / 1000
        fraction = None if gauge(used) is None else math.floor(100 * gauge(used)) / 100
        charge.update(replace(OUT, battery_fraction=fraction), LIMITS, LABEL_J / 1000, 1)
    return charge


@pytest.mark.parametrize("gauge", [lambda used: 0.99, lambda used: 1 - 0.7 * used, lambda used: None])
def test_a_gauge_that_flatters_is_not_believed(gauge):
    assert charge_after(gauge).fraction == pytest.approx(0.5, abs=0.025)


def test_a_gauge_that_sticks_part_way_is_counted_down_from_there():
    assert charge_after(lambda used: max(1 - 1.5 * used, 0.7)).fraction == pytest.approx(0.25, abs=0.03)


def test_a_pack_that_starts_part_used_is_not_taken_for_a_full_one():
    assert charge_after(lambda used: 0.8 - 0.7 * used).fraction == pytest.approx(0.3, abs=0.02)


def test_a_pack_that_drains_faster_than_the_model_is_taken_for_a_smaller_one():
    charge = charge_after(lambda used: 1 - 1.6 * used)
    assert charge.fraction == pytest.approx(0.2, abs=0.025)
    assert charge.capacity_j == pytest.approx(LABEL_J / 1.6, rel=0.03)


def test_a_gauge_that_is_reset_in_flight_gives_nothing_back():
    charge = charge_after(lambda used: 1 - 1.5 * (used if used < 0.3 else used - 0.3))
    assert charge.fraction == pytest.approx(0.25, abs=0.04)


def flown(pack, seconds, spoil=lambda state: state, charge=None, first=0):
    charge = charge or Charge(AIRFRAME, None)
    for state, spent_j, _ in islice(pack.slots(AIRFRAME), first, seconds):
        charge.update(spoil(state), pack.limits(), spent_j, 1.0)
    return charge


def between(first_s, last_s, field, value):
    return lambda s: replace(s, **{field: value(getattr(s, field))}) if first_s <= s.time_s <= last_s else s


@pytest.mark.parametrize("cell", CELLS)
def test_a_sound_pack_is_flown_to_its_reserve(cell):
    left, charge = Discharge(cell).fly(AIRFRAME)
    assert 0.2 <= left < 0.24 and not charge.news()


@pytest.mark.parametrize("cell", CELLS)
def test_a_pack_of_half_its_label_keeps_its_reserve(cell):
    assert 0.18 < Discharge(cell, holds=0.5).fly(AIRFRAME)[0] < 0.35


def test_a_slightly_tired_pack_is_allowed_for_before_it_is_certain():
    assert Discharge("high-voltage", holds=0.78).fly(AIRFRAME)[0] > 0.17
    assert Discharge("polymer", holds=0.78).fly(AIRFRAME)[0] > 0.15


@pytest.mark.parametrize(
    "changes",
    [
        {"meter": 0.98},
        {"meter": 1.02},
        {"draw": 1.3},
        {"current_sensor": False},
        {"label": False},
        {"label": False, "current_sensor": False},
        {"cells": 12, "cells_known": False, "failsafe": False},
    ],
    ids=str,
)
def test_a_sound_pack_that_is_poorly_known_is_flown_to_about_its_reserve(changes):
    assert 0.19 < Discharge(**changes).fly(AIRFRAME)[0] < 0.3


def test_a_part_used_pack_behind_a_full_gauge_is_found_out():
    left, charge = Discharge(start=0.6).fly(AIRFRAME)
    assert left > 0.2 and charge.fraction < 0.6


def test_the_gauges_fall_in_the_climb_is_not_taken_for_drag():
    assert flown(Discharge(), 50, between(0, 99, "battery_volts", lambda _: None)).capacity_j > 0.98 * LABEL_J


def test_a_voltage_that_never_falls_adds_nothing_to_the_label():
    steady = flown(Discharge(), 500, lambda s: replace(s, battery_volts=16.7 - 0.04 * s.battery_amps))
    blind = flown(Discharge(), 500, lambda s: replace(s, battery_volts=None))
    assert steady.capacity_j == blind.capacity_j <= LABEL_J and steady.fraction == pytest.approx(blind.fraction)


def test_a_pack_that_seems_larger_than_its_label_is_not_counted_on():
    assert flown(Discharge("ion", holds=1.2), 500).capacity_j <= LABEL_J


@pytest.mark.parametrize(("at_s", "volts"), [(240, 14.8), (120, 15.3)])
def test_a_frozen_voltage_does_not_undo_what_was_learnt(at_s, volts):
    charge = flown(Discharge(holds=0.5), 330, between(at_s, 999, "battery_volts", lambda _: volts))
    assert charge.capacity_j < 0.7 * LABEL_J


@pytest.mark.parametrize("at_s", [0, 100])
@pytest.mark.parametrize(("field", "value"), [("battery_volts", 3.0), ("battery_fraction", 0.0), ("battery_amps", 150)])
def test_a_glitch_of_two_slots_costs_under_three_percent(field, value, at_s):
    glitch = between(at_s, at_s + 1, field, lambda _: value)
    for seconds in (at_s + 2, at_s + 4, at_s + 12):
        assert flown(Discharge(), seconds, glitch).fraction > flown(Discharge(), seconds).fraction - 0.03


def test_a_burst_of_sag_is_passed_over_and_a_fall_that_lasts_is_charge_lost():
    def fraction(last_s):
        return flown(Discharge(), 225, between(200, last_s, "battery_volts", lambda volts: volts - 1.3)).fraction

    assert fraction(205) > 0.65 and fraction(999) < 0.25


def test_a_drop_of_the_gauge_is_believed_in_three_slots():
    assert flown(Discharge(), 103, between(100, 999, "battery_fraction", lambda _: 0.3)).fraction < 0.3


def test_a_tired_pack_is_told_once_and_outlasts_a_restart():
    pack = Discharge("ion", holds=0.6)
    before = flown(pack, 380)
    assert before.news()[0].startswith("the pack holds about") and not before.news()
    note = Resume(
        time_s=380, segment=0, progress_s=0, laps_flown=0, phase="collecting", steering=False, yielded=False,
        complete=(), given_up=(), spent_j=before.spent_j, launch_charge=before.at_launch, pack=before.history,
    )  # fmt: skip
    after = flown(
        pack, 381, charge=Charge(AIRFRAME, msgspec.json.decode(msgspec.json.encode(note), type=Resume)), first=380
    )
    assert after.capacity_j == pytest.approx(0.6 * LABEL_J, rel=0.12) and not after.news()
    assert after.fraction == pytest.approx(before.fraction, abs=0.03)


@pytest.mark.parametrize("cell", ["polymer", "sloping polymer"])
def test_a_sound_pack_that_sags_is_told_from_a_tired_one(cell):
    assert 0.2 <= Discharge(cell, sag=0.08).fly(AIRFRAME)[0] < 0.27


def test_the_voltage_at_rest_lets_a_part_used_pack_be_flown_nearer_to_its_reserve():
    assert 0.2 < Discharge("sloping polymer", start=0.8).fly(AIRFRAME)[0] < 0.3
