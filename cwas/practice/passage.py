"""The stretch of a recording that is practised, and the clicks that go with it. Times are those of the recording."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cwas.core.errors import InputError
from cwas.core.note_event import NoteEvent
from cwas.practice.options import Options
from cwas.rhythm.grid import Beat, Rhythm

EARLY = 0.04  # s before a bar line at which it is cut, so that an attack goes whole with its bar
RING = 0.5  # s for which the last note of a piece may sound on
SHORTEST = 0.1  # s
TEMPO_BEATS = 6  # the first ones of a passage, which set the tempo of its count-in

Click = tuple[float, bool]  # its time, and whether it begins a bar


@dataclass(frozen=True)
class Passage:
    start: float
    end: float
    clicks: tuple[Click, ...] = ()  # in order; those of a count-in lie before `start`


def choose_passage(
    options: Options, notes: Sequence[NoteEvent], duration: float, rhythm: Rhythm | None, label: str
) -> Passage:
    """Within a recording of `duration` seconds. `rhythm` is given if the options need a beat."""
    start, end = options.start, min(options.start + (options.duration or duration), duration)
    if rhythm and not rhythm.has_beat:
        remedy = "; give --tempo, or separate it with --score" * bool(notes)
        raise InputError(f"{label}: no beat is heard in it, so it has no bars or clicks{remedy}")
    if rhythm and options.bars:
        start, end = _bar_times(rhythm.bars(), *options.bars, max(note.end for note in notes), label)
        start, end = max(start, 0), min(end, duration)
    elif rhythm and options.count_in and not options.timed:  # a count-in takes the place of the opening silence
        start = max(min(note.start for note in notes) - EARLY, 0)
    if end - start < SHORTEST:
        raise InputError(f"{label}: the passage is shorter than {SHORTEST:g} s, or lies beyond its end")
    if not (rhythm and (options.click or options.count_in)):
        return Passage(start, end)
    beats = [beat for beat in rhythm.beats() if beat.time >= start - EARLY / 2]
    if not beats or beats[0].time >= end:
        raise InputError(f"{label}: no beat is heard in this passage, so it has no clicks")
    clicks = _count_in(rhythm, beats) if options.count_in else []
    clicks += [(beat.time, beat.number == 1) for beat in beats if options.click and beat.time < end]
    return Passage(start, end, tuple(clicks))


def _bar_times(
    bars: Sequence[tuple[float, float, int]], first: int, last: int, last_end: float, label: str
) -> tuple[float, float]:
    """Of the shortest way from one bar through another, so that a repeat between them is not taken if need not be."""
    numbers = [number for *_, number in bars]
    ways, begin = [], None
    for index, number in enumerate(numbers):
        if number == first and numbers[index - 1 : index] != [first]:  # the halves of a split bar share a number
            begin = index
        if number == last and begin is not None and numbers[index + 1 : index + 2] != [last]:
            ways.append((index - begin, begin, index))
    if not ways:
        wanted = f"bar {first}" if first == last else f"bars {first} to {last}"
        raise InputError(f"{label}: it has no {wanted}; its bars are {min(numbers)} to {max(numbers)}")
    _, begin, index = min(ways)
    end = bars[index][1] - EARLY
    return bars[begin][0] - EARLY, max(end, last_end + RING) if index == len(bars) - 1 else end


def _count_in(rhythm: Rhythm, beats: Sequence[Beat]) -> list[Click]:
    """A whole bar, and the beats of the next one that lead up to the first of `beats`."""
    first = beats[0]
    tick = float(rhythm.ticks_at(first.time)) + 1  # clear of the bar line
    metre = rhythm.measure_at(tick).time
    gaps = np.diff(rhythm.seconds_at(tick + metre.beat * np.arange(TEMPO_BEATS + 1)))
    count = metre.beats + first.number - 1
    return [(first.time - (count - n) * float(np.median(gaps)), not n % metre.beats) for n in range(count)]
