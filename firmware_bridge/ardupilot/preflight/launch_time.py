"""Whether it is a time that the plan holds for."""

import time
from collections.abc import Iterator

from firmware_bridge.ardupilot.preflight.survey import Survey
from firmware_bridge.autopilot import Finding
from mission_core.mission.mission import Mission
from mission_core.models.quantities import utc_text

_GETTING_READY_S = 600.0  # a check may come this long before the launch


def check_launch_time(survey: Survey, mission: Mission) -> Iterator[Finding]:
    if (window := mission.launch_window_s) is None:
        return
    (first_s, last_s), now_s = window, survey.unix_s or time.time()
    if first_s <= now_s <= last_s:
        return
    why = "the wind or the buoys' listening times will not be as planned; set launch_time and plan again"
    if mission.job.zones_inactive_s:
        why = f"a zone that the plan leaves out may be in force, or {why}"
    soon = first_s - _GETTING_READY_S <= now_s < first_s
    expected = f"{utc_text(first_s)} to {utc_text(last_s)}"
    yield Finding("launch time", expected, utc_text(now_s), "do not launch yet" if soon else why, blocks=not soon)
