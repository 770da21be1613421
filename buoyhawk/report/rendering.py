"""Filling a page's template. Every value is escaped, and the styles and scripts are written into the page."""

import base64
import hashlib
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from buoyhawk.report import quantities
from mission_core.errors import BadInput
from mission_core.formats.atomic import write_atomically

# Control characters, and the ones that would turn the text after a name right to left.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def render(
    template: str, *, styles: Sequence[str] = (), scripts: Sequence[str] = (), package: str = __package__, **values: Any
) -> bytes:
    """Files are looked for in `package`, and then here.

    The template also gets `style` and `script`, which begin with the map's; `script_hash`, for a
    Content-Security-Policy; and `version`.
    """
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(name, "") for name in (package, __package__)])
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    for name in ("clock", "counted", "day_span", "distance", "figure", "moment", "place", "rate", "size", "span"):
        environment.filters[name] = getattr(quantities, name)

    def joined(*names: str) -> Markup:
        return Markup("".join(loader.get_source(environment, name)[0] for name in names))

    script = joined("map.js", *scripts)
    html = environment.get_template(template).render(
        style=joined("map.css", *styles),
        script=script,
        script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
        version=version("buoyhawk"),
        **values,
    )
    return _UNPRINTABLE.sub("\ufffd", html).encode()


def write_page(output: Path, page: bytes) -> None:
    """A page replaces only an HTML file, so a slip of the hand cannot cost a log, a mission or collected data."""
    if output.is_file() and output.stat().st_size and output.resolve().suffix.lower() not in (".html", ".htm"):
        with output.open("rb") as file:
            if not file.read(15).lower().startswith(b"<!doctype html"):
                raise BadInput(f"{output} exists and is not HTML, so it is left alone; name the page FILE.html")
    write_atomically(output, page.lstrip())
