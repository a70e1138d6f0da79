"""Notes that MusicXML leaves to a repeat sign, and notes that it gives twice."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from cwas.io.scores.musicxml_staves import Staves
from cwas.io.scores.musicxml_written import WrittenBar, WrittenNote

MOST_BEATS = 64  # that one rest may stand for
ALIKE = 0.8  # share of a tablature's notes that a staff must have, to be the same music


def repeat_bars(bar: WrittenBar, before: Sequence[WrittenBar], staves: Staves) -> None:
    """Fill the staves that hold only rests under a bar-repeat sign. The schema wants the notes written out."""
    written = {note.staff for note in bar.notes}
    for name in written:
        if staves.at(name, 0).bar_repeat:  # then the file does write them out, or has left out the sign's end
            staves.change(name, 0, bar_repeat=0)
    for name in dict.fromkeys(note.staff for earlier in before[-4:] for note in earlier.notes):
        if name not in written and 0 < (back := staves.at(name, 0).bar_repeat) <= len(before):
            bar.notes += (note for note in before[-back].notes if note.staff == name)
            bar.length = max(bar.length, before[-back].length)
    if not written and 0 < (back := staves.at("1", 0).bar_repeat) <= len(before):
        bar.improvised |= before[-back].improvised


def repeat_beats(bar: WrittenBar, before: Sequence[WrittenBar], rest: WrittenNote, period: float) -> None:
    """Fill a rest under a beat-repeat sign with what its staff has in the `period` before."""
    own = [note for note in bar.notes if note.staff == rest.staff]
    for earlier in before[-1:]:
        own += (_moved(note, -earlier.length) for note in earlier.notes if note.staff == rest.staff)
    for beat in range(min(math.floor((rest.end - rest.start) / period + 1e-4), MOST_BEATS)):
        start = rest.start + beat * period - 1e-4
        if not any(start <= note.start < start + period for note in own):
            copies = [_moved(note, period) for note in own if start - period <= note.start < start]
            own += copies
            bar.notes += copies


def without_tablature(notes: list[WrittenNote], tablatures: set[str], *, transposed: bool) -> list[WrittenNote]:
    """A bar's notes once, where a tablature has them an octave from the staff.

    A guitar's staff is written an octave high. If the file says so, the staff is right, and if not the tablature is.
    """
    frets, staff = ([note for note in notes if (note.staff in tablatures) == side] for side in (True, False))
    if not _alike([frets], [staff], (-12, 12)) or _alike([frets], [staff], (0,)):
        return notes
    return staff if transposed else frets


def is_tablature_of(page: Sequence[WrittenBar], other: Sequence[WrittenBar]) -> bool:
    """Whether a part only shows in tablature what another has on a staff."""
    if not all(bar.tablature for bar in page if bar.notes) or any(bar.tablature for bar in other):
        return False
    return _alike([bar.notes for bar in page], [bar.notes for bar in other], (0, -12, 12))


def _alike(one: Sequence[list[WrittenNote]], other: Sequence[list[WrittenNote]], shifts: Sequence[int]) -> bool:
    def listed(bars: Sequence[list[WrittenNote]], shift: int) -> set[tuple[int, float, float]]:
        return {(place, note.start, note.pitch + shift) for place, notes in enumerate(bars) for note in notes}

    own = listed(one, 0)
    return any(len(own & (theirs := listed(other, by))) > ALIKE * max(len(own), len(theirs)) for by in shifts)


def _moved(note: WrittenNote, quarters: float) -> WrittenNote:
    return replace(note, start=round(note.start + quarters, 6), end=round(note.end + quarters, 6))
