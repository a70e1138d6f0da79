"""Extend a mark that contradicts the network along the run of notes that the marked one plainly belongs to.

Between like players the network trusts register above all, and would else move the marked note alone.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi

GAP = 0.15  # s between the notes of a run
STEP, MARGIN = 2.5, 2.5  # semitones: the widest interval in a run, and by how much every other choice is wider


def along_runs(notes: Sequence[NoteEvent], pins: Sequence[tuple[int, int]], owner: np.ndarray) -> list[tuple[int, int]]:
    """`pins` of (note, part) and those that follow from them. `owner` is each note's part without them, or -1."""
    start, end, hz = np.array([(note.start, note.end, note.hz) for note in notes]).T
    pitch, found, taken = hz_to_midi(hz), list(pins), {note for note, _ in pins}

    def beside(note: int, onward: bool) -> int | None:
        gaps = start - end[note] if onward else start[note] - end
        choices = np.flatnonzero((np.abs(gaps) < GAP) & ((start > start[note]) == onward) & (owner >= 0))
        choices = choices[choices != note]
        intervals = np.abs(pitch[choices] - pitch[note])
        nearest, second = np.sort(np.append(intervals, [np.inf, np.inf]))[:2]
        return int(choices[intervals.argmin()]) if nearest < STEP and second > nearest + MARGIN else None

    for marked, part in pins:
        for onward in (True, False) if owner[marked] not in (part, -1) else ():
            note = marked
            while (other := beside(note, onward)) is not None and other not in taken:
                if owner[other] != owner[marked] or beside(other, not onward) != note:
                    break
                found.append((other, part))
                taken.add(note := other)
    return found
