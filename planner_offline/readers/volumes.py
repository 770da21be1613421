"""Data volumes with their units. Functions raise ValueError with the cause."""

import re
import unicodedata

from planner_offline.readers.text import quoted

_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_UNIT = re.compile(r"(?P<prefix>[kmgt]i?|kilo|mega|giga|tera|)[- ]?(?P<base>bits?|bytes?|octets?|b|o)", re.I | re.A)
_VOLUME = re.compile(r"(?P<number>[-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?) ?(?P<unit>[A-Za-z][A-Za-z -]*)?")
_GAPS = {"", "-", "--", "–", "—", "?", "n/a", "na", "#n/a", "nan", "none", "null", "tbd", "tbc", "unknown"}


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text)) and text.lower() not in ("o", "to", "mio")


def is_gap(text: str) -> bool:
    return text.lower() in _GAPS


def has_unit(text: str) -> bool:
    match = _VOLUME.fullmatch(" ".join(text[:80].split()))
    return bool(match and is_unit(match["unit"] or ""))


def mbit_per(unit: str) -> float:
    """B is a byte and b a bit; k, M and G are powers of 1,000, and Ki, Mi and Gi of 1,024."""
    if not (match := _UNIT.fullmatch(unit)):
        raise ValueError(f"{quoted(unit)} is not a unit of data; use kB, MB, GB, MiB, kbit, Mbit or Gbit")
    prefix, base = match["prefix"].lower(), match["base"]
    if base == "b" and unit.islower():
        big = prefix.capitalize()
        raise ValueError(f"{quoted(unit)} could mean bytes or bits; write {big}B or {big}bit")
    bits = 1 if base == "b" or base.lower().startswith("bit") else 8
    return _PREFIXES[prefix if len(prefix) < 3 else prefix[0]] * bits / 1e6


def _number(text: str, decimal_mark: str) -> float:
    digits = re.sub(r"(?<=\d)[' ](?=\d{3}(?!\d))", "", text.strip())
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits) and digits[-4] != decimal_mark:
        raise ValueError(
            f"volume {quoted(text.strip())} could be a fraction or thousands; "
            f"write {digits[:-4]}{digits[-3:]} or {digits[:-4]}{decimal_mark}{digits[-3:]}"
        )
    for group, point in (",.", ".,"):
        if re.fullmatch(rf"[1-9]\d{{0,2}}(\{group}\d{{3}})(\1*(\{group}\d{{3}})+(\{point}\d+)?|\{point}\d+)", digits):
            digits = digits.replace(group, "")
    try:
        return float(digits.replace(",", "."))
    except ValueError:
        raise ValueError(f"volume {quoted(text.strip())} is not a number") from None


def parse_volume(text: str, unit: str = "", decimal_mark: str = ".") -> float:
    """Megabits. `unit` serves where the text has none; `decimal_mark` is the one that the rest of the file uses."""
    if not (match := _VOLUME.fullmatch(" ".join(unicodedata.normalize("NFKC", text[:80]).replace("’", "'").split()))):
        raise ValueError(f"volume {quoted(text)} is not a number with a unit, such as 2.5 MB")
    if not (unit := match["unit"] or unit):
        raise ValueError(f"volume {quoted(text)} has no unit; add one, such as MB or Mbit")
    mbit = _number(match["number"], decimal_mark) * mbit_per(unit)
    if not 0 <= mbit <= 1e12:
        raise ValueError(f"volume {quoted(text)} is {'negative' if mbit < 0 else 'too large'}")
    return mbit
