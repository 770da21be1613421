"""A scenario's text as tables of checked values, which can say on which line each stands."""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mission_core.errors import BadInput
from planner_offline.readers.text import listed, quoted
from planner_offline.scenario.keys import FORMAT, KEYS

_TABLES = list(dict.fromkeys(heading.strip("[]") for heading in KEYS if heading))
_OTHER_WORDS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "direction_deg": "from_deg", "polygon": "corners"}


class _Lines:
    """The line of each heading and key, which tomllib does not keep."""

    def __init__(self, text: str) -> None:
        self._found: dict[tuple[str, int, str], int] = {}
        name, counts = "", {"": 0}
        for number, line in enumerate(text.split("\n"), start=1):
            if heading := re.match(r"\s*\[\[?\s*([A-Za-z_][\w-]*)\s*\]", line):
                name = heading[1]
                counts[name] = counts.get(name, -1) + 1
                self._found[name, counts[name], ""] = number
                self._found.setdefault(("", 0, name), number)
            elif key := re.match(r"""\s*["']?([\w-]+)["']?\s*[=.]""", line):
                self._found.setdefault((name, counts[name], key[1]), number)

    def find(self, name: str, index: int, key: str) -> int | None:
        options = ((name, index, key), (name, index, ""), ("", 0, name))
        return next((self._found[option] for option in options if option in self._found), None)


@dataclass(frozen=True)
class Section:
    """One table of a scenario, its values checked, which can say where each of them stands."""

    path: Path
    name: str
    index: int | None  # among repeated tables
    values: dict[str, Any]
    lines: _Lines

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Any:
        if key not in self.values:
            raise self.error(key, "is missing")
        return self.values[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def given(self, *keys: str) -> dict[str, Any]:
        return {key: self.values[key] for key in keys if key in self.values}

    def label(self, key: str = "") -> str:
        table = self.name if self.index is None else f"{self.name}[{self.index + 1}]"
        return ".".join(part for part in (table, key) if part)

    def error(self, key: str, cause: str) -> BadInput:
        line = self.lines.find(self.name, self.index or 0, key)
        return BadInput(f"{self.path}{f', line {line}' if line else ''}: {self.label(key)}: {cause}")

    def one_way(self, *ways: tuple[str, ...]) -> int | None:
        """Which of several ways to say the same thing is used, if any."""
        used = [(i, keys[0]) for i, way in enumerate(ways) if (keys := list(self.given(*way)))]
        if len(used) > 1:
            raise self.error(used[1][1], f"contradicts {used[0][1]}; keep one of the two")
        return used[0][0] if used else None

    def read_file(self, reader: Callable[..., Any], key: str = "file", **options: Any) -> Any:
        """Run a reader on the file that `key` names, relative to the scenario."""
        path = self.path.parent / self[key]
        if not path.exists() and "\\" in self[key]:  # written on Windows
            path = self.path.parent / self[key].replace("\\", "/")
        try:
            return reader(path, **options)
        except BadInput as error:
            raise self.error(key, str(error)) from None


def _unknown(key: str, heading: str) -> str:
    known = [*KEYS[heading], *(() if heading else _TABLES)]
    homes = [other for other, keys in KEYS.items() if key in keys]
    near = [name for name in known if name in (_OTHER_WORDS.get(key.lower()), key.lower())]
    near = near or [name for name in known if name.startswith(f"{key}_")]
    near = near or difflib.get_close_matches(key[:100].lower(), known, n=1, cutoff=0.8 if homes else 0.55)
    if near:
        return f"unknown key; did you mean {' or '.join(near)}?"
    if homes:
        return f"unknown key here; it belongs {f'under {homes[0]}' if homes[0] else 'at the top, above every table'}"
    return f"unknown key; the keys here are {', '.join(known)}"


def _check(section: Section, raw: Mapping[str, Any], heading: str) -> Iterator[BadInput]:
    for key, value in raw.items():
        try:
            if key not in KEYS[heading]:
                raise ValueError(_unknown(key, heading))
            section.values[key] = KEYS[heading][key].read(value)
        except ValueError as error:
            yield section.error(key[:100], str(error))


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = ": " + quoted(text.split("\n")[int(line[1]) - 1].strip()) if line else ""
        cause = re.sub("Cannot overwrite a value|Cannot declare", "a duplicate key or table", str(error))
        raise BadInput(f"{path}: not valid TOML: {cause}{shown}") from None
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        raise BadInput(f"{path}: format version {quoted(version)}, and this buoyhawk reads {FORMAT}; upgrade buoyhawk")
    return document


def read_sections(text: str, path: Path) -> dict[str, list[Section]]:
    """Each table by name, the top being "". Raises BadInput listing every bad key and value."""
    document, lines = _parse(text, path), _Lines(text)
    top = Section(path, "", None, {}, lines)
    sections = {"": [top]}
    problems = list(_check(top, {key: value for key, value in document.items() if key not in _TABLES}, ""))
    for name in (name for name in _TABLES if name in document):
        value = document[name]
        if isinstance(value, str) and "file" in KEYS.get(f"[{name}]", KEYS.get(f"[[{name}]]", {})):
            value = {"file": value}
        repeated = isinstance(value, list)
        heading = f"[[{name}]]" if repeated or f"[{name}]" not in KEYS else f"[{name}]"
        tables = value if repeated else [value]
        if heading not in KEYS or not all(isinstance(table, dict) for table in tables):
            problems.append(
                top.error(name, f"must be a table, headed {next(h for h in KEYS if h.strip('[]') == name)}")
            )
            continue
        sections[name] = [Section(path, name, i if repeated else None, {}, lines) for i in range(len(tables))]
        for section, table in zip(sections[name], tables, strict=True):
            if len(problems) < 100:
                problems += _check(section, table, heading)
    if problems:
        raise BadInput(listed([str(problem) for problem in problems]))
    return sections
