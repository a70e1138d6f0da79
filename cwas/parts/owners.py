"""Choose the parts of notes that sound together jointly.

Taken one by one, two notes that are both in doubt could go to the same player, or make two lines cross for a moment.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cwas.core.note_event import NoteEvent

DOUBLE_STOP = 3.0  # nats by which the network must be sure of it, for a player of lines to get two notes at once
CROSSING = 2.5  # likewise, for the lower of two such players to get the higher note
OVERHANG, WHOLE = 0.08, 0.5  # s by which a note may ring into the next, and from which an overlap counts in full
SETTLED = 0.995  # probability from which a note stays where it is
SWEEPS = 3


def likeliest_owners(
    notes: Sequence[NoteEvent], near: Sequence[list[int]], real: np.ndarray, chances: np.ndarray, chordal: np.ndarray
) -> np.ndarray:
    """The part of each note, from their `chances` (notes, parts). `near` lists the notes that each overlaps."""
    cost, owner = (-np.log(chances + 1e-9)).tolist(), chances.argmax(1).tolist()
    start, end, pitch = np.array([(note.start, note.end, np.log2(note.hz)) for note in notes]).T
    weights = chances * (real * (end - start))[:, None] + 1e-30
    register, lines = pitch @ weights / weights.sum(0), np.outer(~chordal, ~chordal)
    # By whether the first note is the higher, then by the parts of both.
    crossed = np.array([np.greater.outer(register, register), np.less.outer(register, register)])
    penalties = (lines * (DOUBLE_STOP * np.eye(len(register)) + CROSSING * crossed)).tolist()
    # The search takes many small steps, for which lists are several times as quick as arrays.
    spans, weight, higher = np.column_stack([start, end]).tolist(), real.tolist(), pitch.tolist()

    def meeting(one: int, other: int) -> float:
        if not (penalty := penalties[higher[one] > higher[other]][owner[one]][owner[other]]):
            return 0.0
        (a, b), (c, d) = spans[one], spans[other]
        shared = (min(b, d) - max(a, c) - OVERHANG) / max(min(b - a, d - c, WHOLE), OVERHANG)
        return penalty * min(max(shared, 0), 1) * weight[one] * weight[other]

    def total(group: list[int]) -> float:
        """The cost of these notes' parts, and of how they meet the others'."""
        return sum(cost[n][owner[n]] + sum(meeting(n, m) for m in near[n] if m not in group or m < n) for n in group)

    def place(note: int, part: int, others: list[int], theirs: int) -> None:
        owner[note] = part
        for other in others:
            owner[other] = theirs

    doubtful = [int(n) for n in np.argsort(chances.max(1)) if chances[n].max() < SETTLED and real[n]]
    for _ in range(SWEEPS):
        before = owner.copy()
        for index in doubtful:
            for part in np.flatnonzero(chances[index] > 1 - SETTLED).tolist():
                # It moves alone, or changes places with those that it would meet there.
                for others in ([], [n for n in near[index] if owner[n] == part]) if part != owner[index] else ():
                    group = [index, *others]
                    old, was = total(group), owner[index]
                    place(index, part, others, was)
                    if total(group) < old:
                        break
                    place(index, was, others, part)
        if owner == before:
            break
    return np.array(owner)
