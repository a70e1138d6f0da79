"""Let the sound decide between the readings of a table, such as whether 72 means Hz or the MIDI number of C5."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.errors import InputError
from cwas.core.note_event import NoteEvent, Passage, Score
from cwas.notes.cells import probabilities
from cwas.notes.salience import Salience

HEARD = 0.1  # mean probability of a reading's notes, below which it is not what is played
RIVAL = 0.5  # share of the best reading's support with which one at other pitches leaves the matter open


def heard_reading(score: Score, salience: Salience, start: float, duration: float) -> Score:
    """The score with the best heard reading of each passage, cut to the excerpt that `salience` covers."""
    notes = [note for passage in score.passages for note in _choose(passage, salience, start, duration)]
    return replace(score, notes=tuple(sorted(notes, key=lambda note: note.start)), passages=())


def _choose(passage: Passage, salience: Salience, start: float, duration: float) -> list[NoteEvent]:
    cuts = [[cut for t in each.notes if (cut := t.excerpt(start, start + duration))] for each in passage.readings]
    if len(cuts) == 1 or not any(cuts):
        return cuts[0]
    means, seconds = np.transpose([_hearing(notes, salience) for notes in cuts])
    support = means * seconds  # precision times recall: neither too short nor too long a reading wins
    best = int(support.argmax())
    registers = [np.median([note.midi for note in each.notes]) for each in passage.readings]
    rivalled = any(support[n] > RIVAL * support[best] for n in range(len(cuts)) if registers[n] != registers[best])
    if passage.refusal and (means[best] < HEARD or rivalled):
        raise InputError(passage.refusal)
    return cuts[best]


def _hearing(notes: Sequence[NoteEvent], salience: Salience) -> tuple[float, float]:
    """The notes' mean probability, and the seconds for which they are heard."""
    seconds = float(probabilities(notes, salience.active) @ [note.duration for note in notes])
    return seconds / (sum(note.duration for note in notes) or 1), seconds
