"""Latitudes and longitudes as people write them. Functions raise ValueError with the cause."""

import re
import unicodedata

from planner_offline.readers.text import quoted

_SIGNS = str.maketrans(
    {
        **dict.fromkeys("°º˚∘*", "°"),
        **dict.fromkeys("′’‘´`ʹʼ", "'"),
        **dict.fromkeys("″”“ʺ", '"'),
        **dict.fromkeys("−–—‐‑", "-"),
        **dict.fromkeys("\u200b\u200e\u200f", ""),
        "度": "°",
        "分": "'",
        "秒": '"',
    }
)
_WORDS = {"north": "N", "south": "S", "east": "E", "west": "W", "degrees": "°", "deg": "°", "min": "'", "sec": '"'}
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+])? ?(?P<degrees>{_NUMBER}) ?°?"
    rf"(?:(?:(?<=°) ?|[ :-])(?P<minutes>{_NUMBER}) ?'?"
    rf"(?:(?:(?<=') ?|[ :-])(?P<seconds>{_NUMBER}) ?\"?)?)?(?:[ -]?(?P<after>[NSEW]))?"
)
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]\d+)?", re.ASCII)
_GAP_MARKERS = re.compile(r"[-−]?(9{3,}([.,][09]*)?|9\.99+0*E\+0[2-9]|3276[78]|(1(\.0*)?|9\.969\d*)[eE]\+?3\d)")
_LATITUDE_GAP = re.compile(r"[-−]?(99([.,](9+0*|0*))?|9\.9+0*E\+01)")  # as a longitude, this is a place
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}


def is_blank(text: str, axis: str = "") -> bool:
    """Whether a cell gives no position: empty, words such as TBD, or a gap marker such as -999."""
    if axis == "latitude" and _LATITUDE_GAP.fullmatch(text):
        return True
    return not any(map(str.isdigit, text)) or bool(_GAP_MARKERS.fullmatch(text)) or text.upper() == "#DIV/0!"


def _normal(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("Â°", "°").translate(_SIGNS)).replace("''", '"')
    text = re.sub(r"(?<=\d)[^\0-\x7f](?=\s?\d|\s?[NSEW]\b)", "°", text)  # a degree sign in a misjudged code page
    text = re.sub("|".join(_WORDS), lambda word: _WORDS[word[0].lower()], text, flags=re.IGNORECASE | re.ASCII)
    text = re.sub(r"(?i)(\d) ?d ?([\d.,]+) ?m(?: ?([\d.,]+) ?s)?", r"\1 \2 \3", text)
    return " ".join(text.upper().lstrip("'").split())


def _sexagesimal(text: str, axis: str) -> tuple[float, str, str]:
    """The size of the angle, its sign and its hemisphere letter."""
    normal = re.sub(r"(\d)(['\"°])\.(\d+)", r"\1.\3\2", _normal(text[:80]).replace(",", "."))  # charts write 48'.5
    if not (match := _ANGLE.fullmatch(normal)) or (match["before"] and match["after"]):
        raise ValueError(f"{axis} {quoted(text)} is not an angle; write it as -37.81 or 37°48.6'S")
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    letter = match["before"] or match["after"] or ""
    if letter and len(parts) == 1 and "°" not in normal and re.fullmatch(r"\d{4,5}\.\d+", parts[0]):
        point = parts[0].index(".")  # NMEA runs degrees and minutes together
        parts = [parts[0][: point - 2], parts[0][point - 2 :]]
    elif letter and len(parts) == 1 and (packed := re.fullmatch(r"(\d{2,3})(\d\d)(\d\d(?:\.\d+)?)", parts[0])):
        parts = list(packed.groups())  # and aeronautical charts the seconds too
    if any(not float(part).is_integer() for part in parts[:-1]):
        raise ValueError(f"{axis} {quoted(text)} has a fraction before its last part")
    # Rounding leaves exactly 60 in the last part.
    if any(float(part) >= 60 for part in parts[1:-1]) or any(float(part) > 60 for part in parts[1:]):
        raise ValueError(f"{axis} {quoted(text)} has 60 or more minutes or seconds")
    return sum(float(part) / 60**place for place, part in enumerate(parts)), match["sign"] or "", letter


def parse_angle(text: str, axis: str, hemisphere: str = "") -> float:
    """Signed degrees of `axis`, "latitude" or "longitude". `hemisphere` is what the column's heading says."""
    if _DECIMAL.fullmatch(text):
        size = abs(float(text))
        sign = text[0]
        letter = ""
    else:
        size, sign, letter = _sexagesimal(text, axis)
    if letter and letter not in _HEMISPHERES[axis]:
        raise ValueError(f"{axis} {quoted(text)} is marked {letter}; are latitude and longitude swapped?")
    if letter and (sign == "-" or (sign == "+" and letter in "SW")):
        raise ValueError(f"{axis} {quoted(text)} has both a sign and a hemisphere letter; keep one")
    degrees = -size if sign == "-" or (letter or hemisphere) in ("S", "W") else size
    if axis == "latitude" and size > 90:
        raise ValueError(
            f"latitude {quoted(text)} is beyond 90°" + "; are latitude and longitude swapped?" * (size <= 180)
        )
    if not -180 <= degrees <= 360:
        raise ValueError(f"longitude {quoted(text)} is outside -180° to 360°")
    return degrees - 360 if degrees > 180 else degrees


def parse_position(text: str, order: str = "") -> tuple[float, float]:
    """Latitude and longitude from one string. `order` names the axis that comes first, where that is known."""
    if point := re.fullmatch(r"(?i)(?:SRID=4326;)?POINT ?Z? ?\( ?(\S+) (\S+)(?: \S+)? ?\)", text):
        return parse_angle(point[2], "latitude"), parse_angle(point[1], "longitude")
    normal = _normal(re.sub(r"(?<=[NSEW]) \(.*", "", text[:200]).strip("()[] "))
    lettered = re.fullmatch(r"([^NSEW]+[NSEW])[ ,;/]*([^NSEW]+[NSEW])|([NSEW][^NSEW]+?)[ ,;/]*([NSEW][^NSEW]+)", normal)
    if lettered:
        halves = [half for half in lettered.groups() if half]
        order = "latitude" if re.search("[NS]", halves[0]) else "longitude"
    else:
        splits = (re.split(separator, normal) for separator in (" ?[;/] ?", " ?, ", " ", ","))
        halves = next((split for split in splits if len(split) == 2), [])
        if not halves or (not order and not re.search(r"[.°]|,.*,", normal)):
            raise ValueError(
                f"position {quoted(text)} is not a latitude and a longitude; write it as 37.81 N, 122.44 W"
            )
    if not order:
        beyond = [_sexagesimal(half, "position")[0] > 90 for half in halves]
        if not any(beyond):
            raise ValueError(f"position {quoted(text)} does not say which is the latitude; head the column 'lat, lon'")
        order = "longitude" if beyond[0] else "latitude"
    lat, lon = halves if order == "latitude" else reversed(halves)
    return parse_angle(lat, "latitude"), parse_angle(lon, "longitude")
