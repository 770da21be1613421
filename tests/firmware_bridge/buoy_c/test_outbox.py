"""What the C agent offers, reads and releases, on a card with no dates unless a test gives them."""

import mmap
import random
import zlib

import pytest

from firmware_bridge.radio import codec
from tests.firmware_bridge.buoy_c import binding
from tests.firmware_bridge.buoy_c.aircraft import Aircraft
from tests.firmware_bridge.buoy_c.binding import Buoy, Card
from tests.firmware_bridge.radio.rig import KEY, logger_csv, noise


def booted(library, files, max_files=16, **settings):
    return Aircraft(library, Card(files, max_files), **settings).boot()


def altered(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def names(aircraft):
    aircraft.greet()
    return [offer.name.decode() for offer in aircraft.offers()]


def test_files_of_every_length_round_a_hashs_block_arrive(library):
    files = {f"{size}": noise(size, size) for size in (*range(135), 2047, 2048, 2049, 4096)}
    aircraft = booted(library, files, max_files=139)
    report = aircraft.visit()
    assert aircraft.stored == list(files.items())
    assert (report.backlog_files, report.skipped_files, aircraft.card.files) == (0, 0, {})


def test_blocks_of_every_kind_inflate_to_what_they_were(library):
    draw = random.Random(1)
    fibonacci = b"".join(bytes([byte]) * int(1.62**byte) for byte in range(15))  # makes the longest codes
    kinds = [
        lambda: bytes(2048),
        lambda: bytes(draw.sample(fibonacci, 2048)),
        lambda: bytes(draw.choices(range(256), [draw.random() ** 9 for _ in range(256)], k=2048)),
        lambda: bytes(draw.choices(draw.randbytes(draw.randint(1, 200)), k=2048)),
        lambda: (draw.randbytes(draw.randint(1, 2000)) * 2048)[:2048],
        lambda: b"".join(draw.choices([draw.randbytes(draw.randint(1, 300)) for _ in range(9)], k=2048))[:2048],
        lambda: draw.randbytes(2048),
    ]
    files = {f"{size}": b"".join(kind() for kind in kinds * 5) + b"a" * size for size in (*range(1, 30), 258, 259, 261)}
    aircraft = booted(library, files, max_files=40)
    aircraft.greet()
    assert all(offer.packed_percent < 100 for offer in aircraft.offers())
    aircraft.visit()
    assert dict(aircraft.stored) == files


def test_any_part_of_a_packed_block_can_be_had_again(library):
    aircraft = booted(library, {"log": logger_csv(4096)})
    aircraft.greet()
    packed = b"".join(part.data for part in aircraft.poll(packed_wants=((0, 2048, 2048),))[:-1])
    parts = aircraft.poll(packed_wants=((0, 2348, 50), (0, 0, 1), (0, 2148, 7), (0, 2048, 1), (0, 4000, 96)))[:-1]
    assert [part.data for part in parts if part.offset >= 2048] == [packed[300:350], packed[100:107], packed[:1]]


def test_a_visit_reads_only_what_it_sends(library):
    aircraft = booted(library, {"a": noise(50_000), "b": noise(70_000, 1)})
    aircraft.boot()
    aircraft.card.files["late"], aircraft.card.read_bytes = noise(90_000, 2), 0
    aircraft.greet()
    aircraft.buoy.call("files_changed")
    first, second = aircraft.offers()
    assert aircraft.fetch(first)
    aircraft.poll(stored=(first.handle,))
    aircraft.wait(2)
    assert aircraft.fetch(second)
    assert aircraft.card.read_bytes == 120_000


def test_a_file_that_is_not_hashed_yet_is_not_waited_for(library):
    aircraft = booted(library, {})
    aircraft.card.files["late"] = noise(90_000)
    aircraft.buoy.call("files_changed")
    for _ in range(9):
        aircraft.buoy.step(0)
    aircraft.greet()
    (report,) = aircraft.poll(list_count=9)
    assert (report.backlog_files, report.skipped_files) == (0, 1)
    aircraft.wait(0)
    assert names(aircraft) == ["late"]


def test_hashes_outlast_a_restart_and_a_log_is_hashed_only_as_it_grows(library):
    log = logger_csv(400_000)
    aircraft = booted(library, {"log": log[:300_001]}, without=["release"])
    aircraft.visit()
    aircraft.card.files["log"], aircraft.card.read_bytes, aircraft.fetched_bytes = log[:303_000], 0, 0
    aircraft.boot()
    assert aircraft.card.read_bytes < 15_000
    aircraft.write({"log": log})
    aircraft.visit()
    assert aircraft.stored == [("log", log[:300_001]), ("log", log)]
    assert aircraft.fetched_bytes == 99_999


def test_small_files_are_not_held_up_by_the_hashing_of_a_large_one(library):
    card = Card({"large": bytes(20_000_000)} | {f"small{k}": noise(2000, k) for k in range(5)})
    aircraft = Aircraft(library, card)
    aircraft.buoy = Buoy(library, card, key=KEY)
    while card.read_bytes < 2_000_000:
        aircraft.buoy.step(0)
    assert names(aircraft) == [f"small{k}" for k in range(5)]
    card.read_bytes = 0
    aircraft.boot()
    assert card.read_bytes < 19_000_000  # it went on from where it was
    assert names(aircraft)[-1] == "large"


DATA = noise(40_000)
CHANGES = {
    "its start": altered(DATA, 0),
    "its middle": altered(DATA, 20_000),
    "its end": altered(DATA, 39_999),
    "cut short": DATA[:-1],
    "emptied": b"",
    "grown": DATA + b"+",
    "its middle, and grown": altered(DATA, 20_000) + b"+",
    "another that is longer": noise(50_000, 1),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("when", ["before it is listed", "before it is fetched", "before it is acknowledged"])
def test_a_file_that_changes_unannounced_is_not_released_until_it_is_sent_as_it_is(library, change, when):
    aircraft = booted(library, {"a": DATA})

    def change_if(now):
        aircraft.card.files.update({"a": CHANGES[change]} if now == when else {})

    aircraft.greet()
    change_if("before it is listed")
    (offer,) = aircraft.offers()
    change_if("before it is fetched")
    fetched = aircraft.fetch(offer)
    change_if("before it is acknowledged")
    aircraft.poll(**{"stored" if fetched else "mismatched": (offer.handle,)})
    aircraft.wait(200)
    aircraft.visit()
    assert aircraft.card.released == [("a", CHANGES[change])] == aircraft.stored[-1:]


@pytest.mark.parametrize("change", CHANGES)
def test_a_delivered_file_that_stays_on_the_card_is_sent_again_once_it_changes(library, change):
    aircraft = booted(library, {"a": DATA}, without=["release"])
    aircraft.visit()
    assert names(aircraft.boot()) == []
    aircraft.wait(200)
    aircraft.card.stamps["a"] = int(change == "its middle")  # the one change that needs a date
    aircraft.write({"a": CHANGES[change]})
    for _ in range(2):
        aircraft.visit()
        aircraft.wait(200)
    assert aircraft.stored[-1] == ("a", CHANGES[change])


def test_a_short_log_that_is_altered_and_grows_is_offered_with_no_base(library):
    aircraft = booted(library, {"a": DATA[:9000]}, without=["release"])
    aircraft.visit()
    aircraft.write({"a": altered(DATA, 5000)})
    aircraft.visit()
    assert aircraft.stored == [("a", DATA[:9000]), ("a", altered(DATA, 5000))]


def test_a_new_date_alone_sends_nothing(library):
    aircraft = booted(library, {"a": DATA}, without=["release"])
    aircraft.visit()
    aircraft.card.stamps["a"] = 7
    assert names(aircraft.boot()) == []


def test_a_file_that_is_put_back_is_sent_again(library):
    aircraft = booted(library, {"a": DATA})
    aircraft.visit()
    aircraft.write({"a": DATA})
    aircraft.visit()
    assert aircraft.stored == aircraft.card.released == [("a", DATA)] * 2


def test_a_file_that_the_logger_kept_is_released_after_a_later_visit(library):
    aircraft = booted(library, {"a": DATA})
    aircraft.card.keeps = {"a"}
    aircraft.visit()
    aircraft.wait(200)
    aircraft.card.keeps = set()
    aircraft.visit()
    aircraft.wait(200)
    assert aircraft.stored == aircraft.card.released == [("a", DATA)]


def test_a_log_that_keeps_growing_lets_the_aircraft_go(library):
    aircraft = booted(library, {"log": DATA[:2000]}, without=["release"])
    for size in range(3000, 9000, 1000):
        aircraft.visit()
        aircraft.card.files["log"] = DATA[:size]
        aircraft.buoy.call("files_changed")
        aircraft.wait(5)
    assert len(aircraft.stored) == 2
    aircraft.wait(120)
    aircraft.visit()
    assert aircraft.stored[2:] == [("log", DATA[:8000])]


def test_files_beyond_the_ledger_are_counted_and_follow(library):
    files = {f"{k}": noise(100, k) for k in range(10)}
    aircraft = booted(library, files | {"n" * 64: b"too long a name"}, max_files=4)
    assert [aircraft.visit().skipped_files for _ in range(3)] == [7, 3, 1]
    assert dict(aircraft.stored) == files


def test_handles_only_rise_while_one_file_is_never_taken(library):
    aircraft, seen = booted(library, {"refused": b"x"}, max_files=3), {}
    for day in range(12):
        aircraft.write({f"day{day}": noise(50, day)})
        aircraft.greet()
        offers = aircraft.offers()
        assert sorted(offer.name for offer in offers) == [f"day{day}".encode(), b"refused"]
        for offer in offers:
            assert seen.get(offer.handle) == offer.name or offer.handle > max(seen, default=-1)
            seen[offer.handle] = offer.name
        report = aircraft.poll(stored=tuple(offer.handle for offer in offers if offer.name != b"refused"))[-1]
        assert (report.backlog_bytes, report.backlog_files) == (1, 1)


def test_a_file_that_vanishes_is_reported_gone(library):
    aircraft = booted(library, {"a": DATA, "b": DATA})
    aircraft.greet()
    del aircraft.card.files["a"]
    assert aircraft.poll(wants=((0, 0, 10),))[-1].gone == (0,)
    aircraft.wait(5)
    report = aircraft.poll()[-1]
    assert (report.backlog_bytes, report.backlog_files, report.skipped_files) == (40_000, 1, 0)


def test_a_backlog_may_pass_four_gibibytes(library):
    """Their records are written as a day's hashing would have left them."""
    size, card = 2**32 - 1, Card({"a": bytes(600), "b": bytes(600)})
    Aircraft(library, card).boot()
    for start in (1024, 1280):
        record = card.ledger[start + 4 : start + 186].replace((600).to_bytes(4, "little"), size.to_bytes(4, "little"))
        card.ledger[start : start + 186] = zlib.crc32(record, 0x62680001).to_bytes(4, "little") + record
    card.files = dict.fromkeys(card.files, mmap.mmap(-1, size, prot=mmap.PROT_READ))
    aircraft = Aircraft(library, card).boot()
    assert aircraft.greet().backlog_bytes == 2 * size
    assert aircraft.poll(wants=((1, size - 3, 2**35),))[:-1] == [codec.Slice(1, size - 3, bytes(3))]
    last = aircraft.poll(packed_wants=((1, size - 2047, 2**35),))[0]
    assert zlib.decompress(last.data, -15) == bytes(2047)
    assert aircraft.poll(stored=(0,))[-1].backlog_bytes == size


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"id": 65535}, binding.BAD_CONFIG),
        ({"max_files": 0}, binding.BAD_CONFIG),
        *(({"without": [name]}, binding.BAD_CONFIG) for name in ("list", "read", "load", "save")),
        ({"inbox_bytes": 1, "without": ["name_parcel"]}, binding.BAD_CONFIG),
        ({"key": bytes(32)}, binding.BAD_KEY),
        ({"wake_every_ms": 100}, binding.BAD_SCHEDULE),
        ({"wake_every_ms": 100, "listen_ms": 101}, binding.BAD_SCHEDULE),
        ({"windows": [(60, 60)]}, binding.BAD_SCHEDULE),
        ({"windows": [(0, 1441)]}, binding.BAD_SCHEDULE),
        ({"memory_bytes": 4000}, binding.NO_MEMORY),
        ({"max_files": 17}, binding.NO_MEMORY),
    ],
    ids=str,
)
def test_bad_settings_are_refused_before_the_card_is_touched(library, settings, status):
    card = Card()
    assert Buoy(library, card, **settings).status == status
    assert not card.calls


def test_a_log_that_is_acknowledged_while_its_growth_is_being_hashed_is_not_offered_twice(library):
    aircraft = booted(library, {"log": DATA[:20_000]}, without=["release"])
    aircraft.card.files["log"] = DATA
    aircraft.buoy.call("files_changed")
    while aircraft.card.read_bytes < 50_000:
        aircraft.buoy.step(0)
    aircraft.visit()
    aircraft.visit()
    assert aircraft.stored == [("log", DATA[:20_000]), ("log", DATA)]


def test_a_logger_that_writes_all_the_time_does_not_keep_its_files_from_being_hashed(library):
    aircraft = booted(library, {})
    aircraft.card.files = {"old": DATA, "log": b""}
    for size in range(300):
        aircraft.card.files["log"] = DATA[: 100 * size]
        aircraft.buoy.call("files_changed")
        aircraft.buoy.step(0)
    assert "old" in names(aircraft)
