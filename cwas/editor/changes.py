"""What an edit changed, and that as the JSON of a history."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from cwas.core.checks import is_number
from cwas.core.line import Line
from cwas.core.note_event import Clip
from cwas.editing.arrangement import Arrangement, EditedNote, Stretch
from cwas.editing.note_edits import MAX_GAIN
from cwas.editing.shape import AS_RECORDED, RANGES, Shape
from cwas.io.store.manifest import Document, describe_line, parse_line

PLAIN_FIELDS = ("part", "part_confidence", "rival", "marked", "cut", "gain")
FIRST_CENTS = 200.0  # the widest retuning in version 1 of a history


@dataclass(frozen=True)
class Change:
    """What turns one arrangement into another."""

    notes: Mapping[int, EditedNote | None]
    parts: tuple[Line, ...]
    part_ids: tuple[int, ...]
    stretches_redone: tuple[Stretch, ...]

    @classmethod
    def between(cls, before: Arrangement, after: Arrangement) -> Change:
        changed = {number: note for number, note in after.notes.items() if note is not before.notes.get(number)}
        removed = dict.fromkeys(before.notes.keys() - after.notes.keys())
        return cls({**changed, **removed}, after.parts, after.part_ids, after.stretches_redone)

    @property
    def version(self) -> int:
        """The first version of a history that can hold it. Version 1 knows no shape but a narrow retuning."""
        shapes = (note.shape for note in self.notes.values() if note)
        return 1 + any(shape != Shape(shape.cents) or abs(shape.cents) > FIRST_CENTS for shape in shapes)

    def applied(self, before: Arrangement) -> Arrangement:
        after = before.with_notes(self.notes).with_parts(self.parts, self.part_ids)
        return replace(after, stretches_redone=self.stretches_redone)


def describe_change(change: Change, before: Arrangement, clips: Mapping[Clip, int]) -> Document:
    """`clips` has the numbers under which its new sound is kept."""

    def described(number: int, note: EditedNote) -> Document:
        entry = {name: getattr(note, name) for name in PLAIN_FIELDS}
        entry |= {"gain": str(note.gain), "resolved": [clips[clip] for clip in note.redone]}  # JSON has no -inf
        entry["cents"] = note.shape.cents
        entry |= {name: value for name, value in vars(note.shape).items() if value != getattr(AS_RECORDED, name)}
        if number not in before.notes or before.notes[number].event is not note.event:
            (entry["track"],) = describe_line(Line("", (note.event,)), "")["notes"]
        return entry

    return {
        "notes": {number: note and described(number, note) for number, note in change.notes.items()},
        "parts": [{"name": part.name, "instrument": part.instrument} for part in change.parts],
        "ids": change.part_ids,
        "stretches": change.stretches_redone[len(before.stretches_redone) :],
    }


def parse_change(document: Document, before: Arrangement, clips: Mapping[int, Clip]) -> Change:
    """The inverse of `describe_change`. Damage raises an error of Python's own."""

    def parsed(number: int, entry: Document) -> EditedNote:
        if "track" in entry:
            (note,) = _line(notes=[entry["track"]]).notes
        else:
            note = before.notes[number].event
        fields: Document = {name: entry[name] for name in PLAIN_FIELDS} | {"gain": float(entry["gain"])}
        shape = Shape(**{name: entry[name] for name in RANGES if name in entry})
        return EditedNote(note, redone=tuple(clips[clip] for clip in entry["resolved"]), shape=shape, **fields)

    parts = tuple(_line(name=part["name"], instrument=part["instrument"]) for part in document["parts"])
    change = Change(
        {int(n): None if entry is None else parsed(int(n), entry) for n, entry in document["notes"].items()},
        parts,
        tuple(document["ids"]) if "ids" in document else _inferred_ids(before, parts),
        (*before.stretches_redone, *((first, last) for first, last in document["stretches"])),
    )
    if not _is_possible(change, before):
        raise ValueError("a value is out of range")
    return change


def _line(**entries: Any) -> Line:
    return parse_line(describe_line(Line("", ()), "") | entries)


def _inferred_ids(before: Arrangement, parts: tuple[Line, ...]) -> tuple[int, ...]:
    """Early histories have none. A step added a last part, or merged one away, or left them where they were."""
    ids = before.part_ids
    if len(parts) >= len(ids):
        return (*ids, before.next_part_id)[: len(parts)]
    gone = next((index for index, part in enumerate(parts) if part.name != before.parts[index].name), len(parts))
    return ids[:gone] + ids[gone + 1 :]


def _is_possible(change: Change, before: Arrangement) -> bool:
    count, original = len(change.parts), before.original
    # Only fewer parts can leave a note that the step does not name without one.
    notes = {**before.notes, **change.notes} if count < len(before.parts) else change.notes
    return (
        len(set(change.part_ids)) == len(change.part_ids) == count
        and all(_is_index(number, math.inf) for number in change.part_ids)
        and all(_is_index(end, original.layout.length + 1) for stretch in change.stretches_redone for end in stretch)
        and all(
            _is_index(number, len(original.origins) if note.cut else math.inf)
            and _is_index(note.part, count)
            and (note.rival is None or _is_index(note.rival, math.inf))
            and all(map(is_number, (note.part_confidence, *vars(note.shape).values())))
            and type(note.marked) is type(note.cut) is bool
            and 0 <= note.part_confidence <= 1
            and all(low <= getattr(note.shape, name) <= high for name, (low, high) in RANGES.items())
            and note.gain <= MAX_GAIN
            for number, note in notes.items()
            if note
        )
    )


def _is_index(value: Any, count: float) -> bool:
    return type(value) is int and 0 <= value < count
