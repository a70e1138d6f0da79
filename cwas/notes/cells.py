"""Read the scorer's (frames, KEYS) maps along notes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.core.segments import Contours, Segments
from cwas.core.units import hz_to_midi
from cwas.notes.salience import FRAME_RATE, KEYS, LOWEST_KEY

_SIDES = np.array([[-0.35], [0.35]]) - LOWEST_KEY  # from a MIDI number to the keys that can hold it


class Cells(Segments):
    """The `frames` of each note, out of `count`, and the (2, frames) `keys` that can hold its pitch."""

    def __init__(self, notes: Contours, count: int) -> None:
        first = np.clip(np.rint(notes.start * FRAME_RATE), 0, count - 1).astype(int)
        super().__init__(np.clip(np.rint(notes.end * FRAME_RATE), first + 1, count).astype(int) - first)
        self.frames = first[self.index] + self.place
        keys = np.rint(hz_to_midi(notes.hz_at(self.index, self.frames / FRAME_RATE)) + _SIDES)
        self.keys = keys.clip(0, KEYS - 1).astype(int)

    def read(self, chances: np.ndarray) -> np.ndarray:
        return chances[self.frames, self.keys].astype(np.float32).max(0)

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """A value for each frame, note by note."""
        return [values[first : first + size] for first, size in zip(self.first.tolist(), self.sizes.tolist())]


def along(notes: Sequence[NoteEvent], chances: np.ndarray) -> list[np.ndarray]:
    """A map at each frame of each note."""
    cells = Cells(Contours(notes), len(chances))
    return cells.split(cells.read(chances))


def probabilities(notes: Sequence[NoteEvent], chances: np.ndarray) -> np.ndarray:
    """The mean of a map along each note."""
    cells = Cells(Contours(notes), len(chances))
    return cells.mean(cells.read(chances))
