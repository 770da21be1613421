"""The position in one row of a table. Functions raise ValueError with the cause."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from planner_offline.readers.angles import is_blank, parse_angle, parse_position
from planner_offline.readers.globe import LatLon
from planner_offline.readers.grids import NAME_THE_GRID, is_projected, stated_crs, to_wgs84
from planner_offline.readers.position_columns import AngleColumns, PositionColumns
from planner_offline.readers.tables import cell
from planner_offline.readers.text import quoted
from planner_offline.readers.units import metres_per, parse_quantity

_SAME_PLACE_DEG = 5e-4  # a position rounded to whole seconds still agrees with its decimal twin
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_EXPONENT = re.compile(r"[-+]?\d[.,]?\d*[eE][-+]\d\d?", re.ASCII)
_WHOLE = re.compile(r"[NSEW]? ?[-+]?\d{1,3}([.,]0*)? ?[°º]?")
_PART = re.compile(r"-?\d[\d.,]* ?['′’\"″”]* ?[NSEW]?")
_LETTER = {
    "latitude": re.compile(r"(?i)([NS])(?:[EW]|orth|outh)?(?:ern)?"),
    "longitude": re.compile(r"(?i)[NS]?([EW])(?:ast|est)?(?:ern)?"),
}
_LIKE_WGS84 = re.compile(  # or a date, which is Datum in German
    r"(?i)WGS.?(19)?84|CRS.?84|4326|NAD.?83|4269|ETRS|4258|GDA|4283|ITRF|MLL?W|MSL|^$|^\d+[./-]\d"
)


def _scaled(text: str, scale: float | None) -> str:
    """A plain decimal, if it is scaled or has an exponent, whose E would be taken for east."""
    if not text or (scale is None and not _EXPONENT.fullmatch(text)):
        return text
    if not _NUMBER.fullmatch(plain := unicodedata.normalize("NFKC", text).replace("−", "-")):
        raise ValueError(f"{quoted(text)} is not the plain number that its heading's unit needs")
    return f"{float(plain.replace(',', '.')) * (scale or 1):.9f}".rstrip("0").rstrip(".")


def _parts(cells: list[str], option: AngleColumns, columns: PositionColumns) -> list[str]:
    """Degrees, and any minutes and seconds. A sign on the minutes is the whole angle's."""
    parts = [_scaled(cell(cells, column), columns.scales.get(column)) for column in option.parts]
    if option.loose_parts and _WHOLE.fullmatch(parts[-1]):
        loose = (column for column in option.loose_parts if _PART.fullmatch(cell(cells, column)))
        parts += [_scaled(cell(cells, column), columns.scales.get(column)) for column in loose]
    if any(part.startswith("-") for part in parts[1:]):
        return ["-" + parts[0].removeprefix("-"), *(part.removeprefix("-") for part in parts[1:])]
    return parts


def _letter(cells: list[str], header: Sequence[str], option: AngleColumns, axis: str) -> str:
    """Away from its angle, a letter under no heading counts only if the other axis has one too."""

    def first(texts: Iterable[str], of: str) -> str:
        return next((match[1].upper() for text in texts if (match := _LETTER[of].fullmatch(text))), "")

    if letter := first((cell(cells, column) for column in option.maybe_letters), axis):
        return letter
    if len(cells) <= len(header) and all(header):
        return ""
    unheaded = [text for text, heading in zip_longest(cells, header, fillvalue="") if not heading]
    return first(unheaded, axis) if all(first(unheaded, each) for each in _LETTER) else ""


def _angle_text(
    cells: list[str], header: Sequence[str], option: AngleColumns, columns: PositionColumns, axis: str
) -> str:
    text = " ".join(_parts(cells, option, columns))
    letter = cell(cells, option.letters[0]) if option.letters else ""
    letter = "" if any(map(str.isdigit, letter)) else letter  # S/N is also a serial number
    if not letter and not re.search("[NSEW]", text):
        letter = _letter(cells, header, option, axis)
        letter = "" if text.startswith("-") and letter in ("S", "W") else letter
    return f"{text} {letter}".strip()


def _angle(cells: list[str], header: Sequence[str], columns: PositionColumns, axis: str) -> float | None:
    found = [
        (parse_angle(_angle_text(cells, header, each, columns, axis), axis, each.hemisphere), header[each.parts[0]])
        for each in (columns.latitudes if axis == "latitude" else columns.longitudes)
        if not is_blank(cell(cells, each.parts[0]), axis)
    ]
    for degrees, heading in found[1:]:
        if abs(degrees - found[0][0]) > _SAME_PLACE_DEG:
            raise ValueError(f"{quoted(found[0][1])} and {quoted(heading)} give different {axis}s; keep one column")
    return found[0][0] if found else None


def _refuse_projected(lat_text: str, lon_text: str) -> None:
    if all(_NUMBER.fullmatch(text) for text in (lat_text, lon_text)):
        sizes = [abs(float(text.replace(",", "."))) for text in (lat_text, lon_text)]
        if min(sizes) > 360 and not (is_blank(lat_text) or is_blank(lon_text)):
            raise ValueError(f"the columns {NAME_THE_GRID}; if they are scaled degrees, head them like lat (deg*1e7)")


def _grid_number(text: str) -> float:
    """Grids keep their axes well away from their areas, so 181.200 and 181,200 are both thousands."""
    digits = re.sub(r"[\s'’]", "", text[:80])
    if grouped := re.fullmatch(r"-?\d{1,3}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", digits):
        digits = digits.replace(grouped[1], "")
    return parse_quantity(digits, metres_per)


def point_position(lat_text: str, lon_text: str, crs: str = "") -> LatLon | None:
    """In a grid, the northing and the easting."""
    if is_blank(lat_text, "latitude") or is_blank(lon_text):
        return None
    if crs:
        return to_wgs84(crs, _grid_number(lon_text), _grid_number(lat_text))
    _refuse_projected(lat_text, lon_text)
    return parse_angle(lat_text, "latitude"), parse_angle(lon_text, "longitude")


def row_position(cells: list[str], header: Sequence[str], columns: PositionColumns, crs: str = "") -> LatLon | None:
    """`crs` is what the operator says. Without it, the file's own grid is used only where it has no angles."""
    axes = (columns.latitudes, columns.longitudes)
    has_angles = columns.both is not None or (all(axes) and columns.latitudes[0].parts[0] not in columns.grid)
    if not crs and columns.grid and not has_angles:
        code = cell(cells, columns.datum)
        crs = columns.crs or stated_crs(f"EPSG:{code}" if code.isdecimal() else code)
    if crs and is_projected(crs):
        if not (pair := columns.grid[::-1] or [options[0].parts[0] for options in axes if options]):
            raise ValueError(f"has no easting and northing columns for {crs}")
        return point_position(cell(cells, pair[0]), cell(cells, pair[-1]), crs)
    if columns.grid and not (has_angles or all(axes)):
        if any(is_blank(cell(cells, column)) for column in columns.grid):
            return None
        raise ValueError(f"the columns {NAME_THE_GRID}")
    place = _angles(cells, header, columns)
    return to_wgs84(crs, *place[::-1]) if place and crs else place


def _angles(cells: list[str], header: Sequence[str], columns: PositionColumns) -> LatLon | None:
    if columns.both is not None:
        text = cell(cells, columns.both)
        return None if is_blank(text) else parse_position(text, columns.order)
    if not columns:
        return None
    try:
        lat, lon = (_angle(cells, header, columns, axis) for axis in ("latitude", "longitude"))
    except ValueError:
        _refuse_projected(*(cell(cells, options[0].parts[0]) for options in (columns.latitudes, columns.longitudes)))
        raise
    if lat is None or lon is None:
        return None
    if lat.is_integer() != lon.is_integer():
        counts = [sum(map(bool, _parts(cells, each[0], columns))) for each in (columns.latitudes, columns.longitudes)]
        if counts[lon.is_integer()] == 1 < counts[lat.is_integer()]:
            raise ValueError(
                f"its {'latitude' if lat.is_integer() else 'longitude'} has no minutes; write 0 if it has none"
            )
    if lat.is_integer() and lon.is_integer() and (left := unread_columns(cells, columns)):
        raise ValueError(
            f"has whole degrees, and {quoted(header[left[0]])} may hold the rest; "
            "head the parts lat deg, lat min and lat sec, or delete that column"
        )
    return lat, lon


def unread_columns(cells: list[str], columns: PositionColumns) -> list[int]:
    """Those that bear on this row's position, and are no part of what is read from it."""
    return [
        column
        for column in columns.unread
        if (text := cell(cells, column)) and not any(letter.fullmatch(text) for letter in _LETTER.values())
    ]


def other_datum(cells: list[str], columns: PositionColumns) -> str:
    """The row's datum, if it is one that lies more than a few metres from WGS84."""
    datum = cell(cells, columns.datum)
    is_used = columns.grid and re.search(r"\d{4}", datum)
    return "" if is_used or _LIKE_WGS84.search(datum) else datum
