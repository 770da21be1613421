"""The list of events, short enough to read however long the flight."""

import math
from itertools import groupby
from typing import NamedTuple

from buoyhawk.report.daemon_log import Note
from buoyhawk.report.planned import Planned
from buoyhawk.report.quantities import clock, counted

_MOST = 600
_MOST_NAMED = 12


class EventList(NamedTuple):
    notes: list[Note]
    left_out: int


def flight_events(notes: list[Note]) -> EventList:
    """Repeats are counted. Past the limit, alarms are kept first, and then the two ends of the flight."""
    ordered = sorted(notes, key=lambda note: -math.inf if note.time_s is None else note.time_s)
    merged = []
    for _, run in groupby(ordered, key=lambda note: (note.source, note.text)):
        first, *repeats = run
        again = f" ({len(repeats) + 1} times, until {clock(repeats[-1].time_s or 0)})" if repeats else ""
        merged.append(first._replace(text=first.text[:1].upper() + first.text[1:] + again))
    ranked = sorted(range(len(merged)), key=lambda i: (not merged[i].alarming, min(i, len(merged) - 1 - i)))
    return EventList([merged[i] for i in sorted(ranked[:_MOST])], max(len(merged) - _MOST, 0))


def plan_events(plan: Planned) -> EventList:
    notes = []
    for segment, start_s in zip(plan.mission.segments, plan.starts_s, strict=False):
        track = segment.track
        heard = [str(buoy_id) for buoy_id, share in zip(track.buoy_ids, track.share.T, strict=True) if share.any()]
        text = f"{counted(segment.laps, 'lap') if segment.closed else 'A leg'} of {clock(track.duration_s)}"
        if len(heard) > _MOST_NAMED:
            text += f", collecting from {len(heard)} buoys"
        elif heard:
            text += f", collecting from buoy{'s' * (len(heard) > 1)} {', '.join(heard)}"
        notes.append(Note(float(start_s), "plan", text))
    return flight_events([*notes, Note(plan.duration_s, "plan", "End of the path")])
