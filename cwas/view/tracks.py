"""Choose the tracks that a picture shows, and tell whose harmonic each is."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cwas.core.line import Line
from cwas.core.partial import Partial
from cwas.view.picture_data import COLUMNS
from cwas.view.traces import Trace, trace

STEP = 0.005  # s between the points of a line, unless the picture is too coarse or too fine for that
MOST_LINES = 4000  # more would only blacken the picture, and take long to draw


class Tracer:
    """Traces partials between two times, among the notes of `lines`, which are `shift` seconds early."""

    def __init__(self, lines: Sequence[Line], span: tuple[float, float], shift: float = 0.0) -> None:
        self._span = span
        self._notes = [
            (index, replace(note, start=note.start + shift, end=note.end + shift))
            for index, line in enumerate(lines)
            for note in line.notes
        ]
        self._starts, self._ends = np.reshape([(note.start, note.end) for _, note in self._notes], (-1, 2)).T

    def trace(self, partial: Partial, step: float = STEP) -> Trace:
        """In columns of about `step` seconds, over the partial's own time."""
        start, end = self._inside(partial)
        edges = np.linspace(start, end, max(round((end - start) / step), 1) + 1)
        sounding = np.flatnonzero((self._starts < end) & (self._ends > start))
        return trace(partial, edges, [self._notes[index] for index in sounding])

    def drawn(self, partials: Iterable[Partial]) -> list[Trace]:
        """The traces for a picture. No more partials than it shows are held at a time."""
        inside = (partial for partial in partials if np.subtract(*self._inside(partial)) < 0)
        duration = self._span[1] - self._span[0]
        step = max(duration / COLUMNS / 2, min(STEP, duration / 100))
        return [self.trace(partial, step) for partial in heapq.nlargest(MOST_LINES, inside, lambda one: one.energy)]

    def _inside(self, partial: Partial) -> tuple[float, float]:
        return max(partial.times[0], self._span[0]), min(partial.times[-1], self._span[1])
