"""A short run of `fuzz.c` under the address and undefined-behaviour sanitizers. FUZZ_S makes it a timed one."""

import os
import re
import zlib

import msgspec

from firmware_bridge.radio import codec
from tests.firmware_bridge.buoy_c.tools import HERE, LIBRARY, SOURCES, STRICT, require_to_link, run

NOISE, POLL, KNOCK, STEP, WAIT, WRITE_FILE, FAIL_CARD, SPOIL_LEDGER, RESTART, OTHER_PORTS, EVENTS = range(11)
SANITIZERS = "address,undefined"


def write(number, size, pattern):
    return WRITE_FILE + EVENTS * number, size.to_bytes(2, "little") + pattern


def wait(ms):
    return WAIT, ms.to_bytes(4, "little")


def poll(counter, **fields):
    usual = {"session": bytes(8), "window_ms": 3000, "budget_bytes": 3000, "bytes_per_s": 5000}
    return POLL, msgspec.msgpack.encode(codec.Poll(b"nonce-01", counter=counter, **usual | fields))


def scripts():
    files = [write(0, 1100, b"\x0012.5,33.1\n"), write(1, 300, bytes(range(7, 90))), wait(1)]
    paced = {"packet_bytes": 58, "frame_packets": 3, "lead_bytes": 900, "slices": True}
    parcel = codec.Parcel(b"parcel-1", 0, b"data", b"a.txt", zlib.crc32(b"data"))
    yield *files, poll(0, session=b""), wait(1), poll(1, list_count=9, wants=((0, 0, 999), (7, 1, 1))), (STEP, b"\2")
    yield *files, poll(1, list_count=9, packed_wants=((1, 0, 2048), (1, 9, 9), (0, 0, 99)), **paced), wait(99), wait(99)
    grown = [wait(200_000), write(0, 2600, b""), wait(1), poll(2, list_count=9), wait(1), (RESTART, b"")]
    yield *files, poll(1, stored=(1,), mismatched=(0,)), wait(4000), *grown
    yield (
        *files,
        *(write(k, 9, b"x") for k in (2, 3, 4)),
        (FAIL_CARD, b"\x10\x01"),
        wait(1),
        (SPOIL_LEDGER, b"\x09\x04"),
    )
    yield poll(1, parcel=parcel, visit=codec.NextVisit(600, 60)), wait(30_000), wait(700_000)
    knock = codec.Knock(bytes(8), 100)
    yield (KNOCK, msgspec.msgpack.encode(knock)), (NOISE, codec.encode(knock, 0, 0, None))
    sentence = b"$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A"
    yield (OTHER_PORTS, sentence), (OTHER_PORTS, b"\xc0\0a\xdb\xdc\xc0\x7e\0\x0d\x90" + bytes(12) + b"\x6f")


def test_no_input_breaks_it(tmp_path):
    require_to_link("libclang-rt-dev", "", "clang", f"-fsanitize=fuzzer-no-link,{SANITIZERS}")
    parsers = [LIBRARY / "extras" / "linux" / name for name in ("nmea.c", "packets.c")]
    flags = ["-g", "-O1", "-D_GNU_SOURCE", f"-fsanitize=fuzzer,{SANITIZERS}", "-fno-sanitize-recover=all"]
    (tmp_path / "unguided").write_text("".join(f"src:*/{name}.c\n" for name in ("blake2b", "sha256", "crc32", "bytes")))
    flags.append(f"-fsanitize-coverage-ignorelist={tmp_path / 'unguided'}")  # their branches tell the fuzzer nothing
    run("clang", *STRICT, *flags, HERE / "fuzz.c", *parsers, *SOURCES, "-o", tmp_path / "fuzz")
    (tmp_path / "corpus").mkdir()
    for number, script in enumerate(scripts()):
        events = b"".join(bytes([kind, len(data)]) + data for kind, data in script)
        for settings in (0, 7):
            (tmp_path / "corpus" / f"{number}-{settings}").write_bytes(bytes([settings]) + events)
    length = [f"-max_total_time={os.environ['FUZZ_S']}"] if "FUZZ_S" in os.environ else ["-seed=1", "-runs=3000"]
    said = run(tmp_path / "fuzz", "corpus", "-max_len=1000", "-detect_leaks=0", *length, cwd=tmp_path)
    print(*said.splitlines()[-3:], sep="\n")
    assert int(re.search(r"DONE +cov: (\d+)", said)[1]) > 800  # the seeds still get past the parser
