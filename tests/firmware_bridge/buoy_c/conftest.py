import ctypes

import pytest

from tests.firmware_bridge.buoy_c.tools import SOURCES, STRICT, built, require, run
from tests.support import ROOT


@built("buoyhawk.so")
def shared_object(path):
    run("cc", *STRICT, "-Wconversion", "-O1", "-shared", "-fPIC", *SOURCES, "-o", path)


@pytest.fixture(scope="session")
def library(shared_object):
    """As a microcontroller has it."""
    return ctypes.CDLL(shared_object)


@built("buoyhawk-buoy")
def program(path):
    require("cc")
    run("make", "buoy-c", f"BUILD={path.parent}", "CFLAGS=-O1 -Werror", cwd=ROOT)
