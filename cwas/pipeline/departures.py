"""Where a performance departs from its score, believe the ears: drop what is not played, and add what is."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwas.core.note_event import NoteEvent, Score, legato, neighbours
from cwas.core.units import hz_to_midi
from cwas.notes.cells import probabilities
from cwas.notes.detection import detect_notes
from cwas.notes.frame_analysis import FrameAnalysis
from cwas.pipeline.additions import additions
from cwas.pipeline.comparison import HOSTING, SAME_PITCH, Comparison, stretches
from cwas.pipeline.omissions import OVERTONES, omitted

CLEAR = 0.9  # confidence from which a stray note that no part takes is another player's
CROWDED = 0.2  # share of the score's time with stray notes, from which there is such a player
HEARD = 0.4  # mean probability from which a stretch of a written note sounds
SHORTEST = 0.05  # s of such a stretch
MISTIMED = 0.5  # s between an omitted and an added note of one pitch, within which they are the same note
EARLY = 0.08  # s before a barline from which a note counts to the next bar
TUNING_NOTES = 12  # on each side of an added note, whose tuning names it


class Performance(NamedTuple):
    played: list[NoteEvent]  # in order of start
    omitted: list[NoteEvent]
    others: list[NoteEvent]  # of players whom the score lacks


def as_performed(score: Score, heard: FrameAnalysis) -> Performance:
    """From an aligned score with measured contours, in order of start."""
    if not score.notes:
        return Performance([], [], [])
    comparison = Comparison(score, detect_notes(heard), heard)
    taken = additions(comparison)
    absent = omitted(comparison, taken.values())
    added, others, crowded = list(taken.values()), [], comparison.stray_share > CROWDED
    for index in (index for index in range(len(comparison.strays)) if index not in taken):
        # The finder may have heard only an overtone of a faint note. If not, that note still catches the sound.
        hosts = [host for host, share in comparison.beneath(len(absent) + index, OVERTONES) if share > HOSTING]
        absent[hosts] = False
        caught = (comparison.support[hosts] < HEARD) & ~comparison.chordal[comparison.part[hosts]]
        clear = comparison.strays[index].confidence > CLEAR and not comparison.remainders[index]
        if crowded and clear and not caught.any():
            others.append(comparison.strays[index])
    kept = [note for note, out in zip(score.notes, absent) if not out]
    melodic = [note for note in added if not comparison.chordal[note.part]]
    played, displaced = _making_way(kept, melodic, heard)
    added = legato([*added, *played])[: len(added)]  # the finder ends a note as it begins to fade
    left_out = sorted([*displaced, *(note for note, out in zip(score.notes, absent) if out)], key=lambda t: t.start)
    for note in added:
        if meant := next((other for other in left_out if _is_mistimed(other, note)), None):
            left_out.remove(meant)
            played.append(replace(note, key=meant.key, bar=meant.bar, beat=meant.beat))
        else:
            played.append(replace(note, departure="added"))
    played = sorted(_placed_in(score, played), key=lambda note: note.start)
    return Performance(played, [replace(note, departure="omitted") for note in left_out], others)


def _making_way(
    written: Sequence[NoteEvent], added: Sequence[NoteEvent], heard: FrameAnalysis
) -> tuple[list[NoteEvent], list[NoteEvent]]:
    """The written notes without the stretches in which their player plays added ones; and those with nothing left.

    A note that is taken up again after an ornament is an added one.
    """

    def sounds(piece: NoteEvent | None) -> bool:
        return piece is not None and probabilities([piece], heard.salience.active).item() > HEARD

    played, displaced = [], []
    for note, near in zip(written, neighbours([*written, *added])):
        free = np.ones(len(note.contour), bool)
        for other in (added[index - len(written)] for index in near if index >= len(written)):
            during = (note.times >= other.start) & (note.times <= other.end)
            if other.part == note.part and not any(map(sounds, stretches(note, during))):
                free &= ~during
        if free.mean() > 1 - SHORTEST / max(note.duration, 1):
            played.append(note)
        elif pieces := [piece for piece in stretches(note, free) if piece.duration >= SHORTEST and sounds(piece)]:
            played += [pieces[0], *(replace(piece, departure="added") for piece in pieces[1:])]
        else:
            displaced.append(note)
    return played, displaced


def _is_mistimed(written: NoteEvent, found: NoteEvent) -> bool:
    near = written.part == found.part and written.overlap(found) > -MISTIMED
    return near and abs(12 * np.log2(written.hz / found.hz)) < SAME_PITCH


def _placed_in(score: Score, notes: Sequence[NoteEvent]) -> list[NoteEvent]:
    """Each added note with its bar, and with its name in the tuning of the written notes around it."""
    starts, lines = [note.start for note in score.notes], [bar.start for bar in score.bars]
    above = hz_to_midi([note.hz for note in score.notes]) - [note.midi for note in score.notes]

    def placed(note: NoteEvent) -> NoteEvent:
        at = bisect_right(starts, note.start)
        key = round(float(hz_to_midi(note.hz) - np.median(above[max(at - TUNING_NOTES, 0) : at + TUNING_NOTES])))
        place = bisect_right(lines, note.start + EARLY) - 1
        bar = score.bars[place].number if place >= 0 and note.start < score.bars[place].end else None
        return replace(note, key=min(max(key, 0), 127), bar=bar, beat=None)

    return [placed(note) if note.departure else note for note in notes]
