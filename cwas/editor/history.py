"""The edits of a result, in an SQLite file that takes each one whole or not at all. docs/editor.md describes it.

A step holds what an edit changed, with any new sound, rather than how. So opening computes nothing, and gives what
the user last heard even if the methods have changed since.
"""

from __future__ import annotations

import json
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cwas.core.errors import CwasWarning, InputError, OutputError
from cwas.core.note_event import Clip
from cwas.core.recording import check_samples
from cwas.editing.arrangement import Arrangement, Original
from cwas.editor.changes import Change, describe_change, parse_change
from cwas.editor.fingerprint import fingerprint, history_name, history_names, matches
from cwas.io.store.folders import HISTORIES
from cwas.io.text import tidy

VERSION = 2  # the newest that can be read. A file gets it only with a step that older versions would misread
TABLES = (
    "steps (number INTEGER PRIMARY KEY, label TEXT, change TEXT, undone INTEGER)",
    "clips (number INTEGER PRIMARY KEY, step INTEGER, start INTEGER, samples BLOB)",
)
DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@dataclass(frozen=True)
class Step:
    label: str
    forward: Change
    back: Change


class History:
    """`present` is always what the file holds. No other process can open the file meanwhile."""

    def __init__(self, path: Path, unedited: Arrangement) -> None:
        self.path, self.present = path, unedited
        self.done: list[Step] = []
        self.undone: list[Step] = []  # the next to be redone is last
        self._clips: WeakKeyDictionary[Clip, int] = WeakKeyDictionary()  # their numbers in the file
        with self._reporting():
            self._database = sqlite3.connect(path, timeout=0, check_same_thread=False, isolation_level=None)
            try:
                self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
                with self._transaction():
                    self._prepare()
                    self._replay()
            except BaseException:
                self._database.close()
                raise

    def record(self, label: str, after: Arrangement) -> None:
        """Make `after` the present. Steps that were undone can no longer be redone."""
        step = Step(label, Change.between(self.present, after), Change.between(after, self.present))
        number, clips = len(self.done), dict[Clip, int]()
        with self._transaction() as database:
            database.execute("DELETE FROM steps WHERE number >= ?", [number])
            database.execute("DELETE FROM clips WHERE step >= ?", [number])
            for clip in (clip for note in step.forward.notes.values() if note for clip in note.redone):
                row = number, clip.start, clip.samples.astype("<f4").tobytes()
                insert = "INSERT INTO clips VALUES (NULL, ?, ?, ?)"
                clips[clip] = self._clips.get(clip) or database.execute(insert, row).lastrowid or 0
            change = json.dumps(describe_change(step.forward, self.present, clips))
            database.execute("INSERT INTO steps VALUES (?, ?, ?, 0)", [number, label, change])
            if step.forward.version > 1:
                database.execute(f"PRAGMA user_version = {step.forward.version}")
        self._clips.update(clips)
        self.present, self.done, self.undone = after, [*self.done, step], []

    def undo(self) -> None:
        self._mark(len(self.done) - 1, undone=True)
        self._step_back()

    def redo(self) -> None:
        self._mark(len(self.done), undone=False)
        self.done.append(self.undone.pop())
        self.present = self.done[-1].forward.applied(self.present)

    def close(self) -> None:
        """A file without edits is not kept."""
        self._database.close()
        if not (self.done or self.undone):
            self.path.unlink(missing_ok=True)

    def _step_back(self) -> None:
        self.undone.append(self.done.pop())
        self.present = self.undone[-1].back.applied(self.present)

    def _mark(self, number: int, *, undone: bool) -> None:
        with self._transaction() as database:
            database.execute("UPDATE steps SET undone = ? WHERE number = ?", [undone, number])

    def _prepare(self) -> None:
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(f"{self.path}: these edits are from a newer cwas")
        if not version:
            for table in TABLES:
                self._database.execute(f"CREATE TABLE {table}")
            self._database.execute("PRAGMA user_version = 1")
        self._database.execute("CREATE TABLE IF NOT EXISTS result (fingerprint TEXT)")  # early histories lack it
        if not self._database.execute("SELECT 1 FROM result").fetchone():
            self._database.execute("INSERT INTO result VALUES (?)", [json.dumps(fingerprint(self.present.original))])

    def _replay(self) -> None:
        steps = self._database.execute("SELECT label, change, undone FROM steps ORDER BY number").fetchall()
        try:
            rows = self._database.execute("SELECT number, start, samples FROM clips")
            clips = {number: self._clip(start, samples) for number, start, samples in rows}
            for label, text, _ in steps:
                forward = parse_change(json.loads(text), self.present, clips)
                before, self.present = self.present, forward.applied(self.present)
                self.done.append(Step(str(label), forward, Change.between(self.present, before)))
        except DAMAGE as error:
            raise sqlite3.DatabaseError(f"step {len(self.done) + 1} makes no sense") from error
        self._clips.update((clip, number) for number, clip in clips.items())
        for _ in range(sum(bool(undone) for *_, undone in steps)):
            self._step_back()

    def _clip(self, start: int, samples: bytes) -> Clip:
        layout = self.present.original.layout
        clip = Clip(start, np.frombuffer(samples, "<f4").reshape(layout.channels, -1))
        check_samples("a clip", clip.samples)
        if type(start) is not int or abs(start) > layout.length:
            raise ValueError("a clip lies outside the recording")
        return clip

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._reporting():
            self._database.execute("BEGIN EXCLUSIVE")
            with self._database:
                yield self._database

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:  # the second from a message that quotes damage
            if _code(error) == sqlite3.SQLITE_BUSY:
                raise OutputError(f"{self.path.parent}: another cwas edit has this result open") from error
            if isinstance(error, sqlite3.OperationalError) and _code(error) != sqlite3.SQLITE_ERROR:
                raise OutputError(f"{self.path}: cannot save edits there: {error}") from error
            cause = tidy(str(error))[:80]
            raise InputError(f"{self.path}: it is damaged ({cause}); move it away to begin afresh") from error


def find_history(folder: Path, original: Original, manifest: bytes) -> Path:
    """The file in `folder` with the edits of this result, or else the one for its first.

    Those of another result that was in its place stay, and return if it does.
    """
    own, names = fingerprint(original), history_names(manifest)
    paths = sorted(folder.glob(HISTORIES), key=lambda path: -path.lstat().st_mtime)
    path = next((path for path in paths if _is_of(path, own, named=path.name in names)), None)
    for other in (other for other in paths if other != path):
        warnings.warn(f"{other}: these edits are of another separation, and are left aside", CwasWarning, 2)
    unused = names[0] if folder / names[0] not in paths else history_name(json.dumps([own, *map(str, paths)]).encode())
    return path or folder / unused


def _is_of(path: Path, own: dict[str, Any], *, named: bool) -> bool:
    """One that has no fingerprint, or is damaged, goes by its name. One that is open elsewhere must be refused."""
    try:
        with closing(sqlite3.connect(path, timeout=0)) as database:
            ((stored,),) = database.execute("SELECT fingerprint FROM result").fetchall()
        return matches(json.loads(stored), own)
    except (sqlite3.DatabaseError, *DAMAGE) as error:
        return named or _code(error) == sqlite3.SQLITE_BUSY


def _code(error: BaseException) -> int:
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
