"""What the page may ask for. No path of a request ever becomes the path of a file."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from tornado import web
from tornado.iostream import StreamClosedError

from cwas.core.errors import CwasError, OptionError
from cwas.editor.guards import Guarded
from cwas.io.audio.encoding import Encoding

if TYPE_CHECKING:
    from cwas.editor.listening import Wave
    from cwas.editor.server import Server
    from cwas.editor.session import Session

TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
SENT_SECONDS = 1  # of sound that is rendered at once
RANGE_SECONDS = 5  # in one answer; else the buffers on the way would have minutes rendered that are never heard
SENT_BYTES = 1 << 20  # of a file


class Route(Guarded):
    """By itself it answers that there is no such thing."""

    def initialize(self, server: Server) -> None:  # type: ignore[override]
        super().initialize(server.port, server.admits)
        self.server = server

    async def get(self, *groups: str) -> None:
        raise web.HTTPError(HTTPStatus.NOT_FOUND)

    @property
    def session(self) -> Session:
        if self.server.session is None:
            raise web.HTTPError(HTTPStatus.SERVICE_UNAVAILABLE)
        return self.server.session

    def fields(self, **kinds: type) -> list[Any]:
        """These values of the JSON object that was posted."""
        try:
            body = json.loads(self.request.body)
        except (ValueError, RecursionError) as error:
            raise OptionError("the request is not JSON") from error
        if not isinstance(body, dict) or any(type(body.get(name)) is not kind for name, kind in kinds.items()):
            raise OptionError(f"the request needs {', '.join(kinds)}")
        return [body[name] for name in kinds]

    def switches(self) -> tuple[list[int], list[int]]:
        """The ids of the parts that are soloed, and of those that are muted."""
        texts = [self.get_query_argument(name, "") for name in ("solo", "mute")]
        if not all(re.fullmatch(r"(-?[0-9]{1,9}(,|$))*", text) for text in texts):
            raise OptionError("solo and mute are lists of parts")
        solo, mute = ([int(part) for part in text.split(",") if part] for text in texts)
        return solo, mute

    async def send(self, read: Callable[[int, int], bytes], span: range, step: int) -> None:
        """Bytes as fast as the browser takes them, and only until it hangs up."""
        self.set_header("Content-Length", len(span))
        try:
            for start in span[::step]:
                self.write(await self.server.work(read, start, min(start + step, span.stop)))
                await self.flush()
        except StreamClosedError:
            pass

    async def play(self, wave: Wave) -> None:
        span = range(wave.size)
        if asked := re.fullmatch(r"bytes=([0-9]{1,15})-([0-9]{0,15})", self.request.headers.get("Range", "")):
            span = span[int(asked[1]) : int(asked[2] or wave.size) + 1][: RANGE_SECONDS * wave.bytes_per_second]
            if not span:
                raise web.HTTPError(HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE)
            self.set_status(HTTPStatus.PARTIAL_CONTENT)
            self.set_header("Content-Range", f"bytes {span.start}-{span.stop - 1}/{wave.size}")
        self.set_header("Content-Type", "audio/wav")
        self.set_header("Accept-Ranges", "bytes")
        await self.send(wave.read, span, SENT_SECONDS * wave.bytes_per_second)

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details.get("exc_info", (None, None))[1]
        if isinstance(error, CwasError):
            self.set_status(getattr(error, "status", HTTPStatus.BAD_REQUEST))
            self.finish({"error": str(error)})
        elif isinstance(error, Exception) and not isinstance(error, web.HTTPError):
            self.finish({"error": self.server.describe(error)})
        else:
            self.finish({"error": HTTPStatus(status_code).phrase})


class Launch(Route):
    """The address that a browser is started with. Others can see it in the list of processes, so it works once."""

    def initialize(self, server: Server) -> None:  # type: ignore[override]
        super().initialize(server)
        self._admits = server.admits_once

    async def get(self, *groups: str) -> None:
        self.redirect(f"/{self.server.token}/")


class Page(Route):
    """The page's files, under their paths in the package, so that imports mean the same here and to the checker."""

    async def get(self, *groups: str) -> None:
        package = resources.files("cwas")
        files = {f"editor/page/{file.name}": file for file in package.joinpath("editor", "page").iterdir()}
        files |= {"": files["editor/page/index.html"], "view/player.js": package.joinpath("view", "player.js")}
        if (file := files.get(groups[0])) is None or Path(file.name).suffix not in TYPES:
            raise web.HTTPError(HTTPStatus.NOT_FOUND)
        self.set_header("Content-Type", f"{TYPES[Path(file.name).suffix]}; charset=utf-8")
        self.write(file.read_bytes())


class Status(Route):
    async def get(self, *groups: str) -> None:
        self.write(self.server.status())


class State(Route):
    async def get(self, *groups: str) -> None:
        self.write(await self.server.work(self.session.describe) | {"format": self.server.encoding.format})


class Edit(Route):
    async def post(self) -> None:
        revision, name, arguments = self.fields(revision=int, edit=str, arguments=dict)
        self.write(await self.server.change(self.session.edit, revision, name, arguments))


class Bars(Route):
    async def get(self, *groups: str) -> None:
        self.write(await self.server.work(self.session.bars.describe, self.session.present))

    async def post(self) -> None:
        self.write(await self.server.change(self.session.find_bars, *self.fields(given=dict)))


class Tile(Route):
    async def get(self, *groups: str) -> None:
        tiles = self.session.tiles if groups[0] == "tile" else self.session.strokes
        level, index = map(int, groups[1:])
        if not tiles.exists(level, index):
            raise web.HTTPError(HTTPStatus.NOT_FOUND)
        self.set_header("Content-Type", "image/png")
        self.write(await self.server.work(tiles.png, level, index))


class Mix(Route):
    async def get(self, *groups: str) -> None:
        await self.play(await self.server.work(self.session.mix, *self.switches()))


class Note(Route):
    async def get(self, *groups: str) -> None:
        await self.play(await self.server.work(self.session.note, int(groups[0])))


class Export(Route):
    async def post(self) -> None:
        kind, format = self.fields(kind=str, format=str)
        encoding = self.server.encoding if format == self.server.encoding.format else Encoding(format)
        passage = {name: value for name, value in json.loads(self.request.body).items() if name in ("loop", "speed")}
        path, remark = await self.server.change(
            partial(self.session.export, **passage), kind, encoding, *self.switches()
        )
        files = []
        for file in sorted(path.iterdir()) if path.is_dir() else [path]:
            files.append({"name": file.name, "url": f"download/{len(self.server.exported)}"})
            self.server.exported.append(file)
        self.write({"path": str(path.absolute()), "files": files, "remark": remark})


class Download(Route):
    async def get(self, *groups: str) -> None:
        number, exported = int(groups[0]), self.server.exported
        if number >= len(exported) or exported[number].is_symlink() or not exported[number].is_file():
            raise web.HTTPError(HTTPStatus.NOT_FOUND)
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Disposition", f"attachment; filename*=UTF-8''{quote(exported[number].name)}")
        with open(exported[number], "rb") as file:
            await self.send(
                lambda start, stop: file.read(stop - start), range(exported[number].stat().st_size), SENT_BYTES
            )


NUMBER = "([0-9]{1,9})"
ROUTES = {  # after the secret
    "launch": Launch,
    "status": Status,
    "state": State,
    "edit": Edit,
    "bars": Bars,
    "export": Export,
    r"mix\.wav": Mix,
    rf"note/{NUMBER}\.wav": Note,
    rf"(tile|drums)/{NUMBER}/{NUMBER}\.png": Tile,
    f"download/{NUMBER}": Download,
    "(.*)": Page,
}
