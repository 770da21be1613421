"""The manual's pages: their commands, links and headings."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


class Line(NamedTuple):
    page: Path
    text: str

    @property
    def words(self):
        words = shlex.split(self.text, comments=True)
        return [words[0].removeprefix(".venv/bin/"), *words[1:]]

    @property
    def exit_code(self):
        """0, unless the line ends with a comment such as `# exits 1`."""
        said = re.search(r"#.*\bexits (\d)", self.text)
        return int(said[1]) if said else 0


def _lines(page, language):
    blocks = [body for kind, body in _FENCE.findall(page.read_text(encoding="utf-8")) if kind == language]
    return [line.strip() for block in blocks for line in re.sub(r"\\\n\s*", "", block).splitlines()]


def shell_lines(page):
    return [Line(page, text) for text in _lines(page, "sh") if text and not text.startswith("#")]


def console_lines(page):
    """Commands that are shown at a prompt, as they need a Pi, root, or a long time."""
    typed = [text for text in _lines(page, "console") if text.startswith(("$ ", "buoyhawk ", "make "))]
    return [Line(page, text.removeprefix("$ ")) for text in typed]


def prose(page):
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


def links(page):
    return re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
