"""``cwas edit``: correct a separation in the browser."""

import os
import sys
import tempfile
import threading
import time
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cwas import methods
from cwas.cli import common, values
from cwas.cli.compiling import compiling_notice
from cwas.cli.options import PATH, encoding, separating, settings_of, switch, value
from cwas.core.errors import CwasError, CwasWarning, OptionError, OutputError
from cwas.core.settings import Settings
from cwas.io.audio.encoding import Encoding
from cwas.io.scratch import clear_abandoned, scratch_folder

if TYPE_CHECKING:
    from cwas.cli.task import Options, Outcome, Task
    from cwas.core.note_event import Score
    from cwas.editor.server import Server

PREVIEWS = "cwas-preview-*"  # in the temporary folder
PREVIEW_SECONDS = 30.0  # of recording, from which a fast result is shown first
PREVIEW_KEPT_SECONDS = 5.0  # after it is replaced, for the requests that are under way


@click.command("edit")
@click.argument("given", metavar="FILE|RESULT", type=PATH)
@value("-o --output out", "DIR", "Gets the result's folder. Default: separated, or where RESULT is.", PATH)
@separating
@encoding
@switch("--force", "Separate again, though there is an earlier result.")
@value("--port", "N", "Port on this computer. Default: any that is free.", values.whole, 0)
@switch("--no-browser", "Only print the page's address.")
def command(
    given: Path, out: Path | None, format: str, bits: int | None, force: bool, port: int, no_browser: bool, **more: Any
) -> None:
    """See, hear and correct the notes of a recording in the browser.

    RESULT is the folder of a separation. A sound FILE is first separated into DIR/<input name>, unless that has been
    done. Edits and exports are saved as they are made, in the folder `edited` inside it. Ctrl-C ends the editor.
    """
    settings = settings_of(more)
    methods.choose(settings)
    if not 0 <= port <= 65535:
        raise OptionError(f"--port must be from 0 to 65535, not {port}")

    from cwas.cli.task import Options
    from cwas.editor.server import Server
    from cwas.io.store.folders import EDITED
    from cwas.io.store.manifest import MANIFEST, read_manifest

    with suppress(OSError):  # there may be no temporary folder
        clear_abandoned(Path(tempfile.gettempdir()), PREVIEWS)
    options = Options(settings, Encoding(format.lower(), bits), force=force, trim=settings.by == "note")
    if given.is_dir() or given.name == MANIFEST:
        result, task = given if given.is_dir() else given.parent, None
        read_manifest(result)
        if force or settings.plain() != Settings().plain():
            raise OptionError(f"{result}: it is separated already, so it takes no options for separating")
        title = result.resolve().name
        edited = (result if out is None else out / title) / EDITED
    else:
        result, task = _planned(given, out or Path("separated"), options)
        title, edited = given.name, result / EDITED
    with Server(port, options.encoding, common.describe) as server:
        print(server.url, flush=True)
        if not no_browser:
            _open_browser(server.launch_url())
        _serve(server, task, result, edited, title, settings)


def _planned(file: Path, out: Path, options: "Options") -> tuple[Path, "Task | None"]:
    """The folder of a recording's result, and the task that makes it, unless it is there."""
    from cwas.cli.plan import plan
    from cwas.cli.task import finished, same_settings
    from cwas.io.store.folders import check_folder, edits_notice

    inputs = common.checked_inputs(options.settings, file)
    (task,), _ = plan([file], out, options)
    if options.force or not (earlier := finished(task)):
        check_folder(task.folder, force=options.force, inputs=inputs)
        if notice := edits_notice(task.folder):
            warnings.warn(notice, CwasWarning, stacklevel=2)
        return task.folder, task
    if options.settings.plain() != Settings().plain() and not same_settings(earlier, options.settings):
        raise OutputError(f"{task.folder}: it was made with other options; leave them out, or --force replaces it")
    common.notify(f"{task.folder}: opening this earlier result; --force separates again")
    return task.folder, None


def _open_browser(url: str) -> None:
    import webbrowser

    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        return  # a browser for text would take over the terminal
    threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()  # some return only when they close


def _serve(server: "Server", task: "Task | None", result: Path, edited: Path, title: str, settings: Settings) -> None:
    with ExitStack() as resources:
        try:
            previews = resources.enter_context(ExitStack())
            if task:
                _preview(server, task, title, previews)
                _separate(server, task)
            server.activity, server.done = f"Opening {common.printable(title)}", 0.0
            from cwas.editor.session import open_session

            session = resources.enter_context(open_session(result, edited, title, _score(settings)))
        except Exception as error:
            server.fail(common.describe(error))
            raise
        resources.callback(server.close)  # before the session's files are closed
        try:
            server.session = session
            common.notify(f"the editor is at the address above, and saves edits in {edited}; Ctrl-C ends it")
            session.warm_up()
            time.sleep(PREVIEW_KEPT_SECONDS)
            previews.close()
            while True:
                time.sleep(3600)
        except KeyboardInterrupt:  # the way to end it, and so no failure
            pass


def _score(settings: Settings) -> "Score | None":
    """A stored result has only the name of its score."""
    from cwas.io.scores import read_score

    with warnings.catch_warnings(action="ignore"):  # they were given when the notes were found
        return None if settings.score is None else read_score(settings.score)


def _preview(server: "Server", task: "Task", title: str, resources: ExitStack) -> None:
    """Show a fast result of a long recording. If that fails, the real separation will say why."""
    from cwas.cli.task import Options, Task
    from cwas.editor.session import PREVIEW, open_session
    from cwas.io.audio.reading import open_recording

    settings = task.options.settings
    with suppress(CwasError, OSError), common.reporting_warnings(lambda warning: None):
        with open_recording(task.file) as recording:
            if (
                settings.fast
                or settings.bars
                or recording.excerpt(settings.start, settings.duration).duration < PREVIEW_SECONDS
            ):
                return
        folder = resources.enter_context(scratch_folder(Path(tempfile.gettempdir()), PREVIEWS, 0o700))
        options = Options(replace(settings, effort="fast"), trim=task.options.trim)
        if _run(server, Task(task.file, folder / "result", options)).document:
            session = resources.enter_context(open_session(folder / "result", folder / "edits", title))
            session.revision = PREVIEW
            server.session = session
            common.notify("the page shows a preview while the result is refined")


def _separate(server: "Server", task: "Task") -> None:
    outcome = _run(server, task)
    for warning in outcome.warnings:
        warnings.warn(warning, CwasWarning, stacklevel=2)  # which says nothing twice
    if outcome.error:
        raise CwasError(outcome.error)


def _run(server: "Server", task: "Task") -> "Outcome":
    from cwas.cli.task import run

    server.activity, server.done = f"Separating {common.printable(task.file.name)}", 0.0

    def compiling(notice: str) -> None:
        server.activity += f" ({notice})"
        common.notify(notice)

    with common.progress_bar(task.file.name) as advance, compiling_notice(compiling, helped=True):

        def report(done: float) -> None:
            advance(done)
            server.progress(done)

        return run(task, report)
