"""Assign notes to parts by pitch alone, on the rule that lines do not cross. Nothing here is fitted.

The rule is that of Y. Li, J. Woodruff and D. Wang, "Monaural musical sound separation based on pitch and common
amplitude modulation", IEEE Transactions on Audio, Speech, and Language Processing 17(7), 1361-1371, 2009, section
IV-B. While some parts rest, the notes go, still in order, to the parts whose registers are nearest.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from cwas.core.note_event import NoteEvent

PART_SHARE = 0.25  # of the sounding time, for which so many notes must sound at once to be so many parts
LEAST_VOTE = 0.4  # of a note's time, for which it must find a free part


def assign(notes: Sequence[NoteEvent], count: int | None) -> tuple[list[list[NoteEvent]], list[NoteEvent]]:
    """The notes of each part, lowest part first, and the notes that are one too many where they sound."""
    chords = list(_chords(notes))
    if not chords:
        return [], []
    seconds = np.bincount([len(chord) for _, chord in chords], [duration for duration, _ in chords])
    at_least = np.cumsum(seconds[::-1])[::-1][1:]
    count = min(count, len(at_least)) if count else int((at_least >= PART_SHARE * at_least[0]).sum())

    pitch = np.log2([note.hz for note in notes])
    weight = [note.confidence * note.duration for note in notes]
    chords = [(duration, sorted(chord, key=lambda n: -weight[n])[:count]) for duration, chord in chords]
    full = [(duration, np.sort(pitch[chord])) for duration, chord in chords if len(chord) == count]
    registers = np.average([pitches for _, pitches in full], axis=0, weights=[duration for duration, _ in full])
    votes = np.zeros((len(notes), count))
    for duration, chord in chords:
        # Under squared distances the cheapest assignment keeps the order.
        rows, parts = linear_sum_assignment((pitch[chord, None] - registers) ** 2)
        votes[np.array(chord)[rows], parts] += duration
    chosen = np.where(votes.sum(1) >= LEAST_VOTE * np.array([note.duration for note in notes]), votes.argmax(1), -1)
    # A part that won no note outright takes its best from a part that can spare it.
    for part in sorted(set(range(count)) - set(chosen)):
        spare = (chosen < 0) | (np.bincount(chosen + 1)[chosen + 1] > 1)
        chosen[np.where(spare, votes[:, part], -1).argmax()] = part
    others, *assigned = ([note for note, own in zip(notes, chosen) if own == part] for part in range(-1, count))
    return assigned, others


def _chords(notes: Sequence[NoteEvent]) -> Iterator[tuple[float, list[int]]]:
    """Each span between two starts or ends in which notes sound: its length, and their indices."""
    events = sorted((time, index) for index, note in enumerate(notes) for time in (note.start, note.end))
    held: set[int] = set()
    for (time, index), (then, _) in zip(events, events[1:]):
        held ^= {index}
        if held and then > time:
            yield then - time, sorted(held)
