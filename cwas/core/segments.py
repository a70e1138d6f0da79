"""Many short sequences laid end to end, so that one array operation serves them all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import STEP, NoteEvent


class Segments:
    """Segments of these sizes, along the first axis. The reductions need an item in each."""

    def __init__(self, sizes: np.ndarray) -> None:
        self.sizes, self.first = sizes, np.cumsum(sizes) - sizes
        self.index = np.repeat(np.arange(len(sizes)), sizes)  # of each item's segment
        self.place = np.arange(len(self.index)) - self.first[self.index]  # of each item in it

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.first)

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self.first)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.sum(values).T / self.sizes).T

    def std(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self.mean((values - self.mean(values)[self.index]) ** 2))

    def argmax(self, values: np.ndarray) -> np.ndarray:
        """Counted from the start of all the items."""
        return np.lexsort((-values, self.index))[self.first]

    def ranked(self, values: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """The values that would have these places, (..., segments), if each segment were sorted."""
        return values[np.lexsort((values, self.index))[self.first + ranks]]

    def median(self, values: np.ndarray) -> np.ndarray:
        return self.ranked(values, np.array([self.sizes // 2, (self.sizes - 1) // 2])).mean(0)

    def steps(self, values: np.ndarray) -> np.ndarray:
        """From each value to the next of its segment, and 0 for the last."""
        return np.diff(values, append=0) * (self.place < self.sizes[self.index] - 1)


class Contours(Segments):
    """The contours of some notes, with an array for each of the notes' other numbers."""

    def __init__(self, notes: Sequence[NoteEvent]) -> None:
        super().__init__(np.array([len(note.contour) for note in notes], int))
        self.points = np.concatenate([np.zeros(0), *(note.contour for note in notes)])
        traits = np.array([(note.start, note.end, note.hz, note.stiffness, note.confidence) for note in notes], float)
        self.start, self.end, self.hz, self.stiffness, self.confidence = traits.reshape(-1, 5).T

    def hz_at(self, notes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """As `NoteEvent.hz_at`, for the note whose index stands beside each time."""
        first, last = self.first[notes], self.sizes[notes] - 1
        place = np.clip((times - self.start[notes]) / STEP, 0, last)
        before = place.astype(int)
        low, high = self.points[first + before], self.points[first + np.minimum(before + 1, last)]
        return low + (place - before) * (high - low)

    def semitones(self) -> np.ndarray:
        """Each point's distance from its note's median pitch."""
        return 12 * np.log2(self.points / self.hz[self.index])
