"""The one place where a file becomes text: size limits, compression and encodings."""

import bz2
import contextlib
import gzip
import json
import logging
import re
import stat
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

from mission_core.errors import BadInput

MAX_BYTES = 32 << 20
ZIP_MAGIC = b"PK\x03\x04"
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)

_log = logging.getLogger(__name__)
# Code pages that no user's file is in, and that a few accents in a short file are mistaken for.
_UNLIKELY = (
    "cp874", "tis-620", "mac-turkish", "mac-latin2", "iso8859-3", "hz", "utf-7", "cp1140", "cp500", "cp273", "cp424",
    "cp875", "cp1026",
)  # fmt: skip
_OPENERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d": bz2.open}
_AS_A_MAP = "export it as GeoJSON or KML in WGS84, as QGIS does"
_SHAPEFILE = f"an Esri shapefile, which is not read; {_AS_A_MAP}"
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx or CSV",
    rb".{0,80}GRIB.{3}[\x01\x02]": "a GRIB file, which is read only as a wind file",
    rb"\x89HDF|CDF[\x01\x02\x05]": "a NetCDF or HDF file, which is read only as a wind file; download it as CSV",
    rb"\0\0\x27\x0a": _SHAPEFILE,
    rb"SQLite format 3\0": f"a GeoPackage or other SQLite file, which is not read; {_AS_A_MAP}",
    rb"ULog\x01": "a PX4 ULog, which is not read; give an ArduPlane .bin, or the ground station's .tlog of the flight",
    rb"H Product:Blackbox": "an INAV or Betaflight blackbox log, which is not read; give an ArduPlane .bin or .tlog",
    rb".{0,400}<(OPENAIP|\w*:?AIXM)": "airspace in XML, which is not read; download it as OpenAir or GeoJSON",
    rb"MATLAB \d": "a MATLAB file, which is not read; give the file that it was made from, or CSV",
    rb"PAR1\x15": "a Parquet file, which is not read; export it as CSV",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a PDF or a picture, which is not read; give the figures as CSV",
}
# JSON has no comments, but people add them. Strings are matched too, so that a URL in one is left alone.
_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|(//.*|^[ \t]*#.*|/\*(?s:.*?)(?:\*/|\Z))', re.MULTILINE)


def too_large(path: Path, limit_bytes: int) -> BadInput:
    return BadInput(f"{path}: larger than the limit of {limit_bytes >> 20} MiB; cut it down to the part that you need")


def check_size(path: Path, limit_bytes: int) -> None:
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise BadInput(f"{path}: {getattr(error, 'strerror', error)}") from None
    if stat.S_ISDIR(status.st_mode):
        raise BadInput(f"{path}: is a folder; name a file")
    if status.st_size > limit_bytes:
        raise too_large(path, limit_bytes)


@contextlib.contextmanager
def inflated(path: Path) -> Iterator[Any]:
    """The file, open for reading through any gzip or bzip2."""
    try:
        with path.open("rb") as file:
            head = file.peek(4)
            yield next((opener(file) for magic, opener in _OPENERS.items() if re.match(magic, head)), file)
    except ZIP_ERRORS as error:
        raise BadInput(f"{path}: {getattr(error, 'strerror', None) or f'a damaged archive: {error}'}") from None


def read_bytes(path: Path, limit_bytes: int = MAX_BYTES) -> bytes:
    """A file's content, out of its wrapper if it is compressed or a KMZ. The limit holds before and after."""
    check_size(path, limit_bytes)
    with inflated(path) as file:
        data: bytes = file.read(limit_bytes + 1)
        if data.startswith(ZIP_MAGIC):
            with zipfile.ZipFile(BytesIO(data)) as archive:
                if sum(member.file_size for member in archive.infolist()) > 4 * limit_bytes:
                    raise too_large(path, limit_bytes)
                if maps := [name for name in archive.namelist() if name.lower().endswith(".kml")]:
                    data = archive.open(maps[0]).read(limit_bytes + 1)
                elif any(name.lower().endswith(".shp") for name in archive.namelist()):
                    raise BadInput(f"{path}: holds {_SHAPEFILE}")
    if len(data) > limit_bytes:
        raise too_large(path, limit_bytes)
    return data


def refuse_other_formats(head: bytes, path: Path) -> None:
    for magic, advice in _OTHER_FORMATS.items():
        if re.match(magic, head, re.DOTALL):
            raise BadInput(f"{path}: {advice}")


def encoding_of(data: bytes) -> str:
    import chardet

    return chardet.detect(data, max_bytes=len(data) + 1, exclude_encodings=_UNLIKELY)["encoding"] or "utf-8"


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Text with `\\n` line ends and no byte-order mark."""
    refuse_other_formats(data, path)
    used = encoding or encoding_of(data)
    try:
        text = data.decode(used, "strict" if encoding else "replace")
    except (LookupError, ValueError) as error:
        raise BadInput(f"{path}: cannot be read as {used}: {error}") from None
    if "\0" in text and re.search(r"[\x01-\x08\x0e-\x19]|\0{17}", text.rstrip("\0")):
        raise BadInput(f"{path}: not a text file")
    if not (encoding or text.isascii() or (used.lower().startswith("utf") and "\ufffd" not in text)):
        _log.warning("%s: not valid UTF-8, so read as %s; if names look wrong, save it as UTF-8", path, used)
    text = text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:  # C strings bring their padding along; any other gap must spoil the value that it falls in
        text = re.sub(r"(?<!\0)\0{1,16}(?=[\s,;])", "", text).replace("\0", "\ufffd")
    if not text or text.isspace():
        raise BadInput(f"{path}: the file is empty")
    return text


def read_text(path: Path, limit_bytes: int = MAX_BYTES) -> str:
    return decode(read_bytes(path, limit_bytes), path)


def first_character(text: str) -> str:
    return text[:4096].lstrip()[:1]


def is_json(text: str) -> bool:
    return bool(re.match(r"(?:\s|//.*|#.*|/\*(?s:.*?)\*/)*+(\{|\[\s*[\[\]{])", text))


def parse_json(text: str, path: Path) -> Any:
    try:
        with contextlib.suppress(json.JSONDecodeError):
            return json.loads(text)
        return json.loads(_STRING_OR_COMMENT.sub(lambda m: re.sub(".", " ", m[1]) if m[1] else m[0], text))
    except json.JSONDecodeError as error:
        raise BadInput(f"{path}, line {error.lineno}: not valid JSON: {error.msg} at column {error.colno}") from None
    except (RecursionError, ValueError):
        raise BadInput(f"{path}: not usable JSON: it is nested too deeply, or a number is too long") from None


def check_rows(count: int, limit: int, path: Path) -> None:
    if count > limit:
        raise BadInput(f"{path}: more than the limit of {limit:,} rows; cut it down to the part that you need")


def tidy(name: str) -> str:
    """On one line, with no control character to upset a terminal."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", unicodedata.normalize("NFC", name[:200])).split())


def quoted(value: object) -> str:
    """A value as a message shows it: escaped, and short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def listed(lines: Sequence[str], separator: str = "\n", most: int = 12) -> str:
    more = [f"and {len(lines) - most} more"] if len(lines) > most else []
    return separator.join([*lines[:most], *more])
