"""`find_rhythm`: the bars of some lines of music, from their score or from the notes alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwas.core.line import Line
from cwas.core.note_event import NoteEvent, Score
from cwas.rhythm.grid import Measure, Rhythm, Stretch
from cwas.rhythm.heard import COMMON_TIME, FREE_TEMPO, heard_bars
from cwas.rhythm.keys import find_key
from cwas.rhythm.score_bars import ScoreBars
from cwas.rhythm.signatures import QUARTER, Key, Known
from cwas.rhythm.written import is_written, written_bars

SILENCE = 3.0  # s after which another movement may begin, with its own metre, tempo and key
SLOWEST = 12.0  # s that a quarter note may last in such a silence: a MIDI file holds no slower tempo than 16
SECTION_NOTES = 24  # that one has at least
CRAMPED = 0.1  # share of the usual time between two places, under which the earlier cannot be right
OVERHANG = 0.7  # share of a bar for which the last note may ring on without being written so


NOTHING = Known()


def find_rhythm(lines: Sequence[Line], known: Known = NOTHING, score: Score | None = None) -> Rhythm:
    """The bars are those that the notes have from a score, unless a tempo or metre is given; else they are heard.

    The `score` itself adds its time and key signatures, which are otherwise told from the notes.
    """
    listed = [(note, part) for part, line in enumerate(lines) for note in line.notes]
    order = sorted(range(len(listed)), key=lambda index: listed[index][0].start)
    events = [listed[index][0] for index in order]
    notes = np.array([(note.start, note.end, note.midi, listed[n][1]) for n, note in zip(order, events)]).reshape(-1, 4)
    if not events:
        time = known.time or COMMON_TIME
        empty = Measure(1, 0, time.length, time, known.key or Key(0), free=True)
        return Rhythm((empty,), np.array([0, time.beat]), np.array([0, 60 / FREE_TEMPO]), ((),) * len(lines))
    if known.tempo is None and known.time is None and 2 * sum(map(is_written, events)) > len(events):
        stretch = _from_score(events, notes, known.key, score)
    else:
        sections = _sections(notes)
        heard = [heard_bars(own, known.key or find_key(own), known.time, known.tempo) for own in sections]
        stretch = _joined(heard, [own[:, 0] for own in sections])
    opening = _clock(notes[:, 0], stretch)[0][0]  # the notes that sound already as an excerpt begins start there
    stretch = _with_pick_up(stretch._replace(starts=np.maximum(stretch.starts, opening)))
    ticks, seconds = _clock(notes[:, 0], stretch)
    starts = iter(stretch.starts[np.argsort(order)].tolist())
    placed = tuple(tuple(None if np.isnan(at) else int(at) for _, at in zip(line.notes, starts)) for line in lines)
    return _completed(Rhythm(tuple(stretch.measures), ticks, seconds, placed, frozenset(stretch.fermatas)), notes)


def _from_score(events: Sequence[NoteEvent], notes: np.ndarray, key: Key | None, score: Score | None) -> Stretch:
    heard = find_key(notes)
    stretch = written_bars(events, heard, ScoreBars(score, events))
    # No signs at all are also what a file has when nobody chose a key.
    if not key and abs(heard.fifths) > 1 and not any(measure.key.fifths for measure in stretch.measures):
        key = heard
    if key:
        return stretch._replace(measures=[measure._replace(key=key) for measure in stretch.measures])
    lines = [measure.start for measure in stretch.measures]
    fifths_of = np.array([measure.key.fifths for measure in stretch.measures])
    under = np.where(np.isnan(stretch.starts), np.nan, fifths_of[np.searchsorted(lines, stretch.starts, "right") - 1])
    keys = {n: find_key(notes[under == n], n) if (under == n).any() else Key(n) for n in set(fifths_of.tolist())}
    return stretch._replace(measures=[measure._replace(key=keys[measure.key.fifths]) for measure in stretch.measures])


def _sections(notes: np.ndarray) -> list[np.ndarray]:
    cuts = [0]
    for index in 1 + np.flatnonzero(notes[1:, 0] - np.maximum.accumulate(notes[:-1, 1]) > SILENCE):
        if min(index - cuts[-1], len(notes) - index) >= SECTION_NOTES:
            cuts.append(int(index))
    return np.split(notes, cuts[1:])


def _joined(stretches: Sequence[Stretch], times: Sequence[np.ndarray]) -> Stretch:
    """One after another, with their bars numbered through. `times` are those of their notes."""
    measures: list[Measure] = []
    starts: list[np.ndarray] = []
    fermatas: list[int] = []
    for movement, stretch in enumerate(stretches):
        if measures:
            last, silence = measures[-1], times[movement][0] - times[movement - 1][-1]
            reach = int(np.nanmax(starts[-1]) + QUARTER * silence / SLOWEST)
            measures += _further(last, reach)
        shift = measures[-1].end if measures else 0
        measures += [
            own._replace(number=number, start=own.start + shift, movement=movement)
            for number, own in enumerate(stretch.measures, len(measures) + 1)
        ]
        starts.append(stretch.starts + shift)
        fermatas += [at + shift for at in stretch.fermatas] + [shift] * bool(shift)
    first = measures[0]
    if 0 < first.length - stretches[0].starts[0] <= first.length / 2 and len(measures) > 1:
        measures = [measure._replace(number=measure.number - 1) for measure in measures]
    return Stretch(measures, np.concatenate(starts), min(stretch.pace for stretch in stretches), fermatas)


def _with_pick_up(stretch: Stretch) -> Stretch:
    """From the bar of the first note; and if that is bar 0, from the beat or half beat of that note."""
    opening = int(np.nanmin(stretch.starts))
    first, *others = [measure for measure in stretch.measures if measure.end > opening] or stretch.measures[-1:]
    unit = min(first.time.beat // (3 if first.time.compound else 2), QUARTER // 2)
    missing = 0 if first.number else min(opening - first.start, first.length - 1) // unit * unit
    shift = first.start + missing
    first = first._replace(start=shift, length=first.length - missing, missing=missing)
    measures = [measure._replace(start=measure.start - shift) for measure in (first, *others)]
    return Stretch(measures, stretch.starts - shift, stretch.pace, [at - shift for at in stretch.fermatas])


def _clock(times: np.ndarray, stretch: Stretch) -> tuple[np.ndarray, np.ndarray]:
    """Each place that holds a note, and when most of its notes begin. Both rise."""
    placed = np.flatnonzero(~np.isnan(stretch.starts))
    placed = placed[np.lexsort((times[placed], stretch.starts[placed]))]
    ticks, firsts, counts = np.unique(stretch.starts[placed], return_index=True, return_counts=True)
    seconds = (times[placed[firsts + counts // 2]] + times[placed[firsts + (counts - 1) // 2]]) / 2
    slack = seconds - CRAMPED * stretch.pace * ticks
    kept = np.append(slack[:-1] < np.minimum.accumulate(slack[::-1])[::-1][1:], True)
    if kept.sum() > 1:
        return ticks[kept], seconds[kept]
    return ticks[-1] + np.array([0, QUARTER]), seconds[-1] + np.array([0, QUARTER * stretch.pace])


def _completed(rhythm: Rhythm, notes: np.ndarray) -> Rhythm:
    """With its last bar whole, and further ones for a note that is held through most of them."""
    *measures, last = rhythm.measures
    last = last._replace(length=max(last.length, last.time.length - last.missing))
    latest = max(at for own in rhythm.starts for at in own if at is not None)
    end = max(float(rhythm.ticks_at(notes[:, 1].max())) - OVERHANG * last.time.length, latest + 1)
    return replace(rhythm, measures=(*measures, last, *_further(last, int(end))))


def _further(last: Measure, end: int) -> list[Measure]:
    """The bars after that one, up to a tick."""
    lines = enumerate(range(last.end, end, last.time.length), last.number + 1)
    return [last._replace(number=number, start=start, length=last.time.length, missing=0) for number, start in lines]
