"""Move each note's own start and end to the evidence, since players are never quite together."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from cwas.alignment.support import AUDIBLE, Evidence, Notes

REACH = 12  # frames by which a player may be early or late
ONSET_WORTH = 5.0  # frames of a held key that an onset is worth
STRAYING = 0.02  # price of starting a frame away from the others; it grows with the square
SPREAD = (
    3  # frames after its first note by which a chord has begun; a stem loses more by a late start than an early one
)
STRUCK = 0.3  # evidence of an onset from which a note may lead its chord
THRESHOLD = 0.4  # of a note's own level, above which it sounds
RELEASE = 0.02  # price of each frame by which an end moves, so that it stays where nothing is heard
ROLL = 30  # frames by which a note of a rolled chord may start away from the others
PLAIN, SILENT = (
    0.5,
    0.25,
)  # evidence from which an onset or a sounding key is beyond doubt, and under which there is none


def rolled(notes: Notes, evidence: Evidence, rolling: np.ndarray) -> np.ndarray:
    """The starts, where each note that may be `rolling` and is not struck with its chord is where it plainly is."""
    (starts, ends), moved = notes.frames(), notes.starts.copy()
    unstruck = rolling & (evidence.attack(notes, 1) < SILENT) & (starts < len(evidence))
    for note in np.flatnonzero(unstruck).tolist():
        key, start = notes.keys[note], starts[note]
        first, last = max(start - ROLL, 0), min(start + ROLL, (start + ends[note]) // 2 + 1, len(evidence))
        onsets, active = evidence.onset[first:last, key].copy(), evidence.active[:, key]
        for other in starts[(notes.keys == key) & (starts != start) & (np.abs(starts - start) < 2 * ROLL)]:
            own = (
                slice(max(other + SPREAD + 1 - first, 0))
                if other < start
                else slice(max(other - SPREAD - first, 0), None)
            )
            onsets[own] = 0  # those of the notes before and after it on this key
        if onsets.max(initial=0) > PLAIN and (at := first + int(onsets.argmax())) != start:
            between = active[min(at, start) : max(at, start)].mean()
            if between > PLAIN if at < start else between < PLAIN < active[at : at + ROLL // 5].mean():
                moved[note] = at
    return moved


def place(notes: Notes, evidence: Evidence, successors: np.ndarray, chords: np.ndarray, rolling: np.ndarray) -> Notes:
    """The notes at their own times.

    `successors` has for each the note of its part that must not overlap it, or -1. `chords` has one number for the
    notes that a part starts together, and `rolling` marks those that it may spread far apart.
    """
    starts, ends = (frames.clip(0, len(evidence)) for frames in notes.frames())
    holders = notes.roll(len(evidence))
    levels = THRESHOLD * evidence.support(notes)  # so a note that is hardly heard hardly moves

    def worth(note: int, first: int, last: int) -> np.ndarray:
        """What each frame adds to a note. Where another note holds the key, only silence tells anything."""
        frames, key = np.arange(first, last), notes.keys[note]
        others = holders[first:last, key] > ((frames >= starts[note]) & (frames < ends[note]))
        gains = np.minimum(evidence.active[first:last, key] - levels[note], levels[note])
        return np.where(others, np.minimum(gains, 0), gains)

    predecessors = defaultdict(list)
    for note in np.flatnonzero(successors >= 0).tolist():
        predecessors[successors[note]].append(note)
    new_starts, new_ends = starts.copy(), ends.copy()
    for note in np.argsort(starts, kind="stable").tolist():
        first = max(starts[note] - REACH, 0, *((new_starts[p] + starts[note]) // 2 + 1 for p in predecessors[note]))
        last = min(starts[note] + REACH, (starts[note] + ends[note]) // 2) + 1
        if first < last <= len(evidence):
            total = np.cumsum(worth(note, first, last)[::-1])[::-1]
            total += ONSET_WORTH * evidence.onset[first:last, notes.keys[note]]
            new_starts[note] = first + np.argmax(total - STRAYING * (np.arange(first, last) - starts[note]) ** 2)
    firsts = np.full(chords.max() + 1, len(evidence))
    struck = evidence.attack(notes.at(new_starts, new_starts), 1) > STRUCK
    np.minimum.at(firsts, chords[struck], new_starts[struck])
    new_starts = np.minimum(new_starts, firsts[chords] + SPREAD)
    new_starts = rolled(notes.at(new_starts, ends), evidence, rolling)
    sounding = evidence.active.max(axis=1) > AUDIBLE
    silent_since = np.append(0, np.maximum.accumulate(sounding * np.arange(1, len(evidence) + 1)))
    for note, successor in enumerate(successors):
        limit = new_starts[successor] if successor >= 0 else len(evidence)
        # Legato in the score stays legato, unless the note is heard to stop.
        expected = limit if successor >= 0 and starts[successor] <= ends[note] else min(ends[note], limit)
        # A note that dies away under others keeps its length; only where all is silent may it end far earlier.
        earliest = min(expected - REACH, silent_since[expected])
        first, last = max((new_starts[note] + expected + 1) // 2, earliest), min(expected + REACH, limit)
        total = np.cumsum(np.append(0, worth(note, first, max(last, first))))
        new_ends[note] = first + np.argmax(total - RELEASE * np.abs(first + np.arange(len(total)) - expected))
    return notes.at(new_starts.astype(float), np.maximum(new_ends, new_starts + 1.0))
