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
    event, heard = note.event, replace(note.sounding, presence=None)
    if note.cut:
        played = _as_separated(original, number)
        shaped = note.shape.applied(played)
        start, end = heard.start + played.start - event.start, heard.end + played.end - event.end
        return _between(replace(heard, start=start, contour=shaped.contour), start, end)
    start, end = (getattr(heard, edge) + _moved(original, event, edge) for edge in ("start", "end"))
    heard = _between(heard, start, end) if start < end else heard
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


def _between(note: NoteEvent, start: float, end: float) -> NoteEvent:
    end = max(end, start)
    times = start + STEP * np.arange(round((end - start) / STEP) + 1)
    return replace(note, start=start, end=end, contour=note.hz_at(times))
