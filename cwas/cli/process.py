"""Fit the process to its surroundings: any terminal, a read-only home, a request to terminate."""

import atexit
import gc
import glob
import importlib.util
import io
import logging
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cwas.cli.stopping import stoppable

COLLECT_EVERY = 50_000  # new objects
SHELL_EXPANDS = os.name != "nt"


def own_arguments() -> list[str]:
    """Those of this process, with ~, * and ? expanded where the shell leaves that to each program."""
    if SHELL_EXPANDS:
        return sys.argv[1:]
    return [name for argument in map(os.path.expanduser, sys.argv[1:]) for name in _matches(argument) or [argument]]


def _matches(pattern: str) -> list[str]:
    """Brackets are no wildcards on Windows, and are common in the names of recordings."""
    return sorted(glob.glob(pattern.replace("[", "[[]"), recursive=True)) if {"*", "?"} & set(pattern) else []


@contextmanager
def prepare_process() -> Iterator[None]:
    """Make output safe in any encoding, find room for caches, and let every request to stop clean up."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    _place_caches()
    # Importing SciPy and numba makes many objects and no garbage. Searching them, then and at exit, takes 0.4 s.
    thresholds = gc.get_threshold()
    gc.set_threshold(COLLECT_EVERY)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    try:
        with stoppable(), without_matplotlib_backend():
            yield
    finally:
        gc.set_threshold(*thresholds)
        mute_broken_streams()


@contextmanager
def without_matplotlib_backend() -> Iterator[None]:
    """Commands draw only into files. A notebook hands down a backend that may not be installed beside cwas."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        yield
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


def defer_unused_imports() -> None:
    """SciPy copies all of NumPy's names, which imports these two. They take a twelfth of a chord's run."""
    import numpy

    for name in ("f2py", "testing"):
        if f"numpy.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[spec.name])


def mute_broken_streams() -> None:
    """Send a stream that can no longer be written nowhere. Else Python would try again at exit, and complain."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())


def _place_caches() -> None:
    """Without a writable home, keep compiled kernels and matplotlib's font list in the temporary folder."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # its notes on caches and fonts are no news to users
    if writable(Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))):
        return
    if (folder := _private_folder()) is not None:
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
        if not writable(Path(__file__).parents[1] / "__pycache__"):
            os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))


def writable(folder: Path) -> bool:
    """Whether `folder` can be written, or made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK)


def _private_folder() -> Path | None:
    """A lasting temporary folder that no other user can write, since numba runs what it finds there."""
    if not hasattr(os, "getuid"):
        return None
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"cwas-cache-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return None
