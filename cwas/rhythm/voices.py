"""A part's notes as chords with written starts and ends, in one or two voices on one or two staves. Times are ticks."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.rhythm.grid import Rhythm
from cwas.rhythm.signatures import QUARTER

JOINED = 0.08  # s between two notes, within which the second goes on from the first
QUICK = 0.14  # s: the longest note of an ornament
LEAP = 7  # semitones from a grace note to its main note, beyond which they are a chord that is spread
RELEASE = 0.05  # s for which a note is heard after the end that was found
BREATH = 0.16  # s of silence that is never a rest
DETACHED = 0.5  # share of its value, or of a beat, for which a note may be silent
HELD = 0.6  # beats for which a note outlasts the start of the next, from which it is a voice of its own
CLOSE = 2  # semitones from those, within which it is only blurred with them
MIDDLE_C = 60
SPLITS = np.arange(45, 77) - 0.5  # between the hands
HAND = 12  # semitones that one spans
STRAYING, STRETCHING, CROWDING, SHIFTING = 0.06, 1.0, 0.4, 0.15  # the price of a semitone of each


@dataclass
class Placed:
    """A note at its written start."""

    start: int
    end: float  # of its sound
    key: int
    scored: bool  # whether its length is a score's
    graces: tuple[int, ...] = ()
    trill: bool = False


class Chord(NamedTuple):
    start: int
    end: int
    keys: tuple[int, ...]  # rising
    graces: tuple[int, ...] = ()
    trill: bool = False


def main_starts(notes: Sequence[NoteEvent], starts: Sequence[int | None]) -> list[int | None]:
    """With None for a grace note too: one that leads to a nearby note of the same place."""
    together = defaultdict(list)
    for note, start in zip(notes, starts):
        together[start].append(note)

    def leads(note: NoteEvent, main: NoteEvent) -> bool:
        over = note.start + JOINED / 2 < main.start and note.end - JOINED / 2 < main.start < note.end + 2 * QUICK
        return over and abs(main.midi - note.midi) <= LEAP

    return [
        None if start is None or any(leads(note, main) for main in together[start]) else start
        for note, start in zip(notes, starts)
    ]


def place(notes: Sequence[NoteEvent], starts: Sequence[int | None], rhythm: Rhythm) -> list[Placed]:
    """In order. A note off the grid lengthens the one before, joins an ornament, or goes to the nearest place."""
    pairs = sorted(zip(notes, main_starts(notes, starts)), key=lambda pair: pair[0].start)
    known = sorted({start for _, start in pairs if start is not None})
    heard = rhythm.ticks_at([(note.start, note.end + RELEASE) for note, _ in pairs]).tolist()
    placed: list[Placed] = []
    graces: list[int] = []
    reached = -math.inf  # the end in seconds of the latest of those
    for index, ((note, start), (begins, end)) in enumerate(zip(pairs, heard)):
        following = [own for own, _ in pairs[index + 1 : index + 3]]
        if start is None:
            joined = placed and not graces and abs(note.start - reached) < JOINED
            step = abs(note.midi - placed[-1].key) if joined else None
            shaking = step in (1, 2) and note.duration < QUICK and len(following) == 2
            shaking = shaking and [own.midi for own in following] == [placed[-1].key, note.midi]
            if step == 0 or shaking or (step in (1, 2) and placed[-1].trill and note.duration < QUICK):
                placed[-1].end, placed[-1].trill, reached = end, placed[-1].trill or shaking, note.end
                continue
            if note.duration < QUICK and following and following[0].start - note.end < QUICK:
                graces.append(note.midi)
                continue
            start = _nearest(begins, known, rhythm)
        placed.append(Placed(start, end, note.midi, note.beat is not None, tuple(graces)))
        graces, reached = [], note.end
    return sorted(placed, key=lambda note: (note.start, note.key))


def _nearest(at: float, known: Sequence[int], rhythm: Rhythm) -> int:
    """On the sixteenths of its beat, or on the triplets if the part has those there."""
    first, beat = rhythm.beat_at(at)
    others = known[bisect_left(known, first) : bisect_left(known, first + beat)]
    grid = beat // 3 if any(other % (QUARTER // 32) for other in others) else min(QUARTER // 4, beat)
    return min(max(first + grid * round((at - first) / grid), 0), rhythm.measures[-1].end - QUARTER // 8)


def hands(notes: Sequence[Placed]) -> tuple[list[Placed], list[Placed]]:
    """The right and the left. They part near middle C, where there is a gap, and that place moves little."""
    chords = [list(own) for _, own in groupby(notes, lambda note: note.start)]
    moves, total, choices = SHIFTING * np.abs(SPLITS[:, None] - SPLITS), np.zeros(len(SPLITS)), []
    for chord in chords:
        keys = np.array([note.key for note in chord])[:, None]
        right = keys > SPLITS
        costs = STRAYING * np.where(right, MIDDLE_C - keys, keys - MIDDLE_C).clip(0)
        costs += CROWDING * (2.5 - np.abs(keys - SPLITS)).clip(0)
        costs += STRETCHING * (np.where(right, keys[-1] - keys, keys - keys[0]) - HAND).clip(0)
        choices.append((total + moves).argmin(axis=1))
        total = (total + moves).min(axis=1) + costs.sum(axis=0)
    split, staves = int(total.argmin()), (list[Placed](), list[Placed]())
    for chord, choice in zip(chords[::-1], choices[::-1]):
        for note in chord[::-1]:
            staves[int(note.key < SPLITS[split])].append(note)
        split = choice[split]
    return staves[0][::-1], staves[1][::-1]


def voices(notes: Sequence[Placed], rhythm: Rhythm) -> list[list[Chord]]:
    """A note that is held well above or below the following ones has a second voice. Others end when the next begins.

    Without a score it must begin on a beat, since a pedal or an open string lets any note ring on.
    """
    starts, first, second = [note.start for note in notes], list[Placed](), list[Placed]()
    for note in notes:
        line, beat = rhythm.beat_at(note.start)
        slack = HELD * beat
        under = [other.key for other in notes[bisect_right(starts, note.start) : bisect_left(starts, note.end - slack)]]
        free = not second or second[-1].start == note.start or second[-1].end < note.start + slack
        apart = under and not min(under) - CLOSE <= note.key <= max(under) + CLOSE
        (second if apart and free and (note.scored or note.start == line) else first).append(note)
    return [_chords(own, rhythm) for own in (first, second)][: 1 + bool(second)]


def _chords(notes: Sequence[Placed], rhythm: Rhythm) -> list[Chord]:
    groups = [list(own) for _, own in groupby(notes, lambda note: note.start)]
    return [
        Chord(
            own[0].start,
            _written_end(own[0].start, max(note.end for note in own), following, rhythm),
            tuple(sorted({note.key for note in own})),
            sum((note.graces for note in own), ()),
            any(note.trill for note in own),
        )
        for own, following in zip(groups, [*(own[0].start for own in groups[1:]), rhythm.measures[-1].end])
    ]


def _written_end(start: int, end: float, following: int, rhythm: Rhythm) -> int:
    """Players leave a gap between notes where none is written, and hold one to a beat or half a beat."""
    first, beat = rhythm.beat_at(max(end, start))
    if following - end <= DETACHED * min(following - start, beat) or 2 * (following - start) <= beat:
        return following
    if np.ptp(rhythm.seconds_at([end, following])) < BREATH:
        return following
    in_threes = rhythm.measure_at(first).time.compound or start % (QUARTER // 32) or following % (QUARTER // 32)
    grid = beat if end - start > 0.7 * beat else beat // (3 if in_threes else 2)
    steps = max(math.floor((end - first) / grid + 0.7), (start - first) // grid + 1)
    return min(first + steps * grid, following)
