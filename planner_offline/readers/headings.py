"""The one step from a table's heading to its words and its unit."""

import functools
import re
import unicodedata
from typing import NamedTuple

from planner_offline.readers.units import is_measure


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


THINGS = word_set(
    "buoy station stn site mark platform mooring node sensor device waypoint wpt aid float drifter tracker spotter "
    "trajectory boje bouee boya"
)
NAMES = word_set("name nom nombre nome naam navn namn nazwa label title bezeichnung название имя 名称 名前 stationname")


class Heading(NamedTuple):
    words: tuple[str, ...]  # in lower case
    unit: str  # what it has in brackets, or else the unit of length, speed or angle that it ends in


def heading_words(heading: str) -> list[str]:
    """Without accents or invisible marks, parted at signs and at the humps of camelCase; their case is kept."""
    plain = re.sub("[\u0300-\u036f\xad\ufeff]", "", unicodedata.normalize("NFD", heading[:100]))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", plain))
    return re.findall(r"[^\W_]+", spaced)


@functools.lru_cache(maxsize=4096)
def parse_heading(heading: str) -> Heading:
    heading = unicodedata.normalize("NFKC", heading[:200])
    name, unit = heading, ""
    if bracketed := re.search(r"[(\[{](.*)[)\]}]", heading, re.DOTALL):
        name, unit = heading.replace(bracketed[0], " "), bracketed[1].strip()
    words = tuple(word.lower() for word in heading_words(name))
    for first in range(max(len(words) - 3, 1), len(words)) if not unit else ():
        if is_measure(" ".join(words[first:])):
            return Heading(words[: first - (words[first - 1] == "in")], " ".join(words[first:]))
    return Heading(words, unit)


def best_columns(scores: dict[int, int]) -> list[int]:
    least = min(scores.values(), default=0)
    return [column for column, score in scores.items() if score == least]


def named_column(headings: list[frozenset[str]], names: frozenset[str], fillers: frozenset[str]) -> int | None:
    """The first with one of these names and the fewest other words, all of which must be fillers."""
    scores = {i: len(words - names) for i, words in enumerate(headings) if words & names and words <= names | fillers}
    return next(iter(best_columns(scores)), None)
