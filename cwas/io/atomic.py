"""Write a file so that it appears whole or not at all."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cwas.core.errors import OutputError
from cwas.io.scratch import scratch_folder

AnyPath = str | os.PathLike[str]

DRAFTS = ".cwas-file-*.partial"
# From `kill`, from a terminal that closes, and on Windows from Ctrl-Break.
TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def new_file(path: AnyPath, *, force: bool = False, inputs: Iterable[AnyPath | None] = ()) -> Iterator[Path]:
    """Give a temporary path with the same extension, and move it to `path` if the block succeeds.

    An existing file is replaced only with `force`, and never if it is one of `inputs`.
    Missing folders are made. An OSError, in the block too, becomes an OutputError.
    """
    inputs = tuple(inputs)
    with writing(path):
        check_target(path, force=force, inputs=inputs)
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(target.parent, DRAFTS) as scratch:
            temporary = scratch / f"draft{Path(path).suffix}"
            temporary.touch()
            yield temporary
            sync(temporary)
            check_target(path, force=force, inputs=inputs)
            os.replace(temporary, target)


def check_target(path: AnyPath, *, force: bool = False, inputs: Iterable[AnyPath | None] = ()) -> None:
    """Refuse to replace an input, anything but a file, and without `force` anything at all."""
    if not os.path.exists(path):
        return
    if any(given is not None and os.path.exists(given) and os.path.samefile(path, given) for given in inputs):
        raise OutputError(f"{path}: it is an input, and cwas never overwrites one")
    if not os.path.isfile(path):
        raise OutputError(f"{path}: it is a {'folder' if os.path.isdir(path) else 'pipe or device'}, not a file")
    if not force:
        raise OutputError(f"{path}: it exists already; --force (force=True in Python) replaces it")


@contextmanager
def writing(path: AnyPath) -> Iterator[None]:
    """Report the system's refusal to write as an OutputError about `path`."""
    try:
        yield
    except (FileExistsError, NotADirectoryError) as error:
        raise OutputError(f"{path}: cannot write there: a file stands where a folder is needed") from error
    except FileNotFoundError as error:  # folders get made, so it is some other file that is missing
        raise OutputError(f"{path}: cannot write it: {error.filename or error} is missing") from error
    except OSError as error:
        raise OutputError(f"{path}: cannot write there: {error.strerror or error}") from error


def sync(path: Path) -> None:
    """Wait until a file is on the disk: some file systems admit to being full only now."""
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a request to terminate until the block is over."""
    if threading.current_thread() is not threading.main_thread():  # the only one that signals interrupt
        yield
        return
    held: list[int] = []
    numbers = [number for number in (signal.SIGINT, *TERMINATIONS) if signal.getsignal(number) is not None]
    handlers = {number: signal.signal(number, lambda number, frame: held.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
