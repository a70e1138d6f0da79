"""Add up the notes that follow each other in one stem, so that each stretch of it is turned into sound once."""

from __future__ import annotations

import numpy as np

from cwas.core.segments import Segments
from cwas.methods.coherent.grid import FINE, FRAME_SECONDS, Grid

LONGEST = round(4.0 / FRAME_SECONDS)  # frames; a longer transform no longer fits the processor's cache


class Phrases:
    """Laid end to end in columns, as the notes of `grid` are. A phrase has the part and place of its `leader` note.

    It reaches `lead` frames before its notes and `tail` frames beyond, within the `frames` of the block.
    """

    def __init__(self, grid: Grid, frames: int, lead: int = 0, tail: int = 0) -> None:
        self._grid, self.frames = grid, frames
        spans: list[list[int]] = []  # of the leader, the first frame, the end of the notes and that of the tail
        latest: dict[tuple, int] = {}
        phrase = np.zeros(len(grid.notes), int)
        for note in np.argsort(grid.first, kind="stable").tolist():
            event, first = grid.notes[note], max(int(grid.first[note]) - lead, 0)
            end = int(grid.first[note] + grid.length[note])
            key = (note,) if event.stem is None else (event.stem, event.part, event.position)
            last = spans[latest[key]] if key in latest else None
            if last is None or first > last[3] or end - last[1] > LONGEST:
                if last:  # the next phrase takes over its tail
                    last[3] = max(min(first, last[3]), last[2])
                latest[key] = len(spans)
                spans.append([note, first, end, end])
            phrase[note], span = latest[key], spans[latest[key]]
            span[2:] = max(span[2], end), min(max(span[2], end) + tail, frames)
        self.leader, self.first, _, ends = np.array(spans).T
        self.length, self.part = ends - self.first, grid.by_part.index[self.leader]
        columns = Segments(self.length)
        self.first_column, self.column_frame = columns.first, self.first[columns.index] + columns.place
        self.column_part = self.part[columns.index]
        self.sample = (FINE * self.column_frame[:, None] + np.arange(FINE)).ravel()
        self._places = (self.first_column - self.first)[phrase] + grid.first

    def sum(self, values: np.ndarray) -> np.ndarray:
        """From (bands, the notes' columns or fine columns) to those of the phrases."""
        step = values.shape[1] // len(self._grid.column_note)
        total = np.zeros((len(values), step * len(self.column_frame)), values.dtype)
        for place, first, size in (
            step * np.array([self._places, self._grid.first_column, self._grid.length]).T
        ).tolist():
            total[:, place : place + size] += values[:, first : first + size]
        return total

    def by_part(self, values: np.ndarray) -> np.ndarray:
        """From (bands, the phrases' columns or fine columns) to (parts, bands, the block's frames or samples)."""
        step = values.shape[1] // len(self.column_frame)
        total = np.zeros((self.part.max() + 1, len(values), step * self.frames), values.dtype)
        for part, own, block in self.places(step):
            total[part, :, block] += values[:, own]
        return total

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From (parts, bands, frames) to (bands, columns)."""
        return np.hstack([values[part, :, block] for part, _, block in self.places()])

    def places(self, step: int = 1) -> list[tuple[int, slice, slice]]:
        """Each phrase's part, its columns and its frames. With the `step` FINE, its fine columns and its samples."""
        edges = step * np.array([self.first_column, self.first, self.length]).T
        return [
            (part, slice(column, column + size), slice(first, first + size))
            for part, (column, first, size) in zip(self.part.tolist(), edges.tolist())
        ]
