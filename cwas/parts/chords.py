"""A mixture of single notes has no lines to follow: each of its notes is a source, whatever plays it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.notes.peaks import Peaks, nearest
from cwas.notes.refine import frames_of
from cwas.notes.salience import FRAME_RATE

SURE = 0.7  # confidence from which a note counts towards the number of sources
POSSIBLE = 0.15  # and from which it may be one, if the user knows of more
OVERHANG = 0.06  # s at each end of a note that do not count as sounding together with another
LAYER_SHARE = 0.2  # of the sounding time, for which one more note must sound to make one more source
SAME_PITCH = 0.6  # semitones between the pieces of one note
CHORD_SHARE = 0.8  # of the sure notes' time, that so many pitches must hold for the recording to be one chord
LONGEST_RELEASE, RELEASE_RANGE = 0.6, 10 ** (-35 / 10)  # s, and share of its greatest power
MOST_PIECES = 2.5  # on average per pitch; more are repeated notes
ON_HARMONIC, HOST_HARMONICS = 0.35, np.arange(2, 9)  # semitones from one of these, of a lower note


def chord_size(notes: Sequence[NoteEvent]) -> int | None:
    """How many notes the chord has, or None if this is music and not one chord."""
    sure = [note for note in notes if note.confidence > SURE]
    size = _polyphony(sure)
    held = [note for pieces in _by_pitch(sure)[:size] for note in pieces]
    return size if _seconds(held) >= CHORD_SHARE * _seconds(sure) and len(held) <= MOST_PIECES * size else None


def doubted(notes: Sequence[NoteEvent]) -> list[NoteEvent]:
    """A chord's notes, with less confidence in any that lies where the harmonics of two others beat.

    The classifier is too sure of those, and a chord has no second pass to correct it.
    """

    def holds(host: NoteEvent, note: NoteEvent) -> bool:
        miss = np.abs(12 * np.log2(note.hz / host.hz / HOST_HARMONICS)).min()
        return bool(host.confidence > SURE and host.overlap(note) > note.duration / 2 and miss < ON_HARMONIC)

    hosts = [sum(holds(host, note) for host in notes) for note in notes]
    return [replace(note, confidence=note.confidence**3) if own > 1 else note for note, own in zip(notes, hosts)]


def chord_notes(notes: Sequence[NoteEvent], doubles: Sequence[NoteEvent]) -> list[list[NoteEvent]]:
    """The pieces of each possible note, the likeliest first. `doubles` are second players of some of `notes`."""
    groups = _by_pitch([note for note in notes if note.confidence > POSSIBLE]) + _by_pitch(doubles)
    return sorted(groups, key=_seconds, reverse=True)


def with_release(note: NoteEvent, peaks: Peaks) -> NoteEvent:
    """A chord's note for as long as it dies away. The scorer ends it where that begins, as it must in a line."""
    times, rows = frames_of(NoteEvent.steady(note.start, note.end + LONGEST_RELEASE, note.hz), peaks)
    power = (nearest(rows, note.hz_at(times)[:, None] * note.ratio(np.arange(1, 4)))[1].astype(float) ** 2).sum(1)
    held, after = power[times <= note.end], power[times > note.end]
    if not len(held):
        return note
    audible = (after > RELEASE_RANGE * held.max()) & (after < held.max())
    count = int(np.argmin(np.append(audible, False)))
    # What is faint and no longer falls is another note's harmonic.
    level = (after[:-4] < 0.1 * np.median(held)) & (after[4:] > 0.8 * after[:-4])
    count = min(count, int(np.argmax(level)) + 1) if level.any() else count
    if not count or after[count - 1] > 0.1 * np.median(held):
        return note
    return note.held_until(note.end + count / FRAME_RATE)


def _seconds(notes: Sequence[NoteEvent]) -> float:
    return sum(note.duration * (note.confidence - POSSIBLE) for note in notes)


def _by_pitch(notes: Sequence[NoteEvent]) -> list[list[NoteEvent]]:
    """Groups of notes with one pitch and position, the weightiest first."""
    groups: list[list[NoteEvent]] = []
    for note in sorted(notes, key=lambda note: -_seconds([note])):
        for group in groups:
            if group[0].position == note.position and abs(12 * np.log2(group[0].hz / note.hz)) < SAME_PITCH:
                group.append(note)
                break
        else:
            groups.append([note])
    return [sorted(group, key=lambda note: note.start) for group in sorted(groups, key=_seconds, reverse=True)]


def _polyphony(notes: Sequence[NoteEvent]) -> int:
    """The most notes that sound at once for LAYER_SHARE of the time."""
    if not notes:
        return 0
    sounding = np.zeros(round(max(note.end for note in notes) * FRAME_RATE) + 2, int)
    for note in notes:
        trim = min(OVERHANG, note.duration / 3)
        sounding[round((note.start + trim) * FRAME_RATE) : round((note.end - trim) * FRAME_RATE) + 1] += 1
    return int(np.quantile(sounding[sounding > 0], 1 - LAYER_SHARE, method="lower"))
