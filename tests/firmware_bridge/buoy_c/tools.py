"""Compilers and emulators. A test that needs one that is missing skips, and each build is made once in a run."""

import fcntl
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT

HERE = Path(__file__).parent
LIBRARY = ROOT / "firmware_bridge" / "buoy_c"
SOURCES = sorted((LIBRARY / "src").rglob("*.c"))
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror", f"-I{LIBRARY / 'src'}"]


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed; .ci/run names the packages")


def run(*command, **options):
    require(str(command[0]))
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, errors="replace", **options)
    assert result.returncode == 0, result.stdout[-4000:] + result.stderr[-6000:]
    return result.stdout + result.stderr


def require_to_link(what, source, *command):
    """A compiler may be there without its headers and libraries."""
    require(command[0])
    trial = [*command[:1], "-x", "c", "-", *command[1:], "-o", os.devnull]
    if subprocess.run(
        trial, input=source + "\nint main(void) { return 0; }", text=True, capture_output=True
    ).returncode:
        pytest.skip(f"{what} is not installed; .ci/run names the packages")


def built(name):
    """Turns a function that makes `path` into a fixture that gives it, shared by parallel workers."""

    def decorate(build):
        @pytest.fixture(scope="session", name=build.__name__)
        def fixture(tmp_path_factory):
            this_run = tmp_path_factory.getbasetemp()
            folder = (this_run.parent if "PYTEST_XDIST_WORKER" in os.environ else this_run) / f"c-{build.__name__}"
            folder.mkdir(exist_ok=True)
            with open(folder / "lock", "w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if not (folder / name).exists():
                    build(folder / name)
            return folder / name

        return fixture

    return decorate
