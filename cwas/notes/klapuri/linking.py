"""From the chords of consecutive stretches to notes: join a pitch that is held, and split one that is played again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import signal

from cwas.core.note_event import NoteEvent
from cwas.notes.peaks import Peaks
from cwas.notes.refine import frames_of
from cwas.notes.salience import FRAME_RATE

SAME_PITCH = 0.035  # relative: 60 cents
SHORTEST_NOTE, LONGEST_GAP = 0.1, 0.08  # s; a longer gap between two stretches of one pitch parts two notes
LEVEL_HARMONICS = 6  # which carry most of a note's level
DIP_DB, RISE_DB = 2.0, 7.0  # before and after a new attack; tremolo and beats lift the level by less
ATTACK_FRAMES = 6  # in which it must rise so far


def linked(chords: Sequence[Sequence[NoteEvent]], peaks: Peaks) -> list[NoteEvent]:
    """The notes in order of start, each at a steady pitch."""
    runs: list[list[NoteEvent]] = []
    previous: list[list[NoteEvent]] = []
    for chord in chords:
        current = []
        for note in chord:
            held = [n for n, run in enumerate(previous) if _goes_on(run[-1], note)]
            if not held:
                runs.append([])
            current.append(previous.pop(held[0]) if held else runs[-1])
            current[-1].append(note)
        previous = current
    notes = [note for run in runs for note in _split(_joined(run), peaks) if note.duration >= SHORTEST_NOTE]
    return sorted(notes, key=lambda note: note.start)


def _goes_on(earlier: NoteEvent, later: NoteEvent) -> bool:
    return abs(later.hz / earlier.hz - 1) < SAME_PITCH and later.start - earlier.end <= LONGEST_GAP


def _joined(run: Sequence[NoteEvent]) -> NoteEvent:
    seconds = [note.duration for note in run]
    note = NoteEvent.steady(run[0].start, run[-1].end, np.average([note.hz for note in run], weights=seconds))
    return replace(note, confidence=float(np.average([note.confidence for note in run], weights=seconds)))


def _split(note: NoteEvent, peaks: Peaks) -> list[NoteEvent]:
    """The note, cut at each dip in the level of its low harmonics that an attack follows."""
    times, rows = frames_of(note, peaks)
    ratios = np.minimum(rows.hz / note.hz, 2 * LEVEL_HARMONICS)
    harmonic = np.abs(ratios / np.rint(ratios).clip(1, LEVEL_HARMONICS) - 1) < SAME_PITCH
    level = 20 * np.log10((rows.amplitude * harmonic).sum(1, dtype=float) + np.finfo(float).tiny)
    dips = signal.find_peaks(-level, prominence=DIP_DB, distance=SHORTEST_NOTE * FRAME_RATE + 1)[0]
    cuts = [
        float(times[dip])
        for dip in dips
        if level[dip : dip + ATTACK_FRAMES + 1].max() - level[dip] > RISE_DB
        and note.start + SHORTEST_NOTE < times[dip] < note.end - SHORTEST_NOTE
    ]
    spans = pairwise([note.start, *cuts, note.end])
    return [replace(NoteEvent.steady(start, end, note.hz), confidence=note.confidence) for start, end in spans]
