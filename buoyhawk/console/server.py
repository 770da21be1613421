"""Serves the page on loopback, to that page alone.

Any site that the operator has open can make the browser send requests here. One that comes from another origin is
refused, and so is one for another host name, which is how a rebound DNS name would get round that.
"""

import dataclasses
import socketserver
import sys
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec
from msgspec import Struct

from buoyhawk.console.live import LiveFlight
from buoyhawk.console.recording import Recording
from buoyhawk.report.rendering import render
from buoyhawk.report.sea_map import sea_map
from mission_core.errors import BadInput
from mission_core.formats.telecommand import Verb
from mission_core.mission.mission import BuoyId, Mission
from mission_core.models.quantities import NotNegative

_MOST_BODY_BYTES = 200
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # the page has the rest
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _Asked(Struct, frozen=True):
    at_s: NotNegative = 0.0


class _Told(Struct, frozen=True, forbid_unknown_fields=True):
    verb: Verb
    buoy: BuoyId | None = None

    def __post_init__(self) -> None:
        if (self.verb is Verb.HOME) != (self.buoy is None):
            raise ValueError("`skip` and `first` take a buoy, and `home` takes none")


def live_page(mission: Mission, duration_s: float | None) -> bytes:
    """With a duration, it plays a recording."""
    return render(
        "live.html",
        styles=["live.css"],
        scripts=["live.js"],
        package=__package__,
        job=mission.job,
        map=dataclasses.replace(sea_map(mission), ways_home="", winds=[]),
        duration_s=duration_s,
    )


class Console(ThreadingHTTPServer):
    def __init__(self, page: bytes, flight: LiveFlight | Recording, port: int) -> None:
        self.page = page
        self.flight = flight
        try:
            super().__init__(("127.0.0.1", port), _Request)
        except OSError as error:
            raise BadInput(f"--port {port}: {error.strerror}; choose another, or 0 for any that is free") from None
        port = self.socket.getsockname()[1]
        self.url = f"http://127.0.0.1:{port}/"
        self.hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    def server_bind(self) -> None:
        """Without looking its own name up, which can stall a computer that is offline."""
        socketserver.TCPServer.server_bind(self)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a tab was closed
            super().handle_error(request, client_address)


class _Request(BaseHTTPRequestHandler):
    server: Console
    timeout = 30

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _answer(self, status: HTTPStatus, body: bytes | Mapping[str, Any]) -> None:
        kind = "text/html; charset=utf-8" if isinstance(body, bytes) else "application/json"
        data = body if isinstance(body, bytes) else msgspec.json.encode(body)
        self.send_response(status)
        for name, value in {**_HEADERS, "Content-Type": kind, "Content-Length": str(len(data))}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data)

    def _refuse(self, status: HTTPStatus, why: str) -> None:
        self._answer(status, {"accepted": False, "text": why})

    def _is_foreign(self) -> bool:
        host = self.headers.get("Host", "").lower()
        if host in self.server.hosts and self.headers.get("Origin") in (None, f"http://{host}"):
            return False
        self._refuse(HTTPStatus.FORBIDDEN, f"only the page at {self.server.url} is answered")
        return True

    def do_GET(self) -> None:
        if self._is_foreign():
            return
        try:
            url = urlsplit(self.path)
            asked = msgspec.convert(dict(parse_qsl(url.query)), _Asked, strict=False)
        except (msgspec.ValidationError, ValueError) as error:
            return self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        if url.path not in ("/", "/view"):
            return self._refuse(HTTPStatus.NOT_FOUND, "no such page")
        self._answer(HTTPStatus.OK, self.server.page if url.path == "/" else self.server.flight.view(asked.at_s))

    def do_POST(self) -> None:
        if self._is_foreign():
            return
        flight, length = self.server.flight, self.headers.get("Content-Length", "")
        if self.path != "/tell" or isinstance(flight, Recording):
            return self._refuse(HTTPStatus.NOT_FOUND, "no flight takes commands here")
        # No form can send JSON, and no script of another origin may without leave.
        is_short = length.isdecimal() and len(length) < 9 and int(length) <= _MOST_BODY_BYTES
        if self.headers.get_content_type() != "application/json" or not is_short:
            return self._refuse(HTTPStatus.BAD_REQUEST, "a command is a short JSON object")
        try:
            told = msgspec.json.decode(self.rfile.read(int(length)), type=_Told)
        except (msgspec.DecodeError, ValueError) as error:
            return self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        outcome = flight.tell(told.verb, told.buoy)
        self._answer(HTTPStatus.OK, {"accepted": outcome.accepted, "text": outcome.text})
