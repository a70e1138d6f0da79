"""An organ key with several stops is one note, though each pipe is tuned by itself and so is heard as another."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from cwas.core.note_event import NoteEvent, neighbours

STOPS = 12 * np.log2([2, 3, 4, 5, 6, 8])  # semitones above the lowest pipe
NEAR = 0.25  # semitones
STEADY = 0.012  # semitones by which a pipe's pitch usually strays; no breath or bow holds it so
START, END = 0.05, 0.15  # s between the pipes of one key
LEAST_KEYS, SHARE = 6, 0.6  # that must have a pipe at some interval, for a stop to be drawn


def is_steady(note: NoteEvent) -> bool:
    """As only a pipe or a free reed is."""
    return bool(note.stiffness == 0 and np.median(np.abs(12 * np.log2(note.contour / note.hz))) < STEADY)


def without_stops(notes: Sequence[NoteEvent]) -> list[NoteEvent]:
    if len(notes) < 2 * LEAST_KEYS:
        return list(notes)
    steady = list(map(is_steady, notes))
    pipes = []  # the lower note, the higher and its stop
    for low, near in compress(enumerate(neighbours(notes)), steady):
        for high in (index for index in near if steady[index]):
            one, other = notes[low], notes[high]
            if abs(one.start - other.start) < START and abs(one.end - other.end) < END:
                misses = np.abs(12 * np.log2(other.hz / one.hz) - STOPS)
                pipes += [(low, high, int(misses.argmin()))] * bool(misses.min() < NEAR)
    keys = {n for n, note in enumerate(notes) if note.confidence > 0.5} - {high for _, high, _ in pipes}
    counts = np.bincount([stop for low, _, stop in pipes if low in keys], minlength=len(STOPS))
    if counts.max() < max(LEAST_KEYS, SHARE * len(keys)):
        return list(notes)
    dropped = {high for _, high, _ in pipes}
    return [note for index, note in enumerate(notes) if index not in dropped]
