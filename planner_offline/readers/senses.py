"""Whether a shape on a map is to be stayed inside or kept out of, from its labels. Doubt is never a keep-in."""

import re
from typing import NamedTuple

from planner_offline.readers.features import Feature
from planner_offline.readers.headings import heading_words
from planner_offline.readers.text import listed, quoted
from planner_offline.readers.units import metres_per, parse_quantity

_NEGATED = r"\b(?:un|non ?|not |no )(?:restrict|prohibit|obstacle)\w*"
_OUT = re.compile(
    r"\b(?:(?:keep|stay) ?(?:out|off|away|clear)|exclu(?!sive)|no ?(?:fly|flight|go\b|drone|entry)|"
    r"do ?no?t (?:fly|enter)|nfz|frz|restricted|prohibit|forbid|obstacle|obstruction|avoid|off limits|"
    r"not (?:allowed|permitted|authori[sz]ed)|\w*verbot|sperr|interdit|prohibid|vietat|forbud)\w*|禁飞|飛行禁止"
)
_IN = re.compile(
    r"\b(?:(?:keep|stay) ?in(?:side)?|inclusion|unrestricted|(?<!not )(?:allowed|permitted|authori[sz]ed)|"
    r"(?:operating|operations?|operational|ops|flight|flying|fly|survey|work) (?:area|zone|boundary|box|geography))\b"
)
_HAZARD = re.compile(
    r"\b(?:danger|hazard|caution|warning|restrict|closed|closure|military|naval|firing|range|ordnance|reserve|sanctuar|"
    r"refuge|protect|conservation|wildlife|nature|bird|nest|colony|seal|haul|park\b|air(?:port|field|space)|aerodrom|"
    r"heli|runway|ctr\b|atz\b|tfr\b|moa\b|notam|class [b-d]\b|wind ?(?:farm|park)|turbine|mast\b|tower|crane|rig\b|"
    r"power ?line|cable|bridge|prison|shipping|security|gefahr|natur|peligro|[pdr] ?\d{2,4}[a-z]?\b)\w*"
)
_AIRSPACE = re.compile(r"\b(?:authori[sz]ation|conditional|u ?space|tma|cta|[rt]mz|tiz|matz|(?:uas|geo) ?zone)\b")
_CODED = re.compile(r"(?:type|class|category)(?: code)?=(?:\d\d?|[A-GPQRW])")  # as registers of airspace have it
_STATED = {"inclusion": True, "keep in": True, "keepin": True, "exclusion": False, "keep out": False, "keepout": False}
_YES, _NO = ("true", "1", "yes", "y"), ("false", "0", "no", "n")
_NONE = re.compile(r"(?i)false|0|no?|none|no.restrictions?")
_PROSE = {
    "styleurl",
    "description",
    "desc",
    "cmt",
    "comment",
    "comments",
    "note",
    "notes",
    "remarks",
    "snippet",
    "message",
}
_AIRSPACE_KEY = re.compile(r"\b(?:floor|ceiling|upper|lower|bottom|icao|iucn|wdpa|desig|authority|uom)\w*")
# What a drawing program gives any shape, or an operator types. A register of areas has attributes of its own.
_PLAIN_KEY = re.compile(
    r"(?:[fg]|object|ogc f|feature|uu)? ?id|name|title|label|type|kind|layer|path|fill|stroke|marker|icon|style|"
    r"colou?r|opacity|weight|shape|area|perimeter|radius|buffer|visibility|open|tessellate|extrude|altitude|draw|"
    r"begin|end|time|date|created|updated|author|creator|folder|class|sym|number|src|ele|lat|lon|felt|umap|pattern"
)
_FOREIGN_KEYS = 3
_RADIUS_IN_TEXT = re.compile(r"(?i)\b(?:radius\W{0,3}|r ?= ?)(\d[\d.,]* ?[a-z]+)|(\d[\d.,]* ?[a-z]+) radius")


class Sense(NamedTuple):
    keep_in: bool | None = None  # None where the labels do not say
    hint: str = ""  # then, what suggests a hazard
    foreign: str = ""  # or else, what suggests that the operator did not draw it


def _plain(label: str) -> str:
    return " ".join(" ".join(heading_words(label[i : i + 100])) for i in range(0, min(len(label), 1000), 80)).lower()


def _says(label: str) -> tuple[bool, bool]:
    """Whether it says in, and whether out. "No fly zone" has "fly zone" in it, and "unrestricted" is not out."""
    plain = _plain(label)
    return bool(_IN.search(_OUT.sub(" x ", plain))), bool(_OUT.search(re.sub(_NEGATED, " x ", plain)))


def names_a_keep_out(label: str) -> bool:
    return _says(label)[1]


def _hints_at_hazard(label: str) -> bool:
    return names_a_keep_out(label) or bool(_HAZARD.search(re.sub(_NEGATED, "", _plain(label))))


def declared_sense(properties: dict[str, str]) -> bool | None:
    """By a flag, or else by "keep-in" or "keep-out" in its name. Raises ValueError."""
    senses = set()
    for key, value in properties.items():
        if (sense := _STATED.get(_plain(key))) is not None and value:
            if value.lower() not in _YES + _NO:
                raise ValueError(f"{key} is {quoted(value)}, not true or false")
            senses.add((value.lower() in _YES) == sense)
        elif (value.lower() in _YES and names_a_keep_out(key)) or (value.lower() in _NO and _says(key)[0]):
            senses.add(False)
    if len(senses) > 1:
        raise ValueError("its properties say both keep in and keep out; delete one")
    name = next((value for key, value in properties.items() if key.lower() in ("name", "title")), "")
    plainly = re.findall(r"\bkeep ?(in|out)\b", _plain(name))
    return senses.pop() if senses else "out" not in plainly if plainly else None


def sense_of(feature: Feature, file_name: str = "") -> Sense:
    """A flag decides, then its own labels with its folders. Prose and the file's name only hint. Raises ValueError."""
    if (stated := declared_sense(feature.properties)) is not None:
        return Sense(stated)
    own = [value for key, value in feature.properties.items() if key.lower() not in _PROSE]
    keys = [key for key, value in feature.properties.items() if value and not _NONE.fullmatch(value)]
    folders = feature.folder.splitlines()
    inside = [label for label in own if _says(label)[0]]
    outside = [label for label in (*own, *folders) if _says(label) == (False, True)]
    if outside and not inside:
        return Sense(False)
    # "Military operating area" is no place to stay inside; but prose may well say what an operating area avoids.
    labels = (*own, *keys, *folders, *(() if inside else (*feature.properties.values(), feature.title, file_name)))
    if hint := next(filter(_hints_at_hazard, labels), None):
        return Sense(hint=f"is labelled {' and '.join(map(quoted, dict.fromkeys((*inside[:1], hint))))}")
    if inside:
        return Sense(True)
    if label := next((label for label in labels if _AIRSPACE.search(_plain(label))), None):
        return Sense(foreign=f"is labelled {quoted(label)}")
    keys = [key for key in feature.properties if key.lower() not in _PROSE]
    foreign = [key for key in keys if not _PLAIN_KEY.match(_plain(key)) or _AIRSPACE_KEY.search(_plain(key))]
    coded = [key for key in keys if _CODED.fullmatch(f"{_plain(key)}={feature.properties[key]}")]
    if coded or len(foreign) >= _FOREIGN_KEYS or any(_AIRSPACE_KEY.search(_plain(key)) for key in foreign):
        return Sense(foreign=f"has the attributes of a published area ({listed(coded + foreign, ', ', 4)})")
    return Sense()


def stated_sense(feature: Feature) -> bool | None:
    """For a first look at a file: labels that are at fault say nothing."""
    try:
        return sense_of(feature).keep_in
    except ValueError:
        return None


def radius_of(feature: Feature) -> float | None:
    """In metres: from a property such as `radius_m` or `Radius (ft)`, or from words in a label. Raises ValueError."""
    for key, value in feature.properties.items():
        words = _plain(key).split()
        if value and words[:1] in (["radius"], ["buffer"]) and len(words) <= 2:
            return parse_quantity(value, metres_per, "".join(words[1:]))
    found = _RADIUS_IN_TEXT.search(" ; ".join(value[:1000] for value in feature.properties.values()))
    return parse_quantity(found[1] or found[2], metres_per) if found else None


def is_keep_out_circle(feature: Feature) -> bool:
    if not any("radius" in text.lower() or "=" in text for pair in feature.properties.items() for text in pair):
        return False
    try:
        return radius_of(feature) is not None and sense_of(feature).keep_in is False
    except ValueError:
        return False
