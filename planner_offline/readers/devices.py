"""Which rows of a list belong to which buoy, and each buoy's radio address."""

import itertools
import logging
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from planner_offline.readers.buoy_rows import MAX_ID, Record
from planner_offline.readers.globe import LatLon, on_sphere_m
from planner_offline.readers.tables import cell
from planner_offline.readers.text import listed, quoted

_MOST_COLUMNS, _MOST_PARTS = 40, 12  # that are tried as the buoys' labels
_NUMBERED = re.compile(r"(\D*)0*(\d{1,5})(?:\.0+)?", re.ASCII)
_FROM_LABELS = "each drifter's radio address is the number in its name: {}"
_BY_ORDER = (
    f"with no id up to {MAX_ID}, radio addresses follow the file's order, which the next export may change: {{}}; "
    "give them in a column headed radio address"
)
_NOT_THEIR_OWN = "by radio address, {}; for those that `buoyhawk buoys` prints, set own_numbers = true under [buoys]"
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Row:
    record: Record
    position: LatLon | None
    time_s: float | None = None
    label: str = ""  # found in a column that is not headed as an id or a name

    def names(self) -> tuple[str, str]:
        return (self.label, "") if self.label else self.record.names()

    @property
    def device(self) -> object:
        address = self.record.address()
        return self.names()[0] if address is None else address


def _are_fixes(rows: Sequence[Row]) -> bool:
    """A fix has a time of day and no backlog. A list of moorings may well have dates."""
    return not rows[0].record.columns.volumes and any((row.time_s or 0) % 86400 for row in rows)


def _is_track(rows: Sequence[Row]) -> bool:
    """Rows of one name are a track if their times differ; rows with no name, if their clock also runs one way.

    A few may be out of turn, where the rest keep to a schedule as separate buoys' last fixes would not.
    """
    times_s = [row.time_s for row in rows if row.time_s is not None]
    if len(set(times_s)) < 2:
        return False
    if rows[0].device != "":
        return True
    steps_s = np.diff(times_s)
    is_regular = np.isclose(steps_s, np.median(steps_s), rtol=0.1).mean() >= 0.5
    return _are_fixes(rows) and max((steps_s > 0).mean(), (steps_s < 0).mean()) > (0.65 if is_regular else 0.9)


def _labellings(rows: Sequence[Row]) -> Iterator[tuple[str, list[str]]]:
    """Each column that could name the buoys, and each part of a path or a file name."""
    for column, heading in enumerate(rows[0].record.header[:_MOST_COLUMNS]):
        texts = [cell(row.record.cells, column)[:200] for row in rows]
        if column not in rows[0].record.columns.time.columns and not any(re.search(r"\d[.,]\d", t) for t in texts):
            parts = zip(*(re.split(r"[/\\_]", text)[:_MOST_PARTS] for text in texts), strict=False)
            yield from ((heading, list(labels)) for labels in (texts, *parts))


def _labelled(rows: list[Row], path: Path) -> list[Row]:
    """Fixes with no id are parted by the column that makes their tracks much shorter than one through them all."""
    fixes = sorted((row for row in rows if row.position and row.time_s is not None), key=lambda row: row.time_s or 0)
    if len(fixes) < 3 or any(row.device != "" for row in fixes) or not _are_fixes(fixes):
        return rows
    places_m = on_sphere_m(*np.array([row.position for row in fixes]).T)

    def mean_step_m(labels: Sequence[str]) -> float:
        order = np.argsort(labels, kind="stable")
        is_same = np.array(labels)[order][1:] == np.array(labels)[order][:-1]
        return float(np.linalg.norm(np.diff(places_m[order], axis=0), axis=1)[is_same].mean())

    options = [
        (mean_step_m(labels), heading, labels)
        for heading, labels in _labellings(fixes)
        if all(labels) and 1 < len(set(labels)) <= 2 * len(fixes) / 3
    ]
    least_m = min((step_m for step_m, _, _ in options), default=np.inf)
    if least_m >= mean_step_m([""] * len(fixes)) / 2:
        return rows
    _, heading, labels = min((each for each in options if each[0] <= 1.5 * least_m), key=lambda each: len(set(each[2])))
    _log.warning("%s: has no id column, so its buoys are told apart by %s; head their ids id", path, quoted(heading))
    found = {id(row): label for row, label in zip(fixes, labels, strict=True)}
    return sorted((replace(row, label=found.get(id(row), "")) for row in rows), key=lambda row: not row.label)


def by_buoy(rows: list[Row], path: Path) -> list[list[Row]]:
    """The rows of each buoy, in the order in which the buoys first appear."""
    rows = _labelled(rows, path)
    devices: dict[object, list[Row]] = {}
    for row in rows:
        devices.setdefault(row.device, []).append(row)
    tracks = {device: own for device, own in devices.items() if _is_track(own)}
    if tracks:
        count = sum(map(len, tracks.values()))
        advice = "; if these are separate buoys, name them in a column" * ("" in tracks)
        _log.warning(
            "%s: %d rows are the tracks of %d; each is taken at its latest fix%s", path, count, len(tracks), advice
        )
    if "" not in tracks and len(unnamed := devices.get("", [])) > 1 and _are_fixes(unnamed):
        advice = "if they are fixes along tracks, head their buoys' column id"
        _log.warning("%s: %d rows have a time and no name, and each is taken as a buoy; %s", path, len(unnamed), advice)
    groups = ((row, tracks.get(row.device, [row])) for row in rows)
    return [own for row, own in groups if row is own[0]]


def _series(labels: Sequence[str]) -> list[int]:
    """The numbers in labels that differ in nothing else."""
    matches = [_NUMBERED.fullmatch(label) for label in labels]
    numbers = [int(match[2]) for match in matches if match and int(match[2]) <= MAX_ID]
    is_series = len(set(numbers)) == len(labels) and len({match[1].casefold() for match in matches if match}) == 1
    return numbers if is_series else []


def _own_numbers(groups: Sequence[Sequence[Row]]) -> list[int | None]:
    """Drifters come in another order in each export, so one with no numeric id takes the number in its label."""
    given = [rows[-1].record.address() for rows in groups]
    are_adrift = any(len(rows) > 1 or {"speed", "east"} & set(rows[0].record.columns.traits) for rows in groups)
    afloat = [i for i, rows in enumerate(groups) if any(row.position for row in rows)]
    labels = zip(*(groups[i][-1].names() for i in afloat), strict=True)
    if are_adrift and set(given) == {None} and (numbers := next(filter(None, map(_series, labels)), None)):
        return list(map(dict(zip(afloat, numbers, strict=True)).get, range(len(groups))))
    return given


def _filled(given: Sequence[int | None], first_place: int) -> list[int]:
    """A buoy with no address takes its place in the list, or a free number if that is taken."""
    taken = set(given)
    spare = (number for number in itertools.count(len(given) + first_place) if number not in taken)
    return [
        address if address is not None else place if place not in taken else next(spare)
        for place, address in enumerate(given, start=first_place)
    ]


def addresses(groups: Sequence[Sequence[Row]], path: Path, own_numbers: bool) -> list[int]:
    """Without `own_numbers`, only a plain id is an address, as buoys that are already at sea were numbered."""
    lasts, given = [rows[-1] for rows in groups], _own_numbers(groups)
    own = _filled(given, 1)
    found = own
    if not own_numbers and lasts:
        found = _filled([row.record.address(plain=True) for row in lasts], lasts[0].record.first_place)

    def warn(text: str, chosen: Iterable[bool]) -> None:
        pairs = itertools.compress(zip(lasts, found, strict=True), chosen)
        if named := [f"{quoted(row.names()[0])} is {address}" for row, address in pairs]:
            _log.warning("%s: %s", path, text.format(listed(named, ", ", 6)))

    if found != own:
        warn(_NOT_THEIR_OWN, map(operator.ne, found, own))
        return found
    warn(_FROM_LABELS, (n not in (None, i + 1, lasts[i].record.address()) for i, n in enumerate(given)))
    warn(_BY_ORDER, (n is None and len(rows) > 1 and len(groups) > 1 for n, rows in zip(given, groups, strict=True)))
    return found
