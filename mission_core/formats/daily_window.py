"""A daily window as people write it: `09:00-09:30`, in UTC."""

import re

_WINDOW = re.compile(r"\s*(\d\d?):([0-5]\d)\s*[-–—]\s*(\d\d?):([0-5]\d)\s*", re.ASCII)


def parse_window(text: str) -> tuple[int, int]:
    """Its start and end in seconds since midnight. It may run past midnight. Raises ValueError."""
    if found := _WINDOW.fullmatch(text):
        opens_s, shuts_s = (3600 * int(found[k]) + 60 * int(found[k + 1]) for k in (1, 3))
        if opens_s < 86400 and shuts_s <= 86400 and opens_s != shuts_s:
            return opens_s, shuts_s
    raise ValueError(f"{text[:40]!r} is not a span of the day in UTC, like 09:00-09:30")
