"""A bench flight that somebody watches."""

import shlex
import time
from collections.abc import Callable

from hil.bench.options import BenchOptions
from hil.bench.rig import Rig

_PATIENCE_S = 60.0


def invite(rig: Rig, options: BenchOptions, progress: Callable[[str], None]) -> None:
    """Say how to watch, and hold the launch until somebody does."""
    port = rig.board.ground
    link = ["--connect", port.url, *(("--signing-key", str(options.signing_key)) if options.signing_key else ())]
    progress(
        "in another terminal, watch the flight or command it:\n"
        f"  buoyhawk watch {shlex.join([str(options.mission), *link])}\n"
        f"  buoyhawk tell home {shlex.join(link)}\n"
        f"it launches when one of them connects, or in {_PATIENCE_S:.0f} s"
    )
    before, deadline = port.accepted, time.monotonic() + _PATIENCE_S
    while port.accepted == before and time.monotonic() < deadline:
        rig.step() if rig.board.autopilot.keeps_own_time else rig.board.serve(0.1)
