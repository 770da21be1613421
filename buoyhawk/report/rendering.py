"""Filling a page's template. Every value is escaped, and the styles and scripts are written into the page."""

import base64
import hashlib
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import jinja2
from markupsafe import Markup

from buoyhawk.report import quantities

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
    for name in ("clock", "counted", "distance", "figure", "rate", "size"):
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
