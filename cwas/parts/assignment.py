"""From the probabilities of who plays each note to the notes of each part, and to the parts of the recording."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from cwas.core.instruments import NAMES
from cwas.core.note_event import NoteEvent
from cwas.core.parts import PartNotes, Parts
from cwas.core.units import hz_to_midi
from cwas.notes.stops import without_stops
from cwas.notes.tracking import next_best
from cwas.parts.cuts import ends_in_beat, joined
from cwas.parts.draft import Draft
from cwas.parts.hearing import Hearing
from cwas.parts.hints import Hints

REAL = 0.2  # probability from which a note is kept; a missed note costs more than a phantom in the right part
UNISON = 0.4  # probability from which a second part plays a note too
NAMED = 0.4  # probability from which a part gets its instrument's name; below it, two names in three are wrong


def assign_notes(draft: Draft) -> PartNotes:
    """Each part's notes as the first pass has them, for when there is no time for a second."""
    parts: PartNotes = [[] for _ in draft.owner.T]
    left = list(draft.marks)
    for note, real, chances, plays in zip(draft.notes, draft.real, draft.owner, draft.plays):
        marks = [mark for mark in left if mark.hz == note.hz and mark.overlap(note) > 0]
        left = [mark for mark in left if mark not in marks]
        if marks or real * note.confidence > REAL**2:  # by both networks
            order = np.argsort(-chances).tolist()
            known = [mark.part for mark in marks] or order[:1]
            players = [part for part in order if part in known or (plays[part] > UNISON and not marks)]
            rival, sure = next((part for part in order if part not in players), None), float(chances[players].sum())
            for part in players:
                parts[part].append(replace(note, part_confidence=min(sure, 1.0), rival=rival))
    for mark in left:
        parts[mark.part].append(mark)
    return parts


def as_parts(found: Sequence[PartNotes], names: np.ndarray, hearing: Hearing, hints: Hints) -> Parts:
    """From each channel's notes, and the probabilities of each part's instrument. An empty part is no player."""
    if hints.may_be_organ:
        heard_in = zip(found, (channel.frames.peaks for channel in hearing.channels))
        found = [[joined(own, peaks, ends_in_beat) for own in parts] for parts, peaks in heard_in]
    notes = [sorted((note for own in part for note in own), key=lambda note: note.start) for part in zip(*found)]
    notes = filled(list(map(without_stops, notes)) if hints.may_be_organ else notes, hearing, hints)
    if hints.instruments:
        for index, own in enumerate(notes):
            fits = hints.within_range(hz_to_midi([note.hz for note in own]))[:, index]
            marked = any(part == index for *_, part in hints.marks)  # the user knows better
            notes[index] = own if marked or not fits.any() else list(compress(own, fits))
    kept = [index for index, own in enumerate(notes) if own or hints.count or index < hints.marked_parts]

    def renumbered(note: NoteEvent) -> NoteEvent:
        return replace(note, rival=kept.index(note.rival) if note.rival in kept else None)

    heard = [NAMES[row.argmax()] if row.max() > NAMED else None for row in names[kept]]
    return Parts([list(map(renumbered, notes[index])) for index in kept], hearing.outside, hints.instruments or heard)


def filled(parts: PartNotes, hearing: Hearing, hints: Hints) -> PartNotes:
    """Where the user knows of more parts than were heard, each gets the likeliest note that is left."""
    fullest = max(hearing.channels, key=lambda channel: sum(note.duration for note in channel.notes))
    for part in parts if hints.count and any(parts) else ():
        if not part:
            part.append(next_best(fullest.frames, [note for other in parts for note in other], hints.span))
    return parts
