"""Bars from notes that know their bar and beat in a score. A beat here counts from 0, in the signature's unit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from cwas.core.note_event import NoteEvent
from cwas.rhythm.grid import Measure, Stretch
from cwas.rhythm.score_bars import ScoreBars
from cwas.rhythm.signatures import QUARTER, Key, SignedBar, TimeSignature

STRAGGLING = 0.5  # s for which one player may still begin notes of a bar that another has left
REPEATED = 0.6  # s after which a bar may begin again
NEARBY = 4  # bars on either side that show the tempo
MOST_BEATS = 64  # in a bar; a later beat is no place in one
CHANGE = 1.2  # the price of a new time signature, against the log ratio by which a bar is too long or short
SURPRISE = 0.7  # likewise, of bars that do not follow by number
DIVISIONS = (1, 2, 4, 3, 6, 8, 12, 16, 5, 7, 24, 10, 32)  # of a quarter note, in which a place may be written
EXACT = 2e-3  # quarter notes
USUAL_PACE = 0.5  # s of a beat


@dataclass
class _Visit:
    """One time through a bar."""

    number: int
    notes: list[int] = field(default_factory=list)
    beats: list[float] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    marks: set[tuple[int, int, float]] = field(default_factory=set)  # the part, key and beat of each
    pace: float = USUAL_PACE

    def edge(self, beat: float) -> tuple[float, float]:
        return beat, float(np.median([time for own, time in zip(self.beats, self.times) if own == beat]))

    def is_over(self, mark: tuple[int, int, float], time: float) -> bool:
        """Whether a note with its number is of another time through it, or of a bar that is not counted."""
        if mark[2] <= self.beats[0]:
            sure = mark[2] <= self.beats[-1] - 1 or mark in self.marks
            return time > self.times[0] + REPEATED * (1 if sure else 2)
        return mark[2] <= self.beats[-1] - 1 and time > self.times[-1] + REPEATED

    def beats_until(self, following: _Visit) -> float:
        """How long it would be if that one came next, by the clock."""
        (last, left), (first, reached) = self.edge(max(self.beats)), following.edge(min(following.beats))
        return last + (reached - left) / self.pace - first * following.pace / self.pace


def is_written(note: NoteEvent) -> bool:
    return note.bar is not None and note.beat is not None and 1 <= note.beat < MOST_BEATS + 1


def written_bars(notes: Sequence[NoteEvent], key: Key, score: ScoreBars) -> Stretch:
    """`notes` are in order of start. Where the `score` does not give the metre, they show it."""
    visits, starts = _visits(notes), np.full(len(notes), np.nan)
    guesses = _signatures(visits)
    measures: list[Measure] = []

    def add(number: int, bar: SignedBar | None, guess: TimeSignature) -> None:
        time = bar.time if bar and bar.time else guess
        length = (math.ceil(8 * (bar.missing + bar.quarters) - EXACT) * QUARTER // 8 if bar else 0) or time.length
        own = key._replace(fifths=bar.fifths) if bar and bar.fifths is not None else key
        measures.append(Measure(number, measures[-1].end if measures else 0, length, time, own))

    for before, visit, guess in zip([None, *visits], visits, guesses):
        bar = score.find(visit.number, [notes[index] for index in visit.notes])
        silent = _bars_between(before, visit, measures[-1], bool(bar and bar.missing)) if before else 0
        for number in range(visit.number - silent, visit.number):
            add(number, score.find(number), measures[-1].time)
        if silent >= 0:
            add(visit.number, bar, guess)
        else:
            measures[-1] = measures[-1]._replace(length=max(measures[-1].length, measures[-1].time.length))
        measure, unit = measures[-1], 4 * QUARTER // measures[-1].time.unit
        starts[visit.notes] = [measure.start + _ticks(beat * unit / QUARTER) for beat in visit.beats]
        if (last := max(visit.beats) + EXACT) * unit >= measure.length:
            measures[-1] = measure._replace(length=max((math.floor(last) + 1) * unit, measure.time.length))
    pace = float(np.median([visit.pace for visit in visits])) * measures[0].time.unit / (4 * QUARTER)
    return Stretch(measures, starts, pace)


def _ticks(quarters: float) -> int:
    """The place that is meant, or else the nearest sixteenth: a MIDI file may have been played rather than written."""
    parts = next((n for n in DIVISIONS if abs(quarters * n - round(quarters * n)) < EXACT * n), 4)
    return round(quarters * parts) * QUARTER // parts


def _visits(notes: Sequence[NoteEvent]) -> list[_Visit]:
    visits: list[_Visit] = []
    for index, note in enumerate(notes):
        if note.bar is None or note.beat is None or not is_written(note):
            continue
        beat, own = note.beat - 1, None
        mark = note.part, note.midi, beat
        if visits and visits[-1].number == note.bar:
            own = None if visits[-1].is_over(mark, note.start) else visits[-1]
        elif len(visits) > 1 and visits[-2].number == note.bar and note.start < visits[-1].times[0] + STRAGGLING:
            own = visits[-2] if beat >= visits[-2].beats[-1] - 1 and mark not in visits[-2].marks else None
        if own is None:
            visits.append(own := _Visit(note.bar))
        own.notes.append(index)
        own.marks.add(mark)
        own.beats.append(beat)
        own.times.append(note.start)
    spans = [(visit.edge(min(visit.beats)), visit.edge(max(visit.beats))) for visit in visits]
    paces = {n: (b[1] - a[1]) / (b[0] - a[0]) for n, (a, b) in enumerate(spans) if b[0] > a[0] and b[1] > a[1]}
    bars = [(b.times[0] - a.times[0]) / 4 for a, b in pairwise(visits) if b.times[0] > a.times[0]]
    usual = float(np.median(list(paces.values()) or bars or [USUAL_PACE]))
    for index, visit in enumerate(visits):
        near = [paces[n] for n in range(index - NEARBY, index + NEARBY + 1) if n in paces]
        visit.pace = float(np.median(near)) if near else usual
    return visits


def _signatures(visits: Sequence[_Visit]) -> list[TimeSignature]:
    """Each bar holds its latest note and lasts about until the next, and the metre seldom changes."""
    least = np.array([math.floor(max(visit.beats) + EXACT) + 1 for visit in visits])
    counts = np.arange(1, max(least.max(), 12) + 1)
    costs = np.where(counts < least[:, None], np.inf, 0.02 * ~np.isin(counts, (2, 3, 4, 6)) + 0.001 * (counts != 4))
    for index, (visit, following) in enumerate(pairwise(visits)):
        if following.number == visit.number + 1:
            ratios = np.log(max(visit.beats_until(following), 0.5) / counts)
            costs[index] += np.minimum(np.abs(ratios), np.where(ratios > 0, 0.3, 0.6))  # a fermata makes it longer
    for index in range(1, len(visits)):
        costs[index] += np.minimum(costs[index - 1], costs[index - 1].min() + CHANGE)
    chosen = [int(costs[-1].argmin())]
    for row in costs[-2::-1]:
        chosen.append(chosen[-1] if row[chosen[-1]] <= row.min() + CHANGE else int(row.argmin()))
    return [TimeSignature(n + 1, 8 if n + 1 in (6, 9, 12) else 4) for n in reversed(chosen)]


def _bars_between(before: _Visit, visit: _Visit, measure: Measure, upbeat: bool) -> int:
    """How many bars without a new note lie between two; -1 if the later only completes the earlier, as at a repeat.

    `upbeat` says that the score leaves out the later one's first beats.
    """
    unit = 4 * QUARTER / measure.time.unit
    taken, lead = before.beats_until(visit), min(visit.beats) - max(before.beats)
    by_number, by_clock = visit.number - before.number - 1, round(taken / measure.time.upper) - 1
    short = upbeat and measure.length < measure.time.length
    expected = -1 if lead > 0 and (short or by_number < 0) else max(by_number, 0)

    def misfit(count: int) -> float:
        beats = 0 if count < 0 else (measure.length + count * measure.time.length) / unit
        return abs(math.log(max(taken + lead, 0.05) / max(beats + lead, 0.05))) + SURPRISE * (count != expected)

    counts = {0, *([-1] if lead > 0 else []), *([by_number] if 0 < by_number <= 2 * by_clock + 2 else [])}
    return min(sorted(counts), key=misfit)
