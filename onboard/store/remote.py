"""A store reached over ssh: buoyhawk runs at the far end, and answers requests on its standard input and output."""

import contextlib
import itertools
import re
import shlex
import struct
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Annotated, Any, TypeVar

import msgspec

from mission_core.errors import BadInput, FellShort
from onboard.store.source import Entry, FolderSource

USUAL_STORE = "/var/lib/buoyhawk/store"

_HELLO = b"buoyhawk store 1\n"
_QUEUES = b"buoyhawk queues\n"  # said first, where an older client takes it for part of a banner
_LENGTH = struct.Struct("<I")
_LONGEST_BYTES = 1 << 28
_BANNER_LINES = 200  # that a login script may print first
_KEEP_ALIVE = ("-o", "ServerAliveInterval=10")  # so that a link that has gone ends the copy
_NO_SESSION = ("-o", "RequestTTY=no", "-o", "RemoteCommand=none")  # which a user's ssh settings may ask for
_REQUESTS: dict[str, Any] = {
    "entries": tuple[()],
    "holds": tuple[str],
    "digest": tuple[bytes, int],
    "read": tuple[bytes, int, int],
    "free": tuple[Entry],
    "queue": tuple[Annotated[int, msgspec.Meta(ge=0)], str, bytes],
}

_Answer = TypeVar("_Answer")


def split_address(text: str) -> tuple[str, str] | None:
    """`[USER@]HOST:PATH` as its two parts; None for a folder, `E:\\store` included."""
    found = re.fullmatch(r"((?:[^@/\\:]+@)?(?:\[[0-9A-Fa-f:.%\w]+\]|[^@/\\:]{2,})|[^@/\\:]+@[^@/\\:]):(.*)", text)
    if found is None or Path(text).exists():
        return None
    return re.sub(r"[\[\]]", "", found[1]), found[2].removeprefix("~/") or USUAL_STORE


def _send(stream: IO[bytes], message: object) -> None:
    data = msgspec.msgpack.encode(message)
    stream.write(_LENGTH.pack(len(data)) + data)
    stream.flush()


def _receive(stream: IO[bytes], kind: Any) -> Any:
    """Raises EOFError if the stream ends, or holds anything else."""
    head = stream.read(_LENGTH.size)
    if len(head) < _LENGTH.size or (size := _LENGTH.unpack(head)[0]) > _LONGEST_BYTES:
        raise EOFError
    try:
        return msgspec.msgpack.decode(stream.read(size), type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise EOFError from None


def serve(root: Path, requests: IO[bytes], answers: IO[bytes]) -> None:
    """The aircraft's end. Each answer is an error's text, or None and a result."""
    source = FolderSource(root)
    with contextlib.suppress(EOFError, BrokenPipeError):
        answers.write(b"\n" + _QUEUES + _HELLO)
        answers.flush()
        while True:
            verb, given = _receive(requests, tuple[str, msgspec.Raw])
            try:
                answer = None, getattr(source, verb)(*_arguments(verb, given))
            except (OSError, BadInput) as error:
                _send(answers, (getattr(error, "strerror", None) or str(error), None))
            else:
                _send(answers, answer)


def _arguments(verb: str, given: msgspec.Raw) -> Any:
    try:
        return msgspec.msgpack.decode(given, type=_REQUESTS[verb])
    except (msgspec.DecodeError, UnicodeDecodeError, KeyError):
        raise EOFError from None


class RemoteSource:
    """Speaks to `serve` through two streams."""

    def __init__(self, host: str, requests: IO[bytes], answers: IO[bytes]) -> None:
        self._host = host
        self._requests = requests
        self._answers = answers
        lines = (answers.readline(4096) for _ in range(_BANNER_LINES))
        banner = list(itertools.takewhile(lambda line: line != _HELLO, lines))
        self._queues = _QUEUES in banner
        if len(banner) == _BANNER_LINES:
            raise BadInput(
                f"{host}: the store could not be opened, for the reason above; "
                "check that ssh logs in, and that the aircraft has this release of buoyhawk"
            )

    def entries(self) -> list[Entry]:
        return self._ask(list[Entry], "entries")

    def holds(self, file_name: str) -> bool:
        return self._ask(bool, "holds", file_name)

    def digest(self, name: bytes, size_bytes: int) -> bytes:
        return self._ask(bytes, "digest", name, size_bytes)

    def read(self, name: bytes, offset: int, size_bytes: int) -> bytes:
        return self._ask(bytes, "read", name, offset, size_bytes)

    def free(self, entry: Entry) -> bool:
        return self._ask(bool, "free", entry)

    def queue(self, buoy_id: int, name: str, data: bytes) -> None:
        if not self._queues:
            raise BadInput(f"{self._host}: its buoyhawk is too old to carry files to a buoy; install this release")
        self._ask(type(None), "queue", buoy_id, name, data)

    def _ask(self, kind: type[_Answer], verb: str, *arguments: object) -> _Answer:
        try:
            _send(self._requests, (verb, arguments))
            problem, result = _receive(self._answers, tuple[str | None, msgspec.Raw])
            if problem is None:
                return msgspec.msgpack.decode(result, type=kind)
        except (EOFError, OSError, msgspec.DecodeError):
            raise FellShort(f"{self._host}: the connection was lost; run the same command again to go on") from None
        raise OSError(0, f"{problem}, on {self._host}")


def connect(stack: contextlib.ExitStack, host: str, path: str, ssh: Sequence[str]) -> RemoteSource:
    """`ssh` is the program and its options. It asks for passwords and reports failures on the terminal itself."""
    if host.startswith("-"):
        raise BadInput(f"{host}: not a host's name")
    command = [*ssh, *_KEEP_ALIVE, *_NO_SESSION, host, f"buoyhawk ashore --serve -- {shlex.quote(path)}"]
    try:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    except OSError as error:
        raise BadInput(f"{ssh[0]}: {error.strerror}; install an ssh client, or name one with --ssh") from None
    requests, answers = process.stdin, process.stdout
    assert requests and answers

    def hang_up() -> None:
        with contextlib.suppress(OSError):
            requests.close()
        answers.close()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

    stack.callback(hang_up)
    return RemoteSource(host, requests, answers)
