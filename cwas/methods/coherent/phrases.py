"""Add up the notes that follow each other in one stem, so that each stretch of it is turned into sound once."""

from __future__ import annotations

import numpy as np

from cwas.core.segments import Segments
from cwas.methods.coherent.grid import FINE, FRAME_SECONDS, Grid

LONGEST = round(4.0 / FRAME_SECONDS)  # frames; a longer transform no longer fits the processor's cache


class Phrases:
    """Laid end to end in columns, as the notes of `grid` are. A phrase has the part and place of its `leader` note."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        spans: list[list[int]] = []
        latest: dict[tuple, int] = {}
        phrase = np.zeros(len(grid.notes), int)
        for note in np.argsort(grid.first, kind="stable").tolist():
            event, first = grid.notes[note], int(grid.first[note])
            end = first + int(grid.length[note])
            key = (note,) if event.stem is None else (event.stem, event.part, event.position)
            if key not in latest or first > spans[latest[key]][2] or end - spans[latest[key]][1] > LONGEST:
                latest[key] = len(spans)
                spans.append([note, first, end])
            phrase[note] = latest[key]
            spans[latest[key]][2] = max(spans[latest[key]][2], end)
        self.leader, self.first, ends = np.array(spans).T
        self.length = ends - self.first
        columns = Segments(self.length)
        self.first_column, self.column_frame = columns.first, self.first[columns.index] + columns.place
        self.column_part = grid.by_part.index[self.leader][columns.index]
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
