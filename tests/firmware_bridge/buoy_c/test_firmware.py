"""Firmware on emulated processors, against the commands that a user runs from a pier.

Run with -s to see each one's footprint.
"""

import contextlib
import itertools
import os
import re
import subprocess
from typing import NamedTuple

import pytest

from tests.firmware_bridge.buoy_c.tools import HERE, LIBRARY, SOURCES, STRICT, built, require, require_to_link, run
from tests.firmware_bridge.radio.rig import KEY, contents, logger_csv, noise
from tests.support import buoyhawk, buoyhawk_json

BOARDS = HERE / "boards"
FILES = {"LOG.CSV": logger_csv(9000), "waves/RAW.BIN": noise(2400), "EMPTY": b""}
PARCEL = noise(390, 1)
SMALL = ["-Os", "-flto", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]  # as Arduino builds
MOST_FLASH_BYTES, MOST_RAM_BYTES = 32_000, 6000


class Board(NamedTuple):
    tools: str  # their names' prefix
    flags: list[str]
    own_files: list[str]


AVR = Board("avr-", ["-mmcu=atmega1284p"], [f"{BOARDS}/atmega1284p.c"])
CORTEX_M0 = Board(
    "arm-none-eabi-",
    ["-mcpu=cortex-m0", "-mthumb", "--specs=nano.specs", "-nostartfiles"],
    [f"{BOARDS}/microbit.c", f"-T{BOARDS}/microbit.ld"],
)


@built("run_avr")
def avr_runner(path):
    require_to_link("libsimavr-dev", "#include <simavr/sim_avr.h>", "cc", "-lsimavr")
    run("cc", "-O1", "-D_GNU_SOURCE", BOARDS / "run_avr.c", "-lsimavr", "-o", path)


def compile_for(board, *arguments):
    require_to_link(f"the C library for {board.tools}gcc", "#include <string.h>", f"{board.tools}gcc", *board.flags)
    run(f"{board.tools}gcc", *STRICT, *SMALL, *board.flags, *SOURCES, *arguments)


def card_source():
    def array(numbers):
        return "{" + ",".join(map(str, numbers)) + "}"

    return f"""#include "buoyhawk/bytes.h"
        const uint8_t card_key[32] = {array(KEY)};
        const char *const card_names[] = {array(f'"{name}"' for name in FILES)};
        const uint16_t card_ends[] = {array(itertools.accumulate(map(len, FILES.values())))};
        const uint8_t card_bytes[] BH_ROM = {array(b"".join(FILES.values()))};
    """


def library_bytes(board, folder):
    """Flash and static RAM, for every function of the header with all that they take from the compiler's libraries."""
    functions = sorted(set(re.findall(r"\b(buoyhawk_\w+)\(", (LIBRARY / "src" / "buoyhawk.h").read_text())))
    roots = [f"-Wl,--undefined={function}" for function in functions]
    compile_for(board, "-nostartfiles", "-Wl,--entry=buoyhawk_start", *roots, "-o", folder / "library.elf")
    symbols = run(f"{board.tools}nm", folder / "library.elf")
    assert all(f" T {function}\n" in symbols for function in functions)
    assert not re.search(r"alloc|printf|__aeabi_[fd]|[sd]f3\b", symbols)
    text, data, bss = map(int, run(f"{board.tools}size", folder / "library.elf").split()[6:9])
    return text + data, data + bss


@contextlib.contextmanager
def emulated(*command):
    """Gives its serial port."""
    require(str(command[0]))
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(list(map(str, command)), text=True, **pipes) as emulator:
        try:
            port = next(filter(None, (re.search(r"/dev/pts/\d+", line) for line in emulator.stdout)))[0]
            with open(port, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NOCTTY)):  # or QEMU hangs up
                yield port
        finally:
            emulator.kill()


@pytest.mark.parametrize("board", [CORTEX_M0, AVR], ids=["Cortex-M0", "ATmega1284P"])
def test_firmware_gives_keyed_files_to_collect_and_fits(board, tmp_path, request):
    firmware, store = tmp_path / "logger.elf", tmp_path / "store"
    (tmp_path / "card.c").write_text(card_source())
    (tmp_path / "fleet.key").write_text(KEY.hex())
    (tmp_path / "plan.bin").write_bytes(PARCEL)
    compile_for(board, BOARDS / "logger.c", tmp_path / "card.c", *board.own_files, "-o", firmware)
    if board is AVR:
        emulator = [request.getfixturevalue("avr_runner"), "atmega1284p", 8_000_000, firmware]
    else:
        emulator = ["qemu-system-arm", "-M", "microbit", "-display", "none", "-serial", "pty", "-kernel", firmware]
    assert buoyhawk("send", tmp_path / "plan.bin", "--id", 513, "--store", store).returncode == 0

    halves = {data[: len(data) // 2] for data in FILES.values()}
    expected, received_bytes, air_bytes = halves | {PARCEL, *FILES.values()}, 0, 0
    with emulated(*emulator) as port:
        radio = ["--radio", port, "--id", 513, "--key", tmp_path / "fleet.key", "--time-limit", 240]
        for _ in range(20):  # a file that is being hashed is not waited for
            (row,) = buoyhawk_json("collect", *radio, "--store", store)["buoys"]
            received_bytes += row["received_bytes"]
            air_bytes += row["air_bytes"]
            if set(contents(store / "513").values()) >= expected:
                break
        (found,) = buoyhawk_json("probe", *radio, code=None)["buoys"]

    stored = contents(store / "513")
    assert set(stored.values()) == expected
    assert {name: stored[name] for name in FILES} == {name: data[: len(data) // 2] for name, data in FILES.items()}
    assert air_bytes < 0.6 * received_bytes
    assert received_bytes == len(PARCEL) + sum(map(len, FILES.values()))  # the second halves came as tails
    assert (found["position"]["lat"], found["position"]["lon"]) == (63.725, -8.62)

    flash_bytes, static_bytes = library_bytes(board, tmp_path)
    memory_bytes = int(re.search(r"(\w+) [bB] memory\b", run(f"{board.tools}nm", "-S", firmware))[1], 16)
    stack_bytes = round(1000 * found["battery_v"])
    print(f"flash {flash_bytes}, memory {memory_bytes}, static {static_bytes}, stack {stack_bytes}")
    assert flash_bytes <= MOST_FLASH_BYTES
    assert 300 < stack_bytes <= MOST_RAM_BYTES - memory_bytes - static_bytes
