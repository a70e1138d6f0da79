"""The measurements of edited notes. What an edit left of a note measures as it did before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cwas.core.note_event import STEP, NoteEvent
from cwas.editing.arrangement import Arrangement, Original
from cwas.performance.contour import measured_contour
from cwas.performance.demodulation import Sound
from cwas.performance.measurement import MeasuredStem


def measured_note(arrangement: Arrangement, number: int) -> NoteEvent:
    """A note as it is heard now. A start or an end that the user has set stays where it is."""
    note, original = arrangement.notes[number], arrangement.original
    heard, shape = replace(note.sounding, presence=None), note.shape
    if note.cut and (shape.stretch, shape.vibrato, shape.drift) == (1, 1, 1):
        played = shape.applied(_as_separated(original, number))
        return replace(heard, start=played.start, end=played.end, contour=played.contour)
    start, end = (getattr(heard, edge) + _moved(original, note.event, edge) for edge in ("start", "end"))
    if start < end:
        times = start + STEP * np.arange(round((end - start) / STEP) + 1)
        heard = replace(heard, start=start, end=end, contour=heard.hz_at(times))
    sound = Sound(arrangement.note_sound(number).cropped, original.rate)
    return replace(heard, contour=measured_contour(sound, heard))


def _as_separated(original: Original, number: int) -> NoteEvent:
    stem, index = original.origins[number]
    return MeasuredStem(stem.read, original.rate, original.mixture.duration, stem.notes).measured(stem.notes[index])


def _moved(original: Original, note: NoteEvent, edge: str) -> float:
    """Seconds by which measuring moves the "start" or "end" of a note, if it has that from one that was separated."""
    time, found = getattr(note, edge), [stem.notes[index] for stem, index in original.origins]
    alike = [n for n, other in enumerate(found) if other.part == note.part and getattr(other, edge) == time]
    if not alike:
        return 0.0
    return getattr(_as_separated(original, min(alike, key=lambda n: abs(found[n].hz - note.hz))), edge) - time
