"""Notes that move between keys: those that a score bends, and trills."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from cwas.core.compute import kernel
from cwas.core.note_event import STEP, NoteEvent
from cwas.core.units import hz_to_midi
from cwas.notes.cells import along
from cwas.notes.salience import FRAME_RATE, Salience

SMOOTHING = 21  # points of a contour; a cycle of vibrato, which is no change of key
BENT = 0.75  # semitones over which a note must move to be cut into pieces
SWITCH = 0.3  # frames' worth of certainty that a change of pitch within an ornament must gain
WRITTEN = 0.05  # head start of the written pitch, so that it holds where nothing is heard
ONSET_WORTH = 2.0  # frames' worth of certainty; on a piano both notes of a trill ring, and only their attacks tell


def steady_pieces(notes: Sequence[NoteEvent]) -> tuple[list[NoteEvent], np.ndarray]:
    """The notes cut where they are bent onto another key, in order of start, and the index of each piece's note."""
    pieces = [(piece, index) for index, note in enumerate(notes) for piece in _pieces(note)]
    pieces.sort(key=lambda item: item[0].start)
    return [piece for piece, _ in pieces], np.array([index for _, index in pieces])


def _pieces(note: NoteEvent) -> list[NoteEvent]:
    if note.contour.max() < note.contour.min() * 2 ** (BENT / 12):
        return [note]
    pitch = median_filter(hz_to_midi(note.contour), SMOOTHING, mode="nearest")
    if np.ptp(pitch) < BENT:
        return [note]
    cuts = [0]
    for at in (1 + np.flatnonzero(np.diff(np.rint(pitch)))).tolist():
        if min(at - cuts[-1], len(pitch) - at) > SMOOTHING // 2:
            cuts.append(at)
    times = [*(note.start + STEP * at for at in cuts), note.end]
    spans = zip(pairwise(times), pairwise([*cuts, len(pitch)]))
    return [replace(note, start=start, end=end, contour=note.contour[a:b]) for (start, end), (a, b) in spans]


def rejoined(
    notes: Sequence[NoteEvent], pieces: Sequence[NoteEvent], owners: np.ndarray, times: np.ndarray
) -> list[NoteEvent]:
    """The notes once each of their pieces has moved to its row of `times`, a start and an end."""
    joined = []
    for note, own in zip(notes, np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])):
        played = np.maximum.accumulate([*times[own, 0], times[own[-1], 1]])
        start, end = float(played[0]), float(max(played[-1], played[0] + STEP))
        points = np.linspace(start, end, round((end - start) / STEP) + 1)
        written = np.interp(points, played, [*(pieces[index].start for index in own), note.end])
        joined.append(replace(note, start=start, end=end, contour=note.hz_at(written)))
    return joined


def ornamented(note: NoteEvent, salience: Salience) -> NoteEvent:
    """A note whose contour moves among the pitches of its trill, mordent or turn as they are heard."""
    if not note.ornament:
        return note
    steps = np.array([0.0, *note.ornament])
    versions = [note.transposed(step, 0) for step in steps]
    active, onset = (np.array(along(versions, chances)).T for chances in (salience.active, salience.onset))
    chosen = _best_pitches(active.astype(float) + WRITTEN * (steps == 0), ONSET_WORTH * onset.astype(float) - SWITCH)
    frames = (np.rint(note.times * FRAME_RATE).astype(int) - round(note.start * FRAME_RATE)).clip(0, len(chosen) - 1)
    return replace(note, contour=note.contour * 2 ** (steps[chosen[frames]] / 12), ornament=())


@kernel
def _best_pitches(staying: np.ndarray, arriving: np.ndarray) -> np.ndarray:
    """Viterbi search, given the gains of being at and of changing to each of (frames, pitches)."""
    frames, count = staying.shape
    totals, came = np.zeros((frames + 1, count)), np.zeros((frames, count), np.int64)
    for frame in range(frames):
        for pitch in range(count):
            best, came[frame, pitch] = totals[frame, pitch], pitch
            for other in range(count):
                if other != pitch and totals[frame, other] + arriving[frame, pitch] > best:
                    best, came[frame, pitch] = totals[frame, other] + arriving[frame, pitch], other
            totals[frame + 1, pitch] = best + staying[frame, pitch]
    path, pitch = np.empty(frames, np.int64), int(totals[frames].argmax())
    for frame in range(frames - 1, -1, -1):
        path[frame], pitch = pitch, came[frame, pitch]
    return path
