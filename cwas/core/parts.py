"""The notes of a recording, assigned to parts: what every way of finding notes hands on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cwas.core.note_event import NoteEvent

PartNotes = list[list[NoteEvent]]


class Parts(NamedTuple):
    notes: PartNotes  # of each part: in the order that the user gave, else lowest first; some may be empty
    others: list[NoteEvent]  # clear notes that belong to no part, and so to the residual; also a score's omitted ones
    instruments: Sequence[str | None] = ()  # of each part, if any are known
    names: Sequence[str] = ()  # likewise, where the user gave them
    expected_snr: Sequence[float | None] = ()  # likewise, in dB
    percussion: Sequence[str] = ()  # the names of a score's unpitched parts

    @classmethod
    def by_register(cls, notes: PartNotes, others: list[NoteEvent]) -> Parts:
        """From parts that all have notes, and of which no more is known."""

        def register(part: list[NoteEvent]) -> float:
            return float(np.average(np.log([note.hz for note in part]), weights=[note.duration for note in part]))

        return cls(sorted(notes, key=register), others)

    def changed(self, change: Callable[[PartNotes], PartNotes]) -> Parts:
        """With `change` applied to a list of each part's notes and, last, the others."""
        *notes, others = change([*self.notes, self.others])
        return self._replace(notes=notes, others=others)
