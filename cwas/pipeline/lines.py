"""From the notes of each part to the sources of a result, with their names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from cwas.core.instruments import instruments_called, part_names
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.parts import Parts
from cwas.core.settings import Settings
from cwas.core.units import hz_to_midi, note_name, tuning_of
from cwas.parts.caveats import with_doubts

TUNING_NOTES = 6  # from which their pitches show a tuning; the notes of one chord may each be out of tune


def as_lines(parts: Parts, settings: Settings) -> tuple[list[Line], list[NoteEvent]]:
    """A line for each source, and the notes that belong to none."""
    omitted = [note for note in parts.others if note.departure == "omitted" and settings.by != "note"]
    parts = parts._replace(others=[note for note in parts.others if note.departure != "omitted"])
    # A method finds notes of like timbre by the index of their part.
    parts = parts.changed(lambda groups: [[replace(note, part=n) for note in own] for n, own in enumerate(groups)])
    if settings.instruments and parts.notes:
        names = [own or name for own, name in zip_longest(parts.names, part_names(settings.instruments))]
        parts = parts._replace(names=names, instruments=instruments_called(settings.instruments))
    if settings.by == "note":
        parts = _one_per_note(parts, settings)
    names = [name or _name(own, n) for n, (name, own) in enumerate(zip_longest(parts.names, parts.notes))]
    lines = [
        Line(name, tuple(own), instrument=kind, expected_snr=snr, omitted=tuple(t for t in omitted if t.part == n))
        for n, (name, own, kind, snr) in enumerate(
            zip_longest(names, parts.notes, parts.instruments, parts.expected_snr)
        )
    ]
    lines = with_doubts(lines, settings.plain())
    return lines, parts.others


def in_one_tuning(parts: Parts) -> Parts:
    """Notes that no score names are named from the tuning that they share, which matters if that lies between keys."""
    unnamed = [note for part in parts.notes for note in part if note.key is None]
    if len(unnamed) < TUNING_NOTES:
        return parts
    cents = tuning_of(hz_to_midi([note.hz for note in unnamed]), np.sqrt([note.duration for note in unnamed]))

    def named(note: NoteEvent) -> NoteEvent:
        key = round(float(hz_to_midi(note.hz)) - cents / 100)
        return replace(note, key=key) if note.key is None and key != note.midi else note

    return parts.changed(lambda groups: [list(map(named, group)) for group in groups])


def cropped(parts: Parts, start: float, duration: float) -> Parts:
    """What sounds in `duration` seconds from `start`, timed from there."""
    return parts.changed(lambda groups: [within(group, start, duration) for group in groups])


def within(notes: Sequence[NoteEvent], start: float, duration: float) -> list[NoteEvent]:
    return [cut for note in notes if (cut := note.excerpt(start, start + duration))]


def _one_per_note(parts: Parts, settings: Settings) -> Parts:
    """A source for each note, lowest first. Without a count of parts, the notes that no part took get one too."""
    notes, others = [note for part in parts.notes for note in part], parts.others
    if not settings.count:
        notes += filter(settings.allows, others)
        others = [note for note in others if not settings.allows(note)]
    notes.sort(key=lambda note: (note.midi, note.start))
    played_on = dict(enumerate(parts.instruments))
    sources = [[replace(note, rival=None)] for note in notes]  # a rival is the index of a source
    # Only a part that is one note, as in a chord, says how good that note is.
    alone = {n: snr for n, (part, snr) in enumerate(zip(parts.notes, parts.expected_snr)) if len(part) == 1}
    expected = [alone.get(note.part) for note in notes]
    return Parts(sources, others, [played_on.get(note.part) for note in notes], expected_snr=expected)


def _name(part: Sequence[NoteEvent], index: int) -> str:
    keys = {note.midi for note in part}
    return note_name(keys.pop()) if len(keys) == 1 else f"part {index + 1}"
