"""A season in a logger's life, with the power cut, or the card failing, at each storage call in turn."""

import pytest

from firmware_bridge.radio.codec import ParcelState
from tests.firmware_bridge.buoy_c.aircraft import Aircraft, Silence
from tests.firmware_bridge.buoy_c.binding import Card
from tests.firmware_bridge.radio.rig import logger_csv, noise

LOG, NOTE = logger_csv(3300), noise(700, 3)
WRITES = [
    {"LOG.CSV": LOG[:2100], "RAW.BIN": noise(1100, 1), "EMPTY": b"", "NOTE": NOTE},
    {"LOG.CSV": LOG, "RAW.BIN": noise(1100, 2), "NOTE": NOTE[:300] + b"?" + NOTE[301:]},
]
PARCELS = [(b"parcel-1", "PLAN.TXT", noise(450, 4)), (b"parcel-2", "PLAN.TXT", b"every = 600\n")]


def season(library, **faults):
    """The aircraft comes back until it has had everything. The card has no dates, and one slot to spare."""
    card = Card(max_files=5)
    card.keeps = {"LOG.CSV"}
    vars(card).update(faults)
    aircraft, boots, running = Aircraft(library, card), [], False
    for files, (parcel_id, name, data) in zip(WRITES, PARCELS, strict=True):
        card.files.update(files)
        for _ in range(6):
            try:
                if not (running and card.powered):
                    card.power_on()
                    boots.append(aircraft.boot().greet().session)
                    running = True
                aircraft.write({})
                aircraft.visit()
                state = aircraft.send(parcel_id, name.encode(), data)
                aircraft.wait(200)
                emptied = card.files.keys() == card.keeps and set(files.items()) <= set(aircraft.stored)
                if emptied and state is ParcelState.DELIVERED and card.powered:
                    break
            except Silence:
                running = False
        else:
            raise AssertionError(f"it never finished: {faults}")
    assert set(aircraft.stored) == {item for files in WRITES for item in files.items()}, faults
    assert set(card.released) <= set(aircraft.stored), faults
    assert card.inbox == [(name, data) for _, name, data in PARCELS], faults
    assert len(set(boots)) == len(boots), faults
    return card.calls


def test_the_season_uses_every_kind_of_call(library):
    assert set(season(library)) == {"list", "read", "release", "load", "save", "write_parcel", "name_parcel"}


def test_a_power_cut_before_any_storage_call_loses_nothing(library):
    for number in range(len(season(library))):
        season(library, cut_at=number, tear="not begun")


@pytest.mark.parametrize("tear", ["torn", "finished"])
def test_a_power_cut_in_any_write_loses_nothing(library, tear):
    for number, call in enumerate(season(library)):
        if call not in ("list", "read", "load"):
            season(library, cut_at=number, tear=tear)


@pytest.mark.parametrize("in_a_row", [1, 4])
def test_a_card_that_fails_at_any_call_loses_nothing(library, in_a_row):
    for number in range(len(season(library))):
        season(library, failing=range(number, number + in_a_row))
