"""Reading scores and pitch tables. A score format is a module of this package that defines `FORMAT`."""

from __future__ import annotations

import gc
import os
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from cwas.core.errors import InputError
from cwas.core.note_event import Score
from cwas.io.text import read_head

HEAD_BYTES = 4096  # room for an XML prologue in UTF-16


@dataclass(frozen=True)
class ScoreFormat:
    name: str
    extensions: tuple[str, ...]  # in lower case with the dot, the usual one first
    recognises: Callable[[bytes], bool]  # given the first HEAD_BYTES of a file
    read: Callable[[str | os.PathLike[str]], Score]


def formats() -> list[ScoreFormat]:
    """Every score format, in the order of the modules' names."""
    modules = (import_module(module.name) for module in pkgutil.iter_modules(__path__, f"{__name__}."))
    return [module.FORMAT for module in modules if hasattr(module, "FORMAT")]


def read_score(path: str | os.PathLike[str]) -> Score:
    """The notes of a score. Its contents tell the format; failing that, its extension tells who names the fault."""
    head, known = read_head(path, HEAD_BYTES), formats()
    by_extension = [kind for kind in known if Path(path).suffix.lower() in kind.extensions]
    by_content = [kind for kind in (*by_extension, *known) if kind.recognises(head)]
    if chosen := by_content or by_extension:
        with _without_garbage_collection():
            return chosen[0].read(path)
    names = " or ".join(f"{kind.name} ({kind.extensions[0]})" for kind in known)
    raise InputError(f"{os.fspath(path)}: it is not a score that cwas reads; export it as {names}")


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A long score is a million objects without a cycle, and searching them for one takes a third of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
