"""The manual against the product.

Each line of a ```sh fence is run, page by page and in order. A ```console fence is for what needs a Pi or root: its
`buoyhawk` flags, `make` targets and scripts are checked to exist. So are those of the lines in NOT_RUN.
"""

import os
import re
import shlex

import click
import pytest

from buoyhawk.cli import COMMANDS, cli
from tests.manual.pages import PAGES, anchors, console_lines, links, prose, shell_lines
from tests.manual.reader import Reader
from tests.support import ARDUPLANE, ROOT

NOT_RUN = {
    r"(\w+=\S+ )*make ": "it builds, installs or benchmarks, in the checkout",
    r"(\w+=\S+ )*(python3? (-m (benchmarks|fuzz|pytest)|benchmarks/|fuzz/)|pytest)": "it takes minutes",
    r"git clone |cd |(python3? -m )?(pip|venv) |(source|\.) ": "it installs; these tests run in such an install",
    r"(sudo|ssh|scp|rsync|systemctl|journalctl) ": "it needs a Pi, or root",
    r"buoyhawk demo$": "tests/demo runs it",
    r"buoyhawk hil .*--(connect|serve|radio) ": "it needs a second machine; tests/bench plays that machine",
    **({} if ARDUPLANE else {r"buoyhawk hil .*--autopilot (?!builtin)": "ARDUPLANE names no ArduPlane SITL binary"}),
}
RUN_ELSEWHERE = ("walkthrough.md",)  # by tests/buoyhawk/test_week.py, which also checks what it leaves

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
each_command = pytest.mark.parametrize("name", COMMANDS)


def runnable(page):
    return [line for line in shell_lines(page) if not any(re.match(rule, " ".join(line.words)) for rule in NOT_RUN)]


def flags_of(name):
    options = [param for param in cli.get_command(None, name).params if isinstance(param, click.Option)]
    return {flag for option in options for flag in (*option.opts, *option.secondary_opts)}


def check_words(words):
    """The command exists, and takes these flags."""
    name, *arguments = words[words.index("buoyhawk") + 1 :]
    if name not in ("--help", "--version"):
        assert name in COMMANDS, words
        given = {word.partition("=")[0] for word in arguments if re.match(r"--?[a-z]", word)}
        assert given <= {"--help", *flags_of(name)}, words


@pytest.mark.timeout(1800)
@pytest.mark.parametrize(
    "page", [page for page in PAGES if runnable(page) and page.name not in RUN_ELSEWHERE], ids=lambda page: page.name
)
def test_a_pages_commands_run_in_order(page, tmp_path, tmp_path_factory):
    this_run = tmp_path_factory.getbasetemp()
    with Reader(tmp_path, this_run.parent if "PYTEST_XDIST_WORKER" in os.environ else this_run) as reader:
        for line in runnable(page):
            reader.type(line)


@each_page
def test_commands_that_are_not_run_name_real_things(page):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    unrun = [line.words for line in (*shell_lines(page), *console_lines(page)) if line not in runnable(page)]
    for words in unrun + [text.split() for text in re.findall(r"`(make [^`]*)`", prose(page))]:
        words = words[3:] if words[:2] == ["sudo", "-u"] else words
        if words[0] == "buoyhawk":
            check_words(words)
        if "make" in words:
            assert {word for word in words[words.index("make") + 1 :] if "=" not in word} <= set(targets), words
        for folder, script in re.findall(r"\b(benchmarks|fuzz)[./](\w+)(?:\.py)?(?= |$)", " ".join(words)):
            assert (ROOT / folder / f"{script}.py").exists() or (ROOT / folder / script).exists(), words


@each_page
def test_links_lead_somewhere(page):
    for link in links(page):
        if not re.match(r"https?://", link):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    linked = {(ROOT / link.partition("#")[0]).resolve() for link in links(PAGES[0])}
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked] == []


@each_command
def test_help_gives_examples_that_parse(name):
    _, heading, examples = cli.get_command(None, name).help.partition("Examples:")
    lines = [line.strip() for line in examples.replace("\\\n", " ").splitlines() if "buoyhawk " in line]
    assert heading
    assert any(line.startswith(f"buoyhawk {name}") for line in lines)
    for line in lines:
        check_words(shlex.split(line, comments=True))


@each_command
def test_the_reference_gives_every_flag_and_no_other(name):
    shared, *sections = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8").split("\n### ")
    (section,) = [text for text in sections if text.startswith(f"{name}\n")]

    def flags_in(text):
        return set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text))

    def explained_in(text):
        return flags_in(" ".join(re.findall(r"^\| (`-.*?) \| ", text, re.MULTILINE)))

    synopsis = flags_in(section.split("```")[1])
    aliases = {"--output"} if "-o" in synopsis else set()
    assert synopsis | aliases | explained_in(section) == flags_of(name) - {"--json"}
    assert synopsis <= explained_in(section) | explained_in(shared)
    assert "--json" in flags_of(name) or "no `--json`" in section
