"""Put a result folder in place whole or not at all, and touch nothing in it that belongs to the user.

A result is built in a hidden folder beside its place. One rename then moves it in, or exchanges it with the
earlier result. Where that cannot be, because other files share the folder, the files move one by one under a
journal: the manifest leaves first and arrives last, and the next run undoes a move that a kill cut short.
"""

from __future__ import annotations

import ctypes
import hashlib
import json
import os
import re
import shutil
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cwas.core.errors import CwasWarning, InputError, OutputError
from cwas.io.atomic import AnyPath, check_target, sync, uninterrupted, writing
from cwas.io.audio.encoding import SUBTYPES, is_marked
from cwas.io.scratch import locked
from cwas.io.store.manifest import MANIFEST, REPORT, listed_files, read_manifest

STEM_NAME = re.compile(rf"(\d\d+_.+|residual|minus_.+)\.({'|'.join(SUBTYPES)})")
NEW, OLD, JOURNAL = "new", "old", "journal"  # inside the hidden folder
EDITED, HISTORIES = "edited", "history-*.sqlite"  # the editor's folder in a result, and the edits in that
AT_FDCWD, RENAME_EXCHANGE = -100, 2  # from Linux's headers


def result_files(folder: Path) -> set[str]:
    """Names of the files in `folder` that an earlier separation wrote."""
    if not os.path.isdir(folder):
        return set()
    present = {entry.name for entry in os.scandir(folder) if not entry.is_dir(follow_symlinks=False)}
    try:
        return present & {MANIFEST, *listed_files(read_manifest(folder))}
    except InputError:  # the manifest is lost or damaged, so the stems must speak for themselves
        files = (folder / name for name in present if STEM_NAME.fullmatch(name))
        stems = {path.name for path in files if path.is_file() and is_marked(path)}
        return stems | present & ({MANIFEST, REPORT} if stems else {MANIFEST})


def check_folder(folder: Path, names: Iterable[str] = (), *, force: bool, inputs: Sequence[AnyPath]) -> set[str]:
    """Refuse to write the files `names` into `folder` if anything would be lost; else say which files must go."""
    with writing(folder):
        if os.path.exists(folder) and not os.path.isdir(folder):
            raise OutputError(f"{folder}: it is a file, but a folder is needed")
        earlier = result_files(folder)
        replaced = earlier | {name for name in names if os.path.lexists(folder / name)}
        for name in sorted(replaced):
            check_target(folder / name, force=force or name in earlier, inputs=inputs)
    if earlier and not force:
        result = "an earlier result that has edits" if edits_notice(folder) else "an earlier result"
        raise OutputError(f"{folder}: it holds {result}; --force (force=True in Python) replaces it")
    return replaced


def edits_notice(folder: Path) -> str | None:
    """What to say before the result in `folder` is replaced, if it has been edited."""
    with suppress(OSError):
        if (folder / MANIFEST).exists() and any((folder / EDITED).glob(HISTORIES)):
            return f"{folder}: replacing a result that has edits; they carry over only if the same notes are found"
    return None


@contextmanager
def new_folder(folder: Path, *, force: bool = False, inputs: Sequence[AnyPath] = ()) -> Iterator[Path]:
    """Give an empty folder whose files, if the block succeeds, become the result in `folder`."""
    with writing(folder):
        target = Path(os.path.realpath(folder))
        work = _work_folder(target)
        with _locked(work, folder):
            _undo(work, target)
            try:
                for leftover in (NEW, OLD):
                    shutil.rmtree(work / leftover, ignore_errors=True)
                    (work / leftover).mkdir()
                check_folder(folder, force=force, inputs=inputs)
                if notice := edits_notice(folder):
                    warnings.warn(notice, CwasWarning, stacklevel=4)
                yield work / NEW
                names = os.listdir(work / NEW)
                replaced = check_folder(folder, names, force=force, inputs=inputs)
                with uninterrupted():
                    _commit(work, target, replaced, names)
            finally:
                if not (work / JOURNAL).exists():  # else it still holds files of the earlier result
                    with uninterrupted():
                        shutil.rmtree(work, ignore_errors=True)


def _work_folder(target: Path) -> Path:
    """Always the same for one target, so that a run finds and clears what a killed one left."""
    name = f".cwas-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}.partial"
    if target.is_dir() and (os.path.ismount(target) or not os.access(target.parent, os.W_OK)):
        return target / name
    return target.parent / name


@contextmanager
def _locked(work: Path, folder: Path) -> Iterator[None]:
    """Keep other runs out of `work`. The system lifts the lock when a process dies."""
    work.mkdir(parents=True, exist_ok=True)
    if work.is_symlink():
        raise OutputError(f"{folder}: {work} is a link, where cwas needs a folder of its own")
    with ExitStack() as lock:
        try:
            lock.enter_context(locked(work))
        except (TimeoutError, FileNotFoundError) as error:  # the second if the other run has just cleared `work` away
            raise OutputError(f"{folder}: another run of cwas is writing it") from error
        try:
            yield
        finally:
            lock.close()
            with suppress(OSError):  # Windows cannot remove it while the lock is open
                work.rmdir()


def _commit(work: Path, target: Path, replaced: set[str], names: list[str]) -> None:
    if not target.exists():
        os.rename(work / NEW, target)
        return
    # An empty folder or the current one may be open in a shell or a program, and has to stay the same folder.
    if replaced and set(os.listdir(target)) == replaced and not target.samefile(os.curdir):
        shutil.copymode(target, work / NEW)
        if _exchange(work / NEW, target):
            return
    leaving = sorted(replaced, key=lambda name: name != MANIFEST)
    arriving = sorted(names, key=lambda name: name == MANIFEST)
    draft = work / f"{JOURNAL}.part"
    draft.write_text(json.dumps([leaving, arriving]))
    sync(draft)
    os.replace(draft, work / JOURNAL)
    try:
        for source, destination in _moves(work, target):
            os.rename(source, destination)
    except BaseException:
        _undo(work, target)
        raise
    (work / JOURNAL).unlink()


def _moves(work: Path, target: Path) -> list[tuple[Path, Path]]:
    leaving, arriving = ([os.path.basename(n) for n in names] for names in json.loads((work / JOURNAL).read_text()))
    return [(target / n, work / OLD / n) for n in leaving] + [(work / NEW / n, target / n) for n in arriving]


def _undo(work: Path, target: Path) -> None:
    """Take back those moves of the journal that were made, if there is one."""
    if not (work / JOURNAL).exists():
        return
    target.mkdir(exist_ok=True)
    for source, destination in reversed(_moves(work, target)):
        if os.path.lexists(destination) and not os.path.lexists(source):
            os.rename(destination, source)
    (work / JOURNAL).unlink()


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, if the system can."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # an old C library
            swap = ctypes.CDLL(None).renameat2
            return swap(AT_FDCWD, os.fsencode(first), AT_FDCWD, os.fsencode(second), RENAME_EXCHANGE) == 0
    return False
