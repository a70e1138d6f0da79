"""A struck bar is one note. The scorer knows only harmonics, so it hears each of a bar's overtones as another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.notes.peaks import Peaks, nearest
from cwas.notes.salience import FRAME_RATE

# The overtones of a plain bar, as in a glockenspiel, and of one that is cut away, as in a marimba or a vibraphone.
MODES = np.array([2.76, 5.4, 8.93, *np.geomspace(3.9, 4.1, 3), *np.geomspace(9.2, 10.4, 6)])
NEAR = 0.5  # semitones, from a mode or from the same bar
MOMENTS = np.array([-4, 4, 10])  # frames from a note's start: before the stroke, just after it, and later
PURE = 0.04  # of the fundamental's amplitude, below which a bar's second and third harmonics lie
LEAST_BARS, BAR_SHARE = 3, 0.04  # of the notes; a few of a flute or a piano look like bars by chance
RINGS = 3.0  # s after its stroke, for which a bar may be found again


def without_overtones(notes: Sequence[NoteEvent], peaks: Peaks) -> list[NoteEvent]:
    """Also joins a bar that rings on to its note, where another's stroke made it seem to start again."""
    if len(notes) < LEAST_BARS:
        return list(notes)
    start, hz = np.array([(note.start, note.hz) for note in notes]).T
    before, after, later = (_amplitudes(peaks, start, hz, moment) for moment in MOMENTS)
    fresh = (after - before).clip(0)  # what the stroke adds to the other notes' sound
    pure = np.maximum(after, later)[:, 1:3].max(1) < PURE * after[:, 0]
    overtone = ((fresh > 2 * PURE * after[:, :1]) & (fresh > after / 2) & (later < after))[:, 3:].any(1)
    bars = pure & overtone & (later[:, 0] < after[:, 0]) & (later[:, 0] > 0)
    if bars.sum() < max(LEAST_BARS, BAR_SHARE * len(notes)):
        return list(notes)
    kept, pitch, strokes = dict(enumerate(notes)), 12 * np.log2(hz), np.flatnonzero(bars)
    for index in np.flatnonzero(~bars).tolist():
        hosts = strokes[(start[strokes] < start[index] + 0.08) & (start[strokes] > start[index] - RINGS)]
        steps, struck = pitch[index] - pitch[hosts], fresh[index, 0] > 0
        on_mode = (np.abs(steps[:, None] - 12 * np.log2(MODES)) < NEAR).any(1) & (after[index, 0] < after[hosts, 0])
        if (on_mode & ((start[hosts] > start[index] - 0.12) | ~struck)).any():
            del kept[index]
        elif not struck and len(same := hosts[np.abs(steps) < NEAR]):
            host, again = same[start[same].argmax()], kept.pop(index)
            kept[host] = kept[host].held_until(again.end)
    return list(kept.values())


def _amplitudes(peaks: Peaks, start: np.ndarray, hz: np.ndarray, moment: int) -> np.ndarray:
    """(notes, the first three harmonics and then MODES). Before the recording there is silence."""
    frames = np.rint(start * FRAME_RATE).astype(int) + moment
    rows = frames.clip(0, len(peaks.hz) - 1)
    own = peaks._replace(hz=peaks.hz[rows], amplitude=peaks.amplitude[rows])
    return nearest(own, hz[:, None] * np.append([1, 2, 3], MODES))[1] * (frames >= 0)[:, None]
