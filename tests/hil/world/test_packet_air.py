import math
import random
from dataclasses import replace

import pytest

from hil.world.packet_air import Air, ModemSpec
from hil.world.propagation import SeaPath, margin_db

SIK = ModemSpec(air_bps=64000, baud=57600, packet_bytes=252, buffer_bytes=1850, packet_gap_s=0.003, turnaround_s=0.02)
LORA = ModemSpec(air_bps=2400, baud=9600, packet_bytes=240, buffer_bytes=1000, packet_gap_s=0.06, turnaround_s=0.05)


def pair(spec, **options):
    air = Air(spec, **options)
    return air, air.add_modem(), air.add_modem()


def test_a_packet_crosses_the_port_the_air_and_the_port_in_turn():
    air, one, other = pair(LORA)
    one.write(bytes(240))
    landed_s = 0.25 + 0.05 + 0.06 + 0.8
    air.advance(landed_s - 0.001)
    assert other.read() == b""
    air.advance(landed_s + 0.125)
    assert len(other.read()) == 120
    assert air.next_event_s == pytest.approx(landed_s + 0.25)
    air.advance(air.next_event_s)
    assert len(other.read()) == 120
    assert air.next_event_s == math.inf


def test_a_port_faster_than_the_air_overflows_the_buffer():
    air, one, other = pair(LORA)
    one.write(bytes(9600))
    air.advance(60)
    assert one.overflowed_bytes == pytest.approx(9600 - 1000 - 10 * LORA.stream_bytes_per_s, abs=240)
    assert len(other.read()) == 9600 - one.overflowed_bytes


@pytest.mark.parametrize("spec", [SIK, LORA])
def test_paced_bytes_arrive_whole_however_time_is_cut(spec):
    rng = random.Random(1)
    (air, one, other), data, heard = pair(spec), rng.randbytes(20_000), b""
    sent = 0
    while sent < len(data):
        size = rng.randrange(1, 400)
        one.write(data[sent : sent + size])
        sent += size
        air.advance(air.now_s + spec.packet_gap_s + size / spec.stream_bytes_per_s)
        heard += other.read()
    air.advance(1e6)
    assert heard + other.read() == data


def test_loss_takes_whole_packets():
    air, one, other = pair(replace(SIK, loss=0.2))
    one.write(b"".join(bytes([n % 256]) * 252 for n in range(1000)))
    air.advance(100)
    heard = other.read()
    assert len(heard) / 252_000 == pytest.approx(0.8, abs=0.04)
    assert all(len(set(heard[at : at + 252])) == 1 for at in range(0, len(heard), 252))


def test_packets_that_overlap_are_lost_to_everyone():
    air, one, other = pair(LORA)
    third = air.add_modem()
    one.write(bytes(200))
    air.advance(0.5)
    other.write(b"poll")
    air.advance(10)
    assert (one.read(), other.read(), third.read(), air.collisions) == (b"", b"", b"", 2)


def test_modems_that_listen_first_wait_for_the_channel():
    air, one, other = pair(replace(LORA, collisions=False))
    one.write(bytes(200))
    air.advance(0.5)
    other.write(b"poll")
    air.advance(10)
    assert (one.read(), other.read(), air.collisions) == (b"poll", bytes(200), 0)


def test_half_the_packets_are_lost_at_the_range_and_the_cliff_is_steep():
    path = SeaPath(replace(SIK, range_m=900), 0)
    chances = [path.chance(level_m, 100, 0.0) for level_m in (600, 894, 1400)]
    assert chances == pytest.approx([1, 0.5, 0], abs=0.05)


@pytest.mark.parametrize(("level_m", "loss_db"), [(0, -40), (50, -17), (100, -8), (200, -3)])
def test_whips_are_deaf_overhead(level_m, loss_db):
    whip = replace(SIK, range_m=900)
    difference_db = margin_db(whip, level_m, 100) - margin_db(replace(whip, antenna="isotropic"), level_m, 100)
    assert difference_db == pytest.approx(loss_db, abs=1.3)


def test_waves_hide_a_far_buoy_now_and_then():
    path = SeaPath(SIK, 0)
    hidden = [sum(path.in_shadow(level_m, 100, t / 3) for t in range(6000)) / 6000 for level_m in (1000, 2000)]
    assert hidden == pytest.approx([0, 0.02], abs=0.008)
