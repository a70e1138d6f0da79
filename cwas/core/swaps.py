"""The moments at which two parts may have each other's notes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from cwas.core.line import Line
from cwas.core.note_event import NoteEvent

DOUBTFUL = 0.8  # confidence in a note's part, below which it belongs to a possible swap
LONGEST_GAP = 0.75  # s between the doubtful notes of one swap
SHORTEST = 0.25  # s of doubtful notes that are worth a listen


@dataclass(frozen=True)
class Swap:
    """A stretch in which two parts may have been mixed up.

    Attributes
    ----------
    start, end : float
        Seconds from the start of the audio.
    parts : tuple of two ints
        Indices of the sources.
    probability : float
        That a doubtful note there is in the wrong part, on average.
    """

    start: float
    end: float
    parts: tuple[int, int]
    probability: float


def possible_swaps(lines: Sequence[Line]) -> list[Swap]:
    """In order of start."""
    runs: dict[tuple[int, int], list[list[NoteEvent]]] = defaultdict(list)
    doubtful = [(t, n) for n, line in enumerate(lines) for t in line.notes if t.part_confidence < DOUBTFUL]
    for event, index in sorted(doubtful, key=lambda pair: pair[0].start):
        if event.rival is not None and event.rival != index and event.rival < len(lines):
            own = runs[min(index, event.rival), max(index, event.rival)]
            if not own or event.start > max(note.end for note in own[-1][-8:]) + LONGEST_GAP:
                own.append([])
            own[-1].append(event)
    swaps = []
    for parts, own in runs.items():
        for notes in own:
            if (seconds := sum(note.duration for note in notes)) >= SHORTEST:
                chance = 1 - sum(note.duration * note.part_confidence for note in notes) / seconds
                swaps.append(Swap(float(notes[0].start), float(max(note.end for note in notes)), parts, float(chance)))
    return sorted(swaps, key=lambda swap: swap.start)
