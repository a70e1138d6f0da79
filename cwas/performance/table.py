"""A row for each measured note, with the measures that set it beside the others. docs/measurements.md defines them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.units import hz_to_midi, note_name
from cwas.performance.vibrato import vibrato_of

COLUMNS = (
    "part", "instrument", "note", "midi", "bar", "beat", "start", "end", "asynchrony", "hz", "cents", "deviation",
    "vibrato_rate", "vibrato_extent", "level", "confidence", "part_confidence", "departure",
)  # fmt: skip
DECIMALS = {"start": 4, "end": 4, "asynchrony": 4, "beat": 4, "hz": 3}  # in a file; other columns have 2
SAME_PASS = 0.5  # s between notes of one bar and beat, beyond which they belong to different times through a repeat

Row = dict[str, Any]


def note_rows(lines: Sequence[Line]) -> list[Row]:
    """The values of `COLUMNS` for the notes of each line in turn. What is not known is None."""
    notes = [note for line in lines for note in line.notes]
    tuning, lags = tuning_cents(notes), asynchronies(notes)
    rows = []
    for line, note, lag in zip((own for own in lines for _ in own.notes), notes, lags):
        rate, extent = vibrato_of(note.contour) or (None, None)
        values = (
            line.name, line.instrument, note_name(note.midi), note.midi, note.bar, note.beat, float(note.start),
            float(note.end), lag, note.hz, _cents(note), _cents(note) - tuning, rate, extent, note.level,
            float(note.confidence), float(note.part_confidence), note.departure,
        )  # fmt: skip
        rows.append(dict(zip(COLUMNS, values, strict=True)))
    return rows


def rounded(row: Row) -> Row:
    """With the digits that are worth writing."""
    return {key: round(own, DECIMALS.get(key, 2)) if isinstance(own, float) else own for key, own in row.items()}


def tuning_cents(notes: Sequence[NoteEvent]) -> float:
    """How far the recording lies above A4 = 440 Hz: the median over its notes, each weighted by its length."""
    if not notes:
        return 0.0
    cents, weights = np.array(sorted((_cents(note), max(note.duration, 1e-3)) for note in notes)).T
    return float(np.interp(weights.sum() / 2, np.cumsum(weights) - weights / 2, cents))


def asynchronies(notes: Sequence[NoteEvent]) -> list[float | None]:
    """Seconds by which each note starts after the mean of the other parts that have a note on its beat."""
    beats = defaultdict(list)
    for index in sorted(range(len(notes)), key=lambda index: notes[index].start):
        if (note := notes[index]).beat is not None and note.departure is None:
            beats[note.bar, round(note.beat, 3)].append(index)
    lags: list[float | None] = [None] * len(notes)
    for indices in beats.values():
        gaps = np.diff([notes[index].start for index in indices])
        for together in np.split(indices, np.flatnonzero(gaps > SAME_PASS) + 1):
            starts = defaultdict(list)  # by part, so that a chord counts once
            for index in together:
                starts[notes[index].part].append(notes[index].start)
            for index in together if len(starts) > 1 else ():
                others = fmean(fmean(own) for part, own in starts.items() if part != notes[index].part)
                lags[index] = float(notes[index].start - others)
    return lags


def _cents(note: NoteEvent) -> float:
    return 100 * (float(hz_to_midi(note.hz)) - note.midi)
