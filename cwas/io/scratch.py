"""Folders for unfinished work. The system lifts a dead process's lock, so a later run can clear what it left."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOCK = "lock"


@contextmanager
def scratch_folder(parent: Path, pattern: str, mode: int = 0o777) -> Iterator[Path]:
    """A new folder until the block ends, with something random for the * in `pattern`. Its forerunners are cleared."""
    clear_abandoned(parent, pattern)
    folder = parent / pattern.replace("*", secrets.token_hex(6))
    folder.mkdir(mode)
    try:
        with locked(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned(parent: Path, pattern: str) -> None:
    """Remove those of this user's folders whose process is gone."""
    for folder in parent.glob(pattern):
        with suppress(OSError):
            own = not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
            # One that holds nothing yet may be about to be locked.
            if own and not folder.is_symlink() and LOCK in (names := os.listdir(folder)) and len(names) > 1:
                with locked(folder) as sure:
                    pass
                if sure:
                    shutil.rmtree(folder)


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Keep other runs out, or raise TimeoutError if one is in. False on a network file system that has no locks."""
    from filelock import FileLock  # slow to import

    lock = FileLock(folder / LOCK, blocking=False)
    try:
        lock.acquire()
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOTSUP):
            raise
    try:
        yield lock.is_locked
    finally:
        lock.release()
