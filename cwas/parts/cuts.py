"""Join the pieces of a note that was cut where nothing starts: by a swell of its vibrato, or by reeds that beat."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cwas.core.note_event import STEP, NoteEvent
from cwas.notes.peaks import Peaks, nearest
from cwas.notes.salience import FRAME_RATE
from cwas.notes.stops import is_steady

GAP = 0.1  # s between two pieces, at most
AROUND = np.arange(-7, 8)  # frames of a cut that are looked at
ATTACK, NULL = 10 ** (4 / 10), 10 ** (-6 / 10)  # ratios of power: of a new note's rise, and of a beat's dip


def joined(notes: Sequence[NoteEvent], peaks: Peaks, goes_on: Callable[[NoteEvent, Peaks], bool]) -> list[NoteEvent]:
    """The notes of one part, in order of start. `goes_on` tells whether a note is also the next one on its key."""
    kept: list[NoteEvent] = []
    latest: dict[int, int] = {}  # the place of each key's last note
    for note in sorted(notes, key=lambda note: note.start):
        place = latest.get(key := note.midi)
        if place is not None and note.end > kept[place].end > note.start - GAP and goes_on(kept[place], peaks):
            kept[place] = _as_one(kept[place], note)
        else:
            latest[key] = len(kept)
            kept.append(note)
    return kept


def is_held(note: NoteEvent, peaks: Peaks) -> bool:
    """Whether no attack follows it. That tells only in a chord, where few notes are repeated."""
    total = _power_at_end(note, peaks)[3:-3].sum(1)
    return bool((total < ATTACK * np.minimum.accumulate(total)).all())


def ends_in_beat(note: NoteEvent, peaks: Peaks) -> bool:
    """Where two reeds cancel each other's odd harmonics, they add up the even ones. A new note lowers them all."""
    if not is_steady(note):
        return False
    before, at, after = np.split(_power_at_end(note, peaks), 3)
    dips = at.min(0) < NULL * np.minimum(before.max(0), after.max(0))
    return bool(dips[0] and dips[2] and at[:, 1].min() > max(before[:, 1].mean(), after[:, 1].mean()))


def _power_at_end(note: NoteEvent, peaks: Peaks) -> np.ndarray:
    """(AROUND, the first three harmonics)."""
    frames = (round(note.end * FRAME_RATE) + AROUND).clip(0, len(peaks.hz) - 1)
    targets = np.tile(note.hz * note.ratio(np.arange(1, 4)), (len(frames), 1))
    return nearest(peaks.rows(frames), targets)[1].astype(float) ** 2


def _as_one(first: NoteEvent, second: NoteEvent) -> NoteEvent:
    times, longer = np.arange(first.start, second.end + STEP / 2, STEP), max(first, second, key=lambda n: n.duration)
    later = times >= second.start
    contour = np.where(later, second.hz_at(times), first.hz_at(times))
    presence = None if first.presence is None else np.where(later, second.presence_at(times), first.presence_at(times))
    return replace(longer, start=first.start, end=second.end, contour=contour, presence=presence)
