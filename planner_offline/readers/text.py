"""The one place where a file becomes text: size limits, compression and encodings."""

import codecs
import contextlib
import json
import logging
import re
import stat
import zipfile
import zlib
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

from mission_core.errors import BadInput

MAX_BYTES = 32 << 20
ZIP_MAGIC = b"PK\x03\x04"
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)

_log = logging.getLogger(__name__)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_AS_A_MAP = "export it as GeoJSON or KML in WGS84, as QGIS does"
_SHAPEFILE = f"an Esri shapefile, which is not read; {_AS_A_MAP}"
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx or CSV",
    rb".{0,80}GRIB.{3}[\x01\x02]": "a GRIB file, which is read only as a wind file",
    rb"\x89HDF|CDF[\x01\x02\x05]": "a NetCDF or HDF file, which is read only as a wind file; download it as CSV",
    rb"\0\0\x27\x0a": _SHAPEFILE,
    rb"SQLite format 3\0": f"a GeoPackage or other SQLite file, which is not read; {_AS_A_MAP}",
    rb"PAR1\x15": "a Parquet file, which is not read; export it as CSV",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a PDF or a picture, which is not read; give the figures as CSV",
}
# JSON has no comments, but people add them. Strings are matched too, so that a URL in one is left alone.
_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|(//.*|^[ \t]*#.*|/\*(?s:.*?)(?:\*/|\Z))', re.MULTILINE)
_WESTERN = ("cp1252", "mac_roman", "cp850", "cp1250")
_OTHERS = ("gb18030", "cp932", "cp949", "big5", "cp1251", "cp1253", "cp1255", "cp1256", "cp874")
# What accents and signs look like when a Latin code page is the right one.
_PLAUSIBLE = re.compile(
    r"(?<=[\d (])[°º´’”′″]|(?<= )[–—“‘]|(?<=[a-z])[’”]|\xa0"
    r"|(?<=[A-Za-z])[ß-öø-ýąćčęěłńřśšźżž]|[ß-öø-ýąćčęěłńřśšźżž](?=[a-z])|(?<![a-z])[À-ÖØ-ÝČŁŚŠŻŽ](?=[A-Za-z])"
)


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


def read_bytes(path: Path, limit_bytes: int = MAX_BYTES) -> bytes:
    """A file's content, out of its gzip or KMZ wrapper if it has one. The limit holds before and after."""
    check_size(path, limit_bytes)
    try:
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(limit_bytes + 1)  # a pipe has no size to check
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    try:
        if data.startswith(b"\x1f\x8b"):
            inflater = zlib.decompressobj(wbits=31)
            data = inflater.decompress(data, limit_bytes + 1)
            if not inflater.eof and len(data) <= limit_bytes:
                raise EOFError("it is cut short")
        elif data.startswith(ZIP_MAGIC):
            with zipfile.ZipFile(BytesIO(data)) as archive:
                if sum(member.file_size for member in archive.infolist()) > 4 * limit_bytes:
                    raise too_large(path, limit_bytes)
                if maps := [name for name in archive.namelist() if name.lower().endswith(".kml")]:
                    data = archive.open(maps[0]).read(limit_bytes + 1)
                elif any(name.lower().endswith(".shp") for name in archive.namelist()):
                    raise BadInput(f"{path}: holds {_SHAPEFILE}")
    except ZIP_ERRORS as error:
        raise BadInput(f"{path}: a damaged archive: {error}") from None
    if len(data) > limit_bytes:
        raise too_large(path, limit_bytes)
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and not others.count(0):
            return encoding
    return None


def _legacy_encoding(data: bytes) -> str:
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", data, re.IGNORECASE):
        return declared[1].decode()
    sample = b"\n".join(line for line in data[: 1 << 20].splitlines() if not line.isascii())[:20000]
    high = sum(byte > 127 for byte in sample)
    if sample.decode("utf-8", "replace").count("\ufffd") <= high / 4:
        return "utf-8"  # with a stray byte or two
    if len("".join(re.findall("[А-Я]?[а-я]{3,}", sample.decode("cp1251", "replace")))) >= 0.7 * high:
        return "cp1251"
    # Statistics cannot tell Latin code pages apart on a few names, so those are judged by where their accents fall.
    plausible = {name: len(_PLAUSIBLE.findall(sample.decode(name, "replace"))) for name in _WESTERN}
    best = max(_WESTERN, key=plausible.__getitem__)
    if plausible[best] >= 0.7 * high:
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=list(_OTHERS)).best()
    return match.encoding if match and re.search(rb"[\x80-\xff]{2}|\x81\x8b", sample) else best


def _is_binary(data: bytes) -> bool:
    zeros = data.count(0)
    return zeros > max(len(data) / 4, 1) or (zeros > 0 and bool(re.search(rb"[\x01-\x08\x0e-\x19]|\0{17}", data)))


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Text with `\\n` line ends and no byte-order mark."""
    encoding = encoding or _marked_encoding(data)
    for magic, advice in _OTHER_FORMATS.items():
        if re.match(magic, data, re.DOTALL):
            raise BadInput(f"{path}: {advice}")
    if encoding is None and _is_binary(data.rstrip(b"\0")):
        raise BadInput(f"{path}: not a text file")
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if encoding:
            raise BadInput(f"{path}: cannot be read as {encoding}: {error}") from None
        guess = _legacy_encoding(data)
        try:
            text = data.decode(guess, "replace")
        except (LookupError, ValueError):
            raise BadInput(f"{path}: declares an unknown encoding, {guess}") from None
        _log.warning(
            "%s: not valid UTF-8, so read as %s as far as it goes; if names look wrong, save it as UTF-8", path, guess
        )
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


def quoted(value: object) -> str:
    """A value as a message shows it: escaped, and short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def listed(lines: Sequence[str], separator: str = "\n", most: int = 12) -> str:
    more = [f"and {len(lines) - most} more"] if len(lines) > most else []
    return separator.join([*lines[:most], *more])
