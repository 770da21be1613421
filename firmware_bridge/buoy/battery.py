"""The buoy's battery voltage, from a file that its logger keeps up to date."""

import logging
import os
import re
from pathlib import Path

_VOLTS = re.compile(r"\+?(\d{1,6}(?:[.,]\d*)?) ?(V|mV|volts?)?", re.IGNORECASE | re.ASCII)
_MOST_MV = 100_000
_MOST_BYTES = 65536

log = logging.getLogger(__name__)


def parse_mv(raw: bytes) -> int | None:
    """From the last line: `12.6`, `12,6 V` or `12600 mV`. None for anything else, or above 100 V."""
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    lines = text.removesuffix("\x1a").strip().splitlines()
    if not (lines and (found := _VOLTS.fullmatch(lines[-1].strip()))):
        return None
    millivolts = round(float(found[1].replace(",", ".")) * (1 if (found[2] or "").lower() == "mv" else 1000))
    return millivolts if millivolts <= _MOST_MV else None


class BatteryFile:
    """A file that cannot be read is logged once, and never stops the buoy from serving."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._problem = ""

    def read_mv(self) -> int | None:
        try:
            with open(self._path, "rb", 0, opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
                raw = file.read(_MOST_BYTES + 1) or b""
            millivolts = parse_mv(raw) if len(raw) <= _MOST_BYTES else None
            problem = "it should hold the volts alone, such as 12.6" if millivolts is None else ""
        except OSError as error:
            millivolts, problem = None, error.strerror or str(error)
        if problem and problem != self._problem:
            log.warning("%s: no battery voltage: %s", self._path, problem)
        self._problem = problem
        return millivolts
