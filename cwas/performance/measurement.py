"""A note as it was played. Finding a note smooths its contour and puts its edges on a grid; this measures them again.

Only the sound near the note is read, so the cost grows with the note and not with the recording.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from cwas.core.note_event import STEP, NoteEvent
from cwas.performance.contour import measured_contour
from cwas.performance.demodulation import Reader, Sound
from cwas.performance.edges import REACH, measured_end, measured_onset

SHORTEST = 0.03  # s; a shorter note has too little sound to measure
KEPT = 0.5  # of its length as found: edges that leave less of a note belong to its neighbours


class MeasuredStem:
    """The separated sound of some notes, in a recording of `duration` seconds."""

    def __init__(self, read: Reader, rate: int, duration: float, notes: Sequence[NoteEvent]) -> None:
        self._sound, self._duration, self._notes = Sound(read, rate), duration, notes
        self._onsets: dict[NoteEvent, float] = {}

    def measured(self, note: NoteEvent) -> NoteEvent:
        """One of the notes, with its start, end and contour measured. What the sound does not show stays as found."""
        if note.duration < SHORTEST:
            return note
        start, note = self._onset(note), _as_stored(note)
        end = min(measured_end(self._sound, note), max(self._duration, note.end))
        end = min([end, *(self._onset(other) for other in self._following(note))])
        if end - start < KEPT * note.duration:
            end = max(note.end, start + KEPT * note.duration)
        times = start + STEP * np.arange(round((end - start) / STEP) + 1)
        placed = replace(note, start=start, end=end, contour=note.hz_at(times), key=note.midi, presence=None)
        return replace(placed, contour=measured_contour(self._sound, placed))

    def _onset(self, note: NoteEvent) -> float:
        if note not in self._onsets:
            onset = note.start
            if note.duration >= SHORTEST:
                onset = measured_onset(self._sound, _as_stored(note))
            self._onsets[note] = float(np.clip(onset, min(note.start, 0), note.start + (1 - KEPT) * note.duration))
        return self._onsets[note]

    def _following(self, note: NoteEvent) -> list[NoteEvent]:
        """The notes that were found to begin just after it, and which it must not come to overlap."""
        near = (self._starts > note.end - STEP / 2) & (self._starts < note.end + 2 * REACH)
        return [self._notes[index] for index in np.flatnonzero(near).tolist()]

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.array([note.start for note in self._notes])


def _as_stored(note: NoteEvent) -> NoteEvent:
    """With its contour rounded as in a result's folder, so that it measures alike once it is saved and loaded."""
    return replace(note, contour=note.hz * 2 ** (np.round(1200 * np.log2(note.contour / note.hz), 1) / 1200))
