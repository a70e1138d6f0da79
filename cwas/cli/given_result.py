"""The result that a command works on: a recording that it separates, or a stored result with its edits."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from cwas.cli import common
from cwas.core.errors import OptionError
from cwas.core.settings import Settings
from cwas.io.store.folders import EDITED, HISTORIES
from cwas.io.store.manifest import MANIFEST, listed_files, read_manifest, reading

if TYPE_CHECKING:
    from cwas.results.separation import Separation


def result_folder(given: Path) -> Path | None:
    """None if `given` is a recording."""
    return given if given.is_dir() else given.parent if given.name == MANIFEST else None


def checked_inputs(given: Path, settings: Settings) -> list[Path]:
    """All that is read. What is missing, or does not go together, is refused before any output is begun."""
    if (folder := result_folder(given)) is None:
        return common.checked_inputs(settings, given)
    names = listed_files(read_manifest(folder))
    if settings.plain() != Settings().plain():
        raise OptionError(f"{folder}: it is separated already, so it takes no options for separating")
    return [folder / name for name in (MANIFEST, *names)]


def title_of(given: Path) -> str:
    """The name of the recording, without its extension."""
    if (folder := result_folder(given)) is None:
        return given.stem
    document = read_manifest(folder)
    with reading(folder):
        if name := document.get("input", {}).get("name"):
            return Path(name).stem
    folder = folder.resolve()
    return (folder.parent.parent if folder.parent.name == EDITED else folder).name


@contextmanager
def open_result(given: Path, settings: Settings) -> Iterator[Separation]:
    folder = result_folder(given)
    if folder is None:
        from cwas.results.separate import separate

        options = {field.name: getattr(settings, field.name) for field in fields(settings)}
        with common.working(given.name) as progress:
            result = separate(given, progress=progress, **options.pop("method_options"), **options)
        yield result
    elif any((folder / EDITED).glob(HISTORIES)):
        from cwas.editor.session import open_session
        from cwas.results.separation import of_arrangement

        with open_session(folder, folder / EDITED, folder.name) as session:
            common.notify(f"{folder}: using it with the edits in {folder / EDITED}")
            yield of_arrangement(session.present)
    else:
        from cwas.results.load import load

        yield load(folder)
