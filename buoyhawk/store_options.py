"""How `ashore` and `send` reach a store: as a folder, or over ssh."""

import contextlib
import os
import shlex
from pathlib import Path

import click

from mission_core.errors import BadInput
from onboard.store import remote
from onboard.store.source import FolderSource, Source

ssh_option = click.option("--ssh", default="ssh", metavar="COMMAND", help="The ssh program and its options.")


def _words(command: str) -> list[str]:
    try:
        words = shlex.split(command, posix=os.name == "posix")
    except ValueError:
        words = []
    if not words:
        raise BadInput(f"--ssh {command!r}: not a command; give one such as 'ssh -p 2222'")
    return [word.strip('"') for word in words]


def open_store(stack: contextlib.ExitStack, store: str, ssh: str) -> Source:
    address = remote.split_address(store)
    return remote.connect(stack, *address, _words(ssh)) if address else FolderSource(Path(store))
