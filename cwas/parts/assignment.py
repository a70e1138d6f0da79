"""From the probabilities of who plays each note to the notes of each part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.note_event import NoteEvent, neighbours
from cwas.parts.owners import likeliest_owners
from cwas.parts.players import Assignment

REAL = 0.2  # probability from which a note is kept; a missed note costs more than a phantom in the right part
UNISON = 0.22  # probability from which a second part plays a note too; the solve gives a false one little sound
SHORTEST_UNISON = 0.08  # s


def assign_notes(
    notes: Sequence[NoteEvent], real: np.ndarray, found: Assignment, chordal: np.ndarray, *, all_parts: bool
) -> list[list[NoteEvent]]:
    """Each part's notes in order. With `all_parts`, none stays empty while another has a note to spare.

    `chordal` says of each part whether it is a piano, guitar or harp.
    """
    likely = real * [note.confidence for note in notes] > REAL**2  # by both networks
    kept, near = likely | (found.plays.max(1) == 1), neighbours(notes)
    owner = likeliest_owners(notes, near, real * kept, found.owner, chordal)
    parts: list[list[NoteEvent]] = [[] for _ in found.owner.T]
    for part in range(len(parts) * all_parts):
        sizes = np.bincount(owner[kept], minlength=len(parts))
        if not sizes[part] and (spare := kept & (sizes[owner] > 1)).any():
            owner[np.argmax(spare * (found.owner[:, part] + 1e-30))] = part
    for index in np.flatnonzero(kept).tolist():
        note, chances, plays, own = notes[index], found.owner[index], found.plays[index], int(owner[index])
        pieces = {own: note}
        for part in np.flatnonzero(plays > UNISON).tolist() if plays[own] > UNISON else ():
            free = chordal[part] or plays[part] == 1
            busy = [notes[n] for n in near[index] if real[n] > 0.5 and owner[n] == part and not free]
            if part != own and (piece := _between(note, busy)):
                pieces[part] = replace(piece, confidence=note.confidence * float(plays[part]))
        others = [part for part in np.argsort(-chances).tolist() if part not in pieces]
        sure = min(float(chances[list(pieces)].sum()), 1.0)
        for part, piece in pieces.items():
            parts[part].append(replace(piece, part_confidence=sure, rival=others[0] if others else None))
    return [sorted(part, key=lambda note: note.start) for part in parts]


def _between(note: NoteEvent, busy: Sequence[NoteEvent]) -> NoteEvent | None:
    """The piece of a note that a player can join in, after and before notes of their own."""
    middle = (note.start + note.end) / 2
    start = max([note.start, *(other.end for other in busy if other.start + other.end < 2 * middle)])
    end = min([note.end, *(other.start for other in busy if other.start + other.end >= 2 * middle)])
    piece = note.excerpt(start, end) if end - start > SHORTEST_UNISON else None
    return piece and replace(piece, start=start, end=end)
