"""The library's layout, and its example. SDFAT may name a copy of the real SdFat library, in place of the stand-in."""

import os
import re
import tomllib
from pathlib import Path

import pytest

from tests.firmware_bridge.buoy_c.tools import HERE, LIBRARY, run
from tests.support import ROOT

HARDWARE = Path("/usr/share/arduino/hardware")


def test_the_library_has_the_projects_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion={version}\n" in (LIBRARY / "library.properties").read_text()


@pytest.mark.skipif(not (HARDWARE / "arduino" / "avr").is_dir(), reason="arduino-core-avr is not installed")
def test_arduinos_builder_finds_the_library_and_compiles_the_example(tmp_path):
    for folder in ("libraries", "build"):
        (tmp_path / folder).mkdir()
    (tmp_path / "libraries" / "buoyhawk").symlink_to(LIBRARY)
    (tmp_path / "libraries" / "SdFat").symlink_to(Path(os.environ.get("SDFAT", HERE / "arduino" / "SdFat")).resolve())
    said = run(
        "arduino-builder", "-compile", "-warnings", "all", "-fqbn", "arduino:avr:mega:cpu=atmega2560",
        "-hardware", HARDWARE, "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin",
        "-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__",  # Debian's compiler lacks it
        "-libraries", tmp_path / "libraries", "-build-path", tmp_path / "build",
        LIBRARY / "examples" / "SleepingLogger" / "SleepingLogger.ino",
    )  # fmt: skip
    assert not re.search(r"(buoyhawk|SleepingLogger)\S*:\d+:\d+: warning", said), said
    assert "hear_poll" in run("avr-nm", tmp_path / "build" / "SleepingLogger.ino.elf")
