"""The editor's web server. It runs beside the main thread, so that the page can show a separation's progress."""

from __future__ import annotations

import asyncio
import logging
import secrets
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tornado import httpserver, netutil, web

from cwas.core.errors import CwasError, OutputError
from cwas.editor import guards, routes
from cwas.io.audio.encoding import Encoding

if TYPE_CHECKING:
    from cwas.editor.session import Session

ADDRESS = "127.0.0.1"
WORKERS = 6  # a browser asks for no more at once
FAILURE_SECONDS = 3.0  # that a page gets to learn why the server is about to stop


class Server:
    """A context manager. Set `session` once the result is open; until then, the page shows `progress`."""

    def __init__(self, port: int = 0, encoding: Encoding | None = None, describe: Callable[[Any], str] = str) -> None:
        try:
            self.sockets = netutil.bind_sockets(port, ADDRESS, socket.AF_INET)
        except OSError as error:
            raise OutputError(f"cannot serve the editor on port {port}: {error.strerror}") from error
        self.port: int = self.sockets[0].getsockname()[1]
        self.token, self.encoding, self.describe = secrets.token_urlsafe(24), encoding or Encoding(), describe
        self.session: Session | None = None
        self.exported: list[Path] = []  # the only files of the user's that can be fetched
        self.activity, self.done = "", 0.0
        self._launch_token: str | None = None
        self._failure: str | None = None
        self._watched, self._told, self._closing = False, threading.Event(), False
        self._workers, self._editor = ThreadPoolExecutor(WORKERS), ThreadPoolExecutor(1)
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    @property
    def url(self) -> str:
        return f"http://{ADDRESS}:{self.port}/{self.token}/"

    def launch_url(self) -> str:
        """An address that leads to `url` once."""
        self._launch_token, self._watched = secrets.token_urlsafe(24), True
        return f"http://{ADDRESS}:{self.port}/{self._launch_token}/launch"

    def admits(self, secret: str) -> bool:
        return guards.same_secret(secret, self.token)

    def admits_once(self, secret: str) -> bool:
        if self._launch_token is None or not guards.same_secret(secret, self._launch_token):
            return False
        self._launch_token = None
        return True

    def progress(self, done: float) -> None:
        """Show how far long work has come. It is also the place at which that work stops with the server."""
        if self._closing:
            raise CwasError("the editor has stopped")
        self.done = done

    def fail(self, cause: str) -> None:
        """Let a page that is waiting know why there will be no result."""
        self._failure = cause
        if self._watched:
            self._told.wait(FAILURE_SECONDS)

    def status(self) -> dict[str, Any]:
        self._watched = True
        if self._failure:
            self._told.set()
        revision, bars = (self.session.revision, self.session.bars.revision) if self.session else (None, 0)
        return {
            "revision": revision,
            "bars": bars,
            "activity": self.activity,
            "done": self.done,
            "failure": self._failure,
        }

    async def work(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function on another thread, so that the server goes on answering."""
        return await self._loop.run_in_executor(self._workers, function, *arguments)

    async def change(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Likewise, but one at a time, and with `progress` as the last argument."""
        self.done = 0.0
        return await self._loop.run_in_executor(self._editor, lambda: function(*arguments, self.progress))

    def __enter__(self) -> Server:
        logging.getLogger("tornado").setLevel(logging.CRITICAL)  # its notes on requests would show the secret
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop answering, and wait until nothing uses the session any more."""
        if not self._closing:
            self._closing = True
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            self._loop.set_exception_handler(lambda loop, context: None)  # requests that the end cuts short
            runner.run(self._serve())

    async def _serve(self) -> None:
        application = web.Application(
            [(f"/[^/]*/{pattern}", route, {"server": self}) for pattern, route in routes.ROUTES.items()],
            default_handler_class=routes.Route,
            default_handler_args={"server": self},
        )
        server = httpserver.HTTPServer(
            application, max_body_size=guards.MAX_BODY_BYTES, max_header_size=guards.MAX_HEADER_BYTES
        )
        server.add_sockets(self.sockets)
        await self._stop.wait()
        server.stop()
        await server.close_all_connections()
        for pool in (self._workers, self._editor):
            pool.shutdown(cancel_futures=True)
