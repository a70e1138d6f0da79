"""What every request to the editor has to pass, and the headers of every answer."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

from tornado import web

MAX_BODY_BYTES = 1 << 20  # the numbers of a hundred thousand notes
MAX_HEADER_BYTES = 1 << 15  # with the cookies of whatever else has run on this host
USUAL_PORT = 80  # which browsers leave out of Host and Origin
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guarded(web.RequestHandler):
    """The first step of the path is a secret, which `admits` judges.

    It is no cookie, since a browser would send that to every other port of this host too.
    """

    def initialize(self, port: int, admits: Callable[[str], bool]) -> None:
        endings = [f":{port}", ""] if port == USUAL_PORT else [f":{port}"]
        self._hosts, self._admits = {name + ending for name in ("127.0.0.1", "localhost") for ending in endings}, admits

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        headers = self.request.headers
        host, origin = headers.get("Host"), headers.get("Origin")
        # Another name that leads here belongs to somebody else's page.
        own_page = origin == f"http://{host}" or (origin is None and self.request.method in ("GET", "HEAD"))
        if host not in self._hosts or not own_page or not self._admits(self.request.path[1:].partition("/")[0]):
            raise web.HTTPError(HTTPStatus.FORBIDDEN)

    def compute_etag(self) -> None:
        """Nothing is cached."""

    def log_exception(self, *error: Any) -> None:
        """The answer says what went wrong; a log would show the secret."""


def same_secret(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode("utf-8", "replace"), secret.encode())
