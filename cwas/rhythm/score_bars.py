"""Which bar of a score some played notes come from. Its number does not settle that: each movement has a bar 1."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.note_event import NoteEvent, Score
from cwas.rhythm.signatures import SignedBar, fewest_signs

EARLY = 1e-3  # s; for rounding


class ScoreBars:
    """The bars of a score, if there is one, in the key in which it is `played`."""

    def __init__(self, score: Score | None, played: Sequence[NoteEvent]) -> None:
        bars = [bar for bar in score.bars if isinstance(bar, SignedBar)] if score else []
        notes = score.notes if score and bars else ()
        shift, lines, self._latest = _transposition(notes, played), [bar.start for bar in bars], -1
        self._numbered: dict[int, dict[int, SignedBar]] = defaultdict(dict)  # and then by place
        self._contents: dict[int, set[tuple[int, float | None]]] = defaultdict(set)  # by place
        for bar in bars:
            fifths = fewest_signs(bar.fifths + 7 * shift) if bar.fifths is not None and shift else bar.fifths
            self._numbered[bar.number][bar.place] = replace(bar, fifths=fifths if abs(fifths or 0) <= 7 else None)
        for note in notes:
            place = bars[max(bisect_right(lines, note.start + EARLY) - 1, 0)].place
            self._contents[place].add(((note.midi + shift) % 12, note.beat))

    def find(self, number: int, notes: Sequence[NoteEvent] = ()) -> SignedBar | None:
        """The one with most of the `notes`, and else the nearest to that found before. Of a split bar, the rest."""
        if not (bars := self._numbered.get(number)):
            return None
        heard = {(note.midi % 12, note.beat) for note in notes}
        place = max(bars, key=lambda at: (len(heard & self._contents[at]), -abs(at - self._latest - 1)))
        if place + 1 in bars and bars[place + 1].missing and heard & self._contents[place + 1]:
            place += 1
        self._latest = place
        return bars[place]


def _transposition(written: Sequence[NoteEvent], played: Sequence[NoteEvent]) -> int:
    """Semitones, within an octave, by which most notes are named higher than those on their beats in the score."""
    there: dict[tuple[int | None, float | None], set[int]] = defaultdict(set)
    for note in written:
        there[note.bar, note.beat].add(note.midi)
    steps = [(note.midi - key) % 12 for note in played for key in there[note.bar, note.beat]]
    return int(np.bincount(np.array(steps, int), minlength=12).argmax())
