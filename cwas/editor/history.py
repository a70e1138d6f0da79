"""The edits of a result, in an SQLite file that takes each one whole or not at all. docs/editor.md describes it.

A step holds what an edit changed, with any new sound, rather than how. So opening computes nothing, and gives what
the user last heard even if the methods have changed since.
"""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cwas.core.errors import InputError, OutputError
from cwas.core.line import Line
from cwas.core.note_event import Clip
from cwas.editing.arrangement import Arrangement, EditedNote, Stretch
from cwas.io.store.manifest import describe_line, parse_line

VERSION = 1
TABLES = (
    "steps (number INTEGER PRIMARY KEY, label TEXT, change TEXT, undone INTEGER)",
    "clips (number INTEGER PRIMARY KEY, step INTEGER, start INTEGER, samples BLOB)",
)
PLAIN_FIELDS = ("part", "part_confidence", "rival", "marked", "cut", "gain", "cents")


@dataclass(frozen=True)
class Change:
    """What turns one arrangement into another."""

    notes: Mapping[int, EditedNote | None]
    parts: tuple[Line, ...]
    stretches_redone: tuple[Stretch, ...]

    @classmethod
    def between(cls, before: Arrangement, after: Arrangement) -> Change:
        changed = {number: note for number, note in after.notes.items() if note is not before.notes.get(number)}
        removed = dict.fromkeys(before.notes.keys() - after.notes.keys())
        return cls({**changed, **removed}, after.parts, after.stretches_redone)

    def applied(self, before: Arrangement) -> Arrangement:
        return replace(before.with_notes(self.notes), parts=self.parts, stretches_redone=self.stretches_redone)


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
            change = json.dumps(self._described(step.forward, clips))
            database.execute("INSERT INTO steps VALUES (?, ?, ?, 0)", [number, label, change])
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
            self._database.execute(f"PRAGMA user_version = {VERSION}")

    def _replay(self) -> None:
        channels = self.present.original.layout.channels
        steps = self._database.execute("SELECT label, change, undone FROM steps ORDER BY number").fetchall()
        try:
            clips = {
                number: Clip(start, np.frombuffer(samples, "<f4").reshape(channels, -1))
                for number, start, samples in self._database.execute("SELECT number, start, samples FROM clips")
            }
            for label, text, _ in steps:
                forward = self._parsed(json.loads(text), clips)
                before, self.present = self.present, forward.applied(self.present)
                self.done.append(Step(label, forward, Change.between(self.present, before)))
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise sqlite3.DatabaseError(f"step {len(self.done) + 1} makes no sense") from error
        self._clips.update((clip, number) for number, clip in clips.items())
        for _ in range(sum(undone for *_, undone in steps)):
            self._step_back()

    def _described(self, change: Change, clips: Mapping[Clip, int]) -> dict[str, Any]:
        def described(number: int, note: EditedNote) -> dict[str, Any]:
            entry = {name: getattr(note, name) for name in PLAIN_FIELDS}
            entry |= {"gain": str(note.gain), "resolved": [clips[clip] for clip in note.redone]}  # JSON has no -inf
            if number not in self.present.notes or self.present.notes[number].event is not note.event:
                (entry["track"],) = describe_line(Line("", (note.event,)), "")["notes"]
            return entry

        return {
            "notes": {number: note and described(number, note) for number, note in change.notes.items()},
            "parts": [{"name": part.name, "instrument": part.instrument} for part in change.parts],
            "stretches": change.stretches_redone[len(self.present.stretches_redone) :],
        }

    def _parsed(self, document: dict[str, Any], clips: Mapping[int, Clip]) -> Change:
        def parsed(number: int, entry: dict[str, Any]) -> EditedNote:
            if "track" in entry:
                (note,) = parse_line(describe_line(Line("", ()), "") | {"notes": [entry["track"]]}).notes
            else:
                note = self.present.notes[number].event
            fields: dict[str, Any] = {name: entry[name] for name in PLAIN_FIELDS} | {"gain": float(entry["gain"])}
            return EditedNote(note, redone=tuple(clips[clip] for clip in entry["resolved"]), **fields)

        return Change(
            {int(number): entry and parsed(int(number), entry) for number, entry in document["notes"].items()},
            tuple(Line(part["name"], (), instrument=part["instrument"]) for part in document["parts"]),
            (*self.present.stretches_redone, *((first, last) for first, last in document["stretches"])),
        )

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
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise OutputError(f"{self.path.parent}: another cwas edit has this result open") from error
            raise OutputError(f"{self.path}: cannot save edits there: {error}") from error
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path}: it is damaged ({error}); move it away to begin afresh") from error
